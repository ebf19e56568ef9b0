//! The node's end of WebRTC: its port, its certificate, and the sessions that it has.

use super::crypto::Identity;
use super::port::Port;
use crate::viewer::Viewer;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

pub(super) struct Endpoint {
    pub port: Arc<Port>,
    pub identity: Identity,
}

pub(super) struct SessionHandle {
    pub viewer: Arc<Viewer>,
    /// The viewer's half of the ICE user name.
    pub ice_name: Option<String>,
}

#[derive(Default)]
pub struct WebRtc {
    /// None while WebRTC is off.
    pub(super) endpoint: OnceLock<Endpoint>,
    /// By the secret in each one's URL.
    pub(super) sessions: Mutex<HashMap<String, SessionHandle>>,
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
