//! Chooses what a viewer gets of a picture: nothing, the source's bytes, or a recoding.

use super::Rendition;
use crate::live::cadence::NextKey;
use crate::live::job::RETURN_RATE_FACTOR;
use crate::live::picture::Picture;
use crate::live::request::Request;
use crate::live::sharing_key::{RecodeParameters, SharingKey};
use crate::live::shedder::{Pressure, dependency};
use crate::live::trace::Trace;
use crate::live::unit::Unit;
use crate::live::way_back::{Approach, WayBack, Waypoint};
use crate::stages::{Coder, Passing};
use codecs::{CodedFrame, Dependency, Description, Effort, Encoded, Kind, References};
use std::sync::Arc;

/// What to do with a unit's picture.
pub(super) enum PictureAction<'a> {
    Drop,
    /// Send something small that holds the place of a reference.
    StandIn(Encoded),
    /// Send the source's packets of a picture that is not recoded.
    Forward,
    /// Send such a picture without its filler, in packets of our own. Between dropped pictures, it costs less to stay
    /// out of step with the source's continuity counter than to regain it.
    Repack(Encoded),
    /// Send the source's packets to a viewer who holds the source's references.
    Pass(&'a Description),
    /// Give it to a coder.
    Recode(SharingKey),
    /// Send what others were sent.
    Retrace(Arc<Trace>),
}

