//! What an experiment found.

use std::fmt::{self, Display};

pub struct Section {
    pub title: &'static str,
    /// Paragraphs on what was run, with every choice that the paper leaves open.
    pub method: Vec<String>,
    pub claims: Vec<Claim>,
    /// An SVG document.
    pub figure: String,
    /// For the report.
    pub summary: Table,
    /// For the CSV file.
    pub data: Table,
}

pub struct Claim {
    pub source: &'static str,
    pub statement: String,
    pub ours: String,
    pub verdict: Verdict,
}

impl Claim {
    pub fn paper(statement: impl Into<String>, ours: String, verdict: Verdict) -> Self {
        Self { source: "paper", statement: statement.into(), ours, verdict }
    }

    pub fn library(statement: impl Into<String>, ours: String, verdict: Verdict) -> Self {
        Self { source: "splitblas", ..Self::paper(statement, ours, verdict) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Holds,
    Partly,
    Fails,
    Untested,
}

impl Verdict {
    /// For a claim with several cases, which may hold in some.
    pub fn of_each(cases: impl IntoIterator<Item = bool>) -> Self {
        let verdicts = cases.into_iter().map(Self::of);
        verdicts.reduce(|a, b| if a == b { a } else { Self::Partly }).unwrap_or(Self::Untested)
    }

    pub fn of(holds: bool) -> Self {
        if holds { Self::Holds } else { Self::Fails }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Partly => "partly",
            Self::Fails => "fails",
            Self::Untested => "untested",
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = impl Into<String>>) {
        let row: Vec<String> = row.into_iter().map(Into::into).collect();
        assert_eq!(row.len(), self.columns.len(), "a row must fill the columns");
        self.rows.push(row);
    }

    pub fn to_csv(&self) -> String {
        let field = |text: &String| match text.contains([',', '"', '\r', '\n']) {
            true => format!("\"{}\"", text.replace('"', "\"\"")),
            false => text.clone(),
        };
        let line = |row: &Vec<String>| row.iter().map(field).collect::<Vec<_>>().join(",") + "\n";
        std::iter::once(&self.columns).chain(&self.rows).map(line).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_weighs_every_case() {
        let cases: [&[bool]; 4] = [&[true, true], &[true, false, true], &[false, false], &[]];
        let verdicts = cases.map(|cases| Verdict::of_each(cases.iter().copied()).name());
        assert_eq!(verdicts, ["holds", "partly", "fails", "untested"]);
    }

    #[test]
    fn csv_quotes_what_would_break_a_row() {
        let mut table = Table::new(["a", "b"]);
        table.push(["1, 2", "\"3\"\n"]);
        assert_eq!(table.to_csv(), "a,b\n\"1, 2\",\"\"\"3\"\"\n\"\n");
    }
}
