//! The test program rewrites its own GOT entries, and reads the C library's tables.
#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

use std::hint::black_box;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use splitblas_got::{Library, loaded, owner};

fn c_library() -> PathBuf {
    loaded().into_iter().find(|path| path.ends_with("libc.so.6")).unwrap()
}

#[inline(never)]
fn parent() -> libc::pid_t {
    // SAFETY: it has no preconditions.
    black_box(unsafe { libc::getppid() })
}

/// The permissions of the program's own pages, which the linker has partly made read-only.
fn protections() -> Vec<String> {
    let program = std::env::current_exe().unwrap();
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
    maps.lines().filter(|line| line.ends_with(program.to_str().unwrap())).map(Into::into).collect()
}

#[test]
fn a_call_is_redirected_and_restored() {
    extern "C" fn impostor() -> libc::pid_t {
        -7
    }
    let program = Arc::new(Library::open(Path::new("")).unwrap());
    let entries = program.imports(|name| name == "getppid").unwrap();
    let [entry] = entries.as_slice() else { panic!("found {} entries", entries.len()) };
    let (original, true_parent, before) = (entry.target(), parent(), protections());
    assert_eq!(entry.name(), "getppid");
    assert_eq!(owner(original), Some(c_library()));

    // SAFETY: the signatures agree, and no other test writes an entry or calls `getppid`.
    let replace = |from, to| unsafe { entry.replace(from, to) }.unwrap();
    let impostor = impostor as *const () as usize;
    assert_eq!(entry.loaded_target(), Some(original));
    assert!(replace(original, impostor) && !replace(original, original));
    assert_eq!(parent(), -7);
    assert_eq!(protections(), before);
    assert!(replace(impostor, original));
    assert_eq!(parent(), true_parent);
}

#[test]
fn exports_lie_where_the_linker_finds_them() {
    let exports = Library::open(&c_library()).unwrap().exports().unwrap();
    // SAFETY: the name is a C string.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"getuid".as_ptr()) };
    assert!(exports.contains(&("getuid".to_owned(), address as usize)));
}

#[test]
fn a_library_that_calls_its_own_function_does_not_import_it() {
    let library = Arc::new(Library::open(&c_library()).unwrap());
    assert!(library.imports(|name| name == "malloc").unwrap().is_empty());
}

#[test]
fn every_loaded_library_can_be_read() {
    for path in loaded() {
        let entries = Arc::new(Library::open(&path).unwrap()).imports(|_| true);
        assert!(entries.is_ok(), "{}", path.display());
    }
}

#[test]
fn opening_loads_nothing_and_leaves_no_error() {
    let error = Library::open(Path::new("libresolv.so.2")).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::NotFound);
    assert!(Library::open(Path::new("/missing.so")).is_err());
    // SAFETY: it takes no arguments.
    assert!(unsafe { libc::dlerror() }.is_null());
}
