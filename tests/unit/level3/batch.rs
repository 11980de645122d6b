use super::*;
use crate::plan::{BatchPlan, Shape};
use crate::{BatchMut, BatchRef, Isa, MatMut, MatRef, Profile, gemm, gemm_batch};

/// Random matrices of one layout in one slice, with gaps between them.
#[derive(Clone)]
struct Batch {
    data: Vec<f32>,
    stride: usize,
    layout: [usize; 4],
}

impl Batch {
    fn new(rng: &mut StdRng, count: usize, rows: usize, cols: usize, layout: Layout) -> Self {
        let (row_stride, col_stride) = layout.strides(rows, cols);
        let stride = (rows * row_stride).max(cols * col_stride) + 3;
        let data = (0..count * stride).map(|_| rng.random_range(-1.0..1.0)).collect();
        Self { data, stride, layout: [rows, cols, row_stride, col_stride] }
    }

    fn all(&self, count: usize) -> BatchRef<'_> {
        let [rows, cols, down, across] = self.layout;
        BatchRef::new(&self.data, count, self.stride, rows, cols, down, across).unwrap()
    }

    fn one(&self, index: usize) -> MatRef<'_> {
        let [rows, cols, down, across] = self.layout;
        MatRef::new(&self.data[index * self.stride..], rows, cols, down, across).unwrap()
    }
}

fn check(rng: &mut StdRng, count: usize, (m, n, k): (usize, usize, usize), options: &Options) {
    let ([a, b, c], (alpha, beta)) = (Layout::random(rng), factors(rng));
    let (a, mut b) = (Batch::new(rng, count, m, k, a), Batch::new(rng, count, k, n, b));
    if rng.random() {
        b.stride = 0;
    }
    let Batch { data, stride, layout: [.., down, across] } = Batch::new(rng, count, m, n, c);
    let (mut expected, mut found) = (data.clone(), data);
    for index in 0..count {
        let c = MatMut::new(&mut expected[index * stride..], m, n, down, across).unwrap();
        gemm(alpha, a.one(index), b.one(index), beta, c, &options.with_threads(1)).unwrap();
    }
    let c = BatchMut::new(&mut found, count, stride, m, n, down, across).unwrap();
    gemm_batch(alpha, a.all(count), b.all(count), beta, c, options).unwrap();
    assert!(found == expected, "{count} of {m}x{n}x{k}, {options:?}");
}

#[test]
fn a_batch_gives_the_bits_of_separate_calls() {
    let mut rng = rng(1);
    for options in settings() {
        for (count, shape) in
            [(0, (2, 2, 2)), (3, (0, 2, 2)), (3, (2, 2, 0)), (1, (35, 9, 33)), (9, (5, 7, 3))]
        {
            check(&mut rng, count, shape, &options);
        }
    }
}

#[test]
fn a_batch_beyond_the_cache_has_the_same_bits() {
    let (mut rng, options) = (rng(3), options(Isa::Avx2, Mode::Auto).with_threads(1));
    let (shape, count) = (Shape { m: 24, n: 25, k: 26 }, 2100);
    assert!(BatchPlan::new(&Profile::host(), shape, false, count, |_| 1).prefetch);
    for _ in 0..6 {
        check(&mut rng, count, (shape.m, shape.n, shape.k), &options);
    }
}

#[test]
fn a_cold_batch_that_prefetches_each_next_product_has_the_same_bits() {
    let (mut rng, _turn) = (rng(4), crate::tests::team::turn());
    for (m, n, k) in [(219, 10, 220), (85, 34, 207), (316, 49, 28), (5, 300, 170)] {
        let count = 3_000_000 / ((m + n) * k + m * n);
        assert!(BatchPlan::new(&Profile::host(), Shape { m, n, k }, false, count, |_| 1).is_cold);
        for threads in [1, 1, 3] {
            check(
                &mut rng,
                count,
                (m, n, k),
                &options(Isa::Avx2, Mode::Auto).with_threads(threads),
            );
        }
    }
}

#[test]
fn a_large_batch_with_no_depth_only_scales() {
    let mut rng = rng(5);
    for _ in 0..3 {
        check(&mut rng, 1000, (64, 64, 0), &options(Isa::Avx2, Mode::Auto).with_threads(1));
    }
}

#[test]
fn threads_share_many_small_products_or_each_large_one() {
    let (mut rng, _turn) = (rng(2), crate::tests::team::turn());
    for (count, shape) in [(1001, (6, 5, 4)), (7, (90, 80, 70)), (2, (400, 400, 400))] {
        for _ in 0..3 {
            check(&mut rng, count, shape, &options(Isa::Avx2, Mode::Auto).with_threads(3));
        }
    }
}

#[test]
fn any_number_of_empty_products_is_done_at_once() {
    let empty = BatchRef::new(&[], usize::MAX, 0, 0, 0, 1, 1).unwrap();
    let c = BatchMut::new(&mut [], usize::MAX, 0, 0, 0, 1, 1).unwrap();
    assert_eq!(gemm_batch(1.0, empty, empty, 0.0, c, &options(Isa::Avx2, Mode::Auto)), Ok(()));
}
