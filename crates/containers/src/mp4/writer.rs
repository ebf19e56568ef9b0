//! Writes the initialisation and the fragments of a stream of H.264 or HEVC, and AAC.

use crate::audio::aac;
use crate::programme;
use codecs::{Depth, Opening, Outline, SetLevel, Sets, Size, nal};
use mp4_atom::esds::{DecoderConfig, DecoderSpecific, EsDescriptor};
use mp4_atom::{
    Atom, Audio, Avc1, Avcc, Codec, Dinf, Dref, Encode, Esds, FixedPoint, Ftyp, Hdlr, Hev1, Hvc1, HvcCArray, Hvcc,
    Mdat, Mdhd, Mdia, Mfhd, Minf, Moof, Moov, Mp4a, Mvex, Mvhd, Pasp, Stbl, Stsd, Tfdt, Tfhd, Tkhd, Traf, Trak, Trex,
    Trun, TrunEntry, TrunSamples, Url, Visual,
};

pub(super) const VIDEO_TIMESCALE: u32 = 90_000;
pub(super) const MOVIE_TIMESCALE: u32 = 1000;
/// `sample_flags` (ISO/IEC 14496-12 8.8.3.1).
const SYNC_SAMPLE: u32 = 0x0200_0000;
const DEPENDENT_SAMPLE: u32 = 0x0101_0000;

/// The values are their ids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Track {
    Video = 1,
    Audio = 2,
}

/// What a decoder must be told before the first sample.
#[derive(Clone, Debug, PartialEq)]
pub struct Setup {
    pub video: Option<VideoSetup>,
    pub audio: Option<aac::Config>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VideoSetup {
    pub size: Size,
    /// Width over height of what is shown.
    pub aspect: f64,
    pub codec: programme::Codec,
    pub depth: Depth,
    pub sets: Sets,
}

/// Whether a browser can start at a frame: at an IDR picture, or at any random access point of HEVC.
pub fn opens_mp4(codec: programme::Codec, frame: &Outline) -> bool {
    frame.opening == Some(Opening::Closed) || (codec == programme::Codec::Hevc && frame.is_random_access_point())
}

/// Samples of one track that follow each other. Times are in its own ticks: 90 kHz for video, and samples for audio.
pub struct Fragment {
    pub track: Track,
    pub start: u64,
    entries: Vec<TrunEntry>,
    data: Vec<u8>,
}

impl Fragment {
    pub fn new(track: Track, start: u64) -> Self {
        Self { track, start, entries: Vec::new(), data: Vec::new() }
    }

    /// `delay` is from its decoding to its showing.
    pub fn push(&mut self, bytes: &[u8], duration: u32, delay: i64, is_key: bool) {
        let flags = if is_key { SYNC_SAMPLE } else { DEPENDENT_SAMPLE };
        self.entries.push(TrunEntry {
            duration: Some(duration),
            size: Some(bytes.len() as u32),
            flags: Some(flags),
            cts: Some(delay),
        });
        self.data.extend_from_slice(bytes);
    }

    pub fn write(self, sequence_number: u32, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        const BOX_HEADER: usize = 8;
        let traf = Traf {
            tfhd: Tfhd { track_id: self.track as u32, default_base_is_moof: true, ..Tfhd::default() },
            tfdt: Some(Tfdt { base_media_decode_time: self.start }),
            trun: vec![Trun { data_offset: Some(0), samples: TrunSamples::Explicit(self.entries) }],
            ..Traf::default()
        };
        let mut moof = Moof { mfhd: Mfhd { sequence_number }, traf: vec![traf] };
        let mut measured = Vec::new();
        moof.encode(&mut measured)?;
        moof.traf[0].trun[0].data_offset = Some((measured.len() + BOX_HEADER) as i32);
        moof.encode(out)?;
        Mdat { data: self.data }.encode(out)
    }
}

fn track(track: Track, timescale: u32, codec: Codec, shown_width: u16, shown_height: u16) -> Trak {
    let is_video = track == Track::Video;
    let minf = Minf {
        vmhd: is_video.then(Default::default),
        smhd: (!is_video).then(Default::default),
        dinf: Dinf { dref: Dref { entries: vec![Url::default().into()] } },
        stbl: Stbl { stsd: Stsd { codecs: vec![codec] }, stco: Some(Default::default()), ..Stbl::default() },
        ..Minf::default()
    };
    let width = FixedPoint::new(shown_width, 0);
    let height = FixedPoint::new(shown_height, 0);
    let volume = FixedPoint::new(u8::from(!is_video), 0);
    Trak {
        tkhd: Tkhd { track_id: track as u32, enabled: true, in_movie: true, volume, width, height, ..Tkhd::default() },
        mdia: Mdia {
            mdhd: Mdhd { timescale, language: "und".into(), ..Mdhd::default() },
            hdlr: Hdlr { handler: if is_video { b"vide" } else { b"soun" }.into(), name: String::new() },
            minf,
        },
        ..Trak::default()
    }
}

pub(super) fn audio_track(config: aac::Config) -> Trak {
    const MPEG4_AUDIO: u8 = 0x40;
    const AUDIO_STREAM: u8 = 5;
    let specific = DecoderSpecific {
        profile: config.object_type as u8,
        freq_index: config.rate_index as u8,
        chan_conf: config.channels as u8,
        raw: Vec::new(),
    };
    let dec_config = DecoderConfig {
        object_type_indication: MPEG4_AUDIO,
        stream_type: AUDIO_STREAM,
        dec_specific: Some(specific),
        ..DecoderConfig::default()
    };
    let audio = Audio {
        data_reference_index: 1,
        channel_count: if config.channels == 7 { 8 } else { config.channels as u16 },
        sample_size: 16,
        sample_rate: FixedPoint::new(u16::try_from(config.sample_rate()).unwrap_or(0), 0),
    };
    let esds = Esds { es_desc: EsDescriptor { dec_config, ..EsDescriptor::default() } };
    track(Track::Audio, config.sample_rate(), Mp4a { audio, esds, btrt: None, taic: None }.into(), 0, 0)
}

/// With no duration.
pub(super) fn movie_header() -> Mvhd {
    let rate = FixedPoint::new(1, 0);
    let volume = FixedPoint::new(1, 0);
    Mvhd { timescale: MOVIE_TIMESCALE, rate, volume, next_track_id: 3, ..Mvhd::default() }
}

/// Where a track's parameter sets are.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum SetsIn {
    /// Apple's players take HEVC in a file only so.
    #[default]
    Description,
    SamplesToo,
}

