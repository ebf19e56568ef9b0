//! SRT's packets on the wire (draft-sharabayko-srt, 3).

use super::sequence::SequenceNumber;
use bytes::{Buf, BufMut, Bytes};
use std::time::Duration;

pub const HEADER_BYTES: usize = 16;

const CONTROL_BIT: u32 = 1 << 31;
/// In a data packet's second word: it is a whole message, its key, it is a repeat, and the message's number.
const WHOLE_MESSAGE: u32 = 0b11 << 30;
const KEY_SHIFT: u32 = 27;
const REPEAT_BIT: u32 = 1 << 26;
const MOST_MESSAGES: u64 = (1 << 26) - 1;
/// In a loss list, it marks the first number of a range.
const RANGE_BIT: u32 = 1 << 31;

/// Types of control packet.
const HANDSHAKE: u16 = 0;
const KEEP_ALIVE: u16 = 1;
const ACK: u16 = 2;
const NAK: u16 = 3;
const SHUTDOWN: u16 = 5;
const ACK_ACK: u16 = 6;
const DROP_REQUEST: u16 = 7;
const EXTENSION: u16 = 0x7FFF;

/// Names one end of a connection. A caller's handshakes go to 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SocketId(pub u32);

impl SocketId {
    /// libsrt takes ids from 2^30 up for those of groups.
    pub fn fresh() -> Self {
        Self((u32::from_be_bytes(super::random()) >> 2).max(1))
    }
}

/// A sender has two keys while it changes from one to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeySlot {
    Even = 1,
    Odd = 2,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    /// Microseconds since its sender's connection began. It wraps.
    pub timestamp: u32,
    pub destination: SocketId,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Data(Data),
    Handshake(Bytes),
    KeepAlive,
    Ack(Ack),
    Nak(Vec<Span>),
    Shutdown,
    /// With the number of the ACK that it answers.
    AckAck(u32),
    /// The sender no longer has these.
    DropRequest(Span),
    /// One of the handshake's extensions, sent later.
    Extension {
        kind: u16,
        contents: Bytes,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub number: SequenceNumber,
    pub message: u32,
    /// None if it is not encrypted.
    pub key: Option<KeySlot>,
    pub is_repeat: bool,
    pub payload: Bytes,
}

impl Data {
    /// Each packet is a message. Their numbers leave out 0, which marks a packet of parity.
    pub fn message_at(index: u64) -> u32 {
        (index % MOST_MESSAGES + 1) as u32
    }
}

