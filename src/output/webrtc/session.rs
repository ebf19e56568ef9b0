//! Sends a feed to a WebRTC viewer, from its handshake until either side ends it.

use super::connection::{Connection, Ending};
use super::packer::{FramePacker, unpack};
use super::sound::SoundSource;
use super::tracks::{Outgoing, Tracks};
use crate::channel::SourceWatch;
use crate::net::server_socket::Datagram;
use crate::resources::Seat;
use crate::viewer::{ControlLoop, EndReason, Feed, Feedback, Link};
use containers::Bitrate;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use std::io;
use std::pin::pin;
use std::time::{Duration, Instant};
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::{sleep, sleep_until, timeout};
use tracing::{debug, info};
use transport::tracks::Urgency;

/// How often the link is looked at while the pacer is full, and while there is nothing to send.
const BLOCKED_TICK: Duration = Duration::from_millis(10);
const IDLE_TICK: Duration = Duration::from_millis(250);

pub struct Session {
    pub feed: Feed,
    pub connection: Connection,
    pub datagrams: mpsc::Receiver<Datagram>,
    pub tracks: Tracks,
    pub sound: Option<SoundSource>,
    pub source_watch: Option<SourceWatch>,
    /// It counts as a connection.
    pub seat: Seat,
}

/// Between the half that makes pictures, which may wait for a worker, and the half that must keep time.
struct Shared {
    tracks: Mutex<Tracks>,
    has_packets: Notify,
    is_connected: watch::Sender<bool>,
}

impl Session {
    pub async fn run(self) {
        let Self { feed, mut connection, datagrams, tracks, sound, source_watch, seat: _seat } = self;
        let viewer = feed.viewer.clone();
        let shared =
            Shared { tracks: Mutex::new(tracks), has_packets: Notify::new(), is_connected: watch::Sender::new(false) };
        // The feed must outlast the choice of the reason, since its end is the viewer's.
        let mut producing = pin!(shared.produce(feed));
        tokio::select! {
            Err(ending) = shared.transmit(&mut connection, datagrams, sound) => {
                match ending {
                    Ending::NeverConnected => info!(viewer = viewer.id, "{ending}"),
                    _ => debug!(viewer = viewer.id, "{ending}"),
                }
                viewer.end(reason_of(&ending));
            }
            _ = &mut producing => {}
            Some(()) = OptionFuture::from(source_watch.as_ref().map(SourceWatch::changed)) => {
                viewer.end(EndReason::SourceChanged);
            }
            () = viewer.ended.cancelled() => {}
        }
        connection.close();
    }
}

fn reason_of(ending: &Ending) -> EndReason {
    match ending {
        Ending::NeverConnected | Ending::Silent => EndReason::TimedOut,
        Ending::Closed => EndReason::Left,
        Ending::SoundChanged => EndReason::SourceChanged,
        Ending::Flooded | Ending::Failed(_) => EndReason::Failed,
    }
}

impl Shared {
    async fn transmit(
        &self,
        connection: &mut Connection,
        mut datagrams: mpsc::Receiver<Datagram>,
        mut sound: Option<SoundSource>,
    ) -> Result<(), Ending> {
        loop {
            let due = self.send_due(connection)?;
            tokio::select! {
                Some(datagram) = datagrams.recv() => connection.receive(Instant::now(), &datagram),
                Some(packet) = OptionFuture::from(sound.as_mut().map(SoundSource::next)) => {
                    let packet = packet.ok_or(Ending::SoundChanged)?;
                    if connection.is_connected {
                        self.tracks.lock().push_sound(Instant::now(), packet);
                    }
                }
                () = self.has_packets.notified() => {}
                () = sleep_until(due.into()) => {}
            }
        }
    }

    /// Returns when more will be.
    fn send_due(&self, connection: &mut Connection) -> Result<Instant, Ending> {
        let tracks = &mut *self.tracks.lock();
        let now = Instant::now();
        while let Some(Outgoing { mid, packet }) = tracks.pop(now) {
            connection.write(mid, packet);
        }
        connection.poll(now, |event| tracks.observe(now, event))?;
        if tracks.is_flooded() {
            return Err(Ending::Flooded);
        }
        if connection.is_connected && !*self.is_connected.borrow() {
            self.is_connected.send_replace(true);
        }
        let due = connection.due.min(now + IDLE_TICK);
        Ok(tracks.due().map_or(due, |paced| paced.min(due)))
    }

    async fn produce(&self, mut feed: Feed) -> io::Result<()> {
        let has_video = self.tracks.lock().has_video();
        feed.pack_with(Box::new(FramePacker));
        if has_video {
            feed.decode_to_live_edge().await;
        }
        _ = self.is_connected.subscribe().wait_for(|&is_connected| is_connected).await;
        if has_video {
            feed.start_at_live_edge().await;
        }
        let link = ReportedLink { tracks: &self.tracks, adapts: feed.viewer.adapts() };
        let mut control = ControlLoop::new(feed, link);
        loop {
            let has_room = self.tracks.lock().has_room();
            let next = if has_video && has_room {
                timeout(IDLE_TICK, control.next()).await.ok()
            } else {
                sleep(if has_video { BLOCKED_TICK } else { IDLE_TICK }).await;
                None
            };
            self.observe(&mut control)?;
            let Some(next) = next else { continue };
            let records = control.take(&next).await;
            let now = Instant::now();
            let mut tracks = self.tracks.lock();
            if next.is_start {
                tracks.restart();
            }
            let rates = next.unit.rates;
            let whole = control.feed.viewer.status().target.unwrap_or(rates.lean);
            tracks.arrivals.media_rate = Bitrate(whole.0 - rates.others.0);
            let mut bytes = 0;
            for frame in unpack(records) {
                bytes += tracks.push_frame(now, &frame, next.unit.seconds);
            }
            control.sent(bytes, Some(&next.unit));
            self.has_packets.notify_one();
        }
    }

    /// Tells the controller, and the channel's series, all that the receiver has reported.
    fn observe(&self, control: &mut ControlLoop<ReportedLink>) -> io::Result<()> {
        let news = {
            let tracks = &mut *self.tracks.lock();
            let now = tracks.seconds(Instant::now());
            tracks.arrivals.tick(now);
            let is_beyond_repair = tracks.arrivals.give_up_repair(now);
            if is_beyond_repair {
                tracks.news.key_request = Some(Urgency::Urgent);
            }
            std::mem::take(&mut tracks.news)
        };
        control.feed.count_repeats(news.repeats);
        control.feed.count_sound(news.sound_bytes);
        if let Some(urgency) = news.key_request {
            control.feed.ask_for_key_picture(urgency);
        }
        for at in control.link.sample_times() {
            control.observe(at)?;
        }
        Ok(())
    }
}

/// Each feedback is the next of the samples that the receiver's reports have given.
struct ReportedLink<'a> {
    tracks: &'a Mutex<Tracks>,
    adapts: bool,
}

impl Link for ReportedLink<'_> {
    const COUNTS_ONLY_VIDEO: bool = true;

    fn feedback(&mut self, _: Instant) -> io::Result<Feedback> {
        let mut tracks = self.tracks.lock();
        let delivery = tracks.arrivals.next_sample().unwrap_or_default();
        Ok(Feedback { delivery, estimate: tracks.estimate().filter(|_| self.adapts), wants_key_picture: false })
    }

    fn sample_times(&self) -> Vec<Instant> {
        let tracks = self.tracks.lock();
        tracks.arrivals.sample_times().into_iter().map(|seconds| tracks.instant(seconds)).collect()
    }
}
