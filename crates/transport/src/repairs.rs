//! The count of what a sender has spent on mending loss.

/// In datagrams.
#[derive(Clone, Copy, Debug, Default)]
pub struct Repairs {
    /// Retransmissions.
    pub repeats: u64,
    pub parities: u64,
}
