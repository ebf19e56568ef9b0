//! NAL units in a byte stream (7.3.1 and annex B of H.264 and of H.265).

use memchr::memmem::Finder;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::LazyLock;

/// Where a NAL unit lies in some bytes.
#[derive(Clone, Debug)]
pub struct Nal {
    /// Its first byte.
    pub header: u8,
    /// Where its start code begins, with the zero before it if there is one.
    pub start: usize,
    /// From its header to its last byte that is not padding.
    pub body: Range<usize>,
    /// Where the next unit starts. What lies between is `cabac_zero_word`s or trailing zeros.
    pub end: usize,
}

impl Nal {
    /// What follows its first byte, still escaped.
    pub fn payload<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.body.start + 1..self.body.end]
    }
}

/// The offset of the first start code prefix at or after `from`.
pub fn find_start_code(bytes: &[u8], from: usize) -> Option<usize> {
    static PREFIX: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0, 1]));
    Some(from + PREFIX.find(bytes.get(from..)?)?)
}

/// A zero before a start code prefix belongs to it (B.1.2).
pub fn with_zero_byte(bytes: &[u8], prefix: usize) -> usize {
    prefix - usize::from(prefix > 0 && bytes[prefix - 1] == 0)
}

pub fn units(bytes: &[u8]) -> impl Iterator<Item = Nal> {
    let mut next = find_start_code(bytes, 0);
    std::iter::from_fn(move || {
        let prefix = next?;
        let header = *bytes.get(prefix + 3)?;
        next = find_start_code(bytes, prefix + 4);
        let end = next.map_or(bytes.len(), |next| with_zero_byte(bytes, next)).max(prefix + 4);
        let mut payload = &bytes[prefix + 4..end];
        while let [rest @ .., 0] | [rest @ .., 0, 0, 3] = payload {
            payload = rest;
        }
        Some(Nal { header, start: with_zero_byte(bytes, prefix), body: prefix + 3..prefix + 4 + payload.len(), end })
    })
}

/// Takes out the bytes that keep a payload from looking like a start code.
pub fn unescape(payload: &[u8]) -> Cow<'_, [u8]> {
    static ESCAPE: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0, 3]));
    let mut raw = Vec::new();
    let mut copied = 0;
    for at in ESCAPE.find_iter(payload) {
        raw.reserve(payload.len() - copied);
        raw.extend_from_slice(&payload[copied..at + 2]);
        copied = at + 3;
    }
    if copied == 0 {
        return Cow::Borrowed(payload);
    }
    raw.extend_from_slice(&payload[copied..]);
    Cow::Owned(raw)
}

/// Appends `raw` as a payload.
pub fn escape(raw: &[u8], out: &mut Vec<u8>) {
    static ZEROS: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0]));
    let mut copied = 0;
    for at in ZEROS.find_iter(raw) {
        if raw.get(at + 2).is_none_or(|&next| next <= 3) {
            out.extend_from_slice(&raw[copied..at + 2]);
            out.push(3);
            copied = at + 2;
        }
    }
    out.extend_from_slice(&raw[copied..]);
}

/// The bits of a payload before `rbsp_stop_one_bit`.
pub fn data_bits(raw: &[u8]) -> usize {
    let last = raw.iter().rposition(|&byte| byte != 0);
    last.map_or(0, |at| 8 * at + 7 - raw[at].trailing_zeros() as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_escaped_payload_holds_no_start_code_and_reads_back() {
        let mut dice = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut raw: Vec<u8> = (0..40).map(|_| [0, 0, 0, 1, 2, 3, 4][dice.usize(..7)]).collect();
            raw.push(0x80);
            let mut payload = Vec::new();
            escape(&raw, &mut payload);
            assert!(!payload.windows(3).any(|three| matches!(three, [0, 0, 0..=2])));
            assert_eq!(unescape(&payload), raw);
        }
    }

    #[test]
    fn padding_is_no_part_of_a_body() {
        let bytes = [0, 0, 0, 1, 0x65, 0x88, 0, 0, 3, 0, 0, 3, 0, 0, 0, 0, 1, 0x09, 0xF0];
        let found: Vec<_> = units(&bytes).map(|nal| (nal.start, nal.body, nal.end)).collect();
        assert_eq!(found, [(0, 4..6, 13), (13, 17..19, 19)]);
    }
}
