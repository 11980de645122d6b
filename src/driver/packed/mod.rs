//! The packed route: Goto's algorithm, on one thread for each partition or on a group of them.

mod claims;
mod loops;
mod macrokernel;
mod tiles;

pub(super) use loops::PackedGemm;
