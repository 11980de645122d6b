//! Output files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tempfile::NamedTempFile;

use super::{market, npy};
use crate::matrix::{Element, Matrix};

/// The file for a matrix, checked to be writable before the matrix is computed.
pub struct Output {
    path: PathBuf,
    format: Format,
}

enum Format {
    Npy,
    Market,
}

impl Output {
    pub fn new(path: &Path) -> Result<Self> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format = match extension.to_str() {
            Some("npy") => Format::Npy,
            Some("mtx" | "mm") => Format::Market,
            _ => bail!("{}: end the name with .npy or .mtx to choose a format", path.display()),
        };
        check_writable(path)?;
        Ok(Self { path: path.to_owned(), format })
    }

    pub fn write<T: Element>(&self, matrix: &Matrix<T>) -> Result<()> {
        write_atomically(&self.path, |out| match self.format {
            Format::Npy => npy::write(matrix, out),
            Format::Market => market::write(matrix, out),
        })
    }
}

/// Makes a temporary file and removes it at once, so that an interrupted run leaves nothing behind.
pub fn check_writable(path: &Path) -> Result<()> {
    Draft::beside(path).map(drop).with_context(|| cannot_write(path))
}

/// Creates or replaces `path` with what `fill` writes. On failure an existing file stays as it was.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let write = || -> Result<()> {
        survive_size_limit()?;
        let Draft { file, target } = Draft::beside(path)?;
        let mut out = BufWriter::new(file.as_file());
        fill(&mut out)?;
        out.flush()?;
        drop(out);
        file.as_file().sync_all()?;
        file.persist(target).map_err(|failure| failure.error)?;
        Ok(())
    };
    write().with_context(|| cannot_write(path))
}

/// Makes a write past `RLIMIT_FSIZE` fail. By default it ends the process, which would leave the draft.
fn survive_size_limit() -> io::Result<()> {
    #[cfg(unix)]
    {
        let has_come = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
        signal_hook::flag::register(signal_hook::consts::SIGXFSZ, has_come)?;
    }
    Ok(())
}

fn cannot_write(path: &Path) -> String {
    format!("{}: cannot write", path.display())
}

/// A temporary file in its target's directory, from where renaming it is atomic.
struct Draft {
    file: NamedTempFile,
    target: PathBuf,
}

impl Draft {
    fn beside(path: &Path) -> Result<Self> {
        let existing = match fs::metadata(path) {
            Ok(metadata) => Some(metadata),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error.into()),
        };
        if let Some(metadata) = &existing {
            ensure!(metadata.is_file(), "it exists and is not a regular file");
            ensure!(!metadata.permissions().readonly(), "the file is read-only");
        }
        // Links are written through, dangling ones too. A loop of them was an error above.
        let mut target = std::path::absolute(path)?;
        while let Ok(next) = fs::read_link(&target) {
            target.pop();
            target.push(next);
        }
        let directory = target.parent().context("it has no directory")?;
        // Unlike tempfile's own files, which are private, this one takes its mode from the umask.
        let file = tempfile::Builder::new()
            .prefix(".splitblas-")
            .make_in(directory, |draft| File::create_new(draft))?;
        if let Some(metadata) = existing {
            file.as_file().set_permissions(metadata.permissions())?;
        }
        Ok(Self { file, target })
    }
}
