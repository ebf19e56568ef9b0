//! The re-encode stage of one video stream: from the goal to each frame's target and focus, and so to its new bytes.

use super::prompter::Prompter;
use super::work::Work;
use super::{Goal, Options};
use crate::container::Codec;
use crate::pipeline::{Coded, Coder, Order, SourceFrame};
use crate::rate::{Forecast, Target};
use crate::video::{FramePool, Unreadable};

#[derive(Default)]
pub(super) struct Rendition {
    coder: Coder,
    prompter: Prompter,
    /// Of the frames so far.
    seconds: f64,
    buffer_bits: u32,
    /// Of a frame that did not fit the buffer that its own header states.
    largest_misfit_bits: u32,
}

impl Rendition {
    pub fn code(&mut self, work: &mut Work, options: &Options, always_reconstruct: bool, pool: &FramePool) {
        let frame = &work.frame;
        self.size_buffer(frame);
        let target = self.target(&options.goal);
        self.seconds += frame.seconds();
        work.allowance_bits = target.allowance(&Forecast::untouchable(frame.bytes.len(), frame.seconds()));
        let (Some(coded), Some(parsed), Some(decoded)) = (frame.coded(), &work.parsed, &work.decoded) else {
            // H.264 frames from before the first SPS count no time, and may be seconds' worth. Under a rate, the first
            // pictures that can be seen would pay for them all.
            let precedes_sps = frame.codec == Codec::H264 && frame.obstacle() == Some(Unreadable::NoSequence);
            let is_free = frame.is_exempt() || (precedes_sps && matches!(options.goal, Goal::Rates(_)));
            let passed = if is_free { Coded::untouched(frame.bytes.len()) } else { self.coder.pass(frame, target) };
            work.coded = Some(passed);
            return;
        };
        work.focus = self.prompter.map(work, options);
        let order = Order {
            frame,
            coded,
            parsed: &**parsed,
            decoded,
            factors: &work.factors,
            outlook: &work.outlook,
            target,
            prefers_source: false,
            conceals: false,
            focus: work.focus.as_deref(),
            effort: options.effort,
            always_reconstruct,
            pool,
        };
        work.coded = Some(self.coder.code(&order));
    }

    /// An encoder that keeps to no buffer states a token one. Its frames show what its decoders must hold.
    fn size_buffer(&mut self, frame: &SourceFrame) {
        let Some(description) = frame.description() else { return };
        let stated = description.format.buffer_bits;
        let bits = 8 * frame.bytes.len() as u32;
        if bits > stated {
            self.largest_misfit_bits = self.largest_misfit_bits.max(bits);
        }
        self.buffer_bits = stated.max(self.largest_misfit_bits);
    }

    fn target(&self, goal: &Goal) -> Target {
        match goal {
            &Goal::Ratio(ratio) => Target::Ratio(ratio),
            Goal::Rates(schedule) => {
                Target::Rate { rate: schedule.at(self.seconds), buffer_bits: self.buffer_bits as f32, memory: 1.0 }
            }
        }
    }
}
