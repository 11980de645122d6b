//! What holds of every routine at every size: it stays within its matrices, raises no flag of its own,
//! and gives the same bits on any number of threads.

use super::*;
use crate::kernels::Cpu;
use crate::tests::mapped::{Fence, Mapped};
use crate::tests::team;
use crate::{Complex32, Conj, Diag, Error, MatMut, MatRef};
use crate::{gemm, gemm_complex, gemmt, symm, syr2k, syrk, trmm, trsm};

/// The invalid-operation, division-by-zero and overflow flags that `work` raises on this thread.
fn flags_of(work: impl FnOnce()) -> u32 {
    cfg_select! {
        x86_kernels => {
            let mut state = 0x1F80_u32;
            // SAFETY: this is the standard mode with its flags clear, and the pointer is valid.
            unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const state) };
            work();
            // SAFETY: as above.
            unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut state) };
            state & 0b1101
        }
        _ => { work(); 0 }
    }
}

/// Runs a routine with each matrix against an unreadable page, and again on three threads.
fn check<T: Element, U: Element>(
    rng: &mut StdRng,
    options: &Options,
    (name, a, b, c): (&str, Matrix<T>, Matrix<T>, Matrix<U>),
    routine: impl Fn(MatRef<'_, T>, MatRef<'_, T>, MatMut<'_, U>, &Options) -> Result<(), Error>,
) {
    let layouts = [0; 3].map(|_| *[Layout::Cols, Layout::Rows].choose(rng).unwrap());
    let (a, b, c) = (a.stored(layouts[0]), b.stored(layouts[1]), c.stored(layouts[2]));
    let fence = if rng.random_ratio(1, 4) { Fence::Before } else { Fence::After };
    let strides = |index: usize, rows, cols| layouts[index].strides(rows, cols);
    let [mapped_a, mapped_b] = [(0, &a), (1, &b)]
        .map(|(index, x)| Mapped::new(x, strides(index, x.rows(), x.cols()), fence));
    let mut mapped_c = Mapped::new(&c, strides(2, c.rows(), c.cols()), fence);
    let case = format!("{name} {:?} {:?} {:?} {options:?}", a.view(), b.view(), c.view());

    let flags = flags_of(|| {
        routine(mapped_a.view(), mapped_b.view(), mapped_c.view_mut(), options).unwrap()
    });
    // The emulator does not keep the flags.
    assert!(flags == 0 || options.kernel > Cpu::detect().isa(), "flags {flags:#b} in {case}");
    let mut options = options.with_threads(3);
    options.tuning.thread_work = 1;
    let _turn = team::turn();
    c.updated(|c| routine(a.view(), b.view(), c, &options))
        .assert_same_bits(&mapped_c.values(), case);
}

/// Positive values, of which one is now and then infinite: no sum of their products is invalid.
fn positive(rng: &mut StdRng, rows: usize, cols: usize) -> Matrix {
    let mut matrix = Matrix::random(rng, rows, cols).map(|_, _, x| 1.5 + x);
    if rng.random_ratio(1, 3) {
        matrix[(rng.random_range(0..rows), rng.random_range(0..cols))] = f32::INFINITY;
    }
    matrix
}

/// Calls `test` with sizes m, n and k, on every kernel and now and then in a scheme.
fn for_random_sizes(seed: u64, count: usize, test: impl Fn(&mut StdRng, &Options, [usize; 3])) {
    let mut rng = rng(seed);
    for kernel in kernels().into_iter().flat_map(|kernel| vec![kernel; count]) {
        let is_split = rng.random_ratio(1, 8);
        let mode = if is_split { Scheme::BF16X2_3.into() } else { Mode::Fp32 };
        let largest = if is_split || rng.random() { [40; 3] } else { [300, 300, 1500] };
        let sizes = random_sizes(&mut rng, largest);
        test(&mut rng, &options(kernel, mode), sizes);
    }
}

#[test]
fn general_products() {
    for_random_sizes(1, 150, |rng, options, [m, n, k]| {
        let [a, b, c] = [(m, k), (k, n), (m, n)].map(|(rows, cols)| positive(rng, rows, cols));
        let beta = *[0.0, 1.0, 2.0].choose(rng).unwrap();
        let narrow = |x: &Matrix| x.map(|_, _, x| bf16::from_f32(x));
        check(rng, options, ("sbgemm", narrow(&a), narrow(&b), c.clone()), |a, b, c, options| {
            gemm_bf16(0.5, a, b, beta, c, options)
        });
        let finite = |x: &Matrix| x.map(|_, _, x| Complex32::new(x.min(3.0), 0.5));
        let (complex_a, conj) =
            (a.map(|_, _, x| Complex32::new(x, 0.5)), *[Conj::No, Conj::Yes].choose(rng).unwrap());
        let complex_c = c.map(|_, _, x| Complex32::new(x, 0.5));
        let complex_c = if beta == 0.0 { complex_c } else { finite(&c) };
        check(rng, options, ("cgemm", complex_a, finite(&b), complex_c), |a, b, c, options| {
            gemm_complex(0.5.into(), a, conj, b, Conj::No, beta.into(), c, options)
        });
        check(rng, options, ("sgemm", a, b, c), |a, b, c, options| {
            gemm(0.5, a, b, beta, c, options)
        });
    });
}

#[test]
fn symmetric_products() {
    for_random_sizes(2, 80, |rng, options, [m, n, k]| {
        let (uplo, side, beta) = (
            *UPLOS.choose(rng).unwrap(),
            *SIDES.choose(rng).unwrap(),
            *[0.0, 1.0, 2.0].choose(rng).unwrap(),
        );
        let k = k.min((1 << 22) / (n * n));
        let [a, b, c] = [(n, k), (n, k), (n, n)].map(|(rows, cols)| positive(rng, rows, cols));
        let named = |name| (name, a.clone(), b.clone(), c.clone());
        check(rng, options, named("ssyrk"), |a, _, c, options| {
            syrk(uplo, 0.5, a, beta, c, options)
        });
        check(rng, options, named("ssyr2k"), |a, b, c, options| {
            syr2k(uplo, 0.5, a, b, beta, c, options)
        });
        check(rng, options, named("sgemmt"), |a, b, c, options| {
            gemmt(uplo, 0.5, a, b.transpose(), beta, c, options)
        });
        let (rows, cols) = if side == Side::Left { (n, m) } else { (m, n) };
        let matrices = ("ssymm", c.clone(), positive(rng, rows, cols), positive(rng, rows, cols));
        check(rng, options, matrices, |a, b, c, options| {
            symm(side, uplo, 0.5, a, b, beta, c, options)
        });
    });
}

#[test]
fn triangular_routines() {
    for_random_sizes(3, 80, |rng, options, [m, n, _]| {
        let (uplo, side) = (*UPLOS.choose(rng).unwrap(), *SIDES.choose(rng).unwrap());
        let (order, diag) = (
            if side == Side::Left { m } else { n },
            *[Diag::Unit, Diag::NonUnit].choose(rng).unwrap(),
        );
        let (a, b) = (positive(rng, order, order), positive(rng, m, n));
        check(rng, options, ("strmm", a.clone(), a.clone(), b.clone()), |a, _, b, options| {
            trmm(side, uplo, diag, 0.5, a, b, options)
        });
        // Dividing twice by this pivot, as an unused lane might, would overflow.
        let a = a.map(|i, j, x| {
            if (i, j) == (0, 0) {
                1e-20
            } else if i == j {
                1.0
            } else {
                x.min(3.0) / 1e3
            }
        });
        let matrices = ("strsm", a.clone(), a, b.map(|_, _, x| x.min(3.0)));
        check(rng, options, matrices, |a, _, b, options| {
            trsm(side, uplo, diag, 0.5, a, b, options)
        });
    });
}

#[test]
fn ordinary_data_raises_no_flag_in_any_scheme() {
    let column = Matrix::from_fn(3, 1, |i, _| [1.0, 1.0, f32::INFINITY][i]);
    let cases = [
        (Matrix::filled(1, 1, 2.0), Matrix::filled(1, 1, 3.0)),
        (column, Matrix::filled(1, 5, 1.0)),
    ];
    let modes = schemes().map(Mode::from).chain([Mode::Fp32]);
    for (mode, kernel) in modes.flat_map(|mode| kernels().into_iter().map(move |isa| (mode, isa))) {
        for (a, b) in cases.clone() {
            let matrices = ("sgemm", a.clone(), b.clone(), Matrix::filled(a.rows(), b.cols(), 0.0));
            check(&mut rng(4), &options(kernel, mode), matrices, |a, b, c, options| {
                gemm(1.0, a, b, 0.0, c, options)
            });
        }
    }
}

/// Reference LAPACK raises none on a definite matrix of any scale, or for a column of zeros.
#[test]
fn solvers_raise_no_flag() {
    use crate::lapack::{dsgesv, dsposv, gesv, posv};
    for_random_sizes(5, 40, |rng, options, [n, nrhs, _]| {
        let (noise, uplo) = (Matrix::random(rng, n, n), *UPLOS.choose(rng).unwrap());
        let (size, zero) = (power(rng.random_range(-60..60)), rng.random_range(0..2 * nrhs));
        let a = noise.map(|i, j, x| {
            size * (x + noise[(j, i)] + (2 * n * usize::from(i == j)) as f32 + f32::from(i == j))
        });
        let b = Matrix::random(rng, n, nrhs).map(|_, j, x| if j == zero { 0.0 } else { x });
        let [wide_a, wide_b] = [&a, &b].map(|x| x.map(|_, _, x| f64::from(x)));
        let (mut work, mut single) = (vec![0.0; n * nrhs], vec![0.0; n * (n + nrhs)]);
        let (mut pivots, mut x) = (vec![0_usize; n], wide_b.clone());
        let ([mut lu, mut l], [mut x1, mut x2]) = ([a.clone(), a], [b.clone(), b]);
        let [mut a1, mut a2] = [wide_a.clone(), wide_a];
        let flags = [
            flags_of(|| _ = gesv(lu.view_mut(), &mut pivots, x1.view_mut(), options).unwrap()),
            flags_of(|| _ = posv(uplo, l.view_mut(), x2.view_mut(), options).unwrap()),
            flags_of(|| {
                let (a, b) = (a1.view_mut(), wide_b.view());
                dsgesv(a, &mut pivots, b, x.view_mut(), &mut work, &mut single, options).unwrap();
            }),
            flags_of(|| {
                let (a, b) = (a2.view_mut(), wide_b.view());
                dsposv(uplo, a, b, x.view_mut(), &mut work, &mut single, options).unwrap();
            }),
        ];
        assert!(x.indices().all(|at| at.1 != zero || x[at] == 0.0));
        assert!(
            flags == [0; 4] || options.kernel > Cpu::detect().isa(),
            "{flags:?} {n}x{nrhs} {options:?}"
        );
    });
}
