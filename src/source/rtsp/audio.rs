//! A camera's sound, from RTP payloads to what a transport stream carries. No I/O.
//!
//! AAC (RFC 3640 and 6416) and MPEG audio (RFC 2250) keep their bits. G.711 and linear sound become MP2.

use super::sdp::Media;
use codecs::bits::BitReader;
use containers::audio::{FrameHeader, G711Packet, Mp2Encoder, Pcm, aac};
use containers::{Coding, Pts, Sample, Times};

/// Ticks by which a frame's time may differ from the end of the last. Cameras stamp theirs loosely.
const TOLERANCE: i64 = 5400;
/// A frame that is earlier by more than this is after a jump, not an overlap.
const LONGEST_OVERLAP: i64 = 90_000;
const LARGEST_FRAME: usize = 8192;
/// The fields of the AAC-hbr mode (RFC 3640 3.3.6), which is assumed where an SDP states none.
const HBR_SIZE_BITS: u32 = 13;
const HBR_INDEX_BITS: u32 = 3;
const MOST_FIELD_BITS: u32 = 16;

/// The bits of the fields before each frame in `mpeg4-generic`.
struct UnitHeaders {
    size: u32,
    first_index: u32,
    next_index: u32,
}

enum Format {
    Generic(aac::Config, UnitHeaders),
    Latm(aac::Config),
    Mpeg,
    Pcm { pcm: Pcm, channels: usize, rate: u32, encoder: Box<Mp2Encoder> },
}

/// What a packet came to.
pub enum Sound {
    /// Whole frames, with their headers.
    Frames(Vec<u8>),
    Samples(Vec<f64>),
}

pub struct Audio {
    format: Format,
    /// The first parts of a frame that takes several packets.
    partial: Vec<u8>,
    /// When the frames so far end, in ticks from a time.
    end: Option<(Pts, f64)>,
}

fn hexadecimal(text: &str) -> Option<Vec<u8>> {
    text.as_bytes().chunks_exact(2).map(|digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()).collect()
}

impl Format {
    fn of(media: &Media) -> Option<Self> {
        let config = |read: fn(&mut BitReader) -> Option<aac::Config>| {
            let stated =
                media.parameter("config").and_then(hexadecimal).and_then(|bytes| read(&mut BitReader::new(&bytes)));
            stated.or_else(|| aac::Config::low_complexity(media.clock_rate, media.channels))
        };
        let pcm = |pcm| {
            let encoder = Mp2Encoder::new(media.clock_rate)?;
            Some(Self::Pcm {
                pcm,
                channels: media.channels as usize,
                rate: media.clock_rate,
                encoder: Box::new(encoder),
            })
        };
        match &*media.encoding {
            "MPEG4-GENERIC" => {
                let bits = |name, usual| media.number(name).unwrap_or(usual).min(MOST_FIELD_BITS);
                let headers = UnitHeaders {
                    size: bits("sizelength", HBR_SIZE_BITS).max(1),
                    first_index: bits("indexlength", HBR_INDEX_BITS),
                    next_index: bits("indexdeltalength", HBR_INDEX_BITS),
                };
                Some(Self::Generic(config(aac::Config::read)?, headers))
            }
            "MP4A-LATM" if media.number("cpresent") != Some(1) => config(aac::Config::read_mux_config).map(Self::Latm),
            "MPA" => Some(Self::Mpeg),
            "PCMU" => pcm(Pcm::MuLaw),
            "PCMA" => pcm(Pcm::ALaw),
            "L16" => pcm(Pcm::Linear),
            _ => None,
        }
    }
}

/// Some cameras put an ADTS header on a frame themselves.
fn framed(config: aac::Config, frame: &[u8]) -> Vec<u8> {
    let has_header =
        FrameHeader::read(frame).is_some_and(|own| own.coding == Coding::ADTS && own.length == frame.len());
    if has_header { frame.to_vec() } else { config.adts(frame).filter(|_| !frame.is_empty()).unwrap_or_default() }
}

impl UnitHeaders {
    /// The sizes of a payload's frames, and their bytes.
    fn read<'a>(&self, payload: &'a [u8]) -> Option<(Vec<usize>, &'a [u8])> {
        let (&length, rest) = payload.split_first_chunk()?;
        let length = usize::from(u16::from_be_bytes(length));
        let (headers, frames) = rest.split_at_checked(length.div_ceil(8))?;
        let bits = &mut BitReader::new(headers);
        let mut sizes = Vec::new();
        while bits.position() + self.size as usize <= length {
            sizes.push(bits.read(self.size) as usize);
            for _ in 0..if sizes.len() == 1 { self.first_index } else { self.next_index } {
                bits.flag();
            }
        }
        Some((sizes, frames))
    }
}

