//! Threads that share Goto's loops, in the interleavings that loom finds.

#![allow(dead_code, reason = "the library uses more of these modules")]

#[path = "../src/plan/blocks.rs"]
mod blocks;
#[path = "../src/driver/packed/claims.rs"]
mod claims;
#[path = "../src/plan/schedule.rs"]
mod plan;
#[path = "../src/span.rs"]
mod span;
#[path = "../src/threads/progress.rs"]
mod threads;

mod sync {
    pub use loom::sync::atomic::AtomicU64;

    pub fn leave_if_abandoned() {}

    pub fn spin_until(mut ready: impl FnMut() -> bool) -> bool {
        let is_ready = ready();
        if !is_ready {
            loom::thread::yield_now();
        }
        is_ready
    }
}

use loom::cell::Cell;
use loom::sync::Arc;
use span::Span;
use threads::{Flag, ProgressFlags};

/// The columns of a work item.
const COLS: usize = 48;

/// Loom fails the test if a write to one of these cells races with any other access.
#[derive(Default)]
struct Product {
    flags: [Flag; 3],
    /// The stage that each piece of each buffer holds.
    b: [[Cell<usize>; 2]; 2],
    /// The stages that have been added to each piece of each block.
    c: [[Cell<usize>; 2]; 2],
}

/// The loops of one of two threads, with an mc and a kc of 1.
fn run(product: &Product, thread: usize, [m, pieces, k]: [usize; 3]) {
    let (n, blocks) =
        (Span::upto(pieces * COLS), blocks::Blocks { mc: 1, nc: pieces * COLS, kc: 1 });
    let schedule = plan::Schedule::new([Span::upto(m), n, Span::upto(k)], blocks, 6, 2);
    let progress = ProgressFlags::new(&product.flags, 1).of_thread(thread);
    let mut claims = claims::Claims::new(schedule, Some((&progress, 0)));
    for (stage, b) in (1..=k).zip(product.b.iter().cycle()) {
        while let Some(cols) = claims.next(n) {
            claims.wait();
            b[cols.start / COLS..cols.end / COLS].iter().for_each(|piece| piece.set(stage));
        }
        for c in &product.c[..m] {
            while let Some(cols) = claims.next(n) {
                claims.wait();
                for piece in cols.start / COLS..cols.end / COLS {
                    assert_eq!((b[piece].get(), c[piece].replace(stage)), (stage, stage - 1));
                }
            }
        }
    }
}

#[test]
fn each_block_of_c_gets_every_panel_of_b_in_order() {
    // Three stages reuse a buffer. The other shapes claim several items at once, and share a step.
    for shape @ [m, pieces, k] in [[1, 1, 3], [2, 2, 1], [1, 2, 2]] {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(move || {
            let product = Arc::new(Product::default());
            let shared = Arc::clone(&product);
            let worker = loom::thread::spawn(move || run(&shared, 1, shape));
            run(&product, 0, shape);
            worker.join().unwrap();
            assert!(product.c[..m].iter().flat_map(|c| &c[..pieces]).all(|sum| sum.get() == k));
        });
    }
}
