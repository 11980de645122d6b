//! Matrix files: NumPy's `.npy` and Matrix Market. Every error names its file.

mod gzip;
mod lines;
mod market;
mod npy;
mod number;
mod output;
mod rounding;
mod source;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

pub use output::{Output, check_writable, write_atomically};

use crate::matrix::{Element, Matrix, Shape};
use crate::{console, machine};
use rounding::Rounding;
use source::Source;

/// A file of which only the header has been read, so that shapes and sizes can be refused at once.
pub struct Input {
    path: PathBuf,
    reader: Reader,
}

enum Reader {
    Npy(npy::Reader),
    Market(market::Reader),
}

impl Input {
    /// Tells the format from the content, so the name may be anything.
    pub fn open(path: &Path) -> Result<Self> {
        let reader = Reader::open(path).with_context(|| path.display().to_string())?;
        Ok(Self { path: path.to_owned(), reader })
    }

    pub fn shape(&self) -> Shape {
        match &self.reader {
            Reader::Npy(reader) => reader.shape(),
            Reader::Market(reader) => reader.shape(),
        }
    }

    /// Rounds each value to the nearest `T`. Overflow is an error, and underflow gets a warning.
    pub fn read<T: Element>(self) -> Result<Matrix<T>> {
        let (name, shape) = (self.path.display(), self.shape());
        machine::ensure_memory(shape.bytes::<T>())
            .with_context(|| format!("{name}: {shape} is too large"))?;
        let mut rounding = Rounding::default();
        let matrix = match self.reader {
            Reader::Npy(reader) => reader.read(&mut rounding),
            Reader::Market(reader) => reader.read(&mut rounding),
        }
        .with_context(|| name.to_string())?;
        if let Some(warning) = rounding.warning::<T>() {
            console::warn(format_args!("{name}: {warning}"));
        }
        Ok(matrix)
    }
}

impl Reader {
    fn open(path: &Path) -> Result<Self> {
        let mut source = Source::open(path)?;
        match source.peek(npy::MAGIC.len())?.as_slice() {
            [] => bail!("the file is empty"),
            [b'P', b'K', 3, 4, ..] => {
                bail!("this is a zip archive, such as .npz; save one array with numpy.save")
            }
            start if npy::MAGIC.starts_with(start) => npy::Reader::new(source).map(Self::Npy),
            _ => market::Reader::new(source).map(Self::Market),
        }
    }
}
