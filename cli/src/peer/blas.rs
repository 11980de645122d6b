//! Finds SGEMM and the thread setter in a shared library, under the names that vendors use.

use std::ffi::{CStr, c_char, c_int};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use libloading::Library;

use super::protocol::{Identity, Product};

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

/// No name tells for sure how wide a library's integers are. On a little-endian CPU it need not:
/// one that wants 32 bits reads the low half. The last two arguments are the flags' lengths.
#[rustfmt::skip]
type FortranSgemm = unsafe extern "C" fn(
    &u8, &u8, &i64, &i64, &i64, &f32, *const f32, &i64, *const f32, &i64, &f32, *mut f32, &i64,
    usize, usize,
);

#[rustfmt::skip]
type CblasSgemm = unsafe extern "C" fn(
    c_int, c_int, c_int, c_int, c_int, c_int, f32, *const f32, c_int, *const f32, c_int, f32,
    *mut f32, c_int,
);

pub enum Sgemm {
    Fortran(FortranSgemm),
    Cblas(CblasSgemm),
}

/// Never unloaded, since its threads would outlive it.
struct Symbols(&'static Library);

/// Loads the library and asks it to use `threads`.
pub fn load(path: &Path, threads: usize) -> Result<(Sgemm, Identity)> {
    // SAFETY: the user asks us to run this library, and it has a process to itself.
    let library = unsafe { Library::new(path.as_os_str()) }.map_err(|error| {
        let error = anyhow!(error);
        anyhow!("it cannot be loaded: {}", error.root_cause())
    })?;
    let symbols = Symbols(Box::leak(Box::new(library)));
    let (routine, sgemm) = symbols.sgemm().context(
        "it has no sgemm: none of sgemm_, sgemm_64_, scipy_sgemm_, scipy_sgemm_64_, sgemm and \
         cblas_sgemm is among its symbols",
    )?;
    let runtime = symbols.give_mkl_a_runtime();
    let mut identity = Identity { routine, ..Identity::default() };
    symbols.set_threads(threads, &mut identity);
    identity.version = symbols.version().map(|version| version + runtime);
    Ok((sgemm, identity))
}

impl Symbols {
    /// # Safety
    /// `F` must be a pointer to a function with the signature of `name`.
    unsafe fn exact<F: Copy>(&self, name: &str) -> Option<(String, F)> {
        // SAFETY: the caller vouches for the type, and the library stays loaded.
        Some((name.to_owned(), *unsafe { self.0.get::<F>(name) }.ok()?))
    }

    /// The function `name` with any affixes, and what it is then called.
    ///
    /// # Safety
    /// As for [`Self::exact`].
    unsafe fn find<F: Copy>(&self, name: &str) -> Option<(String, F)> {
        let mut names = AFFIXES.iter().map(|(prefix, suffix)| format!("{prefix}{name}{suffix}"));
        // SAFETY: the caller vouches for the type.
        names.find_map(|name| unsafe { self.exact(&name) })
    }

    fn sgemm(&self) -> Option<(String, Sgemm)> {
        // SAFETY: the signatures are those of the BLAS standard.
        let (fortran, cblas) = unsafe {
            (self.find("sgemm_").or_else(|| self.exact("sgemm")), self.exact("cblas_sgemm"))
        };
        let fortran = fortran.map(|(name, sgemm)| (name, Sgemm::Fortran(sgemm)));
        fortran.or(cblas.map(|(name, sgemm)| (name, Sgemm::Cblas(sgemm))))
    }

    /// Reads the count back, since libraries lower it silently.
    fn set_threads(&self, threads: usize, identity: &mut Identity) {
        type Get = unsafe extern "C" fn() -> c_int;
        for (vendor, setter, getter) in VENDORS {
            // SAFETY: each takes or returns one integer in a register, of which BLIS alone uses
            // more than the low half.
            unsafe {
                let Some((setter, set)) = self.find::<unsafe extern "C" fn(i64)>(setter) else {
                    continue;
                };
                set(threads as i64);
                let ask = |name| self.find::<Get>(name).map(|(_, get)| get());
                // A BLIS without threads repeats whatever it was told.
                let is_serial = ask("bli_info_get_enable_threading") == Some(0);
                let granted = if is_serial { Some(1) } else { ask(getter) };
                identity.threads = granted.and_then(|count| count.try_into().ok());
                identity.thread_setter = Some(setter);
            }
            identity.vendor = Some(vendor.to_owned());
            return;
        }
    }

    /// MKL ends the process if it finds no OpenMP runtime, and Intel's is a separate package.
    /// Returns a remark if GNU's had to stand in.
    #[cfg(target_os = "linux")]
    fn give_mkl_a_runtime(&self) -> &'static str {
        use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
        const MKL_THREADING_GNU: c_int = 3;
        // SAFETY: the signature is that of mkl_service.h.
        let found = unsafe {
            self.exact::<unsafe extern "C" fn(c_int) -> c_int>("MKL_Set_Threading_Layer")
        };
        let Some((_, set_layer)) = found else { return "" };
        let load = |runtime: &str| {
            // SAFETY: an OpenMP runtime asks nothing of its host, and stays loaded.
            unsafe { Library::open(Some(runtime), RTLD_NOW | RTLD_GLOBAL) }
                .map(std::mem::forget)
                .is_ok()
        };
        let layer = std::env::var("MKL_THREADING_LAYER").unwrap_or_default().to_lowercase();
        let wants_gnu = layer == "gnu" || layer.is_empty() && !load("libiomp5.so");
        if !wants_gnu || !load("libgomp.so.1") {
            return "";
        }
        // SAFETY: no other function of MKL has been called yet.
        unsafe { set_layer(MKL_THREADING_GNU) };
        ", on GNU OpenMP"
    }

    #[cfg(not(target_os = "linux"))]
    fn give_mkl_a_runtime(&self) -> &'static str {
        ""
    }

    /// With the kernels in use, where the library tells: one that does not know the CPU is slow.
    fn version(&self) -> Option<String> {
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
                return text(buffer.as_ptr());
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

impl Sgemm {
    pub fn multiply(&self, product: &Product, a: &[f32], b: &[f32], c: &mut [f32]) -> Result<()> {
        const COL_MAJOR: c_int = 102;
        const NO_TRANS: c_int = 111;
        const TRANS: c_int = 112;
        let Product { m, n, k, transposed: [trans_a, trans_b] } = *product;
        let lengths = [a.len(), b.len(), c.len()];
        ensure!(lengths == product.lengths(), "the matrices do not have the product's shape");
        let (lda, ldb) = (if trans_a { k } else { m }, if trans_b { n } else { k });
        let (a, b, c) = (a.as_ptr(), b.as_ptr(), c.as_mut_ptr());
        match *self {
            Self::Fortran(sgemm) => {
                let [ta, tb] = &[trans_a, trans_b].map(|trans| if trans { b'T' } else { b'N' });
                let [m, n, k, lda, ldb] = &[m, n, k, lda, ldb].map(i64::from);
                // SAFETY: the matrices are dense and have the sizes given.
                unsafe { sgemm(ta, tb, m, n, k, &1.0, a, lda, b, ldb, &0.0, c, m, 1, 1) }
            }
            Self::Cblas(sgemm) => {
                let [ta, tb] = [trans_a, trans_b].map(|trans| if trans { TRANS } else { NO_TRANS });
                // SAFETY: as above.
                unsafe { sgemm(COL_MAJOR, ta, tb, m, n, k, 1.0, a, lda, b, ldb, 0.0, c, m) }
            }
        }
        Ok(())
    }
}
