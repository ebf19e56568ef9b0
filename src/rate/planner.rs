//! Picks each frame's step from its outlook, the debt so far, and how far earlier forecasts were out.

use super::arrears::Arrears;
use super::forecast::Forecast;
use crate::units::Bitrate;
use crate::video::{Curve, Effort, Kind, POINTS};

/// Past this step, fewer pictures look better than coarser ones.
const STEP_LIMIT: f32 = 300.0;
/// While mending, a P frame's step lies between these multiples of the last one's. A leap to a fine step would fill
/// the buffer, and one to a coarse step would leave a focal area that has just moved blurred.
const MENDING: [f32; 2] = [0.83, 1.08];
/// The share of the buffer that plans count on.
const FILLING: f32 = 0.94;

/// When a frame is left as it is, at the others' cost. It then has no error, and takes no time.
struct Leniency {
    /// For each kind, the share of its bits that it would keep anyway.
    keeping: [f32; 3],
    /// The debt that may result, as a share of the outlook's allowance.
    debt: f32,
}

impl Leniency {
    fn of(effort: Effort) -> Self {
        match effort {
            // This is much of its speed, for under 1 dB.
            Effort::Fast => Self { keeping: [0.4, 0.3, 0.5], debt: 0.6 },
            _ => Self { keeping: [0.95, 0.85, f32::INFINITY], debt: 0.3 },
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// Bits out over bits in, for the whole stream.
    Ratio(f64),
    /// No run of frames exceeds the rate by more than `buffer_bits`. A surplus or a debt is forgotten past `memory` seconds' worth.
    Rate { rate: Bitrate, buffer_bits: f32, memory: f32 },
}

impl Target {
    pub fn allowance(self, frame: &Forecast) -> f32 {
        match self {
            Self::Ratio(ratio) => ratio as f32 * frame.source_bits,
            Self::Rate { rate, .. } => rate.0 as f32 * frame.seconds,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Treatment {
    Untouched,
    /// Only its stuffing goes.
    Trimmed,
    Recoded,
    Repeated,
}

#[derive(Clone, Copy, Debug)]
pub struct Decision {
    pub treatment: Treatment,
    /// The step of a macroblock that nothing predicts from.
    pub step: f32,
    pub expected_bits: f32,
    /// What the buffer has room for.
    pub most_bits: f32,
    /// Past this, the forecast was so far out that the frames after it would suffer. Mending a reference can do that.
    pub bearable_bits: f32,
}

impl Decision {
    /// Below this step, bits go on mending errors that nobody can see.
    pub const FINEST: f32 = 1.5;
    pub const COARSEST: f32 = 700.0;
}

/// A value, so that a rendition can fork.
#[derive(Clone, Debug, Default)]
pub struct Planner {
    debt: f64,
    arrears: Arrears,
    fullness: f32,
    /// For each kind, fading sums of the bits taken and the bits forecast, beyond a repeat's.
    record: [[f32; 2]; 3],
    /// Whether the older and the newer reference are repeats.
    stale: [bool; 2],
    /// The newer reference's step, or zero if it was not recoded.
    reference_step: f32,
    /// The fate of the run of B frames in hand.
    run_repeats: Option<bool>,
}

impl Planner {
    /// What has been spent ahead of the target.
    pub fn debt_bits(&self) -> f64 {
        self.debt
    }

    pub fn run_repeats(&self) -> Option<bool> {
        self.run_repeats
    }

    /// Notes a frame that passed without a plan.
    pub fn passed(&mut self, kind: Kind) {
        (self.debt, self.fullness, self.reference_step) = (0.0, 0.0, 0.0);
        self.sequence(kind, false);
    }

    fn sequence(&mut self, kind: Kind, repeated: bool) {
        if kind == Kind::B {
            self.run_repeats.get_or_insert(repeated);
        } else {
            (self.stale, self.run_repeats) = ([self.stale[1], repeated], None);
        }
    }

    fn correction(&self, kind: Option<Kind>) -> f32 {
        match kind.map(|kind| self.record[kind as usize]) {
            Some([taken, forecast]) if forecast > 0.0 => (taken / forecast).clamp(0.1, 10.0),
            _ => 1.0,
        }
    }

    /// Whether P frames spend mostly on mending a coarse reference, as in a still scene. Forecasts cannot show that.
    fn is_mending(&self) -> bool {
        self.reference_step > 0.0 && self.correction(Some(Kind::P)) > 3.0
    }

    /// The sum of the frames' curves, with those of the given kinds as repeats.
    fn total(&self, frames: &[Forecast], repeated: &[Kind]) -> Curve {
        let mut total = Curve::default();
        for frame in frames {
            match frame.kind {
                Some(kind) if repeated.contains(&kind) => total.add(&Curve([frame.repeat_bits; POINTS]), 1.0),
                kind => {
                    // What a repeat takes is known, so only the rest is corrected.
                    total.add(&frame.curve, self.correction(kind));
                    total.add(&Curve([frame.repeat_bits; POINTS]), 1.0 - self.correction(kind));
                }
            }
        }
        total
    }

    /// The step nearest to `step` at which no frame of the outlook overflows the buffer. Bits saved once the buffer is
    /// empty are of no use to later frames, so those have no say.
    fn clearing_step(&self, outlook: &[Forecast], target: Target, step: f32) -> f32 {
        let Target::Rate { buffer_bits, .. } = target else { return step };
        let (mut total, mut drained) = (Curve::default(), -self.fullness);
        let (mut finest, mut emptying) = (step, f32::INFINITY);
        for frame in outlook {
            total.add(&self.total(std::slice::from_ref(frame), &[]), 1.0);
            drained += target.allowance(frame);
            finest = finest.max(total.step_for(drained + FILLING * buffer_bits).min(emptying));
            emptying = emptying.min(total.step_for(drained));
            if emptying <= finest {
                break;
            }
        }
        finest
    }

    /// Whether the buffer would take the frames at these sizes, until it is next empty.
    fn has_room(&self, outlook: &[Forecast], target: Target, bits: fn(&Forecast) -> f32) -> bool {
        let Target::Rate { buffer_bits, .. } = target else { return true };
        let levels = outlook.iter().scan(self.fullness, |level, frame| {
            *level += bits(frame) - target.allowance(frame);
            Some(*level)
        });
        levels.take_while(|&level| level > 0.0).all(|level| level <= buffer_bits)
    }

    /// `outlook` starts with the frame in hand, and best ends where a GOP does. `can_pass` says that the viewer holds
    /// the source's references for it.
    pub fn decide(
        &self,
        outlook: &[Forecast],
        target: Target,
        effort: Effort,
        [can_pass, can_repeat]: [bool; 2],
    ) -> Decision {
        let frame = &outlook[0];
        let budget = |frames: &[Forecast]| {
            let mut arrears = self.arrears;
            frames.iter().map(|f| arrears.allowance(f, target)).sum::<f32>() - self.debt as f32
        };
        let most_bits = match target {
            Target::Ratio(_) => f32::INFINITY,
            Target::Rate { buffer_bits, .. } => (buffer_bits - self.fullness).max(0.0) + target.allowance(frame),
        };
        let allowance = outlook.iter().map(|f| target.allowance(f)).sum::<f32>();
        let decision = |treatment, step, expected_bits: f32| Decision {
            treatment,
            step,
            expected_bits,
            most_bits,
            bearable_bits: (1.5 * expected_bits + 0.15 * allowance).min(most_bits),
        };
        let (available, lean_bits) = (budget(outlook), frame.source_bits - frame.stuffing_bits);
        let fits = |bits: fn(&Forecast) -> f32| {
            can_pass && outlook.iter().map(bits).sum::<f32>() <= available && self.has_room(outlook, target, bits)
        };
        if frame.kind.is_none() || fits(|f| f.source_bits) {
            return decision(Treatment::Untouched, 0.0, frame.source_bits);
        }

        let mut step = self.total(outlook, &[]).step_for(available);
        let mut repeat = step > STEP_LIMIT;
        if repeat {
            let without_b = self.total(outlook, &[Kind::B]).step_for(available);
            step = self.total(outlook, &[Kind::B, Kind::P]).step_for(available).max(STEP_LIMIT);
            if frame.kind == Some(Kind::P) {
                let gop = outlook.split(|f| f.kind == Some(Kind::I)).next().unwrap_or(outlook);
                let rest = self.total(&gop[1..], &[Kind::B, Kind::P]).bits_at(step);
                repeat = without_b > STEP_LIMIT && self.total(&gop[..1], &[]).bits_at(step) + rest > budget(gop);
            }
        }
        let repeat = match frame.kind {
            Some(Kind::B) => {
                self.stale.contains(&true) || self.run_repeats.unwrap_or(repeat && frame.gains_by_repeat())
            }
            // In a still scene a repeat saves next to nothing, and would leave a focal area that has moved blurred.
            Some(Kind::P) if !self.stale[1] && frame.source_bits <= target.allowance(frame) => false,
            // After a repeat the source's vectors point at the wrong moment, so wait for the I frame if one is near.
            Some(Kind::P) => repeat || (self.stale[1] && outlook.iter().any(|f| f.kind == Some(Kind::I))),
            _ => false,
        };
        if repeat && can_repeat {
            return decision(Treatment::Repeated, step, frame.repeat_bits);
        }
        let own = self.total(&outlook[..1], &[]);
        // A B frame much finer than its reference would spend on mending that lasts one picture.
        let finest = if frame.kind == Some(Kind::B) { 0.75 * self.reference_step } else { 0.0 };
        let step = self.clearing_step(outlook, target, step);
        let mut step = step.max(own.step_for(FILLING * most_bits)).max(finest).max(Decision::FINEST);
        if frame.kind == Some(Kind::P) && self.is_mending() && own.bits_at(self.reference_step) < most_bits {
            step = step.clamp(self.reference_step * MENDING[0], self.reference_step * MENDING[1]);
        }
        let leniency = Leniency::of(effort);
        // The smaller the budget, the less of it there is to spare.
        let spared = 1.5 * available / outlook.iter().map(|f| f.source_bits).sum::<f32>();
        let keeping = |kind: Kind| leniency.keeping[kind as usize].max(1.0 - spared);
        let unshrunk = frame.kind.is_some_and(|kind| own.bits_at(step) >= keeping(kind) * lean_bits);
        // What it would take beyond its forecast must be there to take from the others.
        let is_affordable = self.debt as f32 + lean_bits - target.allowance(frame) <= leniency.debt * allowance
            && self.total(&outlook[1..], &[]).step_for(available - lean_bits) <= (1.5 * step).min(STEP_LIMIT / 4.0);
        if can_pass
            && lean_bits <= most_bits
            && ((unshrunk && is_affordable) || fits(|f| f.source_bits - f.stuffing_bits))
        {
            return decision(Treatment::Trimmed, step, lean_bits);
        }
        decision(Treatment::Recoded, step, own.bits_at(step))
    }

    /// Takes note of what the frame in hand came to.
    pub fn learn(&mut self, frame: &Forecast, target: Target, decision: &Decision, bits: f32) {
        let excess = bits - self.arrears.allowance(frame, target);
        self.debt += f64::from(excess);
        if let Target::Rate { rate, buffer_bits, memory } = target {
            let limit = rate.0 * f64::from(memory);
            self.debt = self.debt.clamp(-limit, limit.max(buffer_bits.into()));
            self.fullness = (self.fullness + excess).clamp(0.0, 2.0 * buffer_bits);
        }
        let (Some(kind), repeated) = (frame.kind, decision.treatment == Treatment::Repeated) else { return };
        if decision.treatment == Treatment::Recoded {
            let (record, fade) = (&mut self.record[kind as usize], [0.5, 0.8, 0.9][kind as usize]);
            let latest = [bits, frame.curve.bits_at(decision.step)].map(|bits| (bits - frame.repeat_bits).max(0.0));
            *record = [0, 1].map(|at| record[at] * fade + latest[at]);
        }
        if kind != Kind::B {
            self.reference_step = if decision.treatment == Treatment::Recoded { decision.step } else { 0.0 };
        }
        self.sequence(kind, repeated);
    }
}