impl Rendition {
    pub(super) fn choose<'a>(&mut self, unit: &Unit, picture: &'a Picture, request: &Request) -> PictureAction<'a> {
        let frame = &picture.frame;
        let coded = frame.coded().filter(|_| !request.sheds);
        if coded.is_none() && frame.outlined.is_some() {
            self.stop_recoding(picture);
        }
        if self.admit(unit, picture, request, coded.is_some()) {
            let action = match (coded, &frame.outlined) {
                (Some(coded), _) => self.choose_for_engine(unit, picture, &**coded, request),
                (None, Some(outlined)) if request.rate.is_some() => {
                    Some(PictureAction::Repack(outlined.without_stuffing(&frame.bytes)))
                }
                (None, _) => Some(PictureAction::Forward),
            };
            match action {
                Some(action) => return action,
                None if unit.is_reference() => self.lose_track(),
                None => {}
            }
        }
        let outlined = frame.outlined.as_ref().filter(|_| self.continuity.is_whole());
        outlined
            .and_then(|outlined| outlined.stand_in(&frame.bytes))
            .map_or(PictureAction::Drop, PictureAction::StandIn)
    }

    /// None if the traces that the viewer follows end here, and nobody has its references any more.
    fn choose_for_engine<'a>(
        &mut self,
        unit: &Unit,
        picture: &Picture,
        coded: &'a dyn CodedFrame,
        request: &Request,
    ) -> Option<PictureAction<'a>> {
        let description = coded.description();
        let is_ample =
            request.rate.is_none_or(|rate| rate.0 >= RETURN_RATE_FACTOR * unit.rates.lean.0 && self.shedder.keeps_up());
        if !is_ample || self.coder.holds_only_source() {
            self.way_back = WayBack::default();
        }
        let approach = self.way_back.advance(&Waypoint {
            outline: coded.outline(),
            seconds: unit.seconds,
            held: description.retained.len(),
            has_intra_frames: self.last_decoded.as_ref().is_none_or(|last_decoded| last_decoded.decoded.free_modes),
        });
        if approach == Approach::Arrive {
            self.coder.references = References::default();
        }
        self.settle_effort(description, request.effort);
        if request.rate.is_none() && !request.conceals(unit) && self.coder.holds_source(&description.references) {
            return Some(PictureAction::Pass(description));
        }
        let passing = match approach {
            _ if !is_ample => Passing::IfItFits,
            Approach::Follow => Passing::Always,
            Approach::Recode | Approach::Arrive => Passing::IfExact,
        };
        let asked = request.parameters(unit);
        let parameters =
            RecodeParameters { rate: asked.rate.filter(|_| !is_ample), passing, effort: self.effort, ..asked };
        let analysis = unit.analysis();
        let findings = analysis.as_ref().map(|analysis| analysis.parsed.findings());
        let key = SharingKey {
            coder: self.coder.identity(description, findings, parameters.effort),
            parameters,
            turns_key_into_p: false,
        };
        let continuation = coded.continuation().filter(|continuation| {
            let is_frozen = self.coder.planner.is_repeating() && description.engine.needs_key_after_repeat;
            let stays_key = coded.outline().is_key() && self.key_pictures.is_needed(picture, parameters);
            !parameters.conceals && !is_frozen && !stays_key && self.coder.has_received(&continuation.held)
        });
        if let Some(continuation) = continuation {
            let coder = self.coder.widened(key.coder.clone(), continuation.reference);
            if let Some(action) =
                self.recode_or_retrace(unit, request, SharingKey { coder, parameters, turns_key_into_p: true })
            {
                return Some(action);
            }
        }
        self.recode_or_retrace(unit, request, key)
    }

    fn recode_or_retrace(&mut self, unit: &Unit, request: &Request, key: SharingKey) -> Option<PictureAction<'static>> {
        let parameters = key.parameters;
        let can_recode = self.coder.reclaim(&key.coder);
        // A link's rate soon changes, and a viewer on traces cannot go its own way.
        let may_retrace = request.shared && request.is_cap && !unit.is_recent();
        if may_retrace || !can_recode {
            let traces = &unit.steps.lock().traces;
            let fitting = traces.iter().filter(|trace| {
                trace.key.turns_key_into_p == key.turns_key_into_p && self.coder.matches(&trace.key.coder)
            });
            let best = fitting.max_by_key(|trace| trace.key.parameters == parameters);
            if let Some(trace) = best.filter(|trace| trace.key.parameters == parameters || !can_recode) {
                return Some(PictureAction::Retrace(trace.clone()));
            }
        }
        can_recode.then_some(PictureAction::Recode(key))
    }

    /// The source's pictures do not fit references of ours, so they are withheld until a key picture, if one will come.
    fn stop_recoding(&mut self, picture: &Picture) {
        if !self.coder.holds_only_source() && picture.next_key != NextKey::Never {
            self.shedder.interrupt();
        }
        self.coder = Coder::default();
        self.last_decoded = None;
    }

    /// Settles whether the picture is sent at all, and tells the shedder.
    fn admit(&mut self, unit: &Unit, picture: &Picture, request: &Request, can_shrink: bool) -> bool {
        if picture.is_opaque {
            // What follows it is of no use before a key picture, so it must not take a viewer's rate.
            if request.rate.is_some() {
                self.shedder.interrupt();
            }
            return true;
        }
        let dependency = picture.frame.outline().map(dependency);
        // Only an engine can conceal damage. Without one, the viewer waits for the next key picture.
        if request.conceals(unit) && !can_shrink {
            let is_needed = matches!(dependency, Some(Dependency::Key | Dependency::Reference));
            if is_needed && picture.next_key == NextKey::Never {
                return !self.is_withholding();
            } else if is_needed {
                self.shedder.interrupt();
            }
            return false;
        }
        if request.thin && request.rate.is_some() && dependency == Some(Dependency::Disposable) {
            return false;
        }
        let pressure = match request.rate {
            _ if can_shrink => Pressure::Absorbed,
            Some(rate) if rate < unit.rates.bare => Pressure::Lasting,
            _ => Pressure::Passing,
        };
        self.shedder.admit(picture, unit.entry.is_some(), pressure)
    }

    /// An open loop leaves references that nobody knows, so only an I picture ends it, and it needs a stream with some.
    fn settle_effort(&mut self, description: &Description, wanted: Effort) {
        let is_intra = description.kind == Kind::I;
        if description.is_open_loop(self.effort) && !is_intra {
            return;
        }
        let has_i_pictures =
            is_intra || self.last_decoded.as_ref().is_some_and(|last_decoded| last_decoded.decoded.free_modes);
        self.effort = if description.is_open_loop(wanted) && !has_i_pictures { Effort::Balanced } else { wanted };
    }
}
