//! Sends a feed down a TCP connection, and lets what the kernel knows of that connection steer it.

use crate::net::tls::{Connection, Sealer};
use crate::net::{TcpProbe, system};
use crate::viewer::{ControlLoop, EndReason, Feed, Feedback, Link, Viewer};
use bytes::Bytes;
use containers::{Bitrate, PACKET};
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::net::TcpStream;
use tokio::time::timeout;
use transrate::live::Unit;

/// How often the connection is looked at while it takes nothing, and while there is nothing to send.
const BLOCKED_TICK: Duration = Duration::from_millis(40);
const IDLE_TICK: Duration = Duration::from_millis(500);
/// The same while a large picture waits for room in its window, and the longest that its rest is held back.
const WINDOW_TICK: Duration = Duration::from_millis(5);
const LONGEST_HOLD: Duration = Duration::from_secs(1);
/// A fall is known within this time. A picture that has waited longer is one of a late or a slow viewer's.
const MEASURING_TIME: Duration = Duration::from_millis(200);

struct TcpLink<'a> {
    stream: &'a TcpStream,
    viewer: Arc<Viewer>,
    probe: TcpProbe,
    peer_timeout: Duration,
    /// What the socket is held to.
    bottleneck: Option<Bitrate>,
}

impl Link for TcpLink<'_> {
    const SENDS_IN_SLICES: bool = true;

    fn feedback(&mut self, now: Instant) -> io::Result<Feedback> {
        let bottleneck = *self.viewer.bottleneck.lock();
        if bottleneck != self.bottleneck {
            self.bottleneck = bottleneck;
            system::limit_pace(self.stream, bottleneck.map_or(u32::MAX, |rate| (rate.0 / 8.0) as u32))?;
        }
        let delivery = self.probe.sample(self.stream, now)?;
        if self.probe.silence > self.peer_timeout {
            return Err(io::Error::new(ErrorKind::TimedOut, "the peer does not answer"));
        }
        Ok(Feedback { delivery, ..Feedback::default() })
    }
}

struct TcpSender<'a> {
    stream: &'a TcpStream,
    control: ControlLoop<TcpLink<'a>>,
}

/// Writes `header`, then the feed, until the viewer goes or is ended.
pub async fn send(connection: Connection, header: Bytes, feed: Feed) {
    let (stream, mut sealer) = Sealer::take_from(connection);
    let header = sealer.seal(header);
    let viewer = feed.viewer.clone();
    // A client may close its sending half and still watch. But on a silent channel, that is all we would learn of its
    // going.
    let left = async {
        while stream.readable().await.is_ok() && !matches!(stream.try_read(&mut [0; 512]), Ok(0)) {
            tokio::time::sleep(BLOCKED_TICK).await;
        }
        let mut bytes_before = None;
        loop {
            let status = viewer.status();
            if bytes_before == Some(status.bytes) && status.waiting == 0 {
                break;
            }
            bytes_before = Some(status.bytes);
            tokio::time::sleep(2 * IDLE_TICK).await;
        }
    };
    tokio::select! {
        _ = send_framed(&stream, &header, feed, |packets| sealer.seal(packets)) => {}
        () = left => {}
    }
}

/// The same, through `frame`. That is also called now and then with no packets, in case it has something of its own to
/// send. Returns whether the connection is still sound.
pub async fn send_framed(stream: &TcpStream, header: &[u8], feed: Feed, frame: impl FnMut(Bytes) -> Bytes) -> bool {
    let settings = feed.settings.clone();
    let viewer = feed.viewer.clone();
    let sending = async {
        let congestion_control = settings.congestion_control.as_ref().map(|name| name.as_str());
        let probe = TcpProbe::new(stream, header.len(), congestion_control, *settings.peer_timeout)?;
        let link =
            TcpLink { stream, viewer: viewer.clone(), probe, peer_timeout: *settings.peer_timeout, bottleneck: None };
        let mut sender = TcpSender { stream, control: ControlLoop::new(feed, link) };
        let outcome = match sender.write(header).await {
            Ok(()) => sender.run(frame).await,
            failure => failure,
        };
        outcome.inspect_err(|error| viewer.end(EndReason::of_connection(error)))
    };
    let outcome = sending.await;
    if let Err(error) = &outcome {
        tracing::debug!(viewer = viewer.id, %error, "the connection ended");
        // What is still queued will never be read, so the kernel need not keep trying.
        _ = stream.set_zero_linger();
    }
    outcome.is_ok()
}

