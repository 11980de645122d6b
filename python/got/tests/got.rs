//! The test program rewrites its own GOT entries, and reads the C library's tables.
#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

use std::ffi::{CString, c_int};
use std::hint::black_box;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use splitblas_got::{Library, find_hidden, loaded, owner};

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
    unsafe { entry.point_at(impostor as *const () as usize) }.unwrap();
    assert_eq!(parent(), -7);
    assert_eq!(protections(), before);
    // SAFETY: as above.
    unsafe { entry.point_at(original) }.unwrap();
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

#[test]
fn a_hidden_function_is_found_unless_the_file_has_changed() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (source, path) = (folder.join("hidden.c"), folder.join("libhidden.so"));
    let build = |answer: c_int| {
        let hidden = format!("static int hidden(void) {{ return {answer}; }}");
        std::fs::write(&source, hidden + "int shown(void) { return hidden(); }").unwrap();
        let _ = std::fs::remove_file(&path);
        let mut cc = Command::new("cc");
        assert!(
            cc.args(["-shared", "-fPIC", "-o"]).args([&path, &source]).status().unwrap().success()
        );
    };
    build(42);
    let name = CString::new(path.to_str().unwrap()).unwrap();
    // SAFETY: the names are C strings, and the library has no constructors.
    let shown =
        unsafe { libc::dlsym(libc::dlopen(name.as_ptr(), libc::RTLD_NOW), c"shown".as_ptr()) };
    let hidden = find_hidden(shown as usize, "hidden").unwrap();
    // SAFETY: that is its type in the source above.
    let hidden: extern "C" fn() -> c_int = unsafe { std::mem::transmute(hidden) };
    assert_eq!(hidden(), 42);
    assert_eq!(find_hidden(shown as usize, "missing"), None);
    build(43);
    assert_eq!(find_hidden(shown as usize, "hidden"), None);
}
