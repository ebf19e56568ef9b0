//! Makes the samples and the index of an MP4 file, from a transport stream's video and from AAC frames. No I/O.

use super::error::ClipError;
use super::gops::Gops;
use crate::output::mp4::{FrameGatherer, Timebase, VideoFrame};
use containers::audio::{AudioFrame, aac};
use containers::mp4::{Movie, VideoSample};
use containers::{Codec, Packet, Pts, Sample};
use std::collections::VecDeque;
use std::time::Instant;
use transrate::live::{AccessUnit, Ingest, Unit};

/// Half an hour at 120 pictures a second, with its sound, has fewer.
const MOST_SAMPLES: usize = 400_000;
/// Changes of the parameter sets.
const MOST_DESCRIPTIONS: usize = 1000;
/// In bytes: a sample in the index, and in the boxes that are made of that.
const SAMPLE_MEMORY: usize = 100;
/// Sound waits for its pictures up to so many frames, which is over two minutes.
const MOST_WAITING_SOUND: usize = 6000;
/// Decoded pictures that coding a GOP anew holds.
const REAUTHORING_FRAMES: u64 = 16;

pub struct Assembler {
    ingest: Ingest,
    /// The ingest's clock stands still, so that only the next picture ends one.
    began: Instant,
    gops: Gops,
    gatherer: Option<FrameGatherer>,
    timebase: Timebase,
    /// Not yet reached by the pictures.
    sound: VecDeque<AudioFrame>,
    audio_config: Option<aac::Config>,
    audio_frames: u64,
    /// Sound has been written with no picture to go by, so later pictures have no place.
    is_radio: bool,
    movie: Movie,
    /// Of the samples that have not been taken yet.
    data: Vec<u8>,
}

impl Default for Assembler {
    fn default() -> Self {
        let mut ingest = Ingest::new(0);
        ingest.marks_damage = true;
        Self {
            ingest,
            began: Instant::now(),
            gops: Gops::default(),
            gatherer: None,
            timebase: Timebase::default(),
            sound: VecDeque::new(),
            audio_config: None,
            audio_frames: 0,
            is_radio: false,
            movie: Movie::default(),
            data: Vec::new(),
        }
    }
}

impl Assembler {
    /// The sound must be of one configuration. It may come some seconds before or after its pictures.
    pub fn push(&mut self, packets: &[u8], sound: Vec<AudioFrame>) -> Result<(), ClipError> {
        self.sound.extend(sound);
        let mut units = Vec::new();
        Packet::all(packets).for_each(|packet| self.ingest.push(packet, self.began, &mut units));
        let has_other_video = self.ingest.tables.streams().any(|stream| stream.codec() == Codec::OtherVideo);
        if has_other_video && self.ingest.video.is_none() {
            return Err(ClipError::Undecodable);
        }
        units.iter().try_for_each(|unit| self.push_unit(unit))?;
        self.write_sound(MOST_WAITING_SOUND);
        if self.movie.samples() > MOST_SAMPLES {
            return Err(ClipError::TooLarge("400,000 frames"));
        } else if self.movie.descriptions() > MOST_DESCRIPTIONS {
            return Err(ClipError::TooLarge("1,000 changes of format"));
        }
        Ok(())
    }

    /// Sound that goes on after the last picture is left out.
    pub fn finish(&mut self) -> Result<(), ClipError> {
        let mut units = Vec::new();
        self.ingest.flush(self.began, &mut units);
        for unit in &mut units {
            // No more of it will come, so it is inspected like any other.
            let picture = unit.picture.as_mut().and_then(std::sync::Arc::get_mut);
            picture.into_iter().for_each(|picture| picture.may_go_on = false);
            self.push_unit(unit)?;
        }
        let frames = self.gops.flush();
        self.gather(&frames);
        let last = self.gatherer.as_mut().map(FrameGatherer::flush);
        last.iter().flatten().for_each(|frame| self.write_video(frame));
        self.write_sound(if self.movie.video_setup().is_some() { usize::MAX } else { 0 });
        Ok(())
    }

