//! The paper's tables of iterative refinement and GMRES from FP32, FP16 and BF16 factors.

use anyhow::Result;
use splitblas::{Error, Lu, MatRef, Method, Mode, Precision, Strategy};

use crate::matrix::Matrix;
use crate::statistics::mean;
use crate::study::lab::{Lab, largest};
use crate::study::random::Random;
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};

const PRECISIONS: [Precision; 3] = [Precision::Mode(Mode::Fp32), Precision::Fp16, Precision::Bf16];
const MOST_ITERATIONS: usize = 100;
const REFINEMENT_ORDER: usize = 50;

/// The percentage of runs that converged, and their mean number of iterations.
type Cell = (f64, f64);
/// A condition number or an order, and the cell of each precision.
type Row = (usize, [Cell; 3]);

const PAPER_REFINEMENT: [Row; 4] = [
    (10, [(100.0, 3.47), (90.0, 16.2667), (45.0, 39.3556)]),
    (100, [(100.0, 2.67), (91.0, 16.989), (32.0, 41.125)]),
    (1000, [(100.0, 2.49), (89.0, 19.4831), (29.0, 47.0345)]),
    (10000, [(100.0, 2.39), (91.0, 13.5604), (21.0, 48.4286)]),
];
const PAPER_GMRES: [Row; 3] = [
    (10, [(100.0, 2.0), (100.0, 4.24), (100.0, 6.59)]),
    (50, [(100.0, 2.0), (100.0, 5.0), (100.0, 7.0)]),
    (100, [(100.0, 2.0), (100.0, 5.0), (100.0, 7.0)]),
];

pub fn refinement(lab: &Lab) -> Result<Section> {
    let tables =
        Tables::measure(lab, Method::Refinement, &PAPER_REFINEMENT, |condition, random| {
            Ok((random.conditioned(REFINEMENT_ORDER, condition as f64)?, condition as f64))
        })?;
    let rates = |precision| tables.list(precision, |cell| format!("{:.0}%", cell.0));
    let (fp32, fp16, bf16) = (rates(0), rates(1), rates(2));
    let bf16_rates: Vec<f64> = tables.ours.iter().map(|row| row[2].0).collect();
    let claims = vec![
        Claim::paper(
            "Refinement from FP32 factors always converges",
            format!("By rising condition number: {fp32}."),
            Verdict::of_each(tables.ours.iter().map(|row| row[0].0 == 100.0)),
        ),
        Claim::paper(
            "FP32 converges at least as often as FP16, and FP16 as BF16",
            format!("FP16: {fp16}. BF16: {bf16}."),
            Verdict::of_each(tables.ours.iter().map(|row| row.is_sorted_by(|a, b| a.0 >= b.0))),
        ),
        Claim::paper(
            "BF16 converges less often as the condition number grows",
            format!("{bf16}, where the paper has 45%, 32%, 29%, 21%."),
            Verdict::of(
                bf16_rates.is_sorted_by(|a, b| a >= b) && bf16_rates.first() > bf16_rates.last(),
            ),
        ),
        tables.agreement(),
    ];
    let matrices = format!(
        "The order is {REFINEMENT_ORDER}. The paper gives no generator. Ours is U·Σ·Vᵀ with random \
         orthogonal U and V and log-spaced singular values, which sets cond(A) in the 2-norm."
    );
    tables.section("Iterative refinement", ("condition", "condition number"), matrices, claims)
}

