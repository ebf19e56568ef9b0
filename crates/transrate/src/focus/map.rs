//! Lays areas over a picture's macroblocks.

use super::area::Area;
use codecs::{Canvas, Format, Origin};
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::LazyLock;

/// A picture's size, in samples and in macroblocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub size: (usize, usize),
    /// What is cropped off at the left and top. The first macroblock begins before that.
    pub origin: Origin,
    /// The part that is shown, about the centre.
    pub display: Option<(usize, usize)>,
    pub columns: usize,
    pub rows: usize,
}

/// A stretch across or down a picture, in macroblocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: f64,
    pub length: f64,
}

/// The part of a picture that is shown.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DisplayWindow {
    pub across: Span,
    pub down: Span,
}

impl Layout {
    pub fn of(format: &Format) -> Self {
        Self {
            size: (format.width, format.height),
            origin: format.origin,
            display: format.display.map(|size| (size.width, size.height)),
            columns: format.geometry.columns,
            rows: format.geometry.rows,
        }
    }

    pub fn of_canvas(canvas: &Canvas) -> Self {
        let geometry = canvas.geometry();
        Self {
            size: (canvas.size.width, canvas.size.height),
            origin: Origin::default(),
            display: None,
            columns: geometry.columns,
            rows: geometry.rows,
        }
    }

    pub fn displayed(&self) -> DisplayWindow {
        let shown = self.display.unwrap_or(self.size);
        let span = |cropped: usize, size: usize, shown: usize| {
            let margin = size.saturating_sub(shown) as f64 / 2.0;
            Span { start: (cropped as f64 + margin) / 16.0, length: shown.min(size) as f64 / 16.0 }
        };
        DisplayWindow {
            across: span(self.origin.left, self.size.0, shown.0),
            down: span(self.origin.top, self.size.1, shown.1),
        }
    }

    /// Of a picture that fills its macroblocks.
    pub const fn whole(columns: usize, rows: usize) -> Self {
        Self { size: (16 * columns, 16 * rows), origin: Origin { left: 0, top: 0 }, display: None, columns, rows }
    }

    /// An area's edges across and down, in macroblocks.
    pub(super) fn edges(&self, area: &Area) -> [[f64; 2]; 2] {
        let DisplayWindow { across, down } = self.displayed();
        let at = |span: Span, percent: f64| span.start + span.length * percent / 100.0;
        [[at(across, area.x0), at(across, area.x1)], [at(down, area.y0), at(down, area.y1)]]
    }

    /// The columns and rows of the macroblocks that an area overlaps.
    fn covered(&self, area: &Area) -> [Range<usize>; 2] {
        let [across, down] = self.edges(area);
        [(across, self.columns), (down, self.rows)].map(|([from, to], count)| {
            let first = ((from + EDGE_MARGIN) as usize).min(count - 1);
            first..((to - EDGE_MARGIN).ceil() as usize).clamp(first + 1, count)
        })
    }
}

/// Outside an area, its level fades to nothing over this many macroblocks, so that no box shows.
const FEATHER: usize = 3;
/// Above 1, the level falls fastest next to the area, and meets the background without a kink.
const FEATHER_EXPONENT: f32 = 1.5;

/// In macroblocks. It keeps an edge that was meant to lie on a macroblock's from spilling over it.
const EDGE_MARGIN: f64 = 1e-3;

/// So many levels halve the step, which makes each worth about 1 dB.
const LEVELS_PER_OCTAVE: f32 = 2.9;

const PASSING_DWELL: f32 = 1.5;

/// An area, and for how many more pictures it is likely to lie on the background that it covers now.
#[derive(Clone, Copy, Debug)]
pub struct Spot {
    pub area: Area,
    pub dwell: f32,
}

impl Spot {
    pub fn lasting(area: Area) -> Self {
        Self { area, dwell: f32::INFINITY }
    }

    /// On something that moves.
    pub fn passing(area: Area) -> Self {
        Self { area, dwell: PASSING_DWELL }
    }

    /// On something that moves by so many macroblocks a picture.
    pub fn at_speed(area: Area, speed: f32) -> Self {
        const PASSING_SPEED: f32 = 0.3;
        Self { area, dwell: PASSING_DWELL * (PASSING_SPEED / speed).max(1.0) }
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
    /// Of the highest area.
    pub level: u8,
    /// The factor where there is no area.
    background: f32,
    /// The longest of the spots that reach it.
    dwells: Vec<f32>,
    /// Equal for equal factors, and in all likelihood for no others.
    pub fingerprint: u64,
}

impl Map {
    pub fn new(areas: &[Area], layout: Layout) -> Self {
        Self::of_spots(&areas.iter().copied().map(Spot::lasting).collect::<Vec<_>>(), layout)
    }

