//! A frame whose units are decoded only once someone needs their samples, and are not filtered.
//!
//! Most of a picture that nothing predicts from is never looked at, neither the source's nor ours.

use crate::hevc::decode::{PlanesMut, UnitDecoder};
use crate::hevc::picture::{Ctb, Picture, Square};
use crate::picture::Sample;

pub struct LazyFrame<'a, S: 'static> {
    pub decoder: Box<UnitDecoder<'a, S>>,
    pub planes: PlanesMut<'a, S>,
    /// For each of the picture's units.
    pub is_decoded: Vec<bool>,
}

impl<S: Sample> LazyFrame<'_, S> {
    /// Before an intra unit, what lies around it must be decoded.
    #[inline(always)]
    pub fn decode_unit(&mut self, picture: &Picture, ctb: &Ctb, index: usize) {
        if !self.is_decoded[index] {
            self.is_decoded[index] = true;
            self.decoder.decode(picture, ctb, &picture.units[index], &mut self.planes);
        }
    }

    /// All that a block in this square of a CTB could predict from. The intra units among those must be decoded already.
    pub fn decode_around(&mut self, picture: &Picture, ctb: &Ctb, square: Square) {
        let sps = picture.sps();
        let area = square.rectangle();
        let bottom = (area.y + 2 * area.height).min(sps.size.height as i32);
        let right = (area.x + 2 * area.width).min(sps.size.width as i32);
        let left_side = (area.y..bottom).step_by(8).map(|y| [area.x - 1, y]);
        let top = (area.x..right).step_by(8).map(|x| [x, area.y - 1]);
        for [x, y] in left_side.chain(top).chain([[area.x - 1, area.y - 1]]) {
            let Some(index) = picture.neighbour(ctb, x, y).map(|block| block.unit as usize) else { continue };
            let unit = &picture.units[index];
            // What is available is in the same slice, which is all that an inter unit needs of its CTB.
            if !unit.mode.is_intra() {
                self.decode_unit(picture, ctb, index);
            }
        }
    }

    /// Those of a CTB, in their order, so that any other unit can then be decoded alone.
    pub fn decode_intra_units(&mut self, picture: &Picture, ctb: &Ctb) {
        for (index, unit) in
            (ctb.first_unit as usize..).zip(picture.units_of(ctb)).filter(|(_, unit)| unit.mode.is_intra())
        {
            self.decode_around(picture, ctb, unit.square);
            self.decode_unit(picture, ctb, index);
        }
    }
}
