//! Which frames are kept for reference (H.264 8.2.5).

use crate::engine::FrameId;
use crate::h264::syntax::{Operation, SliceHeader, Sps, Structure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marking {
    Unused,
    ShortTerm,
    LongTerm,
}

#[derive(Clone, Debug)]
pub struct StoredFrame {
    pub id: FrameId,
    /// It fills a gap in `frame_num`, and `id` is that of the frame before the gap.
    pub is_missing: bool,
    pub frame_num: u32,
    pub long_term_index: u32,
    /// Of the top and the bottom field.
    pub markings: [Marking; 2],
    /// None for a field that was never coded.
    pub orders: [Option<i32>; 2],
}

impl StoredFrame {
    pub fn has(&self, marking: Marking) -> bool {
        self.markings.contains(&marking)
    }

    pub fn is_marked(&self, structure: Structure, marking: Marking) -> bool {
        self.markings[structure.parities()].iter().all(|&own| own == marking)
    }

    fn mark(&mut self, structure: Structure, marking: Marking) {
        self.markings[structure.parities()].fill(marking);
    }

    fn forget(&mut self, marking: Marking) {
        self.markings = self.markings.map(|own| if own == marking { Marking::Unused } else { own });
    }
}

/// A frame of the buffer, or one of its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DpbPicture {
    pub index: usize,
    pub structure: Structure,
}

/// How the picture in hand numbers the others (8.2.4.1).
#[derive(Clone, Copy)]
pub struct Numbering {
    pub structure: Structure,
    pub frame_num: u32,
    max_frame_num: u32,
}

impl Numbering {
    pub fn of(header: &SliceHeader) -> Self {
        let identity = header.opening.identity;
        let max_frame_num = header.parameters().sps.max_frame_num();
        Self { structure: identity.structure, frame_num: identity.frame_num, max_frame_num }
    }

    /// For a field or a frame with the same `frame_num`.
    pub fn of_a(self, structure: Structure) -> Self {
        Self { structure, ..self }
    }

    /// `FrameNumWrap`.
    pub fn unwrapped(&self, frame: &StoredFrame) -> i32 {
        frame.frame_num as i32 - if frame.frame_num > self.frame_num { self.max_frame_num as i32 } else { 0 }
    }

    /// `CurrPicNum`.
    pub fn current(&self) -> i32 {
        self.number(self.frame_num as i32, self.structure)
    }

    /// `MaxPicNum`.
    pub fn span(&self) -> i32 {
        (self.max_frame_num as i32) << u8::from(self.structure.is_field())
    }

    /// `PicNum` or `LongTermPicNum`.
    pub fn number(&self, of_frame: i32, structure: Structure) -> i32 {
        if structure.is_field() { 2 * of_frame + i32::from(structure == self.structure) } else { of_frame }
    }
}

/// The decoded picture buffer, less the pictures: their names and markings only.
#[derive(Clone, Default)]
pub struct Dpb {
    /// Oldest first.
    pub frames: Vec<StoredFrame>,
    /// `PrevRefFrameNum`, once there has been a picture.
    last_frame_num: Option<u32>,
}

impl Dpb {
    /// The picture with this `PicNum` or `LongTermPicNum`.
    pub fn find(&self, numbering: Numbering, marking: Marking, number: i32) -> Option<DpbPicture> {
        let structures = if numbering.structure.is_field() { &Structure::FIELDS[..] } else { &[Structure::Frame] };
        let indices = (0..self.frames.len()).rev();
        let mut entries =
            indices.flat_map(|index| structures.iter().map(move |&structure| DpbPicture { index, structure }));
        entries.find(|entry| {
            let frame = &self.frames[entry.index];
            let of_frame =
                if marking == Marking::LongTerm { frame.long_term_index as i32 } else { numbering.unwrapped(frame) };
            frame.is_marked(entry.structure, marking) && numbering.number(of_frame, entry.structure) == number
        })
    }

    /// That of a frame picture which would come next.
    pub fn next_numbering(&self, sps: &Sps) -> Numbering {
        let max_frame_num = sps.max_frame_num();
        let frame_num = self.last_frame_num.map_or(0, |last| (last + 1) % max_frame_num);
        Numbering { structure: Structure::Frame, frame_num, max_frame_num }
    }

