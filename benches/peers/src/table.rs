//! Markdown tables of speeds and ratios, printed a row at a time.

use anyhow::Result;
use splitblas::Mode;
use splitblas_cli::statistics::{geometric_mean, paired};

use crate::args::Peer;
use crate::bench::{Bench, OURS};
use crate::problems::Problem;
use crate::race::Timing;

pub const ABSENT: &str = "–";
const LABEL_WIDTH: usize = 38;

/// Columns that line up in a terminal too. The first is aligned left, the others right. The
/// heading and titles appear with the first row, since `--only` may leave a table none.
pub struct Columns {
    heading: String,
    titles: Vec<String>,
    pub has_rows: bool,
}

impl Columns {
    /// After `titles` comes a column for the ratio to each of `rivals`.
    pub fn new(heading: String, titles: &[&str], rivals: &[&str]) -> Self {
        let titles = titles.iter().map(|&title| title.into());
        let titles = titles.chain(rivals.iter().map(|name| format!("over {name}"))).collect();
        Self { heading, titles, has_rows: false }
    }

    pub fn print(&mut self, label: &str, cells: &[String]) {
        let widths = || self.titles[1..].iter().map(|title| title.chars().count().max(7));
        let line = |label: &str, cells: &[String]| {
            let cells =
                cells.iter().zip(widths()).map(|(cell, width)| format!(" {cell:>width$} |"));
            format!("| {label:LABEL_WIDTH$} |{}", String::from_iter(cells))
        };
        if !std::mem::replace(&mut self.has_rows, true) {
            let rules: String = widths().map(|width| "-".repeat(width + 1) + ":|").collect();
            println!("{}{}", self.heading, line(&self.titles[0], &self.titles[1..]));
            println!("|{}|{rules}", "-".repeat(LABEL_WIDTH + 2));
        }
        println!("{}", line(label, cells));
    }
}

/// The median of the paired ratios, as a cell.
pub fn ratio(speeds: &[f64], others: &[f64]) -> String {
    format!("{:.3}", paired(speeds, others, 0.5))
}

/// Their quartiles, as a cell.
pub fn quartiles(speeds: &[f64], others: &[f64]) -> String {
    format!("{:.2}–{:.2}", paired(speeds, others, 0.25), paired(speeds, others, 0.75))
}

/// The least of some labelled ratios, and text that gives it after their geometric mean.
pub fn summary<'a>(rows: impl Iterator<Item = &'a (String, f64)> + Clone) -> Option<(f64, String)> {
    let (label, worst) = rows.clone().min_by(|a, b| a.1.total_cmp(&b.1))?;
    let mean = geometric_mean(rows.map(|row| row.1));
    Some((*worst, format!("geometric mean {mean:.3}, worst {worst:.3} ({label})")))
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
    /// The mode, label and ratio to the fastest peer of each row so far.
    ratios: Vec<(Mode, (String, f64))>,
}

impl<'a> Table<'a> {
    pub fn start(bench: &'a Bench<'a>, peak: f64, peers: &[Peer], reference: Option<Peer>) -> Self {
        let names_of = |keep: &dyn Fn(Peer) -> bool| -> Vec<&str> {
            let kept = bench.libraries.iter().filter(|library| library.peer.is_none_or(keep));
            kept.map(|library| &*library.name).collect()
        };
        let names = names_of(&|peer| peers.contains(&peer));
        let rivals = names_of(&|peer| Some(peer) == reference).split_off(1);
        let titles = [&["GFLOP/s"], &names[..], &["of FMA peak", "over fastest", "quartiles"]];
        let columns = Columns::new(String::new(), &titles.concat(), &rivals);
        Self { bench, columns, names, rivals, peak, ratios: Vec::new() }
    }

