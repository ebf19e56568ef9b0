//! Finds areas where things move against the background.

use super::area::{Area, MOST_AREAS};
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
        self.heat
            .iter_mut()
            .enumerate()
            .for_each(|(at, heat)| *heat = if motions.is_astir(at) { 1.0 } else { *heat * COOLING });
        let (mut unvisited, mut patches): (Vec<_>, Vec<_>) =
            (self.heat.iter().map(|&heat| heat >= WARM).collect(), Vec::new());
        for start in 0..unvisited.len() {
            let (mut patch, mut visited) = (Vec::from_iter(std::mem::take(&mut unvisited[start]).then_some(start)), 0);
            while let Some(&at) = patch.get(visited) {
                patch.extend(neighbours(layout, at).filter(|&near| std::mem::take(&mut unvisited[near])));
                visited += 1;
            }
            patches.extend(Some(patch).filter(|patch| patch.len() >= SMALLEST));
        }
        patches.sort_by_key(|patch| std::cmp::Reverse(patch.len()));
        let is_telling = patches.iter().map(Vec::len).sum::<usize>() as f32 <= LARGEST_SHARE * unvisited.len() as f32;
        let boxed = |patch: &Vec<usize>| {
            let [[x0, x1], [y0, y1]] = [0, 1].map(|axis| {
                let (places, (start, length)) =
                    (patch.iter().map(|at| [at % layout.columns, at / layout.columns][axis]), layout.displayed()[axis]);
                let (first, last) = places.fold((usize::MAX, 0), |(first, last), at| (first.min(at), last.max(at)));
                [first, last + 1].map(|edge| (100.0 * (edge as f64 - start) / length).clamp(0.0, 100.0))
            });
            Some(Area { id: None, x0, y0, x1, y1, level, follow: false }).filter(|area| area.check().is_ok())
        };
        patches.iter().filter(|_| is_telling).filter_map(boxed).take(MOST_AREAS).collect()
    }
}
