//! A contestant loaded at run time, with its version and its settings.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use libloading::os::unix::Library as Handle;
use splitblas::Mode;

use crate::args::Peer;

/// A library binds its own symbols first, so none can end up running another's code.
const ISOLATED: c_int = libc::RTLD_NOW | libc::RTLD_LOCAL | libc::RTLD_DEEPBIND;
const MKL_THREADING_GNU: c_int = 3;
const MKL_INTERFACE_LP64: c_int = 0;

/// Calls the C function `$name` of `$library`, with the signature written at the call.
macro_rules! call {
    ($library:expr, $name:expr, ($($argument:expr => $type:ty),* $(,)?) $(-> $result:ty)?) => {
        $library.symbol::<unsafe extern "C" fn($($type),*) $(-> $result)?>($name)?($($argument),*)
    };
}
pub(crate) use call;

pub struct Library {
    pub name: String,
    /// `None` for a build of splitblas.
    pub peer: Option<Peer>,
    /// Never unloaded, since its threads outlive it. faer is linked in and has none.
    handle: Option<&'static Handle>,
    threads: Cell<usize>,
}

impl Library {
    pub fn open(name: &str, peer: Option<Peer>, path: &Path) -> Result<Self> {
        if peer == Some(Peer::Mkl) {
            // MKL's GNU threading layer expects its host to have linked OpenMP.
            open(Path::new("libgomp.so.1"), libc::RTLD_NOW | libc::RTLD_GLOBAL)?;
        }
        let handle = Some(open(path, ISOLATED)?);
        let library = Self { name: name.into(), peer, handle, threads: Cell::new(1) };
        if peer == Some(Peer::Mkl) {
            // SAFETY: the signatures are those of mkl_service.h.
            unsafe {
                call!(library, "MKL_Set_Interface_Layer", (MKL_INTERFACE_LP64 => c_int) -> c_int);
                let layer = call!(library, "MKL_Set_Threading_Layer", (MKL_THREADING_GNU => c_int) -> c_int);
                ensure!(layer == MKL_THREADING_GNU, "MKL refused GNU threading");
            }
        }
        Ok(library)
    }

    pub fn faer() -> Result<Self> {
        ensure!(cfg!(feature = "faer"), "built without the faer feature");
        Ok(Self {
            name: Peer::Faer.name().into(),
            peer: Some(Peer::Faer),
            handle: None,
            threads: Cell::new(1),
        })
    }

    /// Whether it has the BLAS interface.
    pub fn is_blas(&self) -> bool {
        !matches!(self.peer, Some(Peer::Onednn | Peer::Faer))
    }

    /// The function `name`.
    ///
    /// # Safety
    /// `F` must be a function pointer with that function's signature.
    pub unsafe fn symbol<F: Copy>(&self, name: &str) -> Result<F> {
        let prefix = if self.peer == Some(Peer::Openblas) { "scipy_" } else { "" };
        // SAFETY: the caller vouches for the type, and the library stays loaded.
        let found = self
            .handle
            .and_then(|handle| unsafe { handle.get::<F>(format!("{prefix}{name}")) }.ok());
        Ok(*found.with_context(|| format!("it has no {name}"))?)
    }

    pub fn version(&self) -> Result<String> {
        let text = |pointer: *const c_char| {
            // SAFETY: every caller below passes a C string.
            unsafe { CStr::from_ptr(pointer) }.to_string_lossy().trim().to_owned()
        };
        // SAFETY: the signatures are those of each library's header.
        Ok(unsafe {
            match self.peer {
                None => env!("CARGO_PKG_VERSION").into(),
                Some(Peer::Openblas) => {
                    text(call!(self, "openblas_get_config", () -> *const c_char))
                }
                Some(Peer::Mkl) => {
                    let mut buffer = [0; 256];
                    call!(self, "MKL_Get_Version_String", (buffer.as_mut_ptr() => *mut c_char, 255 => c_int));
                    text(buffer.as_ptr())
                }
                Some(Peer::Blis) => {
                    call!(self, "bli_init", ());
                    let kernels = call!(self, "bli_arch_query_id", () -> c_int);
                    let kernels =
                        text(call!(self, "bli_arch_string", (kernels => c_int) -> *const c_char));
                    let version =
                        text(call!(self, "bli_info_get_version_str", () -> *const c_char));
                    format!("{version}, {kernels} kernels")
                }
                Some(Peer::Onednn) => {
                    let [major, minor, patch] =
                        *call!(self, "dnnl_version", () -> *const [c_int; 3]);
                    format!("{major}.{minor}.{patch}")
                }
                Some(Peer::Faer) => locked_faer_version().into(),
            }
        })
    }

    #[cfg(feature = "faer")]
    pub fn threads(&self) -> usize {
        self.threads.get()
    }

    /// Sets the thread count, and reads it back since libraries clamp it silently.
    pub fn set_threads(&self, threads: usize) -> Result<()> {
        self.threads.set(threads);
        let (set, get) = match self.peer {
            None => ("splitblas_set_num_threads", "splitblas_get_num_threads"),
            Some(Peer::Openblas) => ("openblas_set_num_threads", "openblas_get_num_threads"),
            Some(Peer::Mkl) => ("MKL_Set_Num_Threads", "MKL_Get_Max_Threads"),
            Some(Peer::Blis) => ("bli_thread_set_num_threads", "bli_thread_get_num_threads"),
            Some(Peer::Onednn) => ("omp_set_num_threads", "omp_get_max_threads"),
            Some(Peer::Faer) => return Ok(()),
        };
        // SAFETY: each takes or returns one integer in a register. BLIS's has 64 bits, the others
        // read the low half.
        let granted = unsafe {
            call!(self, set, (threads as i64 => i64));
            call!(self, get, () -> c_int)
        };
        ensure!(
            granted as usize == threads,
            "{} allows {granted} threads, not {threads}",
            self.name
        );
        Ok(())
    }

    /// Sets the mode of a build of splitblas.
    pub fn set_mode(&self, mode: Mode) -> Result<()> {
        let name = CString::new(mode.to_string())?;
        // SAFETY: the signature is that of splitblas.h.
        let status =
            unsafe { call!(self, "splitblas_set_mode", (name.as_ptr() => *const c_char) -> c_int) };
        ensure!(status == 0, "{} has no mode {mode}", self.name);
        Ok(())
    }
}

fn open(path: &Path, flags: c_int) -> Result<&'static Handle> {
    // SAFETY: the initialisers of these numerical libraries ask nothing of their host.
    let handle = unsafe { Handle::open(Some(path), flags) }.map_err(|error| anyhow!(error))?;
    Ok(Box::leak(Box::new(handle)))
}

/// faer cannot be asked for its version.
fn locked_faer_version() -> &'static str {
    let entry = include_str!("../../../Cargo.lock").split_once("name = \"faer\"\nversion = \"");
    entry.and_then(|(_, rest)| rest.split('"').next()).unwrap_or("unknown")
}
