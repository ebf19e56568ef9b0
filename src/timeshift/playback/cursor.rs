//! How far play at speed 1 has got in a recording, and which of the units ahead are to be shown.

use super::parsed_segment::{begins_group, is_leading};
use super::tape::{Place, Spot};
use std::sync::Arc;
use transrate::live::Unit;

/// Units after a cut in which the other PIDs may finish their packets.
const CLOSING_UNITS: usize = 30;

pub struct PlayCursor {
    pub next: Place,
    /// Pictures that are shown before this one are only decoded. None once its segment has been played.
    pub first: Option<Spot>,
    /// The one that is shown last of those so far.
    pub latest: Spot,
}

impl PlayCursor {
    /// Whether a cut before the next unit would leave out pictures that are shown before one that has been sent.
    pub fn is_amid_group(&self) -> bool {
        self.next.parsed.units.get(self.next.index).is_some_and(|unit| !begins_group(unit))
    }

    /// Whether the unit is to be shown, and not only decoded.
    pub fn wants(&self, place: &Place) -> bool {
        let Some(first) = &self.first else { return true };
        match place.parsed.segment.start_ms.cmp(&first.parsed.segment.start_ms) {
            std::cmp::Ordering::Equal => match place.parsed.rank_of(place.index) {
                Some(rank) => rank >= first.rank,
                None => place.index > first.place().index,
            },
            order => order.is_gt(),
        }
    }

    /// Whether a decoder that starts at this entry shows nothing before the first picture.
    pub fn begins_at(&self, entry: &Place) -> bool {
        let group = entry.parsed.units[entry.index + 1..].iter().take_while(|unit| !begins_group(unit));
        let mut shown_earlier = (entry.index + 1..).zip(group).filter(|(_, unit)| !is_leading(unit));
        self.wants(entry)
            && self.first.as_ref().is_none_or(|first| !is_leading(first.unit()))
            && shown_earlier.all(|(index, _)| self.wants(&Place { index, ..entry.clone() }))
    }
}

pub fn closing_units(from: &Place) -> &[Arc<Unit>] {
    let rest = &from.parsed.units[from.index..];
    &rest[..rest.len().min(CLOSING_UNITS)]
}
