//! RTSP 1.0 (RFC 2326) for live channels: tracks or MPEG-TS in RTP, over UDP or interleaved in the connection.
//!
//! `responder` answers requests. `description` finds what to offer for their `target`, a `session` keeps what the client has
//! set up, and `sending` puts its feed on the wire.
//!
//! A session lives no longer than its connection, and its media goes only to the address at the other end of that.

mod description;
mod offer;
mod reply;
mod requests;
mod responder;
mod sdp;
mod sending;
mod session;
mod target;
#[cfg(test)]
mod tests;
mod tracks;

pub use responder::Responder;
#[cfg(any(test, fuzzing))]
pub use tracks::{SoundInput, SoundTrack, TrackFormat, VideoFormat, VideoTrack};

use super::tcp;
use crate::channel::Channels;
use crate::resources::Seat;
use crate::source::publishing::Gate;
use crate::viewer::{EndReason, Feed, Viewers};
use description::Description;
use parking_lot::Mutex;
use responder::SESSION_TIMEOUTS;
use sending::{Interleaver, Sending, UdpSending};
use session::Play;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{timeout, timeout_at};

/// Answers that may wait for a viewer who does not read, in bytes.
const MOST_UNSENT: usize = 64 << 10;
/// A connection outlasts a malformed request by this long: closing on unread bytes would reset it, and lose the answer.
const LINGER: Duration = Duration::from_millis(250);
const READ_BYTES: usize = 2048;
/// How often a UDP session is looked at for having run out, since its signs of life may also come as RTCP.
const CHECKS_PER_LIFETIME: u32 = 8;
/// How often a connection that does not play is looked at for what it may no longer hold.
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

pub async fn serve(listener: TcpListener, channels: Arc<Channels>, viewers: Arc<Viewers>, gate: Arc<dyn Gate>) {
    loop {
        let (stream, peer) = crate::net::accept(&listener).await;
        if let Ok(seat) = viewers.resources.seat(peer.ip(), false) {
            tokio::spawn(serve_connection(stream, peer, channels.clone(), viewers.clone(), gate.clone(), seat));
        }
    }
}

struct Connection {
    stream: TcpStream,
    responder: Mutex<Responder>,
    /// Answers that wait for their turn.
    unsent: Mutex<Vec<u8>>,
    /// For a request, and for a sign of life within a session.
    patience: Duration,
    lifetime: Duration,
}

