//! The re-encode stage: one rendition's state, and the step that takes it past a frame.

use super::attempt::{Attempt, search};
use super::held::{Held, Version};
use super::order::{Order, Passing};
use super::source::SourceFrame;
use crate::rate::{Decision, Forecast, Freedom, Planner, Target, Treatment};
use codecs::{Description, Effort, Encoded, Findings, FrameId, Job, Kind, Reference, References};
use containers::Content;

/// A frame's error is measured on every so many rows.
const MEASURED_ROW_SPACING: usize = 13;

pub struct Coded {
    pub decision: Decision,
    /// None if the frame passes untouched.
    pub encoded: Option<Encoded>,
    /// What the viewer will see, where it was worked out.
    pub shown: Held,
    pub damaged_slices: usize,
    /// The root mean square error in its luma. It is measured only for a reference that was recoded with its pixels.
    pub error: Option<f32>,
}

impl Coded {
    pub fn untouched(bytes: usize) -> Self {
        Self {
            decision: Decision::untouched(bytes),
            encoded: None,
            shown: Held::Source,
            damaged_slices: 0,
            error: None,
        }
    }

    /// A copy that keeps no pixels alive.
    pub fn lent(&self) -> Self {
        let copy = |new: &Encoded| Encoded {
            bytes: new.bytes.clone(),
            replaced: new.replaced.clone(),
            is_continuation: new.is_continuation,
            ..Encoded::default()
        };
        Self { encoded: self.encoded.as_ref().map(copy), shown: self.shown.lent(), ..*self }
    }

    pub fn is_continuation(&self) -> bool {
        self.encoded.as_ref().is_some_and(|encoded| encoded.is_continuation)
    }

    pub fn bytes<'a>(&'a self, frame: &'a SourceFrame) -> &'a [u8] {
        self.encoded.as_ref().map_or(&frame.bytes, |encoded| &encoded.bytes)
    }

    pub fn content<'a>(&'a self, frame: &'a SourceFrame) -> Content<'a> {
        match &self.encoded {
            Some(new) => Content::New(&new.bytes, &new.replaced),
            // Recoded frames will follow, and going back to the source's packets in between would cost padding.
            None if self.decision.treatment == Treatment::Trimmed => Content::New(&frame.bytes, &[]),
            None => Content::Source(&frame.bytes),
        }
    }
}

/// Coders with the same identity for a frame can be given the same bytes for it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Identity {
    references: Vec<(FrameId, Version)>,
    run_repeats: Option<bool>,
}

/// What to do with a frame, once its treatment is decided.
enum Action {
    Recode,
    /// Send the source's slices, and the viewer sees what the source's decoder does. Or it drifts, in an open loop.
    Pass,
    /// Send the source's slices though the viewer's references differ, and work out what it will make of them.
    PassAndFollow,
}

/// The default is a viewer who has had the source's own frames so far.
#[derive(Clone, Default)]
pub struct Coder {
    pub planner: Planner,
    /// A frame that is not here counts as the source's.
    pub references: References<Held>,
}

impl Coder {
    fn version(&self, id: FrameId) -> Version {
        self.references.get(id).map_or(Version::Source, Held::version)
    }

    /// Whether the viewer has the source's version of each of these frames.
    pub fn holds_source(&self, frames: &[FrameId]) -> bool {
        frames.iter().all(|&id| self.version(id) == Version::Source)
    }

    pub fn holds_only_source(&self) -> bool {
        self.references.iter().all(|(_, held)| matches!(held, Held::Source))
    }

    /// Whether the viewer is known to have been sent each of these frames, in a version that is known.
    pub fn has_received(&self, frames: &[FrameId]) -> bool {
        frames.iter().all(|&id| self.references.get(id).is_some_and(|held| !matches!(held, Held::Drifted)))
    }

    /// The identity for a frame that predicts from one more.
    pub fn widened(&self, mut identity: Identity, reference: FrameId) -> Identity {
        identity.references.push((reference, self.version(reference)));
        identity
    }

