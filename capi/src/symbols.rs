//! Finds other libraries' definitions of the symbols that we export.

use std::ffi::{CStr, c_void};
use std::ptr::NonNull;

pub use system::{is_defined_beside, next_definition};

pub type Address = NonNull<c_void>;

#[cfg(target_os = "linux")]
mod system {
    use super::{Address, CStr, NonNull};
    use splitblas::internal::loader::{self, LibraryHandle};

    /// The definition of one of our symbols that a call would have reached without us.
    #[cold]
    pub fn next_definition(symbol: &CStr) -> Option<Address> {
        // Preloaded into Python or R, we also capture calls meant for a BLAS that a plug-in has loaded.
        let are_we_global = || look_in(c"", c"splitblas_get_mode").is_some_and(is_ours);
        loader::next_symbol(symbol).or_else(|| are_we_global().then(|| in_later_library(symbol))?)
    }

    /// The first definition other than ours in a library loaded after us, even a private one.
    fn in_later_library(symbol: &CStr) -> Option<Address> {
        let mut buffer = [0; 4096]; // PATH_MAX
        let (mut index, mut is_past_us) = (0, false);
        loop {
            match look_in(nth_path(index, &mut buffer)?, symbol) {
                Some(address) if is_ours(address) => is_past_us = true,
                Some(address) if is_past_us => return Some(address),
                _ => {}
            }
            index += 1;
        }
    }

    /// Copies the path out, since `dlopen` inside the walk would take two locks in the wrong order.
    fn nth_path(index: usize, buffer: &mut [u8]) -> Option<&CStr> {
        let mut indices = 0..;
        loader::find_map(|path, _| {
            (indices.next() == Some(index)).then(|| {
                let len = path.count_bytes().min(buffer.len() - 1);
                buffer[..len].copy_from_slice(&path.to_bytes()[..len]);
                buffer[len] = 0;
            })
        })?;
        CStr::from_bytes_until_nul(buffer).ok()
    }

    /// Whether the library that holds `address`, if it is not ours, also defines `symbol`.
    pub fn is_defined_beside(address: Address, symbol: &CStr) -> bool {
        let defines = |path: &CStr, base| look_in(path, symbol).and_then(base_of) == Some(base);
        !is_ours(address) && loader::with_library_at(address.addr().get(), defines) == Some(true)
    }

    fn is_ours(address: Address) -> bool {
        static IN_OUR_LIBRARY: u8 = 0;
        base_of(address) == base_of(NonNull::from(&IN_OUR_LIBRARY).cast())
    }

    fn base_of(address: Address) -> Option<usize> {
        loader::with_library_at(address.addr().get(), |_, base| base)
    }

    fn look_in(path: &CStr, symbol: &CStr) -> Option<Address> {
        LibraryHandle::open(path)?.symbol(symbol)
    }
}

/// Outside Linux we do not search other libraries.
#[cfg(not(target_os = "linux"))]
mod system {
    use super::{Address, CStr};

    pub fn next_definition(_: &CStr) -> Option<Address> {
        None
    }

    pub fn is_defined_beside(_: Address, _: &CStr) -> bool {
        false
    }
}

/// The literals joined into a C string.
macro_rules! symbol {
    ($($part:expr),+) => {
        const {
            match std::ffi::CStr::from_bytes_with_nul(concat!($($part,)+ "\0").as_bytes()) {
                Ok(symbol) => symbol,
                Err(_) => panic!("a symbol holds no NUL"),
            }
        }
    };
}

pub(crate) use symbol;
