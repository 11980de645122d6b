//! Line charts, and the page, axes and legend that every figure shares.

use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

const WIDTH: u32 = 960;
const PANEL_HEIGHT: u32 = 360;
const LEGEND_COLUMNS: usize = 3;
const LEGEND_LINE: u32 = 24;
const FONT: (&str, u32) = ("sans-serif", 18);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(153, 153, 153),
];

#[derive(Clone)]
pub struct Axis {
    title: &'static str,
    /// In ascending order. The axis reaches a little beyond the first and the last.
    ticks: Vec<f64>,
    logarithmic: bool,
    label: fn(f64) -> String,
}

impl Axis {
    pub fn linear(title: &'static str, ticks: impl IntoIterator<Item = f64>) -> Self {
        let label = |tick: f64| ((tick * 1e4).round() / 1e4).to_string();
        Self { title, ticks: ticks.into_iter().collect(), logarithmic: false, label }
    }

    pub fn logarithmic(title: &'static str, ticks: impl IntoIterator<Item = f64>) -> Self {
        Self { logarithmic: true, ..Self::linear(title, ticks) }
    }

    /// Round whole numbers from zero to `most` or beyond.
    pub fn counting(title: &'static str, most: usize) -> Self {
        let mut axis = Self::up_to(title, most.max(1) as f64);
        axis.ticks.retain(|tick| (tick - tick.round()).abs() < 1e-9);
        axis
    }

    fn up_to(title: &'static str, top: f64) -> Self {
        let decade = 10f64.powf((top / 6.0).log10().floor());
        let fits = |step: &f64| 6.0 * step >= top;
        let step = [1.0, 2.0, 5.0].map(|m| m * decade).into_iter().find(fits);
        let step = step.unwrap_or(10.0 * decade);
        Self::linear(title, (0..=(top / step).ceil() as u32).map(|i| f64::from(i) * step))
    }

    /// Powers of two around `values`.
    pub fn octaves(title: &'static str, values: impl IntoIterator<Item = f64>) -> Self {
        let powers = powers_around(values.into_iter().map(f64::log2));
        Self::logarithmic(title, powers.map(|power| 2f64.powi(power)))
    }

    fn holds(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.logarithmic)
    }
}

/// At least two whole numbers, which enclose those of the `logarithms` that are finite.
fn powers_around(logarithms: impl Iterator<Item = f64>) -> RangeInclusive<i32> {
    let spans = logarithms.filter(|x| x.is_finite()).map(|x| (x.floor() as i32, x.ceil() as i32));
    let (low, high) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    low..=high.max(low + 1)
}

fn heights(lines: &[Line]) -> impl Iterator<Item = f64> {
    lines.iter().flat_map(|line| &line.points).map(|point| point.1).filter(|y| y.is_finite())
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, &value: &f64, (from, to): (i32, i32)) -> i32 {
        const MARGIN: f64 = 0.05;
        let Range { start, end } = self.range();
        let [start, end, value] =
            [start, end, value].map(|x| if self.logarithmic { x.ln() } else { x });
        let share = MARGIN + (1.0 - 2.0 * MARGIN) * (value - start) / (end - start);
        from + (share * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.ticks[0]..self.ticks[self.ticks.len() - 1]
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid,
    /// For the line that the figure is about.
    Bold,
    /// With rings of this radius for marks, so that lines which coincide all show.
    Dashed(u32),
    MarksOnly,
}

pub struct Line {
    name: String,
    colour: RGBColor,
    stroke: Stroke,
    points: Vec<(f64, f64)>,
}

impl Line {
    /// Colours are numbered from black, and repeat after eight.
    pub fn new(
        name: impl Into<String>,
        colour: usize,
        stroke: Stroke,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let (name, points) = (name.into(), points.into_iter().collect());
        Self { name, colour: COLOURS[colour % COLOURS.len()], stroke, points }
    }

    fn draw(&self, area: &Area, pixels: &[(i32, i32)], marks: &[(i32, i32)]) -> Result<()> {
        let width = if self.stroke == Stroke::Bold { 4 } else { 2 };
        let (style, path) = (self.colour.stroke_width(width), pixels.to_vec());
        match self.stroke {
            Stroke::Solid | Stroke::Bold => area.draw(&PathElement::new(path, style))?,
            Stroke::Dashed(_) => {
                area.draw(&plotters::element::DashedPathElement::new(path, 8, 8, style))?
            }
            Stroke::MarksOnly => {}
        }
        let (radius, style) = match self.stroke {
            Stroke::Solid | Stroke::Bold => (width + 1, self.colour.filled()),
            Stroke::Dashed(radius) => (radius, style),
            Stroke::MarksOnly => (7, style),
        };
        Ok(marks.iter().try_for_each(|&mark| area.draw(&Circle::new(mark, radius, style)))?)
    }
}

pub struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
}

