//! One viewer's packets of a recoded picture, for other viewers to use.

use bytes::Bytes;
use codecs::NumberShift;
use containers::{PACKET, Packet, Remuxer};
use parking_lot::Mutex;

struct Muxed {
    shift: NumberShift,
    before: Remuxer,
    packets: Bytes,
    after: Remuxer,
}

#[derive(Default)]
pub struct SharedPackets(Mutex<Option<Muxed>>);

impl SharedPackets {
    /// Viewers of one rendition mostly differ in their continuity counter alone, which is quick to put right.
    pub fn get(&self, remuxer: &mut Remuxer, shift: NumberShift, mux: impl FnOnce(&mut Remuxer) -> Bytes) -> Bytes {
        let mut known = self.0.lock();
        if let Some(muxed) = &*known
            && muxed.shift == shift
            && let Some(lead) = remuxer.lead_over(&muxed.before)
        {
            *remuxer = muxed.after.ahead_by(lead);
            return muxed.counted_ahead(lead);
        }
        let before = remuxer.clone();
        let packets = mux(remuxer);
        *known = Some(Muxed { shift, before, packets: packets.clone(), after: remuxer.clone() });
        packets
    }
}

impl Muxed {
    fn counted_ahead(&self, lead: u8) -> Bytes {
        if lead == 0 {
            return self.packets.clone();
        }
        let mut packets = self.packets.to_vec();
        for packet in packets.as_chunks_mut::<PACKET>().0 {
            if Packet(packet).pid() == self.after.pid() {
                packet[3] = packet[3] & 0xF0 | packet[3].wrapping_add(lead) & 15;
            }
        }
        packets.into()
    }
}
