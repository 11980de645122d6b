//! The mixed-precision solvers on systems that do not suit them, against OpenBLAS's FP64 routines.

use std::f64::consts::PI;

use anyhow::{Context, Result};
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use splitblas::Uplo;
use splitblas_cli::statistics::{geometric_mean, paired};

use crate::args::{Peer, given_or};
use crate::bench::Bench;
use crate::matrix::Matrix;
use crate::problems::solve::Double;
use crate::race::Schedule;
use crate::table::Columns;
use Entries::*;

/// The fewest and most rounds of a case's first race, and of the second that a loser gets.
const ROUNDS: [[usize; 2]; 2] = [[3; 2], [9; 2]];
const LOSER: f64 = 0.7;

#[derive(Clone, Copy)]
enum Entries {
    Uniform,
    /// Dense, with this condition number.
    Conditioned(f64),
    /// Dense, and falling by a factor of e with each step from the diagonal.
    Decaying,
    Tridiagonal,
    /// The same with its rows and columns in random order.
    Shuffled,
    /// The five-point Laplacian, with a penalty on every seventh unknown.
    Penalised,
    /// A few entries at random places in each row.
    Sparse,
    /// Uniform, but its last pivot fails.
    Singular,
}

/// A name, the entries, whether B holds unit vectors, and the decades over which rows are scaled.
const SYSTEMS: [(&str, Entries, bool, f64); 13] = [
    ("uniform", Uniform, false, 0.0),
    ("scaled", Uniform, false, 40.0),
    ("1e7", Conditioned(1e7), false, 0.0),
    ("1e8", Conditioned(1e8), false, 0.0),
    ("1e12", Conditioned(1e12), false, 0.0),
    ("decaying", Decaying, true, 0.0),
    ("decaying and scaled", Decaying, true, 40.0),
    ("tridiagonal", Tridiagonal, true, 0.0),
    ("shuffled", Shuffled, true, 0.0),
    ("penalised", Penalised, false, 0.0),
    ("sparse", Sparse, true, 0.0),
    ("sparse and scaled", Sparse, true, 40.0),
    ("singular", Singular, false, 0.0),
];

impl Entries {
    /// Column-major, and positive definite if it is to be `symmetric`.
    fn matrix(self, n: usize, symmetric: bool, rng: &mut SmallRng) -> Vec<f64> {
        let (side, mut order) = (n.isqrt(), Vec::from_iter(0..n));
        order.shuffle(rng);
        let mut entry = |i: usize, j: usize| {
            let (distance, noise) = (i.abs_diff(j), rng.random_range(-1.0..1.0));
            let band = |distance| [4.0, -1.0].get(distance).copied().unwrap_or(0.0);
            match self {
                Singular if i.max(j) == n - 1 => 0.0,
                Uniform | Singular if i == j && symmetric => 2.0 + 2.0 * (n as f64).sqrt(),
                Uniform | Singular => noise,
                Conditioned(most) => f64::from(i == j) * most.powf(-(i as f64) / n as f64),
                Decaying if i == j => 1.0,
                Decaying => 0.3 * noise * (-(distance as f64)).exp(),
                Tridiagonal => band(distance),
                Shuffled => band(order[i].abs_diff(order[j])),
                Penalised if i == j && i.is_multiple_of(7) => 1e30,
                Penalised => band((i / side).abs_diff(j / side) + (i % side).abs_diff(j % side)),
                Sparse if i == j => {
                    if symmetric {
                        4.0
                    } else {
                        1.0
                    }
                }
                Sparse => f64::from(rng.random_range(0..n) < 3) * noise,
            }
        };
        let mut a = Vec::from_iter((0..n * n).map(|k| entry(k % n, k / n)));
        if let Conditioned(_) = self {
            rotate_columns(&mut a, n, 1);
            a = Vec::from_iter((0..n * n).map(|k| a[k / n + k % n * n]));
            rotate_columns(&mut a, n, if symmetric { 1 } else { 2 });
        }
        let lower = |i: usize, j: usize| a[i.max(j) + i.min(j) * n];
        if symmetric { Vec::from_iter((0..n * n).map(|k| lower(k % n, k / n))) } else { a }
    }
}

