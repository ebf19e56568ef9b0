//! `SAMPLE-AES` in MPEG-TS and packed audio (Apple's "MPEG-2 Stream Encryption Format for HTTP Live Streaming"). No I/O.

use super::cipher::{BLOCK, Cipher};
use codecs::nal;
use containers::audio::FrameHeader;
use containers::mp4::{Pattern, SampleCipher};
use containers::{Coding, Demultiplexer, Packet, Pid, Sample, Tables, write_tables};

/// The `stream_type` of each coding when it is encrypted.
const ENCRYPTED_TYPES: [(u8, Coding); 4] =
    [(0xDB, Coding::H264), (0xCF, Coding::ADTS), (0xC1, Coding::AC3), (0xC2, Coding::EAC3)];
/// Slices of other pictures, and of IDR pictures. All other NAL units are clear, and so are short slices.
const SLICE_TYPES: [u8; 2] = [1, 5];
const LONGEST_CLEAR_SLICE: usize = 48;
const SLICE_LEADER: usize = 32;
const SLICE_PATTERN: Pattern = Pattern { encrypted: 1, clear: 9 };
/// What is clear at the start of an audio frame, after any ADTS header.
const AUDIO_LEADER: usize = 16;
/// In E-AC-3, one chain runs through all the frames that make up so many samples.
pub const EAC3_PERIOD: u64 = 1536;
/// `write_tables` takes no more.
const MOST_STREAMS: usize = 33;

/// For one rendition's segments of MPEG-TS.
#[derive(Default)]
pub struct EncryptedStream {
    tables: Tables,
    /// The codings whose streams the map lists as encrypted.
    encrypted: Vec<Coding>,
    demultiplexer: Demultiplexer,
}

impl EncryptedStream {
    /// The clear samples of the first video and the first audio stream.
    pub fn segment(&mut self, packets: &[u8], cipher: &Cipher) -> Vec<Sample> {
        let mut retyped = Vec::with_capacity(packets.len());
        for packet in Packet::all(packets) {
            if self.tables.push(packet) {
                self.write_clear_tables(&mut retyped);
            }
            let is_map = self.tables.programmes.values().any(|programme| programme.map_pid == packet.pid());
            if packet.pid() != Pid::PAT && !is_map {
                retyped.extend_from_slice(packet.0);
            }
        }
        let mut samples = self.demultiplexer.segment(&retyped);
        for sample in samples.iter_mut().filter(|sample| self.encrypted.contains(&sample.coding)) {
            decrypt(sample, cipher);
        }
        samples
    }

    fn write_clear_tables(&mut self, out: &mut Vec<u8>) {
        let Some(mut programme) = self.tables.programmes.values().next().cloned() else { return };
        programme.streams.truncate(MOST_STREAMS);
        self.encrypted.clear();
        for stream in &mut programme.streams {
            if let Some(&(_, coding)) = ENCRYPTED_TYPES.iter().find(|(own, _)| *own == stream.stream_type) {
                stream.stream_type = coding.0;
                self.encrypted.push(coding);
            }
        }
        write_tables(out, &programme, 0);
    }
}

/// The format leaves other codings, such as MPEG audio, clear.
pub fn decrypt(sample: &mut Sample, cipher: &Cipher) {
    match sample.coding {
        Coding::H264 => sample.bytes = decrypt_picture(&sample.bytes, cipher),
        Coding::ADTS | Coding::AC3 | Coding::EAC3 => sample.bytes = decrypt_sound(&sample.bytes, cipher),
        _ => {}
    }
}

fn decrypt_picture(bytes: &[u8], cipher: &Cipher) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len());
    for unit in nal::units(bytes) {
        out.extend_from_slice(&bytes[unit.start..unit.body.start]);
        let stored = &bytes[unit.body.start..unit.end];
        let stored = &stored[..stored.iter().rposition(|&byte| byte != 0).map_or(1, |last| last + 1)];
        if !SLICE_TYPES.contains(&(unit.header & 31)) || stored.len() <= LONGEST_CLEAR_SLICE {
            out.extend_from_slice(stored);
            continue;
        }
        // It was escaped a second time after it was encrypted. Its last byte is always clear.
        let mut slice = nal::unescape(stored).into_owned();
        let protected = SLICE_LEADER..slice.len() - 1;
        SLICE_PATTERN.decrypt(cipher, cipher.vector, slice.get_mut(protected).unwrap_or_default());
        out.extend(slice);
    }
    out
}

fn decrypt_sound(bytes: &[u8], cipher: &Cipher) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len());
    let mut vector = cipher.vector;
    let mut chained_samples = 0;
    for (header, frame) in FrameHeader::all(bytes) {
        if header.coding != Coding::EAC3 || (header.samples > 0 && chained_samples >= EAC3_PERIOD) {
            vector = cipher.vector;
            chained_samples = 0;
        }
        chained_samples += u64::from(header.samples);
        let header_length = match header.coding {
            // By `protection_absent`.
            Coding::ADTS if frame[1] & 1 == 1 => 7,
            Coding::ADTS => 9,
            _ => 0,
        };
        let start = out.len() + header_length + AUDIO_LEADER;
        out.extend_from_slice(frame);
        let blocks = out.get_mut(start..).unwrap_or_default().as_chunks_mut::<BLOCK>().0;
        let next_vector = blocks.last().copied().unwrap_or(vector);
        cipher.decrypt_cbc(vector, blocks.as_flattened_mut());
        vector = next_vector;
    }
    out
}
