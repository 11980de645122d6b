//! Benchmarks of the kernels, packing and GEMM. `cargo bench --bench library -- gemm/auto` runs a
//! part. For a product an "element" is a floating-point operation, so Gelem/s is GFLOP/s.

use criterion::{BenchmarkId, Criterion, Throughput};
use rand::prelude::*;
use splitblas::{Isa, MatMut, MatRef, Mode, Options, Order, Packed, Plan, Scheme, Side};
use splitblas::{bf16, gemm, gemm_packed, split_slice};
use std::time::Duration;

const MODES: [Mode; 4] = [
    Mode::Fp32,
    Mode::Split(Scheme::BF16X1),
    Mode::Split(Scheme::BF16X2_3),
    Mode::Split(Scheme::BF16X3_6),
];

fn random(len: usize) -> Vec<f32> {
    let mut rng = StdRng::seed_from_u64(len as u64);
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn view(values: &[f32], rows: usize, cols: usize) -> MatRef<'_> {
    MatRef::col_major(values, rows, cols).unwrap()
}

fn operations(m: usize, n: usize, k: usize) -> Throughput {
    Throughput::Elements((2 * m * n * k) as u64)
}

/// One thread on each kernel that this CPU has, in each mode that runs on that kernel.
fn kernel_choices() -> impl Iterator<Item = Options> {
    // This asks the system for AMX. Until then, a plan names AMX even if it will be refused.
    splitblas::peak(Isa::Amx, splitblas::Unit::Bf16);
    let one = Options::default().with_threads(1);
    let all =
        Isa::ALL.iter().flat_map(move |&isa| MODES.map(|m| one.with_kernel(isa).with_mode(m)));
    all.filter(|options| Plan::new(1, 1, 1, options).kernel() == options.kernel)
}

/// A is packed beforehand and is much the larger factor, so nearly all the time is the kernel's.
fn kernels(criterion: &mut Criterion) {
    let (m, n, k) = (1536, 96, 256);
    let (a, b, mut c) = (random(m * k), random(k * n), vec![0.0; m * n]);
    let mut group = criterion.benchmark_group("kernel");
    group.throughput(operations(m, n, k));
    for options in kernel_choices() {
        let a = Packed::new(Side::Left, view(&a, m, k), Order::ColMajor, &options).unwrap();
        group.bench_function(BenchmarkId::new(options.kernel.name(), options.mode), |bencher| {
            bencher.iter(|| {
                let c = MatMut::col_major(&mut c, m, n).unwrap();
                gemm_packed(1.0, &a, view(&b, k, n), 0.0, c, &options).unwrap();
            });
        });
    }
}

/// `Packed::new` runs the packing of a product, and also allocates and keeps a plain copy.
fn packing(criterion: &mut Criterion) {
    let n = 384;
    let values = random(n * n);
    let matrix = view(&values, n, n);
    let mut group = criterion.benchmark_group("packing");
    group.throughput(Throughput::Bytes(size_of_val(&values[..]) as u64));
    for options in kernel_choices() {
        let operands = [
            ("A", Side::Left, matrix),
            ("At", Side::Left, matrix.transpose()),
            ("B", Side::Right, matrix),
            ("Bt", Side::Right, matrix.transpose()),
        ];
        for (name, side, matrix) in operands {
            let id = BenchmarkId::new(format!("{}-{}", options.kernel, options.mode), name);
            group.bench_function(id, |bencher| {
                bencher.iter(|| Packed::new(side, matrix, Order::ColMajor, &options).unwrap());
            });
        }
    }
    let mut planes = [0; 3].map(|_| vec![bf16::ZERO; n * n]);
    group.bench_function("split_slice", |bencher| {
        bencher.iter(|| split_slice(&values, &mut planes.each_mut().map(|plane| &mut plane[..])));
    });
}

/// Whole calls, with the kernel and threads that the `SPLITBLAS_*` variables allow.
fn products(criterion: &mut Criterion) {
    let squares = [8, 64, 256, 1024, 2048].map(|n| (n, n, n));
    let thin = [(4096, 4096, 32), (4096, 32, 4096), (64, 64, 65536), (4096, 1, 4096)];
    let mut group = criterion.benchmark_group("gemm");
    for (m, n, k) in squares.into_iter().chain(thin) {
        let (a, b, mut c) = (random(m * k), random(k * n), vec![0.0; m * n]);
        group.throughput(operations(m, n, k));
        for mode in MODES.into_iter().chain([Mode::Auto]) {
            let options = Options::default().with_mode(mode);
            let id = BenchmarkId::new(mode.to_string(), format!("{m}x{n}x{k}"));
            group.bench_function(id, |bencher| {
                bencher.iter(|| {
                    let c = MatMut::col_major(&mut c, m, n).unwrap();
                    gemm(1.0, view(&a, m, k), view(&b, k, n), 0.0, c, &options).unwrap();
                });
            });
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    kernels(&mut criterion);
    packing(&mut criterion);
    products(&mut criterion);
    criterion.final_summary();
}
