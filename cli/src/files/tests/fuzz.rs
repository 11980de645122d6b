//! Feeds the readers generated files, whole and damaged, under a cap on memory and CPU time.
//!
//! For a longer search, set `FUZZ_SEED` and `FUZZ_CASES`.

use std::process::Command;
use std::{env, fs, panic};

use rand::prelude::*;
use rand::rngs::Xoshiro256PlusPlus as Random;

use super::{Rows, gzip, market, npy_with_header, rows_of};
use crate::files::{self, Input};

const CASES: u64 = 3000;
const MEMORY_KIB: u64 = 1 << 20;
/// A case takes a millisecond or two, so only a hang meets the cap.
const CASES_PER_SECOND: u64 = 100;
const IS_CAPPED: &str = "FUZZ_IS_CAPPED";

/// Values at the edge of some type, and syntax of both formats.
const TOKENS: &str = "0|-1|1|30000|2147483648|4294967296|9223372036854775807|9223372036854775808|\
    18446744073709551615|18446744073709551616|1e39|1e999|1e-999|nan(|1.#|E |-100|.|é|−|\u{feff}|\
    \0|\x1b|\r|\n| |%|(|)|,|'|u'|[|{|}|O|f2|True|symmetric|skew-symmetric|pattern|array|coordinate";

#[test]
fn generated_files_are_read_and_damaged_ones_do_no_harm() {
    let setting = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
    let (seed, cases) = (setting("FUZZ_SEED", 0), setting("FUZZ_CASES", CASES));
    if env::var_os(IS_CAPPED).is_some() {
        return search(seed, cases);
    }
    let seconds = 10 + cases / CASES_PER_SECOND;
    let output = Command::new("sh")
        .args([
            "-c",
            &format!("ulimit -v {MEMORY_KIB} && ulimit -t {seconds} && exec \"$@\""),
            "sh",
        ])
        .arg(env::current_exe().unwrap())
        .args(["--nocapture", "generated_files_are_read_and_damaged_ones_do_no_harm"])
        .env(IS_CAPPED, "1")
        .output()
        .unwrap();
    // The last line of standard output names the case, even if the process was killed.
    let [log, errors] = [&output.stdout, &output.stderr].map(|bytes| {
        let text = String::from_utf8_lossy(bytes);
        Vec::from_iter(text.lines().rev().take(8).map(String::from))
    });
    let passed = log.iter().any(|line| line.contains(" 1 passed"));
    assert!(output.status.success() && passed, "{}: {log:#?} {errors:#?}", output.status);
}

fn search(seed: u64, cases: u64) {
    let file = tempfile::NamedTempFile::with_suffix("-input").unwrap();
    let read = |bytes: &[u8]| {
        fs::write(&file, bytes).unwrap();
        Input::open(file.path())?.read::<f32>()
    };
    let rng = &mut Random::seed_from_u64(seed);
    let mut refused = 0;
    for case in 0..cases {
        println!("case {case} of seed {seed}");
        let (whole, expected) = if rng.random() { npy_file(rng) } else { market_file(rng) };
        let matrix = read(&wrapped(&whole, rng));
        assert_eq!(rows_of(&matrix.unwrap()), expected, "{}", whole.escape_ascii());

        let bytes = match rng.random_range(0..8) {
            0 => damaged(wrapped(&whole, rng), rng),
            _ => wrapped(&damaged(whole, rng), rng),
        };
        let outcome = panic::catch_unwind(|| match read(&bytes) {
            Ok(matrix) => {
                let (view, shape) = (matrix.view(), matrix.shape());
                assert_eq!((view.rows(), view.cols()), (shape.rows(), shape.cols()));
                if matrix.values().len() < 100 {
                    files::market::write(&matrix, &mut Vec::new()).unwrap();
                }
                0
            }
            Err(error) => {
                let message = format!("{error:#}");
                let cause = message.split_once("-input: ").expect("it names the file").1;
                assert!(cause.len() < 600 && !cause.contains(char::is_control), "{cause:?}");
                1
            }
        });
        refused += outcome.unwrap_or_else(|_| panic!("on {}", bytes.escape_ascii()));
    }
    assert!(0 < refused && refused < cases, "the damage should reach both outcomes");
}

fn pick<T: Copy>(choices: &[T], rng: &mut Random) -> T {
    *choices.choose(rng).unwrap()
}

/// Small integers, which every type and spelling holds exactly.
fn entries(rows: usize, cols: usize, rng: &mut Random) -> Rows {
    (0..rows).map(|_| (0..cols).map(|_| rng.random_range(-3..=3).into()).collect()).collect()
}

