//! Reads master and media playlists (RFC 8216bis, section 4) as leniently as players do. No I/O.

mod m3u;
mod master;
mod media;
#[cfg(test)]
pub mod tests;
mod variables;

pub use m3u::is_playlist;
pub use master::MasterPlaylist;
pub use media::{Initialisation, Key, MediaPlaylist, Place, Protection};

use crate::net::Link;
use m3u::{Attributes, PlaylistLine, lines};
use variables::{Definitions, VariableError, Variables};

pub const LARGEST_PLAYLIST: usize = 8 << 20;
const MOST_SEGMENTS: usize = 100_000;
const MOST_VARIANTS: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum PlaylistError {
    #[error("it is no HLS playlist")]
    NotM3u,
    #[error("it is a list of channels, not an HLS stream; save it, and name it in the playlist setting")]
    ChannelList,
    #[error("it has more than {MOST_VARIANTS} variants or renditions")]
    TooManyVariants,
    #[error("it has more than {MOST_SEGMENTS} segments")]
    TooManySegments,
    #[error("it has a bad byte range")]
    BadByteRange,
    #[error("its EXT-X-MAP has no URI")]
    MapWithoutUri,
    #[error(transparent)]
    Variable(#[from] VariableError),
}

/// `EXT-X-START`: where playing should begin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StartOffset {
    FromStart { seconds: f64 },
    FromEnd { seconds: f64 },
}

impl StartOffset {
    fn read(attributes: &Attributes) -> Option<Self> {
        let seconds = attributes.get("TIME-OFFSET")?.parse().ok().filter(|seconds: &f64| seconds.is_finite())?;
        Some(if seconds < 0.0 { Self::FromEnd { seconds: -seconds } } else { Self::FromStart { seconds } })
    }
}

/// What a master playlist hands down to those that it names.
#[derive(Debug, Default)]
pub struct Inheritance {
    variables: Definitions,
    start: Option<StartOffset>,
}

pub enum Playlist {
    Master(MasterPlaylist),
    Media(MediaPlaylist),
}

impl Playlist {
    /// `query` is that of the URL that it came from, after any redirect.
    pub fn read(bytes: &[u8], query: &str, inheritance: &Inheritance) -> Result<Self, PlaylistError> {
        let text = Link::text_of(bytes);
        let variables = Variables::new(query, &inheritance.variables);
        let has_tag = |start: &str| {
            lines(&text).any(|line| matches!(line, PlaylistLine::Tag(name, _) if name.starts_with(start)))
        };
        if !is_playlist(bytes) {
            Err(PlaylistError::NotM3u)
        } else if has_tag("EXT-X-STREAM-INF") {
            master::read(&text, variables, inheritance.start).map(Self::Master)
        } else if has_tag("EXT-X-") || !has_tag("EXTINF") {
            media::read(&text, variables, inheritance.start).map(Self::Media)
        } else {
            Err(PlaylistError::ChannelList)
        }
    }
}
