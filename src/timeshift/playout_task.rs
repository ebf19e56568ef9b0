//! Runs a playout: gives it its orders, its segments and its live units, has the workers step it, and keeps its pace.

use super::Timeshift;
use super::footprint::Footprint;
use super::loading::{Unreadable, load};
use super::playback::{Missing, Order, Playout, PlayoutState, Position, Progress};
use super::store::Moment;
use super::unsteerable::Unsteerable;
use crate::channel::{Channel, Follower, Next, Outlet, Watching};
use crate::resources::{Level, Refusal, Reservation};
use crate::viewer::{EndReason, Viewer};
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
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long a live unit is waited for at a time.
const LIVE_WAIT: Duration = Duration::from_millis(500);
/// A feed that is held up says so within this time.
const BACKLOG_REPORT_DELAY: Duration = Duration::from_millis(300);
/// The last pictures of a clip take no longer to reach the viewer's feed.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);
/// So many segments in a row that cannot be read are no damaged file, but a disk that is away.
const MOST_UNREADABLE: u32 = 3;

type Reply = oneshot::Sender<Result<PlayoutState, Unsteerable>>;

pub struct Command {
    pub order: Order,
    pub reply: Reply,
}

pub struct SharedStatus {
    pub state: Mutex<PlayoutState>,
    pub viewer: OnceLock<Weak<Viewer>>,
    /// It has failed, maybe before it had its viewer.
    pub is_cut_short: AtomicBool,
}

pub struct PlayoutTask {
    pub timeshift: Arc<Timeshift>,
    pub source: Arc<Channel>,
    /// The playback's own.
    pub channel: Arc<Channel>,
    pub shared: Arc<SharedStatus>,
    /// It may reach the present, so a source that opens on demand must go on being recorded.
    pub needs_source: bool,
    pub footprint: Footprint,
    /// Of a clip.
    pub end: Option<Moment>,
}

/// What the driver does next.
enum Job {
    Step,
    PushLive(Next),
}

/// What comes back from a worker that has done a task.
struct JobResult {
    playout: Playout,
    progress: Result<Progress, Missing>,
}

struct PlayoutSession<'a> {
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

