//! Why an engine cannot decode a frame.

use super::description::Size;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("no sequence header or parameter set has come yet")]
    NoSequence,
    #[error("it is scrambled")]
    Scrambled,
    #[error("a header is damaged")]
    Damaged,
    #[error("its size of {size} is past the limit of {limit}")]
    TooLarge { size: Size, limit: Size },
    #[error("it uses {0}")]
    Unsupported(&'static str),
    #[error("a picture was spread over too much of the input")]
    Interrupted,
}
