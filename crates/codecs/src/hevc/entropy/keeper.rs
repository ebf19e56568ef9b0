//! Where a picture's models begin afresh, and where a wavefront hands them to the row below (H.265 9.3.1).

use super::models::Models;
use crate::hevc::coded::CodedPicture;
use crate::hevc::picture::Ctb;

pub struct ModelKeeper {
    pub models: Models,
    /// As they were after the second CTB of the last row.
    of_row_above: Option<Box<Models>>,
}

impl ModelKeeper {
    pub fn new(picture: &CodedPicture) -> Self {
        Self { models: Models::new(&picture.slices[0].header), of_row_above: None }
    }

    /// Whether the CTB with this number opens a tile or a wavefront's row, each of which has an arithmetic code of its own.
    #[inline(always)]
    pub fn opens_substream(picture: &CodedPicture, number: usize) -> bool {
        let place = picture.tiles().places[number];
        place.starts_tile || (picture.parameters.pps.has_wavefronts && place.tile_column == 0)
    }

    /// Returns whether the prediction of QPs begins afresh too. A dependent segment just goes on.
    #[inline(always)]
    pub fn open_ctb(&mut self, picture: &CodedPicture, number: usize, ctb: &Ctb) -> bool {
        let slice = &picture.slices[usize::from(ctb.slice)];
        if number != slice.first && !Self::opens_substream(picture, number) {
            return false;
        }
        self.models = match &self.of_row_above {
            Some(models) if ctb.around.above_right => Models::clone(models),
            _ => Models::new(&slice.header),
        };
        true
    }

    #[inline(always)]
    pub fn close_ctb(&mut self, picture: &CodedPicture, number: usize) {
        if picture.parameters.pps.has_wavefronts && picture.tiles().places[number].tile_column == 1 {
            self.of_row_above = Some(Box::new(self.models.clone()));
        }
    }
}
