//! Rate control for authored frames. It holds the step as steady as the bits that it is allowed permit, from what the
//! frames so far have taken.

/// Bits fall with this power of the step.
const ELASTICITY: f64 = 1.2;
/// What frames have taken fades over so many seconds.
const MEMORY: f64 = 3.0;
/// A debt is paid, and savings are spent, over so many seconds. Savings past that many seconds' worth lapse.
const REPAYMENT: f64 = 1.5;
const LINK_SAVINGS: f64 = 0.15;
/// On a link, frames are judged by fewer seconds, and debts are paid sooner, by this factor.
const LINK_HASTE: f64 = 3.0;
/// All the frames up to the next one predict from a key frame, so it gets this share of their step.
const KEY_STEP: f64 = 0.62;
/// Frames take turns at these shares of the step. What a finer one mends, the next ones inherit for nothing.
const CASCADE: [f64; 4] = [0.78, 1.16, 1.04, 1.16];
/// Before anything is known: the bits of a macroblock at step 1.
const USUAL_BITS: f64 = 700.0;

/// The first frame is a key frame, and is taken to cost as much as so many others.
const KEY_WEIGHT: f64 = 4.0;
const FINEST: f64 = 1.0;
const FINEST_NEAR_LOSSLESS: f64 = 0.5;
const COARSEST: f64 = 160.0;

/// What a frame is given.
#[derive(Clone, Copy)]
pub struct FrameBudget {
    pub bits_per_second: f64,
    pub seconds: f64,
    pub macroblocks: usize,
    /// Frames since the last key frame. Zero for a key frame.
    pub since_key: usize,
}

#[derive(Clone, Default)]
pub struct OnePassRateControl {
    /// Fading sums: the bits that the frames would have taken at step 1, and their seconds.
    cost: f64,
    seconds: f64,
    /// Bits past the allowance. What a key frame takes is added bit by bit, since that is expected.
    debt: f64,
    deferred: f64,
    /// What a link does not carry now, it cannot carry later.
    is_for_link: bool,
    is_near_lossless: bool,
    has_begun: bool,
}

impl OnePassRateControl {
    pub fn for_link() -> Self {
        Self { is_for_link: true, ..Self::default() }
    }

    pub fn near_lossless() -> Self {
        Self { is_near_lossless: true, ..Self::default() }
    }

    /// It knows what the scene costs, and owes nothing.
    pub fn for_another_rate(&self) -> Self {
        Self { debt: 0.0, deferred: 0.0, ..self.clone() }
    }

    fn share_of_step(&self, frame_budget: &FrameBudget) -> f64 {
        match frame_budget.since_key {
            // On a link, the frames after a large one would have to starve for it.
            0 if self.is_for_link => 1.0,
            0 => KEY_STEP,
            count => CASCADE[count % CASCADE.len()],
        }
    }

    fn haste(&self) -> f64 {
        if self.is_for_link { LINK_HASTE } else { 1.0 }
    }

    pub fn step(&self, frame_budget: &FrameBudget) -> f32 {
        let guess = USUAL_BITS * frame_budget.macroblocks as f64 / frame_budget.seconds;
        let cost_per_second = if self.seconds > 0.0 { self.cost / self.seconds } else { guess };
        let rate = frame_budget.bits_per_second.max(1.0);
        let spendable = (rate - self.haste() * self.debt / REPAYMENT).clamp(0.4 * rate, 1.6 * rate);
        let step = (cost_per_second / spendable).powf(1.0 / ELASTICITY);
        let finest = if self.is_near_lossless { FINEST_NEAR_LOSSLESS } else { FINEST };
        (step * self.share_of_step(frame_budget)).clamp(finest, COARSEST) as f32
    }

    /// It has seen no frame yet.
    pub fn is_guessing(&self) -> bool {
        self.seconds == 0.0
    }

    /// Learns from a trial of the first frame, which is not sent.
    pub fn calibrate(&mut self, frame_budget: &FrameBudget, step: f32, bits: f64) {
        self.cost = bits * (f64::from(step) / self.share_of_step(frame_budget)).powf(ELASTICITY);
        self.seconds = KEY_WEIGHT * frame_budget.seconds;
    }

    pub fn note(&mut self, frame_budget: &FrameBudget, step: f32, bits: f64) {
        let allowance = frame_budget.bits_per_second * frame_budget.seconds;
        let cost = bits * (f64::from(step) / self.share_of_step(frame_budget)).powf(ELASTICITY);
        let fading = (-self.haste() * frame_budget.seconds / MEMORY).exp();

        // The trial stands for the first frame.
        if self.has_begun {
            self.cost = self.cost * fading + cost;
            self.seconds = self.seconds * fading + frame_budget.seconds;
        }
        self.has_begun = true;
        if frame_budget.since_key == 0 {
            self.deferred += bits - allowance;
        } else {
            self.debt += bits - allowance;
        }
        let due = self.deferred * (frame_budget.seconds / REPAYMENT).min(1.0);
        self.deferred -= due;
        let savings_seconds = if self.is_for_link { LINK_SAVINGS } else { REPAYMENT };
        self.debt = (self.debt + due).max(-savings_seconds * frame_budget.bits_per_second);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_meets_the_rate_whatever_the_scene_costs_and_however_bits_follow_the_step() {
        for (bits_at_one, power) in [(2e5, 1.0), (2e6, 1.2), (8e6, 1.5)] {
            let mut rate_control = OnePassRateControl::default();
            let mut total = 0.0;
            for frame in 0..750 {
                let frame_budget =
                    FrameBudget { bits_per_second: 1e6, seconds: 0.04, macroblocks: 1620, since_key: frame % 50 };
                let step = rate_control.step(&frame_budget);
                let weight = if frame_budget.since_key == 0 { 5.0 } else { 1.0 } * if frame > 300 { 2.0 } else { 1.0 };
                let bits = weight * bits_at_one / f64::from(step).powf(power);
                rate_control.note(&frame_budget, step, bits);
                total += bits;
            }
            assert!((0.96..1.04).contains(&(total / 30e6)), "{bits_at_one}: {}", total / 30e6);
        }
    }
}
