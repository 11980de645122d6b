//! One call of any routine, on integers small enough for the answer to be exact.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use splitblas::Complex32;

use super::call::*;
use super::common::matrix::Matrix;
use super::library;
use super::stored::{Element, Stored};

pub const ROUTINES: [&str; 11] = [
    "sgemm",
    "sbgemm",
    "cgemm",
    "sgemm_batch_strided",
    "sgemmt",
    "sgemmtr",
    "ssymm",
    "ssyrk",
    "ssyr2k",
    "strmm",
    "strsm",
];

const ZERO: Complex32 = Complex32::new(0.0, 0.0);
const UNREAD: Complex32 = Complex32::new(f32::from_bits(!0), f32::from_bits(!0));

#[derive(Clone, Copy, Debug)]
pub struct Spec {
    pub routine: &'static str,
    pub form: Form,
    pub order: Flag,
    pub side: Flag,
    pub uplo: Flag,
    pub diag: Flag,
    pub transa: Flag,
    pub transb: Flag,
    pub shape: (usize, usize, usize),
    pub gap: usize,
    pub alpha: f32,
    pub beta: f32,
}

impl Spec {
    /// Draws the options from `seed`.
    pub fn new(routine: &'static str, form: Form, shape: (usize, usize, usize), seed: u64) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut pick = |flags: &[Flag]| *flags.choose(&mut rng).unwrap();
        let operations = [NO_TRANS, TRANS, CONJ_TRANS, CONJ_NO_TRANS];
        Self {
            routine,
            form,
            order: if form.is_cblas() { pick(&[ROW_MAJOR, COL_MAJOR]) } else { COL_MAJOR },
            side: pick(&[LEFT, RIGHT]),
            uplo: pick(&[UPPER, LOWER]),
            diag: pick(&[UNIT, NON_UNIT]),
            transa: pick(&operations),
            transb: pick(&operations),
            shape,
            gap: rng.random_range(0..4),
            alpha: 2.0,
            beta: *[0.0, 1.0, -3.0].choose(&mut rng).unwrap(),
        }
    }

    fn is_triangular(&self) -> bool {
        matches!(self.routine, "strmm" | "strsm")
    }

    fn has_side(&self) -> bool {
        self.is_triangular() || self.routine == "ssymm"
    }

    fn updates_a_triangle(&self) -> bool {
        matches!(self.routine, "sgemmt" | "sgemmtr" | "ssyrk" | "ssyr2k")
    }

    /// The m, n and k of the product that the routine amounts to.
    fn product_shape(&self) -> (usize, usize, usize) {
        match self.shape {
            (_, n, k) if self.updates_a_triangle() => (n, n, k),
            (m, n, _) if self.has_side() => (m, n, if self.side == LEFT { m } else { n }),
            shape => shape,
        }
    }

    fn scalar(&self, real: f32) -> Complex32 {
        Complex32::new(real, if self.routine == "cgemm" { real / 2.0 } else { 0.0 })
    }
}

fn transposes(operation: Flag) -> bool {
    operation == TRANS || operation == CONJ_TRANS
}

fn in_triangle(uplo: Flag, row: usize, col: usize) -> bool {
    if uplo == UPPER { row <= col } else { row >= col }
}

/// An integer from -2 to 2 that depends on every coordinate.
fn entry(salt: usize, matrix: usize, row: usize, col: usize) -> f32 {
    let key = ((salt * 7 + matrix) << 44 | row << 22 | col) as u64;
    SmallRng::seed_from_u64(key).random_range(-2..=2) as f32
}

fn times(x: &Matrix<Complex32>, y: &Matrix<Complex32>) -> Matrix<Complex32> {
    let (rows, k) = (x.transposed(), x.cols());
    let terms = |i, j| rows.values()[i * k..][..k].iter().zip(&y.values()[j * k..]);
    Matrix::from_fn(x.rows(), y.cols(), |i, j| terms(i, j).map(|(x, y)| x * y).sum())
}

/// The matrix that `operation` turns into `x`.
fn undo(operation: Flag, x: &Matrix<Complex32>) -> Matrix<Complex32> {
    let conjugates = operation == CONJ_TRANS || operation == CONJ_NO_TRANS;
    let x = x.map(|_, _, value| if conjugates { value.conj() } else { value });
    if transposes(operation) { x.transposed() } else { x }
}

