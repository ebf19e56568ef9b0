//! Lays areas over a picture's macroblocks.

use super::area::Area;
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::LazyLock;

/// A picture's size, in samples and in macroblocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub size: (usize, usize),
    /// The part that is shown, about the centre.
    pub display: Option<(usize, usize)>,
    pub columns: usize,
    pub rows: usize,
}

impl Layout {
    /// The columns and rows of the macroblocks that an area overlaps.
    fn covered(&self, area: &Area) -> [Range<usize>; 2] {
        let shown = self.display.unwrap_or(self.size);
        let axis = |from: f64, to: f64, size: usize, shown: usize, count: usize| {
            let shown = shown.min(size) as f64;
            let at = |percent: f64| ((size as f64 - shown) / 2.0 + shown * percent / 100.0) / 16.0;
            // The margin keeps an edge that was meant to lie on a macroblock's from spilling over it.
            let first = ((at(from) + 1e-3) as usize).min(count - 1);
            first..((at(to) - 1e-3).ceil() as usize).clamp(first + 1, count)
        };
        [
            axis(area.x0, area.x1, self.size.0, shown.0, self.columns),
            axis(area.y0, area.y1, self.size.1, shown.1, self.rows),
        ]
    }
}

/// What a set of areas means for each macroblock of a frame, in raster order.
#[derive(Clone, Debug, PartialEq)]
pub struct Map {
    pub layout: Layout,
    /// Whether an area overlaps it.
    pub focal: Vec<bool>,
    /// On its step. Their geometric mean is 1.
    pub factors: Vec<f32>,
    /// Equal for equal factors, and in all likelihood for no others.
    pub fingerprint: u64,
}

impl Map {
    pub fn new(areas: &[Area], layout: Layout) -> Self {
        let mut levels = vec![0f32; layout.columns * layout.rows];
        let mut focal = vec![false; levels.len()];
        for area in areas {
            let [columns, rows] = layout.covered(area);
            for at in rows.flat_map(|row| columns.clone().map(move |column| row * layout.columns + column)) {
                (levels[at], focal[at]) = (levels[at].max(area.level.into()), true);
            }
        }
        let mean = levels.iter().sum::<f32>() / levels.len() as f32;
        let factors: Vec<f32> = levels.iter().map(|level| ((mean - level) / 3.0).exp2()).collect();
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let fingerprint = HASHER.hash_one(factors.iter().map(|factor| factor.to_bits()).collect::<Vec<_>>());
        Self { layout, focal, factors, fingerprint }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NINE: Layout = Layout { size: (48, 48), display: None, columns: 3, rows: 3 };

    fn map(areas: &[&str], layout: Layout) -> Map {
        Map::new(&areas.iter().map(|area| area.parse().unwrap()).collect::<Vec<_>>(), layout)
    }

    #[test]
    fn three_levels_halve_the_step_and_the_geometric_mean_stays_one() {
        let map = map(&["40,40,60,60,3", "45,45,55,55,1"], NINE);
        assert_eq!(map.focal.iter().filter(|&&focal| focal).count(), 1);
        assert!((map.factors[0] / map.factors[4] - 2.0).abs() < 1e-5);
        assert!((map.factors.iter().product::<f32>() - 1.0).abs() < 1e-5);
    }

    #[test]
    fn an_area_of_the_whole_picture_changes_nothing() {
        assert_eq!(map(&["0,0,100,100,8"], NINE).factors, [1.0; 9]);
    }

    #[test]
    fn percentages_are_of_the_displayed_part() {
        let map = map(&["0,0,100,100,8"], Layout { display: Some((16, 48)), ..NINE });
        assert_eq!(map.focal, [false, true, false].repeat(3));
    }
}
