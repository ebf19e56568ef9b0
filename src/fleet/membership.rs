//! A node's part in its fleet, for as long as one connection to the broker lasts.

use super::Fleet;
use super::calls::Outgoing;
use super::protocol::{
    AccountTopics, Answer, Call, Departure, Heartbeat, Lineup, Message, Order, Reply, Signer, Stamp, VerifiedMessage,
    ViewerTag, account_topic,
};
use crate::accounts::Notice;
use crate::bus::{Attempt, BusClient, BusError, Rejection};
use crate::net::mqtt::{BrokerConnection, Client, Incoming, Publication};
use crate::settings::{ChannelTag, Name, Secret, Settings};
use futures_util::FutureExt;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{MissedTickBehavior, interval, sleep, sleep_until};
use tracing::warn;

const TICK: Duration = Duration::from_millis(100);
const SURVEY: Duration = Duration::from_secs(1);
/// In each tick, so that the broker drops none on the way to a slower node.
const MOST_ACCOUNT_NOTICES: usize = 50;
/// A node that only remembers a viewer answers this much later, so that one that it has moved to is heard first.
const DEFERENCE: Duration = Duration::from_millis(250);
/// A time of day that leaps by this much has been set.
const CLOCK_STEP: Duration = Duration::from_secs(10);
/// The same trouble is warned of at most this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(600);

/// The line-up as the fleet was last told it.
struct PublishedLineup {
    channels: Arc<[ChannelTag]>,
    publication: Publication,
    /// Something else has since been published in its place.
    is_overwritten: bool,
}

struct Membership<'a> {
    fleet: &'a Arc<Fleet>,
    attempt: &'a Attempt<'a>,
    client: Client,
    signer: Signer,
    name: Name,
    heartbeat: Heartbeat,
    account_topics: AccountTopics,
    lineup: Option<PublishedLineup>,
    /// The keys of the viewers whose topics we subscribe to.
    held: HashMap<ViewerTag, String>,
    tags: HashMap<String, ViewerTag>,
    warned: HashMap<&'static str, Instant>,
    /// Statuses in our name from before then are those of our own past.
    began: Stamp,
    began_at: Instant,
}

#[derive(PartialEq)]
pub struct Credentials {
    fleet: Name,
    secret: Secret,
    node: Name,
}

impl BusClient for Fleet {
    const NAME: &str = "fleet";
    type Job = Credentials;

    fn job(&self, settings: &Settings) -> Option<Credentials> {
        let fleet = settings.fleet.as_deref()?.clone();
        Some(Credentials { fleet, secret: settings.fleet_secret.as_deref()?.clone(), node: self.name() })
    }

    async fn run(
        self: &Arc<Self>,
        attempt: &Attempt<'_>,
        connection: BrokerConnection,
        job: &Credentials,
    ) -> Result<(), BusError> {
        take_part(self, attempt, connection, job).await
    }
}

async fn take_part(
    fleet: &Arc<Fleet>,
    attempt: &Attempt<'_>,
    connection: BrokerConnection,
    credentials: &Credentials,
) -> Result<(), BusError> {
    let mut signer = Signer::new(&credentials.fleet, credentials.secret.reveal());
    fleet.begin_session(&credentials.fleet, connection.local);
    let own = fleet.own_status();
    if own.url.is_loopback() && !connection.local.is_loopback() {
        warn!(
            url = own.url.as_str(),
            "the fleet's viewers cannot reach this node at loopback; set listen or public_url"
        );
    }
    let departure = Message::Departure(Departure { node: own.node.clone(), session: own.session, url: own.url });
    let client = attempt.log_in(connection, Some(signer.sign(&departure, Stamp::now()))).await?;
    let mut membership = Membership {
        fleet,
        attempt,
        client,
        signer,
        name: own.node,
        heartbeat: Heartbeat::default(),
        account_topics: AccountTopics::new(Instant::now()),
        lineup: None,
        held: HashMap::new(),
        tags: HashMap::new(),
        warned: HashMap::new(),
        began: Stamp::now(),
        began_at: Instant::now(),
    };
    let failure = attempt.over.run_until_cancelled(membership.run()).await;
    fleet.roster.lock().isolate();
    match failure {
        Some(failure) => Err(failure),
        None => {
            membership.leave(&departure).await;
            Ok(())
        }
    }
}

