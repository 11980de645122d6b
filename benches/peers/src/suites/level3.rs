//! The rest of Level 3, each routine against the peers' routine of that name.

use std::collections::HashSet;

use anyhow::Result;
use clap::ValueEnum;
use splitblas::{Complex32, bf16};

use crate::args::{Peer, Shape, Trans, given_or};
use crate::bench::Bench;
use crate::case::Case;
use crate::case::Routine::{self, SgemmBatchStrided, Sgemmt, Ssymm, Ssyr2k, Ssyrk, Strmm, Strsm};
use crate::problems::batch::Batch;
use crate::problems::gemm::Gemm;
use crate::problems::structured::Structured;
use crate::table::Table;

pub fn run(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let peers = [Peer::Openblas, Peer::Mkl, Peer::Blis, Peer::Onednn];
    let mut table = Table::start(bench, peak, &peers, Some(Peer::Openblas));
    let variants = if args.variants { usize::MAX } else { 1 };
    let transpositions: Vec<_> = Trans::value_variants().iter().copied().take(variants).collect();
    for n in given_or(&args.size, &[2048]) {
        for routine in [Ssymm, Ssyrk, Ssyr2k, Strmm, Strsm, Sgemmt] {
            for case in variants_of(routine, n).take(variants) {
                let label = format!("{} {} {n}", routine.name(), case.letters());
                table.contest(&label, &modes, || Structured::new(args, case))?;
            }
        }
        for trans in given_or(&args.trans, &transpositions) {
            let (shape, label) = (Shape::square(n), |routine| format!("{routine} {trans:?} {n}"));
            table
                .contest(&label("cgemm"), &modes, || Gemm::<Complex32>::new(args, shape, trans))?;
            table.contest(&label("sbgemm"), &modes, || Gemm::<bf16>::new(args, shape, trans))?;
        }
        // A few large products, then many small ones in as much memory.
        for (count, n) in [(2, n), (2048, n.div_ceil(32))] {
            let label = format!("batch of {count}, NN {n}");
            let case = Case { count, ..Case::new(SgemmBatchStrided, Shape::square(n), Trans::NN) };
            table.contest(&label, &modes, || Batch::new(args, case))?;
        }
    }
    Ok(())
}

/// Every side, triangle and transposition of A, starting with left, lower, not transposed.
fn variants_of(routine: Routine, n: usize) -> impl Iterator<Item = Case> {
    let mut seen = HashSet::new();
    let cases = (0..8).map(move |bits| Case {
        side: b"LR"[bits >> 2],
        uplo: b"LU"[bits >> 1 & 1],
        ..Case::new(routine, Shape::square(n), [Trans::NN, Trans::TN][bits & 1])
    });
    cases.filter(move |case| seen.insert(case.letters()))
}
