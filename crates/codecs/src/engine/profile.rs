//! The numbers and choices in which engines differ. The stages read these, and never ask which codec they have.

/// How an engine wants to be driven. Each engine has one, as a `static`.
///
/// Most of it follows from what a skipped macroblock costs. In H.264 a skip follows the motion for next to nothing, so
/// most of a picture is inherited from its references. In MPEG-2 a P picture pays for each moving macroblock that it copies.
#[derive(Debug)]
pub struct EngineProfile {
    pub rate_control: RateControl,
    pub look_ahead: LookAheadReach,
    pub propagation: Propagation,
    /// Its fast effort needs no pixels, and lets errors add up until the next I frame.
    pub has_open_loop: bool,
    /// Pictures take over their references' quality, so a starved one spoils those that follow. Congestion control is told.
    pub inherits_quality: bool,
    /// Under this share of the source's rate, a live viewer's key pictures become P pictures. Above it they stay: they
    /// keep their own levels, and so lose next to nothing.
    pub key_to_p_rate_share: f64,
    /// After a repeated reference, only a key picture brings the right moment back at a bearable price.
    pub needs_key_after_repeat: bool,
    /// The seconds of a live link that one picture may take, its own interval included, where a key picture lives on for
    /// long enough to be worth more than the usual burst. None leaves it at the usual burst.
    pub largest_live_picture_seconds: Option<f32>,
    /// A live frame that overflows the buffer even at the coarsest step is tried again with its finest steps raised.
    pub raises_finest_steps_on_overflow: bool,
    /// A squeezed key picture's squared error is divided by this, as far as the rest of its GOP will mend it.
    pub mending_discount: f64,
    pub splice_point: SplicePoint,
}

/// There is one for each engine, so two are equal only if they are the same.
impl PartialEq for EngineProfile {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

/// Which planner picks the quantiser steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RateControl {
    /// Each frame gets the step at which the rest of its GOP would meet its budget. Below the coarsest useful step,
    /// pictures are repeated.
    GopBudget,
    /// The step moves slowly, and a debt is paid over seconds. For codecs in which ever coarser steps lead to a repeat.
    SteadyStep,
}

/// How far ahead a file is parsed before a frame is recoded.
#[derive(Clone, Copy, Debug)]
pub struct LookAheadReach {
    /// A frame is released once more than this many are weighed, itself included.
    pub shortest_outlook_frames: usize,
    /// A longer GOP is weighed in runs of this many frames.
    pub longest_run_frames: usize,
    /// Past this much memory held, the outlook shortens.
    pub most_held_bytes: usize,
    /// The next run is parsed while the last is released.
    pub is_paced: bool,
}

impl LookAheadReach {
    /// For GOPs of about half a second. A further one gains a few hundredths of a dB, but under a low rate it starves
    /// pictures for a distant I frame.
    pub const SHORT_GOPS: Self =
        Self { shortest_outlook_frames: 29, longest_run_frames: 18, most_held_bytes: 40 << 20, is_paced: false };
}

/// For a stream of which no frame has been read yet.
impl Default for LookAheadReach {
    fn default() -> Self {
        Self::SHORT_GOPS
    }
}

/// How a reference macroblock's step follows its weight, which is how often later pictures copy its error.
#[derive(Clone, Copy, Debug)]
pub struct Propagation {
    pub step_law: StepLaw,
    /// In a run of frames that opens with an I frame, that frame's weights stand in for those of the run's last
    /// reference, which the next run will predict from.
    pub intra_stands_in_for_last: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepLaw {
    /// The weight to the power -1/2, which gives the least mean error, since the price of a bit goes with the square of
    /// the step. Quality pulses at it unless skips carry a reference's quality on.
    LeastError,
    /// The power -3/8. It costs under 0.1 dB, and keeps B pictures closer to their references.
    Damped,
}

/// Where the source's pictures can take over from pictures of another size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SplicePoint {
    AnyKeyPicture,
    /// Only an IDR picture may bring new parameters.
    ClosedGop,
    /// So may one that opens an open GOP, once it is marked as following a gap, and its leading pictures are left out.
    RandomAccessPoint,
}
