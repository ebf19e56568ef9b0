//! RTMP, both ways.
