//! Shrinks a stretch in the midst of a recording, so that it still fits between its neighbours.
//!
//! The stretch has one or more `Part`s, which stay apart. What comes before it is only decoded, for pictures that predict
//! from there. What comes after is only looked at, to see that it will still decode.

mod emphasis;
mod join;
mod part;
mod requantiser;

pub use part::{AreaNote, Part, Start};

use crate::focus::RecordedFocus;
use crate::stages::KeyInterval;
use containers::{PACKET, PAYLOAD};
use part::{CutPart, PartCutter};
use requantiser::Requantiser;

/// A stretch that would keep more of its size than this is not worth the loss.
const MOST_KEPT: f64 = 0.95;
/// Sound and tables do not shrink. The video makes up for them, but gets no less than this share of the ratio.
const LEAST_VIDEO_SHARE: f64 = 0.6;
/// A PES header, a clock reference, and half a packet of stuffing.
const PICTURE_OVERHEAD_BYTES: usize = 115;

/// Parts of one unbroken stream, in order.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    /// From where decoding must start for the first of its own.
    pub before: &'a [Part],
    pub own: &'a [Part],
    pub after: Option<&'a Part>,
}

#[derive(Clone, Copy, Debug)]
pub struct AgeingOptions {
    /// Bytes out over bytes in, with sound and tables.
    pub ratio: f64,
    /// The level of what moves, where no area was noted.
    pub moving_level: u8,
    /// Each part's first picture stays as it is, whatever this says.
    pub key_interval: KeyInterval,
}

/// Why a stretch is left as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unshrunk {
    #[error("it has no video that can be requantised")]
    NoVideo,
    #[error("it would get no smaller")]
    NoSmaller,
    #[error("a picture's packets lie on both sides of its start or its end")]
    SplitPicture,
    #[error("its GOP is too long, or lacks its key picture")]
    LongGop,
    #[error("the pictures after it take their vectors from its own")]
    SharedMotion,
    #[error("the pictures after it would be numbered wrongly")]
    Misnumbered,
    #[error("it was interrupted")]
    Interrupted,
}

/// Returns the new packets of each of its own parts, without their preambles. `may_go_on` is asked before each picture.
pub fn age(
    stretch: Stretch,
    options: AgeingOptions,
    may_go_on: &mut dyn FnMut() -> bool,
) -> Result<Vec<Vec<u8>>, Unshrunk> {
    if stretch.own.iter().chain(stretch.after).any(|part| part.start() == Start::MidPacket) {
        return Err(Unshrunk::SplitPicture);
    }
    let aged = match attempt(stretch, options, may_go_on) {
        Err(Unshrunk::Misnumbered) => {
            attempt(stretch, AgeingOptions { key_interval: KeyInterval::Source, ..options }, may_go_on)
        }
        outcome => outcome,
    }?;
    let old_bytes: usize = stretch.own.iter().map(|part| part.packets.len()).sum();
    let new_bytes: usize = aged.iter().map(Vec::len).sum();
    if new_bytes as f64 > MOST_KEPT * old_bytes as f64 { Err(Unshrunk::NoSmaller) } else { Ok(aged) }
}

fn attempt(
    stretch: Stretch,
    options: AgeingOptions,
    may_go_on: &mut dyn FnMut() -> bool,
) -> Result<Vec<Vec<u8>>, Unshrunk> {
    let first = stretch.before.first().or(stretch.own.first()).ok_or(Unshrunk::NoVideo)?;
    let mut cutter = PartCutter::new(first);
    let before: Vec<_> = stretch.before.iter().map(|part| cutter.cut(part)).collect();
    let own: Vec<_> = stretch.own.iter().map(|part| cutter.cut(part)).collect();
    let pid = cutter.video_pid().ok_or(Unshrunk::NoVideo)?;
    let after = stretch.after.map(|part| cutter.cut(part));

    let ratio = video_ratio(&own, options.ratio)?;
    let focus = recorded_focus(own.iter().chain(&after), options.moving_level);
    // A clip must know from its first segment that open GOPs will come, so a closed one may not stand for them.
    let key_interval = if own.iter().any(CutPart::turns_open) { KeyInterval::Source } else { options.key_interval };
    let mut requantiser = Requantiser::new(pid, ratio, key_interval);
    let aged = requantiser.run(before, own, focus, may_go_on)?;
    requantiser.check_join(after.map(|part| part.frames).unwrap_or_default())?;
    Ok(aged)
}

/// What the pictures may keep of their bytes, if the parts are to keep `ratio` of theirs.
fn video_ratio(parts: &[CutPart], ratio: f64) -> Result<f64, Unshrunk> {
    let frames = || parts.iter().flat_map(|part| &part.frames);
    if frames().all(|frame| frame.coded().is_none()) {
        return Err(Unshrunk::NoVideo);
    }
    let video_bytes: usize = frames().map(|frame| frame.bytes.len()).sum();
    let all_bytes: usize = parts.iter().map(|part| part.source.preamble.len() + part.source.packets.len()).sum();
    let other_bytes: usize = parts.iter().map(|part| part.other_bytes).sum();
    let room = ratio * all_bytes as f64 - (other_bytes + PICTURE_OVERHEAD_BYTES * frames().count()) as f64;
    let payload = room * PAYLOAD as f64 / PACKET as f64;
    Ok((payload / video_bytes as f64).max(LEAST_VIDEO_SHARE * ratio))
}

/// Its times are from the start of the first part.
fn recorded_focus<'a>(parts: impl Iterator<Item = &'a CutPart<'a>>, moving_level: u8) -> RecordedFocus {
    let mut sets = Vec::new();
    let mut start = 0.0;
    for part in parts {
        let notes = part.source.notes.iter().map(|note| (start + part.seconds_before(note), &note.areas[..]));
        let mut notes = notes.peekable();
        // No area outlasts its part.
        if notes.peek().is_none_or(|&(time, _)| time > start) {
            sets.push((start, &[][..]));
        }
        sets.extend(notes);
        start += part.seconds;
    }
    RecordedFocus::new(sets.into_iter(), moving_level)
}
