//! Finds what a client is offered: which version of its channel, and whether as tracks or as MPEG-TS.

use super::reply::RequestError;
use super::target::{Format, Target};
use super::tracks::{OtherSound, SoundFormat, SoundInput, TrackFormat, VideoFormat};
use crate::channel::{Channel, Demand, Follower, Next, Player, Sound, Unplayable, Version};
use crate::viewer::Pass;
use containers::audio::aac;
use containers::{AudioTrack, Coding, Packet, Pid};
use parking_lot::Mutex;
use rtsp_types::Url;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;
use transrate::convert::Scale;
use transrate::live::Unit;

/// Clients commonly give up on an answer after 10 s, and should hear why before that.
const PATIENCE: Duration = Duration::from_secs(8);
/// A listed sound track shows itself within so many seconds of the stream. LATM may state its configuration once a second.
const TELLING_SECONDS: f64 = 1.5;

pub struct Description {
    pub url: Url,
    pub version: Version,
    /// None for MPEG-TS.
    pub tracks: Option<Tracks>,
    /// Of the client who asked for it.
    pub pass: Pass,
    pub made_at: Instant,
    /// Keeps a source that was opened for this, or a conversion, running until PLAY and through a short pause.
    demand: Mutex<Option<Demand>>,
}

pub struct Tracks {
    /// The video is the first, if there is any.
    pub formats: Vec<TrackFormat>,
    pub sound_pid: Option<Pid>,
    pub other_sound: OtherSound,
}

/// What a channel's chosen sound track turns out to be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum FoundSound {
    /// There is no such track, or nothing comes on it.
    Absent,
    Carried(SoundFormat),
    /// It has no RTP format here.
    Foreign,
}

impl Description {
    fn new(target: &Target, version: Version, tracks: Option<Tracks>, demand: Option<Demand>) -> Self {
        let pass = target.options.pass.clone();
        Self { url: target.url.clone(), version, tracks, pass, made_at: Instant::now(), demand: Mutex::new(demand) }
    }

    /// Lets its source close, or its conversion end.
    pub fn release(&self) {
        *self.demand.lock() = None;
    }

    pub fn is_of_conversion(&self) -> bool {
        self.version.channel.id != self.version.channel.root().id
    }

    /// None if the channel must be looked at first.
    pub fn at_once(target: &Target) -> Option<Self> {
        let player = target.options.player();
        let is_source = target.format == Format::TransportStream
            && !player.needs_h264
            && player.scale == Scale::Full
            && player.max_rate.is_none();
        let version = Version::source(target.channel.clone());
        is_source.then(|| Self::new(target, version, None, None))
    }

    /// It may wait for a source that opens on demand, and for a conversion's first picture.
    pub async fn survey(target: &Target) -> Result<Self, RequestError> {
        let _demand = Demand::of(&target.channel);
        let Ok(described) = timeout(PATIENCE, Self::find(target)).await else {
            let usual = || format!("no key picture has come in {} s", PATIENCE.as_secs());
            return Err(Unplayable::Silent(target.channel.status().error().unwrap_or_else(usual)).into());
        };
        Ok(described?)
    }

    /// Whether it is what a SETUP of that target is to be part of.
    pub fn is_of(&self, target: &Target) -> bool {
        self.url == target.url
            && self.version.channel.root().id == target.channel.id
            && self.tracks.is_some() == (target.format == Format::Tracks)
    }

    async fn find(target: &Target) -> Result<Self, Unplayable> {
        let Target { channel, options, format, .. } = target;
        if *format == Format::TransportStream {
            return Self::of_transport_stream(target).await;
        }
        let entry = match channel.fresh_entry().await {
            Err(Unplayable::NoVideo) if *format == Format::Auto => return Self::of_transport_stream(target).await,
            entry => entry?,
        };
        let player = options.player();
        let sound_track = player.choose_sound(entry.audio_tracks());
        let has_foreign_video = entry.picture.is_some() && VideoFormat::of(&entry).is_none();
        if *format == Format::Auto
            && ((has_foreign_video && !player.needs_h264) || has_more(channel, &entry, sound_track.as_ref()))
        {
            return Self::of_transport_stream(target).await;
        }
        let sound = match &sound_track {
            Some(track) => find_sound(channel, track).await,
            None => FoundSound::Absent,
        };
        // ffmpeg loses the time of a track's first picture. Where pictures are reordered it cannot work that out again, and
        // a copy into MPEG-TS or Matroska fails. But only a track has a camera's G.711.
        let is_g711 = matches!(sound, FoundSound::Carried(SoundFormat::G711(_)));
        let would_lose_time = target.is_ffmpeg && channel.is_reordered() && !is_g711;
        if *format == Format::Auto && (sound == FoundSound::Foreign || would_lose_time) {
            return Self::of_transport_stream(target).await;
        }
        let player = Player {
            needs_h264: player.needs_h264 || has_foreign_video,
            sound: if sound == FoundSound::Foreign { Sound::Aac } else { Sound::Any },
            takes_one_programme: true,
            ..player
        };
        let version = channel.version_for(&player, options.client).await?;
        Self::of_tracks(target, version, sound, sound_track.map(|track| track.pid)).await
    }

