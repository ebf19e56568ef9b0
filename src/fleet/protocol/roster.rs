//! What a node knows of its fleet's nodes, itself included, and which of them a viewer should go to.

use super::heartbeat::{self, LAPSE};
use super::message::{Departure, Lineup, NodeState, Status};
use super::placement::{self, Candidate, Unseen};
use super::stamp::Stamp;
use crate::bus::Rejection;
use crate::settings::{ChannelTag, Name, NodeUrl};
use fastrand::Rng;
use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MOST_NODES: usize = 4096;
/// In all line-ups. Equal ones count once.
const MOST_TAGS: usize = 2 << 20;
/// A page may move to us for so long after the node that served it has gone.
const ORIGIN_MEMORY: Duration = Duration::from_hours(24);
/// A viewer who has been sent to a node is there after this long, or is not coming.
const JOURNEY: Duration = Duration::from_secs(1);
/// Our own rate of joins is taken over this long, from so many at most.
const JOINS_WINDOW: Duration = Duration::from_secs(4);
const MOST_JOINS: usize = 16_384;
/// In a burst, each other node is feared to have had as many joins as we have, up to so many.
const MOST_FEARED: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoNode {
    HasChannel,
    HasRoom,
}

struct Member {
    status: Status,
    heard: Instant,
    /// When we sent it each viewer that its status does not count yet.
    under_way: VecDeque<Instant>,
}

impl Member {
    fn expected_viewers(&self) -> usize {
        self.status.viewers as usize + self.under_way.len()
    }

    fn candidate(&self, channel: ChannelTag) -> Candidate {
        let viewer_load = self.status.viewer_load();
        Candidate {
            load: self.status.load() + self.under_way.len() as f64 * viewer_load,
            viewer_load,
            is_rendering: self.status.rendering.contains(&channel),
        }
    }
}

/// It outlasts the node's membership, so that what was heard before is known for a replay.
#[derive(Default)]
struct NodeRecord {
    member: Option<Member>,
    status_sent: Stamp,
    /// The session whose end was last heard of.
    departed: Option<u32>,
    /// In order.
    lineup: Arc<[ChannelTag]>,
}

impl NodeRecord {
    fn update(&mut self, status: Status, heard: Instant) {
        let last = self.member.take();
        let arrived = last.as_ref().map_or(0, |last| status.viewers.saturating_sub(last.status.viewers));
        let mut under_way = last.map(|last| last.under_way).unwrap_or_default();
        under_way.drain(..under_way.len().min(arrived as usize));
        under_way.retain(|&sent| heard < sent + JOURNEY);
        self.member = Some(Member { status, heard, under_way });
    }
}

#[derive(Default)]
pub struct Roster {
    own: Option<Name>,
    entries: BTreeMap<Name, NodeRecord>,
    /// With when each was last heard of.
    origins: HashMap<String, Instant>,
    /// When we placed each recent viewer.
    joins: VecDeque<Instant>,
}

impl Roster {
    /// Takes this node's own state, which needs no broker.
    pub fn set_own(&mut self, status: Status, lineup: Arc<[ChannelTag]>, now: Instant) {
        if let Some(old) = self.own.replace(status.node.clone()).filter(|old| *old != status.node) {
            self.entries.remove(&old);
        }
        let entry = self.entries.entry(status.node.clone()).or_default();
        entry.lineup = lineup;
        entry.update(status, now);
    }

    fn entry(&mut self, node: &Name) -> Result<&mut NodeRecord, Rejection> {
        if self.entries.len() >= MOST_NODES && !self.entries.contains_key(node) {
            let absent = self.entries.iter().filter(|(_, entry)| entry.member.is_none());
            let oldest = absent.min_by_key(|(_, entry)| entry.status_sent);
            let oldest = oldest.map(|(name, _)| name.clone()).ok_or(Rejection::Oversized)?;
            self.entries.remove(&oldest);
        }
        Ok(self.entries.entry(node.clone()).or_default())
    }

    /// Of another node. The broker has kept it for `age`.
    pub fn hear_status(&mut self, status: Status, sent: Stamp, age: Duration, now: Instant) -> Result<(), Rejection> {
        let url = status.url.clone();
        let entry = self.entry(&status.node)?;
        if sent <= entry.status_sent || age >= LAPSE {
            return Err(Rejection::Stale);
        }
        entry.status_sent = sent;
        entry.update(status, now.checked_sub(age).unwrap_or(now));
        self.note_origin(&url, now);
        Ok(())
    }

    /// The will of an earlier connection may come after the node is back. The broker retains a dead node's for good, and
    /// sends it on each new connection, so only the first hearing counts as contact.
    pub fn hear_departure(&mut self, departure: &Departure, now: Instant) {
        let Ok(entry) = self.entry(&departure.node) else { return };
        entry.member.take_if(|member| member.status.session == departure.session);
        let earlier = entry.departed.replace(departure.session);
        if earlier != Some(departure.session) {
            self.note_origin(&departure.url, now);
        }
    }

    /// The last to come counts. Its node puts a replayed one right.
    pub fn hear_lineup(&mut self, mut lineup: Lineup) -> Result<(), Rejection> {
        lineup.channels.sort_unstable();
        let equal = self.entries.values().find(|entry| *entry.lineup == *lineup.channels);
        let channels = match equal {
            Some(entry) => entry.lineup.clone(),
            None if self.tags() + lineup.channels.len() > MOST_TAGS => return Err(Rejection::Oversized),
            None => lineup.channels.into(),
        };
        self.entry(&lineup.node)?.lineup = channels;

        Ok(())
    }

    fn tags(&self) -> usize {
        let distinct: HashSet<_> = self.entries.values().map(|entry| Arc::as_ptr(&entry.lineup)).collect();
        distinct.iter().map(|lineup| lineup.len()).sum()
    }

