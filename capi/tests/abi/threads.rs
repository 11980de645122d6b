//! Hosts that fork, bring threads of their own, or allow none.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crate::support::child::{arm_watchdog, in_child, in_each_mode, stderr_of};
use crate::support::library;
use crate::support::problem::{LARGE, solve_all_under};
use crate::support::process::{self, Resource};
use crate::support::product::Product;

/// Makes a first call, which must start threads, and returns its result.
fn start_workers(product: &Product) -> Vec<u32> {
    let before = process::threads();
    let bits = product.bits();
    let started = process::threads().iter().any(|thread| !before.contains(thread));
    assert!(started, "the product is too small for threads");
    bits
}

fn in_fork(body: impl FnOnce()) {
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

#[test]
fn both_sides_of_a_fork_keep_their_threads() {
    in_each_mode(|| {
        let product = Product::new(LARGE);
        let bits = start_workers(&product);
        in_fork(|| {
            assert!(start_workers(&product) == bits);
            in_fork(|| assert!(product.bits() == bits));
        });
        assert!(product.bits() == bits);
    });
}

#[test]
fn a_fork_may_come_in_the_middle_of_another_threads_call() {
    in_each_mode(|| {
        let product = Product::new(LARGE);
        let bits = start_workers(&product);
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    assert!(product.bits() == bits);
                }
            });
            let forks =
                catch_unwind(|| (0..20).for_each(|_| in_fork(|| assert!(product.bits() == bits))));
            done.store(true, Relaxed);
            forks.unwrap();
        });
    });
}

#[test]
fn ninety_six_callers_get_the_same_bits_and_one_team() {
    const CALLERS: usize = 96;
    in_each_mode(|| {
        let product = Product::new(LARGE);
        let most_threads = process::threads().len() + CALLERS + 3;
        let start = Barrier::new(CALLERS);
        let results = thread::scope(|scope| {
            let caller = || {
                start.wait();
                (product.bits(), process::threads().len())
            };
            [(); CALLERS].map(|()| scope.spawn(caller)).map(|caller| caller.join().unwrap())
        });
        let alone = product.bits();
        for (bits, threads) in results {
            assert!(bits == alone);
            assert!(threads <= most_threads, "{threads} threads");
        }
    });
}

#[test]
fn neither_thread_count_nor_alignment_changes_a_bit() {
    in_each_mode(|| {
        let product = Product::new((257, 129, 4099));
        let bits = product.bits();
        for threads in 1..=3 {
            library::set_number("num_threads", threads);
            let offset = threads as usize;
            let [a, b] = [&product.a, &product.b].map(|x| [&vec![0.0; offset], &x[..]].concat());
            let mut c = vec![0.0; offset + bits.len()];
            product.multiply(&a[offset..], &b[offset..], &mut c[offset..]);
            assert!(c[offset..].iter().map(|value| value.to_bits()).eq(bits.iter().copied()));
        }
    });
}

#[test]
fn calls_finish_when_no_thread_can_be_started() {
    const NOBODY: libc::uid_t = 65534;
    in_each_mode(|| {
        solve_all_under(|calls| {
            process::limit(Resource::Threads, 0);
            // SAFETY: this touches no memory. The limit does not bind root; anyone else is refused.
            unsafe { libc::setuid(NOBODY) };
            assert!(thread::Builder::new().spawn(|| ()).is_err(), "cannot forbid threads here");
            calls();
        });
    });
}

#[test]
fn an_affinity_of_one_cpu_gives_one_thread() {
    in_child(&[("SPLITBLAS_VERBOSE", "1")], || {
        // SAFETY: all zeros is the empty set, and the size passed is that of the set.
        unsafe {
            let mut cpus = std::mem::zeroed();
            libc::CPU_SET(libc::sched_getcpu() as usize, &mut cpus);
            assert_eq!(libc::sched_setaffinity(0, size_of_val(&cpus), &cpus), 0);
        }
        let threads = process::threads();
        let log = stderr_of(|| drop(Product::new(LARGE).bits()));
        assert!(log.contains(" threads=1 "), "{log}");
        assert_eq!(library::get_number("num_threads"), 1);
        assert_eq!(process::threads(), threads);
    });
}

#[test]
fn idle_workers_fall_asleep_and_stay_so() {
    in_each_mode(|| {
        start_workers(&Product::new(LARGE));
        // A worker that spins is never asleep, and one that polls keeps being switched in.
        process::assert_other_threads_fall_asleep(Duration::from_millis(300));
    });
}
