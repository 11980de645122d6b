//! Runs part of a test in a new process, since the library reads its environment once and many
//! tests cripple the process they run in.

use std::fs::File;
use std::io::{Read, Seek};
use std::os::fd::{AsRawFd, FromRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;

use super::common::process::in_prepared_process;
use super::library;

/// Turns a hang into a failure.
const PATIENCE_SECONDS: u32 = 600;

/// Runs `body` in a new process with these variables as its only settings.
pub fn in_child(variables: &[(&str, &str)], body: impl FnOnce()) {
    let prepare = |command: &mut Command| {
        for name in std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
            if name.starts_with("SPLITBLAS_")
                || name.starts_with("OMP_")
                || name.ends_with("_THREADS")
            {
                command.env_remove(name);
            }
        }
        command.env(library::PATH_VARIABLE, &*library::PATH).envs(variables.iter().copied());
    };
    in_prepared_process(prepare, || {
        arm_watchdog();
        body();
    });
}

/// Runs `body` with three threads, by default and on split planes, with the library preloaded.
pub fn in_each_mode(body: impl Fn()) {
    for mode in ["auto", "bf16x3_6"] {
        let preload = ("LD_PRELOAD", library::PATH.as_str());
        in_child(&[("SPLITBLAS_MODE", mode), ("SPLITBLAS_NUM_THREADS", "3"), preload], &body);
    }
}

/// Runs `body` in a fork, whose only thread is a copy of this one.
pub fn in_fork(body: impl FnOnce()) {
    let mut status = 0;
    // SAFETY: glibc and musl keep malloc usable after a fork, and the child never returns.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            arm_watchdog();
            libc::_exit(catch_unwind(AssertUnwindSafe(body)).is_err().into());
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    assert_eq!(status, 0);
}

/// Runs `body` on a thread with 64 KiB of stack.
pub fn on_small_stack(body: &mut (dyn FnMut() + Send)) {
    let builder = std::thread::Builder::new().stack_size(64 << 10);
    std::thread::scope(|scope| drop(builder.spawn_scoped(scope, body).unwrap()));
}

fn arm_watchdog() {
    // SAFETY: this touches no memory.
    unsafe { libc::alarm(PATIENCE_SECONDS) };
}

/// What `body` writes to stderr. For a child only, where no other test can write there.
pub fn stderr_of(body: impl FnOnce()) -> String {
    // SAFETY: the descriptors made here are new, and stderr is put back.
    let (mut file, outcome) = unsafe {
        let file = File::from_raw_fd(libc::memfd_create(c"stderr".as_ptr(), 0));
        let saved = File::from_raw_fd(libc::dup(libc::STDERR_FILENO));
        libc::dup2(file.as_raw_fd(), libc::STDERR_FILENO);
        let outcome = catch_unwind(AssertUnwindSafe(body));
        libc::dup2(saved.as_raw_fd(), libc::STDERR_FILENO);
        (file, outcome)
    };
    let mut text = String::new();
    file.rewind().unwrap();
    file.read_to_string(&mut text).unwrap();
    assert!(outcome.is_ok(), "{text}");
    text
}
