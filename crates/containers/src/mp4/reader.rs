//! Takes the first video and the first audio track out of fragments, as samples that a transport stream can carry.

use super::boxes::boxes;
use super::encryption::{Encryption, FragmentDecryptor, SampleCipher, unwrap_entries};
use super::framing::Framing;
use crate::pes::{Pts, Times};
use crate::sample::{Coding, Sample};
use mp4_atom::{Decode, Moof, Moov, Traf, Trak, Trex, TrunEntry};
use std::borrow::Cow;

const MOST_SAMPLES: usize = 1 << 18;
/// Samples may overlap, and parameter sets are repeated, so a small segment could come to any size, and any work.
const MOST_BYTES: usize = 128 << 20;
/// `sample_is_non_sync_sample`.
const NOT_SYNC: u32 = 1 << 16;
/// Where composition offsets may be negative, decoding is put earlier by this many ticks.
const REORDERING_TICKS: i64 = 22_500;
const TICKS_PER_SECOND: i128 = 90_000;

/// Why an initialisation segment or a media segment cannot be read.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("it has no moov box")]
    NoMoov,
    #[error("its moov box cannot be read")]
    BadMoov,
    #[error("it is protected by DRM (common encryption), which avtd cannot play")]
    Encrypted,
    #[error("it is encrypted in a scheme other than cbcs and cenc")]
    UnknownEncryption,
    #[error("its codec is none of H.264, HEVC, AAC, AC-3, E-AC-3 and MPEG audio")]
    UnsupportedCodec,
    #[error("its moof box cannot be read")]
    BadMoof,
    #[error("its samples are not where it says, or too many")]
    BadSamples,
}

#[derive(Clone, Copy, Default)]
pub struct MediaSegment<'a> {
    pub bytes: &'a [u8],
    /// Where it begins, if it is a part of a file. Some fragments place their samples from the start of that.
    pub file_offset: u64,
    /// For samples that are encrypted.
    pub cipher: Option<&'a dyn SampleCipher>,
}

struct Track {
    id: u32,
    coding: Coding,
    framing: Framing,
    /// Of each sample entry. A stream that begins in the clear has two.
    encryptions: Vec<Option<Encryption>>,
    timescale: u32,
    /// The media time that the edit list shows first.
    start: i64,
    defaults: Trex,
    /// Where its last fragment ended, for one that states no time.
    next_time: i64,
    has_negative_offsets: bool,
}

pub struct Reader {
    tracks: Vec<Track>,
}

/// Packagers write negative ones in boxes of version 0 too.
fn composition_offset(entry: &TrunEntry) -> i32 {
    entry.cts.unwrap_or(0) as i32
}

