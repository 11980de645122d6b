//! The libraries that a program is linked to before splitblas comes in.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::args::Peer;
use crate::install;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Host {
    /// Debian's OpenBLAS with its own threads.
    Pthread,
    /// Debian's OpenBLAS on libgomp.
    Openmp,
    Mkl,
    /// The reference LAPACK over the BLAS of `Pthread`.
    Netlib,
    /// The OpenBLAS of today's SciPy wheels.
    CurrentOpenblas,
    /// The same beside splitblas, which must find its hidden pool.
    Wheel,
    /// A copy of that with no symbol table, whose pool cannot be borrowed.
    StrippedWheel,
    /// No other BLAS: splitblas is linked in its place.
    Alone,
}

/// How to build and run a program on a host.
pub struct Linkage {
    /// In the order of search.
    pub libraries: Vec<PathBuf>,
    pub flags: &'static [&'static str],
}

impl Host {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pthread => "pthread",
            Self::Openmp => "openmp",
            Self::Mkl => "mkl",
            Self::Netlib => "netlib",
            Self::CurrentOpenblas => "current OpenBLAS",
            Self::Wheel => "wheel",
            Self::StrippedWheel => "stripped wheel",
            Self::Alone => "splitblas",
        }
    }

    /// Installs the host under `folder` unless it is there already.
    pub fn linkage(self, folder: &Path) -> Result<Linkage> {
        let debian = |lapack, blas| -> Result<_> {
            Ok(vec![
                install::debian(lapack, "liblapack.so.3", folder)?,
                install::debian(blas, "libblas.so.3", folder)?,
            ])
        };
        let (pthread, openmp) = ("libopenblas0-pthread", "libopenblas0-openmp");
        let (libraries, flags): (_, &[_]) = match self {
            Self::Pthread => (debian(pthread, pthread)?, &[]),
            Self::Openmp => (debian(openmp, openmp)?, &[]),
            Self::Netlib => (debian("liblapack3", pthread)?, &[]),
            // MKL's GNU threading layer expects its host to have linked OpenMP.
            Self::Mkl => (vec![install::locate(Peer::Mkl, folder)?], &["-fopenmp"]),
            Self::CurrentOpenblas => {
                (vec![install::locate(Peer::Openblas, folder)?], &["-Dsgemm_=scipy_sgemm_"])
            }
            Self::Wheel | Self::StrippedWheel => {
                (vec![install::locate(Peer::Openblas, folder)?], &["-DBESIDE_WHEEL"])
            }
            // The preload supplies sgemm, so that one executable serves all our builds.
            Self::Alone => (vec![], &["-DONLY_PRELOADED"]),
        };
        Ok(Linkage { libraries, flags })
    }
}

impl Linkage {
    pub fn folders(&self) -> impl Iterator<Item = PathBuf> {
        self.libraries.iter().filter_map(|library| Some(library.parent()?.into()))
    }
}

/// Octave, unpacked with whatever packages it needs and the system lacks.
pub struct Octave {
    pub executable: PathBuf,
    pub home: PathBuf,
    pub library_folders: Vec<PathBuf>,
}

impl Octave {
    pub fn locate(folder: &Path) -> Result<Self> {
        let packages = ["octave", "octave-common"];
        let core = install::debian_with_dependencies(&packages, "liboctave.so", folder)?;
        let root = folder.join("octave");
        let mut library_folders = vec![core.parent().context("Octave has no folder")?.into()];
        library_folders.extend(library_folders_under(&root));
        let home = root.join("usr");
        Ok(Self { executable: home.join("bin/octave-cli"), home, library_folders })
    }
}

/// Sequential MUMPS, unpacked in the same way.
pub struct Mumps {
    pub headers: PathBuf,
    pub library_folders: [PathBuf; 3],
}

impl Mumps {
    pub fn locate(folder: &Path) -> Result<Self> {
        let package = "libmumps-seq-dev";
        install::debian_with_dependencies(&[package], "libcmumps_seq.so", folder)?;
        let root = folder.join(package);
        Ok(Self {
            headers: root.join("usr/include"),
            library_folders: library_folders_under(&root),
        })
    }
}

fn library_folders_under(root: &Path) -> [PathBuf; 3] {
    ["lib/x86_64-linux-gnu", "usr/lib/x86_64-linux-gnu", "usr/lib"].map(|it| root.join(it))
}
