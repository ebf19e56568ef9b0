//! Makes a link's pictures of a channel's units, once for all its links.

use super::layers::{Layer, LayerCoder, Layers};
use super::planes::Scheme;
use crate::convert::{DecodedPicture, DisplayOrderDecoder, Input};
use crate::focus::{Layout, Map};
use crate::live::Unit;
use crate::stages::engines;
use codecs::Effort;
use containers::{Coding, PACKET, Packet, Pid, Sample, Substitute, Times};
use std::collections::BTreeMap;
use std::sync::Arc;
use transport::layered::{Content, Demand, Gear, Gearbox, Label, Picture};

/// Sound and tables wait for a frame for so many seconds at most.
const LONGEST_WAIT: f64 = 0.2;
/// What is not the base's video is measured over about so many seconds.
const OVERHEAD_MEMORY: f64 = 2.0;

/// What a unit is coded for.
pub struct Terms<'a> {
    /// By link.
    pub links: &'a BTreeMap<u64, Demand>,
    pub effort: Effort,
    /// The CPU has fallen so far behind that the unit is only decoded.
    pub is_overdue: bool,
    pub focus: &'a dyn Fn(Layout) -> Option<Arc<Map>>,
}

/// A picture, and the links that get it.
pub struct AddressedPicture {
    pub picture: Picture,
    pub links: Vec<u64>,
}

/// The video that is being coded.
struct SentVideo {
    pid: Pid,
    coding: Coding,
    decoder: DisplayOrderDecoder,
    substitute: Substitute,
    coder: Option<LayerCoder>,
}

#[derive(Default)]
pub struct Transmitter {
    video: Option<SentVideo>,
    gearbox: Gearbox,
    /// The packets that go with the next frame, and the seconds that they span.
    waiting: Vec<u8>,
    waiting_seconds: f64,
    /// Fading sums.
    overhead_bits: f64,
    overhead_seconds: f64,
    has_begun: bool,
    number: u16,
}

/// What the far end makes of video in this codec. It codes with next to no loss, which HEVC would do no better than H.264
/// and at several times the CPU.
fn restored_coding(source: containers::Codec) -> Coding {
    engines::coding(if source == containers::Codec::Hevc { containers::Codec::H264 } else { source })
}

impl Transmitter {
    /// What comes next does not go on from what came before.
    pub fn break_off(&mut self) {
        *self = Self { number: self.number.wrapping_add(1), ..Self::default() };
    }

    /// The first unit is an entry. `input` is its picture, if it has one.
    pub fn push(&mut self, unit: &Unit, input: Option<Input>, terms: &Terms) -> Vec<AddressedPicture> {
        if unit.entry.is_some() {
            self.follow_entry(unit);
        }
        let Some(video) = &mut self.video else {
            let packets = Packet::all(&unit.packets);
            self.waiting.extend(packets.filter(|packet| packet.pid() != Pid::NULL).flat_map(|packet| packet.0));
            return vec![self.without_frame(Content::Untouched, unit.seconds, terms)];
        };
        Packet::all(&unit.packets).for_each(|packet| video.substitute.pass(packet, &mut self.waiting));
        self.waiting_seconds += unit.seconds;
        let pictures = input.map(|input| video.decoder.push(input)).unwrap_or_default();
        let mut addressed = Vec::new();
        for shown in pictures.iter().filter(|_| !terms.is_overdue) {
            addressed.extend(self.code(shown, terms).into_iter().flatten());
        }
        if self.waiting_seconds > LONGEST_WAIT {
            self.video.iter_mut().for_each(|video| video.substitute.write_clock(&mut self.waiting));
            addressed.push(self.without_frame(Content::NoFrame, self.waiting_seconds, terms));
        }
        addressed
    }

