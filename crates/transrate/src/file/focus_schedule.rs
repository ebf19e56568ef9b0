//! Gives each frame the areas of the time at which it is shown, though frames come in coding order.

use super::Options;
use super::clock::DisplayPosition;
use super::work::Work;
use crate::focus::{Guide, Layout, Map, Motions};
use std::sync::Arc;

/// What a reference frame was given.
#[derive(Default)]
struct ReferenceFocus {
    /// How many of the script's sets had begun.
    begun: usize,
    map: Option<Arc<Map>>,
}

#[derive(Default)]
pub(super) struct FocusSchedule {
    /// It moves on with each reference frame that is shown after all those so far.
    guide: Option<Guide>,
    /// The last such frame.
    latest: Option<DisplayPosition>,
    /// Of that frame, and of the one before it.
    newer: ReferenceFocus,
    older: ReferenceFocus,
}

impl FocusSchedule {
    pub fn map(&mut self, work: &Work, options: &Options) -> Option<Arc<Map>> {
        let description = work.frame.description()?;
        let position = DisplayPosition::of(&work.frame)?;
        let layout = Layout::of(&description.format);
        let begun = options.areas.begun(work.time);
        let areas = options.areas.at(work.time);
        if !description.is_reference || self.latest.is_some_and(|latest| position.is_before(latest)) {
            return match [&self.newer, &self.older].into_iter().find(|given| given.begun == begun) {
                Some(given) => given.map.clone().filter(|map| map.layout == layout),
                None => (!areas.is_empty()).then(|| Arc::new(Map::new(areas, layout))),
            };
        }
        let guide = self.guide.get_or_insert_with(|| Guide::new(options.auto_focus));
        if guide.is_following() || guide.is_finding() {
            guide.advance(layout, motions(work).as_ref());
        }
        if self.newer.begun != begun {
            guide.set(areas);
        }
        let map = guide.map(layout);
        self.latest = Some(position);
        self.older = std::mem::replace(&mut self.newer, ReferenceFocus { begun, map: map.clone() });
        map
    }
}

fn motions(work: &Work) -> Option<Motions> {
    let parsed = work.parsed.as_deref()?;
    if !parsed.findings().is_sample {
        return Motions::of(parsed);
    }
    let whole = work.frame.coded()?.clone().parse(&work.frame.bytes, &work.decoded.as_ref()?.motion_fields());
    Motions::of(&*whole)
}
