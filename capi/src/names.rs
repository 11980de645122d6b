//! Numbers the values of a setting, so that one atomic holds it and C gets a name that never moves.

use std::ffi::c_char;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::LazyLock;

use splitblas::{Isa, Mode, ParseError};

use crate::report::{terminated, warn};

pub static MODES: LazyLock<Names<Mode>> = LazyLock::new(|| Names::new("mode", Mode::all()));
pub static KERNELS: LazyLock<Names<Isa>> =
    LazyLock::new(|| Names::new("kernel", Isa::ALL.iter().copied()));

/// The number of no value: the setting is left to the level below.
pub const UNSET: u8 = u8::MAX;

const MOST_VALUES: usize = 32;
const NAME_BYTES: usize = 16;

/// Held inline, since the first use may come when the heap is exhausted.
pub struct Names<T> {
    setting: &'static str,
    entries: [Option<(T, [u8; NAME_BYTES])>; MOST_VALUES],
}

impl<T: Copy + PartialEq + Display + FromStr<Err = ParseError>> Names<T> {
    fn new(setting: &'static str, values: impl IntoIterator<Item = T>) -> Self {
        let mut entries = [None; MOST_VALUES];
        for (number, value) in values.into_iter().enumerate() {
            entries[number] = Some((value, terminated(format_args!("{value}"))));
        }
        Self { setting, entries }
    }

    #[inline]
    pub fn value(&self, number: u8) -> Option<&T> {
        let entry = self.entries.get(usize::from(number))?.as_ref()?;
        Some(&entry.0)
    }

    pub fn name(&'static self, value: T) -> *const c_char {
        let mut entries = self.entries.iter().flatten();
        let entry = entries.find(|entry| entry.0 == value);
        entry.expect("every value is listed").1.as_ptr().cast()
    }

    /// The number of the value named, or [`UNSET`] for a blank. Warns about any other text.
    pub fn parse(&self, text: &[u8]) -> Option<u8> {
        let text = str::from_utf8(text).unwrap_or("\u{FFFD}").trim();
        if text.is_empty() {
            return Some(UNSET);
        }
        let value = text
            .parse()
            .inspect_err(|error| warn(format_args!("{} left unchanged: {error}", self.setting)))
            .ok()?;
        (0..UNSET).find(|&number| self.value(number) == Some(&value))
    }
}
