//! An OpenMP runtime, through the standard's queries and the `GOMP_parallel` that compilers call.

use super::ffi::{Callback, IntGetter, call_closure};
use crate::sys::loader::PinnedLibrary;
use crate::sys::os::this_thread;
use crate::threads::cpus::CpuSet;
use libc::{c_int, c_uint, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub(super) struct OpenMp {
    parallel: unsafe extern "C" fn(Callback, *mut c_void, c_uint, c_uint),
    max_threads: IntGetter,
    in_parallel: IntGetter,
    thread_number: IntGetter,
    /// `omp_pause_resource_all`, from OpenMP 5, which ends the workers of the calling thread.
    pause: Option<extern "C" fn(c_int) -> c_int>,
    /// libgomp's workers do not survive a fork, and the child's next region waits for them.
    pub is_gnu: bool,
    /// Its default thread count.
    pub cpus: usize,
    /// The CPUs of its places, if it binds threads to them.
    pub places: Option<CpuSet>,
    /// The last thread seen as thread 0 of one of the host's parallel regions.
    primary: AtomicUsize,
}

impl OpenMp {
    pub fn find(library: &PinnedLibrary) -> Option<Self> {
        // SAFETY: these are the types in the OpenMP standard and in libgomp's manual.
        unsafe {
            Some(Self {
                parallel: library.function("GOMP_parallel")?,
                max_threads: library.function("omp_get_max_threads")?,
                in_parallel: library.function("omp_in_parallel")?,
                thread_number: library.function("omp_get_thread_num")?,
                pause: library.function("omp_pause_resource_all"),
                is_gnu: library.function::<IntGetter>("kmp_get_blocktime").is_none(),
                cpus: library.function::<IntGetter>("omp_get_num_procs")?().try_into().ok()?,
                places: places(library),
                primary: AtomicUsize::new(0),
            })
        }
    }

    pub fn address(&self) -> usize {
        self.max_threads as usize
    }

    /// The size of the next team that this thread starts.
    pub fn count(&self) -> usize {
        (self.max_threads)().max(1) as usize
    }

    pub fn is_in_region(&self) -> bool {
        let is_inside = (self.in_parallel)() != 0;
        if is_inside && (self.thread_number)() == 0 {
            self.primary.store(this_thread(), Relaxed);
        }
        is_inside
    }

    /// Whether a trial region on this thread starts no workers, or only ones that we can end again.
    pub fn is_safe_to_try(&self) -> bool {
        !self.is_gnu || self.pause.is_some() || self.primary.load(Relaxed) == this_thread()
    }

    /// Whether one of libgomp's workers could be waiting at this instruction. On x86-64 it makes its
    /// own system calls, and all its code lies within 512 KiB of `omp_get_max_threads`.
    pub fn may_wait_at(&self, instruction: usize) -> bool {
        !cfg!(target_arch = "x86_64") || instruction.abs_diff(self.address()) < 1 << 19
    }

    /// Ends the workers that a region of ours has started.
    pub fn end_workers(&self) {
        const SOFT: c_int = 1;
        self.pause.inspect(|pause| _ = pause(SOFT));
    }

    /// Calls `run_as` on each thread of a team, and returns the size asked for. That is always
    /// the default, since libgomp ends the workers that a smaller team does not use.
    pub fn run(&self, run_as: &(dyn Fn(usize) + Sync)) -> usize {
        let mut work: &(dyn Fn() + Sync) = &|| run_as((self.thread_number)() as usize);
        // SAFETY: `work` outlives the call, which returns when the team has finished.
        unsafe { (self.parallel)(call_closure, (&raw mut work).cast(), 0, 0) };
        self.count()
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
