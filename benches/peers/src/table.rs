//! Markdown tables of speeds and ratios, printed a row at a time.

use anyhow::Result;
use splitblas::Mode;

use crate::args::Peer;
use crate::bench::{Bench, OURS};
use crate::problems::Problem;
use crate::race::Timing;
use crate::statistics::geometric_mean;

const ABSENT: &str = "–";
const LABEL_WIDTH: usize = 38;

/// Columns that line up in a terminal too. The first is aligned left, the others right.
pub struct Columns(Vec<usize>);

impl Columns {
    pub fn start(titles: &[String]) -> Self {
        let mut widths: Vec<_> = titles.iter().map(|title| title.chars().count().max(7)).collect();
        widths[0] = LABEL_WIDTH;
        let rules: String =
            widths[1..].iter().map(|width| format!("{}:|", "-".repeat(width + 1))).collect();
        let columns = Self(widths);
        columns.print(titles);
        println!("|{}|{rules}", "-".repeat(LABEL_WIDTH + 2));
        columns
    }

    pub fn print(&self, cells: &[String]) {
        let rest: String = cells
            .iter()
            .zip(&self.0)
            .skip(1)
            .map(|(cell, width)| format!(" {cell:>width$} |"))
            .collect();
        println!("| {:LABEL_WIDTH$} |{rest}", cells[0]);
    }
}

/// Each library's GFLOP/s, and how we compare.
pub struct Table<'a> {
    bench: &'a Bench<'a>,
    columns: Columns,
    names: Vec<&'a str>,
    /// Those that get a ratio column of their own: our further builds, and perhaps one peer.
    rivals: Vec<&'a str>,
    /// The FP32 peak of all the threads in use.
    peak: f64,
    /// The label, mode and ratio to the fastest peer of each row so far.
    ratios: Vec<(String, Mode, f64)>,
}

impl<'a> Table<'a> {
    pub fn start(bench: &'a Bench<'a>, peak: f64, peers: &[Peer], reference: Option<Peer>) -> Self {
        let names_of = |keep: &dyn Fn(Option<Peer>) -> bool| -> Vec<&str> {
            bench
                .libraries
                .iter()
                .filter(|library| keep(library.peer))
                .map(|library| &*library.name)
                .collect()
        };
        let names = names_of(&|peer| peer.is_none_or(|peer| peers.contains(&peer)));
        let rivals = names_of(&|peer| peer.is_none() || peer == reference).split_off(1);
        let titles =
            ["GFLOP/s"].iter().chain(&names).chain(&["of FMA peak", "over fastest", "quartiles"]);
        let titles = titles
            .map(|&title| title.into())
            .chain(rivals.iter().map(|name| format!("over {name}")));
        let columns = Columns::start(&titles.collect::<Vec<_>>());
        Self { bench, columns, names, rivals, peak, ratios: Vec::new() }
    }

    /// Unless `--only` rules `label` out, makes the problem, races all libraries on it and
    /// prints a row for each mode.
    pub fn contest<P: Problem>(
        &mut self,
        label: &str,
        modes: &[Mode],
        problem: impl FnOnce() -> Result<P>,
    ) -> Result<Vec<Timing>> {
        if !self.bench.args.wants(label) {
            return Ok(Vec::new());
        }
        let timings = self.bench.contest(label, &problem()?, modes)?;
        self.rows(label, modes, &timings);
        Ok(timings)
    }

    pub fn rows(&mut self, label: &str, modes: &[Mode], timings: &[Timing]) {
        for &mode in modes {
            let row: Vec<_> = timings
                .iter()
                .filter(|timing| timing.peer.is_some() || timing.mode == mode)
                .collect();
            self.row(label, mode, &row);
        }
    }

    /// Returns our ratio to the fastest peer, if any ran.
    pub fn row(&mut self, label: &str, mode: Mode, timings: &[&Timing]) -> Option<f64> {
        let named =
            |name: &str| fastest(timings.iter().copied().filter(|timing| timing.name == name));
        let ours = named(OURS);
        let lead = ours.zip(fastest_peer(timings));
        let mut cells =
            vec![Some(if mode == Mode::Auto { label.into() } else { format!("{label}, {mode}") })];
        cells.extend(
            self.names
                .iter()
                .map(|name| named(name).map(|timing| format!("{:.1}", timing.speed()))),
        );
        cells.push(ours.map(|ours| format!("{:.0}%", 100.0 * ours.speed() / self.peak)));
        cells.push(lead.map(|(ours, peer)| format!("{:.3}", ours.over(peer, 0.5))));
        cells.push(lead.map(|(ours, peer)| {
            format!("{:.2}–{:.2}", ours.over(peer, 0.25), ours.over(peer, 0.75))
        }));
        cells.extend(
            self.rivals.iter().map(|name| Some(format!("{:.3}", ours?.over(named(name)?, 0.5)))),
        );
        self.columns.print(
            &cells.into_iter().map(|cell| cell.unwrap_or(ABSENT.into())).collect::<Vec<_>>(),
        );
        let ratio = lead.map(|(ours, peer)| ours.over(peer, 0.5))?;
        self.ratios.push((label.into(), mode, ratio));
        Some(ratio)
    }

    /// Prints each mode's geometric mean and worst case.
    pub fn summarise(&self, modes: &[Mode]) {
        for &mode in modes {
            let rows: Vec<_> = self.ratios.iter().filter(|row| row.1 == mode).collect();
            if let Some((label, _, worst)) = rows.iter().min_by(|a, b| a.2.total_cmp(&b.2)) {
                let mean = geometric_mean(rows.iter().map(|row| row.2));
                println!(
                    "\n`{mode}` over the fastest peer: geometric mean {mean:.3}, worst {worst:.3} ({label})."
                );
            }
        }
    }
}

pub fn fastest<'a>(timings: impl Iterator<Item = &'a Timing>) -> Option<&'a Timing> {
    timings.max_by(|a, b| a.speed().total_cmp(&b.speed()))
}

/// Chosen by median, among those that ran to the end. The best of each round would credit the
/// peers with their noise.
fn fastest_peer<'a>(timings: &[&'a Timing]) -> Option<&'a Timing> {
    let rivals = timings.iter().copied().filter(|timing| timing.is_rival());
    let rounds = rivals.clone().map(|timing| timing.gflops.len()).max()?;
    fastest(rivals.filter(|timing| timing.gflops.len() == rounds))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fastest_peer_has_the_best_median_and_is_neither_us_nor_faer() {
        let timings = [
            (None, [9.0, 9.0, 9.0]),
            (Some(Peer::Faer), [8.0, 8.0, 8.0]),
            (Some(Peer::Mkl), [1.0, 1.0, 20.0]),
            (Some(Peer::Blis), [2.0, 2.0, 2.0]),
        ]
        .map(|(peer, gflops)| Timing {
            name: String::new(),
            peer,
            mode: Mode::Auto,
            gflops: gflops.into(),
        });
        assert!(fastest_peer(&timings.each_ref()).unwrap().peer == Some(Peer::Blis));
    }
}