pub fn gmres(lab: &Lab) -> Result<Section> {
    let tables = Tables::measure(lab, Method::Gmres, &PAPER_GMRES, |n, random| {
        let a = random.dominant(n)?;
        let options = lab.guarded(Mode::Fp32);
        let mut inverse = Matrix::from_fn(n, n, |i, j| f64::from(i == j))?;
        Lu::new(a.view(), &options)?.solve(inverse.view_mut(), &options)?;
        let condition = infinity_norm(a.view()) * infinity_norm(inverse.view());
        Ok((a, condition))
    })?;
    let cells = || tables.ours.iter().flatten();
    let iterations = |precision| tables.list(precision, |cell| format!("{:.2}", cell.1));
    let faster = |fine: usize, coarse: usize| {
        let names = [fine, coarse].map(|index| PRECISIONS[index].to_string().to_uppercase());
        Claim::paper(
            format!("{} needs fewer iterations than {}", names[0], names[1]),
            format!("By rising size: {} against {}.", iterations(fine), iterations(coarse)),
            Verdict::of_each(tables.ours.iter().map(|row| row[fine].1 < row[coarse].1)),
        )
    };
    let claims = vec![
        Claim::paper(
            "GMRES always converges on diagonally dominant matrices",
            format!("{:.1}% of all runs converged.", mean(cells().map(|cell| cell.0))),
            Verdict::of_each(cells().map(|cell| cell.0 == 100.0)),
        ),
        faster(0, 1),
        faster(1, 2),
        tables.agreement(),
    ];
    let matrices = "The paper gives no generator. Our entries are uniform in [−1, 1], and each \
        diagonal entry is 1 more than the larger absolute sum of the rest of its row and of its \
        column. cond(A) is computed in the ∞-norm. GMRES is preconditioned from the right.";
    tables.section("Preconditioned GMRES", ("n", "matrix size n"), matrices.to_owned(), claims)
}

fn infinity_norm(a: MatRef<f64>) -> f64 {
    largest((0..a.rows()).map(|i| (0..a.cols()).map(|j| a[(i, j)].abs()).sum()))
}

struct Tables {
    paper: &'static [Row],
    ours: Vec<[Cell; 3]>,
    runs: usize,
}

impl Tables {
    /// `generate` makes a row's matrix, and gives its condition number.
    fn measure(
        lab: &Lab,
        method: Method,
        paper: &'static [Row],
        generate: impl Fn(usize, &mut Random) -> Result<(Matrix<f64>, f64)> + Sync,
    ) -> Result<Self> {
        let strategy = Strategy::default()
            .with_method(Some(method))
            .with_max_iterations(MOST_ITERATIONS)
            .with_scaling(false)
            .with_fallback(false);
        let (runs, options) = (lab.runs(100, 20), lab.guarded(Mode::Fp32));
        let trial = |row: &Row, random: &mut Random| {
            let (a, condition) = generate(row.0, random)?;
            let n = a.shape().rows();
            let b = Matrix::from_fn(n, 1, |_, _| random.signed())?;
            let mut x = Matrix::from_fn(n, 1, |_, _| 0.0)?;
            let strategy = strategy.with_tolerance(Some(condition * f64::EPSILON));
            let iterations = |precision| {
                let strategy = strategy.with_precision(Some(precision));
                match splitblas::solve(a.view(), b.view(), x.view_mut(), &strategy, &options) {
                    Ok(report) => Ok(report.within_tolerance.then_some(report.iterations as f64)),
                    // Rounding to 8 bits can leave a pivot of exactly zero.
                    Err(Error::Singular { .. }) => Ok(None),
                    Err(error) => Err(error.into()),
                }
            };
            PRECISIONS.into_iter().map(iterations).collect::<Result<Vec<_>>>()
        };
        let samples = lab.sweep(&method.to_string(), paper, |_| runs, trial)?;
        let row = |runs: &Vec<Vec<Option<f64>>>| {
            std::array::from_fn(|precision| {
                let converged = || runs.iter().filter_map(|run| run[precision]);
                (100.0 * converged().count() as f64 / runs.len() as f64, mean(converged()))
            })
        };
        Ok(Self { paper, ours: samples.iter().map(row).collect(), runs })
    }

    fn list(&self, precision: usize, show: impl Fn(Cell) -> String) -> String {
        self.ours.iter().map(|row| show(row[precision])).collect::<Vec<_>>().join(", ")
    }

