//! Real numbers as C, Fortran and their runtimes print them.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};

use super::text::quoted;

pub fn parse_value(word: &str) -> Result<f64> {
    if let Some(value) = word.parse().ok().filter(|value: &f64| value.is_finite()) {
        return Ok(value);
    }
    let plain = word.replace('−', "-").to_ascii_lowercase();
    if let Some(value) = non_finite(&plain) {
        return Ok(value);
    }
    let Ok(value) = with_plain_exponent(plain).parse::<f64>() else {
        let hint = if word.contains(',') { "; use a decimal point and no commas" } else { "" };
        bail!("{} is not a number{hint}", quoted(word));
    };
    ensure!(value.is_finite(), "{} overflows FP64", quoted(word));
    Ok(value)
}

/// C's `inf` and `nan(ind)`, AIX's `nanq`, and the older Windows runtime's `1.#inf00e+000`.
fn non_finite(word: &str) -> Option<f64> {
    let sign = if word.starts_with('-') { -1.0 } else { 1.0 };
    let word = word.strip_prefix(['+', '-']).unwrap_or(word);
    let name = match word.strip_prefix("1.#") {
        Some(padded) => padded.trim_end_matches(['0', 'e', '+']),
        None if word.starts_with("nan(") && word.ends_with(')') => "nan",
        None => word,
    };
    match name {
        "inf" | "infinity" => Some(sign * f64::INFINITY),
        "nan" | "qnan" | "snan" | "nanq" | "nans" => Some(f64::NAN),
        "ind" if name != word => Some(f64::NAN),
        _ => None,
    }
}

/// Rewrites Fortran's exponents: `1.5d+03`, `1.5q+03`, and `1.5+103` or `1.-100` past two digits.
fn with_plain_exponent(word: String) -> String {
    let mut word = word.replace(['d', 'q'], "e");
    if let Some(sign) = word.rfind(['+', '-'])
        && word.len() - sign == "+103".len()
        && word[..sign].contains('.')
        && word[..sign].ends_with(ends_significand)
    {
        word.insert(sign, 'e');
    }
    word
}

/// Older Fortran prints a blank for an exponent's plus, as in `1.5E 01`, which would split the word.
pub fn close_exponent(line: &str) -> Cow<'_, str> {
    let Some((start, exponent)) = line.rsplit_once(' ') else { return line.into() };
    let significand = start.strip_suffix(['E', 'e', 'D', 'd', 'Q', 'q']);
    if significand.is_some_and(|significand| significand.ends_with(ends_significand))
        && exponent.bytes().all(|byte| byte.is_ascii_digit())
    {
        return format!("{start}+{exponent}").into();
    }
    line.into()
}

fn ends_significand(c: char) -> bool {
    c.is_ascii_digit() || c == '.'
}
