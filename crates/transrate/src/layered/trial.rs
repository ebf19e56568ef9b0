//! Runs a clip through a layered link on virtual time, for tests and benchmarks.

use super::layers::{Layer, LayerCoder, Layers};
use super::planes::Scheme;
use super::rebuilder::Rebuilder;
use super::{Terms, Transmitter};
use crate::convert::{DecodedPicture, DisplayOrderDecoder, Input};
use crate::focus::Map;
use crate::live::units_of;
use codecs::{Effort, Frame};
use containers::{Pts, video_sample};
use std::borrow::Borrow;
use std::sync::Arc;
use transport::layered::simulation::Link;
use transport::layered::{Demand, Fragment, Gear, Gearbox, Picture, Shift, prefix};

/// A stream's pictures in the order shown.
pub fn pictures_of(stream: &[u8]) -> Vec<DecodedPicture> {
    let mut decoder = DisplayOrderDecoder::default();
    let mut pictures = Vec::new();
    for picture in units_of(stream).iter().filter_map(|unit| unit.picture.as_ref()) {
        pictures.extend(decoder.push(Input::Coded(&picture.frame)));
    }
    pictures.extend(decoder.push(Input::End));
    pictures.into_iter().map(|shown| DecodedPicture { parsed: None, ..shown }).collect()
}

pub fn decibels(errors: &[f64]) -> f64 {
    10.0 * (255.0 * 255.0 * errors.len() as f64 / errors.iter().sum::<f64>()).log10()
}

/// A far node on a link that loses nothing.
pub struct SimulatedReceiver {
    pub demand: Demand,
    rebuilder: Rebuilder,
    pub bits: f64,
}

/// What a receiver made of a picture.
pub struct ReceivedPicture {
    pub gear: Gear,
    /// Whether its base is the sender's, sample for sample.
    pub is_exact: bool,
    pub base: Arc<Frame>,
    pub base_bytes: usize,
    pub shown: Frame,
}

/// One encode for receivers at several rates, with no transport between them.
pub struct SimulatedBroadcast {
    pub receivers: Vec<SimulatedReceiver>,
    pub focus: Option<Map>,
    scheme: Scheme,
    gearbox: Gearbox,
    coder: Option<LayerCoder>,
}

impl SimulatedReceiver {
    fn take(&mut self, layer: &Layer, base_rate: f64, seconds: f64) -> Option<ReceivedPicture> {
        let fragments = prefix(&layer.fragments, self.demand.enhancement_bytes(base_rate, seconds));
        let fragment_bytes: usize = fragments.iter().map(|own| Fragment::OVERHEAD + own.bytes.len()).sum();
        let bits = 8.0 * (layer.base.bytes.len() + fragment_bytes) as f64;
        self.bits += bits;
        self.demand.debt += bits - self.demand.rate * seconds;
        let rebuilt = self.rebuilder.push(&layer.label, layer.base.bytes.clone(), &fragments)?;
        let width = 16 * layer.base.frame.geometry().columns;
        let [own, sent] = [&rebuilt.base, &layer.base].map(|base| base.frame.samples().chunks(base.frame.stride()));
        Some(ReceivedPicture {
            gear: layer.label.gear,
            is_exact: own.zip(sent).all(|(own, sent)| own[..width] == sent[..width]),
            base: rebuilt.base.frame.clone(),
            base_bytes: layer.base.bytes.len(),
            shown: rebuilt.shown,
        })
    }
}

impl SimulatedBroadcast {
    pub fn new(demands: impl IntoIterator<Item = Demand>, scheme: Scheme) -> Self {
        let receivers =
            demands.into_iter().map(|demand| SimulatedReceiver { demand, rebuilder: Rebuilder::default(), bits: 0.0 });
        Self { receivers: receivers.collect(), focus: None, scheme, gearbox: Gearbox::default(), coder: None }
    }

    /// Returns the plan, and what each receiver saw.
    pub fn push(&mut self, shown: &DecodedPicture) -> Option<(Shift, Vec<ReceivedPicture>)> {
        let coder =
            self.coder.get_or_insert_with(|| LayerCoder::new(LayerCoder::canvas_for(&shown.format), self.scheme));
        let links = (0..).zip(self.receivers.iter().map(|receiver| receiver.demand)).collect();
        let shift = self.gearbox.shift(&links, shown.seconds, coder.needs_key())?;
        let Layers { upper, lower } = coder.code(shown, &shift, self.focus.as_ref())?;
        let mut received = Vec::new();
        for (receiver, gear) in self.receivers.iter_mut().zip(shift.gears.values()) {
            received.push(match gear {
                Gear::Upper => receiver.take(&upper, shift.upper.base_rate, shown.seconds)?,
                Gear::Lower => receiver.take(lower.as_ref()?, shift.lower?.base_rate, shown.seconds)?,
            });
        }
        Some((shift, received))
    }
}

/// Sends a stream down a link, and returns what comes out. Its encode also serves links with the `others`' demands, and
/// `meddle` may change the link before each unit.
pub fn transmit(stream: &[u8], link: &mut Link, others: &[Demand], mut meddle: impl FnMut(&mut Link)) -> Vec<Picture> {
    let mut transmitter = Transmitter::default();
    let mut pictures = Vec::new();
    for unit in units_of(stream).iter().skip_while(|unit| unit.entry.is_none()) {
        meddle(link);
        let demand = link.sender.demand();
        let links = (0..).zip([demand].iter().chain(others).copied()).collect();
        let terms = Terms { links: &links, effort: Effort::default(), is_overdue: false, focus: &|_| None };
        let input = unit.picture.as_ref().map(|picture| Input::Coded(&picture.frame));
        for addressed_picture in transmitter.push(unit, input, &terms).iter().filter(|own| own.links.contains(&0)) {
            link.sender.push(link.now, &addressed_picture.picture, &demand);
        }
        pictures.extend(link.run(unit.seconds));
    }
    pictures.extend(link.run(3.0));
    pictures
}

/// The error of what is on screen for each of the source's pictures, from the first that is shown to the last.
pub fn errors_on_screen<F: Borrow<Frame>>(
    source: &[DecodedPicture],
    shown: impl Iterator<Item = (Pts, F)>,
) -> Vec<f64> {
    let mut errors = Vec::new();
    let mut wanted = source.iter().peekable();
    let mut last: Option<F> = None;
    for (pts, frame) in shown {
        while let Some(picture) = wanted.next_if(|picture| picture.pts.since(pts) <= 0) {
            let on_screen = if picture.pts == pts { Some(&frame) } else { last.as_ref() };
            errors.extend(on_screen.map(|frame| frame.borrow().luma_error(&picture.pixels, 1)));
        }
        last = Some(frame);
    }
    errors
}

/// Base and planes, before the far node codes them.
pub fn rebuilt(pictures: &[Picture]) -> impl Iterator<Item = (Pts, Frame)> {
    let mut rebuilder = Rebuilder::default();
    pictures.iter().filter_map(move |picture| {
        let sample = video_sample(&picture.base, picture.label.pid)?;
        Some((sample.times?.pts, rebuilder.push(picture.label.frame()?, sample.bytes, &picture.fragments)?.shown))
    })
}
