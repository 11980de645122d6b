//! The list of the host's libraries. It only grows, so a library keeps its number.

use super::blas::Blas;
use super::loader::{self, Object};
use super::openmp::OpenMp;
use crate::sys::exclusive::Exclusive;
use crate::sys::{fork, os};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

pub(super) const MAX_LIBRARIES: usize = 16;
const FILE_NAMES: [&str; 6] = ["libgomp", "libomp", "libiomp5", "openblas", "libmkl_", "libblis"];
/// A function of each kind of library, for those that go by other names.
const MARKER_FUNCTIONS: [&str; 7] = [
    "GOMP_parallel",
    "MKL_Get_Max_Threads",
    "bli_thread_get_num_threads",
    "openblas_get_config",
    "openblas_get_config64_",
    "scipy_openblas_get_config",
    "scipy_openblas_get_config64_",
];

static LIBRARIES: [AtomicPtr<Library>; MAX_LIBRARIES] =
    [const { AtomicPtr::new(std::ptr::null_mut()) }; _];

pub(super) enum Library {
    OpenMp(OpenMp),
    Blas(Blas),
}

impl Library {
    /// Differs between libraries, whichever object they were found through.
    fn address(&self) -> usize {
        match self {
            Self::OpenMp(runtime) => runtime.address(),
            Self::Blas(blas) => blas.address(),
        }
    }

    /// The threads, the caller among them, that its pool can lend.
    pub fn pool_size(&self) -> usize {
        match self {
            Self::OpenMp(runtime) => runtime.count(),
            Self::Blas(blas) => blas.pool_size(),
        }
    }

    /// Calls `run_as` with 0 on this thread, and with other numbers on the pool's. Returns how
    /// many of the first `threads` were offered.
    pub fn run(&self, threads: usize, run_as: &(dyn Fn(usize) + Sync)) -> usize {
        match self {
            Self::OpenMp(runtime) => runtime.run(run_as).min(threads),
            Self::Blas(blas) => blas.run(threads, run_as),
        }
    }
}

pub(super) fn libraries() -> impl Iterator<Item = &'static Library> {
    // SAFETY: a pointer that is stored here is never freed.
    LIBRARIES.iter().map_while(|library| unsafe { library.load(Acquire).as_ref() })
}

pub(super) fn library(number: u8) -> &'static Library {
    libraries().nth(number.into()).expect("the number came from the list")
}

/// Adds whatever has been loaded since the last look. Returns false if another thread is doing so.
pub(in crate::threads) fn find_libraries() -> bool {
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    static SEARCH: Exclusive<()> = Exclusive::new();
    let seen = LOADS_SEEN.load(Relaxed);
    // In a forked child, a thread that stayed behind may hold the loader's lock.
    if seen != 0 && (fork::generation() > 1 || loader::loads().is_none_or(|loads| loads == seen)) {
        return true;
    }
    let Some(_searching) = SEARCH.try_hold() else { return false };
    if os::can_allocate(1 << 16) {
        if seen == 0 {
            fork::watch();
        }
        LOADS_SEEN.store(search().unwrap_or(seen), Relaxed);
    }
    true
}

#[cold]
fn search() -> Option<u64> {
    let (loads, paths) = (loader::loads()?, loader::paths_with(&FILE_NAMES)?);
    // Asking MKL before it has chosen a threading layer would make it load one.
    let is_mkl_threaded = paths.iter().any(|path| loader::is_named(path, &["_thread."]));
    let named = paths.iter().filter_map(|path| Object::open(Some(path)));
    // Opening each provider keeps it loaded. The program comes last, for what it has linked
    // statically: it may get one function from one runtime and the next from another.
    let providers =
        MARKER_FUNCTIONS.iter().filter_map(|name| Object::open(None)?.provider_of(name));
    for object in providers.chain(named).chain(Object::open(None)) {
        let openmp = OpenMp::find(&object).map(Library::OpenMp);
        Blas::find(&object, is_mkl_threaded).map(Library::Blas).chain(openmp).for_each(add);
    }
    Some(loads)
}

fn add(new: Library) {
    let is_new = libraries().all(|known| known.address() != new.address());
    if let (Some(slot), true) = (LIBRARIES.get(libraries().count()), is_new) {
        if matches!(&new, Library::Blas(blas) if blas.has_pool()) {
            // OpenBLAS ends its workers before a fork, and hangs if one is in the middle of a job.
            fork::watch();
        }
        slot.store(Box::into_raw(Box::new(new)), Release);
    }
}
