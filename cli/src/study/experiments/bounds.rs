//! The worst error observed, against the stated bound.

use std::iter::once;

use anyhow::Result;
use splitblas::{Mode, Scheme, dot};

use crate::matrix::Matrix;
use crate::study::lab::{Lab, largest, product};
use crate::study::random::Random;
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};

const DEPTHS: [usize; 7] = [1, 4, 16, 64, 256, 1024, 4096];
/// The rows and columns of each product.
const WIDTH: usize = 6;
const KINDS: [Kind; 3] = [Kind::Signed, Kind::Positive, Kind::Repeated];

const METHOD: [&str; 2] = [
    "Beyond the paper. The error of an entry is |C − R| / (|A|·|B|), where R is the FP64 product of \
     the FP32 operands. We take the worst over all entries and runs and three kinds of data: \
     uniform in [−1, 1], uniform in [0, 1], and one value repeated along each row of A and column \
     of B, where rounding errors add up instead of cancelling.",
    "The bound of a mode is the library's error_bound(k). That of Z2, the paper's dot product with \
     six terms, is 1.01 (γ(k + 2) + 2·2⁻²⁴). The paper prints 2⁻⁷² for that last term, where its \
     own derivation leaves two products of size 2⁻²⁴.",
];

#[derive(Clone, Copy, Debug)]
enum Kind {
    Signed,
    Positive,
    Repeated,
}

#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Gemm(Mode),
    /// `dot` with six products.
    Z2,
}

impl Subject {
    fn all() -> Vec<Self> {
        let fixed = Mode::all().filter(|mode| matches!(mode, Mode::Fp32 | Mode::Split(_)));
        fixed.map(Self::Gemm).chain([Self::Z2]).collect()
    }

    fn name(self) -> String {
        match self {
            Self::Gemm(mode) => mode.to_string(),
            Self::Z2 => "Z2".to_owned(),
        }
    }

    fn bound(self, k: usize) -> f64 {
        match self {
            Self::Gemm(mode) => mode.error_bound(k),
            // The bound of FP32 is γ(k + 2).
            Self::Z2 => 1.01 * (Mode::Fp32.error_bound(k) + 2.0 * 2f64.powi(-24)),
        }
    }
}

/// The worst error of a subject at each depth.
struct Observed {
    subject: Subject,
    errors: Vec<f64>,
}

impl Observed {
    fn shares(&self) -> impl Iterator<Item = f64> {
        self.errors.iter().zip(DEPTHS).map(|(error, k)| error / self.subject.bound(k))
    }
}

pub fn run(lab: &Lab) -> Result<Section> {
    let (subjects, runs) = (Subject::all(), lab.runs(100, 2));
    let points: Vec<_> = DEPTHS.iter().flat_map(|&k| KINDS.map(|kind| (k, kind))).collect();
    let trial = |&(k, kind): &_, random: &mut _| trial(lab, &subjects, k, kind, random);
    let samples = lab.sweep("bounds", &points, |_| runs, trial)?;

    let mut data =
        Table::new(["mode", "k", "data", "runs", "worst_error", "bound", "share_of_bound"]);
    let depths = DEPTHS.map(|k| format!("k = {k}"));
    let mut summary = Table::new(once("Share of the bound".to_owned()).chain(depths));
    let mut observed = Vec::new();
    for (index, &subject) in subjects.iter().enumerate() {
        let worst: Vec<f64> =
            samples.iter().map(|runs| largest(runs.iter().map(|run| run[index]))).collect();
        for (&(k, kind), error) in points.iter().zip(&worst) {
            let kind = format!("{kind:?}").to_lowercase();
            let numbers = [*error, subject.bound(k), error / subject.bound(k)];
            let place = [subject.name(), k.to_string(), kind, runs.to_string()];
            data.push(place.into_iter().chain(numbers.map(|number| format!("{number:.4e}"))));
        }
        let errors = worst.chunks(KINDS.len()).map(|kinds| largest(kinds.iter().copied()));
        let found = Observed { subject, errors: errors.collect() };
        summary.push(once(subject.name()).chain(found.shares().map(|share| format!("{share:.4}"))));
        observed.push(found);
    }

    let judge = |is_z2: bool| {
        let chosen = observed.iter().filter(|found| (found.subject == Subject::Z2) == is_z2);
        let share = largest(chosen.flat_map(Observed::shares));
        (
            format!("The worst error is {:.0}% of its bound.", 100.0 * share),
            Verdict::of(share <= 1.0),
        )
    };
    let (z2, gemm) = (judge(true), judge(false));
    let claims = vec![
        Claim::paper("Z2 meets the paper's bound, once corrected", z2.0, z2.1),
        Claim::library("GEMM meets its stated bound in fp32 and every scheme", gemm.0, gemm.1),
    ];
    let (method, figure) = (METHOD.map(String::from).into(), figure(&observed)?);
    Ok(Section { title: "Error against the bound", method, claims, figure, summary, data })
}

