//! Joins two parts of a transport stream so that no PES packet or section is cut, and every jump is announced.

use super::packet::flag::DISCONTINUITY;
use super::packet::{Packet, Pid, room, write_packet};
use std::collections::HashSet;

/// Where a packet has the flags of its adaptation field.
const FLAGS_AT: usize = 5;

/// It leaves the video's packets to the `Remuxer`, but for flagging the jump in their clock.
pub struct Splice {
    video: Option<Pid>,
    /// The PIDs that have come to the start of a PES packet or a section.
    started: HashSet<Pid>,
    clock_flagged: bool,
}

impl Splice {
    pub fn new(video: Option<Pid>) -> Self {
        Self { video, started: HashSet::new(), clock_flagged: false }
    }

    /// For the first part: keeps only the packets that finish what was begun.
    pub fn close(&mut self, packets: &[u8], out: &mut Vec<u8>) {
        for packet in
            Packet::all(packets).filter(|packet| Some(packet.pid()) != self.video && packet.pid() != Pid::NULL)
        {
            if packet.starts() {
                self.started.insert(packet.pid());
            } else if !self.started.contains(&packet.pid()) {
                out.extend_from_slice(packet.0);
            }
        }
    }

    /// For the second part: keeps each PID from its first start on.
    pub fn open(&mut self, packets: &[u8], out: &mut Vec<u8>) {
        for packet in Packet::all(packets) {
            let pid = packet.pid();
            let goes_on = Some(pid) == self.video || pid == Pid::NULL || self.started.contains(&pid);
            let opens = !goes_on && (packet.starts() || !packet.has_payload());
            if opens && packet.field().is_empty() {
                write_with_discontinuity(packet, out);
            } else if opens || goes_on {
                let is_first_pcr = packet.pcr().is_some() && !self.clock_flagged;
                self.clock_flagged |= is_first_pcr;
                let start = out.len();
                out.extend_from_slice(packet.0);
                if opens || is_first_pcr {
                    out[start + FLAGS_AT] |= DISCONTINUITY;
                }
            }
            if opens {
                self.started.insert(pid);
            }
        }
    }
}

/// For a packet with no adaptation field: two packets make room for the flag. A scrambled payload cannot be parted.
fn write_with_discontinuity(packet: Packet, out: &mut Vec<u8>) {
    let field = [DISCONTINUITY];
    let payload = packet.payload();
    let counter_before = packet.counter().wrapping_sub(1);
    if packet.is_scrambled() || payload.len() < 2 {
        write_packet(out, packet.pid(), false, counter_before, &field, &[]);
        out.extend_from_slice(packet.0);
    } else {
        let (first, second) = payload.split_at((payload.len() - 1).min(room(&field)));
        write_packet(out, packet.pid(), true, counter_before, &field, first);
        write_packet(out, packet.pid(), false, packet.counter(), &[], second);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::PACKET;

    #[test]
    fn whole_units_survive_and_the_jump_is_announced() {
        let mut stream = Vec::new();
        (0..12).for_each(|at| write_packet(&mut stream, Pid(0x50), at % 3 == 0, at, &[], &[at; 184]));
        let mut out = stream[..PACKET].to_vec();
        Splice::new(None).close(&stream[PACKET..], &mut out);
        Splice::new(None).open(&stream[7 * PACKET..], &mut out);
        let payload: Vec<u8> = Packet::all(&out).flat_map(|packet| packet.payload().to_vec()).collect();
        assert_eq!(payload, [0, 1, 2, 9, 10, 11].map(|at| [at; 184]).concat());
        let marks: Vec<_> = Packet::all(&out).map(|packet| (packet.counter(), packet.is_discontinuous())).collect();
        assert_eq!(marks, [(0, false), (1, false), (2, false), (8, true), (9, false), (10, false), (11, false)]);
    }
}
