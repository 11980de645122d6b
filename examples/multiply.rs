//! Multiplies two matrices in several modes and prints the error of each against FP64.
//!
//! Run it with `cargo run --release --example multiply`.

use splitblas::{Error, MatMut, MatRef, Mode, Options, Plan, Scheme, gemm};

const N: usize = 256;

fn main() -> Result<(), Error> {
    let values: Vec<f32> = (0..2 * N * N).map(|i| (i as f32).powi(2).sin()).collect();
    let (a, b) = values.split_at(N * N);
    let (a, b) = (MatRef::row_major(a, N, N)?, MatRef::row_major(b, N, N)?);
    let exact = |i, j| (0..N).map(|k| f64::from(a[(i, k)]) * f64::from(b[(k, j)])).sum::<f64>();

    let schemes = [Scheme::BF16X1, Scheme::BF16X2_3, Scheme::BF16X3_6];
    for mode in [Mode::Auto].into_iter().chain(schemes.map(Mode::Split)) {
        let options = Options::default().with_mode(mode);
        let mut c = vec![0.0; N * N];
        gemm(1.0, a, b, 0.0, MatMut::row_major(&mut c, N, N)?, &options)?;

        let errors =
            c.iter().enumerate().map(|(at, &x)| (f64::from(x) - exact(at / N, at % N)).abs());
        let largest = errors.fold(0.0, f64::max);
        println!("{mode:9} largest error {largest:.1e}  {}", Plan::new(N, N, N, &options));
    }
    Ok(())
}
