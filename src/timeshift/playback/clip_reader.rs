//! A clip of a recording as it was stored: the source's own packets, from the key picture that its first picture needs.

use super::parsed_segment::begins_group;
use super::piece::preamble;
use super::tape::{Missing, Place, Tape};
use crate::timeshift::store::{Span, WRITING_DELAY};
use bytes::Bytes;

pub struct ClipReader {
    pub tape: Tape,
    span: Span,
    next: Option<Place>,
    pub has_ended: bool,
    /// The store has removed a part of it that was still to be taken.
    pub is_overtaken: bool,
}

impl ClipReader {
    pub fn new(tape: Tape, span: Span) -> Self {
        Self { tape, span, next: None, has_ended: false, is_overtaken: false }
    }

    /// The packets of the next unit. None if there are none, or none yet.
    pub fn take(&mut self) -> Result<Option<Bytes>, Missing> {
        let is_all_stored = self.tape.recording.now().since(self.span.end) > WRITING_DELAY;
        let place = match &self.next {
            Some(next) => self.tape.settle(next)?,
            None => match self.tape.spot_from(self.span.start)? {
                Some(spot) => self.tape.lead_up(&spot)?.into_iter().next(),
                None => None,
            },
        };
        if let Some((last, place)) = self.next.as_ref().zip(place.as_ref()) {
            let left = last.parsed.segment;
            let has_leapt = place.parsed.segment.start() > left.end() && left.end() < self.span.end;
            self.is_overtaken |=
                has_leapt && !left.is_open() && self.tape.recording.index().get(left.start_ms).is_none();
            self.tape.keep_only(&place.parsed);
        }
        let is_past = |place: &Place| begins_group(place.unit()) && place.time().has_reached(self.span.end);
        self.has_ended = place.as_ref().map_or(is_all_stored, is_past);
        let Some(place) = place.filter(|_| !self.has_ended) else { return Ok(None) };
        let opening = preamble(place.unit()).filter(|_| self.next.is_none() || place.is_break());
        self.next = Some(place.following());
        Ok(Some(match opening {
            Some(opening) => [&opening.0[..], &place.unit().packets].concat().into(),
            None => place.unit().packets.clone(),
        }))
    }
}
