//! How a link is sent.

use super::repair::Parity;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub paths: usize,
    /// Whether two paths share the planes out. Only a benchmark keeps them to the first.
    pub has_descriptions: bool,
    /// Follow the receiver's reports.
    pub adapt: bool,
    pub repeat: bool,
    pub parity: Parity,
    /// The seconds for which the receiver waits for a missing piece.
    pub buffer: f64,
    /// In bits a second, for each path.
    pub cap: f64,
    /// The share of the source's rate that it falls to when reports stop.
    pub retraction: f64,
    /// The bytes of a datagram's UDP and IP headers.
    pub overhead: usize,
}
