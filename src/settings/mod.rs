//! The daemon's settings. `conf/avtd.toml` explains each one.

mod byte_count;
mod channel;
mod clashes;
mod file;
mod labels;
mod link;
mod load;
mod names;
mod origin;
mod playlist;
mod ports;
#[cfg(test)]
mod tests;
mod values;

pub use byte_count::ByteCount;
pub use channel::{ChannelSettings, PushSettings};
#[cfg(any(test, fuzzing))]
pub use file::read_file;
pub use link::{Attribute, GuideUrls, may_be_url, web_url};
pub use load::{Flags, Loaded, variables};
pub use names::{ChannelTag, Name, NodeUrl};
#[cfg(any(test, fuzzing))]
pub use playlist::read as read_playlist;
pub use values::{LogFormat, Secret, Text, Textual};

use crate::net::mqtt::Broker;
use codecs::Effort;
use ipnet::IpNet;
use origin::Origin;
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;
use transport::control::Law;
use transrate::convert::{Scale, Sizing};
use transrate::stages::KeyInterval;
use values::{Timeshift, TopicPrefix};

pub const MOST_CHANNELS: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Text<SocketAddr>,
    pub rtsp_listen: Option<Text<SocketAddr>>,
    pub tls_listen: Option<Text<SocketAddr>>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub public_url: Option<Text<String>>,
    pub state: Option<PathBuf>,
    pub playlist: Option<PathBuf>,
    pub guide_url: Option<Text<GuideUrls>>,
    /// Those that the playlist names.
    #[serde(skip)]
    pub listed_guides: GuideUrls,
    pub udpxy_allow: Vec<Text<IpNet>>,
    pub udpxy_interface: Option<Text<String>>,

    pub admin_token: Option<Text<Secret>>,
    pub admin_token_file: Option<PathBuf>,
    pub viewer_tokens: Vec<Text<Secret>>,
    pub allow_private_redirects: bool,
    pub allow_origins: Vec<Text<Origin>>,

    pub law: Text<Law>,
    pub retraction: f64,
    pub effort: Text<Effort>,
    pub congestion_control: Option<Text<String>>,
    pub workers: usize,
    pub size: Text<Sizing>,
    pub key_interval: Text<KeyInterval>,
    pub ffmpeg: Text<String>,
    pub max_conversions: usize,

    pub store: Option<PathBuf>,
    pub timeshift: Text<Timeshift>,
    pub max_store: Option<Text<ByteCount>>,
    pub reverse: bool,
    pub max_playbacks: usize,

    pub bus: Option<Text<Broker>>,
    pub bus_ca: Option<PathBuf>,
    pub fleet: Option<Text<Name>>,
    pub fleet_secret: Option<Text<Secret>>,
    pub node_name: Option<Text<Name>>,
    pub frigate_topic: Text<TopicPrefix>,
    pub home_assistant: bool,
    pub home_assistant_topic: Text<TopicPrefix>,

    pub max_lag: Text<Duration>,
    pub max_pause: Text<Duration>,
    pub peer_timeout: Text<Duration>,
    pub header_timeout: Text<Duration>,
    pub source_timeout: Text<Duration>,
    pub backup_after: Text<Duration>,
    pub linger: Text<Duration>,
    pub drain: Text<Duration>,

    pub max_viewers: Option<usize>,
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_posts_per_second: u32,
    pub max_memory: Option<Text<ByteCount>>,
    pub max_channel_memory: Option<Text<ByteCount>>,

    pub log_format: Text<LogFormat>,
    pub log_level: Text<tracing::Level>,

    #[serde(rename = "channel", skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<ChannelSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        let seconds = |seconds| Text(Duration::from_secs(seconds));
        Self {
            listen: Text(([127, 0, 0, 1], 8040).into()),
            rtsp_listen: None,
            tls_listen: None,
            tls_certificate: None,
            tls_key: None,
            public_url: None,
            state: None,
            playlist: None,
            guide_url: None,
            listed_guides: GuideUrls::default(),
            udpxy_allow: Vec::new(),
            udpxy_interface: None,
            admin_token: None,
            admin_token_file: None,
            viewer_tokens: Vec::new(),
            allow_private_redirects: false,
            allow_origins: Vec::new(),
            law: Text(Law::Adaptive),
            retraction: 0.25,
            effort: Text(Effort::Balanced),
            congestion_control: None,
            workers: 0,
            size: Text(Sizing::Fixed(Scale::Full)),
            key_interval: Text(KeyInterval::USUAL),
            ffmpeg: Text("ffmpeg".into()),
            max_conversions: 16,
            store: None,
            timeshift: Text::default(),
            max_store: None,
            reverse: false,
            max_playbacks: 32,
            bus: None,
            bus_ca: None,
            fleet: None,
            fleet_secret: None,
            node_name: None,
            frigate_topic: Text(TopicPrefix("frigate".into())),
            home_assistant: false,
            home_assistant_topic: Text(TopicPrefix("homeassistant".into())),
            max_lag: seconds(5),
            max_pause: seconds(600),
            peer_timeout: seconds(30),
            header_timeout: seconds(10),
            source_timeout: seconds(10),
            backup_after: seconds(2),
            linger: seconds(3),
            drain: seconds(2),
            max_viewers: None,
            max_connections: 4096,
            max_connections_per_address: 64,
            max_posts_per_second: 250,
            max_memory: None,
            max_channel_memory: None,
            log_format: Text(LogFormat::Text),
            log_level: Text(tracing::Level::INFO),
            channels: Vec::new(),
        }
    }
}

