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
