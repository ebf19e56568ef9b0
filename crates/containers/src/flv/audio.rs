//! Makes what a transport stream carries of audio tags (E.4.2). AAC, MP3 and AC-3 keep their bits. G.711, Opus and linear
//! sound become MP2.

use super::enhanced::EnhancedPacket;
use super::{
    AAC_FORMAT, AAC_FOUR_CC, AC3_FOUR_CC, CODED_FRAMES, EAC3_FOUR_CC, MP3_FOUR_CC, Medium, OPUS_FOUR_CC,
    SEQUENCE_HEADER, SoundError,
};
use crate::audio::{FrameHeader, G711Packet, Mp2Encoder, OpusDecoder, Pcm, aac};
use crate::pes::{Pts, Times};
use crate::sample::{Coding, Sample};
use codecs::bits::BitReader;

/// In bytes. It is a third of a second of the richest linear sound.
pub const LONGEST_TAG: usize = 64 << 10;
/// Ticks by which a frame's time may differ from the end of the last. Times are rounded, and phones stamp theirs loosely.
const TOLERANCE: i64 = 5400;

/// Values of `SoundFormat`. The byte order of the first is that of every machine that sends it.
const NATIVE_LINEAR: u8 = 0;
const MP3: u8 = 2;
const LINEAR: u8 = 3;
const A_LAW: u8 = 7;
const MU_LAW: u8 = 8;
const ENHANCED: u8 = 9;
const MP3_AT_8_KHZ: u8 = 14;
/// By `SoundRate`.
const SAMPLE_RATES: [u32; 4] = [5512, 11_025, 22_050, 44_100];
const HAS_16_BITS: u8 = 2;
const IS_STEREO: u8 = 1;

#[derive(Clone, Copy)]
pub struct PcmFormat {
    pcm: Pcm,
    sample_rate: u32,
    channels: usize,
}

pub enum Sound {
    /// A sequence header, which says that frames of this coding will come.
    Announced(Coding),
    /// Whole frames, with their headers.
    Frames(Vec<u8>),
    Samples(PcmFormat, Vec<u8>),
    /// One channel, at `OpusDecoder::SAMPLE_RATE`.
    DecodedOpus(Vec<f64>),
}

struct Encoder {
    sample_rate: u32,
    mp2: Mp2Encoder,
}

/// Frames that follow each other with no gap.
struct Run {
    start: Pts,
    ticks: f64,
}

#[derive(Default)]
pub struct AudioReader {
    /// What the last sequence header came to.
    config: Option<Result<aac::Config, SoundError>>,
    opus: OpusDecoder,
    /// Its packets have several streams, which the decoder cannot tell apart.
    is_opus_multistream: bool,
    encoder: Option<Encoder>,
    run: Option<Run>,
}

fn codec_name(format: u8) -> String {
    match format {
        NATIVE_LINEAR | LINEAR => "linear with 8 bits or at 5.5 kHz".into(),
        1 => "ADPCM".into(),
        4..=6 => "Nellymoser".into(),
        11 => "Speex".into(),
        _ => format!("of FLV's format {format}"),
    }
}

impl AudioReader {
    /// None for a tag with nothing to read.
    pub fn read(&mut self, body: &[u8]) -> Result<Option<Sound>, SoundError> {
        let Some((&first, payload @ [second, rest @ ..])) = body.split_first() else { return Ok(None) };
        if body.len() > LONGEST_TAG {
            return Err(SoundError::TooLarge);
        }
        let channels = if first & IS_STEREO == 0 { 1 } else { 2 };
        let rate_index = usize::from(first >> 2 & 3);
        let samples = |pcm, sample_rate, bytes| Sound::Samples(PcmFormat { pcm, sample_rate, channels }, bytes);
        Ok(Some(match first >> 4 {
            AAC_FORMAT => return self.read_aac(*second, rest),
            ENHANCED => {
                return EnhancedPacket::read(Medium::Audio, body).map_or(Ok(None), |own| self.read_enhanced(&own));
            }
            MP3 | MP3_AT_8_KHZ => Sound::Frames(payload.to_vec()),
            A_LAW => samples(Pcm::ALaw, G711Packet::SAMPLE_RATE, payload.to_vec()),
            MU_LAW => samples(Pcm::MuLaw, G711Packet::SAMPLE_RATE, payload.to_vec()),
            NATIVE_LINEAR | LINEAR if first & HAS_16_BITS != 0 && rate_index > 0 => {
                let high_byte_first = payload.as_chunks().0.iter().flat_map(|&[low, high]| [high, low]);
                samples(Pcm::Linear, SAMPLE_RATES[rate_index], high_byte_first.collect())
            }
            other => return Err(SoundError::Codec(codec_name(other))),
        }))
    }