impl Settings {
    pub fn admits_viewer(&self, token: Option<&str>) -> bool {
        let matches = |token| {
            self.viewer_tokens.iter().chain(&self.admin_token).fold(false, |found, own| found | own.matches(token))
        };
        self.viewer_tokens.is_empty() || token.is_some_and(matches)
    }

    pub fn is_in_fleet(&self) -> bool {
        self.bus.is_some() && self.fleet.is_some()
    }

    /// None for a channel that is not recorded.
    pub fn timeshift_of(&self, channel: &ChannelSettings) -> Option<Duration> {
        let Text(Timeshift(time)) = channel.timeshift.unwrap_or(self.timeshift);
        Some(time).filter(|time| !time.is_zero() && self.store.is_some())
    }

    /// Reads the certificate and its key, if TLS is served.
    pub fn tls(&self) -> Result<Option<std::sync::Arc<rustls::ServerConfig>>, String> {
        let files = self.tls_certificate.as_ref().zip(self.tls_key.as_ref()).filter(|_| self.tls_listen.is_some());
        files.map(|(certificate, key)| crate::net::tls::configuration(certificate, key)).transpose()
    }

    /// Checks what no type does. The error begins with the key.
    fn check(&self) -> Result<(), (&'static str, String)> {
        let numbers = [
            ("retraction", self.retraction, 0.01, 0.99),
            ("workers", self.workers as f64, 0.0, 1024.0),
            ("max_conversions", self.max_conversions as f64, 0.0, 1e4),
            ("max_playbacks", self.max_playbacks as f64, 0.0, 1e4),
            ("max_viewers", self.max_viewers.unwrap_or(0) as f64, 0.0, 1e6),
            ("max_connections", self.max_connections as f64, 1.0, 1e6),
            ("max_connections_per_address", self.max_connections_per_address as f64, 1.0, 1e6),
            ("max_posts_per_second", self.max_posts_per_second.into(), 1.0, 1e6),
        ];
        let times = [
            ("max_lag", self.max_lag, 0.5, 60.0),
            ("max_pause", self.max_pause, 1.0, 86400.0),
            ("peer_timeout", self.peer_timeout, 1.0, 3600.0),
            ("header_timeout", self.header_timeout, 0.1, 300.0),
            ("source_timeout", self.source_timeout, 0.1, 3600.0),
            ("backup_after", self.backup_after, 0.1, 3600.0),
            ("drain", self.drain, 0.0, 30.0),
        ];
        let ranges = numbers.map(|range| (range, "")).into_iter();
        for ((key, value, least, most), unit) in
            ranges.chain(times.map(|(key, time, least, most)| ((key, time.as_secs_f64(), least, most), "s")))
        {
            if !(least..=most).contains(&value) {
                return Err((key, format!("must be from {least}{unit} to {most}{unit}, not {value}{unit}")));
            }
        }
        if self.public_url.as_ref().is_some_and(|url| {
            !url::Url::parse(url).is_ok_and(|url| {
                matches!(url.scheme(), "http" | "https") && url.query().is_none() && url.fragment().is_none()
            })
        }) {
            return Err(("public_url", "must be a URL like https://tv.example.net, with no ? or #".into()));
        }
        if self.fleet.is_some() && self.fleet_secret.is_none() {
            let why = "without it, any client of the broker could send viewers and their tokens anywhere";
            return Err(("fleet", format!("needs fleet_secret, the same long random text on every node; {why}")));
        }
        if let Some(url) = self.public_url.as_ref().filter(|_| self.is_in_fleet()) {
            NodeUrl::try_from(url.0.clone()).map_err(|fault| ("public_url", format!("in a fleet it {fault}")))?;
        }
        if self.rtsp_listen.is_some_and(|rtsp| rtsp.port() != 0 && ports::overlap(*rtsp, *self.listen)) {
            return Err(("rtsp_listen", format!("needs a port of its own; listen has {}", *self.listen)));
        }
        for (key, folder) in [("store", &self.store), ("state", &self.state)] {
            if folder.as_ref().is_some_and(|folder| folder.as_os_str().is_empty()) {
                return Err((key, "is empty; name a folder, or leave it out".into()));
            }
        }
        if let Some(tls) = self.tls_listen {
            let mut others = [self.listen].into_iter().chain(self.rtsp_listen);
            if let Some(other) = others.find(|other| tls.port() != 0 && ports::overlap(*tls, **other)) {
                return Err(("tls_listen", format!("needs a port of its own; {} is taken", *other)));
            } else if self.tls_certificate.is_none() || self.tls_key.is_none() {
                return Err(("tls_listen", "needs tls_certificate and tls_key".into()));
            }
        }
        if let Some((name, Err(error))) =
            self.congestion_control.as_ref().map(|name| (&name.0, crate::net::TcpProbe::offers(name)))
        {
            return Err((
                "congestion_control",
                format!("{name:?} cannot be used ({error}); see sysctl net.ipv4.tcp_allowed_congestion_control"),
            ));
        }
        Ok(())
    }
}
