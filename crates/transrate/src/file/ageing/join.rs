//! Where a shrunk stretch meets what follows it, which stays as it is.
//!
//! Pictures that predict across the join take on the error of the shrunk ones, and look like those. But wrong numbers or
//! wrong vectors would damage them.

use super::Unshrunk;
use crate::stages::{Coder, Decoder, Held, Renumbering, SourceFrame};
use codecs::{FrameId, FramePool, NumberShift};
use containers::{Packet, Pid, write_packet};

/// A frame takes vectors from one of its references. So many frames later, the stretch's have left every DPB.
const REACH_FRAMES: usize = 32;
const COUNTER_MASK: u8 = 15;

/// Adds packets of one zero byte, until the video's continuity counter ends as the source's does.
pub fn meet_counter(packets: &mut Vec<u8>, source: &[u8], pid: Pid) {
    let last_counter = |packets: &[u8]| {
        Packet::all(packets).filter(|own| own.pid() == pid && own.has_payload()).last().map(Packet::counter)
    };
    let Some((mut counter, due)) = last_counter(packets).zip(last_counter(source)) else { return };
    while counter != due {
        counter = (counter + 1) & COUNTER_MASK;
        write_packet(packets, pid, false, counter, &[], &[0]);
    }
}

/// A key frame that has become a P frame shifts the numbers of all frames up to the next that starts them anew.
pub fn check_numbers(following: &[SourceFrame], renumbering: &mut Renumbering) -> Result<(), Unshrunk> {
    let first = following.iter().find_map(|frame| frame.outlined.as_deref());
    let shift = first.map(|frame| renumbering.advance(frame, false)).unwrap_or_default();
    if shift == NumberShift::default() { Ok(()) } else { Err(Unshrunk::Misnumbered) }
}

/// Direct modes and temporal candidates take vectors from a reference, whose own have changed. `decoder` has the source's
/// references, and `coder` the new ones.
pub fn check_motion(
    following: &[SourceFrame],
    mut decoder: Decoder,
    coder: &Coder,
    pool: &FramePool,
) -> Result<(), Unshrunk> {
    let changed = coder.references.filter_map(|held| match held {
        Held::Own(own) => own.motion.clone(),
        Held::Source | Held::Lent { .. } | Held::Drifted => None,
    });
    let is_changed = |id: &FrameId| changed.get(*id).is_some();
    let is_exposed = |frame: &SourceFrame| frame.description().is_some_and(|own| own.references.iter().any(is_changed));
    let reach = following.iter().take(REACH_FRAMES).rposition(is_exposed).map_or(0, |last| last + 1);
    for frame in &following[..reach] {
        let Some(coded) = frame.coded() else { continue };
        let mut motion = decoder.motion_fields();
        let decoded = decoder.decode(&*coded.clone().parse(&frame.bytes, &motion), Some(pool));
        let Some(pixels) = decoded.pixels.as_deref().filter(|_| is_exposed(frame)) else { continue };
        changed.iter().for_each(|(id, field)| motion.insert(id, field.clone()));
        let with_new_motion = decoded.reconstruct(&*coded.clone().parse(&frame.bytes, &motion), pool);
        if with_new_motion.is_none_or(|other| other.luma_error(pixels, 1) > 0.0) {
            return Err(Unshrunk::SharedMotion);
        }
    }
    Ok(())
}
