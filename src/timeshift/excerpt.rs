//! Plays a stretch of a recording as fast as the workers can, for an output that makes a file of it.

use super::Timeshift;
use super::footprint::Footprint;
use super::loading::{Unreadable, load};
use super::playback::{Missing, Order, Playout, Position, Progress, Tape, VideoRequirements};
use super::steering::PlaybackPermit;
use super::store::{Moment, Recording, Span, WRITING_DELAY};
use super::unsteerable::Unsteerable;
use crate::channel::{Channel, Demand, Player};
use crate::resources::{Client, Level, Refusal, Reservation};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often the store is looked at while the end is still to come.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// The sound of the last picture is stored no more seconds after it.
const SOUND_MARGIN: f64 = 1.0;
/// A worker is given back after so long, or so many bytes.
const TURN: Duration = Duration::from_millis(20);
const TURN_BYTES: usize = 1 << 20;
/// A playout puts out its first picture within so many seconds of the recording, unless it cannot start where it meant to.
const LONGEST_START: f64 = 2.0;

/// It counts among `max_playbacks` until it is dropped.
pub struct Excerpt {
    timeshift: Arc<Timeshift>,
    channel: Arc<Channel>,
    recording: Arc<Recording>,
    client: Option<Client>,
    span: Span,
    footprint: Footprint,
    /// None once it has ended.
    stepper: Option<Box<Stepper>>,
    /// Of its first picture.
    first: Option<Moment>,
    authoring_memory: Option<Reservation>,
    _permit: PlaybackPermit,
}

/// The part that goes to a worker.
struct Stepper {
    playout: Playout,
    /// Where it meant to start, and where it did.
    sought: Option<Moment>,
    first: Option<Moment>,
    packets: Vec<u8>,
}

impl Stepper {
    /// Returns whether it has ended.
    fn take_turn(&mut self) -> Result<bool, Missing> {
        let began = Instant::now();
        let was_authoring = self.playout.is_authoring();
        // Authoring must first be allowed.
        while began.elapsed() < TURN && self.packets.len() < TURN_BYTES && self.playout.is_authoring() == was_authoring
        {
            let progress = match self.playout.step()? {
                Progress::AwaitsLive(_) => self.playout.stop(),
                progress => progress,
            };
            self.packets.append(&mut self.playout.take_packets());
            self.note_start();
            if progress == Progress::Ended {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn note_start(&mut self) {
        if self.first.is_some() || !self.playout.is_settled() {
            return;
        }
        let position = self.playout.state().position;
        let sought = *self.sought.get_or_insert(position);
        if !self.packets.is_empty() {
            self.first = Some(if position.since(sought) <= LONGEST_START { sought } else { position });
        }
    }
}

impl Excerpt {
    /// It starts at the key picture that the span's first picture needs.
    pub fn begin(
        timeshift: &Arc<Timeshift>,
        channel: Arc<Channel>,
        span: Span,
        player: &Player,
        client: Option<Client>,
    ) -> Result<Self, Unsteerable> {
        let recording = timeshift.recording_of(&channel).ok_or(Unsteerable::NotRecorded)?;
        let footprint = Footprint::of(&channel, &recording);
        let requirements = VideoRequirements {
            needs_h264: player.needs_h264,
            accepts_hevc: player.accepts_hevc,
            needs_idr: true,
            scale: player.scale,
        };
        let mut playout = Playout::new(Tape::new(recording.clone()), requirements, Some(span.end), &[]);
        playout.starts_at_key = true;
        playout.completes_sound = true;
        playout.steer(Order { position: Some(Position::At(span.start)), speed: None });
        Ok(Self {
            _permit: timeshift.permit_playback(&channel, footprint, client)?,
            timeshift: timeshift.clone(),
            channel,
            recording,
            client,
            span,
            footprint,
            stepper: Some(Box::new(Stepper { playout, sought: None, first: None, packets: Vec::new() })),
            first: None,
            authoring_memory: None,
        })
    }

    /// Returns when the store has all of it that it will ever have.
    pub async fn await_end(&mut self) {
        let end = self.span.end.plus(SOUND_MARGIN);
        let recording = &self.recording;
        let _demand = (end > recording.now()).then(|| Demand::of(&self.channel));
        let is_stored = || recording.index().extent().is_some_and(|stored| stored.end > end);
        while !is_stored() && recording.now().since(end) < WRITING_DELAY {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// How many seconds at its start come before the span.
    pub fn lead_up_seconds(&self) -> f64 {
        self.first.map_or(0.0, |first| self.span.start.since(first).max(0.0))
    }

    /// The next part of its transport stream, which may be empty. None after the last.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Unsteerable> {
        let Some(mut stepper) = self.stepper.take() else { return Ok(None) };
        let resources = self.channel.resources().clone();
        if stepper.playout.is_authoring() {
            self.allow_authoring().inspect_err(|refusal| resources.count_refusal(refusal))?;
        }
        stepper.playout.set_effort(resources.effort(false));
        let working = move || {
            let outcome = stepper.take_turn();
            (stepper, outcome)
        };
        let (mut stepper, outcome) = resources.workers.run_long(working).await.map_err(|_| Unsteerable::Stuck)?;
        if stepper.playout.is_authoring() && resources.level() > Level::Normal {
            // Live viewers come first.
            tokio::time::sleep(2 * TURN).await;
        }
        let packets = std::mem::take(&mut stepper.packets);
        self.first = stepper.first;
        match outcome {
            Ok(true) => self.authoring_memory = None,
            Ok(false) => self.stepper = Some(stepper),
            Err(missing) => {
                self.load(&mut stepper.playout.tape, missing).await?;
                self.stepper = Some(stepper);
            }
        }
        Ok(Some(packets))
    }

    fn allow_authoring(&mut self) -> Result<(), Refusal> {
        if self.authoring_memory.is_none() {
            self.channel.resources().check_cpu()?;
            let bytes = self.footprint.authoring(1.0) - self.footprint.passing();
            self.authoring_memory = Some(self.channel.reserve(bytes, self.client)?);
        }
        Ok(())
    }

    /// A clip must be whole, but what lies after it is only looked at.
    async fn load(&mut self, tape: &mut Tape, missing: Missing) -> Result<(), Unreadable> {
        let is_in_clip = missing.0.start() < self.span.end;
        let outcome = load(&self.timeshift, tape, missing).await;
        if is_in_clip { outcome } else { Ok(()) }
    }
}
