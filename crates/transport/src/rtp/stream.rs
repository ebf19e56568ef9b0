//! What an RTP stream is made of, whatever it carries and however it is sent.

use super::REPEAT_BIT;
use containers::Pts;

/// What one packet carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload {
    pub timestamp: u32,
    /// It ends a picture, or a frame of AAC.
    pub marker: bool,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub struct StreamIdentity {
    pub ssrc: u32,
    pub payload_type: u8,
    pub first_sequence_number: u16,
}

impl StreamIdentity {
    /// RFC 3550, 5.1.
    pub fn random(payload_type: u8, rng: &mut fastrand::Rng) -> Self {
        Self { payload_type, first_sequence_number: rng.u16(1..), ssrc: rng.u32(2..) & !REPEAT_BIT }
    }

    pub(super) fn packet(self, sequence_number: u16, payload: &Payload) -> Vec<u8> {
        rtp_types::RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(self.payload_type)
            .ssrc(self.ssrc)
            .sequence_number(sequence_number)
            .timestamp(payload.timestamp)
            .marker_bit(payload.marker)
            .payload(&payload.bytes)
            .write_vec_unchecked()
    }
}

/// How a stream's timestamps stand to the sender's clock.
#[derive(Clone, Copy, Debug)]
pub struct RtpClock {
    pub ticks_per_second: u32,
    pub first_timestamp: u32,
    /// The sender's time at that timestamp.
    pub origin: f64,
}

pub(super) struct Tick {
    pub at: f64,
    pub timestamp: u32,
}

impl RtpClock {
    /// MPEG-TS is stamped with the time at which it is sent.
    pub(super) const OF_SENDING: Self =
        Self { ticks_per_second: Pts::TICKS_PER_SECOND as u32, first_timestamp: 0, origin: 0.0 };

    /// A sender report names a whole tick, or its rounding would shake the times that receivers derive from it.
    pub(super) fn last_tick(self, now: f64) -> Tick {
        let rate = f64::from(self.ticks_per_second);
        let ticks = ((now - self.origin) * rate).floor();
        Tick { at: self.origin + ticks / rate, timestamp: self.first_timestamp.wrapping_add(ticks as i64 as u32) }
    }
}
