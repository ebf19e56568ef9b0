//! Gives a feed RTMP's chunks in place of a transport stream.

use super::frames::{Frame, Frames};
use super::tagger::{Tagger, TaggerError};
use bytes::Bytes;
use containers::{Pid, Sample};
use parking_lot::Mutex;
use std::sync::Arc;
use tokio_util::sync::CancellationToken;
use transrate::live::{Packer, Rendered, Unit};

pub struct TagPacker {
    frames: Frames,
    tagger: Arc<Mutex<Tagger>>,
    /// The viewer's, which is cancelled at a failure.
    ended: CancellationToken,
    pub failure: Arc<Mutex<Option<TaggerError>>>,
}

impl TagPacker {
    /// The sound is that of this PID, if it is AAC.
    pub fn new(audio: Option<Pid>, tagger: Arc<Mutex<Tagger>>, ended: CancellationToken) -> Self {
        Self { frames: Frames::new(audio), tagger, ended, failure: Arc::default() }
    }

    fn write(&self, frames: Vec<Frame>) -> Bytes {
        let mut chunks = Vec::new();
        let mut tagger = self.tagger.lock();
        if let Err(failure) = frames.into_iter().try_for_each(|frame| tagger.push(frame, &mut chunks)) {
            *self.failure.lock() = Some(failure);
            self.ended.cancel();
        }
        chunks.into()
    }
}

impl Packer for TagPacker {
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        self.tagger.lock().note_arrival(rendered.unit.due);
        let frames = self.frames.push(rendered);
        self.write(frames)
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        let frames = self.frames.push_authored(frames);
        self.write(frames)
    }

    fn interrupt(&mut self, _: &[Arc<Unit>]) -> Bytes {
        let frames = self.frames.interrupt();
        self.write(frames)
    }
}
