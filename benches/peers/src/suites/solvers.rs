//! The factorisations and the mixed-precision solvers, against LAPACK's.

use anyhow::Result;
use splitblas::Uplo::{Lower, Upper};

use crate::args::{Peer, Shape, given_or};
use crate::bench::Bench;
use crate::problems::solve::{Double, Kind, Single, Stage};
use crate::table::Table;

const SINGLE: [(&str, &str, Kind, Stage); 7] = [
    ("sgetrf", "", Kind::Uniform, Stage::Factor),
    ("sgetrs", "", Kind::Uniform, Stage::Substitute(b'N')),
    ("sgesv", "", Kind::Uniform, Stage::Both),
    ("spotrf", " lower", Kind::Definite(100.0, Lower), Stage::Factor),
    ("spotrf", " upper", Kind::Definite(100.0, Upper), Stage::Factor),
    ("spotrs", "", Kind::Definite(100.0, Lower), Stage::Substitute(b'N')),
    ("sposv", "", Kind::Definite(100.0, Lower), Stage::Both),
];

/// A mixed-precision routine, the FP64 routine that it replaces, and a name for the kind of matrix.
const MIXED: [(&str, &str, &str, Kind); 6] = [
    ("dsgesv", "dgesv", "dominant", Kind::Dominant),
    ("dsgesv", "dgesv", "uniform", Kind::Uniform),
    ("dsgesv", "dgesv", "fallback", Kind::NearlySingular),
    ("dsposv", "dposv", "1e1", Kind::Definite(1e1, Lower)),
    ("dsposv", "dposv", "1e3", Kind::Definite(1e3, Lower)),
    ("dsposv", "dposv", "1e6", Kind::Definite(1e6, Lower)),
];

pub fn run(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let mut table = Table::start(bench, peak, &[Peer::Openblas, Peer::Mkl], Some(Peer::Openblas));
    for n in given_or(&args.size, &[6000]) {
        let shape = Shape { m: n, n, k: 1 };
        for (routine, case, kind, stage) in SINGLE {
            let label = format!("{routine} {n}{case}");
            table.contest(&label, &modes, || Single::new(args, shape, kind, stage))?;
        }
        for (routine, in_fp64, case, kind) in MIXED {
            let label = format!("{routine} {n} {case}");
            if !args.wants(&label) {
                continue;
            }
            // One race serves two rows: against the peers' same routine, and against theirs in FP64.
            let [mixed, double] = Double::pair(args, shape, kind)?;
            let mut entries = bench.entries(routine, &mixed, &modes);
            // With no modes, only the peers enter.
            entries.extend(bench.entries(in_fp64, &double, &[]));
            let timings = bench.race(bench.schedule(), &label, &entries)?;
            for rival in [routine, in_fp64] {
                let label = format!("{label}, against {}", rival.to_uppercase());
                modes.iter().for_each(|&mode| table.row(&label, mode, rival, &timings));
            }
        }
    }
    println!(
        "\nLU counts 2n³/3 operations, Cholesky n³/3 and a substitution 2n². The fallback matrix is \
         singular to FP32 precision, and each DSPOSV row gives its condition number."
    );
    Ok(())
}
