//! Makes a segment's reverse stream, a few pictures at a time.

use super::parsed_segment::ParsedSegment;
use super::picker::{PickedPicture, Picker, Ways};
use super::tape::{Missing, Spot, Tape};
use crate::timeshift::store::reverse::{Link, ReverseStream, plan};
use codecs::{Chroma, Commission, Effort, Frame, Scan, search};
use std::collections::BTreeMap;
use std::sync::Arc;
use transrate::stages::engines;

/// Its pictures are coded once more before they are shown, so they must be better than a viewer needs: 42 dB or so.
pub const STEP: f32 = 5.0;

pub struct Reverser {
    parsed: Arc<ParsedSegment>,
    /// Those that are left, the next one last.
    groups: Vec<Vec<Link>>,
    /// Key pictures have a picker of their own, so that the other need not start again after each.
    pictures: Picker,
    keys: Picker,

    pub stream: ReverseStream,
}

/// Codes a picture from one that is `distance` pictures earlier, or later if that is negative. Returns the frame, and
/// what a decoder makes of it.
pub fn code(picture: &PickedPicture, base: &Arc<Frame>, distance: f32, step: f32) -> Option<(Vec<u8>, Arc<Frame>)> {
    let geometry = picture.pixels.geometry();
    if geometry != base.geometry() || geometry.chroma != Chroma::Yuv420 {
        return None;
    }
    let hint = |column: usize, row: usize| {
        picture.drift.get(row * geometry.columns + column).copied().unwrap_or_default().map(|shift| shift * distance)
    };
    let matches = engines::accelerated(
        #[inline(always)]
        || search(&picture.pixels, base, hint, &[], step),
    );
    let steps = vec![step; geometry.macroblocks()];
    let commission = Commission {
        pixels: &picture.pixels,
        scan: Scan::Progressive,
        matches: Some(&matches),
        steps: &steps,
        user_data: &[],
        effort: Effort::Balanced,
    };
    engines::code_predicted(base, &commission)
}

impl Reverser {
    pub fn new(parsed: Arc<ParsedSegment>) -> Self {
        let mut groups = plan(&parsed.reaches());
        groups.reverse();
        Self { parsed, groups, pictures: Picker::default(), keys: Picker::default(), stream: ReverseStream::default() }
    }

    pub fn is_done(&self) -> bool {
        self.groups.is_empty()
    }

    /// A picture that cannot be decoded is left out, with those that would predict from it.
    pub fn advance(&mut self, tape: &Tape) -> Result<(), Missing> {
        let Some(group) = self.groups.last() else { return Ok(()) };
        let spot = |rank| Spot { parsed: self.parsed.clone(), rank };
        let addresses: Vec<_> = group.iter().map(|link| spot(link.picture).place().address()).collect();
        let mut originals: BTreeMap<_, _> = group.iter().map(|link| (link.picture, None)).collect();
        for (&rank, original) in &mut originals {
            *original = self.pictures.fetch(tape, &spot(rank), &addresses, Ways::Forward)?;
        }
        let key = self.keys.fetch(tape, &spot(group[0].base), &[], Ways::Forward)?;
        let mut bases: BTreeMap<_, _> = key.map(|key| (group[0].base, key.pixels)).into_iter().collect();
        for &link in group {
            let (Some(original), Some(base)) = (&originals[&link.picture], bases.get(&link.base)) else { continue };
            if let Some((bytes, rebuilt)) = code(original, base, link.picture as f32 - link.base as f32, STEP) {
                self.stream.insert(link, bytes.into());
                bases.insert(link.picture, rebuilt);
            }
        }
        self.groups.pop();
        Ok(())
    }
}
