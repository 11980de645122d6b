//! Races many cases briefly, times the losers again, and reports means, shares and worst cases.

use anyhow::Result;
use splitblas::Mode;
use splitblas_cli::statistics::{geometric_mean, paired};

use crate::bench::{Bench, OURS};
use crate::case::{Case, Routine};
use crate::problems;
use crate::race::{Schedule, Timing};
use crate::table::{ABSENT, Columns, fastest_peer};

/// The fewest and most rounds of a case's first race, and of its second.
const ROUNDS: [[usize; 2]; 2] = [[2, 5], [4, 15]];
/// The target over a further build of ours.
const NO_SLOWER: f64 = 0.95;
/// How many of a group's losers are listed for each baseline.
const LISTED: usize = 3;

/// What our speed is divided by.
#[derive(Clone, Copy)]
pub enum Baseline<'a> {
    FastestPeer,
    /// The same call in a further build of ours.
    Build(&'a str),
    /// Our `sgemm` in this mode, on the same shape.
    Sgemm(Mode),
    /// The same, in the cases where that is at least `by` times as fast as the mode `than`.
    /// Both modes must be baselines too.
    SgemmIfFaster {
        mode: Mode,
        than: Mode,
        by: f64,
    },
}

impl Baseline<'_> {
    fn name(self) -> String {
        match self {
            Self::FastestPeer => "fastest".into(),
            Self::Build(name) => name.into(),
            Self::Sgemm(Mode::Auto) => "sgemm".into(),
            Self::Sgemm(mode) => mode.to_string(),
            Self::SgemmIfFaster { mode, than, by } => format!("{mode} if {by} of {than}"),
        }
    }

    fn find<'t>(self, timings: &'t [Timing<'t>]) -> Option<&'t Timing<'t>> {
        let sgemm = |mode| {
            timings
                .iter()
                .find(|t| t.library.name == OURS && t.routine == "sgemm" && t.mode == mode)
        };
        match self {
            Self::FastestPeer => fastest_peer(&Vec::from_iter(timings)),
            Self::Build(name) => timings.iter().find(|timing| timing.library.name == name),
            Self::Sgemm(mode) => sgemm(mode),
            Self::SgemmIfFaster { mode, than, by } => {
                let (timing, other) = (sgemm(mode)?, sgemm(than)?);
                (paired(&timing.gflops, &other.gflops, 0.5) >= by).then_some(timing)
            }
        }
    }
}

/// What one race found.
#[derive(Clone)]
struct Outcome {
    seconds: f64,
    gflops: f64,
    fastest_peer: Option<String>,
    /// Our speed over each baseline that ran.
    ratios: Vec<Option<f64>>,
}

struct Row {
    case: Case,
    /// Means use this, since timing only the losers again would bias them upward.
    first: Outcome,
    latest: Outcome,
    is_listed: bool,
}

pub struct Survey<'a> {
    bench: &'a Bench<'a>,
    mode: Mode,
    /// Each with the least ratio that is not a loss.
    baselines: Vec<(Baseline<'a>, f64)>,
    summaries: Columns,
    groups: usize,
    rows: Vec<Row>,
}