    fn read_enhanced(&mut self, packet: &EnhancedPacket) -> Result<Option<Sound>, SoundError> {
        match packet.codec() {
            AAC_FOUR_CC => self.read_aac(packet.packet_type, packet.payload),
            OPUS_FOUR_CC => self.read_opus(packet.packet_type, packet.payload),
            MP3_FOUR_CC | AC3_FOUR_CC | EAC3_FOUR_CC => {
                Ok((packet.packet_type == CODED_FRAMES).then(|| Sound::Frames(packet.payload.to_vec())))
            }
            _ => Err(SoundError::Codec(packet.codec_name())),
        }
    }

    fn read_opus(&mut self, packet_type: u8, payload: &[u8]) -> Result<Option<Sound>, SoundError> {
        // A sequence header is an identification header (RFC 7845 5.1). It may be empty, and then there is one stream.
        const STREAM_COUNT_AT: usize = 19;
        if packet_type == SEQUENCE_HEADER {
            self.is_opus_multistream = payload.get(STREAM_COUNT_AT).is_some_and(|&count| count > 1);
        }
        match packet_type {
            _ if self.is_opus_multistream => {
                Err(SoundError::Codec("Opus with several streams, as for surround".into()))
            }
            SEQUENCE_HEADER => Ok(Some(Sound::Announced(Coding::MPEG_AUDIO))),
            CODED_FRAMES => Ok(self.opus.decode(payload).map(Sound::DecodedOpus)),
            _ => Ok(None),
        }
    }

    fn read_aac(&mut self, packet_type: u8, payload: &[u8]) -> Result<Option<Sound>, SoundError> {
        // Some cameras put an ADTS header on a frame themselves.
        let is_adts = |header: FrameHeader| header.coding == Coding::ADTS && header.length == payload.len();
        match packet_type {
            _ if payload.is_empty() => Ok(None),
            SEQUENCE_HEADER => {
                let config = aac::Config::read(&mut BitReader::new(payload)).ok_or(SoundError::AacConfig);
                self.config = Some(config.clone());
                config.map(|_| Some(Sound::Announced(Coding::ADTS)))
            }
            CODED_FRAMES if FrameHeader::read(payload).is_some_and(is_adts) => Ok(Some(Sound::Frames(payload.into()))),
            CODED_FRAMES => {
                let config = self.config.clone().ok_or(SoundError::NoSequenceHeader)??;
                Ok(config.adts(payload).map(Sound::Frames))
            }
            _ => Ok(None),
        }
    }

    /// Frames that are about where the last ended go exactly there, and those that would overlap are left out.
    pub fn place_frames(&mut self, time: Pts, bytes: Vec<u8>) -> Option<Sample> {
        let (first, _) = FrameHeader::all(&bytes).next()?;
        let run = self.run.get_or_insert(Run { start: time, ticks: 0.0 });
        let end = run.start.plus(run.ticks.round() as i64);
        let gap = time.since(end);
        if gap < -TOLERANCE {
            return None;
        }
        let start = if gap > TOLERANCE { time } else { end };
        if gap > TOLERANCE {
            *run = Run { start, ticks: 0.0 };
        }
        run.ticks += FrameHeader::all(&bytes).map(|(header, _)| header.ticks()).sum::<f64>();
        Some(Sample { coding: first.coding, times: Some(Times::at(start)), is_key: false, bytes })
    }

    /// Appends the frames of MP2 that they complete. Returns them as they are, if they are G.711 as cameras have it.
    pub fn place_samples(
        &mut self,
        time: Pts,
        format: PcmFormat,
        bytes: &[u8],
        out: &mut Vec<Sample>,
    ) -> Option<G711Packet> {
        let PcmFormat { pcm, sample_rate, channels } = format;
        self.encode(time, sample_rate, &pcm.mono(bytes, channels), out);
        (pcm != Pcm::Linear && channels == 1).then(|| G711Packet { law: pcm, pts: time, bytes: bytes.into() })
    }

    /// Appends the frames of MP2 that these samples of one channel complete.
    pub fn encode(&mut self, time: Pts, sample_rate: u32, samples: &[f64], out: &mut Vec<Sample>) {
        if self.encoder.as_ref().is_none_or(|encoder| encoder.sample_rate != sample_rate) {
            self.encoder = Mp2Encoder::new(sample_rate).map(|mp2| Encoder { sample_rate, mp2 });
        }
        if let Some(encoder) = &mut self.encoder {
            encoder.mp2.push(time, samples, out);
        }
    }
}
