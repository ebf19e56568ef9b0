//! What a packet's loss costs.

/// The costliest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// Tables and audio.
    Essential,
    Reference,
    Disposable,
}
