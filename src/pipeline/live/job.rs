//! The work for one step: parse, decode, forecast and recode a unit for one request.

use super::analysis::Analyser;
use super::outlook::outlook;
use super::request::Request;
use super::shared_mux::SharedMux;
use super::step::{Analysis, Step};
use super::timeline::Timeline;
use super::unit::Unit;
use crate::pipeline::{Coded, Coder, Decoded, Order};
use crate::rate::Target;
use crate::units::Bitrate;
use crate::video::FramePool;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A picture's PES header and PCR, and half a packet of stuffing.
const PICTURE_OVERHEAD_BITS: f64 = 8.0 * 125.0;
/// Pictures may run this many seconds ahead of the rate, as an I picture does. It is delay for the viewer.
const BURST: f32 = 0.2;
/// Bits that were not used are lost after this many seconds, since the link has then been idle.
const MEMORY: f32 = 0.03;
/// On the way back to the source, pictures may take this many times its rate.
pub(super) const RETURN_RATE: f64 = 1.15;

/// The time that each stage took over a step.
#[derive(Clone, Copy, Default)]
pub struct Spent {
    /// How many pictures were decoded for it.
    pub decoded: u64,
    pub decode: Duration,
    pub requantise: Duration,
    pub encode: Duration,
}

/// It owns all it needs, so that any thread can do it.
pub struct Job {
    pub(super) unit: Arc<Unit>,
    pub(super) request: Request,
    pub(super) coder: Coder,
    /// The last frame that was decoded for this viewer.
    pub(super) anchor: Option<Arc<Analysis>>,
}

impl Job {
    pub fn run(mut self, timeline: &Timeline, pool: &FramePool) -> (Arc<Step>, Spent) {
        let mut spent = Spent::default();
        let coded = self.code(timeline, pool, &mut spent).unwrap_or_else(|| Coded::untouched(0));
        let step = Step { coded, planner: self.coder.planner, anchor: self.anchor, packets: SharedMux::default() };
        (Arc::new(step), spent)
    }

    fn code(&mut self, timeline: &Timeline, pool: &FramePool, spent: &mut Spent) -> Option<Coded> {
        let began = Instant::now();
        let unit = &*self.unit;
        let request = &self.request;
        let (picture, coded) = unit.coded()?;
        let parsed = unit.parsed()?;
        let mut decoded = if coded.description().is_open_loop(request.effort) {
            self.anchor = None;
            Decoded::blind(&*parsed)
        } else {
            let mut analyser = Analyser::new(timeline, pool);
            let analysis = analyser.analyse(unit, &*parsed, self.anchor.as_ref());
            spent.decoded = analyser.decoded;
            self.anchor = Some(analysis.clone());
            analysis.decoded.clone()
        };
        // The rest of a picture fits only onto the source's own bytes.
        decoded.sound &= !(picture.may_go_on && parsed.findings().damaged_slices > 0);
        spent.decode = began.elapsed();

        let began = Instant::now();
        let outlook = outlook(timeline, unit, picture, &*parsed);
        spent.requantise = began.elapsed();

        let began = Instant::now();
        let coded = self.coder.code(&Order {
            frame: &picture.frame,
            coded,
            parsed: &*parsed,
            decoded: &decoded,
            factors: &outlook.factors,
            outlook: &outlook.forecasts,
            target: target(unit, request),
            prefers_source: request.rate.is_none(),
            conceals: picture.is_damaged,
            focus: request.focus.as_deref(),
            effort: request.effort,
            always_reconstruct: request.always_reconstruct,
            pool,
        });
        spent.encode = began.elapsed();
        Some(coded)
    }
}

/// The video's share of the whole stream's rate.
fn target(unit: &Unit, request: &Request) -> Target {
    let whole = request.rate.map_or(RETURN_RATE * unit.rates.lean.0, |rate| rate.0);
    let video = (whole - unit.rates.others.0 - PICTURE_OVERHEAD_BITS / unit.rates.interval) * 184.0 / 188.0;
    Target::Rate { rate: Bitrate(video.max(whole / 20.0)), buffer_bits: whole as f32 * BURST, memory: MEMORY }
}
