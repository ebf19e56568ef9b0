//! The work for one step: parse, decode, forecast and recode a unit for one request.

use super::analyser::{Analyser, WorkDone};
use super::analysis::Analysis;
use super::outlook::Continuing;
use super::request::Request;
use super::shared_packets::SharedPackets;
use super::sharing_key::{RecodeParameters, SharingKey};
use super::step::Step;
use super::timeline::Timeline;
use super::trace::Trace;
use super::unit::Unit;
use super::{outlook, steady_outlook};
use crate::rate::Target;
use crate::stages::{Coded, Coder, Decoded, Order};
use codecs::{Description, FramePool, RateControl};
use containers::Bitrate;
use std::sync::Arc;
use std::time::Instant;

/// A picture's PES header and PCR, and half a packet of stuffing.
const PICTURE_OVERHEAD_BITS: f64 = 8.0 * 125.0;
/// Pictures may run this many seconds ahead of the rate, as an I picture does. It is delay for the viewer.
const BURST: f32 = 0.2;
/// On the way back to the source, pictures may take this many times its rate.
pub(super) const RETURN_RATE: f64 = 1.15;
/// Recoding a picture takes about this many times as long as decoding it.
pub const ENCODING_OVER_DECODING: f64 = 1.4;

/// It owns all it needs, so that any thread can do it.
pub struct Job {
    pub(super) unit: Arc<Unit>,
    pub(super) request: Request,
    pub(super) parameters: RecodeParameters,
    /// A key picture is to become a P picture.
    pub(super) continues: bool,
    pub(super) frames_to_key: Option<usize>,
    /// Of the source's picture, if it is on its way already.
    pub(super) sent_bytes: usize,
    pub(super) coder: Coder,
    /// The last frame that was decoded for this viewer.
    pub(super) anchor: Option<Arc<Analysis>>,
}

impl Job {
    pub fn run(mut self, timeline: &Timeline, pool: &FramePool) -> (Arc<Step>, WorkDone) {
        let mut spent = WorkDone::default();
        let before = (self.request.shared && self.request.is_cap).then(|| self.coder.clone());
        let coded = self.code(timeline, pool, &mut spent).unwrap_or_else(|| Coded::untouched(0));
        let trace = before.zip(self.anchor.as_ref()).map(|(before, analysis)| {
            let parsed = &analysis.parsed;
            let mut coder = before.identity(parsed.description(), Some(parsed.findings()), self.parameters.effort);
            if let Some(continuation) =
                self.unit.coded().and_then(|(_, key)| key.continuation()).filter(|_| self.continues)
            {
                coder = before.widened(coder, continuation.reference);
            }
            Arc::new(Trace::new(
                SharingKey { coder, parameters: self.parameters, continues: self.continues },
                &coded,
                &self.coder,
                analysis,
            ))
        });
        if let Some(trace) = &trace {
            self.unit.steps.lock().traces.push(trace.clone());
            timeline.ends.lock().push(trace);
        }
        let step =
            Step { coded, planner: self.coder.planner, anchor: self.anchor, packets: SharedPackets::default(), trace };
        (Arc::new(step), spent)
    }

    fn code(&mut self, timeline: &Timeline, pool: &FramePool, spent: &mut WorkDone) -> Option<Coded> {
        let began = Instant::now();
        let unit = &*self.unit;
        let request = &self.request;
        let (picture, coded) = unit.coded()?;
        let description = coded.description();
        let anchor = self.anchor.take();
        if !description.is_open_loop(request.effort) {
            let mut analyser = Analyser::new(timeline, pool);
            self.anchor = Some(analyser.analyse(unit, anchor.as_ref())?);
            *spent = analyser.spent;
        }
        let analysis = self.anchor.as_deref();
        let parsed = analysis.map(|analysis| analysis.parsed.clone()).or_else(|| unit.parsed())?;
        let mut decoded = analysis.map_or_else(|| Decoded::blind(&*parsed), |analysis| analysis.decoded.clone());
        let findings = parsed.findings();
        if self.sent_bytes > 0 && findings.damaged_slices + findings.lost_macroblocks > 0 {
            return None;
        }
        // A link has no room for the whole of a picture that came after a loss.
        decoded.sound |= decoded.is_concealed && request.rate.is_some();
        // The rest of a picture fits only onto the source's own bytes.
        decoded.sound &= !(picture.may_go_on && findings.damaged_slices > 0);
        if analysis.is_none() {
            spent.decode = began.elapsed();
        }

        let began = Instant::now();
        let earlier = anchor.as_ref().map(|anchor| &*anchor.parsed);
        let continued = analysis.filter(|_| self.continues).and_then(|analysis| analysis.continued(&**coded, earlier));
        let continuing = Continuing {
            this_frame: continued.is_some(),
            next_key: self.frames_to_key > picture.cadence.frames_to_key() && analysis.is_some(),
        };
        let source = parsed.clone();
        let parsed = continued.unwrap_or(parsed);
        let target = target(unit, description, request);
        let outlook = match (description.engine.rate_control, analysis) {
            (RateControl::SteadyStep, Some(analysis)) => {
                steady_outlook::outlook(timeline, unit, picture, &*parsed, &analysis.persistence, self.frames_to_key)
            }
            (RateControl::SteadyStep, None) | (RateControl::GopBudget, _) => {
                outlook::outlook(timeline, unit, picture, &*source, continuing)
            }
        };
        spent.requantise = began.elapsed();

        let began = Instant::now();
        let coded = self.coder.code(&Order {
            frame: &picture.frame,
            coded,
            parsed: &*parsed,
            decoded: &decoded,
            factors: &outlook.factors,
            outlook: &outlook.forecasts,
            target,
            passing: self.parameters.passing,
            conceals: picture.is_damaged,
            focus: request.focus.as_deref(),
            effort: request.effort,
            always_reconstruct: request.always_reconstruct,
            sent_bytes: self.sent_bytes,
            pool,
        });
        spent.encode = began.elapsed();
        if coded.encoded.is_some() {
            spent.expected_seconds += ENCODING_OVER_DECODING * picture.frame.decoding_seconds();
        }
        Some(coded)
    }
}

/// The video's share of the whole stream's rate.
fn target(unit: &Unit, frame: &Description, request: &Request) -> Target {
    let whole = request.rate.map_or(RETURN_RATE * unit.rates.lean.0, |rate| rate.0);
    let video = (whole - unit.rates.others.0 - PICTURE_OVERHEAD_BITS / unit.rates.interval) * 184.0 / 188.0;
    let video = video.max(whole / 20.0);
    let buffer_bits = match frame.engine.largest_live_picture_seconds {
        Some(seconds) if !request.is_wary => video as f32 * (seconds - unit.rates.interval as f32).max(BURST),
        Some(_) | None => whole as f32 * BURST,
    };
    Target::Rate { rate: Bitrate(video), buffer_bits, is_live: true }
}
