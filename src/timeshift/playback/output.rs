//! The stream that a playout makes. Whatever it is put together from, its times rise, its continuity counters go on, and no
//! PES packet or section begins in the middle.

use containers::{
    Coding, Counters, PACKET, Packet, Pid, Pts, Sample, Stream, Substitute, Tables, Times, set_pcr, set_times,
    write_pcr,
};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use transrate::live::Unit;

/// Times that are further apart than so many ticks are not of one clock.
const FAR: i64 = 450_000;
/// How many ticks a PCR of our own is behind the decoding time: to begin with, at least, and at most.
const USUAL_DELAY: i64 = 45_000;
const SHORTEST_DELAY: i64 = 9000;
const LONGEST_DELAY: i64 = 90_000;

/// The video's times so far, or the sound's where there is no video.
#[derive(Clone, Copy)]
pub struct OutputTimes {
    /// When the last picture is decoded, and when all of them have been shown.
    pub dts: Pts,
    pub end: Pts,
}

/// Where a stream stands after these units, which are in any order.
pub fn times_after(sent: &[Arc<Unit>]) -> Option<OutputTimes> {
    /// A PTS further ahead of the DTS is from across a jump of the clock.
    const LONGEST_REORDERING_TICKS: i64 = 90_000;
    let newest = sent.iter().filter(|unit| unit.picture.is_some()).max_by_key(|unit| unit.number)?;
    let dts = newest.picture.as_ref()?.frame.carriage.dts()?;
    let shown = sent.iter().filter_map(|unit| unit.picture.as_ref()?.frame.carriage.pts());
    let lead =
        shown.map(|pts| pts.since(dts)).filter(|lead| (0..LONGEST_REORDERING_TICKS).contains(lead)).max().unwrap_or(0);
    Some(OutputTimes { dts, end: dts.plus(lead + Pts::ticks(newest.seconds)) })
}

#[derive(Default)]
pub struct Output {
    pub packets: Vec<u8>,
    counters: Counters,
    progress: Option<OutputTimes>,
    pcr: Option<Pts>,
    /// From the source's times to ours. None from a cut or a jump until the next picture.
    offset: Option<i64>,
    /// From before a jump, for sound that has not made it yet.
    former_offset: Option<i64>,
    /// The PIDs whose packets are going out.
    open: BTreeSet<Pid>,
    /// No PES packet of a PID may be timed earlier than its last, or than the first picture after a cut.
    latest: BTreeMap<Pid, Pts>,
    earliest: Option<Pts>,
    /// While the video is ours.
    substitute: Option<Substitute>,
    video: Option<Pid>,
    clock_pid: Option<Pid>,
}

impl Output {
    /// For a viewer who has been sent times up to these.
    pub fn after(progress: Option<OutputTimes>) -> Self {
        Self { progress, ..Self::default() }
    }

    pub fn is_fresh(&self) -> bool {
        self.progress.is_none()
    }

    /// Gives the source's times an offset, unless they have one, so that what is first shown then follows on.
    pub fn align(&mut self, first: Times) -> i64 {
        if let Some(offset) = self.offset {
            return offset;
        }
        let offset = self.progress.map_or(0, |own| own.end.since(first.pts).max(own.dts.since(first.dts) + 1));
        if self.former_offset.is_none() && !self.is_fresh() {
            self.earliest = Some(first.pts.plus(offset));
        }
        self.offset = Some(offset);
        offset
    }

    /// Unless times have an offset, they get none. Those in scrambled packets could not be moved.
    pub fn keep_source_times(&mut self) {
        if self.offset.is_none() {
            self.offset = Some(0);
            self.progress = None;
            self.pcr = None;
            self.latest.clear();
        }
    }

    /// The source's clock jumps.
    pub fn jump(&mut self) {
        self.former_offset = self.offset.take().or(self.former_offset);
    }