    fn note_origin(&mut self, url: &NodeUrl, now: Instant) {
        if let Some(heard) = self.origins.get_mut(url.origin()) {
            *heard = now;
            return;
        }
        if self.origins.len() >= MOST_NODES {
            let oldest = self.origins.values().min().copied();
            self.origins.retain(|_, heard| Some(*heard) != oldest);
        }
        self.origins.insert(url.origin().into(), now);
    }

    /// Whether it is a member's, or lately was.
    pub fn knows_origin(&self, origin: &str, now: Instant) -> bool {
        self.origins.get(origin).is_some_and(|&heard| now - heard < ORIGIN_MEMORY)
    }

    /// Drops the nodes that have fallen silent.
    pub fn expire(&mut self, now: Instant) {
        for entry in self.entries.values_mut() {
            entry.member.take_if(|member| now - member.heard >= LAPSE);
        }
        while self.joins.front().is_some_and(|&placed| now - placed > JOINS_WINDOW) {
            self.joins.pop_front();
        }
    }

    /// Without the broker, nothing is known of the others.
    pub fn isolate(&mut self) {
        for (_, entry) in self.entries.iter_mut().filter(|(name, _)| self.own.as_ref() != Some(name)) {
            entry.member = None;
            // The next connection begins with what the broker retains, and that may be what was heard last.
            entry.status_sent = Stamp(entry.status_sent.0.saturating_sub(1));
        }
    }

    /// By name.
    pub fn members(&self) -> impl Iterator<Item = &Status> {
        self.entries.values().filter_map(|entry| Some(&entry.member.as_ref()?.status))
    }

    /// Ours, in a second.
    pub fn join_rate(&self) -> f64 {
        self.joins.len() as f64 / JOINS_WINDOW.as_secs_f64()
    }

    fn having(&self, channel: ChannelTag) -> impl Iterator<Item = &Member> {
        let entries = self.entries.values().filter(move |entry| entry.lineup.binary_search(&channel).is_ok());
        entries.filter_map(|entry| entry.member.as_ref())
    }

    /// The members that could take a viewer of the channel. The last resorts are, in this order, one that is about to be
    /// full, one that is overloaded and so can only relay, and one whose source is silent.
    fn eligible(&self, channel: ChannelTag) -> Result<Vec<&Member>, NoNode> {
        let mut members: Vec<_> = self.having(channel).collect();
        if members.is_empty() {
            return Err(NoNode::HasChannel);
        }
        members.retain(|Member { status, .. }| match status.state {
            NodeState::Ready => true,
            NodeState::Overloaded => status.max_viewers.is_none_or(|most| status.viewers < most),
            NodeState::Full | NodeState::Draining => false,
        });
        let drawbacks = |member: &Member| {
            let is_filling = member.status.max_viewers.is_some_and(|most| member.expected_viewers() >= most as usize);
            [member.status.silent.contains(&channel), member.status.state == NodeState::Overloaded, is_filling]
        };
        let fewest = members.iter().map(|member| drawbacks(member)).min().ok_or(NoNode::HasRoom)?;
        members.retain(|member| drawbacks(member) == fewest);
        Ok(members)
    }

    /// Other nodes' viewers are taken to spread evenly over the fleet.
    fn unseen(&self, candidates: usize) -> Unseen {
        let nodes = self.members().count();
        let others = self.members().filter(|status| self.own.as_ref() != Some(&status.node));
        let rate: f64 = others.map(|status| status.joins).sum();
        let share = candidates as f64 / nodes as f64;
        Unseen {
            reported: share * rate * heartbeat::interval(nodes).as_secs_f64(),
            feared: share * (nodes - 1) as f64 * (0.5 + self.joins.len() as f64).min(MOST_FEARED),
        }
    }

    /// Chooses a node for a viewer, and counts on the viewer's going there.
    pub fn place(&mut self, channel: ChannelTag, now: Instant, rng: &mut Rng) -> Result<&Status, NoNode> {
        self.expire(now);
        let eligible = self.eligible(channel)?;
        let candidates: Vec<_> = eligible.iter().map(|member| member.candidate(channel)).collect();
        let chosen = placement::choose(&candidates, self.unseen(candidates.len()), rng).ok_or(NoNode::HasRoom)?;
        let name = eligible[chosen].status.node.clone();
        let member = self.entries.get_mut(&name).and_then(|entry| entry.member.as_mut()).ok_or(NoNode::HasRoom)?;
        if self.joins.len() < MOST_JOINS {
            self.joins.push_back(now);
            member.under_way.push_back(now);
        }
        Ok(&member.status)
    }

    /// Where the channel's viewers can go if this node fails. They would all go at once, so each is told another order,
    /// in which the less loaded nodes tend to come first.
    pub fn fallback_nodes(&self, channel: ChannelTag, rng: &mut Rng) -> Vec<&Status> {
        const FULLEST: f64 = 0.95;
        struct Draw<'a> {
            wait: f64,
            status: &'a Status,
        }
        let mut drawn = Vec::new();
        for Member { status, .. } in self.having(channel) {
            let room = (1.0 - status.load().min(FULLEST)) / status.viewer_load();
            let is_fit = status.state == NodeState::Ready && !status.silent.contains(&channel);
            // Of exponential waits, each comes first in proportion to its rate.
            let wait = if is_fit { -(1.0 - rng.f64()).ln() / room } else { f64::INFINITY };
            drawn.push(Draw { wait, status });
        }
        drawn.sort_by(|one, other| one.wait.total_cmp(&other.wait));
        drawn.into_iter().map(|draw| draw.status).collect()
    }
}