/// With both its ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub first: SequenceNumber,
    pub last: SequenceNumber,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ack {
    /// The receiver waits for nothing before this.
    pub next: SequenceNumber,
    /// None in a light ACK, which wants no answer.
    pub report: Option<AckReport>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AckReport {
    pub number: u32,
    pub rtt: Duration,
    pub rtt_variation: Duration,
    pub free_packets: u32,
    pub packets_per_second: u32,
    pub bytes_per_second: u32,
}

impl Packet {
    /// None if it is cut short, or of a kind that live mode has no use for.
    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let first = bytes.try_get_u32().ok()?;
        let second = bytes.try_get_u32().ok()?;
        let timestamp = bytes.try_get_u32().ok()?;
        let destination = SocketId(bytes.try_get_u32().ok()?);
        let body = match first & CONTROL_BIT {
            0 => Body::Data(read_data(first, second, bytes)?),
            _ => read_control((first & !CONTROL_BIT) >> 16, first as u16, second, bytes)?,
        };
        Some(Self { timestamp, destination, body })
    }

    pub fn write(&self) -> Vec<u8> {
        let start = |first: u32, second: u32, body_bytes: usize| {
            let mut out = Vec::with_capacity(HEADER_BYTES + body_bytes);
            [first, second, self.timestamp, self.destination.0].into_iter().for_each(|word| out.put_u32(word));
            out
        };
        let control = |kind: u16, subtype: u16, argument: u32, contents: &[u8]| {
            let mut out = start(CONTROL_BIT | u32::from(kind) << 16 | u32::from(subtype), argument, contents.len());
            out.put_slice(contents);
            out
        };
        let of_words = |kind: u16, argument: u32, words: &[u32]| {
            control(kind, 0, argument, &words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
        };
        // libsrt expects a word where the draft has none.
        let padding = &[0];
        match &self.body {
            Body::Data(data) => {
                let key = data.key.map_or(0, |slot| (slot as u32) << KEY_SHIFT);
                let repeat = if data.is_repeat { REPEAT_BIT } else { 0 };
                let mut out =
                    start(data.number.word(), WHOLE_MESSAGE | key | repeat | data.message, data.payload.len());
                out.put_slice(&data.payload);
                out
            }
            Body::Handshake(contents) => control(HANDSHAKE, 0, 0, contents),
            Body::KeepAlive => of_words(KEEP_ALIVE, 0, padding),
            Body::Ack(Ack { next, report: None }) => of_words(ACK, 0, &[next.word()]),
            Body::Ack(Ack { next, report: Some(report) }) => of_words(ACK, report.number, &report.words(*next)),
            Body::Nak(spans) => of_words(NAK, 0, &loss_list(spans)),
            Body::Shutdown => of_words(SHUTDOWN, 0, padding),
            Body::AckAck(number) => of_words(ACK_ACK, *number, padding),
            Body::DropRequest(span) => of_words(DROP_REQUEST, 0, &[span.first.word(), span.last.word()]),
            Body::Extension { kind, contents } => control(EXTENSION, *kind, 0, contents),
        }
    }
}

/// The socket id that a datagram is for. None if it is a handshake, or no packet.
pub fn destination_of(datagram: &[u8]) -> Option<u32> {
    let header: &[u8; HEADER_BYTES] = datagram.first_chunk()?;
    let is_handshake = header.starts_with(&(0x8000 | HANDSHAKE).to_be_bytes());
    header.last_chunk().filter(|_| !is_handshake).map(|&id| u32::from_be_bytes(id))
}

impl AckReport {
    /// The link's capacity, which live mode does not use, is given as the rate of its packets.
    fn words(&self, next: SequenceNumber) -> [u32; 7] {
        [
            next.word(),
            self.rtt.as_micros() as u32,
            self.rtt_variation.as_micros() as u32,
            self.free_packets,
            self.packets_per_second,
            self.packets_per_second,
            self.bytes_per_second,
        ]
    }
}

fn read_data(first: u32, second: u32, payload: &[u8]) -> Option<Data> {
    let key = match second >> KEY_SHIFT & 0b11 {
        0 => None,
        1 => Some(KeySlot::Even),
        2 => Some(KeySlot::Odd),
        _ => return None,
    };
    Some(Data {
        number: SequenceNumber::new(first),
        message: second & MOST_MESSAGES as u32,
        key,
        is_repeat: second & REPEAT_BIT != 0,
        payload: Bytes::copy_from_slice(payload),
    })
}

fn read_control(kind: u32, subtype: u16, argument: u32, contents: &[u8]) -> Option<Body> {
    let mut words = contents.as_chunks().0.iter().map(|&word| u32::from_be_bytes(word));
    Some(match kind as u16 {
        HANDSHAKE => Body::Handshake(Bytes::copy_from_slice(contents)),
        KEEP_ALIVE => Body::KeepAlive,
        ACK => {
            let next = SequenceNumber::new(words.next()?);
            Body::Ack(Ack { next, report: read_report(argument, words) })
        }
        NAK => Body::Nak(read_loss_list(words)?),
        SHUTDOWN => Body::Shutdown,
        ACK_ACK => Body::AckAck(argument),
        DROP_REQUEST => {
            let first = SequenceNumber::new(words.next()?);
            let last = SequenceNumber::new(words.next()?);
            Body::DropRequest(Span { first, last })
        }
        EXTENSION => Body::Extension { kind: subtype, contents: Bytes::copy_from_slice(contents) },
        _ => return None,
    })
}

/// A small ACK ends after the free packets.
fn read_report(number: u32, mut words: impl Iterator<Item = u32>) -> Option<AckReport> {
    let rtt = Duration::from_micros(words.next()?.into());
    let rtt_variation = Duration::from_micros(words.next()?.into());
    let free_packets = words.next()?;
    let packets_per_second = words.next().unwrap_or(0);
    let bytes_per_second = words.nth(1).unwrap_or(0);
    Some(AckReport { number, rtt, rtt_variation, free_packets, packets_per_second, bytes_per_second })
}

/// Appendix A.
fn loss_list(spans: &[Span]) -> Vec<u32> {
    let mut words = Vec::new();
    for span in spans {
        if span.first != span.last {
            words.push(RANGE_BIT | span.first.word());
        }
        words.push(span.last.word());
    }
    words
}

fn read_loss_list(mut words: impl Iterator<Item = u32>) -> Option<Vec<Span>> {
    let mut spans = Vec::new();
    while let Some(word) = words.next() {
        let last = if word & RANGE_BIT == 0 { word } else { words.next()? };
        spans.push(Span { first: SequenceNumber::new(word), last: SequenceNumber::new(last) });
    }
    Some(spans)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wire(words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|word| word.to_be_bytes()).collect()
    }

    #[test]
    fn packets_are_laid_out_as_the_draft_has_them() {
        let span = |first, last| Span { first: SequenceNumber::new(first), last: SequenceNumber::new(last) };
        let payload = Bytes::from_static(&[0, 0, 0, 9]);
        let data =
            Data { number: SequenceNumber::new(5), message: 3, key: Some(KeySlot::Odd), is_repeat: true, payload };
        for (body, words) in [
            (Body::Data(data), &[5, 0xD400_0003, 7, 8, 9][..]),
            (Body::Nak(vec![span(2, 2), span(6, 11)]), &[0x8003_0000, 0, 7, 8, 2, 0x8000_0006, 11]),
            (Body::AckAck(4), &[0x8006_0000, 4, 7, 8, 0]),
            (Body::DropRequest(span(1, 2)), &[0x8007_0000, 0, 7, 8, 1, 2]),
        ] {
            let packet = Packet { timestamp: 7, destination: SocketId(8), body };
            assert_eq!(packet.write(), wire(words));
            assert_eq!(Packet::read(&wire(words)), Some(packet));
        }
    }
}
