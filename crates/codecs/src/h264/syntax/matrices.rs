//! Scaling lists (H.264 7.3.2.1.1.1), and the rules for those that are left out (table 7-2).

use crate::bits::BitReader;
use crate::engine::Unreadable;
use crate::h264::scan::{ZIGZAG_4X4, ZIGZAG_8X8};
use crate::nal::golomb::ReadGolomb;

/// In raster order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matrices {
    /// Intra Y, Cb and Cr, then inter Y, Cb and Cr.
    pub small: [[u8; 16]; 6],
    /// Intra Y and inter Y.
    pub large: [[u8; 64]; 2],
}

const DEFAULT_INTRA_4X4: [u8; 16] = [6, 13, 20, 28, 13, 20, 28, 32, 20, 28, 32, 37, 28, 32, 37, 42];
const DEFAULT_INTER_4X4: [u8; 16] = [10, 14, 20, 24, 14, 20, 24, 27, 20, 24, 27, 30, 24, 27, 30, 34];
const DEFAULT_INTRA_8X8: [u8; 64] = [
    6, 10, 13, 16, 18, 23, 25, 27, 10, 11, 16, 18, 23, 25, 27, 29, 13, 16, 18, 23, 25, 27, 29, 31, 16, 18, 23, 25, 27,
    29, 31, 33, 18, 23, 25, 27, 29, 31, 33, 36, 23, 25, 27, 29, 31, 33, 36, 38, 25, 27, 29, 31, 33, 36, 38, 40, 27, 29,
    31, 33, 36, 38, 40, 42,
];
const DEFAULT_INTER_8X8: [u8; 64] = [
    9, 13, 15, 17, 19, 21, 22, 24, 13, 13, 17, 19, 21, 22, 24, 25, 15, 17, 19, 21, 22, 24, 25, 27, 17, 19, 21, 22, 24,
    25, 27, 28, 19, 21, 22, 24, 25, 27, 28, 30, 21, 22, 24, 25, 27, 28, 30, 32, 22, 24, 25, 27, 28, 30, 32, 33, 24, 25,
    27, 28, 30, 32, 33, 35,
];

impl Matrices {
    pub const FLAT: Self = Self { small: [[16; 16]; 6], large: [[16; 64]; 2] };

    /// Tables 7-3 and 7-4.
    pub const DEFAULT: Self = Self {
        small: [
            DEFAULT_INTRA_4X4,
            DEFAULT_INTRA_4X4,
            DEFAULT_INTRA_4X4,
            DEFAULT_INTER_4X4,
            DEFAULT_INTER_4X4,
            DEFAULT_INTER_4X4,
        ],
        large: [DEFAULT_INTRA_8X8, DEFAULT_INTER_8X8],
    };
}

/// The lists that a parameter set sends.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ScalingLists {
    small: [Option<[u8; 16]>; 6],
    large: [Option<[u8; 64]>; 2],
}

impl ScalingLists {
    pub fn read(bits: &mut BitReader, has_large: bool) -> Result<Self, Unreadable> {
        let mut lists = Self::default();
        for (list, default) in lists.small.iter_mut().zip(Matrices::DEFAULT.small) {
            *list = read_list(bits, &ZIGZAG_4X4, default)?;
        }
        if has_large {
            for (list, default) in lists.large.iter_mut().zip(Matrices::DEFAULT.large) {
                *list = read_list(bits, &ZIGZAG_8X8, default)?;
            }
        }
        Ok(lists)
    }

    /// Passes over the four lists that only 4:4:4 has.
    pub fn skip_large_chroma(bits: &mut BitReader) -> Result<(), Unreadable> {
        for _ in 0..4 {
            read_list(bits, &ZIGZAG_8X8, DEFAULT_INTRA_8X8)?;
        }
        Ok(())
    }

    /// A missing luma list is the fallback's, and a missing chroma list is the one before it.
    pub fn resolve(&self, fallback: &Matrices) -> Matrices {
        let mut matrices = fallback.clone();
        for (at, list) in self.small.iter().enumerate() {
            let inherited = if at % 3 == 0 { fallback.small[at] } else { matrices.small[at - 1] };
            matrices.small[at] = list.unwrap_or(inherited);
        }
        for (matrix, list) in matrices.large.iter_mut().zip(self.large) {
            *matrix = list.unwrap_or(*matrix);
        }
        matrices
    }
}

fn read_list<const AREA: usize>(
    bits: &mut BitReader,
    order: &[u8; AREA],
    default: [u8; AREA],
) -> Result<Option<[u8; AREA]>, Unreadable> {
    if !bits.flag() {
        return Ok(None);
    }
    let mut matrix = [0; AREA];
    let mut last = 8u8;
    let mut has_ended = false;
    for (at, &position) in order.iter().enumerate() {
        if !has_ended {
            match last.wrapping_add(bits.signed_within(-128, 127)? as u8) {
                0 if at == 0 => return Ok(Some(default)),
                0 => has_ended = true,
                next => last = next,
            }
        }
        matrix[usize::from(position)] = last;
    }
    Ok(Some(matrix))
}
