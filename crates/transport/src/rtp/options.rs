//! What a sender is told: once, and with each poll.

use super::Protocol;
use super::fec::Fec;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub protocol: Protocol,
    pub paths: usize,
    /// On two paths, share the disposable pictures out between them.
    pub split: bool,
    /// Follow the receiver's reports.
    pub adapt: bool,
    pub repeat: bool,
    pub fec: Fec,
    /// The seconds for which the receiver waits for a missing packet.
    pub buffer: f64,
    /// The NTP time at second 0.
    pub epoch: f64,
}

/// Rates are in bits a second, for each path.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub source: f64,
    pub cap: f64,
    /// The share of the source's rate that it falls to when reports stop.
    pub retraction: f64,
}
