//! The SVG plot of speed against size.

// The command is packaged alone, so the shared file lives there.
#[path = "../../../cli/src/chart.rs"]
#[expect(dead_code, reason = "the command draws more kinds of chart")]
mod chart;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use chart::{Axis, Line, Stroke};

pub struct Curve {
    pub name: String,
    pub is_ours: bool,
    /// Size and GFLOP/s, in order of size.
    pub points: Vec<(usize, f64)>,
}

pub struct Panel {
    pub title: String,
    /// The FP32 peak in GFLOP/s.
    pub peak: f64,
    pub curves: Vec<Curve>,
}

/// Writes the panels one below another.
pub fn write(path: &Path, panels: &[Panel]) -> Result<()> {
    fs::write(path, draw(panels)?).with_context(|| format!("cannot write {}", path.display()))
}

fn draw(panels: &[Panel]) -> Result<String> {
    // The legend is shared, so a name keeps its colour in a panel that lacks other curves.
    let mut names = Vec::new();
    for curve in panels.iter().flat_map(|panel| &panel.curves) {
        if !names.contains(&&curve.name) {
            names.push(&curve.name);
        }
    }
    let charts: Vec<_> = panels.iter().map(|panel| panel.chart(&names)).collect();
    chart::draw_grid(&charts, (charts.len(), 1))
}

impl Panel {
    fn chart(&self, names: &[&String]) -> chart::Panel {
        let sizes = || self.curves.iter().flat_map(|curve| &curve.points).map(|at| at.0 as f64);
        let peak = sizes().reduce(f64::min).into_iter().chain(sizes().reduce(f64::max));
        let mut lines =
            vec![Line::new("FMA peak", 0, Stroke::Dashed(0), peak.map(|n| (n, self.peak)))];
        for Curve { name, is_ours, points } in &self.curves {
            let colour = 1 + names.iter().take_while(|&&known| known != name).count();
            let stroke = if *is_ours { Stroke::Bold } else { Stroke::Solid };
            let points = points.iter().map(|&(size, speed)| (size as f64, speed));
            lines.push(Line::new(name, colour, stroke, points));
        }
        let (x, y) = (Axis::octaves("n (m = n = k)", sizes()), Axis::from_zero("GFLOP/s", &lines));
        chart::Panel { title: self.title.clone(), x, y, lines }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn panels_share_one_legend_in_which_names_stay_text() {
        let panel = |title: &str, points: &[(usize, f64)]| {
            let curve = Curve { name: "a<b".into(), is_ours: true, points: points.into() };
            Panel { title: title.into(), peak: 140.0, curves: vec![curve] }
        };
        let panels = [panel("NN", &[(4, 9.0), (3001, 130.0)]), panel("NT", &[(64, 80.0)])];
        let svg = draw(&panels).unwrap();
        for text in ["NN", "NT", "4096", "FMA peak", "a&lt;b"] {
            assert_eq!(svg.lines().filter(|&line| line == text).count(), 1, "{text}");
        }
    }
}
