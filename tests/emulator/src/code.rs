//! A thread's buffer of generated machine code.

pub const CAPACITY: usize = 1 << 20;

/// Lives in executable memory and never moves. All zero bytes make an empty buffer.
#[repr(C, align(4096))]
pub struct Code {
    bytes: [u8; CAPACITY],
    len: usize,
}

impl Code {
    /// The address that the next byte will have.
    pub fn here(&self) -> u64 {
        self.bytes[self.len..].as_ptr() as u64
    }

    pub fn room(&self) -> usize {
        CAPACITY - self.len
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }
}