impl Membership<'_> {
    /// Returns why the connection ended.
    async fn run(&mut self) -> BusError {
        let fleet = self.fleet;
        for filter in Message::filters(&self.name) {
            self.client.subscribe(self.signer.topic(&filter));
        }
        // Those who waited for these have given up.
        fleet.calls.take_queued();
        fleet.shared_areas.lock().doubt_broker(Instant::now(), &mut fastrand::Rng::new());
        fleet.accounts.join_fleet(&self.name);
        let mut ticks = interval(TICK);
        let mut surveys = interval(SURVEY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        surveys.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut areas_due = None;
        loop {
            tokio::select! {
                           biased;
                           _ = surveys.tick() => {
                               if self.has_clock_been_set() {
                                   return BusError::ClockStepped;
                               }
                               self.survey();
                           }
                           _ = ticks.tick() => {
            self.publish_status();
            self.exchange_accounts();
            }
                           () = fleet.viewers.arrival.notified() => self.send_queued(),
                           () = fleet.has_outgoing.notified() => self.send_queued(),
                           () = sleep_until(areas_due.unwrap_or_else(Instant::now).into()), if areas_due.is_some() => {}
                           incoming = self.client.next() => {
                               match incoming {
                                   Ok(incoming) => self.hear(incoming),
                                   Err(failure) => return failure.into(),
                               }
                               // A flood must not keep the thread from its other tasks.
                               tokio::task::consume_budget().await;
                               continue;
                           }
                       }
            areas_due = self.send_areas();
        }
    }

    /// A node that stops leaves nothing of its own on the broker.
    async fn leave(mut self, departure: &Message) {
        self.send(departure);
        let lineup = Message::Lineup(Lineup { node: self.name.clone(), channels: Vec::new() });
        self.client.publish(self.signer.erasing(departure));
        self.client.publish(self.signer.erasing(&lineup));
        self.client.close().await;
    }

    fn has_clock_been_set(&self) -> bool {
        let expected = Stamp(self.began.0 + self.began_at.elapsed().as_micros() as u64);
        Stamp::now().since(expected).max(expected.since(Stamp::now())) > CLOCK_STEP
    }

    fn send(&mut self, message: &Message) -> Publication {
        let publication = self.signer.sign(message, Stamp::now());
        self.attempt.metrics.count_sent(&publication);
        self.client.publish(publication.clone());
        publication
    }

    fn survey(&mut self) {
        let fleet = self.fleet;
        let channels = fleet.channels.all();
        let viewers = fleet.viewers.all();
        fleet.local_node.lock().survey(&channels, &viewers);
        fleet.calls.begin_second();
        fleet.accounts.set_members(fleet.members().into_iter().map(|status| status.node).collect());
        let lapsed: Vec<_> = self.tags.extract_if(|key, _| fleet.viewers.focus_of(key).is_none()).collect();
        for (_, tag) in lapsed {
            self.held.remove(&tag);
            self.client.unsubscribe(self.signer.topic(&tag.topic()));
        }
        self.attempt.count_refusals(&self.client);
        let keys: Vec<_> = fleet.viewers.keys();
        keys.into_iter().for_each(|key| self.hold(key));
        self.lineup.take_if(|published| published.is_overwritten);
    }

    fn hold(&mut self, key: String) {
        if !self.tags.contains_key(&key) {
            let tag = self.signer.tag(&key);
            self.client.subscribe(self.signer.topic(&tag.topic()));
            self.tags.insert(key.clone(), tag);
            self.held.insert(tag, key);
        }
    }

    fn publish_status(&mut self) {
        let lineup = self.fleet.local_node.lock().lineup.clone();
        if self.lineup.as_ref().is_none_or(|published| published.channels != lineup) {
            let publication =
                self.send(&Message::Lineup(Lineup { node: self.name.clone(), channels: lineup.to_vec() }));
            self.lineup = Some(PublishedLineup { channels: lineup, publication, is_overwritten: false });
        }
        let nodes = self.fleet.roster().members().count();
        let status = self.fleet.own_status();
        // A reload that renames the node is about to end this connection.
        if status.node == self.name && self.heartbeat.is_due(&status, nodes, Instant::now()) {
            self.send(&Message::Status(status.clone()));
            self.heartbeat.note_sent(status, Instant::now());
        }
    }

    fn exchange_accounts(&mut self) {
        let now = Instant::now();
        for filter in self.account_topics.take_filters(now) {
            self.client.subscribe(self.signer.topic(&filter));
        }
        if self.client.is_congested() {
            return;
        }
        for notice in self.fleet.accounts.take_notices(MOST_ACCOUNT_NOTICES, self.account_topics.has_heard_all(now)) {
            match notice {
                Notice::Publish(record) => _ = self.send(&Message::Account(record)),
                Notice::Erase(name) => {
                    self.client.publish(Publication::erasing(self.signer.topic(&account_topic(&name))))
                }
            }
        }
    }

    /// Returns when more are due.
    fn send_areas(&mut self) -> Option<Instant> {
        if self.client.is_congested() {
            return None;
        }
        let due = self.fleet.shared_areas.lock().take_due(Instant::now());
        for message in &due {
            self.send(message);
        }
        self.fleet.shared_areas.lock().next_due()
    }

    /// A call that the broker has no room for is refused, so that the status does not wait behind it.
    fn send_queued(&mut self) {
        let calls = &self.fleet.calls;
        self.fleet.viewers.take_new_keys().into_iter().for_each(|key| self.hold(key));
        for outgoing in calls.take_queued() {
            match outgoing {
                Outgoing::Call { id, .. } if self.client.is_congested() => calls.fail(id),
                Outgoing::Call { key, id, order } => {
                    self.send(&Message::Call(Call {
                        viewer: self.signer.tag(&key),
                        from: self.name.clone(),
                        id,
                        order,
                    }));
                }
                Outgoing::Reply(reply) => _ = self.send(&Message::Reply(reply)),
            }
        }
    }

    fn hear(&mut self, incoming: Incoming) {
        if let (Incoming::Publication(heard), Some(published)) = (&incoming, &mut self.lineup)
            && heard.topic == published.publication.topic
        {
            published.is_overwritten = heard.payload != published.publication.payload;
        }
        let heard = match incoming {
            Incoming::Access(access) => {
                let prefix = self.signer.topic("");
                let cost = |filter: &str| Message::cost_of_missing(filter.strip_prefix(&prefix).unwrap_or(filter));
                return self.attempt.report_access(&self.client, &access, cost);
            }
            Incoming::Oversized => Err(Rejection::Oversized),
            // It only takes a retained message off the broker.
            Incoming::Publication(Publication { payload, .. }) if payload.is_empty() => Ok(()),
            Incoming::Publication(publication) => {
                self.attempt.metrics.count_received(&publication);
                self.signer.open(&publication, Stamp::now()).and_then(|verified| self.read(verified))
            }
        };
        let Err(rejection) = heard else { return };
        self.attempt.metrics.count_ignored(rejection);
        match rejection {
            Rejection::Forged => self.warn("a message on the bus is not signed with this node's fleet_secret"),
            Rejection::Stale => self.warn("a message on the bus is stale; if a node is missing, check its clock"),
            Rejection::Version => self.warn("a message on the bus is of a version that this node does not know"),
            Rejection::Malformed | Rejection::Oversized => self.warn("a message on the bus is malformed or too large"),
        }
    }

    fn warn(&mut self, trouble: &'static str) {
        if self.warned.get(trouble).is_none_or(|last| last.elapsed() > WARNING_INTERVAL) {
            self.warned.insert(trouble, Instant::now());
            warn!("{trouble}");
        }
    }

    fn read(&mut self, VerifiedMessage { message, sent, age }: VerifiedMessage) -> Result<(), Rejection> {
        let fleet = self.fleet;
        let now = Instant::now();
        match message {
            Message::Status(status) if status.node == self.name => {
                if sent > self.began && age.is_zero() && status.session != self.fleet.own_status().session {
                    self.warn("another node of the fleet has this node's name; give each its own node_name");
                }
            }
            Message::Departure(Departure { node, .. }) | Message::Lineup(Lineup { node, .. }) if node == self.name => {}
            Message::Status(status) => {
                let node = status.node.clone();
                fleet.roster.lock().hear_status(status, sent, age, now)?;
                fleet.accounts.add_member(node);
            }
            Message::Departure(departure) => fleet.roster.lock().hear_departure(&departure, now),
            Message::Lineup(lineup) => fleet.roster.lock().hear_lineup(lineup)?,
            Message::Areas(areas) => {
                let name = fleet.local_node.lock().channel_names.get(&areas.channel).cloned();
                let is_news = fleet.shared_areas.lock().hear(areas, age, now, &mut fastrand::Rng::new())?;
                if let Some(channel) = name.filter(|_| is_news).and_then(|name| self.fleet.channels.configured(&name)) {
                    self.fleet.adopt_areas(&channel);
                }
            }
            Message::Account(record) => {
                self.account_topics.note_message();
                fleet.accounts.hear(record);
            }
            Message::Call(call) if call.from == self.name => {}
            Message::Call(call) => self.take_call(call, sent)?,
            Message::Reply(reply) => fleet.calls.hear(reply),
            Message::Unknown => return Err(Rejection::Version),
        }
        Ok(())
    }

    fn take_call(&mut self, call: Call, sent: Stamp) -> Result<(), Rejection> {
        let Some(key) = self.held.get(&call.viewer) else { return Ok(()) };
        self.fleet.calls.admit(&call, sent)?;
        let Some(focus) = self.fleet.viewers.focus_of(key) else { return Ok(()) };
        let is_watching = focus.is_watched();
        if !is_watching && matches!(call.order, Order::GetPlayback | Order::Steer(_)) {
            return Ok(());
        }
        let fleet = self.fleet.clone();
        let reply = move |answer: Option<Answer>| {
            if let Some(id) = call.id {
                _ = fleet.calls.push(Outgoing::Reply(Reply { to: call.from.clone(), id, answer }));
                fleet.has_outgoing.notify_one();
            }
        };
        // It begins here and not in a task, so that orders take effect in the order that they came in.
        let mut work = (self.fleet.obey)(key.clone(), call.order);
        match (&mut work).now_or_never() {
            Some(answer) if is_watching => reply(Some(answer)),
            Some(answer) => _ = tokio::spawn(sleep(DEFERENCE).map(move |()| reply(Some(answer)))),
            None => {
                reply(None);
                tokio::spawn(work.map(move |answer| reply(Some(answer))));
            }
        }
        Ok(())
    }
}
