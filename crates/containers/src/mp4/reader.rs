//! Takes the first video and the first audio track out of fragments, as samples that a transport stream can carry.

use crate::audio::aac;
use crate::pes::{Pts, Times};
use crate::sample::{Coding, Sample};
use codecs::bits::BitReader;
use mp4_atom::{Avcc, Codec, Decode, Header, Hvcc, Moof, Moov, Traf, Trak, Trex, TrunEntry};

const MOST_SAMPLES: usize = 1 << 18;
/// Samples may overlap, and parameter sets are repeated, so a small segment could come to any size.
const MOST_BYTES: usize = 128 << 20;
const START_CODE: [u8; 4] = [0, 0, 0, 1];
/// `sample_is_non_sync_sample`.
const NOT_SYNC: u32 = 1 << 16;
/// Where composition offsets may be negative, decoding is put earlier by this many ticks.
const REORDERING_TICKS: i64 = 22_500;
const TICKS_PER_SECOND: i128 = 90_000;
/// Values of `objectTypeIndication` (ISO/IEC 14496-1).
const MPEG2_AUDIO_OBJECT: u8 = 0x69;
const MPEG1_AUDIO_OBJECT: u8 = 0x6B;
/// Access unit delimiters that allow any type of picture.
const H264_DELIMITER: &[u8] = &[0x09, 0xF0];
const HEVC_DELIMITER: &[u8] = &[0x46, 0x01, 0x50];

/// Why an initialisation segment or a media segment cannot be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("it has no moov box")]
    NoMoov,
    #[error("its moov box cannot be read")]
    BadMoov,
    #[error("it is protected by DRM (common encryption), which avtd cannot play")]
    Encrypted,
    #[error("its codec is none of H.264, HEVC, AAC, AC-3, E-AC-3 and MPEG audio")]
    UnsupportedCodec,
    #[error("its moof box cannot be read")]
    BadMoof,
    #[error("its samples are not where it says, or too many")]
    BadSamples,
}

/// What a track's samples need in order to stand in a transport stream.
enum Framing {
    /// NAL units with lengths of so many bytes, and the parameter sets as a byte stream has them.
    Nal {
        length_size: usize,
        sets: Vec<u8>,
    },
    Aac(aac::Config),
    Whole,
}

struct Track {
    id: u32,
    coding: Coding,
    framing: Framing,
    timescale: u32,
    /// The media time that the edit list shows first.
    start: i64,
    defaults: Trex,
    /// Where its last fragment ended, for one that states no time.
    next_time: u64,
    has_negative_offsets: bool,
}

pub struct Reader {
    tracks: Vec<Track>,
}

/// A box at the top level.
struct TopBox<'a> {
    kind: [u8; 4],
    offset: usize,
    bytes: &'a [u8],
}

fn boxes(bytes: &[u8]) -> impl Iterator<Item = TopBox<'_>> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let rest = bytes.get(offset..)?;
        let mut body = rest;
        let header = Header::decode(&mut body).ok()?;
        let length = (rest.len() - body.len()).checked_add(header.size.unwrap_or(body.len()))?;
        let found = TopBox { kind: header.kind.into(), offset, bytes: rest.get(..length)? };
        offset += length;
        Some(found)
    })
}

fn byte_stream<'a>(units: impl Iterator<Item = &'a Vec<u8>>) -> Vec<u8> {
    units.flat_map(|unit| START_CODE.iter().chain(unit)).copied().collect()
}

/// Packagers write negative ones in boxes of version 0 too.
fn composition_offset(entry: &TrunEntry) -> i32 {
    entry.cts.unwrap_or(0) as i32
}

impl Framing {
    fn of(codec: &Codec) -> Option<(Coding, Self)> {
        let h264 = |avcc: &Avcc| {
            let sets = byte_stream(avcc.sequence_parameter_sets.iter().chain(&avcc.picture_parameter_sets));
            (Coding::H264, Self::Nal { length_size: avcc.length_size.into(), sets })
        };
        let hevc = |hvcc: &Hvcc| {
            let sets = byte_stream(hvcc.arrays.iter().flat_map(|array| &array.nalus));
            (Coding::HEVC, Self::Nal { length_size: usize::from(hvcc.length_size_minus_one) + 1, sets })
        };
        Some(match codec {
            Codec::Avc1(entry) => h264(&entry.avcc),
            Codec::Avc3(entry) => h264(&entry.avcc),
            Codec::Hev1(entry) => hevc(&entry.hvcc),
            Codec::Hvc1(entry) => hevc(&entry.hvcc),
            Codec::Ac3(_) => (Coding::AC3, Self::Whole),
            Codec::Eac3(_) => (Coding::EAC3, Self::Whole),
            Codec::Mp3(_) => (Coding::MPEG_AUDIO, Self::Whole),
            Codec::Mp4a(entry) => {
                let config = &entry.esds.es_desc.dec_config;
                match config.object_type_indication {
                    MPEG2_AUDIO_OBJECT | MPEG1_AUDIO_OBJECT => (Coding::MPEG_AUDIO, Self::Whole),
                    _ => (
                        Coding::ADTS,
                        Self::Aac(aac::Config::read(&mut BitReader::new(&config.dec_specific.as_ref()?.raw))?),
                    ),
                }
            }
            _ => return None,
        })
    }