/// The worst error of each subject in one product.
fn trial(
    lab: &Lab,
    subjects: &[Subject],
    k: usize,
    kind: Kind,
    random: &mut Random,
) -> Result<Vec<f64>> {
    let mut operand = || {
        let mut value = 0.0;
        Matrix::<f32>::from_fn(k, WIDTH, |i, _| {
            value = match kind {
                Kind::Signed => random.signed(),
                Kind::Repeated if i > 0 => value,
                Kind::Positive | Kind::Repeated => random.fraction(),
            };
            value
        })
    };
    // A is held as its transpose, so that each entry of the product pairs two slices.
    let (a, b) = (operand()?, operand()?);
    let pairs = || b.values().chunks(k).flat_map(|y| a.values().chunks(k).map(move |x| (x, y)));
    let sums = |(x, y): (&[f32], &[f32])| {
        let terms = x.iter().zip(y).map(|(&x, &y)| f64::from(x) * f64::from(y));
        terms.fold((0.0, 0.0), |(exact, size), term| (exact + term, size + term.abs()))
    };
    let references: Vec<(f64, f64)> = pairs().map(sums).collect();
    let worst = |subject: &Subject| {
        let found: Vec<f32> = match *subject {
            Subject::Gemm(mode) => {
                product(a.view().transpose(), b.view(), &lab.guarded(mode))?.values().to_vec()
            }
            Subject::Z2 => {
                pairs().map(|(x, y)| dot(Scheme::BF16X3_6, x, y)).collect::<Result<_, _>>()?
            }
        };
        Ok(largest(found.iter().zip(&references).map(|(&found, (exact, size))| {
            if found.is_nan() { f64::INFINITY } else { (f64::from(found) - exact).abs() / size }
        })))
    };
    subjects.iter().map(worst).collect()
}

fn figure(observed: &[Observed]) -> Result<String> {
    let shown = ["fp32", "bf16x1", "bf16x2_3", "bf16x3_6", "bf16x3_6d", "bf16x3_9", "Z2"];
    let depths = DEPTHS.map(|k| k as f64);
    let (mut errors, mut shares) = (Vec::new(), Vec::new());
    for found in observed {
        let name = found.subject.name();
        if let Some(colour) = shown.iter().position(|&each| each == name) {
            let stroke = if colour < 5 { Stroke::Solid } else { Stroke::Dashed(5) };
            let line = |ys: Vec<f64>| Line::new(&name, colour, stroke, depths.into_iter().zip(ys));
            errors.push(line(found.errors.clone()));
            shares.push(line(found.shares().collect()));
        }
    }
    let x = Axis::logarithmic("inner dimension k", depths);
    chart::draw(&[
        Panel::decades("Worst error", x.clone(), "|C − R| / (|A|·|B|)", errors),
        Panel::decades("Share of the bound", x, "worst error over bound", shares),
    ])
}
