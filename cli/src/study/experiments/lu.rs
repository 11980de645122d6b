//! The error of LU in FP32 over that with `bf16x3_6` updates.

use anyhow::Result;
use splitblas::{Lu, MatRef, Mode, Scheme};

use crate::matrix::Matrix;
use crate::reference::Reference;
use crate::statistics::{geometric_mean, mean};
use crate::study::lab::{Lab, span};
use crate::study::random::Random;
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};

const SIZES: [usize; 4] = [64, 128, 256, 512];
const LIMITS: [f64; 2] = [1.0, 1e10];

const METHOD: [&str; 2] = [
    "FP32 matrices with uniform entries are factored three times by this library's recursive LU: \
     in FP64, in fp32, and with bf16x3_6 in the updates. The narrow panels stay in FP32. Each ratio \
     is the error in fp32 over that in bf16x3_6, as a geometric mean over the runs; above 1, the \
     split is more accurate.",
    "The paper does not define its element error. Ours is the sum of the absolute differences from \
     the FP64 factor over the sum of its absolute values, averaged over L and U. Runs whose pivots \
     differ have no such error, so we also give the backward error ‖PA − LU‖ / ‖A‖ in the Frobenius \
     norm, which counts every run.",
];

/// The errors of fp32 and of bf16x3_6.
struct Run {
    /// `None` unless all three factorisations chose the same pivots.
    element: Option<[f64; 2]>,
    backward: [f64; 2],
}

/// One measure of error over the runs at one size and range.
struct Comparison {
    runs: usize,
    wins: usize,
    /// Geometric means.
    errors: [f64; 2],
}

impl Comparison {
    fn new(runs: Vec<[f64; 2]>) -> Self {
        let errors = [0, 1].map(|side| geometric_mean(runs.iter().map(|run| run[side])));
        let wins = runs.iter().filter(|[fp32, split]| split < fp32).count();
        Self { runs: runs.len(), wins, errors }
    }

    fn ratio(&self) -> f64 {
        self.errors[0] / self.errors[1]
    }
}

pub fn run(lab: &Lab) -> Result<Section> {
    let points: Vec<_> = LIMITS.iter().flat_map(|&limit| SIZES.map(|n| (limit, n))).collect();
    let runs = |&(_, n): &(f64, usize)| lab.runs(100, 512 / n);
    let samples =
        lab.sweep("lu", &points, runs, |&(limit, n), random| trial(lab, limit, n, random))?;
    let compare = |pick: fn(&Run) -> Option<[f64; 2]>| -> Vec<_> {
        samples.iter().map(|runs| Comparison::new(runs.iter().filter_map(pick).collect())).collect()
    };
    let (element, backward) = (compare(|run| run.element), compare(|run| Some(run.backward)));

    let mut data = Table::new([
        "limit",
        "n",
        "measure",
        "runs",
        "fp32_error",
        "bf16x3_6_error",
        "ratio",
        "bf16x3_6_wins",
    ]);
    let mut summary =
        Table::new(["Entries", "n", "Element ratio", "Runs won", "Backward ratio", "Runs won"]);
    for (index, (limit, n)) in points.iter().enumerate() {
        let mut row = vec![range_name(*limit), n.to_string()];
        for (measure, found) in [("element", &element[index]), ("backward", &backward[index])] {
            data.push([
                format!("{limit:e}"),
                n.to_string(),
                measure.to_owned(),
                found.runs.to_string(),
                format!("{:.5e}", found.errors[0]),
                format!("{:.5e}", found.errors[1]),
                format!("{:.4}", found.ratio()),
                found.wins.to_string(),
            ]);
            row.extend([
                format!("{:.2}", found.ratio()),
                format!("{} of {}", found.wins, found.runs),
            ]);
        }
        summary.push(row);
    }
    Ok(Section {
        title: "LU factorisation",
        method: METHOD.map(String::from).into(),
        claims: claims(&element, &backward),
        figure: chart::draw(&[
            panel("Element error", &element),
            panel("Backward error", &backward),
        ])?,
        summary,
        data,
    })
}

