//! Opens a source, and reads its bytes as they come.

mod datagram;
mod file;
mod http;
mod path;

use super::{Endpoint, Locator};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::sync::watch;

/// What befell a source's packets on their way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trouble {
    /// Datagrams for which the socket, or the queue behind a shared one, had no room.
    pub kernel_drops: u64,
    pub rtp_lost: u64,
    pub rtp_repaired: u64,
}

/// What opening a source needs besides its URL.
#[derive(Default)]
pub struct Surroundings {
    /// For each answer of an HTTP server.
    pub patience: Duration,
    /// Another way by which the same RTP packets come.
    pub second_path: Option<Endpoint>,
    /// Where sources listen. None of these is taken for reports or parity.
    pub taken: Option<watch::Receiver<Vec<SocketAddr>>>,
}

pub enum Connection {
    Datagram(Box<datagram::Listener>),
    Http(Box<http::Pull>),
    File(Box<file::Loop>),
}

impl Connection {
    pub async fn open(locator: &Locator, surroundings: &Surroundings) -> io::Result<Self> {
        Ok(match locator {
            Locator::Udp(endpoint) | Locator::Rtp(endpoint) | Locator::Rist(endpoint) => {
                Self::Datagram(Box::new(datagram::Listener::open(locator.protocol(), endpoint, surroundings).await?))
            }
            Locator::Http(url) => Self::Http(Box::new(http::Pull::open(url, surroundings.patience).await?)),
            Locator::File(path) => Self::File(Box::new(file::Loop::open(path).await?)),
        })
    }

    /// Which of two paths is not open, and why.
    pub fn failed_path(&self) -> Option<(usize, &io::Error)> {
        if let Self::Datagram(listener) = self { listener.failed_path() } else { None }
    }

    /// Waits for bytes, and appends them. A live source has no end, so one is an error.
    pub async fn read(&mut self, out: &mut Vec<u8>, trouble: &mut Trouble) -> io::Result<()> {
        match self {
            Self::Datagram(listener) => listener.read(out, trouble).await,
            Self::Http(pull) => pull.read(out).await,
            Self::File(file) => file.read(out).await,
        }
    }
}
