//! An SGEMM on random fractions, whose bits show any change in how it is computed.

use std::ffi::c_int;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::call::{COL_MAJOR, NO_TRANS};
use super::library;

#[rustfmt::skip]
pub type Sgemm = unsafe extern "C" fn(
    c_int, c_int, c_int, c_int, c_int, c_int,
    f32, *const f32, c_int, *const f32, c_int, f32, *mut f32, c_int,
);

pub struct Product {
    pub sgemm: Sgemm,
    shape: (usize, usize, usize),
    pub a: Vec<f32>,
    pub b: Vec<f32>,
}

impl Product {
    pub fn new(shape: (usize, usize, usize)) -> Self {
        // SAFETY: this is its type.
        Self::through(unsafe { library::symbol("cblas_sgemm") }, shape)
    }

    pub fn through(sgemm: Sgemm, shape @ (m, n, k): (usize, usize, usize)) -> Self {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut random = |len| (0..len).map(|_| rng.random_range(-1.0..1.0)).collect();
        Self { sgemm, shape, a: random(m * k), b: random(k * n) }
    }

    /// Writes A·B to `c`, all three column-major without gaps.
    pub fn multiply(&self, a: &[f32], b: &[f32], c: &mut [f32]) {
        let (m, n, k) = self.shape;
        assert_eq!([a.len(), b.len(), c.len()], [m * k, k * n, m * n]);
        let [m, n, k] = [m, n, k].map(|size| size as c_int);
        let (a, b, c, plain) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr(), NO_TRANS.1);
        // SAFETY: the lengths were just checked.
        unsafe { (self.sgemm)(COL_MAJOR.1, plain, plain, m, n, k, 1.0, a, m, b, k, 0.0, c, m) }
    }

    pub fn bits(&self) -> Vec<u32> {
        let mut c = vec![f32::NAN; self.shape.0 * self.shape.1];
        self.multiply(&self.a, &self.b, &mut c);
        assert!(c.iter().all(|value| value.is_finite()));
        c.into_iter().map(f32::to_bits).collect()
    }
}
