//! RTSP 1.0 (RFC 2326) for live channels: MPEG-TS in RTP, over UDP or interleaved in the connection.
//!
//! A session lives no longer than its connection, and its media goes only to the address at the other end of that.

mod dialogue;
mod requests;

pub use dialogue::Dialogue;

use crate::net::rtp::Packetiser;
use crate::node::{self, Node, Seat};
use dialogue::Play;
use parking_lot::Mutex;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{timeout, timeout_at};

/// Answers that may wait for a viewer who does not read, in bytes.
const MOST_UNSENT: usize = 64 << 10;
/// A connection outlasts a malformed request by this long: closing on unread bytes would reset it, and lose the answer.
const LINGER: Duration = Duration::from_millis(250);

pub async fn serve(listener: TcpListener, node: Arc<Node>) {
    loop {
        let (stream, peer) = crate::net::accept(&listener).await;
        if let Ok(seat) = node.seat(peer.ip(), false) {
            tokio::spawn(converse(stream, peer, node.clone(), seat));
        }
    }
}

struct Connection {
    stream: TcpStream,
    dialogue: Mutex<Dialogue>,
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
    async fn hear(&self) -> Option<Vec<u8>> {
        let (mut buffer, spoilt) = ([0; 2048], self.dialogue.lock().spoilt);
        if let Some(spoilt) = spoilt {
            _ = timeout_at((spoilt + LINGER).into(), async { while self.read(&mut buffer).await.is_some() {} }).await;
            return None;
        }
        let bytes = self.read(&mut buffer).await?;
        self.dialogue.lock().push(bytes)
    }

    async fn say(&self, mut bytes: &[u8], patience: Duration) -> Option<()> {
        while !bytes.is_empty() {
            timeout(patience, self.stream.writable()).await.ok()?.ok()?;
            bytes = match self.stream.try_write(bytes) {
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => bytes,
                written => &bytes[written.ok()?..],
            };
        }
        Some(())
    }
}

async fn converse(stream: TcpStream, peer: SocketAddr, node: Arc<Node>, _seat: Seat) -> Option<()> {
    let (settings, local) = (node.settings(), stream.local_addr().ok()?);
    let connection = Connection { stream, dialogue: Mutex::new(Dialogue::new(node, peer, local)) };
    let (patience, lifetime) = (*settings.header_timeout, 2 * *settings.peer_timeout);
    let mut deadline = tokio::time::Instant::now() + patience;
    let (play, answers) = loop {
        let answers = timeout_at(deadline, connection.hear()).await.ok()??;
        let play = connection.dialogue.lock().play.take();
        match play {
            Some(play) => break (play, answers),
            None if answers.is_empty() => {}
            None => {
                connection.say(&answers, patience).await?;
                let has_session = connection.dialogue.lock().has_session();
                deadline = tokio::time::Instant::now() + if has_session { lifetime } else { patience };
            }
        }
    };
    match play {
        Play::Datagrams(datagrams, feed) => {
            connection.say(&answers, patience).await?;
            let keeping = async {
                while datagrams.heard.lock().elapsed() < lifetime {
                    if let Ok(answers) = timeout(lifetime / 8, connection.hear()).await
                        && let answers @ [_, ..] = &answers?[..]
                    {
                        *datagrams.heard.lock() = Instant::now();
                        connection.say(answers, patience).await?;
                    }
                }
                Some(())
            };
            tokio::select! {
                () = datagrams.send(feed) => None,
                _ = keeping => None,
            }
        }
        Play::Interleaved(channel, feed) => {
            let (unsent, began, mut packetiser) =
                (Mutex::new(Vec::new()), Instant::now(), Packetiser::new(&mut fastrand::Rng::new()));
            let frame = |packets: bytes::Bytes| {
                let mut out = std::mem::take(&mut *unsent.lock());
                for packet in packetiser.packets(began.elapsed().as_secs_f64(), &packets) {
                    out.extend([b'$', channel].into_iter().chain((packet.len() as u16).to_be_bytes()).chain(packet));
                }
                out.into()
            };
            let keeping = async {
                while unsent.lock().len() < MOST_UNSENT {
                    let answers = connection.hear().await?;
                    unsent.lock().extend(answers);
                }
                Some(())
            };
            tokio::select! {
                () = node::send_framed(&connection.stream, &answers, feed, frame) => None,
                _ = keeping => None,
            }
        }
    }
}
