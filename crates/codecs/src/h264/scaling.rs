//! What a level is worth at each QP (H.264 8.5.9).

use super::dsp::Threshold;
use super::scan::{ZIGZAG_4X4, ZIGZAG_8X8};
use std::sync::LazyLock;

pub const MAX_QP: u8 = 51;

/// `normAdjust4x4` and `normAdjust8x8`, by `QP % 6` and the class of a position.
const NORMS_4X4: [[u8; 3]; 6] = [[10, 16, 13], [11, 18, 14], [13, 20, 16], [14, 23, 18], [16, 25, 20], [18, 29, 23]];
const NORMS_8X8: [[u8; 6]; 6] = [
    [20, 18, 32, 19, 25, 24],
    [22, 19, 35, 21, 28, 26],
    [26, 23, 42, 24, 33, 31],
    [28, 25, 45, 26, 35, 33],
    [32, 28, 51, 30, 40, 38],
    [36, 32, 58, 34, 46, 43],
];

/// Table 8-15, from 30 up.
const HIGH_CHROMA_QPS: [u8; 22] =
    [29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, 39, 39, 39, 39];

/// The blocks that share a scaling matrix, given whether they are intra.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plane {
    Luma4x4,
    Cb,
    Cr,
    Luma8x8,
}

impl Plane {
    #[inline(always)]
    pub fn luma(transform_8x8: bool) -> Self {
        if transform_8x8 { Self::Luma8x8 } else { Self::Luma4x4 }
    }
}

/// `LevelScale` for eight rows of `Coefficients`, in 64ths.
pub type Scales = [u16; 128];

pub struct Scaling {
    /// By inter or intra, by plane, and by `QP % 6`.
    scales: [[[Scales; 6]; 4]; 2],
    /// In the same order: what level 1 is in a forward transform, at the six least QPs and in 1024ths.
    forward_steps: [[[Scales; 6]; 4]; 2],
    chroma_qps: [[u8; 2]; 64],
    /// By inter or intra, and by plane: the mean weight of the frequencies that carry most bits, against the flat matrix.
    coarseness: [[f32; 4]; 2],
}

impl Scaling {
    /// The matrices are in raster order, and the intra ones first.
    pub fn new(small: &[[u8; 16]; 6], large: &[[u8; 64]; 2], chroma_qp_offsets: [i32; 2]) -> Self {
        use std::array::from_fn;
        let scale = |is_intra: bool, plane: usize, remainder: usize, slot: usize| {
            let inter = usize::from(!is_intra);
            if plane == Plane::Luma8x8 as usize {
                let x = slot / 16;
                let y = slot % 8;
                u16::from(large[inter][8 * y + x]) * u16::from(NORMS_8X8[remainder][class_8x8(x, y)])
            } else {
                let x = slot / 16 % 4;
                let y = slot % 4;
                let class = if x % 2 == y % 2 { x % 2 } else { 2 };
                4 * u16::from(small[3 * inter + plane][4 * y + x]) * u16::from(NORMS_4X4[remainder][class])
            }
        };
        let chroma_qp = |qp: usize, offset: i32| match (qp as i32 + offset).clamp(0, MAX_QP.into()) as usize {
            index @ ..30 => index as u8,
            index => HIGH_CHROMA_QPS[index - 30],
        };
        let scales: [[[Scales; 6]; 4]; 2] = from_fn(|intra| {
            from_fn(|plane| from_fn(|remainder| from_fn(|slot| scale(intra == 1, plane, remainder, slot))))
        });
        let forward_steps = |scales: &Scales, plane: usize| {
            let norms = Norms::of(plane == Plane::Luma8x8 as usize);
            from_fn(|slot| (1024.0 * f32::from(scales[slot]) * norms.inverse[slot] / norms.forward[slot]) as u16)
        };
        let coarseness = |is_intra: bool, plane: usize| {
            let inter = usize::from(!is_intra);
            let weights: Vec<_> = match plane == Plane::Luma8x8 as usize {
                true => ZIGZAG_8X8[..15].iter().map(|&at| large[inter][usize::from(at)]).collect(),
                false => ZIGZAG_4X4[..6].iter().map(|&at| small[3 * inter + plane][usize::from(at)]).collect(),
            };
            weights.iter().map(|&weight| f32::from(weight)).sum::<f32>() / (16.0 * weights.len() as f32)
        };
        Self {
            coarseness: from_fn(|intra| from_fn(|plane| coarseness(intra == 1, plane))),
            forward_steps: from_fn(|intra| {
                from_fn(|plane| scales[intra][plane].each_ref().map(|own| forward_steps(own, plane)))
            }),
            scales,
            chroma_qps: from_fn(|qp| chroma_qp_offsets.map(|offset| chroma_qp(qp, offset))),
        }
    }

