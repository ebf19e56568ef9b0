//! Cuts what a broker sends into packets (MQTT 3.1.1, 2.2).
//!
//! One that is too large is passed over as it comes. To end the connection for it, as client libraries do, would let one
//! retained message keep a node off the bus for good.

use super::error::MqttError;
use bytes::{Buf, BytesMut};
use rumqttc::Packet;

/// With its topic. A line-up of 20,000 channels takes 320 kB.
pub const LARGEST_PACKET: usize = 512 << 10;
/// A type, and a length of up to four bytes.
const LONGEST_HEADER: usize = 5;

#[derive(Debug, PartialEq)]
pub enum Frame {
    Packet(Packet),
    Oversized,
}

#[derive(Default)]
pub struct Frames {
    pub buffer: BytesMut,
    /// What is still to come of a packet that is too large.
    to_skip: usize,
}

impl Frames {
    /// None until more has come.
    pub fn take(&mut self) -> Result<Option<Frame>, MqttError> {
        let skipped = self.to_skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.to_skip -= skipped;
        match self.next_length()? {
            Some(length) if length > LARGEST_PACKET => {
                self.to_skip = length;
                Ok(Some(Frame::Oversized))
            }
            Some(length) if length <= self.buffer.len() => {
                let packet = Packet::read(&mut self.buffer, LARGEST_PACKET);
                packet.map(|packet| Some(Frame::Packet(packet))).map_err(MqttError::MalformedPacket)
            }
            _ => Ok(None),
        }
    }

    /// With its header.
    fn next_length(&self) -> Result<Option<usize>, MqttError> {
        let mut remaining = 0;
        for (at, byte) in self.buffer.iter().enumerate().take(LONGEST_HEADER).skip(1) {
            remaining |= usize::from(byte & 0x7F) << (7 * (at - 1));
            if byte & 0x80 == 0 {
                return Ok(Some(at + 1 + remaining));
            }
        }
        if self.buffer.len() < LONGEST_HEADER { Ok(None) } else { Err(MqttError::MalformedLength) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rumqttc::{Publish, QoS};

    #[test]
    fn a_huge_packet_is_passed_over_without_being_held_however_the_bytes_are_cut() {
        let publish = |length| Packet::Publish(Publish::new("a/b", QoS::AtMostOnce, vec![0xFF; length]));
        let mut bytes = BytesMut::new();
        for length in [200, 3 * LARGEST_PACKET, 0] {
            publish(length).write(&mut bytes, usize::MAX).unwrap();
        }
        for size in [1, 7, 4096] {
            let mut frames = Frames::default();
            let mut taken = Vec::new();
            for part in bytes.chunks(size) {
                frames.buffer.extend(part);
                taken.extend(std::iter::from_fn(|| frames.take().unwrap()));
                assert!(frames.buffer.len() < 300);
            }
            assert_eq!(taken, [Frame::Packet(publish(200)), Frame::Oversized, Frame::Packet(publish(0))]);
        }
    }
}
