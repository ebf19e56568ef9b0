//! Puts `prft` boxes (ISO/IEC 14496-12 8.16.5) between the fragments, which say when a picture reached the node. A player
//! then knows the time of what it shows, however late that is.

use super::Mp4Packer;
use super::fragmenter::MediaTime;
use crate::channel::Channel;
use bytes::Bytes;
use containers::Sample;
use mp4_atom::{Encode, Prft, ReferenceTime};
use std::sync::Arc;
use std::time::{Instant, SystemTime};
use transport::rtp::{ntp_seconds, ntp_timestamp};
use transrate::live::{Packer, Rendered, Unit};

/// A mark is written after so many seconds of the stream, or sooner if the clock parts from the stream by so many.
const INTERVAL: f64 = 2.0;
const LARGEST_ERROR: f64 = 0.2;
/// A converted picture's original is looked for among so many units.
const UNITS_SEARCHED: usize = 1024;

struct Mark {
    media_seconds: f64,
    due: Instant,
}

pub struct ClockMarker {
    packer: Mp4Packer,
    /// The channel that the viewer's is made from, or that itself.
    source: Arc<Channel>,
    last: Option<Mark>,
}

impl ClockMarker {
    pub fn new(packer: Mp4Packer, source: Arc<Channel>) -> Self {
        Self { packer, source, last: None }
    }

    fn is_due(&self, unit: &Unit, time: &MediaTime) -> bool {
        self.last.as_ref().is_none_or(|last| {
            let played = time.seconds - last.media_seconds;
            let waited = -unit.age(last.due);
            played >= INTERVAL || (waited - played).abs() > LARGEST_ERROR
        })
    }

    /// In NTP's seconds. A conversion keeps the timestamps of its source, but makes its units later.
    fn arrival(&self, unit: &Unit) -> f64 {
        let pts = |unit: &Unit| unit.picture.as_ref()?.frame.carriage.pts();
        let mut originals = self.source.timeline.newest_first().take(UNITS_SEARCHED).filter(|own| own.due <= unit.due);
        let original = pts(unit).and_then(|own| originals.find(|original| pts(original) == Some(own)));
        let age = original.as_deref().unwrap_or(unit).age(Instant::now());
        ntp_seconds(SystemTime::now()) - age
    }
}

impl Packer for ClockMarker {
    /// The packer holds the unit's own picture back, so that is the next sample, which the mark refers to.
    fn pack(&mut self, rendered: &Rendered) -> Bytes {
        let fragments = self.packer.pack(rendered);
        let unit = rendered.unit;
        let time = self.packer.fragmenter.next_sample();
        let Some(time) = time.filter(|time| !fragments.is_empty() && self.is_due(unit, time)) else { return fragments };
        self.last = Some(Mark { media_seconds: time.seconds, due: unit.due });
        let mark = Prft {
            reference_track_id: time.track as u32,
            ntp_timestamp: ntp_timestamp(self.arrival(unit)),
            media_time: time.ticks,
            utc_time_semantics: ReferenceTime::Input,
        };
        let mut marked = fragments.to_vec();
        if mark.encode(&mut marked).is_ok() { marked.into() } else { fragments }
    }

    fn pack_authored(&mut self, frames: &[Sample]) -> Bytes {
        self.packer.pack_authored(frames)
    }

    fn interrupt(&mut self, skipped: &[Arc<Unit>]) -> Bytes {
        self.last = None;
        self.packer.interrupt(skipped)
    }

    fn finish(&mut self) -> Bytes {
        self.packer.finish()
    }
}
