//! The Matrix Market exchange format, for real matrices.

use std::io::{self, Write};

use anyhow::{Context, Result, bail, ensure};
use splitblas::Order;

use super::lines::Lines;
use super::number::{close_exponent, parse_value};
use super::rounding::Rounding;
use super::source::Source;
use super::text::{parse_count, quoted};
use crate::machine;
use crate::matrix::{Element, Matrix, Shape};

const DENSE_BANNER: &str = "%%MatrixMarket matrix array real general";

pub struct Reader {
    lines: Lines,
    header: Header,
}

#[derive(Clone, Copy)]
struct Header {
    layout: Layout,
    symmetry: Symmetry,
    rows: usize,
    cols: usize,
    /// How many values or coordinates the file lists.
    listed: u128,
}

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    Array,
    Coordinate,
    /// Coordinates without values, each standing for a one.
    Pattern,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

#[derive(Clone, Copy)]
struct Entry {
    row: usize,
    col: usize,
    value: f64,
}

impl Reader {
    pub fn new(source: Source) -> Result<Self> {
        let mut lines = Lines::new(source.bytes);
        while lines.advance()? && lines.text().trim().is_empty() {}
        let (layout, symmetry) = parse_banner(&lines.text())?;
        let header = next_data_line(&mut lines, |line| Header::parse(layout, symmetry, line))?
            .context("the file is truncated: it ends before the line of sizes")?;
        if let Some(len) = source.len {
            ensure!(
                header.listed <= len.into(),
                "the file is truncated: its {len} bytes cannot hold the {} entries declared",
                header.listed
            );
        }
        Ok(Self { lines, header })
    }

    pub fn shape(&self) -> Shape {
        Shape::Matrix(self.header.rows, self.header.cols)
    }

    pub fn read<T: Element>(mut self, rounding: &mut Rounding) -> Result<Matrix<T>> {
        let header = self.header;
        if header.layout != Layout::Array {
            // The entries are held beside the matrix, and a small gzip file can list billions.
            let entries = header.listed as f64 * size_of::<(Entry, usize)>() as f64;
            machine::ensure_memory(self.shape().bytes::<T>() + entries)
                .with_context(|| format!("{} entries are too many", header.listed))?;
        }
        let mut matrix = Matrix::zeros(self.shape(), Order::ColMajor)?;
        let mut view = matrix.view_mut();
        let mut store = |Entry { row, col, value }| {
            view[(row, col)] = (rounding.round(value))
                .with_context(|| format!("row {}, column {}", row + 1, col + 1))?;
            match header.symmetry {
                Symmetry::Symmetric => view[(col, row)] = T::nearest(value),
                Symmetry::Skew if row != col => view[(col, row)] = T::nearest(-value),
                _ => {}
            }
            Ok(())
        };
        match header.layout {
            Layout::Array => self.read_array(&mut store)?,
            Layout::Coordinate | Layout::Pattern => self.read_coordinates(&mut store)?,
        }
        Ok(matrix)
    }

    fn read_array(&mut self, mut store: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        let Header { symmetry, rows, cols, .. } = self.header;
        let first_row = |col: usize| match symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric => col,
            Symmetry::Skew => col + 1,
        };
        let (mut row, mut col) = (first_row(0), 0);
        self.for_each_listed(|line| {
            // A table of rows would come out scrambled, since the format lists columns.
            let [word] = words(line).with_context(|| {
                format!("an array lists its {rows}×{cols} values one to a line, column by column")
            })?;
            store(Entry { row, col, value: parse_value(word)? })?;
            row += 1;
            if row == rows {
                col += 1;
                row = first_row(col);
            }
            Ok(())
        })
    }

    fn read_coordinates(&mut self, mut store: impl FnMut(Entry) -> Result<()>) -> Result<()> {
        let header = self.header;
        let mut entries = Vec::new();
        self.for_each_listed(|line| {
            entries.try_reserve(1).context("not enough memory for the entries")?;
            entries.push((header.parse_entry(line)?, entries.len()));
            Ok(())
        })?;

        // Sorting brings duplicates together, to be added in FP64 in the file's order and rounded
        // once. A stable sort would allocate, and abort if it could not.
        let cell = |&Entry { row, col, .. }: &Entry| match header.symmetry {
            Symmetry::General => (col, row),
            _ => (row.min(col), row.max(col)),
        };
        entries.sort_unstable_by_key(|(entry, ordinal)| (cell(entry), *ordinal));
        for group in entries.chunk_by(|a, b| cell(&a.0) == cell(&b.0)) {
            let Entry { row, col, .. } = group[0].0;
            let (i, j) = (row + 1, col + 1);
            ensure!(
                group.iter().all(|(entry, _)| entry.row == row),
                "both ({i}, {j}) and ({j}, {i}) are listed; list one triangle, or declare the matrix general"
            );
            let value: f64 = group.iter().map(|(entry, _)| entry.value).sum();
            ensure!(
                value.is_finite() || group.iter().any(|(entry, _)| !entry.value.is_finite()),
                "row {i}, column {j}: the sum of the duplicates overflows FP64"
            );
            store(Entry { row, col, value })?;
        }
        Ok(())
    }

    /// Visits the remaining data lines, which must be as many as the header declares.
    fn for_each_listed(&mut self, mut visit: impl FnMut(&str) -> Result<()>) -> Result<()> {
        let listed = self.header.listed;
        for seen in 0..listed {
            next_data_line(&mut self.lines, |line| visit(&close_exponent(line)))?.with_context(
                || format!("the file is truncated: it ends after {seen} of {listed} entries"),
            )?;
        }
        next_data_line::<()>(&mut self.lines, |_| {
            bail!("there are more entries than the {listed} declared")
        })?;
        Ok(())
    }
}

