//! Finds the next segment in a playlist that has been loaded again. No I/O.
//!
//! Sequence numbers should be enough, but they fall when an encoder restarts, stand still on some servers, and go back
//! for a moment behind caches. So the segments' names are asked first.

use super::joining::Joining;
use super::playlist::{MediaPlaylist, Place};
use std::time::{Duration, Instant};

/// A live playlist is joined afresh when the next segment is this many seconds further from its end than at the start.
const MOST_BEHIND: f64 = 60.0;
/// A cache may give an older playlist for so many target durations.
const STALENESS: f64 = 2.5;

#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    Segment { index: usize, follows_break: bool },
    NotYet,
    Ended,
}

#[derive(Clone)]
struct Played {
    sequence: u64,
    place: Place,
}

#[derive(Clone, Default)]
pub struct Cursor {
    last: Option<Played>,
    /// Since when the playlist has ended before that segment.
    behind_since: Option<Instant>,
}

/// Tokens in the query may change with each load.
fn has_same_path(one: &Place, other: &Place) -> bool {
    one.range == other.range && one.uri.split('?').next() == other.uri.split('?').next()
}

impl Played {
    /// Its index by its number. That may be before the first, or past the last.
    fn numbered_index(&self, playlist: &MediaPlaylist) -> i128 {
        i128::from(self.sequence) - i128::from(playlist.first_sequence)
    }

    fn named_index(&self, playlist: &MediaPlaylist) -> Option<usize> {
        let numbered = usize::try_from(self.numbered_index(playlist)).ok();
        [Place::eq, has_same_path].into_iter().find_map(|is_same| {
            let matches =
                |&index: &usize| playlist.segments.get(index).is_some_and(|own| is_same(&own.place, &self.place));
            let mut all = (0..playlist.segments.len()).filter(matches);
            let only = all.next().filter(|_| all.next().is_none() && playlist.segments.len() > 1);
            numbered.filter(matches).or(only)
        })
    }
}

impl Cursor {
    pub fn next(&mut self, playlist: &MediaPlaylist, joining: Joining, now: Instant) -> Next {
        let count = playlist.segments.len();
        let at = |index: usize, follows_break: bool| match playlist.segments.get(index) {
            Some(segment) => Next::Segment { index, follows_break: follows_break || segment.is_discontinuous },
            None if playlist.has_ended => Next::Ended,
            None => Next::NotYet,
        };
        let start = joining.index(playlist);
        let Some(last) = &self.last else { return at(start, false) };
        let index = last.named_index(playlist).map_or(last.numbered_index(playlist), |index| index as i128);
        let behind = index + 1 - count as i128;
        if behind <= 0 {
            self.behind_since = None;
            let is_near = |next: &usize| start.saturating_sub(*next) as f64 * playlist.target_seconds <= MOST_BEHIND;
            return usize::try_from(index + 1).ok().filter(is_near).map_or(at(start, true), |next| at(next, false));
        }
        // A cache is neither far behind, nor for long.
        let since = *self.behind_since.get_or_insert(now);
        let has_restarted =
            behind > 2 + count as i128 || now - since >= Duration::from_secs_f64(STALENESS * playlist.target_seconds);
        if has_restarted { at(start, true) } else { Next::NotYet }
    }

    pub fn is_fresh(&self) -> bool {
        self.last.is_none()
    }

    /// The segment has been played, or given up.
    pub fn pass(&mut self, playlist: &MediaPlaylist, index: usize) {
        let sequence = playlist.first_sequence.saturating_add(index as u64);
        self.last = Some(Played { sequence, place: playlist.segments[index].place.clone() });
        self.behind_since = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::hls::playlist::tests::media;

    /// Each load is a second after the last: its first number, and its segments. A `|` in the result is a break.
    fn played(loads: &[(u64, &str)]) -> String {
        let mut cursor = Cursor::default();
        let mut out = String::new();
        let began = Instant::now();
        for (second, (first, names)) in (0..).zip(loads) {
            let names = names.replace(' ', "\n").replace('.', "#EXT-X-ENDLIST");
            let playlist = media(&format!("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{first}\n{names}"));
            loop {
                match cursor.next(&playlist, Joining::default(), began + Duration::from_secs(second)) {
                    Next::Segment { index, follows_break } => {
                        out += if follows_break { "|" } else { "" };
                        out += &playlist.segments[index].place.uri[..1];
                        cursor.pass(&playlist, index);
                    }
                    Next::NotYet => break,
                    Next::Ended => return out + ".",
                }
            }
        }
        out
    }

    #[test]
    fn each_segment_is_played_once_whatever_the_numbers_do() {
        for (what, loads, expected) in [
            ("sliding", &[(5, "a b c d"), (5, "a b c d"), (7, "c d e f"), (11, "g h i .")][..], "bcdefghi."),
            ("a long outage", &[(0, "a b"), (0, &format!("a b {}x y z", "c ".repeat(40)))], "ab|xyz"),
            ("a recording", &[(0, "a b c d e .")], "abcde."),
            ("slid past", &[(0, "a b c"), (20, "u v w x")], "abc|vwx"),
            ("a stale cache", &[(5, "a b c"), (4, "z a b"), (4, "z a b"), (4, "z a b"), (6, "b c d")], "abcd"),
            ("a restart", &[(90, "a b c"), (0, "x"), (0, "x y")], "abc|xy"),
            (
                "a restart soon after the start",
                &[(1, "b c d"), (0, "a"), (0, "a"), (0, "a"), (0, "a"), (0, "a"), (0, "a b")],
                "bcd|ab",
            ),
            ("numbers that stand still", &[(0, "a b c"), (0, "b c d"), (0, "d e f")], "abcdef"),
            ("new tokens", &[(0, "a?1 b?1"), (1, "b?2 c?2"), (0, "c?3 d?3")], "abcd"),
            ("new names", &[(0, "a1 b1"), (1, "b2 c2")], "abc"),
            ("one path", &[(0, "a?1"), (1, "a?2"), (1, "a?2"), (2, "a?3")], "aaa"),
        ] {
            assert_eq!(played(loads), expected, "{what}");
        }
    }
}
