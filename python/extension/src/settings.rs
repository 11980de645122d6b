//! The settings, which direct calls share with the C interface and so with redirected ones.

use std::ffi::{CString, c_char, c_int};
use std::str::FromStr;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use splitblas::{Isa, Mode, Options, ParseError};

unsafe extern "C" {
    fn splitblas_set_mode(name: *const c_char) -> c_int;
}

pub fn parse<T: FromStr<Err = ParseError>>(setting: &str, name: &str) -> PyResult<T> {
    name.parse()
        .map_err(|error| PyValueError::new_err(format!("no {setting} is named {name:?}: {error}")))
}

/// The options in force, in another mode if one is named.
pub fn options(mode: Option<&str>) -> PyResult<Options> {
    let options = splitblas_python_capi::options();
    mode.map_or(Ok(options), |name| Ok(options.with_mode(parse("mode", name)?)))
}

/// The usual spelling of a mode's name.
#[pyfunction]
pub fn mode_name(name: &str) -> PyResult<String> {
    Ok(parse::<Mode>("mode", name)?.to_string())
}

/// The mode's bound on the relative error of a dot product of `k` terms.
#[pyfunction]
pub fn error_bound(mode: &str, k: usize) -> PyResult<f64> {
    Ok(parse::<Mode>("mode", mode)?.error_bound(k))
}

/// Sets the mode of the process. `None` goes back to that of the environment.
#[pyfunction]
pub fn set_mode(name: Option<&str>) -> PyResult<()> {
    let name = CString::new(name.map(mode_name).transpose()?.unwrap_or_default())?;
    // SAFETY: it takes a C string. A valid or empty name is never refused.
    unsafe { splitblas_set_mode(name.as_ptr()) };
    Ok(())
}

/// The mode, the highest kernel that both the CPU and the settings allow, and the thread limit.
#[pyfunction]
pub fn state() -> (String, &'static str, usize) {
    let options = splitblas_python_capi::options();
    let usable = Isa::ALL.iter().rfind(|isa| **isa <= options.kernel && isa.is_supported());
    (options.mode.to_string(), usable.unwrap_or(&Isa::Scalar).name(), options.thread_limit())
}
