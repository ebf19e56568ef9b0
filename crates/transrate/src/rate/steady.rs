//! Holds the step steady, for codecs whose skips cost next to nothing.
//!
//! There most of a picture is inherited. A step that dips below its references' has the whole picture mended, and one
//! that leaps has it all skipped, and no forecast shows either. So the step moves slowly, and a debt is paid over
//! seconds. Only the end of the stream, or a full buffer, can hurry it.

use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::target::Target;
use codecs::{Curve, Role};

/// A debt is spread over this many frames.
const HORIZON: f32 = 60.0;
/// Each frame, the step goes this share of the way to its ideal, and that many times the frame's share of the outlook.
const LEAST_PULL: f32 = 0.03;
const PULL_PER_SHARE: f32 = 2.0;
/// The share of its target by which a whole stream may miss it, for the sake of its last pictures.
const TOLERANCE: f32 = 0.006;
/// It may miss by so many times that, where the step would else rise by more than this factor a frame.
const LENIENCE: f32 = 3.0;
const FINAL_RISE: f32 = 1.04;
/// A frame that would keep this share of its bits is left as it is.
const KEEPING: f32 = 0.9;
/// The same in a hurry, since such a frame takes no time.
const HASTY_KEEPING: f32 = 0.69;

/// On a live link the step follows faster, within these factors a frame.
const LIVE_PULL: f32 = 0.2;
const LIVE_FALL: f32 = 0.88;
const LIVE_RISE: f32 = 1.5;
/// Forecasts lag while a coarse key frame is mended, so the ideal step also falls with the share of the rate that goes
/// unused: by this many nepers for all of it. Each frame pulls that share's mean so far.
const UNUSED_GAIN: f32 = 2.0;
const UNUSED_PULL: f32 = 0.1;
/// So near to a key frame it falls no more, since what that mended would not last.
const LIVE_TAIL: usize = 5;
/// At the floor, an outlook takes this share of its allowance, and a frame at most this share of the buffer.
const FLOOR_SHARE: f32 = 0.6;
const FLOOR_BUFFER: f32 = 0.5;
/// A frame at the floor may take this multiple of its forecast.
const FLOOR_SLACK: f32 = 1.5;
/// The floor is no finer than this multiple of the key frame's step, or it would force that frame's mending.
const FLOOR_OVER_KEY: f32 = 1.2;

/// An outlook, by its forecasts as they have been corrected.
pub struct Prospect<'a> {
    pub frames: &'a [Forecast],
    pub target: Target,
    /// Of all frames, and of the first.
    pub total: Curve,
    pub own: Curve,
    pub debt: f32,
}

impl Prospect<'_> {
    fn is_final(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.is_last)
    }

    fn allowance(&self) -> f32 {
        self.frames.iter().map(|frame| self.target.allowance(frame)).sum()
    }

    /// What the outlook may take, once it has paid its part of the debt. Frames that cannot shrink add to the debt.
    fn budget(&self) -> f32 {
        let is_due = self.is_final() || self.target.is_live();
        let part = if is_due { 1.0 } else { (self.frames.len() as f32 / HORIZON).min(1.0) };
        let fixed = self.frames.iter().filter(|frame| frame.repeat_bits >= frame.source_bits);
        let excess: f32 = fixed.map(|frame| (frame.source_bits - self.target.allowance(frame)).max(0.0)).sum();
        self.allowance() + excess - part * (self.debt + excess)
    }
}

/// A live outlook ends at the next key frame, which needs the buffer empty.
fn live_step(prospect: &Prospect, last: f32, ideal: f32) -> f32 {
    if prospect.frames[0].role == Some(Role::Intra) {
        return ideal;
    }
    let ideal = if prospect.frames.len() < LIVE_TAIL { ideal.max(last) } else { ideal };
    last * (ideal / last).powf(LIVE_PULL).clamp(LIVE_FALL, LIVE_RISE)
}

pub struct Floor {
    /// The coarsest.
    pub step: f32,
    /// What the frame may take in any case.
    pub bits: f32,
}

/// What limits the frame in hand.
#[derive(Clone, Copy)]
pub struct Limits {
    pub can_pass: bool,
    pub can_repeat: bool,
    pub is_hasty: bool,
    /// What the buffer has room for.
    pub most_bits: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Course {
    /// Of the last frame that had one.
    step: Option<f32>,
    /// Of the last I frame, or zero if that was not recoded.
    key_step: f32,
    /// Of all frames so far.
    allowance: f64,
    /// The share of their allowance that recent frames left to an idle link.
    unused: f32,
}

impl Course {
    pub fn allowance_so_far(&self) -> f32 {
        self.allowance as f32
    }

