//! Makes the jobs that recode a viewer's pictures, and goes on from their results.

use super::sending::Payload;
use super::{Outcome, Rendition};
use crate::live::cut::Cut;
use crate::live::job::RecodeJob;
use crate::live::picture::Picture;
use crate::live::recoded_unit::{RecodedUnit, Shared};
use crate::live::request::Request;
use crate::live::shared_packets::SharedPackets;
use crate::live::sharing_key::{RecodeParameters, SharingKey};
use crate::live::trace::Trace;
use crate::live::unit::Unit;
use crate::stages::Coded;
use bytes::Bytes;
use codecs::{Dependency, Effort};
use std::sync::Arc;

impl Rendition {
    /// Where the step for this key is, or will be.
    pub(super) fn share(&mut self, unit: &Arc<Unit>, key: &SharingKey, request: &Request) -> Shared {
        if !request.shared {
            return Shared::default();
        }
        self.key_pictures.note_shared(unit);
        let is_kept =
            unit.is_recent() || unit.description().is_some_and(|frame| frame.is_open_loop(key.parameters.effort));
        unit.steps.lock().share(key.clone(), is_kept)
    }

    pub(super) fn job(&self, unit: &Arc<Unit>, picture: &Picture, key: &SharingKey, request: &Request) -> RecodeJob {
        let parameters = key.parameters;
        let is_key = picture.dependency() == Some(Dependency::Key) && !key.turns_key_into_p;
        let frames_to_key = self.key_pictures.frames_to_key(unit, picture, is_key, parameters.key_interval);
        let request = Request {
            rate: request.rate.filter(|_| parameters.rate.is_some()),
            effort: parameters.effort,
            ..request.clone()
        };
        let last_decoded = self.last_decoded.clone().or_else(|| self.lent_anchor.upgrade());
        RecodeJob {
            unit: unit.clone(),
            request,
            parameters,
            turns_key_into_p: key.turns_key_into_p,
            frames_to_key,
            sent_bytes: 0,
            coder: self.coder.clone(),
            last_decoded,
        }
    }

    /// For the last unit, which was given untouched, but of which only so many bytes have gone. Run the job, and give its step
    /// to `finish_cut`. None if the rest must go as it is.
    pub fn begin_cut(&self, unit: &Arc<Unit>, sent_bytes: usize, request: &Request) -> Option<(Cut, RecodeJob)> {
        let (picture, coded) = unit.coded().filter(|_| self.coder.holds_only_source() && !request.sheds)?;
        let cut = Cut::at(unit, sent_bytes)?;
        // An open loop would leave a reference that nobody knows.
        let effort = if coded.description().is_open_loop(request.effort) { Effort::Balanced } else { request.effort };
        let parameters = RecodeParameters { effort, ..request.parameters(unit) };
        let key = SharingKey {
            coder: self.coder.identity(coded.description(), None, effort),
            parameters,
            turns_key_into_p: false,
        };
        let job = self.job(unit, picture, &key, &Request { shared: false, ..request.clone() });
        let job = RecodeJob { sent_bytes: cut.sent_bytes(), ..job };
        Some((cut, job))
    }

    /// The packets to send in place of the rest. With none, the rest must go as it is.
    pub fn finish_cut(&mut self, unit: &Unit, cut: &Cut, step: Arc<RecodedUnit>) -> Option<Bytes> {
        let packets = self.packer.pack_rest(unit, cut, step.coded.encoded.as_ref()?)?;
        self.adopt(unit, &step);
        self.last = Outcome { step: Some(step), was_sent: true };
        Some(packets)
    }

    pub(super) fn retrace(&mut self, unit: &Unit, request: &Request, trace: &Arc<Trace>) -> Bytes {
        if unit.is_reference() {
            self.lent_anchor = trace.last_decoded.clone();
        }
        let step = RecodedUnit {
            coded: Coded { shown: trace.coded.shown.reclaimed(), ..trace.coded.lent() },
            planner: trace.planner.clone(),
            last_decoded: trace.last_decoded.upgrade(),
            packets: SharedPackets::default(),
            trace: Some(trace.clone()),
        };
        self.finish(unit, request, Arc::new(step))
    }

    /// Goes on from the encoder's state after this step.
    fn adopt(&mut self, unit: &Unit, step: &RecodedUnit) {
        let Some(description) = unit.description() else { return };
        if let Some(last) = self.trace.upgrade().filter(|_| step.trace.is_some()) {
            last.release();
        }
        self.trace = step.trace.as_ref().map(Arc::downgrade).unwrap_or_default();
        self.coder.planner = step.planner.clone();
        self.coder.references.advance(description, step.coded.shown.clone());
        if unit.is_reference() {
            self.last_decoded = step.last_decoded.clone();
        }
    }

    pub fn finish(&mut self, unit: &Unit, request: &Request, step: Arc<RecodedUnit>) -> Bytes {
        let Some((picture, _)) = unit.coded() else { return Bytes::new() };
        self.adopt(unit, &step);
        let payload = Payload {
            is_continuation: step.coded.is_continuation(),
            shared: Some(&step.packets),
            ..Payload::of(step.coded.content(&picture.frame))
        };
        let packets = self.send(unit, picture, request, payload);
        self.last = Outcome { step: Some(step), was_sent: true };
        packets
    }
}
