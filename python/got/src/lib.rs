//! Finds and rewrites the entries through which loaded libraries call one another.
//!
//! The dynamic linker stores the address of each function that a library imports in a word of that
//! library's data, usually in its global offset table. Another address there redirects the
//! library's calls, and nobody else's. The crate is empty except on x86-64 Linux.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod entry;
mod hidden;
mod library;
mod tables;

pub use entry::GotEntry;
pub use hidden::find_hidden;
pub use library::{Library, loaded, owner};
