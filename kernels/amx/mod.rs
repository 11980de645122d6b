//! The AMX kernel. docs/amx.md describes it.

mod access;
mod block;
mod check;
mod chores;
mod session;
#[cfg(feature = "stand-in")]
mod stand_in;
mod strip;
mod tiles;

#[cfg(all(test, emulated))]
pub(crate) use access::advertises_tiles;
pub(super) use access::{acquire, is_present};
pub(super) use block::{WIDTH, spin};
pub(super) use session::session;
#[cfg(feature = "stand-in")]
pub(super) use stand_in::StandIn;
pub(super) use strip::multiply;
pub(super) use tiles::Hardware;
