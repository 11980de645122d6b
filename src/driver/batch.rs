//! Many products of one layout, which share the planning of a small one.

use super::{dense_request, multiply_in_place, multiply_small, orient};
use crate::call::Call;
use crate::kernels::{DirectArgs, DirectOptions, LINE};
use crate::plan::BatchPlan;
use crate::plan::small::{self, InPlace};
use crate::{MatMut, MatRef};

impl Call<'_> {
    /// [`gemm`](Self::gemm) for `count` products, whose A, B and C each lie `strides` after the last.
    ///
    /// # Safety
    /// Those are valid views, and nothing else uses their C.
    #[inline(always)]
    pub unsafe fn gemm_each(
        &self,
        [alpha, beta]: [f32; 2],
        (a, b, c): (MatRef<'_>, MatRef<'_>, MatMut<'_>),
        mut strides: [usize; 3],
        count: usize,
        plan: &BatchPlan,
    ) {
        let ((first, swapped), routines) = (orient(alpha, a, b, beta, c), self.routines());
        if swapped {
            strides.swap(0, 1);
        }
        let (kernels, request) = (&routines.direct, dense_request(&first, false));
        // SAFETY: the views are the caller's, and each route was chosen for views like them.
        unsafe {
            let product = |index: usize| {
                let [a, b, c] = strides.map(|stride| stride.wrapping_mul(index));
                let (a, b, c) = (first.a.shifted(a), first.b.shifted(b), first.c.shifted(c));
                DirectArgs { alpha, a, b, beta, c }
            };
            // A loop for each route lets the compiler keep all but the three addresses out of it.
            match small::in_place(kernels, self.options, &request).filter(|_| alpha != 0.0) {
                Some(InPlace::Outer) if plan.prefetch => (0..count).for_each(|index| {
                    let next = (index + 1 < count).then(|| product(index + 1));
                    let next = next.map_or([None; 2], |next| [Some(next.a), Some(next.b)]);
                    let options = DirectOptions { next, cold_c: true, ..Default::default() };
                    kernels.outer(&mut product(index), &options);
                }),
                Some(InPlace::Outer) => {
                    (0..count).for_each(|index| kernels.outer_in_place(&mut product(index)))
                }
                Some(kernel) => (0..count)
                    .for_each(|index| multiply_in_place(routines, kernel, &mut product(index))),
                None => {
                    let route = small::route(kernels, self.options, &request);
                    let preloads_a = plan.preloads_a(kernels, &request) && alpha != 0.0;
                    for mut args in (0..count).map(product) {
                        if preloads_a {
                            read_in_order(args.a);
                        }
                        match route.filter(|_| alpha != 0.0) {
                            Some(route) => multiply_small(routines, route, &mut args, None),
                            None => self.multiply_dense(routines, &mut args, None, swapped),
                        }
                    }
                }
            }
        }
    }
}

/// Loads a word from each cache line of a column-major matrix. Prefetches this close together are dropped.
#[inline(never)]
fn read_in_order(matrix: MatRef<'_>) {
    let columns = (0..matrix.cols()).map(|j| matrix.column(j));
    let words = columns.flat_map(|column| column.iter().step_by(LINE));
    std::hint::black_box(words.fold(0, |all, word| all | word.to_bits()));
}
