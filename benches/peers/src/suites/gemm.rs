//! GEMM by mode, by shape and by size.

use anyhow::Result;
use clap::ValueEnum;
use splitblas::{Mode, Scheme, bf16};

use crate::args::{Peer, Shape, Trans, given_or};
use crate::bench::Bench;
use crate::plot::Plot;
use crate::problems::gemm::Gemm;
use crate::table::Table;

const MAIN_MODES: [Mode; 4] = [
    Mode::Split(Scheme::BF16X1),
    Mode::Split(Scheme::BF16X2_3),
    Mode::Split(Scheme::BF16X3_6),
    Mode::Auto,
];
const SQUARES: [usize; 11] = [8, 16, 31, 64, 100, 128, 256, 500, 1024, 2048, 4096];
const OBLONGS: [(usize, usize, usize); 8] = [
    (4096, 4096, 32),
    (4096, 4096, 256),
    (4096, 32, 4096),
    (32, 4096, 4096),
    (64, 64, 65536),
    (16384, 64, 64),
    (4096, 1, 4096),
    (1, 4096, 4096),
];
/// Powers of two, and between them sizes that fit no tile.
const SWEEP: [usize; 34] = [
    4, 6, 8, 11, 13, 16, 19, 24, 27, 32, 39, 48, 55, 64, 77, 96, 111, 128, 153, 192, 223, 256, 311,
    384, 447, 512, 627, 768, 1024, 1279, 1536, 2048, 3001, 4096,
];

pub fn modes(bench: &Bench, peak: f64) -> Result<()> {
    let args = bench.args;
    let mut table = Table::start(bench, peak, Peer::value_variants(), Some(Peer::Onednn));
    let (modes, auto) = (given_or(&args.mode, &MAIN_MODES), given_or(&args.mode, &[Mode::Auto]));
    for shape in args.shapes_or(&[2048, 4096].map(Shape::square)) {
        for trans in given_or(&args.trans, &[Trans::NN]) {
            let label = |routine, data| format!("{routine} {shape} {trans:?}{data}");
            let general = || Gemm::<f32>::new(args, shape, trans);
            table.contest(&label("sgemm", ""), &modes, general)?;
            table.contest(&label("sgemm", ", BF16-exact"), &auto, || Ok(general()?.rounded()))?;
            table.contest(&label("sbgemm", ""), &auto, || Gemm::<bf16>::new(args, shape, trans))?;
        }
    }
    Ok(())
}

pub fn shapes(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let mut table = Table::start(bench, peak, Peer::value_variants(), None);
    let list =
        [&SQUARES.map(Shape::square)[..], &OBLONGS.map(|(m, n, k)| Shape { m, n, k })].concat();
    for shape in args.shapes_or(&list) {
        for trans in given_or(&args.trans, &[Trans::NN, Trans::NT, Trans::TN]) {
            let label = format!("sgemm {shape} {trans:?}");
            table.contest(&label, &modes, || Gemm::<f32>::new(args, shape, trans))?;
        }
    }
    table.summarise(&modes);
    Ok(())
}

pub fn gram(bench: &Bench, peak: f64) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let mut table = Table::start(bench, peak, Peer::value_variants(), Some(Peer::Openblas));
    for shape in args.shapes_or(&[Shape::square(2000)]) {
        for trans in given_or(&args.trans, &[Trans::TN, Trans::NT]) {
            let label = format!("sgemm {shape} {trans:?}, B = A");
            table.contest(&label, &modes, || Gemm::gram(args, shape, trans))?;
        }
    }
    Ok(())
}

/// Adds a panel to `plot` for each transposition.
pub fn sizes(bench: &Bench, peak: f64, threads: &str, plot: &mut Plot) -> Result<()> {
    let (args, modes) = (bench.args, bench.args.modes());
    let mut table = Table::start(bench, peak, Peer::value_variants(), None);
    let mut sizes = given_or(&args.size, &SWEEP);
    sizes.sort_unstable();
    for trans in given_or(&args.trans, &[Trans::NN]) {
        let mut points = Vec::new();
        for shape in sizes.iter().copied().map(Shape::square) {
            let label = format!("sgemm {shape} {trans:?}");
            let timings = table.contest(&label, &modes, || Gemm::<f32>::new(args, shape, trans))?;
            points.extend(timings.into_iter().map(|timing| (shape.n, timing)));
        }
        plot.add(format!("SGEMM {trans:?}, {threads}"), peak, &points);
    }
    table.summarise(&modes);
    Ok(())
}
