//! Splitting contiguous values into planes that follow one another, and joining them.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use splitblas::bf16;

use crate::array::Array;

/// # Safety
/// `planes` shares no memory with `values`.
#[pyfunction]
pub unsafe fn split(values: &Bound<'_, PyAny>, planes: &Bound<'_, PyAny>) -> PyResult<()> {
    let (input, mut output) = (Array::<f32>::input(values)?, Array::<bf16>::output(planes)?);
    // SAFETY: guaranteed by the caller.
    let (input, output) = (input.as_slice()?, unsafe { output.as_mut_slice() }?);
    let mut output: Vec<_> = output.chunks_mut(input.len().max(1)).collect();
    let outcome = values.py().detach(|| splitblas::split_slice(input, &mut output));
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}

/// # Safety
/// `values` shares no memory with `planes`.
#[pyfunction]
pub unsafe fn join(planes: &Bound<'_, PyAny>, values: &Bound<'_, PyAny>) -> PyResult<()> {
    let (input, mut output) = (Array::<bf16>::input(planes)?, Array::<f32>::output(values)?);
    // SAFETY: guaranteed by the caller.
    let output = unsafe { output.as_mut_slice() }?;
    let input: Vec<_> = input.as_slice()?.chunks(output.len().max(1)).collect();
    let outcome = values.py().detach(|| splitblas::join_slice(&input, output));
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}
