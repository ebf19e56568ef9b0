//! What a live stream's pictures so far mean for the next: its place, its length, and whether a viewer may start there.

use super::cadence::{Cadence, KEY_PATIENCE, NextKey};
use super::flaw::Inspection;
use super::picture::{Handling, Picture, Video};
use super::run::Run;
use crate::stages::SourceFrame;
use containers::Pts;

/// A stream with nowhere better to start gets an entry after every so many seconds.
const ENTRY_SPACING: f64 = 1.0;

#[derive(Default)]
pub struct History {
    run: Run,
    cadence: Cadence,
    last_dts: Option<Pts>,
    /// The latest so far in display order.
    latest_order: Option<i64>,
    latest_pts: Option<Pts>,
    /// Seconds since decoding could last start, by the stream's own word.
    since_opening: f64,
    has_opened: bool,
    pub since_entry: f64,
}

impl History {
    pub fn picture(&mut self, number: u64, frame: SourceFrame, video: Video) -> Picture {
        if let Some(description) = frame.description() {
            self.run = self.run.next(number, description.role());
        }
        let is_latest = self.note_showing(&frame);
        if let Some(outline) = frame.outline() {
            let seconds = frame.measured_seconds.unwrap_or(outline.seconds);
            self.cadence.advance(outline, is_latest && outline.is_reference, seconds);
        }
        if let Some(key) = frame.coded().filter(|coded| coded.outline().is_key()) {
            let is_first = self.cadence.gop_frames.is_none();
            self.cadence.has_continuations = is_first || key.continuation().is_some();
        }
        Picture {
            pid: video.stream.pid,
            is_opaque: matches!(video.handling, Handling::Relay(_)) || frame.carriage.scrambled,
            frame,
            is_latest,
            is_damaged: false,
            may_go_on: false,
            inspection: Inspection::new(),
            next_key: self.cadence.next_key(),
            cadence: self.cadence,
            run: self.run.clone(),
        }
    }

    /// Returns whether the frame is shown after all before it. A key frame is, whatever a jump in the counts says.
    fn note_showing(&mut self, frame: &SourceFrame) -> bool {
        let order = frame.description().map(|description| description.display_order);
        let pts = frame.carriage.pts();
        let is_latest = match order.zip(self.latest_order) {
            _ if frame.outline().is_some_and(|outline| outline.opening.is_some()) => true,
            Some((order, latest)) => order >= latest,
            None => pts.zip(self.latest_pts).is_none_or(|(pts, latest)| pts.since(latest) >= 0),
        };
        if is_latest {
            self.latest_order = order.or(self.latest_order);
            self.latest_pts = pts.or(self.latest_pts);
        }
        is_latest
    }

    /// How long a frame lasts, as its cutter found, or else by the step in decoding time.
    pub fn seconds(&mut self, frame: &SourceFrame) -> Option<f64> {
        let dts = frame.carriage.dts();
        let step = dts.zip(self.last_dts).map(|(dts, last)| dts.since(last) as f64 / Pts::TICKS_PER_SECOND);
        self.last_dts = dts.or(self.last_dts);
        let stated = frame.outline().map(|outline| outline.seconds);
        frame.measured_seconds.or(stated).or(step.filter(|step| (1e-3..1.0).contains(step)))
    }

    /// Notes a unit, and returns whether a viewer may start at it.
    pub fn enter(&mut self, picture: Option<&Picture>, seconds: f64, is_opaque: bool) -> bool {
        self.since_opening += seconds;
        self.since_entry += seconds;
        let outline = picture.and_then(|picture| picture.frame.outline());
        let opening = outline.and_then(|outline| outline.opening);
        let opens = opening.is_some_and(|opening| opening.is_key() || self.cadence.next_key() != NextKey::Expected);
        if opens {
            self.since_opening = 0.0;
            self.has_opened = true;
        }
        let is_overdue = self.since_opening > KEY_PATIENCE;
        let has_sequence = outline.is_some_and(|outline| outline.parameters.has_sequence);
        let is_entry = opens
            || is_opaque
            || picture.is_some_and(|picture| picture.is_opaque)
            || (has_sequence && (is_overdue || !self.has_opened))
            || (is_overdue && self.since_entry > ENTRY_SPACING);
        if is_entry {
            self.since_entry = 0.0;
        }
        is_entry
    }
}
