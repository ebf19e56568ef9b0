//! Tells MPEG-1/2 video, H.264 and HEVC apart by its start codes, where no table says which it is.
//!
//! The slice start codes of MPEG-2 take the same values as the NAL unit headers of H.264. But they count up through
//! values that H.264 forbids or reserves, as most headers of HEVC do. The second byte of an HEVC header would be a
//! quantiser scale of zero in MPEG-2, which that forbids.

use crate::programme::Codec;
use memchr::memmem;

/// A start code is judged by this many bytes, from its prefix on.
const JUDGED_BYTES: usize = 7;
/// Damage makes stray start codes, so one in this many is borne.
const CODES_FOR_A_STRAY: u64 = 8;

/// What a start code looks like.
enum StartCode {
    MpegSequence,
    /// An access unit delimiter or an SPS.
    H264Opening,
    H264Slice,
    H264Other,
    /// An access unit delimiter or a VPS.
    HevcOpening,
    /// H.264 has none like it.
    Stray,
}

impl StartCode {
    fn of(&[_, _, _, header, first, second, third]: &[u8; JUDGED_BYTES]) -> Self {
        let is_reference = header & 0x60 != 0;
        match header & 0x9F {
            _ if header == 0xB3 => Self::MpegSequence,
            _ if matches!([header, first], [0x40 | 0x46, 1]) => Self::HevcOpening,
            1 => Self::H264Slice,
            5 if is_reference => Self::H264Slice,
            7 if is_reference && is_sps(first, second, third) => Self::H264Opening,
            9 if !is_reference && first & 0x1F == 0x10 && second == 0 && third == 0 => Self::H264Opening,
            7 | 8 | 13 | 15 if is_reference => Self::H264Other,
            6 | 9..=12 if !is_reference => Self::H264Other,
            2..=4 | 14 | 19..=21 => Self::H264Other,
            _ => Self::Stray,
        }
    }
}

/// H.264 7.3.2.1.1 and annex A.
fn is_sps(profile_idc: u8, constraints: u8, level_idc: u8) -> bool {
    matches!(profile_idc, 44 | 66 | 77 | 83 | 86 | 88 | 100 | 110 | 118 | 122 | 128 | 244)
        && constraints & 3 == 0
        && matches!(level_idc, 9..=13 | 20..=22 | 30..=32 | 40..=42 | 50..=52 | 60..=62)
}

#[derive(Default)]
struct StartCodeCounts {
    openings: u64,
    slices: u64,
    others: u64,
    strays: u64,
}

impl StartCodeCounts {
    fn count(&mut self, code: &StartCode) {
        match code {
            StartCode::H264Opening => self.openings += 1,
            StartCode::H264Slice => self.slices += 1,
            StartCode::H264Other => self.others += 1,
            StartCode::MpegSequence | StartCode::HevcOpening | StartCode::Stray => self.strays += 1,
        }
    }

    fn suits_h264(&self) -> bool {
        CODES_FOR_A_STRAY * self.strays <= self.openings + self.slices + self.others
    }
}

fn start_codes(bytes: &[u8]) -> impl Iterator<Item = StartCode> {
    memmem::find_iter(bytes, &[0, 0, 1]).filter_map(|at| bytes[at..].first_chunk()).map(StartCode::of)
}

/// Whether a file's start is an H.264 byte stream (annex B). It may begin anywhere, and need hold no parameter set.
pub(super) fn is_bare_h264(start: &[u8]) -> bool {
    let mut counts = StartCodeCounts::default();
    start_codes(start).for_each(|code| counts.count(&code));
    // Other binary files have start codes by chance, but also zeros that H.264 would have escaped (7.4.1).
    let unescaped = start.windows(4).filter(|bytes| matches!(bytes, [0, 0, 0, 2..=255] | [0, 0, 2, _]));
    counts.strays += unescaped.count() as u64;
    counts.suits_h264() && (counts.openings > 0 || counts.slices > 1)
}

