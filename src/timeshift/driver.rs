//! Runs a deck: gives it its orders, its segments and its live units, has the workers step it, and keeps its pace.

use super::Timeshift;
use super::footprint::Footprint;
use super::loading::{Unreadable, load};
use super::playback::{Deck, Missing, Order, Position, Progress, State};
use super::store::Moment;
use super::unsteerable::Unsteerable;
use crate::channel::{Channel, Follower, Next, Outlet, Watching};
use crate::resources::{Level, Refusal, Reservation};
use crate::viewer::Viewer;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{error, warn};

/// The stream is made this far ahead of its playing. That fills a player's buffer, and covers the decoding of a GOP.
const LEAD: Duration = Duration::from_millis(800);
/// When it is this far behind instead, the CPU does not keep up.
const LATE: Duration = Duration::from_millis(700);
/// It waits for a viewer who is so many seconds behind, as one is whose player has paused.
const LONGEST_LAG: f64 = 2.5;
const GLANCE: Duration = Duration::from_millis(100);
/// How long a live unit is waited for at a time.
const LIVE_WAIT: Duration = Duration::from_millis(500);
/// A feed that is held up says so within this time.
const BACKLOG_REPORT_DELAY: Duration = Duration::from_millis(300);
/// The last pictures of a clip take no longer to reach the viewer's feed.
const LAST_WORDS: Duration = Duration::from_secs(3);
/// So many segments in a row that cannot be read are no damaged file, but a disk that is away.
const MOST_UNREADABLE: u32 = 3;

type Reply = oneshot::Sender<Result<State, Unsteerable>>;

pub struct Command {
    pub order: Order,
    pub reply: Reply,
}

pub struct Shared {
    pub state: Mutex<State>,
    pub viewer: OnceLock<Weak<Viewer>>,
    /// It has failed, maybe before it had its viewer.
    pub is_cut_short: AtomicBool,
}

pub struct Driver {
    pub timeshift: Arc<Timeshift>,
    pub source: Arc<Channel>,
    /// The playback's own.
    pub channel: Arc<Channel>,
    pub shared: Arc<Shared>,
    /// It may reach the present, so a source that opens on demand must go on being recorded.
    pub needs_source: bool,
    pub footprint: Footprint,
    /// Of a clip.
    pub end: Option<Moment>,
}

/// What the driver does next.
enum Task {
    Step,
    PushLive(Next),
}

/// What comes back from a worker that has done a task.
struct Worked {
    deck: Deck,
    progress: Result<Progress, Missing>,
}

struct Session<'a> {
    outlet: Outlet<'a>,
    commands: mpsc::Receiver<Command>,
    replies: Vec<Reply>,
    memory: Reservation,
    /// That covers decoding, and not only passing.
    may_author: bool,
    /// Of the last segments that it has tried to read.
    unreadable: u32,
    follower: Option<Follower>,
    /// When what has been made will have been played.
    played_at: Instant,
}

impl Driver {
    pub async fn run(self, deck: Deck, commands: mpsc::Receiver<Command>, memory: Reservation) {
        let _audience = self.needs_source.then(|| Watching::of(&self.source));
        let playing = async {
            let mut session = Session {
                outlet: Outlet::new(&self.channel),
                commands,
                replies: Vec::new(),
                memory,
                may_author: false,
                unreadable: 0,
                follower: None,
                played_at: Instant::now(),
            };
            if let Err(fault) = self.play(deck, &mut session).await {
                session.replies.drain(..).for_each(|reply| _ = reply.send(Err(fault.clone())));
                return self.cut_short(&fault);
            }
            session.outlet.flush();
            drop(session);
            self.end_stream().await;
        };
        self.channel.stopped.run_until_cancelled(playing).await;
    }

    fn cut_short(&self, fault: &Unsteerable) {
        self.shared.is_cut_short.store(true, Ordering::SeqCst);
        if let Some(viewer) = self.viewer() {
            warn!(viewer = viewer.id, channel = *self.channel.settings.name, %fault, "a playback is cut short");
            viewer.cut_short();
        }
        self.channel.stopped.cancel();
    }

