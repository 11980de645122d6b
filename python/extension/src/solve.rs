//! The mixed-precision solver, its errors and its report.

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use splitblas::{Error, Report, Strategy, Structure, Uplo};

use crate::array::Array;
use crate::settings::{options, parse};

pyo3::import_exception!(numpy.linalg, LinAlgError);

/// The keywords of the package's `solve`, where `None` leaves the choice to the library.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choices {
    mode: Option<String>,
    structure: String,
    lower: bool,
    precision: Option<String>,
    method: Option<String>,
    tolerance: Option<f64>,
    max_iterations: Option<usize>,
    scaling: bool,
    fallback: bool,
}

impl Choices {
    fn strategy(&self) -> PyResult<Strategy> {
        let triangle = if self.lower { Uplo::Lower } else { Uplo::Upper };
        let structure = match self.structure.as_str() {
            "general" => Structure::General,
            "positive definite" => Structure::PositiveDefinite(triangle),
            "unknown" => Structure::Unknown,
            name => {
                let valid = "valid values are general, positive definite, unknown";
                return Err(PyValueError::new_err(format!(
                    "no structure is named {name:?}: {valid}"
                )));
            }
        };
        let default = Strategy::default();
        Ok(default
            .with_structure(structure)
            .with_precision(self.precision.as_deref().map(|it| parse("precision", it)).transpose()?)
            .with_method(self.method.as_deref().map(|it| parse("method", it)).transpose()?)
            .with_tolerance(self.tolerance)
            .with_max_iterations(self.max_iterations.unwrap_or(default.max_iterations))
            .with_scaling(self.scaling)
            .with_fallback(self.fallback))
    }
}

/// Solves A·X = B into `x`. Returns the fields of the report.
///
/// # Safety
/// The elements of X are distinct from one another and from those of A and B.
#[pyfunction]
pub unsafe fn solve<'py>(
    a: &Bound<'py, PyAny>,
    b: &Bound<'py, PyAny>,
    x: &Bound<'py, PyAny>,
    choices: Choices,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, strategy, options) = (x.py(), choices.strategy()?, options(choices.mode.as_deref())?);
    let (a, b, x) = (Array::input(a)?, Array::input(b)?, Array::output(x)?);
    if [&a, &b, &x].iter().any(|array| array.dimensions() != 2) {
        return Err(PyValueError::new_err("the solver takes matrices"));
    }
    // SAFETY: each array is one matrix, and the caller guarantees the rest.
    let (a, b, x) = unsafe { (a.matrices()?.at(0), b.matrices()?.at(0), x.matrices()?.at_mut(0)) };
    match py.detach(|| splitblas::solve(a, b, x, &strategy, &options)) {
        Ok(report) => fields(py, &report),
        Err(error) => Err(exception(&error)),
    }
}

fn exception(error: &Error) -> PyErr {
    match error {
        Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
        Error::Shape { .. } | Error::Tolerance => PyValueError::new_err(error.to_string()),
        // NumPy's words, which programs match.
        Error::Singular { .. } => LinAlgError::new_err("Singular matrix"),
        _ => LinAlgError::new_err(error.to_string()),
    }
}

fn fields<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyDict>> {
    let fallbacks = report.fallbacks.iter().map(|it| {
        (
            it.factorisation.to_string(),
            it.precision.to_string(),
            it.iterations,
            it.cause.to_string(),
        )
    });
    let fields = PyDict::new(py);
    fields.set_item("factorisation", report.factorisation.to_string())?;
    fields.set_item("precision", report.precision.to_string())?;
    fields.set_item("method", report.method.to_string())?;
    fields.set_item("iterations", report.iterations)?;
    fields.set_item("backward_error", report.backward_error)?;
    fields.set_item("converged", report.converged)?;
    fields.set_item("within_tolerance", report.within_tolerance)?;
    fields.set_item("unmet_equations", report.unmet_equations)?;
    fields.set_item("scaled", report.scaled)?;
    fields.set_item("shift", report.shift)?;
    fields.set_item("fallbacks", fallbacks.collect::<Vec<_>>())?;
    fields.set_item("_text", report.to_string())?;
    Ok(fields)
}