impl Track {
    fn new(trak: &Trak, moov: &Moov, encryptions: Vec<Option<Encryption>>) -> Option<Self> {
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
            encryptions,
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

    fn decryptor<'a>(
        &self,
        traf: &'a Traf,
        segment: MediaSegment<'a>,
    ) -> Result<Option<FragmentDecryptor<'a>>, ReadError> {
        let entry = traf.tfhd.sample_description_index.unwrap_or(self.defaults.default_sample_description_index);
        let Some(&Some(encryption)) = self.encryptions.get(entry.saturating_sub(1) as usize) else { return Ok(None) };
        Ok(Some(FragmentDecryptor::new(encryption, segment.cipher.ok_or(ReadError::Encrypted)?, traf.senc.as_ref())))
    }

    /// `base` is where the fragment's data is taken to begin. Returns where it ended, or none if it is damaged.
    fn read(
        &mut self,
        traf: &Traf,
        segment: &[u8],
        base: usize,
        mut decryptor: Option<FragmentDecryptor>,
        out: &mut BoundedSamples,
    ) -> Option<usize> {
        let mut data_at = base;
        let tfhd = &traf.tfhd;
        // The field is unsigned, but packagers write a time before zero there, such as that of AAC's priming.
        let mut time = traf.tfdt.as_ref().map_or(self.next_time, |tfdt| tfdt.base_media_decode_time.cast_signed());
        let mut entries = traf.trun.iter().flat_map(|trun| trun.samples.iter()).take(MOST_SAMPLES);
        self.has_negative_offsets |= entries.any(|entry| composition_offset(&entry) < 0);
        for trun in &traf.trun {
            data_at = trun.data_offset.map_or(Some(data_at), |offset| base.checked_add_signed(offset as isize))?;
            for entry in trun.samples.iter() {
                let size = entry.size.or(tfhd.default_sample_size).unwrap_or(self.defaults.default_sample_size);
                let flags = entry.flags.or(tfhd.default_sample_flags).unwrap_or(self.defaults.default_sample_flags);
                let duration = entry.duration.or(tfhd.default_sample_duration);
                let is_key = self.coding.is_video() && flags & NOT_SYNC == 0;
                let stored = segment.get(data_at..)?.get(..size as usize)?;
                let clear = match &mut decryptor {
                    Some(decryptor) => Cow::Owned(decryptor.decrypt(stored)?),
                    None => Cow::Borrowed(stored),
                };
                let bytes = self.framing.frame(self.coding, &clear, is_key)?;
                let pts = self.pts(i128::from(time) + i128::from(composition_offset(&entry)));
                let dts = self.pts(time.into()).plus(if self.has_negative_offsets { -REORDERING_TICKS } else { 0 });
                out.push(Sample { coding: self.coding, times: Some(Times { pts, dts }), is_key, bytes }, stored.len())?;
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
    /// None past the limits. What was read and decrypted counts, though little of it may be kept.
    fn push(&mut self, sample: Sample, stored_length: usize) -> Option<()> {
        self.bytes += sample.bytes.len().max(stored_length);
        self.samples.push(sample);
        (self.samples.len() <= MOST_SAMPLES && self.bytes <= MOST_BYTES).then_some(())
    }
}

impl Reader {
    /// From an initialisation segment.
    pub fn new(initialisation: &[u8]) -> Result<Self, ReadError> {
        let stored = boxes(initialisation).find(|top| &top.kind == b"moov").ok_or(ReadError::NoMoov)?;
        let mut unwrapped = initialisation.to_vec();
        let traks = stored.children(0).filter(|child| &child.kind == b"trak");
        let encryptions: Result<Vec<_>, _> = traks.map(|trak| unwrap_entries(trak, &mut unwrapped)).collect();
        let encryptions = encryptions.map_err(|_| ReadError::UnknownEncryption)?;
        let moov = Moov::decode(&mut &unwrapped[stored.offset..]).map_err(|_| ReadError::BadMoov)?;
        let mut tracks: Vec<Track> = Vec::new();
        for track in moov.trak.iter().zip(encryptions).filter_map(|(trak, own)| Track::new(trak, &moov, own)) {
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
    pub fn segment(&mut self, segment: MediaSegment) -> Result<Vec<Sample>, ReadError> {
        let mut out = BoundedSamples::default();
        for mut top in boxes(segment.bytes).filter(|top| &top.kind == b"moof") {
            let moof = Moof::decode(&mut top.bytes).map_err(|_| ReadError::BadMoof)?;
            let mut data_at = top.offset;
            for traf in &moof.traf {
                let Some(track) = self.tracks.iter_mut().find(|track| track.id == traf.tfhd.track_id) else { continue };
                let base = if traf.tfhd.default_base_is_moof { top.offset } else { data_at };
                let in_segment = |offset: u64| offset.checked_sub(segment.file_offset).unwrap_or(offset) as usize;
                let base = traf.tfhd.base_data_offset.map_or(base, in_segment);
                let decryptor = track.decryptor(traf, segment)?;
                data_at = track.read(traf, segment.bytes, base, decryptor, &mut out).ok_or(ReadError::BadSamples)?;
            }
        }
        Ok(out.samples)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mp4::boxes::boxed;
    use crate::multiplexer::Multiplexer;
    use test_support::media;

    fn samples(mp4: &[u8]) -> Result<Vec<Sample>, ReadError> {
        Reader::new(mp4)?.segment(MediaSegment { bytes: mp4, ..MediaSegment::default() })
    }

    #[test]
    fn fragments_become_a_transport_stream_of_the_same_pictures_and_sound() {
        for options in [
            "-c:v libx264 -c:a aac -movflags frag_keyframe+empty_moov+default_base_moof",
            "-c:v libx264 -c:a ac3 -movflags frag_keyframe+delay_moov+negative_cts_offsets",
            "-c:v libx265 -c:a eac3 -movflags frag_keyframe+delay_moov+omit_tfhd_offset",
        ] {
            let mp4 = media::clip(1.0, &format!("-s 96x64 -g 10 {options} -f mp4"));
            let mut samples = samples(&mp4).unwrap();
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
    fn a_decode_time_before_zero_is_near_the_rest_at_any_sample_rate() {
        let options = "-vn -c:a aac -ar 44100 -avoid_negative_ts disabled -movflags delay_moov+frag_discont -f mp4";
        let mut mp4 = media::clip(0.2, options);
        let time_at = memchr::memmem::find(&mp4, b"tfdt\x01").unwrap() + 8;
        let mut first_time = |time: i64| {
            mp4[time_at..][..8].copy_from_slice(&time.to_be_bytes());
            samples(&mp4).unwrap()[0].times.unwrap().pts
        };
        assert_eq!(first_time(-441).since(first_time(0)), -900);
    }

    #[test]
    fn a_byte_range_of_a_file_finds_samples_that_are_placed_from_the_files_start() {
        let mp4 = media::clip(1.0, "-s 96x64 -an -c:v libx264 -g 10 -movflags frag_keyframe+empty_moov -f mp4");
        let start = boxes(&mp4).find(|top| &top.kind == b"moof").unwrap().offset;
        let part = MediaSegment { bytes: &mp4[start..], file_offset: start as u64, cipher: None };
        assert!(Reader::new(&mp4).unwrap().segment(part).unwrap() == samples(&mp4).unwrap());
    }

    #[test]
    fn samples_that_overlap_count_against_the_limit_though_nothing_of_them_is_kept() {
        const SAMPLE_BYTES: usize = 1 << 20;
        let mp4 = media::clip(0.2, "-s 96x64 -an -c:v libx264 -movflags empty_moov -f mp4");
        // An access unit delimiter that fills the sample.
        let mut sample = vec![0xFF, 0xFF, 0xFF, 0xFF, 0x09];
        sample.resize(SAMPLE_BYTES, 0xF0);
        let words = |words: &[i32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
        let trun = boxed(b"trun", &[&words(&[0x201, 1, -(SAMPLE_BYTES as i32), SAMPLE_BYTES as i32])]);
        let read = |runs: usize| {
            let traf = boxed(b"traf", &[&boxed(b"tfhd", &[&words(&[0x2_0000, 1])]), &trun.repeat(runs)]);
            let moof = boxed(b"moof", &[&boxed(b"mfhd", &[&words(&[0, 1])]), &traf]);
            let bytes = &[boxed(b"mdat", &[&sample]), moof].concat();
            let samples = Reader::new(&mp4).unwrap().segment(MediaSegment { bytes, ..MediaSegment::default() });
            samples.map(|samples| samples.len())
        };
        assert_eq!(read(2), Ok(2));
        assert_eq!(read(MOST_BYTES / SAMPLE_BYTES + 1), Err(ReadError::BadSamples));
    }

    #[test]
    fn protected_tracks_without_a_key_are_refused_as_such() {
        let key = "00112233445566778899aabbccddeeff";
        let options = format!("-encryption_scheme cenc-aes-ctr -encryption_key {key} -encryption_kid {key}");
        let mp4 = media::clip(0.2, &format!("-s 96x64 -an -c:v libx264 {options} -movflags empty_moov -f mp4"));
        assert_eq!(samples(&mp4).err(), Some(ReadError::Encrypted));
    }
}
