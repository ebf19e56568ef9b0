//! Packs a viewer's rendition as the payloads of its tracks, on one clock.
//!
//! An SDP cannot change. So a viewer is ended once its channel no longer fits that, and its player asks anew.

use super::format::{SoundFormat, TrackFormat};
use super::progress::Progress;
use super::records::Record;
use super::sound::SoundTrack;
use super::sound_input::{SoundFrame, SoundInput};
use super::video::VideoTrack;
use crate::output::retimer::Retimer;
use crate::output::rtp::WallClock;
use crate::viewer::Viewer;
use bytes::Bytes;
use containers::{Pid, Pts, Sample, Times};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};
use transport::rtp::{Payload, RtpClock};
use transport::tracks::{DecodingTimes, SourceClock};
use transrate::live::{Packer, Rendered, Unit};

/// A viewer is ended once its source has sent for so many seconds what its tracks cannot carry.
const LONGEST_MISFIT: f64 = 2.0;
/// G.711 that came so long before a first picture may still be of its time.
const G711_LEAD: Duration = Duration::from_secs(1);

/// One of the tracks that the client has set up.
#[derive(Clone)]
pub struct PackedTrack {
    pub format: TrackFormat,
    pub first_timestamp: u32,
    /// It outlasts a pause.
    pub progress: Arc<Mutex<Progress>>,
}

/// What sender reports go by.
#[derive(Clone)]
pub struct Timing {
    pub wall: WallClock,
    /// When the first timestamps were, once that is known.
    origin: Arc<Mutex<Option<f64>>>,
    tracks: Vec<PackedTrack>,
}

impl Timing {
    pub fn new(tracks: Vec<PackedTrack>) -> Self {
        Self { wall: WallClock::start(), origin: Arc::default(), tracks }
    }

    pub fn clock(&self, track: usize) -> Option<RtpClock> {
        let PackedTrack { format, first_timestamp, .. } = &self.tracks[track];
        let origin = (*self.origin.lock())?;
        Some(RtpClock { ticks_per_second: format.clock_rate(), first_timestamp: *first_timestamp, origin })
    }

    pub fn video_track(&self) -> Option<usize> {
        self.tracks.iter().position(|track| track.format.is_video())
    }

    fn sound_track(&self) -> Option<usize> {
        self.tracks.iter().position(|track| !track.format.is_video())
    }

    /// Appends the records of payloads whose timestamps count from zero.
    fn write(&self, track: Option<usize>, payloads: Vec<Payload>, records: &mut Vec<u8>) {
        let Some(track) = track else { return };
        let own = &self.tracks[track];
        let mut progress = own.progress.lock();
        for payload in payloads {
            let timestamp = own.first_timestamp.wrapping_add(payload.timestamp);
            progress.count_packet(timestamp);
            Record { track, payload: Payload { timestamp, ..payload } }.write(records);
        }
    }
}

/// What it means if there is sound, and the viewer has no track for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OtherSound {
    /// The client has done without it, or it cannot be carried.
    LeftOut,
    /// There was none to describe.
    New,
}

pub struct TrackPacker {
    viewer: Arc<Viewer>,
    timing: Timing,
    clock: SourceClock,
    /// The channel was described without video, so the sound leads the clock.
    is_radio: bool,
    retimer: Retimer,
    last_times: Times,
    /// Of the last unit.
    arrived_at: f64,
    video: Option<VideoTrack>,
    sound: Option<SoundTrack>,
    /// None if the sound is of no concern.
    sound_input: Option<SoundInput>,
    /// A camera's G.711 has been taken up to here.
    g711_taken_until: Option<Instant>,
    /// When the source began to send what does not fit.
    misfit_since: Option<f64>,
}

impl TrackPacker {
    pub fn new(
        viewer: Arc<Viewer>,
        timing: Timing,
        clock: SourceClock,
        is_radio: bool,
        sound_pid: Option<Pid>,
        other: OtherSound,
    ) -> Self {
        let mut video = None;
        let mut sound = None;
        for track in &timing.tracks {
            match &track.format {
                TrackFormat::Video(format) => video = Some(VideoTrack::new(format.codec)),
                TrackFormat::Sound(format) => sound = Some(SoundTrack::new(*format)),
            }
        }
        Self {
            viewer,
            timing,
            clock,
            is_radio,
            retimer: Retimer::default(),
            last_times: Times::at(Pts(0)),
            arrived_at: 0.0,
            sound_input: (sound.is_some() || other == OtherSound::New).then(|| SoundInput::new(sound_pid)),
            video,
            sound,
            g711_taken_until: None,
            misfit_since: None,
        }
    }

