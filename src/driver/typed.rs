//! The typed route: loops around the kernels that read complex and BF16 operands in place.

use crate::call::Call;
use crate::kernels::LineAligned;
use crate::kernels::typed::{Datatype, TypedArgs, TypedKernels, TypedPanel, TypedPrefetch};
use crate::plan::typed::{self, STACK_BYTES, TINY_ELEMENTS, TinyTyped, TypedRequest, TypedRoute};
use crate::plan::{Blocks, Shape, Storage};
use crate::span::Span;
use crate::sys::workspace::{RESERVE_WORDS, Role, Workspace};
use crate::{Conj, MatMut, MatRef};
use std::mem::MaybeUninit;

/// C = alpha·A·Bᵀ + beta·C, but for C. Both operands have k columns, and may be conjugated.
#[derive(Clone, Copy)]
pub(crate) struct TypedProduct<'a, T: Datatype> {
    pub alpha: T::Sum,
    pub a: (MatRef<'a, T>, Conj),
    pub b: (MatRef<'a, T>, Conj),
    pub beta: T::Sum,
}

impl<T: Datatype> TypedProduct<'_, T> {
    /// The product for Cᵀ.
    #[inline(always)]
    pub fn transpose(self) -> Self {
        Self { a: self.b, b: self.a, ..self }
    }
}

impl Call<'_> {
    /// Computes a product that is not empty. Panics if the shapes disagree.
    #[inline(always)]
    pub fn multiply_typed<T: Datatype>(
        &self,
        kernels: &TypedKernels<T>,
        product: TypedProduct<'_, T>,
        c: MatMut<'_, T::Sum>,
    ) {
        let (product, c) = if c.as_ref().is_row_major() {
            (product.transpose(), c.transpose())
        } else {
            (product, c)
        };
        let (a, b, (m, n)) = (product.a.0, product.b.0, c.shape());
        let shape @ Shape { k, .. } = Shape { m, n, k: a.cols() };
        assert!(a.rows() == m && b.shape() == (n, k) && m.min(n).min(k) > 0);
        let has_contiguous_c = c.as_ref().has_contiguous_cols();
        let request = TypedRequest {
            shape,
            a: Storage::of(a),
            b: Storage::of(b),
            has_contiguous_c,
            bytes: size_of::<T>(),
        };
        match typed::tiny(&kernels.sizes, &request) {
            // SAFETY: the planner chose these kernels for these views.
            Some(route) => unsafe { multiply_tiny(kernels, route, product, c) },
            None => self.plan_typed(kernels, &request, product, c),
        }
    }

    #[inline(never)]
    fn plan_typed<T: Datatype>(
        &self,
        kernels: &TypedKernels<T>,
        request @ &TypedRequest { shape, .. }: &TypedRequest,
        product: TypedProduct<'_, T>,
        c: MatMut<'_, T::Sum>,
    ) {
        let route = TypedRoute::new(&kernels.sizes, &self.cpu.profile, request);
        let (product, mut c) = if route.variant.is_transposed {
            (product.transpose(), c.transpose())
        } else {
            (product, c)
        };
        let loops = TypedLoops { kernels, route: &route };
        match self.reserve_threads(typed::useful_threads(&kernels.sizes, shape, self.thread_work()))
        {
            1 => loops.run(&product, &mut c),
            threads => loops.share(self, threads, &product, c),
        }
    }
}

/// # Safety
/// The route is the one that [`typed::tiny`] gave for these views.
#[inline(always)]
unsafe fn multiply_tiny<T: Datatype>(
    kernels: &TypedKernels<T>,
    route: TinyTyped,
    product: TypedProduct<'_, T>,
    c: MatMut<'_, T::Sum>,
) {
    let TypedProduct { alpha, a: (a, conj_a), b: (b, conj_b), beta } = product;
    let (depth, conj, prefetch) = (a.cols(), [conj_a, conj_b], TypedPrefetch::Nothing);
    let [in_place, b] = [a, b].map(TypedPanel::in_place);
    let args = &mut TypedArgs { alpha, a: in_place, b, conj, depth, beta, c, prefetch };
    // SAFETY: the planner has found that any copy fits, and that the kernel can read the rest in place.
    unsafe {
        match route {
            TinyTyped::Outer => (kernels.outer)(args),
            TinyTyped::Packing => pack_and_multiply(kernels, &a, args),
            TinyTyped::Dots => (kernels.dots)(args),
        }
    }
}

/// Out of line, so that larger products do not carry the buffer. Safety is as for [`multiply_tiny`].
#[inline(never)]
unsafe fn pack_and_multiply<T: Datatype>(
    kernels: &TypedKernels<T>,
    a: &MatRef<'_, T>,
    args: &mut TypedArgs<'_, T>,
) {
    let mut copy = LineAligned(MaybeUninit::<[T; TINY_ELEMENTS]>::uninit());
    // SAFETY: passed on from the caller.
    unsafe {
        args.a = (kernels.pack)(a, copy.0.as_mut_ptr().cast());
        (kernels.outer)(args);
    }
}

/// Its route was planned for the products that its methods are given, or for one that they are part of.
struct TypedLoops<'a, T: Datatype> {
    kernels: &'a TypedKernels<T>,
    route: &'a TypedRoute,
}