/// A and B as they are passed, and C before and after, for member `t` of a batch.
fn operands(spec: Spec, t: usize) -> [Matrix<Complex32>; 4] {
    let Spec { routine, transa, transb, uplo, diag, .. } = spec;
    let (m, n, k) = spec.product_shape();
    let (alpha, beta) = (spec.scalar(spec.alpha), spec.scalar(spec.beta));
    let general = |salt, rows, cols| {
        Matrix::from_fn(rows, cols, |i, j| {
            let im = if routine == "cgemm" { entry(salt + 3, t, i, j) } else { 0.0 };
            Complex32::new(entry(salt, t, i, j), im)
        })
    };

    let (a, b, product);
    if spec.has_side() {
        let transa = if spec.is_triangular() { transa } else { NO_TRANS };
        let held = |i, j| {
            if transposes(transa) { in_triangle(uplo, j, i) } else { in_triangle(uplo, i, j) }
        };
        let implied = |i, j| spec.is_triangular() && diag == UNIT && i == j;
        let square = Matrix::from_fn(k, k, |i, j| match () {
            _ if routine == "ssymm" => entry(0, t, i.min(j), i.max(j)).into(),
            _ if implied(i, j) => 1.0.into(),
            _ if i == j => [2.0, -1.0, 4.0][i % 3].into(),
            // With only these, the inverse is small and exact too.
            _ if held(i, j) && i % 2 == 1 && j % 2 == 0 => entry(0, t, i, j).into(),
            _ => ZERO,
        });
        a = undo(
            transa,
            &square.map(|i, j, x| if held(i, j) && !implied(i, j) { x } else { UNREAD }),
        );
        b = general(1, m, n);
        product = if spec.side == LEFT { times(&square, &b) } else { times(&b, &square) };
    } else if matches!(routine, "ssyrk" | "ssyr2k") {
        let (x, y) = (general(0, n, k), general(1, n, k));
        let half = times(&x, &if routine == "ssyrk" { &x } else { &y }.transposed());
        product = half.map(|i, j, sum| if routine == "ssyrk" { sum } else { sum + half[(j, i)] });
        (a, b) = (undo(transa, &x), undo(transa, &y));
    } else {
        let (x, y) = (general(0, m, k), general(1, k, n));
        (a, b, product) = (undo(transa, &x), undo(transb, &y), times(&x, &y));
    }

    let (before, after) = match routine {
        "strmm" => (b.clone(), product.scaled(alpha)),
        "strsm" => (product, b.scaled(alpha)),
        _ => {
            let old = general(2, m, n);
            let before = old.map(|_, _, x| if beta == ZERO { UNREAD } else { x });
            let is_kept = |i, j| spec.updates_a_triangle() && !in_triangle(uplo, i, j);
            let new = |at| alpha * product[at] + beta * old[at];
            (before.clone(), before.map(|i, j, x| if is_kept(i, j) { x } else { new((i, j)) }))
        }
    };
    // A row-major matrix lies in memory as its transpose does.
    [a, b, before, after].map(|x| if spec.order == ROW_MAJOR { x.transposed() } else { x })
}

pub struct Problem {
    pub spec: Spec,
    address: usize,
    a: Stored,
    b: Stored,
    c: Stored,
    before: Vec<Matrix<Complex32>>,
    after: Vec<Matrix<Complex32>>,
}

impl Problem {
    pub fn new(spec: Spec) -> Self {
        let (input, output) = match spec.routine {
            "cgemm" => (Element::Complex, Element::Complex),
            "sbgemm" => (Element::Bf16, Element::Real),
            _ => (Element::Real, Element::Real),
        };
        let count = if spec.routine == "sgemm_batch_strided" { 3 } else { 1 };
        let (a, b, before, after): (Vec<_>, Vec<_>, Vec<_>, Vec<_>) =
            (0..count).map(|t| <(_, _, _, _)>::from(operands(spec, t))).collect();
        let [a, b] = [a, b].map(|batch| Stored::new(input, spec.gap, &batch));
        // SAFETY: an address is all that is taken here.
        let address = unsafe { library::symbol(&spec.form.symbol(spec.routine)) };
        Self { spec, address, a, b, c: Stored::new(output, spec.gap, &before), before, after }
    }

