//! The host's BLAS: its thread count, and for OpenBLAS its pool.

use super::ffi::{Callback, IntGetter, call_closure};
use crate::sys::hidden;
use crate::sys::loader::{self, PinnedLibrary};
use crate::sys::os::this_thread;
use libc::{c_char, c_int, c_void};
use std::ffi::CStr;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// `gotoblas_pthread`: threads, function, its argument, and the stride between arguments.
type GotoblasPthread = unsafe extern "C" fn(c_int, Callback, *mut c_void, c_int) -> c_int;

/// The releases 0.3.x whose `gotoblas_pthread` we have tested. It is undocumented.
const TESTED_RELEASES: std::ops::RangeInclusive<u32> = 21..=34;
/// That function puts a record on the caller's stack for each of the build's `MAX_THREADS`.
const MAX_BUILT_THREADS: u32 = 128;

/// In the order of `Inherited::blas`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Family {
    Mkl,
    OpenBlas,
    Blis,
}

pub(super) struct Blas {
    pub family: Family,
    count: IntGetter,
    pool: Option<GotoblasPthread>,
    /// Empty unless we can borrow its pool.
    pub code: Range<usize>,
}

impl Blas {
    /// `is_known` spares a library that has been found before a second reading of its file.
    pub fn find(
        library: &PinnedLibrary,
        is_mkl_threaded: bool,
        is_known: fn(usize) -> bool,
    ) -> impl Iterator<Item = Self> {
        // SAFETY: both take nothing and return an integer, of which we read the low half.
        let counted = |family, name| unsafe {
            Some(Self { family, count: library.function(name)?, pool: None, code: 0..0 })
        };
        let mkl = counted(Family::Mkl, "MKL_Get_Max_Threads").filter(|_| is_mkl_threaded);
        let blis = counted(Family::Blis, "bli_thread_get_num_threads")
            .filter(|_| blis_tells_unset_from_one(library));
        // Python wheels rename the symbols of their copies.
        let spellings = [("", ""), ("", "64_"), ("scipy_", ""), ("scipy_", "64_")];
        let openblas =
            spellings.into_iter().find_map(|spelling| Self::openblas(library, spelling, is_known));
        [mkl, openblas, blis].into_iter().flatten()
    }

    /// A serial build has no count, and an OpenMP build follows its runtime's.
    fn openblas(
        library: &PinnedLibrary,
        (prefix, suffix): (&str, &str),
        is_known: fn(usize) -> bool,
    ) -> Option<Self> {
        const PTHREAD_BUILD: c_int = 1;
        let name = |query: &str| format!("{prefix}openblas_get_{query}{suffix}");
        // SAFETY: these are the types in OpenBLAS's cblas.h and common_thread.h. The description
        // is a C string in a static buffer.
        unsafe {
            if library.function::<IntGetter>(&name("parallel"))?() != PTHREAD_BUILD {
                return None;
            }
            let count: IntGetter = library.function(&name("num_threads"))?;
            if is_known(count as usize) {
                return None;
            }
            let describe: extern "C" fn() -> *const c_char = library.function(&name("config"))?;
            let is_tested = is_tested(&CStr::from_ptr(describe()).to_string_lossy());
            // The newest wheels do not export it.
            let hidden = || {
                let found = hidden::find_function(describe as usize, "gotoblas_pthread")?;
                Some(std::mem::transmute::<NonNull<c_void>, GotoblasPthread>(found))
            };
            let pool =
                is_tested.then(|| library.function("gotoblas_pthread").or_else(hidden)).flatten();
            let code = pool.and_then(|pool| loader::code_around(pool as usize));
            let code = code.map_or(0..0, |code| code.addresses);
            Some(Self { family: Family::OpenBlas, count, pool, code })
        }
    }

    pub fn address(&self) -> usize {
        self.count as usize
    }

    pub fn count(&self) -> Option<usize> {
        usize::try_from((self.count)()).ok().filter(|&count| count > 0)
    }

    /// Calls `run_as` with `threads` thread indices, for which the pool has enough workers.
    pub fn run(&self, threads: usize, run_as: &(dyn Fn(usize) + Sync)) {
        let Some(pool) = self.pool else { return run_as(0) };
        let (caller, next) = (this_thread(), AtomicUsize::new(1));
        let mut work: &(dyn Fn() + Sync) =
            &|| run_as(if this_thread() == caller { 0 } else { next.fetch_add(1, Relaxed) });
        // SAFETY: the pool has that many threads, each gets the same pointer, and the call returns
        // when all have finished.
        unsafe { pool(threads as c_int, call_closure, (&raw mut work).cast(), 0) };
    }
}

/// For a description such as "OpenBLAS 0.3.21 DYNAMIC_ARCH Haswell MAX_THREADS=64".
fn is_tested(description: &str) -> bool {
    let number_after = |mark: &str| {
        let (_, rest) = description.split_once(mark)?;
        rest.split(|letter: char| !letter.is_ascii_digit()).next()?.parse::<u32>().ok()
    };
    number_after("OpenBLAS 0.3.").is_some_and(|release| TESTED_RELEASES.contains(&release))
        && number_after("MAX_THREADS=").is_some_and(|threads| threads <= MAX_BUILT_THREADS)
}

/// Until 1.0, a threaded BLIS that has been given no count answers −1. Later ones answer 1.
fn blis_tells_unset_from_one(library: &PinnedLibrary) -> bool {
    // SAFETY: these are the types in blis.h, and the version is a static C string.
    unsafe {
        let version =
            library.function::<extern "C" fn() -> *const c_char>("bli_info_get_version_str");
        version.is_some_and(|version| CStr::from_ptr(version()).to_bytes().starts_with(b"0."))
    }
}
