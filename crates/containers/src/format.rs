//! Tells by content what kind of stream a file is.

use super::packet::{PACKET, SYNC};
use super::sniffer::{is_bare_h264, is_bare_hevc, opens_with_nal_unit};
use std::fmt;

/// How a file wraps each transport packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Plain,
    /// Four bytes of arrival time in front, as on Blu-ray discs and from cameras.
    Timed,
    /// Sixteen bytes of Reed-Solomon parity behind.
    Protected,
}

impl Framing {
    /// For where only a transport stream will do.
    pub fn detect(start: &[u8]) -> Result<Self, NotTransportStream> {
        match Format::detect(start)? {
            Format::Transport(framing) => Ok(framing),
            other @ (Format::Program | Format::Elementary) => Err(NotTransportStream::OtherMpeg(other)),
        }
    }

    pub fn size(self) -> usize {
        PACKET + [0, 4, 16][self as usize]
    }

    pub fn prefix(self) -> usize {
        if self == Self::Timed { 4 } else { 0 }
    }

    /// Appends a new packet that stands where `original` did.
    pub fn wrap(self, packet: &[u8], original: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(&original[..self.prefix()]);
        out.extend_from_slice(packet);
        if self == Self::Protected {
            out.extend(parity(packet));
        }
    }
}

/// RS(204, 188) of ETSI EN 300 421, 4.4.2.
fn parity(packet: &[u8]) -> [u8; 16] {
    const fn times(mut a: u8, mut b: u8) -> u8 {
        let mut product = 0;
        while b != 0 {
            product ^= a * (b & 1);
            a = a << 1 ^ ((a >> 7) * 0x1D);
            b >>= 1;
        }
        product
    }
    /// Each byte times the generator, less its leading term.
    static MULTIPLES: std::sync::LazyLock<[u128; 256]> = std::sync::LazyLock::new(|| {
        let mut generator = [0; 17];
        let mut root = 1;
        generator[0] = 1;
        for _ in 0..16 {
            (1..17).rev().for_each(|i| generator[i] ^= times(generator[i - 1], root));
            root = times(root, 2);
        }
        std::array::from_fn(|byte| u128::from_be_bytes(std::array::from_fn(|i| times(generator[i + 1], byte as u8))))
    });
    packet
        .iter()
        .fold(0, |rest: u128, &byte| rest << 8 ^ MULTIPLES[usize::from(byte ^ (rest >> 120) as u8)])
        .to_be_bytes()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Transport(Framing),
    Program,
    /// Video with no container.
    Elementary,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Transport(framing) => write!(f, "transport stream, {}-byte packets", framing.size()),
            Self::Program => f.write_str("program stream"),
            Self::Elementary => f.write_str("elementary video stream"),
        }
    }
}

