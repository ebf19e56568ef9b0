//! Keeps Home Assistant told of the node and its channels.

mod device;

use crate::bus::{Attempt, BusClient, BusError};
use crate::channel::{Channel, Channels, SourceState};
use crate::fleet::Fleet;
use crate::fleet::protocol::NodeState;
use crate::net::mqtt::{BrokerConnection, Client, Incoming, Publication};
use crate::settings::{Name, Settings};
use device::{ChannelReport, Device, Health, ListedChannel, MOST_CHANNELS, Report, channel_key};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, interval, interval_at};

/// The state is looked at this often, and sent if it has changed.
const INTERVAL: Duration = Duration::from_secs(2);
/// A node that cannot read its own availability says `online` this often, in case an earlier connection's will came late.
const REASSURANCE_INTERVAL: Duration = Duration::from_secs(10);
/// A channel has errors for so long after a fault.
const ERROR_MEMORY: Duration = Duration::from_secs(30);

pub struct HomeAssistant {
    pub channels: Arc<Channels>,
    pub fleet: Arc<Fleet>,
}

#[derive(PartialEq)]
pub struct Identity {
    /// Of Home Assistant's discovery.
    topic: String,
    name: Name,
}

impl BusClient for HomeAssistant {
    const NAME: &str = "home_assistant";
    type Job = Identity;

    fn job(&self, settings: &Settings) -> Option<Identity> {
        settings
            .home_assistant
            .then(|| Identity { topic: settings.home_assistant_topic.0.0.clone(), name: self.fleet.name() })
    }

    async fn run(
        self: &Arc<Self>,
        attempt: &Attempt<'_>,
        connection: BrokerConnection,
        identity: &Identity,
    ) -> Result<(), BusError> {
        report(self, attempt, connection, identity).await
    }
}

struct Reporter<'a> {
    node: &'a HomeAssistant,
    attempt: &'a Attempt<'a>,
    client: Client,
    device: Device,
    /// Those that have entities.
    channels: Vec<String>,
    entities: Vec<Publication>,
    reported: Option<Report>,
    /// The broker lets it read its availability. Mosquitto grants any subscription, and then sends only what may be read.
    hears_itself: bool,
}

fn health(channel: &Channel) -> Health {
    let status = channel.status();
    match status.state {
        SourceState::Idle => Health::Idle,
        SourceState::Silent => Health::Silent,
        SourceState::Backup => Health::Backup,
        SourceState::Live if status.faulted.is_some_and(|faulted| faulted.elapsed() < ERROR_MEMORY) => Health::Errors,
        SourceState::Live => Health::Live,
    }
}

