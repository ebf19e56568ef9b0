//! A node as a device in Home Assistant: the messages of its MQTT discovery, and the state that they point to.

use crate::bus::ROOT;
use crate::net::mqtt::Publication;
use crate::settings::{ChannelTag, Name, NodeUrl};
use serde::Serialize;
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// Only so many channels get entities.
pub const MOST_CHANNELS: usize = 100;

/// One message, which all entities read.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    pub viewers: u32,
    /// In percent.
    pub load: u32,
    pub overloaded: bool,
    /// By `channel_key`.
    pub channels: BTreeMap<String, ChannelReport>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ChannelReport {
    pub health: Health,
    pub viewers: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Live,
    /// It delivers, with faults.
    Errors,
    Backup,
    Silent,
    /// It opens on demand, and nobody is watching.
    Idle,
}

/// Users' text never gets into a template or a topic.
pub fn channel_key(name: &str) -> String {
    format!("channel_{}", ChannelTag::of(name))
}

pub struct ListedChannel<'a> {
    pub name: &'a str,
    pub title: &'a str,
}

pub struct Device {
    /// Of Home Assistant's topics.
    prefix: String,
    node: Name,
    /// Home Assistant takes only letters, digits, hyphens and underscores.
    id: String,
}

impl Device {
    pub fn new(prefix: &str, node: Name) -> Self {
        let plain: String = node.as_str().chars().filter(char::is_ascii_alphanumeric).collect();
        Self { prefix: prefix.into(), id: format!("avtd_{plain}_{}", ChannelTag::of(node.as_str())), node }
    }

    /// Home Assistant says `online` here when it starts.
    pub fn birth_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    /// For all our entities' descriptions.
    pub fn entity_filter(&self) -> String {
        format!("{}/+/{}/+/config", self.prefix, self.id)
    }

    fn topic(&self, leaf: &str) -> String {
        format!("{ROOT}/node/{}/{leaf}", self.node.level())
    }

    /// Where the broker retains something of the node, apart from its entities' descriptions.
    pub fn own_topics(&self) -> [String; 2] {
        ["availability", "state"].map(|leaf| self.topic(leaf))
    }

    pub fn availability(&self, is_online: bool) -> Publication {
        Publication::retained(self.topic("availability"), if is_online { "online" } else { "offline" })
    }

    pub fn state(&self, report: &Report) -> Publication {
        Publication::retained(self.topic("state"), serde_json::to_vec(report).unwrap_or_default())
    }

    /// A description of each entity.
    pub fn entities(&self, url: &NodeUrl, channels: &[ListedChannel]) -> Vec<Publication> {
        let release = env!("CARGO_PKG_VERSION");
        let device = json!({
            "identifiers": [self.id],
            "name": format!("avtd {}", self.node),
            "model": "avtd",
            "sw_version": release,
            "configuration_url": url,
        });
        let entity = |platform: &str, object: &str, name: &str, value: &str, mut config: Value| {
            config["name"] = name.into();
            config["unique_id"] = format!("{}_{object}", self.id).into();
            config["state_topic"] = self.topic("state").into();
            config["value_template"] = format!("{{{{ {value} }}}}").into();
            config["availability_topic"] = self.topic("availability").into();
            config["device"] = device.clone();
            config["origin"] = json!({"name": "avtd", "sw_version": release});
            Publication::retained(format!("{}/{platform}/{}/{object}/config", self.prefix, self.id), config.to_string())
        };
        let count = json!({"state_class": "measurement", "icon": "mdi:account-eye"});
        let percent = json!({"state_class": "measurement", "unit_of_measurement": "%", "icon": "mdi:gauge"});
        let problem = json!({"device_class": "problem"});
        let healths = [Health::Live, Health::Errors, Health::Backup, Health::Silent, Health::Idle];
        let health = json!({"device_class": "enum", "options": healths, "icon": "mdi:television"});
        let mut entities = vec![
            entity("sensor", "viewers", "Viewers", "value_json.viewers", count.clone()),
            entity("sensor", "load", "Load", "value_json.load", percent),
            entity("binary_sensor", "overload", "Overload", "'ON' if value_json.overloaded else 'OFF'", problem),
        ];
        for channel in channels {
            let key = channel_key(channel.name);
            for (field, kind) in [("health", &health), ("viewers", &count)] {
                let name = format!("{} {field}", channel.title);
                let value = format!("value_json.channels.{key}.{field}");
                entities.push(entity("sensor", &format!("{key}_{field}"), &name, &value, kind.clone()));
            }
        }
        entities
    }
}
