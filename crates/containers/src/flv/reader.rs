//! Makes a transport stream of a publisher's tags.

use super::access_units::{AccessUnit, AccessUnits};
use super::audio::{AudioReader, Sound};
use super::clock::TagClock;
use super::video::VideoPacket;
use super::{Medium, SoundError, TICKS_PER_MILLISECOND, Tag, VideoError};
use crate::audio::{G711Packet, OpusDecoder};
use crate::multiplexer::Multiplexer;
use crate::pes::{Pts, Times};
use crate::sample::{Coding, Sample};

/// The first samples wait for the other track to show itself, for so many ticks of their own, or until they are this many or
/// this large. Players read only the first map of a stream.
const OPENING_TICKS: i64 = 45_000;
const OPENING_SAMPLES: usize = 256;
const OPENING_BYTES: usize = 8 << 20;
/// What follows a jump of the timestamps goes this many ticks after the last picture is shown.
const GAP_AT_JUMP: i64 = 3600;
/// A picture is shown within so many ticks of its decoding. A longer composition offset is a fault.
const LONGEST_DELAY: i64 = 900_000;

/// What a tag came to.
#[derive(Default)]
pub struct Contents {
    pub packets: Vec<u8>,
    /// The last picture in them is whole.
    pub ends_picture: bool,
    /// The sound before it became MP2.
    pub g711: Option<G711Packet>,
    /// Only the first is told.
    pub sound_error: Option<SoundError>,
}

/// The start of a stream, until its tracks are known.
#[derive(Default)]
struct Opening {
    held: Vec<Sample>,
    has_video: bool,
    has_audio: bool,
}

impl Opening {
    fn is_over(&self) -> bool {
        let mut times = self.held.iter().filter_map(|sample| sample.times).map(|times| times.dts);
        let has_waited = times.next().is_some_and(|first| times.any(|time| time.since(first) >= OPENING_TICKS));
        let bytes: usize = self.held.iter().map(|sample| sample.bytes.len()).sum();
        (self.has_video && self.has_audio) || has_waited || self.held.len() > OPENING_SAMPLES || bytes > OPENING_BYTES
    }
}

/// A tag's timestamp, and the same with room to wrap as a transport stream's does.
#[derive(Clone, Copy)]
struct Stamp {
    milliseconds: u32,
    time: Pts,
}

/// Whether each picture comes in one tag, as it should. Some cameras give each slice a tag.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PictureTags {
    /// Until the second picture begins.
    Unknown,
    One,
    Several,
}

pub struct Reader {
    /// The time of the first sample.
    origin: Pts,
    stamp: Stamp,
    clock: TagClock,
    video: Option<AccessUnits>,
    last_picture: Option<Times>,
    /// By how many ticks decoding is put earlier, since composition offsets have been negative.
    reordering: i64,
    picture_tags: PictureTags,
    audio: AudioReader,
    has_told_of_sound: bool,
    opening: Option<Opening>,
    multiplexer: Multiplexer,
}

impl Reader {
    pub fn new(origin: Pts) -> Self {
        Self {
            origin,
            stamp: Stamp { milliseconds: 0, time: Pts(0) },
            clock: TagClock::default(),
            video: None,
            last_picture: None,
            reordering: 0,
            picture_tags: PictureTags::Unknown,
            audio: AudioReader::default(),
            has_told_of_sound: false,
            opening: Some(Opening::default()),
            multiplexer: Multiplexer::default(),
        }
    }

    pub fn push(&mut self, tag: &Tag) -> Result<Contents, VideoError> {
        let mut contents = Contents::default();
        let mut samples = match tag.medium {
            Medium::Video => Vec::from_iter(self.read_video(tag)?),
            Medium::Audio => self.read_audio(tag, &mut contents),
        };
        if let Some(opening) = &mut self.opening {
            opening.held.append(&mut samples);
        }
        if let Some(opening) = self.opening.take_if(|opening| opening.is_over()) {
            samples = opening.held;
        }
        samples.iter().for_each(|sample| self.multiplexer.push(sample, &mut contents.packets));
        let has_picture = samples.iter().any(|sample| sample.coding.is_video());
        contents.ends_picture = has_picture && self.picture_tags == PictureTags::One;
        Ok(contents)
    }