/// Parses the next line that is more than a comment, naming it in any error.
fn next_data_line<T>(
    lines: &mut Lines,
    parse: impl FnOnce(&str) -> Result<T>,
) -> Result<Option<T>> {
    while lines.advance()? {
        let text = lines.text();
        let data = text.split_once('%').map_or(&*text, |(data, _)| data).trim();
        if !data.is_empty() {
            return parse(data).map(Some).with_context(|| format!("line {}", lines.number()));
        }
    }
    Ok(None)
}

fn parse_banner(line: &str) -> Result<(Layout, Symmetry)> {
    let lower = line.to_ascii_lowercase();
    let Some(kind) = lower.trim_start_matches(['%', ' ', '\t']).strip_prefix("matrixmarket") else {
        bail!(
            "this is neither .npy nor Matrix Market, which starts with a line like \"{DENSE_BANNER}\""
        );
    };
    let ["matrix", format, field, symmetry] = kind.split_whitespace().collect::<Vec<_>>()[..]
    else {
        bail!("the first line must have five words, as in \"{DENSE_BANNER}\"");
    };
    let layout = match (format, field) {
        (_, "complex") => bail!("complex matrices are not supported"),
        ("array", "real" | "double" | "integer" | "unsigned-integer") => Layout::Array,
        ("coordinate", "real" | "double" | "integer" | "unsigned-integer") => Layout::Coordinate,
        ("coordinate", "pattern") => Layout::Pattern,
        ("array", _) => bail!("an array is real or integer, not {}", quoted(field)),
        ("coordinate", _) => bail!("the field is real, integer or pattern, not {}", quoted(field)),
        _ => bail!("the format is array or coordinate, not {}", quoted(format)),
    };
    let symmetry = match symmetry {
        "general" => Symmetry::General,
        "symmetric" | "hermitian" => Symmetry::Symmetric,
        "skew-symmetric" => Symmetry::Skew,
        other => {
            bail!("the symmetry is general, symmetric or skew-symmetric, not {}", quoted(other))
        }
    };
    Ok((layout, symmetry))
}

impl Header {
    fn parse(layout: Layout, symmetry: Symmetry, line: &str) -> Result<Self> {
        let (rows, cols, entries) = if layout == Layout::Array {
            let [rows, cols] = words(line).context("expected the numbers of rows and columns")?;
            (rows, cols, None)
        } else {
            let [rows, cols, entries] =
                words(line).context("expected the numbers of rows, columns and entries")?;
            (rows, cols, Some(parse_count(entries)?))
        };
        let (rows, cols) = (parse_count(rows)?, parse_count(cols)?);
        ensure!(
            symmetry == Symmetry::General || rows == cols,
            "a matrix with symmetry must be square, not {rows}×{cols}"
        );
        let (m, n) = (rows as u128, cols as u128);
        let listed = match (entries, symmetry) {
            (Some(entries), _) => entries as u128,
            (None, Symmetry::General) => m * n,
            (None, Symmetry::Symmetric) => (n * n + n) / 2,
            (None, Symmetry::Skew) => (n * n - n) / 2,
        };
        Ok(Self { layout, symmetry, rows, cols, listed })
    }

    fn parse_entry(&self, line: &str) -> Result<Entry> {
        let (row, col, value) = if self.layout == Layout::Pattern {
            let [row, col] = words(line).context("expected a row and a column")?;
            (row, col, 1.0)
        } else {
            let [row, col, value] = words(line).context("expected a row, a column and a value")?;
            (row, col, parse_value(value)?)
        };
        let (row, col) = (parse_count(row)?, parse_count(col)?);
        ensure!(
            (1..=self.rows).contains(&row) && (1..=self.cols).contains(&col),
            "({row}, {col}) is outside the {}×{} matrix, whose indices start at 1",
            self.rows,
            self.cols
        );
        ensure!(
            self.symmetry != Symmetry::Skew || row != col || value == 0.0,
            "the diagonal of a skew-symmetric matrix must be zero"
        );
        Ok(Entry { row: row - 1, col: col - 1, value })
    }
}

/// Splits a line that must have exactly `N` words.
fn words<const N: usize>(line: &str) -> Result<[&str; N]> {
    let mut rest = line.split_whitespace();
    let words = std::array::from_fn(|_| rest.next().unwrap_or_default());
    ensure!(!words.contains(&"") && rest.next().is_none(), "found {}", quoted(line));
    Ok(words)
}

pub fn write<T: Element>(matrix: &Matrix<T>, out: &mut impl Write) -> io::Result<()> {
    let view = matrix.view();
    let (rows, cols) = (view.rows(), view.cols());
    writeln!(out, "{DENSE_BANNER}\n{rows} {cols}")?;
    for index in 0..rows * cols {
        // The digits of the FP64 value, so that readers in either precision get it exactly.
        let value: f64 = view[(index % rows, index / rows)].into();
        writeln!(out, "{value:?}")?;
    }
    Ok(())
}
