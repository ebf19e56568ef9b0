//! The daemon's settings. `conf/avtd.toml` explains each one.

mod account;
mod ageing;
mod budget;
mod byte_count;
mod channel;
mod channel_ageing;
mod clashes;
mod error;
mod expiry;
mod file;
mod labels;
mod layers;
mod link;
mod load;
mod mux;
mod names;
mod origin;
mod playlist;
mod ports;
#[cfg(test)]
mod tests;
mod textual;
mod validate;
mod values;
mod webrtc;

pub use account::{Account, AccountFault, AccountTable, MOST_ACCOUNTS, TokenHash};
pub use budget::BudgetSettings;
pub use byte_count::ByteCount;
pub use channel::{ChannelError, ChannelSettings, PushSettings};
pub use channel_ageing::AgeingSettings;
pub use error::SettingsError;
pub use expiry::Expiry;
pub use file::in_plain_words;
#[cfg(any(test, fuzzing))]
pub use file::read_file;
pub use layers::{Flags, Loaded, variables};
pub use link::{Attribute, GuideUrls, may_be_url, web_url};
pub use load::{check_channels, check_files};
pub use mux::MuxSettings;
pub use names::{ChannelTag, Name, NodeUrl};
#[cfg(any(test, fuzzing))]
pub use playlist::read as read_playlist;
pub use textual::{Text, Textual, ValueError};
pub use values::{LogFormat, PushedCodec, Secret};

use crate::net::SrtUrl;
use crate::net::mqtt::{Broker, TlsFiles};
use crate::net::tls::TlsError;
use account::AccountSettings;
use ageing::{ShrinkAfter, ShrinkRatio};
use codecs::Effort;
use containers::Bitrate;
use ipnet::IpNet;
use origin::Origin;
use serde::{Deserialize, Serialize};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use transport::control::Law;
use transrate::convert::{Scale, Sizing};
use transrate::stages::KeyInterval;
use values::{Timeshift, TopicPrefix};
use webrtc::{OfferedAddress, WebRtcListen};

pub const MOST_CHANNELS: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: Text<SocketAddr>,
    pub rtsp_listen: Option<Text<SocketAddr>>,
    pub rtmp_listen: Option<Text<SocketAddr>>,
    pub srt_listen: Option<Text<SocketAddr>>,
    pub srt_passphrase: Option<Text<Secret>>,
    pub srt_latency: Text<Duration>,
    /// None is the address and the port of `listen`.
    pub webrtc_listen: Option<Text<WebRtcListen>>,
    pub webrtc_addresses: Vec<Text<OfferedAddress>>,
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
    pub discovery: bool,
    pub udpxy_allow: Vec<Text<IpNet>>,
    pub udpxy_interface: Option<Text<String>>,

    pub admin_token: Option<Text<Secret>>,
    pub admin_token_file: Option<PathBuf>,
    pub viewer_tokens: Vec<Text<Secret>>,
    pub open_without_accounts: bool,
    /// Those of the file, of the API and of the fleet.
    #[serde(skip)]
    pub accounts_in_force: Arc<AccountTable>,
    #[serde(skip)]
    pub has_had_accounts: bool,
    pub allow_private_redirects: bool,
    pub allow_api_files: bool,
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
    pub shrink_after: Text<ShrinkAfter>,
    pub shrink_ratio: Text<ShrinkRatio>,
    pub reverse: bool,
    pub max_playbacks: usize,

    pub bus: Option<Text<Broker>>,
    pub bus_ca: Option<PathBuf>,
    pub bus_certificate: Option<PathBuf>,
    pub bus_key: Option<PathBuf>,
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

    pub max_egress: Option<Text<Bitrate>>,
    pub max_viewers: Option<usize>,
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_posts_per_second: u32,
    pub max_memory: Option<Text<ByteCount>>,
    pub max_channel_memory: Option<Text<ByteCount>>,

    pub log_format: Text<LogFormat>,
    pub log_level: Text<tracing::Level>,

    #[serde(rename = "account", skip_serializing_if = "Vec::is_empty")]
    pub accounts: Vec<AccountSettings>,
    #[serde(rename = "budget", skip_serializing_if = "Vec::is_empty")]
    pub budgets: Vec<BudgetSettings>,
    #[serde(rename = "mux", skip_serializing_if = "Vec::is_empty")]
    pub muxes: Vec<MuxSettings>,
    #[serde(rename = "channel", skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<ChannelSettings>,
}

