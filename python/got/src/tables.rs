//! Reads a library's dynamic tables from memory, since its file may have been replaced or deleted.

use std::sync::Arc;
use std::{io, ptr, slice};

use object::elf::{self, Dyn64, DynamicTag, FileHeader64, Rela64, Sym64};
use object::read::StringTable;
use object::read::elf::{Dyn, GnuHashTable, HashTable, Rela, Sym};
use object::{NativeEndian, Pod, ReadRef};

use crate::entry::GotEntry;
use crate::library::Library;

type Elf = FileHeader64<NativeEndian>;

impl Library {
    /// The entries of the functions that the library imports, if `wanted` accepts the name.
    ///
    /// # Errors
    /// If its tables are malformed, or a wanted entry lies in its code.
    pub fn imports(self: &Arc<Self>, wanted: impl Fn(&str) -> bool) -> io::Result<Vec<GotEntry>> {
        let tables = Tables::read(self)?;
        let calls = tables.relocations(elf::DT_JMPREL, elf::DT_PLTRELSZ)?;
        let data = tables.relocations(elf::DT_RELA, elf::DT_RELASZ)?;
        let mut entries = Vec::new();
        for relocation in calls.iter().chain(data) {
            let is_variable = match relocation.r_type(NativeEndian, false) {
                // The loader ignores their addends, in which `-z mark-plt` keeps the place of a stub.
                elf::R_X86_64_JUMP_SLOT | elf::R_X86_64_GLOB_DAT => false,
                // As in the tables of f2py.
                elf::R_X86_64_64 if relocation.r_addend(NativeEndian) == 0 => true,
                _ => continue,
            };
            let symbol = tables.symbol(relocation.r_sym(NativeEndian, false))?;
            if symbol.is_undefined(NativeEndian)
                && let Some(name) = tables.name(symbol).filter(|name| wanted(name))
            {
                let address = self.address(relocation.r_offset(NativeEndian));
                entries.push(GotEntry::new(self, name, address, is_variable)?);
            }
        }
        Ok(entries)
    }

    /// The name and address of each function that the library exports.
    ///
    /// # Errors
    /// If its tables are malformed.
    pub fn exports(&self) -> io::Result<Vec<(String, usize)>> {
        let tables = Tables::read(self)?;
        let mut exports = Vec::new();
        for index in 0..tables.symbol_count().ok_or_else(|| malformed("hash table"))? {
            let symbol = tables.symbol(index)?;
            if symbol.st_type() == elf::STT_FUNC
                && !symbol.is_undefined(NativeEndian)
                && let Some(name) = tables.name(symbol)
            {
                exports.push((name.to_owned(), self.address(symbol.st_value(NativeEndian))));
            }
        }
        Ok(exports)
    }
}

struct Tables<'a> {
    library: &'a Library,
    dynamic: &'a [Dyn64<NativeEndian>],
    symbols: Option<usize>,
    strings: StringTable<'a>,
}

impl<'a> Tables<'a> {
    fn read(library: &'a Library) -> io::Result<Self> {
        let segment = library.segments(elf::PT_DYNAMIC).next();
        let dynamic: &[Dyn64<_>] = segment
            .and_then(|segment| array(library, segment.addresses.start, segment.addresses.len()))
            .ok_or_else(|| malformed("dynamic segment"))?;
        let mut used = dynamic.split(|entry| entry.tag(NativeEndian) == elf::DT_NULL);
        let dynamic = used.next().unwrap_or_default();
        let bare = Self { library, dynamic, symbols: None, strings: StringTable::default() };
        let strings: &[u8] =
            bare.table(elf::DT_STRTAB, elf::DT_STRSZ).ok_or_else(|| malformed("string table"))?;
        let strings = StringTable::new(strings);
        Ok(Self { symbols: bare.pointer(elf::DT_SYMTAB), strings, ..bare })
    }

    fn value(&self, tag: DynamicTag) -> Option<u64> {
        let entry = self.dynamic.iter().find(|entry| entry.tag(NativeEndian) == tag)?;
        Some(entry.d_val(NativeEndian))
    }

    /// glibc relocates these entries in place, and musl does not.
    fn pointer(&self, tag: DynamicTag) -> Option<usize> {
        let value = self.value(tag)?;
        let is_relocated = self.library.segment_at(value as usize).is_some();
        Some(if is_relocated { value as usize } else { self.library.address(value) })
    }

    fn table<T: Pod>(&self, start: DynamicTag, size: DynamicTag) -> Option<&'a [T]> {
        array(self.library, self.pointer(start)?, self.value(size)? as usize)
    }

    fn relocations(
        &self,
        start: DynamicTag,
        size: DynamicTag,
    ) -> io::Result<&'a [Rela64<NativeEndian>]> {
        if self.value(size).unwrap_or(0) == 0 {
            return Ok(&[]);
        }
        self.table(start, size).ok_or_else(|| malformed("relocation table"))
    }

    fn symbol(&self, index: u32) -> io::Result<&'a Sym64<NativeEndian>> {
        let size = size_of::<Sym64<NativeEndian>>();
        self.symbols
            .and_then(|start| array(self.library, start + index as usize * size, size)?.first())
            .ok_or_else(|| malformed("symbol table"))
    }

    fn name(&self, symbol: &Sym64<NativeEndian>) -> Option<&'a str> {
        str::from_utf8(symbol.name(NativeEndian, self.strings).ok()?).ok()
    }

    /// Only the hash tables tell how long the symbol table is, and nothing tells how long they are.
    fn symbol_count(&self) -> Option<u32> {
        let rest_of_segment = |tag| {
            let start = self.pointer(tag)?;
            array(self.library, start, self.library.segment_at(start)?.addresses.end - start)
        };
        match rest_of_segment(elf::DT_GNU_HASH) {
            Some(bytes) => GnuHashTable::<Elf>::parse(NativeEndian, bytes)
                .ok()?
                .symbol_table_length(NativeEndian),
            None => HashTable::<Elf>::parse(NativeEndian, rest_of_segment(elf::DT_HASH)?)
                .ok()
                .map(|table| table.symbol_table_length()),
        }
    }
}

/// The table at `start`, if all its bytes lie in a readable segment.
fn array<T: Pod>(library: &Library, start: usize, bytes: usize) -> Option<&[T]> {
    let segment = library.segment_at(start).filter(|segment| segment.flags.contains(elf::PF_R))?;
    if bytes > segment.addresses.end - start {
        return None;
    }
    // SAFETY: the bytes stay mapped while the library lives, and its tables do not change once it
    // is loaded.
    let data = unsafe { slice::from_raw_parts(ptr::with_exposed_provenance::<u8>(start), bytes) };
    data.read_slice_at(0, bytes / size_of::<T>()).ok()
}

fn malformed(part: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("its {part} cannot be read"))
}
