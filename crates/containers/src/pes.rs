//! PES packet headers, in the syntax of H.222.0 2.4.3.6 and of MPEG-1 systems.

use super::packet::Packet;

/// A presentation or decoding time: 33 bits of 90 kHz ticks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pts(pub u64);

impl Pts {
    pub const TICKS_PER_SECOND: f64 = 90_000.0;
    const MASK: u64 = (1 << 33) - 1;

    pub fn ticks(seconds: f64) -> i64 {
        (seconds * Self::TICKS_PER_SECOND).round() as i64
    }

    pub fn plus(self, ticks: i64) -> Self {
        Self(self.0.wrapping_add_signed(ticks) & Self::MASK)
    }

    /// Ticks from `earlier` to this, the short way round.
    pub fn since(self, earlier: Self) -> i64 {
        (self.0.wrapping_sub(earlier.0) << 31) as i64 >> 31
    }

    pub fn read(&[a, b, c, d, e]: &[u8; 5]) -> Self {
        let fifteen = |high, low| u64::from(u16::from_be_bytes([high, low]) >> 1);
        Self(u64::from(a >> 1 & 7) << 30 | fifteen(b, c) << 15 | fifteen(d, e))
    }

    /// With the four bits that say which time it is.
    pub fn bytes(self, prefix: u8) -> [u8; 5] {
        let time = self.0 & Self::MASK;
        let marked = |bits: u64| (bits << 1) as u8 | 1;
        [prefix << 4 | marked(time >> 30), (time >> 22) as u8, marked(time >> 15), (time >> 7) as u8, marked(time)]
    }
}

/// When a PES packet of audio or video is shown and decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    pub pts: Pts,
    pub dts: Pts,
}

impl Times {
    /// Of what is shown as soon as it is decoded.
    pub fn at(pts: Pts) -> Self {
        Self { pts, dts: pts }
    }

    /// Of the PES packet that begins in this transport packet.
    pub fn of(packet: Packet) -> Option<Self> {
        if !packet.starts() || packet.is_scrambled() {
            return None;
        }
        let [0, 0, 1, 0xBD | 0xC0..=0xEF | 0xFD, _, _, 0x80..=0xBF, flags @ 0x80..=0xFF, _, stamps @ ..] =
            packet.payload()
        else {
            return None;
        };
        let mut stamps = stamps.as_chunks().0.iter().map(Pts::read);
        let pts = stamps.next()?;
        Some(Self { pts, dts: if *flags >= 0xC0 { stamps.next()? } else { pts } })
    }

    pub fn plus(self, ticks: i64) -> Self {
        Self { pts: self.pts.plus(ticks), dts: self.dts.plus(ticks) }
    }
}

/// From the start code to the last byte before the payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PesHeader(pub Vec<u8>);

/// What the first bytes of a PES packet amount to.
#[derive(Debug, PartialEq, Eq)]
pub enum Start {
    Header { length: usize },
    Incomplete,
    NotPes,
}

impl PesHeader {
    pub fn is_video(bytes: &[u8]) -> bool {
        matches!(bytes, [0, 0, 1, 0xE0..=0xEF, ..])
    }

    pub fn measure(bytes: &[u8]) -> Start {
        if !bytes.starts_with(&[0, 0, 1][..bytes.len().min(3)]) {
            return Start::NotPes;
        }
        let length = match bytes.get(6..) {
            Some(&[0x80..=0xBF, _, extra, ..]) => 9 + usize::from(extra),
            Some(&[0x80..=0xBF, ..]) | None => return Start::Incomplete,
            Some(_) => match Self::mpeg1_times(bytes) {
                (23.., _) => return Start::NotPes,
                (at, Some(0x0F)) => at + 1,
                (at, Some(0x20..=0x2F)) => at + 5,
                (at, Some(0x30..=0x3F)) => at + 10,
                (_, Some(_)) => return Start::NotPes,
                (_, None) => return Start::Incomplete,
            },
        };
        if length <= bytes.len() { Start::Header { length } } else { Start::Incomplete }
    }

