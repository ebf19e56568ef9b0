//! Tells a track's own packets from others among them, by their payload types. No I/O.
//!
//! Some cameras state one type and send another. Some put private packets among their video, and some change their
//! codec in mid-session.

/// A payload type has seven bits.
const TYPES: usize = 128;
/// The bytes that each type has brought count half after so many seconds.
const HALF_LIFE: f64 = 0.5;

/// What a payload type means for a track. One of a higher standing displaces the others as soon as it comes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Such as comfort noise.
    Unplayable,
    /// Neither the SDP nor the standard says what it is.
    Unknown,
    Known,
}

pub struct PayloadTypes {
    standings: [Standing; TYPES],
    recent_bytes: [usize; TYPES],
    halved_at: f64,
    own: Option<u8>,
}

impl PayloadTypes {
    pub fn new(standing: impl Fn(u8) -> Standing) -> Self {
        let standings = std::array::from_fn(|payload_type| standing(payload_type as u8));
        Self { standings, recent_bytes: [0; TYPES], halved_at: 0.0, own: None }
    }

    pub fn own(&self) -> Option<u8> {
        self.own
    }

    pub fn standing(&self, payload_type: u8) -> Standing {
        self.standings[usize::from(payload_type)]
    }

    /// Of types with the same standing, the one that brings most is the track's own.
    pub fn note(&mut self, now: f64, payload_type: u8, bytes: usize) {
        if now - self.halved_at >= HALF_LIFE {
            self.halved_at = now;
            self.recent_bytes.iter_mut().for_each(|bytes| *bytes /= 2);
        }
        self.recent_bytes[usize::from(payload_type)] += bytes;
        let claim = |payload_type: u8| (self.standing(payload_type), self.recent_bytes[usize::from(payload_type)]);
        let is_playable = bytes > 0 && self.standing(payload_type) != Standing::Unplayable;
        if is_playable && self.own.is_none_or(|own| claim(payload_type) > claim(own)) {
            self.own = Some(payload_type);
        }
    }
}
