//! Keeps from `srt-protocol` what it would panic at: kinds of packet and extensions that it does not implement, and
//! those that are shorter than they claim. The layouts are those of draft-sharabayko-srt, section 3.

use srt_protocol::packet::Packet;

const HEADER: usize = 16;
/// A handshake's extensions begin here.
const HANDSHAKE: usize = HEADER + 48;
/// Types of control packet.
const TYPE_HANDSHAKE: u16 = 0;
const TYPE_KEEP_ALIVE: u16 = 1;
const TYPE_SHUTDOWN: u16 = 5;
const TYPE_ACK_OF_ACK: u16 = 6;

const TYPE_EXTENSION: u16 = 0x7FFF;
/// Types of extension.
const OPTIONS_REQUEST: u16 = 1;
const OPTIONS_RESPONSE: u16 = 2;
const KEY_REQUEST: u16 = 3;
const KEY_RESPONSE: u16 = 4;
const STREAM_ID: u16 = 5;

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// Key material of 16 bytes of salt, and one or two keys of a size that AES has.
fn is_key_material(body: &[u8]) -> bool {
    let Some(&[_, _, _, flags, .., salt_words, key_words]) = body.first_chunk::<16>() else { return false };
    let keys = (flags & 3).count_ones() as usize;
    keys > 0
        && salt_words == 4
        && matches!(key_words, 4 | 6 | 8)
        && body.len() == 40 + 4 * keys * usize::from(key_words)
}

/// The handshake with only the extensions that can be read.
fn screened_handshake(datagram: &[u8]) -> Option<Vec<u8>> {
    let (fixed, mut extensions) = datagram.split_at_checked(HANDSHAKE)?;
    let mut out = fixed.to_vec();
    while let Some((kind, words)) = word(extensions, 0).zip(word(extensions, 2)) {
        let extension = extensions.split_off(..4 + 4 * usize::from(words))?;
        let is_sound = match kind {
            OPTIONS_REQUEST | OPTIONS_RESPONSE => words == 3,
            KEY_REQUEST | KEY_RESPONSE => is_key_material(&extension[4..]),
            STREAM_ID => words > 0,
            _ => false,
        };
        if is_sound {
            out.extend_from_slice(extension);
        }
    }
    Some(out)
}

/// None for what a receiver has no use for. That includes requests to drop packets, some of whose ranges would make it
/// panic: it gives a missing packet up anyway, once the next one is due.
pub fn read_packet(datagram: &[u8], is_ipv6: bool) -> Option<Packet> {
    let parse = |mut bytes: &[u8]| Packet::parse(&mut bytes, is_ipv6).ok();
    let body = datagram.get(HEADER..)?;
    let Some(control_type) = word(datagram, 0)?.checked_sub(0x8000) else { return parse(datagram) };
    match control_type {
        TYPE_HANDSHAKE => parse(&screened_handshake(datagram)?),
        TYPE_KEEP_ALIVE | TYPE_SHUTDOWN | TYPE_ACK_OF_ACK => parse(datagram),

        TYPE_EXTENSION if word(datagram, 2)? == KEY_REQUEST && is_key_material(body) => parse(datagram),
        _ => None,
    }
}
