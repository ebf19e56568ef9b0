//! What a protocol's server asks of the node, to take a publisher.

use super::publication::Publication;
use futures_util::future::BoxFuture;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// What the node decides for the servers that take publishers.
pub trait Gate: Send + Sync {
    /// A connection's place within the node's limits, until it is dropped. A refusal has been counted.
    fn seat(&self, peer: IpAddr) -> Option<Box<dyn Send + Sync>>;

    /// How long a connection has from its start until its publisher is admitted.
    fn handshake_timeout(&self) -> Duration;

    /// Counts a connection that is closed since it stalled before it was admitted, or broke its protocol.
    fn count_failed_handshake(&self);

    /// It takes up to a second and a half if the channel has a publisher. A refusal has been counted, and the operator told of it.
    fn admit<'a>(&'a self, request: PublishRequest<'a>) -> BoxFuture<'a, Result<Publication, PublishRefusal>>;
}

pub struct PublishRequest<'a> {
    pub channel: &'a str,
    pub credential: Credential<'a>,
    pub peer: SocketAddr,
    /// For the log, like `rtmp`.
    pub protocol: &'static str,
}

pub enum Credential<'a> {
    /// Empty if none was given.
    Key(&'a str),
    /// Says whether the publisher has shown that it knows this key, as by a digest.
    Proof(&'a (dyn Fn(&str) -> bool + Sync)),
}

/// The message may be shown to the publisher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PublishRefusal {
    /// One answer for both, so that a stranger cannot list the channels.
    #[error("no channel of that name takes a publisher with that key")]
    NameOrKey,
    #[error("the channel has a publisher who is still sending")]
    Occupied,
    #[error("the node is shutting down")]
    Draining,
}
