//! Times tunings against a baseline, and the baseline against itself, within a deadline.

use std::ops::RangeInclusive;

use anyhow::Result;
use splitblas::Tuning;

use super::bench::{Bench, Workload};
use super::evidence::{Evidence, Rounds};
use crate::timing::Race;

/// The time that a trial gets, by the bench's clock.
pub struct Allowance {
    pub rounds: RangeInclusive<usize>,
    /// Once the fewest rounds are done, no round starts that would end after this.
    pub target: f64,
    /// No call starts that would end after this, even if the trial then has no result.
    pub deadline: f64,
}

/// One workload, under each of the plans that the tunings give it.
struct Heat {
    workload: Workload,
    /// The baseline twice, and then a tuning for each further plan.
    runners: Vec<Tuning>,
    /// For each candidate, the index of the runner that has its plan.
    runner_of: Vec<usize>,
    race: Race,
}

pub struct Trial {
    heats: Vec<Heat>,
    candidates: usize,
}

impl Trial {
    /// Leaves out what needs no timing: a workload on which the candidates change nothing, and a
    /// plan or workload that repeats another.
    pub fn new(
        bench: &impl Bench,
        workloads: &[Workload],
        base: Tuning,
        candidates: &[Tuning],
    ) -> Self {
        let (mut heats, mut seen) = (Vec::new(), Vec::new());
        for &workload in workloads {
            let mut plans = vec![bench.plan(workload, base); 2];
            let mut runners = vec![base; 2];
            let mut enter = |&tuning| {
                let plan = bench.plan(workload, tuning);
                plans.iter().position(|known| *known == plan).unwrap_or_else(|| {
                    plans.push(plan);
                    runners.push(tuning);
                    runners.len() - 1
                })
            };
            let runner_of: Vec<usize> = candidates.iter().map(&mut enter).collect();
            let key = (workload.shape, plans, runner_of.clone());
            if runners.len() > 2 && !seen.contains(&key) {
                seen.push(key);
                let race = Race::new(runners.len(), heats.len() as u64);
                heats.push(Heat { workload, runners, runner_of, race });
            }
        }
        Self { heats, candidates: candidates.len() }
    }

    pub fn is_empty(&self) -> bool {
        self.heats.is_empty()
    }

    /// Returns the evidence on each candidate that changes a plan, with its index, or nothing if
    /// time ran out. `progress` is given the fraction that is done.
    pub fn run(
        mut self,
        bench: &mut impl Bench,
        allowance: &Allowance,
        progress: &dyn Fn(f64),
    ) -> Result<Vec<(usize, Evidence)>> {
        let (fewest, most) = (*allowance.rounds.start(), *allowance.rounds.end());
        let (start, mut rounds, mut longest) = (bench.elapsed(), 0, 0.0);
        let mut is_late = false;
        while rounds < most && !is_late {
            let (spent, allowed) = (bench.elapsed() - start, allowance.target - start);
            if rounds >= fewest && spent + spent / rounds as f64 > allowed {
                break;
            }
            progress((rounds as f64 / most as f64).max(spent / allowed).min(1.0));
            for Heat { workload, runners, race, .. } in &mut self.heats {
                race.round(|runner| {
                    let before = bench.elapsed();
                    is_late |= before + longest > allowance.deadline;
                    if is_late {
                        // This round will not count.
                        return Ok(f64::NAN);
                    }
                    let seconds = bench.seconds(*workload, runners[runner]);
                    longest = f64::max(longest, bench.elapsed() - before);
                    seconds
                })?;
            }
            rounds += usize::from(!is_late);
        }
        if rounds < fewest {
            return Ok(Vec::new());
        }
        let evidence = |candidate| Some((candidate, self.evidence(candidate, rounds)?));
        Ok((0..self.candidates).filter_map(evidence).collect())
    }

    fn evidence(&self, candidate: usize, rounds: usize) -> Option<Evidence> {
        let rounds_of = |heat: &Heat| {
            let gains = |runner: usize| {
                let pairs =
                    heat.race.samples[0].iter().zip(&heat.race.samples[runner]).take(rounds);
                pairs.map(|(base, own)| (base / own).ln()).collect()
            };
            let (gains, controls) = (gains(heat.runner_of[candidate]), gains(1));
            Rounds { workload: heat.workload, gains, controls }
        };
        let changed = self.heats.iter().filter(|heat| heat.runner_of[candidate] != 0);
        Evidence::new(&changed.map(rounds_of).collect::<Vec<_>>())
    }
}
