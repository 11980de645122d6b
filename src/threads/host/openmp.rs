//! An OpenMP runtime, through the standard's queries and the `GOMP_parallel` that compilers call.
//!
//! libgomp's queries are harmless. Those of libomp and libiomp5 initialise the runtime, which aborts if
//! another copy is in use, and may bind the calling thread.

use super::census::Worker;
use super::ffi::{Callback, IntGetter, call_closure};
use crate::sys::loader::{self, PinnedLibrary};
use crate::sys::once::Once;
use crate::sys::os;
use crate::threads::cpus::CpuSet;
use libc::{c_int, c_uint, c_void};
use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(super) struct OpenMp {
    library: PinnedLibrary,
    /// Empty if it is linked into the program, whose own threads would pass for its workers.
    pub code: Range<usize>,
    parallel: unsafe extern "C" fn(Callback, *mut c_void, c_uint, c_uint),
    max_threads: IntGetter,
    in_parallel: IntGetter,
    level: IntGetter,
    thread_number: IntGetter,
    /// `__kmpc_global_num_threads` of libomp and libiomp5. It only reads the number of threads that they
    /// know, which is 0 before they are initialised and after a fork.
    known_threads: Option<extern "C" fn(*const c_void) -> c_int>,
    /// The threads that only our queries made known to it.
    strangers: AtomicUsize,
    defaults: Once<Defaults>,
}

struct Defaults {
    threads: usize,
    /// The CPUs of its places, if it binds threads to them.
    places: Option<CpuSet>,
}

/// A runtime that this thread can query without side effects.
pub(super) struct Initialised<'a> {
    runtime: &'a OpenMp,
    defaults: &'a Defaults,
    /// Whether only our query made this thread known to it.
    is_stranger: bool,
}

impl OpenMp {
    /// The runtime that `scope` uses. It calls none of its functions.
    pub fn find(scope: &PinnedLibrary) -> Option<Self> {
        // A scope may take one function from one runtime and the next from another.
        let address = scope.symbol("GOMP_parallel")?.addr().get();
        let code = loader::code_around(address)?;
        let library = match code.is_program {
            true => PinnedLibrary::open(c"")?,
            false => loader::with_library_at(address, |path, _| PinnedLibrary::open(path))??,
        };
        // SAFETY: these are the types in the OpenMP standard, libgomp's manual and libomp's kmp.h.
        unsafe {
            Some(Self {
                parallel: library.function("GOMP_parallel")?,
                max_threads: library.function("omp_get_max_threads")?,
                in_parallel: library.function("omp_in_parallel")?,
                level: library.function("omp_get_level")?,
                thread_number: library.function("omp_get_thread_num")?,
                known_threads: library.function("__kmpc_global_num_threads"),
                code: if code.is_program { 0..0 } else { code.addresses },
                strangers: AtomicUsize::new(0),
                defaults: Once::new(),
                library,
            })
        }
    }

    pub fn address(&self) -> usize {
        self.max_threads as usize
    }

    fn known_threads(&self) -> Option<usize> {
        self.known_threads.map(|count| count(std::ptr::null()).max(0) as usize)
    }

    /// `None` until the host has initialised it. `number` is its place in the list of libraries.
    pub fn initialised(&self, number: u8) -> Option<Initialised<'_>> {
        thread_local! {
            /// A bit for each runtime that this thread has queried, and for each that only then knew it.
            static QUERIED: Cell<[u32; 2]> = const { Cell::new([0; 2]) };
        }
        let (bit, [queried, mut strange]) = (1 << number, QUERIED.get());
        let defaults = || self.defaults.get_or_init(|| Defaults::of(&self.library));
        match self.known_threads() {
            Some(0) => return None,
            // Before its first team, a query makes it take the caller's CPUs for those of the process.
            Some(1) if queried & bit == 0 && os::thread_id() != std::process::id() => return None,
            Some(known) if queried & bit == 0 => {
                // A thread's first query makes it known, and may bind it.
                let cpus = CpuSet::of_this_thread();
                let _ = ((self.max_threads)(), defaults());
                cpus.filter(|&cpus| Some(cpus) != CpuSet::of_this_thread())
                    .inspect(|it| it.bind(0));
                if self.known_threads() > Some(known) {
                    strange |= bit;
                    self.strangers.fetch_add(1, Relaxed);
                }
                QUERIED.set([queried | bit, strange]);
            }
            _ => {}
        }
        Some(Initialised { runtime: self, defaults: defaults(), is_stranger: strange & bit != 0 })
    }

    /// The CPUs of its places, if it binds threads to them and has been queried.
    pub fn places(&self) -> Option<CpuSet> {
        self.defaults.get()?.places
    }
}

