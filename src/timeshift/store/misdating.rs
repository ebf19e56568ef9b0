//! Segments that are dated in the future. Either the clock was ahead when they were recorded, or it is behind now.
//!
//! Nothing tells which, and recording must follow the clock. So they are listed in the latest gap that has room for them,
//! and keep their names. If the clock jumps forward they get their own times back. Only if recording runs on into their
//! times, which shows that the clock is to be believed, are they renamed.

use super::index::{Index, Segment};
use super::moment::Moment;
use super::recording::Recording;
use tracing::warn;

/// A recording that is less far ahead is left to the writer, whose times catch up by themselves.
pub const TOLERANCE_MS: i64 = 10_000;
/// Between them and other segments, and at most between two of them.
const MARGIN_MS: i64 = 1000;

pub fn is_ahead(index: &Index, now: Moment) -> bool {
    index.newest().is_some_and(|newest| newest.end_ms() > now.millis() + TOLERANCE_MS)
}

/// Where the latest gap before `now` ends that has room for so long.
fn latest_gap_end(index: &Index, now_ms: i64, length_ms: i64) -> i64 {
    let mut end_ms = now_ms - MARGIN_MS;
    for segment in index.newest_first().filter(|segment| segment.end_ms() <= now_ms) {
        if end_ms - length_ms >= segment.end_ms() + MARGIN_MS {
            break;
        }
        end_ms = segment.start_ms - MARGIN_MS;
    }
    end_ms
}

/// Lists the segments that end after `now` in the past. None of them may be open.
pub fn move_into_past(recording: &Recording, now: Moment) {
    let mut index = recording.index();
    let future: Vec<_> = index.newest_first().copied().take_while(|own| own.end_ms() > now.millis()).collect();
    // How long before the end of them all each one starts, newest first.
    let mut distances = Vec::new();
    let mut distance_ms = 0;
    for (at, segment) in future.iter().enumerate() {
        let gap_ms = at.checked_sub(1).map_or(0, |later| future[later].start_ms - segment.end_ms());
        distance_ms += gap_ms.clamp(0, MARGIN_MS) + segment.duration_ms.max(1);
        distances.push(distance_ms);
    }
    let end_ms = latest_gap_end(&index, now.millis(), distance_ms);
    // A clock that has just started from 1970 has no past to offer.
    if end_ms < distance_ms {
        return;
    }
    future.iter().for_each(|segment| _ = index.remove(segment.start_ms));
    index.put_all(future.iter().zip(distances).map(|(segment, distance_ms)| segment.listed_at(end_ms - distance_ms)));
    warn!(folder = ?recording.folder, segments = future.len(), "segments are dated in the future, and are listed earlier");
}

fn is_vacant(index: &Index, place: &Segment) -> bool {
    index.before(place.end_ms()).is_none_or(|last| last.end_ms() <= place.start_ms)
}

/// Decides about those whose own times have passed. It waits for the disk.
pub fn resolve(recording: &Recording, now: Moment) {
    let due: Vec<Segment> = {
        let index = recording.index();
        let is_due = |own: &&Segment| own.shift_ms != 0 && own.named_ms() + own.duration_ms <= now.millis();
        if index.shifted == 0 { Vec::new() } else { index.newest_first().filter(is_due).copied().collect() }
    };
    let as_named = |segment: &Segment| segment.listed_at(segment.named_ms());
    let (returning, overtaken): (Vec<_>, Vec<_>) =
        due.into_iter().partition(|segment| is_vacant(&recording.index(), &as_named(segment)));
    {
        let mut index = recording.index();
        returning.iter().for_each(|segment| _ = index.remove(segment.start_ms));
        index.put_all(returning.iter().map(as_named));
    }
    overtaken.iter().for_each(|segment| recording.rename_as_listed(segment));
}
