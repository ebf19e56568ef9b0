//! Converts the video of a transport stream, unit by unit. Its other streams and its clock stay as they are.

use super::converter::{Converter, Recipe};
use super::display_order::{DisplayOrderDecoder, Shown};
use crate::live::Unit;
use containers::{Packet, Pid, Sample, Substitute};

pub struct Translator {
    projector: DisplayOrderDecoder,
    pub converter: Converter,
    substitute: Substitute,
}

impl Translator {
    pub fn new(pid: Pid, recipe: Recipe) -> Self {
        Self {
            projector: DisplayOrderDecoder::default(),
            converter: Converter::new(recipe),
            substitute: Substitute::new(pid, recipe.coding()),
        }
    }

    /// Appends what stays of these packets.
    pub fn pass(&mut self, packets: &[u8], out: &mut Vec<u8>) {
        Packet::all(packets).for_each(|packet| self.substitute.pass(packet, out));
    }

    /// The pictures that are due once this unit is decoded. At the end of the stream, give none.
    pub fn decode(&mut self, unit: Option<&Unit>) -> Vec<Shown> {
        let mut shown = Vec::new();
        match unit {
            Some(unit) => unit.picture.iter().for_each(|picture| self.projector.push(&picture.frame, &mut shown)),
            None => self.projector.flush(&mut shown),
        }
        shown
    }

    /// Appends the packets of frames that the converter made.
    pub fn write(&mut self, frames: &[Sample], out: &mut Vec<u8>) {
        frames.iter().for_each(|frame| self.substitute.write(frame, out));
    }
}
