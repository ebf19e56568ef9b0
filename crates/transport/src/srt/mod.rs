//! SRT in live mode (draft-sharabayko-srt), as caller or listener, sending or receiving.
//!
//! A `Caller` or a `Listener` shakes hands, and gives an `Agreement`. That opens a `Connection`, around a `Sender` or a
//! `Receiver`. Rendezvous, file mode, packet filters and bonding are not spoken.

mod caller;
mod connection;
mod crypto;
mod encryption;
mod flight;
mod handshake;
mod holes;
mod listener;
mod loss_limit;
mod outbox;
mod packet;
mod receiver;
mod rejection;
mod sender;
mod sequence;
mod stream_id;
#[cfg(test)]
mod tests;

pub use caller::Caller;
pub use connection::{Connection, Ending, Flow};
pub use handshake::Agreement;
pub use listener::{Call, Heard, Listener, Verified};
pub use packet::destination_of;
pub use receiver::{Receiver, Reception};
pub use rejection::Rejection;
pub use sender::Sender;
pub use stream_id::{Intent, StreamId};

use std::time::Duration;

/// Longer datagrams are not read: SRT's packets fit an Ethernet frame.
pub const LARGEST_DATAGRAM: usize = 1500;
/// A peer that asks for more gets this.
pub const LONGEST_LATENCY: Duration = Duration::from_secs(10);

/// What one side brings to a handshake.
#[derive(Clone)]
pub struct Options {
    /// How long a packet is held for the repair of those before it. The longer of the two sides' holds.
    pub latency: Duration,
    pub passphrase: Option<String>,
}

/// Keys, cookies and socket ids must not be guessed.
fn random<const N: usize>() -> [u8; N] {
    use ring::rand::SecureRandom;
    let mut bytes = [0; N];
    ring::rand::SystemRandom::new().fill(&mut bytes).expect("Linux gives random bytes once it has booted");
    bytes
}