    /// Without findings, all that the frame's lists name counts, though it may never be used.
    pub fn identity(&self, frame: &Description, findings: Option<&Findings>, effort: Effort) -> Identity {
        let relevant = match findings {
            _ if frame.is_open_loop(effort) => Vec::new(),
            Some(findings) => [&findings.used[..], &findings.may_use].concat(),
            None => frame.references.clone(),
        };
        let references = relevant.into_iter().map(|id| (id, self.version(id))).collect();
        Identity { references, run_repeats: self.planner.run_repeats() }
    }

    /// Whether bytes that were made for a coder of this identity suit this one.
    pub fn matches(&self, identity: &Identity) -> bool {
        let holds = |&(id, version): &(FrameId, Version)| self.version(id) == version;
        identity.run_repeats == self.planner.run_repeats() && identity.references.iter().all(holds)
    }

    /// Takes hold of the pixels of lent frames where it can. Returns whether it then has all that this identity names.
    pub fn reclaim(&mut self, identity: &Identity) -> bool {
        let is_lent = |held: &Held| matches!(held, Held::Lent { .. });
        if self.references.iter().any(|(_, held)| is_lent(held)) {
            self.references = self.references.filter_map(|held| Some(held.reclaimed()));
        }
        !identity.references.iter().any(|&(id, _)| self.references.get(id).is_some_and(is_lent))
    }

    /// Accounts for a frame that cannot be read.
    pub fn pass(&mut self, frame: &SourceFrame, target: Target) -> Coded {
        let coded = Coded::untouched(frame.bytes.len());
        let forecast = Forecast::untouchable(frame.bytes.len(), frame.seconds());
        self.planner.learn(&forecast, target, &coded.decision, forecast.source_bits);
        coded
    }

    pub fn code(&mut self, order: &Order) -> Coded {
        let description = order.parsed.description();
        let source = &order.frame.bytes;
        let holds_source = self.holds_source(&order.parsed.findings().used);
        // An open loop drifts anyway, so any frame may pass.
        let can_pass = holds_source || order.is_open_loop();
        let decision = self.decide(order, can_pass);

        let needs_whole = order.parsed.findings().is_sample && decision.treatment == Treatment::Recoded;
        let whole = needs_whole.then(|| order.coded.clone().parse(source, &order.decoded.motion_fields()));
        let order = &Order { parsed: whole.as_deref().unwrap_or(order.parsed), ..*order };
        let findings = order.parsed.findings();
        let mut coded = Coded {
            decision,
            encoded: None,
            shown: if holds_source { Held::Source } else { Held::Drifted },
            damaged_slices: findings.damaged_slices,
            error: None,
        };
        // An open loop has no pixels to conceal damage with.
        if order.is_open_loop() && description.kind == Kind::I && findings.lost_macroblocks > 0 {
            coded.decision.treatment = Treatment::Untouched;
        }

        let action = match coded.decision.treatment {
            Treatment::Recoded | Treatment::Repeated => Action::Recode,
            _ if !can_pass && (description.is_reference || order.always_reconstruct) => Action::PassAndFollow,
            _ => Action::Pass,
        };
        match action {
            Action::Recode => self.recode(order, can_pass, &mut coded),
            Action::PassAndFollow => coded.shown = self.follow(order),
            Action::Pass => {}
        }
        if coded.decision.treatment == Treatment::Trimmed && findings.stuffing_bytes > 0 {
            coded.encoded = Some(order.coded.without_stuffing(source));
        }
        if !holds_source && coded.encoded.is_none() {
            coded.encoded = order.coded.without_hashes(source);
        }

        let bits = order.unsent_bits(coded.bytes(order.frame));
        self.planner.learn(&order.outlook[0], order.target, &coded.decision, bits);
        self.references.advance(description, coded.shown.clone());
        coded
    }

