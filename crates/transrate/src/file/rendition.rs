//! One video stream's way to its new bytes: from the goal to each frame's target and focus, and on to the coder.

use super::focus_schedule::FocusSchedule;
use super::work::Work;
use super::{Goal, Options};
use crate::rate::{Forecast, Target};
use crate::stages::{Coded, Coder, KeyInterval, Order, Passing, SourceFrame, continued, must_keep_key};
use codecs::{FramePool, Unreadable};
use containers::Codec;

/// What every frame is coded with.
#[derive(Clone, Copy)]
pub(super) struct CodingContext<'a> {
    pub options: &'a Options,
    pub always_reconstruct: bool,
    pub pool: &'a FramePool,
}

impl CodingContext<'_> {
    /// For a frame that has been prepared.
    pub fn code(self, coder: &mut Coder, work: &mut Work) {
        let frame = &work.frame;
        let target = work.target;
        let (Some(coded), Some(parsed), Some(decoded)) = (frame.coded(), &work.parsed, &work.decoded) else {
            // Frames from before the first SPS count no time, and may be seconds' worth. Under a rate, the first
            // pictures that can be seen would pay for them all.
            let precedes_sps = match frame.codec {
                Codec::H264 | Codec::Hevc => frame.obstacle() == Some(Unreadable::NoSequence),
                Codec::Mpeg | Codec::OtherVideo | Codec::NotVideo => false,
            };
            let is_free = frame.is_exempt() || (precedes_sps && !self.options.goal.is_ratio());
            work.coded = Some(if is_free { Coded::untouched(frame.bytes.len()) } else { coder.pass(frame, target) });
            return;
        };
        let order = Order {
            frame,
            coded,
            parsed: &**parsed,
            decoded,
            factors: &work.factors,
            outlook: &work.outlook,
            target,
            passing: Passing::IfItFits,
            conceals: false,
            focus: work.focus.as_deref(),
            effort: self.options.effort,
            sent_bytes: 0,
            always_reconstruct: self.always_reconstruct,
            pool: self.pool,
        };
        work.coded = Some(coder.code(&order));
        work.restraint = coder.planner.restraint;
        // The frame may wait behind a task, and only an observer still needs the source's pictures.
        if !self.always_reconstruct {
            work.decoded = None;
        }
    }
}

#[derive(Default)]
pub(super) struct Rendition {
    pub coder: Coder,
    focus_schedule: FocusSchedule,
    /// Of the frames so far.
    seconds: f64,
    /// When the source's last key frame came and the last that stayed, and the source's longest GOP so far.
    source_key_at: f64,
    kept_key_at: f64,
    gop_seconds: f64,
    buffer_bits: u32,
    /// Of a frame that did not fit the buffer that its own header states.
    largest_misfit_bits: u32,
}

impl Rendition {
    /// Gives the next frame its target and its focus.
    pub fn prepare(&mut self, work: &mut Work, options: &Options) {
        self.spare_intra(work, options);
        self.aim(work, &options.goal);
        if work.decoded.is_some() {
            work.focus = self.focus_schedule.map(work, options);
        }
    }

    /// Makes the next frame a P frame, if it is an I frame that nobody needs.
    pub fn spare_intra(&mut self, work: &mut Work, options: &Options) {
        if let Some(key) = work.frame.outline().filter(|outline| outline.is_key()) {
            let interval = options.key_interval.for_stream_of(key);
            self.thin_keys(work, interval);
        } else {
            // Nobody starts at any other I frame.
            make_predicted(work);
        }
    }

    /// In place of `spare_intra`, for a frame that must stay as it is.
    pub fn keep_key(&mut self) {
        self.source_key_at = self.seconds;
        self.kept_key_at = self.seconds;
    }

    /// Gives the next frame its target.
    pub fn aim(&mut self, work: &mut Work, goal: &Goal) {
        let frame = &work.frame;
        self.size_buffer(frame);
        work.target = self.target(goal);
        self.seconds += frame.seconds();
        work.allowance_bits = work.target.allowance(&Forecast::untouchable(frame.bytes.len(), frame.seconds()));
    }

    /// Makes a key frame a P frame, unless the next would then come too late.
    fn thin_keys(&mut self, work: &mut Work, interval: KeyInterval) {
        self.gop_seconds = self.gop_seconds.max(self.seconds - self.source_key_at);
        self.source_key_at = self.seconds;
        let is_needed = must_keep_key(interval, self.seconds - self.kept_key_at, Some(self.gop_seconds));
        if is_needed || !make_predicted(work) {
            self.kept_key_at = self.seconds;
        }
    }

    /// Accounts for a frame that a copy of the coder has coded.
    pub fn adopt(&mut self, work: &Work) {
        let Some((description, coded)) = work.frame.description().zip(work.coded.as_ref()) else { return };
        let bits = 8.0 * coded.bytes(&work.frame).len() as f32;
        self.coder.planner.learn_late(&work.outlook[0], work.target, &coded.decision, bits);
        if description.is_reference {
            self.coder.references.advance(description, coded.shown.clone());
            self.coder.planner.restraint = work.restraint;
        }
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
                Target::Rate { rate: schedule.at(self.seconds), buffer_bits: self.buffer_bits as f32, is_live: false }
            }
        }
    }
}

/// Makes an I frame a P frame, if its engine can and that pays. Returns whether it did.
fn make_predicted(work: &mut Work) -> bool {
    let (Some(coded), Some(parsed), Some(decoded)) = (work.frame.coded(), &work.parsed, &work.decoded) else {
        return false;
    };
    let Some(predicted) = continued(&**coded, &**parsed, decoded, None) else { return false };
    work.parsed = Some(predicted);
    true
}