    /// Every routine once, in assorted forms.
    pub fn of_each_routine(shape: (usize, usize, usize)) -> Vec<Self> {
        let forms = Form::ALL.into_iter().cycle();
        let specs = ROUTINES.into_iter().zip(forms).zip(0..);
        specs
            .map(|((routine, form), seed)| Self::new(Spec::new(routine, form, shape, seed)))
            .collect()
    }

    /// Allocates nothing.
    pub fn call(&mut self) {
        self.call_spoiling(0);
    }

    /// Passes an illegal value at `position`, counted from 1. Says whether there is such a value.
    #[rustfmt::skip]
    pub fn call_spoiling(&mut self, position: usize) -> bool {
        let Spec { form, order, side, uplo, diag, transa, transb, alpha, beta, .. } = self.spec;
        let (m, n, k) = self.spec.product_shape();
        let [m, n, k, count] = [m, n, k, 3].map(Int::from);
        let [(a, lda, sa), (b, ldb, sb), (c, ldc, sc)] = [&self.a, &self.b, &self.c].map(Stored::arguments);
        let mut scalars = [alpha, beta].map(|real| self.spec.scalar(real));
        let [calpha, cbeta] = scalars.each_mut().map(|x| std::ptr::from_mut(x).cast::<u8>());
        let (f, mut s) = (self.address, Spoiler { target: position, ..Spoiler::default() });
        // SAFETY: these are the routines' signatures, and the matrices have the shapes passed.
        unsafe {
            match self.spec.routine {
                "sgemm" | "sbgemm" =>
                    call!(f, form, s, order, transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc),
                "cgemm" =>
                    call!(f, form, s, order, transa, transb, m, n, k, calpha, a, lda, b, ldb, cbeta, c, ldc),
                "sgemm_batch_strided" =>
                    call!(f, form, s, order, transa, transb, m, n, k, alpha, a, lda, sa, b, ldb, sb, beta, c, ldc, sc, count),
                "sgemmt" | "sgemmtr" =>
                    call!(f, form, s, order, uplo, transa, transb, n, k, alpha, a, lda, b, ldb, beta, c, ldc),
                "ssymm" => call!(f, form, s, order, side, uplo, m, n, alpha, a, lda, b, ldb, beta, c, ldc),
                "ssyrk" => call!(f, form, s, order, uplo, transa, n, k, alpha, a, lda, beta, c, ldc),
                "ssyr2k" => call!(f, form, s, order, uplo, transa, n, k, alpha, a, lda, b, ldb, beta, c, ldc),
                _ => call!(f, form, s, order, side, uplo, transa, diag, m, n, alpha, a, lda, c, ldc),
            }
        }
        s.has_spoiled
    }

    pub fn assert_solved(&self) {
        assert_eq!(self.c.difference(&self.after), None, "{:?}", self.spec);
    }

    pub fn assert_untouched(&self) {
        assert_eq!(self.c.difference(&self.before), None, "{:?}", self.spec);
    }

    pub fn solve(mut self) {
        self.call();
        self.assert_solved();
    }
}

/// Large enough for threads and for more than one block of k, and a multiple of no tile.
pub const LARGE: (usize, usize, usize) = (139, 131, 531);
/// Large enough to get threads even if they have to be woken.
pub const WAKING: (usize, usize, usize) = (500, 500, 500);
pub const SMALL: (usize, usize, usize) = (7, 5, 3);

/// Solves a small and a large problem of every routine inside `circumstances`, which is handed a
/// function that makes the calls and allocates nothing.
pub fn solve_all_under(circumstances: impl FnOnce(&mut (dyn FnMut() + Send))) {
    let mut problems = Problem::of_each_routine(LARGE);
    problems.extend(Problem::of_each_routine(SMALL));
    circumstances(&mut || problems.iter_mut().for_each(Problem::call));
    problems.iter().for_each(Problem::assert_solved);
}
