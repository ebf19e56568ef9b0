//! A segment's reverse stream: a short way to each picture that lies far behind its key picture.
//!
//! Its pictures are coded from the forward stream's key pictures, or from each other, so that none is more than a few
//! steps from a key picture. Most of them run backwards. Since each chain starts from a picture that the forward stream
//! gives exactly, nothing drifts, and what has stood still since that picture takes no bits.
//!
//! Pictures are counted in the order shown, from the segment's first.

use bytes::Bytes;
use std::collections::BTreeMap;
use std::ops::Range;

const MAGIC: &[u8; 4] = b"avr1";
const CHECKSUM: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

/// A picture that the forward stream gives with so many decodings is left out.
const NEAR: usize = 4;
/// So many pictures before a key picture are chained back from it.
const CHAIN: usize = 3;
/// The rest form groups, each around one that is coded from a key picture. Far from one, that takes nearly as many bits
/// as a key picture, so the groups of a long run are larger.
const GROUP: usize = 3;
const LONG_RUN: usize = 12;
const LARGE_GROUP: usize = 7;

/// A picture, and the one that it is predicted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub picture: usize,
    pub base: usize,
}

/// What the plan needs to know of a picture of the forward stream.
#[derive(Clone, Copy)]
pub struct Reach {
    pub is_key: bool,
    /// The pictures that must be decoded to show it, itself included.
    pub decodings: usize,
}

/// Groups of links. The first of each is from a key picture, and the others are from pictures before them in the group.
pub fn plan(pictures: &[Reach]) -> Vec<Vec<Link>> {
    let keys: Vec<_> = (0..pictures.len()).filter(|&at| pictures[at].is_key).collect();
    let is_far = |reach: &Reach| reach.decodings > NEAR && !reach.is_key;
    let mut groups = Vec::new();
    let mut start = 0;
    for run in pictures.chunk_by(|a, b| is_far(a) == is_far(b)) {
        let mut rest = start..start + run.len();
        start = rest.end;
        if !is_far(&run[0]) || keys.is_empty() {
            continue;
        }
        let chained = if keys.contains(&rest.end) { CHAIN.min(rest.len()) } else { 0 };
        let chain = (rest.end - chained..rest.end).rev().map(|picture| Link { picture, base: picture + 1 }).collect();
        rest.end -= chained;
        let count = rest.len().div_ceil(if rest.len() > LONG_RUN { LARGE_GROUP } else { GROUP });
        let edge = |group: usize| rest.start + rest.len() * group / count;
        groups.extend((0..count).map(|group| around_middle(edge(group)..edge(group + 1), &keys)));
        groups.extend((chained > 0).then_some(chain));
    }
    groups
}

fn around_middle(group: Range<usize>, keys: &[usize]) -> Vec<Link> {
    let middle = group.start + group.len() / 2;
    let nearest_key = keys.iter().copied().min_by_key(|key| key.abs_diff(middle)).unwrap_or(0);
    let backwards = (group.start..middle).rev().map(|picture| Link { picture, base: picture + 1 });
    let forwards = (middle + 1..group.end).map(|picture| Link { picture, base: picture - 1 });
    [Link { picture: middle, base: nearest_key }].into_iter().chain(backwards).chain(forwards).collect()
}

pub struct ReversePicture {
    pub base: usize,
    /// An H.264 P frame.
    pub bytes: Bytes,
}

#[derive(Default)]
pub struct ReverseStream(BTreeMap<usize, ReversePicture>);

impl ReverseStream {
    pub fn insert(&mut self, link: Link, bytes: Bytes) {
        self.0.insert(link.picture, ReversePicture { base: link.base, bytes });
    }

    pub fn get(&self, picture: usize) -> Option<&ReversePicture> {
        self.0.get(&picture)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        for (&picture, ReversePicture { base, bytes }) in &self.0 {
            out.extend([picture, *base, bytes.len()].into_iter().flat_map(|number| (number as u32).to_be_bytes()));
            out.extend_from_slice(bytes);
        }
        out.extend(CHECKSUM.checksum(&out).to_be_bytes());
        out
    }

    /// None if it is torn.
    pub fn read(file: Bytes) -> Option<Self> {
        let (checked, checksum) = file.split_last_chunk()?;
        let mut rest = checked.strip_prefix(MAGIC).filter(|_| CHECKSUM.checksum(checked).to_be_bytes() == *checksum)?;
        let mut stream = Self::default();
        while let Some((head, after)) = rest.split_first_chunk::<12>() {
            let number = |at: usize| u32::from_be_bytes(head.as_chunks().0[at]) as usize;
            let (bytes, next) = after.split_at_checked(number(2))?;
            stream.insert(Link { picture: number(0), base: number(1) }, file.slice_ref(bytes));
            rest = next;
        }
        Some(stream)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The decodings for each picture of three GOPs of I and P pictures.
    fn decodings(gop: usize) -> Vec<usize> {
        let pictures: Vec<_> =
            (0..3 * gop).map(|at| Reach { is_key: at % gop == 0, decodings: 1 + at % gop }).collect();
        let mut all: Vec<_> = pictures.iter().map(|reach| reach.decodings).collect();
        for group in plan(&pictures) {
            assert!(pictures[group[0].base].is_key);
            group.iter().for_each(|link| all[link.picture] = all[link.base] + 1);
        }
        all
    }

    #[test]
    fn no_picture_of_any_gop_is_more_than_five_decodings_away_and_a_gop_of_14_takes_under_2_8() {
        assert!((1..300).all(|gop| decodings(gop).into_iter().all(|count| count <= 5)));
        assert!(decodings(14).iter().sum::<usize>() as f64 / 42.0 < 2.8);
    }

    #[test]
    fn a_stream_reads_back_and_a_torn_one_does_not() {
        let mut stream = ReverseStream::default();
        stream.insert(Link { picture: 13, base: 14 }, Bytes::from_static(b"frame"));
        let file = Bytes::from(stream.bytes());
        let read = ReverseStream::read(file.clone()).unwrap();
        assert_eq!(read.get(13).map(|picture| (picture.base, &picture.bytes[..])), Some((14, &b"frame"[..])));
        assert!((0..file.len()).all(|length| ReverseStream::read(file.slice(..length)).is_none()));
    }
}