/// What an input seems to be, if it is no MPEG stream that can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.description())]
pub enum ForeignFormat {
    Empty,
    /// A format that is known by its signature, such as "an AVI file".
    Signed(&'static str),
    OtherBareVideo,
    MpegAudio,
    Text,
    Zeros,
    Binary,
}

impl ForeignFormat {
    /// It completes "it seems to be ...".
    pub fn description(self) -> &'static str {
        match self {
            Self::Empty => "empty",
            Self::Signed(name) => name,
            Self::OtherBareVideo => "bare video that is not MPEG-1, MPEG-2, H.264 or HEVC",
            Self::MpegAudio => "MPEG audio, with no video",
            Self::Text => "text",
            Self::Zeros => "nothing but zero bytes",
            Self::Binary => "binary data of some other kind",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotTransportStream {
    #[error("it is not a transport stream, but an MPEG {0}")]
    OtherMpeg(Format),
    #[error("it is not a transport stream: it seems to be {0}")]
    Foreign(#[from] ForeignFormat),
}

impl Format {
    /// How much of a file's start `detect` should see.
    pub const SAMPLE: usize = 1 << 20;

    /// The format, or else what the file seems to be.
    pub fn detect(start: &[u8]) -> Result<Self, ForeignFormat> {
        if let Some(other) = foreign(start) {
            return Err(other);
        }
        let transport = [Framing::Plain, Framing::Timed, Framing::Protected].into_iter().filter_map(|framing| {
            let repeats = (start.len() / framing.size()).saturating_sub(1).clamp(1, 8);
            let in_sync = |at: usize| {
                let packets = || (0..repeats).map(|n| start.get(at + n * framing.size()..).unwrap_or_default());
                // A run of the letter G is no stream: there, `adaptation_field_control` has its reserved value.
                packets().all(|packet| packet.len() >= PACKET && packet[0] == SYNC)
                    && packets().any(|packet| packet[3] & 0x30 != 0)
                    && (repeats > 3 || at == framing.prefix())
            };
            memchr::memchr_iter(SYNC, start).find(|&at| in_sync(at)).map(|at| (at, framing))
        });
        let transport = transport.min_by_key(|&(at, _)| at / 1024);
        let first = |code: u8, test: fn(&[u8]) -> bool| {
            memchr::memmem::find_iter(start, &[0, 0, 1, code]).find(|&at| test(&start[at..]))
        };
        let pack = first(0xBA, |pack| pack_length(pack).is_some_and(|end| pack.get(end..end + 3) == Some(&[0, 0, 1])));
        let sequence = first(0xB3, |header| {
            let next = memchr::memmem::find(&header[4..header.len().min(160)], &[0, 0, 1]);
            header.get(10).is_some_and(|byte| byte & 0x20 != 0) && next.is_some_and(|next| next >= 8)
        });
        // A tone or a test pattern can repeat a sync byte at a packet's distance. But a pack header is never far off
        // in a program stream, and a transport stream has no video before its first packet.
        let opens_as_video = sequence == Some(0) || opens_with_nal_unit(start);
        let is_chance = |at: usize| pack.is_some_and(|pack| pack < at + 4096) || (opens_as_video && at > 204);
        match (transport, pack, sequence) {
            (Some((at, framing)), ..) if !is_chance(at) => return Ok(Self::Transport(framing)),
            (_, Some(_), _) => return Ok(Self::Program),
            (.., Some(_)) => return Ok(Self::Elementary),
            _ if is_bare_h264(start) || is_bare_hevc(start) => return Ok(Self::Elementary),
            _ => {}
        }
        Err(match start {
            [0, 0, 1, ..] | [0, 0, 0, 1, ..] => ForeignFormat::OtherBareVideo,
            [0xFF, 0xE0..=0xFF, ..] if start[1] != 0xFE => ForeignFormat::MpegAudio,
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => ForeignFormat::Text,
            _ if start.iter().all(|&byte| byte == 0) => ForeignFormat::Zeros,
            _ if start.iter().take(4096).all(|&byte| byte >= b' ' || byte.is_ascii_whitespace()) => ForeignFormat::Text,
            _ => ForeignFormat::Binary,
        })
    }
}

/// The length of the pack header that `bytes` starts with, once 14 bytes are there.
pub fn pack_length(bytes: &[u8]) -> Option<usize> {
    match bytes.first_chunk::<14>()? {
        [0, 0, 1, 0xBA, 0x40..=0x7F, .., last] => Some(14 + usize::from(last & 7)),
        [0, 0, 1, 0xBA, 0x20..=0x2F, ..] => Some(12),
        _ => None,
    }
}

/// Formats that may hold MPEG video, or are often mistaken for it.
fn foreign(start: &[u8]) -> Option<ForeignFormat> {
    const SIGNATURES: [(usize, &[u8], &str); 16] = [
        (4, b"ftyp", "an MP4 or QuickTime file"),
        (4, b"moov", "an MP4 or QuickTime file"),
        (4, b"mdat", "an MP4 or QuickTime file"),
        (0, b"\x1A\x45\xDF\xA3", "a Matroska or WebM file"),
        (8, b"AVI ", "an AVI file"),
        (8, b"WAVE", "a WAV file"),
        (0, b"\x06\x0E\x2B\x34", "an MXF file"),
        (0, b"FLV\x01", "an FLV file"),
        (0, b"OggS", "an Ogg file"),
        (0, b"ID3", "an MP3 file"),
        (0, b"\x89PNG", "a PNG image"),
        (0, b"\xFF\xD8\xFF", "a JPEG image"),
        (0, b"%PDF", "a PDF document"),
        (0, b"PK\x03\x04", "a ZIP archive"),
        (0, b"\x1F\x8B\x08", "a gzip file"),
        (0, b"#EXTM3U", "an M3U playlist"),
    ];
    let matches = |at: usize, magic: &[u8]| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
    let found =
        SIGNATURES.iter().find(|(at, magic, _)| matches(*at, magic)).map(|&(_, _, name)| ForeignFormat::Signed(name));
    if start.is_empty() { Some(ForeignFormat::Empty) } else { found }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parity_makes_a_codeword() {
        let packet: Vec<u8> = (0..188u32).map(|i| (i * i + 71) as u8).collect();
        let word = [&packet[..], &parity(&packet)].concat();
        let doubled = |value: u8, times| (0..times).fold(value, |v, _| v << 1 ^ ((v >> 7) * 0x1D));
        for power in 0..16 {
            assert_eq!(word.iter().fold(0, |sum, &byte| doubled(sum, power) ^ byte), 0, "root {power}");
        }
    }

    #[test]
    fn sync_bytes_that_repeat_by_chance_make_no_transport_stream() {
        let tone = [&[SYNC, 0x1F, 0xFF, 0x10][..], &[0x55; 188]].concat().repeat(10);
        let pack = [0, 0, 1, 0xBA, 0x44, 0, 4, 0, 4, 1, 1, 0x89, 0xC3, 0xF8, 0, 0, 1, 0xBD, 7, 0x80];
        let sequence = [0, 0, 1, 0xB3, 0x16, 1, 0x20, 0x13, 0xFF, 0xFF, 0xE0, 0x18, 0, 0, 1, 0xB8];
        assert_eq!(Format::detect(&tone), Ok(Format::Transport(Framing::Timed)));
        assert_eq!(Format::detect(&[&pack[..], &tone].concat()), Ok(Format::Program));
        assert_eq!(Format::detect(&[&tone, &pack[..], &tone].concat()), Ok(Format::Program));
        assert_eq!(Format::detect(&[&sequence[..], &[0x55; 300], &tone].concat()), Ok(Format::Elementary));
        assert_eq!(Format::detect(&[&sequence[..], &tone].concat()), Ok(Format::Transport(Framing::Timed)));
    }

    #[test]
    fn other_files_are_named() {
        assert_eq!(Format::detect(b""), Err(ForeignFormat::Empty));
        assert_eq!(Format::detect(&[b'G'; 4000]), Err(ForeignFormat::Text));
        assert_eq!(Format::detect(b"\0\0\0\x18ftypisom"), Err(ForeignFormat::Signed("an MP4 or QuickTime file")));
        assert_eq!(
            Framing::detect(&[0; 400]).unwrap_err().to_string(),
            "it is not a transport stream: it seems to be nothing but zero bytes"
        );
    }
}
