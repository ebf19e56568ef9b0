//! Makes whole frames of a viewer's access units, and reads their headers. A frame is held until the next has begun,
//! since MP4 must state how long it lasts.

use super::timebase::Stamps;
use crate::output::h264::{glance, is_broken};
use crate::output::retimer::Retimer;
use codecs::nal::Glance;
use codecs::{CodedFrame, FrameReader, nal};
use containers::mp4::VideoSetup;
use containers::{Codec, Pts, Times};
use std::collections::VecDeque;
use std::sync::Arc;
use transrate::live::AccessUnit;
use transrate::stages::engines;

pub struct VideoFrame {
    pub codec: Codec,
    pub bytes: Vec<u8>,
    pub headers: Arc<dyn CodedFrame>,
    pub times: Option<Times>,
    pub next_dts: Option<Pts>,
    /// How long a frame of its stream lasts.
    pub seconds: f64,
}

impl VideoFrame {
    pub fn is_sync_sample(&self) -> bool {
        containers::mp4::opens_mp4(self.codec, self.headers.outline())
    }

    pub fn stamps(&self) -> Stamps {
        Stamps {
            dts: self.times.map(|times| times.dts),
            pts: self.times.map(|times| times.pts),
            next_dts: self.next_dts,
            usual_duration: Pts::ticks(self.seconds),
        }
    }

    pub fn setup(&self) -> VideoSetup {
        let format = self.headers.description().format;
        VideoSetup {
            size: format.size(),
            aspect: format.aspect.unwrap_or(format.width as f64 / format.height as f64),
            codec: self.codec,
            depth: format.geometry.depth,
            sets: self.headers.outline().parameters.in_force.clone(),
        }
    }

    /// Each NAL unit behind its length.
    pub fn sample(&self, keeps_sets: bool) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.bytes.len());
        let is_needed = |unit: &nal::Nal| {
            let unit = &self.bytes[unit.body.clone()];
            match glance(self.codec, unit) {
                Glance::Delimiter | Glance::Filler => false,
                Glance::Set { .. } => keeps_sets,
                _ => !is_broken(self.codec, unit),
            }
        };
        for unit in nal::units(&self.bytes).filter(is_needed) {
            bytes.extend((unit.body.len() as u32).to_be_bytes());
            bytes.extend_from_slice(&self.bytes[unit.body]);
        }
        bytes
    }
}

/// The times of the access unit that begins so far into the pending bytes.
struct Stamp {
    offset: usize,
    times: Times,
}

pub struct FrameGatherer {
    codec: Codec,
    reader: Box<dyn FrameReader>,
    stamps: VecDeque<Stamp>,
    retimer: Retimer,
    /// Until the second, leading frames lack their references.
    sync_samples: usize,
    /// How long the source's frames last, by its timestamps. Many cameras state a false rate in their headers.
    pub measured_seconds: Option<f64>,
}

impl FrameGatherer {
    /// None for a codec that MP4 is not written for.
    pub fn new(codec: Codec) -> Option<Self> {
        let reader = engines::reader(codec).filter(|_| matches!(codec, Codec::H264 | Codec::Hevc))?;
        Some(Self {
            codec,
            reader,
            stamps: VecDeque::new(),
            retimer: Retimer::default(),
            sync_samples: 0,
            measured_seconds: None,
        })
    }

    pub fn codec(&self) -> Codec {
        self.codec
    }

    pub fn push(&mut self, unit: &AccessUnit) -> Vec<VideoFrame> {
        let offset = self.reader.pending().len();
        self.stamps.extend(unit.times.map(|times| Stamp { offset, times }));
        self.reader.push(&unit.bytes);
        let mut frames = Vec::new();
        while let Some(length) = self.reader.frame_length() {
            frames.extend(self.take(length));
        }
        if self.reader.pending().len() > self.reader.largest_frame() {
            frames.extend(self.flush());
        }
        frames
    }

    /// Ends the frame in hand.
    pub fn flush(&mut self) -> Vec<VideoFrame> {
        let first = self.reader.frame_length_at_end().and_then(|length| self.take(length));
        let last = self.take(self.reader.pending().len());
        first.into_iter().chain(last).collect()
    }

    /// None if those bytes are no frame that can be read, or one that lacks what came before the start.
    fn take(&mut self, length: usize) -> Option<VideoFrame> {
        /// A start code may have a zero byte before it, which the reader leaves with the frame before.
        const SLACK: usize = 1;
        let bytes = self.reader.take(length);
        let own = self.stamps.partition_point(|stamp| stamp.offset + SLACK < length);
        let times = self.stamps.drain(..own).next().map(|stamp| stamp.times);
        self.stamps.iter_mut().for_each(|stamp| stamp.offset = stamp.offset.saturating_sub(length));
        let headers = self.reader.read(&bytes).ok()?;
        self.sync_samples += usize::from(containers::mp4::opens_mp4(self.codec, headers.outline()));
        if self.sync_samples == 0 || (self.sync_samples == 1 && headers.outline().is_leading) {
            return None;
        }
        let seconds = self.measured_seconds.unwrap_or(headers.description().seconds);
        let times = self.retimer.push(&*headers, times, seconds);
        let next = self.stamps.front().filter(|next| next.offset <= SLACK);
        let next_dts = next.map(|next| self.retimer.next_dts(next.times));
        Some(VideoFrame { codec: self.codec, bytes, headers, times, next_dts, seconds })
    }
}
