//! Codes a stream's pictures anew: decodes them, or takes them decoded, puts them in order, and converts each.

use super::converter::{Budget, Converter, Recipe};
use super::display_order::{DecodedPicture, DisplayOrderDecoder, Input};
use containers::Sample;

pub struct Transcoder {
    decoder: DisplayOrderDecoder,
    pub converter: Converter,
}

impl Transcoder {
    pub fn new(converter: Converter) -> Self {
        Self { decoder: DisplayOrderDecoder::default(), converter }
    }

    /// Returns the frames that are now due. `budget` is asked for each picture, and leaves one out by giving it none.
    pub fn push(
        &mut self,
        input: Input,
        mut budget: impl FnMut(&DecodedPicture, &Recipe) -> Option<Budget>,
    ) -> Vec<Sample> {
        let mut frames = Vec::new();
        for picture in self.decoder.push(input) {
            if let Some(budget) = budget(&picture, &self.converter.recipe) {
                self.converter.push(&picture, &budget, &mut frames);
            }
        }
        frames
    }
}