    /// Where an MPEG-1 header's times are, past stuffing and buffer size, and their first byte.
    fn mpeg1_times(bytes: &[u8]) -> (usize, Option<u8>) {
        let mut at = 6 + bytes[6..].iter().take_while(|&&byte| byte == 0xFF).count();
        at += 2 * usize::from(bytes.get(at).is_some_and(|byte| byte >> 6 == 1));
        (at, bytes.get(at).copied())
    }

    /// A video header with these times, and no stated length.
    pub fn timed(pts: Pts, dts: Pts) -> Self {
        Self([&[0, 0, 1, 0xE0, 0, 0, 0x84, 0xC0, 10][..], &pts.bytes(3), &dts.bytes(1)].concat())
    }

    /// A header for a packet that begins with an access unit, or with no times for one that goes on with it.
    pub fn new(stream_id: u8, times: Option<Times>) -> Self {
        let rest = match times {
            None => vec![0x80, 0, 0],
            Some(Times { pts, dts }) if pts == dts => [&[0x84, 0x80, 5][..], &pts.bytes(2)].concat(),
            Some(Times { pts, dts }) => [&[0x84, 0xC0, 10][..], &pts.bytes(3), &dts.bytes(1)].concat(),
        };
        Self([&[0, 0, 1, stream_id, 0, 0][..], &rest].concat())
    }

    /// A header for the same stream that says nothing.
    pub fn bare(&self) -> Self {
        let tail: &[u8] = if self.is_mpeg1() { &[0x0F] } else { &[0x80, 0, 0] };
        Self([&self.0[..4], &[0, 0], tail].concat())
    }

    fn is_mpeg1(&self) -> bool {
        self.0[6] >> 6 != 2
    }

    pub fn is_scrambled(&self) -> bool {
        !self.is_mpeg1() && self.0[6] & 0x30 != 0
    }

    pub fn pts(&self) -> Option<Pts> {
        let (at, present) = match self.is_mpeg1() {
            true => Some(Self::mpeg1_times(&self.0)).map(|(at, first)| (at, first != Some(0x0F)))?,
            false => (9, self.0[7] & 0x80 != 0),
        };
        self.0[at..].first_chunk().filter(|_| present).map(Pts::read)
    }

    /// The decoding time, which is the presentation time unless it is stated.
    pub fn dts(&self) -> Option<Pts> {
        let stated = !self.is_mpeg1() && self.0[7] & 0xC0 == 0xC0;
        self.0.get(14..).and_then(<[u8]>::first_chunk).filter(|_| stated).map(Pts::read).or(self.pts())
    }

    /// The payload bytes that it promises, if it states a length.
    pub fn promised(&self) -> Option<usize> {
        let stated = usize::from(u16::from_be_bytes([self.0[4], self.0[5]]));
        (stated > 0).then(|| (stated + 6).saturating_sub(self.0.len()))
    }

    /// Appends it, stating `payload` bytes or no length.
    pub fn write(&self, out: &mut Vec<u8>, payload: Option<usize>) {
        out.extend_from_slice(&self.0[..4]);
        out.extend(payload.map_or(0, |payload| (payload + self.0.len() - 6) as u16).to_be_bytes());
        out.extend_from_slice(&self.0[6..]);
    }
}

impl Default for PesHeader {
    fn default() -> Self {
        Self(vec![0, 0, 1, 0xE0, 0, 0, 0x80, 0, 0])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_survive_the_wrap() {
        let (late, early) = (Pts((1 << 33) - 10), Pts(5));
        assert_eq!((late.plus(15), early.since(late), late.since(early)), (early, 15, -15));
        assert_eq!(PesHeader::timed(late, early).pts(), Some(late));
    }

    #[test]
    fn a_header_is_incomplete_until_its_last_byte() {
        let mpeg1 = [&[0, 0, 1, 0xE0, 0, 50, 0xFF, 0xFF, 0x60, 0x2E][..], &Pts(7).bytes(2)].concat();
        for header in [PesHeader::timed(Pts(7), Pts(0)), PesHeader(mpeg1)] {
            assert!((0..header.0.len()).all(|length| PesHeader::measure(&header.0[..length]) == Start::Incomplete));
            assert_eq!(PesHeader::measure(&header.0), Start::Header { length: header.0.len() });
            assert_eq!((header.pts(), header.bare().pts()), (Some(Pts(7)), None));
        }
    }
}
