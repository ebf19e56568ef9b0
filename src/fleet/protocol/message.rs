//! The messages between nodes. A field that a node does not know is ignored, so later versions may add some.

use super::account_topics::account_topic;
use super::stamp::Stamp;
use crate::accounts::Record;
use crate::settings::{ChannelTag, Name, NodeUrl};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use transrate::focus::AreaSet;

/// Of the channels in each list of a status.
pub const MOST_LISTED: usize = 64;
const LONGEST_VERSION: usize = 64;
/// No node takes more viewers in a second.
const MOST_JOINS: f64 = 1e4;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Message {
    Status(Status),
    Departure(Departure),
    Lineup(Lineup),
    Areas(Areas),
    Account(Record),
    Call(Call),
    Reply(Reply),
    /// Of a later version.
    #[serde(other)]
    Unknown,
}

/// Whether a node takes new viewers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NodeState {
    Ready,
    /// It has `max_viewers`.
    Full,
    /// It has taken steps against a lack of CPU.
    Overloaded,
    /// Also any state of a later version.
    #[serde(other)]
    Draining,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Status {
    pub node: Name,
    /// Chosen anew for each connection to the broker.
    pub session: u32,
    pub url: NodeUrl,
    /// Of avtd.
    pub release: String,
    pub state: NodeState,
    pub viewers: u32,
    pub max_viewers: Option<u32>,
    /// The viewers that count as a full load.
    pub capacity: u32,
    /// The share of the workers' time that goes on jobs.
    pub cpu: f64,
    /// How many viewers a second it has lately sent to the fleet's nodes.
    pub joins: f64,
    /// The channels that it makes renditions of.
    pub rendering: Vec<ChannelTag>,
    /// Those whose sources deliver nothing.
    pub silent: Vec<ChannelTag>,
}

impl Status {
    /// What a viewer adds to the load.
    pub fn viewer_load(&self) -> f64 {
        1.0 / f64::from(self.capacity)
    }

    pub fn load(&self) -> f64 {
        f64::from(self.viewers) * self.viewer_load() + self.cpu
    }

    fn is_sound(&self) -> bool {
        self.capacity > 0
            && (0.0..=1.0).contains(&self.cpu)
            && (0.0..=MOST_JOINS).contains(&self.joins)
            && self.release.len() <= LONGEST_VERSION
            && self.rendering.len().max(self.silent.len()) <= MOST_LISTED
    }
}

/// A node's will, and its last word when it stops.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Departure {
    pub node: Name,
    pub session: u32,
    /// Its pages are still open, and about to move.
    pub url: NodeUrl,
}

/// The channels that a node has.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Lineup {
    pub node: Name,
    pub channels: Vec<ChannelTag>,
}

/// A channel's posted areas.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Areas {
    pub channel: ChannelTag,
    /// The latest post wins, whichever node passes it on.
    pub posted: Stamp,
    /// Its `ttl_ms` is what is left when it is sent.
    #[serde(deserialize_with = "checked_set")]
    pub set: AreaSet,
}

/// A keyed hash of a viewer's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Deserialize, Serialize)]
pub struct ViewerTag(pub(super) [u32; 4]);

impl ViewerTag {
    pub fn topic(self) -> String {
        self.0.iter().fold("viewer/".into(), |topic, word| format!("{topic}{word:08x}"))
    }
}

/// A request about a viewer, for whichever node has it.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Call {
    pub viewer: ViewerTag,
    pub from: Name,
    /// None if no reply is wanted.
    pub id: Option<u32>,
    pub order: Order,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    GetFocus,
    SetFocus(#[serde(deserialize_with = "checked_set")] AreaSet),
    ClearFocus,
    GetPlayback,
    Steer(Steering),
}

/// As the texts that were posted, since only the viewer's node has the recording to read them by.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Steering {
    pub position: Option<String>,
    pub speed: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Reply {
    pub to: Name,
    pub id: u32,
    /// None says that the work has begun, and another reply will follow.
    pub answer: Option<Answer>,
}

/// As in HTTP.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Answer {
    pub status: u16,
    pub body: Value,
}

fn checked_set<'de, D: Deserializer<'de>>(deserializer: D) -> Result<AreaSet, D::Error> {
    AreaSet::from_value(Value::deserialize(deserializer)?).map_err(serde::de::Error::custom)
}

impl Message {
    /// The filters that every node subscribes to, below the fleet's own levels.
    pub fn filters(node: &Name) -> [String; 4] {
        ["lineup/+".into(), "node/+".into(), "areas/+".into(), format!("reply/{}", node.level())]
    }

    /// What a node loses if it may not read a filter, which is below the fleet's own levels.
    pub fn cost_of_missing(filter: &str) -> &'static str {
        match filter.split('/').next() {
            Some("node") => "this node knows of no other, and keeps all its viewers",
            Some("lineup") => "this node does not know the others' channels, and keeps all its viewers",
            Some("areas") => "areas that are posted for a channel at other nodes do not apply here",
            Some("account") => "accounts that are made or ended at other nodes stay as they were here",
            Some("reply") => "requests here about viewers at other nodes get no answer",
            _ => "requests at other nodes about viewers here get no answer",
        }
    }

    /// Below the fleet's own levels.
    pub(super) fn topic(&self) -> String {
        match self {
            Self::Status(Status { node, .. }) | Self::Departure(Departure { node, .. }) => {
                format!("node/{}", node.level())
            }
            Self::Lineup(lineup) => format!("lineup/{}", lineup.node.level()),
            Self::Areas(areas) => format!("areas/{}", areas.channel),
            Self::Account(record) => account_topic(&record.name),
            Self::Call(call) => call.viewer.topic(),
            Self::Reply(reply) => format!("reply/{}", reply.to.level()),
            Self::Unknown => String::new(),
        }
    }

    pub(super) fn is_retained(&self) -> bool {
        !matches!(self, Self::Call(_) | Self::Reply(_))
    }

    /// Checks what no type does.
    pub(super) fn is_sound(&self) -> bool {
        match self {
            Self::Status(status) => status.is_sound(),
            Self::Account(record) => record.is_sound(),
            Self::Reply(Reply { answer: Some(answer), .. }) => matches!(answer.status, 200 | 204 | 400..600),
            _ => true,
        }
    }
}
