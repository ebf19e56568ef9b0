//! Opens a source, and reads its bytes as they come.

mod datagram;
mod file;
mod http;

use super::Locator;
use std::io;
use std::time::Duration;

/// What befell a source's packets on their way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trouble {
    /// Datagrams for which the socket had no room.
    pub kernel_drops: u64,
    pub rtp_lost: u64,
    pub rtp_repaired: u64,
}

pub enum Connection {
    Datagram(Box<datagram::Listener>),
    Http(Box<http::Pull>),
    File(Box<file::Loop>),
}

impl Connection {
    /// An HTTP server gets `patience` for each answer.
    pub async fn open(locator: &Locator, patience: Duration) -> io::Result<Self> {
        Ok(match locator {
            Locator::Udp(endpoint) | Locator::Rtp(endpoint) => {
                Self::Datagram(Box::new(datagram::Listener::open(endpoint)?))
            }
            Locator::Http(url) => Self::Http(Box::new(http::Pull::open(url, patience).await?)),
            Locator::File(path) => Self::File(Box::new(file::Loop::open(path).await?)),
        })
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
