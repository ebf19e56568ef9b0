//! The prediction of intra modes (H.265 8.4.2 and 8.4.3).

use crate::hevc::dsp::intra::{DC, HORIZONTAL, LAST_MODE, PLANAR, VERTICAL};
use crate::hevc::picture::{Ctb, Picture};

/// By `intra_chroma_pred_mode`. The code after these takes luma's mode.
const CHROMA_MODES: [u8; 4] = [PLANAR, VERTICAL, HORIZONTAL, DC];

/// The three most probable modes of the block at a luma sample.
#[inline(always)]
pub fn probable_modes(picture: &Picture, ctb: &Ctb, x: i32, y: i32) -> [u8; 3] {
    let [left, above] = neighbour_modes(picture, ctb, x, y);
    probable_modes_of(left, above)
}

/// What it is predicted from: the modes on its left and above it.
#[inline(always)]
pub fn neighbour_modes(picture: &Picture, ctb: &Ctb, x: i32, y: i32) -> [u8; 2] {
    let mode_at = |x: i32, y: i32| picture.neighbour(ctb, x, y).map_or(DC, |block| block.intra_mode);
    [mode_at(x - 1, y), if y == i32::from(ctb.square.y) { DC } else { mode_at(x, y - 1) }]
}

#[inline(always)]
pub fn probable_modes_of(left: u8, above: u8) -> [u8; 3] {
    if left != above {
        let third = match left.min(above) {
            PLANAR if left.max(above) == DC => VERTICAL,
            PLANAR => DC,
            _ => PLANAR,
        };
        [left, above, third]
    } else if left <= DC {
        [PLANAR, DC, VERTICAL]
    } else {
        [left, 2 + (left + 29) % 32, 2 + (left - 1) % 32]
    }
}

/// `code` is `intra_chroma_pred_mode`, or none where that says to take luma's.
#[inline(always)]
pub fn chroma_mode(code: Option<usize>, luma_mode: u8) -> u8 {
    match code.map(|code| CHROMA_MODES[code]) {
        None => luma_mode,
        Some(mode) if mode == luma_mode => LAST_MODE,
        Some(mode) => mode,
    }
}

/// The reverse, for a mode that `chroma_mode` can give.
#[inline(always)]
pub fn chroma_mode_code(mode: u8, luma_mode: u8) -> Option<usize> {
    (0..CHROMA_MODES.len()).find(|&code| mode != luma_mode && chroma_mode(Some(code), luma_mode) == mode)
}
