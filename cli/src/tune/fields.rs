//! The fields of a profile: which values to try, and on which products they matter.

use splitblas::{Mode, Tuning};

use super::bench::Workload;

/// Where two of these have the same plans, only the first is timed.
pub const MODES: [Mode; 4] = [Mode::Fp32, Mode::Auto, Mode::Auto16, Mode::Auto8];
/// No workload has more than `FOOTPRINT` · cube² values in A, B and C together.
pub const FOOTPRINT: usize = 12;

const DEPTHS: [usize; 7] = [128, 192, 256, 384, 512, 768, 1024];
/// A smaller product says nothing about blocks for large ones.
const LEAST_BLOCKED: usize = 256;

pub struct Field {
    pub name: &'static str,
    pub place: fn(&mut Tuning) -> &mut usize,
    pub built_in: usize,
    pub candidates: Vec<usize>,
    pub workloads: Vec<Workload>,
}

/// In the order of tuning: each may depend on those before it. `cube` is the largest m = n = k
/// that there is time for, and `bf16_rate` is as measured.
pub fn all(mut row: Tuning, bf16_rate: Option<usize>, cube: usize) -> Vec<Field> {
    let Tuning { crossover, a_kib, b_kib, thread_work, .. } = row;
    let around = |value: usize, factors: &[f64]| -> Vec<usize> {
        factors.iter().map(|factor| ((value as f64 * factor) as usize).max(1)).collect()
    };
    // A kc above every product's k would be chosen without having been tested.
    let depths = |least| DEPTHS.into_iter().filter(|kc| (least..=cube).contains(kc)).collect();
    // A cube, and an update as in LU, where the traffic to C matters more.
    let mut large = vec![[cube; 3], [cube * 3 / 2, cube * 3 / 2, cube * 4 / 9]];
    // Only a wide B fills the shared panel.
    let mut wide = vec![[cube; 3], [cube * 2 / 3, cube * 6, cube / 4]];
    if cube < LEAST_BLOCKED {
        (large, wide) = (Vec::new(), Vec::new());
    }
    // One size between each two candidates, avoiding whole tiles, which favour a BF16 unit. The
    // crossover applies to each of m, n and k, so thin shapes are timed too.
    let long = cube.min(1000);
    let near_crossover: Vec<_> = (around(crossover, &[0.55, 0.8, 1.1, 1.6, 2.2]).into_iter())
        .filter(|&s| s < long)
        .flat_map(|s| [[s, s, s], [s, long, long], [long, s, long], [long, long, s]])
        .collect();
    let small: Vec<_> = [48, 64, 80, 100, 128, 160, 200, 256, 320, 400, 512]
        .into_iter()
        .filter_map(|size| (size <= cube).then_some([size; 3]))
        .collect();

    let mut field =
        |name, place: fn(&mut Tuning) -> &mut usize, candidates, shapes: &[[usize; 3]]| {
            let in_each_mode = |&shape| MODES.map(|mode| Workload { mode, shape });
            let workloads = shapes.iter().flat_map(in_each_mode).collect();
            Field { name, place, built_in: *place(&mut row), candidates, workloads }
        };
    vec![
        field("bf16_rate", |t| &mut t.bf16_rate, Vec::from_iter(bf16_rate), &large),
        field("fp32_kc", |t| &mut t.fp32_kc, depths(128), &large),
        field("bf16_kc", |t| &mut t.bf16_kc, depths(256), &large),
        field("a_kib", |t| &mut t.a_kib, around(a_kib, &[0.5, 0.75, 1.5, 2.0]), &large),
        field("b_kib", |t| &mut t.b_kib, around(b_kib, &[0.125, 0.25, 0.5, 2.0]), &wide),
        field(
            "thread_work",
            |t| &mut t.thread_work,
            around(thread_work, &[0.25, 0.5, 2.0, 4.0]),
            &small,
        ),
        field(
            "crossover",
            |t| &mut t.crossover,
            around(crossover, &[0.5, 0.75, 1.5, 2.0, 3.0]),
            &near_crossover,
        ),
    ]
}
