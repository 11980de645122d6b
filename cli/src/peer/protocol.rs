//! What passes between the command and the process that hosts a peer: lines of JSON, and matrices
//! as they lie in memory.

use std::io::{self, BufRead, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::blas::Threads;

/// The host's first message: what it loaded, or why it failed.
pub type Greeting = Result<Identity, String>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Identity {
    pub version: Option<String>,
    /// The symbol that is timed.
    pub routine: String,
    pub threads: Option<Threads>,
}

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// A and B follow, and the answer is C.
    Multiply(Product),
    /// Times the last product for this long, after a warm-up. The answer is its seconds per call.
    Time(std::time::Duration),
}

/// A product of dense, column-major matrices, in the terms of SGEMM. No size is below 1.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Product {
    pub m: i32,
    pub n: i32,
    pub k: i32,
    /// For A and for B.
    pub transposed: [bool; 2],
}

impl Product {
    /// The number of values in A, B and C.
    pub fn lengths(&self) -> [usize; 3] {
        let [m, n, k] = [self.m, self.n, self.k].map(|size| size.unsigned_abs() as usize);
        [m.saturating_mul(k), k.saturating_mul(n), m.saturating_mul(n)]
    }
}

pub fn send(to: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    to.write_all((serde_json::to_string(message)? + "\n").as_bytes())
}

pub fn receive<T: DeserializeOwned>(from: &mut impl BufRead) -> io::Result<T> {
    let mut line = String::new();
    from.read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

pub fn send_values(to: &mut impl Write, values: &[f32]) -> io::Result<()> {
    to.write_all(bytemuck::cast_slice(values))
}

pub fn receive_values(from: &mut impl BufRead, values: &mut [f32]) -> io::Result<()> {
    from.read_exact(bytemuck::cast_slice_mut(values))
}
