//! The re-encode stage: one rendition's state, and the step that takes it past a frame.

use super::{Decoded, SourceFrame};
use crate::codec::mpeg2::{
    CodedFrame, Job, Original, ParsedFrame, References, decode, encode, parse, without_stuffing,
};
use crate::container::Content;
use crate::focus::Map;
use crate::rate::{Decision, Factors, Forecast, Planner, Search, Target, Treatment, Verdict};
use crate::video::{Effort, Encoded, Frame, FramePool, Kind, Plan};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// A reference frame in the viewer's decoder.
#[derive(Clone, Default)]
pub enum Held {
    /// The same as the source's.
    #[default]
    Source,
    Own(Arc<Own>),
    /// Not the source's, and unknown: it was coded with an open loop.
    Drifted,
}

pub struct Own {
    pub frame: Frame,
    /// Of each macroblock.
    steps: Vec<f32>,
    /// No other has it.
    serial: u64,
}

impl Held {
    fn own(frame: Frame, steps: Vec<f32>) -> Self {
        static SERIALS: AtomicU64 = AtomicU64::new(2);
        Self::Own(Arc::new(Own { frame, steps, serial: SERIALS.fetch_add(1, Ordering::Relaxed) }))
    }

    fn serial(&self) -> u64 {
        match self {
            Self::Source => 0,
            Self::Drifted => 1,
            Self::Own(own) => own.serial,
        }
    }
}

/// Coders with the same footing can be given the same bytes for a frame.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Footing([u64; 2], Option<bool>);

/// A frame, and what is wanted of it.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub frame: &'a SourceFrame,
    pub coded: &'a CodedFrame,
    pub parsed: &'a ParsedFrame,
    pub decoded: &'a Decoded,
    pub factors: &'a Factors,
    /// From this frame on.
    pub outlook: &'a [Forecast],
    pub target: Target,
    /// Pass it untouched if that can be done, whatever the target.
    pub prefers_source: bool,
    /// It lacks packets, so recode it even if it could pass: what is lost is then copied from the last reference.
    pub conceals: bool,
    pub focus: Option<&'a Map>,
    pub effort: Effort,
    /// Keep the reconstruction of B frames too.
    pub always_reconstruct: bool,
    pub pool: &'a FramePool,
}

pub struct Coded {
    pub decision: Decision,
    /// None if the frame passes untouched.
    pub encoded: Option<Encoded>,
    /// What the viewer will see, where it was worked out.
    pub shown: Held,
    pub damaged_slices: usize,
}