impl TcpSender<'_> {
    async fn run(&mut self, mut frame: impl FnMut(Bytes) -> Bytes) -> io::Result<()> {
        let viewer = self.control.feed.viewer.clone();
        while !viewer.ended.is_cancelled() {
            let next = timeout(IDLE_TICK, self.control.next()).await;
            self.observe()?;
            let Ok(next) = next else {
                self.hand_over(&frame(Bytes::new()), None).await?;
                continue;
            };
            self.await_open_window(&next.unit).await?;
            let packets = self.control.take(&next).await;
            self.send_unit(&next.unit, packets, &mut frame).await?;
        }
        if viewer.is_cut_short() {
            return Err(io::Error::other("a part of the stream is missing"));
        }
        let last = self.control.feed.finish();
        self.write(&frame(last)).await
    }

    /// Holds a picture back while the link has not taken the last ones. One that would go untouched waits until it is
    /// known whether the link has fallen. Any other waits for less than its own length, so that no viewer falls behind
    /// by it.
    async fn await_open_window(&mut self, unit: &Unit) -> io::Result<()> {
        let Some(window) = self.control.window(unit) else { return Ok(()) };
        let deadline = Instant::now() + Duration::from_secs_f64(unit.seconds / 2.0).min(LONGEST_HOLD);
        while self.control.room_in(window) == 0 {
            let now = Instant::now();
            let is_in_doubt = !self.control.is_frugal() && now < unit.due + MEASURING_TIME;
            if is_in_doubt {
                self.control.decide(unit, now);
            } else if now >= deadline {
                break;
            }
            self.wait_for_room().await?;
        }
        Ok(())
    }

    /// Sends a large one bit by bit. If it is untouched and the link falls meanwhile, its rest is recoded.
    async fn send_unit(
        &mut self,
        unit: &Arc<Unit>,
        mut packets: Bytes,
        frame: &mut impl FnMut(Bytes) -> Bytes,
    ) -> io::Result<()> {
        let window = self.control.window(unit).filter(|&window| self.control.holds_back(window, packets.len()));
        let Some(mut window) = window else { return self.hand_over(&frame(packets), Some(unit)).await };
        let deadline = Instant::now() + LONGEST_HOLD;
        let mut may_cut = self.control.feed.may_cut(unit, &packets);
        while may_cut && Instant::now() < deadline {
            let room = self.control.room_in(window) / PACKET * PACKET;
            if room >= packets.len() {
                break;
            }
            self.hand_over(&frame(packets.split_to(room)), Some(unit)).await?;
            let now = self.wait_for_room().await?;
            if let Some(link) = self.control.decide(unit, now) {
                packets = self.control.feed.cut(unit, packets, link).await;
                window = self.control.window(unit).unwrap_or(window);
                may_cut = false;
            }
        }
        let mut bytes = frame(packets);
        loop {
            let room = if Instant::now() < deadline { self.control.room_in(window) } else { usize::MAX };
            self.hand_over(&bytes.split_to(room.min(bytes.len())), Some(unit)).await?;
            if bytes.is_empty() {
                return Ok(());
            }
            self.wait_for_room().await?;
        }
    }

    async fn wait_for_room(&mut self) -> io::Result<Instant> {
        tokio::time::sleep(WINDOW_TICK).await;
        self.observe()
    }

    /// Under a budget, it waits for a turn for each slice.
    async fn hand_over(&mut self, bytes: &[u8], unit: Option<&Unit>) -> io::Result<()> {
        for slice in bytes.chunks(self.control.slice_bytes()) {
            self.control.take_turn(slice.len()).await;
            if slice.len() < bytes.len() {
                self.observe()?;
            }
            self.control.sent(slice.len(), unit);
            self.write(slice).await?;
        }
        Ok(())
    }

    fn observe(&mut self) -> io::Result<Instant> {
        let now = Instant::now();
        self.control.observe(now).map(|()| now)
    }

    async fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        let mut progressed = Instant::now();
        let mut observed = progressed;
        while !bytes.is_empty() {
            match self.stream.try_write(bytes) {
                Ok(count) => {
                    bytes = &bytes[count..];
                    progressed = Instant::now();
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let writable = tokio::time::timeout_at((observed + BLOCKED_TICK).into(), self.stream.writable());
                    _ = self.control.during(writable).await;
                }
                Err(error) => return Err(error),
            }
            if observed.elapsed() >= BLOCKED_TICK {
                observed = self.observe()?;
                self.control.feed.check_lag(observed);
                let longest_stall = if self.control.feed.viewer.ended.is_cancelled() {
                    IDLE_TICK
                } else {
                    *self.control.feed.settings.max_pause
                };
                if progressed.elapsed() > longest_stall {
                    return Err(io::Error::new(ErrorKind::TimedOut, "the peer has stopped reading"));
                }
            }
        }
        Ok(())
    }
}
