//! Common encryption (ISO/IEC 23001-7), in its schemes `cbcs` and `cenc`: which bytes of a sample are encrypted. The key
//! and the cipher are the caller's.

use super::boxes::RawBox;
use mp4_atom::Senc;
use std::ops::Range;

const BLOCK: usize = 16;
/// The fields of a sample entry before its boxes (ISO/IEC 14496-12 12.1.3 and 12.2.3), and those of `stsd`.
const VISUAL_FIELDS: usize = 78;
const AUDIO_FIELDS: usize = 28;
const STSD_FIELDS: usize = 8;
/// Where `tenc` has `default_isProtected` (8.2). A protected entry's samples may yet be clear.
const IS_PROTECTED_AT: usize = 6;

/// AES-128 with a key.
pub trait SampleCipher {
    /// Of whole blocks.
    fn decrypt_cbc(&self, vector: [u8; BLOCK], bytes: &mut [u8]);
    fn decrypt_ctr(&self, vector: [u8; BLOCK], bytes: &mut [u8]);
}

/// So many blocks are encrypted, then so many are clear, and so on (9.6).
#[derive(Clone, Copy)]
pub struct Pattern {
    pub encrypted: usize,
    pub clear: usize,
}

impl Pattern {
    pub const EVERY_BLOCK: Self = Self { encrypted: 1, clear: 0 };

    /// The encrypted blocks are one CBC chain. What is left after the last whole block is clear.
    pub fn decrypt(self, cipher: &dyn SampleCipher, vector: [u8; BLOCK], bytes: &mut [u8]) {
        let periods = bytes.as_chunks_mut::<BLOCK>().0.chunks_mut((self.encrypted + self.clear).max(1));
        let blocks: Vec<_> = periods.flat_map(|period| period.iter_mut().take(self.encrypted)).collect();
        let mut chain: Vec<_> = blocks.iter().map(|block| **block).collect();
        cipher.decrypt_cbc(vector, chain.as_flattened_mut());
        for (block, clear) in blocks.into_iter().zip(chain) {
            *block = clear;
        }
    }
}

#[derive(Clone, Copy)]
enum Scheme {
    Cbcs(Pattern),
    Cenc,
}

/// What a protected sample entry says of its samples.
#[derive(Clone, Copy)]
pub struct Encryption {
    scheme: Scheme,
    /// Of each sample's own vector. Zero if all have the constant one.
    vector_length: usize,
    constant_vector: [u8; BLOCK],
}

#[derive(Debug)]
pub struct UnknownScheme;

/// One of 8 bytes is the upper half.
fn padded(vector: &[u8]) -> Option<[u8; BLOCK]> {
    let mut whole = [0; BLOCK];
    whole.get_mut(..vector.len())?.copy_from_slice(vector);
    Some(whole)
}

/// Gives a track's protected sample entries their original formats in `moov`, a copy of the bytes that `trak` was found
/// in. Returns the encryption of each entry.
pub fn unwrap_entries(trak: RawBox, moov: &mut [u8]) -> Result<Vec<Option<Encryption>>, UnknownScheme> {
    let stsd = trak.descendant(&[b"mdia", b"minf", b"stbl", b"stsd"]);
    let mut unwrap = |entry: RawBox| {
        let fields_length = match &entry.kind {
            b"encv" => VISUAL_FIELDS,
            b"enca" => AUDIO_FIELDS,
            _ => return Some(None),
        };
        let sinf = entry.children(fields_length).find(|child| &child.kind == b"sinf")?;
        let format = sinf.descendant(&[b"frma"])?.body.first_chunk::<4>()?;
        moov.get_mut(entry.offset + 4..entry.offset + 8)?.copy_from_slice(format);
        let is_protected = *sinf.descendant(&[b"schi", b"tenc"])?.body.get(IS_PROTECTED_AT)? != 0;
        if is_protected { Encryption::read(sinf).map(Some) } else { Some(None) }
    };
    stsd.into_iter()
        .flat_map(|stsd| stsd.children(STSD_FIELDS))
        .map(|entry| unwrap(entry).ok_or(UnknownScheme))
        .collect()
}

