//! Finds each library's file, fetching or building it first where needed.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::args::{Args, Peer};

const BLIS_PACKAGE: &str = "libblis4-openmp";
const SYSTEM_BLIS: &str = "/usr/lib/x86_64-linux-gnu/blis-openmp/libblis.so.4";

/// Cargo's target folder, two levels above this program.
pub fn target_dir() -> Result<PathBuf> {
    let program = env::current_exe()?;
    Ok(program.ancestors().nth(2).context("this program is not in a target folder")?.into())
}

pub fn peers_dir(args: &Args) -> Result<PathBuf> {
    args.peers_dir.clone().map_or_else(|| Ok(target_dir()?.join("peers")), Ok)
}

/// The libsplitblas.so under test, built first unless the command line says otherwise.
pub fn ours(args: &Args) -> Result<PathBuf> {
    if args.ours.is_none() && !args.no_build {
        build(Path::new(env!("CARGO_MANIFEST_DIR")), &target_dir()?)?;
    }
    let path = args.ours.clone().unwrap_or(target_dir()?.join("release/libsplitblas.so"));
    fs::canonicalize(&path).with_context(|| format!("cannot find {}", path.display()))
}

/// The name and path of the build that `--against` asks for. A commit is built only once.
pub fn earlier(commit_or_path: &str) -> Result<(String, PathBuf)> {
    if Path::new(commit_or_path).is_file() {
        return Ok(("earlier".into(), fs::canonicalize(commit_or_path)?));
    }
    let git = || {
        let mut git = Command::new("git");
        git.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."));
        git
    };
    let found = git()
        .args(["rev-parse", "--verify", "--short", "--end-of-options"])
        .arg(format!("{commit_or_path}^{{commit}}"))
        .output()
        .context("cannot run git")?;
    ensure!(found.status.success(), "{commit_or_path} is neither a file nor a commit");
    let commit = String::from_utf8_lossy(&found.stdout).trim().to_owned();
    let folder = target_dir()?.join("against");
    let library = install(&commit, "libsplitblas.so", &folder, |commit, staging| {
        let source = TempDir::new_in(staging)?;
        let (archive, target) = (source.path().join("source.tar"), source.path().join("target"));
        run(git().args(["archive", commit, "--output"]).arg(&archive))?;
        run(Command::new("tar").arg("-xf").arg(&archive).current_dir(&source))?;
        build(source.path(), &target)?;
        fs::copy(target.join("release/libsplitblas.so"), staging.join("libsplitblas.so"))?;
        Ok(())
    })?;
    Ok((commit, library))
}

fn build(source: &Path, target: &Path) -> Result<()> {
    run(Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .args(["build", "--release", "--package", "splitblas-capi", "--target-dir"])
        .arg(target)
        .current_dir(source))
}

/// The shared library of `peer`, which is installed under `folder` unless it is there already.
pub fn locate(peer: Peer, folder: &Path) -> Result<PathBuf> {
    match peer {
        Peer::Openblas => install("scipy-openblas32", "libscipy_openblas", folder, from_pypi),
        Peer::Mkl => install("mkl", "libmkl_rt.so", folder, from_pypi),
        Peer::Onednn => install("onednn-cpu-gomp", "libdnnl.so", folder, from_pypi),
        Peer::Blis if Path::new(SYSTEM_BLIS).exists() => Ok(SYSTEM_BLIS.into()),
        Peer::Blis => debian(BLIS_PACKAGE, "libblis.so", folder),
        Peer::Faer => unreachable!("faer is linked in"),
    }
}

/// A file of a Debian package. Unpacking it under `folder` leaves the system's BLAS alone.
pub fn debian(package: &str, file: &str, folder: &Path) -> Result<PathBuf> {
    install(package, file, folder, |package, staging| from_debian(&[package], staging))
}

/// A file of the packages `own`, which are unpacked together with whatever they need and the
/// system lacks, in a folder named after the first.
pub fn debian_with_dependencies(own: &[&str], file: &str, folder: &Path) -> Result<PathBuf> {
    install(own[0], file, folder, |package, staging| {
        let plan = Command::new("apt-get")
            .args(["install", "--simulate", "--no-install-recommends", package])
            .output()
            .context("cannot run apt-get")?;
        ensure!(plan.status.success(), "apt-get cannot supply {package}");
        let plan = String::from_utf8_lossy(&plan.stdout);
        let missing = plan.lines().filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next());
        from_debian(&missing.chain(own.iter().copied()).collect::<Vec<_>>(), staging)
    })
}

fn install(
    package: &str,
    file: &str,
    folder: &Path,
    fetch: impl Fn(&str, &Path) -> Result<()>,
) -> Result<PathBuf> {
    let home = folder.join(package);
    if let Some(found) = find(&home, file) {
        return Ok(found);
    }
    eprintln!("installing {package} under {}", folder.display());
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    // An interrupted install must never be taken for a whole one.
    let staging = folder.join(format!(".{package}-{}", std::process::id()));
    fs::create_dir(&staging)?;
    let installed = fetch(package, &staging).and_then(|()| Ok(fs::rename(&staging, &home)?));
    if installed.is_err() {
        let _ = fs::remove_dir_all(&staging);
    }
    installed?;
    find(&home, file).with_context(|| format!("{package} holds no {file}"))
}

fn from_pypi(package: &str, folder: &Path) -> Result<()> {
    // With --target, pip drops the shared libraries of MKL and oneDNN. Their dependencies are
    // Intel's threading runtimes, which we do not use.
    run(Command::new("python3")
        .args(["-m", "pip", "install", "--quiet", "--no-deps", "--ignore-installed"])
        .args(["--only-binary", ":all:", package, "--prefix"])
        .arg(std::path::absolute(folder)?))
}

fn from_debian(packages: &[&str], folder: &Path) -> Result<()> {
    run(Command::new("apt-get").args(["download", "-qq"]).args(packages).current_dir(folder))?;
    let archives: Vec<_> = fs::read_dir(folder)?.collect::<io::Result<_>>()?;
    for archive in archives.iter().map(fs::DirEntry::path) {
        run(Command::new("dpkg").arg("-x").arg(&archive).arg(folder))?;
        fs::remove_file(archive)?;
    }
    Ok(())
}

pub fn run(command: &mut Command) -> Result<()> {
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
            true => find(&entry.path(), prefix),
            false => name.starts_with(prefix).then(|| entry.path()),
        }
    })
}
