//! Opens a source of any kind, and reads its transport stream as it comes.

mod datagram;
mod file;
pub mod hls;
mod http;
mod layered;
mod path;
mod paths;
pub mod publishing;
pub mod rtmp;
pub mod rtsp;
pub mod sample;
pub mod srt;
mod udp_input;
mod url;

pub use layered::{LayeredListener, Reception};
pub use url::{Server, SourceUrl, SourceUrlError};

use crate::net::tls_client::Fingerprint;
use crate::net::{Endpoint, Failure, Headers, WebOptions};
use containers::audio::G711Packet;
use futures_util::future::BoxFuture;
use hls::Bookmark;
use publishing::{Inlet, PublishedSource};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;
use transport::rtp::Protocol;
use transrate::focus::Detection;

/// What befell a source's packets on their way.
#[derive(Clone, Copy, Debug, Default)]
pub struct PacketLosses {
    /// Datagrams for which the socket, or the queue behind a shared one, had no room.
    pub kernel_drops: u64,
    /// Datagrams of RTP or SRT that never came, and those that a repeat or parity brought.
    pub lost: u64,
    pub repaired: u64,
}

/// What one read brings.
#[derive(Default)]
pub struct Chunk {
    pub bytes: Vec<u8>,
    pub losses: PacketLosses,
    /// The bytes do not go on from those before, though those ended with a whole picture.
    pub follows_break: bool,
    /// Something that went wrong, though the connection goes on.
    pub notice: Option<String>,
    /// What a camera says that it sees.
    pub detections: Vec<Detection>,
    /// A camera's sound before it became MP2.
    pub g711: Vec<G711Packet>,
    /// The last picture in the bytes is known to be whole, so it need not wait for the next to begin.
    pub ends_picture: bool,
}

impl Chunk {
    /// Whether it has nothing to tell.
    pub fn is_empty(&self) -> bool {
        let has_media = !self.bytes.is_empty() || !self.g711.is_empty() || !self.detections.is_empty();
        !has_media && self.notice.is_none() && self.losses.lost == 0
    }
}

/// One of a source's two paths that is not open, while the other is.
pub struct FailedPath<'a> {
    /// 0 for `source`, and 1 for `second_source`.
    pub index: usize,
    pub error: &'a io::Error,
}

/// What opening a source needs besides its URL.
#[derive(Default)]
pub struct SourceOptions {
    /// For each answer of a server, and for a stream's next bytes.
    pub patience: Duration,
    /// Another way by which the same RTP packets come.
    pub second_path: Option<Endpoint>,
    /// Where sources listen. None of these is taken for reports or parity.
    pub taken: Option<watch::Receiver<Vec<SocketAddr>>>,
    pub user_agent: Option<String>,
    pub headers: Headers,
    pub rtsp_transport: rtsp::Transport,
    /// Of the one certificate that an `rtsps://` server may have. Without it, the system's authorities decide.
    pub fingerprint: Option<Fingerprint>,
    /// Where the channel's publisher comes in.
    pub inlet: Option<Arc<Inlet>>,
    /// A camera's metadata track is to be read.
    pub wants_detections: bool,
    pub allows_private_redirects: bool,
    /// How far an earlier connection got in an HLS playlist.
    pub bookmark: Bookmark,
}

impl SourceOptions {
    fn web(&self) -> WebOptions {
        WebOptions {
            patience: self.patience,
            user_agent: self.user_agent.clone(),
            headers: self.headers.clone(),
            allows_private_redirects: self.allows_private_redirects,
        }
    }
}

/// An open source of a transport stream. It may be one that we have called, or a sender who has come to us.
pub trait Source: Send {
    /// Waits for bytes. A live source has no end, so one is a failure.
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>>;

    /// Which of two paths is not open, and why.
    fn failed_path(&self) -> Option<FailedPath<'_>> {
        None
    }

    /// Whether it was a file on a web server, and has been read to its end.
    fn is_complete_file(&self) -> bool {
        false
    }

    /// Whether its bytes come seconds at a time.
    fn is_segmented(&self) -> bool {
        false
    }

    /// For the next connection to the same source.
    fn bookmark(&self) -> Bookmark {
        Bookmark::default()
    }

    /// Says goodbye to its server. Dropping it does the same, but only while the process goes on.
    fn close(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}

pub async fn open(url: &SourceUrl, options: &SourceOptions) -> Result<Box<dyn Source>, Failure> {
    Ok(match url {
        SourceUrl::Udp(endpoint) | SourceUrl::Rtp(endpoint) | SourceUrl::Rist(endpoint) => {
            Box::new(datagram::DatagramSource::open(url.protocol(), endpoint, options).await?)
        }
        // As any player would, it takes the base alone. A channel has a `LayeredListener`.
        SourceUrl::Layered(endpoint) => {
            Box::new(datagram::DatagramSource::open(Protocol::Rtp, endpoint, options).await?)
        }
        SourceUrl::Http(url) => http::open(url, options).await?,
        SourceUrl::Rtsp(url) => Box::new(rtsp::open(url, options).await?),
        SourceUrl::Srt(url) => srt::open(url, options.patience).await?,
        SourceUrl::Publish => {
            let inlet =
                options.inlet.clone().ok_or_else(|| Failure::refused("only a running node takes publishers"))?;
            Box::new(PublishedSource::open(inlet))
        }
        SourceUrl::File(path) => Box::new(file::FileSource::open(path).await?),
    })
}
