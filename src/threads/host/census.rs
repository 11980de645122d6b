//! Which threads of this process are the workers of which library. It reads, and changes nothing.
//!
//! glibc keeps a thread's start routine and its argument side by side in the thread's descriptor, which
//! lies at the top of its stack. Linux knows an address in that descriptor: the head of its robust list.

use super::library::libraries;
use crate::sys::os;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};

/// The head of the robust list lies within so many bytes of the start of the descriptor, and the start
/// routine within so many after the head.
const REACH: usize = 1024;

pub(super) struct Worker {
    pub thread: u32,
    /// The library in whose code its start routine lies.
    pub library: u8,
    /// The head of the thread on whose stack the routine's argument lay. For libgomp, which gives each
    /// thread workers of its own, that is the thread which started this one.
    starter: usize,
}

impl Worker {
    pub fn was_started_by_caller(&self) -> bool {
        self.starter.wrapping_sub(os::this_thread()) < REACH
    }
}

/// A number that changes with the count of threads.
pub(super) fn thread_count_stamp() -> u64 {
    std::fs::metadata("/proc/self/task").map_or(0, |tasks| tasks.nlink())
}

/// The workers in the order of their numbers, and whether every thread could be examined. One that has
/// not begun to run cannot.
#[cold]
pub(super) fn take() -> Option<(Vec<Worker>, bool)> {
    os::can_allocate(1 << 20).then_some(())?;
    let (memory, tasks) =
        (File::open("/proc/self/mem").ok()?, std::fs::read_dir("/proc/self/task").ok()?);
    let threads = tasks.flatten().filter_map(|task| task.file_name().to_str()?.parse().ok());
    let mut heads = Vec::from_iter(threads.map(|thread| (thread, robust_list_head(thread))));
    heads.sort_unstable();
    // The main thread's stack lies above every other.
    let main = robust_list_head(std::process::id());
    let owner_of =
        |address| heads.iter().map(|&(_, head)| head).filter(|&head| head > address).min();
    let worker = |&(thread, head): &(u32, usize)| {
        let mut bytes = [0; REACH];
        memory.read_exact_at(&mut bytes, head as u64).ok()?;
        let mut words = bytes.as_chunks().0.iter().map(|word| usize::from_ne_bytes(*word));
        let library =
            words.find_map(|word| libraries().position(|it| it.starts_workers_at(word)))?;
        Some(Worker {
            thread,
            library: library as u8,
            starter: owner_of(words.next()?).unwrap_or(main),
        })
    };
    Some((heads.iter().filter_map(worker).collect(), heads.iter().all(|&(_, head)| head != 0)))
}

/// 0 if the thread has registered none, or has ended.
fn robust_list_head(thread: u32) -> usize {
    let (mut head, mut size) = (0_usize, 0_usize);
    // SAFETY: the call only writes those two words.
    unsafe { libc::syscall(libc::SYS_get_robust_list, thread, &raw mut head, &raw mut size) };
    head
}
