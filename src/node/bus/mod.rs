//! The node's work on the MQTT bus. Each client has a connection of its own, so that none can hold up another.

mod calls;
mod fleet;
mod frigate;
mod home_assistant;
mod membership;
mod standing;

pub use calls::{Obey, Unrelayed};
pub use fleet::Fleet;

use super::Node;
use crate::bus::Name;
use crate::net::mqtt::{Broker, Client, Line, Publication};
use crate::net::{BackOff, tls};
use crate::settings::{Secret, Settings};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

/// Between attempts to reach the broker.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// A connection that lasts this long has worked, so its end is news.
const LASTING: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Fleet,
    Frigate,
    HomeAssistant,
}

/// What a client is to do, with the settings that it cannot take up without connecting anew.
#[derive(PartialEq)]
enum Job {
    Fleet { fleet: Name, secret: Secret, name: Name },
    Frigate { topic: String },
    HomeAssistant { topic: String, name: Name },
}

#[derive(PartialEq)]
struct Terms {
    broker: Broker,
    authority: Option<PathBuf>,
    job: Job,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Fleet => "fleet",
            Self::Frigate => "frigate",
            Self::HomeAssistant => "home_assistant",
        }
    }

    /// None if the settings give it nothing to do.
    fn terms(self, node: &Node, settings: &Settings) -> Option<Terms> {
        let broker = settings.bus.as_deref()?.clone();
        let job = match self {
            Self::Fleet => Job::Fleet {
                fleet: settings.fleet.as_deref()?.clone(),
                secret: settings.fleet_secret.as_deref()?.clone(),
                name: node.name(),
            },
            Self::Frigate if settings.channels.iter().any(|channel| channel.frigate_camera.is_some()) => {
                Job::Frigate { topic: settings.frigate_topic.0.0.clone() }
            }
            Self::HomeAssistant if settings.home_assistant => {
                Job::HomeAssistant { topic: settings.home_assistant_topic.0.0.clone(), name: node.name() }
            }
            Self::Frigate | Self::HomeAssistant => return None,
        };
        Some(Terms { broker, authority: settings.bus_ca.clone(), job })
    }
}

/// One attempt to talk to the broker.
struct Attempt<'a> {
    node: &'a Arc<Node>,
    role: Role,
    terms: &'a Terms,
    /// The client is to say goodbye.
    over: &'a CancellationToken,
    obey: Obey,
}

impl Attempt<'_> {
    async fn open(&self) -> Result<Line, String> {
        let Terms { broker, authority, .. } = self.terms;
        let (is_tls, authority) = (broker.is_tls, authority.clone());
        let trust = tokio::task::spawn_blocking(move || is_tls.then(|| tls::trust(authority.as_deref())).transpose());
        Line::open(broker, trust.await.map_err(|fault| fault.to_string())??).await
    }

    async fn log_in(&self, line: Line, will: Option<Publication>) -> Result<Client, String> {
        let client = line.log_in(&self.terms.broker, will).await?;
        info!(client = self.role.name(), broker = %self.terms.broker, "the bus is up");
        self.node.metrics.bus.set_up(self.role.name(), Some(true));
        Ok(client)
    }

    /// Returns once it is over, or with why it failed.
    async fn run(&self) -> Result<(), String> {
        let Some(line) = self.over.run_until_cancelled(self.open()).await.transpose()? else { return Ok(()) };
        match &self.terms.job {
            Job::Fleet { fleet, secret, .. } => membership::take_part(self, line, fleet, secret).await,
            Job::Frigate { topic } => frigate::listen(self, line, topic).await,
            Job::HomeAssistant { topic, name } => home_assistant::report(self, line, topic, name).await,
        }
    }

    /// Tries again and again until it is over, and warns of each cause once.
    async fn persist(&self) {
        let client = self.role.name();
        let mut back_off = BackOff::default();
        let mut reported = None;
        self.node.metrics.bus.set_up(client, Some(false));
        while !self.over.is_cancelled() {
            let began = Instant::now();
            let Err(error) = self.run().await else { break };
            let was_up = self.node.metrics.bus.is_up(client);
            self.node.metrics.bus.set_up(client, Some(false));
            if was_up && began.elapsed() > LASTING {
                back_off = BackOff::default();
                reported = None;
            }
            if reported.as_ref() != Some(&error) {
                warn!(client, broker = %self.terms.broker, error, "the bus is down; trying again");
                reported = Some(error);
            }
            self.over.run_until_cancelled(tokio::time::sleep(back_off.wait().min(LONGEST_PAUSE))).await;
        }
        self.node.metrics.bus.set_up(client, None);
    }
}

/// Keeps a client as the settings want it, until the node stops.
async fn keep(node: Arc<Node>, role: Role, obey: Obey) {
    let mut applied = node.applied.subscribe();
    while !node.stopping.is_cancelled() {
        let terms = role.terms(&node, &node.settings());
        let over = node.stopping.child_token();
        let watching = async {
            while applied.changed().await.is_ok() && role.terms(&node, &node.settings()) == terms {}
            over.cancel();
        };
        let working = async {
            if let Some(terms) = &terms {
                Attempt { node: &node, role, terms, over: &over, obey }.persist().await;
            }
        };
        tokio::join!(over.run_until_cancelled(watching), working);
    }
}

impl Node {
    /// For when it listens, at `address`. `obey` carries out what other nodes ask for its viewers.
    pub fn join_bus(self: &Arc<Self>, address: SocketAddr, obey: Obey) {
        self.fleet.standing.lock().set_address(address);
        let roles = [Role::Fleet, Role::Frigate, Role::HomeAssistant];
        self.bus_clients.lock().extend(roles.map(|role| tokio::spawn(keep(self.clone(), role, obey))));
    }

    /// Waits a moment for the clients of a node that is stopping to say goodbye.
    pub(super) async fn leave_bus(&self) {
        const PATIENCE: Duration = Duration::from_secs(1);
        let clients = std::mem::take(&mut *self.bus_clients.lock());
        _ = tokio::time::timeout(PATIENCE, futures_util::future::join_all(clients)).await;
    }
}