    fn follow_entry(&mut self, unit: &Unit) {
        let coded = unit.coded().map(|(picture, _)| picture);
        let is_same = match (&self.video, coded) {
            (Some(video), Some(picture)) => {
                video.pid == picture.pid && video.coding == restored_coding(picture.frame.codec)
            }
            (Some(video), None) => match &unit.picture {
                Some(damaged_or_foreign) => !damaged_or_foreign.frame.is_exempt(),
                None => unit.tables().streams().any(|own| own.pid == video.pid && engines::exists(own.codec())),
            },
            (None, Some(_)) => false,
            (None, None) => self.has_begun,
        };
        if is_same {
            return;
        }
        self.break_off();
        self.has_begun = true;
        let tables = unit.entry.as_ref().map_or(&[][..], |entry| &entry.tables);
        let Some(picture) = coded else {
            self.waiting.extend_from_slice(tables);
            return;
        };
        let mut substitute = Substitute::with_clock_in_samples(picture.pid, Coding::H264);
        Packet::all(tables).for_each(|packet| substitute.pass(packet, &mut self.waiting));
        let coding = restored_coding(picture.frame.codec);
        self.video = Some(SentVideo {
            pid: picture.pid,
            coding,
            decoder: DisplayOrderDecoder::default(),
            substitute,
            coder: None,
        });
    }

    fn label(&mut self, content: Content, seconds: f64) -> Label {
        self.number = self.number.wrapping_add(1);
        self.waiting_seconds = 0.0;
        Label {
            number: self.number,
            content,
            is_damaged: false,
            pid: self.video.as_ref().map_or(Pid::NULL, |video| video.pid),
            coding: self.video.as_ref().map_or(Coding(0), |video| video.coding),
            seconds,
            base_rate: 0.0,
        }
    }

    fn without_frame(&mut self, content: Content, seconds: f64, terms: &Terms) -> AddressedPicture {
        let label = self.label(content, seconds);
        let picture = Picture { label, base: std::mem::take(&mut self.waiting).into(), fragments: Vec::new() };
        AddressedPicture { picture, links: terms.links.keys().copied().collect() }
    }

    fn code(&mut self, shown: &DecodedPicture, terms: &Terms) -> Option<Vec<AddressedPicture>> {
        let canvas = LayerCoder::canvas_for(&shown.format);
        let video = self.video.as_mut()?;
        video.coder.take_if(|coder| coder.canvas != canvas);
        let coder = video.coder.get_or_insert_with(|| LayerCoder::new(canvas, Scheme::default()));
        // A frame's PES header, its clock and its last packet's stuffing come to about a packet.
        let fading = (-shown.seconds / OVERHEAD_MEMORY).exp();
        self.overhead_bits = self.overhead_bits * fading + 8.0 * (self.waiting.len() + PACKET) as f64;
        self.overhead_seconds = self.overhead_seconds * fading + self.waiting_seconds.max(shown.seconds);
        coder.overhead_rate = self.overhead_bits / self.overhead_seconds.max(1e-3);
        coder.effort = terms.effort;
        let shift = self.gearbox.shift(terms.links, shown.seconds, coder.needs_key())?;
        let Layers { upper, lower } =
            coder.code(shown, &shift, (terms.focus)(Layout::of_canvas(&canvas)).as_deref())?;
        let others = std::mem::take(&mut self.waiting);
        let label = self.label(Content::NoFrame, shown.seconds);
        let video = self.video.as_mut()?;
        let clock = video.substitute.take_clock();
        let mut consign = |layer: Layer, gear: Gear, base_rate: f64| {
            let mut base = others.clone();
            let times = Some(Times::at(shown.pts));
            let sample = Sample { coding: Coding::H264, times, is_key: shift.is_key, bytes: layer.base.bytes };
            video.substitute.write_with(&sample, clock, &mut base);
            let label = Label { content: Content::Frame(layer.label), base_rate, ..label };
            let links = shift.gears.iter().filter(|(_, own)| **own == gear).map(|(link, _)| *link).collect();
            AddressedPicture { picture: Picture { label, base: base.into(), fragments: layer.fragments }, links }
        };
        let mut addressed = vec![consign(upper, Gear::Upper, shift.upper.base_rate)];
        addressed.extend(lower.zip(shift.lower).map(|(layer, load)| consign(layer, Gear::Lower, load.base_rate)));
        Some(addressed)
    }
}
