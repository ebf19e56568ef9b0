//! The channels that viewers open by naming a multicast group. Each goes once nobody watches it.

use crate::channel::{Channel, Channels, Owner};
use crate::net::Endpoint;
use crate::resources::Refusal;
use crate::settings::{ChannelSettings, Settings};
use crate::source::SourceUrl;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

/// That may be open at once.
const MOST_GROUPS: usize = 256;
/// A viewer has so long to be admitted to a group that it has opened.
const LEAST_LINGER: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct Group {
    /// Without its interface.
    pub endpoint: Endpoint,
    pub channel: Arc<Channel>,
}

pub struct Groups {
    channels: Arc<Channels>,
    /// By the channel's name.
    open: tokio::sync::Mutex<BTreeMap<String, Group>>,
}

pub fn is_allowed(settings: &Settings, group: IpAddr) -> bool {
    group.is_multicast() && settings.udpxy_allow.iter().any(|range| range.contains(&group))
}

/// For an endpoint without an interface. An account's `channels` may list it.
pub fn channel_name(endpoint: &Endpoint) -> String {
    format!("udp/{endpoint}")
}

impl Groups {
    pub fn new(channels: Arc<Channels>) -> Self {
        Self { channels, open: Default::default() }
    }

    pub async fn all(&self) -> Vec<Group> {
        self.open.lock().await.values().cloned().collect()
    }

    pub async fn channel(&self, endpoint: Endpoint) -> Result<Arc<Channel>, Refusal> {
        let shown = Endpoint { interface: None, ..endpoint.clone() };
        let name = channel_name(&shown);
        let mut open = self.open.lock().await;
        let channel = match open.get(&name) {
            Some(group) => group.channel.clone(),
            None if open.len() >= MOST_GROUPS => return Err(Refusal::TooManyGroups(MOST_GROUPS)),
            None => {
                let settings =
                    ChannelSettings { on_demand: true, ..ChannelSettings::new(&name, SourceUrl::Udp(endpoint)) };
                let channel = self.channels.upsert(Owner::Udpxy, &settings, None).await.channel;
                open.insert(name, Group { endpoint: shown, channel: channel.clone() });
                channel
            }
        };
        channel.audience.touch();
        Ok(channel)
    }

    /// Closes those that nobody wants, or that the settings no longer allow.
    pub async fn close_unwanted(&self, settings: &Settings) {
        let linger = settings.linger.max(LEAST_LINGER);
        let is_wanted =
            |group: &Group| group.channel.is_wanted(linger) && is_allowed(settings, group.endpoint.address.ip());
        let mut open = self.open.lock().await;
        let unwanted: Vec<_> = open.extract_if(.., |_, group| !is_wanted(group)).collect();
        for (name, _) in unwanted {
            self.channels.remove(&name).await;
        }
    }
}
