//! An engine for each codec. They use `video` alone, and `pipeline::engines` picks among them.

#[allow(dead_code, unused_imports, reason = "no engine stands on it yet")]
pub mod h264;
pub mod mpeg2;
