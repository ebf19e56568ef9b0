//! How a picture moved, by its motion vectors, and areas that move with it.

use super::area::Area;
use super::map::Layout;

/// Across and down, in macroblocks.
pub type Shift = [f32; 2];

/// A shift of less than this, a sample and a half, is noise.
const STILL: f32 = 1.5 / 16.0;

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
    pub fn new(layout: Layout, shifts: Vec<Option<Shift>>) -> Self {
        Self { layout, background: median(shifts.iter().flatten().copied()).unwrap_or_default(), shifts }
    }

    /// A macroblock's shift against the background, if it has any to speak of.
    fn own_shift(&self, at: usize) -> Option<Shift> {
        let own = self.shifts[at].map(|shift| [shift[0] - self.background[0], shift[1] - self.background[1]]);
        own.filter(|own| own[0].abs().max(own[1].abs()) >= STILL)
    }

    /// Whether it moves against the background together with a neighbour. In flat parts, lone vectors point anywhere.
    pub(super) fn moves(&self, at: usize) -> bool {
        let agrees =
            |own: Shift, other: Shift| (own[0] - other[0]).hypot(own[1] - other[1]) < 0.6 * own[0].hypot(own[1]);
        self.own_shift(at).is_some_and(|own| {
            neighbours(self.layout, at).filter_map(|near| self.own_shift(near)).any(|other| agrees(own, other))
        })
    }

    /// How far what is in an area has moved: what moves in it, if there is enough of that, or else all of it.
    pub(super) fn of_area(&self, area: &Area) -> Option<Shift> {
        let (edges, columns) =
            (self.layout.edges(area).map(|edges| edges.map(|edge| edge as f32)), self.layout.columns);
        let middle = edges.map(|[from, to]| (from + to) / 2.0);
        // Where each macroblock's middle was before it moved.
        let origin =
            |at: usize, shift: Shift| [(at % columns) as f32 + 0.5 - shift[0], (at / columns) as f32 + 0.5 - shift[1]];
        let came_from = |at, shift, margin: f32| {
            (0..2).all(|axis| {
                (origin(at, shift)[axis] - middle[axis]).abs() <= (edges[axis][1] - middle[axis]).max(0.5) + margin
            })
        };
        let near: Vec<_> = self
            .shifts
            .iter()
            .enumerate()
            .filter_map(|(at, shift)| shift.map(|shift| (at, shift)))
            .filter(|&(at, shift)| came_from(at, shift, 1.0))
            .collect();
        let inside = near.iter().filter(|&&(at, shift)| came_from(at, shift, 0.0));
        let moving = inside.clone().filter(|(at, _)| self.moves(*at));
        if 6 * moving.clone().count() < inside.clone().count() {
            return median(inside.map(|(_, shift)| *shift));
        }
        // Errors would add up, so the area also edges towards the middle of what moves with it.
        let shift = median(moving.map(|(_, shift)| *shift))?;
        let reach = 0.5 * (shift[0] - self.background[0]).hypot(shift[1] - self.background[1]);
        let alike: Vec<_> =
            near.iter().filter(|(_, other)| (other[0] - shift[0]).hypot(other[1] - shift[1]) <= reach).collect();
        let offset = |axis: usize| {
            alike.iter().map(|&&(at, shift)| origin(at, shift)[axis] - middle[axis]).sum::<f32>()
                / alike.len().max(1) as f32
        };
        Some([0, 1].map(|axis| shift[axis] + 0.25 * offset(axis)))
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
        let spans = [(&mut self.x0, &mut self.x1), (&mut self.y0, &mut self.y1)];
        for (((from, to), shift), (_, length)) in spans.into_iter().zip(shift).zip(layout.displayed()) {
            let by = (100.0 * f64::from(shift) / length).clamp(-*from, 100.0 - *to);
            (*from, *to) = (*from + by, (*to + by).min(100.0));
        }
    }
}
