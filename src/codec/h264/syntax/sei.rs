//! Supplemental enhancement information (H.264 annex D): what is read of it, and what goes when a stream shrinks.

use super::golomb::ReadGolomb;
use super::vui::Vui;
use crate::video::bits::BitReader;
use std::ops::Range;

const BUFFERING_PERIOD: usize = 0;
const PICTURE_TIMING: usize = 1;
const FILLER: usize = 3;
const RECOVERY_POINT: usize = 6;

pub struct Message<'a> {
    kind: usize,
    payload: &'a [u8],
    /// With its type and size.
    pub range: Range<usize>,
}

/// The messages of an unescaped payload, up to the first that is cut short.
pub fn messages(raw: &[u8]) -> impl Iterator<Item = Message<'_>> {
    let number = |at: &mut usize| {
        let run = raw.get(*at..)?.iter().take_while(|&&byte| byte == 0xFF).count();
        let last = *raw.get(*at + run)?;
        *at += run + 1;
        Some(255 * run + usize::from(last))
    };
    let mut at = 0;
    std::iter::from_fn(move || {
        let start = at;
        let kind = number(&mut at)?;
        let size = number(&mut at)?;
        let payload = raw.get(at..at + size)?;
        at += size;
        Some(Message { kind, payload, range: start..at })
    })
}

impl Message<'_> {
    /// Filler is of no use to a smaller stream. Nor is a promise to fill the buffer at a constant rate, which it would
    /// break; at a variable rate, smaller pictures only arrive sooner.
    pub fn is_dispensable(&self, vui: &Vui) -> bool {
        self.kind == FILLER || (self.kind == BUFFERING_PERIOD && vui.hrd.is_some_and(|hrd| hrd.is_constant_rate))
    }

    /// After how many more reference frames the picture is right, if decoding starts here.
    pub fn recovery_frames(&self) -> Option<u32> {
        (self.kind == RECOVERY_POINT).then(|| BitReader::new(self.payload).unsigned()).filter(|&count| count < 1 << 16)
    }

    /// For how many fields `pic_struct` has a picture shown (table E-6).
    pub fn fields_shown(&self, vui: &Vui) -> Option<u8> {
        if self.kind != PICTURE_TIMING || !vui.has_pic_struct {
            return None;
        }
        let mut bits = BitReader::new(self.payload);
        if let Some(hrd) = vui.hrd {
            bits.read(hrd.removal_delay_bits);
            bits.read(hrd.output_delay_bits);
        }
        [2, 1, 1, 2, 2, 3, 3, 4, 6].get(bits.read(4) as usize).copied()
    }
}
