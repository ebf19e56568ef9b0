//! What SRT's peers send.

use bytes::Bytes;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};
use transport::srt::{Caller, Connection, Heard, Listener, Options, Receiver, Sender, StreamId};

const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
/// Where a datagram has its destination's socket id, and a handshake its first sequence number and its cookie.
const DESTINATION: usize = 12;
#[cfg(test)]
const FIRST_NUMBER: usize = 24;
const COOKIE: usize = 44;

/// Ids and cookies are new each time, so no recorded datagram would get far without this.
fn mended(datagram: &[u8], at: usize, word: &[u8]) -> Vec<u8> {
    let mut datagram = datagram.to_vec();
    if let Some(own) = datagram.get_mut(at..at + 4) {
        own.copy_from_slice(&word[..4]);
    }
    datagram
}

fn options(has_passphrase: bool) -> Options {
    Options { latency: Duration::from_millis(120), passphrase: has_passphrase.then(|| "0123456789".into()) }
}

/// A byte that chooses the passphrase, and then a caller's datagrams, each after two bytes for its length. They go to a
/// listener, and then to both kinds of connection. A caller hears them too.
pub fn srt(bytes: &[u8]) {
    let Some((&has_passphrase, mut rest)) = bytes.split_first() else { return };
    let options = options(has_passphrase == 1);
    let mut now = Instant::now();
    let listener = Listener::new(now);
    let mut caller = Caller::new(&self::options(false), "", 16, PEER.ip(), now);
    let induction = caller.poll(now).unwrap_or_default();
    let Some(Heard::Answer(answer)) = listener.hear(now, &induction, PEER) else { return };
    _ = caller.hear(now, &answer);
    let mut connections: Option<(Connection<Receiver>, Connection<Sender>)> = None;
    while let Some((&length, after)) = rest.split_first_chunk() {
        let (datagram, later) = after.split_at(after.len().min(u16::from_be_bytes(length).into()));
        rest = later;
        now += Duration::from_millis(30);
        _ = caller.hear(now, &mended(datagram, DESTINATION, &answer[DESTINATION..]));
        if let Some((receiving, sending)) = &mut connections {
            receiving.hear(now, &mended(datagram, DESTINATION, &receiving.socket_id().to_be_bytes()));
            _ = receiving.poll(now, drop);
            receiving.flow.take(now);
            sending.hear(now, &mended(datagram, DESTINATION, &sending.socket_id().to_be_bytes()));
            sending.flow.push(Bytes::from_static(&[0x47; 188]));
            _ = sending.poll(now, drop);
            sending.flow.sample();
        } else if let Some(Heard::Call(call)) = listener.hear(now, &mended(datagram, COOKIE, &answer[COOKIE..]), PEER) {
            StreamId::read(call.stream_id());
            let accept = || call.verify(&options).ok().map(|verified| call.accept(verified, now));
            connections = accept().zip(accept()).map(|(a, b)| (Connection::open(a, now), Connection::open(b, now)));
        }
    }
}

/// A conclusion, then data with holes, and every kind of control packet.
#[cfg(test)]
fn conversation(has_passphrase: bool) -> Vec<u8> {
    let now = Instant::now();
    let mut caller = Caller::new(&options(has_passphrase), "#!::r=tv,m=publish", 24, PEER.ip(), now);
    let Some(Heard::Answer(answer)) = Listener::new(now).hear(now, &caller.poll(now).unwrap(), PEER) else { panic!() };
    assert!(caller.hear(now, &answer).is_ok());
    let mut datagrams = vec![mended(&caller.poll(now).unwrap(), FIRST_NUMBER, &[0x7F, 0xFF, 0xFF, 0xF8])];
    let number = |index: u32| (0x7FFF_FFF8 + index) & 0x7FFF_FFFF;
    let packet = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect();
    for at in (0..24).filter(|at| at % 7 != 5) {
        datagrams.push(packet(&[number(at), (0xC000_0001 + at) | u32::from(has_passphrase) << 27, 1000 * at, 0, at]));
        let kind = if at < 12 { (0x8000 + at) << 16 } else { 0xFFFF_0000 + at - 12 };
        datagrams.push(packet(&[kind, at, 1000 * at, 0, number(at), number(at + 1), 120, 100]));
        datagrams.push(packet(&[0x8003_0000, 0, 1000 * at, 0, 1 << 31 | number(at), number(at + 1)]));
        datagrams.push(packet(&[0x8002_0000, at, 1000 * at, 0, number(at), 9000, 100, 50, 1, 1, 1]));
    }
    let framed = datagrams.iter().flat_map(|datagram| [&(datagram.len() as u16).to_be_bytes()[..], datagram].concat());
    [u8::from(has_passphrase)].into_iter().chain(framed).collect()
}

#[test]
fn no_damage_to_srt_panics() {
    super::tests::mutate(&[conversation(false)], |_| false, 3000, &[srt]);
    super::tests::mutate(&[conversation(true)], |_| false, 50, &[srt]);
}
