//! PES packet headers, in the syntax of H.222.0 2.4.3.6 and of MPEG-1 systems.

use super::packet::Packet;

/// The start code, `stream_id` and `PES_packet_length`, which that length does not count.
const PREFIX_BYTES: usize = 6;
/// With the two bytes of flags and `PES_header_data_length`.
const FIXED_HEADER_BYTES: usize = 9;
const TIME_BYTES: usize = 5;
/// The first byte of flags, with `data_alignment_indicator` set.
const ALIGNED: u8 = 0x84;
/// `PTS_DTS_flags`, in the second.
const HAS_PTS: u8 = 0x80;
const HAS_PTS_AND_DTS: u8 = 0xC0;
/// What an MPEG-1 header has in place of times.
const MPEG1_NO_TIMES: u8 = 0x0F;
/// It has at most 16 bytes of stuffing before its times.
const MPEG1_LATEST_TIMES_AT: usize = PREFIX_BYTES + 16;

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

    fn read(&[a, b, c, d, e]: &[u8; 5]) -> Self {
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
        Some(Self { pts, dts: if *flags >= HAS_PTS_AND_DTS { stamps.next()? } else { pts } })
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

    /// Of the header that these bytes begin with, if they hold all of it.
    pub fn length(bytes: &[u8]) -> Option<usize> {
        if let Start::Header { length } = Self::measure(bytes) { Some(length) } else { None }
    }

    pub fn measure(bytes: &[u8]) -> Start {
        if !bytes.starts_with(&[0, 0, 1][..bytes.len().min(3)]) {
            return Start::NotPes;
        }
        let length = match bytes.get(PREFIX_BYTES..) {
            Some(&[0x80..=0xBF, _, extra, ..]) => FIXED_HEADER_BYTES + usize::from(extra),
            Some(&[0x80..=0xBF, ..]) | None => return Start::Incomplete,
            Some(_) => {
                let at = Self::mpeg1_times_at(bytes);
                match bytes.get(at) {
                    _ if at > MPEG1_LATEST_TIMES_AT => return Start::NotPes,
                    Some(&MPEG1_NO_TIMES) => at + 1,
                    Some(0x20..=0x2F) => at + TIME_BYTES,
                    Some(0x30..=0x3F) => at + 2 * TIME_BYTES,
                    Some(_) => return Start::NotPes,
                    None => return Start::Incomplete,
                }
            }
        };
        if length <= bytes.len() { Start::Header { length } } else { Start::Incomplete }
    }

    /// Where an MPEG-1 header's times are, past stuffing and buffer size.
    fn mpeg1_times_at(bytes: &[u8]) -> usize {
        let at = PREFIX_BYTES + bytes[PREFIX_BYTES..].iter().take_while(|&&byte| byte == 0xFF).count();
        let has_buffer_size = bytes.get(at).is_some_and(|byte| byte >> 6 == 1);
        if has_buffer_size { at + 2 } else { at }
    }

    /// A video header with these times, and no stated length.
    pub fn timed(pts: Pts, dts: Pts) -> Self {
        Self([&[0, 0, 1, 0xE0, 0, 0, ALIGNED, HAS_PTS_AND_DTS, 10][..], &pts.bytes(3), &dts.bytes(1)].concat())
    }

    /// A header for a packet that begins with an access unit, or with no times for one that goes on with it.
    pub fn new(stream_id: u8, times: Option<Times>) -> Self {
        let rest = match times {
            None => vec![0x80, 0, 0],
            Some(Times { pts, dts }) if pts == dts => [&[ALIGNED, HAS_PTS, 5][..], &pts.bytes(2)].concat(),
            Some(Times { pts, dts }) => [&[ALIGNED, HAS_PTS_AND_DTS, 10][..], &pts.bytes(3), &dts.bytes(1)].concat(),
        };
        Self([&[0, 0, 1, stream_id, 0, 0][..], &rest].concat())
    }

    pub(crate) fn stream_id(&self) -> u8 {
        self.0[3]
    }

    /// A header for the same stream that says nothing.
    pub fn bare(&self) -> Self {
        let tail: &[u8] = if self.is_mpeg1() { &[MPEG1_NO_TIMES] } else { &[0x80, 0, 0] };
        Self([&self.0[..4], &[0, 0], tail].concat())
    }

    fn is_mpeg1(&self) -> bool {
        self.0[6] >> 6 != 2
    }

    pub fn is_scrambled(&self) -> bool {
        !self.is_mpeg1() && self.0[6] & 0x30 != 0
    }

    pub fn pts(&self) -> Option<Pts> {
        let at = if self.is_mpeg1() {
            Some(Self::mpeg1_times_at(&self.0)).filter(|&at| self.0.get(at) != Some(&MPEG1_NO_TIMES))
        } else {
            (self.0[7] & HAS_PTS != 0).then_some(FIXED_HEADER_BYTES)
        };
        self.0[at?..].first_chunk().map(Pts::read)
    }

    /// The decoding time, which is the presentation time unless it is stated.
    pub fn dts(&self) -> Option<Pts> {
        let stated = !self.is_mpeg1() && self.0[7] & HAS_PTS_AND_DTS == HAS_PTS_AND_DTS;
        self.0
            .get(FIXED_HEADER_BYTES + TIME_BYTES..)
            .and_then(<[u8]>::first_chunk)
            .filter(|_| stated)
            .map(Pts::read)
            .or(self.pts())
    }

    /// The payload bytes that it promises, if it states a length.
    pub fn promised(&self) -> Option<usize> {
        let stated = usize::from(u16::from_be_bytes([self.0[4], self.0[5]]));
        (stated > 0).then(|| (stated + PREFIX_BYTES).saturating_sub(self.0.len()))
    }

    /// Appends it, stating `payload` bytes or no length.
    pub fn write(&self, out: &mut Vec<u8>, payload: Option<usize>) {
        out.extend_from_slice(&self.0[..4]);
        out.extend(payload.map_or(0, |payload| (payload + self.0.len() - PREFIX_BYTES) as u16).to_be_bytes());
        out.extend_from_slice(&self.0[PREFIX_BYTES..]);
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
        let late = Pts((1 << 33) - 10);
        let early = Pts(5);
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
