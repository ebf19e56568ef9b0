//! Makes the continuity counters of a stream's parts go on from each other. Gaps within a part stay visible.

use super::packet::{COUNTER_MASK, PACKET, Packet, Pid};
use std::collections::BTreeMap;

struct Counter {
    last: u8,
    /// What is added to this part's. None until the PID has come in it.
    shift: Option<u8>,
}

#[derive(Default)]
pub struct Counters(BTreeMap<Pid, Counter>);

impl Counters {
    pub fn begin_part(&mut self) {
        self.0.values_mut().for_each(|counter| counter.shift = None);
    }

    pub fn push(&mut self, bytes: &mut [u8; PACKET]) {
        let packet = Packet(bytes);
        if packet.pid() == Pid::NULL {
            return;
        }
        let own = packet.counter();
        let counter = self.0.entry(packet.pid()).or_insert(Counter { last: own, shift: Some(0) });
        let expected = counter.last + u8::from(packet.has_payload());
        let shift = *counter.shift.get_or_insert(expected.wrapping_sub(own));
        counter.last = own.wrapping_add(shift) & COUNTER_MASK;
        bytes[3] = bytes[3] & 0xF0 | counter.last;
    }
}
