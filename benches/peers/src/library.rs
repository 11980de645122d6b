//! A contestant: a build of splitblas or a peer, and the macros that call its functions.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use splitblas::Mode;
use splitblas_cli::blas;

use crate::args::Peer;

/// A C function of any signature.
pub type Function = unsafe extern "C" fn();

/// `call!(function, (a, b) -> T)` calls a [`Function`]. The arguments' types become those of the
/// parameters, so a literal needs a suffix unless it is a C `int`.
macro_rules! call {
    (@type $argument:expr) => { _ };
    ($function:expr, ($($argument:expr),*) $(-> $result:ty)?) => {
        std::mem::transmute::<
            $crate::library::Function,
            unsafe extern "C" fn($($crate::library::call!(@type $argument)),*) $(-> $result)?,
        >($function)($($argument),*)
    };
}

/// Looks a C function up now, and returns a boxed closure that calls it as [`call!`] does.
macro_rules! bind {
    ($library:expr, $name:expr, $arguments:tt $(-> $result:ty)?) => {{
        let function = $library.function($name)?;
        Box::new(move || _ = $crate::library::call!(function, $arguments $(-> $result)?))
    }};
}

/// [`bind!`] for a Fortran routine. Its one-byte character arguments go in the brackets, and their
/// hidden lengths are appended.
macro_rules! fortran {
    ($library:expr, $name:expr, [$($flag:expr),*], $($argument:expr),*) => {
        $crate::library::bind!($library, $name, (
            $(&$flag,)* $($argument),* $(, size_of_val(&$flag))*
        ))
    };
}
pub(crate) use {bind, call, fortran};

#[derive(Default)]
pub struct Library {
    pub name: String,
    /// `None` for a build of splitblas.
    pub peer: Option<Peer>,
    /// `None` for faer, which is linked in.
    pub loaded: Option<blas::Library>,
    pub threads: Cell<usize>,
}

impl Library {
    pub fn open(name: &str, peer: Option<Peer>, path: &Path) -> Result<Self> {
        // SAFETY: it is a build of splitblas or a vendor's release, whose initialisers ask nothing.
        let loaded = unsafe { blas::Library::open(path, true) }?;
        ensure!(peer != Some(Peer::Mkl) || loaded.is_mkl_on_gnu, "MKL cannot use GNU OpenMP");
        Ok(Self { name: name.into(), peer, loaded: Some(loaded), ..Self::default() })
    }

    pub fn faer() -> Result<Self> {
        ensure!(cfg!(feature = "faer"), "built without the faer feature");
        Ok(Self { name: Peer::Faer.name().into(), peer: Some(Peer::Faer), ..Self::default() })
    }

    /// Whether it has the BLAS interface.
    pub fn is_blas(&self) -> bool {
        !matches!(self.peer, Some(Peer::Onednn | Peer::Faer))
    }

    /// Whether it is a peer that may count as the fastest.
    pub fn is_rival(&self) -> bool {
        self.peer.is_some_and(|peer| peer != Peer::Faer)
    }

    pub fn function(&self, name: &str) -> Result<Function> {
        // SAFETY: the pointer is given its true signature before it is called.
        let found = self.loaded.as_ref().and_then(|loaded| unsafe { loaded.find(name) });
        Ok(found.with_context(|| format!("it has no {name}"))?.1)
    }

    pub fn version(&self) -> Result<String> {
        match self.peer {
            // SAFETY: it returns a static C string, as splitblas.h says.
            None => Ok(unsafe {
                let kernel = call!(self.function("splitblas_get_kernel")?, () -> *const c_char);
                let kernel = CStr::from_ptr(kernel).to_string_lossy();
                format!("{}, allowed kernels up to {kernel}", env!("CARGO_PKG_VERSION"))
            }),
            Some(Peer::Faer) => Ok(locked_faer_version().into()),
            // SAFETY: it returns a static struct that starts with these three numbers.
            Some(Peer::Onednn) => Ok(unsafe {
                let numbers = *call!(self.function("dnnl_version")?, () -> *const [c_int; 3]);
                numbers.map(|number| number.to_string()).join(".")
            }),
            _ => self.loaded.as_ref().and_then(blas::Library::version).context("it has no version"),
        }
    }

    /// Fails if the library will not use exactly that many.
    pub fn set_threads(&self, threads: usize) -> Result<()> {
        self.threads.set(threads);
        let granted = match &self.loaded {
            None => threads,
            // SAFETY: the signatures are those of omp.h.
            Some(_) if self.peer == Some(Peer::Onednn) => unsafe {
                call!(self.function("omp_set_num_threads")?, (threads as c_int));
                call!(self.function("omp_get_max_threads")?, () -> c_int) as usize
            },
            Some(loaded) => loaded.set_threads(threads).and_then(|set| set.granted).unwrap_or(0),
        };
        ensure!(granted == threads, "{} allows {granted} threads, not {threads}", self.name);
        Ok(())
    }

    /// Does nothing unless this is a loaded build of splitblas.
    pub fn set_mode(&self, mode: Mode) -> Result<()> {
        if self.peer.is_none() && self.loaded.is_some() {
            let (set, name) =
                (self.function("splitblas_set_mode")?, CString::new(mode.to_string())?);
            // SAFETY: the signature is that of splitblas.h.
            let status = unsafe { call!(set, (name.as_ptr()) -> c_int) };
            ensure!(status == 0, "{} has no mode {mode}", self.name);
        }
        Ok(())
    }
}

/// faer cannot be asked for its version.
fn locked_faer_version() -> &'static str {
    let entry = include_str!("../../../Cargo.lock").split_once("name = \"faer\"\nversion = \"");
    entry.and_then(|(_, rest)| rest.split('"').next()).unwrap_or("unknown")
}