    /// For Cb and Cr.
    #[inline(always)]
    pub fn chroma_qps(&self, qp: u8) -> [u8; 2] {
        self.chroma_qps[usize::from(qp) % 64]
    }

    /// The quantiser step of a plane's low frequencies.
    #[inline(always)]
    pub fn step(&self, is_intra: bool, plane: Plane, qp: u8) -> f32 {
        step_of(qp) * self.coarseness[usize::from(is_intra)][plane as usize]
    }

    /// Finds the coefficients that are over so many steps.
    #[inline(always)]
    pub fn threshold(&self, is_intra: bool, plane: Plane, qp: u8, steps: f32) -> Threshold<'_> {
        let factor = (steps * (64u32 << (qp / 6)) as f32) as u16;
        Threshold { steps: &self.forward_steps[usize::from(is_intra)][plane as usize][usize::from(qp % 6)], factor }
    }

    /// `qp` is the plane's own.
    #[inline(always)]
    pub fn lattice(&self, is_intra: bool, plane: Plane, qp: u8) -> Lattice<'_> {
        let scales = &self.scales[usize::from(is_intra)][plane as usize][usize::from(qp % 6)];
        Lattice { scales, shift: (qp / 6).into() }
    }
}

/// What takes each slot to the units of an orthonormal transform, in which errors are those of samples.
pub struct Norms {
    /// From a forward transform.
    pub forward: [f32; 128],
    /// From `Lattice::unit`.
    pub inverse: [f32; 128],
}

impl Norms {
    /// The arguments are the squared lengths of each transform's basis vectors, which repeat after four.
    fn new(forward: [f32; 4], inverse: [f32; 4]) -> Self {
        let length = |squares: [f32; 4], slot: usize| (squares[slot % 4] * squares[slot / 16 % 4]).sqrt();
        Self {
            forward: std::array::from_fn(|slot| 1.0 / length(forward, slot)),
            inverse: std::array::from_fn(|slot| length(inverse, slot) / 4096.0),
        }
    }

    pub fn of(is_8x8: bool) -> &'static Self {
        const LARGE: [f32; 4] = [8.0, 578.0 / 64.0, 5.0, 578.0 / 64.0];
        static NORMS: LazyLock<[Norms; 2]> =
            LazyLock::new(|| [Norms::new([4.0, 10.0, 4.0, 10.0], [4.0, 2.5, 4.0, 2.5]), Norms::new(LARGE, LARGE)]);
        &NORMS[usize::from(is_8x8)]
    }
}

/// The quantiser step under a flat matrix.
#[inline(always)]
fn step_of(qp: u8) -> f32 {
    static STEPS: [f32; 64] = {
        let mut steps = [0.0; 64];
        let mut qp = 0;
        while qp < 64 {
            steps[qp] = NORMS_4X4[qp % 6][0] as f32 / 16.0 * (1u32 << (qp / 6)) as f32;
            qp += 1;
        }
        steps
    };
    STEPS[usize::from(qp) % 64]
}

fn class_8x8(x: usize, y: usize) -> usize {
    match (x % 4, y % 4) {
        (0, 0) => 0,
        (1 | 3, 1 | 3) => 1,
        (2, 2) => 2,
        (0, 1 | 3) | (1 | 3, 0) => 3,
        (0, 2) | (2, 0) => 4,
        _ => 5,
    }
}

/// The values that levels stand for, in one plane at one QP. A damaged stream may overflow them, to no harm.
#[derive(Clone, Copy)]
pub struct Lattice<'a> {
    scales: &'a Scales,
    shift: u32,
}

impl Lattice<'_> {
    /// Of level 1, in 64ths.
    #[inline(always)]
    pub fn unit(&self, slot: usize) -> i32 {
        i32::from(self.scales[slot % 128]) << self.shift
    }

    /// 8.5.12.1 and 8.5.13.1.
    #[inline(always)]
    pub fn value(&self, level: i16, slot: usize) -> i16 {
        (i32::from(level).wrapping_mul(self.unit(slot)).wrapping_add(32) >> 6) as i16
    }

    /// 8.5.10, for a transformed level.
    #[inline(always)]
    pub fn luma_dc(&self, level: i32) -> i16 {
        (level.wrapping_mul(self.unit(0)).wrapping_add(128) >> 8) as i16
    }

    /// 8.5.11.2, for a transformed level.
    #[inline(always)]
    pub fn chroma_dc(&self, level: i32) -> i16 {
        (level.wrapping_mul(self.unit(0)) >> 7) as i16
    }
}
