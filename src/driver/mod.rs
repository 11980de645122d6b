//! The engine behind every routine: C = alpha·A·B + beta·C, by the route that the plan names.

mod batch;
mod converted;
mod diagonal;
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
mod rank2k;
mod tiny;
mod typed;

pub(crate) use memory::with_buffer;
#[cfg(test)]
pub(crate) use memory::workspace_words;
pub(crate) use operand::Operand;
pub(crate) use prepacked::Prepacked;
pub(crate) use product::Product;
pub(crate) use typed::TypedProduct;

use crate::call::Call;
use crate::kernels::{DirectArgs, InvalidFlag, Routines};
use crate::plan::small::{InPlace, SmallRoute};
use crate::plan::{Cores, Plan, Request, Route, Shape, Storage, small};
use crate::{MatMut, MatRef, Side, Uplo};
use memory::Memory;
use output::Output;
use packed::PackedGemm;

/// C = alpha·A·B + beta·C as the kernels take it, and whether that is as its transpose.
#[inline(always)]
fn orient<'a>(
    alpha: f32,
    a: MatRef<'a>,
    b: MatRef<'a>,
    beta: f32,
    c: MatMut<'a>,
) -> (DirectArgs<'a>, bool) {
    assert!(c.shape() == (a.rows(), b.cols()) && b.rows() == a.cols());
    let (swapped, args) =
        (c.as_ref().is_row_major(), DirectArgs { alpha, a, b: b.transpose(), beta, c });
    (if swapped { args.transpose() } else { args }, swapped)
}

/// Unlike other requests, this one may be empty.
#[inline(always)]
fn dense_request(DirectArgs { a, b, beta, c, .. }: &DirectArgs<'_>, triangular: bool) -> Request {
    Request {
        shape: Shape { m: a.rows(), n: b.rows(), k: a.cols() },
        a: Storage::of(*a),
        b: Storage::of(*b),
        triangular,
        ..Request::dense(1, 1, 1).updating(*beta, c.as_ref())
    }
}

/// Tiles on the diagonal also form sums outside any `triangle`. Those are not the caller's, and must
/// raise no flag. In A·Aᵀ they only repeat sums inside it.
#[inline(always)]
fn flag_for(args: &DirectArgs<'_>, triangle: Option<Uplo>) -> Option<InvalidFlag> {
    (triangle.is_some() && !args.a.is_same_as(&args.b)).then(InvalidFlag::keep)
}

/// # Safety
/// The kernel was chosen for these views.
#[inline(always)]
unsafe fn multiply_in_place(
    Routines { direct, .. }: &Routines,
    kernel: InPlace,
    args: &mut DirectArgs<'_>,
) {
    // SAFETY: passed on from the caller.
    unsafe {
        match kernel {
            InPlace::Outer => direct.outer_in_place(args),
            InPlace::Transposing => direct.outer_transposing(args),
            InPlace::ThroughStack => direct.outer_through_stack(args),
            InPlace::Transposed => direct.outer_transposed(args),
            InPlace::Dots => direct.dots_in_place(args),
        }
    }
}

/// # Safety
/// The route was chosen for these views.
#[inline(always)]
unsafe fn multiply_small(
    routines: &Routines,
    route: SmallRoute,
    args: &mut DirectArgs<'_>,
    triangle: Option<Uplo>,
) {
    let _flag = flag_for(args, triangle);
    // SAFETY: passed on from the caller.
    unsafe {
        match route {
            SmallRoute::Tiny(route) => tiny::multiply(routines, route, args, triangle),
            SmallRoute::Block(route) => direct::multiply_block(routines, &route, args, triangle),
        }
    }
}

