//! What the kernel says of this process, and limits on it.

use std::ffi::{c_int, c_void};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, ptr, thread};

use super::library;

pub fn threads() -> Vec<PathBuf> {
    fs::read_dir("/proc/self/task").unwrap().map(|entry| entry.unwrap().path()).collect()
}

pub fn cpus() -> c_int {
    thread::available_parallelism().unwrap().get() as c_int
}

/// `None` if the thread has ended.
pub fn allowed_cpus(thread: &Path) -> Option<String> {
    Some(field(&fs::read_to_string(thread.join("status")).ok()?, "Cpus_allowed_list").to_owned())
}

pub fn pin_to_one_cpu() {
    // SAFETY: all zeros is the empty set, and the size passed is that of the set.
    unsafe {
        let mut cpus = std::mem::zeroed();
        libc::CPU_SET(libc::sched_getcpu() as usize, &mut cpus);
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&cpus), &cpus), 0);
    }
}

/// The first word of a field in the status of a process or thread.
fn field<'a>(status: &'a str, name: &str) -> &'a str {
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    value.unwrap().split_whitespace().next().unwrap()
}

fn bytes(name: &str) -> u64 {
    field(&fs::read_to_string("/proc/self/status").unwrap(), name).parse::<u64>().unwrap() << 10
}

pub fn resident_bytes() -> u64 {
    bytes("VmRSS")
}

/// Fails if resident memory grows during `body` by more than the documented limit on workspace.
#[track_caller]
pub fn assert_only_workspace_is_used(body: impl FnOnce()) {
    // Resets the high-water mark.
    fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = resident_bytes();
    body();
    let growth = bytes("VmHWM").saturating_sub(before);
    let allowed = (32 + 4 * library::get_number("num_threads") as u64) << 20;
    assert!(growth < allowed, "the process grew by {growth} bytes, of {allowed} allowed");
}

#[derive(Clone, Copy)]
pub enum Resource {
    AddressSpace,
    Threads,
}

/// Sets the soft limit and returns the one before.
pub fn limit(resource: Resource, value: u64) -> u64 {
    let resource = match resource {
        Resource::AddressSpace => libc::RLIMIT_AS,
        Resource::Threads => libc::RLIMIT_NPROC,
    };
    let mut old = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both pointers are to live values.
    unsafe {
        assert_eq!(libc::getrlimit(resource, &mut old), 0);
        assert_eq!(libc::setrlimit(resource, &libc::rlimit { rlim_cur: value, ..old }), 0);
    }
    old.rlim_cur
}

/// Waits until every other thread has slept through a whole `pause`, and fails if that never comes.
pub fn assert_other_threads_fall_asleep(pause: Duration) {
    let own = fs::canonicalize("/proc/thread-self").unwrap();
    let activity = || -> Vec<_> {
        let others = threads().into_iter().filter(|task| task.file_name() != own.file_name());
        // A thread may have ended since it was listed.
        let statuses = others.filter_map(|task| fs::read_to_string(task.join("status")).ok());
        let fields = ["State", "voluntary_ctxt_switches", "nonvoluntary_ctxt_switches"];
        statuses.map(|status| fields.map(|name| field(&status, name).to_owned())).collect()
    };
    let start = Instant::now();
    loop {
        let before = activity();
        thread::sleep(pause);
        if before.iter().all(|[state, ..]| state == "S") && activity() == before {
            return;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "still awake: {before:?}");
    }
}

/// Runs `body` with the heap used up and `spare` bytes of address space to grow into.
pub fn with_spare_memory(spare: u64, body: impl FnOnce()) {
    // The harness allocates for a moment after it starts a test, and would abort if it could not.
    assert_other_threads_fall_asleep(Duration::from_millis(5));
    let mapped = bytes("VmSize");
    let usual = limit(Resource::AddressSpace, 0);
    let mut hoard = ptr::null_mut::<c_void>();
    // The allocator keeps a cache for each small size.
    for size in [1 << 20, 1 << 14].into_iter().chain((8..=2048).rev().step_by(8)) {
        // SAFETY: each block has room for the link to the one before.
        unsafe {
            while let Some(block) = libc::malloc(size).cast::<*mut c_void>().as_mut() {
                *block = hoard;
                hoard = ptr::from_mut(block).cast();
            }
        }
    }
    std::hint::black_box(hoard);
    limit(Resource::AddressSpace, mapped + spare);
    body();
    limit(Resource::AddressSpace, usual);
}
