//! The projected speed-up, beside the peak ratio and the speed-up of this CPU.

use anyhow::Result;
use splitblas::{Isa, Mode, Scheme, Unit, peak};

use crate::study::lab::Lab;
use crate::study::report::chart::{self, Axis, Line, Panel, Stroke};
use crate::study::report::{Claim, Section, Table, Verdict};
use crate::{compare, machine};

/// Each scheme has the colour that it has in the other figures.
const SCHEMES: [(Scheme, usize); 3] =
    [(Scheme::BF16X1, 1), (Scheme::BF16X2_3, 2), (Scheme::BF16X3_6, 3)];
/// A BF16 unit's rate over FP32's, and the speed-up that the paper prints for six products.
const PAPER: [(f64, f64); 3] = [(8.0, 1.3), (16.0, 2.7), (32.0, 5.2)];

struct Measured {
    n: usize,
    kernel: Isa,
    /// In GFLOP/s.
    fp32_peak: Option<f64>,
    /// `None` if the schemes ran on the FMA kernel for BF16.
    bf16_peak: Option<f64>,
    /// Over `fp32`, for each scheme.
    speeds: Vec<f64>,
}

impl Measured {
    fn peak_ratio(&self) -> Option<f64> {
        Some(self.bf16_peak? / self.fp32_peak?)
    }
}

pub fn run(lab: &Lab) -> Result<Section> {
    let modes: Vec<Mode> = [Mode::Fp32].into_iter().chain(SCHEMES.map(|s| s.0.into())).collect();
    let report = compare::on_uniform(&modes, &lab.guarded(Mode::Fp32))?;
    let (fp32, split) = (&report.results[0], &report.results[1..]);
    let best = |isa, unit| (0..5).filter_map(|_| peak(isa, unit)).reduce(f64::max);
    section(&Measured {
        n: report.n,
        kernel: split[0].kernel,
        fp32_peak: best(fp32.kernel, Unit::Fp32),
        bf16_peak: best(split[0].kernel, Unit::Bf16),
        speeds: split.iter().map(|row| row.speed_over_fp32).collect(),
    })
}

fn products(scheme: Scheme) -> f64 {
    scheme.pairs().len() as f64
}

fn section(measured: &Measured) -> Result<Section> {
    let mut data = Table::new([
        "hardware",
        "scheme",
        "peak_ratio",
        "paper_speedup",
        "projected_speedup",
        "measured_speedup",
    ]);
    let show = |value: Option<f64>| value.map_or_else(String::new, |value| format!("{value:.2}"));
    let mut push = |hardware: &str, scheme: Scheme, ratio: Option<f64>, paper, speed| {
        let numbers = [ratio, paper, ratio.map(|ratio| ratio / products(scheme)), speed];
        data.push([hardware.to_owned(), scheme.to_string()].into_iter().chain(numbers.map(show)));
    };
    for (ratio, printed) in PAPER {
        push("hypothetical unit", Scheme::BF16X3_6, Some(ratio), Some(printed), None);
    }
    let (Measured { n, kernel, .. }, is_real) = (measured, machine::is_bf16_unit(measured.kernel));
    let hardware = match is_real {
        true => format!("BF16 unit ({kernel})"),
        false => format!("imitation on {kernel} (not a BF16 unit)"),
    };
    for (&(scheme, _), &speed) in SCHEMES.iter().zip(&measured.speeds) {
        push(&hardware, scheme, measured.peak_ratio(), None, Some(speed));
    }
    let titles = ["Hardware", "Scheme", "Peak ratio", "Paper", "Projected", "Measured"];
    let summary = Table { rows: data.rows.clone(), ..Table::new(titles) };

    let rate = |peak: Option<f64>| peak.map_or("none".to_owned(), |p| format!("{p:.0} GFLOP/s"));
    let mut method = vec![format!(
        "The projection is a BF16 unit's peak rate over that of FP32, divided by the number of \
         products. The measurement is the speed over this library's fp32 mode at n = {n} on one \
         thread, splitting included, from the medians of interleaved rounds. Peaks measured on one \
         core: FP32 {}, BF16 {}.",
        rate(measured.fp32_peak),
        rate(measured.bf16_peak)
    )];
    if !is_real {
        method.push(
            "No BF16 unit took part in this run. The schemes ran on a software imitation of \
             vdpbf16ps, which at best spends one FP32 multiply-add on each BF16 one. Its speeds \
             are in the table, and say nothing about a BF16 unit."
                .to_owned(),
        );
    }
    let (claims, figure) = (claims(measured), figure(measured)?);
    Ok(Section { title: "Speed-up", method, claims, figure, summary, data })
}

