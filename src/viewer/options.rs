//! What a viewer asks for in its URL, and what its route adds to that.

use super::pass::{Pass, grants};
use crate::channel::{Channel, Player};
use crate::resources::Client;
use crate::settings::{Account, Settings, Textual, ValueError};
use crate::subtitles::{Wishes, WishesError};
use containers::{Bitrate, BitrateError, Pid};
use std::sync::Arc;
use transrate::budget::{Weight, WeightError};
use transrate::convert::{Scale, Sizing};
use transrate::live::Handling;
use transrate::stages::{KeyInterval, KeyIntervalError};

const LONGEST_KEY: usize = 128;

/// The message is about `field`, and does not name it.
#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    #[error("a key is 1 to {LONGEST_KEY} bytes")]
    Key { field: &'static str },
    #[error(transparent)]
    MaxRate(BitrateError),
    #[error(transparent)]
    Weight(WeightError),
    #[error("must be true or false")]
    Switch { field: &'static str },
    #[error(transparent)]
    Size(ValueError),
    #[error(transparent)]
    KeyInterval(KeyIntervalError),
    #[error("must be source or h264")]
    Codec,
    #[error("must be hevc, h264, or both with a comma")]
    Accept,
    #[error("must be a language's code, like en or eng")]
    Audio,
    #[error("must be a PID, from 0 to 8191")]
    AudioPid,
    #[error(transparent)]
    Subtitles(WishesError),
}

impl QueryError {
    /// The parameter that is at fault.
    pub fn field(&self) -> &'static str {
        match self {
            Self::MaxRate(_) => "max_rate",
            Self::Key { field } | Self::Switch { field } => field,
            Self::Weight(_) => "weight",
            Self::Size(_) => "size",
            Self::KeyInterval(_) => "key_interval",
            Self::Codec => "codec",
            Self::Accept => "accept",
            Self::Audio => "audio",
            Self::AudioPid => "audio_pid",
            Self::Subtitles(_) => "subtitles",
        }
    }
}

pub fn is_key(text: &str) -> bool {
    (1..=LONGEST_KEY).contains(&text.len())
}

/// An option of a URL that is on or off.
pub fn read_switch(field: &'static str, value: &str) -> Result<bool, QueryError> {
    match &*value.trim().to_ascii_lowercase() {
        "true" | "1" | "yes" | "on" => Ok(true),
        "false" | "0" | "no" | "off" => Ok(false),
        _ => Err(QueryError::Switch { field }),
    }
}

/// How a viewer's stream is put on the wire.
#[derive(Clone, Copy, Default)]
pub enum Packing {
    /// As the packets that all viewers share.
    #[default]
    Shared,
    /// Each picture is copied: into TLS records, or RTP packets.
    Copied,
    /// It is taken apart for MP4, which at first waits for the sound.
    Remuxed,
    /// Each picture is copied, and kept in case it must be repeated.
    Repeatable,
}

impl Packing {
    /// How much of the stream the viewer may hold by itself.
    pub fn held_seconds(self) -> f64 {
        match self {
            Self::Shared => 0.0,
            Self::Copied => 0.5,
            Self::Repeatable => 1.5,
            Self::Remuxed => 2.0,
        }
    }
}

/// What a viewer asks for in its URL.
#[derive(Clone, Default)]
pub struct ViewerOptions {
    pub key: Option<String>,
    /// A player's secret. It has one stream at a time.
    pub player_id: Option<String>,
    /// The lower of `asked_rate` and its account's.
    pub max_rate: Option<Bitrate>,
    /// The `max_rate` in its URL.
    pub asked_rate: Option<Bitrate>,
    /// A key for the streams of one client that share a bottleneck.
    pub group: Option<String>,
    /// It counts only within its group.
    pub weight: Weight,
    /// `adapt=false`.
    pub fixed: bool,
    /// `displace=false`: it is refused, rather than end another of its account's streams.
    pub gives_way: bool,
    /// None leaves it to the node's setting over HTTP, and is full size otherwise.
    pub size: Option<Sizing>,
    /// Its player can take a change of size, so the default is `auto`.
    pub is_resizable: bool,
    /// None leaves it to the route.
    pub key_interval: Option<KeyInterval>,
    /// What its player takes. `codec` and `audio` go here; `size` does not.
    pub player: Player,
    /// With any, even `off`, an MP4 stream tells of its tracks.
    pub subtitles: Option<Wishes>,
    pub pass: Pass,
    /// The one that its pass is of.
    pub account: Option<Arc<Account>>,
    /// Whose share of the limits it takes from. None for the node's own viewers.
    pub client: Option<Client>,
    pub packing: Packing,
    /// Its player shows each picture as it comes, with no buffer to hide a late one.
    pub is_real_time: bool,
}

