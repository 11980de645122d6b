//! Looking into the shared objects that are already loaded.

use crate::sys::fork::Postponed;
use libc::{c_int, c_void};
use std::ffi::{CStr, CString};

/// Calls `visit` with each object until it returns false. `None` if a fork is under way, whose
/// child would inherit the loader's lock.
fn each_object(mut visit: &mut dyn FnMut(&libc::dl_phdr_info) -> bool) -> Option<()> {
    type Visit<'a> = &'a mut dyn FnMut(&libc::dl_phdr_info) -> bool;
    unsafe extern "C" fn call(
        info: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid record, and our own pointer.
        unsafe { c_int::from(!(*visit.cast::<Visit<'_>>())(&*info)) }
    }
    let _no_fork = Postponed::new()?;
    // SAFETY: `visit` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(call), (&raw mut visit).cast()) };
    Some(())
}

/// A number that grows whenever an object is loaded.
pub(super) fn loads() -> Option<u64> {
    let mut loads = 0;
    each_object(&mut |info| {
        loads = info.dlpi_adds;
        false
    })?;
    Some(loads)
}

/// The paths of the objects whose file names contain any of `words`.
pub(super) fn paths_with(words: &[&str]) -> Option<Vec<CString>> {
    let mut paths = Vec::new();
    each_object(&mut |info| {
        // SAFETY: a name is a C string while the loader is locked.
        let path = (!info.dlpi_name.is_null()).then(|| unsafe { CStr::from_ptr(info.dlpi_name) });
        paths.extend(path.filter(|path| is_named(path, words)).map(CString::from));
        true
    })?;
    Some(paths)
}

pub(super) fn is_named(path: &CStr, words: &[&str]) -> bool {
    let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    words.iter().any(|word| name.windows(word.len()).any(|part| part == word.as_bytes()))
}

/// A loaded object with those that it depends on. It is never closed, so its functions stay valid.
pub(super) struct Object(*mut c_void);

impl Object {
    /// The object at `path` if it is still loaded, or without a path the program.
    pub fn open(path: Option<&CStr>) -> Option<Self> {
        let path = path.map_or(std::ptr::null(), CStr::as_ptr);
        // SAFETY: the path is a C string or null, and with this flag no code is loaded or run.
        found(unsafe { libc::dlopen(path, libc::RTLD_LAZY | libc::RTLD_NOLOAD) }).map(Self)
    }

    /// The library from which this object gets a function.
    pub fn provider_of(&self, name: &str) -> Option<Self> {
        // SAFETY: the function is not called. Zeros are a valid record, and the path that `dladdr`
        // leaves in it is a C string.
        unsafe {
            let (function, mut found) =
                (self.function::<extern "C" fn()>(name)?, std::mem::zeroed::<libc::Dl_info>());
            let is_known = libc::dladdr(function as *const c_void, &raw mut found) != 0
                && !found.dli_fname.is_null();
            is_known.then(|| Self::open(Some(CStr::from_ptr(found.dli_fname))))?
        }
    }

    /// # Safety
    /// `F` is a function pointer of the type that a symbol of this name has.
    pub unsafe fn function<F: Copy>(&self, name: &str) -> Option<F> {
        const { assert!(size_of::<F>() == size_of::<*mut c_void>()) };
        let name = CString::new(name).ok()?;
        // SAFETY: the handle is open, and the caller vouches for the type.
        unsafe { found(libc::dlsym(self.0, name.as_ptr())).map(|at| std::mem::transmute_copy(&at)) }
    }
}

/// After a failure, clears the message, which the host would take for one of its own.
fn found(address: *mut c_void) -> Option<*mut c_void> {
    if address.is_null() {
        // SAFETY: it takes no arguments.
        unsafe { libc::dlerror() };
    }
    (!address.is_null()).then_some(address)
}
