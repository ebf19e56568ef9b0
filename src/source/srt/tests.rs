use super::peer::Peer;
use super::trial::{self, CALLER};
use crate::source::Chunk;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// What a caller sends: its handshake, then data and every kind of control packet.
fn call(has_passphrase: bool) -> Vec<Vec<u8>> {
    let remote = SocketAddr::new(CALLER.ip(), 2);
    let mut caller = Peer::new(&format!("{remote}{}", trial::options(has_passphrase)).parse().unwrap(), Some(remote));
    let mut listener = trial::listener(has_passphrase).unwrap();
    let now = Instant::now();
    let mut sent = Vec::new();
    caller.poll(now, &mut Chunk::default()).unwrap();
    while let Some(datagram) = caller.outbox.pop() {
        listener.hear(&datagram.bytes, CALLER, now).unwrap();
        caller.hear(&listener.outbox.pop().unwrap().bytes, remote, now).unwrap();
        sent.push(datagram.bytes);
    }
    assert!(caller.is_connected() && listener.is_connected());
    let first = u32::from_be_bytes(*sent[0][24..].first_chunk().unwrap());
    let packet = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect();
    for at in (0..24).filter(|at| at % 7 != 5) {
        sent.push(packet(&[(first + at) & !(1 << 31), 0xC000_0001 + at, 1000 * at, 0, at]));
        let control_type = if at < 12 { (0x8000 + at) << 16 } else { 0xFFFF_0000 + at - 12 };
        sent.push(packet(&[0x8007_0000, 1, 1000 * at, 0, first + at + 1, first + at]));
        sent.extend((at != 5).then(|| packet(&[control_type, 1, 1000 * at, 0, first + at, first + at + 1])));
    }
    sent
}

/// The same, as `fuzz` takes it.
pub fn conversation(has_passphrase: bool) -> Vec<u8> {
    let framed = call(has_passphrase)
        .into_iter()
        .flat_map(|datagram| [&(datagram.len() as u16).to_be_bytes()[..], &datagram].concat());
    [u8::from(has_passphrase)].into_iter().chain(framed).collect()
}

#[test]
fn data_comes_through_among_control_packets_of_every_kind() {
    let mut listener = trial::listener(false);
    let began = Instant::now();
    let times = (0..).map(|step| began + Duration::from_millis(30) * step);
    let out: Vec<_> = call(false)
        .iter()
        .zip(times)
        .flat_map(|(datagram, now)| trial::deliver(&mut listener, datagram, now))
        .collect();
    assert!(out.starts_with(&[0u32, 1, 2, 3, 4, 7].map(u32::to_be_bytes).concat()), "{out:?}");
}

#[test]
fn late_packets_are_still_waited_for_after_the_timestamps_have_wrapped_on_a_jittery_path() {
    const INTERVAL: u64 = 50_000;
    let mut listener = trial::listener(false);
    let began = Instant::now();
    let handshake = &call(false)[..2];
    handshake.iter().for_each(|datagram| _ = trial::deliver(&mut listener, datagram, began));
    let first = u32::from_be_bytes(*handshake[0][24..].first_chunk().unwrap());
    let mut dice = fastrand::Rng::with_seed(1);
    let mut out = Vec::new();
    // Eighty minutes of a clock that is a little fast, with each pair of packets in the wrong order.
    for at in 0..96_000u32 {
        let now = began + Duration::from_micros(u64::from(at) * (INTERVAL - 5) + dice.u64(..30_000));
        let stamp = |at: u32| (u64::from(at) * INTERVAL) as u32;
        let number = if at < 2 { at } else { at ^ 1 };
        let data = [first.wrapping_add(number) & !(1 << 31), 0xC000_0001 + number, stamp(number), 0, number];
        for words in [[0x8001_0000, 0, stamp(at), 0, 0], data] {
            out.extend(trial::deliver(&mut listener, &words.map(u32::to_be_bytes).concat(), now));
        }
        listener.as_mut().unwrap().outbox.clear();
    }
    let numbers: Vec<_> = out.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect();
    assert!(numbers.len() > 95_980 && numbers.iter().copied().eq(0..numbers.len() as u32), "{}", numbers.len());
}
