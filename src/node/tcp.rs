//! Sends a feed down a TCP connection, and lets what the kernel knows of that connection steer it.

use super::Feed;
use crate::control::Controller;
use crate::net::TcpProbe;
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
}

/// Writes `header`, then the stream, until the viewer goes or is ended.
pub async fn send(stream: TcpStream, header: &[u8], feed: Feed) {
    let (settings, id) = (feed.settings.clone(), feed.viewer.id);
    let sending = async {
        let congestion_control = settings.congestion_control.as_ref().map(|name| name.as_str());
        let probe = TcpProbe::new(&stream, header.len(), congestion_control, *settings.peer_timeout)?;
        let mut sender =
            Sender { stream: &stream, feed, probe, controller: Controller::new(*settings.law, settings.retraction) };
        sender.write(header).await?;
        sender.run().await
    };
    if let Err(error) = sending.await {
        tracing::debug!(viewer = id, %error, "the connection ended");
        // What is still queued will never be read, so the kernel need not keep trying.
        _ = stream.set_zero_linger();
    }
}

impl Sender<'_> {
    async fn run(&mut self) -> io::Result<()> {
        let (viewer, mut idle_ticks) = (self.feed.viewer.clone(), 0);
        while !viewer.ended.is_cancelled() {
            let Ok(next) = timeout(IDLE_TICK, self.feed.next()).await else {
                self.observe()?;
                idle_ticks += 1;
                // A client may close its sending half and still watch, but on a silent channel that is all we would learn.
                match self.stream.try_read(&mut [0; 512]) {
                    Ok(0) if idle_ticks > 1 => return Ok(()),
                    Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                    _ => continue,
                }
            };
            idle_ticks = 0;
            self.observe()?;
            let packets = self.feed.steer(&next, &mut self.controller, viewer.since).await;
            self.write(&packets).await?;
        }
        Ok(())
    }

    fn seconds(&self, now: Instant) -> f64 {
        (now - self.feed.viewer.since).as_secs_f64()
    }

    fn observe(&mut self) -> io::Result<Instant> {
        let now = Instant::now();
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
