//! SGEMM on shapes drawn at random, so that tuning for a list of sizes cannot flatter us.

use anyhow::Result;
use clap::ValueEnum;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use splitblas::Mode;
use splitblas_cli::statistics::geometric_mean;

use crate::args::{Peer, Shape, Trans};
use crate::bench::Bench;
use crate::problems::gemm::Gemm;
use crate::race::Schedule;
use crate::table::Table;

const SMALLEST: usize = 4;
const LARGEST: usize = 4096;
const LONGEST_K: usize = 200_000;
const SHARE_OF_LONG_K: f64 = 0.15;
/// The most elements of an operand, which keeps m and n small where k is long.
const LARGEST_OPERAND: usize = 2 * LARGEST * LARGEST;

const ROUNDS: usize = 5;
const SAMPLE_MS: usize = 3;
/// A shape below this ratio is timed again, in `MORE_ROUNDS` times as many rounds.
const LOSING: f64 = 0.95;
const MORE_ROUNDS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Case {
    shape: Shape,
    trans: Trans,
}

/// An endless stream, so that a larger count extends a smaller one.
fn cases(seed: u64) -> impl Iterator<Item = Case> {
    // Unlike `SmallRng`, this generator is the same in every version of `rand`.
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    std::iter::repeat_with(move || {
        let is_long = rng.random_bool(SHARE_OF_LONG_K);
        let trans = Trans::value_variants()[rng.random_range(0..4)];
        let mut log_uniform = |least: usize, most: usize| {
            (least as f64 * (most as f64 / least as f64).powf(rng.random())).round() as usize
        };
        let k =
            if is_long { log_uniform(LARGEST, LONGEST_K) } else { log_uniform(SMALLEST, LARGEST) };
        let [m, n] = [(); 2].map(|()| log_uniform(SMALLEST, LARGEST.min(LARGEST_OPERAND / k)));
        Case { shape: Shape { m, n, k }, trans }
    })
}

pub fn run(bench: &Bench, peak: f64) -> Result<()> {
    let args = bench.args;
    let rounds = args.rounds.unwrap_or(ROUNDS);
    let sample = args.sample_or(SAMPLE_MS);
    for mode in args.modes() {
        let mut table = Table::start(bench, peak, Peer::value_variants(), None);
        let mut time = |case: Case, label: &str, rounds| -> Result<_> {
            let problem = Gemm::<f32>::new(args, case.shape, case.trans)?;
            let entries = bench.entries("sgemm", &problem, &[mode]);
            let schedule = Schedule { sample, rounds: Some(rounds), drops_laggards: true };
            Ok(table.row(label, mode, "sgemm", &bench.race(schedule, label, &entries)?))
        };
        let (mut first, mut latest) = (Vec::new(), Vec::new());
        for case in cases(args.seed).take(args.count) {
            let label = format!("sgemm {} {:?}", case.shape, case.trans);
            if args.wants(&label) {
                let ratio = time(case, &label, rounds)?;
                first.extend(ratio);
                latest.extend(ratio.map(|ratio| (case, label, ratio)));
            }
        }
        // Losers are timed again last, so that whatever disturbed the first timing has passed.
        for (case, label, ratio) in latest.iter_mut().filter(|row| row.2 < LOSING) {
            *ratio =
                time(*case, &format!("{label} again"), MORE_ROUNDS * rounds)?.unwrap_or(*ratio);
        }
        summarise(args.seed, mode, first, latest);
    }
    Ok(())
}

/// The mean is of the `first` ratios, since timing only the losers again would bias it upward.
fn summarise(seed: u64, mode: Mode, first: Vec<f64>, mut latest: Vec<(Case, String, f64)>) {
    latest.sort_by(|a, b| a.2.total_cmp(&b.2));
    let Some((_, label, worst)) = latest.first() else { return };
    let (count, mean) = (first.len(), geometric_mean(first));
    let losers = &latest[..latest.partition_point(|row| row.2 < LOSING)];
    println!(
        "\n`{mode}` over the fastest peer on {count} shapes of seed {seed}: geometric mean \
         {mean:.3}, worst {worst:.3} ({label}). Under {LOSING} in both timings: {}.\n",
        losers.len()
    );
    for (Case { shape: Shape { m, n, k }, trans }, _, ratio) in losers {
        println!("- {ratio:.3} `--shape {m}x{n}x{k} --trans {trans:?}`");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_fixes_the_shapes() {
        assert!(cases(1).take(20).eq(cases(1).take(20)));
        assert!(cases(1).take(20).ne(cases(2).take(20)));
    }

    #[test]
    fn shapes_cover_the_range_evenly_and_stay_within_it() {
        let drawn: Vec<_> = cases(0).take(10_000).collect();
        let share = |has: &dyn Fn(&Case) -> bool| {
            drawn.iter().filter(|case| has(case)).count() as f64 / drawn.len() as f64
        };
        for &Case { shape: Shape { m, n, k }, .. } in &drawn {
            assert!(m.min(n).min(k) >= SMALLEST && m.max(n) <= LARGEST && k <= LONGEST_K);
            assert!(m.max(n) * k <= LARGEST_OPERAND);
        }
        let is_near = |share: f64, expected: f64| (share - expected).abs() < 0.02;
        assert!(is_near(share(&|case| case.shape.k > LARGEST), SHARE_OF_LONG_K));
        // 128 is the geometric middle of 4 and 4096.
        assert!(is_near(share(&|case| case.shape.k < 128), (1.0 - SHARE_OF_LONG_K) / 2.0));
        for &trans in Trans::value_variants() {
            assert!(is_near(share(&|case| case.trans == trans), 0.25));
        }
    }
}
