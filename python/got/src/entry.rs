//! One word through which a library calls an imported function.

use std::ffi::{CString, c_void};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::{io, ptr};

use object::elf;
use splitblas::internal::loader;

use crate::library::{Library, owner};

const PAGE: usize = 4096;

/// Where a library keeps the address of a function. It keeps the library loaded.
pub struct GotEntry {
    library: Arc<Library>,
    name: String,
    address: usize,
    /// Whether it is a pointer in the library's own data, which the library may assign to.
    is_variable: bool,
}

impl GotEntry {
    pub(crate) fn new(
        library: &Arc<Library>,
        name: &str,
        address: usize,
        is_variable: bool,
    ) -> io::Result<Self> {
        let in_data = library.segment_at(address).is_some_and(|it| it.flags.contains(elf::PF_W));
        if !in_data || !address.is_multiple_of(align_of::<AtomicUsize>()) {
            let message = format!("it keeps the address of {name} where that cannot be rewritten");
            return Err(io::Error::new(io::ErrorKind::Unsupported, message));
        }
        Ok(Self { library: library.clone(), name: name.to_owned(), address, is_variable })
    }

    /// The name of the function.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where calls go now. Under lazy binding that may be the library's own stub.
    pub fn target(&self) -> usize {
        self.word().load(SeqCst)
    }

    /// The same, but `None` if that is not what the loader put there.
    pub fn loaded_target(&self) -> Option<usize> {
        let (target, name) = (self.target(), CString::new(self.name()).ok()?);
        let is_target =
            |found: Option<NonNull<c_void>>| found.is_some_and(|it| it.addr().get() == target);
        let is_bound =
            is_target(loader::global_symbol(&name)) || is_target(self.library.symbol(&name));
        // The loader may also have searched the library that loaded this one.
        let has_that_name = || {
            let owner = owner(target).and_then(|path| Library::open(&path).ok());
            owner.is_some_and(|owner| is_target(owner.symbol(&name)))
        };
        let is_stub = || self.library.segment_at(target).is_some();
        (is_bound || !self.is_variable && (is_stub() || has_that_name())).then_some(target)
    }

    /// Sends later calls to `target` if they still go to `expected`, and returns whether they did. A call
    /// that races with this goes to one function or the other.
    ///
    /// # Errors
    /// If the system will not make the page writable.
    ///
    /// # Safety
    /// `target` must be a function that can stand in for the one named, for as long as the entry
    /// holds it. No other thread may be writing an entry of this library.
    pub unsafe fn replace(&self, expected: usize, target: usize) -> io::Result<bool> {
        let is_relro = self.is_relro();
        if is_relro {
            self.protect(libc::PROT_READ | libc::PROT_WRITE)?;
        }
        let is_replaced = self.word().compare_exchange(expected, target, SeqCst, SeqCst).is_ok();
        if is_relro {
            self.protect(libc::PROT_READ)?;
        }
        Ok(is_replaced)
    }

    /// Whether the linker made the page read-only after filling it in. It rounds both ends of that
    /// segment down, so a last partial page stays writable.
    fn is_relro(&self) -> bool {
        self.library.segments(elf::PT_GNU_RELRO).any(|segment| {
            (segment.addresses.start / PAGE..segment.addresses.end / PAGE)
                .contains(&(self.address / PAGE))
        })
    }

    fn protect(&self, protection: libc::c_int) -> io::Result<()> {
        let page = ptr::with_exposed_provenance_mut(self.address / PAGE * PAGE);
        // SAFETY: the page holds the library's data, and stays readable.
        match unsafe { libc::mprotect(page, PAGE, protection) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    fn word(&self) -> &AtomicUsize {
        // SAFETY: `new` checked that it is an aligned word of the library, which we keep loaded.
        unsafe { AtomicUsize::from_ptr(ptr::with_exposed_provenance_mut(self.address)) }
    }
}
