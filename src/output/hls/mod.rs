//! A channel as HLS (RFC 8216): a window of recent segments, each at the rungs of a bitrate ladder.

mod ladder;
mod live;
mod play_time;
mod players;
mod playlist;
mod renderings;
mod routes;
mod rung;
mod segment;
mod segmenter;
mod window;
mod windows;

pub use players::HlsPlayers;
pub use routes::routes;
pub use windows::HlsWindows;
#[cfg(test)]
pub use {
    ladder::{Bounds, variants},
    segment::Segment,
};
#[cfg(any(test, fuzzing))]
pub use {rung::Rung, segmenter::Segmenter};