impl VideoSetup {
    fn shown_width(&self) -> u16 {
        (self.aspect * self.size.height as f64).round() as u16
    }

    pub(super) fn sample_entry(&self, sets_in: SetsIn) -> mp4_atom::Result<Codec> {
        let width = self.size.width as u16;
        let visual = Visual { data_reference_index: 1, width, height: self.size.height as u16, ..Visual::default() };
        let pasp = Some(Pasp { h_spacing: self.shown_width().into(), v_spacing: width.into() });
        if self.codec != programme::Codec::Hevc {
            return Ok(Avc1 { visual, avcc: self.h264_configuration()?, pasp, ..Avc1::default() }.into());
        }
        let hvcc = self.hevc_configuration(sets_in)?;
        Ok(match sets_in {
            SetsIn::Description => Hvc1 { visual, hvcc, pasp, ..Hvc1::default() }.into(),
            SetsIn::SamplesToo => Hev1 { visual, hvcc, pasp, ..Hev1::default() }.into(),
        })
    }

    pub(super) fn track(&self, sets_in: SetsIn) -> mp4_atom::Result<Trak> {
        let entry = self.sample_entry(sets_in)?;
        Ok(track(Track::Video, VIDEO_TIMESCALE, entry, self.shown_width(), self.size.height as u16))
    }

    /// The body of the box that configures a decoder, for samples that may carry parameter sets too.
    pub(crate) fn configuration_record(&self) -> mp4_atom::Result<Vec<u8>> {
        let mut record = Vec::new();
        match self.codec {
            programme::Codec::Hevc => self.hevc_configuration(SetsIn::SamplesToo)?.encode_body(&mut record)?,
            _ => self.h264_configuration()?.encode_body(&mut record)?,
        }
        Ok(record)
    }

    fn h264_configuration(&self) -> mp4_atom::Result<Avcc> {
        let sequence_parameter_sets = self.sets.units(SetLevel::Sequence);
        let opening = Avcc::new(sequence_parameter_sets.first().map_or(&[][..], Vec::as_slice), &[])?;
        Ok(Avcc { sequence_parameter_sets, picture_parameter_sets: self.sets.units(SetLevel::Picture), ..opening })
    }

    /// ISO/IEC 14496-15 8.3.3.1. Its profile and level are the bytes that open an SPS.
    fn hevc_configuration(&self, sets_in: SetsIn) -> mp4_atom::Result<Hvcc> {
        const VPS: u8 = 32;
        const OPENING_BYTES: usize = 15;
        let first = self.sets.units(SetLevel::Sequence).into_iter().next().unwrap_or_default();
        let sps: [u8; OPENING_BYTES] = *nal::unescape(&first).first_chunk().ok_or(mp4_atom::Error::InvalidSize)?;
        let [_, _, layers, profile, a, b, c, d, constraints @ .., general_level_idc] = sps;
        let levels = [SetLevel::Video, SetLevel::Sequence, SetLevel::Picture];
        let completeness = sets_in == SetsIn::Description;
        let array = |(nal_unit_type, level)| HvcCArray { completeness, nal_unit_type, nalus: self.sets.units(level) };
        Ok(Hvcc {
            general_profile_space: profile >> 6,
            general_tier_flag: profile & 0x20 != 0,
            general_profile_idc: profile & 0x1F,
            general_profile_compatibility_flags: [a, b, c, d],
            general_constraint_indicator_flags: constraints,
            general_level_idc,
            chroma_format_idc: 1,
            bit_depth_luma_minus8: self.depth as u8 - 8,
            bit_depth_chroma_minus8: self.depth as u8 - 8,
            num_temporal_layers: 1 + (layers >> 1 & 7),
            temporal_id_nested: layers & 1 == 1,
            length_size_minus_one: 3,
            arrays: (VPS..).zip(levels).map(array).collect(),
            ..Hvcc::new()
        })
    }
}

impl Setup {
    pub fn write(&self, out: &mut Vec<u8>) -> mp4_atom::Result<()> {
        let video = self.video.as_ref().map(|video| video.track(SetsIn::SamplesToo)).transpose()?;
        let trak: Vec<_> = video.into_iter().chain(self.audio.map(audio_track)).collect();
        let defaults =
            |trak: &Trak| Trex { track_id: trak.tkhd.track_id, default_sample_description_index: 1, ..Trex::default() };
        let mvex = Mvex { mehd: None, trex: trak.iter().map(defaults).collect() };
        let compatible_brands = vec![b"iso6".into(), b"avc1".into(), b"mp41".into()];
        Ftyp { major_brand: b"iso6".into(), minor_version: 0, compatible_brands }.encode(out)?;
        Moov { mvhd: movie_header(), mvex: Some(mvex), trak, ..Moov::default() }.encode(out)
    }
}
