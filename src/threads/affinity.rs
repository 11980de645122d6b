//! The CPUs on which workers run.
//!
//! Workers inherit their creator's affinity, which is right under `taskset` or `mpirun`. But
//! `OMP_PROC_BIND` binds that thread to a single place, on which the whole team would then queue.

/// What a worker of a team of `threads` does when it starts: if its creator has too few CPUs, it
/// moves to all the places of the host's OpenMP runtime. Those lie within the process's own mask.
#[cfg(target_os = "linux")]
pub(super) fn start_handler(threads: usize) -> impl Fn(usize) + Send + Sync + 'static {
    let mut inherited = empty_set();
    // SAFETY: the set has the size given.
    let too_few = unsafe {
        libc::sched_getaffinity(0, size_of_val(&inherited), &raw mut inherited) == 0
            && (libc::CPU_COUNT(&inherited) as usize) < threads
    };
    let places = too_few.then(openmp_places).flatten();
    move |_| {
        if let Some(places) = &places {
            // SAFETY: as above. If it is refused, the worker stays where it is.
            unsafe { libc::sched_setaffinity(0, size_of_val(places), places) };
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn start_handler(_threads: usize) -> impl Fn(usize) + Send + Sync + 'static {
    |_| {}
}

#[cfg(target_os = "linux")]
fn empty_set() -> libc::cpu_set_t {
    // SAFETY: the set is an array of integers.
    unsafe { std::mem::zeroed() }
}

#[cfg(target_os = "linux")]
fn openmp_places() -> Option<libc::cpu_set_t> {
    use libc::{c_int, c_void};
    use std::mem::transmute;

    // SAFETY: the names are C strings.
    let find = |name: &std::ffi::CStr| unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    // SAFETY: OpenMP 4.5 gives these functions these types, and a null pointer becomes `None`.
    let (count_places, count_cpus, list_cpus) = unsafe {
        (
            transmute::<*mut c_void, Option<extern "C" fn() -> c_int>>(find(
                c"omp_get_num_places",
            ))?,
            transmute::<*mut c_void, Option<extern "C" fn(c_int) -> c_int>>(find(
                c"omp_get_place_num_procs",
            ))?,
            transmute::<*mut c_void, Option<unsafe extern "C" fn(c_int, *mut c_int)>>(find(
                c"omp_get_place_proc_ids",
            ))?,
        )
    };
    let mut set = None;
    for place in 0..count_places() {
        let mut cpus = vec![0; usize::try_from(count_cpus(place)).ok()?];
        // SAFETY: there is room for the CPUs of that place.
        unsafe { list_cpus(place, cpus.as_mut_ptr()) };
        for cpu in cpus
            .into_iter()
            .filter(|cpu| (0..8 * size_of::<libc::cpu_set_t>() as c_int).contains(cpu))
        {
            // SAFETY: the CPU is within the set.
            unsafe { libc::CPU_SET(cpu as usize, set.get_or_insert_with(empty_set)) };
        }
    }
    set
}
