//! The projected speed of AMX, from counted instructions, real plans and published costs.
//! `cargo amx-projection` prints it, and docs/amx.md explains the model.

use super::amx::{counts_of, is_counted};
use super::support::*;
use crate::config::profile;
use crate::plan::{Cores, Request};
use crate::span::Span;
use crate::{Isa, Plan, Scheme};

// Published cycles on Sapphire Rapids. A tile is 1 KiB, so its loads also price other traffic.
const PRODUCT: f64 = 16.0;
const STORE: f64 = 16.0;
const KIB_FROM_L2: f64 = 22.0;
const KIB_FROM_LLC: f64 = 170.0;
/// The share of the unit's peak that others have measured in the same inner loop.
const INNER_LOOP: f64 = 0.94;
/// An estimate: about ten vector operations on two ports, for each plane of 32 values, and as many
/// again to note their range.
const SPLIT_STEP: f64 = 5.0 / 32.0;
const FMA_FLOPS_PER_CYCLE: f64 = 64.0;

/// The cores in a socket, and in one of its four memory nodes.
const SOCKET: usize = 56;
const NODE: usize = 14;
/// GHz with one core busy, and with all of them under AMX and under AVX-512.
const ALONE_GHZ: f64 = 3.6;
const AMX_GHZ: f64 = 1.8;
const FMA_GHZ: f64 = 2.6;
/// Bytes a nanosecond from memory: for a socket, which gives each core 2.3 a cycle, and the most
/// that one core is taken to draw.
const SOCKET_BANDWIDTH: f64 = 2.3 * AMX_GHZ * SOCKET as f64;
const CORE_BANDWIDTH: f64 = 10.0;
const BLOCK: usize = 32;

/// Counts of `[products, loads, stores]`.
type Tally = [u64; 3];

fn tally(scheme: Scheme, shape: (usize, usize, usize), kc: usize) -> Tally {
    let (problem, options) = (Problem::random(&mut rng(1), shape), options(Isa::Amx, scheme));
    let counts = counts_of(|| problem.run(&options.with_tuning(tuning(0, 0, kc, 0))));
    [counts.products, counts.loads, counts.stores]
}

fn plan(scheme: Scheme, n: usize, threads: usize) -> Plan {
    let cores = Cores { threads, domains: threads.div_ceil(NODE) };
    super::plan_on(
        profile::SAPPHIRE_RAPIDS,
        cores,
        &options(Isa::Amx, scheme),
        &Request::dense(n, n, n),
    )
}

/// Every tile of C costs the same, so one of each kc is run and the counts are scaled up.
fn scaled_tally(scheme: Scheme, n: usize) -> Tally {
    let (kc, blocks) = (plan(scheme, n, 1).blocks.kc, (n / BLOCK).pow(2) as u64);
    Span::upto(n).pieces(kc).fold([0; 3], |total, depth| {
        let one = tally(scheme, (BLOCK, BLOCK, depth.len()), kc);
        std::array::from_fn(|i| total[i] + blocks * one[i])
    })
}

/// The clock is taken to fall evenly as a socket fills.
fn clock(cores: usize, full: f64) -> f64 {
    ALONE_GHZ + (full - ALONE_GHZ) * (cores.min(SOCKET) - 1) as f64 / (SOCKET - 1) as f64
}

/// The cycles of an n×n×n product, over all cores: if prefetching hides none of the kernel's traffic
/// beyond L2, and if it hides all that it can.
fn cycles(scheme: Scheme, n: usize, cores: usize, tally: Tally) -> [f64; 2] {
    let plan @ Plan { partition: part, blocks, .. } = plan(scheme, n, cores);
    let ([products, loads, stores], planes) = (tally.map(|x| x as f64), scheme.planes().0 as f64);
    let bandwidth = CORE_BANDWIDTH.min(SOCKET_BANDWIDTH / cores.min(SOCKET) as f64);
    let kib_from_memory = 1024.0 * clock(cores, AMX_GHZ) / bandwidth;
    let (values, fp32_kib) = ((n * n) as f64, (n * n) as f64 / 256.0);
    let packed_kib = fp32_kib * planes / 2.0;

    // The passes over each matrix.
    let [down, across, _] = plan.partitions();
    let splits_of_a = (across * part.n.div_ceil(blocks.nc)) as f64;
    let (splits_of_b, reads_of_b) = (down as f64, (down * part.m.div_ceil(blocks.mc)) as f64);
    let visits_of_c = n.div_ceil(blocks.kc) as f64;

    let tiles = (products * PRODUCT).max(loads * KIB_FROM_L2) / INNER_LOOP + stores * STORE;
    let split = values * (planes + 1.0) * SPLIT_STEP + fp32_kib * kib_from_memory;
    let splitting = splits_of_a * (split + packed_kib * KIB_FROM_L2)
        + splits_of_b * (split + packed_kib * KIB_FROM_LLC);
    let traffic =
        reads_of_b * packed_kib * KIB_FROM_LLC + visits_of_c * 2.0 * fp32_kib * kib_from_memory;
    [splitting + tiles + traffic, splitting + tiles.max(traffic)]
}

#[test]
fn scaled_counts_are_those_of_a_whole_call() {
    if is_counted() {
        for (scheme, n, kc) in [(Scheme::BF16X3_6, 288, 288), (Scheme::BF16X1, 544, 544)] {
            assert_eq!(plan(scheme, n, 1).blocks.kc, kc);
            assert_eq!(scaled_tally(scheme, n), tally(scheme, (n, n, n), kc), "{scheme}");
        }
    }
}

#[test]
fn table() {
    if !is_counted() {
        return;
    }
    let columns = [(Scheme::BF16X3_6, 2048), (Scheme::BF16X3_6, 8192), (Scheme::BF16X2_3, 8192)]
        .map(|(scheme, n)| (scheme, n, scaled_tally(scheme, n)));
    println!("\nProjected, not measured: TFLOP/s (times the FP32 FMA peak of the same cores).\n");
    let titles = columns.map(|(scheme, n, _)| format!("`{scheme}`, n = {n}")).join(" | ");
    println!("| Cores | GHz: AMX, FMA | {titles} |\n|---|---|---|---|---|");
    for cores in [1, 4, 14, 28, 56, 112] {
        let [amx_ghz, fma_ghz] = [AMX_GHZ, FMA_GHZ].map(|full| clock(cores, full));
        let fma_peak = FMA_FLOPS_PER_CYCLE * fma_ghz * cores as f64 / 1e3;
        let cells = columns.map(|(scheme, n, tally)| {
            let [low, high] = cycles(scheme, n, cores, tally)
                .map(|cycles| 2.0 * (n as f64).powi(3) / cycles * amx_ghz * cores as f64 / 1e3);
            let [worst, best] = [low / fma_peak, high / fma_peak];
            // No projection may beat the hardware, and a large product must be able to gain.
            let limit = 16.0 / scheme.pairs().len() as f64 * amx_ghz / fma_ghz;
            assert!(best < limit && (best > 1.0 || n < 8192), "{scheme} {n} on {cores}: {best}");
            let digits = if high < 10.0 { 2 } else { 1 };
            format!("{low:.digits$}–{high:.digits$} ({worst:.1}–{best:.1})")
        });
        println!("| {cores} | {amx_ghz:.1}, {fma_ghz:.1} | {} |", cells.join(" | "));
    }
}
