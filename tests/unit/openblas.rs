//! Accuracy beside OpenBLAS, which is loaded if the dynamic linker can find it.

use super::support::*;
use crate::{Isa, Plan, Scheme};
use libloading::Library;
use std::ffi::c_int as Int;

/// `cblas_sgemm`.
#[rustfmt::skip]
type Sgemm = unsafe extern "C" fn(
    Int, Int, Int, Int, Int, Int, f32, *const f32, Int, *const f32, Int, f32, *mut f32, Int,
);

/// As a system installs it, and as the `scipy-openblas32` wheel does.
const NAMES: [(&str, &str); 2] =
    [("libopenblas.so.0", "cblas_sgemm"), ("libscipy_openblas.so", "scipy_cblas_sgemm")];

fn load() -> Option<Sgemm> {
    // SAFETY: OpenBLAS is safe to load, and the symbol has this type. The library is leaked.
    NAMES.into_iter().find_map(|(file, symbol)| unsafe {
        let library = Box::leak(Box::new(Library::new(file).ok()?));
        Some(*library.get::<Sgemm>(symbol).ok()?)
    })
}

#[test]
fn six_products_have_under_half_the_error_of_openblas() {
    const COL_MAJOR: Int = 102;
    const AS_STORED: Int = 111;
    let Some(sgemm) = load() else {
        return not_run("neither libopenblas.so.0 nor libscipy_openblas.so can be loaded");
    };
    let mut rng = rng(1);
    for (n, k) in [(192, 1000), (192, 1024)] {
        let problem =
            Problem::product(Matrix::random(&mut rng, n, k), Matrix::random(&mut rng, k, n));
        let [a, b] =
            [&problem.a, &problem.b].map(|x| x.indices().map(|at| x[at]).collect::<Vec<_>>());
        let mut c = vec![0.0; n * n];
        let (size, depth) = (n as Int, k as Int);
        // SAFETY: the three matrices are column-major, and of these sizes.
        unsafe {
            let (a, b, c) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr());
            sgemm(
                COL_MAJOR, AS_STORED, AS_STORED, size, size, depth, 1.0, a, size, b, depth, 0.0, c,
                size,
            );
        }
        let expected = problem.expected();
        let theirs = expected.error_of(&Matrix::from_fn(n, n, |i, j| c[i + j * n]));
        // The kernels below AMX all give the same bits.
        for kernel in [Isa::Avx2, Isa::Amx] {
            let options = options(kernel, Scheme::BF16X3_6);
            let (ours, plan) =
                (expected.error_of(&problem.run(&options)), Plan::new(n, n, k, &options));
            println!("k={k}: {ours:.2e} against {theirs:.2e} for OpenBLAS, {plan}");
            assert!(ours < theirs / 2.0);
        }
    }
}
