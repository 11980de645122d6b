//! Finds the routine that a call would have reached without splitblas.
//!
//! An illegal call goes there, since no two BLAS agree on what is illegal, whom to tell, or whether
//! the program goes on.

use std::cell::Cell;
use std::ffi::CStr;

use crate::symbols::{Address, next_definition};

/// A BLAS switcher behind us may have splitblas as its back end, and send the call round for ever.
/// Two levels are normal: the reference CBLAS calls our Fortran form.
const MAX_DEPTH: u8 = 4;

thread_local! {
    /// The stack address of the innermost call handed on, and how many are nested. A handler may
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
