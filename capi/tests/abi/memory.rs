//! Hosts that are short of memory or stack, or that use a great deal of either.

use std::ptr;

use crate::support::*;

const MIB: u64 = 1 << 20;

#[test]
fn the_very_first_call_needs_no_memory() {
    in_each_mode(|| solve_all_under(|calls| with_spare_memory(0, calls)));
}

#[test]
fn the_first_call_after_dlopen_needs_no_memory() {
    in_child(&[], || {
        set_name("mode", Some(c"bf16x3_6"));
        solve_all_under(|calls| with_spare_memory(0, calls));
    });
}

#[test]
fn memory_may_run_out_after_the_workers_have_started() {
    in_each_mode(|| {
        Product::new(LARGE).bits();
        solve_all_under(|calls| with_spare_memory(0, calls));
    });
}

#[test]
fn memory_may_run_out_at_any_stage_of_a_call() {
    for spare in [MIB / 4, MIB, 3 * MIB, 5 * MIB, 7 * MIB, 9 * MIB, 13 * MIB, 20 * MIB, 70 * MIB] {
        in_each_mode(|| {
            let product = Product::new(LARGE);
            let mut c = vec![0.0; LARGE.0 * LARGE.1];
            with_spare_memory(spare, || product.multiply(&product.a, &product.b, &mut c));
            assert!(c.into_iter().map(f32::to_bits).eq(product.bits()), "{spare} bytes spare");
        });
    }
}

#[test]
fn settings_errors_and_the_verbose_line_need_no_memory() {
    in_each_mode(|| {
        // SAFETY: this is its type.
        let set_mode: extern "C" fn(*const u8) -> i32 = unsafe { symbol("splitblas_set_mode") };
        // SAFETY: as above.
        let set_verbose: extern "C" fn(i32) -> i32 = unsafe { symbol("splitblas_set_verbose") };
        let mut problem = Problem::new(Spec::new("sgemm", Form::Cblas, LARGE, 0));
        let stderr = stderr_of(|| {
            with_spare_memory(0, || {
                set_verbose(1);
                set_mode(c"\xFFnone".as_ptr().cast());
                set_mode(c"BF16x3_9".as_ptr().cast());
                problem.call_spoiling(4);
                problem.call();
            });
        });
        problem.assert_solved();
        for part in ["mode left unchanged", "parameter 4 (m)", "scheme=bf16x3_9"] {
            assert!(stderr.contains(part), "{stderr}");
        }
    });
}

#[test]
fn a_stack_of_64_kib_is_enough() {
    in_each_mode(|| {
        solve_all_under(on_small_stack);
        let mut deep = Problem::new(Spec::new("sgemm", Form::Fortran, (9, 7, 100_000), 0));
        on_small_stack(&mut || deep.call());
        deep.assert_solved();
        // These nest the most buffers: of a conversion, and of a small product.
        for (routine, seed) in
            ["cgemm", "sbgemm"].into_iter().flat_map(|it| (0..8).map(move |seed| (it, seed)))
        {
            let mut shallow = Problem::new(Spec::new(routine, Form::Fortran, (150, 50, 16), seed));
            on_small_stack(&mut || shallow.call());
            shallow.assert_solved();
        }
    });
}

#[test]
fn a_signal_stack_too_small_for_tiles_only_rules_out_amx() {
    in_each_mode(|| {
        let memory = Mapping::zeroed(8 << 10);
        let stack =
            libc::stack_t { ss_sp: memory.start().cast(), ss_flags: 0, ss_size: memory.len() };
        // SAFETY: the memory is never unmapped.
        assert_eq!(unsafe { libc::sigaltstack(&stack, ptr::null_mut()) }, 0);
        std::mem::forget(memory);
        set_number("verbose", 1);
        let log = stderr_of(|| solve_all_under(|calls| calls()));
        assert!(log.contains("kernel=") && !log.contains("kernel=amx"), "{log}");
    });
}

#[test]
fn offsets_may_pass_2_to_the_31() {
    in_each_mode(|| {
        for (routine, seed) in ROUTINES.into_iter().zip(0..) {
            // Every matrix has at least 35 columns or rows, and a batch's stride must fit too.
            let form = if routine.contains("batch") { Form::Cblas64 } else { Form::Fortran };
            Problem::new(Spec { gap: 1 << 26, ..Spec::new(routine, form, (37, 35, 41), seed) })
                .solve();
            for form in [Form::Fortran64, Form::Cblas64] {
                Problem::new(Spec { gap: 1 << 32, ..Spec::new(routine, form, (2, 2, 2), seed) })
                    .solve();
            }
        }
    });
}

#[test]
fn the_workspace_stays_under_32_mib_and_4_a_thread() {
    for shape @ (m, n, _) in
        [(16_000, 48, 1100), (48, 16_000, 1100), (48, 48, 200_000), (4200, 4200, 64)]
    {
        in_each_mode(|| {
            let product = Product::new(shape);
            let mut c = vec![1.0; m * n];
            assert_only_workspace_is_used(|| product.multiply(&product.a, &product.b, &mut c));
        });
    }
}

#[test]
#[cfg(target_env = "gnu")]
fn outgrown_workspace_does_not_stay_in_the_hosts_heap() {
    in_child(&[("SPLITBLAS_MODE", "fp32"), ("SPLITBLAS_NUM_THREADS", "1")], || {
        // Like some MPI libraries, this host has its allocator keep whatever is freed. Without
        // huge pages, the blocks that it never touches stay out of the count.
        // SAFETY: these are settings of this process alone.
        unsafe {
            assert_eq!(libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20), 1);
            assert_eq!(libc::mallopt(libc::M_TRIM_THRESHOLD, i32::MAX), 1);
            libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0);
        }
        let (m, k, widths) = (800, 384, [600, 1900, 3200, 4500, 5800, 7100, 8150]);
        let mut products = widths.map(|n| (Product::new((m, n, k)), vec![1.0; m * n]));
        let mut host_blocks = Vec::new();
        assert_only_workspace_is_used(|| {
            for (product, c) in &mut products {
                product.multiply(&product.a, &product.b, c);
                host_blocks.push(std::hint::black_box(Vec::<u8>::with_capacity(24 << 20)));
            }
        });
    });
}
