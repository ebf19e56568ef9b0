//! Says when each programme needs a PCR, and stamps that for its place in the stream.

use crate::mux::clock_line::ClockLine;
use crate::mux::meter::PACKET_BITS;
use containers::{Bitrate, PACKET, Packet, Pid, edit};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// DVB's receivers expect one every 40 ms (TS 101 154, 4.1.5.3).
const LONGEST_INTERVAL_SECONDS: f64 = 0.0398;

/// What a programme's clock reads from some time on.
#[derive(Clone, Copy, Debug)]
pub struct ClockChange {
    pub from: f64,
    pub line: ClockLine,
    /// It does not go on from the last.
    pub is_jump: bool,
}

struct Clock {
    line: ClockLine,
    changes: VecDeque<ClockChange>,
    owes_discontinuity: bool,
    due: f64,
}

#[derive(Default)]
pub struct Clocks {
    running: BTreeMap<Pid, Clock>,
    /// Receivers still go by these, so a new clock on such a PID is a jump.
    removed: BTreeSet<Pid>,
}

impl Clocks {
    /// The most that one clock's packets take.
    pub const RATE: Bitrate = Bitrate(1.1 * PACKET_BITS / LONGEST_INTERVAL_SECONDS);

    pub fn count(&self) -> usize {
        self.running.len()
    }

    pub fn change(&mut self, pid: Pid, change: ClockChange) {
        let owes_discontinuity = self.removed.remove(&pid);
        let fresh = Clock { line: change.line, changes: VecDeque::new(), owes_discontinuity, due: 0.0 };
        self.running.entry(pid).or_insert(fresh).changes.push_back(change);
    }

    pub fn remove(&mut self, pid: Pid) {
        if self.running.remove(&pid).is_some() {
            self.removed.insert(pid);
        }
    }

    /// For a stream that goes on after a pause.
    pub fn note_pause(&mut self) {
        self.running.values_mut().for_each(|clock| clock.owes_discontinuity = true);
    }

    pub fn advance(&mut self, time: f64) {
        for clock in self.running.values_mut() {
            while let Some(change) = clock.changes.pop_front_if(|change| change.from <= time) {
                clock.line = change.line;
                clock.owes_discontinuity |= change.is_jump;
                clock.due = if change.is_jump { time } else { clock.due };
            }
        }
    }

    /// The PID that must have this place, or else some PCR would come too late.
    pub fn most_pressing(&self, time: f64, packet_seconds: f64) -> Option<Pid> {
        let reach = time + self.running.len() as f64 * packet_seconds;
        let near = || self.running.iter().filter(|(_, clock)| clock.due < reach);
        let is_pressed = |due: f64| {
            let waiting = near().filter(|(_, other)| other.due <= due).count();
            time + waiting as f64 * packet_seconds > due
        };
        let (&first, _) = near().min_by(|a, b| a.1.due.total_cmp(&b.1.due))?;
        near().any(|(_, clock)| is_pressed(clock.due)).then_some(first)
    }

    /// For any packet that goes at this time. A PCR that is no programme's clock is taken out, since it would be wrong.
    pub fn stamp(&mut self, bytes: &mut [u8; PACKET], time: f64) {
        edit::set_discontinuity(bytes, false);
        if Packet(bytes).pcr().is_none() {
            return;
        }
        let Some(clock) = self.running.get_mut(&Packet(bytes).pid()) else { return edit::remove_pcr(bytes) };
        edit::set_exact_pcr(bytes, clock.line.pcr_at(time));
        edit::set_discontinuity(bytes, std::mem::take(&mut clock.owes_discontinuity));
        clock.due = time + LONGEST_INTERVAL_SECONDS;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use containers::Pts;

    #[test]
    fn a_clock_that_replaces_another_announces_its_jump_once() {
        const PID: Pid = Pid(0x101);
        let change = ClockChange { from: 0.0, line: ClockLine::through(0.0, Pts(0)), is_jump: false };
        let announces = |clocks: &mut Clocks| {
            let mut bytes = edit::pcr_packet(PID);
            clocks.stamp(&mut bytes, 1.0);
            bytes[5] & 0x80 != 0
        };
        let mut clocks = Clocks::default();
        clocks.change(PID, change);
        assert!(!announces(&mut clocks));
        clocks.remove(PID);
        clocks.change(PID, change);
        assert_eq!([announces(&mut clocks), announces(&mut clocks)], [true, false]);
    }
}
