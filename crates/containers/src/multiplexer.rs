//! Makes a new transport stream from the samples of one video and one audio stream, with tables and a clock of its own.
//! To change the video of a stream that exists, see `Remuxer`.

use super::packet::flag::{DISCONTINUITY, HAS_PCR, RANDOM_ACCESS};
use super::packet::{Pid, write_packet};
use super::pes::Pts;
use super::sample::{Coding, Sample};
use super::sections::write_revised_tables;
use crate::programme::{Programme, Stream};

pub(crate) const MAP_PID: Pid = Pid(0x1000);
const VIDEO_PID: Pid = Pid(0x100);
const AUDIO_PID: Pid = Pid(0x101);
/// The PCR is so many ticks behind the video's decoding time. Audio may come as late as that.
const VIDEO_DELAY_TICKS: i64 = 27_000;
/// Audio moves the PCR too, but from further behind, so that it only does while no video comes.
const AUDIO_DELAY_TICKS: i64 = 63_000;
/// The most ticks between PCRs, and between tables. The limits are 0.1 s (H.222.0 2.7.2) and 0.5 s (TR 101 290).
const PCR_INTERVAL_TICKS: i64 = 8100;
const TABLE_INTERVAL_TICKS: i64 = 27_000;
/// A longer step is a jump, which is announced instead of being filled with PCRs.
const LONGEST_GAP_TICKS: i64 = 900_000;

#[derive(Default)]
struct OutputStream {
    coding: Option<Coding>,
    /// Of its last packet.
    counter: u8,
}

#[derive(Default)]
pub struct Multiplexer {
    video: OutputStream,
    audio: OutputStream,
    revision: u8,
    table_count: u8,
    tables_at: Option<Pts>,
    pcr: Option<Pts>,
}

fn adaptation_field(flags: u8, pcr: Option<Pts>) -> Vec<u8> {
    match pcr {
        Some(pcr) => [&[flags | HAS_PCR][..], &(pcr.0 << 15 | 0x7E00).to_be_bytes()[2..]].concat(),
        None if flags == 0 => Vec::new(),
        None => vec![flags],
    }
}

/// Appends a packet with nothing but a PCR.
pub fn write_pcr(out: &mut Vec<u8>, pid: Pid, pcr: Pts) {
    write_packet(out, pid, false, 0, &adaptation_field(0, Some(pcr)), &[]);
}

impl Multiplexer {
    /// Lists a stream in the map. Players choose from the first map that they see, so this is best done at the start.
    pub fn declare(&mut self, coding: Coding) {
        let stream = if coding.is_video() { &mut self.video } else { &mut self.audio };
        if stream.coding != Some(coding) {
            stream.coding = Some(coding);
            if self.tables_at.take().is_some() {
                self.revision = self.revision.wrapping_add(1) & 31;
            }
        }
    }

    /// The next sample's times do not go on from the last one's.
    pub fn break_off(&mut self) {
        self.pcr = None;
    }

    pub fn push(&mut self, sample: &Sample, out: &mut Vec<u8>) {
        self.declare(sample.coding);
        let is_video = sample.coding.is_video();
        let has_clock = is_video || self.video.coding.is_none();
        let mut flags = if sample.is_key { RANDOM_ACCESS } else { 0 };
        let mut pcr = None;
        if let Some(times) = sample.times {
            let due = times.dts.plus(if has_clock { -VIDEO_DELAY_TICKS } else { -AUDIO_DELAY_TICKS });
            let step = self.pcr.map(|last| due.since(last));
            if step.is_none() || (is_video && sample.is_key) || self.tables_at.is_none() {
                self.write_tables(due, out);
            }
            match step {
                Some(step) if step.abs() <= LONGEST_GAP_TICKS => self.run_clock_until(due, out),
                Some(_) if has_clock => flags |= DISCONTINUITY,
                None if !has_clock => self.write_pcr(due, out),
                _ => {}
            }
            let is_behind = step.is_some_and(|step| (-LONGEST_GAP_TICKS..=0).contains(&step));
            if has_clock && !is_behind {
                self.repeat_tables(due, out);
                self.pcr = Some(due);
                pcr = Some(due);
            }
        }
        let pid = if is_video { VIDEO_PID } else { AUDIO_PID };
        let stream = if is_video { &mut self.video } else { &mut self.audio };
        sample.write(pid, &mut stream.counter, &adaptation_field(flags, pcr), out);
    }

