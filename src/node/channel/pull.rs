//! Reads one of a channel's sources, opens it again whenever it fails, and says why it did.

use super::framer::{Batch, Framer};
use crate::net::{BackOff, Connection, Locator, Surroundings, Trouble};
use crate::node::{Channel, Node};
use std::time::{Duration, Instant};
use tokio::sync::mpsc;
use tracing::warn;

/// A connection that lasts this long has worked, so its end is news.
const LASTING: Duration = Duration::from_secs(2);

pub enum Event {
    /// With whether RTP packets were lost for good.
    Read(Batch, bool),
    /// The connection ended.
    Broke,
}

pub async fn pull(
    node: &Node,
    channel: &Channel,
    locator: &Locator,
    (is_backup, events): (bool, mpsc::Sender<(bool, Event)>),
) {
    let (mut back_off, metrics) = (BackOff::default(), channel.metrics(node));
    let second = channel.settings.second_source.as_deref().filter(|_| !is_backup);
    let mut failures = Failures { channel, is_backup, paths: [locator, second.unwrap_or(locator)], reported: None };
    loop {
        let surroundings = Surroundings {
            patience: *node.settings().source_timeout,
            second_path: second.and_then(Locator::endpoint).cloned(),
            taken: Some(node.taken.subscribe()),
        };
        let (opened, began) = (Connection::open(locator, &surroundings).await, Instant::now());
        channel.tried.cancel();
        let mut framer = Framer::new(channel.settings.programme);
        let error = match opened {
            Err(error) => error,
            Ok(mut connection) => loop {
                if let Some((path, error)) = connection.failed_path().filter(|_| framer.misfit.is_none()) {
                    failures.report(path, error.to_string(), "a path cannot be opened; trying again");
                }
                let (mut bytes, mut trouble) = (Vec::new(), Trouble::default());
                if let Err(error) = connection.read(&mut bytes, &mut trouble).await {
                    break error;
                }
                let counts = [trouble.kernel_drops, trouble.rtp_lost, trouble.rtp_repaired];
                metrics.troubles.iter().zip(counts).for_each(|(metric, count)| metric.inc_by(count));
                let batch = framer.push(&bytes, Instant::now());
                if let Some(misfit) = &framer.misfit {
                    failures.report(0, misfit.clone(), "the source cannot be played");
                } else if !batch.packets.is_empty() && connection.failed_path().is_none() {
                    failures.clear(began);
                }
                _ = events.send((is_backup, Event::Read(batch, trouble.rtp_lost > 0))).await;
            },
        };
        if began.elapsed() > LASTING {
            back_off = BackOff::default();
        }
        failures.report(0, framer.finish().unwrap_or(error.to_string()), "the source failed; trying again");
        _ = events.send((is_backup, Event::Broke)).await;
        tokio::time::sleep(back_off.wait()).await;
        metrics.reconnects.inc();
    }
}

/// Keeps a source's failure in its channel's status, and warns of each once.
struct Failures<'a> {
    channel: &'a Channel,
    is_backup: bool,
    paths: [&'a Locator; 2],
    reported: Option<(usize, String)>,
}

impl Failures<'_> {
    fn report(&mut self, path: usize, error: String, what: &str) {
        let shown = if path == 0 { error.clone() } else { format!("second_source: {error}") };
        self.channel.status.lock().failures[usize::from(self.is_backup)] = Some(shown);
        if self.reported.as_ref().is_none_or(|(own, reported)| (*own, reported) != (path, &error)) {
            warn!(channel = *self.channel.settings.name, source = self.paths[path].to_string(), error, "{what}");
            self.reported = Some((path, error));
        }
    }

    /// The connection that `began` then has delivered.
    fn clear(&mut self, began: Instant) {
        if self.reported.is_some() {
            self.channel.status.lock().failures[usize::from(self.is_backup)] = None;
            self.reported.take_if(|_| began.elapsed() > LASTING);
        }
    }
}