    fn frame(&self, coding: Coding, mut bytes: &[u8], is_key: bool) -> Option<Vec<u8>> {
        let (length_size, sets) = match self {
            Self::Whole => return Some(bytes.to_vec()),
            Self::Aac(config) => return config.adts(bytes),
            Self::Nal { length_size, sets } => ((*length_size).clamp(1, 4), sets),
        };
        // A transport stream wants each access unit to begin with a delimiter (H.222.0 2.14.1 and 2.17.1).
        let delimiter = if coding == Coding::H264 { H264_DELIMITER } else { HEVC_DELIMITER };
        let mut out = [&START_CODE[..], delimiter, if is_key { sets } else { &[] }].concat();
        while let Some(length) = bytes.split_off(..length_size) {
            let length = length.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
            let unit = bytes.split_off(..length.min(bytes.len()))?;
            if unit.first().is_some_and(|&header| header != delimiter[0]) {
                out.extend(START_CODE);
                out.extend_from_slice(unit);
            }
        }
        Some(out)
    }
}

impl Track {
    fn new(trak: &Trak, moov: &Moov) -> Option<Self> {
        let (coding, framing) = Framing::of(trak.mdia.minf.stbl.stsd.codecs.first()?)?;
        let id = trak.tkhd.track_id;
        let defaults = moov.mvex.iter().flat_map(|mvex| &mvex.trex).find(|trex| trex.track_id == id);
        let edits = trak.edts.iter().flat_map(|edts| &edts.elst).flat_map(|elst| &elst.entries);
        let timescale = Some(trak.mdia.mdhd.timescale).filter(|&timescale| timescale > 0)?;
        // An empty edit delays the track. It is measured on the movie's scale.
        let empty = edits.clone().take_while(|edit| edit.media_time.is_none());
        let delay = empty.map(|edit| edit.segment_duration as f64).sum::<f64>() / f64::from(moov.mvhd.timescale.max(1));
        let first = edits.filter_map(|edit| edit.media_time).next().unwrap_or(0);
        Some(Self {
            id,
            coding,
            framing,
            timescale,
            start: (first as f64 - delay * f64::from(timescale)) as i64,
            defaults: defaults.cloned().unwrap_or_default(),
            next_time: 0,
            has_negative_offsets: false,
        })
    }

    fn pts(&self, time: i128) -> Pts {
        Pts(0).plus(((time - i128::from(self.start)) * TICKS_PER_SECOND).div_euclid(self.timescale.into()) as i64)
    }

    /// `data_at` is where the fragment's data is taken to begin. Returns where it ended, or none if it is damaged.
    fn read(&mut self, traf: &Traf, segment: &[u8], mut data_at: usize, out: &mut BoundedSamples) -> Option<usize> {
        let base = data_at;
        let tfhd = &traf.tfhd;
        let mut time = traf.tfdt.as_ref().map_or(self.next_time, |tfdt| tfdt.base_media_decode_time);
        let mut entries = traf.trun.iter().flat_map(|trun| trun.samples.iter()).take(MOST_SAMPLES);
        self.has_negative_offsets |= entries.any(|entry| composition_offset(&entry) < 0);
        for trun in &traf.trun {
            data_at = trun.data_offset.map_or(Some(data_at), |offset| base.checked_add_signed(offset as isize))?;
            for entry in trun.samples.iter() {
                let size = entry.size.or(tfhd.default_sample_size).unwrap_or(self.defaults.default_sample_size);
                let flags = entry.flags.or(tfhd.default_sample_flags).unwrap_or(self.defaults.default_sample_flags);
                let duration = entry.duration.or(tfhd.default_sample_duration);
                let is_key = self.coding.is_video() && flags & NOT_SYNC == 0;
                let bytes = self.framing.frame(self.coding, segment.get(data_at..)?.get(..size as usize)?, is_key)?;
                let pts = self.pts(i128::from(time) + i128::from(composition_offset(&entry)));
                let dts = self.pts(time.into()).plus(if self.has_negative_offsets { -REORDERING_TICKS } else { 0 });
                out.push(Sample { coding: self.coding, times: Some(Times { pts, dts }), is_key, bytes })?;
                data_at += size as usize;
                time = time.wrapping_add(duration.unwrap_or(self.defaults.default_sample_duration).into());
            }
        }
        self.next_time = time;
        Some(data_at)
    }
}