    /// The bytes of the samples since the last call.
    pub fn take_data(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.data)
    }

    /// What goes before all samples. The first so many seconds of video are only there to decode from.
    pub fn head(&self, hidden_seconds: f64) -> Result<Vec<u8>, ClipError> {
        /// Requests and the store each round times to the millisecond.
        const ROUNDING_SECONDS: f64 = 0.002;
        if self.movie.samples() == 0 {
            return Err(ClipError::Empty);
        }
        Ok(self.movie.head(Pts::ticks(hidden_seconds + ROUNDING_SECONDS))?)
    }

    /// About how many bytes it holds, or is about to, if a decoded picture has so many.
    pub fn memory(&self, frame_bytes: u64) -> u64 {
        // A GOP is copied as it is let go, and more often if it is coded anew.
        let (copies, pictures) = if self.gops.has_flaw { (5, REAUTHORING_FRAMES) } else { (2, 0) };
        let sound: usize = self.sound.iter().map(|frame| frame.bytes.len()).sum();
        (copies * self.gops.held_bytes + sound + SAMPLE_MEMORY * self.movie.samples()) as u64 + pictures * frame_bytes
    }

    /// For a node that cannot afford to code a GOP anew.
    pub fn give_up_flawed_gop(&mut self) {
        self.gops.give_up_flawed();
    }

    fn push_unit(&mut self, unit: &Unit) -> Result<(), ClipError> {
        let Some(frame) = unit.picture.as_ref().map(|picture| &picture.frame).filter(|_| !self.is_radio) else {
            return Ok(());
        };
        // Later, that is more likely to be damage.
        if frame.is_exempt() && self.gatherer.is_none() {
            return Err(ClipError::Undecodable);
        }
        if frame.coded().is_none() {
            return Ok(());
        }
        match &mut self.gatherer {
            Some(gatherer) if gatherer.codec() != frame.codec => return Err(ClipError::CodecChanges),
            Some(gatherer) => gatherer.measured_seconds = frame.measured_seconds,
            None => self.gatherer = Some(FrameGatherer::new(frame.codec).ok_or(ClipError::Undecodable)?),
        }
        let frames = self.gops.push(unit);
        self.gather(&frames);
        Ok(())
    }

    fn gather(&mut self, frames: &[Sample]) {
        for frame in frames {
            let whole = self.gatherer.as_mut().map(|gatherer| gatherer.push(&AccessUnit::of_authored(frame)));
            whole.iter().flatten().for_each(|frame| self.write_video(frame));
        }
    }

    fn write_video(&mut self, frame: &VideoFrame) {
        let is_first = self.movie.video_setup().is_none();
        let parameters = &frame.headers.outline().parameters;
        if frame.is_sync_sample() {
            self.movie.describe_video(frame.setup());
        }
        // Players read only the first description, or only the samples, so sets that change must be in both.
        let has_new_sets = !parameters.after.is(if is_first { &parameters.in_force } else { &parameters.before });
        let has_sets = frame.codec != Codec::Hevc || has_new_sets || self.movie.descriptions() > 1;
        let bytes = frame.sample(has_sets);
        let slot = self.timebase.place_video(frame.stamps());
        self.movie.push_video(VideoSample {
            size: bytes.len() as u32,
            duration: slot.duration as u32,
            delay: slot.delay,
            is_sync: frame.is_sync_sample(),
            has_sets,
        });
        self.data.extend(bytes);
        self.write_sound(usize::MAX);
    }

    /// Writes what the pictures have reached, and more until no more than so many frames wait.
    fn write_sound(&mut self, most_waiting: usize) {
        loop {
            let is_pressed = self.is_radio || self.sound.len() > most_waiting;
            let is_due = |frame: &mut AudioFrame| is_pressed || self.timebase.has_passed(frame.pts);
            let Some(frame) = self.sound.pop_front_if(is_due) else { return };
            self.is_radio = self.gatherer.is_none();
            self.place_sound(&frame);
        }
    }

    fn place_sound(&mut self, frame: &AudioFrame) {
        let Some((config, raw)) = aac::Config::of_adts(&frame.bytes) else { return };
        if *self.audio_config.get_or_insert(config) != config {
            return;
        }
        let frame_ticks = frame.header.ticks();
        let end = (self.audio_frames as f64 * frame_ticks) as i64;
        let gap = if self.is_radio { Some(0) } else { self.timebase.place_audio(frame.pts, end) };
        let Some(gap) = gap else { return };
        for _ in 0..(gap as f64 / frame_ticks).round() as i64 {
            self.write_audio(config, &config.silence());
        }
        self.write_audio(config, raw);
    }

    fn write_audio(&mut self, config: aac::Config, raw: &[u8]) {
        self.movie.push_audio(config, raw.len() as u32);
        self.data.extend_from_slice(raw);
        self.audio_frames += 1;
    }
}
