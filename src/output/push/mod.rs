//! Keeps each channel going to its configured destinations.

mod datagrams;
mod failures;
mod paced;

use crate::channel::{Channel, ChannelId};
use crate::net::{BackOff, DestinationUrl};
use crate::settings::PushSettings;
use crate::viewer::{Pass, ViewerOptions, Viewers};
use failures::FailureLog;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_util::sync::DropGuard;

/// A connection that lasts this long has worked, so its end is news, and the next is tried at once.
const LASTING: Duration = Duration::from_secs(10);

/// It ends when it is dropped.
struct Push {
    settings: PushSettings,
    _running: DropGuard,
}

pub struct Pushes {
    viewers: Arc<Viewers>,
    running: Mutex<HashMap<ChannelId, Vec<Push>>>,
}

impl Pushes {
    pub fn new(viewers: Arc<Viewers>) -> Self {
        Self { viewers, running: Mutex::default() }
    }

    /// Starts the pushes that are new, and ends those that are no longer wanted. The others go on undisturbed.
    pub fn arrange<'a>(&self, wanted: impl Iterator<Item = (&'a Arc<Channel>, &'a PushSettings)>) {
        let mut running = self.running.lock();
        let mut earlier = std::mem::take(&mut *running);
        for (channel, settings) in wanted {
            let of_channel = earlier.entry(channel.id).or_default();
            let push = match of_channel.iter().position(|push| push.settings == *settings) {
                Some(at) => of_channel.swap_remove(at),
                None => self.start(channel, settings),
            };
            running.entry(channel.id).or_default().push(push);
        }
    }

    fn start(&self, channel: &Arc<Channel>, settings: &PushSettings) -> Push {
        let ended = channel.stopped.child_token();
        let keeping = keep(self.viewers.clone(), channel.clone(), settings.clone());
        tokio::spawn(ended.clone().run_until_cancelled_owned(keeping));
        Push { settings: settings.clone(), _running: ended.drop_guard() }
    }
}

async fn keep(viewers: Arc<Viewers>, channel: Arc<Channel>, settings: PushSettings) {
    let options = ViewerOptions {
        max_rate: settings.max_rate.map(|rate| rate.0),
        fixed: !settings.adapt || channel.has_constant_rate(),
        key_interval: settings.key_interval.map(|interval| interval.0),
        pass: Pass::Configured,
        ..ViewerOptions::default()
    };
    let failures = FailureLog::new(&channel, &*settings.url);
    match &*settings.url {
        DestinationUrl::Datagrams(url) => datagrams::keep(&viewers, &channel, &settings, url, &options).await,
        DestinationUrl::Rtmp(url) => {
            keep_connected(failures, || super::rtmp::push(&viewers, &channel, &settings, url, options.clone())).await;
        }
        DestinationUrl::Srt(url) => {
            let codec = settings.codec.map(|codec| codec.0);
            keep_connected(failures, || super::srt::push(&viewers, &channel, url, codec, options.clone())).await;
        }
    }
}

async fn keep_connected<E: Display, F: Future<Output = Result<(), E>>>(
    mut failures: FailureLog<'_>,
    push: impl Fn() -> F,
) {
    let mut back_off = BackOff::default();
    loop {
        let began = Instant::now();
        let outcome = push().await;
        if began.elapsed() > LASTING {
            back_off = BackOff::default();
            failures.clear();
        }
        if let Err(error) = outcome {
            failures.report(&error);
        }
        tokio::time::sleep(back_off.wait()).await;
    }
}
