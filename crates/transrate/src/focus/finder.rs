//! Finds areas where things move against the background.

use super::area::{Area, MOST_AREAS};
use super::map::{DisplayWindow, Layout, Span};
use super::motion::{Motions, neighbours};

/// What a macroblock's heat falls to with each reference picture, and the least that keeps it in an area.
const COOLING: f32 = 0.6;
const WARM: f32 = 0.5;
/// A smaller patch of macroblocks is noise.
const SMALLEST: usize = 3;
/// Where more of the picture than this moves, nothing stands out.
const LARGEST_SHARE: f32 = 0.5;

#[derive(Default)]
pub struct Finder {
    heat: Vec<f32>,
}

impl Finder {
    /// The boxes around the patches that have moved lately, largest first.
    pub fn find(&mut self, motions: &Motions, level: u8) -> Vec<Area> {
        let layout = motions.layout;
        if self.heat.len() != layout.columns * layout.rows {
            self.heat = vec![0.0; layout.columns * layout.rows];
        }
        for (at, heat) in self.heat.iter_mut().enumerate() {
            *heat = if motions.is_astir(at) { 1.0 } else { *heat * COOLING };
        }
        let mut patches = self.warm_patches(layout);
        if patches.iter().map(Vec::len).sum::<usize>() as f32 > LARGEST_SHARE * self.heat.len() as f32 {
            return Vec::new();
        }
        patches.sort_by_key(|patch| std::cmp::Reverse(patch.len()));
        patches.iter().filter_map(|patch| bounding_box(patch, layout, level)).take(MOST_AREAS).collect()
    }

    /// The groups of warm macroblocks that touch each other, by their places in raster order.
    fn warm_patches(&self, layout: Layout) -> Vec<Vec<usize>> {
        let mut unvisited: Vec<_> = self.heat.iter().map(|&heat| heat >= WARM).collect();
        let mut patches = Vec::new();
        for start in 0..unvisited.len() {
            if !unvisited[start] {
                continue;
            }
            unvisited[start] = false;
            let mut patch = vec![start];
            let mut searched = 0;
            while let Some(&at) = patch.get(searched) {
                for near in neighbours(layout, at) {
                    if unvisited[near] {
                        unvisited[near] = false;
                        patch.push(near);
                    }
                }
                searched += 1;
            }
            if patch.len() >= SMALLEST {
                patches.push(patch);
            }
        }
        patches
    }
}

/// None if the patch lies outside the displayed picture.
fn bounding_box(patch: &[usize], layout: Layout, level: u8) -> Option<Area> {
    let columns = patch.iter().map(|at| at % layout.columns);
    let rows = patch.iter().map(|at| at / layout.columns);
    let DisplayWindow { across, down } = layout.displayed();
    let percent = |edge: usize, span: Span| (100.0 * (edge as f64 - span.start) / span.length).clamp(0.0, 100.0);
    let area = Area {
        id: None,
        x0: percent(columns.clone().min()?, across),
        y0: percent(rows.clone().min()?, down),
        x1: percent(columns.max()? + 1, across),
        y1: percent(rows.max()? + 1, down),
        level,
        follow: false,
    };
    area.check().is_ok().then_some(area)
}
