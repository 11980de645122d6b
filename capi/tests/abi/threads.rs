//! Hosts that fork, bring threads of their own, or allow none.

use std::panic::catch_unwind;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crate::support::*;

/// Makes a first call, which must start threads, and returns its result.
fn start_workers(product: &Product) -> Vec<u32> {
    let before = process::threads();
    let bits = product.bits();
    let started = process::threads().iter().any(|thread| !before.contains(thread));
    assert!(started, "the product is too small for threads");
    bits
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
fn a_fork_may_come_in_the_middle_of_another_threads_first_call() {
    in_each_mode(|| {
        let product = Product::new(LARGE);
        // Each trial is a fresh fork, in which nothing has been set up yet.
        for delay in (0..40).map(|step| Duration::from_micros(step * step)) {
            in_fork(|| {
                let start = Barrier::new(2);
                thread::scope(|scope| {
                    scope.spawn(|| (start.wait(), product.bits()));
                    start.wait();
                    thread::sleep(delay);
                    in_fork(|| drop((get_name("mode"), product.bits())));
                });
            });
        }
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
            set_number("num_threads", threads);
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
fn a_signal_that_the_host_waits_for_reaches_it() {
    in_each_mode(|| {
        // The test harness has a thread of its own, which would take the signal.
        in_fork(|| {
            start_workers(&Product::new(LARGE));
            // SAFETY: all zeros is the empty set, and every pointer is to a live value.
            unsafe {
                let (mut signals, mut received) = (std::mem::zeroed(), 0);
                libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut signals);
                assert_eq!(libc::sigismember(&signals, libc::SIGTERM), 0, "the mask has changed");
                libc::sigemptyset(&mut signals);
                libc::sigaddset(&mut signals, libc::SIGTERM);
                libc::pthread_sigmask(libc::SIG_BLOCK, &signals, std::ptr::null_mut());
                libc::kill(libc::getpid(), libc::SIGTERM);
                assert_eq!(libc::sigwait(&signals, &mut received), 0);
                assert_eq!(received, libc::SIGTERM);
            }
        });
    });
}

#[test]
fn callers_that_end_give_their_workspace_back() {
    const CALLERS: usize = 32;
    in_each_mode(|| {
        let (product, start) = (Product::new(WAKING), Barrier::new(CALLERS));
        let mut results = vec![vec![1.0; WAKING.0 * WAKING.1]; CALLERS];
        product.bits();
        let before = process::resident_bytes();
        thread::scope(|scope| {
            let callers = results.iter_mut().map(|c| {
                scope.spawn(|| {
                    start.wait();
                    (0..3).for_each(|_| product.multiply(&product.a, &product.b, c));
                })
            });
            // Unlike the end of the scope, a join waits for thread-local destructors.
            callers.collect::<Vec<_>>().into_iter().for_each(|caller| caller.join().unwrap());
        });
        // One caller's buffers may stay, and the allocator keeps stacks and arenas.
        let growth = process::resident_bytes().saturating_sub(before);
        assert!(growth < 12 << 20, "{growth} bytes stayed");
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
