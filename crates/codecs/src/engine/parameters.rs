//! Parameter sets are state: each stays in force until another with its id comes, however long that takes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The most that is kept of a stream's sets. All 256 picture parameter sets of H.264 usually take 3 kB.
const MOST_BYTES: usize = 64 << 10;

/// In the order that a decoder needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SetLevel {
    Video,
    Sequence,
    Picture,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SetId {
    pub level: SetLevel,
    pub number: usize,
}

/// The sets in force at one moment, each with its start code.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sets(Arc<BTreeMap<SetId, Arc<[u8]>>>);

impl Sets {
    pub fn bytes(&self) -> Vec<u8> {
        self.0.values().flat_map(|set| set.iter().copied()).collect()
    }

    /// The NAL units of one level, with no start codes.
    pub fn units(&self, level: SetLevel) -> Vec<Vec<u8>> {
        let of_level = self.0.iter().filter(|(id, _)| id.level == level);
        of_level.filter_map(|(_, set)| set.strip_prefix(&[0, 0, 0, 1])).map(<[u8]>::to_vec).collect()
    }

    /// Whether nothing has changed from one to the other.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn insert(&mut self, id: SetId, bytes: &[u8]) {
        if self.0.get(&id).is_some_and(|held| **held == *bytes) {
            return;
        }
        let others: usize = self.0.iter().filter(|(other, _)| **other != id).map(|(_, set)| set.len()).sum();
        if others + bytes.len() <= MOST_BYTES {
            let mut sets = BTreeMap::clone(&self.0);
            sets.insert(id, bytes.into());
            self.0 = Arc::new(sets);
        }
    }
}

/// What a frame expects of a decoder, and what it leaves there.
#[derive(Clone, Default)]
pub struct FrameParameters {
    pub before: Sets,
    /// At its first slice.
    pub in_force: Sets,
    pub after: Sets,
    /// It has a sequence header or an SPS of its own.
    pub has_sequence: bool,
    /// It carries all that are in force.
    pub is_complete: bool,
    /// Where in its bytes others may be put.
    pub room_at: usize,
}

/// One for each stream.
#[derive(Default)]
pub struct SetLedger(Sets);

impl SetLedger {
    pub fn open_frame(&mut self) -> FrameSets<'_> {
        let parameters = FrameParameters { before: self.0.clone(), ..FrameParameters::default() };
        FrameSets { sets: &mut self.0, parameters, carried: BTreeSet::new(), has_slice: false }
    }
}

/// Takes note of one frame's parts, in their order.
pub struct FrameSets<'a> {
    sets: &'a mut Sets,
    parameters: FrameParameters,
    carried: BTreeSet<SetId>,
    has_slice: bool,
}

impl FrameSets<'_> {
    /// An access unit delimiter, which must stay first, ends at this offset.
    pub fn note_delimiter(&mut self, end: usize) {
        if !self.has_slice {
            self.parameters.room_at = end;
        }
    }

    pub fn note_set(&mut self, id: SetId, bytes: &[u8]) {
        self.sets.insert(id, bytes);
        self.carried.insert(id);
        self.parameters.has_sequence |= id.level == SetLevel::Sequence;
    }

    pub fn note_slice(&mut self) {
        if !self.has_slice {
            self.has_slice = true;
            self.parameters.in_force = self.sets.clone();
            self.parameters.is_complete = self.sets.0.keys().all(|id| self.carried.contains(id));
        }
    }

    pub fn close(self) -> FrameParameters {
        FrameParameters { after: self.sets.clone(), ..self.parameters }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(ledger: &mut SetLedger, sets: &[(SetLevel, usize, &[u8])]) -> FrameParameters {
        let mut frame = ledger.open_frame();
        sets.iter().for_each(|&(level, number, bytes)| frame.note_set(SetId { level, number }, bytes));
        frame.note_slice();
        frame.close()
    }

    #[test]
    fn the_newest_of_each_id_is_in_force_and_a_repeat_is_no_change() {
        let ledger = &mut SetLedger::default();
        assert!(frame(ledger, &[(SetLevel::Picture, 0, b"p"), (SetLevel::Sequence, 1, b"S")]).is_complete);
        let changed = frame(ledger, &[(SetLevel::Picture, 0, b"q"), (SetLevel::Picture, 2, b"r")]);
        assert!(!changed.is_complete && !changed.after.is(&changed.before));
        let repeated = frame(ledger, &[(SetLevel::Sequence, 1, b"S")]);
        assert!(repeated.after.is(&changed.after));
        assert_eq!(repeated.in_force.bytes(), b"Sqr");
    }

    #[test]
    fn sets_past_the_limit_are_not_kept() {
        let ledger = &mut SetLedger::default();
        let kept = (0..100).map(|number| frame(ledger, &[(SetLevel::Picture, number, &[0; 1024])]).after.bytes().len());
        assert_eq!(kept.max(), Some(MOST_BYTES));
    }
}
