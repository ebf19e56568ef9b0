//! A channel as HLS (RFC 8216): a window of recent segments, each at the rungs of a bitrate ladder.

mod routes;
mod segment;
mod segmenter;
mod window;

pub use routes::routes;
pub use window::HlsWindows;
#[cfg(any(test, fuzzing))]
pub use {segment::Rung, segmenter::Segmenter};
