//! An engine for each codec. They use `video` alone, and `pipeline::engines` picks among them.

pub mod h264;
pub mod mpeg2;
