//! Tunes one field at a time, and then times all the changes together against the built-in profile.
//!
//! The best of several noisy timings is biased upward. So a short screening only nominates a value,
//! and every verdict rests on fresh timings of that value alone.

use std::ops::RangeInclusive;

use anyhow::Result;
use splitblas::{Tuning, Unit};

use super::bench::{Bench, Workload};
use super::evidence::Evidence;
use super::fields::{self, FOOTPRINT, Field, MODES};
use super::trial::{Allowance, Trial};

/// Fractions of the time limit: for the peaks, one large product, and all but the last trial.
const PEAKS: f64 = 0.02;
const LARGE_CALL: f64 = 1.0 / 2500.0;
const SEARCH: f64 = 0.8;
const SCREENING_ROUNDS: RangeInclusive<usize> = 3..=15;
const VERDICT_ROUNDS: RangeInclusive<usize> = 7..=61;
/// Enough for two sockets, in under 2 GiB.
const LARGEST_CUBE: usize = 6000;

pub enum Verdict {
    /// No value tried changes the plan of a product that there is time for.
    NoEffect,
    OutOfTime,
    /// The most promising value, and what it does. It is taken if that is convincing.
    Tried(usize, Evidence),
}

pub struct Outcome {
    /// In GFLOP/s on one core.
    pub fp32_peak: Option<f64>,
    pub bf16_peak: Option<f64>,
    pub cube: usize,
    pub verdicts: Vec<(Field, Verdict)>,
    /// The values that were taken.
    pub found: Tuning,
    /// For `found` over the built-in row, unless nothing was found or time ran out.
    pub confirmation: Option<Evidence>,
}

impl Outcome {
    pub fn proposal(&self) -> Tuning {
        let is_confirmed = self.confirmation.as_ref().is_some_and(Evidence::is_convincing);
        if is_confirmed { self.found } else { Tuning::default() }
    }
}

/// Ends within `limit` seconds. `progress` is given the step and the fraction that is done.
pub fn run(
    bench: &mut impl Bench,
    row: Tuning,
    limit: f64,
    progress: &dyn Fn(&str, f64),
) -> Result<Outcome> {
    progress("peaks", 0.0);
    let [fp32_peak, bf16_peak] = peaks(bench, PEAKS * limit);
    let bf16_rate = bf16_peak.zip(fp32_peak).map(|(bf16, fp32)| percent_in_tens(bf16 / fp32));
    let cube = affordable_cube(bench, LARGE_CALL * limit)?;

    let fields = fields::all(row, bf16_rate, cube);
    let (count, deadline) = (fields.len(), SEARCH * limit);
    let (mut found, mut verdicts, mut changed) = (Tuning::default(), Vec::new(), Vec::new());
    for (index, field) in fields.into_iter().enumerate() {
        let show = |done| progress(field.name, SEARCH * (index as f64 + done) / count as f64);
        // Time that a field leaves unused goes to the later ones.
        let share = (deadline - bench.elapsed()) / (count - index) as f64;
        let verdict = judge(bench, &field, found, share, deadline, &show)?;
        if let Verdict::Tried(value, evidence) = &verdict
            && evidence.is_convincing()
        {
            *(field.place)(&mut found) = *value;
            changed.extend(&field.workloads);
        }
        verdicts.push((field, verdict));
    }

    let target = limit.min(bench.elapsed() + (1.0 - SEARCH) * limit);
    let allowance = Allowance { rounds: VERDICT_ROUNDS, target, deadline: limit };
    let show = |done| progress("confirming", SEARCH + (1.0 - SEARCH) * done);
    let mut results =
        Trial::new(bench, &changed, Tuning::default(), &[found]).run(bench, &allowance, &show)?;
    let confirmation = results.pop().map(|(_, evidence)| evidence);
    Ok(Outcome { fp32_peak, bf16_peak, cube, verdicts, found, confirmation })
}

/// Screens the field's candidates and times the best again, in about `seconds`.
fn judge(
    bench: &mut impl Bench,
    field: &Field,
    base: Tuning,
    seconds: f64,
    deadline: f64,
    progress: &dyn Fn(f64),
) -> Result<Verdict> {
    let with_value = |&value: &usize| {
        let mut tuning = base;
        *(field.place)(&mut tuning) = value;
        tuning
    };
    let candidates: Vec<Tuning> = field.candidates.iter().map(with_value).collect();
    let screening = Trial::new(bench, &field.workloads, base, &candidates);
    if screening.is_empty() {
        return Ok(Verdict::NoEffect);
    }
    let start = bench.elapsed();
    let allowance = Allowance { rounds: SCREENING_ROUNDS, target: start + seconds / 2.0, deadline };
    let results = screening.run(bench, &allowance, &|done| progress(done / 2.0))?;
    let rank = |evidence: &Evidence| {
        (evidence.worth() > 0.0 && evidence.victim().is_none(), evidence.worth())
    };
    let best = results.into_iter().reduce(|a, b| if rank(&b.1) > rank(&a.1) { b } else { a });
    let Some((index, _)) = best else { return Ok(Verdict::OutOfTime) };

    let allowance = Allowance { rounds: VERDICT_ROUNDS, target: start + seconds, deadline };
    let duel = Trial::new(bench, &field.workloads, base, &[candidates[index]]);
    Ok(match duel.run(bench, &allowance, &|done| progress(0.5 + done / 2.0))?.pop() {
        Some((_, evidence)) => Verdict::Tried(field.candidates[index], evidence),
        None => Verdict::OutOfTime,
    })
}

/// The FP32 and BF16 peaks. Other load only lowers a peak, so the best of many tries counts.
fn peaks(bench: &mut impl Bench, until: f64) -> [Option<f64>; 2] {
    let mut best = [None; 2];
    loop {
        for (best, unit) in best.iter_mut().zip([Unit::Fp32, Unit::Bf16]) {
            *best = bench.peak(unit).map(|peak| peak.max(best.unwrap_or(0.0)));
        }
        if bench.elapsed() >= until || best == [None; 2] {
            return best;
        }
    }
}

fn percent_in_tens(ratio: f64) -> usize {
    10 * ((10.0 * ratio).round() as usize).max(1)
}

/// The m = n = k at which a product takes about `seconds` in the slowest mode.
fn affordable_cube(bench: &mut impl Bench, seconds: f64) -> Result<usize> {
    let mut largest = LARGEST_CUBE;
    while largest > 32 && !bench.can_hold(FOOTPRINT * largest * largest) {
        largest = largest * 3 / 4;
    }
    let mut size = 16;
    loop {
        let mut slowest = 0.0;
        for mode in MODES {
            let mut time = || bench.seconds(Workload { mode, shape: [size; 3] }, Tuning::default());
            slowest = time()?.min(time()?).max(slowest);
        }
        let estimate = (size as f64 * (seconds / slowest).cbrt()) as usize;
        // Small products are inefficient, so an estimate from far below is too low.
        if estimate < 2 * size || 2 * size > largest {
            // Multiples of 72 keep the other shapes on whole vectors.
            let cube = estimate.min(largest);
            return Ok(if cube < 288 { cube } else { cube / 72 * 72 });
        }
        size *= 2;
    }
}
