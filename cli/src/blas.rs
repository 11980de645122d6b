//! Loads another BLAS, and finds its routines, version and thread setter under each vendor's names.

use std::ffi::{CStr, c_char, c_int};
use std::path::Path;

use anyhow::{Result, anyhow};
use serde::{Deserialize, Serialize};

/// Variables for libraries that have no setter, or that size their pools as they are loaded.
pub const THREAD_COUNTS: [&str; 5] = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
];
/// These would overrule both the variables above and the setters.
pub const OVERRIDES: [&str; 7] = [
    "OMP_THREAD_LIMIT",
    "MKL_DOMAIN_NUM_THREADS",
    "BLIS_JC_NT",
    "BLIS_PC_NT",
    "BLIS_IC_NT",
    "BLIS_JR_NT",
    "BLIS_IR_NT",
];

/// Python's wheels add the prefix, and some builds with 64-bit integers the suffix.
const AFFIXES: [(&str, &str); 4] = [("", ""), ("scipy_", ""), ("", "64_"), ("scipy_", "64_")];

/// A library's name, setter and getter. FlexiBLAS also has the others' setters, so it comes first.
const VENDORS: [(&str, &str, &str); 5] = [
    ("FlexiBLAS", "flexiblas_set_num_threads", "flexiblas_get_num_threads"),
    ("libsplitblas", "splitblas_set_num_threads", "splitblas_get_num_threads"),
    ("MKL", "MKL_Set_Num_Threads", "MKL_Get_Max_Threads"),
    ("OpenBLAS", "openblas_set_num_threads", "openblas_get_num_threads"),
    ("BLIS", "bli_thread_set_num_threads", "bli_thread_get_num_threads"),
];

/// How a library's thread count was set.
#[derive(Clone, Serialize, Deserialize)]
pub struct Threads {
    pub vendor: String,
    pub setter: String,
    /// The count that the library says it will use.
    pub granted: Option<usize>,
}

pub struct Library {
    /// Never unloaded, since its threads would outlive it.
    handle: &'static libloading::Library,
    /// Whether this is MKL, and has been told to use GNU's OpenMP runtime.
    pub is_mkl_on_gnu: bool,
}

impl Library {
    /// With glibc, a library that `is_isolated` binds its symbols at once and prefers its own, so
    /// that several can share a process without one running another's code.
    ///
    /// # Safety
    /// The library's initialisers must be safe to run, and any function of it that this file names
    /// must have the signature that its vendor documents.
    pub unsafe fn open(path: &Path, is_isolated: bool) -> Result<Self> {
        // SAFETY: the caller vouches for the initialisers.
        let opened = unsafe {
            match is_isolated {
                #[cfg(all(target_os = "linux", target_env = "gnu"))]
                true => {
                    let flags = libc::RTLD_NOW | libc::RTLD_LOCAL | libc::RTLD_DEEPBIND;
                    libloading::os::unix::Library::open(Some(path), flags).map(Into::into)
                }
                _ => libloading::Library::new(path.as_os_str()),
            }
        };
        let handle = opened
            .map_err(|error| anyhow!("it cannot be loaded: {}", anyhow!(error).root_cause()))?;
        let library = Self { handle: Box::leak(Box::new(handle)), is_mkl_on_gnu: false };
        #[cfg(target_os = "linux")]
        let library = Self { is_mkl_on_gnu: library.give_mkl_a_runtime(), ..library };
        Ok(library)
    }

    /// # Safety
    /// `F` must be a pointer to a function with the signature of `name`.
    pub unsafe fn exact<F: Copy>(&self, name: &str) -> Option<(String, F)> {
        // SAFETY: the caller vouches for the type, and the library stays loaded.
        Some((name.to_owned(), *unsafe { self.handle.get::<F>(name) }.ok()?))
    }

    /// The function `name` with any affixes, and its full name.
    ///
    /// # Safety
    /// As for [`Self::exact`].
    pub unsafe fn find<F: Copy>(&self, name: &str) -> Option<(String, F)> {
        let mut names = AFFIXES.iter().map(|(prefix, suffix)| format!("{prefix}{name}{suffix}"));
        // SAFETY: the caller vouches for the type.
        names.find_map(|name| unsafe { self.exact(&name) })
    }

