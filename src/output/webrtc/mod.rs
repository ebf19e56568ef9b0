//! WebRTC viewers, who come by WHEP (draft-ietf-wish-whep) and share one UDP port.
//!
//! `routes` takes an offer, and `negotiation` answers it. A `session` then sends the viewer's feed: `packer` takes the frames
//! out of that, `tracks` times and paces their packets, and `connection` has str0m encrypt and repeat them.

mod connection;
mod crypto;
mod negotiation;
mod packer;
mod port;
mod routes;
mod session;
mod sound;
mod tracks;

pub use routes::routes;

use crypto::Identity;
use parking_lot::Mutex;
use port::Port;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use tokio_util::sync::CancellationToken;

struct Endpoint {
    port: Arc<Port>,
    identity: Identity,
}

struct SessionHandle {
    ended: CancellationToken,
    /// The viewer's half of the ICE user name.
    ice_name: Option<String>,
}

#[derive(Default)]
pub struct WebRtc {
    /// None while WebRTC is off.
    endpoint: OnceLock<Endpoint>,
    /// By the secret in each one's URL.
    sessions: Mutex<HashMap<String, SessionHandle>>,
}

impl WebRtc {
    /// Returns the address, with the port that the system chose if 0 was asked for.
    pub fn listen(&self, wanted: SocketAddr) -> io::Result<SocketAddr> {
        let identity = Identity::generate().map_err(io::Error::other)?;
        let port = Arc::new(Port::open(wanted)?);
        tokio::spawn(port.clone().receive());
        Ok(self.endpoint.get_or_init(|| Endpoint { port, identity }).port.address)
    }
}
