//! Decodes every frame of a stream, and gives them in the order shown, each with its time and a hint of its motion.

use super::drift::DriftMeter;
use crate::stages::{Decoded, Decoder, SourceFrame};
use codecs::{Description, Format, Frame, FrameId, FramePool, Kind, ParsedFrame, Scan, Shift, UserData};
use containers::Pts;
use std::sync::Arc;

/// The source's rate is taken over about so many seconds.
const RATE_MEMORY: f64 = 2.0;
/// The first frame is a key frame, and is taken to be as large as so many others.
const KEY_WEIGHT: f64 = 4.0;
/// So many frames wait at least, in a stream that has no timestamps and does not say how it reorders.
const USUAL_DEPTH: usize = 4;

pub struct DecodedPicture {
    pub pixels: Arc<Frame>,
    pub format: Format,
    pub scan: Scan,
    pub pts: Pts,
    pub seconds: f64,
    /// By which the source's decoding times run ahead of its pictures in the order shown.
    pub reordering_ticks: i64,
    /// How far each macroblock moves from frame to frame, by the nearest P frame. It may be empty.
    pub drift: Arc<[Shift]>,
    pub user_data: Vec<UserData>,
    /// Its own size in the source.
    pub source_bits: f64,
    /// The source's rate around it.
    pub source_rate: f64,
    /// None in trick play.
    pub parsed: Option<Arc<dyn ParsedFrame>>,
}

struct Waiting {
    shown: DecodedPicture,
    order: i64,
    stated_pts: Option<Pts>,
}

impl DecodedPicture {
    pub fn id(&self) -> Option<FrameId> {
        Some(self.parsed.as_ref()?.description().id)
    }
}

/// For a stream whose frames last so many seconds. Few that do not state their depth reorder more than two.
pub fn reordering_ticks(frame: &Description, seconds: f64) -> i64 {
    Pts::ticks(seconds * frame.reorder_depth.unwrap_or(2).min(USUAL_DEPTH) as f64)
}

/// A frame that someone else has decoded.
#[derive(Clone)]
pub struct DecodedFrame {
    parsed: Arc<dyn ParsedFrame>,
    pixels: Option<Arc<Frame>>,
    is_sound: bool,
    is_concealed: bool,
}

impl DecodedFrame {
    pub fn new(parsed: Arc<dyn ParsedFrame>, decoded: &Decoded, pixels: Option<Arc<Frame>>) -> Self {
        Self { parsed, pixels, is_sound: decoded.is_recodable, is_concealed: decoded.is_concealed }
    }
}

