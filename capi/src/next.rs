//! Forwards a call to the routine that it would have reached without splitblas.
//!
//! Illegal calls go there, since no two BLAS agree on what is illegal, which handler to call, or whether
//! the program continues.

use std::cell::Cell;
use std::ffi::CStr;

use crate::symbols::{Address, next_definition};

/// A dispatcher such as FlexiBLAS may have splitblas as its back end, and so recurse without end.
/// Two levels are normal: the reference CBLAS calls our Fortran form.
const MAX_DEPTH: u8 = 4;

thread_local! {
    /// The stack address of the innermost forwarded call, and its depth. A handler may
    /// leave by `longjmp`, so a count alone would go stale.
    static NESTING: Cell<(usize, u8)> = const { Cell::new((0, 0)) };
}

/// Gives the next definition of `symbol` to `call`, and says whether there was one.
#[cold]
pub fn forward(symbol: &CStr, call: &dyn Fn(Address)) -> bool {
    let Some(routine) = next_definition(symbol) else { return false };
    let outer @ (outer_frame, outer_depth) = NESTING.get();
    let frame = (&raw const outer).addr();
    let depth = if frame < outer_frame { outer_depth + 1 } else { 1 };
    if depth > MAX_DEPTH {
        return false;
    }
    NESTING.set((frame, depth));
    call(routine);
    NESTING.set(outer);
    true
}
