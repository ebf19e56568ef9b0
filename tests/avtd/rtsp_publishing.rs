//! Publishers by RTSP.
