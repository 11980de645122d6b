//! The product of two stacks of matrices.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use splitblas::{BatchMut, BatchRef, Complex32, Conj, Error};

use crate::array::{Array, Element};
use crate::settings::options;

/// C = A·B, with A and B broadcast to the stack of C.
///
/// # Safety
/// The elements of C are distinct from one another and from those of A and B.
#[pyfunction]
pub unsafe fn matmul(
    a: &Bound<'_, PyAny>,
    b: &Bound<'_, PyAny>,
    c: &Bound<'_, PyAny>,
    is_complex: bool,
    mode: Option<&str>,
) -> PyResult<()> {
    let (py, options) = (c.py(), &options(mode)?);
    let outcome = if is_complex {
        let arrays = [Array::input(a)?, Array::input(b)?, Array::output(c)?];
        let axes = stack_axes(&arrays)?;
        let (a, b, c) = (arrays[0].matrices()?, arrays[1].matrices()?, arrays[2].matrices()?);
        let (one, zero, no) = (Complex32::new(1.0, 0.0), Complex32::new(0.0, 0.0), Conj::No);
        py.detach(|| {
            walk(&axes, [0; 3], &|[i, j, k]| {
                // SAFETY: `stack_axes` leads to the arrays' own matrices, and C is ours alone.
                let (a, b, c) = unsafe { (a.at(i), b.at(j), c.at_mut(k)) };
                splitblas::gemm_complex(one, a, no, b, no, zero, c, options)
            })
        })
    } else {
        let arrays = [Array::input(a)?, Array::input(b)?, Array::output(c)?];
        let mut axes = stack_axes(&arrays)?;
        let (a, b, c) = (arrays[0].matrices()?, arrays[1].matrices()?, arrays[2].matrices()?);
        // A batch spreads its matrices over the threads, even if each product is too small to split.
        let batch = axes.pop_if(|axis| axis.strides.iter().all(|&stride| stride >= 0));
        py.detach(|| {
            // SAFETY: as above, for every matrix of the batch.
            walk(&axes, [0; 3], &|[i, j, k]| unsafe {
                let (a, b, c) = (a.at(i), b.at(j), c.at_mut(k));
                let Some(Axis { len, strides }) = batch else {
                    return splitblas::gemm(1.0, a, b, 0.0, c, options);
                };
                let a = BatchRef::from_first(a, len, strides[0].unsigned_abs());
                let b = BatchRef::from_first(b, len, strides[1].unsigned_abs());
                let c = BatchMut::from_first(c, len, strides[2].unsigned_abs());
                splitblas::gemm_batch(1.0, a, b, 0.0, c, options)
            })
        })
    };
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}

/// An axis of the stack, with the strides of A, B and C along it.
#[derive(Clone, Copy)]
struct Axis {
    len: usize,
    strides: [isize; 3],
}

/// The fewest axes that reach every matrix, outermost first.
fn stack_axes<T: Element>(arrays: &[Array<T>; 3]) -> PyResult<Vec<Axis>> {
    let dimensions = arrays.iter().map(Array::dimensions).max().unwrap_or(0);
    let mut axes: Vec<Axis> = Vec::new();
    for from_end in (2..dimensions).rev() {
        let each = arrays.each_ref().map(|array| array.axis(from_end));
        let axis = Axis { len: each[2].0, strides: each.map(|(_, stride)| stride) };
        if each.iter().any(|&(len, _)| len != 1 && len != axis.len) {
            return Err(PyValueError::new_err("the stacks do not broadcast"));
        }
        let span = axis.strides.map(|stride| stride.wrapping_mul(axis.len as isize));
        match axes.last_mut() {
            _ if axis.len == 1 => {}
            Some(outer) if outer.strides == span => {
                *outer = Axis { len: outer.len * axis.len, ..axis };
            }
            _ => axes.push(axis),
        }
    }
    Ok(axes)
}

/// Visits the offsets of A, B and C at each point of the stack.
fn walk(
    axes: &[Axis],
    offsets: [isize; 3],
    visit: &impl Fn([isize; 3]) -> Result<(), Error>,
) -> Result<(), Error> {
    let Some((axis, inner)) = axes.split_first() else { return visit(offsets) };
    (0..axis.len as isize).try_for_each(|index| {
        walk(inner, std::array::from_fn(|i| offsets[i] + index * axis.strides[i]), visit)
    })
}
