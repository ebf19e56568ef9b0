//! Picks each frame's step from its outlook, the debt so far, and how far earlier forecasts were out.

use super::arrears::Arrears;
use super::decision::{Decision, Treatment};
use super::forecast::Forecast;
use super::restraint::Restraint;
use super::steady::{Course, Limits, Prospect};
use super::target::Target;
use codecs::{Curve, POINTS, Role};

/// Past this step, fewer pictures look better than coarser ones.
const STEP_LIMIT: f32 = 300.0;
/// While mending, a P frame's step lies between these multiples of the last one's. A leap to a fine step would fill
/// the buffer, and one to a coarse step would leave a focal area that has just moved blurred.
const MENDING: [f32; 2] = [0.83, 1.08];
/// A live step falls by this many nepers if all of the rate goes unused.
const UNUSED_GAIN: f32 = 4.0;
/// The share of the buffer that plans count on.
const FILLING: f32 = 0.94;
/// Under a rate, a surplus or a debt is forgotten past this many seconds' worth. A link that was idle keeps next to none.
const MEMORY: f32 = 1.0;
const LIVE_MEMORY: f32 = 0.03;

/// A value for each role.
#[derive(Clone, Copy, Debug, Default)]
struct ByRole<T> {
    intra: T,
    reference: T,
    non_reference: T,
}

impl<T: Copy> ByRole<T> {
    fn get(mut self, role: Role) -> T {
        *self.get_mut(role)
    }

    fn get_mut(&mut self, role: Role) -> &mut T {
        match role {
            Role::Intra => &mut self.intra,
            Role::Reference => &mut self.reference,
            Role::NonReference => &mut self.non_reference,
        }
    }
}

/// How much of a `Record` is left after each frame.
const FADE: ByRole<f32> = ByRole { intra: 0.5, reference: 0.8, non_reference: 0.9 };
/// The same where the step is held steady.
const STEADY_FADE: ByRole<f32> = ByRole { intra: 0.7, reference: 0.97, non_reference: 0.97 };
const LIVE_STEADY_FADE: ByRole<f32> = ByRole { intra: 0.7, reference: 0.9, non_reference: 0.9 };
/// A live outlook is only the past over again, so no more of its frames than these may hold the step up for the buffer.
const LIVE_FORESIGHT: usize = 4;

/// Fading sums of the bits that frames took and the bits that were forecast, beyond a repeat's.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    taken: f32,
    forecast: f32,
}

/// When a frame is left as it is, at the others' cost. It then has no error, and takes no time.
struct Leniency {
    /// The share of its bits that it would keep anyway.
    keeping: ByRole<f32>,
    /// The debt that may result, as a share of the outlook's allowance.
    debt: f32,
}

impl Leniency {
    /// This is much of its speed, for under 1 dB.
    const OPEN_LOOP: Self = Self { keeping: ByRole { intra: 0.4, reference: 0.3, non_reference: 0.5 }, debt: 0.6 };
    const CLOSED_LOOP: Self =
        Self { keeping: ByRole { intra: 0.95, reference: 0.85, non_reference: f32::INFINITY }, debt: 0.3 };
}

/// What may be done with the frame in hand.
#[derive(Clone, Copy)]
pub struct Freedom {
    /// The viewer holds the source's references for it, or drifts anyway.
    pub can_pass: bool,
    pub can_repeat: bool,
    /// Time counts for more than the picture, as at the fast effort.
    pub is_hasty: bool,
}

/// A value, so that a rendition can fork.
#[derive(Clone, Debug, Default)]
pub struct Planner {
    debt: f64,
    arrears: Arrears,
    fullness: f32,
    records: ByRole<Record>,
    /// Whether the last reference is a repeat, and whether the one before it is.
    newer_is_repeat: bool,
    older_is_repeat: bool,
    /// The newer reference's step, or zero if it was not recoded.
    reference_step: f32,
    /// The fate of the run of non-reference frames in hand.
    run_repeats: Option<bool>,
    course: Course,
    pub restraint: Restraint,
    /// The root mean square error in the luma of the last reference that was recoded.
    pub usual_error: Option<f32>,
}

impl Planner {
    /// What has been spent ahead of the target.
    pub fn debt_bits(&self) -> f64 {
        self.debt
    }

    /// Whether the last reference is a repeat.
    pub fn is_repeating(&self) -> bool {
        self.newer_is_repeat
    }

    pub fn run_repeats(&self) -> Option<bool> {
        self.run_repeats
    }

    /// Notes a frame that passed without a plan.
    pub fn passed(&mut self, role: Role) {
        self.debt = 0.0;
        self.fullness = 0.0;
        self.reference_step = 0.0;
        self.course.forget_steps();
        self.sequence(role, false);
    }

