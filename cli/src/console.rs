//! Output to the standard streams. Unlike `println!`, it does not panic when they are closed.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Prints a line of results. A closed pipe, as after `head`, is not an error.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

/// Prints to standard error, for commands whose standard output is read by a program.
pub fn inform(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn warn(message: impl Display) {
    let _ = writeln!(io::stderr(), "splitblas: warning: {message}");
}

/// Prints an error and its causes on one line.
pub fn error(error: &anyhow::Error) {
    let _ = writeln!(io::stderr(), "splitblas: error: {error:#}");
}

/// A bar on standard error, if that is a terminal. It is cleared when dropped.
pub struct Progress(ProgressBar);

impl Progress {
    const STEPS: u64 = 1000;

    pub fn new(is_wanted: bool) -> Self {
        let bar = if is_wanted { ProgressBar::new(Self::STEPS) } else { ProgressBar::hidden() };
        let style = ProgressStyle::with_template("{prefix:20} {wide_bar} {percent:>3}% {elapsed}");
        let style = style.expect("the template is valid");
        Self(bar.with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// `done` runs from 0 to 1.
    pub fn show(&self, title: &str, done: f64) {
        self.0.set_position((done * Self::STEPS as f64) as u64);
        self.0.set_prefix(title.to_owned());
    }
}
