//! Has ffmpeg make Opus of one audio track, for as long as anyone listens. Its listeners share the one child.

use super::Restarts;
use super::error::ConversionError;
use super::permit::Permit;
use super::sound::states_layout;
use super::sound_encoder::{OpusPacket, SoundEncoder, Target};
use crate::channel::{Channel, Follower, Next, SoundReader};
use crate::resources::{Client, Refusal};
use containers::Pid;
use futures_util::future::OptionFuture;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::broadcast;

/// A listener who is so many packets behind, about a second's worth, misses some.
const BACKLOG: usize = 64;
/// In seconds. Units that are older when it begins are read only for their tables.
const OLDEST_HEARD: f64 = 0.1;

/// By the track that each is made of.
#[derive(Default)]
pub struct OpusFeeds(Mutex<HashMap<Pid, broadcast::Sender<OpusPacket>>>);

impl Channel {
    pub fn opus(
        self: &Arc<Self>,
        pid: Pid,
        client: Option<Client>,
    ) -> Result<broadcast::Receiver<OpusPacket>, Refusal> {
        let mut feeds = self.opus.0.lock();
        if let Some(listeners) = feeds.get(&pid) {
            return Ok(listeners.subscribe());
        }
        let permit = Permit::for_sound(self, client).inspect_err(|refusal| self.resources().count_refusal(refusal))?;
        let (listeners, packets) = broadcast::channel(BACKLOG);
        feeds.insert(pid, listeners.clone());
        tokio::spawn(supervise(self.clone(), pid, listeners, permit));
        Ok(packets)
    }
}

async fn supervise(channel: Arc<Channel>, pid: Pid, listeners: broadcast::Sender<OpusPacket>, _: Permit) {
    let wanted = async {
        loop {
            listeners.closed().await;
            // Under this lock, nobody is being handed the feed.
            let mut feeds = channel.opus.0.lock();
            if listeners.receiver_count() == 0 {
                feeds.remove(&pid);
                break;
            }
        }
    };
    let converting = async {
        let mut restarts = Restarts::new();
        loop {
            let Err(fault) = convert(&channel, pid, &listeners).await;
            tokio::time::sleep_until(restarts.pause_after(&channel.settings.name, &fault).into()).await;
        }
    };
    tokio::select! {
        () = wanted => {}
        () = converting => {}
    }
}

async fn convert(
    channel: &Arc<Channel>,
    pid: Pid,
    listeners: &broadcast::Sender<OpusPacket>,
) -> Result<std::convert::Infallible, ConversionError> {
    let began = Instant::now();
    let mut follower = Follower::new(channel);
    let mut reader = SoundReader::new(Some(pid));
    let mut child = None;
    loop {
        tokio::select! {
            Next { unit, is_start } = follower.next() => {
                if is_start {
                    reader.interrupt();
                }
                let is_recent = unit.age(began) <= OLDEST_HEARD;
                for frame in reader.push(&unit) {
                    if is_recent || (child.is_none() && states_layout(&frame)) {
                        SoundEncoder::feed(&mut child, channel, Target::Opus, frame)?;
                    }
                }
            }
            Some(packets) = OptionFuture::from(child.as_mut().map(SoundEncoder::read_opus)) => {
                packets?.into_iter().for_each(|packet| _ = listeners.send(packet));
            }
        }
    }
}