fn npy_file(rng: &mut Random) -> (Vec<u8>, Rows) {
    let (rows, cols) = (rng.random_range(0..5), rng.random_range(0..5));
    let values = entries(rows, cols, rng);
    type Encode = fn(f64) -> Vec<u8>;
    let types: [(&[&str], Encode); _] = [
        (&["f2", "e"], |value| half::f16::from_f64(value).to_le_bytes().into()),
        (&["f4", "f"], |value| (value as f32).to_le_bytes().into()),
        (&["f8", "d"], |value| value.to_le_bytes().into()),
        (&["i1", "b"], |value| (value as i8).to_le_bytes().into()),
        (&["i4", "i"], |value| (value as i32).to_le_bytes().into()),
    ];
    let (names, encode) = pick(&types, rng);
    let (is_big, by_columns): (bool, bool) = rng.random();
    let data = (0..rows * cols).flat_map(|at| {
        let (i, j) = if by_columns { (at % rows, at / rows) } else { (at / cols, at % cols) };
        let bytes = encode(values[i][j]);
        if is_big { bytes.into_iter().rev().collect() } else { bytes }
    });
    let (u, endian) = (pick(&["", "u"], rng), if is_big { '>' } else { '<' });
    let mut fields = [
        format!("{u}'descr': {u}'{endian}{}'", pick(names, rng)),
        format!("{u}'fortran_order': {}", if by_columns { "True" } else { "False" }),
        format!("{u}'shape': ({rows}, {cols}{})", pick(&["", ",", "L"], rng)),
    ];
    fields.shuffle(rng);
    let header = format!("{{{}}}\n", fields.join(", ")).replace('\'', pick(&["'", "\""], rng));
    (npy_with_header(&header, &data.collect::<Vec<_>>()), values)
}

fn market_file(rng: &mut Random) -> (Vec<u8>, Rows) {
    let symmetry = pick(&["general", "symmetric", "skew-symmetric"], rng);
    let rows = rng.random_range(0..5);
    let cols = if symmetry == "general" { rng.random_range(0..5) } else { rows };
    let mut values = entries(rows, cols, rng);
    let is_array = rng.random();
    let mut lines = Vec::new();
    for (i, j) in (0..cols).flat_map(|j| (0..rows).map(move |i| (i, j))) {
        match symmetry {
            "symmetric" if i < j => values[i][j] = values[j][i],
            "skew-symmetric" if i < j => values[i][j] = -values[j][i],
            "skew-symmetric" if i == j => values[i][j] = 0.0,
            _ => {
                let place = if is_array { String::new() } else { format!("{}\t{} ", i + 1, j + 1) };
                let tail = pick(&["", ".", ".0e0", ".D+00", ".0E 00", ".-000", " % note"], rng);
                lines.push(format!("{place}{}{tail}", values[i][j]));
            }
        }
    }
    let (format, count) = if is_array {
        ("array", String::new())
    } else {
        lines.shuffle(rng);
        ("coordinate", lines.len().to_string())
    };
    let text =
        market(&format!("{format} real {symmetry}|{rows} {cols} {count}|{}", lines.join("|")));
    (text.replace('\n', pick(&["\n", "\r\n", "\r", "\n\n"], rng)).into(), values)
}

/// The bytes as they are, or now and then as two gzip members and some padding.
fn wrapped(bytes: &[u8], rng: &mut Random) -> Vec<u8> {
    if rng.random_ratio(3, 4) {
        return bytes.into();
    }
    let (first, second) = bytes.split_at(rng.random_range(0..=bytes.len()));
    [gzip(first), gzip(second), vec![0; pick(&[0, 1, 512], rng)]].concat()
}

fn damaged(mut bytes: Vec<u8>, rng: &mut Random) -> Vec<u8> {
    let tokens: Vec<_> = TOKENS.split('|').collect();
    for _ in 0..rng.random_range(1..4) {
        let start = rng.random_range(0..=bytes.len());
        let end = rng.random_range(start..=bytes.len().min(start + 8));
        let digit = bytes[start..].iter().position(u8::is_ascii_digit).map(|skip| start + skip);
        let (range, patch) = match (rng.random_range(0..8), digit) {
            (0, _) => (start..bytes.len(), Vec::new()),
            (1, _) => (start..end, (start..end).map(|_| rng.random()).collect()),
            (2, _) => (start..end, bytes[start..end].repeat(pick(&[0, 2, 200], rng))),
            // Sizes and indices are where a reader is most easily misled.
            (3..6, Some(digit)) => (digit..digit + 1, pick(&tokens[..10], rng).into()),
            _ => (start..end, pick(&tokens, rng).into()),
        };
        replace(&mut bytes, range, patch);
    }
    bytes
}

/// Keeps a .npy file's length field right, or the damage would seldom reach the header's parser.
fn replace(bytes: &mut Vec<u8>, range: std::ops::Range<usize>, patch: Vec<u8>) {
    const FIELD: usize = files::npy::MAGIC.len() + 2;
    if bytes.starts_with(files::npy::MAGIC) && range.start >= FIELD + 2 {
        let len = usize::from(u16::from_le_bytes([bytes[FIELD], bytes[FIELD + 1]]));
        if range.end <= FIELD + 2 + len {
            let len = (len - range.len() + patch.len()) as u16;
            bytes[FIELD..][..2].copy_from_slice(&len.to_le_bytes());
        }
    }
    bytes.splice(range, patch);
}