    /// Each row's parameter and precision, with our cell and the paper's.
    fn cells(&self) -> impl Iterator<Item = (usize, Precision, Cell, Cell)> {
        self.ours.iter().zip(self.paper).flat_map(|(ours, (parameter, paper))| {
            (0..PRECISIONS.len()).map(|p| (*parameter, PRECISIONS[p], ours[p], paper[p]))
        })
    }

    fn agreement(&self) -> Claim {
        let close: Vec<bool> = (self.cells())
            .map(|(.., ours, paper)| {
                (ours.0 - paper.0).abs() <= 10.0 && (ours.1 / paper.1 - 1.0).abs() <= 0.25
            })
            .collect();
        let ours = format!(
            "{} of {} rows are within 10 points of its rate and a quarter of its iterations.",
            close.iter().filter(|&&close| close).count(),
            close.len()
        );
        Claim::paper("The figures in the paper's table", ours, Verdict::of_each(close))
    }

    fn section(
        &self,
        title: &'static str,
        (column, axis): (&'static str, &'static str),
        matrices: String,
        claims: Vec<Claim>,
    ) -> Result<Section> {
        let mut data = Table::new([
            column,
            "precision",
            "runs",
            "converged_percent",
            "paper_converged_percent",
            "mean_iterations",
            "paper_mean_iterations",
        ]);
        let mut summary = Table::new([
            column,
            "Factors",
            "Runs",
            "% converged",
            "Paper",
            "Mean iterations",
            "Paper",
        ]);
        for (parameter, precision, ours, paper) in self.cells() {
            let row = [
                parameter.to_string(),
                precision.to_string(),
                self.runs.to_string(),
                format!("{:.0}", ours.0),
                format!("{:.0}", paper.0),
                if ours.1.is_nan() { String::new() } else { format!("{:.2}", ours.1) },
                format!("{:.2}", paper.1),
            ];
            data.push(row.clone());
            summary.push(row);
        }
        let method = format!(
            "The right-hand side is uniform in [−1, 1]. For FP16 and BF16, every value that the \
             factorisation stores is rounded to that format. Substitution is in FP32, where the \
             paper suggests FP64, and residuals are in FP64. There is no scaling and no fallback. \
             We read the paper's tolerance as ‖b − A·x‖ ≤ cond(A) · 2⁻⁵² · ‖A‖ ‖x‖ in the ∞-norm. \
             It states no cap; ours is {MOST_ITERATIONS} iterations. The first solve is not \
             counted, and means are over the runs that converged."
        );
        let panels = [
            self.panel("Convergence", [axis, "% of runs"], |cell| cell.0),
            self.panel("Iterations", [axis, "mean of converged runs"], |cell| cell.1),
        ];
        let figure = chart::draw(&panels)?;
        Ok(Section { title, method: vec![matrices, method], claims, figure, summary, data })
    }

    fn panel(&self, title: &str, [x, y]: [&'static str; 2], pick: fn(Cell) -> f64) -> Panel {
        let xs = || self.paper.iter().map(|row| row.0 as f64);
        let (mut lines, mut papers) = (Vec::new(), Vec::new());
        for (index, (precision, colour)) in PRECISIONS.iter().zip([0, 3, 4]).enumerate() {
            let ours = xs().zip(self.ours.iter().map(|row| pick(row[index])));
            lines.push(Line::new(format!("{precision}, here"), colour, Stroke::Solid, ours));
            let paper = xs().zip(self.paper.iter().map(|row| pick(row.1[index])));
            let rings = Stroke::Dashed(5 + 2 * index as u32);
            papers.push(Line::new(format!("{precision}, paper"), colour, rings, paper));
        }
        lines.append(&mut papers);
        Panel::linear(title, Axis::logarithmic(x, xs()), y, lines)
    }
}
