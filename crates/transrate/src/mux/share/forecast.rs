//! What a stream's coming pictures would take at each step.
//!
//! Their sizes in the source are known, since they wait as look-ahead. The share of those that is kept falls with a power
//! of the step, from where the last pictures of the same role put it.

use crate::live::Unit;
use codecs::{Curve, Role};
use containers::{PACKET, PAYLOAD};

/// A picture's PES header, and half a packet of stuffing.
pub const PICTURE_OVERHEAD_BITS: f64 = 8.0 * 110.0;
const SLOPE: f64 = 0.8;
/// Until a stream has been recoded, it is taken to keep all its bits at this step. That is finer than most sources are, so
/// that each is tried.
const GUESSED_STEP: f64 = 4.5;
/// A stream that passes shows nothing of its step, so what was known gives way to the guess with this time constant.
const FORGETTING_SECONDS: f64 = 20.0;
/// The time constant of the source's mean.
const MEMORY_SECONDS: f64 = 5.0;
/// The root mean square error rises with this power of the step.
const ERROR_SLOPE: f32 = 0.7;
/// Each reference pulls the mean error this far towards its own.
const ERROR_PULL: f32 = 0.05;
const ROLES: [Role; 3] = [Role::Intra, Role::Reference, Role::NonReference];
/// How much of a role's sums is left after each of its pictures.
const FADES: [f64; 3] = [0.5, 0.9, 0.93];

/// A role's sums begin as if so many pictures had gone as guessed. The first after a key picture take next to nothing.
const PRIOR_PICTURES: [f64; 3] = [0.0, 2.0, 2.0];
/// Until so many have been recoded, each changes the forecast much.
const TELLING_PICTURES: u32 = 16;

/// Some pictures, in bits of transport packets.
#[derive(Clone, Copy, Debug, Default)]
pub struct Load {
    pub seconds: f64,
    pub source_bits: f64,
    /// The part of those that stays at any step.
    pub fixed_bits: f64,
    /// The part that shrinks, in the order of `ROLES`. The rest is filler.
    shrinkable_bits: [f64; 3],
}

impl Load {
    pub fn of(unit: &Unit) -> Self {
        let source_bits = 8.0 * unit.packets.len() as f64;
        let mut load = Self { seconds: unit.seconds, source_bits, fixed_bits: source_bits, ..Self::default() };
        let Some((_, coded)) = unit.coded() else { return load };
        let filler_bits = (8 * coded.outline().filler_bytes * PACKET / PAYLOAD) as f64;
        load.fixed_bits = PICTURE_OVERHEAD_BITS.min(source_bits);
        let shrinkable_bits = (source_bits - filler_bits - load.fixed_bits).max(0.0);
        load.shrinkable_bits = ROLES.map(|role| if role == coded.description().role() { shrinkable_bits } else { 0.0 });
        load
    }

    /// For pictures that no decoder can show. They go only if there is room.
    pub fn as_filler(self) -> Self {
        Self { seconds: self.seconds, source_bits: self.source_bits, ..Self::default() }
    }

    pub fn add(&mut self, other: &Self, times: f64) {
        self.seconds += times * other.seconds;
        self.source_bits += times * other.source_bits;
        self.fixed_bits += times * other.fixed_bits;
        self.shrinkable_bits.iter_mut().zip(other.shrinkable_bits).for_each(|(sum, bits)| *sum += times * bits);
    }

    pub fn shrinkable_bits(&self) -> f64 {
        self.shrinkable_bits.iter().sum()
    }
}

/// Fading sums over the recoded pictures of one role.
#[derive(Clone, Copy, Default)]
struct Record {
    source_bits: f64,
    /// What they would have taken at a step of 1.
    complexity: f64,
}

#[derive(Default)]
pub struct Forecaster {
    records: [Record; 3],
    recoded_pictures: u32,
    /// A fading sum of the source's pictures.
    recent: Load,
    /// The logarithm of the error that its references would have at a step of 1. Fine detail makes it high.
    pub fragility: Option<f32>,
}

impl Forecaster {
    pub fn note_arrival(&mut self, picture: &Load) {
        let earlier = std::mem::replace(&mut self.recent, *picture);
        self.recent.add(&earlier, (-picture.seconds / MEMORY_SECONDS).exp());
    }

    /// Adds so many seconds of pictures like the recent ones.
    pub fn extend(&self, load: &mut Load, seconds: f64) {
        if self.recent.seconds > 0.0 && seconds > 0.0 {
            load.add(&self.recent, seconds / self.recent.seconds.max(1.0));
        }
    }

    pub fn is_guessing(&self) -> bool {
        self.recoded_pictures < TELLING_PICTURES
    }

    pub fn note_recoded(&mut self, picture: &Load, step: f32, bits: f64) {
        let Some(role) = picture.shrinkable_bits.iter().position(|&bits| bits > 0.0) else { return };
        let source_bits = picture.shrinkable_bits[role];
        let guess = self.kept_at_step_one()[role];
        let record = &mut self.records[role];
        if record.source_bits == 0.0 {
            record.source_bits = PRIOR_PICTURES[role] * source_bits;
            record.complexity = guess * record.source_bits;
        }
        let complexity = (bits - picture.fixed_bits).max(1.0) * f64::from(step).powf(SLOPE);
        record.source_bits = FADES[role] * record.source_bits + source_bits;
        record.complexity = FADES[role] * record.complexity + complexity;
        self.recoded_pictures = self.recoded_pictures.saturating_add(1);
    }

    /// For a reference, with its root mean square error.
    pub fn note_error(&mut self, step: f32, error: f32) {
        let own = error.max(0.1).ln() - ERROR_SLOPE * step.ln();
        let mean = self.fragility.get_or_insert(own);
        *mean += ERROR_PULL * (own - *mean);
    }

    pub fn note_passed(&mut self, picture: &Load) {
        let forgotten = 1.0 - (-picture.seconds / FORGETTING_SECONDS).exp();
        for record in &mut self.records {
            record.complexity += forgotten * (GUESSED_STEP.powf(SLOPE) * record.source_bits - record.complexity);
        }
    }

    /// The share of its bits that each role would keep at a step of 1, if that could be more than all.
    fn kept_at_step_one(&self) -> [f64; 3] {
        let known =
            self.records.map(|record| (record.source_bits > 0.0).then(|| record.complexity / record.source_bits));
        let guess = known.into_iter().flatten().last().unwrap_or(GUESSED_STEP.powf(SLOPE));
        known.map(|own| own.unwrap_or(guess))
    }

    /// Beyond its fixed bits.
    pub fn bits_at(&self, load: &Load, step: f32) -> f64 {
        let fall = f64::from(step).powf(-SLOPE);
        self.kept_at_step_one().iter().zip(load.shrinkable_bits).map(|(kept, bits)| (kept * fall).min(1.0) * bits).sum()
    }

    /// The same over that many seconds, at each step times `bias`.
    pub fn curve(&self, load: &Load, seconds: f64, bias: f32) -> Curve {
        Curve(std::array::from_fn(|point| (self.bits_at(load, bias * Curve::step_of(point as f32)) / seconds) as f32))
    }
}
