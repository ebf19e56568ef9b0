//! What HLS needs to know of an H.264 frame.

use codecs::{Opening, Outline};

pub fn is_idr(frame: &Outline) -> bool {
    frame.opening == Some(Opening::Closed)
}
