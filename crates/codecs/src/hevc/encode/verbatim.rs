//! Keeps the start of a picture that is on its way to a viewer already: the source's CTBs are written again, bit for bit,
//! until the code has passed what was sent.

use super::ctb::CtbCoder;
use crate::hevc::coded::CodedSegment;
use crate::hevc::syntax::NalHeader;
use crate::nal::unescape;
use crate::picture::Sample;

/// What a viewer has of one segment's data.
pub enum Sent {
    Nothing,
    /// Unescaped, and a little more.
    Start(Vec<u8>),
    /// Or enough to fix all of it, as do the entry points in its header.
    All,
}

impl Sent {
    pub fn of(segment: &CodedSegment, frame: &[u8], sent_bytes: usize) -> Self {
        /// An emulation prevention byte depends on the bytes after it.
        const MARGIN: usize = 2;
        let Some(sent) = sent_bytes.checked_sub(segment.body.start + NalHeader::BYTES) else { return Self::Nothing };
        let raw = unescape(&frame[segment.body.start + NalHeader::BYTES..segment.body.end]);
        match raw.get(segment.header.data_at..(sent + MARGIN).max(segment.header.data_at)) {
            Some(start) if segment.header.entry_points == 0 => Self::Start(start.to_vec()),
            _ => Self::All,
        }
    }

    /// Whether nothing that is coded after these bytes can change what was sent. A carry stops at any byte but 0xFF.
    pub fn is_passed_by(&self, written: &[u8]) -> bool {
        match self {
            Self::Nothing => true,
            Self::Start(start) => {
                written.strip_prefix(&start[..]).is_some_and(|rest| rest.iter().any(|&byte| byte != 0xFF))
            }
            Self::All => false,
        }
    }
}

impl<S: Sample> CtbCoder<'_, S> {
    /// Takes the source's CTB as it is.
    pub fn copy_ctb(&mut self) {
        let source = self.job.source;
        let ctb = &source.ctbs[self.ctb.address as usize];
        self.ctb.sao = ctb.sao;
        self.measured = 0;
        for unit in source.units_of(ctb) {
            let start = self.picture.mark();
            for (index, &block) in source.blocks_of(unit).iter().enumerate() {
                self.picture.push_block(unit.partition.part(unit.square, index), block);
            }
            source.transforms_of(unit).iter().for_each(|&transform| self.picture.push_transform(transform));
            self.picture.levels.extend_from_slice(source.levels_of(unit));
            self.picture.push_unit(*unit, start);
            self.frame.is_decoded.push(false);
            self.qp.follow(unit.qp);
        }
    }
}