    async fn of_transport_stream(target: &Target) -> Result<Self, Unplayable> {
        let version = target.channel.version_for(&target.options.player(), target.options.client).await?;
        let demand = Demand::of(&version.channel);
        Ok(Self::new(target, version, None, Some(demand)))
    }

    async fn of_tracks(
        target: &Target,
        mut version: Version,
        sound: FoundSound,
        sound_pid: Option<Pid>,
    ) -> Result<Self, Unplayable> {
        let demand = Demand::of(&version.channel);
        let video = VideoFormat::of(&*version.channel.fresh_entry().await?);
        let sound_format = match sound {
            FoundSound::Absent => None,
            FoundSound::Carried(format) => Some(format),
            FoundSound::Foreign => version.audio.map(|_| SoundFormat::Aac(aac::Config::STEREO)),
        };
        let formats: Vec<_> =
            video.map(TrackFormat::Video).into_iter().chain(sound_format.map(TrackFormat::Sound)).collect();
        if formats.is_empty() {
            return Err(Unplayable::NoVideo);
        }
        // The packer knows better whether the source itself still fits.
        let may_prove_multiplex = target.options.max_rate.is_some() && target.channel.is_multiplex().is_none();
        version.source_watch.take_if(|_| version.channel.id == target.channel.id && !may_prove_multiplex);
        let other_sound = if sound == FoundSound::Absent { OtherSound::New } else { OtherSound::LeftOut };
        let tracks = Some(Tracks { formats, sound_pid, other_sound });
        Ok(Self::new(target, version, tracks, Some(demand)))
    }
}

/// Whether the stream has anything but the entry's picture and that sound, or anything scrambled.
fn has_more(channel: &Channel, entry: &Unit, sound: Option<&AudioTrack>) -> bool {
    let tables = entry.tables();
    let carried = [entry.picture.as_ref().map(|picture| picture.pid), sound.map(|track| track.pid)];
    let may_be_multiplex = tables.programmes.len() > 1 && channel.is_multiplex() != Some(false);
    may_be_multiplex
        || tables.streams().any(|stream| !carried.contains(&Some(stream.pid)))
        || Packet::all(&entry.packets).any(Packet::is_scrambled)
}

/// Reads from the newest entry until a frame of the track has come.
async fn find_sound(channel: &Arc<Channel>, track: &AudioTrack) -> FoundSound {
    let mut follower = Follower::new(channel);
    let mut input = SoundInput::new(Some(track.pid));
    let mut seconds = 0.0;
    let mut has_packets = false;
    while seconds < TELLING_SECONDS {
        let Next { unit, is_start } = follower.next().await;
        if is_start {
            input.interrupt();
        }
        if let Some(frame) = input.push(&unit).first() {
            let g711 = channel.g711.law().filter(|_| matches!(frame.format, Some(SoundFormat::Mpeg { .. })));
            return g711.map(SoundFormat::G711).or(frame.format).map_or(FoundSound::Foreign, FoundSound::Carried);
        }
        if input.is_unreadable() {
            return FoundSound::Foreign;
        }
        has_packets |= Packet::all(&unit.packets).any(|packet| packet.pid() == track.pid && packet.has_payload());
        seconds += unit.seconds;
    }
    let could_be_carried =
        matches!(track.coding, None | Some(Coding::ADTS | Coding::LATM | Coding::MPEG_AUDIO | Coding::MPEG2_AUDIO));
    if has_packets || !could_be_carried { FoundSound::Foreign } else { FoundSound::Absent }
}