    /// Sets the thread count and reads it back, since libraries lower it silently. Returns `None`
    /// if the library has no known setter.
    pub fn set_threads(&self, threads: usize) -> Option<Threads> {
        type Get = unsafe extern "C" fn() -> c_int;
        // SAFETY: each function takes or returns one integer in a register. BLIS's has 64 bits, and
        // the others use the low half.
        VENDORS.into_iter().find_map(|(vendor, setter, getter)| unsafe {
            let (setter, set) = self.find::<unsafe extern "C" fn(i64)>(setter)?;
            set(threads as i64);
            let ask = |name| self.find::<Get>(name).map(|(_, get)| get());
            // A BLIS built without threads reports whatever count it was given.
            let is_serial = ask("bli_info_get_enable_threading") == Some(0);
            let granted = if is_serial { Some(1) } else { ask(getter) };
            let granted = granted.and_then(|count| count.try_into().ok());
            Some(Threads { vendor: vendor.to_owned(), setter, granted })
        })
    }

    /// MKL ends the process if it finds no OpenMP runtime, and Intel's is a separate package.
    /// Returns whether MKL was given GNU's instead.
    #[cfg(target_os = "linux")]
    fn give_mkl_a_runtime(&self) -> bool {
        use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
        const MKL_THREADING_GNU: c_int = 3;
        // SAFETY: the signature is that of mkl_service.h.
        let found = unsafe {
            self.exact::<unsafe extern "C" fn(c_int) -> c_int>("MKL_Set_Threading_Layer")
        };
        let Some((_, set_layer)) = found else { return false };
        let load = |runtime: &str| {
            // SAFETY: an OpenMP runtime asks nothing of its host, and stays loaded.
            unsafe { Library::open(Some(runtime), RTLD_NOW | RTLD_GLOBAL) }
                .map(std::mem::forget)
                .is_ok()
        };
        let layer = std::env::var("MKL_THREADING_LAYER").unwrap_or_default().to_lowercase();
        let wants_gnu = layer == "gnu" || layer.is_empty() && !load("libiomp5.so");
        if !wants_gnu || !load("libgomp.so.1") {
            return false;
        }
        // SAFETY: no other function of MKL has been called yet.
        unsafe { set_layer(MKL_THREADING_GNU) == MKL_THREADING_GNU }
    }

    /// Names the kernels too if it can, since a library takes slow ones on an unknown CPU.
    pub fn version(&self) -> Option<String> {
        type Text = unsafe extern "C" fn() -> *const c_char;
        let text = |pointer: *const c_char| {
            // SAFETY: every caller below passes a C string.
            let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) })?;
            Some(text.to_string_lossy().split_whitespace().collect::<Vec<_>>().join(" "))
        };
        // SAFETY: the signatures are those of each library's header.
        unsafe {
            if let Some((_, config)) = self.find::<Text>("openblas_get_config") {
                return text(config());
            }
            type Fill = unsafe extern "C" fn(*mut c_char, c_int);
            if let Some((_, fill)) = self.exact::<Fill>("MKL_Get_Version_String") {
                let mut buffer = [0; 256];
                fill(buffer.as_mut_ptr(), 255);
                let runtime = if self.is_mkl_on_gnu { ", on GNU OpenMP" } else { "" };
                return Some(text(buffer.as_ptr())? + runtime);
            }
            let version = text(self.exact::<Text>("bli_info_get_version_str")?.1())?;
            self.exact::<unsafe extern "C" fn()>("bli_init")?.1();
            let id = self.exact::<unsafe extern "C" fn() -> c_int>("bli_arch_query_id")?.1();
            let name =
                self.exact::<unsafe extern "C" fn(c_int) -> *const c_char>("bli_arch_string");
            Some(format!("BLIS {version}, {} kernels", text(name?.1(id))?))
        }
    }
}