/// The frames of `AudioMuxElement`s, each behind its length. None if the last is not whole.
fn latm_frames(config: aac::Config, mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    while !rest.is_empty() {
        let length_bytes = rest.split_off(..=rest.iter().position(|&byte| byte < 255)?)?;
        out.extend(framed(config, rest.split_off(..length_bytes.iter().copied().map(usize::from).sum())?));
    }
    Some(out)
}

impl Audio {
    /// None for a coding that is left out.
    pub fn new(media: &Media) -> Option<Self> {
        Some(Self { format: Format::of(media)?, partial: Vec::new(), end: None })
    }

    /// None until a frame is whole.
    pub fn unpack(&mut self, payload: &[u8], follows_loss: bool) -> Option<Sound> {
        if follows_loss || self.partial.len() > LARGEST_FRAME {
            self.partial.clear();
        }
        let frames = match &self.format {
            Format::Pcm { pcm, channels, .. } => return Some(Sound::Samples(pcm.mono(payload, *channels))),
            Format::Generic(config, headers) => {
                let (sizes, bytes) = headers.read(payload)?;
                self.partial.extend_from_slice(bytes);
                if sizes.len() == 1 && self.partial.len() < sizes[0] {
                    return None;
                }
                let mut rest = &self.partial[..];
                sizes
                    .iter()
                    .map_while(|&size| rest.split_off(..size))
                    .flat_map(|frame| framed(*config, frame))
                    .collect()
            }
            Format::Latm(config) => {
                self.partial.extend_from_slice(payload);
                latm_frames(*config, &self.partial)?
            }
            Format::Mpeg => {
                self.partial.extend_from_slice(payload.get(4..)?);
                if FrameHeader::read(&self.partial).is_some_and(|header| header.length > self.partial.len()) {
                    return None;
                }
                self.partial.clone()
            }
        };
        self.partial.clear();
        Some(Sound::Frames(frames))
    }

    /// The payload as it is, if it is G.711 as RFC 3551 has that.
    pub fn g711(&self, pts: Pts, payload: &[u8]) -> Option<G711Packet> {
        match self.format {
            Format::Pcm { pcm: law @ (Pcm::MuLaw | Pcm::ALaw), channels: 1, rate: G711Packet::SAMPLE_RATE, .. } => {
                Some(G711Packet { law, pts, bytes: payload.into() })
            }
            _ => None,
        }
    }

    pub fn seconds(&self, sound: &Sound) -> f64 {
        match (sound, &self.format) {
            (Sound::Samples(samples), Format::Pcm { rate, .. }) => samples.len() as f64 / f64::from(*rate),
            (Sound::Frames(bytes), _) => {
                FrameHeader::all(bytes).map(|(header, _)| header.ticks()).sum::<f64>() / Pts::TICKS_PER_SECOND
            }
            (Sound::Samples(_), _) => 0.0,
        }
    }

    /// Frames that are about where the last ended go exactly there, and those that would overlap are left out.
    pub fn place(&mut self, time: Pts, sound: Sound, out: &mut Vec<Sample>) {
        let ticks = self.seconds(&sound) * Pts::TICKS_PER_SECOND;
        match (sound, &mut self.format) {
            (Sound::Samples(samples), Format::Pcm { encoder, .. }) => encoder.push(time, &samples, out),
            (Sound::Frames(bytes), _) => {
                let Some((first, _)) = FrameHeader::all(&bytes).next() else { return };
                let (origin, since) = self.end.unwrap_or((time, 0.0));
                let gap = time.since(origin.plus(since.round() as i64));
                if (-LONGEST_OVERLAP..-TOLERANCE).contains(&gap) {
                    return;
                }
                let (origin, since) = if gap.abs() <= TOLERANCE { (origin, since) } else { (time, 0.0) };
                self.end = Some((origin, since + ticks));
                let times = Some(Times::at(origin.plus(since.round() as i64)));
                out.push(Sample { coding: first.coding, times, is_key: false, bytes });
            }
            (Sound::Samples(_), _) => {}
        }
    }
}
