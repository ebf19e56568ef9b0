//! What a frame would take at each quantiser step.

/// A curve has a point for every half octave of step, from 1 up.
pub const POINTS: usize = 20;

/// Bits by step. It never rises.
#[derive(Clone, Copy, Debug, Default)]
pub struct Curve(pub [f32; POINTS]);

impl Curve {
    pub fn step_of(point: f32) -> f32 {
        (point / 2.0).exp2()
    }

    pub fn bits_at(&self, step: f32) -> f32 {
        let point = (2.0 * step.log2()).clamp(0.0, POINTS as f32 - 1.001);
        let below = self.0[point as usize];
        let above = self.0[point as usize + 1];
        below + (above - below) * point.fract()
    }

    /// The finest step that fits, or the coarsest there is.
    pub fn step_for(&self, bits: f32) -> f32 {
        Self::step_of(match self.0.iter().position(|&point| point <= bits) {
            Some(0) => 0.0,
            Some(at) => at as f32 - (bits - self.0[at]) / (self.0[at - 1] - self.0[at]),
            None => POINTS as f32 - 1.0,
        })
    }

    pub fn add(&mut self, other: &Self, times: f32) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, bits)| *sum += bits * times);
    }
}

/// An engine's forecast for one frame.
#[derive(Clone, Copy, Debug)]
pub struct BitCurve {
    pub curve: Curve,
    /// What it would take as a repeat, with its headers.
    pub repeat_bits: f32,
}

/// Bits of a sample of a frame, by the point at which they go. The last place is for those that never do.
#[derive(Default)]
pub struct Survival([f32; POINTS + 1]);

impl Survival {
    #[inline(always)]
    pub fn add(&mut self, step: f32, bits: f32) {
        // The exponent and the first bit of the mantissa make a logarithm in half octaves.
        self.0[((step.to_bits() >> 22).saturating_sub(253) as usize).min(POINTS)] += bits;
    }

    /// The share that is left at each point.
    pub fn left(&self, spread: f32) -> [f32; POINTS] {
        let total = self.0.iter().sum::<f32>().max(1e-3);
        let staying: [f32; 2 * POINTS + 1] =
            std::array::from_fn(|at| 1.0 / (1.0 + ((at as f32 - POINTS as f32 + 0.5) / spread).exp2()));
        std::array::from_fn(|point| {
            self.0.iter().enumerate().map(|(at, bits)| bits * staying[POINTS + point - at]).sum::<f32>() / total
        })
    }
}

/// Within 0.05, from the bits of the number.
#[inline(always)]
pub fn rough_log2(value: f32) -> f32 {
    value.to_bits() as i32 as f32 / (1 << 23) as f32 - 126.957
}
