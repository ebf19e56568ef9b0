//! Begins playbacks, and steers them.

use super::driver::{Command, Driver, Shared};
use super::footprint::Footprint;
use super::loading::Unreadable;
use crate::node::derived::Version;
use crate::node::overload::memory::Reservation;
use crate::node::overload::quota::Ticket;
use crate::node::{Channel, Client, Node, Player, Refusal, Unplayable, Viewer, Wishes};
use crate::pipeline::convert::{Scale, Sizing};
use crate::pipeline::live::Unit;
use crate::pipeline::playback::{Deck, Order, Position, Rendering, State, Tape};
use crate::store::{Moment, Recording};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::DropGuard;

/// Orders that may wait for one playback, and how long each waits for its first picture.
const MOST_ORDERS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(10);
/// The times that a live viewer has been sent are among those of so many units.
const LAST_UNITS: usize = 32;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unsteerable {
    #[error("the channel is not recorded")]
    NotRecorded,
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{MOST_ORDERS} orders wait for this stream, which is the limit")]
    TooManyOrders,
    #[error("only MPEG-2 and H.264 video play at other speeds than 0 and 1")]
    Undecodable,
    #[error("the recording does not answer")]
    Stuck,
    #[error(transparent)]
    Unplayable(#[from] Unplayable),
}

/// It ends when this is dropped.
pub struct Playback {
    /// As it was at its first picture.
    pub first: State,
    commands: mpsc::Sender<Command>,
    shared: Arc<Shared>,
    _running: DropGuard,
    _ticket: Ticket,
}

impl Playback {
    pub fn state(&self) -> State {
        *self.shared.state.lock()
    }

    /// Returns once the order is in force.
    async fn steer(&self, order: Order) -> Result<State, Unsteerable> {
        let (reply, answer) = oneshot::channel();
        self.commands.try_send(Command { order, reply }).map_err(|fault| match fault {
            mpsc::error::TrySendError::Full(_) => Unsteerable::TooManyOrders,
            mpsc::error::TrySendError::Closed(_) => Unsteerable::Stuck,
        })?;
        let state =
            tokio::time::timeout(PATIENCE, answer).await.ok().and_then(Result::ok).ok_or(Unsteerable::Stuck)??;
        if state.refuses_speed { Err(Unsteerable::Undecodable) } else { Ok(state) }
    }

    /// From now on it keeps pace with this viewer, and ends its stream at the end of a clip.
    pub fn hand_to(self, viewer: &Arc<Viewer>) {
        _ = self.shared.viewer.set(Arc::downgrade(viewer));
        if self.shared.is_cut_short.load(Ordering::SeqCst) {
            viewer.cut_short();
        }
        *viewer.playback.lock() = Some(Arc::new(self));
    }
}

/// What a playback is to be.
pub struct Cue<'a> {
    pub order: Order,
    pub end: Option<Moment>,
    pub wishes: &'a Wishes,
    pub player: Player,
}

/// Takes a viewer whose steering fails, or is given up, back to where it was.
struct Halt<'a>(&'a Viewer);

impl Drop for Halt<'_> {
    fn drop(&mut self) {
        if self.0.route.borrow().is_none() {
            self.0.route.send_replace(Some(self.0.channel.clone()));
        }
    }
}

impl Node {
    /// A place among `max_playbacks`, and the memory for sending stored packets as they are.
    pub(super) fn permit_playback(
        &self,
        source: &Channel,
        footprint: Footprint,
        client: Option<Client>,
    ) -> Result<(Ticket, Reservation), Refusal> {
        let permit = || {
            self.check_running()?;
            let place = self.playbacks.take(1, self.settings().max_playbacks as u64, client);
            let place = place.map_err(|shortage| Refusal::Limit("max_playbacks", shortage))?;
            Ok((place, self.reserve(source, footprint.passing(), client)?))
        };
        permit().inspect_err(|refusal| self.count_refusal(refusal))
    }

    /// `source` is a channel with a source of its own. The stream's times go on from those of `sent`.
    pub async fn play(
        self: &Arc<Self>,
        source: &Arc<Channel>,
        cue: Cue<'_>,
        sent: &[Arc<Unit>],
    ) -> Result<(Playback, Version), Unsteerable> {
        let recording = source.recording().ok_or(Unsteerable::NotRecorded)?;
        let footprint = Footprint::of(source, &recording);
        let (ticket, memory) = self.permit_playback(source, footprint, cue.wishes.client)?;
        let rendering = Rendering {
            needs_h264: cue.wishes.wants_h264 || cue.player != Player::Transport,
            needs_idr: cue.player != Player::Transport,
            scale: cue.wishes.size.map_or(Scale::Full, Sizing::scale),
        };
        let needs_source = cue.end.is_none_or(|end| end > recording.now());
        let deck = Deck::new(Tape::new(recording), rendering, cue.end, sent);
        let channel = Arc::new(Channel::playback_of(source));
        let shared = Arc::new(Shared {
            state: Mutex::new(deck.state()),
            viewer: OnceLock::new(),
            is_cut_short: AtomicBool::default(),
        });
        let (commands, orders) = mpsc::channel(MOST_ORDERS);
        let mut playback = Playback {
            first: deck.state(),
            commands,
            shared: shared.clone(),
            _running: channel.stopped.clone().drop_guard(),
            _ticket: ticket,
        };
        let driver = Driver {
            node: self.clone(),
            source: source.clone(),
            channel: channel.clone(),
            shared,
            needs_source,
            footprint,
            end: cue.end,
        };
        tokio::spawn(driver.run(deck, orders, memory));
        playback.first = playback.steer(cue.order).await?;
        // The deck has seen to the pictures, if it can decode them.
        let rest = Wishes { size: Some(Sizing::Fixed(Scale::Full)), ..cue.wishes.clone() };
        let version = self.version(channel, &rest, cue.player).await?;
        Ok((playback, version))
    }

    /// A viewer of the live channel is moved to a playback, on the connection that it has.
    pub async fn steer(self: &Arc<Self>, viewer: &Arc<Viewer>, order: Order) -> Result<State, Unsteerable> {
        let turn = viewer.steering.lock().await;
        if let Some(playback) = viewer.playback() {
            drop(turn);
            return playback.steer(order).await;
        }
        let source = viewer.channel.origin();
        let recording = source.recording().ok_or(Unsteerable::NotRecorded)?;
        if order.position.is_none_or(|position| position == Position::Live)
            && order.speed.is_none_or(|speed| speed >= 1.0)
        {
            return Ok(State::live(recording.now()));
        }
        viewer.route.send_replace(None);
        let _halt = Halt(viewer);
        let sent: Vec<_> = viewer.channel.timeline.newest_first().take(LAST_UNITS).collect();
        let cue = Cue { order, end: None, wishes: &viewer.wishes, player: viewer.player() };
        let (playback, version) = self.play(&source, cue, &sent).await?;
        let state = playback.first;
        if !viewer.ended.is_cancelled() {
            playback.hand_to(viewer);
            viewer.route.send_replace(Some(version.channel));
        }
        Ok(state)
    }
}

impl Viewer {
    pub fn playback(&self) -> Option<Arc<Playback>> {
        self.playback.lock().clone()
    }

    pub fn recording(&self) -> Option<Arc<Recording>> {
        self.channel.root().recording()
    }
}
