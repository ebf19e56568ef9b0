//! Pictures for those who look on. Nothing is decoded for them unless they ask, nor for long after.

use super::{Channel, Level, Node, Viewer};
use crate::codec::mpeg2::Sequence;
use crate::pipeline::live::{Monitor, Sent, analyse, parsed};
use crate::video::Frame;
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A viewer's pictures are kept for this long after the last look, and at most this many of them.
const ATTENTION: Duration = Duration::from_secs(3);
const MOST_WAITING: usize = 200;
/// How long a first look waits for an I picture.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum NoPreview {
    #[error("there is no MPEG-1/2 picture to show now")]
    Nothing,
    #[error("the node has no CPU to spare for previews")]
    Busy,
}

/// Collects what a viewer is sent.
pub struct Tap {
    until: Instant,
    waiting: Vec<Sent>,
    monitor: Arc<Mutex<Monitor>>,
}

impl Viewer {
    pub(super) fn show(&self, sent: impl FnOnce() -> Sent) {
        let tap = &mut *self.tap.lock();
        tap.take_if(|tap| tap.until < Instant::now() || tap.waiting.len() >= MOST_WAITING);
        if let Some(tap) = tap {
            tap.waiting.push(sent());
        }
    }
}

impl Node {
    /// Previews take turns, so that they never hold more than one worker.
    async fn preview<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Option<T> + Send + 'static,
    ) -> Result<Option<T>, NoPreview> {
        let turn = tokio::time::timeout(PATIENCE, self.previewing.lock()).await;
        let _turn = turn.ok().filter(|_| self.level() < Level::Thinning).ok_or(NoPreview::Busy)?;
        self.workers.run(work).await.map_err(|_| NoPreview::Nothing)
    }

    /// Gives `look` the channel's last reference picture.
    pub async fn look_at_channel<T: Send + 'static>(
        &self,
        channel: Arc<Channel>,
        look: fn(&Sequence, &Frame) -> T,
    ) -> Result<T, NoPreview> {
        let work = move || {
            let unit =
                channel.timeline.before(channel.timeline.newest()?.number + 1).find(|unit| unit.is_reference())?;
            let analysis = analyse(&channel.timeline, (&unit, &parsed(&unit)?), None, (&channel.pool, &mut 0))?;
            Some(look(&unit.coded()?.1.sequence, analysis.decoded.pixels.as_ref()?))
        };
        self.preview(work).await?.ok_or(NoPreview::Nothing)
    }

    /// Gives `look` a monitor of what the viewer has been sent, until it returns something.
    pub async fn look_at_viewer<T: Send + 'static>(
        &self,
        viewer: Arc<Viewer>,
        look: impl Fn(&Monitor) -> Option<T> + Clone + Send + 'static,
    ) -> Result<T, NoPreview> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE
            && viewer.channel.timeline.last_entry().is_some_and(|unit| unit.coded().is_some())
        {
            let (viewer, look) = (viewer.clone(), look.clone());
            let work = move || {
                let mut guard = viewer.tap.lock();
                let tap =
                    guard.get_or_insert_with(|| Tap { until: began, waiting: Vec::new(), monitor: Arc::default() });
                tap.until = Instant::now() + ATTENTION;
                let (waiting, monitor) = (std::mem::take(&mut tap.waiting), tap.monitor.clone());
                drop(guard);
                let monitor = &mut *monitor.lock();
                monitor.push(&waiting, &viewer.channel.pool);
                look(monitor)
            };
            match self.preview(work).await? {
                Some(seen) => return Ok(seen),
                None => tokio::time::sleep(Duration::from_millis(40)).await,
            }
        }
        Err(NoPreview::Nothing)
    }
}
