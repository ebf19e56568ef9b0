//! Counts the faults of a transport stream, after ETSI TR 101 290, 5.2.

use super::packet::{COUNTER_MASK, Packet, Pid};
use super::pes::Pts;
use super::tables::Tables;
use std::collections::HashMap;

/// The longest gap between tables, and between clock references.
const TABLE_GAP_SECONDS: f64 = 0.5;
const PCR_GAP_TICKS: i64 = 9000;
/// A margin for the jitter of arrival: many multiplexers send tables exactly as far apart as they may.
const JITTER_FACTOR: f64 = 1.2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    SyncLoss,
    Continuity,
    /// `transport_error_indicator`.
    Transport,
    Crc,
    PatGap,
    PmtGap,
    PcrGap,
}

impl Fault {
    pub const NAMES: [&str; 7] = ["sync_loss", "continuity", "transport", "crc", "pat_gap", "pmt_gap", "pcr_gap"];
}

#[derive(Default)]
struct PidHistory {
    counter: Option<u8>,
    repeated: bool,
    pcr: Option<Pts>,
    /// When a section or PES packet last began, or its absence was last counted.
    started_at: Option<f64>,
}

impl PidHistory {
    /// Returns whether it is the next. A packet may also come twice, but not three times.
    fn follow_counter(&mut self, counter: u8) -> bool {
        let step = self.counter.map_or(1, |last| counter.wrapping_sub(last) & COUNTER_MASK);
        let is_first_repeat = step == 0 && !self.repeated;
        self.counter = Some(counter);
        self.repeated = step == 0;
        step == 1 || is_first_repeat
    }

    /// Returns whether it follows the last soon enough.
    fn follow_pcr(&mut self, pcr: Pts) -> bool {
        let step = self.pcr.map_or(0, |last| pcr.since(last));
        self.pcr = Some(pcr);
        (0..=PCR_GAP_TICKS).contains(&step)
    }
}

#[derive(Default)]
pub struct Health {
    /// By `Fault`, since the last `take`.
    counts: [u64; Fault::NAMES.len()],
    pids: HashMap<Pid, PidHistory>,
    out_of_sync: bool,
    crc_errors: u64,
    checked_at: f64,
}

impl Health {
    fn count(&mut self, fault: Fault) {
        self.counts[fault as usize] += 1;
    }

    pub fn junk(&mut self) {
        if !self.out_of_sync {
            self.count(Fault::SyncLoss);
        }
        self.out_of_sync = true;
    }

    pub fn push(&mut self, packet: Packet, now: f64) {
        self.out_of_sync = false;
        if packet.has_error() {
            self.count(Fault::Transport);
            return;
        }
        if packet.pid() == Pid::NULL {
            return;
        }
        let history = self.pids.entry(packet.pid()).or_default();
        let is_counter_sound = !packet.has_payload() || history.follow_counter(packet.counter());
        let is_pcr_sound = packet.pcr().is_none_or(|pcr| history.follow_pcr(Pts(pcr)));
        if packet.starts() {
            history.started_at = Some(now);
        }
        if !is_counter_sound && !packet.is_discontinuous() {
            self.count(Fault::Continuity);
        }
        if !is_pcr_sound && !packet.is_discontinuous() {
            self.count(Fault::PcrGap);
        }
    }

    /// The faults since the last call, by `Fault`. While nothing comes at all, tables are not missed.
    pub fn take(&mut self, tables: &Tables, now: f64) -> [u64; Fault::NAMES.len()] {
        let elapsed = now - self.checked_at;
        self.checked_at = now;
        let silence = if elapsed > TABLE_GAP_SECONDS / 2.0 { elapsed } else { 0.0 };
        let maps = tables.programmes.values().map(|programme| (programme.map_pid, Fault::PmtGap));
        for (pid, fault) in maps.chain([(Pid::PAT, Fault::PatGap)]) {
            let last = self.pids.entry(pid).or_default().started_at.get_or_insert(now);
            *last = (*last + silence).min(now);
            if now - *last > JITTER_FACTOR * TABLE_GAP_SECONDS {
                *last = now;
                self.count(fault);
            }
        }
        self.counts[Fault::Crc as usize] = tables.crc_errors - self.crc_errors;
        self.crc_errors = tables.crc_errors;
        std::mem::take(&mut self.counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::write_packet;

    #[test]
    fn each_fault_is_counted_once_and_what_is_allowed_is_not() {
        let mut health = Health::default();
        let mut stream = Vec::new();
        let pcr = |ticks: u64| [&[0x10][..], &(ticks << 7).to_be_bytes()[3..], &[0]].concat();
        for (counter, field) in
            [(1, pcr(0)), (2, pcr(9000)), (2, vec![]), (3, pcr(19000)), (5, vec![]), (9, vec![0x80])]
        {
            write_packet(&mut stream, Pid(0x30), false, counter, &field, &[1]);
        }
        Packet::all(&stream).for_each(|packet| health.push(packet, 0.0));
        (0..3).for_each(|_| health.junk());
        let counts = (0..8).map(|tenth| health.take(&Tables::default(), f64::from(tenth) / 9.0));
        assert_eq!(counts.reduce(|a, b| std::array::from_fn(|at| a[at] + b[at])), Some([1, 1, 0, 0, 1, 0, 1]));
    }
}
