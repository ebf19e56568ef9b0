//! Receives a transport stream in UDP datagrams, bare or in RTP.

use super::path::Path;
use super::{Surroundings, Trouble};
use crate::net::Endpoint;
use crate::net::rtp::{Port, Protocol, Receiver, Sort};
use futures_util::future::{OptionFuture, select_all};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::sync::watch;
use tokio::time::{sleep, sleep_until};

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
const MOST_AT_ONCE: usize = 512;
/// A neighbour that had borrowed a port lets go of it in a moment, so a port in use is tried so often, so far apart.
const HANDOVER: (usize, Duration) = (5, Duration::from_millis(40));

/// It fails only when none of its paths is open.
pub struct Listener {
    paths: Vec<Path>,
    taken: watch::Receiver<Vec<SocketAddr>>,
    receiver: Receiver,
    buffer: Box<[u8; 1 << 16]>,
    opened: Instant,
}

impl Listener {
    pub async fn open(protocol: Protocol, first: &Endpoint, surroundings: &Surroundings) -> io::Result<Self> {
        let endpoints = [first].into_iter().chain(&surroundings.second_path);
        let mut paths: Vec<_> = endpoints.map(|endpoint| Path::new(protocol, endpoint.clone())).collect();
        let taken = surroundings.taken.clone().unwrap_or_else(|| watch::channel(Vec::new()).1);
        for path in &mut paths {
            for _ in 0..HANDOVER.0 {
                path.open(&taken.borrow());
                if path.error.as_ref().is_none_or(|error| error.kind() != io::ErrorKind::AddrInUse) {
                    break;
                }
                sleep(HANDOVER.1).await;
            }
        }
        let receiver =
            Receiver::new(protocol, paths.len(), first.buffer.map(|time| time.as_secs_f64()), fastrand::u32(..));
        let mut listener = Self { paths, taken, receiver, buffer: Box::new([0; _]), opened: Instant::now() };
        listener.ensure_open().map(|()| listener)
    }

    /// The path that is not open while the other is, and why.
    pub fn failed_path(&self) -> Option<(usize, &io::Error)> {
        self.paths.iter().enumerate().find_map(|(at, path)| Some((at, path.error.as_ref()?)))
    }

    fn ensure_open(&mut self) -> io::Result<()> {
        let is_open = self.paths.iter().any(|path| path.error.is_none());
        self.paths[0].error.take_if(|_| !is_open).map_or(Ok(()), Err)
    }

    /// Returns when there may be something to do.
    async fn wait(&mut self) -> io::Result<()> {
        let inboxes = self.paths.iter().flat_map(|path| &path.inboxes);
        let readable: Vec<_> = inboxes.map(|(_, inbox)| Box::pin(inbox.readable())).collect();
        let readable = OptionFuture::from((!readable.is_empty()).then(|| select_all(readable)));
        let due = self.paths.iter().filter_map(|path| path.due).min();
        tokio::select! {
            Some((readable, ..)) = readable => readable?,
            Some(()) = OptionFuture::from(due.map(|due| sleep_until(due.into()))) => {}
            Ok(()) = self.taken.changed() => self.taken.mark_changed(),
            else => return Err(io::ErrorKind::NotConnected.into()),
        }
        Ok(())
    }

    pub async fn read(&mut self, out: &mut Vec<u8>, trouble: &mut Trouble) -> io::Result<()> {
        while out.is_empty() {
            sleep(GATHERING).await;
            if !self.receiver.is_waiting() {
                self.wait().await?;
            }
            if self.taken.has_changed().unwrap_or(false) {
                let taken = self.taken.borrow_and_update();
                self.paths.iter_mut().for_each(|path| path.borrow_ports(&taken));
            }
            self.receive(out, trouble);
            for path in self.paths.iter_mut().filter(|path| path.due.is_some_and(|due| due <= Instant::now())) {
                path.open(&self.taken.borrow());
            }
            self.ensure_open()?;
        }
        Ok(())
    }

    fn receive(&mut self, out: &mut Vec<u8>, trouble: &mut Trouble) {
        let now = self.opened.elapsed().as_secs_f64();
        for (at, path) in self.paths.iter_mut().enumerate() {
            let (peer, mut is_heard) = (&mut path.peer, false);
            for (port, inbox) in &path.inboxes {
                for _ in 0..MOST_AT_ONCE {
                    let Some((datagram, from)) = inbox.take(&mut self.buffer) else { break };
                    is_heard = true;
                    match port {
                        Port::Media => match peer.sorter.sort(now, datagram) {
                            Sort::Rtp if self.receiver.media(now, datagram) => peer.media = Some(from.ip()),
                            Sort::Bare if at == 0 => out.extend_from_slice(datagram),
                            _ => {}
                        },
                        // Reports go only to where the media comes from. A RIST sender waits for one before it sends any.
                        Port::Rtcp
                            if peer.media.is_none_or(|media| media == from.ip())
                                && self.receiver.control(now, at, datagram) =>
                        {
                            peer.control = Some(from)
                        }
                        Port::Columns | Port::Rows => self.receiver.parity(datagram),
                        _ => {}
                    }
                }
                trouble.kernel_drops += inbox.drops();
            }
            if is_heard {
                path.hear(Instant::now());
            }
        }
        trouble.lost += self.receiver.drain(now, out);
        trouble.repaired += std::mem::take(&mut self.receiver.repaired);
        self.receiver.report(now, |at, datagram| {
            let inbox = self.paths[at].inboxes.iter().find(|(port, _)| *port == Port::Rtcp);
            if let Some(((_, inbox), to)) = inbox.zip(self.paths[at].peer.control) {
                inbox.answer(datagram, to);
            }
        });
    }
}
