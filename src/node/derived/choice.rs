//! Finds what a player needs made of a channel, from its newest entry.

use super::Derivation;
use crate::container::{AudioTrack, Codec, Coding, Pid};
use crate::node::channel::follower::Demand;
use crate::node::{Channel, Client, Node, Refusal, Wishes};
use crate::pipeline::browser::TARGET_SECONDS;
use crate::pipeline::convert::Scale;
use crate::pipeline::live::Unit;
use crate::video::Opening;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A channel has this long to show a key picture, and one whose source has failed, this long.
const PATIENCE: Duration = Duration::from_secs(14);
const PATIENCE_AFTER_FAILURE: Duration = Duration::from_millis(1500);
/// In seconds.
const OLDEST_SIGN_OF_LIFE: f64 = 3.0;
const RECHECK: Duration = Duration::from_millis(500);
const GLANCE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Player {
    /// It takes a transport stream, with any codec.
    Transport,
    Browser,
    Hls,
    /// The source's GOPs have proved too long for segments.
    HlsOfLongGops,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unplayable {
    #[error("the channel has no picture now: {0}")]
    Silent(String),
    #[error("the channel has no video, or it is scrambled")]
    NoVideo,
    #[error("the channel's video needs ffmpeg to become H.264 that this player can show, and the node has none")]
    NeedsFfmpeg,
    #[error(transparent)]
    Refused(#[from] Refusal),
}

/// What a choice goes by.
#[derive(Clone, PartialEq)]
struct Makeup {
    codec: Codec,
    is_decodable: bool,
    /// Only for a player that takes one track.
    track: Option<AudioTrack>,
}

/// Notices when a source, or its backup, comes with another makeup than a version was chosen for.
#[derive(Clone)]
pub struct Grounds {
    source: Arc<Channel>,
    language: Option<String>,
    player: Player,
    makeup: Option<Makeup>,
}

impl Grounds {
    fn makeup_of(&self, entry: &Unit) -> Option<Makeup> {
        let picture = entry.picture.as_ref()?;
        let track = AudioTrack::choose(entry.tables().audio_tracks(picture.pid), self.language.as_deref());
        Some(Makeup {
            codec: picture.frame.codec,
            is_decodable: !picture.frame.is_exempt(),
            track: track.filter(|_| self.player != Player::Transport),
        })
    }

    pub async fn lapse(&self) {
        loop {
            tokio::time::sleep(RECHECK).await;
            let now = self.source.timeline.last_entry().and_then(|entry| self.makeup_of(&entry));
            if now.is_some() && now != self.makeup {
                return;
            }
        }
    }
}

pub struct Version {
    pub channel: Arc<Channel>,
    /// None if it is the source, whatever that may become.
    pub grounds: Option<Grounds>,
    /// The track for a player that takes one.
    pub audio: Option<Pid>,
    /// Why there is no sound, if the source has some.
    pub notice: Option<&'static str>,
}

async fn await_entry(channel: &Arc<Channel>) -> Result<Arc<Unit>, Unplayable> {
    let _demand = Demand::of(channel);
    let began = Instant::now();
    let mut blind_since = None;
    loop {
        let is_fresh = channel.timeline.newest().is_some_and(|newest| newest.age(began) < OLDEST_SIGN_OF_LIFE);
        match channel.timeline.last_entry().filter(|_| is_fresh) {
            Some(entry) if entry.picture.as_ref().is_some_and(|picture| !picture.frame.carriage.scrambled) => {
                return Ok(entry);
            }
            Some(_) => blind_since = blind_since.or(Some(Instant::now())),
            None => {}
        }
        if blind_since.is_some_and(|since| since.elapsed() > PATIENCE_AFTER_FAILURE) {
            return Err(Unplayable::NoVideo);
        }
        let failure = channel.status().failures.into_iter().flatten().next().filter(|_| !is_fresh);
        if began.elapsed() > if failure.is_some() { PATIENCE_AFTER_FAILURE } else { PATIENCE }
            || channel.stopped.is_cancelled()
        {
            return Err(Unplayable::Silent(failure.unwrap_or("nothing to start from comes from its source".into())));
        }
        tokio::time::sleep(GLANCE).await;
    }
}

/// Whether its recent entries are all IDR pictures, and no more than so many seconds apart.
fn has_idr_pictures(channel: &Channel, longest_gop: f64) -> bool {
    let mut gop = 0.0;
    for unit in channel.timeline.newest_first() {
        gop += unit.seconds;
        let is_idr = unit.coded().is_some_and(|(_, coded)| coded.outline().opening == Some(Opening::Closed));
        if gop > longest_gop || (unit.entry.is_some() && unit.picture.is_some() && !is_idr) {
            return false;
        } else if is_idr {
            gop = 0.0;
        }
        if unit.is_resumption {
            break;
        }
    }
    true
}

impl Node {
    pub(super) fn ffmpeg(&self) -> Option<PathBuf> {
        crate::net::ffmpeg::find(&self.settings().ffmpeg)
    }

    /// The channel itself, if that will do. It may wait for a source that opens on demand.
    pub async fn version(
        self: &Arc<Self>,
        source: Arc<Channel>,
        wishes: &Wishes,
        player: Player,
    ) -> Result<Version, Unplayable> {
        let scale = wishes.size.unwrap_or(*self.settings().size).scale();
        let needs_h264 = wishes.wants_h264 || player != Player::Transport;
        let untouched = Version { channel: source.clone(), grounds: None, audio: None, notice: None };
        if !needs_h264 && scale == Scale::Full {
            return Ok(untouched);
        }
        let entry = match await_entry(&source).await {
            Err(_) if !needs_h264 => return Ok(untouched),
            entry => entry?,
        };
        wishes.check(&source)?;
        let picture = entry.picture.as_ref().ok_or(Unplayable::NoVideo)?;
        let mut grounds = Grounds { source: source.clone(), language: wishes.language.clone(), player, makeup: None };
        grounds.makeup = grounds.makeup_of(&entry);
        let is_h264 = picture.frame.codec == Codec::H264;
        let is_playable = match player {
            Player::Transport => is_h264,
            Player::Browser => is_h264 && has_idr_pictures(&source, f64::INFINITY),
            Player::Hls => is_h264 && has_idr_pictures(&source, TARGET_SECONDS.into()),
            Player::HlsOfLongGops => false,
        };
        let channel = match entry.coded() {
            _ if is_playable && scale == Scale::Full => source,
            Some(_) => self.derive(
                &source,
                Derivation::Pictures { codec: (needs_h264 || is_h264).then_some(Codec::H264), scale },
                wishes.client,
            )?,
            None if !needs_h264 => source,
            None if self.ffmpeg().is_some() => self.derive(&source, Derivation::Foreign(scale), wishes.client)?,
            None => return Err(Unplayable::NeedsFfmpeg),
        };
        let version = match grounds.makeup.as_ref().and_then(|makeup| makeup.track.as_ref()) {
            Some(track) => self.with_sound(channel, track, player, wishes.client)?,
            None => Version { channel, ..untouched },
        };
        Ok(Version { grounds: Some(grounds), ..version })
    }

    fn with_sound(
        self: &Arc<Self>,
        channel: Arc<Channel>,
        track: &AudioTrack,
        player: Player,
        client: Option<Client>,
    ) -> Result<Version, Unplayable> {
        let silent = |channel, notice| Ok(Version { channel, grounds: None, audio: None, notice: Some(notice) });
        let channel = match track.coding {
            None => return silent(channel, "This channel's sound is in a format that cannot be converted."),
            Some(Coding::ADTS | Coding::LATM) => channel,
            Some(Coding::AC3 | Coding::EAC3) if player != Player::Browser => channel,
            Some(_) if self.ffmpeg().is_some() => self.derive(&channel, Derivation::Aac(track.pid), client)?,
            Some(_) => return silent(channel, "This channel's sound needs ffmpeg on the node."),
        };
        Ok(Version { channel, grounds: None, audio: Some(track.pid), notice: None })
    }
}
