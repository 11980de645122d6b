//! Reads a gzip file as gzip does: one member after another, and then any padding of zeros, which
//! tapes and `dd` leave.

use std::io::{self, BufRead, ErrorKind, Read};

use flate2::bufread::GzDecoder;

pub const MAGIC: &[u8] = b"\x1f\x8b";

pub struct Members<R> {
    /// `None` after the last member.
    current: Option<GzDecoder<R>>,
}

impl<R: BufRead> Members<R> {
    pub fn new(bytes: R) -> Self {
        Self { current: Some(GzDecoder::new(bytes)) }
    }
}

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.current {
            let len = member.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            match skip_zeros(member.get_mut())? {
                None => self.current = None,
                Some(byte) if byte == MAGIC[0] => {
                    self.current = self.current.take().map(|done| GzDecoder::new(done.into_inner()))
                }
                Some(_) => {
                    let cause = "other data follows the end of the gzip stream";
                    return Err(io::Error::new(ErrorKind::InvalidData, cause));
                }
            }
        }
        Ok(0)
    }
}

/// Returns the first byte that is not zero, and leaves it unread.
fn skip_zeros(bytes: &mut impl BufRead) -> io::Result<Option<u8>> {
    loop {
        let buffer = bytes.fill_buf()?;
        match buffer.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(buffer.first().copied()),
            zeros => bytes.consume(zeros),
        }
    }
}
