//! The engine behind every routine: C = alpha·A·B + beta·C, by the route that the plan names.

mod direct;
pub(crate) mod guard;
mod memory;
mod operand;
mod output;
mod pack;
mod packed;
mod partitions;
mod passes;
mod prepacked;
mod product;

#[cfg(test)]
pub(crate) use memory::workspace_words;
pub(crate) use operand::Operand;
pub(crate) use prepacked::Prepacked;
pub(crate) use product::Product;

use crate::call::Call;
use crate::kernels::{DirectArgs, Routines};
use crate::plan::{Cores, Plan, Request, Route, Shape, Storage, small};
use crate::{MatMut, MatRef, Side, Uplo};
use memory::Memory;
use output::Output;
use packed::PackedGemm;

/// Unlike other requests, this one may be empty.
#[inline(always)]
fn dense_request(DirectArgs { a, b, c, .. }: &DirectArgs<'_>) -> Request {
    Request {
        shape: Shape { m: a.rows(), n: b.rows(), k: a.cols() },
        a: Storage::of(*a),
        b: Storage::of(*b),
        has_contiguous_c: c.as_ref().has_contiguous_cols(),
        ..Request::dense(1, 1, 1)
    }
}

impl Call<'_> {
    /// C = alpha·A·B + beta·C. Panics if the shapes disagree.
    ///
    /// This is [`multiply`](Self::multiply), with the planner's tests for small products made inline.
    #[inline(always)]
    pub fn gemm(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        assert!(c.shape() == (a.rows(), b.cols()) && b.rows() == a.cols());
        let swapped = c.as_ref().is_row_major();
        let (a, b, c) =
            if swapped { (b.transpose(), a, c.transpose()) } else { (a, b.transpose(), c) };
        let mut args = DirectArgs { alpha, a, b, beta, c };
        let routines = self.cpu.fp32_kernel(self.options.kernel).1;
        if alpha != 0.0 && small::is_one_row(&routines.direct, self.options, &dense_request(&args))
        {
            // SAFETY: the planner has found that the kernel can read these views in place.
            return unsafe { routines.direct.outer_row(&mut args) };
        }
        // Built anew, so that the arguments above can stay in registers.
        let DirectArgs { a, b, c, .. } = args;
        self.multiply_dense(routines, DirectArgs { alpha, a, b, beta, c }, swapped);
    }

    /// Out of line, so that the smallest products do not pay for it.
    #[inline(never)]
    fn multiply_dense(self, routines: &Routines, mut args: DirectArgs<'_>, swapped: bool) {
        let route = small::route(&routines.direct, self.options, &dense_request(&args));
        if let Some(route) = route.filter(|_| args.alpha != 0.0) {
            // SAFETY: the route was chosen for these views.
            return unsafe { direct::multiply_small(routines, &route, &mut args) };
        }
        let DirectArgs { alpha, a, b, beta, c } = args;
        let product = Product::new(alpha, Operand::Dense(a), Operand::Dense(b), beta, c);
        self.multiply_oriented(product, swapped);
    }

    /// Computes any product. Panics if the shapes disagree.
    pub fn multiply(&self, product: Product<'_>) {
        // Kernels store vectors down the columns of C.
        let swapped = product.c.as_ref().is_row_major();
        self.multiply_oriented(if swapped { product.transpose() } else { product }, swapped);
    }

    /// If `swapped`, the product is the transpose of the caller's.
    fn multiply_oriented(&self, product: Product<'_>, swapped: bool) {
        let (Product { a, b, .. }, (m, n)) = (&product, product.c.shape());
        assert!(a.rows() == m && b.rows() == n && a.depth() == b.depth());
        if m == 0 || n == 0 || a.depth() == 0 || product.alpha == 0.0 {
            return self.scale(product.beta, product.c, product.triangle);
        }
        let request = Request { swapped, ..product.request() };
        let choice = self.acquire_kernel(&request, || self.are_exact_in_bf16(a, b));
        let cores = |useful_threads| Cores::allowed(self.reserve_threads(useful_threads));
        let plan = Plan::choose(self.cpu, self.options, &request, choice, cores);
        // SAFETY: the plan was made for this product.
        unsafe { self.follow(plan, product) };
    }

    /// # Safety
    /// The plan was chosen for this product's request.
    pub unsafe fn follow(&self, mut plan: Plan, mut product: Product<'_>) {
        let routines = plan.choice.routines;
        // SAFETY: each route gets the product that it was planned for, and memory laid out for it.
        unsafe {
            match plan.route {
                Route::OneRow => routines.direct.outer_row(&mut product.into_direct()),
                Route::Small(route) => {
                    direct::multiply_small(routines, &route, &mut product.into_direct())
                }
                Route::Direct(route) => {
                    if route.variant.is_transposed {
                        product = product.transpose();
                    }
                    let memory = Memory::reserve(&mut plan);
                    direct::multiply(self, &plan, &route, &memory, product.into_direct());
                    self.note_product(&plan.choice, plan.shape, 0);
                }
                Route::Packed(route) => {
                    let Product { alpha, a, b, beta, mut c, triangle, prepacked: [left, right] } =
                        product;
                    let triangle = if route.halves_gram { Some(Uplo::Lower) } else { triangle };
                    let prepacked = [(left, Side::Left), (right, Side::Right)]
                        .map(|(panels, side)| panels.filter(|panels| panels.suits(&plan, side)));
                    let memory = Memory::reserve(&mut plan);
                    let guarded_tiles = PackedGemm::new(&plan, &route, &memory, [a, b], prepacked)
                        .run(self, Output::new(alpha, beta, c.reborrow(), triangle));
                    drop(memory);
                    self.note_product(&plan.choice, plan.shape, guarded_tiles);
                    if route.halves_gram {
                        self.symmetrise(c);
                    }
                }
            }
        }
    }
}
