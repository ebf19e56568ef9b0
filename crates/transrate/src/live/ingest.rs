//! Cuts a live transport stream into units.

use super::history::History;
use super::picture::{Picture, Video};
use super::rates::{Meter, UnitSizes};
use super::unit::{Cache, EntryPoint, Unit};
use crate::stages::{Cutter, SourceFrame};
use bytes::Bytes;
use containers::{Codec, PACKET, Packet, Pid, Stream, Tables};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Without pictures to cut by, a unit lasts this long.
const UNIT_TIME: Duration = Duration::from_millis(40);
/// A picture that has not ended after this long is sent as it is, since the sound waits for it.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// One that is still arriving may take this long: a multiplex may spread it over a second (H.222.0 2.4.2.6). A pause of
/// the source counts only up to `LONGEST_GAP`.
const LONGEST_ARRIVAL: Duration = Duration::from_millis(1200);
const LONGEST_GAP: Duration = Duration::from_millis(200);
/// A listed video stream is off the air once the others have run for so many seconds without it: from the start, and
/// after its last packet. Some cameras send a picture only every few seconds.
const ABSENT_FROM_START: f64 = 0.9;
const ABSENT_AFTER_PICTURES: f64 = 5.0;
/// Past this many bytes of the stream, a picture is waited for no longer.
const MOST_PENDING: usize = 8 << 20;

pub struct Ingest {
    pub tables: Tables,
    /// The tables as they stood before the pending packets.
    earlier_tables: Tables,
    pub video: Option<Video>,
    /// Whether pictures that lack packets are marked, to be concealed. Otherwise they pass as they came.
    pub marks_damage: bool,
    /// The video's last continuity counter, and whether the picture in hand lacks packets.
    continuity: (Option<u8>, bool),
    /// Whether the video's last packet was stuffed, as the last of a picture nearly always is.
    is_stuffed: bool,
    /// Whether the last picture was of a stream that has no fields.
    is_progressive: bool,
    /// When the last packet of the picture in hand came, and how long it has been arriving.
    arrival: Option<(Instant, Duration)>,
    /// The seconds for which the other streams may still run without the video, before they stop waiting for it.
    video_grace: f64,
    cutter: Cutter,
    history: History,
    frames: Vec<SourceFrame>,
    pending: Vec<u8>,
    /// The packets before the pending ones.
    first: u64,
    number: u64,
    /// When the last unit was cut, and when the next is expected.
    cut_at: Option<(Instant, Instant)>,
    meter: Meter,
}

impl Ingest {
    /// Its first unit has this number.
    pub fn new(number: u64) -> Self {
        Self {
            tables: Tables::default(),
            earlier_tables: Tables::default(),
            video: None,
            marks_damage: false,
            continuity: (None, false),
            is_stuffed: false,
            is_progressive: false,
            arrival: None,
            video_grace: ABSENT_FROM_START,
            cutter: Cutter::outlining(Codec::NotVideo),
            history: History::default(),
            frames: Vec::new(),
            pending: Vec::new(),
            first: 0,
            number,
            cut_at: None,
            meter: Meter::default(),
        }
    }

    /// For packets that go on from these, which have the tables, and maybe a PES packet of parameter sets.
    pub fn primed(packets: &[u8]) -> Self {
        let mut ingest = Self::new(0);
        for packet in Packet::all(packets) {
            ingest.tables.push(packet);
            ingest.earlier_tables.push(packet);
        }
        ingest.choose_video(Instant::now(), &mut Vec::new());
        let video =
            Packet::all(packets).filter(|packet| ingest.video.is_some_and(|own| own.stream.pid == packet.pid()));
        let pes: Vec<u8> = video.flat_map(|packet| packet.payload()).copied().collect();
        if let Some(sets) = pes.get(8).and_then(|&header_length| pes.get(9 + usize::from(header_length)..)) {
            ingest.cutter.prime(sets);
        }
        ingest
    }

    /// The video that the tables list is known to be off the air.
    pub fn give_up_video(&mut self) {
        self.video_grace = 0.0;
    }

    pub fn next_number(&self) -> u64 {
        self.number
    }

    fn at(&self) -> u64 {
        self.first + (self.pending.len() / PACKET) as u64
    }