impl<'a> Survey<'a> {
    pub fn new(bench: &'a Bench<'a>, mode: Mode, baselines: &[(Baseline<'a>, f64)]) -> Self {
        let builds = bench.args.library.iter().map(|(name, _)| (Baseline::Build(name), NO_SLOWER));
        let baselines = Vec::from_iter(baselines.iter().copied().chain(builds));
        let mut titles = vec![format!("`{mode}`, seed {}", bench.args.seed), "cases".into()];
        for (baseline, target) in &baselines {
            let mean = format!("mean over {}", baseline.name());
            titles.extend([mean, format!("≥ {target}"), "worst".into()]);
        }
        let titles = Vec::from_iter(titles.iter().map(String::as_str));
        let summaries = Columns::new(String::new(), &titles, &[]);
        Self { bench, mode, baselines, summaries, groups: 0, rows: Vec::new() }
    }

    /// Times as many of `cases` as the command line asks for, and prints their summary.
    pub fn group(&mut self, name: &str, cases: impl Iterator<Item = Case>) -> Result<()> {
        let (args, mut rows) = (self.bench.args, Vec::new());
        for case in cases.take(args.count).filter(|case| args.wants(&case.to_string())) {
            let first = self.race(case, args.rounds.map_or(ROUNDS[0], |rounds| [rounds; 2]))?;
            let is_listed = args.list || !args.only.is_empty();
            rows.push(Row { case, latest: first.clone(), first, is_listed });
        }
        // Losers are timed again last, so that whatever disturbed the first timing has passed.
        for row in &mut rows {
            if (0..self.baselines.len()).any(|index| self.loss(row, index).is_some()) {
                let rounds = args.rounds.map_or(ROUNDS[1], |rounds| [3 * rounds; 2]);
                row.latest = self.race(row.case, rounds)?;
            }
        }
        for index in 0..self.baselines.len() {
            let losers = rows.iter_mut().filter_map(|row| Some((self.loss(row, index)?, row)));
            let mut losers = Vec::from_iter(losers);
            losers.sort_by(|a, b| a.0.total_cmp(&b.0));
            losers.into_iter().take(LISTED).for_each(|(_, row)| row.is_listed = true);
        }
        if !rows.is_empty() {
            self.summaries.print(name, &summary(&rows, &self.baselines));
            self.groups += 1;
        }
        self.rows.extend(rows);
        Ok(())
    }

    /// Prints the summary of all groups, and then the worst cases.
    pub fn finish(mut self) {
        if self.groups > 1 {
            self.summaries.print("all", &summary(&self.rows, &self.baselines));
        }
        let names = Vec::from_iter(self.baselines.iter().map(|(baseline, _)| baseline.name()));
        let names = Vec::from_iter(names.iter().map(String::as_str));
        let titles = ["Case", "microseconds", "GFLOP/s", "fastest peer"];
        let mut table = Columns::new("\n".into(), &titles, &names);
        self.rows.retain(|row| row.is_listed);
        for Row { case, latest: Outcome { seconds, gflops, fastest_peer, ratios }, .. } in self.rows
        {
            let peer = fastest_peer.unwrap_or(ABSENT.into());
            let mut cells = vec![format!("{:.3}", 1e6 * seconds), format!("{gflops:.1}"), peer];
            cells.extend(ratios.into_iter().map(cell));
            table.print(&case.to_string(), &cells);
        }
        println!();
    }

    /// The row's ratio to baseline `index`, if that is under its target.
    fn loss(&self, row: &Row, index: usize) -> Option<f64> {
        row.latest.ratios[index].filter(|&ratio| ratio < self.baselines[index].1)
    }

    fn race(&self, case: Case, rounds: [usize; 2]) -> Result<Outcome> {
        let Self { bench, mode, ref baselines, .. } = *self;
        let modes = Vec::from_iter(baselines.iter().filter_map(|(baseline, _)| match baseline {
            Baseline::Sgemm(mode) => Some(*mode),
            _ => None,
        }));
        let problem = problems::of(bench.args, case)?;
        // Sharing the buffers where possible keeps their placement out of the ratios.
        let sgemm = (!modes.is_empty() && case.routine != Routine::Sgemm)
            .then(|| problems::of(bench.args, Case { routine: Routine::Sgemm, ..case }))
            .transpose()?;
        let mut entries = bench.entries(&case.routine.name(), &*problem, &[mode]);
        if !modes.is_empty() {
            let sgemm = bench.entries("sgemm", sgemm.as_deref().unwrap_or(&*problem), &modes);
            entries.extend(sgemm.into_iter().filter(|entry| entry.timing.library.name == OURS));
        }
        // Workers are asleep as a turn starts, and need longer to reach their pace.
        let sample = bench.args.sample_or(bench.libraries[0].threads.get().min(2));
        let schedule = Schedule { sample, rounds, drops_laggards: true };
        let timings = bench.race(schedule, &case.to_string(), &entries)?;
        let ours = &timings[0];
        let ratio = |other: &Timing| paired(&ours.gflops, &other.gflops, 0.5);
        Ok(Outcome {
            seconds: problem.flops() / ours.speed() / 1e9,
            gflops: ours.speed(),
            fastest_peer: Baseline::FastestPeer.find(&timings).map(|t| t.library.name.clone()),
            ratios: baselines
                .iter()
                .map(|(baseline, _)| baseline.find(&timings).map(ratio))
                .collect(),
        })
    }
}

/// The count, and for each baseline the geometric mean, the share on target and the least ratio.
fn summary(rows: &[Row], baselines: &[(Baseline, f64)]) -> Vec<String> {
    let mut cells = vec![rows.len().to_string()];
    for (index, &(_, target)) in baselines.iter().enumerate() {
        let mean = geometric_mean(rows.iter().filter_map(|row| row.first.ratios[index]));
        let latest = Vec::from_iter(rows.iter().filter_map(|row| row.latest.ratios[index]));
        let met = latest.iter().filter(|&&ratio| ratio >= target).count();
        // Rounding down keeps a near miss from reading as a target met.
        let share = (100 * met).checked_div(latest.len()).map(|share| format!("{share}%"));
        let worst = latest.into_iter().reduce(f64::min);
        let mean = Some(mean).filter(|mean| !mean.is_nan());
        cells.extend([cell(mean), share.unwrap_or(ABSENT.into()), cell(worst)]);
    }
    cells
}

fn cell(ratio: Option<f64>) -> String {
    ratio.map_or(ABSENT.into(), |ratio| format!("{ratio:.3}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::args::{Shape, Trans};

    #[test]
    fn the_mean_is_of_first_timings_and_the_rest_of_the_latest() {
        let case = Case::new(Routine::Sgemm, Shape::square(2), Trans::NN);
        let outcome = |ratio| Outcome {
            seconds: 1.0,
            gflops: 1.0,
            fastest_peer: None,
            ratios: vec![Some(ratio), None],
        };
        let rows = [(0.25, 1.0), (0.5, 0.6), (8.0, 8.0)].map(|(first, latest)| Row {
            case,
            first: outcome(first),
            latest: outcome(latest),
            is_listed: false,
        });
        let baselines = [(Baseline::FastestPeer, 0.95), (Baseline::Build("old"), 0.95)];
        assert_eq!(summary(&rows, &baselines), ["3", "1.000", "66%", "0.600", "–", "–", "–"]);
    }
}
