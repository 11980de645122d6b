//! The converted route: each block of a BF16 or complex operand becomes FP32 in cache, and is multiplied
//! as any dense product is.

use super::memory::with_buffer;
use super::operand::{Operand, Scratch};
use super::product::Product;
use crate::call::Call;
use crate::kernels::LINE;
use crate::plan::{Blocks, Shape, converted};
use crate::span::Span;
use crate::sys::workspace::{Role, Workspace};
use crate::{MatMut, Mode, Scheme};

/// If the biased exponents of two BF16 values add up to at least this, their product is a multiple of
/// 2⁻¹²⁶. So no sum of such products is subnormal.
const MIN_EXPONENT_SUM: u32 = 2 * (127 + 7) - 126;

impl Call<'_> {
    /// Computes a product that is not empty and has no triangle, in the mode `fp32`.
    #[inline(never)]
    pub fn multiply_converted(&self, Product { alpha, a, b, beta, c, .. }: Product<'_>) {
        let shape @ Shape { m, n, k } = Shape { m: a.rows(), n: b.rows(), k: a.depth() };
        assert!(c.shape() == (m, n) && b.depth() == k);
        let converts_b = !matches!(b, Operand::Dense(_));
        let blocks = converted::blocks(shape, a.is_read_by_cols(), converts_b);
        let loops = ConvertedLoops { call: self, alpha, operands: [a, b], beta, blocks };
        if (blocks.mc, blocks.nc) != (m, n) {
            let threads =
                self.reserve_threads(converted::useful_threads(shape, self.thread_work()));
            // With too few blocks, the threads share the product of each instead.
            if threads > 1 && m.div_ceil(blocks.mc) * n.div_ceil(blocks.nc) >= threads {
                let size = converted::task_size(shape, blocks, threads);
                return self
                    .for_each_block(threads, c, size, |rows, cols, c| loops.run(rows, cols, c));
            }
        }
        loops.run(Span::upto(m), Span::upto(n), c);
    }
}

struct ConvertedLoops<'a> {
    call: &'a Call<'a>,
    alpha: f32,
    operands: [Operand<'a>; 2],
    beta: f32,
    blocks: Blocks,
}

impl ConvertedLoops<'_> {
    /// Computes `c`, which is these whole blocks of rows and columns of C.
    fn run(&self, rows: Span, cols: Span, mut c: MatMut<'_>) {
        let ([a, b], Blocks { mc, nc, kc }) = (&self.operands, self.blocks);
        let [a_words, b_words] = [(a, mc), (b, nc)]
            .map(|(operand, rows)| operand.fetched_words(rows, kc).next_multiple_of(LINE));
        let loops = |buffer: &mut Scratch| {
            self.loops(rows, cols, c.reborrow(), buffer.split_at_mut(a_words))
        };
        if !with_buffer(a_words + b_words, loops) {
            self.run_in_reserve(rows, cols, c, a_words);
        }
    }

    #[cold]
    #[inline(never)]
    fn run_in_reserve(&self, rows: Span, cols: Span, c: MatMut<'_>, a_words: usize) {
        // While it waited for others, a rayon worker could start a call that needs the reserve too.
        let (options, mut reserve) =
            (self.call.options.with_threads(1), Workspace::reserve(Role::Copy));
        let alone = ConvertedLoops { call: &self.call.with_options(&options), ..*self };
        alone.loops(rows, cols, c, reserve.uninit().split_at_mut(a_words));
    }

    /// Loops over n, then k, then m.
    #[inline(always)]
    fn loops(
        &self,
        rows: Span,
        cols: Span,
        mut c: MatMut<'_>,
        (for_a, for_b): (&mut Scratch, &mut Scratch),
    ) {
        let Self { call, alpha, operands: [a, b], blocks: Blocks { mc, nc, kc }, .. } = self;
        let (routines, depth) = (call.routines(), Span::upto(a.depth()));
        // One block of A is converted once for all blocks of B.
        let (fetched, kept, for_a) = match rows.len() <= *mc && depth.len() <= *kc {
            true => (Operand::Dense(a.fetch(routines, rows, depth, for_a)), rows, &mut [][..]),
            false => (*a, Span::upto(rows.end), for_a),
        };
        for jc in cols.pieces(*nc) {
            for pc in depth.pieces(*kc) {
                let beta = if pc.start == 0 { self.beta } else { 1.0 };
                let least_of_b = b.least_exponent(routines, jc, pc);
                let b = b.fetch(routines, jc, pc, for_b).transpose();
                for ic in rows.pieces(*mc) {
                    let c = c.reborrow().block(ic.within(rows).range(), jc.within(cols).range());
                    // FP32 arithmetic would keep the subnormals that a BF16 unit flushes.
                    let flushes = a
                        .least_exponent(routines, ic, pc)
                        .zip(least_of_b)
                        .is_some_and(|(a, b)| a.min(b) == 0 || a + b < MIN_EXPONENT_SUM);
                    match flushes {
                        true => self.multiply_flushing([ic, jc, pc], beta, c),
                        false => {
                            let a = fetched.fetch(routines, ic.within(kept), pc, for_a);
                            call.gemm_out_of_line(*alpha, a, b, beta, c)
                        }
                    }
                }
            }
        }
    }

    /// Multiplies BF16 blocks in one plane, which flushes subnormals.
    #[cold]
    #[inline(never)]
    fn multiply_flushing(&self, [rows, cols, depth]: [Span; 3], beta: f32, c: MatMut<'_>) {
        let options =
            self.call.options.with_mode(Mode::Split(Scheme::BF16X1)).with_range_guard(false);
        let [a, b] = &self.operands;
        let product = Product::new(self.alpha, a.block(rows, depth), b.block(cols, depth), beta, c);
        self.call.with_options(&options).multiply(product);
    }
}
