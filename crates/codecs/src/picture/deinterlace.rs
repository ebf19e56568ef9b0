//! Makes a frame of one field. Where nothing moves the other field's rows stay, so still detail is kept.

use super::frame::{Frame, FramePool};

/// A row of the other field, and the rows of our own around it.
#[derive(Clone, Copy)]
struct Rows<'a> {
    above: &'a [u8],
    other: &'a [u8],
    below: &'a [u8],
}

impl<'a> Rows<'a> {
    #[inline(always)]
    fn at(plane: &'a [u8], stride: usize, row: usize) -> Self {
        let line = |row: usize| &plane[row * stride..][..stride];
        let above = if row == 0 { 1 } else { row - 1 };
        let below = if (row + 1) * stride == plane.len() { above } else { row + 1 };
        Self { above: line(above), other: line(row), below: line(below) }
    }
}

#[inline(always)]
fn mean(a: u8, b: u8) -> u8 {
    (u16::from(a) + u16::from(b)).div_ceil(2) as u8
}

/// Each sample goes from the other field's toward the mean of its neighbours, as far as things have changed there.
#[inline(always)]
fn mend(now: Rows, before: Rows, out: &mut [u8]) {
    let count = out.len();
    let above = &now.above[..count];
    let other = &now.other[..count];
    let below = &now.below[..count];
    let was_above = &before.above[..count];
    let was = &before.other[..count];
    let was_below = &before.below[..count];
    for at in 0..count {
        let around = mean(above[at].abs_diff(was_above[at]), below[at].abs_diff(was_below[at]));
        let change = other[at].abs_diff(was[at]).max(around);
        let guess = mean(above[at], below[at]);
        out[at] = guess.max(other[at].saturating_sub(change)).min(other[at].saturating_add(change));
    }
}

/// `before` is the frame shown before, of the same geometry. Without it, everything is taken to move.
#[inline(always)]
pub fn deinterlace(frame: &Frame, before: Option<&Frame>, parity: usize, pool: &FramePool) -> Frame {
    let stride = frame.stride();
    let mut progressive = pool.frame(frame.geometry());
    for (index, plane) in progressive.planes_mut().into_iter().enumerate() {
        for (row, out) in plane.chunks_mut(stride).enumerate() {
            let now = Rows::at(frame.planes()[index], stride, row);
            match before {
                _ if row % 2 == parity => out.copy_from_slice(now.other),
                Some(before) => mend(now, Rows::at(before.planes()[index], stride, row), out),
                None => {
                    out.iter_mut().zip(now.above.iter().zip(now.below)).for_each(|(out, (&a, &b))| *out = mean(a, b))
                }
            }
        }
    }
    progressive
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::picture::chroma::Chroma;
    use crate::picture::frame::Geometry;

    #[test]
    fn still_lines_stay_and_a_moving_comb_goes() {
        let pool = FramePool::default();
        let fields = |top: u8, bottom: u8| {
            let mut frame = pool.frame(Geometry {
                columns: 1,
                rows: 1,
                chroma: Chroma::Yuv420,
                depth: crate::picture::Depth::Eight,
            });
            frame
                .samples_mut()
                .chunks_mut(16)
                .zip([top, bottom].into_iter().cycle())
                .for_each(|(row, value)| row.fill(value));
            frame
        };
        let comb = fields(200, 40);
        assert_eq!(deinterlace(&comb, Some(&comb), 0, &pool).samples(), comb.samples());
        for (parity, value) in [(0, 200), (1, 40)] {
            assert_eq!(deinterlace(&comb, Some(&fields(200, 200)), parity, &pool).samples(), [value; 384]);
            assert_eq!(deinterlace(&comb, None, parity, &pool).samples(), [value; 384]);
        }
    }
}
