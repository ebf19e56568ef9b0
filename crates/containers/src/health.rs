//! Counts the faults of a transport stream, after ETSI TR 101 290, 5.2.

use super::packet::{Packet, Pid};
use super::pes::Pts;
use super::tables::Tables;
use std::collections::HashMap;

/// The longest gap between tables, in seconds, and between clock references, in ticks.
const TABLE_GAP: f64 = 0.5;
const PCR_GAP: i64 = 9000;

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
struct Track {
    counter: Option<u8>,
    repeated: bool,
    pcr: Option<Pts>,
    /// When a section or PES packet last began, or its absence was last counted.
    started_at: Option<f64>,
}

#[derive(Default)]
pub struct Health {
    /// By `Fault`, since the last `take`.
    counts: [u64; 7],
    tracks: HashMap<Pid, Track>,
    out_of_sync: bool,
    crc_errors: u64,
    checked_at: f64,
}

impl Health {
    pub fn junk(&mut self) {
        self.counts[Fault::SyncLoss as usize] += u64::from(!std::mem::replace(&mut self.out_of_sync, true));
    }

    pub fn push(&mut self, packet: Packet, now: f64) {
        self.out_of_sync = false;
        self.counts[Fault::Transport as usize] += u64::from(packet.has_error());
        if packet.has_error() || packet.pid() == Pid::NULL {
            return;
        }
        let (track, announced) = (self.tracks.entry(packet.pid()).or_default(), packet.is_discontinuous());
        if packet.has_payload() {
            let step =
                track.counter.replace(packet.counter()).map_or(1, |last| packet.counter().wrapping_sub(last) & 15);
            // A packet may come twice, but not three times.
            let is_repeat = step == 0 && !track.repeated;
            track.repeated = step == 0;
            self.counts[Fault::Continuity as usize] += u64::from(step != 1 && !is_repeat && !announced);
        }
        if let Some(pcr) = packet.pcr().map(Pts) {
            let step = track.pcr.replace(pcr).map_or(0, |last| pcr.since(last));
            self.counts[Fault::PcrGap as usize] += u64::from(!(0..=PCR_GAP).contains(&step) && !announced);
        }
        if packet.starts() {
            track.started_at = Some(now);
        }
    }

    /// The faults since the last call. While nothing comes at all, tables are not missed.
    pub fn take(&mut self, tables: &Tables, now: f64) -> [u64; 7] {
        let silence = Some(now - std::mem::replace(&mut self.checked_at, now)).filter(|&gap| gap > TABLE_GAP / 2.0);
        let maps = tables.programmes.values().map(|programme| (programme.map_pid, Fault::PmtGap));
        for (pid, fault) in maps.chain([(Pid::PAT, Fault::PatGap)]) {
            let last = self.tracks.entry(pid).or_default().started_at.get_or_insert(now);
            *last = (*last + silence.unwrap_or(0.0)).min(now);
            // The margin is for the jitter of arrival: many multiplexers send tables exactly that far apart.
            if now - *last > 1.2 * TABLE_GAP {
                (*last, self.counts[fault as usize]) = (now, self.counts[fault as usize] + 1);
            }
        }
        self.counts[Fault::Crc as usize] =
            tables.crc_errors - std::mem::replace(&mut self.crc_errors, tables.crc_errors);
        std::mem::take(&mut self.counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::packet::write_packet;

    #[test]
    fn each_fault_is_counted_once_and_what_is_allowed_is_not() {
        let (mut health, mut stream) = (Health::default(), Vec::new());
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
