//! Tells how much time has passed in a transport stream, whichever PID has the clock just now.

use super::packet::{Packet, Pid};
use super::pes::{Pts, Times};
use std::collections::BTreeMap;

/// A longer step is a jump and not time passing.
pub const LONGEST_STEP_TICKS: i64 = 90_000;
/// A step back by no more than this is a B picture that states no decoding time.
const REORDERING_TICKS: i64 = 45_000;
/// Another PID leads once it has run so far while the leading one stood still.
const TAKEOVER_TICKS: i64 = 27_000;
/// A PCR that comes at least this often is preferred to timestamps.
const FREQUENT_PCR_TICKS: i64 = 18_000;

/// A series of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum TimeSource {
    Pcr(Pid),
    Decoding(Pid),
}

struct SourceProgress {
    last: Pts,
    /// Its last step that was no jump.
    step: i64,
    /// The clock's `ticks` at its last time, and how far it has run since the clock last moved.
    seen_at: i64,
    ahead: i64,
    /// How far it has run in all, less how far the clock has. Below zero, others have counted its time already.
    balance: i64,
}

impl SourceProgress {
    /// Returns the ticks that have passed. A jump counts as one more step.
    fn advance(&mut self, time: Pts) -> i64 {
        let step = time.since(self.last);
        if (-REORDERING_TICKS..=0).contains(&step) {
            return 0;
        }
        self.last = time;
        if (1..LONGEST_STEP_TICKS).contains(&step) {
            self.step = step;
        }
        self.step
    }
}

#[derive(Default)]
pub struct Clock {
    all: BTreeMap<TimeSource, SourceProgress>,
    lead: Option<TimeSource>,
    ticks: i64,
    /// How often the leading series has stopped, and another has taken over.
    pub(crate) moves: u64,
}

impl Clock {
    /// Returns the ticks by which the packet moves the clock on.
    pub fn push(&mut self, packet: Packet) -> i64 {
        let before = self.ticks;
        if packet.has_error() {
            return 0;
        }
        if let Some(pcr) = packet.pcr() {
            self.note(TimeSource::Pcr(packet.pid()), Pts(pcr));
        }
        if let Some(times) = Times::of(packet) {
            self.note(TimeSource::Decoding(packet.pid()), times.dts);
        }
        self.ticks - before
    }

    pub fn seconds(&self) -> f64 {
        self.ticks as f64 / Pts::TICKS_PER_SECOND
    }

    fn note(&mut self, series: TimeSource, time: Pts) {
        let fresh = SourceProgress { last: time, step: 0, seen_at: self.ticks, ahead: 0, balance: 0 };
        let progress = self.all.entry(series).or_insert(fresh);
        let has_jumped = !(-REORDERING_TICKS..LONGEST_STEP_TICKS).contains(&time.since(progress.last));
        let step = progress.advance(time);
        let missed = self.ticks - progress.seen_at;
        progress.ahead = if missed == 0 { progress.ahead + step } else { 0 };
        let balance = if has_jumped { progress.ahead } else { progress.balance + step - missed };
        progress.balance = balance.clamp(-LONGEST_STEP_TICKS, progress.ahead.max(step));
        let lead = self.lead.get_or_insert(series);
        let is_better = matches!((series, *lead), (TimeSource::Pcr(_), TimeSource::Decoding(_)))
            && (1..=FREQUENT_PCR_TICKS).contains(&step);
        // One long step, as audio makes, does not show that the leading series has stopped.
        let has_overtaken = progress.balance > TAKEOVER_TICKS && progress.ahead > step;
        if series == *lead || is_better || has_overtaken {
            self.moves += u64::from(series != *lead && !is_better);
            *lead = series;
            self.ticks += progress.balance.max(0);
            progress.balance = progress.balance.min(0);
            progress.ahead = 0;
        }
        progress.seen_at = self.ticks;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    fn seconds(stream: &[u8]) -> f64 {
        let mut clock = Clock::default();
        Packet::all(stream).for_each(|packet| _ = clock.push(packet));
        clock.seconds()
    }

    /// About half a second of video, and then as much of audio.
    fn in_clusters(stream: &[u8]) -> Vec<u8> {
        let mut packets: Vec<_> = stream.chunks(188).collect();
        let length = packets.len() / 8;
        packets.chunks_mut(length).for_each(|cluster| cluster.sort_by_key(|packet| media::pid(packet) == media::AUDIO));
        packets.concat()
    }

    #[test]
    fn time_goes_on_when_the_clock_moves_jumps_is_one_of_several_or_is_missing() {
        let clip = |seconds, options| media::clip(seconds, &format!("-s 96x64 -c:v mpeg2video -bf 2 {options}"));
        let mut without_pcr = clip(4.0, "");
        for packet in without_pcr.as_chunks_mut().0.iter_mut().filter(|packet| Packet(packet).pcr().is_some()) {
            packet[5] = 0;
        }
        for (name, stream) in [
            ("moves", [clip(1.0, ""), clip(3.0, "-mpegts_start_pid 0x200")].concat()),
            ("jumps", clip(2.0, "").repeat(2)),
            ("several", clip(4.0, "-map 0 -map 0 -program st=0 -program st=1")),
            ("missing", without_pcr),
        ] {
            assert!((3.7..4.2).contains(&seconds(&stream)), "{name}: {}", seconds(&stream));
        }
        // The audio is multiplexed later than the video. That may count once, but no cluster counts twice.
        let clustered = seconds(&in_clusters(&clip(4.0, "-pes_payload_size 0")));
        assert!((3.7..4.5).contains(&clustered), "{clustered}");
    }
}