    /// Unless `--only` rules `label` out, makes the problem, races all libraries on it and prints a
    /// row for each mode. The first word of `label` names the routine.
    pub fn contest<P: Problem>(
        &mut self,
        label: &str,
        modes: &[Mode],
        problem: impl FnOnce() -> Result<P>,
    ) -> Result<Vec<Timing<'a>>> {
        if !self.bench.args.wants(label) {
            return Ok(Vec::new());
        }
        let (routine, problem) = (label.split(' ').next().unwrap_or(label), problem()?);
        let entries = self.bench.entries(routine, &problem, modes);
        let timings = self.bench.race(self.bench.schedule(), label, &entries)?;
        modes.iter().for_each(|&mode| self.row(label, mode, routine, &timings));
        Ok(timings)
    }

    /// Prints our speed in `mode` beside the peers' speeds in `routine`.
    pub fn row(&mut self, label: &str, mode: Mode, routine: &str, all: &[Timing]) {
        let timings = Vec::from_iter(all.iter().filter(|timing| match timing.library.peer {
            None => timing.mode == mode,
            Some(_) => timing.routine == routine,
        }));
        let named =
            |name: &str| fastest(timings.iter().copied().filter(|t| t.library.name == name));
        let speed = |name: &&str| Some(format!("{:.1}", named(name)?.speed()));
        let ours = named(OURS);
        let lead =
            ours.zip(fastest_peer(&timings)).map(|(ours, peer)| (&ours.gflops, &peer.gflops));
        let mut cells: Vec<_> = self.names.iter().map(speed).collect();
        cells.push(ours.map(|ours| format!("{:.0}%", 100.0 * ours.speed() / self.peak)));
        cells.extend([ratio, quartiles].map(|cell| lead.map(|(ours, peer)| cell(ours, peer))));
        cells.extend(
            self.rivals.iter().map(|name| Some(ratio(&ours?.gflops, &named(name)?.gflops))),
        );
        let cells = Vec::from_iter(cells.into_iter().map(|cell| cell.unwrap_or(ABSENT.into())));
        let suffix = if mode == Mode::Auto { String::new() } else { format!(", {mode}") };
        self.columns.print(&format!("{label}{suffix}"), &cells);
        self.ratios
            .extend(lead.map(|(ours, peer)| (mode, (label.into(), paired(ours, peer, 0.5)))));
    }

    /// Prints each mode's geometric mean and worst case.
    pub fn summarise(&self, modes: &[Mode]) {
        for &mode in modes {
            let rows = self.ratios.iter().filter(|row| row.0 == mode).map(|row| &row.1);
            summary(rows)
                .inspect(|(_, text)| println!("\n`{mode}` over the fastest peer: {text}."));
        }
    }
}

fn fastest<'a>(timings: impl Iterator<Item = &'a Timing<'a>>) -> Option<&'a Timing<'a>> {
    timings.max_by(|a, b| a.speed().total_cmp(&b.speed()))
}

/// The peer with the best median, among those that ran every round. Taking the best peer of each
/// round instead would count the peers' noise in their favour.
pub fn fastest_peer<'a>(timings: &[&'a Timing]) -> Option<&'a Timing<'a>> {
    let rivals = timings.iter().copied().filter(|timing| timing.library.is_rival());
    let rounds = rivals.clone().map(|timing| timing.gflops.len()).max()?;
    fastest(rivals.filter(|timing| timing.gflops.len() == rounds))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::library::Library;

    #[test]
    fn the_fastest_peer_has_the_best_median_and_is_neither_us_nor_faer() {
        let timings = [
            (None, vec![9.0, 9.0, 9.0]),
            (Some(Peer::Faer), vec![8.0, 8.0, 8.0]),
            (Some(Peer::Mkl), vec![1.0, 1.0, 20.0]),
            (Some(Peer::Blis), vec![2.0, 2.0, 2.0]),
        ]
        .map(|(peer, gflops)| {
            let library = Box::leak(Box::new(Library { peer, ..Library::default() }));
            Timing { library, routine: "".into(), mode: Mode::Auto, gflops }
        });
        assert!(fastest_peer(&timings.each_ref()).unwrap().library.peer == Some(Peer::Blis));
    }
}
