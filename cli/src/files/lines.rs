//! Lines of text from any editor: UTF-8 or UTF-16 by the byte-order mark, ended by LF, CRLF or CR.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};

use anyhow::{Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Keeps a large file that is not text from being read whole as its first line.
const LONGEST_LINE: usize = 1 << 20;

pub struct Lines {
    bytes: BufReader<Box<dyn Read>>,
    line: Vec<u8>,
    number: usize,
    ended_with_cr: bool,
}

impl Lines {
    pub fn new(bytes: impl Read + 'static) -> Self {
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes);
        Self {
            bytes: BufReader::new(Box::new(decoded)),
            line: Vec::new(),
            number: 0,
            ended_with_cr: false,
        }
    }

    /// Moves to the next line, or returns false at the end of the file.
    pub fn advance(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.ended_with_cr) && self.bytes.fill_buf()?.starts_with(b"\n") {
            self.bytes.consume(1);
        }
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = self.bytes.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let len = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..len]);
            ensure!(self.line.len() <= LONGEST_LINE, "line {} is longer than 1 MiB", self.number);
            if let Some(end) = end {
                self.ended_with_cr = buffer[end] == b'\r';
                self.bytes.consume(end + 1);
                return Ok(true);
            }
            self.bytes.consume(len);
        }
    }

    /// The current line. Bytes of other encodings are replaced, which is harmless in a comment.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.line)
    }

    pub fn number(&self) -> usize {
        self.number
    }
}
