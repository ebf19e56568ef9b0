//! Takes whole frames of picture and sound out of a viewer's rendition, each as soon as it is known to be whole.

use crate::channel::SoundReader;
use crate::output::mp4::{FrameGatherer, VideoFrame};
use containers::audio::AudioFrame;
use containers::{Pid, Sample};
use transrate::live::{AccessUnit, Rendered};

pub enum Frame {
    Video(VideoFrame),
    Audio(AudioFrame),
}

pub struct Frames {
    /// For the first codec that comes. Another needs another version of the channel.
    video: Option<FrameGatherer>,
    sound: SoundReader,
}

impl Frames {
    /// The sound is that of this PID.
    pub fn new(audio: Option<Pid>) -> Self {
        Self { video: None, sound: SoundReader::new(audio) }
    }

    pub fn push(&mut self, rendered: &Rendered) -> Vec<Frame> {
        let picture = rendered.unit.picture.as_deref();
        if self.video.is_none() {
            self.video = picture.and_then(|picture| FrameGatherer::new(picture.frame.codec));
        }
        let mut frames = Vec::new();
        let is_own = |video: &&mut FrameGatherer| picture.is_none_or(|picture| picture.frame.codec == video.codec());
        if let Some(video) = self.video.as_mut().filter(is_own) {
            picture.iter().for_each(|picture| video.measured_seconds = picture.frame.measured_seconds);
            frames.extend(rendered.access_units().flat_map(|unit| video.push(&unit)).map(Frame::Video));
            if picture.is_some_and(|picture| !picture.may_go_on) {
                frames.extend(video.flush().into_iter().map(Frame::Video));
            }
        }
        frames.extend(self.sound.push(rendered.unit).into_iter().map(Frame::Audio));
        frames
    }

    pub fn push_authored(&mut self, authored: &[Sample]) -> Vec<Frame> {
        let Some(video) = &mut self.video else { return Vec::new() };
        let mut frames: Vec<_> =
            authored.iter().flat_map(|frame| video.push(&AccessUnit::of_authored(frame))).collect();
        frames.extend(video.flush());
        frames.into_iter().map(Frame::Video).collect()
    }

    /// The next unit is an entry, and does not go on from the last. Returns the frame in hand.
    pub fn interrupt(&mut self) -> Vec<Frame> {
        self.sound.interrupt();
        self.video.iter_mut().flat_map(FrameGatherer::flush).map(Frame::Video).collect()
    }
}
