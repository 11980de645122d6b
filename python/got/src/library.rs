//! The libraries of this process, and where their segments lie.

use std::ffi::{CStr, CString, OsStr, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::{self, NonNull};
use std::{io, mem, slice};

use object::elf::ProgramHeader64;
use object::{NativeEndian, elf};

type Header = ProgramHeader64<NativeEndian>;

/// A library that was already loaded, and stays so while this lives.
pub struct Library {
    _handle: Handle,
    base: usize,
    headers: Vec<Header>,
}

/// A span of a library's memory.
pub(crate) struct Segment {
    pub addresses: std::ops::Range<usize>,
    pub flags: u32,
}

impl Library {
    /// Takes a name that [`loaded`] gave, or an empty one for the program. It loads nothing.
    ///
    /// # Errors
    /// [`io::ErrorKind::NotFound`] unless the library is loaded.
    pub fn open(path: &Path) -> io::Result<Self> {
        let name = CString::new(path.as_os_str().as_bytes())?;
        // This also waits for a library that another thread is still relocating.
        let handle = Handle::open(&name).ok_or(io::ErrorKind::NotFound)?;
        let mut found = None;
        for_each_loaded(|other, base, headers| {
            if found.is_none() && *other == *name {
                found = Some((base, headers.to_vec()));
            }
        });
        let (base, headers) = found.ok_or(io::ErrorKind::NotFound)?;
        Ok(Self { _handle: handle, base, headers })
    }

    /// Where an address from the library's file now lies.
    pub(crate) fn address(&self, in_file: u64) -> usize {
        self.base.wrapping_add(in_file as usize)
    }

    pub(crate) fn segments(&self, kind: u32) -> impl Iterator<Item = Segment> {
        self.headers.iter().filter(move |header| header.p_type.get(NativeEndian) == kind).map(
            |header| {
                let start = self.address(header.p_vaddr.get(NativeEndian));
                let end = start + header.p_memsz.get(NativeEndian) as usize;
                Segment { addresses: start..end, flags: header.p_flags.get(NativeEndian) }
            },
        )
    }

    /// The mapped segment that holds `address`.
    pub(crate) fn segment_at(&self, address: usize) -> Option<Segment> {
        self.segments(elf::PT_LOAD).find(|segment| segment.addresses.contains(&address))
    }
}

/// The names of the shared libraries in the process, in the order of their loading.
pub fn loaded() -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for_each_loaded(|name, _, _| {
        // The program and the kernel's vDSO have no path.
        if name.to_bytes().contains(&b'/') {
            paths.push(to_path(name));
        }
    });
    paths
}

/// The library in which `address` lies.
pub fn owner(address: usize) -> Option<PathBuf> {
    // SAFETY: `Dl_info` is pointers, for which zero is valid. `dladdr` takes any address, and on
    // success leaves a C string or null in `dli_fname`.
    unsafe {
        let mut info: libc::Dl_info = mem::zeroed();
        let found = libc::dladdr(ptr::without_provenance(address), &mut info) != 0;
        (found && !info.dli_fname.is_null()).then(|| to_path(CStr::from_ptr(info.dli_fname)))
    }
}

fn to_path(name: &CStr) -> PathBuf {
    OsStr::from_bytes(name.to_bytes()).into()
}

fn for_each_loaded<F: FnMut(&CStr, usize, &[Header])>(mut visit: F) {
    unsafe extern "C" fn step<F: FnMut(&CStr, usize, &[Header])>(
        info: *mut libc::dl_phdr_info,
        _size: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the linker describes a library that stays mapped until we return, and `visit` is
        // the closure passed below.
        unsafe {
            let info = &*info;
            let name = if info.dlpi_name.is_null() { c"" } else { CStr::from_ptr(info.dlpi_name) };
            let headers = slice::from_raw_parts(info.dlpi_phdr.cast(), info.dlpi_phnum.into());
            (*visit.cast::<F>())(name, info.dlpi_addr as usize, headers);
        }
        0
    }
    // SAFETY: `visit` outlives the call, and has the type that `step` expects.
    unsafe { libc::dl_iterate_phdr(Some(step::<F>), (&raw mut visit).cast()) };
}

struct Handle(NonNull<c_void>);

// SAFETY: any thread may close a handle, which is all that we do with it.
unsafe impl Send for Handle {}
// SAFETY: a shared reference gives no access to it.
unsafe impl Sync for Handle {}

impl Handle {
    fn open(name: &CStr) -> Option<Self> {
        let name = if name.is_empty() { ptr::null() } else { name.as_ptr() };
        // SAFETY: with RTLD_NOLOAD no library's code runs.
        NonNull::new(unsafe { libc::dlopen(name, libc::RTLD_LAZY | libc::RTLD_NOLOAD) }).map(Self)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: it came from `dlopen`, and is closed once.
        unsafe { libc::dlclose(self.0.as_ptr()) };
    }
}
