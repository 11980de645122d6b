//! Many products of one layout, which share the planning of a small one.

use super::memory::Memory;
use super::{dense_request, direct, multiply_in_place, multiply_small, orient};
use crate::call::Call;
use crate::kernels::{DirectArgs, DirectOptions};
use crate::plan::small::{self, InPlace};
use crate::plan::{BatchPlan, Cores, Plan, Request, Route};
use crate::{MatMut, MatRef};

impl Call<'_> {
    /// [`gemm`](Self::gemm) for `count` products, whose A, B and C each lie `strides` after the last.
    /// They are the first of those that are `left` in the batch.
    ///
    /// # Safety
    /// Those are valid views, and nothing else uses their C.
    #[inline(always)]
    pub unsafe fn gemm_each(
        &self,
        [alpha, beta]: [f32; 2],
        (a, b, c): (MatRef<'_>, MatRef<'_>, MatMut<'_>),
        mut strides: [usize; 3],
        [count, left]: [usize; 2],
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
            let next = |index: usize| {
                let next = (index + 1 < left).then(|| product(index + 1));
                next.map_or([None; 2], |next| [Some(next.a), Some(next.b)])
            };
            // A loop for each route lets the compiler keep all but the three addresses out of it.
            match small::in_place(kernels, self.options, &request).filter(|_| alpha != 0.0) {
                Some(InPlace::Outer) if plan.prefetch => (0..count).for_each(|index| {
                    let (next, streams) = (next(index), kernels.has_small_tiles());
                    let options =
                        DirectOptions { next, cold_c: true, streams, ..Default::default() };
                    kernels.outer(&mut product(index), &options);
                }),
                Some(InPlace::Outer) => {
                    (0..count).for_each(|index| kernels.outer_in_place(&mut product(index)))
                }
                Some(kernel) => (0..count)
                    .for_each(|index| multiply_in_place(routines, kernel, &mut product(index))),
                None => {
                    let route = small::route(kernels, self.options, &request);
                    let products = (0..count).map(|index| (product(index), next(index)));
                    if plan.is_cold && alpha != 0.0 && self.stream_products(&request, products) {
                        return;
                    }
                    for mut args in (0..count).map(product) {
                        match route.filter(|_| alpha != 0.0) {
                            Some(route) => multiply_small(routines, route, &mut args, None),
                            None => self.multiply_dense(routines, &mut args, None, swapped),
                        }
                    }
                }
            }
        }
    }

    /// Computes each product while it prefetches the operands that come with it. Returns false, having done
    /// nothing, if their route cannot do that.
    ///
    /// # Safety
    /// The request is that of each product.
    #[inline(never)]
    unsafe fn stream_products<'a>(
        &self,
        request: &Request,
        products: impl Iterator<Item = (DirectArgs<'a>, [Option<MatRef<'a>>; 2])>,
    ) -> bool {
        if !self.routines().direct.has_small_tiles() {
            return false;
        }
        // If the operands might be exact in BF16 and gain from it, each product finds out.
        let choice = self.acquire_kernel(request, || true);
        let plan = Plan::choose(self.cpu, self.options, request, choice, |_| Cores::allowed(1));
        let Some(mut plan @ Plan { route: Route::Direct(route), .. }) = plan.in_cold_batch() else {
            return false;
        };
        let memory = Memory::reserve(&mut plan);
        for (mut args, mut following) in products {
            if route.variant.is_transposed {
                args = args.transpose();
                following.reverse();
            }
            let extras = direct::Extras { following, adds_swapped: false };
            // SAFETY: the plan was made for such views, and the memory for the plan.
            unsafe { direct::multiply(self, &plan, &route, &memory, &mut args, None, extras) };
        }
        self.note_product(&choice, plan.shape, 0);
        true
    }
}
