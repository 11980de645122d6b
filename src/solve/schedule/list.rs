//! The tasks of each factorisation, in an order in which one thread could run them.
//!
//! Both are right-looking, with a look-ahead of one panel: the next panel is updated and factored
//! first, so that other threads can update the rest of the matrix meanwhile.

use super::task::{FactorTask, Region, TaskKind};
use crate::plan::factor::{self as plan, CUT_MULTIPLE, MIN_CUT, TASK_COLS, THIN_TILE};
use crate::span::Span;

pub(in crate::solve) struct TaskList<'a> {
    pub(super) threads: usize,
    pub(super) emit: &'a mut dyn FnMut(FactorTask),
}

impl TaskList<'_> {
    pub fn lu(&mut self, m: usize, n: usize) {
        let min_mn = m.min(n);
        self.lu_panel(m, panel_from(0, min_mn));
        for panel in panels(min_mn) {
            let next = panel_from(panel.end, min_mn);
            self.lu_update(m, panel, next);
            self.lu_panel(m, next);
            self.lu_update(m, panel, Span::new(next.end, n));
        }
        // Interchanges to the left of each panel come last, so that each column needs only one pass.
        panels(min_mn).for_each(|panel| self.swap(m, Span::new(panel.end, min_mn), panel));
    }

    /// Splits the panel recursively, so that only blocks of [`TASK_COLS`] columns are serial work.
    fn lu_panel(&mut self, m: usize, cols: Span) {
        if cols.len() > TASK_COLS {
            let middle = cols.start + (cols.len() / 2).next_multiple_of(TASK_COLS);
            let (left, right) = (Span::new(cols.start, middle), Span::new(middle, cols.end));
            self.lu_panel(m, left);
            self.lu_update(m, left, right);
            self.lu_panel(m, right);
            self.swap(m, right, left);
        } else {
            self.push(TaskKind::Factor, Span::new(cols.start, m), cols, [Region::NONE; 2]);
        }
    }

    fn lu_update(&mut self, m: usize, panel: Span, cols: Span) {
        for part in trsm_pieces(cols) {
            let inputs = [Region::square(panel), Region::NONE];
            self.push(TaskKind::Trsm, Span::new(panel.start, m), part, inputs);
        }
        self.rectangle(Span::new(panel.end, m), cols, |rows, cols| {
            [Region { rows, cols: panel }, Region { rows: panel, cols }]
        });
    }

    fn swap(&mut self, m: usize, pivots: Span, cols: Span) {
        if !pivots.is_empty() {
            // Depending on the last pivot's diagonal entry implies depending on all these pivots.
            let inputs = [Region::square(Span::new(pivots.end - 1, pivots.end)), Region::NONE];
            for part in cols.pieces(TASK_COLS) {
                self.push(TaskKind::Swap, Span::new(pivots.start, m), part, inputs);
            }
        }
    }

    /// For the lower triangle. The second input of an update is used transposed.
    pub fn cholesky(&mut self, n: usize) {
        self.cholesky_panel(n, panel_from(0, n));
        for panel in panels(n) {
            let next = panel_from(panel.end, n);
            let rest = Span::new(next.end, n);
            let inputs = |rows, cols| [rows, cols].map(|rows| Region { rows, cols: panel });
            self.triangle(next, inputs);
            self.rectangle(rest, next, inputs);
            self.cholesky_panel(n, next);
            self.triangle(rest, inputs);
        }
    }

    fn cholesky_panel(&mut self, n: usize, cols: Span) {
        self.push(TaskKind::Factor, cols, cols, [Region::NONE; 2]);
        for rows in trsm_pieces(Span::new(cols.end, n)) {
            self.push(TaskKind::Trsm, rows, cols, [Region::square(cols), Region::NONE]);
        }
    }

    fn rectangle(&mut self, rows: Span, cols: Span, inputs: impl Fn(Span, Span) -> [Region; 2]) {
        let area = plan::update_tile_area(rows.len() * cols.len(), self.threads);
        let (height, width) = match rows.len().min(cols.len()) < MIN_CUT {
            true => (THIN_TILE, THIN_TILE),
            false => {
                let width = area.isqrt().max(area / rows.len()).min(cols.len());
                (area / width, width)
            }
        };
        for cols in cuts(cols, width) {
            for rows in cuts(rows, height) {
                self.push(TaskKind::Update, rows, cols, inputs(rows, cols));
            }
        }
    }

    fn triangle(&mut self, span: Span, inputs: impl Fn(Span, Span) -> [Region; 2]) {
        // One thread takes the whole triangle as one tile.
        let elements = span.len().pow(2) / self.threads.min(2);
        let side = plan::update_tile_area(elements, self.threads).isqrt();
        for (index, cols) in cuts(span, side).enumerate() {
            for rows in cuts(span, side).skip(index) {
                self.push(TaskKind::Update, rows, cols, inputs(rows, cols));
            }
        }
    }

    fn push(&mut self, kind: TaskKind, rows: Span, cols: Span, inputs: [Region; 2]) {
        if !rows.is_empty() && !cols.is_empty() {
            (self.emit)(FactorTask { kind, output: Region { rows, cols }, inputs });
        }
    }
}

fn panel_from(start: usize, min_mn: usize) -> Span {
    Span::new(start, min_mn).piece(plan::panel_width(min_mn - start), 0)
}

fn panels(min_mn: usize) -> impl Iterator<Item = Span> {
    let next = move |panel: &Span| (panel.end < min_mn).then(|| panel_from(panel.end, min_mn));
    std::iter::successors(Some(panel_from(0, min_mn)), next)
}

fn trsm_pieces(rhs: Span) -> impl Iterator<Item = Span> {
    rhs.pieces(plan::trsm_task_size(rhs.len()))
}

/// Cuts the rows or columns of an update into parts of about `size`.
fn cuts(mut span: Span, size: usize) -> impl Iterator<Item = Span> {
    let count = (span.len() + size / 2) / size.max(1);
    let size = span.len().div_ceil(count.max(1)).next_multiple_of(CUT_MULTIPLE);
    std::iter::from_fn(move || {
        let part = if span.len() < size + MIN_CUT { span } else { span.piece(size, 0) };
        span.start = part.end;
        (!part.is_empty()).then_some(part)
    })
}
