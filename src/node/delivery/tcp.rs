//! Sends a feed down a TCP connection, and lets what the kernel knows of that connection steer it.

use crate::container::PACKET;
use crate::control::{Controller, Window};
use crate::net::tls::{Connection, Sealer};
use crate::net::{TcpProbe, system};
use crate::node::Feed;
use crate::pipeline::live::Unit;
use crate::units::Bitrate;
use bytes::Bytes;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// How often the connection is looked at while it takes nothing, and while there is nothing to send.
const BLOCKED_TICK: Duration = Duration::from_millis(40);
const IDLE_TICK: Duration = Duration::from_millis(500);
/// The same while a large picture waits for room in its window, and the longest that its rest is held back.
const WINDOW_TICK: Duration = Duration::from_millis(5);
const LONGEST_HOLD: Duration = Duration::from_secs(1);

/// The least that an output can be given at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grain {
    Packets,
    /// It states a picture's size before its first byte, as MP4 does.
    Pictures,
}

struct Sender<'a> {
    stream: &'a TcpStream,
    feed: Feed,
    probe: TcpProbe,
    controller: Controller,
    bottleneck: Option<Bitrate>,
    grain: Grain,
}

/// Writes `header`, then the stream as `repack` makes it, until the viewer goes or is ended.
pub async fn send(
    connection: Connection,
    header: Bytes,
    feed: Feed,
    grain: Grain,
    mut repack: impl FnMut(Bytes) -> Bytes,
) {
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
        _ = send_framed(&stream, &header, feed, grain, |packets| sealer.seal(repack(packets))) => {}
        () = left => {}
    }
}

/// The same, through `frame`. That is also called now and then with no packets, in case it has something of its own to send.
/// Returns whether the connection is still sound.
pub async fn send_framed(
    stream: &TcpStream,
    header: &[u8],
    feed: Feed,
    grain: Grain,
    frame: impl FnMut(Bytes) -> Bytes,
) -> bool {
    let (settings, viewer) = (feed.settings.clone(), feed.viewer.clone());
    let sending = async {
        let congestion_control = settings.congestion_control.as_ref().map(|name| name.as_str());
        let probe = TcpProbe::new(stream, header.len(), congestion_control, *settings.peer_timeout)?;
        let controller =
            if viewer.adapts { Controller::new(*settings.law, settings.retraction) } else { Controller::off() };
        let mut sender = Sender { stream, feed, probe, controller, bottleneck: None, grain };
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
            self.observe()?;
            let Ok(next) = next else {
                self.hand_over(&frame(Bytes::new()), 0.0).await?;
                continue;
            };
            let mut packets = self.feed.steer(&next, &mut self.controller, viewer.since).await;
            if self.grain == Grain::Packets && self.feed.may_cut(&next.unit, &packets) {
                packets = self.send_in_window(&next.unit, &mut frame).await?;
            }
            self.hand_over(&frame(packets), next.unit.age(Instant::now())).await?;
        }
        if viewer.is_cut_short() {
            return Err(io::Error::other("a part of the stream is missing"));
        }
        self.write(&frame(Bytes::new())).await
    }

    /// Sends a large untouched unit bit by bit, for as long as the link keeps up. Returns what is then left to send of it.
    async fn send_in_window(&mut self, unit: &Arc<Unit>, frame: &mut impl FnMut(Bytes) -> Bytes) -> io::Result<Bytes> {
        let mut rest = unit.packets.clone();
        let Some(window) = Window::for_picture(rest.len(), unit.rates.lean, self.controller.round_trip()) else {
            return Ok(rest);
        };
        let began = Instant::now();
        while began.elapsed() < LONGEST_HOLD {
            let room = window.room(self.controller.undelivered()) / PACKET * PACKET;
            if room >= rest.len() {
                break;
            }
            self.hand_over(&frame(rest.split_to(room)), unit.age(Instant::now())).await?;
            tokio::time::sleep(WINDOW_TICK).await;
            let now = self.observe()?;
            let Some(link) = self.controller.decide(self.seconds(now), &self.feed.load(unit, now)) else { continue };
            if Window::is_worth_cutting(rest.len(), link) && self.feed.may_cut(unit, &unit.packets) {
                return Ok(self.feed.cut(unit, unit.packets.len() - rest.len(), link).await.unwrap_or(rest));
            }
            break;
        }
        Ok(rest)
    }

    /// `age` is how long their picture has waited, in seconds.
    async fn hand_over(&mut self, bytes: &[u8], age: f64) -> io::Result<()> {
        self.controller.sent(self.seconds(Instant::now()), bytes.len(), age);
        self.write(bytes).await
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