    fn sequence(&mut self, role: Role, repeated: bool) {
        if role == Role::NonReference {
            self.run_repeats.get_or_insert(repeated);
        } else {
            self.older_is_repeat = self.newer_is_repeat;
            self.newer_is_repeat = repeated;
            self.run_repeats = None;
        }
    }

    fn correction(&self, role: Option<Role>) -> f32 {
        match role.map(|role| self.records.get(role)) {
            Some(Record { taken, forecast }) if forecast > 0.0 => (taken / forecast).clamp(0.1, 10.0),
            _ => 1.0,
        }
    }

    /// Whether P frames spend mostly on mending a coarse reference, as in a still scene. Forecasts cannot show that.
    fn is_mending(&self) -> bool {
        self.reference_step > 0.0 && self.correction(Some(Role::Reference)) > 3.0
    }

    /// The sum of the frames' curves, with those of the given roles as repeats.
    fn total(&self, frames: &[Forecast], repeated: &[Role]) -> Curve {
        let mut total = Curve::default();
        for frame in frames {
            match frame.role {
                Some(role) if repeated.contains(&role) => total.add(&Curve([frame.repeat_bits; POINTS]), 1.0),
                role => {
                    // What a repeat takes is known, so only the rest is corrected.
                    total.add(&frame.curve, self.correction(role));
                    total.add(&Curve([frame.repeat_bits; POINTS]), 1.0 - self.correction(role));
                }
            }
        }
        total
    }

    /// The step nearest to `step` at which no frame of the outlook overflows the buffer. Bits saved once the buffer is
    /// empty are of no use to later frames, so those have no say.
    fn clearing_step(&self, outlook: &[Forecast], target: Target, step: f32) -> f32 {
        let Target::Rate { buffer_bits, .. } = target else { return step };
        let mut total = Curve::default();
        let mut drained = -self.fullness;
        let mut finest = step;
        let mut emptying = f32::INFINITY;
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

    /// `outlook` starts with the frame in hand, and best ends where a GOP does.
    pub fn decide(&self, outlook: &[Forecast], target: Target, freedom: Freedom) -> Decision {
        let Freedom { can_pass, can_repeat, is_hasty } = freedom;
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
            least_bits: 0.0,
        };
        let available = budget(outlook);
        let lean_bits = frame.lean_bits();
        let fits = |bits: fn(&Forecast) -> f32| {
            can_pass && outlook.iter().map(bits).sum::<f32>() <= available && self.has_room(outlook, target, bits)
        };
        // A live viewer with a rate never gets filler, since the next frames may need the room.
        let keeps_stuffing = !(frame.has_cheap_skips && target.is_live());
        if frame.role.is_none() || (keeps_stuffing && fits(|f| f.source_bits)) {
            return decision(Treatment::Untouched, 0.0, frame.source_bits);
        }
        if frame.has_cheap_skips {
            if lean_bits <= most_bits && fits(Forecast::lean_bits) {
                return decision(Treatment::Trimmed, 0.0, lean_bits);
            }
            return self.decide_steadily(outlook, target, Limits { can_pass, can_repeat, is_hasty, most_bits });
        }

        let mut step = self.total(outlook, &[]).step_for(available);
        let mut repeat = step > STEP_LIMIT;
        if repeat {
            let references_only = self.total(outlook, &[Role::NonReference]).step_for(available);
            step = self.total(outlook, &[Role::NonReference, Role::Reference]).step_for(available).max(STEP_LIMIT);
            if frame.role == Some(Role::Reference) {
                let gop = outlook.split(|f| f.role == Some(Role::Intra)).next().unwrap_or(outlook);
                let rest = self.total(&gop[1..], &[Role::NonReference, Role::Reference]).bits_at(step);
                repeat = references_only > STEP_LIMIT && self.total(&gop[..1], &[]).bits_at(step) + rest > budget(gop);
            }
        }
        let repeat = match frame.role {
            Some(Role::NonReference) => {
                self.older_is_repeat
                    || self.newer_is_repeat
                    || self.run_repeats.unwrap_or(repeat && frame.gains_by_repeat())
            }
            // In a still scene a repeat saves next to nothing, and would leave a focal area that has moved blurred.
            Some(Role::Reference) if !self.newer_is_repeat && frame.source_bits <= target.allowance(frame) => false,
            // After a repeat the source's vectors point at the wrong moment, so wait for the I frame if one is near.
            Some(Role::Reference) => {
                repeat || (self.newer_is_repeat && outlook.iter().any(|f| f.role == Some(Role::Intra)))
            }
            _ => false,
        };
        if repeat && can_repeat {
            return decision(Treatment::Repeated, step, frame.repeat_bits);
        }
        let own = self.total(&outlook[..1], &[]);
        // A non-reference frame finer than its reference would spend on mending that lasts one picture.
        let finest = if frame.role == Some(Role::NonReference) { self.reference_step } else { 0.0 };
        let step = if target.is_live() { step * self.course.unused_factor(UNUSED_GAIN) } else { step };
        let step = self.clearing_step(outlook, target, step);
        let mut step = step.max(own.step_for(FILLING * most_bits)).max(finest).max(Decision::FINEST);
        if frame.role == Some(Role::Reference) && self.is_mending() && own.bits_at(self.reference_step) < most_bits {
            step = step.clamp(self.reference_step * MENDING[0], self.reference_step * MENDING[1]);
        }
        let leniency = if is_hasty { Leniency::OPEN_LOOP } else { Leniency::CLOSED_LOOP };
        // The smaller the budget, the less of it there is to spare.
        let spared = 1.5 * available / outlook.iter().map(|f| f.source_bits).sum::<f32>();
        let keeping = |role: Role| leniency.keeping.get(role).max(1.0 - spared);
        let unshrunk = frame.role.is_some_and(|role| own.bits_at(step) >= keeping(role) * lean_bits);
        // What it would take beyond its forecast must be there to take from the others.
        let is_affordable = self.debt as f32 + lean_bits - target.allowance(frame) <= leniency.debt * allowance
            && self.total(&outlook[1..], &[]).step_for(available - lean_bits) <= (1.5 * step).min(STEP_LIMIT / 4.0);
        if can_pass && lean_bits <= most_bits && ((unshrunk && is_affordable) || fits(Forecast::lean_bits)) {
            return decision(Treatment::Trimmed, step, lean_bits);
        }
        decision(Treatment::Recoded, step, own.bits_at(step))
    }

