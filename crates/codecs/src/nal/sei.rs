//! The messages in a unit of supplemental enhancement information (H.264 7.3.2.3, H.265 7.3.5).

use std::ops::Range;

pub const FILLER: usize = 3;
pub const REGISTERED_USER_DATA: usize = 4;
pub const RECOVERY_POINT: usize = 6;
/// The country and the provider under which captions are registered (ATSC A/72 part 1).
pub const ATSC_PREFIX: [u8; 3] = [0xB5, 0x00, 0x31];

pub struct Message<'a> {
    pub kind: usize,
    pub payload: &'a [u8],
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
