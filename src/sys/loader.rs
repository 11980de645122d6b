//! Queries about the libraries that the process has already loaded. Nothing here loads one.
//!
//! The public functions make no allocation that could abort, so that an illegal argument can be
//! reported when memory has run out.

use std::ffi::{CStr, c_void};
use std::ptr::NonNull;

#[cfg(target_os = "linux")]
pub use linux::*;

/// The definition that a reference of ours would bind to.
pub fn global_symbol(_name: &CStr) -> Option<NonNull<c_void>> {
    cfg_select! {
        // SAFETY: the name is a C string.
        unix => { checked(unsafe { libc::dlsym(libc::RTLD_DEFAULT, _name.as_ptr()) }) }
        _ => { None }
    }
}

/// After a failure, clears `dlerror`, whose message the host would take for its own.
#[cfg(unix)]
fn checked(result: *mut c_void) -> Option<NonNull<c_void>> {
    if result.is_null() {
        // SAFETY: it takes no arguments.
        unsafe { libc::dlerror() };
    }
    NonNull::new(result)
}

#[cfg(target_os = "linux")]
mod linux {
    use super::{CStr, NonNull, c_void, checked};
    use crate::sys::fork::ForkGuard;
    use libc::{c_int, dl_phdr_info};
    use std::{ffi::CString, mem, ops::Range, ptr};

    /// Calls `visit` with the path and record of each library, in load order, until it returns a
    /// value. The program comes first, with an empty path. Lets a `fork` in progress finish first.
    ///
    /// The loader is locked meanwhile, so opening a library in `visit` can deadlock.
    pub fn find_map<T>(visit: impl FnMut(&CStr, &dl_phdr_info) -> Option<T>) -> Option<T> {
        walk(ForkGuard::wait(), visit)
    }

    /// Like [`find_map`], but returns the outer `None` at once if a `fork` is in progress.
    pub(crate) fn try_find_map<T>(
        visit: impl FnMut(&CStr, &dl_phdr_info) -> Option<T>,
    ) -> Option<Option<T>> {
        ForkGuard::new().map(|guard| walk(Some(guard), visit))
    }

    /// Without the guard, a child forked during the walk would inherit the loader's lock.
    fn walk<T, F>(_guard: Option<ForkGuard>, visit: F) -> Option<T>
    where
        F: FnMut(&CStr, &dl_phdr_info) -> Option<T>,
    {
        unsafe extern "C" fn step<T, F: FnMut(&CStr, &dl_phdr_info) -> Option<T>>(
            info: *mut dl_phdr_info,
            _size: usize,
            state: *mut c_void,
        ) -> c_int {
            // SAFETY: `state` is the pair below. The record and its name last until we return.
            unsafe {
                let ((visit, found), name) = (&mut *state.cast::<(F, _)>(), (*info).dlpi_name);
                *found = visit(if name.is_null() { c"" } else { CStr::from_ptr(name) }, &*info);
                c_int::from(found.is_some())
            }
        }
        let mut state = (visit, None::<T>);
        // SAFETY: `state` outlives the call, and has the type that `step` expects.
        unsafe { libc::dl_iterate_phdr(Some(step::<T, F>), (&raw mut state).cast()) };
        state.1
    }

    /// The type, flags and addresses of each segment.
    fn headers(info: &dl_phdr_info) -> impl Iterator<Item = (u32, u32, Range<usize>)> {
        (0..info.dlpi_phnum.into()).map(move |index| {
            // SAFETY: the loader's record points to that many program headers.
            let header = unsafe { &*info.dlpi_phdr.add(index) };
            let start = (info.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize);
            (header.p_type, header.p_flags, start..start.wrapping_add(header.p_memsz as usize))
        })
    }

    /// A readable segment of code.
    pub(crate) struct CodeSegment {
        pub addresses: Range<usize>,
        /// What the loader added to the addresses in the file.
        pub bias: usize,
        pub is_program: bool,
    }

