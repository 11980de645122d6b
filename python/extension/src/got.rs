//! The crate `splitblas-got`, for Python.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use splitblas_got::Library;

/// Where a library keeps the address of a function that it imports.
#[pyclass(frozen, module = "splitblas._splitblas")]
pub struct GotEntry(splitblas_got::GotEntry);

#[pymethods]
impl GotEntry {
    #[getter]
    fn name(&self) -> &str {
        self.0.name()
    }

    #[getter]
    fn loaded_target(&self) -> Option<usize> {
        self.0.loaded_target()
    }

    /// # Safety
    /// As for the method that it wraps. The package passes the old target or our routine of the
    /// same signature, and holds a lock meanwhile. Python never unloads an extension module.
    unsafe fn replace(&self, expected: usize, target: usize) -> io::Result<bool> {
        // SAFETY: guaranteed by the caller.
        unsafe { self.0.replace(expected, target) }
    }
}

/// The paths of the shared libraries in the process.
#[pyfunction]
pub fn loaded() -> Vec<OsString> {
    splitblas_got::loaded().into_iter().map(Into::into).collect()
}

/// The path of the library in which an address lies.
#[pyfunction]
pub fn owner(address: usize) -> Option<OsString> {
    splitblas_got::owner(address).map(Into::into)
}

/// The GOT entries of a loaded library whose names contain any of the fragments.
#[pyfunction]
pub fn imports(path: PathBuf, fragments: Vec<String>) -> io::Result<Vec<GotEntry>> {
    let wanted = |name: &str| fragments.iter().any(|fragment| name.contains(fragment));
    Ok(Arc::new(Library::open(&path)?).imports(wanted)?.into_iter().map(GotEntry).collect())
}

/// The name and address of each function that this module exports.
#[pyfunction]
pub fn exports() -> io::Result<Vec<(String, usize)>> {
    let path = splitblas_got::owner(exports as *const () as usize);
    Library::open(&path.ok_or(io::ErrorKind::NotFound)?)?.exports()
}
