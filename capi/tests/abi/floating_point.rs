//! Hosts that have changed MXCSR.

use std::arch::asm;

use crate::solvers;
use crate::support::*;

const USUAL: u32 = 0x1F80;
const STICKY_FLAGS: u32 = 0x3F;
const FLUSH_TO_ZERO: u32 = USUAL | 0x8040;
const ROUND_UP: u32 = USUAL | 0x4000;
const ROUND_TO_ZERO: u32 = USUAL | 0x6000;
/// Invalid operations, division by zero and overflow raise SIGFPE.
const TRAPPING: u32 = USUAL & !0x0680;

/// Runs `body`, which must do no arithmetic of its own, and checks that it leaves `control` be.
fn with_mxcsr(control: u32, body: impl FnOnce()) {
    let mut found = 0_u32;
    // SAFETY: the values are valid, and only foreign code computes while the first is in force.
    unsafe {
        asm!("ldmxcsr [{}]", in(reg) &control);
        body();
        asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut found, in(reg) &USUAL);
    }
    assert_eq!(found & !STICKY_FLAGS, control);
}

#[test]
fn control_bits_are_left_as_found_and_nothing_traps() {
    for control in [FLUSH_TO_ZERO | ROUND_UP, TRAPPING] {
        in_each_mode(|| solve_all_under(|calls| with_mxcsr(control, calls)));
        in_each_mode(|| {
            let iters = solvers::solve_under::<i32>(200, |calls| with_mxcsr(control, calls));
            assert!(matches!(iters, [1..=4, ..0]), "{iters:?}");
        });
    }
}

#[test]
fn the_thread_count_changes_no_bit_under_any_control() {
    in_each_mode(|| {
        let product = Product::new(LARGE);
        // Workers inherit MXCSR, so the first of these is the one they were born with.
        for control in [ROUND_UP, USUAL, FLUSH_TO_ZERO, ROUND_TO_ZERO, TRAPPING] {
            let [threaded, alone] = [3, 1].map(|threads| {
                set_number("num_threads", threads);
                let mut c = vec![0.0; LARGE.0 * LARGE.1];
                with_mxcsr(control, || product.multiply(&product.a, &product.b, &mut c));
                c
            });
            assert!(threaded == alone, "MXCSR {control:#x}");
        }
    });
}
