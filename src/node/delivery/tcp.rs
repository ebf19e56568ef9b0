//! Sends a feed down a TCP connection, and lets what the kernel knows of that connection steer it.

use crate::control::Controller;
use crate::net::tls::{Connection, Sealer};
use crate::net::{TcpProbe, system};
use crate::node::Feed;
use crate::units::Bitrate;
use bytes::Bytes;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// How often the connection is looked at while it takes nothing, and while there is nothing to send.
const BLOCKED_TICK: Duration = Duration::from_millis(40);
const IDLE_TICK: Duration = Duration::from_millis(500);

struct Sender<'a> {
    stream: &'a TcpStream,
    feed: Feed,
    probe: TcpProbe,
    controller: Controller,
    bottleneck: Option<Bitrate>,
}

/// Writes `header`, then the stream as `repack` makes it, until the viewer goes or is ended.
pub async fn send(connection: Connection, header: Bytes, feed: Feed, mut repack: impl FnMut(Bytes) -> Bytes) {
    let (stream, mut sealer) = Sealer::take_from(connection);
    let header = sealer.seal(header);
    let viewer = feed.viewer.clone();
    // A client may close its sending half and still watch. But on a silent channel, that is all we would learn of its going.
    let left = async {
        while stream.readable().await.is_ok() && !matches!(stream.try_read(&mut [0; 512]), Ok(0)) {
            tokio::time::sleep(BLOCKED_TICK).await;
        }
        let mut before = None;
        while before.replace(viewer.status().bytes) != before || viewer.status().waiting > 0 {
            tokio::time::sleep(2 * IDLE_TICK).await;
        }
    };
    tokio::select! {
        _ = send_framed(&stream, &header, feed, |packets| sealer.seal(repack(packets))) => {}
        () = left => {}
    }
}

/// The same, through `frame`. That is also called now and then with no packets, in case it has something of its own to send.
/// Returns whether the connection is still sound.
pub async fn send_framed(stream: &TcpStream, header: &[u8], feed: Feed, frame: impl FnMut(Bytes) -> Bytes) -> bool {
    let (settings, viewer) = (feed.settings.clone(), feed.viewer.clone());
    let sending = async {
        let congestion_control = settings.congestion_control.as_ref().map(|name| name.as_str());
        let probe = TcpProbe::new(stream, header.len(), congestion_control, *settings.peer_timeout)?;
        let controller =
            if viewer.adapts { Controller::new(*settings.law, settings.retraction) } else { Controller::off() };
        let mut sender = Sender { stream, feed, probe, controller, bottleneck: None };
        sender.write(header).await?;
        sender.run(frame).await
    };
    let outcome = sending.await;
    if let Err(error) = &outcome {
        tracing::debug!(viewer = viewer.id, %error, "the connection ended");
        // What is still queued will never be read, so the kernel need not keep trying.
        _ = stream.set_zero_linger();
    }
    outcome.is_ok()
}

impl Sender<'_> {
    async fn run(&mut self, mut frame: impl FnMut(Bytes) -> Bytes) -> io::Result<()> {
        let viewer = self.feed.viewer.clone();
        while !viewer.ended.is_cancelled() {
            let next = timeout(IDLE_TICK, self.feed.next()).await;
            let now = self.observe()?;
            let bytes = match next {
                Ok(next) => self.feed.steer(&next, &mut self.controller, viewer.since, &mut frame).await,
                Err(_) => {
                    let own = frame(Bytes::new());
                    self.controller.sent(self.seconds(now), own.len(), 0.0);
                    own
                }
            };
            self.write(&bytes).await?;
        }
        if viewer.is_cut_short() {
            return Err(io::Error::other("a part of the stream is missing"));
        }
        self.write(&frame(Bytes::new())).await
    }

    fn seconds(&self, now: Instant) -> f64 {
        (now - self.feed.viewer.since).as_secs_f64()
    }

    fn observe(&mut self) -> io::Result<Instant> {
        let now = Instant::now();
        let bottleneck = *self.feed.viewer.bottleneck.lock();
        if bottleneck != self.bottleneck {
            self.bottleneck = bottleneck;
            system::limit_pace(self.stream, bottleneck.map_or(u32::MAX, |rate| (rate.0 / 8.0) as u32))?;
        }
        let sample = self.probe.sample(self.stream, now)?;
        self.controller.observe(self.seconds(now), &sample);
        self.feed.report(now, sample.delivered, sample.timeouts, self.controller.lateness(self.seconds(now)));
        if self.probe.silence > *self.feed.settings.peer_timeout {
            return Err(io::Error::new(ErrorKind::TimedOut, "the peer does not answer"));
        }
        Ok(now)
    }

    async fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let (mut progressed, mut observed) = (Instant::now(), Instant::now());
        while !bytes.is_empty() {
            match self.stream.try_write(bytes) {
                Ok(count) => (bytes, progressed) = (&bytes[count..], Instant::now()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    _ = tokio::time::timeout_at((observed + BLOCKED_TICK).into(), self.stream.writable()).await;
                }
                Err(error) => return Err(error),
            }
            if observed.elapsed() >= BLOCKED_TICK {
                observed = self.observe()?;
                self.feed.check_lag(observed);
                let patience =
                    if self.feed.viewer.ended.is_cancelled() { IDLE_TICK } else { *self.feed.settings.max_pause };
                if progressed.elapsed() > patience {
                    return Err(io::Error::new(ErrorKind::TimedOut, "the peer has stopped reading"));
                }
            }
        }
        Ok(())
    }
}
