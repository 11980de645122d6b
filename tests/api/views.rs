//! Views, and the typed errors for bad strides and shapes.

use crate::support::*;
use splitblas::*;
use std::collections::HashSet;
use std::panic::catch_unwind;

/// The safety of the whole API rests on this.
#[test]
fn every_view_that_is_accepted_lies_in_its_slice_and_a_mutable_one_has_no_aliases() {
    const LEN: usize = 24;
    let (mut rng, mut data) = (rng(1), [0.0; LEN]);
    let mut accepted = 0;
    for _ in 0..100_000 {
        let [count, rows, cols] = [0; 3].map(|_| rng.random_range(0..5));
        let mut stride = |_| {
            if rng.random_ratio(1, 20) {
                usize::MAX >> rng.random_range(0..3)
            } else {
                rng.random_range(0..10)
            }
        };
        let [apart, down, across] = [0; 3].map(&mut stride);
        let facts = |count: usize| {
            let offset = |index: usize| {
                let steps = [
                    (index % rows, down),
                    (index / rows % cols, across),
                    (index / rows / cols, apart),
                ];
                steps.map(|(steps, stride)| steps as u128 * stride as u128).iter().sum()
            };
            let offsets: HashSet<u128> = (0..count * rows * cols).map(offset).collect();
            (
                offsets.iter().all(|&offset| offset < LEN as u128),
                offsets.len() == count * rows * cols,
            )
        };
        let (fits, is_distinct) = facts(1);
        assert_eq!(MatRef::new(&data, rows, cols, down, across).is_ok(), fits);
        assert!(MatMut::new(&mut data, rows, cols, down, across).is_err() || fits && is_distinct);
        let (fits, is_distinct) = facts(count);
        assert_eq!(BatchRef::new(&data, count, apart, rows, cols, down, across).is_ok(), fits);
        let is_accepted = BatchMut::new(&mut data, count, apart, rows, cols, down, across).is_ok();
        assert!(!is_accepted || fits && is_distinct);
        accepted += usize::from(is_accepted && count.min(rows).min(cols) > 1);
    }
    assert!(accepted > 0);
}

#[test]
fn a_refused_view_names_the_cause() {
    let short = MatRef::col_major(&[0.0; 5], 2, 3).unwrap_err();
    assert_eq!(short, Error::OutOfBounds { needed: 6, len: 5 });
    assert_eq!(short.to_string(), "the view spans 6 elements but its slice has 5");
    let huge = MatRef::row_major(&[0.0; 5], usize::MAX, usize::MAX).unwrap_err();
    assert_eq!(huge, Error::OutOfBounds { needed: usize::MAX, len: 5 });
    assert_eq!(MatMut::new(&mut [0.0; 9], 3, 3, 1, 2).unwrap_err(), Error::Overlap);
}

#[test]
fn transposes_blocks_and_splits_name_the_right_elements() {
    let mut data: Vec<f32> = (0..12u8).map(f32::from).collect();
    let view = MatRef::row_major(&data, 3, 4).unwrap();
    let part = view.block(1..3, 1..4).transpose();
    assert_eq!([part.rows(), part.cols(), part.row_stride(), part.col_stride()], [3, 2, 1, 4]);
    assert_eq!([view[(1, 2)], part[(0, 0)], part[(2, 1)]], [6.0, 5.0, 11.0]);
    assert_eq!(view.block(3..3, 4..4).rows(), 0);

    let mut whole = MatMut::col_major(&mut data, 3, 4).unwrap();
    let (mut top, bottom) = whole.reborrow().split_at_row(1);
    let (mut left, right) = bottom.split_at_col(3);
    (top[(0, 1)], left[(1, 0)], right.transpose()[(0, 1)]) = (-1.0, -2.0, -3.0);
    assert_eq!(whole.as_ref()[(2, 0)], -2.0);
    assert_eq!([data[3], data[2], data[11]], [-1.0, -2.0, -3.0]);
}

