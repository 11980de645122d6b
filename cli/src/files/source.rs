//! Opens a file or pipe, and decompresses it if need be.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use bzip2::bufread::MultiBzDecoder;

use super::gzip;

const BZIP2_MAGIC: &[u8] = b"BZh";

/// The bytes of a file or pipe, after decompression.
pub struct Source {
    pub bytes: Box<dyn BufRead>,
    /// Known for an uncompressed regular file.
    pub len: Option<u64>,
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let len = metadata.is_file().then_some(metadata.len());
        let mut source = Self { bytes: Box::new(BufReader::new(file)), len };
        if source.peek(gzip::MAGIC.len())? == gzip::MAGIC {
            let bytes = Box::new(BufReader::new(gzip::Members::new(source.bytes)));
            source = Self { bytes, len: None };
        } else if source.peek(BZIP2_MAGIC.len())? == BZIP2_MAGIC {
            let bytes = Box::new(BufReader::new(MultiBzDecoder::new(source.bytes)));
            source = Self { bytes, len: None };
        }
        Ok(source)
    }

    /// Returns up to `count` bytes and puts them back, since a pipe cannot seek.
    pub fn peek(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut rest = std::mem::replace(&mut self.bytes, Box::new(io::empty()));
        let mut start = Vec::new();
        rest.by_ref().take(count as u64).read_to_end(&mut start)?;
        self.bytes = Box::new(Cursor::new(start.clone()).chain(rest));
        Ok(start)
    }
}
