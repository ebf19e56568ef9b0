//! A receiver's report.

use super::{LONGEST_DATAGRAM, MOST_MISSING, REPORT, Refusal, read_version, require, write_header};
use bytes::{Buf, BufMut};

/// The bits of its flags.
const WANTS_KEY: u8 = 1;
const FEEDS_PLAYER: u8 = 2;
const MICROSECONDS_PER_SECOND: f64 = 1e6;

/// What a receiver sends back by each path.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    pub session: u32,
    /// The highest sequence number that came, and the seconds since.
    pub highest: u32,
    pub held: f64,
    pub arrivals: Arrivals,
    /// It needs a key picture that begins after this piece.
    pub broken_at: Option<u32>,
    /// The highest base rate that the links after it can take.
    pub ceiling: Option<f64>,
    /// One of those is silent.
    pub feeds_player: bool,
    pub missing: Vec<u32>,
}

/// Which of a path's latest datagrams came, by how far before the highest they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrivals {
    /// A bit for each distance under 128, and for each of the rest.
    recent: u128,
    earlier: u128,
}

impl Arrivals {
    pub const SPAN: i64 = 2 * Self::HALF;
    pub const ALL: Self = Self { recent: u128::MAX, earlier: u128::MAX };
    const HALF: i64 = u128::BITS as i64;

    /// The distance is within the span.
    pub fn has(&self, distance: i64) -> bool {
        let bits = if distance < Self::HALF { self.recent } else { self.earlier };
        bits >> (distance % Self::HALF) & 1 == 1
    }

    pub fn set(&mut self, distance: i64) {
        let bits = if distance < Self::HALF { &mut self.recent } else { &mut self.earlier };
        *bits |= 1 << (distance % Self::HALF);
    }

    /// The highest has risen by so many.
    pub fn advance(&mut self, rise: i64) {
        for _ in 0..rise.min(Self::SPAN) {
            self.earlier = self.earlier << 1 | self.recent >> (Self::HALF - 1);
            self.recent <<= 1;
        }
    }
}

impl Report {
    pub fn write(&self) -> Vec<u8> {
        let mut out = Vec::new();
        write_header(REPORT, self.session, self.highest, &mut out);
        out.put_u32((self.held * MICROSECONDS_PER_SECOND) as u32);
        out.put_u128(self.arrivals.earlier);
        out.put_u128(self.arrivals.recent);
        let wants_key = if self.broken_at.is_some() { WANTS_KEY } else { 0 };
        let feeds_player = if self.feeds_player { FEEDS_PLAYER } else { 0 };
        out.put_u8(wants_key | feeds_player);
        out.put_u32(self.broken_at.unwrap_or(0));
        out.put_u32(self.ceiling.map_or(0, |rate| rate.max(1.0) as u32));
        self.missing.iter().take(MOST_MISSING).for_each(|&number| out.put_u32(number));
        out
    }

    pub fn read(mut bytes: &[u8]) -> Result<Self, Refusal> {
        if bytes.len() > LONGEST_DATAGRAM {
            return Err(Refusal::Oversized);
        }
        read_version(&mut bytes)?;
        require(bytes.try_get_u8()? == REPORT)?;
        let session = bytes.try_get_u32()?;
        let highest = bytes.try_get_u32()?;
        let held = f64::from(bytes.try_get_u32()?) / MICROSECONDS_PER_SECOND;
        let earlier = bytes.try_get_u128()?;
        let recent = bytes.try_get_u128()?;
        let arrivals = Arrivals { recent, earlier };
        let flags = bytes.try_get_u8()?;
        let wants_key = flags & WANTS_KEY != 0;
        let feeds_player = flags & FEEDS_PLAYER != 0;
        let broken_at = Some(bytes.try_get_u32()?).filter(|_| wants_key);
        let ceiling = Some(f64::from(bytes.try_get_u32()?)).filter(|&rate| rate > 0.0);
        let (numbers, rest) = bytes.as_chunks();
        require(rest.is_empty() && numbers.len() <= MOST_MISSING)?;
        let missing = numbers.iter().map(|&number| u32::from_be_bytes(number)).collect();
        Ok(Self { session, highest, held, arrivals, broken_at, ceiling, feeds_player, missing })
    }
}