#[test]
fn reaching_outside_a_view_panics() {
    let reaches: [fn(MatMut<'_>); 7] = [
        |view| _ = std::hint::black_box(view[(2, 0)]),
        |mut view| view[(0, 3)] = 0.0,
        |view| _ = view.block(0..3, 0..1),
        |view| _ = view.as_ref().block(0..1, 2..4),
        |view| _ = view.as_ref().block(std::ops::Range { start: 2, end: 1 }, 0..1),
        |view| _ = view.split_at_row(3),
        |view| _ = view.split_at_col(4),
    ];
    for reach in reaches {
        assert!(catch_unwind(|| reach(MatMut::col_major(&mut [0.0; 99], 2, 3).unwrap())).is_err());
    }
}

#[test]
fn every_routine_refuses_a_wrong_shape_and_leaves_its_output() {
    type Routine = fn(MatRef<'_>, MatRef<'_>, MatMut<'_>, &Options) -> Result<(), Error>;
    // Each with whether it uses its second operand.
    let routines: [(Routine, bool); 9] = [
        (|a, b, c, o| gemm(1.0, a, b, 0.0, c, o), true),
        (|a, b, c, o| gemmt(Uplo::Lower, 1.0, a, b, 0.0, c, o), true),
        (|a, b, c, o| symm(Side::Left, Uplo::Lower, 1.0, a, b, 0.0, c, o), true),
        (|a, b, c, o| symm(Side::Right, Uplo::Lower, 1.0, a, b, 0.0, c, o), true),
        (|a, b, c, o| syr2k(Uplo::Lower, 1.0, a, b, 0.0, c, o), true),
        (
            |a, b, c, o| {
                gemm_packed(1.0, &Packed::new(Side::Right, b, Order::ColMajor, o)?, a, 0.0, c, o)
            },
            true,
        ),
        (|a, _, c, o| syrk(Uplo::Lower, 1.0, a, 0.0, c, o), false),
        (|a, _, b, o| trmm(Side::Left, Uplo::Lower, Diag::Unit, 1.0, a, b, o), false),
        (|a, _, b, o| trsm(Side::Right, Uplo::Lower, Diag::Unit, 1.0, a, b, o), false),
    ];
    // One dimension is one too many. Only the last three routines have a dimension that is free.
    let free = [(6, 1), (7, 5), (8, 4)];
    for (index, (routine, uses_b)) in routines.into_iter().enumerate() {
        for wrong in
            (0..6).filter(|&wrong| (uses_b || wrong / 2 != 1) && !free.contains(&(index, wrong)))
        {
            let size = |dimension| 3 + usize::from(dimension == wrong);
            let [a, b, mut c] =
                [0, 2, 4].map(|first| Matrix::filled(size(first), size(first + 1), 2.0));
            let outcome = routine(a.view(), b.view(), c.view_mut(), &Options::default());
            assert!(
                matches!(outcome, Err(Error::Shape { .. })),
                "routine {index}, dimension {wrong}"
            );
            assert!(c.indices().all(|at| c[at] == 2.0));
        }
    }
}

#[test]
fn a_refused_call_names_the_operand() {
    let (options, one) = (Options::default(), Complex32::new(1.0, 0.0));
    let (a, mut c) = (Matrix::filled(2, 3, bf16::ONE), Matrix::filled(2, 3, 0.0));
    let error = gemm_bf16(1.0, a.view(), a.view(), 0.0, c.view_mut(), &options).unwrap_err();
    assert_eq!(error.to_string(), "B is 2x3 but must be 3x3");
    assert_eq!(Plan::for_operands(c.view(), c.view(), &options).unwrap_err(), error);

    let (a, mut c) = (Matrix::filled(2, 2, one), Matrix::filled(2, 1, one));
    let outcome =
        gemm_complex(one, a.view(), Conj::No, a.view(), Conj::No, one, c.view_mut(), &options);
    assert_eq!(outcome, Err(Error::Shape { operand: "C", expected: (2, 2), found: (2, 1) }));

    let batch = |count| BatchRef::new(&[1.0], count, 0, 1, 1, 1, 1).unwrap();
    for (b, c, operand) in [(1, 2, "B"), (2, 1, "C")] {
        let mut data = [0.0; 2];
        let c = BatchMut::new(&mut data, c, 1, 1, 1, 1, 1).unwrap();
        let error = gemm_batch(1.0, batch(2), batch(b), 0.0, c, &options).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("the batch of {operand} has length 1 but must have length 2")
        );
    }
}

#[test]
fn a_matrix_too_large_to_pack_is_an_error() {
    for size in [1 << (usize::BITS / 2 - 1), usize::MAX] {
        let view = MatRef::new(&[1.0], size, size, 0, 0).unwrap();
        let outcome = Packed::new(Side::Left, view, Order::ColMajor, &Options::default());
        assert_eq!(outcome.unwrap_err(), Error::OutOfMemory);
    }
}

#[test]
fn strides_of_zero_repeat_an_element() {
    let row = [1.0, 2.0, 3.0];
    for (m, n, mode) in [(1, 1), (40, 1), (9, 7), (600, 20)]
        .into_iter()
        .flat_map(|(m, n)| Mode::all().map(move |mode| (m, n, mode)))
    {
        let (a, b) =
            (MatRef::new(&row, m, 3, 0, 1).unwrap(), MatRef::new(&row[1..], 3, n, 0, 0).unwrap());
        let c = Matrix::filled(m, n, f32::NAN)
            .updated(|c| gemm(1.0, a, b, 0.0, c, &options(Isa::Amx, mode)));
        c.assert_same_bits(&Matrix::filled(m, n, 12.0), mode);
    }
}
