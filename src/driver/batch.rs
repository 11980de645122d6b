//! Many products of one layout, which share the planning of a small one.

use super::{dense_request, multiply_in_place, multiply_small, orient};
use crate::call::Call;
use crate::kernels::{DirectArgs, DirectOptions};
use crate::plan::Route;
use crate::plan::small::{self, InPlace};
use crate::{MatMut, MatRef};
use std::ops::Range;

impl Call<'_> {
    /// [`gemm`](Self::gemm) for the A, B and C of each index. If `prefetch`, each product prefetches
    /// the operands of the next.
    ///
    /// # Safety
    /// The shapes and strides are the same for every index.
    #[inline(always)]
    pub unsafe fn gemm_each<'m>(
        &self,
        [alpha, beta]: [f32; 2],
        indices: Range<usize>,
        prefetch: bool,
        views: impl Fn(usize) -> (MatRef<'m>, MatRef<'m>, MatMut<'m>),
    ) {
        let product = |index| {
            let (a, b, c) = views(index);
            orient(alpha, a, b, beta, c)
        };
        let (routines, end) = (self.routines(), indices.end);
        let (first, swapped) = product(indices.start);
        let (kernels, request) = (&routines.direct, dense_request(&first, false));
        let route = match small::in_place(kernels, self.options, &request) {
            _ if alpha == 0.0 => None,
            Some(kernel) => Some(Route::InPlace(kernel)),
            None => small::route(kernels, self.options, &request).map(Route::Small),
        };
        for index in indices {
            let next = (prefetch && index + 1 < end).then(|| product(index + 1).0);
            let args = &mut product(index).0;
            // SAFETY: the route was chosen for views like these.
            unsafe {
                match (route, next) {
                    (Some(Route::InPlace(InPlace::Outer)), Some(DirectArgs { a, b, .. })) => {
                        let next = [Some(a), Some(b)];
                        kernels.outer(
                            args,
                            &DirectOptions { next, cold_c: true, ..Default::default() },
                        )
                    }
                    (Some(Route::InPlace(kernel)), _) => multiply_in_place(routines, kernel, args),
                    (Some(Route::Small(route)), _) => multiply_small(routines, route, args, None),
                    _ => self.multiply_dense(routines, args, None, swapped),
                }
            }
        }
    }
}