    /// What comes next does not go on from what came before. `following` finishes the PES packets that are begun.
    pub fn cut<'a>(&mut self, following: impl Iterator<Item = Packet<'a>>) {
        let video = self.video;
        for packet in following.filter(|packet| Some(packet.pid()) != video) {
            if packet.starts() {
                self.open.remove(&packet.pid());
            } else if self.open.contains(&packet.pid()) && packet.pcr().is_none() {
                self.emit(*packet.0);
            }
        }
        self.open.clear();
        self.offset = None;
        self.former_offset = None;
    }

    /// Sends the tables. With a coding, the video is ours from here on, and else it is the source's.
    pub fn announce(&mut self, tables: &Tables, video: Option<Pid>, own_coding: Option<Coding>) {
        self.video = video;
        self.substitute = video.zip(own_coding).map(|(pid, coding)| Substitute::new(pid, coding));
        let carries_video = |streams: &[Stream]| streams.iter().any(|own| Some(own.pid) == video);
        let programmes = || tables.programmes.values();
        let programme = programmes().find(|own| carries_video(&own.streams)).or(programmes().next());
        self.clock_pid = programme.and_then(|own| own.pcr_pid).filter(|&pid| pid != Pid::NULL);
        let packets = self.substituted(&tables.packets());
        self.emit_part(&packets);
    }

    fn substituted(&mut self, packets: &[u8]) -> Vec<u8> {
        let Some(substitute) = &mut self.substitute else { return packets.to_vec() };
        let mut out = Vec::new();
        Packet::all(packets).for_each(|packet| substitute.pass(packet, &mut out));
        out
    }

    fn emit(&mut self, mut bytes: [u8; PACKET]) {
        self.counters.push(&mut bytes);
        self.packets.extend_from_slice(&bytes);
    }

    /// Packets whose counters have nothing to do with those before or after.
    fn emit_part(&mut self, packets: &[u8]) {
        self.counters.begin_part();
        Packet::all(packets).for_each(|packet| self.emit(*packet.0));
        self.counters.begin_part();
    }

    /// Notes the source's next picture, or sound where there is none. Its packets are to come.
    pub fn advance(&mut self, source: Option<Times>, ticks: i64) {
        let times = source.zip(self.offset).map(|(times, offset)| times.plus(offset));
        match (times, &mut self.progress) {
            (Some(times), _) => _ = self.note(times, ticks),
            (None, Some(progress)) => {
                *progress = OutputTimes { dts: progress.dts.plus(ticks), end: progress.end.plus(ticks) }
            }
            (None, None) => {}
        }
    }

    /// Returns the times, with the decoding time put off if it would not rise.
    fn note(&mut self, times: Times, ticks: i64) -> Times {
        let mut own = OutputTimes { dts: times.dts, end: times.pts.plus(ticks) };
        if let Some(before) = self.progress {
            own = OutputTimes { dts: later(own.dts, before.dts.plus(1)), end: later(own.end, before.end) };
        }
        self.progress = Some(own);
        Times { dts: own.dts, ..times }
    }

    /// Sends the source's packets, less the video if that is ours. Nothing goes while times have no offset.
    pub fn pass(&mut self, packets: &[u8]) {
        let Some(offset) = self.offset else { return };
        for packet in Packet::all(&self.substituted(packets)) {
            let mut bytes = *packet.0;
            if let Some(pcr) = packet.pcr() {
                set_pcr(&mut bytes, self.place_pcr(packet.pid(), Pts(pcr).plus(offset)));
            }
            if packet.starts() {
                self.open_or_close(packet, offset, &mut bytes);
            }
            if self.open.contains(&packet.pid()) || !packet.has_payload() || self.is_exempt(packet.pid()) {
                self.emit(bytes);
            }
        }
    }

    fn is_exempt(&self, pid: Pid) -> bool {
        pid == Pid::NULL || Some(pid) == self.video
    }

    /// At the start of a PES packet or a section, decides whether that goes out, and gives it our times.
    fn open_or_close(&mut self, packet: Packet, offset: i64, bytes: &mut [u8; PACKET]) {
        let pid = packet.pid();
        if let Some(source) = Times::of(packet) {
            let placed = if self.is_exempt(pid) { Some(source.plus(offset)) } else { self.place(pid, source, offset) };
            let Some(times) = placed else {
                self.open.remove(&pid);
                return;
            };
            set_times(bytes, times);
        }
        let is_new = self.open.insert(pid);
        if is_new {
            self.counters.begin_part();
        }
    }

    /// None for a PES packet beside the video that would take its stream back, or far off.
    fn place(&mut self, pid: Pid, source: Times, offset: i64) -> Option<Times> {
        let distance = |times: &Times| self.progress.map_or(0, |own| times.pts.since(own.dts).abs());
        let times = [offset].into_iter().chain(self.former_offset).map(|own| source.plus(own)).min_by_key(distance)?;
        let step = self.latest.get(&pid).map_or(0, |latest| times.dts.since(*latest));
        let is_early = |earliest: Pts| (-FAR..0).contains(&times.pts.since(earliest));
        if (-FAR..0).contains(&step)
            || (step.abs() > FAR && distance(&times) > FAR)
            || self.earliest.is_some_and(is_early)
        {
            return None;
        }
        self.earliest.take_if(|earliest| times.pts.since(*earliest) > FAR);
        self.latest.insert(pid, times.dts);
        Some(times)
    }

    /// Another programme's clock is left to itself.
    fn place_pcr(&mut self, pid: Pid, wanted: Pts) -> Pts {
        if Some(pid) != self.clock_pid {
            return wanted;
        }
        let astray = self.progress.filter(|own| wanted.since(own.dts).abs() > FAR);
        let pcr = astray.map_or(wanted, |own| own.dts.plus(-USUAL_DELAY));
        *self.pcr.insert(self.pcr.map_or(pcr, |last| later(pcr, last.plus(1))))
    }

    /// When the next picture of our own is shown. The first of all keeps the source's time.
    pub fn next_pts(&self) -> Option<Pts> {
        self.progress.map(|own| own.end)
    }

    /// Sends a PCR of our own, for a picture that is decoded then and follows the last by so many ticks.
    pub fn tick(&mut self, dts: Pts, ticks: i64) {
        let Some(pid) = self.clock_pid else { return };
        let delay = self.pcr.map_or(USUAL_DELAY, |last| dts.since(last) - ticks).clamp(SHORTEST_DELAY, LONGEST_DELAY);
        let mut packet = Vec::new();
        write_pcr(&mut packet, pid, self.place_pcr(pid, dts.plus(-delay)));
        self.emit_part(&packet);
    }

    /// Sends a frame in the place of the source's video. Its times are ours already, and it lasts so many ticks.
    pub fn write(&mut self, mut sample: Sample, ticks: i64) {
        sample.times = sample.times.map(|times| self.note(times, ticks));
        let Some(pid) = self.video else { return };
        let mut packets = Vec::new();
        Substitute::new(pid, sample.coding).write(&sample, &mut packets);
        self.emit_part(&packets);
    }

    /// Lets so many ticks go by with no picture.
    pub fn idle(&mut self, times: Times, ticks: i64) {
        self.note(times, ticks);
    }
}

fn later(a: Pts, b: Pts) -> Pts {
    if a.since(b) >= 0 { a } else { b }
}
