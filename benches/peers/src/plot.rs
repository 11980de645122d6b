//! The SVG plot of speed against size.

use std::collections::BTreeMap;

use anyhow::Result;
use splitblas_cli::chart::{self, Axis, Line, Panel, Stroke};

use crate::race::Timing;

#[derive(Default)]
pub struct Plot {
    /// The legend is shared, so a name keeps its colour in a panel that lacks other curves.
    names: Vec<String>,
    pub panels: Vec<Panel>,
}

impl Plot {
    /// Adds a panel, unless there are no timings. Each has its size; `peak` is in GFLOP/s.
    pub fn add(&mut self, title: String, peak: f64, timings: &[(usize, Timing)]) {
        let sizes = || timings.iter().map(|&(size, _)| size as f64);
        let Some(ends) = sizes().reduce(f64::min).zip(sizes().reduce(f64::max)) else { return };
        let mut curves = BTreeMap::<_, BTreeMap<_, f64>>::new();
        for (size, timing @ Timing { library, mode, .. }) in timings {
            let (is_ours, name) = (library.peer.is_none(), &library.name);
            let name = if is_ours { format!("{name} {mode}") } else { name.clone() };
            let index = self.names.iter().take_while(|&known| *known != name).count();
            self.names.extend((index == self.names.len()).then_some(name));
            // A library with two ways to multiply is shown at its best.
            let best = curves.entry((index, is_ours)).or_default().entry(*size).or_default();
            *best = best.max(timing.speed());
        }
        let peak = [(ends.0, peak), (ends.1, peak)];
        let mut lines = vec![Line::new("FMA peak", 0, Stroke::Dashed(0), peak)];
        for ((index, is_ours), points) in curves {
            let stroke = if is_ours { Stroke::Bold } else { Stroke::Solid };
            let points = points.into_iter().map(|(size, speed)| (size as f64, speed));
            lines.push(Line::new(&self.names[index], 1 + index, stroke, points));
        }
        let x = Axis::octaves("n (m = n = k)", sizes());
        self.panels.push(Panel::linear(title, x, "GFLOP/s", lines));
    }

    /// An SVG document, with the panels one below another.
    pub fn draw(&self) -> Result<String> {
        chart::draw_grid(&self.panels, (self.panels.len(), 1))
    }
}

#[cfg(test)]
mod tests {
    use splitblas::Mode;

    use super::*;
    use crate::library::Library;

    #[test]
    fn panels_share_one_legend_in_which_names_stay_text() {
        let (library, mode) = (&Library { name: "a<b".into(), ..Library::default() }, Mode::Auto);
        let at = |n, speed| (n, Timing { library, routine: "".into(), mode, gflops: vec![speed] });
        let mut plot = Plot::default();
        plot.add("NN".into(), 140.0, &[at(4, 9.0), at(3001, 130.0)]);
        plot.add("NT".into(), 140.0, &[at(64, 80.0)]);
        let svg = plot.draw().unwrap();
        for text in ["NN", "NT", "4096", "FMA peak", "a&lt;b auto"] {
            assert_eq!(svg.lines().filter(|&line| line == text).count(), 1, "{text}");
        }
    }
}
