//! Machines with many cores, described: the driver's own schedule, run against a clock of counted work.

use super::support::*;
use super::{runs, team};
use crate::call::Call;
use crate::config::profile::{SAPPHIRE_RAPIDS, ZEN_4};
use crate::driver::Product;
use crate::plan::{Blocks, Cores, Plan, Request, Schedule};
use crate::span::Span;
use crate::threads::domains;
use crate::{Isa, Mode, Options, Profile, Scheme};

/// Cycles to split a value into three planes, from the count of instructions.
const SPLIT_CYCLES: f64 = 20.0 / 32.0;

struct Machine {
    name: &'static str,
    profile: Profile,
    cores: Cores,
    /// Multiply-adds a cycle: of FP32, and of the BF16 unit.
    rates: [f64; 2],
    /// What main memory gives each core, in bytes a cycle.
    bandwidth: f64,
}

const fn xeon(name: &'static str, threads: usize, domains: usize) -> Machine {
    let cores = Cores { threads, domains };
    Machine { name, profile: SAPPHIRE_RAPIDS, cores, rates: [32.0, 512.0], bandwidth: 2.3 }
}

const MACHINES: [Machine; 5] = [
    xeon("56 cores", 56, 1),
    xeon("56 cores in four nodes", 56, 4),
    xeon("2×56 cores", 112, 2),
    xeon("2×56 cores in eight nodes", 112, 8),
    // 460 GB/s among 96 cores at 3.5 GHz.
    Machine {
        name: "12 Zen chiplets",
        profile: ZEN_4,
        cores: Cores { threads: 96, domains: 12 },
        rates: [16.0, 32.0],
        bandwidth: 1.37,
    },
];

impl Machine {
    fn plan(&self, options: &Options, request: &Request) -> Plan {
        super::plan_on(self.profile, self.cores, options, request)
    }
}

/// Shares of the threads' time, and bytes a cycle for each.
#[derive(Debug)]
struct Counted {
    idle: f64,
    repeated_splitting: f64,
    memory: f64,
}

/// Each thread claims the next items of its group when it is free, waits as the driver does, and helps
/// the other groups at the end. All of A, B and C is taken to come from main memory on each visit.
fn count(plan: &Plan, rates: [f64; 2]) -> Counted {
    assert!(plan.is_shared());
    let term = plan.choice.products() as f64 / rates[usize::from(plan.scheme().is_some())];
    let groups = plan.partition_count();
    let schedules: Vec<_> =
        (0..groups).map(|group| plan.schedule(plan.partition_at(group))).collect();
    // The panel of B, the depth and any block of A in each step of each group.
    let steps = schedules.iter().map(|Schedule { partition: [m, n, k], .. }| {
        let Blocks { mc, nc, kc } = plan.blocks;
        let stages = n.pieces(nc).flat_map(|jc| k.pieces(kc).map(move |pc| (jc, pc)));
        let blocks = || [None].into_iter().chain(m.pieces(mc).map(Some));
        stages.flat_map(|(jc, pc)| blocks().map(move |ic| (jc, pc, ic))).collect()
    });
    let steps: Vec<Vec<(Span, Span, Option<Span>)>> = steps.collect();
    // When each item that has been taken is finished, and each thread's clock, helping and block of A.
    let mut finished = vec![Vec::<f64>::new(); groups];
    let mut threads = vec![(0.0_f64, 0, None); plan.threads()];
    let (mut working, mut split, mut bytes) = (0.0, 0, 0);
    while let Some((index, (clock, helped, held))) = threads
        .iter_mut()
        .enumerate()
        .filter(|(_, thread)| thread.1 < groups)
        .min_by(|x, y| x.1.0.total_cmp(&y.1.0))
    {
        let group = (index + *helped) % groups;
        let Some(items) = schedules[group].claim(finished[group].len()) else {
            (*helped, *held) = (*helped + 1, None);
            continue;
        };
        let (jc, pc, ic) = steps[group][schedules[group].step_of(items.start)];
        let (cols, depth) = (schedules[group].cols(jc, items).len(), pc.len());
        let (before, after, values) = match ic {
            None => (0.0, (cols * depth) as f64 * SPLIT_CYCLES, cols * depth),
            Some(rows) => {
                let is_held = held.replace((rows, pc)) == Some((rows, pc));
                let values = if is_held { 0 } else { rows.len() * depth };
                bytes += 8 * rows.len() * cols;
                (values as f64 * SPLIT_CYCLES, (rows.len() * cols * depth) as f64 * term, values)
            }
        };
        let awaited =
            schedules[group].dependencies(items).map(|items| &finished[group][items.range()]);
        *clock = awaited.concat().into_iter().fold(*clock + before, f64::max) + after;
        finished[group].resize(items.end, *clock);
        (working, split, bytes) = (working + before + after, split + values, bytes + 4 * values);
    }
    let time = threads.iter().map(|thread| thread.0).fold(0.0, f64::max) * threads.len() as f64;
    let repeated = split - (plan.shape.m + plan.shape.n) * plan.shape.k;
    Counted {
        idle: 1.0 - working / time,
        repeated_splitting: repeated as f64 * SPLIT_CYCLES / time,
        memory: bytes as f64 / time,
    }
}

