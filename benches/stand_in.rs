//! Times the AMX path around a stand-in for the tile unit. docs/amx.md explains the figures.
//!
//! `cargo amx-stand-in [MxNxK[:NT] ...]` reads `SPLITBLAS_MODE` (a scheme) and `SPLITBLAS_TUNING`,
//! and takes `SPLITBLAS_NUM_THREADS` for the threads.

use splitblas::stand_in::StandIn;
use splitblas::{Isa, MatMut, MatRef, Mode, Options, Scheme, Unit, gemm, peak};
use splitblas_cli::matrix::uniform;
use splitblas_cli::statistics::median;
use splitblas_cli::timing::{Race, seconds_per_call};
use std::error::Error;
use std::str::FromStr;
use std::time::{Duration, Instant};

const SHAPES: &str = "128x128x128 240x240x240 256x256x256 500x500x500 768x768x768 1000x1000x1000 \
    2000x2000x2000 3072x3072x3072 3000x3000x128 3000x3000x256 96x2000x2000 2000x96x2000";
/// The rate of AMX over that of FMA on a full socket: 16 times, at 1.8 GHz against 2.6.
const SOCKET_RATE: f64 = 16.0 * 1.8 / 2.6;
const ROUNDS: usize = 7;
/// Short products are repeated for this long.
const SAMPLE: Duration = Duration::from_millis(8);

/// C += A·B, where C is column-major.
struct Problem {
    sizes: [usize; 3],
    transposed: [bool; 2],
    factors: [Vec<f32>; 2],
    c: Vec<f32>,
}

impl FromStr for Problem {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || format!("{text:?} is not a shape like 500x400x300 or 500x400x300:NT");
        let (sizes, storage) = text.split_once(':').unwrap_or((text, "NN"));
        let size = |size: &str| size.parse().ok().filter(|size| (1..=1 << 15).contains(size));
        let sizes: Option<Vec<usize>> = sizes.split('x').map(size).collect();
        let (Some(&[m, n, k]), &[a @ (b'N' | b'T'), b @ (b'N' | b'T')]) =
            (sizes.as_deref(), storage.as_bytes())
        else {
            return Err(invalid());
        };
        let mut next = uniform();
        let [a_values, b_values, c] =
            [m * k, k * n, m * n].map(|count| (0..count).map(|_| next() as f32).collect());
        let (transposed, factors) = ([a == b'T', b == b'T'], [a_values, b_values]);
        Ok(Self { sizes: [m, n, k], transposed, factors, c })
    }
}

impl Problem {
    fn views(&mut self) -> (MatRef<'_>, MatRef<'_>, MatMut<'_>) {
        let [m, n, k] = self.sizes;
        let [a, b] = [(0, m, k), (1, k, n)].map(|(index, rows, cols)| {
            let view = if self.transposed[index] { MatRef::row_major } else { MatRef::col_major };
            view(&self.factors[index], rows, cols).expect("the factor is whole")
        });
        (a, b, MatMut::col_major(&mut self.c, m, n).expect("C is whole"))
    }

    /// The operations of one plane product, in whole tiles.
    fn tile_operations(&self) -> f64 {
        let [m, n, k] = self.sizes;
        (2 * m.next_multiple_of(16) * n.next_multiple_of(16) * k.next_multiple_of(32)) as f64
    }
}

/// Operations a second when the stand-in does nothing else. Other load only lowers it, so the best
/// of several tries counts.
fn full_rate(unit: &StandIn) -> f64 {
    let lap = |_| {
        let start = Instant::now();
        unit.spin(5000) as f64 / start.elapsed().as_secs_f64()
    };
    (0..8).map(lap).fold(0.0, f64::max)
}

fn main() -> Result<(), Box<dyn Error>> {
    let unit = StandIn::new().ok_or("the stand-in needs a CPU with AVX512_BF16")?;
    let fma_rate = 1e9 * peak(Isa::Avx512, Unit::Fp32).ok_or("this CPU has no AVX-512")?;
    let options = Options::default().with_kernel(Isa::Amx);
    let scheme = if let Mode::Split(scheme) = options.mode { scheme } else { Scheme::BF16X3_6 };
    let threads = if options.threads == 0 { 2 } else { options.threads };
    let (split, fp32) = (options.with_mode(Mode::Split(scheme)), options.with_mode(Mode::Fp32));
    let mut shapes: Vec<String> = std::env::args().skip(1).collect();
    if shapes.is_empty() {
        shapes = SHAPES.split(' ').map(str::to_owned).collect();
    }

    println!("{scheme} on a stand-in for the tile unit. This is not a measurement of AMX.\n");
    let kept = format!("Kept on {threads} threads");
    println!("| Shape | Busy share | {kept} | `fp32`: busy share | {kept} | Projected gain |");
    println!("|---|---|---|---|---|---|");
    for shape in shapes {
        let mut problem: Problem = shape.parse()?;
        let products = scheme.pairs().len() as f64 * problem.tile_operations();
        let terms = 2.0 * problem.sizes.iter().product::<usize>() as f64;
        // The stand-in and then FP32, on one thread and then on all.
        let calls = [1, threads].map(|count| [split, fp32].map(|mode| mode.with_threads(count)));
        let (calls, (a, b, mut c)) = (calls.as_flattened(), problem.views());
        let (mut race, mut rows) = (Race::new(calls.len(), 0), Vec::new());
        for round in 0..ROUNDS {
            let seconds_at_peak = [products / full_rate(&unit), terms / fma_rate];
            race.round(|index| {
                let options = &calls[index];
                let seconds = seconds_per_call(SAMPLE, None, || {
                    match options.mode {
                        Mode::Fp32 => gemm(1.0, a, b, 1.0, c.reborrow(), options)?,
                        _ => unit.gemm(a, b, c.reborrow(), options),
                    }
                    Ok(())
                })?;
                Ok(seconds_at_peak[index % 2] / seconds / options.threads as f64)
            })?;
            let [tiles, fma, shared_tiles, shared_fma] =
                [0, 1, 2, 3].map(|i| race.samples[i][round]);
            let gain = SOCKET_RATE * tiles * terms / products / fma;
            rows.push([tiles, shared_tiles / tiles, fma, shared_fma / fma, gain]);
        }
        let cells =
            [0, 1, 2, 3, 4].map(|i| format!("{:.2}", median(rows.iter().map(|row| row[i]))));
        println!("| {shape} | {} |", cells.join(" | "));
    }
    Ok(())
}
