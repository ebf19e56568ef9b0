//! A layered link as a channel's source. Its pictures go on to the channel's own links as they come, and the workers
//! make a stream of them.

use crate::channel::Channel;
use crate::channel::lateness::Lateness;
use crate::net::{Endpoint, Failure};
use crate::source::{Chunk, FailedPath, LayeredListener, PacketLosses, Reception, Source, SourceOptions};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, OptionFuture};
use std::collections::VecDeque;
use std::io;
use std::time::Instant;
use transport::layered::{Picture, Refusal};
use transrate::layered::{Restorer, Work};

/// Pictures that have waited more seconds for the CPU are not even decoded.
const OLDEST: f64 = 3.0;
/// Past so many bytes of them, the oldest are lost.
const MOST_WAITING: usize = 64 << 20;
/// Transit goes on making pixels for so many seconds after they were last wanted.
const LINGER: f64 = 5.0;

struct Waiting {
    picture: Picture,
    since: Instant,
}

struct Restored {
    restorer: Restorer,
    packets: Vec<u8>,
    has_frame: bool,
}

pub struct LayeredSource<'a> {
    channel: &'a Channel,
    is_backup: bool,
    listener: LayeredListener,
    waiting: VecDeque<Waiting>,
    waiting_bytes: usize,
    /// One of the two has it, unless it has panicked.
    restorer: Option<Restorer>,
    restoring: Option<BoxFuture<'a, Option<Restored>>>,
    /// Pictures were passed over, so decoding must start again.
    has_skipped: bool,
    wanted_at: Option<Instant>,
    chunk: Chunk,
}

impl<'a> LayeredSource<'a> {
    pub async fn open(
        channel: &'a Channel,
        is_backup: bool,
        first: &Endpoint,
        options: &SourceOptions,
    ) -> io::Result<Self> {
        Ok(Self {
            channel,
            is_backup,
            listener: LayeredListener::open(first, options).await?,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            restorer: None,
            restoring: None,
            has_skipped: false,
            wanted_at: None,
            chunk: Chunk::default(),
        })
    }

    fn take(&mut self, reception: Reception) {
        let Reception { pictures, tally, kernel_drops } = reception;
        let metrics = self.channel.metrics();
        metrics.count_refusals(tally.refused);
        metrics.count_losses(PacketLosses { kernel_drops, lost: tally.lost, repaired: tally.repaired });
        if tally.refused[Refusal::Version as usize] > 0 && self.channel.timeline.newest().is_none() {
            self.chunk.notice = Some("the sender uses another version of the layered link".into());
        }
        for picture in pictures {
            if self.channel.is_on_backup() == self.is_backup {
                let needs = self.channel.links.forward(&picture);
                self.listener.receiver.ceiling = needs.base_rate;
                self.listener.receiver.feeds_player = needs.has_player;
                if needs.wants_key {
                    self.listener.receiver.ask_for_key();
                }
            }
            self.waiting_bytes += picture.bytes() + size_of::<Waiting>();
            self.waiting.push_back(Waiting { picture, since: Instant::now() });
        }
        while self.waiting_bytes > MOST_WAITING {
            self.next_waiting();
            self.has_skipped = true;
        }
    }

    fn next_waiting(&mut self) -> Option<Waiting> {
        let waiting = self.waiting.pop_front()?;
        self.waiting_bytes -= waiting.picture.bytes() + size_of::<Waiting>();
        Some(waiting)
    }

    /// A node that only passes the link on does no pixel work.
    fn wants_pixels(&mut self) -> bool {
        let links = self.channel.links.count();
        let has_links = links > 0 || self.channel.links.are_expected();
        if !has_links || self.channel.audience.readers() > links || self.channel.recorder.lock().is_some() {
            self.wanted_at = Some(Instant::now());
        }
        self.wanted_at.is_some_and(|at| at.elapsed().as_secs_f64() < LINGER)
    }

    fn begin_restoring(&mut self) {
        if self.restoring.is_some() {
            return;
        }
        let Some(Waiting { picture, since }) = self.next_waiting() else { return };
        let age = since.elapsed().as_secs_f64();
        let wants_pixels = self.wants_pixels();
        let work = match Lateness::of(age) {
            _ if !wants_pixels || age > OLDEST => Work::None,
            Lateness::Overdue => Work::Decode,
            lateness => Work::Code(self.channel.resources().effort(lateness == Lateness::Hurried)),
        };
        self.has_skipped = work == Work::None || (self.has_skipped && !picture.label.is_key());
        if self.has_skipped && work != Work::None && !self.waiting.iter().any(|later| later.picture.label.is_key()) {
            self.listener.receiver.ask_for_key();
        }
        let mut restorer = self.restorer.take().unwrap_or_default();
        let job = move || {
            let mut packets = Vec::new();
            let has_frame = restorer.push(&picture, work, &mut packets);
            Restored { restorer, packets, has_frame }
        };
        self.restoring = Some(self.channel.resources().workers.run(job).map(Result::ok).boxed());
    }

    /// With none after a panic.
    fn finish_restoring(&mut self, restored: Option<Restored>) {
        self.restoring = None;
        let Some(Restored { restorer, packets, has_frame }) = restored else {
            self.has_skipped = true;
            return;
        };
        self.restorer = Some(restorer);
        self.chunk.bytes = packets;
        let metrics = self.channel.metrics();
        metrics.decoded.inc_by(has_frame.into());
        metrics.recoded.inc_by(has_frame.into());
    }
}

impl Source for LayeredSource<'_> {
    /// The sockets are read while the workers work, since reports must say truly when datagrams came.
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            while self.chunk.bytes.is_empty() && self.chunk.notice.is_none() {
                self.begin_restoring();
                tokio::select! {
                    reception = self.listener.read() => self.take(reception?),
                    Some(restored) = OptionFuture::from(self.restoring.as_mut()) => self.finish_restoring(restored),
                }
            }
            Ok(std::mem::take(&mut self.chunk))
        })
    }

    fn failed_path(&self) -> Option<FailedPath<'_>> {
        self.listener.failed_path()
    }
}
