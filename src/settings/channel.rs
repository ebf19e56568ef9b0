//! The settings of one channel, and of the destinations that it is pushed to.

use super::ageing::{ShrinkAfter, ShrinkRatio};
use super::labels::LabelTable;
use super::values::{HeaderTable, Programmes, PushedCodec, Secret, Timeshift};
use super::{Attribute, Text};
use crate::net::tls_client::Fingerprint;
use crate::net::{DatagramUrl, DestinationUrl, HeaderValueError, Headers};
use crate::source::SourceUrl;
use crate::source::rtsp::Transport;
use codecs::Size;
use containers::Bitrate;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use transport::rtp::{Fec, Protocol};
use transrate::budget::Weight;
use transrate::focus::HIGHEST_LEVEL;
use transrate::stages::KeyInterval;

pub const LONGEST_NAME: usize = 128;
pub(super) const MOST_PUSHES: usize = 256;
pub const MOST_ATTRIBUTES: usize = 32;
const LONGEST_ATTRIBUTE_NAME: usize = 64;
/// Tables and the leanest sound take this much. A lower cap most likely lacks its unit.
pub(super) const LOWEST_PUSH_RATE: Bitrate = Bitrate(64e3);

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct ChannelSettings {
    pub name: Text<String>,
    pub source: Text<SourceUrl>,
    pub second_source: Option<Text<SourceUrl>>,
    pub backup: Option<Text<SourceUrl>>,
    pub publish_key: Option<Text<Secret>>,
    pub fingerprint: Option<Text<Fingerprint>>,
    #[serde(alias = "program")]
    pub programme: Option<u16>,
    #[serde(alias = "programs")]
    pub programmes: Option<Text<Programmes>>,
    #[serde(alias = "backup_program")]
    pub backup_programme: Option<u16>,
    pub user_agent: Option<Text<String>>,
    #[serde(default, skip_serializing_if = "HeaderTable::is_empty")]
    pub headers: HeaderTable,
    pub rtsp_transport: Option<Text<Transport>>,
    #[serde(default)]
    pub on_demand: bool,
    pub auto_focus: Option<u8>,
    pub frigate_camera: Option<Text<String>>,
    pub frigate_size: Option<Text<Size>>,
    #[serde(default, skip_serializing_if = "LabelTable::is_empty")]
    pub frigate_labels: LabelTable,
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    pub onvif: bool,
    pub timeshift: Option<Text<Timeshift>>,
    pub shrink_after: Option<Text<ShrinkAfter>>,
    pub shrink_ratio: Option<Text<ShrinkRatio>>,
    pub reverse: Option<bool>,
    pub weight: Option<Text<Weight>>,

    pub title: Option<Text<String>>,
    pub number: Option<Text<String>>,
    pub tvg_id: Option<Text<String>>,
    pub logo: Option<Text<Attribute>>,
    pub group: Option<Text<String>>,
    /// Further ones for its line in the playlist.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attributes: BTreeMap<String, Text<Attribute>>,
    /// It comes from the playlist, so its attributes are a provider's words and not the operator's.
    #[serde(skip)]
    pub is_listed: bool,
    /// It was made by the API, and is kept in the state folder.
    #[serde(skip)]
    pub is_stored: bool,
    /// It is one programme of this channel, which has `programmes = "all"`.
    #[serde(skip)]
    pub parent: Option<String>,

    #[serde(default, rename = "push", skip_serializing_if = "Vec::is_empty")]
    pub pushes: Vec<PushSettings>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct PushSettings {
    pub url: Text<DestinationUrl>,
    pub second_url: Option<Text<DestinationUrl>>,
    #[serde(default)]
    pub split: bool,
    pub max_rate: Option<Text<Bitrate>>,
    pub key_interval: Option<Text<KeyInterval>>,
    pub codec: Option<Text<PushedCodec>>,
    pub fingerprint: Option<Text<Fingerprint>>,
    #[serde(default = "yes")]
    pub adapt: bool,
    #[serde(default = "yes")]
    pub nack: bool,
    #[serde(default)]
    pub fec: Text<Fec>,
    #[serde(default = "default_ttl")]
    pub ttl: u8,
}

/// The message does not name the channel.
#[derive(Debug, thiserror::Error)]
pub enum ChannelError {
    #[error("a name is 1 to {LONGEST_NAME} bytes, without / or control characters, and not only dots")]
    Name,
    #[error("there are two of this name")]
    DuplicateName,
    #[error("cannot play {path}: {cause}")]
    UnplayableFile { path: PathBuf, cause: io::Error },
    #[error("publish: needs a publish_key, a long random text; without one, anybody could send to the channel")]
    NoPublishKey,
    #[error("publish_key needs source = \"publish:\"")]
    UnusedPublishKey,
    #[error("publish_key may have only letters, digits and - . _ ~, which every encoder passes on as they are")]
    PublishKeyCharacters,
    #[error("only one of source and backup can be publish:")]
    TwoPublishers,
    #[error("fingerprint needs an rtsps:// source, or an rtmps:// push")]
    UnusedFingerprint,
    #[error("codec needs srt://, rtmp:// or rtmps://")]
    UnusedCodec,
    #[error("auto_focus is a level from 0 to {HIGHEST_LEVEL}")]
    AutoFocus,
    #[error("frigate_camera is empty; give the camera's name in Frigate, or leave it out")]
    EmptyFrigateCamera,
    #[error("{key} is for one programme, so it cannot go with programmes = \"all\"")]
    OfOneProgramme { key: &'static str },
    #[error("number is empty; give one, or leave it out")]
    EmptyNumber,
    #[error("attributes takes up to {MOST_ATTRIBUTES} names of small letters, digits and hyphens")]
    Attributes,
    #[error("user_agent: {0}")]
    UserAgent(HeaderValueError),
    #[error("{key} needs both URLs to be rtp://, both rist://, or both layered://")]
    UnlikePaths { key: &'static str },
    #[error("it has {0} pushes; the limit is {MOST_PUSHES}")]
    TooManyPushes(usize),
    #[error("fec needs rtp:// or layered://")]
    FecWithoutRtp,
    #[error("split needs a second_url")]
    SplitWithoutSecondUrl,
    #[error("max_rate is {0}, and no picture fits under {LOWEST_PUSH_RATE}; write it like 4M")]
    LowPushRate(Bitrate),
    #[error("the push to {0} would come back as its own source")]
    PushToOwnSource(Box<DatagramUrl>),
}

fn yes() -> bool {
    true
}

fn default_ttl() -> u8 {
    16
}

pub fn is_attribute_name(name: &str) -> bool {
    (1..=LONGEST_ATTRIBUTE_NAME).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}

/// Two paths must carry the same RTP packets.
fn check_pair(first: Protocol, second: Option<Protocol>, key: &'static str) -> Result<(), ChannelError> {
    match second {
        Some(second) if first == Protocol::Udp || second != first => Err(ChannelError::UnlikePaths { key }),
        _ => Ok(()),
    }
}

impl PushSettings {
    pub fn datagram_urls(&self) -> impl Iterator<Item = &DatagramUrl> {
        [&self.url].into_iter().chain(&self.second_url).filter_map(|url| url.datagrams())
    }

    pub(super) fn check(&self) -> Result<(), ChannelError> {
        // What has a handshake has neither parity nor a second path, like bare UDP.
        let protocol_of = |url: &Text<DestinationUrl>| url.protocol().unwrap_or(Protocol::Udp);
        if self.fingerprint.is_some() && !matches!(&*self.url, DestinationUrl::Rtmp(url) if url.is_tls()) {
            return Err(ChannelError::UnusedFingerprint);
        } else if self.codec.is_some() && self.url.datagrams().is_some() {
            return Err(ChannelError::UnusedCodec);
        } else if protocol_of(&self.url) == Protocol::Udp && matches!(*self.fec, Fec::Matrix(..)) {
            return Err(ChannelError::FecWithoutRtp);
        } else if self.split && self.second_url.is_none() {
            return Err(ChannelError::SplitWithoutSecondUrl);
        } else if let Some(Text(rate)) = self.max_rate.filter(|rate| rate.0 < LOWEST_PUSH_RATE) {
            return Err(ChannelError::LowPushRate(rate));
        }
        check_pair(protocol_of(&self.url), self.second_url.as_ref().map(protocol_of), "second_url")
    }
}

impl ChannelSettings {
    pub fn new(name: &str, source: SourceUrl) -> Self {
        Self {
            name: Text(name.into()),
            source: Text(source),
            second_source: None,
            backup: None,
            publish_key: None,
            fingerprint: None,
            programme: None,
            programmes: None,
            backup_programme: None,
            user_agent: None,
            headers: HeaderTable::default(),
            rtsp_transport: None,
            on_demand: false,
            auto_focus: None,
            frigate_camera: None,
            frigate_size: None,
            frigate_labels: LabelTable::default(),
            onvif: true,
            timeshift: None,
            shrink_after: None,
            shrink_ratio: None,
            reverse: None,
            weight: None,
            title: None,
            number: None,
            tvg_id: None,
            logo: None,
            group: None,
            attributes: BTreeMap::new(),
            is_listed: false,
            is_stored: false,
            parent: None,
            pushes: Vec::new(),
        }
    }

    /// Whether a running channel can stand for this one: the rest only shows in lists, or can change as it runs.
    pub fn runs_like(&self, other: &Self) -> bool {
        let essence = |all: &Self| Self {
            second_source: all.second_source.clone(),
            fingerprint: all.fingerprint,
            programme: all.programme,
            programmes: all.programmes,
            parent: all.parent.clone(),
            user_agent: all.user_agent.clone(),
            headers: all.headers.clone(),
            rtsp_transport: all.rtsp_transport,
            on_demand: all.on_demand,
            auto_focus: all.auto_focus,
            onvif: all.onvif,
            ..Self::new(&all.name, all.source.0.clone())
        };
        essence(self) == essence(other)
    }

    /// Those that it opens. One that has a `parent` opens none.
    pub fn sources(&self) -> impl Iterator<Item = &SourceUrl> {
        let all = [&self.source].into_iter().chain(&self.second_source).chain(&self.backup);
        all.map(|source| &source.0).filter(|_| self.parent.is_none())
    }

    /// Whether viewers' lists and the guide have it. Of a multiplex they have the programmes instead.
    pub fn is_in_lineup(&self) -> bool {
        self.programmes.is_none()
    }

    /// Of the channel that `programmes = "all"` makes of this programme, unless another has that name.
    pub fn programme_name(&self, programme: u16) -> String {
        const ENDING_BYTES: usize = 16;
        format!("{}-{programme}", &self.name[..self.name.floor_char_boundary(LONGEST_NAME - ENDING_BYTES)])
    }

    /// Whether it has this name, or one of its programmes may come to have it.
    pub fn provides(&self, name: &str) -> bool {
        let programme = name.rsplit_once('-').and_then(|(_, ending)| ending.parse().ok());
        *self.name == name || programme.is_some_and(|own| self.programmes.is_some() && self.programme_name(own) == name)
    }

    /// In a running node every channel of the lineup has one.
    pub fn guide_number(&self) -> &str {
        self.number.as_ref().map_or("", |number| number)
    }

    pub fn title(&self) -> &str {
        self.title.as_ref().unwrap_or(&self.name)
    }

    pub fn weight(&self) -> Weight {
        self.weight.map_or(Weight::USUAL, |weight| *weight)
    }

    fn check_publishing(&self) -> Result<(), ChannelError> {
        let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        let places = self.sources().filter(|&source| *source == SourceUrl::Publish).count();
        match &self.publish_key {
            _ if places > 1 => Err(ChannelError::TwoPublishers),
            None if places == 1 => Err(ChannelError::NoPublishKey),
            Some(_) if places == 0 => Err(ChannelError::UnusedPublishKey),
            Some(key) if !key.reveal().bytes().all(is_unreserved) => Err(ChannelError::PublishKeyCharacters),
            _ => Ok(()),
        }
    }

    fn check_programmes(&self) -> Result<(), ChannelError> {
        let of_one = [
            ("programme", self.programme.is_some()),
            ("backup_programme", self.backup_programme.is_some()),
            ("number", self.number.is_some()),
            ("tvg_id", self.tvg_id.is_some()),
        ];
        let misplaced = of_one.into_iter().find(|&(_, is_set)| is_set && self.programmes.is_some());
        misplaced.map_or(Ok(()), |(key, _)| Err(ChannelError::OfOneProgramme { key }))
    }

    pub fn check(&self) -> Result<(), ChannelError> {
        let name = &*self.name;
        if name.len() > LONGEST_NAME
            || name.chars().any(|c| c.is_control() || c == '/')
            || name.trim_matches('.').is_empty()
        {
            return Err(ChannelError::Name);
        } else if self.auto_focus.is_some_and(|level| level > HIGHEST_LEVEL) {
            return Err(ChannelError::AutoFocus);
        } else if self.frigate_camera.as_ref().is_some_and(|camera| camera.is_empty()) {
            return Err(ChannelError::EmptyFrigateCamera);
        } else if self.number.as_ref().is_some_and(|number| number.is_empty()) {
            return Err(ChannelError::EmptyNumber);
        } else if self.pushes.len() > MOST_PUSHES {
            return Err(ChannelError::TooManyPushes(self.pushes.len()));
        } else if self.attributes.len() > MOST_ATTRIBUTES || !self.attributes.keys().all(|name| is_attribute_name(name))
        {
            return Err(ChannelError::Attributes);
        }
        self.user_agent.iter().try_for_each(|agent| Headers::check_value(agent)).map_err(ChannelError::UserAgent)?;
        self.pushes.iter().try_for_each(PushSettings::check)?;
        let is_own = |url: &&DatagramUrl| self.sources().any(|source| super::ports::reaches(url, source));
        if let Some(url) = self.pushes.iter().flat_map(PushSettings::datagram_urls).find(is_own) {
            return Err(ChannelError::PushToOwnSource(Box::new(url.clone())));
        }
        self.check_publishing()?;
        self.check_programmes()?;
        if self.fingerprint.is_some() && !matches!(&*self.source, SourceUrl::Rtsp(url) if url.scheme() == "rtsps") {
            return Err(ChannelError::UnusedFingerprint);
        }
        check_pair(self.source.protocol(), self.second_source.as_ref().map(|url| url.protocol()), "second_source")
    }
}
