//! Puts a stream of our own in the place of one of a transport stream's, on the same PID.

use super::packet::flag::{DISCONTINUITY, HAS_PCR, RANDOM_ACCESS};
use super::packet::{Packet, Pid, write_packet};
use super::sample::{Coding, Sample};
use super::sections::{retyped_map, write_section};
use super::tables::Tables;
use std::collections::BTreeMap;

/// An adaptation field that has a PCR, and perhaps marks a discontinuity.
#[derive(Clone, Copy)]
pub struct ClockField {
    pcr: u64,
    field: [u8; 7],
}

/// A tenth of a second (H.222.0 2.7.2).
const LONGEST_PCR_GAP_TICKS: u64 = 9000;

pub struct Substitute {
    pid: Pid,
    coding: Coding,
    /// Of the last packet on that PID, and on each map's.
    counter: u8,
    map_counters: BTreeMap<Pid, u8>,
    tables: Tables,
    /// The latest clock reference waits for a sample, in place of a packet for each.
    holds_clock: bool,
    clock: Option<ClockField>,
    written_pcr: u64,
}

impl Substitute {
    pub fn new(pid: Pid, coding: Coding) -> Self {
        Self {
            pid,
            coding,
            counter: 0,
            map_counters: BTreeMap::new(),
            tables: Tables::default(),
            holds_clock: false,
            clock: None,
            written_pcr: 0,
        }
    }

    /// For a link too narrow for packets that have nothing but the clock.
    pub fn with_clock_in_samples(pid: Pid, coding: Coding) -> Self {
        Self { holds_clock: true, ..Self::new(pid, coding) }
    }

    /// Appends what stays of a packet of the source: of the old stream only its clock, and nothing of a null packet.
    pub fn pass(&mut self, packet: Packet, out: &mut Vec<u8>) {
        let pid = packet.pid();
        self.tables.push(packet);
        if pid == self.pid {
            if let (Some(pcr), Some(&field)) = (packet.pcr(), packet.field().first_chunk()) {
                self.hold_clock(pcr, field, out);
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

    fn hold_clock(&mut self, pcr: u64, mut field: [u8; 7], out: &mut Vec<u8>) {
        if pcr.wrapping_sub(self.written_pcr) > LONGEST_PCR_GAP_TICKS {
            self.write_clock(out);
        }
        field[0] = (field[0] | self.clock.map_or(0, |held| held.field[0])) & (DISCONTINUITY | HAS_PCR);
        self.clock = Some(ClockField { pcr, field });
        if !self.holds_clock {
            self.write_clock(out);
        }
    }

    pub fn take_clock(&mut self) -> Option<ClockField> {
        let clock = self.clock.take()?;
        self.written_pcr = clock.pcr;
        Some(clock)
    }

    /// Appends a packet for the clock reference that is held, if any.
    pub fn write_clock(&mut self, out: &mut Vec<u8>) {
        if let Some(ClockField { field, .. }) = self.take_clock() {
            write_packet(out, self.pid, false, self.counter, &field, &[]);
        }
    }

    pub fn write(&mut self, sample: &Sample, out: &mut Vec<u8>) {
        self.write_with(sample, None, out);
    }

    pub fn write_with(&mut self, sample: &Sample, clock: Option<ClockField>, out: &mut Vec<u8>) {
        let mut field = clock.map_or(Vec::new(), |clock| clock.field.into());
        if sample.is_key {
            field.resize(field.len().max(1), 0);
            field[0] |= RANDOM_ACCESS;
        }
        sample.write(self.pid, &mut self.counter, &field, out);
    }
}
