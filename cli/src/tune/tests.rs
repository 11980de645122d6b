//! The search, on simulated machines. Their clocks advance only by what is run on them.

use std::cell::Cell;

use anyhow::Result;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use splitblas::{Mode, Tuning, Unit};

use super::bench::{Bench, Workload};
use super::search::{self, Outcome, Verdict};

const ROW: &str =
    "crossover=128,bf16_rate=50,fp32_kc=384,bf16_kc=1024,a_kib=512,b_kib=12288,thread_work=300";
const LIMIT: f64 = 100.0;

/// What a model's planner makes of a tuning.
#[derive(Debug)]
struct Plan {
    on_bf16: bool,
    kc: usize,
    a_kib: usize,
    threads: usize,
}

/// A plan's time over the nominal one, given the shape and the clock.
type Slowdown = fn(&Plan, [usize; 3], f64) -> f64;

struct Model {
    gflops: f64,
    bf16_peak: Option<f64>,
    slowdown: Slowdown,
    /// Each timing is off by up to this share, and one in twenty takes thrice as long.
    jitter: f64,
    memory: usize,
    rng: Xoshiro256PlusPlus,
    clock: f64,
}

impl Model {
    fn new(slowdown: Slowdown) -> Self {
        let rng = Xoshiro256PlusPlus::seed_from_u64(0);
        Self {
            gflops: 200.0,
            bf16_peak: None,
            slowdown,
            jitter: 0.02,
            memory: usize::MAX,
            rng,
            clock: 0.0,
        }
    }

    fn noisy(self, jitter: f64, seed: u64) -> Self {
        Self { jitter, rng: Xoshiro256PlusPlus::seed_from_u64(seed), ..self }
    }

    fn planned(Workload { mode, shape: [m, n, k] }: Workload, tuning: Tuning) -> Plan {
        let or = |value, built_in| if value == 0 { built_in } else { value };
        let is_thick = m.min(n).min(k) >= or(tuning.crossover, 128);
        let on_bf16 = mode == Mode::Auto8 && tuning.bf16_rate > 100 && is_thick;
        let kc = if on_bf16 { or(tuning.bf16_kc, 1024) } else { or(tuning.fp32_kc, 384) };
        let threads = (m * n * k / 1000 / or(tuning.thread_work, 300)).clamp(1, 2);
        Plan { on_bf16, kc: kc.min(k), a_kib: or(tuning.a_kib, 512), threads }
    }

    /// Also checks that the time limit is kept, and that the bar only moves forward.
    fn tune(mut self, limit: f64) -> Outcome {
        let shown = Cell::new(0.0);
        let show = |_: &str, done: f64| assert!((shown.replace(done) - 1e-9..=1.0).contains(&done));
        let outcome = search::run(&mut self, ROW.parse().unwrap(), limit, &show).unwrap();
        assert!(self.clock <= limit, "{} s of {limit}", self.clock);
        outcome
    }

    fn proposal(self) -> String {
        self.tune(LIMIT).proposal().to_string()
    }
}

impl Bench for Model {
    fn elapsed(&self) -> f64 {
        self.clock
    }

    fn can_hold(&self, values: usize) -> bool {
        values <= self.memory
    }

    fn peak(&mut self, unit: Unit) -> Option<f64> {
        self.clock += 0.02;
        if unit == Unit::Bf16 { self.bf16_peak } else { Some(100.0) }
    }

    fn plan(&self, workload: Workload, tuning: Tuning) -> String {
        format!("{:?}", Self::planned(workload, tuning))
    }

    fn seconds(&mut self, workload: Workload, tuning: Tuning) -> Result<f64> {
        let [m, n, k] = workload.shape;
        assert!(self.can_hold(m * k + k * n + m * n) && m * n * k > 0);
        let slowdown =
            (self.slowdown)(&Self::planned(workload, tuning), workload.shape, self.clock);
        let outlier = if self.rng.random_ratio(1, 20) { 3.0 } else { 1.0 };
        let noise = outlier * (1.0 + self.jitter * self.rng.random_range(-1.0..1.0));
        let seconds = 2e-9 * (m * n * k) as f64 / self.gflops * slowdown * noise;
        self.clock += seconds.max(0.003);
        Ok(seconds)
    }
}

fn best_at_depth_256(plan: &Plan, [.., k]: [usize; 3], _: f64) -> f64 {
    1.0 + 0.2 * (plan.kc as f64 / k.min(256) as f64).log2().abs()
}

