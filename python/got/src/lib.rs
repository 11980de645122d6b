//! Finds and rewrites the GOT entries through which loaded libraries call one another.
//!
//! The dynamic linker stores the address of each imported function in the importing library's global
//! offset table (GOT), or elsewhere in its data, which we treat alike. Another address there
//! redirects that library's calls only. The crate is empty except on x86-64 Linux.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod entry;
mod library;
mod tables;

pub use entry::GotEntry;
pub use library::{Library, loaded, owner};