impl Connection {
    async fn read<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        tokio::task::consume_budget().await;
        self.stream.readable().await.ok()?;
        match self.stream.try_read(buffer) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => Some(&[]),
            Ok(length @ 1..) => Some(&buffer[..length]),
            _ => None,
        }
    }

    /// Waits for bytes, and returns the answers to the requests that they complete. None ends the connection.
    async fn receive(&self) -> Option<Vec<u8>> {
        let mut buffer = [0; READ_BYTES];
        let malformed_at = self.responder.lock().malformed_at;
        if let Some(malformed_at) = malformed_at {
            _ = timeout_at((malformed_at + LINGER).into(), async { while self.read(&mut buffer).await.is_some() {} })
                .await;
            return None;
        }
        // Bytes that are not parsed would pile up with no limit, so they stay in the socket.
        if !self.responder.lock().awaits_request() {
            return std::future::pending().await;
        }
        let bytes = self.read(&mut buffer).await?;
        self.responder.lock().push(bytes)
    }

    /// Sends the answers that wait.
    async fn flush(&self) -> Option<()> {
        while !self.unsent.lock().is_empty() {
            timeout(self.patience, self.stream.writable()).await.ok()?.ok()?;
            let unsent = &mut *self.unsent.lock();
            match self.stream.try_write(unsent) {
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {}
                written => drop(unsent.drain(..written.ok()?)),
            }
        }
        Some(())
    }

    /// Answers requests until one is PLAY. The answer to that still waits. None at a publisher's ANNOUNCE, too.
    async fn await_play(&self) -> Option<Play> {
        loop {
            if let Some(play) = self.responder.lock().play.take() {
                return Some(play);
            }
            self.flush().await?;
            if self.responder.lock().is_publisher() {
                return None;
            }
            let inquiry = self.responder.lock().inquiry.take();
            if let Some(inquiry) = inquiry {
                let described = Description::survey(&inquiry.target).await;
                let answers = self.responder.lock().resume(inquiry, described)?;
                self.unsent.lock().extend(answers);
                continue;
            }
            let wait = if self.responder.lock().has_session() { self.lifetime } else { self.patience };
            let deadline = Instant::now() + wait;
            while self.unsent.lock().is_empty() && self.responder.lock().awaits_request() {
                let now = Instant::now();
                if now >= deadline || self.responder.lock().is_revoked() {
                    return None;
                }
                self.responder.lock().expire(now);
                if let Ok(answers) = timeout(REVIEW_INTERVAL.min(deadline - now), self.receive()).await {
                    self.unsent.lock().extend(answers?);
                }
            }
        }
    }

    /// Returns when the viewer is ended, or none if the connection is.
    async fn play_datagrams(&self, sending: &UdpSending, feed: Feed) -> Option<()> {
        let datagrams = &sending.datagrams;
        self.flush().await?;
        let viewer = feed.viewer.clone();
        let keeping = async {
            while datagrams.heard.lock().elapsed() < self.lifetime {
                if let Ok(answers) = timeout(self.lifetime / CHECKS_PER_LIFETIME, self.receive()).await
                    && let answers @ [_, ..] = &answers?[..]
                {
                    *datagrams.heard.lock() = Instant::now();
                    self.unsent.lock().extend(answers);
                    self.flush().await?;
                }
            }
            viewer.end(EndReason::TimedOut);
            None
        };
        tokio::select! {
            () = sending.send(feed) => Some(()),
            ended = keeping => ended,
        }
    }

    /// The same, in the connection itself.
    async fn play_interleaved(&self, mut interleaver: Interleaver, feed: Feed) -> Option<()> {
        let header = std::mem::take(&mut *self.unsent.lock());
        let ended = feed.viewer.ended.clone();
        let frame = |packed: bytes::Bytes| {
            // Clients take media after the answer to PAUSE or TEARDOWN for an error, so that waits for the sending's end.
            let mut out = if ended.is_cancelled() { Vec::new() } else { std::mem::take(&mut *self.unsent.lock()) };
            interleaver.write(packed, &mut out);
            out.into()
        };
        let keeping = async {
            while self.unsent.lock().len() < MOST_UNSENT {
                let answers = self.receive().await?;
                self.unsent.lock().extend(answers);
            }
            None
        };
        tokio::select! {
            is_sound = tcp::send_framed(&self.stream, &header, feed, frame) => is_sound.then_some(()),
            ended = keeping => ended,
        }
    }
}

/// A client may pause, or tear its session down and set up another: that is how players fall back from UDP to TCP.
async fn serve_connection(
    stream: TcpStream,
    peer: SocketAddr,
    channels: Arc<Channels>,
    viewers: Arc<Viewers>,
    gate: Arc<dyn Gate>,
    _seat: Seat,
) -> Option<()> {
    let settings = viewers.resources.settings();
    let connection = Connection {
        responder: Mutex::new(Responder::new(channels, viewers, peer, stream.local_addr().ok()?)),
        stream,
        unsent: Mutex::default(),
        patience: *settings.header_timeout,
        lifetime: SESSION_TIMEOUTS * *settings.peer_timeout,
    };
    loop {
        let Some(Play { feed, sending }) = connection.await_play().await else {
            let mut responder = connection.responder.into_inner();
            if responder.is_publisher() {
                crate::source::rtsp::serve_publisher(connection.stream, responder.take_unread(), peer, gate).await;
            }
            return None;
        };
        let viewer = feed.viewer.id;
        match sending {
            Sending::Udp(sending) => connection.play_datagrams(&sending, feed).await?,
            Sending::Interleaved(interleaver) => connection.play_interleaved(interleaver, feed).await?,
        }
        if connection.responder.lock().is_playing(viewer) {
            return None;
        }
        let answers = connection.responder.lock().end_sending()?;
        connection.unsent.lock().extend(answers);
    }
}
