//! Searches for the `Tuning` that suits this CPU.

use anyhow::Result;
use splitblas::{Mode, Options, Plan, Scheme, Tuning};

use crate::args::{Args, Shape, Trans, given_or};
use crate::problems::gemm::Gemm;
use crate::race::{Entry, Schedule, Timing, race};
use crate::table::Columns;

type Field = fn(&mut Tuning) -> &mut usize;

/// kc comes first because the best mc and nc depend on it.
const BLOCKS: [(&str, Field, &[usize]); 3] = [
    ("kc", |tuning| &mut tuning.kc, &[64, 128, 192, 256, 384, 512, 768, 1024]),
    ("mc", |tuning| &mut tuning.mc, &[64, 96, 128, 192, 256, 384, 512, 768, 1024]),
    ("nc", |tuning| &mut tuning.nc, &[192, 384, 768, 1536, 3072, 6144]),
];
const CROSSOVERS: [usize; 12] = [16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024];
/// A smaller gain is taken for noise.
const WORTHWHILE: f64 = 1.01;

pub fn run(args: &Args, threads: usize) -> Result<()> {
    for mode in args.modes() {
        let options = Options::default().with_mode(mode).with_threads(threads);
        for trans in given_or(&args.trans, &[Trans::NN]) {
            for shape in args.shapes_or(&[Shape::square(2048)]) {
                blocks(args, options, shape, trans)?;
            }
            if args.wants("crossover") {
                crossover(args, options, trans)?;
            }
        }
    }
    Ok(())
}

fn race_options(args: &Args, problem: &Gemm<f32>, candidates: &[Options]) -> Result<Vec<Timing>> {
    let entry = |&options: &Options| Entry {
        name: "splitblas",
        library: None,
        mode: options.mode,
        problem,
        call: problem.with_options(options),
    };
    let entries: Vec<_> = candidates.iter().map(entry).collect();
    Ok(race(Schedule::new(args), &entries)?.into_iter().flatten().collect())
}

/// Sweeps one block size at a time, keeping the best of each sweep for the next.
fn blocks(args: &Args, mut best: Options, shape: Shape, trans: Trans) -> Result<()> {
    let sweeps: Vec<_> = BLOCKS.into_iter().filter(|(name, ..)| args.wants(name)).collect();
    if sweeps.is_empty() {
        return Ok(());
    }
    let problem = Gemm::uniform(args, shape, trans)?;
    println!(
        "Built-in plan for {shape} in `{}`: {}\n",
        best.mode,
        Plan::new(shape.m, shape.n, shape.k, &best)
    );
    let columns = Columns::start(
        &[&format!("Blocks, {trans:?}"), "GFLOP/s", "over built-in"].map(String::from),
    );
    for (name, field, values) in sweeps {
        let with_value = |&value: &usize| {
            let mut tuning = best.tuning;
            *field(&mut tuning) = value;
            best.with_tuning(tuning)
        };
        let candidates: Vec<_> = [0].iter().chain(values).map(with_value).collect();
        let timings = race_options(args, &problem, &candidates)?;
        let mut best_gain = WORTHWHILE;
        for (index, timing) in timings.iter().enumerate() {
            let gain = timing.over(&timings[0], 0.5);
            let value =
                index.checked_sub(1).map_or("built-in".into(), |index| values[index].to_string());
            columns.print(&[
                format!("{name} = {value}"),
                format!("{:.1}", timing.speed()),
                format!("{gain:.3}"),
            ]);
            if gain > best_gain {
                (best, best_gain) = (candidates[index], gain);
            }
        }
    }
    let Tuning { mc, nc, kc, .. } = best.tuning;
    println!("\nBest: mc = {mc}, nc = {nc}, kc = {kc}, where 0 keeps the built-in value.\n");
    Ok(())
}

/// Finds the size from which the mode's scheme stays ahead of FP32.
fn crossover(args: &Args, options: Options, trans: Trans) -> Result<()> {
    let scheme = match options.mode {
        Mode::Split(scheme) => scheme,
        Mode::Auto16 => Scheme::BF16X2_3,
        Mode::Auto8 => Scheme::BF16X1,
        _ => Scheme::BF16X3_6,
    };
    let candidates = [Mode::Fp32, Mode::Split(scheme)].map(|mode| options.with_mode(mode));
    let columns = Columns::start(
        &[&format!("GFLOP/s, {trans:?}"), "fp32", &scheme.to_string(), "over fp32"]
            .map(String::from),
    );
    let mut ahead_from = None;
    for n in CROSSOVERS {
        let timings =
            race_options(args, &Gemm::uniform(args, Shape::square(n), trans)?, &candidates)?;
        let (fp32, split) = (&timings[0], &timings[1]);
        let gain = split.over(fp32, 0.5);
        columns.print(&[
            format!("n = {n}"),
            format!("{:.1}", fp32.speed()),
            format!("{:.1}", split.speed()),
            format!("{gain:.3}"),
        ]);
        ahead_from = (gain > 1.0).then(|| ahead_from.unwrap_or(n));
    }
    match ahead_from {
        Some(n) => println!("\n`{scheme}` beats `fp32` from crossover = {n}.\n"),
        None => println!("\n`{scheme}` does not overtake `fp32` at these sizes.\n"),
    }
    Ok(())
}
