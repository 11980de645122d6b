//! What `compare` found, as text and as JSON. The field names are the JSON keys that scripts rely on.

use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};
use splitblas::{Isa, Mode};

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
    pub results: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    #[serde(serialize_with = "by_name")]
    pub mode: Mode,
    pub data: Data,
    /// What the mode came to: `fp32` or a scheme.
    #[serde(serialize_with = "by_name")]
    pub scheme: Mode,
    #[serde(serialize_with = "by_name")]
    pub kernel: Isa,
    pub imitated: bool,
    pub threads: usize,
    pub seconds: f64,
    pub gflops: f64,
    pub speed_over_fp32: f64,
    pub error: f64,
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

impl Report {
    fn write_setup(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { m, n, k, .. } = self;
        let data = match self.results[0].data {
            Data::Files => "from your files",
            _ => "entries uniform in [-1, 1]",
        };
        writeln!(f, "CPU      {}", self.cpu)?;
        writeln!(f, "Kernel   {}", self.kernel)?;
        writeln!(f, "Threads  up to {}", self.threads)?;
        writeln!(f, "Product  {m}×{k} times {k}×{n}, {data}")
    }

    fn write_table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let titles =
            ["mode", "runs as", "kernel", "GFLOP/s", "over fp32", "error"].map(String::from);
        for [mode, scheme, kernel, gflops, speed, error] in
            std::iter::once(titles).chain(self.results.iter().map(Row::cells))
        {
            writeln!(f, "{mode:<23}{scheme:<13}{kernel:<10}{gflops:>9}{speed:>11}{error:>10}")?;
        }
        Ok(())
    }

    fn write_notes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for row in self.results.iter().filter(|row| row.mode == Mode::Auto) {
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
            "\nSpeeds are medians of {} interleaved rounds. Errors are relative to FP64, in the Frobenius norm.",
            self.rounds
        )?;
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
    fn cells(&self) -> [String; 6] {
        let data = if self.data == Data::Bf16Exact { ", BF16-exact data" } else { "" };
        [
            format!("{}{data}", self.mode),
            self.scheme.to_string(),
            format!("{}{}", self.kernel, if self.imitated { "*" } else { "" }),
            match self.gflops {
                10.0.. => format!("{:.1}", self.gflops),
                0.1.. => format!("{:.2}", self.gflops),
                _ => format!("{:.1e}", self.gflops),
            },
            format!("{:.2}×", self.speed_over_fp32),
            match self.error {
                0.0 => "0".to_owned(),
                f64::INFINITY => "overflow".to_owned(),
                error => format!("{error:.1e}"),
            },
        ]
    }
}
