//! A map of error over the exponents of A and B, with the range guard on and off.

use anyhow::Result;
use splitblas::{Mode, Scheme};

use crate::matrix::Matrix;
use crate::reference::Reference;
use crate::study::lab::{Lab, largest, product};
use crate::study::random::Random;
use crate::study::report::chart::Axis;
use crate::study::report::map::{self, Class, Map};
use crate::study::report::{Claim, Section, Table, Verdict};

const ORDER: usize = 16;
/// With this step the grid includes both ends of FP32's exponents, −149 and 127.
const STEP: usize = 6;
/// The least exponent that the paper calls safe.
const PAPER_LEAST: i32 = -110;
/// A split has failed where its error is this many times that of FP32.
const FAILURE: f64 = 4.0;

const TITLES: [&str; 3] = ["fp32", "bf16x3_6, guard off", "bf16x3_6, guard on"];
const FP32: usize = 0;
const BARE: usize = 1;
const GUARDED: usize = 2;

/// Each class holds the errors below its limit. Infinite errors have a last class.
const LIMITS: [f64; 5] = [1e-6, 1e-4, 1e-2, 0.99, f64::INFINITY];
const CLASSES: [Class; 6] = [
    Class { name: "error below 1e-6", colour: (209, 229, 240) },
    Class { name: "1e-6 to 1e-4", colour: (254, 217, 118) },
    Class { name: "1e-4 to 1e-2", colour: (253, 141, 60) },
    Class { name: "1e-2 to 1", colour: (215, 48, 31) },
    Class { name: "every digit lost", colour: (103, 0, 31) },
    Class { name: "Inf or NaN", colour: (130, 130, 130) },
];

struct Cell {
    exponents: [i32; 2],
    /// The worst of the runs, for each title.
    errors: [f64; 3],
}

impl Cell {
    /// Whether FP32 neither overflows nor loses digits to underflow.
    fn suits_fp32(&self) -> bool {
        self.errors[FP32] < LIMITS[0]
    }

    fn fails(&self, contestant: usize) -> bool {
        self.errors[contestant] > FAILURE * self.errors[FP32].max(f64::from(f32::EPSILON) / 2.0)
    }
}

pub fn run(lab: &Lab) -> Result<Section> {
    let exponents: Vec<i32> = (-149..=127).step_by(STEP).collect();
    let points: Vec<_> =
        exponents.iter().flat_map(|&b| exponents.iter().map(move |&a| [a, b])).collect();
    let runs = lab.runs(20, 1);
    let samples = lab.sweep("guard", &points, |_| runs, |&at, random| trial(lab, at, random))?;
    let worst = |runs: &[[f64; 3]]| std::array::from_fn(|i| largest(runs.iter().map(|run| run[i])));
    let cells: Vec<Cell> = (points.into_iter().zip(&samples))
        .map(|(exponents, runs)| Cell { exponents, errors: worst(runs) })
        .collect();

    let mut data = Table::new([
        "exponent_a",
        "exponent_b",
        "runs",
        "fp32_error",
        "bare_error",
        "guarded_error",
    ]);
    for Cell { exponents: [a, b], errors } in &cells {
        let place = [a.to_string(), b.to_string(), runs.to_string()];
        data.push(place.into_iter().chain(errors.map(|error| format!("{error:.3e}"))));
    }
    let count = |keep: &dyn Fn(&Cell) -> bool| cells.iter().filter(|cell| keep(cell)).count();
    let mut summary = Table::new(["Mode", "Cells", "Error below 1e-6", "Inf or NaN", "Failures"]);
    for (index, title) in TITLES.into_iter().enumerate() {
        let counts = [
            cells.len(),
            count(&|cell| cell.errors[index] < LIMITS[0]),
            count(&|cell| cell.errors[index].is_infinite()),
            count(&|cell| cell.fails(index)),
        ];
        summary.push([title.to_owned()].into_iter().chain(counts.map(|count| count.to_string())));
    }

    let promised =
        |cell: &Cell| cell.suits_fp32() && cell.exponents.iter().all(|&e| e >= PAPER_LEAST);
    let broken = count(&|cell| promised(cell) && cell.fails(BARE));
    let [bare, guarded] = [BARE, GUARDED].map(|index| count(&|cell| cell.fails(index)));
    let claims = vec![
        Claim::paper(
            "A bare split is safe for exponents from −110 to 127",
            format!(
                "It fails in {broken} of the {} such cells where fp32 is fully accurate.",
                count(&promised)
            ),
            Verdict::of(broken == 0),
        ),
        Claim::library(
            "With the range guard, bf16x3_6 matches fp32 at every exponent",
            format!(
                "It fails in {guarded} of {} cells; without the guard, in {bare}.",
                cells.len()
            ),
            Verdict::of(guarded == 0),
        ),
    ];
    let method = format!(
        "Beyond the paper. In each cell, all entries of a {ORDER}×{ORDER} FP32 matrix share one \
         exponent. Signs and significands are random, but the first entry has the largest \
         significand. The colour is the relative Frobenius error against FP64, the worst of the \
         runs ({runs} a cell). In two corners the product itself leaves FP32's range. A failure is \
         an error more than {FAILURE} times that of fp32, or of one rounding if that is larger."
    );
    let caveat = "The paper's safe range assumes subnormal planes, and speaks of single values. \
        The hardware flushes subnormal planes, and subnormal products and sums as well.";
    let (method, figure) = (vec![method, caveat.to_owned()], figure(&exponents, &cells)?);
    Ok(Section { title: "The range guard", method, claims, figure, summary, data })
}

fn trial(lab: &Lab, exponents: [i32; 2], random: &mut Random) -> Result<[f64; 3]> {
    let largest_significand = 2.0 - f64::from(f32::EPSILON);
    let mut operand = |exponent| {
        Matrix::<f32>::from_fn(ORDER, ORDER, |i, j| {
            let significand = if i + j == 0 { 2.0 } else { random.with_exponent(0) };
            significand.clamp(-largest_significand, largest_significand) * 2f64.powi(exponent)
        })
    };
    let (a, b) = (operand(exponents[0])?, operand(exponents[1])?);
    let reference = Reference::new(a.view(), b.view())?;
    let error = |options| -> Result<f64> {
        Ok(reference.relative_error(product(a.view(), b.view(), &options)?.view()))
    };
    let six = Scheme::BF16X3_6;
    Ok([error(lab.bare(Mode::Fp32))?, error(lab.bare(six))?, error(lab.guarded(six))?])
}

fn figure(exponents: &[i32], cells: &[Cell]) -> Result<String> {
    let class = |error: f64| LIMITS.partition_point(|&limit| limit <= error);
    let maps = [FP32, BARE, GUARDED].map(|index| Map {
        title: TITLES[index],
        cells: cells.iter().map(|cell| class(cell.errors[index])).collect(),
    });
    let centres: Vec<f64> = exponents.iter().copied().map(f64::from).collect();
    let ticks = [-149.0, -100.0, -50.0, 0.0, 50.0, 127.0];
    let axes = ["exponent of A", "exponent of B"].map(|title| Axis::linear(title, ticks));
    map::draw(&maps, &centres, &axes, &CLASSES)
}
