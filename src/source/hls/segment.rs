//! What a segment's bytes hold, told by their content: MPEG-TS, fragmented MP4, or packed audio (RFC 8216, section 3).

use super::cipher::Cipher;
use super::sample_aes::{self, EAC3_PERIOD, EncryptedStream};
use containers::audio::FrameHeader;
use containers::{Coding, Format, Framing, PACKET, Piece, Pts, Sample, Scanner, Times, mp4};

/// The owner of the ID3 frame that gives packed audio its time (3.4).
const TIME_OWNER: &[u8] = b"com.apple.streaming.transportStreamTimestamp\0";
/// Packed audio goes on in samples of about so many ticks.
const AUDIO_SAMPLE: f64 = 6000.0;
/// Packed audio has its first frame within so many bytes, and little that is no frame.
const MOST_JUNK: usize = 8 << 10;
/// So much of a segment that cannot be played is looked at, to say what it is instead.
const PROBE_BYTES: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum SegmentError {
    #[error(transparent)]
    Mp4(#[from] containers::mp4::ReadError),
    /// It is none of the three formats. The error says what it seems to be.
    #[error(transparent)]
    OtherFormat(#[from] containers::NotTransportStream),
    #[error("most of it is not MPEG-TS")]
    MostlyJunk,
}

pub enum Content {
    Packets(Vec<u8>),
    Samples(Vec<Sample>),
}

/// A segment as it has been fetched.
#[derive(Default)]
pub struct Download {
    pub bytes: Vec<u8>,
    /// Where its byte range begins.
    pub file_offset: u64,
    /// For samples that are encrypted.
    pub cipher: Option<Cipher>,
}

/// For one rendition.
#[derive(Default)]
pub struct Unpacker {
    mp4: Option<mp4::Reader>,
    /// Tables that stand before each segment of MPEG-TS.
    tables: Vec<u8>,
    encrypted: EncryptedStream,
    /// Where packed audio ended, in ticks, for a segment that states no time.
    audio_end: f64,
}

/// Some hosts put a picture in front, to pass the segment off as one.
fn transport_packets(bytes: &[u8]) -> Vec<u8> {
    let mut scanner = Scanner::new(Format::Transport(Framing::Plain));
    scanner.push(bytes);
    let mut packets = Vec::with_capacity(bytes.len());
    while let Some((piece, _)) = scanner.next(true) {
        if let Piece::Transport(packet) = piece {
            packets.extend_from_slice(packet.0);
        }
    }
    packets
}

/// The bytes of the ID3v2 tag that they begin with.
fn tag_length(bytes: &[u8]) -> Option<usize> {
    let [b'I', b'D', b'3', _, _, _, size @ ..] = bytes.first_chunk::<10>()? else { return None };
    Some(10 + size.iter().fold(0, |size, &byte| size << 7 | usize::from(byte & 0x7F)))
}

impl Unpacker {
    pub fn initialise(&mut self, bytes: &[u8]) -> Result<(), SegmentError> {
        const MOST_TABLE_PACKETS: usize = 32;
        if mp4::is_segment(bytes) {
            self.mp4 = Some(mp4::Reader::new(bytes).map_err(SegmentError::Mp4)?);
        } else {
            self.tables = transport_packets(&bytes[..bytes.len().min(MOST_TABLE_PACKETS * PACKET)]);
        }
        Ok(())
    }

    pub fn unpack(&mut self, download: &Download) -> Result<Content, SegmentError> {
        let Download { bytes, file_offset, cipher } = download;
        if mp4::is_segment(bytes) {
            let reader = match &mut self.mp4 {
                Some(reader) => reader,
                empty => empty.insert(mp4::Reader::new(bytes).map_err(SegmentError::Mp4)?),
            };
            let cipher = cipher.as_ref().map(|cipher| cipher as &dyn mp4::SampleCipher);
            let segment = mp4::MediaSegment { bytes, file_offset: *file_offset, cipher };
            return reader.segment(segment).map(Content::Samples).map_err(SegmentError::Mp4);
        }
        let packets = transport_packets(bytes);
        if 2 * packets.len() > bytes.len() {
            let packets = [&self.tables[..], &packets].concat();
            return Ok(match cipher {
                Some(cipher) => Content::Samples(self.encrypted.segment(&packets, cipher)),
                None => Content::Packets(packets),
            });
        }
        let mut samples = self.packed_audio(bytes).ok_or_else(|| {
            let start = &bytes[..bytes.len().min(PROBE_BYTES)];
            match containers::Framing::detect(start) {
                Ok(_) => SegmentError::MostlyJunk,
                Err(error) => SegmentError::OtherFormat(error),
            }
        })?;
        if let Some(cipher) = cipher {
            samples.iter_mut().for_each(|sample| sample_aes::decrypt(sample, cipher));
        }
        Ok(Content::Samples(samples))
    }

    fn packed_audio(&mut self, mut bytes: &[u8]) -> Option<Vec<Sample>> {
        while let Some(length) = tag_length(bytes) {
            let tag = bytes.split_off(..length)?;
            if let Some(at) = memchr::memmem::find(tag, TIME_OWNER) {
                let stated = u64::from_be_bytes(*tag[at + TIME_OWNER.len()..].first_chunk()?);
                self.audio_end = Pts(stated).plus(0).0 as f64;
            }
        }
        let mut samples: Vec<Sample> = Vec::new();
        let mut sample_end = 0.0;
        let mut sound_samples: u64 = 0;
        for (header, frame) in FrameHeader::all(bytes) {
            let time = self.audio_end;
            self.audio_end += header.ticks();
            let is_within_period = header.coding == Coding::EAC3 && !sound_samples.is_multiple_of(EAC3_PERIOD);
            let begins_period = header.samples > 0 && !is_within_period;
            sound_samples += u64::from(header.samples);
            match samples.last_mut() {
                Some(last) if last.coding != header.coding => {}
                Some(last) if time < sample_end || !begins_period => last.bytes.extend_from_slice(frame),
                _ => {
                    let times = Some(Times::at(Pts(0).plus(time.round() as i64)));
                    samples.push(Sample { coding: header.coding, times, is_key: false, bytes: frame.to_vec() });
                    sample_end = time + AUDIO_SAMPLE;
                }
            }
        }
        let used: usize = samples.iter().map(|sample| sample.bytes.len()).sum();
        (2 * used > bytes.len() && bytes.len() - used <= MOST_JUNK).then_some(samples)
    }
}