/// Multiplies by a dense orthogonal matrix: two butterflies of random rotations.
fn rotate_columns(a: &mut [f64], n: usize, seed: u64) {
    let mut rng = SmallRng::seed_from_u64(seed);
    for gap in [(); 2].into_iter().flat_map(|()| (0..=n.ilog2()).map(|level| 1 << level)) {
        for j in (0..n - gap).filter(|j| j & gap == 0) {
            let (sine, cosine) = rng.random_range(-PI..PI).sin_cos();
            let (left, right) = a[j * n..].split_at_mut(gap * n);
            for (x, y) in left[..n].iter_mut().zip(right) {
                (*x, *y) = (cosine * *x + sine * *y, cosine * *y - sine * *x);
            }
        }
    }
}

pub fn run(bench: &Bench) -> Result<()> {
    let (args, mode) = (bench.args, bench.args.modes()[0]);
    let titles = ["Over OpenBLAS in FP64", "cases", "mean", "worst", "which is"];
    let mut table = Columns::new(String::new(), &titles, &[]);
    for (routine, rival, uplo) in
        [("dsgesv", "dgesv", None), ("dsposv", "dposv", Some(Uplo::Lower))]
    {
        for n in given_or(&args.size, &[50, 150, 300, 600]) {
            // The label of each case, its first ratio and its latest.
            let mut cases = Vec::new();
            for (name, entries, is_unit, decades) in SYSTEMS {
                let label = |nrhs| format!("{routine} n={n} {name} nrhs={nrhs}");
                let counts =
                    [1, 4, n.div_ceil(8), n].into_iter().filter(|&k| args.wants(&label(k)));
                let (rng, mut values) = (&mut SmallRng::seed_from_u64(args.seed), None);
                let rows = Vec::from_iter(
                    (0..n).map(|_| 10_f64.powf(decades * rng.random_range(-0.5..0.5))),
                );
                for nrhs in counts {
                    let values =
                        values.get_or_insert_with(|| entries.matrix(n, uplo.is_some(), rng));
                    let col = |j: usize| if uplo.is_some() { rows[j] } else { 1.0 };
                    let a = Matrix::new(args, n, n, |i, j| values[i + j * n] * rows[i] * col(j))?;
                    let b = Matrix::new(args, n, nrhs, |i, j| {
                        rows[i]
                            * if is_unit { f64::from(i == j) } else { rng.random_range(-1.0..1.0) }
                    })?;
                    let [mixed, double] =
                        Double::given(args, a, b, uplo, matches!(entries, Singular))?;
                    let mut entries = bench.entries(routine, &mixed, &[mode]);
                    entries.truncate(1);
                    let peers = bench.entries(rival, &double, &[]).into_iter();
                    entries
                        .extend(peers.filter(|it| it.timing.library.peer == Some(Peer::Openblas)));
                    let ratio = |rounds| {
                        let sample = args.sample_or(bench.libraries[0].threads.get().min(2));
                        let rounds = args.rounds.map_or(rounds, |rounds| [rounds; 2]);
                        let schedule = Schedule { sample, rounds, drops_laggards: false };
                        let timings = bench.race(schedule, &label(nrhs), &entries)?;
                        let peer =
                            timings.get(1).context("OpenBLAS gave no answer to compare with")?;
                        anyhow::Ok(paired(&timings[0].gflops, &peer.gflops, 0.5))
                    };
                    let first = ratio(ROUNDS[0])?;
                    let latest = if first < LOSER { ratio(ROUNDS[1])? } else { first };
                    cases.push((format!("{name}, nrhs={nrhs}"), first, latest));
                }
            }
            for group in cases.chunks(if args.list { 1 } else { cases.len().max(1) }) {
                let (which, _, worst) =
                    group.iter().min_by(|a, b| a.2.total_cmp(&b.2)).expect("a chunk is not empty");
                let mean = geometric_mean(group.iter().map(|case| case.1));
                let cells = [
                    group.len().to_string(),
                    format!("{mean:.2}"),
                    format!("{worst:.2}"),
                    which.clone(),
                ];
                table.print(&format!("{routine} n={n}"), &cells);
            }
        }
    }
    Ok(())
}
