//! Whole calls with the built-in tuning: their bits, their memory and their verbose lines.

use crate::support::*;
use splitblas::*;

#[test]
fn the_bits_depend_on_neither_threads_nor_alignment() {
    // Its own process, because a call that finds the threads busy runs alone.
    in_own_process(|| {
        let problem = Problem::random(&mut rng(1), (257, 129, 4099));
        for mode in [Mode::Auto, Scheme::BF16X3_6.into()] {
            let first = problem.check(&options(Isa::Amx, mode));
            for (threads, offset) in [(1, 1), (2, 0), (2, 1), (3, 1)] {
                let [a, b, c] = [&problem.a, &problem.b, &problem.c].map(|x| x.shifted(offset));
                let found = Problem { a, b, c, ..problem }
                    .run(&options(Isa::Amx, mode).with_threads(threads));
                found.assert_same_bits(&first, format_args!("{mode} on {threads} threads"));
            }
        }
    });
}

fn bytes_for(Problem { alpha, a, b, beta, mut c }: Problem, options: &Options) -> usize {
    bytes_requested(|| gemm(alpha, a.view(), b.view(), beta, c.view_mut(), options).unwrap())
}

#[test]
fn a_small_call_allocates_nothing_even_if_it_is_the_first() {
    in_own_process(|| {
        for shape in [
            (8, 8, 8),
            (16, 16, 16),
            (31, 31, 31),
            (64, 64, 64),
            (64, 1, 64),
            (1, 64, 64),
            (1, 1, 1),
            (2, 250, 250),
        ] {
            for layouts in Layout::triples(&Layout::ORDERS) {
                let problem = Problem::random(&mut rng(2), shape).stored(layouts);
                let options = options(Isa::Amx, Mode::Auto).with_threads(8);
                assert_eq!(bytes_for(problem, &options), 0, "{shape:?} {layouts:?}");
            }
        }
    });
}

#[test]
fn the_workspace_is_within_its_limit_and_is_reused() {
    in_own_process(|| {
        for shape in [(16384, 40, 300), (40, 16384, 300), (800, 16384, 64), (40, 40, 16384)] {
            let (problem, options) =
                (Problem::random(&mut rng(3), shape), options(Isa::Amx, Scheme::BF16X2_3));
            assert!(bytes_for(problem.clone(), &options) <= (32 + 4) << 20, "{shape:?}");
            assert_eq!(bytes_for(problem, &options), 0, "{shape:?}");
        }
    });
}

#[test]
fn each_outermost_call_prints_one_line() {
    let Some(log) = in_own_process(|| {
        let options = options(Isa::Scalar, Scheme::BF16X2_3).with_verbose(true);
        let [a, b, mut c] = [0; 3].map(|_| Matrix::filled(40, 40, 1.0));
        let (a, thin) = (a.view(), b.view().block(0..40, 0..3));
        gemm(1.0, thin, thin.transpose(), 0.0, c.view_mut(), &options).unwrap();
        gemm(0.0, a, a, 1.0, c.view_mut(), &options.with_mode(Mode::Auto)).unwrap();
        syr2k(Uplo::Upper, 1.0, thin, thin, 0.0, c.view_mut(), &options).unwrap();
        trsm(Side::Right, Uplo::Lower, Diag::Unit, 1.0, a, c.view_mut(), &options).unwrap();
        gemm(1.0, a, a, 0.0, c.view_mut(), &options.with_verbose(false)).unwrap();
    }) else {
        return;
    };
    let expected = [
        "splitblas: sgemm NT m=40 n=40 k=3 scheme=bf16x2_3 kernel=scalar threads=1",
        "splitblas: sgemm NN m=40 n=40 k=40 scheme=fp32 kernel=scalar threads=1",
        "splitblas: ssyr2k UN n=40 k=3 scheme=bf16x2_3 kernel=scalar threads=1",
        "splitblas: strsm RLNU m=40 n=40 scheme=bf16x2_3 kernel=scalar threads=1",
    ];
    let lines: Vec<_> = log.lines().filter_map(|line| line.split(" time=").next()).collect();
    assert_eq!(lines, expected);
}

#[test]
fn a_peak_is_given_only_for_a_unit_that_this_cpu_has() {
    for &isa in Isa::ALL {
        let has_fma = isa.is_supported() && isa <= Isa::Avx512;
        assert_eq!(peak(isa, Unit::Fp32).is_some_and(|rate| rate > 0.0), has_fma, "{isa}");
        let has_bf16 = isa >= Isa::Avx512Bf16
            && Plan::new(1, 1, 1, &options(isa, Scheme::BF16X1)).kernel() == isa;
        assert_eq!(peak(isa, Unit::Bf16).is_some_and(|rate| rate > 0.0), has_bf16, "{isa}");
    }
}
