//! Requests about a viewer that come to one node, and are for another.
//!
//! A node subscribes to a topic for each viewer's key that it knows, so the broker finds the viewer, and no node keeps a
//! list of the fleet's.

use super::Fleet;
use super::protocol::{Answer, Call, Order, Reply, Stamp, ViewerTag};
use crate::bus::Rejection;
use crate::settings::Name;
use crate::viewer::is_key;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::time::timeout;

/// For a first sign that some node has the viewer, and then for the outcome.
const SEARCH: Duration = Duration::from_secs(1);
const WORK: Duration = Duration::from_secs(20);
/// That wait for the broker.
const MOST_QUEUED: usize = 4096;
/// Pairs of a viewer and a node that has called about it, within a minute.
const MOST_CALLERS: usize = 65_536;

#[derive(Debug, thiserror::Error)]
pub enum Unrelayed {
    #[error("the limit is {0} posts a second")]
    TooOften(u32),
    #[error("the bus is congested; try again soon")]
    Congested,
    #[error("the viewer's node does not answer")]
    Unanswered,
}

pub enum Outgoing {
    Call { key: String, id: Option<u32>, order: Order },
    Reply(Reply),
}

#[derive(Default)]
pub struct Calls {
    queue: Mutex<Vec<Outgoing>>,
    /// By id.
    awaited: Mutex<HashMap<u32, mpsc::Sender<Option<Answer>>>>,
    /// For each key, in this second.
    counts: Mutex<HashMap<String, u32>>,
    /// When each node last called about each viewer. It outlasts a connection, so that a replay is always known.
    heard: Mutex<HashMap<(ViewerTag, Name), Stamp>>,
}

/// A call's place among the awaited. It is given up when this is dropped.
struct Awaiting<'a> {
    calls: &'a Calls,
    id: u32,
    replies: mpsc::Receiver<Option<Answer>>,
}

impl Drop for Awaiting<'_> {
    fn drop(&mut self) {
        self.calls.awaited.lock().remove(&self.id);
    }
}

impl Calls {
    pub fn push(&self, outgoing: Outgoing) -> Result<(), Unrelayed> {
        let mut queue = self.queue.lock();
        if queue.len() >= MOST_QUEUED {
            return Err(Unrelayed::Congested);
        }
        queue.push(outgoing);
        Ok(())
    }

    pub fn take_queued(&self) -> Vec<Outgoing> {
        std::mem::take(&mut self.queue.lock())
    }

    pub fn begin_second(&self) {
        self.counts.lock().clear();
        let now = Stamp::now();
        self.heard.lock().retain(|_, sent| now.since(*sent) <= 2 * Stamp::TOLERANCE);
    }

    /// Refuses a call that has been heard before.
    pub fn admit(&self, call: &Call, sent: Stamp) -> Result<(), Rejection> {
        let mut heard = self.heard.lock();
        let caller = (call.viewer, call.from.clone());
        match heard.get(&caller) {
            Some(&last) if sent <= last => return Err(Rejection::Stale),
            None if heard.len() >= MOST_CALLERS => return Err(Rejection::Oversized),
            _ => heard.insert(caller, sent),
        };
        Ok(())
    }

    /// For one that could not be sent.
    pub fn fail(&self, id: Option<u32>) {
        if let Some(id) = id {
            self.awaited.lock().remove(&id);
        }
    }

    fn count(&self, key: &str, per_second: u32) -> Result<(), Unrelayed> {
        let mut counts = self.counts.lock();
        let count = counts.entry(key.into()).or_default();
        *count = count.saturating_add(1);
        if *count > per_second { Err(Unrelayed::TooOften(per_second)) } else { Ok(()) }
    }

    fn expect_replies(&self) -> Awaiting<'_> {
        let (sender, replies) = mpsc::channel(4);
        let id = fastrand::u32(..);
        self.awaited.lock().insert(id, sender);
        Awaiting { calls: self, id, replies }
    }

    pub fn hear(&self, reply: Reply) {
        if let Some(caller) = self.awaited.lock().get(&reply.id) {
            _ = caller.try_send(reply.answer);
        }
    }
}

impl Fleet {
    /// Whether there are other nodes, and no stream of that viewer's is open here.
    pub fn may_be_elsewhere(&self, key: &str) -> bool {
        let is_here = self.viewers.focus_of(key).is_some_and(|focus| focus.is_watched());
        !is_here && is_key(key) && self.roster.lock().members().nth(1).is_some()
    }

    fn send_call(&self, key: &str, id: Option<u32>, order: Order) -> Result<(), Unrelayed> {
        let calls = &self.calls;
        calls.count(key, self.resources.settings().max_posts_per_second)?;
        calls.push(Outgoing::Call { key: key.into(), id, order })?;
        self.has_outgoing.notify_one();
        Ok(())
    }

    /// Sends an order to whichever nodes know the key, and waits for nothing.
    pub fn tell(&self, key: &str, order: Order) -> Result<(), Unrelayed> {
        self.send_call(key, None, order)
    }

    /// The same, with the first node's answer. None if no node knows the key.
    pub async fn call(&self, key: &str, order: Order) -> Result<Option<Answer>, Unrelayed> {
        let mut awaiting = self.calls.expect_replies();
        self.send_call(key, Some(awaiting.id), order)?;
        let Ok(first) = timeout(SEARCH, awaiting.replies.recv()).await else { return Ok(None) };
        let mut reply = first.ok_or(Unrelayed::Congested)?;
        while reply.is_none() {
            reply = timeout(WORK, awaiting.replies.recv()).await.ok().flatten().ok_or(Unrelayed::Unanswered)?;
        }
        Ok(reply)
    }
}
