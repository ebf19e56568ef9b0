//! Puts a stream of our own in the place of one of a transport stream's, on the same PID.

use super::packet::{Packet, Pid, write_packet};
use super::sample::{Coding, Sample};
use super::sections::{retyped_map, write_section};
use super::tables::Tables;
use std::collections::BTreeMap;

pub struct Substitute {
    pid: Pid,
    coding: Coding,
    /// Of the last packet on that PID, and on each map's.
    counter: u8,
    map_counters: BTreeMap<Pid, u8>,
    tables: Tables,
}

impl Substitute {
    pub fn new(pid: Pid, coding: Coding) -> Self {
        Self { pid, coding, counter: 0, map_counters: BTreeMap::new(), tables: Tables::default() }
    }

    /// Appends what stays of a packet of the source: of the old stream only its clock, and nothing of a null packet.
    pub fn pass(&mut self, packet: Packet, out: &mut Vec<u8>) {
        const DISCONTINUITY_AND_PCR: u8 = 0x90;
        let pid = packet.pid();
        self.tables.push(packet);
        if pid == self.pid {
            if let (Some(_), Some(&[flags, a, b, c, d, e, f])) = (packet.pcr(), packet.field().first_chunk()) {
                write_packet(out, pid, false, self.counter, &[flags & DISCONTINUITY_AND_PCR, a, b, c, d, e, f], &[]);
            }
        } else if packet.has_payload() && self.tables.programmes.values().any(|programme| programme.map_pid == pid) {
            for map in self.tables.completed.iter().filter_map(|&number| self.tables.map_section(number)) {
                let counter = self.map_counters.entry(pid).or_default();
                write_section(out, pid, counter, &retyped_map(map, self.pid, self.coding.0));
            }
        } else if pid != Pid::NULL {
            out.extend_from_slice(packet.0);
        }
    }

    pub fn write(&mut self, sample: &Sample, out: &mut Vec<u8>) {
        const RANDOM_ACCESS: &[u8] = &[0x40];
        sample.write(self.pid, &mut self.counter, if sample.is_key { RANDOM_ACCESS } else { &[] }, out);
    }
}
