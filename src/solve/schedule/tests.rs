//! Simulates the schedule on many cores, with operation counts in place of time.

use super::*;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Costs in multiply-adds of a large GEMM. Everything else is slower than its operation count.
const LU_LEAF_COST: usize = 4;
const TRIANGLE_COST: usize = 2;
const PACKING_COST: usize = 16;
const SWAP_COST: usize = 100;

fn cost(task: &FactorTask, is_lu: bool) -> usize {
    let (rows, cols) = (task.output.rows.len(), task.output.cols.len());
    let depth = task.inputs[0].cols.len();
    let swaps = || SWAP_COST * (task.inputs[0].rows.end - task.output.rows.start) * cols;
    match task.kind {
        TaskKind::Factor if is_lu => LU_LEAF_COST * rows * cols * cols / 2,
        TaskKind::Factor => TRIANGLE_COST * cols.pow(3) / 6,
        TaskKind::Swap => swaps(),
        TaskKind::Trsm if is_lu => swaps() + TRIANGLE_COST * depth * depth / 2 * cols,
        TaskKind::Trsm => TRIANGLE_COST * depth * depth / 2 * rows,
        TaskKind::Update => {
            let is_triangle = !is_lu && task.output.rows == task.output.cols;
            (rows * cols / (1 + usize::from(is_triangle)) + PACKING_COST * (rows + cols)) * depth
        }
    }
}

/// Runs the list through the queue, and returns when each task starts and ends.
fn simulate(tasks: &[FactorTask], threads: usize, is_lu: bool) -> Vec<(usize, usize)> {
    let (mut queue, mut times) =
        (TaskQueue::new(tasks, threads).unwrap(), vec![(0, 0); tasks.len()]);
    let (mut now, mut running) = (0, BinaryHeap::new());
    loop {
        while running.len() < threads
            && let Some(task) = queue.take()
        {
            let index = tasks.element_offset(task).unwrap();
            times[index] = (now, now + cost(task, is_lu));
            running.push(Reverse((times[index].1, index)));
        }
        let Some(Reverse((end, index))) = running.pop() else { break };
        queue.finish(&tasks[index]);
        now = end;
    }
    assert!(queue.all_started());
    times
}

fn tasks_of(is_lu: bool, n: usize, threads: usize) -> Vec<FactorTask> {
    collect(threads, &|list| if is_lu { list.lu(n, n) } else { list.cholesky(n) }).unwrap()
}

fn duration(is_lu: bool, n: usize, threads: usize) -> f64 {
    let times = simulate(&tasks_of(is_lu, n, threads), threads, is_lu);
    times.iter().map(|&(_, end)| end).max().unwrap() as f64
}

#[test]
fn a_socket_of_56_cores_is_80_percent_efficient_at_order_20000() {
    for (is_lu, name) in [(true, "LU"), (false, "Cholesky")] {
        for (n, threads) in [(6000, 2), (6000, 16), (20000, 16), (20000, 56)] {
            let efficiency = duration(is_lu, n, 1) / duration(is_lu, n, threads) / threads as f64;
            println!("{name}, n = {n}, {threads} threads: {:.0}%", 100.0 * efficiency);
            assert!(efficiency >= 0.8 || n < 20000, "{name} on {threads}: {efficiency}");
        }
    }
}

#[test]
fn tasks_that_conflict_keep_their_order_and_panels_overlap_updates() {
    for (is_lu, threads) in [(true, 2), (true, 9), (false, 2), (false, 9)] {
        let tasks = tasks_of(is_lu, 2500, threads);
        let times = simulate(&tasks, threads, is_lu);
        let mut overlaps = 0;
        for (later, task) in tasks.iter().enumerate() {
            for (earlier, other) in tasks[..later].iter().enumerate() {
                let is_in_order = times[earlier].1 <= times[later].0;
                assert!(is_in_order || !task.conflicts_with(other), "{other:?} and {task:?}");
                let kinds = (other.kind, task.kind);
                overlaps +=
                    usize::from(!is_in_order && kinds == (TaskKind::Factor, TaskKind::Update));
            }
        }
        assert!(overlaps > 0);
    }
}
