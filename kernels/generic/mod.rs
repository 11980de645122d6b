//! Kernels that are written once, over the [`Simd`](super::simd::Simd) trait or in plain Rust.

/// Evaluates `$body` with `$size`, which is from 1 to `$max`, as the constant `$name`. Sizes
/// above 8 must be listed.
macro_rules! with_constant {
    ($name:ident = $size:expr, up to $max:expr, $body:expr) => {
        with_constant!($name = $size, $max, $body, 1 2 3 4 5 6 7 8)
    };
    ($name:ident = $size:expr, $max:expr, $body:expr, $($value:literal)*) => {
        match $size {
            $($value => if const { $value <= $max } {
                const $name: usize = $value;
                $body
            })*
            _ => unreachable!("no tile has that size"),
        }
    };
}

/// Runs a block for each piece of `$size` of `$len` elements, given its start and its count. That is a
/// constant in all but the last.
macro_rules! for_each_piece {
    ($size:expr, $len:expr, |$start:ident, $count:ident| $body:block) => {{
        let (mut $start, len) = (0, $len);
        while $start + $size <= len {
            let $count = $size;
            $body
            $start += $size;
        }
        if $start < len {
            let $count = len - $start;
            $body
        }
    }};
}

pub(super) mod arithmetic;
pub(super) mod convert;
pub(super) mod direct;
pub(crate) mod fp64;
pub(super) mod interleave;
pub(super) mod microkernel;
pub(super) mod pack;
pub(super) mod peak;
pub(super) mod portable;
mod prefetch_schedule;
pub(crate) mod reference;
pub(super) mod short_triangle;
pub(crate) mod solver;
pub(super) mod split;
pub(super) mod structure;
pub(crate) mod triangle;
pub(crate) mod typed;
