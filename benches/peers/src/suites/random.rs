//! Cases drawn at random, so that tuning for a list of sizes cannot flatter us.

use anyhow::Result;
use splitblas::{Mode, Scheme};

use crate::args::given_or;
use crate::bench::Bench;
use crate::case::{Case, Dice, LARGEST, Routine};
use crate::survey::{Baseline, Survey};

const ONE_PLANE: Mode = Mode::Split(Scheme::BF16X1);
/// The least and greatest m, n and k.
const THIN: [[usize; 2]; 3] = [[512, 4096], [1, 24], [512, 4096]];
const FROM_32: [[usize; 2]; 3] = [[32, LARGEST]; 3];

/// Each routine over the fastest peer.
pub fn routines(bench: &Bench) -> Result<()> {
    let args = bench.args;
    for mode in args.modes() {
        let mut survey = Survey::new(bench, mode, &[(Baseline::FastestPeer, 0.95)]);
        for routine in given_or(&args.routines.concat(), &[Routine::Sgemm]) {
            survey.group(&routine.name(), Dice::new(routine, args.seed).cases())?;
        }
        survey.finish();
    }
    Ok(())
}

/// `sbgemm` over our own `sgemm`.
pub fn sbgemm(bench: &Bench) -> Result<()> {
    for mode in bench.args.modes() {
        for (group, bounds, target) in
            [("sbgemm, thin", THIN, 1.5), ("sbgemm, from 32³", FROM_32, 1.0)]
        {
            let mut survey = Survey::new(bench, mode, &[(Baseline::Sgemm(mode), target)]);
            survey.group(group, within(bench, Routine::Sbgemm, bounds))?;
            survey.finish();
        }
    }
    Ok(())
}

/// `auto8` over the two modes that it chooses between.
pub fn auto8(bench: &Bench) -> Result<()> {
    let paying = Baseline::SgemmIfFaster { mode: ONE_PLANE, than: Mode::Fp32, by: 1.15 };
    let baselines = [Baseline::Sgemm(Mode::Fp32), Baseline::Sgemm(ONE_PLANE), paying];
    let mut survey = Survey::new(bench, Mode::Auto8, &baselines.map(|baseline| (baseline, 0.97)));
    survey.group("sgemm", Dice::new(Routine::Sgemm, bench.args.seed).cases())?;
    // Few of the usual cases are large enough in all three sizes for the choice to be close.
    survey.group("sgemm, from 32³", within(bench, Routine::Sgemm, FROM_32))?;
    survey.finish();
    Ok(())
}

fn within(bench: &Bench, routine: Routine, bounds: [[usize; 2]; 3]) -> impl Iterator<Item = Case> {
    Dice::new(routine, bench.args.seed).cases_within(bounds)
}