#[test]
fn a_real_gain_is_found_and_measured() {
    let outcome = Model::new(best_at_depth_256).tune(LIMIT);
    assert_eq!(outcome.proposal().to_string(), "fp32_kc=256");
    let estimate = outcome.confirmation.unwrap().overall;
    let truth = (1.0 + 0.2 * 1.5_f64.log2()).ln();
    assert!((estimate.gain - truth).abs() < estimate.noise, "{estimate:?}");
}

#[test]
fn noise_and_drift_are_never_proposed() {
    let drifting: Slowdown = |_, _, clock| 2.0 - clock / LIMIT + 0.3 * (clock / 3.0).sin();
    for seed in 0..40 {
        let jitter = [0.05, 0.3][seed as usize % 2];
        assert_eq!(Model::new(|_, _, _| 1.0).noisy(jitter, seed).proposal(), "");
        assert_eq!(Model::new(drifting).noisy(jitter, seed).proposal(), "");
    }
}

#[test]
fn a_gain_must_stand_out_from_the_noise_and_be_worth_having() {
    let by_five_percent: Slowdown = |plan, _, _| if plan.a_kib == 256 { 0.95 } else { 1.0 };
    assert_eq!(Model::new(by_five_percent).proposal(), "a_kib=256");
    assert_eq!(Model::new(by_five_percent).noisy(0.6, 0).proposal(), "");
    let by_one_percent: Slowdown = |plan, _, _| if plan.a_kib == 256 { 0.99 } else { 1.0 };
    assert_eq!(Model::new(by_one_percent).noisy(0.0, 0).proposal(), "");
}

#[test]
fn a_gain_that_does_not_last_is_withdrawn() {
    let fleeting: Slowdown =
        |plan, _, clock| if plan.kc == 256 && clock < 20.0 { 0.8 } else { 1.0 };
    let outcome = Model::new(fleeting).tune(LIMIT);
    assert_eq!((outcome.found.fp32_kc, outcome.proposal()), (256, Tuning::default()));
}

#[test]
fn no_product_pays_for_the_gain_of_others() {
    let uneven: Slowdown = |plan, [m, _, k], _| match plan.a_kib {
        256 if m == k => 0.5,
        256 => 1.1,
        768 => 0.9,
        _ => 1.0,
    };
    assert_eq!(Model::new(uneven).proposal(), "a_kib=768");
}

#[test]
fn an_underrated_unit_gets_its_rate_and_its_crossover() {
    let slowdown: Slowdown = |plan, [m, n, k], _| match plan.on_bf16 {
        true if m.min(n).min(k) < 192 => 1.3,
        true => 0.6,
        false => 1.0,
    };
    let model = Model { bf16_peak: Some(198.0), ..Model::new(slowdown) };
    assert_eq!(model.proposal(), "crossover=192,bf16_rate=200");
    // A peak that products do not reach changes nothing.
    assert_eq!(Model { bf16_peak: Some(198.0), ..Model::new(|_, _, _| 1.0) }.proposal(), "");
}

#[test]
fn dear_threads_raise_the_work_for_each() {
    let slowdown: Slowdown = |plan, [m, n, k], _| match plan.threads {
        1 => 1.0,
        _ => 0.5 + 750_000.0 / (m * n * k) as f64,
    };
    assert_eq!(Model::new(slowdown).proposal(), "thread_work=600");
}

#[test]
fn any_machine_keeps_to_any_limit() {
    for gflops in [0.01, 4.0, 100.0, 50_000.0] {
        for limit in [1.0, 10.0, LIMIT] {
            let model = Model { gflops, bf16_peak: Some(200.0), ..Model::new(best_at_depth_256) };
            let outcome = model.tune(limit);
            if limit == LIMIT {
                assert!(!outcome.verdicts.iter().any(|each| matches!(each.1, Verdict::OutOfTime)));
                assert_eq!(outcome.proposal().fp32_kc, if gflops < 1.0 { 0 } else { 256 });
            }
        }
    }
}

#[test]
fn a_machine_that_slows_down_or_lacks_memory_still_finishes() {
    let outcome = Model::new(|_, _, clock| if clock < 5.0 { 1.0 } else { 30.0 }).tune(LIMIT);
    assert!(outcome.verdicts.iter().any(|each| matches!(each.1, Verdict::OutOfTime)));
    let model = Model { gflops: 50_000.0, memory: 10 << 20, ..Model::new(best_at_depth_256) };
    assert_eq!(model.proposal(), "fp32_kc=256");
}
