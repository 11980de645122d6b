//! The libraries of this process, and where their segments lie.

use std::ffi::{CStr, CString, OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;
use std::{io, slice};

use object::elf::ProgramHeader64;
use object::{NativeEndian, elf};
use splitblas::internal::loader::{self, LibraryHandle};

type Header = ProgramHeader64<NativeEndian>;

/// A library that was already loaded, and stays so while this lives.
pub struct Library {
    handle: LibraryHandle,
    base: usize,
    headers: Vec<Header>,
}

/// A span of a library's memory.
pub(crate) struct Segment {
    pub addresses: std::ops::Range<usize>,
    pub flags: elf::ProgramFlags,
}

impl Library {
    /// Takes a name that [`loaded`] gave, or an empty one for the program. It loads nothing.
    ///
    /// # Errors
    /// [`io::ErrorKind::NotFound`] unless the library is loaded.
    pub fn open(path: &Path) -> io::Result<Self> {
        let name = CString::new(path.as_os_str().as_bytes())?;
        // This also waits for a library that another thread is still relocating.
        let handle = LibraryHandle::open(&name).ok_or(io::ErrorKind::NotFound)?;
        let found = loader::find_map(|other, info| {
            // SAFETY: the loader's record points to that many program headers.
            let headers =
                || unsafe { slice::from_raw_parts(info.dlpi_phdr.cast(), info.dlpi_phnum.into()) };
            (*other == *name).then(|| (info.dlpi_addr as usize, headers().to_vec()))
        });
        let (base, headers) = found.ok_or(io::ErrorKind::NotFound)?;
        Ok(Self { handle, base, headers })
    }

    /// Searches the library and its dependencies.
    pub(crate) fn symbol(&self, name: &CStr) -> Option<NonNull<c_void>> {
        self.handle.symbol(name)
    }

    /// Where an address from the library's file now lies.
    pub(crate) fn address(&self, in_file: u64) -> usize {
        self.base.wrapping_add(in_file as usize)
    }

    pub(crate) fn segments(&self, kind: elf::ProgramType) -> impl Iterator<Item = Segment> {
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
    loader::find_map(|name, _| {
        // The program and the kernel's vDSO have no path.
        if name.to_bytes().contains(&b'/') {
            paths.push(to_path(name));
        }
        None::<()>
    });
    paths
}

/// The library in which `address` lies.
pub fn owner(address: usize) -> Option<PathBuf> {
    loader::with_library_at(address, |path, _| to_path(path))
}

fn to_path(name: &CStr) -> PathBuf {
    OsStr::from_bytes(name.to_bytes()).into()
}
