//! The command line.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, ValueEnum};
use splitblas::{Mode, Options};

use crate::case::Routine;

/// Keeps every dimension, padded or rounded up to a power of two, within a BLAS integer.
const MAX_DIMENSION: usize = 1 << 29;

/// Times splitblas against OpenBLAS, MKL, BLIS, oneDNN and faer, and prints Markdown tables.
///
/// A ratio is our speed over that of the peer that is fastest in that row, as the median over
/// interleaved rounds. faer is shown, but does not count as the fastest.
#[derive(Parser)]
#[command(name = "cargo peers", bin_name = "cargo peers", args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    pub command: Option<Command>,
    /// What to time [default: shapes if --shape is given, else modes]
    pub suite: Option<Suite>,
    /// Exported routines such as ssyrk, or all (random) [default: sgemm]
    #[arg(value_delimiter = ',', value_parser = routines)]
    pub routines: Vec<Routines>,
    /// Thread counts, each giving a table [default: 1; solvers, programs: 2]
    #[arg(long, value_delimiter = ',', value_name = "LIST", value_parser = up_to::<{ Options::MAX_THREADS }>)]
    pub threads: Vec<usize>,
    /// Products to time in place of the suite's own (modes, shapes, gram)
    #[arg(long, value_delimiter = ',', value_name = "MxNxK", value_parser = shape)]
    pub shape: Vec<Shape>,
    /// Square sizes to time in place of the suite's own
    #[arg(long, value_delimiter = ',', value_name = "LIST", value_parser = up_to::<MAX_DIMENSION>)]
    pub size: Vec<usize>,
    /// Transpositions of GEMM's operands [default: nn; shapes: nn,nt,tn]
    #[arg(long, value_delimiter = ',', value_name = "LIST", ignore_case = true)]
    pub trans: Vec<Trans>,
    /// Our modes, each giving a row [default: SPLITBLAS_MODE; modes: the main ones]
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    pub mode: Vec<Mode>,
    /// Time only the rows whose label contains one of these words, such as strsm or uniform
    #[arg(long, value_delimiter = ',', value_name = "LIST")]
    pub only: Vec<String>,
    /// Which cases to draw (random, sbgemm, auto8)
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
    /// How many cases to draw for each routine (random, sbgemm, auto8)
    #[arg(long, value_name = "N", default_value_t = 60, value_parser = up_to::<1_000_000>)]
    pub count: usize,
    /// List every case, and not only the worst (random, sbgemm, auto8, awkward)
    #[arg(long)]
    pub list: bool,
    /// Time every side, triangle and transposition (level3)
    #[arg(long)]
    pub variants: bool,
    /// Round leading dimensions up to a power of two
    #[arg(long)]
    pub ld_pow2: bool,
    /// Add this many elements to leading dimensions
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub ld_pad: u16,
    /// Rounds for each row [default: 3 to 15, fewer for slow calls; random: 2 to 5; programs: 5]
    #[arg(long, value_name = "N", value_parser = up_to::<10_000>)]
    pub rounds: Option<usize>,
    /// Short calls are repeated until a sample lasts this long [default: 10; random: 1, with threads 2; programs: 50]
    #[arg(long, value_name = "MS", value_parser = up_to::<60_000>)]
    pub sample_ms: Option<usize>,
    /// Milliseconds of the caller's own work before each call (programs) [default: 0.1,1,3,10,30]
    #[arg(long, value_delimiter = ',', value_name = "LIST", value_parser = pause)]
    pub pause: Vec<f64>,
    /// The peers to load [default: all; random: all but faer]
    #[arg(long, value_delimiter = ',', value_name = "LIST", ignore_case = true)]
    pub peers: Vec<Peer>,
    /// Hold splitblas to AVX2, with OpenBLAS held to Haswell as the only peer
    #[arg(long, conflicts_with = "peers")]
    pub avx2: bool,
    /// Where the peers are, or get installed [default: target/peers]
    #[arg(long, value_name = "DIR")]
    pub peers_dir: Option<PathBuf>,
    /// The libsplitblas.so to time, in place of building one
    #[arg(long, value_name = "PATH")]
    pub ours: Option<PathBuf>,
    /// A further build of libsplitblas.so to compare with; may be repeated
    #[arg(long, value_name = "NAME=PATH", value_parser = build)]
    pub library: Vec<(String, PathBuf)>,
    /// The same for a commit, which is built under target/against, or for a library's path
    #[arg(long, value_name = "COMMIT|PATH")]
    pub against: Option<String>,
    /// Take libsplitblas.so as it is, without running cargo
    #[arg(long)]
    pub no_build: bool,
    /// Where the sizes suite writes its plot [default: target/sizes.svg]
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
}

/// What one name on the command line stands for.
type Routines = Vec<Routine>;