    /// Stands the last frame in for those that `frame_num` shows to be missing (8.2.5.2), as other decoders do. Returns
    /// whether there were any.
    pub fn fill_gap(&mut self, sps: &Sps, frame_num: u32) -> bool {
        let span = sps.max_frame_num();
        let Some(last) = self.last_frame_num.filter(|&last| last != frame_num) else { return false };
        let missing = frame_num.wrapping_sub(last + 1) % span;
        // Earlier ones would only slide out again.
        for distance in (1..=missing.min(sps.max_references as u32)).rev() {
            let Some(before) = self.frames.last() else { break };
            let order = before.orders.iter().flatten().min().map(|order| order.wrapping_add(2));
            let frame = StoredFrame {
                id: before.id,
                is_missing: true,
                frame_num: frame_num.wrapping_sub(distance) % span,
                long_term_index: 0,
                markings: [Marking::ShortTerm; 2],
                orders: [order; 2],
            };
            self.frames.push(frame);
            self.slide(sps);
        }
        self.last_frame_num = Some(frame_num.wrapping_sub(1) % span);
        missing > 0
    }

    /// Takes in a reference picture, once it is decoded. `orders` are its counts after any reset.
    pub fn store(&mut self, id: FrameId, header: &SliceHeader, orders: [i32; 2]) {
        let numbering = Numbering::of(header);
        let structure = numbering.structure;
        if header.opening.identity.idr_pic_id.is_some() {
            self.frames.clear();
        }
        let mut long_term_index = None;
        for &operation in header.operations.iter().flatten() {
            if let Operation::MakeCurrentLongTerm { index } = operation {
                long_term_index = Some(index);
            }
            self.apply(operation, numbering, id);
        }
        let frame_num = if header.resets() { 0 } else { numbering.frame_num };
        if self.frames.last().is_none_or(|last| last.id != id) {
            let markings = [Marking::Unused; 2];
            self.frames.push(StoredFrame {
                id,
                is_missing: false,
                frame_num,
                long_term_index: 0,
                markings,
                orders: [None; 2],
            });
        }
        if let Some(frame) = self.frames.last_mut() {
            frame.mark(structure, if long_term_index.is_some() { Marking::LongTerm } else { Marking::ShortTerm });
            frame.long_term_index = long_term_index.unwrap_or(frame.long_term_index);
            structure.parities().for_each(|parity| frame.orders[parity] = Some(orders[parity]));
        }
        self.frames.retain(|frame| frame.markings != [Marking::Unused; 2]);
        self.slide(&header.parameters().sps);
        self.last_frame_num = Some(frame_num);
    }

    fn apply(&mut self, operation: Operation, numbering: Numbering, current: FrameId) {
        let short_term =
            |distance: u32| self.find(numbering, Marking::ShortTerm, numbering.current() - distance as i32);
        match operation {
            Operation::ForgetShortTerm { distance } => self.mark(short_term(distance), Marking::Unused),
            Operation::ForgetLongTerm { number } => {
                self.mark(self.find(numbering, Marking::LongTerm, number as i32), Marking::Unused);
            }
            Operation::MakeLongTerm { distance, index } => {
                let Some(entry) = short_term(distance) else { return };
                self.free_index(index, Some(entry.index));
                self.mark(Some(entry), Marking::LongTerm);
                self.frames[entry.index].long_term_index = index;
            }
            Operation::LimitLongTerm { count } => {
                let beyond = self.frames.iter_mut().filter(|frame| frame.long_term_index >= count);
                beyond.for_each(|frame| frame.forget(Marking::LongTerm));
            }
            Operation::Reset => self.frames.clear(),
            Operation::MakeCurrentLongTerm { index } => {
                self.free_index(index, self.frames.iter().position(|frame| frame.id == current));
            }
        }
    }

    fn mark(&mut self, entry: Option<DpbPicture>, marking: Marking) {
        if let Some(entry) = entry {
            self.frames[entry.index].mark(entry.structure, marking);
        }
    }

    /// Takes a long-term index from whichever frame has it, but for its new owner.
    fn free_index(&mut self, index: u32, owner: Option<usize>) {
        for (at, frame) in self.frames.iter_mut().enumerate() {
            if frame.long_term_index == index && Some(at) != owner {
                frame.forget(Marking::LongTerm);
            }
        }
    }

    /// The sliding window (8.2.5.3). It also bounds a stream whose marking operations were lost.
    fn slide(&mut self, sps: &Sps) {
        while self.frames.len() > sps.max_references.max(1) {
            let earlier = &self.frames[..self.frames.len() - 1];
            let oldest = earlier.iter().position(|frame| !frame.has(Marking::LongTerm));
            self.frames.remove(oldest.unwrap_or(0));
        }
    }
}
