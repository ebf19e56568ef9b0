//! Makes one viewer's pictures and sound into an endless fragmented MP4, with a fragment for each picture.

use super::frames::{FrameGatherer, VideoFrame};
use super::timebase::{Stamps, Timebase};
use crate::channel::SoundReader;
use codecs::nal::Glance;
use codecs::{Size, h264, hevc, nal};
use containers::audio::{AudioFrame, aac};
use containers::mp4::{Fragment, Setup, Track};
use containers::{Codec, Pid, Pts, Sample};
use transrate::live::{AccessUnit, Rendered};

/// The first picture waits for so many seconds of others, or so many pieces, to learn how the sound is coded.
const AUDIO_PATIENCE: f64 = 1.5;
const MOST_WAITING: usize = 1000;
/// A browser stops when one track runs dry. So sound that is this many ticks behind is given up for silence.
const LONGEST_AUDIO_LAG: i64 = 135_000;

enum Piece {
    Video(VideoFrame),
    Audio(AudioFrame),
}

pub struct MediaTime {
    pub track: Track,
    /// In that track's timescale.
    pub ticks: u64,
    pub seconds: f64,
}

pub struct Fragmenter {
    video: Option<FrameGatherer>,
    sound: SoundReader,
    /// From the first sync sample on, until the stream has begun.
    waiting: Vec<Piece>,
    /// Of the sound that came last.
    config: Option<aac::Config>,
    setup: Option<Setup>,
    timebase: Timebase,
    /// Where the sound so far ends, in its samples.
    audio_end: u64,
    audio: Option<Fragment>,
    fragments: u32,
    /// No sound is to be expected for now, as in trick play.
    pub is_mute: bool,
}

/// Each NAL unit behind its length.
fn sample(frame: &VideoFrame) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(frame.bytes.len());
    let glance = if frame.codec == Codec::Hevc { hevc::glance } else { h264::glance };
    let is_needed =
        |unit: &nal::Nal| !matches!(glance(&frame.bytes[unit.body.clone()]), Glance::Delimiter | Glance::Filler);
    for unit in nal::units(&frame.bytes).filter(is_needed) {
        bytes.extend((unit.body.len() as u32).to_be_bytes());
        bytes.extend_from_slice(&frame.bytes[unit.body]);
    }
    bytes
}

impl Fragmenter {
    /// The sound is that of this PID, if it is AAC.
    pub fn new(audio: Option<Pid>) -> Self {
        Self {
            video: None,
            sound: SoundReader::new(audio),
            waiting: Vec::new(),
            config: None,
            setup: None,
            timebase: Timebase::default(),
            audio_end: 0,
            audio: None,
            fragments: 0,
            is_mute: false,
        }
    }

    pub fn push(&mut self, rendered: &Rendered) -> mp4_atom::Result<Vec<u8>> {
        let mut pieces = Vec::new();
        if let Some(picture) = &rendered.unit.picture {
            self.expect(picture.frame.codec, &mut pieces);
            self.video.iter_mut().for_each(|video| video.measured_seconds = picture.frame.measured_seconds);
        }
        if let Some(video) = &mut self.video {
            pieces.extend(rendered.access_units().flat_map(|unit| video.push(&unit)).map(Piece::Video));
        }
        pieces.extend(self.sound.push(rendered.unit).into_iter().map(Piece::Audio));
        self.take(pieces)
    }

    /// They are of the codec of the frames before them.
    pub fn push_authored(&mut self, frames: &[Sample]) -> mp4_atom::Result<Vec<u8>> {
        let Some(video) = &mut self.video else { return Ok(Vec::new()) };
        let pieces =
            frames.iter().flat_map(|frame| video.push(&AccessUnit::of_authored(frame))).map(Piece::Video).collect();
        self.take(pieces)
    }

    /// The frames from here on are of this codec. Appends any that it held of another.
    fn expect(&mut self, codec: Codec, pieces: &mut Vec<Piece>) {
        if self.video.as_ref().map(FrameGatherer::codec) != Some(codec) {
            pieces.extend(self.video.iter_mut().flat_map(FrameGatherer::flush).map(Piece::Video));
            self.video = FrameGatherer::new(codec);
        }
    }

    /// The time at which the next sample of the first track will be decoded.
    pub fn next_sample(&self) -> Option<MediaTime> {
        self.setup.as_ref()?;
        Some(MediaTime {
            track: Track::Video,
            ticks: self.timebase.end as u64,
            seconds: self.timebase.end as f64 / Pts::TICKS_PER_SECOND,
        })
    }

    /// The next unit is an entry, and does not go on from the last.
    pub fn interrupt(&mut self) {
        self.sound.interrupt();
    }

    /// At the end of a stream whose last picture is whole.
    pub fn finish(&mut self) -> mp4_atom::Result<Vec<u8>> {
        self.is_mute = true;
        let pieces = self.video.iter_mut().flat_map(FrameGatherer::flush).map(Piece::Video).collect();
        self.take(pieces)
    }

