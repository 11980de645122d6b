//! Operands that a C caller packs once and multiplies by many times.

use std::ffi::c_int;

use splitblas::internal::try_box;
use splitblas::{Error, Order, Packed, Side};

use crate::argument::{Flag, Invalid, Lead, Op, size};
use crate::export::Failure;
use crate::report::{self, Signature};
use crate::settings::current;

const OUT_OF_MEMORY: c_int = 1;

/// `splitblas_packed` in the header.
struct Handle {
    packed: Packed,
    order: Order,
}

/// Runs a call and gives its status. Its callers are `extern "C"`, where a panic aborts.
fn status(signature: &Signature, call: impl FnOnce() -> Result<(), Failure>) -> c_int {
    match call() {
        Ok(()) => 0,
        Err(Failure::Argument(invalid)) => {
            signature.to_stderr(invalid);
            -c_int::from(signature.position(invalid))
        }
        Err(Failure::Library(Error::OutOfMemory)) => OUT_OF_MEMORY,
        Err(Failure::Library(error)) => report::bug(signature.name, &error),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn splitblas_pack(
    order: c_int,
    side: c_int,
    trans: c_int,
    rows: i64,
    cols: i64,
    x: *const f32,
    ldx: i64,
    packed: *mut *mut Handle,
) -> c_int {
    const SIGNATURE: Signature = Signature {
        name: "splitblas_pack",
        parameters: &["order", "side", "trans", "rows", "cols", "x", "ldx", "packed"],
    };
    status(&SIGNATURE, || {
        if packed.is_null() {
            return Err(Invalid("packed").into());
        }
        // SAFETY: the header asks for a place to put the handle.
        unsafe { packed.write(std::ptr::null_mut()) };
        let order = Order::from_code(order, "order")?;
        let side = Side::from_code(side, "side")?;
        let trans = Op::from_code(trans, "trans")?;
        let (rows, cols) = (size(rows, "rows")?, size(cols, "cols")?);
        // SAFETY: the caller passes a matrix of the shape it states.
        let x = unsafe { Lead::new(ldx, "ldx").input(x, trans.order(order), rows, cols) }?;
        let handle = Handle { packed: Packed::new(side, x, order, &current())?, order };
        let handle = try_box(handle).ok_or(Error::OutOfMemory)?;
        // SAFETY: as above.
        unsafe { packed.write(Box::into_raw(handle)) };
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn splitblas_sgemm_packed(
    packed: Option<&Handle>,
    trans: c_int,
    m: i64,
    n: i64,
    k: i64,
    alpha: f32,
    y: *const f32,
    ldy: i64,
    beta: f32,
    c: *mut f32,
    ldc: i64,
) -> c_int {
    const SIGNATURE: Signature = Signature {
        name: "splitblas_sgemm_packed",
        parameters: &["packed", "trans", "m", "n", "k", "alpha", "y", "ldy", "beta", "c", "ldc"],
    };
    status(&SIGNATURE, || {
        let &Handle { ref packed, order } = packed.ok_or(Invalid("packed"))?;
        let trans = Op::from_code(trans, "trans")?;
        let (m, n, k) = (size(m, "m")?, size(n, "n")?, size(k, "k")?);
        let (y_rows, y_cols) = match packed.side() {
            Side::Left if m != packed.rows() => return Err(Invalid("m").into()),
            Side::Left if k == packed.cols() => (k, n),
            Side::Right if n != packed.cols() => return Err(Invalid("n").into()),
            Side::Right if k == packed.rows() => (m, k),
            _ => return Err(Invalid("k").into()),
        };
        // SAFETY: the caller passes matrices of the shapes it states.
        let (y, c) = unsafe {
            (
                Lead::new(ldy, "ldy").input(y, trans.order(order), y_rows, y_cols)?,
                Lead::new(ldc, "ldc").output(c, order, m, n)?,
            )
        };
        Ok(splitblas::gemm_packed(alpha, packed, y, beta, c, &current())?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn splitblas_free_packed(packed: Option<Box<Handle>>) {
    drop(packed);
}
