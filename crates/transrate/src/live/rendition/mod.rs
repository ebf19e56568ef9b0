//! One viewer's version of a channel: what its decoder holds, and what to send it for each unit.

mod choice;
mod recoding;
mod sending;

use super::analyser::Decoding;
use super::analysis::Analysis;
use super::continuity::Continuity;
use super::job::RecodeJob;
use super::key_pictures::KeyPictureSchedule;
use super::packer::{Packer, Rendered, RenderedPicture};
use super::recoded_unit::{RecodedUnit, Shared};
use super::request::Request;
use super::shedder::Shedder;
use super::trace::Trace;
use super::ts_packer::TsPacker;
use super::unit::Unit;
use super::way_back::WayBack;
use crate::stages::{Coder, Held};
use bytes::Bytes;
use choice::PictureAction;
use codecs::{Description, Effort};
use containers::{Content, Sample};
use sending::Payload;
use std::sync::{Arc, Weak};

pub enum Progress {
    Done(Bytes),
    /// Run the job, unless someone else is doing so, and give its step to `Rendition::finish`.
    Needs(Shared, Box<RecodeJob>),
}

/// What became of a unit.
#[derive(Default)]
pub struct Outcome {
    /// The step behind it, if it was recoded.
    pub step: Option<Arc<RecodedUnit>>,
    /// Whether its picture was sent at all.
    pub was_sent: bool,
}

pub struct Rendition {
    coder: Coder,
    last_decoded: Option<Arc<Analysis>>,
    /// That of the viewer whose traces this one follows.
    lent_anchor: Weak<Analysis>,
    /// Of the last step.
    trace: Weak<Trace>,
    effort: Effort,
    shedder: Shedder,
    way_back: WayBack,
    key_pictures: KeyPictureSchedule,
    continuity: Continuity,
    packer: Box<dyn Packer>,
    /// It has given a unit since it began, or since it broke off.
    is_under_way: bool,
    /// Of the last unit.
    pub last: Outcome,
}

/// As a transport stream.
impl Default for Rendition {
    fn default() -> Self {
        Self::new(Box::new(TsPacker::default()))
    }
}

impl Rendition {
    pub fn new(packer: Box<dyn Packer>) -> Self {
        Self {
            coder: Coder::default(),
            last_decoded: None,
            lent_anchor: Weak::new(),
            trace: Weak::new(),
            effort: Effort::default(),
            shedder: Shedder::default(),
            way_back: WayBack::default(),
            key_pictures: KeyPictureSchedule::default(),
            continuity: Continuity::default(),
            packer,
            is_under_way: false,
            last: Outcome::default(),
        }
    }

    pub fn planned_bits(&self) -> f64 {
        self.coder.planner.debt_bits()
    }

    /// Whether it keeps decoded pictures alive.
    pub fn is_recoding(&self) -> bool {
        self.last_decoded.is_some() || !self.coder.holds_only_source()
    }

    pub fn is_withholding(&self) -> bool {
        self.shedder.is_withholding()
    }

    /// Breaks off before the first of `skipped`; the next unit must be an entry. Returns the packets that end it cleanly.
    pub fn interrupt(&mut self, skipped: impl Iterator<Item = Arc<Unit>>) -> Bytes {
        if !self.is_under_way {
            return Bytes::new();
        }
        self.lose_track();
        self.way_back = WayBack::default();
        self.continuity.interrupt();
        self.is_under_way = false;
        self.packer.interrupt(&skipped.collect::<Vec<_>>())
    }

    /// What its packer holds back, for a stream that ends with a whole picture.
    pub fn end(&mut self) -> Bytes {
        self.packer.finish()
    }

    /// What is best done before `begin`. Viewers can share more of a frame once it is known which references it uses.
    pub fn preparation(&self, unit: &Arc<Unit>, request: &Request) -> Option<Decoding> {
        let description = unit.description().filter(|_| !request.sheds)?;
        let is_open_loop = description.is_open_loop(request.effort) || description.is_open_loop(self.effort);
        let is_dropped = (self.is_withholding() && unit.entry.is_none()) || (request.thin && !description.is_reference);
        let passes = request.rate.is_none() && self.coder.holds_source(&description.references);
        (!is_open_loop && !is_dropped && !passes)
            .then(|| Decoding { unit: unit.clone(), last_decoded: self.last_decoded.clone() })
    }

    pub fn begin(&mut self, unit: &Arc<Unit>, request: &Request) -> Progress {
        self.last = Outcome::default();
        let Some(picture) = &unit.picture else {
            let packets = self.pack(&Rendered { keeps_nulls: request.rate.is_none(), ..Rendered::untouched(unit) });
            self.spend(unit, request, packets.len());
            return Progress::Done(packets);
        };
        let action = self.choose(unit, picture, request);
        self.last.was_sent = !matches!(action, PictureAction::Drop | PictureAction::StandIn(_));
        let content = match &action {
            PictureAction::Drop => Content::Dropped,
            PictureAction::Forward => Content::Source(&picture.frame.bytes),
            PictureAction::StandIn(new) | PictureAction::Repack(new) => Content::New(&new.bytes, &new.replaced),
            PictureAction::Pass(description) => {
                self.note_passed(description);
                Content::Source(&picture.frame.bytes)
            }
            PictureAction::Recode(key) => {
                return Progress::Needs(
                    self.share(unit, key, request),
                    Box::new(self.job(unit, picture, key, request)),
                );
            }
            PictureAction::Retrace(trace) => return Progress::Done(self.retrace(unit, request, trace)),
        };
        Progress::Done(self.send(unit, picture, request, Payload::of(content)))
    }

    /// Sends these frames in the place of the unit's picture. The source's pictures are then withheld until an entry.
    pub fn replace(&mut self, unit: &Unit, frames: &[Sample]) -> Bytes {
        self.lose_track();
        self.way_back = WayBack::default();
        self.shedder.spend(unit.seconds, None);
        self.last = Outcome::default();
        self.continuity = Continuity::default();
        let untouched = Rendered::untouched(unit);
        let picture = untouched.picture.map(|picture| RenderedPicture { content: Content::Dropped, ..picture });
        self.pack(&Rendered { unit, picture, authored: frames, keeps_nulls: false })
    }

    /// The packets of further such frames.
    pub fn interject(&mut self, frames: &[Sample]) -> Bytes {
        self.continuity = Continuity::default();
        self.packer.pack_authored(frames)
    }

    /// The viewer's references are unknown, so pictures are withheld until the next entry.
    fn lose_track(&mut self) {
        self.shedder.interrupt();
        self.coder = Coder::default();
        self.last_decoded = None;
        self.trace = Weak::new();
    }

    fn note_passed(&mut self, description: &Description) {
        self.coder.planner.passed(description.role());
        self.coder.references.advance(description, Held::Source);
        if self.coder.holds_only_source() {
            self.last_decoded = None;
        }
    }
}