#[derive(Subcommand)]
pub enum Command {
    /// Runs `splitblas tune`, which searches for better block sizes and crossovers
    Tune(splitblas_cli::tune::Args),
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Suite {
    /// The main modes and sbgemm at n = 2048 and 4096
    Modes,
    /// SGEMM on small, large and skinny shapes
    Shapes,
    /// Any routines on cases drawn at random, with the losers timed again
    Random,
    /// Our sbgemm over our sgemm, on random cases
    Sbgemm,
    /// The mode auto8 over fp32 and bf16x1, on random cases
    Auto8,
    /// SGEMM given one matrix twice, as AᵀA and AAᵀ, at n = 2000
    Gram,
    /// SGEMM on a sweep of squares, with a plot
    Sizes,
    /// The rest of Level 3 at n = 2048
    Level3,
    /// sgetrf and dsgesv at n = 6000
    Solvers,
    /// dsgesv and dsposv over DGESV and DPOSV, on ill-conditioned, sparse and badly scaled systems
    Awkward,
    /// Whole programs with and without the preload, concurrent callers, and calls after a pause
    Programs,
}

impl Suite {
    pub fn draws_cases(self) -> bool {
        matches!(self, Self::Random | Self::Sbgemm | Self::Auto8)
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Peer {
    Openblas,
    Mkl,
    Blis,
    Onednn,
    Faer,
}

impl Peer {
    pub fn name(self) -> &'static str {
        match self {
            Self::Openblas => "OpenBLAS",
            Self::Mkl => "MKL",
            Self::Blis => "BLIS",
            Self::Onednn => "oneDNN",
            Self::Faer => "faer",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Trans {
    NN,
    NT,
    TN,
    TT,
}

impl Trans {
    /// The BLAS's arguments for A and for B.
    pub fn letters(self) -> [u8; 2] {
        *[b"NN", b"NT", b"TN", b"TT"][self as usize]
    }
}

/// An m×k matrix times a k×n one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub m: usize,
    pub n: usize,
    pub k: usize,
}

impl Shape {
    pub fn square(n: usize) -> Self {
        Self { m: n, n, k: n }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}×{}×{}", self.m, self.n, self.k)
    }
}

impl Args {
    pub fn suite(&self) -> Suite {
        self.suite.unwrap_or(if self.shape.is_empty() { Suite::Modes } else { Suite::Shapes })
    }

    /// The products named by `--shape` and `--size`, else `default`.
    pub fn shapes_or(&self, default: &[Shape]) -> Vec<Shape> {
        let squares = self.size.iter().copied().map(Shape::square);
        let given: Vec<_> = self.shape.iter().copied().chain(squares).collect();
        given_or(&given, default)
    }

    pub fn peers(&self) -> Vec<Peer> {
        let default: &[Peer] = match self.suite() {
            Suite::Sbgemm | Suite::Auto8 => &[],
            Suite::Awkward => &[Peer::Openblas],
            _ if self.avx2 => &[Peer::Openblas],
            // faer never counts as the fastest, and would lengthen a long run.
            Suite::Random => &[Peer::Openblas, Peer::Mkl, Peer::Blis, Peer::Onednn],
            _ => Peer::value_variants(),
        };
        given_or(&self.peers, default)
    }

    pub fn modes(&self) -> Vec<Mode> {
        given_or(&self.mode, &[Options::default().mode])
    }

    /// The length of a sample: that of `--sample-ms`, else `default_ms`.
    pub fn sample_or(&self, default_ms: usize) -> Duration {
        Duration::from_millis(self.sample_ms.unwrap_or(default_ms) as u64)
    }

    pub fn wants(&self, label: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|word| label.contains(word))
    }

    pub fn leading_dimension(&self, rows: usize) -> usize {
        usize::from(self.ld_pad) + if self.ld_pow2 { rows.next_power_of_two() } else { rows }
    }
}

/// A list from the command line, or the suite's own if none was given.
pub fn given_or<T: Clone>(given: &[T], default: &[T]) -> Vec<T> {
    if given.is_empty() { default } else { given }.to_vec()
}

fn up_to<const MAX: usize>(text: &str) -> Result<usize, String> {
    let number = text.parse().ok().filter(|number| (1..=MAX).contains(number));
    number.ok_or_else(|| format!("expected a whole number from 1 to {MAX}"))
}

fn routines(text: &str) -> Result<Routines, String> {
    let all = Routine::value_variants();
    match Routine::from_str(text, true) {
        Ok(routine) => Ok(vec![routine]),
        Err(_) if text.eq_ignore_ascii_case("all") => Ok(all.into()),
        Err(_) => {
            let names = Vec::from_iter(all.iter().map(|routine| routine.name()));
            Err(format!("expected all, or any of {}", names.join(", ")))
        }
    }
}

fn pause(text: &str) -> Result<f64, &'static str> {
    let number = text.parse().ok().filter(|number| (0.0..=10_000.0).contains(number));
    number.ok_or("expected a number from 0 to 10000")
}

fn shape(text: &str) -> Result<Shape, String> {
    let sizes: Result<Vec<_>, _> =
        text.split(['x', 'X', '×']).map(up_to::<MAX_DIMENSION>).collect();
    match sizes?[..] {
        [m, n, k] => Ok(Shape { m, n, k }),
        _ => Err("expected three sizes, such as 4096x32x4096".into()),
    }
}

fn build(text: &str) -> Result<(String, PathBuf), String> {
    let (name, path) = text.split_once('=').ok_or("expected NAME=PATH")?;
    // The name goes into Markdown and SVG.
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
        return Err("the name may hold only letters, digits, '-', '_' and '.'".into());
    }
    let path = std::fs::canonicalize(path).map_err(|error| format!("{path}: {error}"))?;
    Ok((name.into(), path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shapes_need_three_positive_sizes() {
        assert_eq!(shape("3x4×5"), Ok(Shape { m: 3, n: 4, k: 5 }));
        for bad in ["", "3x4", "3x4x5x6", "0x1x1", "-1x1x1", "1x1x4294967296"] {
            assert!(shape(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn names_of_builds_hold_no_markup() {
        assert!(build("old-1=/").is_ok());
        for bad in ["a|b=/", "<a>=/", "=/", "/"] {
            assert!(build(bad).is_err(), "{bad}");
        }
    }
}
