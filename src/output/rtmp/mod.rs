//! Pushes a channel to an RTMP server, as a viewer whose link is that connection.
//!
//! `frames` takes whole frames out of the viewer's rendition, `tagger` makes one stream of FLV's tags of them, and
//! `connection` talks to the server.

mod connection;
mod error;
mod frames;
mod packer;
mod tagger;
mod timing;

use super::mp4;
use crate::channel::{Channel, Player, Version};
use crate::net::RtmpUrl;
use crate::settings::{PushSettings, PushedCodec};
use crate::viewer::{Packing, ViewerOptions, Viewers};
use connection::Connection;
use containers::Codec;
use error::PushError;
use packer::TagPacker;
use parking_lot::Mutex;
use std::sync::Arc;
use tagger::{Tagger, Tracks};
use transrate::stages::KeyInterval;

fn is_hevc(channel: &Channel) -> bool {
    let entry = channel.timeline.last_entry();
    entry.is_some_and(|entry| entry.picture.as_ref().is_some_and(|picture| picture.frame.codec == Codec::Hevc))
}

/// One connection, until it fails or its viewer is ended. `options` has what the push's settings say of rate and keys.
pub async fn push(
    viewers: &Viewers,
    channel: &Arc<Channel>,
    settings: &PushSettings,
    url: &RtmpUrl,
    mut options: ViewerOptions,
) -> Result<(), PushError> {
    // Servers cut their segments at key pictures, and streaming services want one every few seconds.
    options.key_interval.get_or_insert(KeyInterval::Source);
    options.packing = Packing::Remuxed;
    viewers.check(channel, &options)?;
    // A service goes on the air when its publisher connects, so there must first be something to send. This converts nothing.
    channel.version_for(&Player { needs_h264: true, only_listens: true, ..Player::default() }, None).await?;
    let patience = *viewers.resources.settings().peer_timeout;
    let wants_hevc = settings.codec.map(|codec| *codec == PushedCodec::Hevc);
    let fingerprint = settings.fingerprint.map(|fingerprint| fingerprint.0);
    let opening = Connection::open(url, fingerprint, wants_hevc.unwrap_or_else(|| is_hevc(channel)));
    let (connection, writer) = tokio::time::timeout(patience, opening).await.map_err(|_| PushError::NoAnswer)??;
    let accepts_hevc = wants_hevc.unwrap_or(connection.takes_hevc());
    options.player = mp4::player(Player { accepts_hevc, ..Player::default() });
    let stream = PushedStream {
        viewers,
        channel,
        protocol: if url.is_tls() { "rtmps" } else { "rtmp" },
        options,
        connection: &connection,
        tagger: Arc::new(Mutex::new(Tagger::new(writer))),
    };
    let outcome = tokio::select! {
        biased;
        error = connection.listen() => return Err(error),
        outcome = stream.send() => outcome,
    };
    if !matches!(outcome, Err(PushError::Broken)) {
        connection.close().await;
    }
    outcome
}

struct PushedStream<'a> {
    viewers: &'a Viewers,
    channel: &'a Arc<Channel>,
    /// As the API names it.
    protocol: &'static str,
    options: ViewerOptions,
    connection: &'a Connection,
    /// It outlasts each version of the channel.
    tagger: Arc<Mutex<Tagger>>,
}

/// Why a version of the channel is sent no longer.
#[derive(PartialEq, Eq)]
enum Ending {
    /// The source, or its backup, has brought a stream that needs other conversions.
    SourceChanged,
    ViewerEnded,
}

impl PushedStream<'_> {
    async fn send(&self) -> Result<(), PushError> {
        loop {
            let mut player = self.options.player();
            // HEVC is converted rather than cost the connection that has begun with H.264.
            player.accepts_hevc &= self.tagger.lock().video_codec() != Some(Codec::H264);
            let version = self.channel.version_for(&player, None).await?;
            if self.send_version(version).await? == Ending::ViewerEnded {
                return Ok(());
            }
        }
    }

    async fn send_version(&self, version: Version) -> Result<Ending, PushError> {
        if let Some(why) = version.notice {
            tracing::warn!(channel = *self.channel.settings.name, "a push has no sound. {why}");
        }
        self.tagger.lock().expect(Tracks { has_video: !version.is_radio, has_audio: version.audio.is_some() })?;
        let mut feed =
            self.viewers.admit(version.channel, self.connection.peer, self.protocol, self.options.clone())?;
        let ended = feed.viewer.ended.clone();
        let packer = TagPacker::new(version.audio, self.tagger.clone(), ended.clone());
        let failure = packer.failure.clone();
        feed.pack_with(Box::new(packer));
        let watching = async {
            let changed = async {
                match &version.source_watch {
                    Some(source) => source.changed().await,
                    None => std::future::pending().await,
                }
            };
            let has_changed = ended.run_until_cancelled(changed).await.is_some();
            ended.cancel();
            if has_changed { Ending::SourceChanged } else { Ending::ViewerEnded }
        };
        let (sent, ending) = tokio::join!(self.connection.send(feed), watching);
        sent?;
        let failure = failure.lock().take();
        failure.map_or(Ok(ending), |failure| Err(failure.into()))
    }
}
