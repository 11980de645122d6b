//! The host's BLAS: its thread count, and for OpenBLAS its pool.

use super::ffi::{Callback, IntGetter, call_closure};
use crate::sys::fork::ForkGuard;
use crate::sys::loader::PinnedLibrary;
use crate::sys::os::this_thread;
use libc::{c_char, c_int, c_void};
use std::ffi::CStr;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// `gotoblas_pthread`: threads, function, its argument, and the stride between arguments.
type GotoblasPthread = unsafe extern "C" fn(c_int, Callback, *mut c_void, c_int) -> c_int;

/// The releases 0.3.x whose `gotoblas_pthread` we have tested. It is undocumented.
const TESTED_RELEASES: std::ops::RangeInclusive<u32> = 21..=34;
/// That function puts a record on the caller's stack for each of the build's `MAX_THREADS`.
const MAX_BUILT_THREADS: u32 = 128;

/// Given an address in a library, finds a function that the library has but does not export.
type FindHidden = fn(usize, &str) -> Option<NonNull<c_void>>;
static FIND_HIDDEN: OnceLock<FindHidden> = OnceLock::new();

/// For the Python extension, which can read symbol tables: the newest wheels hide OpenBLAS's pool.
///
/// # Safety
/// `find` must give the function of that name, or nothing.
pub unsafe fn find_hidden_functions_with(find: FindHidden) {
    FIND_HIDDEN.get_or_init(|| find);
}

/// In the order of `Inherited::blas`.
#[derive(Clone, Copy)]
pub(super) enum Family {
    Mkl,
    OpenBlas,
    Blis,
}

pub(super) struct Blas {
    pub family: Family,
    count: IntGetter,
    pool: Option<GotoblasPthread>,
}

impl Blas {
    pub fn find(library: &PinnedLibrary, is_mkl_threaded: bool) -> impl Iterator<Item = Self> {
        // SAFETY: both take nothing and return an integer, of which we read the low half.
        let counted = |family, name| unsafe {
            Some(Self { family, count: library.function(name)?, pool: None })
        };
        let mkl = counted(Family::Mkl, "MKL_Get_Max_Threads").filter(|_| is_mkl_threaded);
        let blis = counted(Family::Blis, "bli_thread_get_num_threads")
            .filter(|_| blis_tells_unset_from_one(library));
        // Python wheels rename the symbols of their copies.
        let spellings = [("", ""), ("", "64_"), ("scipy_", ""), ("scipy_", "64_")];
        let openblas = spellings.into_iter().find_map(|spelling| Self::openblas(library, spelling));
        [mkl, openblas, blis].into_iter().flatten()
    }

    /// A serial build has no count, and an OpenMP build follows its runtime's.
    fn openblas(library: &PinnedLibrary, (prefix, suffix): (&str, &str)) -> Option<Self> {
        const PTHREAD_BUILD: c_int = 1;
        let name = |query: &str| format!("{prefix}openblas_get_{query}{suffix}");
        // SAFETY: these are the types in OpenBLAS's cblas.h and common_thread.h. The description
        // is a C string in a static buffer.
        unsafe {
            if library.function::<IntGetter>(&name("parallel"))?() != PTHREAD_BUILD {
                return None;
            }
            let describe: extern "C" fn() -> *const c_char = library.function(&name("config"))?;
            let is_tested = is_tested(&CStr::from_ptr(describe()).to_string_lossy());
            let hidden = || {
                let found = FIND_HIDDEN.get()?(describe as usize, "gotoblas_pthread")?;
                Some(std::mem::transmute::<NonNull<c_void>, GotoblasPthread>(found))
            };
            let pool = is_tested.then(|| library.function("gotoblas_pthread").or_else(hidden));
            Some(Self {
                family: Family::OpenBlas,
                count: library.function(&name("num_threads"))?,
                pool: pool.flatten(),
            })
        }
    }

    pub fn address(&self) -> usize {
        self.count as usize
    }

    pub fn count(&self) -> Option<usize> {
        usize::try_from((self.count)()).ok().filter(|&count| count > 0)
    }

    pub fn has_pool(&self) -> bool {
        self.pool.is_some()
    }

    pub fn pool_size(&self) -> usize {
        self.pool.and_then(|_| self.count()).unwrap_or(1)
    }

    /// Calls `run_as` with up to `threads` thread indices, and returns how many.
    pub fn run(&self, threads: usize, run_as: &(dyn Fn(usize) + Sync)) -> usize {
        let (Some(pool), Some(_no_fork)) = (self.pool, ForkGuard::new()) else {
            run_as(0);
            return 1;
        };
        let (threads, caller, next) =
            (threads.min(self.pool_size()), this_thread(), AtomicUsize::new(1));
        let mut work: &(dyn Fn() + Sync) =
            &|| run_as(if this_thread() == caller { 0 } else { next.fetch_add(1, Relaxed) });
        // SAFETY: the pool has that many threads, each gets the same pointer, and the call returns
        // when all have finished.
        unsafe { pool(threads as c_int, call_closure, (&raw mut work).cast(), 0) };
        threads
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