    fn clock_pid(&self) -> Pid {
        if self.video.coding.is_some() { VIDEO_PID } else { AUDIO_PID }
    }

    /// Sends PCRs in packets of their own, where samples are too far apart to carry enough.
    fn run_clock_until(&mut self, due: Pts, out: &mut Vec<u8>) {
        while let Some(pcr) = self.pcr.map(|last| last.plus(PCR_INTERVAL_TICKS)).filter(|&next| due.since(next) > 0) {
            self.repeat_tables(pcr, out);
            self.write_pcr(pcr, out);
        }
    }

    fn write_pcr(&mut self, pcr: Pts, out: &mut Vec<u8>) {
        let counter = if self.clock_pid() == VIDEO_PID { self.video.counter } else { self.audio.counter };
        write_packet(out, self.clock_pid(), false, counter, &adaptation_field(0, Some(pcr)), &[]);
        self.pcr = Some(pcr);
    }

    fn repeat_tables(&mut self, now: Pts, out: &mut Vec<u8>) {
        if self.tables_at.is_none_or(|last| now.since(last).abs() >= TABLE_INTERVAL_TICKS) {
            self.write_tables(now, out);
        }
    }

    fn write_tables(&mut self, now: Pts, out: &mut Vec<u8>) {
        let listed = |pid, stream: &OutputStream| stream.coding.map(|Coding(stream_type)| Stream { pid, stream_type });
        let streams = listed(VIDEO_PID, &self.video).into_iter().chain(listed(AUDIO_PID, &self.audio)).collect();
        let programme =
            Programme { map_pid: MAP_PID, pcr_pid: Some(self.clock_pid()), streams, access_pids: Vec::new() };
        write_revised_tables(out, &programme, self.table_count, self.revision);
        self.table_count = self.table_count.wrapping_add(1);
        self.tables_at = Some(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clock::Clock;
    use crate::demultiplexer::Demultiplexer;
    use crate::health::Health;
    use crate::packet::Packet;
    use crate::pes::Times;
    use crate::tables::Tables;
    use test_support::media;

    #[test]
    fn samples_read_back_and_the_stream_has_no_fault_at_any_frame_rate() {
        for ticks_a_frame in [1500, 3600, 18_000, 180_000] {
            let origin = Pts(0).plus(-200_000);
            let sample = |coding: Coding, at: i64| Sample {
                coding,
                times: Some(Times::at(origin.plus(at))),
                is_key: false,
                bytes: vec![at as u8; 1 + at as usize % 701],
            };
            let mut samples: Vec<_> = (0..900_000).step_by(ticks_a_frame).map(|at| sample(Coding::H264, at)).collect();
            samples.extend((0..900_000).step_by(1920).map(|at| sample(Coding::ADTS, at)));
            samples.sort_by_key(|sample| sample.times.unwrap().dts.since(origin));
            let mut multiplexer = Multiplexer::default();
            multiplexer.declare(Coding::ADTS);
            let mut stream = Vec::new();
            samples.iter().for_each(|sample| multiplexer.push(sample, &mut stream));
            media::assert_well_framed(&stream);

            let mut health = Health::default();
            let mut tables = Tables::default();
            let mut clock = Clock::default();
            let mut pcr = None;
            for packet in Packet::all(&stream) {
                tables.push(packet);
                clock.push(packet);
                health.push(packet, clock.seconds());
                assert_eq!(health.take(&tables, clock.seconds()), [0; 7], "{ticks_a_frame}");
                pcr = packet.pcr().map(Pts).or(pcr);
                assert!(Times::of(packet).is_none_or(|times| (1..90_000).contains(&times.dts.since(pcr.unwrap()))));
            }
            let mut read = Demultiplexer::default().segment(&stream);
            for all in [&mut read, &mut samples] {
                all.sort_by_key(|sample| sample.coding.0);
            }
            assert!(read == samples);
        }
    }
}
