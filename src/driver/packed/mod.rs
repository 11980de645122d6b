//! Goto's algorithm, for large FP32 products, every scheme and every structured operand.

mod loops;
mod macrokernel;
mod pack;
mod prepacked;
mod tiles;

pub(super) use pack::{PackedBlock, scratch_words};
pub(crate) use prepacked::Prepacked;