impl Reporter<'_> {
    fn publish(&mut self, publication: Publication) {
        self.attempt.metrics.count_sent(&publication);
        self.client.publish(publication);
    }

    /// Describes the entities that the settings call for. Channels that are always open come first.
    fn describe(&mut self) {
        let settings = self.attempt.resources.settings();
        let mut channels: Vec<_> = settings.channels.iter().filter(|own| own.is_in_lineup()).collect();
        channels.sort_by_key(|channel| channel.on_demand);
        channels.truncate(MOST_CHANNELS);
        let listed: Vec<_> =
            channels.iter().map(|channel| ListedChannel { name: &channel.name, title: channel.title() }).collect();
        self.channels = channels.iter().map(|channel| channel.name.0.clone()).collect();
        let entities = self.device.entities(&self.node.fleet.own_status().url, &listed);
        let earlier = std::mem::replace(&mut self.entities, entities);
        earlier.iter().for_each(|entity| self.erase_if_unwanted(&entity.topic));
        self.report();
        for entity in self.entities.clone().into_iter().filter(|entity| !earlier.contains(entity)) {
            self.publish(entity);
        }
    }

    fn erase_if_unwanted(&mut self, topic: &str) {
        if self.entities.iter().all(|entity| entity.topic != topic) {
            self.publish(Publication::erasing(topic.into()));
        }
    }

    fn report(&mut self) {
        let status = self.node.fleet.own_status();
        let of_channel = |name: &String| {
            let channel = self.node.channels.configured(name)?;
            Some((channel_key(name), ChannelReport { health: health(&channel), viewers: channel.viewers() }))
        };
        let report = Report {
            viewers: status.viewers,
            load: (100.0 * status.load()).round() as u32,
            overloaded: status.state == NodeState::Overloaded,
            channels: self.channels.iter().filter_map(of_channel).collect(),
        };
        if self.reported.as_ref() != Some(&report) {
            self.publish(self.device.state(&report));
            self.reported = Some(report);
        }
    }

    fn announce(&mut self) {
        self.entities.clear();
        self.reported = None;
        self.describe();
        self.publish(self.device.availability(true));
    }

    fn reassure(&mut self) {
        if !self.hears_itself {
            self.publish(self.device.availability(true));
        }
    }

    fn cost_of_refusal(&self, filter: &str) -> &'static str {
        if filter == self.device.birth_topic() {
            "a Home Assistant that restarts learns of the node only from what the broker retains"
        } else if filter == self.device.entity_filter() {
            "a channel that was removed while the node was down keeps its entities"
        } else {
            "the node may show as offline for some seconds after it reconnects"
        }
    }

    /// A device that is switched off or renamed goes for good.
    fn erase_device(&mut self) {
        for entity in std::mem::take(&mut self.entities) {
            self.publish(Publication::erasing(entity.topic));
        }
        for topic in self.device.own_topics() {
            self.publish(Publication::erasing(topic));
        }
    }

    fn hear(&mut self, Publication { topic, payload, is_retained }: Publication) {
        let online = self.device.availability(true);
        self.hears_itself |= topic == online.topic;
        if self.client.is_congested() {
            return;
        }
        if topic == online.topic {
            // The will of an earlier connection may come after the node is back.
            if payload != online.payload {
                self.publish(online);
            }
        } else if topic == self.device.birth_topic() {
            if payload == "online" && !is_retained {
                self.announce();
            }
        } else if is_retained {
            // It may be of a channel that was taken out while the node was down.
            self.erase_if_unwanted(&topic);
        }
    }
}

async fn report(
    node: &HomeAssistant,
    attempt: &Attempt<'_>,
    connection: BrokerConnection,
    identity: &Identity,
) -> Result<(), BusError> {
    let device = Device::new(&identity.topic, identity.name.clone());
    let mut client = attempt.log_in(connection, Some(device.availability(false))).await?;
    client.subscribe(device.birth_topic());
    client.subscribe(device.entity_filter());
    client.subscribe(device.availability(true).topic);
    let mut reloaded = attempt.resources.reloaded.subscribe();
    let mut reporter = Reporter {
        node,
        attempt,
        client,
        device,
        channels: Vec::new(),
        entities: Vec::new(),
        reported: None,
        hears_itself: false,
    };
    reporter.announce();
    let mut ticks = interval(INTERVAL);
    let mut reassurances = interval_at(Instant::now() + REASSURANCE_INTERVAL, REASSURANCE_INTERVAL);
    loop {
        tokio::select! {
            biased;
            () = attempt.over.cancelled() => break,
            _ = reloaded.changed() => reporter.describe(),
            _ = ticks.tick() => reporter.report(),
            _ = reassurances.tick() => reporter.reassure(),
            incoming = reporter.client.next() => match incoming? {
                Incoming::Publication(publication) => reporter.hear(publication),
                Incoming::Access(access) => {
                    attempt.report_access(&reporter.client, &access, |filter| reporter.cost_of_refusal(filter));
                }
                Incoming::Oversized => {}
            },
        }
    }
    reporter.publish(reporter.device.availability(false));
    // One that only stops keeps its history.
    if node.job(&attempt.resources.settings()).as_ref() != Some(identity) {
        reporter.erase_device();
    }
    reporter.client.close().await;
    Ok(())
}