impl Encryption {
    /// From `schm` and `tenc` (8.2).
    fn read(sinf: RawBox) -> Option<Self> {
        let tenc = sinf.descendant(&[b"schi", b"tenc"])?.body;
        let (&[_, _, _, _, _, blocks, _is_protected, vector_length], rest) = tenc.split_first_chunk()?;
        let pattern = Pattern { encrypted: usize::from(blocks >> 4), clear: usize::from(blocks & 15) };
        let scheme = match sinf.descendant(&[b"schm"])?.body.get(4..8)? {
            b"cbcs" if pattern.encrypted == 0 => Scheme::Cbcs(Pattern::EVERY_BLOCK),
            b"cbcs" => Scheme::Cbcs(pattern),
            b"cenc" => Scheme::Cenc,
            _ => return None,
        };
        let after_key_id = rest.get(BLOCK..)?;
        let constant = after_key_id.split_first().and_then(|(&length, vector)| vector.get(..length.into()));
        Some(Self {
            scheme,
            vector_length: vector_length.into(),
            constant_vector: padded(constant.unwrap_or_default())?,
        })
    }
}

/// Decrypts the samples of one track fragment, in their order.
pub struct FragmentDecryptor<'a> {
    encryption: Encryption,
    cipher: &'a dyn SampleCipher,
    /// What `senc` says of the samples still to come (7.2).
    entries: &'a [u8],
    has_subsamples: bool,
}

impl<'a> FragmentDecryptor<'a> {
    /// Samples that have a constant vector and no subsamples need no `senc`.
    pub fn new(encryption: Encryption, cipher: &'a dyn SampleCipher, senc: Option<&'a Senc>) -> Self {
        let entries = senc.and_then(|senc| senc.data.get(size_of::<u32>()..)).unwrap_or_default();
        Self { encryption, cipher, entries, has_subsamples: senc.is_some_and(|senc| senc.use_subsamples) }
    }

    /// None if `senc` does not fit the sample.
    pub fn decrypt(&mut self, sample: &[u8]) -> Option<Vec<u8>> {
        let own_vector = self.entries.split_off(..self.encryption.vector_length)?;
        let vector = if own_vector.is_empty() { self.encryption.constant_vector } else { padded(own_vector)? };
        let ranges = self.protected_ranges(sample.len())?;
        let mut sample = sample.to_vec();
        match self.encryption.scheme {
            Scheme::Cbcs(pattern) => {
                ranges.into_iter().for_each(|range| pattern.decrypt(self.cipher, vector, &mut sample[range]));
            }
            // One key stream runs through all the ranges.
            Scheme::Cenc => {
                let mut joined = ranges.iter().map(|range| &sample[range.clone()]).collect::<Vec<_>>().concat();
                self.cipher.decrypt_ctr(vector, &mut joined);
                let mut rest = &joined[..];
                for range in ranges {
                    sample[range.clone()].copy_from_slice(rest.split_off(..range.len())?);
                }
            }
        }
        Some(sample)
    }

