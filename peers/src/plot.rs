//! The SVG plot of speed against size.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use plotters::prelude::*;

const PANEL: (u32, u32) = (900, 480);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(0, 0, 0),
    RGBColor(153, 153, 153),
];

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
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (PANEL.0, PANEL.1 * panels.len() as u32))
            .into_drawing_area();
        page.fill(&WHITE)?;
        for (panel, area) in panels.iter().zip(page.split_evenly((panels.len(), 1))) {
            draw(panel, &area)?;
        }
        page.present()?;
    }
    fs::write(path, svg).with_context(|| format!("cannot write {}", path.display()))
}

fn draw(panel: &Panel, area: &DrawingArea<SVGBackend, plotters::coord::Shift>) -> Result<()> {
    let points = || panel.curves.iter().flat_map(|curve| &curve.points);
    // The axis counts octaves, so that its ticks fall on powers of two.
    let octave = |size: usize| (size as f64).log2();
    let left = points().map(|point| octave(point.0)).fold(f64::INFINITY, f64::min).floor();
    let right = points().map(|point| octave(point.0)).fold(left + 1.0, f64::max).ceil();
    let top = 1.05 * points().map(|point| point.1).fold(panel.peak, f64::max);

    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, ("sans-serif", 22))
        .margin(20)
        .x_label_area_size(48)
        .y_label_area_size(64)
        .build_cartesian_2d(left..right, 0.0..top)?;
    chart
        .configure_mesh()
        .x_desc("n (m = n = k)")
        .y_desc("GFLOP/s")
        .x_labels((right - left) as usize + 1)
        .x_label_formatter(&|octave| format!("{:.0}", octave.exp2()))
        .y_label_formatter(&|speed| format!("{speed:.0}"))
        .label_style(("sans-serif", 17))
        .max_light_lines(0)
        .draw()?;

    let key = |style: ShapeStyle| {
        move |(x, y): (i32, i32)| PathElement::new([(x, y), (x + 20, y)], style)
    };
    let grey = BLACK.mix(0.5).stroke_width(1);
    chart
        .draw_series(DashedLineSeries::new([(left, panel.peak), (right, panel.peak)], 6, 4, grey))?
        .label("FMA peak")
        .legend(key(grey));
    for (curve, colour) in panel.curves.iter().zip(COLOURS.iter().cycle()) {
        let style = colour.stroke_width(if curve.is_ours { 4 } else { 2 });
        let line = curve.points.iter().map(|&(size, speed)| (octave(size), speed));
        chart.draw_series(LineSeries::new(line, style))?.label(&curve.name).legend(key(style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::LowerRight)
        .label_font(("sans-serif", 17))
        .background_style(WHITE.mix(0.9))
        .border_style(grey)
        .draw()?;
    Ok(())
}