impl Call<'_> {
    /// C = alpha·A·B + beta·C. Panics if the shapes disagree.
    ///
    /// This is [`multiply`](Self::multiply), with the planner's tests for small products made inline.
    #[inline(always)]
    pub fn gemm(&self, alpha: f32, a: MatRef<'_>, b: MatRef<'_>, beta: f32, c: MatMut<'_>) {
        let ((mut args, swapped), routines) = (orient(alpha, a, b, beta, c), self.routines());
        let in_place =
            small::in_place(&routines.direct, self.options, &dense_request(&args, false));
        if let Some(kernel) = in_place.filter(|_| alpha != 0.0) {
            // SAFETY: the kernel was chosen for these views.
            return unsafe { multiply_in_place(routines, kernel, &mut args) };
        }
        // Built anew, so that the arguments above can stay in registers.
        let DirectArgs { a, b, c, .. } = args;
        self.multiply_dense(routines, &mut DirectArgs { alpha, a, b, beta, c }, None, swapped);
    }

    /// The same out of line, to keep the caller's frame small.
    #[inline(never)]
    pub fn gemm_out_of_line(
        &self,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        c: MatMut<'_>,
    ) {
        self.gemm(alpha, a, b, beta, c);
    }

    /// The same in one triangle of C.
    #[inline(always)]
    pub fn gemmt(
        &self,
        uplo: Uplo,
        alpha: f32,
        a: MatRef<'_>,
        b: MatRef<'_>,
        beta: f32,
        c: MatMut<'_>,
    ) {
        assert!(c.rows() == c.cols());
        let (mut args, swapped) = orient(alpha, a, b, beta, c);
        let uplo = if swapped { uplo.flip() } else { uplo };
        self.multiply_dense(self.routines(), &mut args, Some(uplo), swapped);
    }

    /// Out of line, so that the smallest products do not pay for it.
    #[inline(never)]
    fn multiply_dense(
        self,
        routines: &Routines,
        args: &mut DirectArgs<'_>,
        triangle: Option<Uplo>,
        swapped: bool,
    ) {
        let (kernels, request) = (&routines.direct, dense_request(args, triangle.is_some()));
        if let Some(route) =
            small::route(kernels, self.options, &request).filter(|_| args.alpha != 0.0)
        {
            // SAFETY: the route was chosen for these views.
            return unsafe { multiply_small(routines, route, args, triangle) };
        }
        let DirectArgs { alpha, a, b, beta, ref mut c } = *args;
        let product = Product::new(alpha, Operand::Dense(a), Operand::Dense(b), beta, c.reborrow());
        self.multiply_oriented(Product { triangle, ..product }, swapped);
    }

    /// Computes any product. Panics if the shapes disagree.
    pub fn multiply(&self, product: Product<'_>) {
        // Kernels store vectors down the columns of C.
        let swapped = product.c.as_ref().is_row_major();
        self.multiply_oriented(if swapped { product.transpose() } else { product }, swapped);
    }

    /// If `swapped`, the product is the transpose of the caller's.
    #[inline(never)]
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
        let (routines, mut guarded_tiles) = (plan.choice.routines, 0);
        let triangle = if plan.halves_gram { Some(Uplo::Lower) } else { product.triangle };
        // SAFETY: each route gets the product that it was planned for, and memory laid out for it.
        unsafe {
            match plan.route {
                Route::InPlace(kernel) => {
                    return multiply_in_place(routines, kernel, &mut product.direct());
                }
                Route::Small(route) => {
                    return multiply_small(routines, route, &mut product.direct(), triangle);
                }
                Route::Direct(route) => {
                    let (memory, args) = (Memory::reserve(&mut plan), product.direct());
                    let args =
                        &mut if route.variant.is_transposed { args.transpose() } else { args };
                    let _flag = flag_for(args, triangle);
                    direct::multiply(
                        self,
                        &plan,
                        &route,
                        &memory,
                        args,
                        triangle,
                        Default::default(),
                    );
                }
                Route::Packed(route) => {
                    let Product { alpha, a, b, beta, ref mut c, prepacked: [left, right], .. } =
                        product;
                    let prepacked = [(left, Side::Left), (right, Side::Right)]
                        .map(|(panels, side)| panels.filter(|panels| panels.suits(&plan, side)));
                    let memory = Memory::reserve(&mut plan);
                    guarded_tiles = PackedGemm::new(&plan, &route, &memory, [a, b], prepacked)
                        .run(self, Output::new(alpha, beta, c.reborrow(), triangle));
                }
            }
        }
        self.note_product(&plan.choice, plan.shape, guarded_tiles);
        if plan.halves_gram {
            self.symmetrise(product.c);
        }
    }
}
