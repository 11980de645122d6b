//! Finds a function that a library does not export, in the full symbol table of its file.

use std::ffi::c_void;
use std::fs::File;
use std::ptr::{self, NonNull};

use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, SectionHeader, Sym};
use object::read::{ReadCache, StringTable};
use object::{NativeEndian, ReadRef, SectionIndex};

use crate::library::{Library, owner};
use crate::tables::array;

/// The function `name` of the library in which the address `nearby` lies.
///
/// Gives nothing if the file is stripped or gone, or has other code there than the memory has.
pub fn find_hidden(nearby: usize, name: &str) -> Option<NonNull<c_void>> {
    let path = owner(nearby)?;
    let (library, file) = (Library::open(&path).ok()?, ReadCache::new(File::open(&path).ok()?));
    let (address, code) = function_in(&file, name)?;
    let address = library.address(address);
    let is_code = library.segment_at(address)?.flags & elf::PF_X != 0;
    (is_code && !code.is_empty() && array::<u8>(&library, address, code.len())? == code)
        .then(|| NonNull::new(ptr::with_exposed_provenance_mut(address)))?
}

/// Its address in the file's own terms, and its code.
fn function_in<'a>(file: &'a ReadCache<File>, name: &str) -> Option<(u64, &'a [u8])> {
    let header = FileHeader64::<NativeEndian>::parse(file).ok()?;
    let sections = header.sections(NativeEndian, file).ok()?;
    let symbols = sections.symbols(NativeEndian, file, elf::SHT_SYMTAB).ok()?;
    // Left to itself, the table would read the file again for every name.
    let names = sections.section(symbols.string_section()).ok()?.data(NativeEndian, file).ok()?;
    let names = StringTable::new(names, 0, names.len() as u64);
    let symbol = symbols.iter().find(|symbol| {
        symbol.st_type() == elf::STT_FUNC && symbol.name(NativeEndian, names) == Ok(name.as_bytes())
    })?;
    let section = sections.section(SectionIndex(symbol.st_shndx(NativeEndian).into())).ok()?;
    let address = symbol.st_value(NativeEndian);
    let within = address.checked_sub(section.sh_addr(NativeEndian))?;
    let offset = section.sh_offset(NativeEndian).checked_add(within)?;
    Some((address, file.read_bytes_at(offset, symbol.st_size(NativeEndian)).ok()?))
}
