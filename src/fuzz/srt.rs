//! What SRT's peers send.

use crate::source::srt;
use std::time::{Duration, Instant};

/// An SRT caller's datagrams, each after two bytes for its length.
pub fn srt(bytes: &[u8]) {
    let Some((&has_passphrase, mut rest)) = bytes.split_first() else { return };
    let mut peer = srt::trial::listener(has_passphrase == 1);
    let mut now = Instant::now();
    while let Some((&length, after)) = rest.split_first_chunk() {
        let (datagram, later) = after.split_at(after.len().min(u16::from_be_bytes(length).into()));
        rest = later;
        now += Duration::from_millis(30);
        srt::trial::deliver(&mut peer, datagram, now);
    }
}
