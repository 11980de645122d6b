//! Matrix files: NumPy's `.npy` and Matrix Market. Every error names its file.

mod lines;
mod market;
mod npy;
mod output;
mod rounding;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;

pub use output::{Output, check_writable, write_atomically};

use crate::matrix::{Element, Matrix, Shape};
use crate::{console, machine};
use rounding::Rounding;

/// A file of which only the header has been read, so that shapes and sizes can be refused at once.
pub struct Input {
    path: PathBuf,
    reader: Reader,
}

enum Reader {
    Npy(npy::Reader),
    Market(market::Reader),
}

/// The bytes of a file or pipe, after decompression.
struct Source {
    bytes: Box<dyn BufRead>,
    /// Known for an uncompressed regular file.
    len: Option<u64>,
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
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let mut source = Source {
            bytes: Box::new(BufReader::new(file)),
            len: metadata.is_file().then_some(metadata.len()),
        };
        let mut start = source.peek(npy::MAGIC.len())?;
        if start.starts_with(b"\x1f\x8b") {
            let bytes = Box::new(BufReader::new(MultiGzDecoder::new(source.bytes)));
            source = Source { bytes, len: None };
            start = source.peek(npy::MAGIC.len())?;
        }
        match start.as_slice() {
            [] => bail!("the file is empty"),
            [b'P', b'K', 3, 4, ..] => {
                bail!("this is a zip archive, such as .npz; save one array with numpy.save")
            }
            start if npy::MAGIC.starts_with(start) => npy::Reader::new(source).map(Self::Npy),
            _ => market::Reader::new(source).map(Self::Market),
        }
    }
}

impl Source {
    /// Returns up to `count` bytes and puts them back, since a pipe cannot seek.
    fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut rest = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
        let mut start = Vec::new();
        rest.by_ref().take(count as u64).read_to_end(&mut start)?;
        self.bytes = Box::new(Cursor::new(start.clone()).chain(rest));
        Ok(start)
    }
}

/// Text from a file, made short and printable for a message.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Parses a dimension, an index or a number of entries.
fn parse_count(text: &str) -> Result<usize> {
    text.parse().or_else(|error: std::num::ParseIntError| match error.kind() {
        std::num::IntErrorKind::PosOverflow => bail!("{} is too large", quoted(text)),
        _ => bail!("{} is not a whole number from 0 up", quoted(text)),
    })
}
