//! Output to the standard streams, which `println!` would answer with a panic when they are closed.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};

/// Prints a line of results. A reader that has left, as `head` does, is no failure.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

pub fn warn(message: impl Display) {
    let _ = writeln!(io::stderr(), "splitblas: warning: {message}");
}

/// Prints an error and its causes on one line.
pub fn error(error: &anyhow::Error) {
    let _ = writeln!(io::stderr(), "splitblas: error: {error:#}");
}