/// The same for HEVC, which must have a VPS or a delimiter somewhere.
pub(super) fn is_bare_hevc(start: &[u8]) -> bool {
    let headers = || memmem::find_iter(start, &[0, 0, 1]).filter_map(|at| start[at + 3..].first_chunk::<2>());
    let strays = headers().filter(|[first, second]| first & 0x80 != 0 || second & 7 == 0).count();
    CODES_FOR_A_STRAY as usize * strays <= headers().count()
        && start_codes(start).any(|code| matches!(code, StartCode::HevcOpening))
}

/// Whether the very first bytes are a unit that opens a stream of H.264 or HEVC.
pub(super) fn opens_with_nal_unit(start: &[u8]) -> bool {
    let start = if start.starts_with(&[0, 0, 0]) { &start[1..] } else { start };
    start.starts_with(&[0, 0, 1])
        && matches!(start_codes(start).next(), Some(StartCode::H264Opening | StartCode::HevcOpening))
}

/// Watches one stream's video bytes. It answers no later than the first header that decoding could start from.
#[derive(Default)]
pub struct Sniffer {
    /// The last bytes, in which a start code may have begun.
    unjudged: Vec<u8>,
    counts: StartCodeCounts,
}

impl Sniffer {
    pub fn push(&mut self, bytes: &[u8]) -> Option<Codec> {
        self.unjudged.extend_from_slice(bytes);
        for code in start_codes(&self.unjudged) {
            self.counts.count(&code);
            match code {
                StartCode::MpegSequence => return Some(Codec::Mpeg),
                StartCode::H264Opening if self.counts.suits_h264() => return Some(Codec::H264),
                StartCode::HevcOpening if self.counts.openings == 0 => return Some(Codec::Hevc),
                _ => {}
            }
        }
        self.unjudged.drain(..self.unjudged.len().saturating_sub(JUDGED_BYTES - 1));
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPS: [u8; 8] = [0, 0, 1, 0x27, 66, 0xC0, 30, 0x95];
    const SEQUENCE: [u8; 8] = [0, 0, 1, 0xB3, 0x16, 1, 0x20, 0x13];

    fn slices(headers: impl IntoIterator<Item = u8>) -> Vec<u8> {
        headers.into_iter().flat_map(|header| [0, 0, 1, header, 0x9A, 0x55, 0x55, 0x55]).collect()
    }

    fn verdict(bytes: &[u8], piece: usize) -> Option<Codec> {
        let mut sniffer = Sniffer::default();
        bytes.chunks(piece).find_map(|piece| sniffer.push(piece))
    }

    #[test]
    fn the_verdict_does_not_depend_on_how_the_bytes_arrive() {
        for piece in 1..20 {
            assert_eq!(verdict(&[&slices([0x41, 1, 1])[..], &SPS].concat(), piece), Some(Codec::H264));
            assert_eq!(verdict(&[&slices(1..30)[..], &SEQUENCE].concat(), piece), Some(Codec::Mpeg));
            assert_eq!(
                verdict(&[&slices([2, 0, 2])[..], &[0, 0, 1, 0x40, 1, 0x0C, 1]].concat(), piece),
                Some(Codec::Hevc)
            );
        }
    }

    #[test]
    fn an_mpeg2_slice_that_looks_like_an_sps_is_not_taken_for_one() {
        assert_eq!(verdict(&[&slices(0x20..0x27)[..], &SPS, &SEQUENCE].concat(), 100), Some(Codec::Mpeg));
    }

    #[test]
    fn slices_alone_make_a_file_h264_but_those_of_hevc_or_mpeg2_and_tables_of_numbers_do_not() {
        assert!(is_bare_h264(&[&[0x55; 999][..], &slices([0x41, 1, 1])].concat()));
        assert!(!is_bare_h264(&slices([2, 2, 2, 2])));
        assert!(!is_bare_h264(&slices(1..37)));
        assert!(!is_bare_h264(&[0, 0, 1, 1, 0, 0, 0, 9].repeat(50)));
    }
}