#[derive(Default)]
struct BoundedSamples {
    samples: Vec<Sample>,
    bytes: usize,
}

impl BoundedSamples {
    /// None past the limits.
    fn push(&mut self, sample: Sample) -> Option<()> {
        self.bytes += sample.bytes.len();
        self.samples.push(sample);
        (self.samples.len() <= MOST_SAMPLES && self.bytes <= MOST_BYTES).then_some(())
    }
}

impl Reader {
    /// From an initialisation segment.
    pub fn new(initialisation: &[u8]) -> Result<Self, ReadError> {
        let mut moov = boxes(initialisation).find(|top| &top.kind == b"moov").ok_or(ReadError::NoMoov)?.bytes;
        if [b"encv", b"enca"].iter().any(|entry| memchr::memmem::find(moov, *entry).is_some()) {
            return Err(ReadError::Encrypted);
        }
        let moov = Moov::decode(&mut moov).map_err(|_| ReadError::BadMoov)?;
        let mut tracks: Vec<Track> = Vec::new();
        for track in moov.trak.iter().filter_map(|trak| Track::new(trak, &moov)) {
            if tracks.iter().all(|other| other.coding.is_video() != track.coding.is_video()) {
                tracks.push(track);
            }
        }
        let has_video = moov.trak.iter().any(|trak| trak.mdia.hdlr.handler == b"vide".into());
        if tracks.is_empty() || (has_video && !tracks.iter().any(|track| track.coding.is_video())) {
            return Err(ReadError::UnsupportedCodec);
        }
        Ok(Self { tracks })
    }

    /// Each track's samples are in their order.
    pub fn segment(&mut self, segment: &[u8]) -> Result<Vec<Sample>, ReadError> {
        let mut out = BoundedSamples::default();
        for mut top in boxes(segment).filter(|top| &top.kind == b"moof") {
            let moof = Moof::decode(&mut top.bytes).map_err(|_| ReadError::BadMoof)?;
            let mut data_at = top.offset;
            for traf in &moof.traf {
                let Some(track) = self.tracks.iter_mut().find(|track| track.id == traf.tfhd.track_id) else { continue };
                let base = if traf.tfhd.default_base_is_moof { top.offset } else { data_at };
                let base = traf.tfhd.base_data_offset.map_or(base, |offset| offset as usize);
                data_at = track.read(traf, segment, base, &mut out).ok_or(ReadError::BadSamples)?;
            }
        }
        Ok(out.samples)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::multiplexer::Multiplexer;
    use test_support::media;

    #[test]
    fn fragments_become_a_transport_stream_of_the_same_pictures_and_sound() {
        for options in [
            "-c:v libx264 -c:a aac -movflags frag_keyframe+empty_moov+default_base_moof",
            "-c:v libx264 -c:a ac3 -movflags frag_keyframe+delay_moov+negative_cts_offsets",
            "-c:v libx265 -c:a eac3 -movflags frag_keyframe+delay_moov+omit_tfhd_offset",
        ] {
            let mp4 = media::clip(1.0, &format!("-s 96x64 -g 10 {options} -f mp4"));
            let mut samples = Reader::new(&mp4).unwrap().segment(&mp4).unwrap();
            samples.sort_by_key(|sample| sample.times.unwrap().dts.since(Pts(0)));
            assert!(samples.iter().all(|sample| sample.times.is_some_and(|times| times.pts.since(times.dts) >= 0)));
            let mut multiplexer = Multiplexer::default();
            samples.iter().for_each(|sample| multiplexer.declare(sample.coding));
            let mut stream = Vec::new();
            samples.iter().for_each(|sample| multiplexer.push(sample, &mut stream));
            assert!(media::frames(&stream) == media::frames(&mp4), "{options}");
            let sound = |bytes| media::filter("ffmpeg", "-v error -i - -f s16le -", bytes).0;
            let tail = |sound: Vec<u8>| sound[sound.len() - 40_000..].to_vec();
            assert!(tail(sound(&stream)) == tail(sound(&mp4)), "{options}");
        }
    }

    #[test]
    fn protected_tracks_are_refused_as_such() {
        let key = "00112233445566778899aabbccddeeff";
        let options = format!("-encryption_scheme cenc-aes-ctr -encryption_key {key} -encryption_kid {key}");
        let mp4 = media::clip(0.2, &format!("-s 96x64 -an -c:v libx264 {options} -movflags empty_moov -f mp4"));
        assert_eq!(Reader::new(&mp4).err(), Some(ReadError::Encrypted));
    }
}
