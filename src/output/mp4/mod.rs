//! Packs a viewer's pictures and sound as one endless fragmented MP4, for browsers.

mod clock_marker;
mod cue_marker;
mod fragmenter;
mod frames;
mod timebase;

pub use clock_marker::ClockMarker;
pub use cue_marker::{CueMarker, LEAD_UP_SECONDS, read_lead_up};
pub use fragmenter::Fragmenter;
pub use frames::{FrameGatherer, VideoFrame};
pub use timebase::Timebase;

use crate::channel::{KeyPictures, Player, Sound};
use bytes::Bytes;
use containers::{Pid, Sample};
use std::error::Error;
use std::sync::Arc;
use tokio_util::sync::CancellationToken;
use transrate::convert::Scale;
use transrate::live::{Packer, Rendered, Unit};
#[cfg(test)]
pub use {fragmenter::FragmenterError, timebase::Stamps};

/// What a browser takes in it, which has asked for this. One that asked for H.264 gets nothing else.
pub fn player(asked: Player) -> Player {
    Player {
        needs_h264: true,
        accepts_hevc: asked.accepts_hevc && !asked.needs_h264,
        needs_display_order: false,
        only_listens: false,
        scale: Scale::Full,
        max_rate: asked.max_rate,
        takes_one_programme: true,
        key_pictures: KeyPictures::Idr(f64::INFINITY),
        sound: Sound::Aac,
        language: asked.language,
        sound_pid: asked.sound_pid,
    }
}

pub struct Mp4Packer {
    fragmenter: Fragmenter,
    /// For a viewer who asks for its tracks or for subtitles.
    pub cues: Option<CueMarker>,
    /// Says whether no sound is to be expected for now, as in trick play.
    is_mute: Box<dyn Fn() -> bool + Send + Sync>,
    /// Cancelled if the stream cannot go on.
    failed: CancellationToken,
}

impl Mp4Packer {
    /// The sound is that of this PID, if it is AAC.
    pub fn new(audio: Option<Pid>, is_mute: Box<dyn Fn() -> bool + Send + Sync>, failed: CancellationToken) -> Self {
        Self { fragmenter: Fragmenter::new(audio), cues: None, is_mute, failed }
    }

    fn write<E: Error + 'static>(&mut self, write: impl FnOnce(&mut Fragmenter) -> Result<Vec<u8>, E>) -> Bytes {
        self.fragmenter.is_mute = (self.is_mute)();
        let written = write(&mut self.fragmenter).map_err(Box::from).and_then(|fragments| self.add_cues(fragments));
        written.map(Bytes::from).unwrap_or_else(|fault| {
            tracing::debug!(%fault, "an MP4 stream ends");
            self.failed.cancel();
            Bytes::new()
        })
    }

    fn add_cues(&mut self, mut fragments: Vec<u8>) -> Result<Vec<u8>, Box<dyn Error>> {
        if let Some(cues) = self.cues.as_mut().filter(|_| !fragments.is_empty()) {
            cues.write(&self.fragmenter.timebase, self.fragmenter.is_mute, &mut fragments)?;
        }
        Ok(fragments)
    }
}

impl Packer for Mp4Packer {
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        self.cues.iter_mut().for_each(|cues| cues.push(rendered.unit));
        self.write(|fragmenter| fragmenter.push(rendered))
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        self.write(|fragmenter| fragmenter.push_authored(frames))
    }

    fn interrupt(&mut self, _: &[Arc<Unit>]) -> Bytes {
        self.fragmenter.interrupt();
        self.cues.iter_mut().for_each(CueMarker::interrupt);
        Bytes::new()
    }

    fn finish(&mut self) -> Bytes {
        self.write(Fragmenter::finish)
    }
}
