//! The projected speed of AMX, from counted instructions and published costs. `cargo amx-projection`
//! prints it, and docs/amx.md explains the model.

use super::amx::{counts_of, is_counted};
use super::support::*;
use crate::kernels::Cpu;
use crate::plan::Request;
use crate::span::Span;
use crate::{Isa, Plan, Scheme, Side};

// Published cycles on Sapphire Rapids. A tile is 1 KiB, so its loads also price other traffic.
const PRODUCT: f64 = 16.0;
const STORE: f64 = 16.0;
const CONFIGURATION: f64 = 200.0;
const KIB_FROM_L1: f64 = 9.0;
const KIB_FROM_L2: f64 = 22.0;
const KIB_FROM_LLC: f64 = 170.0;
/// An estimate: about ten vector operations on two ports, for each plane of 32 values, and as many
/// again to note their range.
const SPLIT_STEP: f64 = 5.0 / 32.0;

const L1_BYTES: usize = 48 << 10;
const L2_BYTES: usize = 2 << 20;
const FMA_FLOPS_PER_CYCLE: f64 = 64.0;
/// The FP32 peak that goes with those costs, which is a clock of 3.6 GHz.
const FMA_GFLOPS: f64 = 230.0;
const BLOCK: usize = 32;

/// Counts of `[products, loads of A, loads of B, stores]`.
type Tally = [u64; 4];

fn tally(scheme: Scheme, shape: (usize, usize, usize), kc: usize) -> Tally {
    let (problem, options) = (Problem::random(&mut rng(1), shape), options(Isa::Amx, scheme));
    let counts = counts_of(|| problem.run(&options.with_tuning(tuning(0, 0, kc, 0))));
    [counts.products, counts.t1_loads, counts.loads - counts.t1_loads, counts.stores]
}

fn plan(scheme: Scheme, n: usize) -> Plan {
    let mut cpu = *Cpu::host();
    cpu.profile = crate::profile::SAPPHIRE_RAPIDS;
    Plan::build(&cpu, &options(Isa::Amx, scheme), &Request::dense(n, n, n), || false)
}

/// Every block of accumulators costs the same, so one of each depth is run and the rest counted.
fn scaled_tally(scheme: Scheme, n: usize) -> Tally {
    let (kc, blocks) = (plan(scheme, n).blocks.kc, (n / BLOCK).pow(2) as u64);
    Span::upto(n).pieces(kc).fold([0; 4], |total, depth| {
        let one = tally(scheme, (BLOCK, BLOCK, depth.len()), kc);
        std::array::from_fn(|i| total[i] + blocks * one[i])
    })
}

/// The cycles of an n×n×n product on one core: if prefetching hides the kernel's traffic with the
/// last-level cache, and if it hides none.
fn cycles(scheme: Scheme, n: usize) -> [f64; 2] {
    let (plan, [products, a_loads, b_loads, stores]) =
        (plan(scheme, n), scaled_tally(scheme, n).map(|x| x as f64));
    let (blocks, planes) = (plan.blocks, scheme.planes().0 as f64);
    let [down, across, deep] =
        [blocks.mc, blocks.nc, blocks.kc].map(|size| n.div_ceil(size) as f64);
    let (values, fp32_kib) = ((n * n) as f64, (n * n) as f64 / 256.0);
    let packed_kib = fp32_kib * planes / 2.0;

    let b_fits_l1 = 4 * plan.route.panel_words(Side::Right, blocks.kc) < L1_BYTES;
    let loads = a_loads * KIB_FROM_L2 + b_loads * if b_fits_l1 { KIB_FROM_L1 } else { KIB_FROM_L2 };
    let tiles = (products * PRODUCT).max(loads) + stores * STORE + across * deep * CONFIGURATION;

    // Whatever does not fit L2 beside everything else comes from the last-level cache.
    let far = if 1024.0 * (3.0 * fp32_kib + 2.0 * packed_kib) <= L2_BYTES as f64 {
        KIB_FROM_L2
    } else {
        KIB_FROM_LLC
    };
    let split = values * (planes + 1.0) * SPLIT_STEP + fp32_kib * far;
    let packing = across * (split + packed_kib * KIB_FROM_L2) + split + packed_kib * far;
    let traffic = (down * packed_kib + deep * 2.0 * fp32_kib) * far;
    [packing + tiles.max(traffic), packing + tiles + traffic]
}

#[test]
fn scaled_counts_are_those_of_a_whole_call() {
    if is_counted() {
        for (scheme, n) in [(Scheme::BF16X3_6, 256), (Scheme::BF16X1, 544)] {
            assert_eq!(scaled_tally(scheme, n), tally(scheme, (n, n, n), 0), "{scheme}");
        }
    }
}

#[test]
fn table() {
    if !is_counted() {
        return;
    }
    println!("\nProjected, not measured: GFLOP/s on one 3.6 GHz core (times the FP32 FMA peak).\n");
    println!("| n | `bf16x3_6` | `bf16x2_3` | `bf16x1` |\n|---|---|---|---|");
    for n in [256, 512, 1024, 2048, 4096, 8192] {
        let cells = [Scheme::BF16X3_6, Scheme::BF16X2_3, Scheme::BF16X1].map(|scheme| {
            let [best, worst] = cycles(scheme, n)
                .map(|cycles| 2.0 * (n as f64).powi(3) / cycles / FMA_FLOPS_PER_CYCLE);
            // No projection may beat the hardware, and `auto` must not choose a loss.
            assert!(
                best < 16.0 / scheme.pairs().len() as f64 && worst > 1.0,
                "{scheme} {n}: {worst} to {best}"
            );
            format!("{:.0}–{:.0} ({worst:.1}–{best:.1})", worst * FMA_GFLOPS, best * FMA_GFLOPS)
        });
        println!("| {n} | {} |", cells.join(" | "));
    }
}