impl ViewerOptions {
    /// Players add parameters of their own, so unknown ones are ignored.
    pub fn from_query(query: &str) -> Result<Self, QueryError> {
        let mut options = Self::default();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            match &*name.to_ascii_lowercase() {
                "viewer" if is_key(&value) => options.key = Some(value.into()),
                "viewer" => return Err(QueryError::Key { field: "viewer" }),
                "player_id" if is_key(&value) => options.player_id = Some(value.into()),
                "player_id" => return Err(QueryError::Key { field: "player_id" }),
                "max_rate" | "max-rate" | "maxrate" => {
                    options.max_rate = Some(value.parse().map_err(QueryError::MaxRate)?)
                }
                "group" if is_key(&value) => options.group = Some(value.into()),
                "group" => return Err(QueryError::Key { field: "group" }),
                "weight" => options.weight = value.parse().map_err(QueryError::Weight)?,
                "adapt" => options.fixed = !read_switch("adapt", &value)?,
                "displace" => options.gives_way = !read_switch("displace", &value)?,
                "size" => options.size = Some(Sizing::read(value.trim()).map_err(QueryError::Size)?),
                "resizable" => options.is_resizable = read_switch("resizable", &value)?,
                "key_interval" | "key-interval" => {
                    options.key_interval = Some(value.parse().map_err(QueryError::KeyInterval)?)
                }
                "codec" => {
                    options.player.needs_h264 = match &*value.trim().to_ascii_lowercase() {
                        "source" => false,
                        "h264" | "h.264" | "avc" => true,
                        _ => return Err(QueryError::Codec),
                    }
                }
                "accept" => {
                    for codec in value.split(',').map(|codec| codec.trim().to_ascii_lowercase()) {
                        match &*codec {
                            "hevc" | "h265" | "h.265" => options.player.accepts_hevc = true,
                            "h264" | "h.264" | "avc" => {}
                            _ => return Err(QueryError::Accept),
                        }
                    }
                }
                "audio" => {
                    let code = value.trim().split(['-', '_']).next().unwrap_or_default().to_ascii_lowercase();
                    if !(2..=3).contains(&code.len()) || !code.bytes().all(|letter| letter.is_ascii_lowercase()) {
                        return Err(QueryError::Audio);
                    }
                    options.player.language = Some(code);
                }
                "audio_pid" => {
                    let pid = value.trim().parse().ok().map(Pid).filter(|&pid| pid <= Pid::NULL);
                    options.player.sound_pid = Some(pid.ok_or(QueryError::AudioPid)?);
                }
                "subtitles" => options.subtitles = Some(value.parse().map_err(QueryError::Subtitles)?),
                _ => {}
            }
        }
        Ok(Self { asked_rate: options.max_rate, ..options })
    }

    /// For a viewer who came by itself, from that client and with that pass.
    pub fn of_visitor(self, pass: Pass, client: Option<Client>, settings: &Settings) -> Self {
        let account = pass.account(settings);
        let cap = account.as_ref().and_then(|account| account.cap());
        let max_rate = self.asked_rate.into_iter().chain(cap).reduce(Bitrate::min);
        Self { pass, account, client, max_rate, ..self }
    }

    /// A channel for which this does not hold must look like one that does not exist.
    pub fn may_watch(&self, channel: &Channel) -> bool {
        self.account.as_ref().is_none_or(|account| grants(account, channel, &channel.resources().settings()))
    }

    /// If it has left its size to the node.
    pub fn settle_size(&mut self, settings: &Settings) {
        self.size.get_or_insert(match *settings.size {
            Sizing::Fixed(Scale::Full) if self.is_resizable => Sizing::Auto,
            size => size,
        });
    }

    /// Whether it came by itself, and counts toward `max_viewers`.
    pub(super) fn is_visitor(&self) -> bool {
        matches!(self.pass, Pass::Visitor(_))
    }

    /// Its player, with its cap and the size that it starts at.
    pub fn player(&self) -> Player {
        Player { scale: self.size.map_or(Scale::Full, Sizing::scale), max_rate: self.max_rate, ..self.player.clone() }
    }

    /// Whether a viewer would be requantised from the start, however wide its link.
    pub(super) fn needs_recoding(&self, channel: &Channel) -> bool {
        let can_recode = channel.root().status().video.is_none_or(|video| video.handling == Handling::Recode);
        let exceeds = |cap| channel.timeline.newest().is_some_and(|unit| unit.rates.lean > cap);
        can_recode && self.max_rate.is_some_and(exceeds)
    }
}
