//! Many products of one shape, at fixed distances in memory.

use super::{check_product, describe_product};
use crate::call::Call;
use crate::error::check_length;
use crate::matrix::{check_bounds, check_distinct};
use crate::plan::{BatchPlan, Shape};
use crate::{Error, MatMut, MatRef, Options};

/// Read-only matrices of one layout, each `stride` elements after the last.
#[derive(Clone, Copy, Debug)]
pub struct BatchRef<'a> {
    first: MatRef<'a>,
    count: usize,
    stride: usize,
}

/// Mutable matrices of one layout, each `stride` elements after the last, that share no element.
#[derive(Debug)]
pub struct BatchMut<'a> {
    first: MatMut<'a>,
    count: usize,
    stride: usize,
}

impl<'a> BatchRef<'a> {
    /// Views `data` as `count` matrices. A `stride` of 0 repeats one matrix.
    ///
    /// # Errors
    /// [`Error::OutOfBounds`] if `data` is too short.
    pub fn new(
        data: &'a [f32],
        count: usize,
        stride: usize,
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self, Error> {
        check_bounds(data.len(), &[(count, stride), (rows, row_stride), (cols, col_stride)])?;
        // SAFETY: every element of every matrix lies in `data`, which stays borrowed.
        Ok(unsafe {
            Self::from_first(
                MatRef::from_raw_parts(data.as_ptr(), rows, cols, row_stride, col_stride),
                count,
                stride,
            )
        })
    }

    /// Views foreign memory.
    ///
    /// # Safety
    /// Each of the matrices meets the conditions of [`MatRef::from_raw_parts`], through the
    /// pointer that `first` was made from.
    pub unsafe fn from_first(first: MatRef<'a>, count: usize, stride: usize) -> Self {
        Self { first, count, stride }
    }

    fn get(&self, index: usize) -> MatRef<'a> {
        assert!(index < self.count);
        // SAFETY: this is one of the batch's matrices.
        unsafe { self.first.shifted(index.wrapping_mul(self.stride)) }
    }
}

impl<'a> BatchMut<'a> {
    /// Views `data` as `count` matrices.
    ///
    /// # Errors
    /// [`Error::OutOfBounds`] if `data` is too short, [`Error::Overlap`] if the strides do not nest.
    pub fn new(
        data: &'a mut [f32],
        count: usize,
        stride: usize,
        rows: usize,
        cols: usize,
        row_stride: usize,
        col_stride: usize,
    ) -> Result<Self, Error> {
        let axes = [(count, stride), (rows, row_stride), (cols, col_stride)];
        check_bounds(data.len(), &axes)?;
        check_distinct(axes)?;
        // SAFETY: all elements are distinct and lie in `data`, which stays borrowed.
        Ok(unsafe {
            Self::from_first(
                MatMut::from_raw_parts(data.as_mut_ptr(), rows, cols, row_stride, col_stride),
                count,
                stride,
            )
        })
    }

    /// Views foreign memory.
    ///
    /// # Safety
    /// Each of the matrices meets the conditions of [`MatMut::from_raw_parts`], through the
    /// pointer that `first` was made from, and no two share an element.
    pub unsafe fn from_first(first: MatMut<'a>, count: usize, stride: usize) -> Self {
        Self { first, count, stride }
    }

    /// # Safety
    /// `index` is below the count, and there is no other view of that matrix.
    unsafe fn get(&self, index: usize) -> MatMut<'_> {
        // SAFETY: this is one of the batch's matrices, and the caller has it alone.
        unsafe { self.first.shifted(index.wrapping_mul(self.stride)) }
    }
}

/// Applies [`gemm`](crate::gemm) to each triple of matrices, with the same bits.
///
/// # Errors
/// As for `gemm`, and [`Error::Length`] unless the batches are equally long.
pub fn gemm_batch(
    alpha: f32,
    a: BatchRef<'_>,
    b: BatchRef<'_>,
    beta: f32,
    c: BatchMut<'_>,
    options: &Options,
) -> Result<(), Error> {
    let count = a.count;
    check_product(a.first.shape(), b.first.shape(), c.first.shape())?;
    check_length("the batch of B", b.count, count)?;
    check_length("the batch of C", c.count, count)?;
    let describe = describe_product("sgemm_batch_strided", a.first, b.first, c.first.as_ref());
    let shape = Shape { m: a.first.rows(), n: b.first.cols(), k: a.first.cols() };
    Call::run(
        options,
        |f| describe(f).and_then(|()| write!(f, " batch={count}")),
        |call| {
            let profile = call.cpu.profile.tuned(&options.tuning);
            let plan @ BatchPlan { threads, group, .. } =
                BatchPlan::new(&profile, shape, beta == 0.0, count, |useful_threads| {
                    call.reserve_threads(useful_threads)
                });
            // Empty matrices take no memory, so there can be more of them than a loop would ever finish.
            let tasks = match shape.m.min(shape.n).min(count) {
                0 => 0,
                _ if count <= group => 1,
                _ => count.div_ceil(group),
            };
            call.for_each(threads, tasks, |task| {
                let (first, strides) = (task * group, [a.stride, b.stride, c.stride]);
                // SAFETY: these are matrices of the batches, and each is in one task.
                unsafe {
                    let views = (a.get(first), b.get(first), c.get(first));
                    let left = count - first;
                    call.gemm_each([alpha, beta], views, strides, [group.min(left), left], &plan);
                }
            });
        },
    );
    Ok(())
}
