//! What the shared library exports, and what loading and unloading it do.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use object::Object;

use crate::support::*;

fn exported() -> BTreeSet<String> {
    let bytes = fs::read(&*library::PATH).unwrap();
    let file = object::File::parse(&*bytes).unwrap();
    let names = file.exports().unwrap().map(|export| export.unwrap().into_name().into_name());
    names.map(|name| String::from_utf8(name.unwrap().into()).unwrap()).collect()
}

/// Expands the table under "Exported symbols": names in the first column, forms in the second.
fn documented() -> BTreeSet<String> {
    let manual = include_str!("../../../docs/linking.md");
    let section = manual.split("\n## ").find(|section| section.starts_with("Exported symbols"));
    let mut symbols = BTreeSet::new();
    for row in section.unwrap().lines().filter(|line| line.starts_with("| `")) {
        let [names, forms] = [1, 2].map(|column| {
            let cell = row.split('|').nth(column).unwrap();
            cell.split('`').skip(1).step_by(2)
        });
        for name in names {
            symbols.extend(forms.clone().map(|form| form.replace('*', name)));
        }
    }
    symbols
}

#[test]
fn exactly_the_documented_symbols_are_exported() {
    assert_eq!(exported(), documented());
    assert!(documented().contains(&Form::Cblas64.symbol("sgemm")));
}

#[test]
fn the_soname_resolves_in_the_build_directory() {
    let path = Path::new(&*library::PATH);
    in_child(&[], || {
        library::open();
        // SAFETY: the name is a C string. The loader matches it against the sonames it has loaded.
        let handle = unsafe {
            libc::dlopen(c"libsplitblas.so.0".as_ptr(), libc::RTLD_NOW | libc::RTLD_NOLOAD)
        };
        assert_eq!(handle, library::open());
        let link = path.with_file_name("libsplitblas.so.0");
        assert_eq!(link.canonicalize().unwrap(), path.canonicalize().unwrap());
    });
}

#[test]
fn loading_starts_no_thread_and_no_call_handles_a_signal() {
    in_child(&[("SPLITBLAS_NUM_THREADS", "3"), ("SPLITBLAS_MODE", "bf16x3_6")], || {
        let handlers = || {
            // The masks in /proc would miss a handler that replaces one of Rust's own.
            (1..libc::SIGRTMAX())
                .map(|signal| {
                    // SAFETY: all zeros is a valid action, and this only reads the current one.
                    unsafe {
                        let mut action: libc::sigaction = std::mem::zeroed();
                        libc::sigaction(signal, std::ptr::null(), &mut action);
                        (action.sa_sigaction, action.sa_flags)
                    }
                })
                .collect::<Vec<_>>()
        };
        let before = (process::threads(), handlers());
        library::open();
        assert_eq!((process::threads(), handlers()), before);
        Product::new((8, 8, 8)).bits();
        assert_eq!(process::threads(), before.0, "a small call started threads");
        Product::new(LARGE).bits();
        assert_eq!(handlers(), before.1);
    });
}

#[test]
fn the_code_of_live_workers_survives_dlclose() {
    in_child(&[("SPLITBLAS_NUM_THREADS", "3")], || {
        let handle = library::open();
        // SAFETY: this is its type.
        let product = Product::through(unsafe { symbol_in(handle, "cblas_sgemm") }, LARGE);
        // On a thread that then ends, since glibc keeps a library whose thread-local destructors
        // are pending.
        let bits = std::thread::scope(|scope| scope.spawn(|| product.bits()).join().unwrap());
        // SAFETY: the library is marked to stay mapped, which the call below would fault without.
        assert_eq!(unsafe { libc::dlclose(handle) }, 0);
        assert!(product.bits() == bits);
    });
}
