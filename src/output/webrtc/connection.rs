//! One viewer's ICE, DTLS and SRTP: drives str0m, and puts what that sends on the port.

use super::port::{PortShare, is_stun};
use crate::net::server_socket::{Datagram, Path};
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use str0m::media::Mid;
use str0m::net::{Protocol, Receive};
use str0m::rtp::{RawPacket, RtpWrite};
use str0m::{Event, Input, Output, Rtc, RtcError};

/// From the answer to the end of the handshake.
const CONNECTING_TIME: Duration = Duration::from_secs(10);
/// A viewer's consent to be sent to lapses after this (RFC 7675, 5.1).
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub enum Ending {
    #[error("the viewer did not connect; UDP may be blocked, or webrtc_addresses be wrong")]
    NeverConnected,
    #[error("the viewer does not answer")]
    Silent,
    #[error("the viewer closed the connection")]
    Closed,
    #[error("the source's sound has changed")]
    SoundChanged,
    #[error("the viewer reports on far more packets than it was sent")]
    Flooded,
    #[error(transparent)]
    Failed(#[from] RtcError),
}

pub struct Connection {
    rtc: Rtc,
    share: PortShare,
    /// Those in the answer.
    addresses: Vec<SocketAddr>,
    peer_timeout: Duration,
    began: Instant,
    pub is_connected: bool,
    /// Only what is authentic counts.
    heard_at: Instant,
    /// When str0m next wants to be told the time.
    pub due: Instant,
}

impl Connection {
    pub fn new(rtc: Rtc, share: PortShare, addresses: Vec<SocketAddr>, peer_timeout: Duration) -> Self {
        let began = Instant::now();
        let peer_timeout = peer_timeout.min(LONGEST_SILENCE);
        Self { rtc, share, addresses, peer_timeout, began, is_connected: false, heard_at: began, due: began }
    }

    /// Which of the offered addresses a datagram was sent to. Behind a NAT that cannot be seen, and any will do.
    fn destination(&self, path: Path) -> Option<SocketAddr> {
        let reached = self.addresses.iter().find(|own| Some(own.ip()) == path.local());
        let alike = self.addresses.iter().find(|own| own.is_ipv4() == path.peer().is_ipv4());
        reached.or(alike).or(self.addresses.first()).copied()
    }

    /// `poll` must follow.
    pub fn receive(&mut self, now: Instant, Datagram { path, bytes }: &Datagram) {
        let Some(destination) = self.destination(*path) else { return };
        let Ok(received) = Receive::new(Protocol::Udp, path.peer(), destination, bytes) else { return };
        let input = Input::Receive(now, received);
        if !self.rtc.accepts(&input) {
            return;
        }
        if is_stun(bytes) {
            self.share.claim(*path);
        }
        // Anyone can send a datagram that fails, so that must not end the session.
        if let Err(error) = self.rtc.handle_input(input) {
            tracing::debug!(%error, "a WebRTC datagram was dropped");
        }
    }

    /// `poll` must follow.
    pub fn write(&mut self, mid: Mid, packet: RtpWrite) {
        if let Some(stream) = self.rtc.direct_api().stream_tx_by_mid(mid, None) {
            stream.write_rtp(packet);
        }
    }

    /// Sends all that is due, and tells `observe` what happens.
    pub fn poll(&mut self, now: Instant, mut observe: impl FnMut(Event)) -> Result<(), Ending> {
        self.drain(now, &mut observe)?;
        if self.due <= now {
            self.rtc.handle_input(Input::Timeout(now))?;
            self.drain(now, &mut observe)?;
        }
        if !self.rtc.is_alive() {
            Err(Ending::Closed)
        } else if !self.is_connected && now - self.began > CONNECTING_TIME {
            Err(Ending::NeverConnected)
        } else if self.is_connected && now - self.heard_at > self.peer_timeout {
            Err(Ending::Silent)
        } else {
            Ok(())
        }
    }

    fn drain(&mut self, now: Instant, observe: &mut impl FnMut(Event)) -> Result<(), Ending> {
        loop {
            match self.rtc.poll_output()? {
                Output::Timeout(due) => {
                    self.due = due;
                    return Ok(());
                }
                Output::Transmit(transmit) => {
                    // We send STUN only in answer to a valid check.
                    if is_stun(&transmit.contents) {
                        self.heard_at = now;
                    }
                    self.share.send(transmit.destination, &transmit.contents);
                }
                Output::Event(Event::Closed) => return Err(Ending::Closed),
                Output::Event(Event::Connected) => self.is_connected = true,
                Output::Event(event) => {
                    if matches!(event.as_raw_packet(), Some(RawPacket::RtcpRx(_))) {
                        self.heard_at = now;
                    }
                    observe(event);
                }
            }
        }
    }

    /// Tells the viewer, so that its player need not wait to find out.
    pub fn close(&mut self) {
        if self.rtc.close().is_ok() {
            _ = self.poll(Instant::now(), drop);
        }
    }
}
