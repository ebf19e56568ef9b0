//! Begins playbacks, and steers them.

use super::Timeshift;
use super::footprint::Footprint;
use super::playback::{Order, Playout, PlayoutState, Position, Tape, VideoRequirements};
use super::playout_task::{Command, PlayoutTask, SharedStatus};
use super::store::Moment;
use super::unsteerable::{MOST_ORDERS, Unsteerable};
use crate::channel::{Channel, KeyPictures, Player, Version};
use crate::resources::{Client, Refusal, Reservation, Ticket};
use crate::viewer::{Viewer, ViewerOptions};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::DropGuard;
use transrate::convert::Scale;
use transrate::live::Unit;

/// How long an order waits for its first picture.
const PATIENCE: Duration = Duration::from_secs(10);
/// The times that a live viewer has been sent are among those of so many units.
const LAST_UNITS: usize = 32;

/// It ends when this is dropped.
pub struct Playback {
    /// As it was at its first picture.
    pub first: PlayoutState,
    commands: mpsc::Sender<Command>,
    shared: Arc<SharedStatus>,
    _running: DropGuard,
    _ticket: Ticket,
}

impl Playback {
    pub fn state(&self) -> PlayoutState {
        *self.shared.state.lock()
    }

    fn has_lost_viewer(&self) -> bool {
        self.shared.viewer.get().and_then(Weak::upgrade).is_none_or(|viewer| viewer.left.is_cancelled())
    }

    /// Returns once the order is in force.
    async fn steer(&self, order: Order) -> Result<PlayoutState, Unsteerable> {
        let (reply, answer) = oneshot::channel();
        self.commands.try_send(Command { order, reply }).map_err(|fault| match fault {
            mpsc::error::TrySendError::Full(_) => Unsteerable::TooManyOrders,
            mpsc::error::TrySendError::Closed(_) => Unsteerable::Stuck,
        })?;
        let state =
            tokio::time::timeout(PATIENCE, answer).await.ok().and_then(Result::ok).ok_or(Unsteerable::Stuck)??;
        if state.refuses_speed { Err(Unsteerable::Undecodable) } else { Ok(state) }
    }
}

/// A place among `max_playbacks`, and the memory for sending stored packets as they are.
pub struct PlaybackPermit {
    ticket: Ticket,
    memory: Reservation,
}

/// What a playback is to be.
pub struct PlaybackRequest<'a> {
    pub order: Order,
    pub end: Option<Moment>,
    pub options: &'a ViewerOptions,
}

/// Takes a viewer whose steering fails, or is given up, back to where it was.
struct RouteGuard<'a>(&'a Viewer);

impl Drop for RouteGuard<'_> {
    fn drop(&mut self) {
        if self.0.route.borrow().is_none() {
            self.0.route.send_replace(Some(self.0.channel.clone()));
        }
    }
}

impl Timeshift {
    /// From now on the playback keeps pace with this viewer, and ends its stream at the end of a clip. It goes with the viewer.
    pub fn hand_over(self: &Arc<Self>, playback: Playback, viewer: &Arc<Viewer>) {
        _ = playback.shared.viewer.set(Arc::downgrade(viewer));
        if playback.shared.is_cut_short.load(Ordering::SeqCst) {
            viewer.cut_short();
        }
        self.playbacks.lock().insert(viewer.id, Arc::new(playback));
        let timeshift = self.clone();
        let viewer = viewer.clone();
        tokio::spawn(async move {
            viewer.left.cancelled().await;
            timeshift.playbacks.lock().remove(&viewer.id);
        });
    }

    pub fn permit_playback(
        &self,
        source: &Channel,
        footprint: Footprint,
        client: Option<Client>,
    ) -> Result<PlaybackPermit, Refusal> {
        // Their places are free from now, though their own tasks may not have seen to that yet.
        self.playbacks.lock().retain(|_, playback| !playback.has_lost_viewer());
        let permit = || {
            self.resources.check_running()?;
            let place = self.places.take(1, self.resources.settings().max_playbacks as u64, client);
            let place = place.map_err(|shortage| Refusal::Limit("max_playbacks", shortage))?;
            Ok(PlaybackPermit { ticket: place, memory: source.reserve(footprint.passing(), client)? })
        };
        permit().inspect_err(|refusal| self.resources.count_refusal(refusal))
    }

    /// `source` is a channel with a source of its own. The stream's times go on from those of `sent`.
    pub async fn play(
        self: &Arc<Self>,
        source: &Arc<Channel>,
        request: PlaybackRequest<'_>,
        sent: &[Arc<Unit>],
    ) -> Result<(Playback, Version), Unsteerable> {
        let recording = self.recording_of(source).ok_or(Unsteerable::NotRecorded)?;
        let footprint = Footprint::of(source, &recording);
        let PlaybackPermit { ticket, memory } = self.permit_playback(source, footprint, request.options.client)?;
        let player = request.options.player();
        let needs_idr = player.key_pictures != KeyPictures::Any;
        let requirements = VideoRequirements {
            needs_h264: player.needs_h264,
            accepts_hevc: player.accepts_hevc,
            needs_idr,
            scale: player.scale,
        };
        let needs_source = request.end.is_none_or(|end| end > recording.now());
        let playout = Playout::new(Tape::new(recording), requirements, request.end, sent);
        let channel = Arc::new(Channel::playback_of(source));
        let shared = Arc::new(SharedStatus {
            state: Mutex::new(playout.state()),
            viewer: OnceLock::new(),
            is_cut_short: AtomicBool::default(),
        });
        let (commands, orders) = mpsc::channel(MOST_ORDERS);
        let mut playback = Playback {
            first: playout.state(),
            commands,
            shared: shared.clone(),
            _running: channel.stopped.clone().drop_guard(),
            _ticket: ticket,
        };
        let playout_task = PlayoutTask {
            timeshift: self.clone(),
            source: source.clone(),
            channel: channel.clone(),
            shared,
            needs_source,
            footprint,
            end: request.end,
        };
        tokio::spawn(playout_task.run(playout, orders, memory));
        playback.first = playback.steer(request.order).await?;
        // The playout has seen to the pictures, if it can decode them.
        let version = channel.version_for(&Player { scale: Scale::Full, ..player }, request.options.client).await?;
        Ok((playback, version))
    }

    /// A viewer of the live channel is moved to a playback, on the connection that it has.
    pub async fn steer(self: &Arc<Self>, viewer: &Arc<Viewer>, order: Order) -> Result<PlayoutState, Unsteerable> {
        let turn = viewer.rerouting.lock().await;
        if let Some(playback) = self.playback_of(viewer) {
            drop(turn);
            return playback.steer(order).await;
        }
        let source = viewer.channel.root_owned();
        let recording = self.recording_of(&source).ok_or(Unsteerable::NotRecorded)?;
        if order.position.is_none_or(|position| position == Position::Live)
            && order.speed.is_none_or(|speed| speed >= 1.0)
        {
            return Ok(PlayoutState::live(recording.now()));
        }
        if viewer.options.is_real_time {
            return Err(Unsteerable::OnlyLive);
        }
        viewer.route.send_replace(None);
        let _route_guard = RouteGuard(viewer);
        let sent: Vec<_> = viewer.channel.timeline.newest_first().take(LAST_UNITS).collect();
        let request = PlaybackRequest { order, end: None, options: &viewer.options };
        let (playback, version) = self.play(&source, request, &sent).await?;
        let state = playback.first;
        if !viewer.ended.is_cancelled() {
            self.hand_over(playback, viewer);
            viewer.route.send_replace(Some(version.channel));
        }
        Ok(state)
    }
}
