//! How a picture moved, by its motion vectors, and areas that move with it.

use super::area::Area;
use super::map::{Layout, Span};
use codecs::{ParsedFrame, Shift};

/// A shift of less than this, a sample and a half, is noise.
const STILL: f32 = 1.5 / 16.0;
/// Two shifts agree if they differ by less than this part of their length.
const AGREEMENT: f32 = 0.6;
/// A macroblock that is unlike the background is astir if so many of its eight neighbours are too.
const UNLIKE_NEIGHBOURS: usize = 4;
/// An area follows what moves in it once one in so many of its macroblocks is astir.
const ASTIR_ONE_IN: usize = 6;
/// Its vectors are trusted once one in so many of its macroblocks has the typical one.
const AGREEING_ONE_IN: usize = 3;
/// The part of the way to the middle of the stir that an area goes in one picture, if its vectors are trusted or not.
const PULL_IF_AGREED: f32 = 0.2;
const PULL_IF_SCATTERED: f32 = 0.7;
/// How far outside an area the stir is looked for, in macroblocks.
const STIR_MARGIN: f32 = 1.5;

/// From the last reference picture to this one.
pub struct Motions {
    pub layout: Layout,
    /// For each macroblock, how far its content has come. None where that is unknown.
    shifts: Vec<Option<Shift>>,
    /// What most of the picture did, as in a pan.
    background: Shift,
}

fn median(shifts: impl Iterator<Item = Shift> + Clone) -> Option<Shift> {
    let [across, down] = [0, 1].map(|axis| {
        let mut values: Vec<_> = shifts.clone().map(|shift| shift[axis]).collect();
        let middle = values.len() / 2;
        (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f32::total_cmp).1)
    });
    Some([across?, down?])
}

impl Motions {
    /// None unless it is a P frame.
    pub fn of(parsed: &dyn ParsedFrame) -> Option<Self> {
        Some(Self::new(Layout::of(&parsed.description().format), parsed.shifts()?))
    }

    pub fn new(layout: Layout, shifts: Vec<Option<Shift>>) -> Self {
        Self { layout, background: median(shifts.iter().flatten().copied()).unwrap_or_default(), shifts }
    }

    /// A macroblock's shift against the background, if it has any to speak of.
    fn own_shift(&self, at: usize) -> Option<Shift> {
        let own = self.shifts[at].map(|shift| [shift[0] - self.background[0], shift[1] - self.background[1]]);
        own.filter(|own| own[0].abs().max(own[1].abs()) >= STILL)
    }

    /// Whether it moves against the background together with a neighbour. In flat parts, lone vectors point anywhere.
    fn moves(&self, at: usize) -> bool {
        let agrees =
            |own: Shift, other: Shift| (own[0] - other[0]).hypot(own[1] - other[1]) < AGREEMENT * own[0].hypot(own[1]);
        self.own_shift(at).is_some_and(|own| {
            neighbours(self.layout, at).filter_map(|near| self.own_shift(near)).any(|other| agrees(own, other))
        })
    }

    /// Whether something is going on there. An encoder that loses track of an object leaves a patch of intra
    /// macroblocks and stray vectors.
    pub(super) fn is_astir(&self, at: usize) -> bool {
        let is_unlike = |at: usize| self.shifts[at].is_none() || self.own_shift(at).is_some();
        self.moves(at)
            || (is_unlike(at)
                && neighbours(self.layout, at).filter(|&near| is_unlike(near)).count() >= UNLIKE_NEIGHBOURS)
    }

    /// How far what is in an area has moved: what moves in it, if there is enough of that, or else all of it.
    /// `course` is how far it moved last time.
    pub(super) fn of_area(&self, area: &Area, course: Shift) -> Option<Shift> {
        let edges = self.layout.edges(area).map(|edges| edges.map(|edge| edge as f32));
        let columns = self.layout.columns;
        // From the middle of the area, once that has moved by `shift`, to a macroblock's.
        let offset = |at: usize, shift: Shift| {
            [0, 1].map(|axis| {
                [at % columns, at / columns][axis] as f32 + 0.5 - shift[axis] - (edges[axis][0] + edges[axis][1]) / 2.0
            })
        };
        let within = |shift: Shift, margin: f32| {
            let reach = edges.map(|[from, to]| ((to - from) / 2.0).max(0.5) + margin);
            (0..self.shifts.len())
                .filter(move |&at| offset(at, shift)[0].abs() <= reach[0] && offset(at, shift)[1].abs() <= reach[1])
        };
        let inside: Vec<_> = within(course, 0.0).collect();
        if ASTIR_ONE_IN * inside.iter().filter(|&&at| self.is_astir(at)).count() < inside.len() {
            return median(inside.iter().filter_map(|&at| self.shifts[at]));
        }
        // Errors would add up, so the area also edges towards the middle of the stir: the more, the less the vectors agree.
        let moving: Vec<_> = inside.iter().filter(|&&at| self.moves(at)).filter_map(|&at| self.shifts[at]).collect();
        let typical = median(moving.iter().copied()).unwrap_or(course);
        let agreeing =
            moving.iter().filter(|shift| (shift[0] - typical[0]).hypot(shift[1] - typical[1]) < 2.0 * STILL).count();
        let is_agreed = AGREEING_ONE_IN * agreeing >= inside.len();
        let shift = if is_agreed { typical } else { [0, 1].map(|axis| (typical[axis] + course[axis]) / 2.0) };
        let pull = if is_agreed { PULL_IF_AGREED } else { PULL_IF_SCATTERED };
        let stir: Vec<_> =
            within(shift, STIR_MARGIN).filter(|&at| self.is_astir(at)).map(|at| offset(at, shift)).collect();
        Some([0, 1].map(|axis| {
            shift[axis] + pull * stir.iter().map(|offset| offset[axis]).sum::<f32>() / stir.len().max(1) as f32
        }))
    }
}

/// The up to eight macroblocks around one.
pub(super) fn neighbours(layout: Layout, at: usize) -> impl Iterator<Item = usize> {
    let around = |middle: usize, count: usize| middle.saturating_sub(1)..(middle + 2).min(count);
    let places = around(at / layout.columns, layout.rows).flat_map(move |row| {
        around(at % layout.columns, layout.columns).map(move |column| row * layout.columns + column)
    });
    places.filter(move |&place| place != at)
}

impl Area {
    /// It keeps its size, and stops at the picture's edge.
    pub(super) fn shift(&mut self, shift: Shift, layout: Layout) {
        let slide = |from: &mut f64, to: &mut f64, macroblocks: f32, shown: Span| {
            let by = (100.0 * f64::from(macroblocks) / shown.length).clamp(-*from, 100.0 - *to);
            *from += by;
            *to = (*to + by).min(100.0);
        };
        let window = layout.displayed();
        slide(&mut self.x0, &mut self.x1, shift[0], window.across);
        slide(&mut self.y0, &mut self.y1, shift[1], window.down);
    }
}
