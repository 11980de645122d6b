//! The engine behind every routine: C = alpha·A·B + beta·C, by whatever route the plan takes.

mod direct;
pub(crate) mod guard;
mod job;
mod memory;
mod operand;
mod output;
mod packed;
mod partitions;
mod passes;
mod product;

#[cfg(test)]
pub(crate) use memory::workspace_words;
pub(crate) use operand::Operand;
pub(crate) use packed::Prepacked;
pub(crate) use product::{Input, Product, is_row_major, request};

use crate::call::Call;
use crate::kernels::{DirectArgs, Routines};
use crate::plan::{self, Cores, Plan, Request, Route, Shape, Storage};
use crate::{MatMut, MatRef, Side, Uplo};
use job::PlannedProduct;
use memory::Memory;
use output::Output;
use std::sync::atomic::AtomicUsize;

/// Unlike other requests, it may be empty.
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
    #[inline(always)]
    pub fn gemm(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        assert!(c.shape() == (a.rows(), b.cols()) && b.rows() == a.cols());
        let swapped = is_row_major(c.as_ref());
        let (a, b, c) =
            if swapped { (b.transpose(), a, c.transpose()) } else { (a, b.transpose(), c) };
        let block = DirectArgs { alpha, a, b, beta, c };
        let routines = self.cpu.fp32_kernel(self.options.kernel).1;
        if alpha != 0.0
            && plan::is_one_row_of_tiles(&routines.direct, self.options, &dense_request(&block))
        {
            // SAFETY: that is what the planner has just said.
            return unsafe { routines.direct.outer_row(&block) };
        }
        // Built anew, so that the block above need never be in memory.
        let DirectArgs { a, b, c, .. } = block;
        self.multiply_dense(routines, DirectArgs { alpha, a, b, beta, c }, swapped);
    }

    /// Out of line, so that the smallest products do not pay for it.
    #[inline(never)]
    fn multiply_dense(self, routines: &Routines, block: DirectArgs<'_>, swapped: bool) {
        if let Some((variant, blocks)) =
            plan::small(&routines.direct, self.options, &dense_request(&block))
                .filter(|_| block.alpha != 0.0)
        {
            // SAFETY: the plan was made for these views.
            return unsafe { direct::small(routines, variant, &blocks, &block) };
        }
        let DirectArgs { alpha, a, b, beta, c } = block;
        self.multiply_oriented(
            Product::new(alpha, Operand::Dense(a), Operand::Dense(b), beta, c),
            swapped,
        );
    }

    /// Computes any product. Panics if the shapes disagree.
    pub fn multiply(&self, product: Product<'_>) {
        let swapped = is_row_major(product.c.as_ref());
        self.multiply_oriented(if swapped { product.transpose() } else { product }, swapped);
    }

    /// The product is the transpose of the caller's if it is `swapped`.
    fn multiply_oriented(&self, product: Product<'_>, swapped: bool) {
        let (Shape { m, n, k }, Product { a, b, triangle, .. }) = (product.shape(), &product);
        assert!(a.source.lanes() == m && b.source.lanes() == n && b.source.depth() == k);
        if m == 0 || n == 0 || k == 0 || product.alpha == 0.0 {
            return self.scale(product.beta, product.c, product.triangle);
        }
        let mut request = request(a, b);
        request.is_gram &= product.beta == 0.0 && triangle.is_none();
        request.has_contiguous_c = product.c.as_ref().has_contiguous_cols();
        (request.triangular, request.swapped) = (triangle.is_some(), swapped);
        let reserve_threads = |useful_threads| Cores::allowed(self.reserve_threads(useful_threads));
        let plan = Plan::choose(
            self.cpu,
            self.options,
            &request,
            self.acquire_kernel(&request, || self.are_exact(a, b)),
            reserve_threads,
        );
        // SAFETY: the plan was made for this product.
        unsafe { self.follow(plan, product) };
    }

    /// Whether one BF16 plane holds every value of both.
    pub fn are_exact(&self, a: &Input<'_>, b: &Input<'_>) -> bool {
        let (a, b) = (&a.source, &b.source);
        a.is_exact_in_bf16(self) && (a.is_same_as(b) || b.is_exact_in_bf16(self))
    }

    /// # Safety
    /// The plan was chosen for this product's request.
    pub unsafe fn follow(&self, mut plan: Plan, product: Product<'_>) {
        let Product { alpha, mut a, mut b, beta, mut c, triangle } = product;
        if let Route::Small(variant) = plan.route {
            let block = DirectArgs { alpha, a: a.source.dense(), b: b.source.dense(), beta, c };
            // SAFETY: passed on from the caller.
            return unsafe { direct::small(plan.choice.routines, variant, &plan.blocks, &block) };
        }
        if matches!(plan.route, Route::Direct(variant) if variant.is_transposed) {
            (a, b, c) = (b, a, c.transpose());
        }
        a.store = a.store.filter(|store| store.suits(&plan, Side::Left));
        b.store = b.store.filter(|store| store.suits(&plan, Side::Right));
        let triangle = if plan.halves_gram { Some(Uplo::Lower) } else { triangle };
        let target = Output { c: &c, triangle, alpha, beta, wide: None };
        let memory = Memory::reserve(&mut plan);
        let job = PlannedProduct {
            call: self,
            plan: &plan,
            memory: &memory,
            a,
            b,
            guarded_tiles: AtomicUsize::new(0),
        };
        // SAFETY: the operands have the plan's shape, and the product owned its view of C.
        unsafe {
            match plan.route {
                Route::Small(variant) | Route::Direct(variant) => job
                    .each_cell(&target, |thread, target, cell| {
                        job.direct(variant, thread, target, cell)
                    }),
                Route::Cells => job.each_cell(&target, |thread, target, cell| {
                    job.nest_alone(thread, target, cell)
                }),
                Route::Shared => job.nests_in_groups(&target),
            }
        }
        self.note_product(&plan.choice, plan.shape, job.guarded_tiles.into_inner());
        if plan.halves_gram {
            drop(memory);
            self.reflect(c);
        }
    }
}
