//! Splitting contiguous values into planes that follow one another, and joining them.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use splitblas::bf16;

use crate::array::Array;

/// `planes` is a new array of the package's, and `values` is not empty.
#[pyfunction]
pub fn split(values: &Bound<'_, PyAny>, planes: &Bound<'_, PyAny>) -> PyResult<()> {
    let (input, mut output) = (Array::<f32>::input(values)?, Array::<bf16>::output(planes)?);
    // SAFETY: a new array shares no memory.
    let (input, output) = (input.as_slice()?, unsafe { output.as_mut_slice() }?);
    let mut output: Vec<_> = output.chunks_mut(input.len().max(1)).collect();
    let outcome = values.py().detach(|| splitblas::split_slice(input, &mut output));
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}

/// `values` is a new array of the package's, and not empty.
#[pyfunction]
pub fn join(planes: &Bound<'_, PyAny>, values: &Bound<'_, PyAny>) -> PyResult<()> {
    let (input, mut output) = (Array::<bf16>::input(planes)?, Array::<f32>::output(values)?);
    // SAFETY: a new array shares no memory.
    let output = unsafe { output.as_mut_slice() }?;
    let input: Vec<_> = input.as_slice()?.chunks(output.len().max(1)).collect();
    let outcome = values.py().detach(|| splitblas::join_slice(&input, output));
    outcome.map_err(|error| PyValueError::new_err(error.to_string()))
}
