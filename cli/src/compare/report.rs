//! What `compare` found, as text and as JSON. The field names are the JSON keys that scripts rely on.

use std::fmt::{self, Display, Formatter};
use std::path::Path;

use serde::{Serialize, Serializer};
use splitblas::{Isa, Mode};

use crate::peer::Identity;

#[derive(Serialize)]
pub struct Report {
    pub cpu: String,
    pub bf16_unit: bool,
    #[serde(serialize_with = "by_name")]
    pub kernel: Isa,
    pub threads: usize,
    pub m: usize,
    pub n: usize,
    pub k: usize,
    pub rounds: usize,
    pub non_finite_entries: usize,
    /// By thread count, and then by mode.
    pub results: Vec<Row>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub against: Option<Against>,
}

#[derive(Serialize)]
pub struct Row {
    #[serde(serialize_with = "by_name")]
    pub mode: Mode,
    pub data: Data,
    /// What the mode runs as: `fp32` or a scheme.
    #[serde(serialize_with = "by_name")]
    pub scheme: Mode,
    #[serde(serialize_with = "by_name")]
    pub kernel: Isa,
    pub imitated: bool,
    pub thread_limit: usize,
    pub threads: usize,
    pub seconds: f64,
    pub gflops: f64,
    pub speed_over_fp32: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub speed_over_peer: Option<f64>,
    pub error: f64,
}

/// The library that `--against` names.
#[derive(Serialize)]
pub struct Against {
    library: String,
    /// The vendor's name, or else `peer`.
    name: String,
    version: Option<String>,
    routine: String,
    thread_setter: Option<String>,
    pub results: Vec<PeerRow>,
}

#[derive(Serialize)]
pub struct PeerRow {
    pub thread_limit: usize,
    /// What the library reports after being asked for the limit.
    pub threads: Option<usize>,
    pub seconds: f64,
    pub gflops: f64,
    pub speed_over_fp32: f64,
    pub error: f64,
}

/// A row of ours or of the peer's, as tables and plots show it.
pub struct Entry {
    pub name: String,
    pub scheme: String,
    pub kernel: String,
    pub error: String,
    pub thread_limit: usize,
    pub gflops: f64,
    speed_over_fp32: f64,
    speed_over_peer: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Data {
    Files,
    Uniform,
    /// The uniform values, rounded to BF16.
    Bf16Exact,
}

fn by_name<S: Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_setup(f)?;
        writeln!(f)?;
        self.write_table(f)?;
        self.write_notes(f)
    }
}

impl Against {
    pub fn new(library: &Path, identity: &Identity) -> Self {
        let Identity { version, routine, threads } = identity.clone();
        let (vendor, thread_setter) = threads.map(|set| (set.vendor, set.setter)).unzip();
        let (library, name) = (library.display().to_string(), vendor.unwrap_or("peer".to_owned()));
        Self { library, name, version, routine, thread_setter, results: Vec::new() }
    }

    fn write_notes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        write!(f, "\nA speed over {name} is the median of the rounds' own ratios.")?;
        if self.thread_setter.is_none() {
            write!(
                f,
                "\nThe peer has no thread setter that is known here. It was given each count in\n  \
                 OMP_NUM_THREADS and the like, which it may ignore."
            )?;
        }
        for &PeerRow { thread_limit, threads, .. } in &self.results {
            if let Some(threads) = threads.filter(|&threads| threads != thread_limit) {
                write!(f, "\nAsked for {thread_limit} threads, {name} takes {threads}.")?;
            }
        }
        Ok(())
    }
}

