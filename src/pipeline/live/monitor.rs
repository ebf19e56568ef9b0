//! Decodes what a viewer is sent, beside the source, for someone who is looking on.

use super::unit::Unit;
use crate::codec::mpeg2::{CodedFrame, HeaderReader, ParsedFrame, Sequence, parse};
use crate::pipeline::Decoder;
use crate::video::{Frame, FramePool, Kind};
use std::sync::Arc;

/// How far each picture moves the averages of quantisers and of bits.
const WEIGHTS: [f32; 2] = [0.6, 0.08];

/// A picture on its way to a viewer.
pub struct Sent {
    pub unit: Arc<Unit>,
    /// None if it went untouched.
    pub recoded: Option<Vec<u8>>,
}

/// The source's frame, and the viewer's.
type Pair = [Arc<Frame>; 2];

#[derive(Default)]
pub struct Monitor {
    reader: HeaderReader,
    decoders: [Decoder; 2],
    /// The last reference is shown after the B frames that follow it.
    held: Option<Pair>,
    pub shown: Option<(Sequence, Pair)>,
    /// For each macroblock, running averages: of its scale where a reference picture coded it, and of its coefficients' bits.
    pub quantisers: Vec<f32>,
    pub bits: Vec<f32>,
}

impl Monitor {
    /// Of the B frames, only the last one is decoded, since no other would be seen.
    pub fn push(&mut self, all: &[Sent], pool: &FramePool) {
        for (at, Sent { unit, recoded }) in all.iter().enumerate() {
            let Some((picture, source)) = unit.coded().filter(|_| self.held.is_some() || unit.entry.is_some()) else {
                continue;
            };
            if let Some(entry) = unit.entry.as_ref().filter(|_| self.held.is_none()) {
                _ = self.reader.read(&entry.sequence_header);
            }
            let bytes = recoded.as_ref().unwrap_or(&picture.frame.bytes);
            let Ok(coded) = self.reader.read(bytes) else { continue };
            let (parsed, pool) =
                (parse(&coded, bytes), Some(pool).filter(|_| coded.is_reference() || at + 1 == all.len()));
            self.average(&coded, &parsed);
            let original = pool.and_then(|_| self.decoders[0].decode(source, &*super::parsed(unit)?, pool).pixels);
            let Some(pair) = original.zip(self.decoders[1].decode(&coded, &parsed, pool).pixels).map(Pair::from) else {
                continue;
            };
            let pair = if coded.kind() == Kind::B { pair } else { self.held.replace(pair.clone()).unwrap_or(pair) };
            if pair.iter().all(|frame| frame.geometry() == coded.sequence.geometry()) {
                self.shown = Some((coded.sequence, pair));
            }
        }
    }

    fn average(&mut self, coded: &CodedFrame, parsed: &ParsedFrame) {
        let (geometry, fields) = (coded.sequence.geometry(), parsed.pictures.len());
        [&mut self.quantisers, &mut self.bits]
            .into_iter()
            .for_each(|values| values.resize(geometry.macroblocks(), 0.0));
        for (at, (quantiser, bits)) in self.quantisers.iter_mut().zip(&mut self.bits).enumerate() {
            let (row, column) = (at / geometry.columns, at % geometry.columns);
            let macroblock = &parsed.pictures[row % fields].macroblocks[row / fields * geometry.columns + column];
            *bits += WEIGHTS[1] * (f32::from(macroblock.coefficient_bits) - *bits);
            if coded.is_reference() && macroblock.pattern != 0 {
                *quantiser += if *quantiser > 0.0 { WEIGHTS[0] } else { 1.0 }
                    * (f32::from(macroblock.quantiser_scale) - *quantiser);
            }
        }
    }
}