impl Default for Settings {
    fn default() -> Self {
        let seconds = |seconds| Text(Duration::from_secs(seconds));
        Self {
            listen: Text(([127, 0, 0, 1], 8040).into()),
            rtsp_listen: None,
            rtmp_listen: None,
            srt_listen: None,
            srt_passphrase: None,
            srt_latency: Text(SrtUrl::DEFAULT_LATENCY),
            webrtc_listen: None,
            webrtc_addresses: Vec::new(),
            tls_listen: None,
            tls_certificate: None,
            tls_key: None,
            public_url: None,
            state: None,
            playlist: None,
            guide_url: None,
            listed_guides: GuideUrls::default(),
            discovery: false,
            udpxy_allow: Vec::new(),
            udpxy_interface: None,
            admin_token: None,
            admin_token_file: None,
            viewer_tokens: Vec::new(),
            open_without_accounts: false,
            accounts_in_force: Arc::default(),
            has_had_accounts: false,
            allow_private_redirects: false,
            allow_api_files: false,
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
            shrink_after: Text::default(),
            shrink_ratio: Text::default(),
            reverse: false,
            max_playbacks: 32,
            bus: None,
            bus_ca: None,
            bus_certificate: None,
            bus_key: None,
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
            max_egress: None,
            max_viewers: None,
            max_connections: 4096,
            max_connections_per_address: 64,
            max_posts_per_second: 250,
            max_memory: None,
            max_channel_memory: None,
            log_format: Text(LogFormat::Text),
            log_level: Text(tracing::Level::INFO),
            accounts: Vec::new(),
            budgets: Vec::new(),
            muxes: Vec::new(),
            channels: Vec::new(),
        }
    }
}

impl Settings {
    pub fn bus_tls(&self) -> TlsFiles {
        TlsFiles {
            authority: self.bus_ca.clone(),
            certificate: self.bus_certificate.clone(),
            key: self.bus_key.clone(),
        }
    }

    /// Whether a source listens for UDP where a socket at that address would.
    pub fn has_source_at(&self, address: SocketAddr) -> bool {
        let sources = self.channels.iter().flat_map(ChannelSettings::sources);
        let mut taken = sources.filter_map(|source| source.listens_on());
        address.port() != 0 && taken.any(|own| ports::overlap(own, address))
    }

    /// Those that are of no account, and may watch everything.
    pub fn node_tokens(&self) -> impl Iterator<Item = &Secret> {
        self.viewer_tokens.iter().chain(&self.admin_token).map(|token| &token.0)
    }

    pub fn admits_viewer(&self, token: Option<&str>) -> bool {
        let matches = |token| match self.accounts_in_force.with_token(token) {
            Some(account) => !account.has_expired(SystemTime::now()),
            None => self.node_tokens().fold(false, |found, own| found | own.matches(token)),
        };
        !self.wants_viewer_token() || token.is_some_and(matches)
    }

    /// Whether nobody may watch without a token.
    pub fn wants_viewer_token(&self) -> bool {
        let has_accounts = self.accounts_in_force.all().len() + self.accounts.len() > 0;
        !self.viewer_tokens.is_empty() || has_accounts || (self.has_had_accounts && !self.open_without_accounts)
    }

    pub fn is_in_fleet(&self) -> bool {
        self.bus.is_some() && self.fleet.is_some()
    }

    /// None for a channel that is not recorded. Of one with `programmes = "all"`, its programmes are.
    pub fn timeshift_of(&self, channel: &ChannelSettings) -> Option<Duration> {
        self.retention_of(channel).filter(|_| channel.programmes.is_none())
    }

    /// How long the recording of a channel is kept, or those of its programmes.
    pub fn retention_of(&self, channel: &ChannelSettings) -> Option<Duration> {
        let Text(Timeshift(time)) = channel.timeshift.unwrap_or(self.timeshift);
        Some(time).filter(|time| !time.is_zero() && self.store.is_some())
    }

    /// Reads the certificate and its key, if TLS is served.
    pub fn tls(&self) -> Result<Option<Arc<rustls::ServerConfig>>, TlsError> {
        let files = self.tls_certificate.as_ref().zip(self.tls_key.as_ref()).filter(|_| self.tls_listen.is_some());
        files.map(|(certificate, key)| crate::net::tls::configuration(certificate, key)).transpose()
    }
}
