//! How many threads a call gets from affinity and from the variables of other libraries.
//! `.ci/threads` covers the limits that are set at run time.

use std::thread;

use crate::support::*;

fn threads_of_a_call() -> usize {
    set_number("verbose", 1);
    let log = stderr_of(|| drop(Product::new(WAKING).bits()));
    let (_, rest) = log.split_once(" threads=").unwrap();
    rest.split(' ').next().unwrap().parse().unwrap()
}

fn has_two_cpus() -> bool {
    if cpus() < 2 {
        not_run("this takes two CPUs");
    }
    cpus() >= 2
}

#[test]
fn inherited_counts_apply_in_the_documented_order() {
    const OURS: &str = "SPLITBLAS_NUM_THREADS";
    const OPENMP: &str = "OMP_NUM_THREADS";
    const CEILING: &str = "OMP_THREAD_LIMIT";
    if !has_two_cpus() {
        return;
    }
    let expect = |variables: &[(&str, &str)], threads| {
        in_child(variables, || assert_eq!(get_number("num_threads"), threads));
    };
    for blas in ["MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "BLIS_NUM_THREADS"] {
        expect(&[(blas, "1"), (OPENMP, "2")], 1);
        expect(&[(blas, "2"), (OPENMP, "1")], 2);
        expect(&[(blas, "0"), (OPENMP, "1")], 1);
        expect(&[(blas, "2"), (CEILING, "1")], 1);
        expect(&[(blas, "1000")], cpus().min(1000));
        expect(&[(OURS, "7"), (blas, "1"), (OPENMP, "1"), (CEILING, "1")], 7);
    }
    expect(&[("MKL_NUM_THREADS", "2"), ("BLIS_NUM_THREADS", "1")], 1);
    expect(&[(OPENMP, " 1, 2,2")], 1);
    expect(&[(OPENMP, "1000")], cpus().min(1000));
    expect(&[(OURS, "x"), (OPENMP, "1")], 1);
}

#[test]
fn an_affinity_of_one_cpu_gives_one_thread() {
    for variables in [&[][..], &[("OMP_NUM_THREADS", "8")], &[("OPENBLAS_NUM_THREADS", "8")]] {
        in_child(variables, || {
            pin_to_one_cpu();
            let threads = process::threads();
            assert_eq!((threads_of_a_call(), get_number("num_threads")), (1, 1));
            assert_eq!(process::threads(), threads);
        });
    }
}

#[test]
fn a_pinned_first_caller_does_not_confine_later_ones() {
    // With our own count, the pinned thread also starts the workers.
    for variables in [&[][..], &[("SPLITBLAS_NUM_THREADS", "2")]] {
        if !has_two_cpus() {
            return;
        }
        in_child(variables, || {
            let pinned = thread::spawn(|| {
                pin_to_one_cpu();
                threads_of_a_call()
            });
            assert_eq!(pinned.join().unwrap(), 1 + variables.len());
            assert_eq!(get_number("num_threads"), if variables.is_empty() { cpus() } else { 2 });
            let all = process::allowed_cpus("/proc/thread-self".as_ref());
            // A call need not wait for its workers, so they may move only after it. Two threads on one
            // CPU are contention, so the next few calls may use one.
            let has_spread = || {
                threads_of_a_call() > 1
                    && process::threads().iter().all(|thread| process::allowed_cpus(thread) == all)
            };
            assert!((0..1000).any(|_| has_spread()));
        });
    }
}

#[test]
fn a_forked_child_that_pins_itself_gets_one_thread() {
    if has_two_cpus() {
        in_child(&[], || {
            assert!(threads_of_a_call() > 1);
            in_fork(|| {
                pin_to_one_cpu();
                assert_eq!((threads_of_a_call(), process::threads().len()), (1, 1));
            });
        });
    }
}
