//! Recodes one unit (a live channel's packets from one frame to the next) for one viewer's request, on a worker thread.

use super::analyser::{Analyser, WorkDone};
use super::analysis::Analysis;
use super::outlook::Continuing;
use super::recoded_unit::RecodedUnit;
use super::request::Request;
use super::shared_packets::SharedPackets;
use super::sharing_key::{RecodeParameters, SharingKey};
use super::timeline::Timeline;
use super::trace::Trace;
use super::unit::Unit;
use super::{outlook, steady_outlook};
use crate::rate::Target;
use crate::stages::{Coded, Coder, Decoded, Order};
use codecs::{Description, FramePool, RateControl};
use containers::{Bitrate, PACKET, PAYLOAD};
use std::sync::Arc;
use std::time::Instant;

/// A picture's PES header and PCR, and half a packet of stuffing.
const PICTURE_OVERHEAD_BITS: f64 = 8.0 * 125.0;
/// Pictures may run this many seconds ahead of the rate, as an I picture does. It is delay for the viewer.
const BURST_SECONDS: f32 = 0.2;
/// Where streams share a rate, one picture may take so many seconds of that, but no more than so many of its own share. A key
/// picture at a cut is then far less coarse, and the others hardly wait.
const BORROWED_SECONDS: f64 = 0.12;
const LONGEST_LOAN_SECONDS: f64 = 0.75;
/// However much the audio takes, video gets one part in so many of the rate.
const LEAST_VIDEO_PARTS: f64 = 20.0;
/// On the way back to the source, pictures may take this many times its rate.
pub(super) const RETURN_RATE_FACTOR: f64 = 1.15;
/// Recoding a picture takes about this many times as long as decoding it.
pub const ENCODING_OVER_DECODING: f64 = 1.4;

/// It owns all it needs, so that any thread can do it.
pub struct RecodeJob {
    pub(super) unit: Arc<Unit>,
    pub(super) request: Request,
    pub(super) parameters: RecodeParameters,
    /// A key picture is to become a P picture.
    pub(super) turns_key_into_p: bool,
    pub(super) frames_to_key: Option<usize>,
    /// Bytes of the source's picture that have been sent already, if any.
    pub(super) sent_bytes: usize,
    pub(super) coder: Coder,
    /// The last frame that was decoded for this viewer.
    pub(super) last_decoded: Option<Arc<Analysis>>,
}

impl RecodeJob {
    pub fn run(mut self, timeline: &Timeline, pool: &FramePool) -> (Arc<RecodedUnit>, WorkDone) {
        let mut spent = WorkDone::default();
        let coder_before = (self.request.shared && self.request.is_cap).then(|| self.coder.clone());
        let coded = self.code(timeline, pool, &mut spent).unwrap_or_else(|| Coded::untouched(0));
        let trace = coder_before.and_then(|before| self.record_trace(timeline, &before, &coded));
        let step = RecodedUnit {
            coded,
            planner: self.coder.planner,
            last_decoded: self.last_decoded,
            packets: SharedPackets::default(),
            trace,
        };
        (Arc::new(step), spent)
    }

    /// Keeps the output and the encoder's state, so that a rate-capped viewer who falls behind can reuse them.
    fn record_trace(&self, timeline: &Timeline, coder_before: &Coder, coded: &Coded) -> Option<Arc<Trace>> {
        let analysis = self.last_decoded.as_ref()?;
        let parsed = &analysis.parsed;
        let mut identity = coder_before.identity(parsed.description(), Some(parsed.findings()), self.parameters.effort);
        let continuation = self.unit.coded().and_then(|(_, key)| key.continuation());
        if let Some(continuation) = continuation.filter(|_| self.turns_key_into_p) {
            identity = coder_before.widened(identity, continuation.reference);
        }
        let key = SharingKey { coder: identity, parameters: self.parameters, turns_key_into_p: self.turns_key_into_p };
        let trace = Arc::new(Trace::new(key, coded, &self.coder, analysis));
        self.unit.steps.lock().traces.push(trace.clone());
        timeline.ends.lock().push(&trace);
        Some(trace)
    }

