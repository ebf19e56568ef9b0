//! Splices back to the source's own pictures at a key picture. That waits to see whether leading pictures follow it: those
//! cannot be sent, so they are authored before it, or else left out.

use super::authoring::Authoring;
use super::encoder::PlaybackEncoder;
use super::parsed_segment::{has_picture, is_leading};
use super::passing::{align, coding, pass, replace_picture, times_of, times_without_leading};
use std::sync::Arc;
use transrate::live::Unit;
use transrate::stages::SourceFrame;
use transrate::stages::engines::Renumberer;

pub struct Splice {
    key: Arc<Unit>,
    /// As the reader of the frames before and after has it.
    key_frame: Option<SourceFrame>,
    authoring: Option<Box<Authoring>>,
    renumberer: Option<Renumberer>,
    has_leading: bool,
    leading_references: u32,
}

/// Sends a stream whose key picture has been made an IDR picture.
pub struct Renumbering {
    renumberer: Renumberer,
    dropped_references: u32,
}

impl Renumbering {
    fn rewrite(&mut self, frame: &SourceFrame) -> Option<Vec<u8>> {
        self.renumberer.rewrite(frame.outlined.as_deref()?, &frame.bytes, self.dropped_references)
    }

    /// A picture that cannot be read is left out. Returns false if it cannot go on.
    pub fn push(&mut self, unit: &Unit, frame: Option<&SourceFrame>, encoder: &mut PlaybackEncoder) -> bool {
        align(unit, &mut encoder.output);
        encoder.output.pass(&unit.packets);
        let Some(frame) = frame else { return true };
        let Some(bytes) = self.rewrite(frame) else { return false };
        replace_picture(unit, bytes, times_of(unit), &mut encoder.output);
        true
    }
}

impl Splice {
    /// An H.264 key picture that is no IDR picture is made one.
    pub fn new(key: Arc<Unit>, key_frame: Option<SourceFrame>, authoring: Option<Box<Authoring>>) -> Self {
        let outlined = key_frame.as_ref().and_then(|frame| frame.outlined.as_deref());
        let renumberer = outlined.and_then(Renumberer::begin);
        Self { key, key_frame, authoring, renumberer, has_leading: false, leading_references: 0 }
    }

    /// Whether the key picture must wait for this unit too. A damaged one among leading pictures does not end them.
    pub fn awaits(&self, unit: &Unit) -> bool {
        is_leading(unit) || (self.has_leading && unit.entry.is_none() && !has_picture(unit))
    }

    /// The source's video is left out of the packets that pass from here on.
    fn withhold_video(&self, encoder: &mut PlaybackEncoder) {
        let video = self.key.picture.as_ref().map(|picture| picture.pid);
        encoder.output.announce(&self.key.tables(), video, Some(coding(&self.key)));
    }

    pub fn push_leading(
        &mut self,
        unit: &Unit,
        frame: Option<&SourceFrame>,
        is_wanted: bool,
        encoder: &mut PlaybackEncoder,
    ) {
        if !self.has_leading {
            match (&mut self.authoring, &self.key_frame) {
                (Some(authoring), Some(key)) => authoring.push(key, false, encoder),
                _ => {
                    self.withhold_video(encoder);
                    times_without_leading(&self.key).into_iter().for_each(|times| _ = encoder.output.align(times));
                }
            }
            encoder.output.pass(&self.key.packets);
        }
        self.has_leading = true;
        self.leading_references += u32::from(unit.is_reference());
        if let Some((authoring, frame)) = self.authoring.as_mut().zip(frame) {
            authoring.push(frame, is_wanted, encoder);
        }
        encoder.output.pass(&unit.packets);
    }

    /// Sends the key picture. Returns what the pictures after it must go through, if anything.
    pub fn finish(mut self, encoder: &mut PlaybackEncoder) -> Option<Renumbering> {
        if let Some(authoring) = &mut self.authoring {
            authoring.flush(encoder);
        }
        encoder.stop_authoring();
        let mut renumbering = self
            .renumberer
            .take()
            .map(|renumberer| Renumbering { renumberer, dropped_references: self.leading_references });
        let key = &self.key;
        let frame = self.key_frame.as_ref().or(key.picture.as_ref().map(|picture| &picture.frame));
        let sets = key.picture.as_ref().and_then(|picture| picture.frame.outline()).map(|outline| &outline.parameters);
        // Its decoder must be told that nothing before it counts.
        let follows_gap = !encoder.output.is_fresh()
            && key
                .description()
                .is_some_and(|own| own.engine.splice_point == codecs::SplicePoint::RandomAccessPoint && !own.closed);
        let must_change =
            self.has_leading || follows_gap || renumbering.is_some() || sets.is_some_and(|sets| !sets.is_complete);
        let Some((frame, sets)) = frame.zip(sets).filter(|_| must_change) else {
            encoder.hand_back(key);
            pass(key, &mut encoder.output);
            return None;
        };
        self.withhold_video(encoder);
        if !self.has_leading {
            align(key, &mut encoder.output);
            encoder.output.pass(&key.packets);
        }
        let mut bytes = renumbering
            .as_mut()
            .and_then(|renumbering| renumbering.rewrite(frame))
            .unwrap_or_else(|| frame.bytes.clone());
        if let Some(outlined) = frame.outlined.as_ref().filter(|_| follows_gap) {
            outlined.mark_gap(&mut bytes);
        }
        if !sets.is_complete {
            let room_at = sets.room_at.min(bytes.len());
            bytes.splice(room_at..room_at, sets.in_force.bytes());
        }
        let times = if self.has_leading { times_without_leading(key) } else { times_of(key) };
        replace_picture(key, bytes, times, &mut encoder.output);
        if renumbering.is_none() {
            encoder.hand_back(key);
        }
        renumbering
    }
}
