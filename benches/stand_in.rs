//! Times the AMX path around a stand-in for the tile unit. docs/amx.md explains the figures.
//!
//! `cargo amx-stand-in [MxNxK[:NT] ...]` reads `SPLITBLAS_MODE` (a scheme) and `SPLITBLAS_TUNING`,
//! and takes `SPLITBLAS_NUM_THREADS` for the threads.

use splitblas::stand_in::StandIn;
use splitblas::{Isa, MatMut, MatRef, Mode, Options, Scheme, Unit, gemm, peak};
use std::error::Error;
use std::str::FromStr;
use std::time::{Duration, Instant};

const SHAPES: &str = "128x128x128 240x240x240 256x256x256 500x500x500 768x768x768 1000x1000x1000 \
    2000x2000x2000 3072x3072x3072 3000x3000x128 3000x3000x256 96x2000x2000 2000x96x2000";
/// The rate of AMX over that of FMA on a full socket: 16 times, at 1.8 GHz against 2.6.
const SOCKET_RATE: f64 = 16.0 * 1.8 / 2.6;
const ROUNDS: usize = 7;
/// Short products are repeated for this long.
const LAP: Duration = Duration::from_millis(8);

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
        // In ±0.5, and in need of all three planes.
        let values =
            |count| (0..count).map(|i| ((i as f64 * 0.618_033_988_7).fract() - 0.5) as f32);
        let factors = [m * k, k * n].map(|count| values(count).collect());
        let (transposed, c) = ([a == b'T', b == b'T'], values(m * n).collect());
        Ok(Self { sizes: [m, n, k], transposed, factors, c })
    }
}

impl Problem {
    /// The seconds that one call of `multiply` takes.
    fn time(&mut self, multiply: impl Fn(MatRef<'_>, MatRef<'_>, MatMut<'_>)) -> f64 {
        let [m, n, k] = self.sizes;
        let [a, b] = [(0, m, k), (1, k, n)].map(|(index, rows, cols)| {
            let view = if self.transposed[index] { MatRef::row_major } else { MatRef::col_major };
            view(&self.factors[index], rows, cols).expect("the factor is whole")
        });
        let (start, mut calls) = (Instant::now(), 0.0);
        while start.elapsed() < LAP {
            multiply(a, b, MatMut::col_major(&mut self.c, m, n).expect("C is whole"));
            calls += 1.0;
        }
        start.elapsed().as_secs_f64() / calls
    }

    /// The operations of one plane product, in whole tiles.
    fn tile_operations(&self) -> f64 {
        let [m, n, k] = self.sizes;
        (2 * m.next_multiple_of(16) * n.next_multiple_of(16) * k.next_multiple_of(32)) as f64
    }
}

/// Operations a second when the stand-in does nothing else. The best lap is the undisturbed one.
fn full_rate(unit: &StandIn) -> f64 {
    let lap = |_| {
        let start = Instant::now();
        unit.spin(5000) as f64 / start.elapsed().as_secs_f64()
    };
    (0..8).map(lap).fold(0.0, f64::max)
}

fn median(mut values: [f64; ROUNDS]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[ROUNDS / 2]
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
        let rounds: [_; ROUNDS] = std::array::from_fn(|_| {
            let rate = full_rate(&unit);
            let [[tiles, fma], [shared_tiles, shared_fma]] = [1, threads].map(|threads| {
                let (split, fp32) = (split.with_threads(threads), fp32.with_threads(threads));
                let sgemm = |a: MatRef<'_>, b: MatRef<'_>, c: MatMut<'_>| {
                    gemm(1.0, a, b, 1.0, c, &fp32).expect("the shapes agree");
                };
                let tiles = products / rate / problem.time(|a, b, c| unit.gemm(a, b, c, &split));
                [tiles, terms / fma_rate / problem.time(sgemm)].map(|busy| busy / threads as f64)
            });
            let gain = SOCKET_RATE * tiles * terms / products / fma;
            [tiles, shared_tiles / tiles, fma, shared_fma / fma, gain]
        });
        let cells = [0, 1, 2, 3, 4].map(|i| format!("{:.2}", median(rounds.map(|round| round[i]))));
        println!("| {shape} | {} |", cells.join(" | "));
    }
    Ok(())
}