    /// The one in which `address` lies.
    pub(crate) fn code_around(address: usize) -> Option<CodeSegment> {
        const CODE: u32 = libc::PF_R | libc::PF_X;
        find_map(|path, info| {
            let (.., addresses) = headers(info).find(|(kind, flags, addresses)| {
                *kind == libc::PT_LOAD && flags & CODE == CODE && addresses.contains(&address)
            })?;
            Some(CodeSegment {
                addresses,
                bias: info.dlpi_addr as usize,
                is_program: path.is_empty(),
            })
        })
    }

    /// The size of all thread-local data, which the C library may take out of a new thread's stack.
    pub(crate) fn thread_local_bytes() -> usize {
        let mut bytes = 0;
        try_find_map(|_, info| {
            let segments = headers(info).filter(|(kind, ..)| *kind == libc::PT_TLS);
            bytes += segments.map(|(.., addresses)| addresses.len()).sum::<usize>();
            None::<()>
        });
        bytes
    }

    /// The first definition behind ours, among the libraries that were loaded with us.
    pub fn next_symbol(name: &CStr) -> Option<NonNull<c_void>> {
        // SAFETY: the name is a C string.
        checked(unsafe { libc::dlsym(libc::RTLD_NEXT, name.as_ptr()) })
    }

    /// Calls `read` with the path and base address of the library that contains `address`.
    pub fn with_library_at<T>(address: usize, read: impl FnOnce(&CStr, usize) -> T) -> Option<T> {
        // SAFETY: zeros are a valid record, and `dladdr` takes any address. The path lasts until the
        // library is unloaded, which no thread may cause while another uses addresses in it.
        unsafe {
            let mut info: libc::Dl_info = mem::zeroed();
            let is_found = libc::dladdr(ptr::without_provenance(address), &raw mut info) != 0;
            (is_found && !info.dli_fname.is_null())
                .then(|| read(CStr::from_ptr(info.dli_fname), info.dli_fbase.addr()))
        }
    }

    /// Keeps a library loaded until it is dropped.
    pub struct LibraryHandle(NonNull<c_void>);

    // SAFETY: any thread may close a handle.
    unsafe impl Send for LibraryHandle {}
    // SAFETY: `dlsym` is thread-safe.
    unsafe impl Sync for LibraryHandle {}

    impl LibraryHandle {
        /// The library at `path` if it is loaded. An empty path gives the program and global scope.
        pub fn open(path: &CStr) -> Option<Self> {
            let path = if path.is_empty() { ptr::null() } else { path.as_ptr() };
            // SAFETY: the path is a C string or null, and with this flag no code is loaded or run.
            checked(unsafe { libc::dlopen(path, libc::RTLD_LAZY | libc::RTLD_NOLOAD) }).map(Self)
        }

        /// Searches the library and its dependencies.
        pub fn symbol(&self, name: &CStr) -> Option<NonNull<c_void>> {
            // SAFETY: the handle is open, and the name is a C string.
            checked(unsafe { libc::dlsym(self.0.as_ptr(), name.as_ptr()) })
        }
    }

    impl Drop for LibraryHandle {
        fn drop(&mut self) {
            // SAFETY: the handle came from `dlopen`, and is closed once.
            unsafe { libc::dlclose(self.0.as_ptr()) };
        }
    }

    /// A library that is never closed, so that its functions stay valid.
    pub(crate) struct PinnedLibrary(mem::ManuallyDrop<LibraryHandle>);

    impl PinnedLibrary {
        pub fn open(path: &CStr) -> Option<Self> {
            LibraryHandle::open(path).map(mem::ManuallyDrop::new).map(Self)
        }

        pub fn symbol(&self, name: &str) -> Option<NonNull<c_void>> {
            self.0.symbol(&CString::new(name).ok()?)
        }

        /// # Safety
        /// `F` is a function pointer of the type that a symbol of this name has.
        pub unsafe fn function<F: Copy>(&self, name: &str) -> Option<F> {
            const { assert!(size_of::<F>() == size_of::<*mut c_void>()) };
            // SAFETY: guaranteed by the caller.
            self.symbol(name).map(|address| unsafe { mem::transmute_copy(&address) })
        }
    }
}
