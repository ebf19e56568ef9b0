//! Supplemental enhancement information (H.264 annex D): what is read of it, and what goes when a stream shrinks.

use super::vui::Vui;
use crate::bits::BitReader;
use crate::nal::golomb::ReadGolomb;
use crate::nal::sei::{FILLER, Message, RECOVERY_POINT};

const BUFFERING_PERIOD: usize = 0;
const PICTURE_TIMING: usize = 1;

/// Filler is of no use to a smaller stream. Nor is a promise to fill the buffer at a constant rate, which it would
/// break; at a variable rate, smaller pictures only arrive sooner.
pub fn is_dispensable(message: &Message, vui: &Vui) -> bool {
    message.kind == FILLER || (message.kind == BUFFERING_PERIOD && vui.hrd.is_some_and(|hrd| hrd.is_constant_rate))
}

/// After how many more reference frames the picture is right, if decoding starts here.
pub fn recovery_frames(message: &Message) -> Option<u32> {
    (message.kind == RECOVERY_POINT)
        .then(|| BitReader::new(message.payload).unsigned())
        .filter(|&count| count < 1 << 16)
}

/// For how many fields `pic_struct` has a picture shown (table E-6).
pub fn fields_shown(message: &Message, vui: &Vui) -> Option<u8> {
    if message.kind != PICTURE_TIMING || !vui.has_pic_struct {
        return None;
    }
    let mut bits = BitReader::new(message.payload);
    if let Some(hrd) = vui.hrd {
        bits.read(hrd.removal_delay_bits);
        bits.read(hrd.output_delay_bits);
    }
    [2, 1, 1, 2, 2, 3, 3, 4, 6].get(bits.read(4) as usize).copied()
}