impl Initialised<'_> {
    /// The count that `omp_set_num_threads` set on this thread. `variable` is `OMP_NUM_THREADS`.
    pub fn count_if_changed(&self, variable: Option<usize>) -> Option<usize> {
        let count = (self.runtime.max_threads)().max(1) as usize;
        (count != variable.unwrap_or(self.defaults.threads)).then_some(count)
    }

    pub fn is_in_region(&self) -> bool {
        (self.runtime.in_parallel)() != 0
    }

    /// The size of a team of this thread that starts and ends no worker. libgomp ends those that a
    /// smaller team does not use, and their `threadprivate` data with them.
    pub fn team_size<'w>(&self, workers: impl Iterator<Item = &'w Worker>) -> usize {
        match self.runtime.known_threads() {
            // Even in a region of one thread, ours would be nested and get new workers.
            _ if self.is_stranger || (self.runtime.level)() > 0 => 1,
            None => 1 + workers.filter(|worker| worker.was_started_by_caller()).count(),
            Some(known) => {
                // If the host has used it on a further thread, the workers may be that one's.
                let size = 1 + workers.count();
                if known <= size + self.runtime.strangers.load(Relaxed) { size } else { 1 }
            }
        }
    }

    /// Calls `run_as` on each thread of a team of this size.
    pub fn run(&self, size: usize, run_as: &(dyn Fn(usize) + Sync)) {
        let mut work: &(dyn Fn() + Sync) = &|| run_as((self.runtime.thread_number)() as usize);
        // SAFETY: `work` outlives the call, which returns when the team has finished.
        unsafe { (self.runtime.parallel)(call_closure, (&raw mut work).cast(), size as c_uint, 0) };
    }
}

impl Defaults {
    fn of(library: &PinnedLibrary) -> Self {
        // SAFETY: this is its type in the OpenMP standard.
        let cpus = unsafe { library.function::<IntGetter>("omp_get_num_procs") };
        Self { threads: cpus.map_or(1, |cpus| cpus().max(1) as usize), places: places(library) }
    }
}

fn places(library: &PinnedLibrary) -> Option<CpuSet> {
    // SAFETY: OpenMP 4.5 gives these functions these types.
    let (binding, count_places, count_cpus, list_cpus) = unsafe {
        (
            library.function::<IntGetter>("omp_get_proc_bind")?,
            library.function::<IntGetter>("omp_get_num_places")?,
            library.function::<extern "C" fn(c_int) -> c_int>("omp_get_place_num_procs")?,
            library
                .function::<unsafe extern "C" fn(c_int, *mut c_int)>("omp_get_place_proc_ids")?,
        )
    };
    let cpus_of = |place| {
        let mut cpus = vec![0; count_cpus(place).max(0) as usize];
        // SAFETY: there is room for the CPUs of that place.
        unsafe { list_cpus(place, cpus.as_mut_ptr()) };
        cpus
    };
    let places = if binding() == 0 { 0 } else { count_places() };
    let cpus: CpuSet =
        (0..places).flat_map(cpus_of).filter_map(|cpu| cpu.try_into().ok()).collect();
    (cpus.count() > 0).then_some(cpus)
}
