//! The option `subtitles`: which track a viewer wants, and which if the channel lacks that.

use super::language;
use super::tracks::{SubtitleTrack, TrackId};
use std::str::FromStr;

const MOST_WISHES: usize = 8;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "must be on, off, a language's code like en or eng, a teletext page like 888, or a track's id like cc1; or up to {MOST_WISHES} of those with commas"
)]
pub struct WishesError;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Wish {
    Any,
    Language(String),
    TeletextPage(u16),
    Track(TrackId),
}

impl Wish {
    fn read(text: &str) -> Option<Self> {
        if let Ok(id) = text.parse() {
            return Some(Self::Track(id));
        }
        // A browser's tag may name a region too.
        let code = text.split(['-', '_']).next().filter(|&code| code != "dvb")?;
        match text.as_bytes() {
            b"on" => Some(Self::Any),
            [b'1'..=b'8', _, _] => u16::from_str_radix(text, 16).ok().map(Self::TeletextPage),
            _ => language::read(code.as_bytes()).filter(|own| own == code).map(Self::Language),
        }
    }

    fn pick<'a>(&self, tracks: &'a [SubtitleTrack]) -> Option<&'a SubtitleTrack> {
        let suits = |track: &&SubtitleTrack| match self {
            Self::Any => true,
            // Captions seldom say what language they are in.
            Self::Language(wanted) => track.language.as_ref().is_none_or(|own| language::is_same(own, wanted)),
            Self::TeletextPage(wanted) => matches!(track.id, TrackId::Teletext { page, .. } if page == *wanted),
            Self::Track(id) => track.id == *id,
        };
        tracks.iter().filter(suits).min_by_key(|track| [track.language.is_none(), track.is_for_hard_of_hearing])
    }
}

/// The dearest first. With none, no subtitles are wanted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Wishes(Vec<Wish>);

impl Wishes {
    pub fn is_off(&self) -> bool {
        self.0.is_empty()
    }

    pub fn pick<'a>(&self, tracks: &'a [SubtitleTrack]) -> Option<&'a SubtitleTrack> {
        self.0.iter().find_map(|wish| wish.pick(tracks))
    }
}

impl FromStr for Wishes {
    type Err = WishesError;

    fn from_str(text: &str) -> Result<Self, WishesError> {
        let text = text.to_ascii_lowercase();
        let words = text.split(',').map(str::trim).take_while(|&word| word != "off");
        let wishes: Option<Vec<_>> = words.map(Wish::read).collect();
        wishes.filter(|wishes| wishes.len() <= MOST_WISHES).map(Self).ok_or(WishesError)
    }
}
