//! The settings of a multiplex.

use super::channel::{ChannelError, LONGEST_NAME, MOST_PUSHES};
use super::{ChannelSettings, PushSettings, Settings, Text, ports};
use crate::net::{DatagramUrl, DestinationUrl};
use containers::Bitrate;
use serde::{Deserialize, Serialize};
use transport::rtp::Protocol;
use transrate::mux::{MOST_INPUTS, MOST_RATE};

const MOST_MUXES: usize = 64;
/// The tables, and the PCRs of one programme, take most of this. A lower rate most likely lacks its unit.
const LOWEST_RATE: Bitrate = Bitrate(100e3);

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct MuxSettings {
    pub name: Text<String>,
    pub rate: Text<Bitrate>,
    pub channels: Vec<Text<String>>,
    /// By default its place among the multiplexes, from 1.
    pub transport_stream_id: Option<u16>,
    #[serde(default, rename = "push", skip_serializing_if = "Vec::is_empty")]
    pub pushes: Vec<PushSettings>,
}

#[derive(Debug, thiserror::Error)]
pub enum MuxError {
    #[error("there are {0} multiplexes; the limit is {MOST_MUXES}")]
    TooMany(usize),
    #[error("mux {name:?}: {fault}")]
    Invalid { name: String, fault: MuxFault },
}

/// The message does not name the multiplex.
#[derive(Debug, thiserror::Error)]
pub enum MuxFault {
    #[error("rate is {0}, and must be from {LOWEST_RATE} to {MOST_RATE}; write it like 20M")]
    Rate(Bitrate),
    #[error("it has no channels")]
    Empty,
    #[error("it has {0} channels; the limit is {MOST_INPUTS}")]
    TooManyChannels(usize),
    #[error("there is no channel {0:?}")]
    UnknownChannel(String),
    #[error("it has the channel {0:?} twice")]
    RepeatedChannel(String),
    #[error("RTMP carries only one programme; push to udp://, rtp://, rist:// or srt://")]
    RtmpPush,
    #[error("a layered link codes one programme's pictures anew; push to udp://, rtp://, rist:// or srt://")]
    LayeredPush,
    #[error("its pushes take no {0}, since each gets the same stream at the same constant rate")]
    PushOption(&'static str),
    #[error("the push to {url} would come back as the source of its channel {channel:?}")]
    PushToSource { url: Box<DatagramUrl>, channel: String },
    #[error(transparent)]
    AsForChannel(#[from] ChannelError),
}

impl MuxSettings {
    fn check(&self, all_channels: &[ChannelSettings]) -> Result<(), MuxFault> {
        let name = &*self.name;
        if name.len() > LONGEST_NAME
            || name.contains(|c: char| c.is_control() || c == '/')
            || name.trim_matches('.').is_empty()
        {
            return Err(ChannelError::Name.into());
        } else if !(LOWEST_RATE..=MOST_RATE).contains(&*self.rate) {
            return Err(MuxFault::Rate(*self.rate));
        } else if self.channels.is_empty() {
            return Err(MuxFault::Empty);
        } else if self.channels.len() > MOST_INPUTS {
            return Err(MuxFault::TooManyChannels(self.channels.len()));
        } else if self.pushes.len() > MOST_PUSHES {
            return Err(ChannelError::TooManyPushes(self.pushes.len()).into());
        }
        self.pushes.iter().try_for_each(check_push)?;
        for (place, name) in self.channels.iter().enumerate() {
            let channel = all_channels.iter().find(|channel| channel.provides(name));
            let channel = channel.ok_or_else(|| MuxFault::UnknownChannel(name.0.clone()))?;
            if self.channels[..place].contains(name) {
                return Err(MuxFault::RepeatedChannel(name.0.clone()));
            }
            let comes_back = |url: &&DatagramUrl| channel.sources().any(|source| ports::reaches(url, source));
            if let Some(url) = self.pushes.iter().flat_map(PushSettings::datagram_urls).find(comes_back) {
                return Err(MuxFault::PushToSource { url: Box::new(url.clone()), channel: name.0.clone() });
            }
        }
        Ok(())
    }
}

fn check_push(push: &PushSettings) -> Result<(), MuxFault> {
    let options = [
        ("max_rate", push.max_rate.is_some()),
        ("key_interval", push.key_interval.is_some()),
        ("codec", push.codec.is_some()),
        ("split", push.split),
    ];
    if matches!(*push.url, DestinationUrl::Rtmp(_)) {
        Err(MuxFault::RtmpPush)
    } else if push.url.protocol() == Some(Protocol::Layered) {
        Err(MuxFault::LayeredPush)
    } else if let Some((key, _)) = options.into_iter().find(|(_, is_set)| *is_set) {
        Err(MuxFault::PushOption(key))
    } else {
        Ok(push.check()?)
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), MuxError> {
    if settings.muxes.len() > MOST_MUXES {
        return Err(MuxError::TooMany(settings.muxes.len()));
    }
    for (place, mux) in settings.muxes.iter().enumerate() {
        let is_repeated = settings.muxes[..place].iter().any(|earlier| earlier.name == mux.name);
        let outcome = if is_repeated { Err(ChannelError::DuplicateName.into()) } else { mux.check(&settings.channels) };
        outcome.map_err(|fault| MuxError::Invalid { name: mux.name.0.clone(), fault })?;
    }
    Ok(())
}
