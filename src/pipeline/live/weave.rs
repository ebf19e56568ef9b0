//! Puts a unit back together around other video.

use super::unit::{Picture, Unit};
use crate::container::{Content, PACKET, Packet, Pid, Remuxer};
use bytes::Bytes;
use parking_lot::Mutex;

pub fn without_nulls(unit: &Unit) -> Bytes {
    if !unit.has_nulls {
        return unit.packets.clone();
    }
    Packet::all(&unit.packets).filter(|packet| packet.pid() != Pid::NULL).flat_map(|packet| *packet.0).collect()
}

pub fn weave(unit: &Unit, picture: &Picture, remuxer: &mut Remuxer, content: Content, keeps_nulls: bool) -> Bytes {
    let mut video = remuxer.rewrap(&picture.frame.carriage, content);
    if video.is_untouched() {
        return if keeps_nulls { unit.packets.clone() } else { without_nulls(unit) };
    }
    let mut out = Vec::with_capacity(unit.packets.len() + 16 * PACKET);
    for (at, packet) in (unit.first..).zip(Packet::all(&unit.packets)) {
        while let Some(new) = video.next_due(at) {
            out.extend_from_slice(new);
        }
        if if packet.pid() == picture.pid { video.keeps_source } else { keeps_nulls || packet.pid() != Pid::NULL } {
            out.extend_from_slice(packet.0);
        }
    }
    while let Some(new) = video.next_due(u64::MAX) {
        out.extend_from_slice(new);
    }
    out.into()
}

/// One viewer's weave of a recoded picture, for others to use: with the remuxer before and after.
#[derive(Default)]
pub struct Woven(Mutex<Option<(Remuxer, Bytes, Remuxer)>>);

impl Woven {
    /// Viewers of one rendition mostly differ in their continuity counter alone, which is quick to put right.
    pub fn get(&self, remuxer: &mut Remuxer, weave: impl FnOnce(&mut Remuxer) -> Bytes) -> Bytes {
        let mut known = self.0.lock();
        let Some((lead, (_, packets, after))) =
            known.as_ref().and_then(|known| Some((remuxer.lead_over(&known.0)?, known)))
        else {
            let (before, packets) = (remuxer.clone(), weave(remuxer));
            *known = Some((before, packets.clone(), remuxer.clone()));
            return packets;
        };
        *remuxer = after.ahead_by(lead);
        if lead == 0 {
            return packets.clone();
        }
        let mut packets = packets.to_vec();
        for packet in
            packets.as_chunks_mut::<PACKET>().0.iter_mut().filter(|packet| Packet(packet).pid() == remuxer.pid())
        {
            packet[3] = packet[3] & 0xF0 | packet[3].wrapping_add(lead) & 15;
        }
        packets.into()
    }
}
