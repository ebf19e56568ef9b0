//! What a live stream's pictures so far mean for the next: its role, its length, and whether a viewer may start there.

use super::picture::{Picture, Video};
use super::run::Run;
use crate::container::{Classifier, Pts, Role};
use crate::pipeline::{Reading, SourceFrame};
use crate::video;
use bytes::Bytes;

/// The seconds of video without a key picture after which a viewer may start anywhere.
const KEY_PATIENCE: f64 = 11.0;

/// The last key picture.
struct Key {
    pts: Option<Pts>,
    display_order: Option<i64>,
    /// Pictures that lead it may still come.
    is_open: bool,
}

impl Key {
    fn is_shown_after(&self, frame: &SourceFrame) -> bool {
        match frame.description().zip(self.display_order) {
            Some((description, order)) => description.display_order < order,
            None => frame.carriage.pts().zip(self.pts).is_some_and(|(pts, own)| pts.since(own) < 0),
        }
    }
}

#[derive(Default)]
pub struct History {
    classifier: Classifier,
    run: Run,
    /// The last sequence header or parameter sets.
    parameters: Bytes,
    last_dts: Option<Pts>,
    key: Option<Key>,
    since_key: f64,
    pub since_entry: f64,
}

impl History {
    pub fn picture(&mut self, number: u64, frame: SourceFrame, video: Video) -> Picture {
        if let Some(coded) = frame.coded() {
            self.run = self.run.next(number, coded.description().role());
            if coded.description().has_parameters {
                self.parameters = coded.parameters(&frame.bytes).into();
            }
        }
        let role = self.role(&frame);
        let mut is_leading = false;
        if role == Some(Role::Key) {
            self.since_key = 0.0;
            self.key = Some(Key {
                pts: frame.carriage.pts(),
                display_order: frame.description().map(|description| description.display_order),
                is_open: frame.description().is_none_or(|description| !description.closed),
            });
        } else if let Some(key) = &mut self.key
            && role.is_some()
        {
            key.is_open &= key.is_shown_after(&frame);
            is_leading = key.is_open;
        }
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

    fn role(&mut self, frame: &SourceFrame) -> Option<Role> {
        match &frame.reading {
            Reading::Coded(coded) => Some(match coded.description().role() {
                video::Role::Intra => Role::Key,
                video::Role::Reference => Role::Reference,
                video::Role::NonReference => Role::Disposable,
            }),
            Reading::OtherCodec => self.classifier.role(frame.codec, &frame.bytes),
            Reading::Unreadable(_) => None,
        }
    }

    /// How long a frame lasts, by its headers or else by the step in decoding time.
    pub fn seconds(&mut self, frame: &SourceFrame) -> Option<f64> {
        let dts = frame.carriage.dts();
        let step = dts.zip(self.last_dts).map(|(dts, last)| dts.since(last) as f64 / Pts::TICKS_PER_SECOND);
        self.last_dts = dts.or(self.last_dts);
        frame.kind().map(|_| frame.seconds()).or(step.filter(|step| (1e-3..1.0).contains(step)))
    }

    /// Whether a viewer may start at this unit, and if so, the parameters that it then needs.
    pub fn entry(&mut self, picture: Option<&Picture>, seconds: f64, is_opaque: bool) -> Option<Bytes> {
        self.since_key += seconds;
        self.since_entry += seconds;
        let description = picture.and_then(|picture| picture.frame.description());
        let has_parameters = description.is_some_and(|description| description.has_parameters);
        let keyless = self.key.is_none() || self.since_key > KEY_PATIENCE;
        let is_entry = is_opaque
            || picture.is_some_and(|picture| picture.role == Some(Role::Key) || picture.is_opaque)
            || (keyless && has_parameters)
            || (self.since_key > KEY_PATIENCE && self.since_entry > 1.0);
        if !is_entry {
            return None;
        }
        self.since_entry = 0.0;
        Some(if has_parameters || description.is_none() { Bytes::new() } else { self.parameters.clone() })
    }
}
