//! Receives a layered link. What it gives are pictures, of which the node makes a stream.

use super::paths::Paths;
use super::{FailedPath, SourceOptions};
use crate::net::Endpoint;
use std::io;
use std::net::SocketAddr;
use std::time::Instant;
use transport::layered::{Lane, Picture, Receiver, Tally};
use transport::rtp::{Port, Protocol};

/// Where the URL gives no buffer.
const USUAL_BUFFER: f64 = 1.0;
/// From each socket: all that it can hold, so that neither runs ahead of the other.
const MOST_AT_ONCE: usize = 8192;
/// Enough of a datagram to show that it is too long.
const LONGEST_KEPT: usize = 1500;

struct Arrival {
    lane: Lane,
    from: SocketAddr,
    bytes: Vec<u8>,
}

pub struct LayeredListener {
    paths: Paths,
    pub receiver: Receiver,
    buffer: Box<[u8; 1 << 16]>,
    opened: Instant,
}

/// What one read brings.
#[derive(Default)]
pub struct Reception {
    pub pictures: Vec<Picture>,
    pub tally: Tally,
    pub kernel_drops: u64,
}

impl LayeredListener {
    pub async fn open(first: &Endpoint, options: &SourceOptions) -> io::Result<Self> {
        let paths = Paths::open(Protocol::Layered, first, options).await?;
        let receiver = Receiver::new(paths.all.len(), first.buffer.map_or(USUAL_BUFFER, |time| time.as_secs_f64()));
        Ok(Self { paths, receiver, buffer: Box::new([0; _]), opened: Instant::now() })
    }

    /// The path that is not open while the other is, and why.
    pub fn failed_path(&self) -> Option<FailedPath<'_>> {
        self.paths.failed()
    }

    /// The reception may be empty. Reports tell the sender when datagrams were read, so call it again at once.
    pub async fn read(&mut self) -> io::Result<Reception> {
        self.paths.gather(self.receiver.is_waiting()).await?;
        let now = self.opened.elapsed().as_secs_f64();
        let mut reception = Reception::default();
        for (at, path) in self.paths.all.iter_mut().enumerate() {
            let mut arrivals = Vec::new();
            for (port, input) in &path.inputs {
                let lane = if *port == Port::Layers { Lane::Layers } else { Lane::Base };
                for _ in 0..MOST_AT_ONCE {
                    let Some((datagram, from)) = input.take(&mut self.buffer) else { break };
                    arrivals.push(Arrival { lane, from, bytes: datagram[..datagram.len().min(LONGEST_KEPT)].into() });
                }
                reception.kernel_drops += input.drops();
            }
            let taken = self.receiver.push(now, at, arrivals.iter().map(|arrival| (arrival.lane, &arrival.bytes[..])));
            let latest = taken.iter().map(|&place| &arrivals[place]).rfind(|arrival| arrival.lane == Lane::Layers);
            path.peer.control = latest.map(|arrival| arrival.from).or(path.peer.control);
            if !arrivals.is_empty() {
                path.hear(Instant::now());
            }
        }
        self.receiver.drain(now, &mut reception.pictures);
        self.receiver.report(now, |at, datagram| {
            let path = &self.paths.all[at];
            if !path.is_group() {
                path.answer(Port::Layers, datagram);
            }
        });
        reception.tally = std::mem::take(&mut self.receiver.tally);
        self.paths.mend()?;
        Ok(reception)
    }
}