impl Report {
    /// Ours, and then the peer's.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let peer = self.against.iter().flat_map(|against| {
            against.results.iter().map(|row| Entry {
                name: against.name.clone(),
                scheme: "sgemm".to_owned(),
                kernel: String::new(),
                error: error_cell(row.error),
                thread_limit: row.thread_limit,
                gflops: row.gflops,
                speed_over_fp32: row.speed_over_fp32,
                speed_over_peer: Some(1.0),
            })
        });
        self.results.iter().map(Row::entry).chain(peer)
    }

    /// The name of the entry that [`Entry::ratio`] compares with.
    pub fn baseline(&self) -> &str {
        self.against.as_ref().map_or("fp32", |against| &against.name)
    }

    pub fn write_setup(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { m, n, k, .. } = self;
        let data = match self.results[0].data {
            Data::Files => "from your files",
            _ => "entries uniform in [-1, 1]",
        };
        writeln!(f, "CPU      {}", self.cpu)?;
        writeln!(f, "Kernel   {}", self.kernel)?;
        writeln!(f, "Threads  up to {}", self.threads)?;
        if let Some(Against { library, routine, version, .. }) = &self.against {
            writeln!(f, "Peer     {routine} in {library}")?;
            version.iter().try_for_each(|version| writeln!(f, "         {version}"))?;
        }
        writeln!(f, "Product  {m}×{k} times {k}×{n}, {data}")
    }

    fn write_table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let over_peer = self.against.as_ref().map(|against| format!("over {}", against.name));
        let width = over_peer.as_ref().map_or(0, |title| title.len() + 2);
        let over_peer = over_peer.unwrap_or_default();
        let titles = ["mode", "runs as", "kernel", "GFLOP/s", "over fp32", &over_peer, "error"];
        for [mode, scheme, kernel, gflops, over_fp32, over_peer, error] in
            std::iter::once(titles.map(String::from)).chain(self.entries().map(Entry::cells))
        {
            write!(f, "{mode:<23}{scheme:<13}{kernel:<10}")?;
            writeln!(f, "{gflops:>9}{over_fp32:>11}{over_peer:>width$}{error:>10}")?;
        }
        Ok(())
    }

    pub fn write_notes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_shown = |row: &&Row| row.mode == Mode::Auto && row.thread_limit == self.threads;
        for row in self.results.iter().filter(is_shown) {
            let data = match row.data {
                Data::Bf16Exact => "when every entry is exact in BF16",
                _ => "for these matrices",
            };
            write!(f, "\nauto picks {} on {} {data}.", row.scheme, row.kernel)?;
        }
        if self.results.iter().any(|row| row.imitated) {
            let cause = if self.bf16_unit {
                "This CPU's BF16 unit is not in use"
            } else {
                "This CPU has no BF16 unit"
            };
            write!(
                f,
                "\n* {cause}, so the schemes run on an imitation of one. Their errors\n  \
                 are those of the real unit; their speeds say nothing about it."
            )?;
        }
        write!(
            f,
            "\nSpeeds are medians of {}{} interleaved rounds. Errors are relative to FP64, in the Frobenius norm.",
            if self.results[0].thread_limit < self.threads { "at least " } else { "" },
            self.rounds
        )?;
        self.against.iter().try_for_each(|against| against.write_notes(f))?;
        if self.non_finite_entries > 0 {
            write!(
                f,
                "\nThe errors leave out entries that are Inf or NaN in FP64 too: {} of {}.",
                self.non_finite_entries,
                self.m * self.n
            )?;
        }
        Ok(())
    }
}

impl Row {
    fn entry(&self) -> Entry {
        let data = if self.data == Data::Bf16Exact { ", BF16-exact data" } else { "" };
        Entry {
            name: format!("{}{data}", self.mode),
            scheme: self.scheme.to_string(),
            kernel: format!("{}{}", self.kernel, if self.imitated { "*" } else { "" }),
            error: error_cell(self.error),
            thread_limit: self.thread_limit,
            gflops: self.gflops,
            speed_over_fp32: self.speed_over_fp32,
            speed_over_peer: self.speed_over_peer,
        }
    }
}

impl Entry {
    /// The speed over the peer, or over `fp32` if there is none.
    pub fn ratio(&self) -> f64 {
        self.speed_over_peer.unwrap_or(self.speed_over_fp32)
    }

    fn cells(self) -> [String; 7] {
        let [over_fp32, over_peer] = [Some(self.speed_over_fp32), self.speed_over_peer]
            .map(|ratio| ratio.map(|ratio| format!("{ratio:.2}×")).unwrap_or_default());
        let gflops = speed_cell(self.gflops);
        [self.name, self.scheme, self.kernel, gflops, over_fp32, over_peer, self.error]
    }
}

pub fn speed_cell(gflops: f64) -> String {
    match gflops {
        10.0.. => format!("{gflops:.1}"),
        0.1.. => format!("{gflops:.2}"),
        _ => format!("{gflops:.1e}"),
    }
}

fn error_cell(error: f64) -> String {
    match error {
        0.0 => "0".to_owned(),
        f64::INFINITY => "overflow".to_owned(),
        error => format!("{error:.1e}"),
    }
}