    /// The source's pictures lead the clock, whether or not this viewer is sent them.
    fn pack_video(&mut self, rendered: &Rendered) -> Vec<Payload> {
        let unit = rendered.unit;
        let Some(picture) = unit.picture.as_ref().filter(|_| !self.is_radio) else { return Vec::new() };
        let stated = picture.frame.times();
        let times = picture.frame.coded().map_or(stated, |coded| self.retimer.push(&**coded, stated, unit.seconds));
        self.last_times = times.unwrap_or(Times::at(self.last_times.dts.plus(Pts::ticks(unit.seconds))));
        let is_retimed = picture.frame.coded().is_some() && times.is_some();
        let decoding = if is_retimed { DecodingTimes::Rising } else { DecodingTimes::Unchecked };
        let own = self.clock.lead(self.last_times, decoding, unit.seconds, self.arrived_at);
        let Some(video) = &mut self.video else { return Vec::new() };
        if video.codec != picture.frame.codec {
            self.end("its video is now in another codec");
            return Vec::new();
        }
        video.push(rendered, own.ticks, |pts| Some(self.clock.follow(pts, self.arrived_at)?.ticks))
    }

    fn pack_sound(&mut self, unit: &Unit) -> Vec<Payload> {
        let Some(input) = &mut self.sound_input else { return Vec::new() };
        let mut frames = input.push(unit);
        let has_sound = frames.iter().any(|frame| frame.format.is_some() || self.sound.is_some());
        let format = self.sound.as_ref().map(|sound| sound.format);
        if let Some(SoundFormat::G711(_)) = format {
            frames = self.take_g711(unit);
        }
        frames.retain(|frame| frame.format.is_some() && frame.format == format);
        let has_gained_video = self.is_radio && unit.picture.is_some();
        if has_gained_video || (has_sound && frames.is_empty()) {
            self.note_misfit();
        } else if !frames.is_empty() {
            self.misfit_since = None;
        }
        let Some(sound) = &mut self.sound else { return Vec::new() };
        let mut payloads = Vec::new();
        for frame in frames {
            let stamp = if self.is_radio {
                let seconds = f64::from(frame.samples) / f64::from(sound.format.sample_rate());
                Some(self.clock.lead(Times::at(frame.pts), DecodingTimes::Rising, seconds, self.arrived_at))
            } else {
                self.clock.follow(frame.pts, self.arrived_at)
            };
            payloads.extend(stamp.map(|stamp| sound.payloads(frame, stamp)).unwrap_or_default());
        }
        payloads
    }

    /// The channel's own stream has it only as MP2.
    fn take_g711(&mut self, unit: &Unit) -> Vec<SoundFrame> {
        let lead = if self.is_radio { Duration::ZERO } else { G711_LEAD };
        let after = self.g711_taken_until.or(unit.due.checked_sub(lead)).unwrap_or(unit.due);
        let until = unit.due.min(Instant::now()).max(after);
        self.g711_taken_until = Some(until);
        self.viewer.channel.root().g711.came_between(after, until).into_iter().map(SoundFrame::from).collect()
    }

    /// A backup is there only for a while, so its pictures go on without their sound.
    fn note_misfit(&mut self) {
        if self.video.is_some() && self.viewer.channel.root().is_on_backup() {
            self.misfit_since = None;
            return;
        }
        let since = *self.misfit_since.get_or_insert(self.arrived_at);
        if self.arrived_at - since > LONGEST_MISFIT {
            self.end("its tracks have changed");
        }
    }

    fn end(&self, why: &str) {
        if !self.viewer.ended.is_cancelled() {
            tracing::info!(viewer = self.viewer.id, "an RTSP session ends, since the channel no longer fits it: {why}");
            self.viewer.ended.cancel();
        }
    }
}

impl Packer for TrackPacker {
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        self.arrived_at = -rendered.unit.age(self.timing.wall.began);
        let video = self.pack_video(rendered);
        let sound = self.pack_sound(rendered.unit);
        *self.timing.origin.lock() = self.clock.origin();
        let mut records = Vec::new();
        self.timing.write(self.timing.video_track(), video, &mut records);
        self.timing.write(self.timing.sound_track(), sound, &mut records);
        records.into()
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        let Some(video) = &mut self.video else { return Bytes::new() };
        let mut records = Vec::new();
        for frame in frames {
            let Some(stamp) = frame.times.and_then(|times| self.clock.follow(times.pts, self.arrived_at)) else {
                continue;
            };
            self.timing.write(self.timing.video_track(), video.payloads(&frame.bytes, stamp.ticks), &mut records);
        }
        records.into()
    }

    fn interrupt(&mut self, _: &[Arc<Unit>]) -> Bytes {
        self.clock.interrupt();
        self.video.iter_mut().for_each(VideoTrack::interrupt);
        self.sound_input.iter_mut().for_each(SoundInput::interrupt);
        self.g711_taken_until = None;
        self.misfit_since = None;
        Bytes::new()
    }
}
