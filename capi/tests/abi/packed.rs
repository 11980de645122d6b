//! Operands packed once from C.

use std::array::from_fn;
use std::ffi::{c_int, c_void};
use std::ptr::{null, null_mut};

use crate::support::*;

type Pack =
    unsafe extern "C" fn(c_int, c_int, c_int, i64, i64, *const f32, i64, *mut *mut c_void) -> c_int;
#[rustfmt::skip]
type Multiply = unsafe extern "C" fn(
    *const c_void, c_int, i64, i64, i64, f32, *const f32, i64, f32, *mut f32, i64,
) -> c_int;
type Free = unsafe extern "C" fn(*mut c_void);

fn functions() -> (Pack, Multiply, Free) {
    let names = ["splitblas_pack", "splitblas_sgemm_packed", "splitblas_free_packed"];
    // SAFETY: these are their types.
    unsafe { (symbol(names[0]), symbol(names[1]), symbol(names[2])) }
}

fn left(row: usize, col: usize) -> f32 {
    ((row * 3 + col * 5) % 7) as f32 - 3.0
}

fn right(row: usize, col: usize) -> f32 {
    ((row * 2 + col * col) % 5) as f32 - 2.0
}

/// The elements, and the leading dimension, of the X for which op(X) is `matrix`.
fn store(order: Flag, trans: Flag, matrix: Matrix) -> (Vec<f32>, i64) {
    let by_rows = (order == ROW_MAJOR) == (trans == NO_TRANS);
    let matrix = if by_rows { matrix.transposed() } else { matrix };
    (matrix.values().to_vec(), matrix.rows() as i64)
}

fn multiply_twice((m, n, k): (usize, usize, usize), order: Flag, side: Flag, trans: [Flag; 2]) {
    let (pack, multiply, free) = functions();
    let a = store(order, trans[0], Matrix::from_fn(m, k, left));
    let b = store(order, trans[1], Matrix::from_fn(k, n, right));
    // `left` repeats every 7 rows, and `right` every 5 columns.
    let dot = |i, j| (0..k).map(|l| left(i, l) * right(l, j)).sum::<f32>();
    let sums: [[f32; 5]; 7] = from_fn(|i| from_fn(|j| dot(i, j)));
    // 2·AB, and then 2·AB + 3·that.
    let expected = Matrix::from_fn(m, n, |i, j| 8.0 * sums[i % 7][j % 5]);
    let (expected, ldc) = store(order, NO_TRANS, expected);
    let mut c = vec![f32::NAN; m * n];
    let [m, n, k] = [m, n, k].map(|size| size as i64);
    let ((mut x, ldx), x_trans, rows, cols, (y, ldy), y_trans) = match side {
        LEFT => (a, trans[0].1, m, k, b, trans[1].1),
        _ => (b, trans[1].1, k, n, a, trans[0].1),
    };
    let mut packed = null_mut();
    // SAFETY: the matrices have the shapes passed.
    unsafe {
        assert_eq!(pack(order.1, side.1, x_trans, rows, cols, x.as_ptr(), ldx, &mut packed), 0);
        x.fill(f32::NAN);
        let (y, c) = (y.as_ptr(), c.as_mut_ptr());
        for beta in [0.0, 3.0] {
            assert_eq!(multiply(packed, y_trans, m, n, k, 2.0, y, ldy, beta, c, ldc), 0);
        }
        free(packed);
    }
    assert!(c == expected, "{m}x{n}x{k} {order:?} {side:?} {trans:?}");
}

#[test]
fn a_packed_operand_serves_many_products_in_every_arrangement() {
    in_each_mode(|| {
        for shape in [SMALL, LARGE] {
            for (order, side) in
                [(COL_MAJOR, LEFT), (COL_MAJOR, RIGHT), (ROW_MAJOR, LEFT), (ROW_MAJOR, RIGHT)]
            {
                multiply_twice(shape, order, side, [NO_TRANS, TRANS]);
                multiply_twice(shape, order, side, [TRANS, NO_TRANS]);
            }
        }
    });
}

#[test]
fn the_status_is_minus_the_position_of_an_illegal_argument() {
    in_each_mode(|| {
        let (pack, multiply, free) = functions();
        let (ones, mut c, mut packed) = ([1.0; 16], [7.0; 16], null_mut());
        let (x, order, plain) = (ones.as_ptr(), COL_MAJOR.1, NO_TRANS.1);
        // SAFETY: every matrix fits in 16 elements.
        let stderr = stderr_of(|| unsafe {
            assert_eq!(pack(0, LEFT.1, plain, 2, 3, x, 2, &mut packed), -1);
            assert_eq!(pack(order, 0, plain, 2, 3, x, 2, &mut packed), -2);
            assert_eq!(pack(order, LEFT.1, 0, 2, 3, x, 2, &mut packed), -3);
            assert_eq!(pack(order, LEFT.1, plain, -2, 3, x, 2, &mut packed), -4);
            assert_eq!(pack(order, LEFT.1, plain, 2, -3, x, 2, &mut packed), -5);
            assert_eq!(pack(order, LEFT.1, plain, 2, 3, x, 1, &mut packed), -7);
            assert_eq!(pack(order, LEFT.1, plain, 2, 3, x, 2, null_mut()), -8);
            assert!(packed.is_null());
            free(packed);

            let c = c.as_mut_ptr();
            assert_eq!(multiply(null(), plain, 2, 4, 3, 1.0, x, 3, 0.0, c, 2), -1);
            assert_eq!(pack(order, LEFT.1, plain, 2, 3, x, 2, &mut packed), 0);
            assert_eq!(multiply(packed, 0, 2, 4, 3, 1.0, x, 3, 0.0, c, 2), -2);
            assert_eq!(multiply(packed, plain, 3, 4, 3, 1.0, x, 3, 0.0, c, 3), -3);
            assert_eq!(multiply(packed, plain, 2, 4, 2, 1.0, x, 3, 0.0, c, 2), -5);
            assert_eq!(multiply(packed, plain, 2, 4, 3, 1.0, x, 2, 0.0, c, 2), -8);
            assert_eq!(multiply(packed, plain, 2, 4, 3, 1.0, x, 3, 0.0, c, 1), -11);
            free(packed);
            assert_eq!(pack(order, RIGHT.1, plain, 2, 3, x, 2, &mut packed), 0);
            assert_eq!(multiply(packed, plain, 4, 2, 2, 1.0, x, 4, 0.0, c, 4), -4);
            assert_eq!(multiply(packed, plain, 4, 3, 3, 1.0, x, 4, 0.0, c, 4), -5);
            free(packed);
        });
        assert_eq!(stderr.lines().count(), 15, "{stderr}");
        assert_eq!(c, [7.0; 16]);
    });
}

#[test]
fn packing_without_memory_is_a_status() {
    const OUT_OF_MEMORY: c_int = 1;
    in_each_mode(|| {
        let (pack, x) = (functions().0, [1.0; 64]);
        for size in [0, 8] {
            let (mut packed, mut status) = (std::ptr::dangling_mut(), 0);
            // SAFETY: the matrix has the shape passed.
            with_spare_memory(0, || unsafe {
                status =
                    pack(COL_MAJOR.1, LEFT.1, NO_TRANS.1, size, size, x.as_ptr(), 8, &mut packed);
            });
            assert_eq!((status, packed), (OUT_OF_MEMORY, null_mut()));
        }
    });
}