    fn viewer(&self) -> Option<Arc<Viewer>> {
        self.shared.viewer.get()?.upgrade()
    }

    async fn play(&self, mut deck: Deck, session: &mut Session<'_>) -> Result<(), Unsteerable> {
        let Some(first) = session.commands.recv().await else { return Ok(()) };
        self.take(first, &mut deck, session);
        if session.replies.is_empty() {
            return Ok(());
        }
        let mut task = Task::Step;
        loop {
            let Worked { deck: returned, progress } = self.work(deck, task, session).await?;
            deck = returned;
            self.settle_memory(&deck, session)?;
            // The present must not stand in for a past that cannot be read.
            if session.unreadable > 0 && !session.replies.is_empty() && deck.state().is_live {
                return Err(Unreadable.into());
            }
            self.publish(&mut deck, session, matches!(progress, Ok(Progress::Ended)));
            task = Task::Step;
            match progress {
                Err(missing) => self.load(&mut deck, missing, session).await?,
                Ok(Progress::Ended) => return Ok(()),
                Ok(Progress::Made(seconds)) => session.played_at += Duration::from_secs_f64(seconds.max(0.0)),
                Ok(Progress::AwaitsLive(next_unit)) => task = self.await_live(next_unit, &mut deck, session).await,
            }
            if matches!(task, Task::Step) {
                self.keep_pace(&mut deck, session).await;
            }
        }
    }

    /// A damaged segment is played past, as a gap is. But a clip must be whole.
    async fn load(&self, deck: &mut Deck, missing: Missing, session: &mut Session<'_>) -> Result<(), Unreadable> {
        let segment = missing.0;
        let is_backwards = deck.state().speed < 0.0;
        let is_in_clip =
            self.end.is_some_and(|end| if is_backwards { segment.end() > end } else { segment.start() < end });
        let outcome = load(&self.timeshift, &mut deck.tape, missing).await;
        session.unreadable = if outcome.is_ok() { 0 } else { session.unreadable + 1 };
        if is_in_clip || session.unreadable >= MOST_UNREADABLE { outcome } else { Ok(()) }
    }

    fn reserve_authoring(&self, speed: f64, session: &mut Session) -> Result<(), Refusal> {
        if !session.may_author {
            self.source.resources().check_cpu()?;
        }
        session.memory.resize(self.source.resources(), self.footprint.authoring(speed))?;
        session.may_author = true;
        Ok(())
    }

    /// Without the memory or the CPU to decode, speed 1 starts at a key picture, and any other speed is refused.
    fn take(&self, command: Command, deck: &mut Deck, session: &mut Session) {
        let speed = deck.speed_after(command.order);
        match self.reserve_authoring(speed, session) {
            Err(refusal) if speed != 1.0 => {
                self.source.resources().count_refusal(&refusal);
                _ = command.reply.send(Err(refusal.into()));
            }
            _ => {
                deck.starts_at_key = !session.may_author;
                deck.steer(command.order);
                session.replies.push(command.reply);
            }
        }
    }

    /// Gives back what the deck no longer needs. It fails if the video turns out to need converting, and there is no room.
    fn settle_memory(&self, deck: &Deck, session: &mut Session) -> Result<(), Refusal> {
        if deck.is_passing() && session.may_author {
            session.may_author = false;
            session.memory.set(self.footprint.passing());
        } else if deck.is_authoring() && !session.may_author {
            self.reserve_authoring(deck.state().speed, session)
                .inspect_err(|refusal| self.source.resources().count_refusal(refusal))?;
        }
        Ok(())
    }