    pub fn push(&mut self, packet: Packet, now: Instant, out: &mut Vec<Unit>) {
        if self.pending.is_empty() && self.cut_at.is_none_or(|(cut, _)| now - cut > LONGEST_WAIT) {
            self.cut_at = Some((now, now));
        }
        if self.tables.push(packet) {
            self.choose_video(now, out);
        }
        let at = self.at();
        self.pending.extend_from_slice(packet.0);
        if let Some(video) = self.video.as_mut().filter(|video| video.stream.pid == packet.pid()) {
            video.scrambled = if packet.has_payload() { packet.is_scrambled() } else { video.scrambled };
            if packet.has_payload() {
                self.is_stuffed = packet.is_stuffed();
                self.video_grace = ABSENT_AFTER_PICTURES;
                let step = self
                    .continuity
                    .0
                    .replace(packet.counter())
                    .map_or(1, |last| packet.counter().wrapping_sub(last) & 15);
                let spent = self.arrival.map(|(last, spent)| spent + (now - last).min(LONGEST_GAP));
                self.arrival = Some((now, spent.unwrap_or_default()));
                self.continuity.1 |= step != 1 && self.marks_damage && !packet.is_discontinuous() && !video.scrambled;
            }
            self.cutter.push_packet(at, packet, &mut self.frames);
            self.cut_frames(now, out);
        }
        if self.pending.len() > MOST_PENDING {
            self.flush(now, out);
        }
    }

    /// The picture in hand is known to be whole. Unless it may be a first field, it need not wait for the next to begin.
    pub fn end_picture(&mut self, now: Instant, out: &mut Vec<Unit>) {
        if self.is_progressive {
            self.cutter.flush(self.at(), &mut self.frames);
            self.cut_frames(now, out);
        }
    }

    /// Wants a call after each batch of packets, and a few times a second when none come.
    pub fn tick(&mut self, now: Instant, out: &mut Vec<Unit>) {
        let awaits_video = self.has_pictures() || self.tables.streams().next().is_none();
        let arriving = self.arrival.filter(|&(_, spent)| spent < LONGEST_ARRIVAL && self.is_mid_picture());
        let since = arriving.map(|(last, _)| last).or(self.cut_at.map(|(cut, _)| cut));
        if since.is_some_and(|since| now - since >= if awaits_video { LONGEST_WAIT } else { UNIT_TIME }) {
            self.flush(now, out);
        }
    }

    fn has_pictures(&self) -> bool {
        self.video.is_some_and(|video| !video.scrambled) && self.video_grace > 0.0
    }

    pub fn is_mid_picture(&self) -> bool {
        self.video.is_some_and(|video| !video.scrambled) && self.cutter.oldest().is_some() && !self.is_stuffed
    }

    /// Ends the stream. A picture that it cuts short becomes a stub.
    pub fn break_off(&mut self, now: Instant, out: &mut Vec<Unit>) {
        let is_cut_short = self.is_mid_picture();
        let whole = out.len();
        self.flush(now, out);
        for unit in out[whole..].iter_mut().filter(|_| is_cut_short) {
            unit.is_stub = true;
            unit.entry = None;
        }
    }

    pub fn flush(&mut self, now: Instant, out: &mut Vec<Unit>) {
        let before = out.len();
        self.cutter.flush(self.at(), &mut self.frames);
        self.cut_frames(now, out);
        for picture in out[before..].iter_mut().filter_map(|unit| Arc::get_mut(unit.picture.as_mut()?)) {
            picture.may_go_on = true;
        }
        if !self.pending.is_empty() {
            out.push(self.cut(self.at(), None, now));
        }
    }

    /// The first MPEG-1/2 video, or else the first H.264 or HEVC one.
    fn choose_video(&mut self, now: Instant, out: &mut Vec<Unit>) {
        /// Cable systems list MPEG-2 video as this type. On a disc it is audio, beside video of a known type.
        const CABLE_VIDEO: u8 = 0x80;
        let rank = |stream: &Stream| match stream.codec() {
            Codec::Mpeg => Some((0, Codec::Mpeg)),
            codec @ (Codec::H264 | Codec::Hevc) => Some((1, codec)),
            Codec::OtherVideo | Codec::NotVideo => (stream.stream_type == CABLE_VIDEO).then_some((2, Codec::Mpeg)),
        };
        let best =
            self.tables.streams().filter_map(|stream| Some((rank(&stream)?, stream))).min_by_key(|(rank, _)| rank.0);
        let video = best.map(|((_, codec), stream)| Video::new(stream, codec));
        if video.map(|video| video.stream) != self.video.map(|video| video.stream) {
            if self.video.is_some() {
                self.flush(now, out);
            } else if video.is_some_and(|video| Packet::all(&self.pending).any(|own| own.pid() == video.stream.pid)) {
                // Video from before the tables must not open the first picture's unit.
                out.push(Unit { entry: None, ..self.cut(self.at(), None, now) });
            }
            self.cutter = Cutter::outlining(video.map_or(Codec::NotVideo, |video| video.codec));
            self.video = video;
            self.history = History::default();
            self.video_grace = ABSENT_FROM_START;
        }
    }