    fn decide_steadily(&self, outlook: &[Forecast], target: Target, mut limits: Limits) -> Decision {
        let own = self.total(&outlook[..1], &[]);
        let prospect =
            Prospect { frames: outlook, target, total: self.total(outlook, &[]), own, debt: self.debt as f32 };
        let foreseen = if target.is_live() { &outlook[..outlook.len().min(LIVE_FORESIGHT)] } else { outlook };
        let mut step = self.clearing_step(foreseen, target, self.course.next_step(&prospect));
        step = step.max(own.step_for(FILLING * limits.most_bits));
        if let Some(floor) = self.course.floor(&prospect) {
            step = step.min(floor.step);
            limits.most_bits = limits.most_bits.max(floor.bits);
        }
        self.course.decide(&prospect, step, limits)
    }

    /// Takes note of a frame that a copy of this planner decided on. Its step is no news.
    pub fn learn_late(&mut self, frame: &Forecast, target: Target, decision: &Decision, bits: f32) {
        let course = self.course;
        self.learn(frame, target, decision, bits);
        self.course.keep_step_of(&course);
    }

    /// Takes note of what the frame in hand came to.
    pub fn learn(&mut self, frame: &Forecast, target: Target, decision: &Decision, bits: f32) {
        let allowance =
            if frame.has_cheap_skips { target.allowance(frame) } else { self.arrears.allowance(frame, target) };
        let excess = bits - allowance;
        self.course.advance(frame.role, decision.step, allowance);
        self.debt += f64::from(excess);
        if let Target::Rate { rate, buffer_bits, is_live } = target {
            let limit = rate.0 * f64::from(if is_live { LIVE_MEMORY } else { MEMORY });
            // The floor of a steady step may overdraw the buffer.
            let overdraft = if frame.has_cheap_skips && is_live { 2.0 } else { 1.0 };
            self.debt = self.debt.clamp(-limit, limit.max((overdraft * buffer_bits).into()));
            self.course.note_unused((-excess - self.fullness).max(0.0) / allowance.max(1.0));
            self.fullness = (self.fullness + excess).clamp(0.0, 2.0 * buffer_bits);
        }
        let Some(role) = frame.role else { return };
        if decision.treatment == Treatment::Recoded {
            let beyond_repeat = |bits: f32| (bits - frame.repeat_bits).max(0.0);
            let record = self.records.get_mut(role);
            let forecast = beyond_repeat(frame.curve.bits_at(decision.step));
            let fades = match frame.has_cheap_skips {
                true if target.is_live() => LIVE_STEADY_FADE,
                true => STEADY_FADE,
                false => FADE,
            };
            let fade = fades.get(role);
            if frame.has_cheap_skips && record.forecast == 0.0 {
                // So that no single frame sways the forecasts of all.
                let prior = if role == Role::Intra { 0.3 * forecast } else { 0.5 * self.course.allowance_so_far() };
                *record = Record { taken: prior, forecast: prior };
            }
            record.taken = record.taken * fade + beyond_repeat(bits);
            record.forecast = record.forecast * fade + forecast;
        }
        if role != Role::NonReference {
            self.reference_step = if decision.treatment == Treatment::Recoded { decision.step } else { 0.0 };
        }
        self.sequence(role, decision.treatment == Treatment::Repeated);
    }
}