/// What comes next of a stream, in coding order. All its frames are of one of the two kinds.
#[derive(Clone)]
pub enum Input<'a> {
    Coded(&'a SourceFrame),
    Decoded(&'a SourceFrame, DecodedFrame),
    /// No more frames will come before the next key frame.
    End,
}

#[derive(Default)]
pub struct DisplayOrderDecoder {
    decoder: Decoder,
    pool: FramePool,
    /// In the order shown.
    waiting: Vec<Waiting>,
    /// Of the last frame that was given out, and when that one ends.
    last_order: Option<i64>,
    next_pts: Option<Pts>,
    meter: DriftMeter,
    /// Fading sums.
    bits: f64,
    seconds: f64,
}

impl DisplayOrderDecoder {
    /// Returns the pictures that are now due. Frames that cannot be decoded are passed over, as are those at the start
    /// that lack their references.
    pub fn push(&mut self, input: Input) -> Vec<DecodedPicture> {
        let mut due = Vec::new();
        match input {
            Input::Coded(frame) => self.decode(frame, &mut due),
            Input::Decoded(frame, decoded) => self.reorder(frame, decoded, &mut due),
            Input::End => self.flush(&mut due),
        }
        due
    }

    fn decode(&mut self, frame: &SourceFrame, out: &mut Vec<DecodedPicture>) {
        let Some(coded) = frame.coded() else { return };
        let parsed = coded.clone().parse(&frame.bytes, &self.decoder.motion_fields());
        let decoded = self.decoder.decode(&*parsed, Some(&self.pool));
        self.reorder(frame, DecodedFrame::new(parsed, &decoded, decoded.pixels.clone()), out);
    }

    fn reorder(&mut self, frame: &SourceFrame, decoded: DecodedFrame, out: &mut Vec<DecodedPicture>) {
        let Some(coded) = frame.coded() else { return };
        let description = coded.description();
        let DecodedFrame { parsed, pixels, is_sound, is_concealed } = decoded;
        self.meter.note(&*parsed, true);
        let source_bits = 8.0 * frame.bytes.len().saturating_sub(parsed.findings().stuffing_bytes) as f64;
        self.note_size(source_bits, frame.seconds());
        let order = description.display_order;
        if self.begins_anew(description, frame.carriage.pts()) {
            self.flush(out);
            self.last_order = self.last_order.map(|_| i64::MIN);
        }
        let is_wanted = self.last_order.map_or(is_sound, |last| order >= last && (is_sound || is_concealed));
        if let Some(pixels) = pixels.filter(|_| is_wanted && description.is_output) {
            let shown = DecodedPicture {
                pixels,
                format: description.format,
                scan: description.scan,
                pts: Pts(0),
                seconds: frame.seconds(),
                reordering_ticks: reordering_ticks(description, frame.seconds()),
                drift: self.meter.drift.clone(),
                user_data: coded.user_data(&frame.bytes),
                source_bits,
                source_rate: 0.0,
                parsed: Some(parsed),
            };
            let place = self.waiting.partition_point(|waiting| waiting.order <= order);
            self.waiting.insert(place, Waiting { shown, order, stated_pts: frame.carriage.pts() });
        }
        let depth = description.reorder_depth.unwrap_or(description.retained.len().max(USUAL_DEPTH));
        // Frames that are still to come are decoded later than this one, and shown later still.
        let decoded_at = frame.carriage.dts().filter(|_| description.reorder_depth.is_none());
        let is_due = |first: &Waiting| first.stated_pts.zip(decoded_at).is_some_and(|(pts, dts)| pts.since(dts) <= 0);
        while self.waiting.len() > depth || self.waiting.first().is_some_and(is_due) {
            self.show_first(out);
        }
    }

    /// Whether picture order has begun again with no word of it, as after a splice or a lost IDR picture.
    fn begins_anew(&self, frame: &Description, pts: Option<Pts>) -> bool {
        let latest = self.waiting.last();
        let is_behind =
            latest.map(|latest| latest.order).or(self.last_order).is_some_and(|order| frame.display_order < order);
        let latest_pts = latest.map_or(self.next_pts.map(|next| next.plus(-1)), |latest| latest.stated_pts);
        let is_shown_later = pts.zip(latest_pts).is_some_and(|(own, latest)| own.since(latest) > 0);
        let is_past = self.last_order.is_some_and(|last| frame.display_order < last);
        (is_behind && is_shown_later) || (is_past && frame.kind == Kind::I)
    }

    fn flush(&mut self, out: &mut Vec<DecodedPicture>) {
        while !self.waiting.is_empty() {
            self.show_first(out);
        }
    }

    fn show_first(&mut self, out: &mut Vec<DecodedPicture>) {
        let Waiting { shown, order, stated_pts } = self.waiting.remove(0);
        let pts = stated_pts.or(self.next_pts).unwrap_or(Pts(0));
        self.last_order = Some(order);
        self.next_pts = Some(pts.plus(Pts::ticks(shown.seconds)));
        out.push(DecodedPicture { pts, source_rate: self.bits / self.seconds, ..shown });
    }

    fn note_size(&mut self, bits: f64, seconds: f64) {
        let fading = (-seconds / RATE_MEMORY).exp();
        let weight = if self.seconds == 0.0 { KEY_WEIGHT } else { 1.0 };
        self.bits = self.bits * fading + bits;
        self.seconds = self.seconds * fading + weight * seconds;
    }
}