    fn decide(&self, order: &Order, can_pass: bool) -> Decision {
        let can_repeat = order.decoded.can_repeat;
        let must_pass = match order.passing {
            Passing::IfItFits => !order.decoded.is_recodable,
            Passing::IfExact => !order.decoded.is_recodable || can_pass,
            Passing::Always => true,
        };
        let planned = if must_pass {
            Decision::untouched(order.frame.bytes.len())
        } else {
            let freedom = Freedom { can_pass, can_repeat, is_hasty: order.effort == Effort::Fast };
            self.planner.decide(order.outlook, order.target, freedom)
        };
        let would_pass = matches!(planned.treatment, Treatment::Untouched | Treatment::Trimmed);
        if order.conceals && can_repeat && would_pass { planned.concealing() } else { planned }
    }

    /// The viewer's DPB. Where its version of a frame is unknown, the source's stands in.
    fn viewer_references<'a>(&'a self, order: &Order<'a>) -> References<Reference<'a>> {
        let mut references = order.decoded.references();
        for (id, held) in self.references.iter() {
            let reference = match held {
                Held::Source | Held::Drifted | Held::Lent { .. } => None,
                Held::Own(own) => Some(Reference { frame: &own.frame, steps: &own.steps, motion: own.motion.as_ref() }),
            };
            if let Some(reference) = reference {
                references.insert(id, reference);
            }
        }
        references
    }

    /// What the viewer's decoder makes of the source's bytes.
    fn follow(&self, order: &Order) -> Held {
        let references = self.viewer_references(order);
        // Vectors that are derived from a reference's motion come out otherwise for this viewer.
        let motion = references.filter_map(|reference| reference.motion.cloned());
        let has_motion = motion.iter().next().is_some();
        let reparsed = has_motion.then(|| order.coded.clone().parse(&order.frame.bytes, &motion));
        let parsed = reparsed.as_deref().unwrap_or(order.parsed);
        let frame = parsed.decode(&references.filter_map(|reference| Some(reference.frame)), order.pool);
        Held::own(frame, Vec::new(), parsed.motion_field())
    }

    /// Recodes the frame, but falls back on trimming it if that is no larger.
    fn recode(&mut self, order: &Order, can_pass: bool, coded: &mut Coded) {
        if let Some(focus) = order.focus.filter(|_| order.parsed.description().kind == Kind::I) {
            let unfocused = order.split(focus, order.step_factors(0.0), coded.decision.step);
            self.planner.restraint.anticipate(unfocused, focus.level);
        }
        let job = Job {
            bytes: &order.frame.bytes,
            pixels: order.decoded.pixels.as_deref(),
            source_references: &order.decoded.references(),
            viewer_references: &self.viewer_references(order),
            effort: order.effort,
            free_modes: order.decoded.free_modes,
            always_reconstruct: order.always_reconstruct,
            pool: order.pool,
        };
        let factors = order.step_factors(self.planner.restraint.strength());
        let Attempt { mut encoded, plan, decision } =
            search(order, &job, &factors, self.planner.usual_error, coded.decision);
        if let Some(focus) = order.focus.filter(|_| decision.treatment == Treatment::Recoded) {
            self.planner.restraint.learn(order.split(focus, factors, decision.step), focus.level);
        }
        coded.decision = decision;
        let gains_nothing = encoded.bytes.len() + order.parsed.findings().stuffing_bytes >= order.frame.bytes.len();
        if can_pass && !order.conceals && gains_nothing {
            coded.decision.treatment = Treatment::Trimmed;
            return;
        }
        if let Some((source, shown)) = order.decoded.pixels.as_deref().zip(encoded.reconstruction.as_ref())
            && order.parsed.description().is_reference
        {
            coded.error = Some(source.luma_error(shown, MEASURED_ROW_SPACING).sqrt() as f32);
            self.planner.usual_error = coded.error;
        }
        coded.shown = match encoded.reconstruction.take() {
            Some(frame) => Held::own(frame, plan.steps, encoded.motion.take()),
            None => Held::Drifted,
        };
        coded.encoded = Some(encoded);
    }
}
