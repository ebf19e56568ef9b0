//! Pictures for those who look on. Nothing is decoded for them unless they ask, nor for long after.

use crate::channel::Channel;
use crate::resources::{Level, Resources};
use crate::viewer::Viewer;
use codecs::{Format, Frame};
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::live::{Analyser, Backlog, Monitor, Unit};

/// How long a first look waits for an I picture.
const PATIENCE: Duration = Duration::from_secs(2);
/// About one picture.
const RETRY_AFTER: Duration = Duration::from_millis(40);
/// The most seconds of decoding that go on a channel's newest picture.
const LONGEST_CATCH_UP: f64 = 0.1;

fn is_near(channel: &Channel, unit: &Unit) -> bool {
    let backlog = Backlog::of(&channel.timeline, unit);
    backlog.is_some_and(|backlog| channel.recoding.headroom.seconds_for(backlog.decoding_seconds()) <= LONGEST_CATCH_UP)
}

#[derive(Debug, thiserror::Error)]
pub enum NoPreview {
    #[error("there is no picture to show now that avtd can decode")]
    Nothing,
    #[error("the node has no CPU to spare for previews")]
    Busy,
}

pub struct Previews {
    resources: Arc<Resources>,
    turn: tokio::sync::Mutex<()>,
}

impl Previews {
    pub fn new(resources: Arc<Resources>) -> Self {
        Self { resources, turn: Default::default() }
    }

    /// Previews take turns, so that they never hold more than one worker.
    async fn preview<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Option<T> + Send + 'static,
    ) -> Result<Option<T>, NoPreview> {
        let turn = tokio::time::timeout(PATIENCE, self.turn.lock()).await;
        let _turn = turn.ok().filter(|_| self.resources.level() < Level::Thinning).ok_or(NoPreview::Busy)?;
        self.resources.workers.run(work).await.map_err(|_| NoPreview::Nothing)
    }

    /// Gives `look` the channel's last reference picture, or its last key picture if that saves much decoding.
    pub async fn look_at_channel<T: Send + 'static>(
        &self,
        channel: Arc<Channel>,
        look: impl FnOnce(&Format, &Frame) -> T + Send + 'static,
    ) -> Result<T, NoPreview> {
        let work = move || {
            let is_wanted = |unit: &Arc<Unit>| unit.is_reference() && (unit.entry.is_some() || is_near(&channel, unit));
            let newest = channel.timeline.newest_first().find(|unit| unit.is_reference());
            let unit = newest.filter(is_wanted).or_else(|| channel.timeline.last_entry())?;
            let analysis = Analyser::new(&channel.timeline, &channel.pool).analyse(&unit, None)?;
            Some(look(&unit.description()?.format, analysis.decoded.pixels.as_ref()?))
        };
        self.preview(work).await?.ok_or(NoPreview::Nothing)
    }

    /// Gives `look` a monitor of what the viewer has been sent, until it returns something.
    pub async fn look_at_viewer<T: Send + 'static>(
        &self,
        viewer: Arc<Viewer>,
        look: impl Fn(&Monitor) -> Option<T> + Clone + Send + 'static,
    ) -> Result<T, NoPreview> {
        if viewer.current_channel().lacks_time() {
            return Err(NoPreview::Busy);
        }
        let began = Instant::now();
        while began.elapsed() < PATIENCE
            && viewer.current_channel().timeline.last_entry().is_some_and(|unit| unit.coded().is_some())
        {
            let viewer = viewer.clone();
            let look = look.clone();
            let work = move || {
                let (waiting, monitor) = viewer.tap.look();
                let monitor = &mut *monitor.lock();
                monitor.push(&waiting, &viewer.current_channel().timeline, &viewer.current_channel().pool);
                look(monitor)
            };
            match self.preview(work).await? {
                Some(seen) => return Ok(seen),
                None => tokio::time::sleep(RETRY_AFTER).await,
            }
        }
        Err(NoPreview::Nothing)
    }
}