#[test]
fn a_large_product_is_balanced_split_once_and_within_the_bandwidth() {
    for machine in MACHINES.iter().filter(|machine| runs(machine.profile.isa)) {
        let own = if machine.profile.isa == Isa::Amx { Mode::Auto } else { Mode::Auto8 };
        for mode in [Mode::Fp32, own] {
            let request = Request::dense(8192, 8192, 8192);
            let plan = machine.plan(&options(machine.profile.isa, mode), &request);
            let counted = count(&plan, machine.rates);
            let case = format!("{}, {plan}: {counted:.3?}", machine.name);
            println!("{case}");
            assert_eq!(plan.partition_count(), machine.cores.domains, "{case}");
            assert!(counted.idle < 0.05 && counted.repeated_splitting < 0.03, "{case}");
            assert!(counted.memory < machine.bandwidth, "{case}");
        }
    }
}

#[test]
fn large_products_keep_8_to_224_threads_busy() {
    let shapes = [(2048, 2048, 2048), (4096, 4096, 4096), (4096, 4096, 256), (5000, 3001, 999)];
    for kernel in [Isa::Avx2, Isa::Avx512].into_iter().filter(|&kernel| runs(kernel)) {
        for threads in [8, 12, 16, 28, 32, 48, 56, 64, 96, 112, 128, 192, 224] {
            for (m, n, k) in shapes {
                let machine = xeon("", threads, threads.div_ceil(56));
                let plan = machine.plan(&options(kernel, Mode::Fp32), &Request::dense(m, n, k));
                let Counted { idle, .. } = count(&plan, machine.rates);
                assert!(idle <= 0.1, "{idle:.2} of the time idle for {m}x{n}x{k}: {plan}");
            }
        }
    }
}

#[test]
fn every_grid_gives_the_bits_of_one_thread() {
    let problem = Problem::random(&mut rng(1), (780, 800, 70));
    let Problem { alpha, a, b, beta, c } = &problem;
    for mode in [Mode::Fp32, Scheme::BF16X2_3.into()] {
        let options = options(Isa::Avx2, mode).with_tuning(tuning(0, 150, TINY_KC, 0));
        let (alone, _turn) = (problem.check(&options), team::turn());
        for machine in &MACHINES {
            let together = c.updated(|c| {
                let product = Product::dense(*alpha, a.view(), b.view(), *beta, c);
                let plan = machine.plan(&options, &product.request());
                assert_eq!((plan.is_shared(), plan.threads()), (true, machine.cores.threads));
                // SAFETY: the plan was chosen for this product.
                Call::run_quietly(&options, |call| unsafe { call.follow(plan, product) });
                Ok(())
            });
            together.assert_same_bits(&alone, machine.name);
        }
    }
}

#[test]
fn domains_are_cut_by_both_nodes_and_caches() {
    let root = std::env::temp_dir().join(format!("splitblas-domains-{}", std::process::id()));
    let read = |nodes: &[&str], caches: [&str; 8]| {
        let write = |path: String, text: &str| {
            std::fs::create_dir_all(root.join(&path).parent().unwrap()).unwrap();
            std::fs::write(root.join(path), format!("{text}\n")).unwrap();
        };
        write("cpu/online".into(), "0-7");
        write("node/online".into(), &format!("0-{}", nodes.len() - 1));
        for (node, cpus) in nodes.iter().enumerate() {
            write(format!("node/node{node}/cpulist"), cpus);
        }
        for (cpu, sharers) in caches.into_iter().enumerate() {
            write(format!("cpu/cpu{cpu}/cache/index3/shared_cpu_list"), sharers);
        }
        let found = domains::read(&root);
        std::fs::remove_dir_all(&root).unwrap();
        found.iter().map(|domain| domain.iter().collect()).collect::<Vec<Vec<_>>>()
    };
    // A node of memory alone has no CPUs.
    assert_eq!(read(&["0-1,4-5", "2-3,6-7", ""], ["0-7"; 8]), [[0, 1, 4, 5], [2, 3, 6, 7]]);
    let chiplets = ["0-2", "0-2", "0-2", "3-7", "3-7", "3-7", "3-7", "3-7"];
    assert_eq!(read(&["0-7"], chiplets), [vec![0, 1, 2], vec![3, 4, 5, 6, 7]]);
    assert!(domains::read(&root).is_empty());
}
