//! Gives a player the version of a channel that it can play: looks at the newest entry, and carries out the plan.

use super::Derivation;
use super::aac_form::{AacForm, aac_form};
use super::plan::{
    Circumstances, NEEDS_FFMPEG, NOT_CONVERTED, Player, Sound, SoundPlan, StreamSignature, UNKNOWN_FORMAT, plan,
};
use crate::channel::Channel;
use crate::channel::follower::Demand;
use crate::resources::{Client, Refusal};
use containers::mp4::opens_mp4;
use containers::{Codec, Packet, Pid};
use std::sync::Arc;
use std::time::{Duration, Instant};
use transrate::convert::Scale;
use transrate::live::Unit;

/// A channel has this long to show a key picture, and one whose source has failed, this long.
const PATIENCE: Duration = Duration::from_secs(14);
const PATIENCE_AFTER_FAILURE: Duration = Duration::from_millis(1500);
/// In seconds.
const OLDEST_SIGN_OF_LIFE: f64 = 3.0;
/// A stream with B pictures has shown one within so many.
const TELLING_UNITS: usize = 25;
const RECHECK: Duration = Duration::from_millis(500);
const GLANCE: Duration = Duration::from_millis(20);
/// A new ffmpeg has this long to show whether it can convert video, and sound.
const VIDEO_TRIAL: Duration = Duration::from_secs(5);
const SOUND_TRIAL: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, thiserror::Error)]
pub enum Unplayable {
    #[error("the channel has no picture now: {0}")]
    Silent(String),
    #[error("the channel has no picture or sound that can be read, or it is scrambled")]
    NoVideo,
    #[error("the channel's video needs ffmpeg to become H.264 that this player can show, and the node has none")]
    NeedsFfmpeg,
    #[error(
        "the node's ffmpeg cannot make H.264 of the channel's video; it needs libx264, and the node's log says more"
    )]
    FfmpegFails,
    /// With the reason.
    #[error("the channel has only sound, which this player cannot be given. {0}")]
    NoSound(&'static str),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

fn signature(entry: &Unit, player: &Player) -> Option<StreamSignature> {
    let track = player.choose_sound(entry.audio_tracks());
    let track = track.filter(|_| player.sound != Sound::Any);
    let Some(picture) = &entry.picture else {
        return has_only_sound(entry).then_some(StreamSignature { codec: Codec::NotVideo, is_decodable: false, track });
    };
    Some(StreamSignature { codec: picture.frame.codec, is_decodable: !picture.frame.is_exempt(), track })
}

/// For an entry with no picture. It may also be of a stream that is scrambled, or whose video we cannot cut.
fn has_only_sound(entry: &Unit) -> bool {
    !entry.audio_tracks().is_empty()
        && entry.tables().streams().all(|stream| stream.codec() != Codec::OtherVideo)
        && !Packet::all(&entry.packets).any(Packet::is_scrambled)
}

fn lists_video(channel: &Channel) -> bool {
    let entry = channel.timeline.last_entry();
    entry.is_some_and(|entry| entry.tables().streams().any(|stream| stream.codec() != Codec::NotVideo))
}

/// Notices when a source, or its backup, brings another kind of stream than a version was planned for.
#[derive(Clone)]
pub struct SourceWatch {
    source: Arc<Channel>,
    player: Player,
    /// None if any will do.
    planned_for: Option<StreamSignature>,
    /// The player has a cap, which its own rendition cannot hold on a whole multiplex.
    relies_on_one_programme: bool,
    /// The player gets the source's own pictures, and could not show any that came out of order.
    relies_on_order: bool,
}

impl SourceWatch {
    pub async fn changed(&self) {
        loop {
            tokio::time::sleep(RECHECK).await;
            let now = self.source.timeline.last_entry().and_then(|entry| signature(&entry, &self.player));
            let has_lost_order = self.relies_on_order && has_late_picture(&self.source);
            // Video that is only off the air may be back at any moment.
            let is_off_air = |now: &StreamSignature| now.codec == Codec::NotVideo && lists_video(&self.source);
            let is_other =
                now.zip(self.planned_for.as_ref()).is_some_and(|(now, planned)| now != *planned && !is_off_air(&now));
            let has_more_programmes = self.relies_on_one_programme && self.source.is_multiplex() == Some(true);
            if has_lost_order || is_other || has_more_programmes {
                return;
            }
        }
    }
}

pub struct Version {
    pub channel: Arc<Channel>,
    /// None if it is the source, whatever that may become.
    pub source_watch: Option<SourceWatch>,
    /// The track for a player that takes one.
    pub audio: Option<Pid>,
    /// Why there is no sound, if the source has some.
    pub notice: Option<&'static str>,
    /// It has sound, and no pictures.
    pub is_radio: bool,
}

impl Version {
    /// It is of no use to this player once its source turns out to be a whole multiplex.
    pub(super) fn rely_on_one_programme(&mut self, source: &Arc<Channel>, player: &Player) {
        let of_any_stream = || SourceWatch {
            source: source.clone(),
            player: player.clone(),
            planned_for: None,
            relies_on_one_programme: false,
            relies_on_order: false,
        };
        self.source_watch.get_or_insert_with(of_any_stream).relies_on_one_programme = true;
    }

    /// The channel as it is.
    pub fn source(channel: Arc<Channel>) -> Self {
        Self { channel, source_watch: None, audio: None, notice: None, is_radio: false }
    }
}

/// Runs a conversion until it is known whether it works.
async fn is_hopeless(converted: &Arc<Channel>, patience: Duration) -> bool {
    let _demand = Demand::of(converted);
    converted.conversions.health.is_hopeless(patience).await
}

async fn await_entry(channel: &Arc<Channel>) -> Result<Arc<Unit>, Unplayable> {
    let _demand = Demand::of(channel);
    let began = Instant::now();
    let mut blind_since = None;
    let is_radio = |entry: &Unit| entry.picture.is_none() && has_only_sound(entry);
    loop {
        let is_fresh = channel.timeline.newest().is_some_and(|newest| newest.age(began) < OLDEST_SIGN_OF_LIFE);
        let is_blind = blind_since.is_some_and(|since: Instant| since.elapsed() > PATIENCE_AFTER_FAILURE);
        match channel.timeline.last_entry().filter(|_| is_fresh) {
            Some(entry) if entry.picture.as_ref().is_some_and(|picture| !picture.frame.carriage.scrambled) => {
                return Ok(entry);
            }
            Some(entry) if is_radio(&entry) && (is_blind || !lists_video(channel)) => return Ok(entry),
            Some(_) => blind_since = blind_since.or(Some(Instant::now())),
            None => {}
        }
        if is_blind {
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

/// See `Circumstances::idr_gop_seconds`.
fn idr_gop_seconds(channel: &Channel) -> Option<f64> {
    let mut longest: f64 = 0.0;
    let mut gop = 0.0;
    for unit in channel.timeline.newest_first() {
        gop += unit.seconds;
        longest = longest.max(gop);
        let is_idr = unit.coded().is_some_and(|(picture, coded)| opens_mp4(picture.frame.codec, coded.outline()));
        if is_idr {
            gop = 0.0;
        } else if unit.entry.is_some() && unit.picture.is_some() {
            return None;
        }
        if unit.is_resumption {
            break;
        }
    }
    Some(longest)
}

fn has_late_picture(channel: &Channel) -> bool {
    channel.timeline.newest_first().any(|unit| unit.picture.as_ref().is_some_and(|picture| !picture.is_latest))
}

impl Channel {
    /// See `Circumstances::is_reordered`. Only the timestamps can tell of a stream that has just begun.
    pub fn is_reordered(&self) -> bool {
        let has_just_begun = self.timeline.size().0 < TELLING_UNITS;
        let mut times = self.timeline.newest_first().filter_map(|unit| unit.picture.as_ref()?.frame.times());
        has_late_picture(self) || (has_just_begun && times.any(|times| times.pts != times.dts))
    }

    /// Its newest entry, once it is delivering. It may wait for a source that opens on demand.
    pub async fn fresh_entry(self: &Arc<Self>) -> Result<Arc<Unit>, Unplayable> {
        await_entry(self).await
    }

    /// The channel itself, if that will do. It may wait for a source that opens on demand.
    pub(super) async fn playable_version(
        self: &Arc<Self>,
        player: &Player,
        client: Option<Client>,
    ) -> Result<Version, Unplayable> {
        let mut version = Version::source(self.clone());
        if !player.needs_h264 && player.scale == Scale::Full && player.sound == Sound::Any {
            return Ok(version);
        }
        let entry = match await_entry(self).await {
            Err(_) if !player.needs_h264 => return Ok(version),
            entry => entry?,
        };
        let stream = signature(&entry, player).ok_or(Unplayable::NoVideo)?;
        let circumstances = Circumstances {
            idr_gop_seconds: idr_gop_seconds(self),
            is_reordered: self.is_reordered(),
            has_ffmpeg: self.ffmpeg().is_some(),
        };
        let plan = plan(player, &stream, circumstances).ok_or(Unplayable::NeedsFfmpeg)?;
        if let Some(derivation) = plan.video {
            version.channel = self.convert(derivation, client)?;
            if matches!(derivation, Derivation::Foreign(_)) && is_hopeless(&version.channel, VIDEO_TRIAL).await {
                return Err(Unplayable::FfmpegFails);
            }
        }
        let sound = match &stream.track {
            Some(track) if matches!(player.sound, Sound::Aac | Sound::AacOrAc3) => match aac_form(self, track).await {
                AacForm::Plain => plan.sound,
                AacForm::NeedsConverting if circumstances.has_ffmpeg => SoundPlan::ToAac(track.pid),
                AacForm::NeedsConverting => SoundPlan::LeftOut(NEEDS_FFMPEG),
                AacForm::Unusable => SoundPlan::LeftOut(UNKNOWN_FORMAT),
            },
            _ => plan.sound,
        };
        match sound {
            SoundPlan::Untouched => {}
            SoundPlan::Track(pid) => version.audio = Some(pid),
            SoundPlan::ToAac(pid) => {
                let converted = version.channel.convert(Derivation::Aac(pid), client)?;
                // A playback at another speed has no sound to try it with.
                if !self.is_playback() && is_hopeless(&converted, SOUND_TRIAL).await {
                    version.notice = Some(NOT_CONVERTED);
                } else {
                    version.channel = converted;
                    version.audio = Some(pid);
                }
            }
            SoundPlan::LeftOut(why) => version.notice = Some(why),
        }
        version.is_radio = stream.codec == Codec::NotVideo;
        if let Some(why) = version.notice.filter(|_| version.is_radio) {
            return Err(Unplayable::NoSound(why));
        }
        let relies_on_order = player.needs_display_order && !player.only_listens && plan.video.is_none();
        version.source_watch = Some(SourceWatch {
            source: self.clone(),
            player: player.clone(),
            planned_for: Some(stream),
            relies_on_one_programme: false,
            relies_on_order,
        });
        Ok(version)
    }
}
