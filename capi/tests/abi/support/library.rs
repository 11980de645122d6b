//! Builds and loads the shared library.

use std::env;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::mem::transmute_copy;
use std::process::Command;
use std::sync::LazyLock;

/// Tells a child where its parent built the library.
pub const PATH_VARIABLE: &str = "ABI_TEST_LIBRARY";

pub static PATH: LazyLock<String> =
    LazyLock::new(|| env::var(PATH_VARIABLE).unwrap_or_else(|_| build()));

/// `cargo test` does not build a cdylib. Naming this test as well keeps the features that it
/// resolved, so that nothing but the shims is compiled again.
fn build() -> String {
    let profile = if cfg!(debug_assertions) { "dev" } else { "release" };
    let output = Command::new(env!("CARGO"))
        .args(["build", "--lib", "--test", "abi", "--profile", profile])
        .arg("--message-format=json-render-diagnostics")
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = String::from_utf8(output.stdout).unwrap();
    let path = messages.split('"').find(|text| text.ends_with("/libsplitblas.so"));
    path.expect("cargo names the library it built").to_owned()
}

pub fn open() -> *mut c_void {
    let path = CString::new(PATH.as_str()).unwrap();
    // SAFETY: the path is a C string, and loading runs no code of ours.
    let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
    assert!(!handle.is_null(), "cannot load {path:?}");
    handle
}

/// # Safety
/// `F` must be the type of the function.
pub unsafe fn symbol_in<F>(handle: *mut c_void, name: &str) -> F {
    let c_name = CString::new(name).unwrap();
    // SAFETY: guaranteed by the caller.
    unsafe {
        let address = libc::dlsym(handle, c_name.as_ptr());
        assert!(!address.is_null(), "{name} is not exported");
        transmute_copy(&address)
    }
}

/// # Safety
/// As for [`symbol_in`].
pub unsafe fn symbol<F>(name: &str) -> F {
    // SAFETY: guaranteed by the caller.
    unsafe { symbol_in(open(), name) }
}

pub fn set_name(setting: &str, name: Option<&CStr>) -> c_int {
    // SAFETY: these setters take a string or null.
    let set: extern "C" fn(*const c_char) -> c_int =
        unsafe { symbol(&format!("splitblas_set_{setting}")) };
    set(name.map_or(std::ptr::null(), CStr::as_ptr))
}

pub fn get_name(setting: &str) -> &'static str {
    // SAFETY: these getters return a string that lasts for ever.
    unsafe {
        let get: extern "C" fn() -> *const c_char = symbol(&format!("splitblas_get_{setting}"));
        CStr::from_ptr(get()).to_str().unwrap()
    }
}

pub fn set_number(setting: &str, value: c_int) -> c_int {
    // SAFETY: these setters take an int.
    let set: extern "C" fn(c_int) -> c_int = unsafe { symbol(&format!("splitblas_set_{setting}")) };
    set(value)
}

pub fn get_number(setting: &str) -> c_int {
    // SAFETY: these getters return an int.
    let get: extern "C" fn() -> c_int = unsafe { symbol(&format!("splitblas_get_{setting}")) };
    get()
}
