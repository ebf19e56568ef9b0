//! Gathers the samples around an intra block, and makes up those that are not available (H.265 8.4.4.2.2).

use super::planes::{Plane, Planes};
use crate::hevc::dsp::intra::Border;
use crate::hevc::picture::{Ctb, Picture, Square};
use crate::picture::Sample;

/// Which samples around a block it may predict from: a bit for each four of luma, from the bottom of its left side's
/// extension up, one for the corner, and on along its top.
#[derive(Clone, Copy)]
pub struct Availability {
    cells: u64,
    square: Square,
}

/// A cell's number in the coding order of its CTB.
#[inline(always)]
fn z_order(x: i32, y: i32) -> u8 {
    const SPREAD: [u8; 16] = [0, 1, 4, 5, 16, 17, 20, 21, 64, 65, 68, 69, 80, 81, 84, 85];
    SPREAD[(x >> 2) as usize % 16] | SPREAD[(y >> 2) as usize % 16] << 1
}

impl Availability {
    /// For a block of `unit`, whose own cells need not be in the picture yet.
    #[inline(always)]
    pub fn of(picture: &Picture, ctb: &Ctb, unit: Square, square: Square) -> Self {
        let bounds = picture.sps().size;
        let size = square.size();
        let ctb_size = ctb.square.size();
        let x = i32::from(square.x - ctb.square.x);
        let y = i32::from(square.y - ctb.square.y);
        let has_left = x > 0 || ctb.around.left;
        let has_above = y > 0 || ctb.around.above;
        let has_corner = match (x, y) {
            (0, 0) => ctb.around.above_left,
            _ => has_left && has_above,
        };
        let has_below_left =
            y + size < ctb_size && if x == 0 { has_left } else { z_order(x - 1, y + size) < z_order(x, y) };
        let has_above_right = match (y, x + size < ctb_size) {
            (0, true) => has_above,
            (0, false) => ctb.around.above_right,
            (_, is_inside) => is_inside && z_order(x + size, y - 1) < z_order(x, y),
        };

        let side = size / 4;
        let room = |limit: usize, start: u16| (limit as i32 - i32::from(start) - size).min(size) / 4;
        let run = |is_there: bool, count: i32, from: i32| if is_there { ((1u64 << count) - 1) << from } else { 0 };
        let below = room(bounds.height, square.y);
        let cells = run(has_below_left, below, side - below)
            | run(has_left, side, side)
            | run(has_corner, 1, 2 * side)
            | run(has_above, side, 2 * side + 1)
            | run(has_above_right, room(bounds.width, square.x), 3 * side + 1);
        let all = Self { cells, square };
        if picture.coded.parameters.pps.constrains_intra { all.only_intra(picture, unit) } else { all }
    }

    fn only_intra(self, picture: &Picture, unit: Square) -> Self {
        let area = self.square.rectangle();
        let corner = area.width / 2;
        let mut cells = self.cells;
        for bit in crate::bits::ones(self.cells).map(|bit| bit as i32) {
            let x = area.x + 4 * ((bit - corner).max(0) - 1);
            let y = area.y + 4 * ((corner - bit).max(0) - 1);
            let is_own = unit.contains(Square { x: x as u16, y: y as u16, log2_size: 2 });
            if !is_own && !picture.block_at(x, y).mode.is_intra() {
                cells ^= 1 << bit;
            }
        }
        Self { cells, ..self }
    }

    /// One border for luma, or two for Cb and Cr.
    #[inline(always)]
    pub fn gather<S: Sample, const C: usize>(self, planes: Planes<S>, borders: &mut [Border; C]) {
        let plane = if C == 1 { Plane::Luma } else { Plane::Chroma };
        let side = self.square.size() as usize / 4;
        let cell_samples = 4 / C;
        let origin = planes.index(plane, self.square.x.into(), self.square.y.into());
        // Any cells between available ones are read too, and then replaced.
        let left_cells = 2 * side - (self.cells.trailing_zeros() as usize).min(2 * side);
        let above_cells = (64 - self.cells.leading_zeros() as usize).saturating_sub(2 * side + 1);
        for y in 0..left_cells * cell_samples {
            let samples = &planes.samples[origin + y * planes.stride - C..][..C];
            for (border, sample) in borders.iter_mut().zip(samples) {
                border.0[Border::CORNER - 1 - y % Border::CORNER] = sample.word();
            }
        }
        if self.cells >> (2 * side) & 1 == 1 {
            for (border, sample) in borders.iter_mut().zip(&planes.samples[origin - planes.stride - C..]) {
                border.0[Border::CORNER] = sample.word();
            }
        }
        if above_cells > 0 {
            let samples = planes.samples[origin - planes.stride..][..4 * above_cells].as_chunks::<C>().0;
            for (component, border) in borders.iter_mut().enumerate() {
                let own = border.0[Border::CORNER + 1..].iter_mut();
                own.zip(samples).for_each(|(own, samples)| *own = samples[component].word());
            }
        }
        if self.cells.count_ones() as usize <= 4 * side {
            borders.iter_mut().for_each(|border| self.substitute::<S>(cell_samples, border));
        }
    }

    /// Each sample that is not available takes the one before it, and those at the start take the first that is.
    #[inline(always)]
    fn substitute<S: Sample>(self, cell_samples: usize, border: &mut Border) {
        let corner_cell = self.square.size() as usize / 2;
        let samples =
            &mut border.0[Border::CORNER - corner_cell * cell_samples..=Border::CORNER + corner_cell * cell_samples];
        if self.cells == 0 {
            return samples.fill(1 << (S::BITS - 1));
        }
        let start = |cell: usize| if cell > corner_cell { (cell - 1) * cell_samples + 1 } else { cell * cell_samples };
        let mut missing = !self.cells & ((2 << (2 * corner_cell)) - 1);
        while missing != 0 {
            let first = missing.trailing_zeros() as usize;
            let end = first + (missing >> first).trailing_ones() as usize;
            let value = samples[if first == 0 { start(end) } else { start(first) - 1 }];
            samples[start(first)..start(end)].fill(value);
            missing &= u64::MAX << end;
        }
    }
}
