//! A decoded picture buffer (DPB): something for each frame that later ones may predict from.

use super::description::{Description, FrameId};

/// A small map. It is a value, so that work can go on from any frame.
#[derive(Clone, Debug)]
pub struct References<T>(Vec<(FrameId, T)>);

impl<T> Default for References<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> References<T> {
    /// None for a frame that its holder never saw, as at the start of a stream.
    pub fn get(&self, id: FrameId) -> Option<&T> {
        self.iter().find(|(held, _)| *held == id).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (FrameId, &T)> {
        self.0.iter().map(|(id, value)| (*id, value))
    }

    /// Replaces any earlier value for the frame.
    pub fn insert(&mut self, id: FrameId, value: T) {
        self.0.retain(|(held, _)| *held != id);
        self.0.push((id, value));
    }

    /// Moves past a frame: keeps `value` for it if it is a reference, and drops all that it does not retain.
    /// Without a value, it only drops.
    pub fn advance(&mut self, frame: &Description, value: impl Into<Option<T>>) {
        if let Some(value) = value.into().filter(|_| frame.is_reference) {
            self.insert(frame.id, value);
        }
        self.0.retain(|(id, _)| frame.retained.contains(id));
    }

    /// A part of each value, for the frames that have it.
    pub fn filter_map<'a, U>(&'a self, part: impl Fn(&'a T) -> Option<U>) -> References<U> {
        self.iter().filter_map(|(id, value)| Some((id, part(value)?))).collect()
    }
}

impl<T> FromIterator<(FrameId, T)> for References<T> {
    fn from_iter<I: IntoIterator<Item = (FrameId, T)>>(entries: I) -> Self {
        Self(entries.into_iter().collect())
    }
}