fn claims(measured: &Measured) -> Vec<Claim> {
    let six = products(Scheme::BF16X3_6);
    let arithmetic = Claim::paper(
        "Units 8, 16 and 32 times as fast as FP32 allow speed-ups of 1.3, 2.7 and 5.2",
        format!("The quotients are {}.", PAPER.map(|row| format!("{:.2}", row.0 / six)).join(", ")),
        Verdict::of_each(PAPER.map(|(ratio, printed)| (ratio / six - printed).abs() <= 0.05)),
    );
    let statement = "Splitting can be hidden, so that bf16x3_6 comes near its projection";
    let hidden = match measured.peak_ratio().zip(measured.speeds.last()) {
        Some((ratio, speed)) => Claim::paper(
            statement,
            format!("Measured {speed:.2}, projected {:.2}. We take near to mean 80%.", ratio / six),
            Verdict::of(*speed >= 0.8 * ratio / six),
        ),
        None => Claim::paper(statement, "No BF16 unit took part.".to_owned(), Verdict::Untested),
    };
    vec![arithmetic, hidden]
}

fn figure(measured: &Measured) -> Result<String> {
    let ratios = [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
    let mut lines = Vec::new();
    for (scheme, colour) in SCHEMES {
        let points = ratios.map(|ratio| (ratio, ratio / products(scheme)));
        lines.push(Line::new(format!("{scheme}, projected"), colour, Stroke::Solid, points));
    }
    lines.push(Line::new("the paper's table", 0, Stroke::MarksOnly, PAPER));
    // The FMA kernel for BF16 has no peak ratio, so its speeds are not drawn.
    let mut title = "Projections only: no BF16 unit was measured";
    let (mut xs, mut ys) = (ratios.to_vec(), vec![0.0625, 32.0]);
    if let Some(ratio) = measured.peak_ratio() {
        title = "Projected, and measured on this CPU";
        for (&(scheme, colour), &speed) in SCHEMES.iter().zip(&measured.speeds) {
            let name = format!("{scheme}, measured");
            lines.push(Line::new(name, colour, Stroke::MarksOnly, [(ratio, speed)]));
            ys.push(speed);
        }
        xs.push(ratio);
    }
    let x = Axis::octaves("peak rate of the BF16 unit over that of FP32", xs);
    let y = Axis::octaves("speed over FP32", ys);
    chart::draw(&[Panel { title: title.to_owned(), x, y, lines }])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn made_up(kernel: Isa, bf16_peak: Option<f64>) -> Section {
        let (fp32_peak, speeds) = (Some(100.0), vec![9.0, 4.0, 2.0]);
        section(&Measured { n: 2048, kernel, fp32_peak, bf16_peak, speeds }).unwrap()
    }

    #[test]
    fn a_real_unit_is_held_to_its_projection() {
        let section = made_up(Isa::Amx, Some(1800.0));
        assert!(section.data.to_csv().ends_with("BF16 unit (amx),bf16x3_6,18.00,,3.00,2.00\n"));
        assert!(section.figure.contains("bf16x3_6, measured"));
        assert_eq!(section.claims[1].verdict, Verdict::Fails);
        assert_eq!(made_up(Isa::Amx, Some(1300.0)).claims[1].verdict, Verdict::Holds);
    }

    #[test]
    fn an_imitation_is_never_shown_as_a_unit() {
        let section = made_up(Isa::Avx2, None);
        assert!(section.data.to_csv().ends_with("(not a BF16 unit),bf16x3_6,,,,2.00\n"));
        assert!(!section.figure.contains(", measured"));
        assert_eq!(section.claims[1].verdict, Verdict::Untested);
    }
}
