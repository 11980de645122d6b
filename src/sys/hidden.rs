//! Finds a function that a library does not export, in the full symbol table of its file.

use super::{loader, os};
use object::elf::{self, FileHeader64};
use object::read::elf::{FileHeader, SectionHeader, Sym};
use object::read::{ReadCache, StringTable};
use object::{NativeEndian, ReadRef, SectionIndex};
use std::ffi::{OsStr, c_void};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::ptr::{self, NonNull};

/// Room for the symbols and names of a large library, whose reader aborts if it cannot allocate.
const TABLE_BYTES: usize = 16 << 20;

/// The function `name` of the library in whose code `nearby` lies, which the caller keeps loaded.
///
/// Gives nothing if the file is stripped or gone, or has other code there than the memory has.
pub(crate) fn find_function(nearby: usize, name: &str) -> Option<NonNull<c_void>> {
    let code = loader::code_around(nearby).filter(|_| os::can_allocate(TABLE_BYTES))?;
    let file =
        loader::with_library_at(nearby, |path, _| File::open(OsStr::from_bytes(path.to_bytes())))?;
    let file = ReadCache::new(file.ok()?);
    let (address, expected) = function_in(&file, name)?;
    let start = code.bias.wrapping_add(address.try_into().ok()?);
    let is_inside = code.addresses.contains(&start) && expected.len() <= code.addresses.end - start;
    let start =
        NonNull::new(ptr::with_exposed_provenance_mut::<u8>(start)).filter(|_| is_inside)?;
    // SAFETY: these bytes lie in a readable segment of the library, which nothing writes.
    let found = unsafe { std::slice::from_raw_parts(start.as_ptr(), expected.len()) };
    (!found.is_empty() && found == expected).then_some(start.cast())
}

/// Its address in the file's own terms, and its code.
fn function_in<'a>(file: &'a ReadCache<File>, name: &str) -> Option<(u64, &'a [u8])> {
    let header = FileHeader64::<NativeEndian>::parse(file).ok()?;
    let sections = header.sections(NativeEndian, file).ok()?;
    let symbols = sections.symbols(NativeEndian, file, elf::SHT_SYMTAB).ok()?;
    // Left to itself, the table would read the file again for every name.
    let names = sections.section(symbols.string_section()).ok()?.data(NativeEndian, file).ok()?;
    let names = StringTable::<&[u8]>::new(names);
    let symbol = symbols.iter().find(|symbol| {
        symbol.st_type() == elf::STT_FUNC && symbol.name(NativeEndian, names) == Ok(name.as_bytes())
    })?;
    let section =
        sections.section(SectionIndex(symbol.st_shndx(NativeEndian).index()?.into())).ok()?;
    let address = symbol.st_value(NativeEndian);
    let within = address.checked_sub(section.sh_addr(NativeEndian))?;
    let offset = section.sh_offset(NativeEndian).checked_add(within)?;
    Some((address, file.read_bytes_at(offset, symbol.st_size(NativeEndian)).ok()?))
}

#[cfg(all(test, target_pointer_width = "64"))]
mod tests {
    use super::*;
    use std::ffi::c_int;
    use std::process::Command;

    #[test]
    fn a_hidden_function_is_found_unless_the_file_has_changed() {
        let folder = std::env::temp_dir().join(format!("splitblas-hidden-{}", std::process::id()));
        std::fs::create_dir_all(&folder).unwrap();
        let (source, path) = (folder.join("hidden.c"), folder.join("libhidden.so"));
        let build = |answer: c_int| {
            let hidden = format!("static int hidden(void) {{ return {answer}; }}");
            std::fs::write(&source, hidden + "int shown(void) { return hidden(); }").unwrap();
            let _ = std::fs::remove_file(&path);
            let mut cc = Command::new("cc");
            cc.args(["-shared", "-fPIC", "-o"]).args([&path, &source]);
            assert!(cc.status().unwrap().success());
        };
        build(42);
        // SAFETY: the library has no constructors, and the types are those in the source above.
        unsafe {
            let library = libloading::Library::new(&path).unwrap();
            let shown = *library.get::<extern "C" fn() -> c_int>("shown").unwrap() as usize;
            let hidden = find_function(shown, "hidden").unwrap();
            assert_eq!(
                std::mem::transmute::<NonNull<c_void>, extern "C" fn() -> c_int>(hidden)(),
                42
            );
            assert_eq!(find_function(shown, "missing"), None);
            build(43);
            assert_eq!(find_function(shown, "hidden"), None);
        }
        std::fs::remove_dir_all(&folder).unwrap();
    }
}
