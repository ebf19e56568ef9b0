//! Inter prediction of one plane of a block (H.265 8.5.3.3).

use super::planes::{Plane, Planes};
use crate::engine::{FrameId, References, Size};
use crate::hevc::coded::{CodedPicture, CodedSlice};
use crate::hevc::dsp::{self, Area, AreaMut, Blend, Destination, Extent, Intermediate, Kernels, Window, blocks};
use crate::hevc::picture::{Motion, Rectangle, Vector};
use crate::hevc::syntax::{Weight, WeightTable};
use crate::picture::{Frame, Sample};

/// Of the copy that is made of a window which reaches past the picture's edges.
const EDGE_STRIDE: usize = 80;
const EDGE_ROWS: usize = 64 + 7;

pub struct InterPredictor<'a, S: 'static> {
    kernels: &'static Kernels<S>,
    size: Size,
    /// By slot.
    references: Vec<Option<Planes<'a, S>>>,
    concealment: Option<Planes<'a, S>>,
    intermediates: Box<[Intermediate; 2]>,
    edge_copy: Vec<S>,
}

/// A block of one plane of a reference.
#[derive(Clone, Copy)]
struct Source<'a, S> {
    /// None for a picture that is missing, which is all grey.
    reference: Option<Planes<'a, S>>,
    plane: Plane,
    area: Rectangle,
    vector: Vector,
}

impl<'a, S: Sample> InterPredictor<'a, S> {
    pub fn new(coded: &CodedPicture, frames: &References<&'a Frame>, concealment: Option<FrameId>) -> Self {
        let planes = |id: Option<FrameId>| {
            let frame = frames.get(id?).filter(|frame| frame.geometry() == coded.sps().geometry())?;
            Some(Planes::of(frame))
        };
        Self {
            kernels: dsp::kernels(),
            size: coded.sps().size,
            references: coded.references.iter().map(|reference| planes(reference.id)).collect(),
            concealment: planes(concealment),
            intermediates: Box::new([const { Intermediate([0; 64 * 64]) }; 2]),
            edge_copy: vec![S::default(); EDGE_STRIDE * EDGE_ROWS],
        }
    }

    /// A block with no motion is a lost one.
    pub fn predict(&mut self, slice: &CodedSlice, motion: &Motion, plane: Plane, area: Rectangle, to: AreaMut<S>) {
        let source = |list: usize| Source {
            reference: self.references.get(usize::from(motion.slots[list])).copied().unwrap_or(self.concealment),
            plane,
            area,
            vector: motion.vectors[list],
        };
        let first = source(usize::from(!motion.uses(0)));
        let second = source(1);
        let blend = slice.header.prediction.weights.as_ref().and_then(|table| blend::<S>(table, motion, plane));
        let is_twofold = motion.uses_both() && (motion.slots[0] != motion.slots[1] || first.vector != second.vector);
        let mut fetcher = Fetcher { kernels: self.kernels, size: self.size, edge_copy: &mut self.edge_copy };
        let [own, other] = &mut *self.intermediates;
        if let Some(blend) = blend {
            fetcher.fetch(first, Destination::Intermediate(own));
            if motion.uses_both() {
                fetcher.fetch(second, Destination::Intermediate(other));
            }
            blocks::weigh(&self.intermediates, blend, to, plane.extent(area));
        } else if is_twofold {
            fetcher.fetch(first, Destination::Intermediate(own));
            fetcher.fetch(second, Destination::Averaged(to, own));
        } else {
            fetcher.fetch(first, Destination::Samples(to));
        }
    }
}

/// None where the weights would give what the default prediction does.
fn blend<S: Sample>(table: &WeightTable, motion: &Motion, plane: Plane) -> Option<Blend> {
    const NOTHING: Weight = Weight { factor: 0, offset: 0 };
    let weights = |list: usize| &table.lists[list][usize::from(motion.indices[list])];
    if motion.lists().all(|list| weights(list).are_neutral) {
        return None;
    }
    let components = if plane == Plane::Luma { [0, 0] } else { [1, 2] };
    let first = components.map(|component| weights(usize::from(!motion.uses(0))).components[component]);
    let second =
        components.map(|component| if motion.uses_both() { weights(1).components[component] } else { NOTHING });
    let shift = Intermediate::BITS - S::BITS + if plane == Plane::Luma { table.luma_shift } else { table.chroma_shift };
    let addend = |at: usize| {
        let offset = i32::from(first[at].offset + second[at].offset) << (S::BITS - 8);
        if motion.uses_both() { (offset + 1) << shift } else { (2 * offset + 1) << (shift - 1) }
    };
    Some(Blend {
        first_factors: first.map(|weight| weight.factor.into()),
        second_factors: second.map(|weight| weight.factor.into()),
        addends: [addend(0), addend(1)],
        shift: shift + u32::from(motion.uses_both()),
    })
}

