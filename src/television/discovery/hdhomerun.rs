//! HDHomeRun's discovery protocol: a packet's type and length, tagged values, and a CRC. No I/O.

use crate::television::device::{Device, TUNERS};

pub const PORT: u16 = 65001;
const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
/// Types of packets.
const REQUEST: u16 = 2;
const REPLY: u16 = 3;
/// Tags.
const DEVICE_TYPE: u8 = 0x01;
const DEVICE_ID: u8 = 0x02;
const TUNER_COUNT: u8 = 0x10;
const LINEUP_URL: u8 = 0x27;
const BASE_URL: u8 = 0x2A;
const DEVICE_TYPES: u8 = 0x2D;
const TUNER: u32 = 1;
const ANY: u32 = u32::MAX;
/// In a length's first byte, it says that a second has the bits above these seven.
const LONG_LENGTH: u8 = 0x80;

struct Tagged<'a> {
    tag: u8,
    value: &'a [u8],
}

fn take_tagged<'a>(rest: &mut &'a [u8]) -> Option<Tagged<'a>> {
    let tag = *rest.split_off_first()?;
    let low = *rest.split_off_first()?;
    let high = if low & LONG_LENGTH == 0 { 0 } else { *rest.split_off_first()? };
    let value = rest.split_off(..usize::from(high) << 7 | usize::from(low & !LONG_LENGTH))?;
    Some(Tagged { tag, value })
}

fn put_tagged(out: &mut Vec<u8>, tag: u8, value: &[u8]) {
    match u8::try_from(value.len()) {
        Ok(length @ ..LONG_LENGTH) => out.extend([tag, length]),
        _ => out.extend([tag, value.len() as u8 | LONG_LENGTH, (value.len() >> 7) as u8]),
    }
    out.extend(value);
}

/// None unless it is a sound request.
fn payload(datagram: &[u8]) -> Option<&[u8]> {
    let (packet, &checksum) = datagram.split_last_chunk()?;
    let (&[a, b, c, d], payload) = packet.split_first_chunk()?;
    let is_whole = usize::from(u16::from_be_bytes([c, d])) == payload.len();
    let is_intact = CRC.checksum(packet) == u32::from_le_bytes(checksum);
    (u16::from_be_bytes([a, b]) == REQUEST && is_whole && is_intact).then_some(payload)
}

/// Whether the values under these tags name this one or any, or there are none.
fn allows(mut payload: &[u8], tags: &[u8], own: u32) -> bool {
    let tagged = std::iter::from_fn(|| take_tagged(&mut payload)).filter(|tagged| tags.contains(&tagged.tag));
    let named: Vec<_> =
        tagged.flat_map(|tagged| tagged.value.as_chunks().0).map(|&bytes| u32::from_be_bytes(bytes)).collect();
    named.is_empty() || named.contains(&own) || named.contains(&ANY)
}

/// None unless the datagram asks for this device.
pub fn reply(datagram: &[u8], device: Device, base_url: &str) -> Option<Vec<u8>> {
    let asked = payload(datagram)?;
    if !allows(asked, &[DEVICE_TYPE, DEVICE_TYPES], TUNER) || !allows(asked, &[DEVICE_ID], device.id) {
        return None;
    }
    let mut values = Vec::new();
    put_tagged(&mut values, DEVICE_TYPE, &TUNER.to_be_bytes());
    put_tagged(&mut values, DEVICE_ID, &device.id.to_be_bytes());
    put_tagged(&mut values, TUNER_COUNT, &[TUNERS]);
    put_tagged(&mut values, BASE_URL, base_url.as_bytes());
    put_tagged(&mut values, LINEUP_URL, format!("{base_url}/lineup.json").as_bytes());
    let mut packet = [&REPLY.to_be_bytes()[..], &(values.len() as u16).to_be_bytes(), &values].concat();
    packet.extend(CRC.checksum(&packet).to_le_bytes());
    Some(packet)
}
