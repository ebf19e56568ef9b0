//! What a live stream's pictures so far mean for the next: its role, its length, and whether a viewer may start there.

use super::ingest::Video;
use super::outlook::Run;
use super::unit::Picture;
use crate::codec::mpeg2::sequence_header;
use crate::container::{Classifier, Codec, Pts, Role};
use crate::pipeline::SourceFrame;
use crate::video::Kind;
use bytes::Bytes;

/// The seconds of video without a key picture after which a viewer may start anywhere.
const KEY_PATIENCE: f64 = 11.0;

#[derive(Default)]
pub struct History {
    classifier: Classifier,
    run: Run,
    sequence_header: Bytes,
    last_dts: Option<Pts>,
    /// The time of the last key picture, and whether pictures that lead it may still come.
    key: Option<(Option<Pts>, bool)>,
    since_key: f64,
    pub since_entry: f64,
}

impl History {
    pub fn picture(&mut self, number: u64, frame: SourceFrame, video: Video) -> Picture {
        let (role, closed) = match &frame.coded {
            Ok(coded) => {
                self.run = self.run.next(number, coded.kind());
                if coded.has_sequence_header {
                    self.sequence_header = Bytes::copy_from_slice(sequence_header(&frame.bytes));
                }
                (Some([Role::Key, Role::Reference, Role::Disposable][coded.kind() as usize]), coded.closed)
            }
            Err(_) if video.codec == Codec::Mpeg => (None, false),
            Err(_) => (self.classifier.role(video.codec, &frame.bytes), false),
        };
        let pts = frame.carriage.pts();
        let is_leading = match (role, &mut self.key) {
            (Some(Role::Key), key) => {
                (*key, self.since_key) = (Some((pts, !closed)), 0.0);
                false
            }
            (Some(_), Some((key_pts, open))) => {
                let is_earlier = pts.zip(*key_pts).is_some_and(|(pts, key)| pts.since(key) < 0);
                *open &= frame.kind().map_or(is_earlier, |kind| kind == Kind::B);
                *open
            }
            _ => false,
        };
        let is_opaque = video.obstacle.is_some() || frame.carriage.scrambled;
        Picture {
            pid: video.stream.pid,
            frame,
            role,
            is_leading,
            is_opaque,
            is_damaged: false,
            may_go_on: false,
            run: self.run.clone(),
        }
    }

    /// How long a frame lasts, by its headers or else by the step in decoding time.
    pub fn seconds(&mut self, frame: &SourceFrame) -> Option<f64> {
        let dts = frame.carriage.dts();
        let step = dts.zip(self.last_dts).map(|(dts, last)| dts.since(last) as f64 / Pts::TICKS_PER_SECOND);
        self.last_dts = dts.or(self.last_dts);
        frame.kind().map(|_| frame.seconds()).or(step.filter(|step| (1e-3..1.0).contains(step)))
    }

    /// Whether a viewer may start at this unit, and if so, the sequence header that it then needs.
    pub fn entry(&mut self, picture: Option<&Picture>, seconds: f64, is_opaque: bool) -> Option<Bytes> {
        (self.since_key, self.since_entry) = (self.since_key + seconds, self.since_entry + seconds);
        let coded = picture.map(|picture| &picture.frame.coded);
        let has_header = matches!(coded, Some(Ok(coded)) if coded.has_sequence_header);
        let keyless = self.key.is_none() || self.since_key > KEY_PATIENCE;
        let is_entry = is_opaque
            || picture.is_some_and(|picture| picture.role == Some(Role::Key) || picture.is_opaque)
            || (keyless && has_header)
            || (self.since_key > KEY_PATIENCE && self.since_entry > 1.0);
        is_entry.then(|| {
            self.since_entry = 0.0;
            if has_header || !matches!(coded, Some(Ok(_))) { Bytes::new() } else { self.sequence_header.clone() }
        })
    }
}
