//! The words for what a viewer gets.

use containers::Bitrate;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Gets {
    /// Nothing, though its channel has a stream.
    Stalled,
    /// Nothing, since its channel has none.
    NoSignal,
    /// More than its cap, its share or its link allows.
    OverLimit,
    FewerPictures,
    /// Every picture, in fewer bits.
    Shrunk,
    /// Video or sound in another codec or size.
    Converted,
    /// The pictures of a recording, as they were recorded.
    Recording,
    /// The source's pictures, untouched.
    Source,
    /// No new pictures, since its playback is paused.
    Paused,
    /// Nothing yet.
    Starting,
}

impl Gets {
    /// As the API spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stalled => "stalled",
            Self::NoSignal => "no_signal",
            Self::OverLimit => "over_limit",
            Self::FewerPictures => "fewer_pictures",
            Self::Shrunk => "shrunk",
            Self::Converted => "converted",
            Self::Recording => "recording",
            Self::Source => "source",
            Self::Paused => "paused",
            Self::Starting => "starting",
        }
    }
}

pub struct Delivery {
    pub gets: Gets,
    /// The same in words, with its cause.
    pub detail: String,
    /// Zero once nothing arrives, and once nothing comes from the source.
    pub rate: Bitrate,
    pub source_rate: Bitrate,
}
