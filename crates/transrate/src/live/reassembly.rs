//! Puts a unit back together around other video.

use super::unit::Unit;
use bytes::Bytes;
use containers::{PACKET, Packet, Pid, Rewrapped};

pub fn without_nulls(unit: &Unit) -> Bytes {
    if !unit.has_nulls {
        return unit.packets.clone();
    }
    Packet::all(&unit.packets).filter(|packet| packet.pid() != Pid::NULL).flat_map(|packet| *packet.0).collect()
}

pub fn mux(unit: &Unit, pid: Pid, video: Rewrapped, keeps_nulls: bool) -> Bytes {
    if video.is_untouched() {
        return if keeps_nulls { unit.packets.clone() } else { without_nulls(unit) };
    }
    mux_from(unit, 0, pid, video, keeps_nulls)
}

/// The same, less so many of the unit's first packets.
pub fn mux_from(unit: &Unit, skipped: usize, pid: Pid, mut video: Rewrapped, keeps_nulls: bool) -> Bytes {
    let mut out = Vec::with_capacity(unit.packets.len() + 16 * PACKET);
    for (at, packet) in (unit.first..).zip(Packet::all(&unit.packets)).skip(skipped) {
        while let Some(new) = video.next_due(at) {
            out.extend_from_slice(new);
        }
        let is_kept = if packet.pid() == pid { video.keeps_source } else { keeps_nulls || packet.pid() != Pid::NULL };
        if is_kept {
            out.extend_from_slice(packet.0);
        }
    }
    while let Some(new) = video.next_due(u64::MAX) {
        out.extend_from_slice(new);
    }
    out.into()
}
