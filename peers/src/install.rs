//! Finds each library's file, fetching or building it first where needed.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};

use crate::args::Peer;

const BLIS_PACKAGE: &str = "libblis4-openmp";
const SYSTEM_BLIS: &str = "/usr/lib/x86_64-linux-gnu/blis-openmp/libblis.so.4";

/// Cargo's target folder, two levels above this program.
pub fn target_dir() -> Result<PathBuf> {
    let program = env::current_exe()?;
    Ok(program.ancestors().nth(2).context("this program is not in a target folder")?.into())
}

pub fn build_ours() -> Result<()> {
    run(Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--package", "splitblas-capi", "--target-dir"])
        .arg(target_dir()?)
        .current_dir(env!("CARGO_MANIFEST_DIR")))
}

/// The shared library of `peer`, which is installed under `folder` unless it is there already.
pub fn locate(peer: Peer, folder: &Path) -> Result<PathBuf> {
    let (package, file) = match peer {
        Peer::Openblas => ("scipy-openblas32", "libscipy_openblas"),
        Peer::Mkl => ("mkl", "libmkl_rt.so"),
        Peer::Onednn => ("onednn-cpu-gomp", "libdnnl.so"),
        Peer::Blis if Path::new(SYSTEM_BLIS).exists() => return Ok(SYSTEM_BLIS.into()),
        Peer::Blis => (BLIS_PACKAGE, "libblis.so"),
        Peer::Faer => unreachable!("faer is linked in"),
    };
    if let Some(found) = find(folder, file) {
        return Ok(found);
    }
    eprintln!("installing {package} under {}", folder.display());
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    // `find` skips hidden folders, so an interrupted install is never taken for a whole one.
    let staging = folder.join(format!(".{package}-{}", std::process::id()));
    fs::create_dir(&staging)?;
    let fetch = if peer == Peer::Blis { from_debian } else { from_pypi };
    let installed =
        fetch(package, &staging).and_then(|()| Ok(fs::rename(&staging, folder.join(package))?));
    if installed.is_err() {
        let _ = fs::remove_dir_all(&staging);
    }
    installed?;
    find(folder, file).with_context(|| format!("{package} holds no {file}"))
}

fn from_pypi(package: &str, folder: &Path) -> Result<()> {
    // With --target, pip drops the shared libraries of MKL and oneDNN. Their dependencies are
    // Intel's threading runtimes, which we do not use.
    run(Command::new("python3")
        .args(["-m", "pip", "install", "--quiet", "--no-deps", "--ignore-installed"])
        .args(["--only-binary", ":all:", package, "--prefix"])
        .arg(std::path::absolute(folder)?))
}

fn from_debian(package: &str, folder: &Path) -> Result<()> {
    run(Command::new("apt-get").args(["download", package]).current_dir(folder))?;
    let archive = find(folder, package).context("apt-get left no package")?;
    run(Command::new("dpkg").arg("-x").arg(&archive).arg(folder))?;
    Ok(fs::remove_file(archive)?)
}

fn run(command: &mut Command) -> Result<()> {
    // Standard output is for the tables alone.
    let status = command.stdin(Stdio::null()).stdout(io::stderr()).status();
    let status = status.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(status.success(), "{:?} failed ({status})", command.get_program());
    Ok(())
}

/// The first file below `folder` whose name starts with `prefix`.
fn find(folder: &Path, prefix: &str) -> Option<PathBuf> {
    let mut entries: Vec<_> = fs::read_dir(folder).ok()?.flatten().collect();
    entries.sort_by_key(fs::DirEntry::file_name);
    entries.iter().find_map(|entry| {
        let name = entry.file_name().into_string().ok()?;
        match entry.file_type().ok()?.is_dir() {
            true if name.starts_with('.') => None,
            true => find(&entry.path(), prefix),
            false => name.starts_with(prefix).then(|| entry.path()),
        }
    })
}
