//! Receives a transport stream in UDP datagrams, bare or in RTP. Each datagram shows which it is.

use super::{Surroundings, Trouble};
use crate::net::Endpoint;
use crate::net::rtp::{Port, Protocol, Receiver};
use crate::net::udp::Inbox;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
const MOST_AT_ONCE: usize = 512;

/// Who is at the other end of a path.
#[derive(Clone, Copy, Default)]
struct Peer {
    media: Option<IpAddr>,
    control: Option<SocketAddr>,
}

pub struct Listener {
    /// Each with its path.
    inboxes: Vec<(usize, Port, Inbox)>,
    peers: [Peer; 2],
    receiver: Receiver,
    buffer: Vec<u8>,
    opened: Instant,
}

impl Listener {
    pub fn open(protocol: Protocol, first: &Endpoint, surroundings: &Surroundings) -> io::Result<Self> {
        let (mut inboxes, endpoints) = (Vec::new(), [Some(first), surroundings.second_path.as_ref()]);
        for (path, endpoint) in endpoints.into_iter().flatten().enumerate() {
            inboxes.push((path, Port::Media, Inbox::open(endpoint, 0)?));
            if protocol == Protocol::Rist {
                inboxes.push((path, Port::Rtcp, Inbox::open(endpoint, Port::Rtcp as u16)?));
            }
            // Reports and parity are optional, and their ports may be other channels'. A group is sent no reports.
            let reports =
                Some(Port::Rtcp).filter(|_| protocol == Protocol::Rtp && !endpoint.address.ip().is_multicast());
            for port in reports.into_iter().chain([Port::Columns, Port::Rows]).filter(|_| protocol == Protocol::Rtp) {
                let is_taken = |other: &SocketAddr| {
                    let overlaps = other.ip() == endpoint.address.ip()
                        || other.ip().is_unspecified()
                        || endpoint.address.ip().is_unspecified();
                    overlaps && (1..=port as u16).contains(&other.port().wrapping_sub(endpoint.address.port()))
                };
                let inbox = (!surroundings.taken.iter().any(is_taken)).then(|| Inbox::open(endpoint, port as u16).ok());
                inboxes.extend(inbox.flatten().map(|inbox| (path, port, inbox)));
            }
        }
        let receiver = Receiver::new(
            protocol,
            endpoints.iter().flatten().count(),
            first.buffer.map(|time| time.as_secs_f64()),
            fastrand::u32(..),
        );
        Ok(Self { inboxes, peers: Default::default(), receiver, buffer: vec![0; 1 << 16], opened: Instant::now() })
    }

    pub async fn read(&mut self, out: &mut Vec<u8>, trouble: &mut Trouble) -> io::Result<()> {
        while out.is_empty() {
            tokio::time::sleep(GATHERING).await;
            if !self.receiver.is_waiting() {
                futures_util::future::select_all(
                    self.inboxes.iter().map(|(.., inbox)| Box::pin(inbox.socket.readable())),
                )
                .await
                .0?;
            }
            let now = self.opened.elapsed().as_secs_f64();
            for (path, port, inbox) in &mut self.inboxes {
                let peer = &mut self.peers[*path];
                for _ in 0..MOST_AT_ONCE {
                    let Some((datagram, from)) = inbox.take(&mut self.buffer) else { break };
                    match port {
                        Port::Media if self.receiver.media(now, datagram) => peer.media = Some(from.ip()),
                        // Amid RTP, anything that is neither that nor transport packets is a stray.
                        Port::Media
                            if *path == 0
                                && (peer.media.is_none()
                                    || datagram.first() == Some(&0x47) && datagram.len().is_multiple_of(188)) =>
                        {
                            out.extend_from_slice(datagram)
                        }
                        // Reports go only to where the media comes from. A RIST sender waits for one before it sends any.
                        Port::Rtcp
                            if peer.media.is_none_or(|media| media == from.ip())
                                && self.receiver.control(now, *path, datagram) =>
                        {
                            peer.control = Some(from)
                        }
                        Port::Columns | Port::Rows => self.receiver.parity(datagram),
                        _ => {}
                    }
                }
                trouble.kernel_drops += inbox.drops();
            }
            trouble.rtp_lost += self.receiver.drain(now, out);
            trouble.rtp_repaired += std::mem::take(&mut self.receiver.repaired);
            self.receiver.report(now, |path, datagram| {
                let inbox = self.inboxes.iter().find(|(own, port, _)| (*own, *port) == (path, Port::Rtcp));
                if let Some(((.., inbox), to)) = inbox.zip(self.peers[path].control) {
                    _ = inbox.socket.try_send_to(datagram, to);
                }
            });
        }
        Ok(())
    }
}
