//! A viewer, as the API sees it.

pub(super) mod feed;
mod resizing;
mod tap;

use super::mode::Mode;
use super::timeshift::Playback;
use super::{Channel, Client, Focus, Player, Refusal};
use crate::pipeline::KeyInterval;
use crate::pipeline::convert::Sizing;
use crate::settings::{Settings, Textual};
use crate::units::Bitrate;
use parking_lot::Mutex;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use tap::Tap;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

const LONGEST_KEY: usize = 128;

pub(super) fn is_key(text: &str) -> bool {
    (1..=LONGEST_KEY).contains(&text.len())
}

/// An option of a URL that is on or off.
pub fn read_switch(value: &str) -> Result<bool, String> {
    match &*value.trim().to_ascii_lowercase() {
        "true" | "1" | "yes" | "on" => Ok(true),
        "false" | "0" | "no" | "off" => Ok(false),
        _ => Err("must be true or false".into()),
    }
}

/// By what right a viewer watches. It lasts as long as the settings grant it.
#[derive(Clone, Default)]
pub enum Pass {
    /// The settings themselves name the viewer.
    #[default]
    Configured,
    /// With the token that it gave, if any.
    Visitor(Option<String>),
}

impl Pass {
    pub fn holds(&self, settings: &Settings) -> bool {
        match self {
            Self::Configured => true,
            Self::Visitor(token) => settings.admits_viewer(token.as_deref()),
        }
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
}

impl Packing {
    /// How much of the stream the viewer may hold by itself.
    pub(super) fn held_seconds(self) -> f64 {
        match self {
            Self::Shared => 0.0,
            Self::Copied => 0.5,
            Self::Remuxed => 2.0,
        }
    }
}

/// What a viewer asks for in its URL.
#[derive(Clone, Default)]
pub struct Wishes {
    pub key: Option<String>,
    pub max_rate: Option<Bitrate>,
    /// `adapt=false`.
    pub fixed: bool,
    /// None leaves it to the node's setting over HTTP, and is full size otherwise.
    pub size: Option<Sizing>,
    /// Its player can take a change of size, so the default is `auto`.
    pub is_resizable: bool,
    /// None leaves it to the route.
    pub key_interval: Option<KeyInterval>,
    pub wants_h264: bool,
    /// Two or three letters, in lower case.
    pub language: Option<String>,
    pub pass: Pass,
    /// Whose share of the limits it takes from. None for the node's own viewers.
    pub client: Option<Client>,
    pub packing: Packing,
}

impl Wishes {
    /// Players add parameters of their own, so unknown ones are ignored. The error names the one at fault.
    pub fn from_query(query: &str) -> Result<Self, (&'static str, String)> {
        let mut wishes = Self::default();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            match &*name.to_ascii_lowercase() {
                "viewer" if is_key(&value) => wishes.key = Some(value.into()),
                "viewer" => return Err(("viewer", format!("a key is 1 to {LONGEST_KEY} bytes"))),
                "max_rate" | "max-rate" | "maxrate" => {
                    wishes.max_rate = Some(value.parse().map_err(|fault| ("max_rate", fault))?)
                }
                "adapt" => wishes.fixed = !read_switch(&value).map_err(|fault| ("adapt", fault))?,
                "size" => wishes.size = Some(Sizing::read(value.trim()).map_err(|fault| ("size", fault))?),
                "resizable" => wishes.is_resizable = read_switch(&value).map_err(|fault| ("resizable", fault))?,
                "key_interval" | "key-interval" => {
                    wishes.key_interval = Some(value.parse().map_err(|fault| ("key_interval", fault))?)
                }
                "codec" => {
                    wishes.wants_h264 = match &*value.trim().to_ascii_lowercase() {
                        "source" => false,
                        "h264" | "h.264" | "avc" => true,
                        _ => return Err(("codec", "must be source or h264".into())),
                    }
                }
                "audio" => {
                    let code = value.trim().split(['-', '_']).next().unwrap_or_default().to_ascii_lowercase();
                    if !(2..=3).contains(&code.len()) || !code.bytes().all(|letter| letter.is_ascii_lowercase()) {
                        return Err(("audio", "must be a language's code, like en or eng".into()));
                    }
                    wishes.language = Some(code);
                }
                _ => {}
            }
        }
        Ok(wishes)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Status {
    pub mode: Mode,
    pub source: Bitrate,
    pub target: Option<Bitrate>,
    /// What has reached it lately.
    pub delivered: Bitrate,
    pub lag: f64,
    pub timeouts: u64,
    pub bytes: u64,
    pub skips: u64,
    /// Units that are there for it, and not yet sent.
    pub waiting: u64,
}

pub struct Viewer {
    pub id: u64,
    /// The one that it came to.
    pub channel: Arc<Channel>,
    /// The one that it is to be sent. None while it waits for a playback to begin.
    pub(super) route: watch::Sender<Option<Arc<Channel>>>,
    pub(super) playback: Mutex<Option<Arc<Playback>>>,
    /// Held while it is moved to a playback.
    pub(super) steering: tokio::sync::Mutex<()>,
    pub(super) wishes: Wishes,
    pub peer: SocketAddr,
    pub protocol: &'static str,
    pub max_rate: Option<Bitrate>,
    pub adapts: bool,
    pub(super) resizes: bool,

    pub since: Instant,
    pub focus: Arc<Focus>,
    pub(super) status: Mutex<Status>,
    /// Under `avtd demo`, what its own socket is held to.
    pub bottleneck: Mutex<Option<Bitrate>>,
    pub(super) tap: Tap,
    pub ended: CancellationToken,
    /// Its stream lacks a part, and must not end as a whole one does.
    is_cut_short: AtomicBool,
}

impl Viewer {
    pub(super) fn new(
        id: u64,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        wishes: &Wishes,
        focus: Arc<Focus>,
    ) -> Self {
        let (ended, max_rate, adapts) = (channel.root().stopped.child_token(), wishes.max_rate, !wishes.fixed);
        Self {
            id,
            route: watch::Sender::new(Some(channel.clone())),
            playback: Mutex::default(),
            steering: Default::default(),
            channel,
            peer,
            protocol,
            max_rate,
            adapts,
            resizes: wishes.size == Some(Sizing::Auto),
            wishes: wishes.clone(),
            since: Instant::now(),
            focus,
            status: Mutex::default(),
            bottleneck: Mutex::default(),
            tap: Tap::default(),
            ended,
            is_cut_short: AtomicBool::default(),
        }
    }

    /// Fails if its channel has turned out not to allow for what it asked.
    pub fn check_wishes(&self) -> Result<(), Refusal> {
        self.wishes.check(&self.channel)
    }

    pub(super) fn cut_short(&self) {
        self.is_cut_short.store(true, Ordering::Relaxed);
        self.ended.cancel();
    }

    pub(super) fn is_cut_short(&self) -> bool {
        self.is_cut_short.load(Ordering::Relaxed)
    }

    pub fn current_channel(&self) -> Arc<Channel> {
        self.route.borrow().clone().unwrap_or_else(|| self.channel.clone())
    }

    /// Whether it has never been moved to a playback, and is not about to be.
    pub fn is_live(&self) -> bool {
        self.route.borrow().as_ref().is_some_and(|channel| !channel.is_playback)
    }

    pub(super) fn player(&self) -> Player {
        if self.protocol == "mp4" { Player::Browser } else { Player::Transport }
    }

    pub fn status(&self) -> Status {
        *self.status.lock()
    }
}
