//! Questions to the dynamic loader. None of them loads a library.

pub use system::*;

#[cfg(target_os = "linux")]
mod system {
    use std::ffi::{CStr, c_int, c_void};
    use std::ptr::{self, NonNull};

    type Address = NonNull<c_void>;
    type Path = [u8; libc::PATH_MAX as usize];

    /// The definition that a reference of ours would bind to.
    pub fn first(symbol: &CStr) -> Option<Address> {
        // SAFETY: the name is a C string.
        NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, symbol.as_ptr()) })
    }

    /// The first definition behind ours, among the libraries that were loaded with us.
    pub fn after_us(symbol: &CStr) -> Option<Address> {
        // SAFETY: the name is a C string.
        NonNull::new(unsafe { libc::dlsym(libc::RTLD_NEXT, symbol.as_ptr()) })
    }

    /// The first definition other than ours in a library loaded after us, even a private one.
    pub fn anywhere(symbol: &CStr) -> Option<Address> {
        let mut path = [0; _];
        let mut past_us = false;
        let mut index = 0;
        while let Some(library) = nth_library(index, &mut path) {
            match look_in(Some(library), symbol) {
                Some(address) if is_ours(address) => past_us = true,
                Some(address) if past_us => return Some(address),
                _ => {}
            }
            index += 1;
        }
        None
    }

    /// Whether every library in the process sees our symbols.
    pub fn are_we_global() -> bool {
        look_in(None, c"splitblas_get_mode").is_some_and(is_ours)
    }

    /// Whether the library that holds `address`, if it is not ours, also defines `symbol`.
    pub fn is_defined_beside(address: Address, symbol: &CStr) -> bool {
        let Some(library) = library_at(address).filter(|_| !is_ours(address)) else { return false };
        // SAFETY: the loader names each library by a C string.
        let path = unsafe { CStr::from_ptr(library.dli_fname) };
        let other = look_in(Some(path), symbol).and_then(library_at);
        other.is_some_and(|other| other.dli_fbase == library.dli_fbase)
    }

    fn is_ours(address: Address) -> bool {
        static LANDMARK: u8 = 0;
        let base = |address| library_at(address).map(|library| library.dli_fbase);
        base(address) == base(NonNull::from(&LANDMARK).cast())
    }

    fn library_at(address: Address) -> Option<libc::Dl_info> {
        // SAFETY: all zeros is a valid `Dl_info`, and any address may be asked about.
        unsafe {
            let mut library = std::mem::zeroed();
            (libc::dladdr(address.as_ptr(), &mut library) != 0).then_some(library)
        }
    }

    /// Searches a library and its dependencies, or with `None` the global scope.
    fn look_in(library: Option<&CStr>, symbol: &CStr) -> Option<Address> {
        let path = library.map_or(ptr::null(), CStr::as_ptr);
        // SAFETY: the names are C strings, and the reference taken here is given back.
        unsafe {
            let handle = NonNull::new(libc::dlopen(path, libc::RTLD_LAZY | libc::RTLD_NOLOAD))?;
            let address = libc::dlsym(handle.as_ptr(), symbol.as_ptr());
            libc::dlclose(handle.as_ptr());
            NonNull::new(address)
        }
    }

    /// Copies the name out, since `dlopen` inside the walk would take two locks in the wrong order.
    fn nth_library(index: usize, path: &mut Path) -> Option<&CStr> {
        unsafe extern "C" fn visit(
            library: *mut libc::dl_phdr_info,
            _: usize,
            search: *mut c_void,
        ) -> c_int {
            // SAFETY: `search` is the pair below, and the loader names each library by a C string.
            let ((to_skip, path), name) = unsafe {
                (&mut *search.cast::<(usize, &mut Path)>(), CStr::from_ptr((*library).dlpi_name))
            };
            if *to_skip > 0 {
                *to_skip -= 1;
                return 0;
            }
            let len = name.count_bytes().min(path.len() - 1);
            path[..len].copy_from_slice(&name.to_bytes()[..len]);
            path[len] = 0;
            1
        }
        let mut search = (index, &mut *path);
        // SAFETY: `visit` gets the pair that it expects.
        let found = unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) } != 0;
        CStr::from_bytes_until_nul(path).ok().filter(|_| found)
    }
}

/// Elsewhere only the usual search is known to work.
#[cfg(not(target_os = "linux"))]
mod system {
    use std::ffi::{CStr, c_void};
    use std::ptr::NonNull;

    type Address = NonNull<c_void>;

    pub fn first(_symbol: &CStr) -> Option<Address> {
        #[cfg(unix)]
        // SAFETY: the name is a C string.
        return NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, _symbol.as_ptr()) });
        #[cfg(not(unix))]
        None
    }

    pub fn after_us(_: &CStr) -> Option<Address> {
        None
    }

    pub fn anywhere(_: &CStr) -> Option<Address> {
        None
    }

    pub fn are_we_global() -> bool {
        false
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