    fn protected_ranges(&mut self, sample_length: usize) -> Option<Vec<Range<usize>>> {
        if !self.has_subsamples {
            return Some(std::iter::once(0..sample_length).collect());
        }
        let mut ranges = Vec::new();
        let mut end = 0;
        for _ in 0..u16::from_be_bytes(self.take()?) {
            let start = end + usize::from(u16::from_be_bytes(self.take()?));
            end = start.checked_add(u32::from_be_bytes(self.take()?) as usize).filter(|&end| end <= sample_length)?;
            ranges.push(start..end);
        }
        Some(ranges)
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.entries.split_off(..N)?.try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mp4::boxes::{boxed, boxes};

    /// Makes each byte of a chain the vector's first, plus the number of its block.
    struct Marker;

    impl SampleCipher for Marker {
        fn decrypt_cbc(&self, vector: [u8; BLOCK], bytes: &mut [u8]) {
            (vector[0]..).zip(bytes.chunks_mut(BLOCK)).for_each(|(mark, block)| block.fill(mark));
        }

        fn decrypt_ctr(&self, vector: [u8; BLOCK], bytes: &mut [u8]) {
            self.decrypt_cbc(vector, bytes);
        }
    }

    /// Its first entry is protected, and its second is not.
    fn protected_trak(scheme: &[u8; 4], pattern: u8, vector_length: u8, constant: &[u8]) -> Vec<u8> {
        let tenc = boxed(b"tenc", &[&[1, 0, 0, 0, 0, pattern, 1, vector_length], &[0; BLOCK], constant]);
        let schm = boxed(b"schm", &[&[0; 4], scheme, &[0; 4]]);
        let sinf = boxed(b"sinf", &[&boxed(b"frma", &[b"avc1"]), &schm, &boxed(b"schi", &[&tenc])]);
        let entries = [boxed(b"encv", &[&[0; VISUAL_FIELDS], &sinf]), boxed(b"avc3", &[])].concat();
        let stsd = boxed(b"stsd", &[&[0; STSD_FIELDS], &entries]);
        [b"stbl", b"minf", b"mdia", b"trak"].iter().fold(stsd, |inner, kind| boxed(kind, &[&inner]))
    }

    fn first_entry(trak: &[u8]) -> Result<Option<Encryption>, UnknownScheme> {
        let mut unwrapped = trak.to_vec();
        let found = unwrap_entries(boxes(trak).next().unwrap(), &mut unwrapped)?;
        let kind_at = memchr::memmem::find(trak, b"encv").unwrap();
        assert!(&unwrapped[kind_at..][..4] == b"avc1" && found[1].is_none());
        Ok(found[0])
    }

    /// The runs of equal bytes in a sample of zeros, whose subsamples are 5 + 70 and 3 + 20 bytes.
    fn marks(encryption: Encryption, own_vector: &[u8], length: usize) -> Option<Vec<(u8, usize)>> {
        let data = [&[0, 0, 0, 1], own_vector, &[0, 2, 0, 5, 0, 0, 0, 70, 0, 3, 0, 0, 0, 20]].concat();
        let senc = Senc { use_subsamples: true, data, ..Senc::default() };
        let sample = FragmentDecryptor::new(encryption, &Marker, Some(&senc)).decrypt(&vec![0; length])?;
        Some(sample.chunk_by(u8::eq).map(|run| (run[0], run.len())).collect())
    }

    #[test]
    fn cbcs_begins_its_pattern_and_its_chain_again_in_each_subsample() {
        let cbcs = first_entry(&protected_trak(b"cbcs", 0x12, 0, &[16; 17])).unwrap().unwrap();
        assert_eq!(marks(cbcs, &[], 98).unwrap(), [(0, 5), (16, 16), (0, 32), (17, 16), (0, 9), (16, 16), (0, 4)]);
        assert_eq!(marks(cbcs, &[], 97), None);
    }

    #[test]
    fn cenc_runs_one_key_stream_through_a_sample_and_other_schemes_are_refused() {
        let cenc = first_entry(&protected_trak(b"cenc", 0, 8, &[])).unwrap().unwrap();
        let expected = [(0, 5), (1, 16), (2, 16), (3, 16), (4, 16), (5, 6), (0, 3), (5, 10), (6, 10)];
        assert_eq!(marks(cenc, &[1; 8], 98).unwrap(), expected);
        assert!(first_entry(&protected_trak(b"cens", 0, 8, &[])).is_err());
    }

    #[test]
    fn an_entry_whose_samples_are_not_protected_is_unwrapped_and_left_clear() {
        let mut trak = protected_trak(b"cbcs", 0x19, 0, &[]);
        let tenc_body_at = memchr::memmem::find(&trak, b"tenc").unwrap() + 4;
        trak[tenc_body_at + IS_PROTECTED_AT] = 0;
        assert!(first_entry(&trak).unwrap().is_none());
    }
}