impl PlayoutTask {
    pub async fn run(self, playout: Playout, commands: mpsc::Receiver<Command>, memory: Reservation) {
        let _audience = self.needs_source.then(|| Watching::of(&self.source));
        let playing = async {
            let mut session = PlayoutSession {
                outlet: Outlet::new(&self.channel),
                commands,
                replies: Vec::new(),
                memory,
                may_author: false,
                unreadable: 0,
                follower: None,
                played_at: Instant::now(),
            };
            if let Err(fault) = self.play(playout, &mut session).await {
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

    async fn play(&self, mut playout: Playout, session: &mut PlayoutSession<'_>) -> Result<(), Unsteerable> {
        let Some(first) = session.commands.recv().await else { return Ok(()) };
        self.take(first, &mut playout, session);
        if session.replies.is_empty() {
            return Ok(());
        }
        let mut job = Job::Step;
        loop {
            let JobResult { playout: returned, progress } = self.work(playout, job, session).await?;
            playout = returned;
            self.settle_memory(&playout, session)?;
            // The present must not stand in for a past that cannot be read.
            if session.unreadable > 0 && !session.replies.is_empty() && playout.state().is_live {
                return Err(Unreadable.into());
            }
            self.publish(&mut playout, session, matches!(progress, Ok(Progress::Ended)));
            job = Job::Step;
            match progress {
                Err(missing) => self.load(&mut playout, missing, session).await?,
                Ok(Progress::Ended) => return Ok(()),
                Ok(Progress::Made(seconds)) => session.played_at += Duration::from_secs_f64(seconds.max(0.0)),
                Ok(Progress::AwaitsLive(next_unit)) => job = self.await_live(next_unit, &mut playout, session).await,
            }
            if matches!(job, Job::Step) {
                self.keep_pace(&mut playout, session).await;
            }
        }
    }

    /// A damaged segment is played past, as a gap is. But a clip must be whole.
    async fn load(
        &self,
        playout: &mut Playout,
        missing: Missing,
        session: &mut PlayoutSession<'_>,
    ) -> Result<(), Unreadable> {
        let segment = missing.0;
        let is_backwards = playout.state().speed < 0.0;
        let is_in_clip =
            self.end.is_some_and(|end| if is_backwards { segment.end() > end } else { segment.start() < end });
        let outcome = load(&self.timeshift, &mut playout.tape, missing).await;
        session.unreadable = if outcome.is_ok() { 0 } else { session.unreadable + 1 };
        if is_in_clip || session.unreadable >= MOST_UNREADABLE { outcome } else { Ok(()) }
    }

    fn reserve_authoring(&self, speed: f64, session: &mut PlayoutSession) -> Result<(), Refusal> {
        if !session.may_author {
            self.source.resources().check_cpu()?;
        }
        session.memory.resize(self.source.resources(), self.footprint.authoring(speed))?;
        session.may_author = true;
        Ok(())
    }

    /// Without the memory or the CPU to decode, speed 1 starts at a key picture, and any other speed is refused.
    fn take(&self, command: Command, playout: &mut Playout, session: &mut PlayoutSession) {
        let speed = playout.speed_after(command.order);
        match self.reserve_authoring(speed, session) {
            Err(refusal) if speed != 1.0 => {
                self.source.resources().count_refusal(&refusal);
                _ = command.reply.send(Err(refusal.into()));
            }
            _ => {
                playout.starts_at_key = !session.may_author;
                playout.steer(command.order);
                session.replies.push(command.reply);
            }
        }
    }

    /// Gives back what the playout no longer needs. It fails if the video turns out to need converting, and there is no room.
    fn settle_memory(&self, playout: &Playout, session: &mut PlayoutSession) -> Result<(), Refusal> {
        if playout.is_passing() && session.may_author {
            session.may_author = false;
            session.memory.set(self.footprint.passing());
        } else if playout.is_authoring() && !session.may_author {
            self.reserve_authoring(playout.state().speed, session)
                .inspect_err(|refusal| self.source.resources().count_refusal(refusal))?;
        }
        Ok(())
    }

    async fn work(
        &self,
        mut playout: Playout,
        job: Job,
        session: &mut PlayoutSession<'_>,
    ) -> Result<JobResult, Unsteerable> {
        let resources = self.source.resources();
        let now = Instant::now();
        if (now > session.played_at + LATE && playout.is_under_way()) || resources.level() >= Level::Thinning {
            playout.hurry();
        }
        let is_pressed = now > session.played_at + LATE / 2 && playout.is_under_way();
        playout.set_effort(resources.effort(is_pressed));
        // What is late is not made up for, and nor is the time that a seek takes.
        if now > session.played_at + LATE || !playout.is_under_way() {
            session.played_at = session.played_at.max(now);
        }
        let is_short = playout.is_passing();
        let working = move || {
            let progress = match job {
                Job::Step => playout.step(),
                Job::PushLive(next) => Ok(playout.push_live(&next.unit, next.is_start)),
            };
            JobResult { playout, progress }
        };
        let workers = &resources.workers;
        let outcome = if is_short { workers.run(working).await } else { workers.run_long(working).await };
        outcome.map_err(|_| {
            error!(channel = *self.channel.settings.name, "a playback ends after a panic");
            Unsteerable::Stuck
        })
    }

    fn publish(&self, playout: &mut Playout, session: &mut PlayoutSession, has_ended: bool) {
        session.outlet.push(&playout.take_packets());
        self.timeshift.metrics.count_trick_work(&self.channel.settings.name, playout.take_picture_counts());
        let state = playout.state();
        if playout.is_settled() || has_ended {
            *self.shared.state.lock() = state;
            session.replies.drain(..).for_each(|reply| _ = reply.send(Ok(state)));
        }
        if !state.is_live {
            session.follower = None;
        }
    }

    /// Returns now and then with no unit, so that orders are heard and a clip can end while the source is silent.
    async fn await_live(&self, next_unit: Option<u64>, playout: &mut Playout, session: &mut PlayoutSession<'_>) -> Job {
        let follower = session.follower.get_or_insert_with(|| Follower::resuming(&self.source, next_unit));
        tokio::select! {
            next = follower.next() => {
                session.played_at = Instant::from_std(next.unit.due).min(Instant::now()) + LEAD;
                return Job::PushLive(next);
            }
            Some(command) = session.commands.recv() => self.take(command, playout, session),
            () = sleep(LIVE_WAIT) => {}
        }
        Job::Step
    }

    /// Returns when the next step is due.
    async fn keep_pace(&self, playout: &mut Playout, session: &mut PlayoutSession<'_>) {
        let backlog = |least_lag: f64| {
            self.viewer().map(|viewer| viewer.status()).is_some_and(|own| own.waiting > 0 && own.lag >= least_lag)
        };
        if backlog(LONGEST_LAG) && playout.is_settled() {
            let state = playout.state();
            if state.is_live {
                playout.steer(Order { position: Some(Position::At(state.position)), speed: None });
            }
            while backlog(0.0) && session.commands.is_empty() {
                sleep(POLL_INTERVAL).await;
            }
            session.played_at = Instant::now() + LEAD;
        }
        if playout.is_settled() && !playout.state().is_live {
            sleep_until(session.played_at - LEAD).await;
        }
        while let Ok(command) = session.commands.try_recv() {
            self.take(command, playout, session);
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
        let deadline = Instant::now() + DRAIN_TIMEOUT;
        loop {
            let was_handed_on = self.viewer().is_some_and(|viewer| self.has_handed_on(&viewer));
            sleep(BACKLOG_REPORT_DELAY).await;
            let done = self.viewer().filter(|viewer| viewer.status().waiting == 0);
            if let Some(viewer) = done.filter(|_| was_handed_on || Instant::now() > deadline) {
                return viewer.end(EndReason::Finished);
            }
        }
    }
}
