//! One call of any routine, on integers small enough for the answer to be exact.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use splitblas::Complex32;

use super::call::*;
use super::library;
use super::stored::{Element, Layout, Stored, UNREAD};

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

/// The values of a batch in the order of [`Layout::positions`].
struct Dense {
    layout: Layout,
    values: Vec<Complex32>,
}

impl Dense {
    fn new(layout: Layout, value: impl Fn(usize, usize, usize) -> Complex32) -> Self {
        Self { layout, values: layout.positions().map(|(t, i, j)| value(t, i, j)).collect() }
    }

    fn at(&self, matrix: usize, row: usize, col: usize) -> Complex32 {
        self.values[(matrix * self.layout.rows + row) * self.layout.cols + col]
    }

    fn times(&self, other: &Self) -> Self {
        let (m, n, k) = (self.layout.rows, other.layout.cols, self.layout.cols);
        let layout = Layout { cols: n, ..self.layout };
        let mut values = vec![ZERO; layout.count * m * n];
        for (t, i, l) in self.layout.positions() {
            let (x, row) = (self.at(t, i, l), &other.values[(t * k + l) * n..][..n]);
            for (sum, y) in values[(t * m + i) * n..].iter_mut().zip(row) {
                *sum += x * y;
            }
        }
        Self { layout, values }
    }

    /// Stores the matrices so that `operation` gives them back, leaving NaN where not `read`.
    fn store(&self, operation: Flag, read: impl Fn(usize, usize) -> bool) -> Stored {
        let by_rows = self.layout.by_rows != transposes(operation);
        let conjugated = operation == CONJ_TRANS || operation == CONJ_NO_TRANS;
        Stored::new(Layout { by_rows, ..self.layout }, |t, i, j| match self.at(t, i, j) {
            _ if !read(i, j) => UNREAD,
            value if conjugated => value.conj(),
            value => value,
        })
    }
}

pub struct Problem {
    pub spec: Spec,
    address: usize,
    a: Stored,
    b: Stored,
    c: Stored,
    before: Vec<Complex32>,
    after: Vec<Complex32>,
}

impl Problem {
    pub fn new(spec: Spec) -> Self {
        let Spec { routine, transa, transb, uplo, diag, .. } = spec;
        let (m, n, k) = spec.product_shape();
        let (alpha, beta) = (spec.scalar(spec.alpha), spec.scalar(spec.beta));
        let (input, output) = match routine {
            "cgemm" => (Element::Complex, Element::Complex),
            "sbgemm" => (Element::Bf16, Element::Real),
            _ => (Element::Real, Element::Real),
        };
        let count = if routine == "sgemm_batch_strided" { 3 } else { 1 };
        let (by_rows, gap) = (spec.order == ROW_MAJOR, spec.gap);
        let layout = |element, rows, cols| Layout { element, count, rows, cols, by_rows, gap };
        let general = |salt, layout| {
            Dense::new(layout, |t, i, j| {
                let im = if routine == "cgemm" { entry(salt + 3, t, i, j) } else { 0.0 };
                Complex32::new(entry(salt, t, i, j), im)
            })
        };
        let everywhere = |_, _| true;

        let (a, b, product);
        let c_layout = layout(output, m, n);
        if spec.has_side() {
            let transa = if spec.is_triangular() { transa } else { NO_TRANS };
            let held = |i, j| {
                if transposes(transa) { in_triangle(uplo, j, i) } else { in_triangle(uplo, i, j) }
            };
            let implied = |i, j| spec.is_triangular() && diag == UNIT && i == j;
            let square = Dense::new(layout(input, k, k), |t, i, j| match () {
                _ if routine == "ssymm" => entry(0, t, i.min(j), i.max(j)).into(),
                _ if implied(i, j) => 1.0.into(),
                _ if i == j => [2.0, -1.0, 4.0][i % 3].into(),
                // With only these, the inverse is small and exact too.
                _ if held(i, j) && i % 2 == 1 && j % 2 == 0 => entry(0, t, i, j).into(),
                _ => ZERO,
            });
            let other = general(1, c_layout);
            let (x, y) = if spec.side == LEFT { (&square, &other) } else { (&other, &square) };
            product = x.times(y);
            a = square.store(transa, |i, j| held(i, j) && !implied(i, j));
            b = other.store(NO_TRANS, everywhere);
        } else if matches!(routine, "ssyrk" | "ssyr2k") {
            let (x, y) = (general(0, layout(input, n, k)), general(1, layout(input, n, k)));
            let other = if routine == "ssyrk" { &x } else { &y };
            let half = x.times(&Dense::new(layout(input, k, n), |t, i, j| other.at(t, j, i)));
            product = Dense::new(c_layout, |t, i, j| match routine {
                "ssyrk" => half.at(t, i, j),
                _ => half.at(t, i, j) + half.at(t, j, i),
            });
            (a, b) = (x.store(transa, everywhere), y.store(transa, everywhere));
        } else {
            let (x, y) = (general(0, layout(input, m, k)), general(1, layout(input, k, n)));
            product = x.times(&y);
            (a, b) = (x.store(transa, everywhere), y.store(transb, everywhere));
        }

        let scaled = |x: &Dense| Dense::new(c_layout, |t, i, j| alpha * x.at(t, i, j));
        let (before, after) = match routine {
            "strmm" => (general(1, c_layout), scaled(&product)),
            "strsm" => (Dense { layout: c_layout, ..product }, scaled(&general(1, c_layout))),
            _ => {
                let old = general(2, c_layout);
                let before =
                    Dense::new(
                        c_layout,
                        |t, i, j| if beta == ZERO { UNREAD } else { old.at(t, i, j) },
                    );
                let after = Dense::new(c_layout, |t, i, j| {
                    if spec.updates_a_triangle() && !in_triangle(uplo, i, j) {
                        return before.at(t, i, j);
                    }
                    alpha * product.at(t, i, j) + beta * old.at(t, i, j)
                });
                (before, after)
            }
        };
        // SAFETY: an address is all that is taken here.
        let address = unsafe { library::symbol(&spec.form.symbol(routine)) };
        let c = before.store(NO_TRANS, everywhere);
        Self { spec, address, a, b, c, before: before.values, after: after.values }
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
        let [(a, lda, sa), (b, ldb, sb), (c, ldc, sc)] =
            [&self.a, &self.b, &self.c].map(|x| (x.pointer(), x.lead(), x.stride()));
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
