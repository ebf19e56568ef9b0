//! Fractional sample interpolation. A register holds a row; of a block that is not 16 wide, only its first half is worked on.

use crate::dsp::neon::bytes;
use crate::h264::dsp::blocks::Pixels;
use crate::h264::dsp::operands::{Area, Window};
use std::arch::aarch64::*;

/// Walks down the rows of a window whose bounds have been checked.
#[derive(Clone, Copy)]
struct Rows {
    at: *const u8,
    stride: usize,
}

impl Rows {
    #[inline(always)]
    fn of(window: &Window) -> Self {
        Self { at: window.samples.as_ptr().wrapping_add(window.origin), stride: window.stride }
    }

    #[inline(always)]
    fn moved(self, right: isize, down: isize) -> Self {
        Self { at: self.at.wrapping_offset(right + down * self.stride as isize), ..self }
    }

    /// From so many samples to the right on.
    #[inline]
    #[target_feature(enable = "neon")]
    fn read(self, right: isize) -> uint8x16_t {
        // SAFETY: `luma` and `chroma` check that the window holds all the rows that they walk, and `REACH` bytes of the last.
        unsafe { vld1q_u8(self.at.offset(right)) }
    }

    /// Returns the row that it was at.
    #[inline(always)]
    fn step(&mut self) -> Self {
        std::mem::replace(self, self.moved(0, 1))
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn next(&mut self) -> uint8x16_t {
        self.step().read(0)
    }

    #[inline]
    #[target_feature(enable = "neon")]
    fn next_sums(&mut self) -> Sums {
        let row = self.step();
        six_taps([row.read(-2), row.read(-1), row.read(0), row.read(1), row.read(2), row.read(3)])
    }
}

/// Of six taps, for each half of a row.
type Sums = [int16x8_t; 2];

#[inline]
#[target_feature(enable = "neon")]
fn six_taps([a, b, c, d, e, f]: [uint8x16_t; 6]) -> Sums {
    let sum = |outer, inner, middle| vreinterpretq_s16_u16(vmlsq_n_u16(vmlaq_n_u16(outer, middle, 20), inner, 5));
    let first = |a, b| vaddl_u8(vget_low_u8(a), vget_low_u8(b));
    [sum(first(a, f), first(b, e), first(c, d)), sum(vaddl_high_u8(a, f), vaddl_high_u8(b, e), vaddl_high_u8(c, d))]
}

/// A row from its halves. The compiler then drops the work for a half that is not wanted.
#[inline]
#[target_feature(enable = "neon")]
fn joined<const WIDTH: usize>(half: impl Fn(usize) -> uint8x8_t) -> uint8x16_t {
    vcombine_u8(half(0), if WIDTH == 16 { half(1) } else { vdup_n_u8(0) })
}

#[inline]
#[target_feature(enable = "neon")]
fn scaled<const WIDTH: usize>(sums: Sums) -> uint8x16_t {
    joined::<WIDTH>(|half| vqrshrun_n_s16::<5>(sums[half]))
}

/// The last six rows of samples, or of sums.
struct History<T>([T; 6]);

impl<T: Copy> History<T> {
    /// With five rows. The first `push` gives it its sixth.
    #[inline(always)]
    fn new(mut next: impl FnMut() -> T) -> Self {
        let first = next();
        Self([first, first, next(), next(), next(), next()])
    }

