//! A camera's sound, from RTP payloads to what a transport stream carries. No I/O.
//!
//! AAC and MPEG audio (RFC 2250) keep their bits. G.711, G.726, Opus and linear sound become MP2.

use super::aac_payload::{UnitHeaders, config, framed, is_adts, is_hbr, latm_frames};
use super::g726_payload::G726;
use super::sdp::Media;
use containers::audio::{FrameHeader, G711Packet, Mp2Encoder, OpusDecoder, Pcm, aac};
use containers::{Pts, Sample, Times};

/// Ticks by which a frame's time may differ from the end of the last. Cameras stamp theirs loosely.
const TOLERANCE: i64 = 5400;
/// A frame that is earlier by more than this is after a jump, not an overlap.
const LONGEST_OVERLAP: i64 = 90_000;
const LARGEST_FRAME: usize = 8192;
/// Sound that has begun as its SDP says is taken for AAC after so many packets in a row. Sooner or later, one alone will
/// look like it by chance.
const AAC_PROOF: u32 = 3;

enum Decoder {
    Pcm { pcm: Pcm, channels: usize },
    G726(Box<G726>),
    Opus(OpusDecoder),
}

enum Format {
    Generic(aac::Config, UnitHeaders),
    Latm(aac::Config),
    Mpeg,
    Recoded { decoder: Decoder, rate: u32, encoder: Box<Mp2Encoder> },
}

/// What a packet came to.
pub enum Sound {
    /// Whole frames, with their headers.
    Frames(Vec<u8>),
    Samples(Vec<f64>),
}

impl Sound {
    pub fn samples(&self) -> usize {
        match self {
            Self::Frames(bytes) => FrameHeader::all(bytes).map(|(header, _)| header.samples as usize).sum(),
            Self::Samples(samples) => samples.len(),
        }
    }
}

pub struct Audio {
    format: Format,
    /// How many more packets must look like AAC in another format before that is believed.
    missing_proof: u32,
    /// The first parts of a frame that takes several packets.
    partial: Vec<u8>,
    /// When the frames so far end, in ticks from a time.
    end: Option<(Pts, f64)>,
}

impl Format {
    fn of(media: &Media) -> Option<Self> {
        let recoded = |decoder, rate| Some(Self::Recoded { decoder, rate, encoder: Box::new(Mp2Encoder::new(rate)?) });
        // Some cameras state the video's clock for their sound too.
        let rate = if media.clock_rate == 90_000 { G711Packet::SAMPLE_RATE } else { media.clock_rate };
        let pcm = |pcm| recoded(Decoder::Pcm { pcm, channels: media.channels as usize }, rate);
        match &*media.encoding {
            "MPEG4-GENERIC" => Some(Self::Generic(config(media, aac::Config::read)?, UnitHeaders::of(media))),
            "MP4A-LATM" if media.number("cpresent") != Some(1) => {
                config(media, aac::Config::read_mux_config).map(Self::Latm)
            }
            "MPA" => Some(Self::Mpeg),
            "PCMU" | "G711U" => pcm(Pcm::MuLaw),
            "PCMA" | "G711A" => pcm(Pcm::ALaw),
            "L16" => pcm(Pcm::Linear),
            "OPUS" => recoded(Decoder::Opus(OpusDecoder::default()), OpusDecoder::SAMPLE_RATE),
            _ => recoded(Decoder::G726(Box::new(G726::new(media)?)), rate),
        }
    }

    /// The format of a payload that looks like AAC, if this is another.
    fn corrected(&self, payload: &[u8]) -> Option<Self> {
        let config = match self {
            _ if !is_hbr(payload) && !is_adts(payload) => return None,
            Self::Latm(config) => *config,
            Self::Recoded { decoder: Decoder::Pcm { pcm: Pcm::Linear, .. }, .. } | Self::Generic(..) => return None,
            Self::Recoded { rate, .. } if is_hbr(payload) => aac::Config::low_complexity(*rate, 1)?,
            Self::Recoded { .. } | Self::Mpeg => return None,
        };
        Some(Self::Generic(config, UnitHeaders::HBR))
    }
}

impl Audio {
    /// None for a coding that is left out.
    pub fn new(media: &Media) -> Option<Self> {
        Some(Self { format: Format::of(media)?, missing_proof: 1, partial: Vec::new(), end: None })
    }

    /// For sound that comes at another pace than its SDP says. Opus and MPEG audio state their own.
    pub fn set_sample_rate(&mut self, true_rate: u32) {
        match &mut self.format {
            Format::Generic(config, _) | Format::Latm(config) => {
                let at_that_rate = aac::Config::low_complexity(true_rate, config.channels);
                config.rate_index = at_that_rate.map_or(config.rate_index, |other| other.rate_index);
            }
            Format::Mpeg | Format::Recoded { decoder: Decoder::Opus(_), .. } => {}
            Format::Recoded { rate, encoder, .. } => {
                if let Some(other) = Mp2Encoder::new(true_rate) {
                    **encoder = other;
                    *rate = true_rate;
                }
            }
        }
    }

    fn follow_format(&mut self, payload: &[u8]) {
        match self.format.corrected(payload) {
            None => self.missing_proof = AAC_PROOF,
            Some(_) if self.missing_proof > 1 => self.missing_proof -= 1,
            Some(format) => {
                self.format = format;
                self.partial.clear();
            }
        }
    }

    /// None until a frame is whole.
    pub fn unpack(&mut self, payload: &[u8], stamp: u32, follows_loss: bool) -> Option<Sound> {
        self.follow_format(payload);
        if follows_loss || self.partial.len() > LARGEST_FRAME {
            self.partial.clear();
        }
        let frames = match &mut self.format {
            Format::Recoded { decoder, .. } => {
                return Some(Sound::Samples(match decoder {
                    Decoder::Pcm { pcm, channels } => pcm.mono(payload, *channels),
                    Decoder::G726(g726) => g726.decode(payload, stamp),
                    Decoder::Opus(opus) => opus.decode(payload)?,
                }));
            }
            // Some cameras leave the headers of RFC 3640 out.
            Format::Generic(..) if is_adts(payload) => payload.to_vec(),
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

    /// For outputs that carry G.711 as RFC 3551 has it: the payload as it is, or what G.726 expands to.
    pub fn g711(&self, pts: Pts, payload: &[u8], sound: &Sound) -> Option<G711Packet> {
        let Format::Recoded { decoder, rate: G711Packet::SAMPLE_RATE, .. } = &self.format else { return None };
        match (decoder, sound) {
            (&Decoder::Pcm { pcm: law @ (Pcm::MuLaw | Pcm::ALaw), channels: 1 }, _) => {
                Some(G711Packet { law, pts, bytes: payload.into() })
            }
            (Decoder::G726(_), Sound::Samples(samples)) => Some(G711Packet::of_samples(pts, samples)),
            _ => None,
        }
    }

    pub fn seconds(&self, sound: &Sound) -> f64 {
        match (sound, &self.format) {
            (Sound::Samples(samples), Format::Recoded { rate, .. }) => samples.len() as f64 / f64::from(*rate),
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
            (Sound::Samples(samples), Format::Recoded { encoder, .. }) => encoder.push(time, &samples, out),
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