struct Fetcher<'a, S: 'static> {
    kernels: &'static Kernels<S>,
    size: Size,
    edge_copy: &'a mut [S],
}

/// The samples of a plane that a block's filters read. They may lie outside it.
#[derive(Clone, Copy)]
struct Reach {
    left: i32,
    top: i32,
    extent: Extent,
}

impl<S: Sample> Fetcher<'_, S> {
    #[inline(always)]
    fn fetch(&mut self, source: Source<S>, destination: Destination<S>) {
        let Source { plane, area, vector, .. } = source;
        let is_luma = plane == Plane::Luma;
        let fraction_bits = if is_luma { 2 } else { 3 };
        let spacing = if is_luma { 1 } else { 2 };
        let taps = |fraction: usize| if fraction == 0 { 1 } else { 8 / spacing };
        let fraction_x = vector.x as usize % (1 << fraction_bits);
        let fraction_y = vector.y as usize % (1 << fraction_bits);
        let extent = plane.extent(area);
        let reach = Reach {
            left: area.x + spacing as i32 * (i32::from(vector.x >> fraction_bits) - (taps(fraction_x) as i32 - 1) / 2),
            top: plane.rows(area.y) as i32 + i32::from(vector.y >> fraction_bits) - (taps(fraction_y) as i32 - 1) / 2,
            extent: Extent {
                width: extent.width + spacing * (taps(fraction_x) - 1),
                height: extent.height + taps(fraction_y) - 1,
            },
        };
        let readable = Window::<S>::readable(extent, taps(fraction_y));
        let area = match self.in_place(source, reach).filter(|own| readable.span(own.stride) <= own.samples.len()) {
            Some(area) => area,
            None => Self::copy_with_edges(self.size, source, reach, self.edge_copy),
        };
        match destination {
            Destination::Samples(to) if fraction_x | fraction_y == 0 => blocks::copy(area, to, extent),
            _ if is_luma => {
                (self.kernels.interpolate_luma)(&Window { area, extent, fraction_x, fraction_y }, destination)
            }
            _ => (self.kernels.interpolate_chroma)(&Window { area, extent, fraction_x, fraction_y }, destination),
        }
    }

    #[inline(always)]
    fn in_place<'r>(&self, source: Source<'r, S>, reach: Reach) -> Option<Area<'r, S>> {
        let reference = source.reference?;
        let left = usize::try_from(reach.left).ok().filter(|left| left + reach.extent.width <= self.size.width)?;
        let rows = source.plane.rows(self.size.height as i32);
        let top = usize::try_from(reach.top).ok().filter(|top| top + reach.extent.height <= rows)?;
        let start = reference.start(source.plane) + top * reference.stride + left;
        Some(Area { samples: &reference.samples[start..], stride: reference.stride })
    }

    /// Past its edges, a picture's last samples are repeated.
    #[inline(never)]
    fn copy_with_edges<'c>(size: Size, source: Source<S>, reach: Reach, copy: &'c mut [S]) -> Area<'c, S> {
        let Some(reference) = source.reference else {
            copy.fill(S::truncated(1 << (S::BITS - 1)));
            return Area { samples: copy, stride: EDGE_STRIDE };
        };
        let plane = reference.at(source.plane, 0, 0);
        let last_row = source.plane.rows(size.height as i32) as i32 - 1;
        let width = reach.extent.width as i32;
        let inside_from = (-reach.left).clamp(0, width) as usize;
        let inside_to = (size.width as i32 - reach.left).clamp(0, width) as usize;
        let first_inside = reach.left.clamp(0, size.width as i32) as usize;
        // In chroma, every other sample is of the same component.
        let parity = source.plane as usize;
        for (y, own) in (reach.top..).zip(copy.chunks_exact_mut(EDGE_STRIDE).take(reach.extent.height)) {
            let row = plane.row(y.clamp(0, last_row) as usize, size.width);
            let repeat =
                |part: &mut [S], pair: [S; 2]| part.iter_mut().enumerate().for_each(|(x, own)| *own = pair[x % 2]);
            repeat(&mut own[..inside_from], [row[0], row[parity]]);
            own[inside_from..inside_to].copy_from_slice(&row[first_inside..][..inside_to - inside_from]);
            repeat(&mut own[inside_to..width as usize], [row[size.width - 1 - parity], row[size.width - 1]]);
        }
        Area { samples: copy, stride: EDGE_STRIDE }
    }
}
