//! Makes a short transport stream one of a series of segments, in which continuity counters must run on (RFC 8216 3).
//!
//! Segments are made apart from each other, and a player may take each from another variant. So a segment has each table
//! once, counted by the segment's number, and a multiple of 16 packets of each other PID.

use super::multiplexer::MAP_PID;
use super::packet::{COUNTER_MASK, Packet, Pid, write_packet};
use std::collections::BTreeMap;

const CYCLE: usize = COUNTER_MASK as usize + 1;
/// A PES header with both times, which is never split.
const LONGEST_HEADER: usize = 19;

#[derive(Default)]
struct Tally {
    /// With a payload.
    packets: usize,
    /// The place and the size of its largest payload.
    fullest: usize,
    fullest_bytes: usize,
    written: usize,
}

/// `stream` is a `Multiplexer`'s, whose tables do not change in it.
pub fn as_segment(stream: &[u8], number: u64) -> Vec<u8> {
    let mut tallies = BTreeMap::<Pid, Tally>::new();
    for (at, packet) in Packet::all(stream).enumerate().filter(|(_, packet)| packet.has_payload()) {
        let tally = tallies.entry(packet.pid()).or_default();
        tally.packets += 1;
        if packet.payload().len() > tally.fullest_bytes {
            tally.fullest = at;
            tally.fullest_bytes = packet.payload().len();
        }
    }
    let mut out = Vec::with_capacity(stream.len());
    for (at, packet) in Packet::all(stream).enumerate() {
        let pid = packet.pid();
        let tally = tallies.entry(pid).or_default();
        if pid == Pid::PAT || pid == MAP_PID {
            if tally.written == 0 {
                write_packet(&mut out, pid, true, number as u8, &[], packet.payload());
            }
            tally.written += 1;
            continue;
        }
        // The packets that are lacking take a byte each from the end of the fullest.
        let lacking = if at == tally.fullest { tally.packets.next_multiple_of(CYCLE) - tally.packets } else { 0 };
        let payload = packet.payload();
        let (kept, spread) =
            payload.split_at(payload.len() - lacking.min(payload.len().saturating_sub(LONGEST_HEADER)));
        tally.written += usize::from(packet.has_payload());
        write_packet(&mut out, pid, packet.starts(), tally.written as u8, packet.field(), kept);
        for byte in spread.chunks(1) {
            tally.written += 1;
            write_packet(&mut out, pid, false, tally.written as u8, &[], byte);
        }
    }
    out
}
