//! The list of the host's libraries. It only grows, so a library keeps its index.

use super::blas::Blas;
use super::census::Worker;
use super::openmp::OpenMp;
use crate::sys::exclusive::Exclusive;
use crate::sys::loader::{self, PinnedLibrary};
use crate::sys::{fork, os};
use std::ffi::CStr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

pub(super) const MAX_LIBRARIES: usize = 16;
const FILE_NAMES: [&str; 6] = ["libgomp", "libomp", "libiomp5", "openblas", "libmkl_", "libblis"];
/// A function of each kind of library, to find those with other file names.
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
    /// Identifies the library, which may be found through several handles.
    fn address(&self) -> usize {
        match self {
            Self::OpenMp(runtime) => runtime.address(),
            Self::Blas(blas) => blas.address(),
        }
    }

    /// Whether a thread whose start routine is at this address is one of its workers.
    pub fn starts_workers_at(&self, address: usize) -> bool {
        match self {
            Self::OpenMp(runtime) => runtime.code.contains(&address),
            Self::Blas(blas) => blas.code.contains(&address),
        }
    }

    /// The threads, counting the caller, that a job on its `workers` would have. OpenBLAS can be asked
    /// for as few as `most`.
    pub fn team_size<'w>(
        &self,
        number: u8,
        workers: impl Iterator<Item = &'w Worker>,
        most: usize,
    ) -> usize {
        match self {
            Self::OpenMp(runtime) => {
                runtime.initialised(number).map_or(1, |it| it.team_size(workers))
            }
            Self::Blas(blas) => blas.count().unwrap_or(1).min(1 + workers.count()).min(most),
        }
    }
}

pub(super) fn libraries() -> impl Iterator<Item = &'static Library> {
    // SAFETY: a pointer that is stored here is never freed.
    LIBRARIES.iter().map_while(|library| unsafe { library.load(Acquire).as_ref() })
}

pub(super) fn library(index: u8) -> &'static Library {
    libraries().nth(index.into()).expect("the index came from the list")
}

/// Adds whatever has been loaded since the last search. Returns false if another thread is doing so.
pub(in crate::threads) fn find_libraries() -> bool {
    static LOADS_SEEN: AtomicU64 = AtomicU64::new(0);
    static SEARCH: Exclusive<()> = Exclusive::new();
    let seen = LOADS_SEEN.load(Relaxed);
    // In a forked child, the loader's lock may be held by a thread that exists only in the parent.
    if seen != 0 && (fork::generation() > 1 || load_count().is_none_or(|loads| loads == seen)) {
        return true;
    }
    let Some(_searching) = SEARCH.try_hold() else { return false };
    if os::can_allocate(1 << 16) {
        if seen == 0 {
            fork::register_handlers();
        }
        LOADS_SEEN.store(search().unwrap_or(seen), Relaxed);
    }
    true
}

/// A number that grows whenever a library is loaded. `None` during a fork.
fn load_count() -> Option<u64> {
    loader::try_find_map(|_, info| Some(info.dlpi_adds))?
}

/// Returns the load count at its start, or `None` if a fork prevented the search.
#[cold]
fn search() -> Option<u64> {
    let (loads, mut paths) = (load_count()?, Vec::new());
    loader::try_find_map(|path, _| {
        paths.extend(is_named(path, &FILE_NAMES).then(|| path.to_owned()));
        None::<()>
    })?;
    // Asking MKL before it has chosen a threading layer would make it load one.
    let is_mkl_threaded = paths.iter().any(|path| is_named(path, &["_thread."]));
    let named = paths.iter().filter_map(|path| PinnedLibrary::open(path));
    // Opening the library that defines a marker keeps it loaded. The program comes last, for what
    // it links statically.
    let program = || PinnedLibrary::open(c"");
    let providers = MARKER_FUNCTIONS.iter().filter_map(|name| {
        let address = program()?.symbol(name)?.addr().get();
        loader::with_library_at(address, |path, _| PinnedLibrary::open(path))?
    });
    for library in providers.chain(named).chain(program()) {
        let openmp = OpenMp::find(&library).map(Library::OpenMp);
        Blas::find(&library, is_mkl_threaded, is_known)
            .map(Library::Blas)
            .chain(openmp)
            .for_each(add);
    }
    Some(loads)
}

/// Whether the file name contains any of `words`.
fn is_named(path: &CStr, words: &[&str]) -> bool {
    let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    words.iter().any(|word| name.windows(word.len()).any(|part| part == word.as_bytes()))
}

fn is_known(address: usize) -> bool {
    libraries().any(|known| known.address() == address)
}

fn add(new: Library) {
    if let (Some(entry), false) = (LIBRARIES.get(libraries().count()), is_known(new.address())) {
        entry.store(Box::into_raw(Box::new(new)), Release);
    }
}
