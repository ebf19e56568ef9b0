//! A channel as HLS (RFC 8216): a window of recent segments, each at the rungs of a bitrate ladder.

mod live;
mod routes;
mod rung;
mod segment;
mod segmenter;
mod window;
mod windows;

pub use routes::routes;
#[cfg(test)]
pub use segment::Segment;
pub use windows::HlsWindows;
#[cfg(any(test, fuzzing))]
pub use {rung::Rung, segmenter::Segmenter};
