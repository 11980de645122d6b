//! Gives the shared library its soname and keeps it loaded for the life of the process.

use std::env;

const SONAME: &str = concat!("libsplitblas.so.", env!("CARGO_PKG_VERSION_MAJOR"));

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux" || os == "freebsd") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{SONAME}");
        // Worker threads outlive a `dlclose`, so their code must stay mapped.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
        #[cfg(unix)]
        link_soname_beside_library();
    }
}

/// A program linked against `target/release` asks the loader for the soname, and cargo makes no
/// file of that name.
#[cfg(unix)]
fn link_soname_beside_library() {
    use std::{io::ErrorKind, os::unix::fs::symlink, path::PathBuf};

    // OUT_DIR lies under <profile>/build, at a depth that differs between releases of cargo.
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let build_dir = out_dir.ancestors().find(|dir| dir.ends_with("build"));
    if let Some(profile_dir) = build_dir.and_then(|dir| dir.parent())
        && let Err(error) = symlink("libsplitblas.so", profile_dir.join(SONAME))
        && error.kind() != ErrorKind::AlreadyExists
    {
        println!("cargo::warning=cannot link {SONAME} to libsplitblas.so: {error}");
    }
}