impl Panel {
    /// With a y axis of round ticks from zero to beyond every point.
    pub fn linear(title: impl Into<String>, x: Axis, y: &'static str, lines: Vec<Line>) -> Self {
        let y = Axis::up_to(y, heights(&lines).fold(0.01, f64::max));
        Self { title: title.into(), x, y, lines }
    }

    /// With a y axis of powers of ten around every point.
    pub fn decades(title: impl Into<String>, x: Axis, y: &'static str, lines: Vec<Line>) -> Self {
        let ticks = powers_around(heights(&lines).map(f64::log10)).map(|power| 10f64.powi(power));
        let label = |tick| format!("{tick:.0e}").replace("e0", "");
        Self { title: title.into(), x, y: Axis { label, ..Axis::logarithmic(y, ticks) }, lines }
    }
}

/// Draws the panels side by side, over one legend. Points that an axis cannot hold are left out.
pub fn draw(panels: &[Panel]) -> Result<String> {
    draw_grid(panels, (1, panels.len()))
}

/// The same in a `grid` of rows and columns.
pub fn draw_grid(panels: &[Panel], grid: (usize, usize)) -> Result<String> {
    let mut legend: Vec<&Line> = Vec::new();
    for line in panels.iter().flat_map(|panel| &panel.lines) {
        if legend.iter().all(|known| known.name != line.name) {
            legend.push(line);
        }
    }
    let names: Vec<&str> = legend.iter().map(|line| line.name.as_str()).collect();
    page(grid, &names, |page, areas, keys| {
        for (Panel { title, x, y, lines }, area) in panels.iter().zip(areas) {
            let chart = frame(area, title, x, y)?;
            for line in lines {
                let shown = line.points.iter().filter(|point| y.holds(point.1));
                let pixels: Vec<_> = shown.map(|point| chart.backend_coord(point)).collect();
                line.draw(page, &pixels, &pixels)?;
            }
        }
        (legend.iter().zip(keys))
            .try_for_each(|(line, &(x, y))| line.draw(page, &[(x - 20, y), (x + 20, y)], &[(x, y)]))
    })
}

/// Lays out a figure with a `grid` of rows and columns. `fill` gets the page, the panels, and the
/// centre of each name's key.
pub fn page(
    grid: (usize, usize),
    names: &[&str],
    fill: impl FnOnce(&Area, &[Area], &[(i32, i32)]) -> Result<()>,
) -> Result<String> {
    let legend_lines = names.len().div_ceil(LEGEND_COLUMNS) as u32;
    let height = grid.0 as u32 * PANEL_HEIGHT;
    let size = (WIDTH, height + legend_lines * LEGEND_LINE + LEGEND_LINE / 2);
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let mut keys = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let (column, line) = ((index % LEGEND_COLUMNS) as u32, (index / LEGEND_COLUMNS) as u32);
            let x = (40 + column * (WIDTH - 30) / LEGEND_COLUMNS as u32) as i32;
            let y = (height + line * LEGEND_LINE + LEGEND_LINE / 2) as i32;
            page.draw(&Text::new(*name, (x + 28, y - 6), FONT))?;
            keys.push((x, y));
        }
        fill(&page, &page.split_vertically(height).0.split_evenly(grid), &keys)?;
        page.present()?;
    }
    Ok(svg)
}

pub fn frame<'a, 'b>(area: &'a Area<'b>, title: &str, x: &Axis, y: &Axis) -> Result<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT.0, 21))
        .margin(10)
        .x_label_area_size(48)
        .y_label_area_size(66)
        .build_cartesian_2d(x.clone(), y.clone())?;
    chart
        .configure_mesh()
        .x_desc(x.title)
        .y_desc(y.title)
        .x_label_formatter(&|&tick| (x.label)(tick))
        .y_label_formatter(&|&tick| (y.label)(tick))
        .label_style(FONT)
        .bold_line_style(BLACK.mix(0.12))
        .draw()?;
    Ok(chart)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn axes_enclose_their_values() {
        assert_eq!(Axis::octaves("", [3.0, 9.0, 0.0]).ticks, [2.0, 4.0, 8.0, 16.0]);
        assert_eq!(Axis::octaves("", [8.0]).ticks, [8.0, 16.0]);
        assert_eq!(Axis::counting("", 1).ticks, [0.0, 1.0]);
        assert_eq!(Axis::counting("", 3).ticks, [0.0, 1.0, 2.0, 3.0]);
        assert_eq!(Axis::counting("", 112).ticks.last(), Some(&120.0));
    }
}
