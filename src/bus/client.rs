//! Keeps a client connected for as long as the settings have work for it.

use super::error::BusError;
use super::metrics::BusMetrics;
use super::states::{ClientState, ClientStates};
use crate::metrics::Metrics;
use crate::net::BackOff;
use crate::net::mqtt::{Access, Broker, BrokerConnection, Client, Publication, TlsFiles};
use crate::resources::Resources;
use crate::settings::Settings;
use parking_lot::Mutex;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

/// Between attempts to reach the broker.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
/// A connection that lasts this long has worked, so its end is news.
const LASTING: Duration = Duration::from_secs(2);
/// How long the clients of a node that is stopping have to say goodbye.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

pub trait BusClient: Send + Sync + 'static {
    /// For logs and metrics.
    const NAME: &str;

    /// The settings that it cannot take up without connecting anew.
    type Job: PartialEq + Send + Sync;

    /// None if the settings give it nothing to do.
    fn job(&self, settings: &Settings) -> Option<Self::Job>;

    /// Logs in, and works. Returns once the attempt is over, or with why it failed.
    fn run(
        self: &Arc<Self>,
        attempt: &Attempt,
        connection: BrokerConnection,
        job: &Self::Job,
    ) -> impl Future<Output = Result<(), BusError>> + Send;
}

#[derive(PartialEq)]
struct ClientSettings<Job> {
    broker: Broker,
    tls: TlsFiles,
    job: Job,
}

/// One attempt to talk to the broker.
pub struct Attempt<'a> {
    pub resources: &'a Resources,
    pub metrics: &'a BusMetrics,
    /// The client is to say goodbye.
    pub over: &'a CancellationToken,
    states: &'a ClientStates,
    client: &'static str,
    broker: &'a Broker,
    tls: &'a TlsFiles,
    /// The costs of refused subscriptions that have been warned of.
    warned: Mutex<HashSet<&'static str>>,
}

impl Attempt<'_> {
    /// The files are read each time, so a certificate that has been renewed needs no reload.
    async fn open(&self) -> Result<BrokerConnection, BusError> {
        let is_tls = self.broker.is_tls;
        let files = self.tls.clone();
        let trust = tokio::task::spawn_blocking(move || is_tls.then(|| files.load()).transpose());
        let trust = trust.await?.map_err(Box::new)?;
        Ok(BrokerConnection::open(self.broker, trust).await?)
    }

    pub async fn log_in(&self, connection: BrokerConnection, will: Option<Publication>) -> Result<Client, BusError> {
        let client = connection.log_in(self.broker, will).await?;
        info!(client = self.client, broker = %self.broker, "the bus is up");
        self.metrics.set_up(self.client, Some(true));
        self.states.set_up(self.client);
        Ok(client)
    }

    /// Reports a subscription that is refused, or no longer is. `cost` says what goes without it. It is warned of once,
    /// since a fleet's node has a subscription for each viewer.
    pub fn report_access(&self, client: &Client, access: &Access, cost: impl Fn(&str) -> &'static str) {
        self.count_refusals(client);
        let mut warned = self.warned.lock();
        match access {
            Access::Refused(topic) => {
                let cost = cost(topic);
                let is_news = warned.insert(cost);
                if is_news {
                    warn!(
                        client = self.client,
                        topic, "the broker refuses a subscription, so {cost}; see its access list"
                    );
                }
            }
            Access::Granted(topic) => {
                let was_warned_of = warned.remove(cost(topic));
                if was_warned_of {
                    info!(client = self.client, topic, "the broker now allows a subscription");
                }
            }
        }
    }

    pub fn count_refusals(&self, client: &Client) {
        self.metrics.set_refusals(self.client, client.refused_subscriptions());
    }

    async fn run<C: BusClient>(&self, own: &Arc<C>, job: &C::Job) -> Result<(), BusError> {
        let Some(connection) = self.over.run_until_cancelled(self.open()).await.transpose()? else { return Ok(()) };
        own.run(self, connection, job).await
    }

    /// Tries again and again until it is over, and warns of each cause once.
    async fn persist<C: BusClient>(&self, own: &Arc<C>, job: &C::Job) {
        let client = self.client;
        let mut back_off = BackOff::default();
        let mut reported = None;
        self.metrics.set_up(client, Some(false));
        self.states.set_down(client, None);
        while !self.over.is_cancelled() {
            let began = Instant::now();
            let Err(error) = self.run(own, job).await else { break };
            let error = error.to_string();
            let was_up = self.metrics.is_up(client);
            self.metrics.set_up(client, Some(false));
            self.states.set_down(client, Some(error.clone()));
            if was_up && began.elapsed() > LASTING {
                back_off = BackOff::default();
                reported = None;
            }
            if reported.as_ref() != Some(&error) {
                warn!(client, broker = %self.broker, error, "the bus is down; trying again");
                reported = Some(error);
            }
            self.over.run_until_cancelled(tokio::time::sleep(back_off.wait().min(LONGEST_PAUSE))).await;
        }
        self.metrics.set_up(client, None);
        self.states.forget(client);
    }
}

pub struct Bus {
    resources: Arc<Resources>,
    metrics: BusMetrics,
    states: ClientStates,
    clients: Mutex<Vec<JoinHandle<()>>>,
}

impl Bus {
    pub fn new(resources: Arc<Resources>, metrics: &Metrics) -> prometheus::Result<Self> {
        Ok(Self {
            resources,
            metrics: BusMetrics::new(metrics)?,
            states: ClientStates::default(),
            clients: Mutex::default(),
        })
    }

    /// Of the clients that the settings call for.
    pub fn states(&self) -> Vec<ClientState> {
        self.states.all()
    }

    /// Keeps the client as the settings want it, until the node stops.
    pub fn join<C: BusClient>(self: &Arc<Self>, client: Arc<C>) {
        self.clients.lock().push(tokio::spawn(self.clone().keep(client)));
    }

    /// For a node that is stopping.
    pub async fn leave(&self) {
        let clients = std::mem::take(&mut *self.clients.lock());
        _ = tokio::time::timeout(SHUTDOWN_TIMEOUT, futures_util::future::join_all(clients)).await;
    }

    fn client_settings<C: BusClient>(&self, client: &C) -> Option<ClientSettings<C::Job>> {
        let settings = self.resources.settings();
        Some(ClientSettings {
            broker: settings.bus.as_deref()?.clone(),
            tls: settings.bus_tls(),
            job: client.job(&settings)?,
        })
    }

    async fn keep<C: BusClient>(self: Arc<Self>, client: Arc<C>) {
        let resources = &self.resources;
        let mut reloaded = resources.reloaded.subscribe();
        while !resources.stopping.is_cancelled() {
            let client_settings = self.client_settings(&*client);
            let over = resources.stopping.child_token();
            let watching = async {
                while reloaded.changed().await.is_ok() && self.client_settings(&*client) == client_settings {}
                over.cancel();
            };
            let working = async {
                if let Some(ClientSettings { broker, tls, job }) = &client_settings {
                    let attempt = Attempt {
                        resources,
                        metrics: &self.metrics,
                        over: &over,
                        states: &self.states,
                        client: C::NAME,
                        broker,
                        tls,
                        warned: Mutex::default(),
                    };
                    attempt.persist(&client, job).await;
                }
            };
            tokio::join!(over.run_until_cancelled(watching), working);
        }
    }
}