    fn tolerance(&self, prospect: &Prospect) -> f32 {
        match prospect.target {
            Target::Ratio(_) => TOLERANCE * (self.allowance_so_far() + prospect.allowance()),
            Target::Rate { .. } => TOLERANCE * prospect.allowance(),
        }
    }

    /// With no regard to the buffer.
    pub fn next_step(&self, prospect: &Prospect) -> f32 {
        let budget = prospect.budget();
        let ideal = prospect.total.step_for(budget);
        let Some(last) = self.step else { return ideal };
        if prospect.is_final() {
            let tolerance = self.tolerance(prospect);
            let exact =
                last.max(prospect.total.step_for(budget + tolerance)).min(prospect.total.step_for(budget - tolerance));
            let lenient = prospect.total.step_for(budget + LENIENCE * tolerance);
            return exact.min(lenient.max(FINAL_RISE * last));
        }
        if prospect.target.is_live() {
            return live_step(prospect, last, ideal * self.unused_factor(UNUSED_GAIN));
        }
        let share = prospect.target.allowance(&prospect.frames[0]) / prospect.allowance().max(1.0);
        last * (ideal / last).powf((LEAST_PULL + PULL_PER_SHARE * share).min(1.0))
    }

    /// What the first frame gets on a live link even if the buffer is full, as it is when the link has just narrowed.
    /// A starved frame would spoil all that follow it.
    pub fn floor(&self, prospect: &Prospect) -> Option<Floor> {
        let Target::Rate { buffer_bits, is_live: true, .. } = prospect.target else { return None };
        let most_bits = FLOOR_BUFFER * buffer_bits;
        let step = prospect.total.step_for(FLOOR_SHARE * prospect.allowance()).max(prospect.own.step_for(most_bits));
        let bits = (FLOOR_SLACK * prospect.own.bits_at(step)).min(most_bits);
        Some(Floor { step: step.max(FLOOR_OVER_KEY * self.key_step), bits })
    }

    /// What to do with the first frame, given its step.
    pub fn decide(&self, prospect: &Prospect, step: f32, limits: Limits) -> Decision {
        let frame = &prospect.frames[0];
        let step = step.clamp(Decision::FINEST, Decision::COARSEST);
        let (budget, tolerance) = (prospect.budget(), self.tolerance(prospect));
        let expected_bits = prospect.own.bits_at(step);
        let later_bits = prospect.total.bits_at(step) - expected_bits;
        // How far this frame may be out, and later ones make up for it.
        let give =
            if prospect.is_final() { 0.4 * later_bits } else { 0.5 * expected_bits + 0.3 * prospect.allowance() };
        let leeway = 2.0 * tolerance + give;
        let own_budget = if prospect.is_final() { budget - later_bits } else { expected_bits };
        let recoded = Decision {
            treatment: Treatment::Recoded,
            step,
            expected_bits,
            most_bits: limits.most_bits,
            bearable_bits: (own_budget.max(expected_bits) + leeway).min(limits.most_bits),
            least_bits: if prospect.is_final() { own_budget.min(expected_bits) - leeway } else { 0.0 },
        };

        let overrun = if prospect.is_final() { LENIENCE * tolerance } else { tolerance };
        let is_past_coarsest =
            step >= 0.9 * Decision::COARSEST && prospect.total.bits_at(Decision::COARSEST) > budget + overrun;
        let lean_bits = frame.lean_bits();
        let keeping = if limits.is_hasty { HASTY_KEEPING } else { KEEPING };
        let would_hardly_shrink = expected_bits >= keeping * lean_bits && lean_bits - expected_bits < leeway;
        if is_past_coarsest && limits.can_repeat && frame.role != Some(Role::Intra) {
            Decision { treatment: Treatment::Repeated, expected_bits: frame.repeat_bits, ..recoded }
        } else if would_hardly_shrink && limits.can_pass && lean_bits <= limits.most_bits {
            Decision { treatment: Treatment::Trimmed, expected_bits: lean_bits, ..recoded }
        } else {
            recoded
        }
    }

    /// On a live step, for the share of the rate that has gone unused.
    pub fn unused_factor(&self, gain: f32) -> f32 {
        (-gain * self.unused).exp()
    }

    pub fn note_unused(&mut self, share: f32) {
        self.unused += UNUSED_PULL * (share - self.unused);
    }

    pub fn forget_steps(&mut self) {
        self.unused = 0.0;
        self.step = None;
        self.key_step = 0.0;
    }

    pub fn keep_step_of(&mut self, earlier: &Self) {
        self.step = earlier.step.or(self.step);
    }

    /// `step` is zero for a frame that had none.
    pub fn advance(&mut self, role: Option<Role>, step: f32, allowance: f32) {
        if role == Some(Role::Intra) {
            self.key_step = step;
        }
        self.allowance += f64::from(allowance);
        if step > 0.0 {
            self.step = Some(step);
        }
    }
}
