//! `splitblas._splitblas`: the private half of the Python package, typed in `_splitblas.pyi`.
//!
//! The module also exports every symbol of the C library, for other modules' GOT entries to point at.

mod array;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod got;
mod planes;
mod product;
mod settings;
mod solve;

#[pyo3::pymodule]
mod _splitblas {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    #[pymodule_export]
    use crate::got::{GotEntry, exports, imports, loaded, owner};
    #[pymodule_export]
    use crate::planes::{join, split};
    #[pymodule_export]
    use crate::product::matmul;
    #[pymodule_export]
    use crate::settings::{error_bound, mode_name, set_mode, state};
    #[pymodule_export]
    use crate::solve::solve;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const CAN_REDIRECT: bool = cfg!(all(target_os = "linux", target_arch = "x86_64"));
}
