//! Speed against the number of threads, as a table and as a plot.

use std::fmt::{self, Display, Formatter};

use anyhow::Result;

use super::report::{Entry, Report, speed_cell};
use crate::chart::{self, Axis, Line, Panel, Stroke};

/// The width of the columns before the first thread count.
const LEFT: usize = 56;

/// Each contestant's entries, by ascending thread count.
fn series(report: &Report) -> Vec<Vec<Entry>> {
    let mut all: Vec<Vec<Entry>> = Vec::new();
    for entry in report.entries() {
        match all.iter_mut().find(|series| series[0].name == entry.name) {
            Some(series) => series.push(entry),
            None => all.push(vec![entry]),
        }
    }
    all
}

/// The text of a report that covers several thread counts.
pub struct Table<'a>(pub &'a Report);

impl Display for Table<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (report, series) = (self.0, series(self.0));
        let line = |f: &mut Formatter<'_>, left: String, cells: Vec<String>| {
            write!(f, "{left:LEFT$}")?;
            cells.iter().try_for_each(|cell| write!(f, "{cell:>9}"))?;
            writeln!(f)
        };
        let counts = || series[0].iter().map(|entry| entry.thread_limit.to_string()).collect();
        report.write_setup(f)?;

        writeln!(f)?;
        writeln!(f, "{:LEFT$}  GFLOP/s on threads", "")?;
        line(f, format!("{:23}{:13}{:12}{:>8}", "mode", "runs as", "kernel", "error"), counts())?;
        for entries in &series {
            let Entry { name, scheme, kernel, error, .. } = &entries[entries.len() - 1];
            let cells = entries.iter().map(|entry| speed_cell(entry.gflops)).collect();
            line(f, format!("{name:23}{scheme:13}{kernel:12}{error:>8}"), cells)?;
        }
        writeln!(f)?;
        line(f, format!("speed over {}", report.baseline()), counts())?;
        for entries in series.iter().filter(|entries| entries[0].name != report.baseline()) {
            let cells = entries.iter().map(|entry| format!("{:.2}×", entry.ratio())).collect();
            line(f, entries[0].name.clone(), cells)?;
        }
        report.write_notes(f)
    }
}

/// An SVG document.
pub fn plot(report: &Report) -> Result<String> {
    let (series, baseline) = (series(report), report.baseline());
    let panel = |title: String, y_title, height: fn(&Entry) -> f64| {
        let line = |(index, entries): (usize, &Vec<Entry>)| {
            let Entry { name, kernel, .. } = &entries[0];
            let points = entries.iter().map(|entry| (entry.thread_limit as f64, height(entry)));
            match (name == baseline, kernel.ends_with('*')) {
                (true, _) => Line::new(name, 0, Stroke::Bold, points),
                (_, true) => {
                    Line::new(format!("{name}, imitated"), 1 + index % 7, Stroke::Dashed(3), points)
                }
                // Colours repeat from the eighth line on.
                _ if index >= 7 => Line::new(name, 1 + index % 7, Stroke::Dashed(6), points),
                _ => Line::new(name, 1 + index, Stroke::Solid, points),
            }
        };
        let lines: Vec<Line> = series.iter().enumerate().map(line).collect();
        Panel::linear(title, Axis::counting("threads", report.threads), y_title, lines)
    };
    let Report { m, n, k, cpu, .. } = report;
    let panels = [
        panel(format!("{m}×{k} times {k}×{n} on {cpu}"), "GFLOP/s", |entry| entry.gflops),
        panel(format!("Speed over {baseline}"), "ratio", Entry::ratio),
    ];
    chart::draw_grid(&panels, (2, 1))
}