    /// For a frame. Sequence headers often have no true time.
    fn stated_time(&mut self, tag: &Tag) -> Pts {
        let step = tag.milliseconds.wrapping_sub(self.stamp.milliseconds).cast_signed();
        let time = self.stamp.time.plus(i64::from(step) * TICKS_PER_MILLISECOND);
        self.stamp = Stamp { milliseconds: tag.milliseconds, time };
        time
    }

    fn declare(&mut self, coding: Coding) {
        self.multiplexer.declare(coding);
        if let Some(opening) = &mut self.opening {
            opening.has_video |= coding.is_video();
            opening.has_audio |= !coding.is_video();
        }
    }

    fn read_video(&mut self, tag: &Tag) -> Result<Option<Sample>, VideoError> {
        let Some(packet) = VideoPacket::read(&tag.body)? else { return Ok(None) };
        let coding = packet.coding;
        self.declare(coding);
        self.video.take_if(|units| units.coding != coding);
        let Some(unit) = self.video.get_or_insert_with(|| AccessUnits::new(coding)).push(&packet)? else {
            return Ok(None);
        };
        self.picture_tags = match self.picture_tags {
            _ if unit.continues => PictureTags::Several,
            PictureTags::Unknown if self.last_picture.is_some() => PictureTags::One,
            known => known,
        };
        let times = (!unit.continues).then(|| self.time_picture(tag, &unit));
        Ok(Some(Sample { coding, times, is_key: unit.is_key, bytes: unit.bytes }))
    }

    fn time_picture(&mut self, tag: &Tag, unit: &AccessUnit) -> Times {
        let delay = i64::from(unit.delay_milliseconds) * TICKS_PER_MILLISECOND;
        let delay = if delay.abs() <= LONGEST_DELAY { delay } else { 0 };
        self.reordering = self.reordering.max(-delay);
        let last_delay = self.last_picture.map_or(0, |last| last.pts.since(last.dts).max(0));
        let stated = self.stated_time(tag);
        let time = self.origin.plus(self.clock.place_video(stated, last_delay + GAP_AT_JUMP));
        let mut times = Times { pts: time.plus(delay), dts: time.plus(-self.reordering) };
        // Decoding times must rise, and no picture is shown before it is decoded.
        if let Some(last) = self.last_picture.filter(|last| times.dts.since(last.dts) <= 0) {
            times.dts = last.dts.plus(1);
        }
        if times.pts.since(times.dts) < 0 && delay >= 0 {
            times.pts = times.dts;
        }
        self.last_picture = Some(times);
        times
    }

    fn time_sound(&mut self, tag: &Tag) -> Pts {
        let stated = self.stated_time(tag);
        self.origin.plus(self.clock.place_audio(stated, GAP_AT_JUMP))
    }

    fn read_audio(&mut self, tag: &Tag, contents: &mut Contents) -> Vec<Sample> {
        let mut samples = Vec::new();
        match self.audio.read(&tag.body) {
            Ok(None) => {}
            Ok(Some(Sound::Announced(coding))) => self.declare(coding),
            Ok(Some(Sound::Frames(bytes))) => {
                let time = self.time_sound(tag);
                samples.extend(self.audio.place_frames(time, bytes));
            }
            Ok(Some(Sound::Samples(format, bytes))) => {
                let time = self.time_sound(tag);
                contents.g711 = self.audio.place_samples(time, format, &bytes, &mut samples);
            }
            Ok(Some(Sound::DecodedOpus(decoded))) => {
                let time = self.time_sound(tag);
                self.audio.encode(time, OpusDecoder::SAMPLE_RATE, &decoded, &mut samples);
            }
            Err(error) if !self.has_told_of_sound => {
                self.has_told_of_sound = true;
                contents.sound_error = Some(error);
            }
            Err(_) => {}
        }
        samples.iter().for_each(|sample| self.declare(sample.coding));
        samples
    }
}