    pub(super) fn of_spots(spots: &[Spot], layout: Layout) -> Self {
        let mut levels = vec![0f32; layout.columns * layout.rows];
        let mut focal = vec![false; levels.len()];
        let mut dwells = vec![0f32; levels.len()];

        for Spot { area, dwell } in spots {
            let [columns, rows] = layout.covered(area);
            let around = |span: &Range<usize>, count: usize| {
                span.start.saturating_sub(FEATHER - 1)..(span.end + FEATHER - 1).min(count)
            };
            let outside = |span: &Range<usize>, at: usize| at.abs_diff(at.clamp(span.start, span.end - 1)) as f32;
            for (row, column) in around(&rows, layout.rows)
                .flat_map(|row| around(&columns, layout.columns).map(move |column| (row, column)))
            {
                let at = row * layout.columns + column;
                let distance = (outside(&rows, row).powi(2) + outside(&columns, column).powi(2)).sqrt();
                levels[at] = levels[at]
                    .max(f32::from(area.level) * (1.0 - distance / FEATHER as f32).max(0.0).powf(FEATHER_EXPONENT));
                focal[at] |= distance == 0.0;
                dwells[at] = dwells[at].max(*dwell);
            }
        }
        let mean = levels.iter().sum::<f32>() / levels.len() as f32;
        let factors: Vec<f32> = levels.iter().map(|level| ((mean - level) / LEVELS_PER_OCTAVE).exp2()).collect();
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        let fingerprint = HASHER.hash_one(factors.iter().map(|factor| factor.to_bits()).collect::<Vec<_>>());
        let level = spots.iter().map(|spot| spot.area.level).max().unwrap_or(0);
        Self { layout, focal, factors, level, background: (mean / LEVELS_PER_OCTAVE).exp2(), dwells, fingerprint }
    }

    /// Each macroblock's factor, if the areas have `strength` times their levels.
    ///
    /// `importance` is its factor for what later pictures inherit from it. An error weighs as the inverse square of
    /// either. But an area counts only for the pictures that it stays for, so one that passes over still background does
    /// not have that mended for the whole GOP.
    pub fn factors_with(&self, importance: Option<&[f32]>, strength: f32) -> Vec<f32> {
        let weakened = |factor: f32| if strength < 1.0 { factor.powf(strength) } else { factor };
        let background = weakened(self.background);
        let own = self.factors.iter().map(|&own| if own == self.background { background } else { weakened(own) });
        let Some(importance) = importance else { return own.collect() };
        let plain_weight = background.powi(-2);
        let joint = |((own, &dwell), &importance): ((f32, &f32), &f32)| {
            let pictures = importance.powi(-2);
            if dwell >= pictures || own == background {
                return own * importance;
            }
            (plain_weight * pictures + (own.powi(-2) - plain_weight) * dwell).sqrt().recip()
        };
        own.zip(&self.dwells).zip(importance).map(joint).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NINE: Layout = Layout::whole(3, 3);

    fn map(areas: &[&str], layout: Layout) -> Map {
        Map::new(&areas.iter().map(|area| area.parse().unwrap()).collect::<Vec<_>>(), layout)
    }

    #[test]
    fn each_level_makes_the_step_finer_the_highest_wins_and_the_geometric_mean_stays_one() {
        let map = map(&["46,46,54,54,1", "48,48,52,52,6", "49,49,51,51,3"], Layout::whole(9, 9));
        assert_eq!(map.focal.iter().filter(|&&focal| focal).count(), 1);
        assert!((map.factors[0] / map.factors[40] - 4.196).abs() < 1e-3);
        assert!((map.factors.iter().product::<f32>() - 1.0).abs() < 1e-4);
        // From the middle outward the step grows, and never doubles at once.
        assert!(map.factors[40..44].windows(2).all(|pair| (1.1..2.0).contains(&(pair[1] / pair[0]))));
    }

    #[test]
    fn a_passing_area_sharpens_what_changes_and_hardly_the_background_that_lasts() {
        let layout = Layout::whole(9, 9);
        let area = "48,48,52,52,6".parse().unwrap();
        let gain = |spot, pictures: f32| {
            let importance = [pictures.powf(-0.5); 81];
            let factors = Map::of_spots(&[spot], layout).factors_with(Some(&importance), 1.0);
            (10.0 * factors[0] / factors[40]).round() / 10.0
        };
        assert_eq!([gain(Spot::passing(area), 1.0), gain(Spot::passing(area), 50.0)], [4.2, 1.2]);
        assert_eq!([gain(Spot::lasting(area), 50.0), gain(Spot::at_speed(area, 0.0), 50.0)], [4.2, 4.2]);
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

    #[test]
    fn percentages_begin_after_a_crop_at_the_left_and_top() {
        let map = map(&["0,0,50,100,8"], Layout { size: (32, 16), origin: Origin { left: 16, top: 32 }, ..NINE });
        assert_eq!(map.focal, [[false; 3], [false; 3], [false, true, false]].concat());
    }
}
