//! The two products of SYR2K as one job, which pays for threads at half the size.

use super::memory::Memory;
use super::{dense_request, direct, flag_for, orient};
use crate::call::Call;
use crate::plan::triangular::threads_for_both_products;
use crate::plan::{Cores, Plan, Route};
use crate::{MatMut, MatRef, Uplo};
use std::mem::discriminant;

impl Call<'_> {
    /// C = alpha·(A·Bᵀ + B·Aᵀ) + beta·C in one triangle of C, with the bits of two triangular products.
    /// Panics if the shapes disagree.
    #[inline(never)]
    pub fn gemmt_twice(
        &self,
        uplo: Uplo,
        alpha: f32,
        [a, b]: [MatRef<'_>; 2],
        beta: f32,
        mut c: MatMut<'_>,
    ) {
        if !self.share_both(uplo, alpha, [a, b], beta, c.reborrow()) {
            self.gemmt(uplo, alpha, a, b.transpose(), beta, c.reborrow());
            self.gemmt(uplo, alpha, b, a.transpose(), 1.0, c);
        }
    }

    /// Returns false, having done nothing, unless several threads can run both by one direct plan.
    fn share_both(
        &self,
        uplo: Uplo,
        alpha: f32,
        [a, b]: [MatRef<'_>; 2],
        beta: f32,
        c: MatMut<'_>,
    ) -> bool {
        let (mut args, swapped) = orient(alpha, a, b.transpose(), beta, c);
        let (triangle, request) =
            (Some(if swapped { uplo.flip() } else { uplo }), dense_request(&args, true));
        let is_alike = discriminant(&request.a) == discriminant(&request.b);
        let useful_threads = threads_for_both_products(request.shape, self.thread_work());
        let threads =
            if is_alike && alpha != 0.0 { self.reserve_threads(useful_threads) } else { 1 };
        if threads == 1 {
            return false;
        }
        // If the operands might be exact in BF16 and gain from it, two products find out.
        let choice = self.acquire_kernel(&request, || true);
        let mut plan =
            Plan::choose(self.cpu, self.options, &request, choice, |_| Cores::allowed(threads));
        let (Route::Direct(route), [.., 1]) = (plan.route, plan.partitions()) else {
            return false;
        };
        let (memory, _flag) = (Memory::reserve(&mut plan), flag_for(&args, triangle));
        let extras = direct::Extras { adds_swapped: true, ..Default::default() };
        // SAFETY: the plan was made for these views, which are stored alike, and the memory for the plan.
        unsafe { direct::multiply(self, &plan, &route, &memory, &mut args, triangle, extras) };
        self.note_product(&choice, plan.shape, 0);
        true
    }
}
