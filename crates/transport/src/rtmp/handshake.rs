//! The three packets that each side opens with (5.2). A client that signs its own, as Flash did, may check ours.

use super::error::RtmpError;
use ring::hmac;

const VERSION: u8 = 3;
/// Of C1, C2, S1 and S2.
pub const PACKET_BYTES: usize = 1536;
/// A time and a program's version, which is zero in a plain handshake.
const HEADER_BYTES: usize = 8;
const SERVER_PROGRAM: [u8; 4] = [4, 5, 0, 1];
const DIGEST_BYTES: usize = 32;
/// A signed packet has its digest in one of two blocks, whose first bytes add up to its place.
const BLOCK_BYTES: usize = 764;
const BLOCK_STARTS: [usize; 2] = [HEADER_BYTES, HEADER_BYTES + BLOCK_BYTES];
const PLACE_BYTES: usize = 4;
/// The keys are public, and protect nothing.
const CLIENT_KEY: &[u8] = b"Genuine Adobe Flash Player 001";
const SERVER_KEY: &[u8] = b"Genuine Adobe Flash Media Server 001";
const ANSWER_KEY_END: [u8; 32] = [
    0xF0, 0xEE, 0xC2, 0x4A, 0x80, 0x68, 0xBE, 0xE8, 0x2E, 0x00, 0xD0, 0xD1, 0x02, 0x9E, 0x7E, 0x57, 0x6E, 0xEC, 0x5D,
    0x2D, 0x29, 0x80, 0x6F, 0xAB, 0x93, 0xB8, 0xE6, 0x36, 0xCF, 0xEB, 0x31, 0xAE,
];

pub type Packet = [u8; PACKET_BYTES];

fn sign(key: &[u8], bytes: &[u8]) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), bytes)
}

fn digest_place(packet: &Packet, block_start: usize) -> std::ops::Range<usize> {
    let sum: usize = packet[block_start..][..PLACE_BYTES].iter().copied().map(usize::from).sum();
    let start = block_start + PLACE_BYTES + sum % (BLOCK_BYTES - PLACE_BYTES - DIGEST_BYTES);
    start..start + DIGEST_BYTES
}

fn digest(packet: &Packet, block_start: usize, key: &[u8]) -> hmac::Tag {
    let place = digest_place(packet, block_start);
    sign(key, &[&packet[..place.start], &packet[place.end..]].concat())
}

fn plain_packet() -> Packet {
    let mut packet = [0; PACKET_BYTES];
    fastrand::fill(&mut packet[HEADER_BYTES..]);
    packet
}

/// C0 and C1, of a plain handshake, which every server takes.
pub fn client_opening() -> Vec<u8> {
    [&[VERSION][..], &plain_packet()].concat()
}

/// The peer's C1 or S1, once that has come.
pub fn read_opening(bytes: &[u8]) -> Result<Option<&Packet>, RtmpError> {
    match bytes.split_first() {
        Some((&VERSION, rest)) => Ok(rest.first_chunk()),
        Some((&other, _)) => Err(RtmpError::Version(other)),
        None => Ok(None),
    }
}

/// S0, S1 and S2.
pub fn server_answer(client: &Packet) -> Vec<u8> {
    let mut own = plain_packet();
    let is_signed = |&start: &usize| digest(client, start, CLIENT_KEY).as_ref() == &client[digest_place(client, start)];
    let Some(block_start) = BLOCK_STARTS.into_iter().find(is_signed) else {
        return [&[VERSION][..], &own, client].concat();
    };
    own[HEADER_BYTES - SERVER_PROGRAM.len()..HEADER_BYTES].copy_from_slice(&SERVER_PROGRAM);
    let own_digest = digest(&own, block_start, SERVER_KEY);
    let own_place = digest_place(&own, block_start);
    own[own_place].copy_from_slice(own_digest.as_ref());
    let answer_key = sign(&[SERVER_KEY, &ANSWER_KEY_END].concat(), &client[digest_place(client, block_start)]);
    let answer = &client[..PACKET_BYTES - DIGEST_BYTES];
    [&[VERSION][..], &own, answer, sign(answer_key.as_ref(), answer).as_ref()].concat()
}
