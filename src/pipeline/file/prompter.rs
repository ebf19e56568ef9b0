//! Gives each frame the areas of the time at which it is shown, though frames come in coding order.

use super::Options;
use crate::codec::mpeg2::{CodedFrame, ParsedFrame, parse};
use crate::focus::{Guide, Map};
use crate::pipeline::{layout, motions};
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Prompter {
    /// It moves on with the reference frames.
    guide: Option<Guide>,
    /// For the older and the newer reference: how many of the script's sets had begun, and its map.
    references: [(usize, Option<Arc<Map>>); 2],
}

impl Prompter {
    pub fn map(
        &mut self,
        coded: &CodedFrame,
        parsed: &ParsedFrame,
        bytes: &[u8],
        time: f64,
        options: &Options,
    ) -> Option<Arc<Map>> {
        let (layout, begun) = (layout(&coded.sequence), options.areas.begun(time));
        let areas = options.areas.0[..begun].last().map_or(&[][..], |(_, areas)| areas);
        if !coded.is_reference() {
            return match self.references.iter().rfind(|reference| reference.0 == begun) {
                Some((_, map)) => map.clone().filter(|map| map.layout == layout),
                None => (!areas.is_empty()).then(|| Arc::new(Map::new(areas, layout))),
            };
        }
        let guide = self.guide.get_or_insert_with(|| Guide::new(options.auto_focus));
        if guide.is_following() || guide.is_finding() {
            let whole = parsed.is_sample.then(|| parse(coded, bytes));
            guide.advance(layout, motions(coded, whole.as_ref().unwrap_or(parsed)).as_ref());
        }
        if self.references[1].0 != begun {
            guide.set(areas);
        }
        self.references = [self.references[1].clone(), (begun, guide.map(layout))];
        self.references[1].1.clone()
    }
}