    async fn work(&self, mut deck: Deck, task: Task, session: &mut Session<'_>) -> Result<Worked, Unsteerable> {
        let resources = self.source.resources();
        let now = Instant::now();
        if (now > session.played_at + LATE && deck.is_under_way()) || resources.level() >= Level::Thinning {
            deck.hurry();
        }
        let is_pressed = now > session.played_at + LATE / 2 && deck.is_under_way();
        deck.set_effort(resources.effort(is_pressed));
        // What is late is not made up for, and nor is the time that a seek takes.
        if now > session.played_at + LATE || !deck.is_under_way() {
            session.played_at = session.played_at.max(now);
        }
        let _turn = if deck.is_passing() { None } else { resources.workers.long_jobs.acquire().await.ok() };
        let working = move || {
            let progress = match task {
                Task::Step => deck.step(),
                Task::PushLive(next) => Ok(deck.push_live(&next.unit, next.is_start)),
            };
            Worked { deck, progress }
        };
        resources.workers.run(working).await.map_err(|_| {
            error!(channel = *self.channel.settings.name, "a playback ends after a panic");
            Unsteerable::Stuck
        })
    }

    fn publish(&self, deck: &mut Deck, session: &mut Session, has_ended: bool) {
        session.outlet.push(&deck.take_packets());
        self.timeshift.metrics.count_trick_work(&self.channel.settings.name, deck.take_work());
        let state = deck.state();
        if deck.is_settled() || has_ended {
            *self.shared.state.lock() = state;
            session.replies.drain(..).for_each(|reply| _ = reply.send(Ok(state)));
        }
        if !state.is_live {
            session.follower = None;
        }
    }

    /// Returns now and then with no unit, so that orders are heard and a clip can end while the source is silent.
    async fn await_live(&self, next_unit: Option<u64>, deck: &mut Deck, session: &mut Session<'_>) -> Task {
        let follower = session.follower.get_or_insert_with(|| Follower::resuming(&self.source, next_unit));
        tokio::select! {
            next = follower.next() => {
                session.played_at = Instant::from_std(next.unit.due).min(Instant::now()) + LEAD;
                return Task::PushLive(next);
            }
            Some(command) = session.commands.recv() => self.take(command, deck, session),
            () = sleep(LIVE_WAIT) => {}
        }
        Task::Step
    }

    /// Returns when the next step is due.
    async fn keep_pace(&self, deck: &mut Deck, session: &mut Session<'_>) {
        let backlog = |least_lag: f64| {
            self.viewer().map(|viewer| viewer.status()).is_some_and(|own| own.waiting > 0 && own.lag >= least_lag)
        };
        if backlog(LONGEST_LAG) && deck.is_settled() {
            let state = deck.state();
            if state.is_live {
                deck.steer(Order { position: Some(Position::At(state.position)), speed: None });
            }
            while backlog(0.0) && session.commands.is_empty() {
                sleep(GLANCE).await;
            }
            session.played_at = Instant::now() + LEAD;
        }
        if deck.is_settled() && !deck.state().is_live {
            sleep_until(session.played_at - LEAD).await;
        }
        while let Ok(command) = session.commands.try_recv() {
            self.take(command, deck, session);
        }
    }

    /// Whether the last picture has reached the viewer's channel, which may be made from ours.
    fn has_handed_on(&self, viewer: &Viewer) -> bool {
        let last = |channel: &Channel| {
            channel.timeline.newest_first().find_map(|unit| unit.picture.as_ref()?.frame.carriage.pts())
        };
        last(&self.channel) == last(&viewer.current_channel())
    }

    async fn end_stream(&self) {
        let deadline = Instant::now() + LAST_WORDS;
        loop {
            let was_handed_on = self.viewer().is_some_and(|viewer| self.has_handed_on(&viewer));
            sleep(BACKLOG_REPORT_DELAY).await;
            let done = self.viewer().filter(|viewer| viewer.status().waiting == 0);
            if let Some(viewer) = done.filter(|_| was_handed_on || Instant::now() > deadline) {
                return viewer.ended.cancel();
            }
        }
    }
}
