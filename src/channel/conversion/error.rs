//! Why a conversion has to start again.

use crate::net::ffmpeg::FfmpegError;

#[derive(Debug, thiserror::Error)]
pub enum ConversionError {
    #[error("ffmpeg is not installed")]
    FfmpegMissing,
    #[error(transparent)]
    Ffmpeg(#[from] FfmpegError),
    /// It takes audio frames, and puts none out.
    #[error("ffmpeg gives no sound")]
    NoAudioOutput,
    #[error("it panicked")]
    Panicked,
}