    fn take(&mut self, pieces: Vec<Piece>) -> mp4_atom::Result<Vec<u8>> {
        for piece in pieces {
            if let Piece::Audio(frame) = &piece {
                self.config = aac::Config::of_adts(&frame.bytes).map(|(config, _)| config).or(self.config);
            }
            let opens = matches!(&piece, Piece::Video(frame) if frame.is_sync_sample());
            if opens || self.setup.is_some() || !self.waiting.is_empty() {
                self.waiting.push(piece);
            }
        }
        let mut out = Vec::new();
        if self.setup.is_none() && self.awaits_audio() {
            return Ok(out);
        }
        for piece in std::mem::take(&mut self.waiting) {
            match piece {
                Piece::Video(frame) => self.write_video(&frame, &mut out)?,
                Piece::Audio(frame) => self.add_audio(&frame),
            }
        }
        self.write_audio(&mut out)?;
        Ok(out)
    }

    fn awaits_audio(&self) -> bool {
        let seconds =
            self.waiting.iter().map(|piece| if let Piece::Video(frame) = piece { frame.seconds } else { 0.0 });
        let is_patient = seconds.sum::<f64>() < AUDIO_PATIENCE && self.waiting.len() < MOST_WAITING;
        self.sound.has_track() && self.config.is_none() && is_patient && !self.is_mute
    }

    fn write(&mut self, fragment: Fragment, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        self.fragments = self.fragments.wrapping_add(1);
        fragment.write(self.fragments, out)
    }

    fn write_audio(&mut self, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        self.audio.take().map_or(Ok(()), |fragment| self.write(fragment, out))
    }

    fn write_video(&mut self, frame: &VideoFrame, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        if frame.is_sync_sample() {
            self.set_up(frame, out)?;
        }
        let usual_duration = Pts::ticks(frame.seconds);
        let stamps = Stamps {
            dts: frame.times.map(|times| times.dts),
            pts: frame.times.map(|times| times.pts),
            next_dts: frame.next_dts,
            usual_duration,
        };
        let slot = self.timebase.place_video(stamps);
        let mut fragment = Fragment::new(Track::Video, slot.start as u64);
        fragment.push(&sample(frame), slot.duration as u32, slot.delay, frame.is_sync_sample());
        if let Some(config) = self.audio_config() {
            let lag = if self.is_mute { 0 } else { LONGEST_AUDIO_LAG };
            self.add_silence(config, slot.start - lag - self.audio_end_ticks(config));
        }
        self.write(fragment, out)
    }

    /// Writes a new initialisation if the decoders need one.
    fn set_up(&mut self, frame: &VideoFrame, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let format = frame.headers.description().format;
        let setup = Setup {
            size: Size { width: format.width, height: format.height },
            aspect: format.aspect.unwrap_or(format.width as f64 / format.height as f64),
            codec: frame.codec,
            depth: format.geometry.depth,
            sets: frame.headers.outline().parameters.in_force.clone(),
            audio: self.config,
        };
        if self.setup.as_ref() == Some(&setup) {
            return Ok(());
        }
        self.write_audio(out)?;
        if let Some(new) = setup.audio.filter(|&new| self.audio_config() != Some(new)) {
            let end = self.audio_config().map_or(self.timebase.end, |old| self.audio_end_ticks(old));
            self.audio_end = end as u64 * u64::from(new.sample_rate()) / Pts::TICKS_PER_SECOND as u64;
        }
        setup.write(out)?;
        self.setup = Some(setup);
        Ok(())
    }

    fn audio_config(&self) -> Option<aac::Config> {
        self.setup.as_ref()?.audio
    }

    fn audio_end_ticks(&self, config: aac::Config) -> i64 {
        Pts::ticks(self.audio_end as f64 / f64::from(config.sample_rate()))
    }

    fn add_audio(&mut self, frame: &AudioFrame) {
        let read = aac::Config::of_adts(&frame.bytes).filter(|(config, _)| Some(*config) == self.audio_config());
        let Some((config, raw)) = read else { return };
        if let Some(gap) = self.timebase.place_audio(frame.pts, self.audio_end_ticks(config)) {
            self.add_silence(config, gap);
            self.add_raw(raw);
        }
    }

    fn add_silence(&mut self, config: aac::Config, ticks: i64) {
        let samples = ticks as f64 / Pts::TICKS_PER_SECOND * f64::from(config.sample_rate());
        for _ in 0..(samples / f64::from(aac::FRAME_SAMPLES)).round() as i64 {
            self.add_raw(&config.silence());
        }
    }

    fn add_raw(&mut self, raw: &[u8]) {
        let fragment = self.audio.get_or_insert_with(|| Fragment::new(Track::Audio, self.audio_end));
        fragment.push(raw, aac::FRAME_SAMPLES, 0, true);
        self.audio_end += u64::from(aac::FRAME_SAMPLES);
    }
}
