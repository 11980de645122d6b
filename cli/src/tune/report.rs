//! What `tune` found, for a person to read.

use std::fmt::{self, Display, Formatter};

use splitblas::{Profile, Tuning, Unit};

use super::bench::Host;
use super::evidence::{Estimate, Evidence};
use super::search::{Outcome, Verdict};
use crate::machine;

pub struct Report<'a> {
    pub profile: &'a Profile,
    pub host: &'a Host,
    pub outcome: &'a Outcome,
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_setup(f)?;
        writeln!(f)?;
        self.write_table(f)?;
        writeln!(f)?;
        write_conclusion(f, self.outcome)
    }
}

impl Report<'_> {
    fn write_setup(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { profile, host, outcome } = self;
        let origin = if profile.is_measured() { "measured" } else { "from published figures" };
        writeln!(f, "CPU      {}", machine::cpu_name())?;
        writeln!(f, "Row      {}, {origin}", profile.name())?;
        writeln!(f, "Threads  up to {}", host.options.thread_limit())?;
        for (name, unit, peak) in
            [("FP32", Unit::Fp32, outcome.fp32_peak), ("BF16", Unit::Bf16, outcome.bf16_peak)]
        {
            let Some((peak, kernel)) = peak.zip(host.kernel(unit)) else {
                writeln!(f, "{name}     no unit to measure")?;
                continue;
            };
            write!(f, "{name}     {peak:.1} GFLOP/s at peak on one core, on {kernel}")?;
            match outcome.fp32_peak.filter(|_| unit == Unit::Bf16) {
                Some(fp32) => writeln!(f, ": {:.0}% of FP32", 100.0 * peak / fp32)?,
                None => writeln!(f)?,
            }
        }
        writeln!(f, "Products up to the work of {}³", outcome.cube)
    }

    fn write_table(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut line = |[field, built_in, tried, gain, noise, verdict]: [&str; 6]| {
            writeln!(f, "{field:<12}{built_in:>9}{tried:>12}{gain:>9}{noise:>8}  {verdict}")
        };
        line(["field", "built-in", "best other", "gain", "noise", "verdict"])?;
        for (field, verdict) in &self.outcome.verdicts {
            let ([tried, gain, noise], verdict) = match verdict {
                Verdict::NoEffect => (Default::default(), "kept: no plan would change".to_owned()),
                Verdict::OutOfTime => (Default::default(), "kept: out of time".to_owned()),
                Verdict::Tried(value, evidence) => {
                    let [gain, noise] = percentages(evidence.overall);
                    let verdict = objection(evidence).map(|why| format!("kept: {why}"));
                    ([value.to_string(), gain, noise], verdict.unwrap_or("changed".to_owned()))
                }
            };
            line([field.name, &field.built_in.to_string(), &tried, &gain, &noise, &verdict])?;
        }
        Ok(())
    }
}

fn write_conclusion(f: &mut Formatter<'_>, outcome: &Outcome) -> fmt::Result {
    let Some(evidence) = &outcome.confirmation else {
        let is_late = outcome.found != Tuning::default()
            || outcome.verdicts.iter().any(|(_, verdict)| matches!(verdict, Verdict::OutOfTime));
        return f.write_str(match is_late {
            true => {
                "Time ran out with no gain confirmed, so nothing is proposed. Raise --time-limit."
            }
            false => {
                "No gain over the built-in row stands out from the noise, so nothing is proposed."
            }
        });
    };
    let ([gain, noise], each) = (percentages(evidence.overall), &evidence.each);
    write!(
        f,
        "Gain over the built-in row, timed afresh on the products that change: {gain} {noise}"
    )?;
    for (title, (workload, estimate)) in [("least", each[0]), ("most", each[each.len() - 1])] {
        write!(f, "\n  {title:<6}{:>7} on {workload}", percentages(estimate)[0])?;
    }
    objection(evidence).map_or(Ok(()), |why| write!(f, "\nNothing is proposed: {why}."))
}

fn objection(evidence: &Evidence) -> Option<String> {
    match evidence.victim() {
        _ if evidence.overall.is_loss() => Some("slower".to_owned()),
        _ if !evidence.overall.is_gain() => Some("no clear gain".to_owned()),
        victim => victim.map(|workload| format!("slows {workload}")),
    }
}

fn percentages(Estimate { gain, noise }: Estimate) -> [String; 2] {
    [format!("{:+.1}%", 100.0 * gain.exp_m1()), format!("±{:.1}%", 100.0 * noise.exp_m1())]
}
