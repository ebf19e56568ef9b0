//! What RTMP's peers send.

pub fn rtmp(_bytes: &[u8]) {}
