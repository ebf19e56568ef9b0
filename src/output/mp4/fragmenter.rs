//! Makes one viewer's pictures and sound into an endless fragmented MP4, with a fragment for each picture.
//!
//! Its tracks never change, since neither ffmpeg nor a browser's buffer takes that. Sound that is late begins as silence.

use super::frames::{FrameGatherer, VideoFrame};
use super::timebase::Timebase;
use crate::channel::SoundReader;
use containers::audio::{AudioFrame, aac};
use containers::mp4::{Fragment, Setup, Track, VideoSetup, opens_mp4};
use containers::{Codec, Pid, Pts, Sample};
use transrate::live::{AccessUnit, Rendered, Unit};

/// The first picture waits for so many seconds of others, or so many pieces, to learn how the sound is coded.
const AUDIO_PATIENCE: f64 = 1.5;
const MOST_WAITING: usize = 1000;
/// A browser stops when one track runs dry. So sound that is this many ticks behind is given up for silence.
const LONGEST_AUDIO_LAG: i64 = 135_000;

/// Video that the tables list is taken to be off the air after so many frames of sound, which is a second or two.
const SOUND_WITHOUT_PICTURE: usize = 64;

/// Why a stream has to end. A player that asks again gets a version of the channel that suits it then.
#[derive(Debug, thiserror::Error)]
pub enum FragmenterError {
    #[error(transparent)]
    Box(#[from] mp4_atom::Error),
    #[error("it would have to go on from a picture that no browser can start at")]
    NoSyncSample,
    #[error("a stream of sound alone has gained pictures")]
    GainsVideo,
}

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
    pub(super) timebase: Timebase,
    /// Where the sound so far ends, in its samples.
    audio_end: u64,
    audio: Option<Fragment>,
    fragments: u32,
    /// Sound has stopped coming, so silence keeps pace with the pictures.
    is_sound_dry: bool,
    /// The frames of sound that came before any picture.
    lone_sound: usize,
    /// The next unit is the first, or the first after a gap.
    is_resuming: bool,
    /// No sound is to be expected for now, as in trick play.
    pub is_mute: bool,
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
            is_sound_dry: false,
            lone_sound: 0,
            is_resuming: true,
            is_mute: false,
        }
    }

    pub fn push(&mut self, rendered: &Rendered) -> Result<Vec<u8>, FragmenterError> {
        self.check(rendered.unit)?;
        let mut pieces = Vec::new();
        if let Some(picture) = &rendered.unit.picture {
            self.expect(picture.frame.codec, &mut pieces);
            self.video.iter_mut().for_each(|video| video.measured_seconds = picture.frame.measured_seconds);
        }
        if let Some(video) = &mut self.video {
            pieces.extend(rendered.access_units().flat_map(|unit| video.push(&unit)).map(Piece::Video));
        }
        pieces.extend(self.sound.push(rendered.unit).into_iter().map(Piece::Audio));
        Ok(self.take(pieces)?)
    }

    fn check(&mut self, unit: &Unit) -> Result<(), FragmenterError> {
        let is_resuming = std::mem::take(&mut self.is_resuming);
        let Some((picture, coded)) = unit.coded() else { return Ok(()) };
        if self.setup.as_ref().is_some_and(|setup| setup.video.is_none()) {
            Err(FragmenterError::GainsVideo)
        } else if is_resuming && !opens_mp4(picture.frame.codec, coded.outline()) {
            Err(FragmenterError::NoSyncSample)
        } else {
            Ok(())
        }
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
        if self.setup.as_ref()?.video.is_none() {
            let seconds = self.audio_end as f64 / f64::from(self.audio_config()?.sample_rate());
            return Some(MediaTime { track: Track::Audio, ticks: self.audio_end, seconds });
        }
        Some(MediaTime {
            track: Track::Video,
            ticks: self.timebase.end as u64,
            seconds: self.timebase.end as f64 / Pts::TICKS_PER_SECOND,
        })
    }

    /// The next unit is an entry, and does not go on from the last.
    pub fn interrupt(&mut self) {
        self.sound.interrupt();
        self.is_resuming = true;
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
                self.lone_sound += usize::from(self.video.is_none());
            }
            let opens = matches!(&piece, Piece::Video(frame) if frame.is_sync_sample());
            if opens || self.is_radio() || self.setup.is_some() || !self.waiting.is_empty() {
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
                Piece::Audio(frame) if self.is_radio() => self.add_radio(&frame, &mut out)?,
                Piece::Audio(frame) => self.add_audio(&frame),
            }
        }
        self.write_audio(&mut out)?;
        Ok(out)
    }

    fn is_radio(&self) -> bool {
        self.video.is_none() && (self.sound.is_radio() || self.lone_sound > SOUND_WITHOUT_PICTURE)
    }

    fn awaits_audio(&self) -> bool {
        let seconds =
            self.waiting.iter().map(|piece| if let Piece::Video(frame) = piece { frame.seconds } else { 0.0 });
        let is_patient = seconds.sum::<f64>() < AUDIO_PATIENCE && self.waiting.len() < MOST_WAITING;
        self.sound.coding().is_some() && self.config.is_none() && is_patient && !self.is_mute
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
            self.set_up(Some(frame.setup()), out)?;
        }
        let slot = self.timebase.place_video(frame.stamps());
        let mut fragment = Fragment::new(Track::Video, slot.start as u64);
        fragment.push(&frame.sample(true), slot.duration as u32, slot.delay, frame.is_sync_sample());
        if let Some(config) = self.audio_config() {
            let lag = slot.start - self.audio_end_ticks(config);
            self.is_sound_dry |= lag > LONGEST_AUDIO_LAG;
            if self.is_mute || self.is_sound_dry {
                self.add_silence(config, lag);
            }
        }
        self.write(fragment, out)
    }

    /// Writes a new initialisation if the decoders need one.
    fn set_up(&mut self, video: Option<VideoSetup>, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let audio = self.sound.is_wanted().then_some(self.config.unwrap_or(aac::Config::STEREO));
        let setup = Setup { video, audio };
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
        let end = self.audio_end_ticks(config);
        if self.timebase.place_audio(frame.pts, end - LONGEST_AUDIO_LAG).is_some() {
            self.is_sound_dry = false;
        }
        if let Some(gap) = self.timebase.place_audio(frame.pts, end) {
            self.add_silence(config, gap);
            self.add_raw(raw);
        }
    }

    /// With no picture to keep in step with, each frame follows the last.
    fn add_radio(&mut self, frame: &AudioFrame, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let Some((config, raw)) = aac::Config::of_adts(&frame.bytes) else { return Ok(()) };
        self.config = Some(config);
        self.set_up(None, out)?;
        self.add_raw(raw);
        Ok(())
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
