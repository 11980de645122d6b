//! Maps of a few classes over a square grid.

use anyhow::Result;
use plotters::prelude::*;

use crate::chart::{Axis, frame, page};

pub struct Class {
    pub name: &'static str,
    pub colour: (u8, u8, u8),
}

pub struct Map {
    pub title: &'static str,
    /// The index of each cell's class, by y and then x.
    pub cells: Vec<usize>,
}

/// Draws the maps side by side. `centres` are the evenly spaced, ascending coordinates of the grid.
pub fn draw(
    maps: &[Map],
    centres: &[f64],
    [x, y]: &[Axis; 2],
    classes: &[Class],
) -> Result<String> {
    let names: Vec<_> = classes.iter().map(|class| class.name).collect();
    let paint = |class: usize| {
        let (red, green, blue) = classes[class].colour;
        RGBColor(red, green, blue).filled()
    };
    let half = (centres[1] - centres[0]) / 2.0;
    page((1, maps.len()), &names, |page, areas, keys| {
        for (map, area) in maps.iter().zip(areas) {
            let chart = frame(area, map.title, x, y)?;
            for (row, y) in map.cells.chunks(centres.len()).zip(centres) {
                // One rectangle for each run of equal cells keeps the file small.
                let mut start = 0;
                for run in row.chunk_by(usize::eq) {
                    let (left, right) = (centres[start], centres[start + run.len() - 1]);
                    let corners = [(left - half, y + half), (right + half, y - half)];
                    let pixels = corners.map(|corner| chart.backend_coord(&corner));
                    page.draw(&Rectangle::new(pixels, paint(run[0])))?;
                    start += run.len();
                }
            }
        }
        for (class, &(x, y)) in keys.iter().enumerate() {
            page.draw(&Rectangle::new([(x - 8, y - 8), (x + 20, y + 8)], paint(class)))?;
        }
        Ok(())
    })
    // Smoothing would show seams between the rectangles of a scaled map.
    .map(|svg| svg.replacen("<svg ", "<svg shape-rendering=\"crispEdges\" ", 1))
}