    fn cut_frames(&mut self, now: Instant, out: &mut Vec<Unit>) {
        for frame in std::mem::take(&mut self.frames) {
            out.push(self.cut(frame.carriage.span.end.clamp(self.first, self.at()), Some(frame), now));
        }
    }

    /// Whether the other streams have bytes in these packets, and the video has none. Its PID may still carry the clock.
    fn lacks_only_video(&self, packets: &[u8]) -> bool {
        let Some(video) = self.video else { return false };
        let carries = |pid| Packet::all(packets).any(|packet| packet.pid() == pid && packet.has_payload());
        !carries(video.stream.pid) && self.tables.streams().any(|stream| carries(stream.pid))
    }

    fn cut(&mut self, end: u64, frame: Option<SourceFrame>, now: Instant) -> Unit {
        let length = (end - self.first) as usize * PACKET;
        let packets = Bytes::copy_from_slice(&self.pending[..length]);
        self.pending.drain(..length);
        let (cut_at, expected) = self.cut_at.unwrap_or((now, now));
        if let Some((frame, video)) = frame.as_ref().zip(self.video.as_mut()) {
            video.note(frame);
            self.is_progressive = frame.description().is_some_and(|description| !description.format.interlaced);
        }
        let picture = frame.zip(self.video).map(|(frame, video)| Picture {
            is_damaged: std::mem::take(&mut self.continuity.1),
            ..self.history.picture(self.number, frame, video)
        });
        let stated = picture.as_ref().and_then(|picture| self.history.seconds(&picture.frame));
        let seconds = stated.unwrap_or((now - cut_at).as_secs_f64());
        let due = expected.clamp(now, now + Duration::from_secs(2));
        self.cut_at = Some((now, due + Duration::from_secs_f64(0.8 * stated.unwrap_or(0.0))));

        if self.lacks_only_video(&packets) {
            self.video_grace -= seconds.min(2.0 * LONGEST_WAIT.as_secs_f64());
        }
        let knows_streams = self.tables.streams().next().is_some();
        let is_opaque = !self.has_pictures() && (knows_streams || self.history.since_entry > 0.9);
        let is_entry = self.history.enter(picture.as_ref(), seconds, is_opaque);
        let entry = is_entry.then(|| EntryPoint { tables: self.earlier_tables.packets().into() });
        let video_pid = self.video.map(|video| video.stream.pid);
        let tally = UnitSizes::of(&packets, seconds, video_pid, picture.as_ref());
        for packet in
            Packet::all(&packets).filter(|packet| packet.pid() != Pid::NULL && Some(packet.pid()) != video_pid)
        {
            self.earlier_tables.push(packet);
        }
        let unit = Unit {
            number: self.number,
            packets,
            is_resumption: self.meter.is_empty(),
            is_stub: false,
            first: self.first,
            has_nulls: tally.lean < length,
            due,
            seconds,
            picture: picture.map(Arc::new),
            entry,
            rates: self.meter.push(tally),
            cache: Mutex::new(Some(Cache::default())),
            steps: Mutex::default(),
            sketch: Default::default(),
        };
        self.number += 1;
        self.first = end;
        self.arrival = None;
        unit
    }
}

/// Those of a whole stream, as if it came at the pace of its clock.
pub fn units_of(stream: &[u8]) -> Vec<Unit> {
    let mut ingest = Ingest::new(0);
    let mut clock = containers::Clock::default();
    let began = Instant::now();
    let mut now = began;
    let mut units = Vec::new();
    for packet in Packet::all(stream) {
        clock.push(packet);
        now = began + std::time::Duration::from_secs_f64(clock.seconds());
        ingest.push(packet, now, &mut units);
        if ingest.video.is_none_or(|video| video.scrambled) || !ingest.is_mid_picture() {
            ingest.tick(now, &mut units);
        }
    }
    ingest.flush(now, &mut units);
    units
}
