//! An OpenMP runtime, through the standard's queries and the `GOMP_parallel` that compilers call.
//!
//! libgomp's queries are harmless. Those of libomp and libiomp5 initialise the runtime, which aborts if
//! another copy is in use, and may bind the calling thread.

use super::census::Worker;
use super::ffi::{Callback, IntGetter, call_closure};
use crate::sys::loader::{self, PinnedLibrary};
use crate::sys::once::Once;
use crate::threads::cpus::CpuSet;
use libc::{c_int, c_uint, c_void};
use std::cell::Cell;
use std::ops::Range;

pub(super) struct OpenMp {
    library: PinnedLibrary,
    /// Empty if it is linked into the program, whose own threads would pass for its workers.
    pub code: Range<usize>,
    parallel: unsafe extern "C" fn(Callback, *mut c_void, c_uint, c_uint),
    max_threads: IntGetter,
    in_parallel: IntGetter,
    thread_number: IntGetter,
    /// `__kmpc_global_num_threads` of libomp and libiomp5. It only reads the number of threads that they
    /// know, which is 0 before they are initialised and after a fork.
    known_threads: Option<extern "C" fn(*const c_void) -> c_int>,
    defaults: Once<Defaults>,
}

struct Defaults {
    threads: usize,
    /// The CPUs of its places, if it binds threads to them.
    places: Option<CpuSet>,
}

/// A runtime that this thread can query without side effects.
pub(super) struct Initialised<'a>(&'a OpenMp, &'a Defaults);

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
                thread_number: library.function("omp_get_thread_num")?,
                known_threads: library.function("__kmpc_global_num_threads"),
                code: if code.is_program { 0..0 } else { code.addresses },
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
            /// A bit for each runtime that this thread has queried.
            static QUERIED: Cell<u32> = const { Cell::new(0) };
        }
        let defaults = || self.defaults.get_or_init(|| Defaults::of(&self.library));
        match self.known_threads() {
            Some(0) => return None,
            Some(_) if QUERIED.replace(QUERIED.get() | 1 << number) & 1 << number == 0 => {
                // A thread's first query may bind it.
                let cpus = CpuSet::of_this_thread();
                ((self.max_threads)(), defaults());
                cpus.filter(|&cpus| Some(cpus) != CpuSet::of_this_thread())
                    .inspect(|it| it.bind(0));
            }
            _ => {}
        }
        Some(Initialised(self, defaults()))
    }

    /// The CPUs of its places, if it binds threads to them and has been queried.
    pub fn places(&self) -> Option<CpuSet> {
        self.defaults.get()?.places
    }
}

impl Initialised<'_> {
    /// The count that `omp_set_num_threads` set on this thread. `variable` is `OMP_NUM_THREADS`.
    pub fn count_if_changed(&self, variable: Option<usize>) -> Option<usize> {
        let count = (self.0.max_threads)().max(1) as usize;
        (count != variable.unwrap_or(self.1.threads)).then_some(count)
    }

    pub fn is_in_region(&self) -> bool {
        (self.0.in_parallel)() != 0
    }

    /// The size of a team of this thread that starts and ends no worker. libgomp ends those that a
    /// smaller team does not use, and their `threadprivate` data with them.
    pub fn team_size<'w>(&self, workers: impl Iterator<Item = &'w Worker>) -> usize {
        match self.0.known_threads() {
            None => 1 + workers.filter(|worker| worker.was_started_by_caller()).count(),
            // If it knows a further thread besides the caller, the workers may be that one's.
            Some(known) if known == 1 + workers.count() => known,
            Some(_) => 1,
        }
    }

    /// Calls `run_as` on each thread of a team of this size.
    pub fn run(&self, size: usize, run_as: &(dyn Fn(usize) + Sync)) {
        let mut work: &(dyn Fn() + Sync) = &|| run_as((self.0.thread_number)() as usize);
        // SAFETY: `work` outlives the call, which returns when the team has finished.
        unsafe { (self.0.parallel)(call_closure, (&raw mut work).cast(), size as c_uint, 0) };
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