impl<T: Datatype> TypedLoops<'_, T> {
    #[inline(never)]
    fn share(
        &self,
        call: &Call<'_>,
        threads: usize,
        product: &TypedProduct<'_, T>,
        c: MatMut<'_, T::Sum>,
    ) {
        let (TypedProduct { a: (a, conj_a), b: (b, conj_b), .. }, k) =
            (*product, product.a.0.cols());
        let size =
            typed::partition(self.kernels.sizes.mr, Shape { m: c.rows(), n: c.cols(), k }, threads);
        call.for_each_block(threads, c, size, |rows, cols, mut c| {
            let (a, b) =
                ((a.block(rows.range(), 0..k), conj_a), (b.block(cols.range(), 0..k), conj_b));
            self.run(&TypedProduct { a, b, ..*product }, &mut c);
        });
    }

    #[inline(always)]
    fn run(&self, product: &TypedProduct<'_, T>, c: &mut MatMut<'_, T::Sum>) {
        if self.route.pack_a || self.route.pack_b || self.route.buffer_c {
            return self.run_with_buffers(product, c);
        }
        // SAFETY: the route needs no buffers.
        unsafe { self.loops(product, c, [std::ptr::null_mut(); 3]) }
    }

    #[inline(never)]
    fn run_with_buffers(&self, product: &TypedProduct<'_, T>, c: &mut MatMut<'_, T::Sum>) {
        let [a, b, sums] = self.route.buffer_bytes(size_of::<T>(), size_of::<T::Sum>());
        let (mut stack, words) = (
            LineAligned(MaybeUninit::<[u8; STACK_BYTES]>::uninit()),
            (a + b + sums) / size_of::<f32>(),
        );
        assert!(words <= RESERVE_WORDS);
        let workspace = (a + b + sums > STACK_BYTES).then(|| {
            Workspace::new(Role::Panels, words).unwrap_or_else(|| Workspace::reserve(Role::Panels))
        });
        let start = workspace
            .as_ref()
            .map_or(stack.0.as_mut_ptr().cast::<u8>(), |workspace| workspace.start().cast());
        // SAFETY: the buffers have the sizes that the route needs, and are this thread's.
        unsafe { self.loops(product, c, [0, a, a + b].map(|offset| start.add(offset))) }
    }

    /// Loops over n, then k, then m.
    ///
    /// # Safety
    /// The buffers for A, B and C have the route's sizes, are aligned, and are not otherwise in use.
    #[inline(always)]
    unsafe fn loops(
        &self,
        product: &TypedProduct<'_, T>,
        c: &mut MatMut<'_, T::Sum>,
        buffers: [*mut u8; 3],
    ) {
        let TypedRoute {
            variant,
            pack_a,
            pack_b,
            buffer_c,
            prefetch,
            blocks: Blocks { mc, nc, kc },
        } = *self.route;
        let TypedProduct { alpha, a: (a, conj_a), b: (b, conj_b), beta } = *product;
        let kernel = if variant.is_dots { self.kernels.dots } else { self.kernels.outer };
        // SAFETY: the route packs what the kernel cannot read in place, and its blocks fit the buffers.
        unsafe {
            let locate = |view, packs: bool, buffer: *mut u8| {
                if packs { self.pack(&view, buffer.cast()) } else { TypedPanel::in_place(view) }
            };
            for jc in Span::upto(c.cols()).pieces(nc) {
                for pc in Span::upto(a.cols()).pieces(kc) {
                    let b = locate(b.block(jc.range(), pc.range()), pack_b, buffers[1]);
                    let beta = if pc.start == 0 { beta } else { 1.0.into() };
                    for ic in Span::upto(c.rows()).pieces(mc) {
                        let a = locate(a.block(ic.range(), pc.range()), pack_a, buffers[0]);
                        let (c, depth) = (c.reborrow().block(ic.range(), jc.range()), pc.len());
                        let mut args = TypedArgs {
                            alpha,
                            a,
                            b,
                            conj: [conj_a, conj_b],
                            depth,
                            beta,
                            c,
                            prefetch,
                        };
                        if buffer_c {
                            through_buffer(kernel, &mut args, buffers[2].cast())
                        } else {
                            kernel(&mut args)
                        }
                    }
                }
            }
        }
    }

    /// A copy of a block, contiguous in the direction that the variant reads it. Safety is as for
    /// [`loops`](Self::loops).
    #[inline(never)]
    unsafe fn pack(&self, block: &MatRef<'_, T>, buffer: *mut T) -> TypedPanel<T> {
        let (rows, depth) = block.shape();
        // SAFETY: the buffer has room for the block, and the elements read are the block's.
        unsafe {
            if !self.route.variant.is_dots {
                return (self.kernels.pack)(block, buffer);
            }
            (0..rows).for_each(|i| {
                (0..depth).for_each(|k| buffer.add(i * depth + k).write(*block.at(i, k)))
            });
        }
        TypedPanel { start: buffer, inc: depth, step: 1 }
    }
}

/// Runs a kernel into a column-major buffer, and adds that to a C with other strides.
///
/// # Safety
/// The kernel can read the operands, and the buffer has room for C with its rows rounded up to 16.
#[inline(never)]
unsafe fn through_buffer<T: Datatype>(
    kernel: unsafe fn(&mut TypedArgs<'_, T>),
    args: &mut TypedArgs<'_, T>,
    buffer: *mut T::Sum,
) {
    let ((m, n), beta, zero) = (args.c.shape(), args.beta, T::Sum::from(0.0));
    // SAFETY: the kernel writes every element of the buffer's view, and the indices are in both views.
    unsafe {
        let mut sums = TypedArgs {
            beta: zero,
            c: MatMut::from_raw_parts(buffer, m, n, 1, m.next_multiple_of(16)),
            ..*args
        };
        kernel(&mut sums);
        // In one loop the compiler could multiply C by a beta of zero, and raise a flag.
        for i in 0..m {
            if beta == zero {
                (0..n).for_each(|j| args.c.at_mut(i, j).write(*sums.c.at_mut(i, j)));
            } else {
                for j in 0..n {
                    let c = args.c.at_mut(i, j);
                    c.write(*sums.c.at_mut(i, j) + T::scaled(beta, *c));
                }
            }
        }
    }
}
