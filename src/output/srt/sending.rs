//! Sends a channel down an SRT connection, and lets its ACKs and NAKs steer the pictures.

use crate::channel::{Channel, Sound, SourceWatch, Unplayable};
use crate::net::SrtUrl;
use crate::net::srt::{CallError, Session};
use crate::resources::Refusal;
use crate::settings::PushedCodec;
use crate::viewer::{ControlLoop, EndReason, Feedback, Link, Packing, ViewerOptions, Viewers};
use futures_util::future::OptionFuture;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout};
use transport::srt::{Ending, Sender};

/// How often the connection is looked at while something is on its way, and while nothing is.
const BUSY_TICK: Duration = Duration::from_millis(10);
const IDLE_TICK: Duration = Duration::from_millis(250);
/// The next picture is made once the sender's queue is down to so many seconds, so that its size is chosen late.
const SHORT_QUEUE_SECONDS: f64 = 0.05;
/// A viewer who is ended has this long to get the rest of its picture.
const PARTING: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error(transparent)]
    Ended(Ending),
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("the SRT peer has stopped reading")]
    Stalled,
    #[error(transparent)]
    Link(#[from] io::Error),
}

/// One connection to a listener, until it fails or its viewer is ended. With a `codec`, the sound becomes AAC too.
pub async fn push(
    viewers: &Viewers,
    channel: &Arc<Channel>,
    url: &SrtUrl,
    codec: Option<PushedCodec>,
    mut options: ViewerOptions,
) -> Result<(), SendError> {
    if let Some(codec) = codec {
        options.player.needs_h264 = true;
        options.player.accepts_hevc = codec == PushedCodec::Hevc;
        options.player.sound = Sound::Aac;
    }
    // Servers hang up on a publisher who sends nothing.
    if !channel.settings.on_demand {
        channel.delivering().await;
    }
    let session = Session::call(url, *viewers.resources.settings().header_timeout).await?;
    send(&session, viewers, channel, options).await
}

/// Returns when the viewer is ended, or its source brings another kind of stream than it was converted from.
pub(super) async fn send(
    session: &Session<Sender>,
    viewers: &Viewers,
    channel: &Arc<Channel>,
    options: ViewerOptions,
) -> Result<(), SendError> {
    let admitted = OnceLock::new();
    let watching = async {
        let options = ViewerOptions { packing: Packing::Repeatable, ..options };
        let version = channel.version_for(&options.player(), options.client).await?;
        let feed = viewers.admit(version.channel, session.peer(), "srt", options)?;
        let viewer = admitted.get_or_init(|| feed.viewer.clone());
        let mut control = ControlLoop::new(feed, SrtLink(session));
        tokio::select! {
            Err(error) = produce(session, &mut control) => {
                viewer.end(EndReason::TimedOut);
                return Err(error);
            }
            Some(()) = OptionFuture::from(version.source_watch.as_ref().map(SourceWatch::changed)) => {
                viewer.end(EndReason::SourceChanged);
            }
            () = viewer.ended.cancelled() => {}
        }
        let parted = Instant::now() + PARTING;
        while !session.connection.lock().flow.is_idle() && Instant::now() < parted {
            sleep(BUSY_TICK).await;
        }
        Ok(())
    };
    let running = async {
        let ending = session.run().await;
        if let (Ending::Silent, Some(viewer)) = (&ending, admitted.get()) {
            viewer.end(EndReason::TimedOut);
        }
        ending
    };
    tokio::select! {
        ending = running => Err(SendError::Ended(ending)),
        outcome = watching => outcome,
    }
}

async fn produce(session: &Session<Sender>, control: &mut ControlLoop<SrtLink<'_>>) -> Result<(), SendError> {
    let mut progressed_at = Instant::now();
    let mut delivered_bytes = 0;
    loop {
        let queue = Queue::of(&session.connection.lock().flow);
        let next = match queue {
            Queue::Long => {
                sleep(BUSY_TICK).await;
                None
            }
            Queue::Short => timeout(BUSY_TICK, control.next()).await.ok(),
            Queue::Idle => timeout(IDLE_TICK, control.next()).await.ok(),
        };
        let now = Instant::now();
        control.observe(now)?;
        let repeats = std::mem::take(&mut session.connection.lock().flow.repeats);
        control.feed.count_repeats(repeats);
        let delivered_before =
            std::mem::replace(&mut delivered_bytes, session.connection.lock().flow.sample().delivered_bytes);
        if queue == Queue::Idle || delivered_bytes > delivered_before {
            progressed_at = now;
        } else if now - progressed_at > *control.feed.settings.max_pause {
            return Err(SendError::Stalled);
        }
        if queue == Queue::Long {
            control.feed.check_lag(now);
        }
        let Some(next) = next else { continue };
        let packets = control.take(&next).await;
        control.sent(packets.len(), Some(&next.unit));
        let source = next.unit.rates.whole;
        let sender = &mut session.connection.lock().flow;
        sender.media_rate = control.feed.viewer.status().target.map_or(source, |target| target.min(source));
        sender.cross_traffic = control.cross_traffic_delay();
        sender.push(packets);
        session.has_work.notify_one();
    }
}

/// What the sender has yet to deliver.
#[derive(Clone, Copy, PartialEq)]
enum Queue {
    Idle,
    Short,
    Long,
}

impl Queue {
    fn of(sender: &Sender) -> Self {
        if sender.is_idle() {
            Self::Idle
        } else if 8.0 * sender.queued_bytes() as f64 <= SHORT_QUEUE_SECONDS * sender.media_rate.0 {
            Self::Short
        } else {
            Self::Long
        }
    }
}

struct SrtLink<'a>(&'a Session<Sender>);

impl Link for SrtLink<'_> {
    fn feedback(&mut self, _: Instant) -> io::Result<Feedback> {
        Ok(Feedback { delivery: self.0.connection.lock().flow.sample(), ..Feedback::default() })
    }
}
