//! RTSP's viewers of ordinary tracks.
