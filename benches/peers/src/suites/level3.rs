//! The rest of Level 3, each routine against its namesakes.

use anyhow::Result;
use splitblas::bf16;

use crate::args::{Peer, Shape, Trans, given_or};
use crate::bench::Bench;
use crate::problems::batch::Batch;
use crate::problems::complex::Cgemm;
use crate::problems::gemm::Gemm;
use crate::problems::structured::{Routine, Structured};
use crate::table::Table;

pub fn run(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let peers = [Peer::Openblas, Peer::Mkl, Peer::Blis, Peer::Onednn];
    let mut table = Table::start(bench, peak, &peers, Some(Peer::Openblas));
    let variants = if args.variants { usize::MAX } else { 1 };
    let transpositions: Vec<_> =
        [Trans::NN, Trans::NT, Trans::TN, Trans::TT].into_iter().take(variants).collect();
    for n in given_or(&args.size, &[2048]) {
        for variant in
            Routine::ALL.into_iter().flat_map(|routine| routine.variants().take(variants))
        {
            table
                .contest(&format!("{variant} {n}"), &modes, || Structured::new(args, n, variant))?;
        }
        for trans in given_or(&args.trans, &transpositions) {
            table
                .contest(&format!("cgemm {trans:?} {n}"), &modes, || Cgemm::new(args, n, trans))?;
            let sbgemm = || Gemm::new(args, Shape::square(n), trans, bf16::from_f64);
            table.contest(&format!("sbgemm {trans:?} {n}"), &modes, sbgemm)?;
        }
        // A few large products, then many small ones in as much memory.
        for (count, n) in [(2, n), (2048, n.div_ceil(32))] {
            table.contest(&format!("batch of {count}, NN {n}"), &modes, || {
                Batch::new(args, n, count)
            })?;
        }
    }
    Ok(())
}