impl Coded {
    pub fn untouched(bytes: usize) -> Self {
        let expected_bits = 8.0 * bytes as f32;
        let decision = Decision {
            treatment: Treatment::Untouched,
            step: 0.0,
            expected_bits,
            most_bits: f32::INFINITY,
            bearable_bits: f32::INFINITY,
        };
        Self { decision, encoded: None, shown: Held::Source, damaged_slices: 0 }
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

/// The default is a viewer who has had the source's own frames so far.
#[derive(Clone, Default)]
pub struct Coder {
    pub planner: Planner,
    pub references: References<Held>,
}

impl Coder {
    /// Whether the references in the given directions are the source's.
    pub fn holds_source(&self, kind: Kind, directions: u8) -> bool {
        let held = self.references.for_kind(kind);
        (0..2).all(|side| directions >> side & 1 == 0 || matches!(held[side], None | Some(Held::Source)))
    }

    pub fn footing(&self, coded: &CodedFrame, effort: Effort) -> Footing {
        let directions = if effort == Effort::Fast { 0 } else { coded.directions() };
        let held = self.references.for_kind(coded.kind());
        let serials = [0, 1].map(|side| held[side].filter(|_| directions >> side & 1 == 1).map_or(0, Held::serial));
        Footing(serials, self.planner.run_repeats())
    }

    /// Accounts for a frame that cannot be read.
    pub fn pass(&mut self, frame: &SourceFrame, target: Target) -> Coded {
        let (coded, forecast) =
            (Coded::untouched(frame.bytes.len()), Forecast::untouchable(frame.bytes.len(), frame.seconds()));
        self.planner.learn(&forecast, target, &coded.decision, forecast.source_bits);
        coded
    }

    pub fn code(&mut self, order: &Order) -> Coded {
        let (kind, source) = (order.coded.kind(), &order.frame.bytes);
        // An open loop drifts anyway, so any frame may pass.
        let can_pass = order.effort == Effort::Fast || self.holds_source(kind, order.parsed.directions);
        let mut coded = Coded::untouched(source.len());
        if !self.holds_source(kind, order.parsed.directions) {
            coded.shown = Held::Drifted;
        }
        if order.decoded.sound && !(can_pass && order.prefers_source) {
            coded.decision =
                self.planner.decide(order.outlook, order.target, order.effort, [can_pass, order.decoded.usable[0]]);
        }
        if order.conceals
            && order.decoded.usable[0]
            && matches!(coded.decision.treatment, Treatment::Untouched | Treatment::Trimmed)
        {
            (coded.decision.treatment, coded.decision.step) =
                (Treatment::Recoded, coded.decision.step.max(Decision::FINEST));
            (coded.decision.most_bits, coded.decision.bearable_bits) = (f32::INFINITY, f32::INFINITY);
        }
        let whole = (order.parsed.is_sample && coded.decision.treatment == Treatment::Recoded)
            .then(|| parse(order.coded, source));
        let order = &Order { parsed: whole.as_ref().unwrap_or(order.parsed), ..*order };
        coded.damaged_slices = order.parsed.damaged_slices;
        // An open loop has no pixels to conceal damage with.
        if order.effort == Effort::Fast && kind == Kind::I && order.parsed.lost_macroblocks > 0 {
            coded.decision.treatment = Treatment::Untouched;
        }
        if matches!(coded.decision.treatment, Treatment::Recoded | Treatment::Repeated) {
            let (mut encoded, Plan { steps, .. }) = self.recode(order, &mut coded.decision);
            if can_pass && !order.conceals && encoded.bytes.len() + order.parsed.stuffing_bytes >= source.len() {
                coded.decision.treatment = Treatment::Trimmed;
            } else {
                coded.shown = encoded.reconstruction.take().map_or(Held::Drifted, |frame| Held::own(frame, steps));
                coded.encoded = Some(encoded);
            }
        } else if !can_pass {
            let shown = decode(order.coded, order.parsed, self.sources(order, [true; 2]), order.pool);
            coded.shown = Held::own(shown, Vec::new());
        }
        if coded.decision.treatment == Treatment::Trimmed && order.parsed.stuffing_bytes > 0 {
            coded.encoded = Some(without_stuffing(order.coded, source));
        }
        self.planner.learn(
            &order.outlook[0],
            order.target,
            &coded.decision,
            8.0 * coded.bytes(order.frame).len() as f32,
        );
        if kind != Kind::B {
            self.references.push(coded.shown.clone());
        }
        coded
    }

    fn sources<'a>(&'a self, order: &Order<'a>, usable: [bool; 2]) -> [Option<&'a Frame>; 2] {
        let kind = order.coded.kind();
        let (held, source) = (self.references.for_kind(kind), order.decoded.references.for_kind(kind));
        [0, 1].map(|side| match held[side].filter(|_| usable[side])? {
            Held::Own(own) => Some(&own.frame),
            Held::Source | Held::Drifted => source[side]?.as_deref(),
        })
    }

    fn recode(&self, order: &Order, decision: &mut Decision) -> (Encoded, Plan) {
        let kind = order.coded.kind();
        let references = order.decoded.references.for_kind(kind).map(|held| held.and_then(Option::as_deref));
        let job = Job {
            coded: order.coded,
            bytes: &order.frame.bytes,
            parsed: order.parsed,
            source: Some(Original { pixels: order.decoded.pixels.as_deref(), references })
                .filter(|_| order.effort != Effort::Fast),
            reference_steps: self.references.for_kind(kind).map(|held| match held {
                Some(Held::Own(own)) => &own.steps[..],
                _ => &[],
            }),
            references: self.sources(order, order.decoded.usable),
            effort: order.effort,
            free_modes: order.decoded.free_modes,
            always_reconstruct: order.always_reconstruct,
            pool: order.pool,
        };
        let (mut search, mut fallback) = (Search::default(), None);
        loop {
            let plan = plan(order, decision);
            let encoded = encode(&job, &plan);
            if decision.treatment == Treatment::Repeated {
                return (encoded, plan);
            }
            let bits = 8.0 * encoded.bytes.len() as f32;
            match search.judge(decision, &order.outlook[0].curve, bits) {
                Verdict::Fits => return (encoded, plan),
                Verdict::TooFine(step) => decision.step = step,
                Verdict::TooCoarse(step) => {
                    fallback = Some((std::mem::replace(&mut decision.step, step), encoded, plan))
                }
                Verdict::TooLarge => match fallback.take() {
                    Some((step, encoded, plan)) => {
                        decision.step = step;
                        return (encoded, plan);
                    }
                    None if kind != Kind::I && order.decoded.usable[0] && bits > decision.most_bits => {
                        decision.treatment = Treatment::Repeated;
                    }
                    None => return (encoded, plan),
                },
            }
        }
    }
}

fn plan(order: &Order, decision: &Decision) -> Plan {
    let mut steps = vec![decision.step; order.coded.sequence.geometry().macroblocks()];
    for factors in [order.factors.as_deref(), order.focus.map(|map| &map.factors[..])].into_iter().flatten() {
        steps.iter_mut().zip(factors).for_each(|(step, factor)| *step *= factor);
    }
    Plan { steps, repeat: decision.treatment == Treatment::Repeated }
}
