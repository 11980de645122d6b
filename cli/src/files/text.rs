//! Parses and quotes words of a file's text, for both formats.

use anyhow::{Result, bail};

/// Text from a file, made short and printable for a message.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Parses a dimension, an index or a number of entries.
pub fn parse_count(text: &str) -> Result<usize> {
    text.parse().or_else(|error: std::num::ParseIntError| match error.kind() {
        std::num::IntErrorKind::PosOverflow => bail!("{} is too large", quoted(text)),
        _ => bail!("{} is not a whole number from 0 up", quoted(text)),
    })
}