fn claims(element: &[Comparison], backward: &[Comparison]) -> Vec<Claim> {
    let ratios = |found: &[Comparison]| -> Vec<f64> {
        found.iter().filter(|each| each.runs > 0).map(Comparison::ratio).collect()
    };
    let (wins, runs) = element.iter().fold((0, 0), |(w, r), each| (w + each.wins, r + each.runs));
    let on_average = Claim::paper(
        "On average bf16x3_6 gives more accurate factors than fp32, at every size in both ranges",
        format!(
            "The ratio is {} by element error and {} by backward error. By element error it wins \
             {wins} of {runs} single runs.",
            span(&ratios(element)),
            span(&ratios(backward))
        ),
        Verdict::of_each(ratios(element).into_iter().map(|ratio| ratio > 1.0)),
    );
    vec![on_average]
}

fn panel(title: &str, found: &[Comparison]) -> Panel {
    let sizes = SIZES.map(|n| n as f64);
    let mut lines = vec![Line::new("equal errors", 0, Stroke::Solid, sizes.map(|n| (n, 1.0)))];
    for (index, found) in found.chunks(SIZES.len()).enumerate() {
        let points = sizes.into_iter().zip(found.iter().map(Comparison::ratio));
        let stroke = [Stroke::Solid, Stroke::Dashed(5)][index];
        lines.push(Line::new(range_name(LIMITS[index]), 3 + index, stroke, points));
    }
    Panel::linear(title, Axis::logarithmic("matrix size n", sizes), "fp32 over bf16x3_6", lines)
}

fn range_name(limit: f64) -> String {
    if limit == 1.0 { "[−1, 1]".to_owned() } else { format!("[−{limit:e}, {limit:e}]") }
}

fn trial(lab: &Lab, limit: f64, n: usize, random: &mut Random) -> Result<Run> {
    let a = Matrix::<f32>::from_fn(n, n, |_, _| limit * random.signed())?;
    let a = a.view();
    let wide = Matrix::<f64>::from_fn(n, n, |i, j| a[(i, j)].into())?;
    let exact = Lu::new(wide.view(), &lab.bare(Mode::Fp32))?;
    let both = [Lu::new(a, &lab.bare(Mode::Fp32))?, Lu::new(a, &lab.bare(Scheme::BF16X3_6))?];
    let comparable = both.iter().all(|lu| lu.pivots() == exact.pivots());
    Ok(Run {
        element: comparable.then(|| both.each_ref().map(|lu| element_error(lu, &exact))),
        backward: [backward_error(a, &both[0])?, backward_error(a, &both[1])?],
    })
}

fn element_error(lu: &Lu<f32>, exact: &Lu<f64>) -> f64 {
    let (found, exact) = (lu.factors(), exact.factors());
    // L and U are kept apart, because only U grows with the entries.
    let mut sums = [(0.0, 0.0); 2];
    for j in 0..exact.cols() {
        for i in 0..exact.rows() {
            let (error, size) = &mut sums[usize::from(i <= j)];
            *error += (f64::from(found[(i, j)]) - exact[(i, j)]).abs();
            *size += exact[(i, j)].abs();
        }
    }
    mean(sums.map(|(error, size)| error / size))
}

fn backward_error(a: MatRef, lu: &Lu<f32>) -> Result<f64> {
    let n = a.rows();
    let mut rows: Vec<usize> = (0..n).collect();
    lu.pivots().iter().enumerate().for_each(|(i, &pivot)| rows.swap(i, pivot));
    let factors = lu.factors();
    let factor = |i, j| f64::from(factors[(i, j)]);
    let l =
        Matrix::<f32>::from_fn(n, n, |i, j| if i > j { factor(i, j) } else { f64::from(i == j) })?;
    let u = Matrix::<f32>::from_fn(n, n, |i, j| if i > j { 0.0 } else { factor(i, j) })?;
    let permuted = Matrix::from_fn(n, n, |i, j| a[(rows[i], j)].into())?;
    Ok(Reference::new(l.view(), u.view())?.relative_error(permuted.view()))
}
