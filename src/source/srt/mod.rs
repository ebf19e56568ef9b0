//! SRT sources, as caller or listener. The protocol is `srt-protocol`'s; the socket and the time are ours.

mod handshake;
mod peer;
mod screen;
mod sender_clock;
#[cfg(test)]
pub mod tests;
#[cfg(any(test, fuzzing))]
pub mod trial;

use crate::net::SrtUrl as Address;

use super::{Chunk, Source};
use crate::net::{Failure, udp};
use futures_util::future::BoxFuture;
use peer::Peer;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};
use tokio::net::UdpSocket;
use tokio::time::{sleep, timeout_at};

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
const MOST_AT_ONCE: usize = 512;
const LARGEST_DATAGRAM: usize = 2048;

pub struct SrtSource {
    socket: UdpSocket,
    peer: Peer,
    is_listener: bool,
    patience: Duration,
}

impl SrtSource {
    /// It is open once it has its port. The handshake is part of the first `read`.
    pub async fn open(address: &Address, patience: Duration) -> Result<Self, Failure> {
        // Most listeners have only IPv4.
        let remote = match address.calls() {
            Some(server) => Some(
                tokio::net::lookup_host(server)
                    .await?
                    .min_by_key(SocketAddr::is_ipv6)
                    .ok_or(io::Error::from(io::ErrorKind::NotFound))?,
            ),
            None => None,
        };
        let any =
            if remote.is_some_and(|remote| remote.is_ipv6()) { IpAddr::from([0; 16]) } else { IpAddr::from([0; 4]) };
        let socket = udp::receiving(address.listens_on().unwrap_or(SocketAddr::new(any, 0)))?;
        Ok(Self {
            socket,
            peer: Peer::new(address, remote),
            is_listener: remote.is_none(),
            patience: patience + address.latency,
        })
    }

    async fn fill(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        let mut since = Instant::now();
        loop {
            let exchanged = self.exchange(chunk);
            self.send();
            let due = exchanged?;
            if !chunk.bytes.is_empty() || chunk.notice.is_some() {
                return Ok(());
            }
            match self.peer.is_connected() {
                false if self.is_listener => since = Instant::now(),
                _ if since.elapsed() < self.patience => {}
                false => return Err(Failure::passing("the SRT listener does not answer")),
                true => return Err(Failure::passing("the SRT peer sends nothing that can be read")),
            }
            sleep(GATHERING).await;
            _ = timeout_at(due.into(), self.socket.readable()).await;
        }
    }

    /// Returns when there is next something to do.
    fn exchange(&mut self, chunk: &mut Chunk) -> Result<Instant, Failure> {
        let mut buffer = [0; LARGEST_DATAGRAM];
        let now = Instant::now();
        for _ in 0..MOST_AT_ONCE {
            let Ok((length, from)) = self.socket.try_recv_from(&mut buffer) else { break };
            self.peer.hear(&buffer[..length], from, now)?;
        }
        self.peer.poll(now, chunk)
    }

    fn send(&mut self) {
        for datagram in self.peer.outbox.drain(..) {
            _ = socket2::SockRef::from(&self.socket).send_to(&datagram.bytes, &datagram.to.into());
        }
    }
}

impl Drop for SrtSource {
    fn drop(&mut self) {
        self.peer.close();
        self.send();
    }
}

impl Source for SrtSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk).await?;
            Ok(chunk)
        })
    }
}