    /// None if the unit must pass untouched.
    fn code(&mut self, timeline: &Timeline, pool: &FramePool, spent: &mut WorkDone) -> Option<Coded> {
        let began = Instant::now();
        let unit = &*self.unit;
        let request = &self.request;
        let (picture, source_frame) = unit.coded()?;
        let description = source_frame.description();
        let previous = self.last_decoded.take();
        if !description.is_open_loop(request.effort) {
            let mut analyser = Analyser::new(timeline, pool);
            self.last_decoded = Some(analyser.analyse(unit, previous.as_ref())?);
            *spent = analyser.spent;
        }
        let analysis = self.last_decoded.as_deref();
        let parsed = analysis.map(|analysis| analysis.parsed.clone()).or_else(|| unit.parsed())?;
        let mut decoded = analysis.map_or_else(|| Decoded::blind(&*parsed), |analysis| analysis.decoded.clone());
        let findings = parsed.findings();
        // A damaged picture that is partly sent cannot be finished by recoding.
        if self.sent_bytes > 0 && findings.damaged_slices + findings.lost_macroblocks > 0 {
            return None;
        }
        // Under a rate, a concealed picture is recoded too: untouched, it would not fit the link.
        decoded.is_recodable |= decoded.is_concealed && request.rate.is_some();
        // The rest of a picture fits only onto the source's own bytes.
        decoded.is_recodable &= !(picture.may_go_on && findings.damaged_slices > 0);
        if analysis.is_none() {
            spent.decode = began.elapsed();
        }

        let began = Instant::now();
        let earlier = previous.as_ref().map(|previous| &*previous.parsed);
        let continued = analysis
            .filter(|_| self.turns_key_into_p)
            .and_then(|analysis| analysis.continued(&**source_frame, earlier));
        let continuing = Continuing {
            this_frame: continued.is_some(),
            next_key: self.frames_to_key > picture.cadence.frames_to_key() && analysis.is_some(),
        };
        let source_parsed = parsed.clone();
        let parsed = continued.unwrap_or(parsed);
        let target = request.quota.map_or_else(|| target(unit, description, request), Target::Step);
        let outlook = match (description.engine.rate_control, analysis) {
            (RateControl::SteadyStep, Some(analysis)) => {
                steady_outlook::outlook(timeline, unit, picture, &*parsed, &analysis.persistence, self.frames_to_key)
            }
            (RateControl::SteadyStep, None) | (RateControl::GopBudget, _) => {
                outlook::outlook(timeline, unit, picture, &*source_parsed, continuing)
            }
        };
        spent.requantise = began.elapsed();

        let began = Instant::now();
        let coded = self.coder.code(&Order {
            frame: &picture.frame,
            coded: source_frame,
            parsed: &*parsed,
            decoded: &decoded,
            factors: &outlook.factors,
            outlook: &outlook.forecasts,
            target,
            passing: self.parameters.passing,
            conceals: self.parameters.conceals,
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

/// What it takes to put the pictures of this unit's stream in packets, beyond the packets' own headers.
pub(crate) fn picture_overhead(unit: &Unit) -> Bitrate {
    Bitrate(PICTURE_OVERHEAD_BITS / unit.rates.interval)
}

/// The video's share of the whole stream's rate.
fn target(unit: &Unit, frame: &Description, request: &Request) -> Target {
    let whole = request.rate.map_or(RETURN_RATE_FACTOR * unit.rates.lean.0, |rate| rate.0);
    let video = (whole - unit.rates.others.0 - picture_overhead(unit).0) * PAYLOAD as f64 / PACKET as f64;
    let video = video.max(whole / LEAST_VIDEO_PARTS);
    let buffer_bits = match frame.engine.largest_live_picture_seconds {
        Some(seconds) if !request.is_wary => video as f32 * (seconds - unit.rates.interval as f32).max(BURST_SECONDS),
        Some(_) | None => whole as f32 * BURST_SECONDS,
    };
    let shared_rate = request.shared_rate.filter(|_| !request.is_wary).unwrap_or_default();
    let borrowed_bits = (BORROWED_SECONDS * shared_rate.0).min(LONGEST_LOAN_SECONDS * video);
    Target::Rate { rate: Bitrate(video), buffer_bits: buffer_bits.max(borrowed_bits as f32), is_live: true }
}
