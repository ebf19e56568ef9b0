//! Plays a recorded call to a listener, for the fuzzers. It mends the cookie and the id, which are new each time.

use super::peer::Peer;
use crate::source::Chunk;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Instant;

pub const CALLER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
const DESTINATION: std::ops::Range<usize> = 12..16;
const COOKIE: std::ops::Range<usize> = 44..48;

pub fn options(has_passphrase: bool) -> &'static str {
    if has_passphrase { "?streamid=tv&passphrase=0123456789" } else { "" }
}

pub fn listener(has_passphrase: bool) -> Option<Peer> {
    Some(Peer::new(&format!(":2{}", options(has_passphrase)).parse().ok()?, None))
}

/// Returns the bytes that it lets out.
pub fn deliver(listener: &mut Option<Peer>, datagram: &[u8], now: Instant) -> Vec<u8> {
    let Some(peer) = listener else { return Vec::new() };
    let mut datagram = datagram.to_vec();
    let answered = peer.outbox.last().and_then(|answer| answer.bytes.get(COOKIE)).map(<[u8]>::to_vec);
    let (place, mended) = match peer.socket_id() {
        Some(id) => (DESTINATION, Some(id.to_be_bytes().to_vec())),
        None => (COOKIE, answered),
    };
    if let Some((own, mended)) = datagram.get_mut(place).zip(mended) {
        own.copy_from_slice(&mended);
    }
    let mut chunk = Chunk::default();
    if peer.hear(&datagram, CALLER, now).and_then(|()| peer.poll(now, &mut chunk)).is_err() {
        *listener = None;
    }
    chunk.bytes
}