    #[inline(always)]
    fn push(&mut self, row: T) -> [T; 6] {
        let [_, a, b, c, d, e] = self.0;
        self.0 = [a, b, c, d, e, row];
        self.0
    }
}

/// The half position between four samples, from the sums across six rows.
#[inline]
#[target_feature(enable = "neon")]
fn centre<const WIDTH: usize>(sums: [Sums; 6]) -> uint8x16_t {
    joined::<WIDTH>(|half| {
        let pair = |upper: usize| vaddq_s16(sums[upper][half], sums[5 - upper][half]);
        let (outer, inner, middle) = (pair(0), pair(1), pair(2));
        let first = vmlal_n_s16(vmovl_s16(vget_low_s16(outer)), vget_low_s16(middle), 20);
        let last = vmlal_high_n_s16(vmovl_high_s16(outer), middle, 20);
        let first = vqrshrun_n_s32::<10>(vmlsl_n_s16(first, vget_low_s16(inner), 5));
        vqmovn_u16(vqrshrun_high_n_s32::<10>(first, vmlsl_high_n_s16(last, inner, 5)))
    })
}

#[inline]
#[target_feature(enable = "neon")]
fn fill<const WIDTH: usize>(rows: &mut [[u8; 16]], left: u8, mut next: impl FnMut() -> uint8x16_t) {
    let left = usize::from(left).min(16 - WIDTH);
    for pair in rows.as_chunks_mut::<2>().0 {
        for row in pair {
            row[left..][..WIDTH].copy_from_slice(&bytes(next())[..WIDTH]);
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn luma_of_width<const WIDTH: usize>(into: &mut Pixels, area: Area, window: &Window) {
    let rows = &mut into.0[area.luma_rows()];
    let [across, down] = window.fraction;
    let mut own = Rows::of(window);
    let mut nearer_column = own.moved((across == 3).into(), 0);
    let mut nearer_row = own.moved(0, (down == 3).into());
    let mut above = own.moved(0, -2);
    let mut above_nearer = nearer_column.moved(0, -2);
    let mean = |a, b| vrhaddq_u8(a, b);
    match window.fraction {
        [0, 0] => fill::<WIDTH>(rows, area.x, || own.next()),
        [2, 0] => fill::<WIDTH>(rows, area.x, || scaled::<WIDTH>(own.next_sums())),
        [_, 0] => fill::<WIDTH>(rows, area.x, || mean(scaled::<WIDTH>(own.next_sums()), nearer_column.next())),
        [2, _] => {
            let mut history = History::new(|| above.next_sums());
            fill::<WIDTH>(rows, area.x, || {
                let sums = history.push(above.next_sums());
                let centre = centre::<WIDTH>(sums);
                if down == 2 {
                    centre
                } else {
                    mean(centre, scaled::<WIDTH>(if down == 1 { sums[2] } else { sums[3] }))
                }
            });
        }
        _ => {
            let mut history = History::new(|| above_nearer.next());
            let mut between_rows = || scaled::<WIDTH>(six_taps(history.push(above_nearer.next())));
            match window.fraction {
                [0, 2] => fill::<WIDTH>(rows, area.x, between_rows),
                [0, _] => fill::<WIDTH>(rows, area.x, || mean(between_rows(), nearer_row.next())),
                [_, 2] => {
                    let mut sums = History::new(|| above.next_sums());
                    fill::<WIDTH>(rows, area.x, || mean(between_rows(), centre::<WIDTH>(sums.push(above.next_sums()))));
                }
                _ => fill::<WIDTH>(rows, area.x, || mean(between_rows(), scaled::<WIDTH>(nearer_row.next_sums()))),
            }
        }
    }
}

#[target_feature(enable = "neon")]
pub fn luma(into: &mut Pixels, area: Area, window: &Window) {
    window.check_luma(area);
    match area.width {
        16 => luma_of_width::<16>(into, area, window),
        8 => luma_of_width::<8>(into, area, window),
        _ => luma_of_width::<4>(into, area, window),
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn chroma_of_width<const WIDTH: usize>(into: &mut Pixels, area: Area, window: &Window) {
    let rows = &mut into.0[area.chroma_rows()];
    let mut upper = Rows::of(window);
    if window.fraction == [0, 0] {
        return fill::<WIDTH>(rows, area.x, || upper.next());
    }
    let [across, down] = window.fraction.map(|fraction| fraction % 8);
    let mut lower = upper.moved(0, (down > 0).into());
    let shares = [(8 - across) * (8 - down), across * (8 - down), (8 - across) * down, across * down];
    let [a, b, c, d] = shares.map(|share| vdup_n_u8(share));
    fill::<WIDTH>(rows, area.x, || {
        let (upper, lower) = (upper.step(), lower.step());
        let taps = [upper.read(0), upper.read(2), lower.read(0), lower.read(2)];
        joined::<WIDTH>(|half| {
            let tap = |at: usize| if half == 0 { vget_low_u8(taps[at]) } else { vget_high_u8(taps[at]) };
            vrshrn_n_u16::<6>(vmlal_u8(vmlal_u8(vmlal_u8(vmull_u8(tap(0), a), tap(1), b), tap(2), c), tap(3), d))
        })
    });
}

#[target_feature(enable = "neon")]
pub fn chroma(into: &mut Pixels, area: Area, window: &Window) {
    window.check_chroma(area);
    match area.width {
        16 => chroma_of_width::<16>(into, area, window),
        8 => chroma_of_width::<8>(into, area, window),
        _ => chroma_of_width::<4>(into, area, window),
    }
}
