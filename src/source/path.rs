//! One way by which a source's datagrams come: its sockets, kept open.

use super::udp_input::UdpInput;
use crate::net::{BackOff, Endpoint};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};
use transport::rtp::{Port, Protocol, Sorter};

/// A group that is silent for this long is joined anew: a membership goes with its interface, and nothing says so.
const REJOIN: Duration = Duration::from_secs(5);

/// Who is at the other end.
#[derive(Clone, Copy, Default)]
pub struct Peer {
    pub sorter: Sorter,
    pub media: Option<IpAddr>,
    pub control: Option<SocketAddr>,
}

pub struct Path {
    protocol: Protocol,
    endpoint: Endpoint,
    pub inputs: Vec<(Port, UdpInput)>,
    pub peer: Peer,
    /// Why it is not open.
    pub error: Option<io::Error>,
    /// When it is next to be opened.
    pub due: Option<Instant>,
    back_off: BackOff,
}

impl Path {
    pub fn new(protocol: Protocol, endpoint: Endpoint) -> Self {
        Self {
            protocol,
            endpoint,
            inputs: Vec::new(),
            peer: Peer::default(),
            error: None,
            due: Some(Instant::now()),
            back_off: BackOff::default(),
        }
    }

    /// A group is sent no reports.
    pub fn is_group(&self) -> bool {
        self.endpoint.address.ip().is_multicast()
    }

    pub fn hear(&mut self, now: Instant) {
        self.due = self.is_group().then(|| now + REJOIN);
    }

    /// Sends a report to the peer, from one of its ports.
    pub fn answer(&self, port: Port, datagram: &[u8]) {
        let input = self.inputs.iter().find(|(own, _)| *own == port);
        if let Some(((_, input), to)) = input.zip(self.peer.control) {
            input.answer(datagram, to);
        }
    }

    pub fn open(&mut self, taken: &[SocketAddr]) {
        // The old sockets go first: on an interface that is back under its old index, they would end the new membership.
        self.inputs.clear();
        let needed: &[_] = match self.protocol {
            Protocol::Rist => &[Port::Media, Port::Rtcp],
            Protocol::Layered => &[Port::Media, Port::Layers],
            Protocol::Udp | Protocol::Rtp => &[Port::Media],
        };
        match needed.iter().map(|&port| Ok((port, UdpInput::open(&self.endpoint, port as u16)?))).collect() {
            Ok(inputs) => {
                self.inputs = inputs;
                self.error = None;
                self.back_off = BackOff::default();
                self.hear(Instant::now());
                self.borrow_ports(taken);
            }
            Err(error) => {
                self.error = Some(error);
                self.due = Some(Instant::now() + self.back_off.wait());
            }
        }
    }

    /// RTP's reports and parity are optional, so it has their ports only while they are not other sources'.
    pub fn borrow_ports(&mut self, taken: &[SocketAddr]) {
        let own = self.endpoint.address;
        if self.protocol != Protocol::Rtp || self.error.is_some() {
            return;
        }
        let reports = Some(Port::Rtcp).filter(|_| !self.is_group());
        for port in reports.into_iter().chain([Port::Columns, Port::Rows]) {
            let is_taken = |other: &SocketAddr| {
                let overlaps = other.ip() == own.ip() || other.ip().is_unspecified() || own.ip().is_unspecified();
                overlaps && (1..=port as u16).contains(&other.port().wrapping_sub(own.port()))
            };
            if taken.iter().any(is_taken) {
                self.inputs.retain(|(held, _)| *held != port);
            } else if self.inputs.iter().all(|(held, _)| *held != port) {
                self.inputs.extend(UdpInput::open(&self.endpoint, port as u16).map(|input| (port, input)));
            }
        }
    }
}
