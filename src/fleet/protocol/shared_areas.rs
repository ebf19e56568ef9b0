//! The areas that have been posted for channels anywhere in the fleet. The latest post wins.
//!
//! The broker retains each channel's set for nodes that come later. Where it proves to lack one, as after its restart,
//! whichever node first notices sends it again.

use super::message::{Areas, Message};
use super::stamp::Stamp;
use crate::bus::Rejection;
use crate::settings::ChannelTag;
use fastrand::Rng;
use std::collections::HashMap;
use std::time::{Duration, Instant};
use transrate::focus::AreaSet;

const MOST_CHANNELS: usize = 32_768;
/// Of posts that come faster than pictures, only the last is sent.
const SPACING: Duration = Duration::from_millis(40);
/// A set is sent again after one to three times this, unless another node has done so by then.
const HESITATION: Duration = Duration::from_millis(500);

struct Posting {
    set: AreaSet,
    posted: Stamp,
    /// What its `ttl_ms` counts from, and what had passed of that by then.
    since: Instant,
    age: Duration,
    sent: Option<Instant>,
}

impl Posting {
    fn current(&self, now: Instant) -> AreaSet {
        let passed = (self.age + (now - self.since)).as_millis() as u64;
        match self.set.ttl_ms {
            Some(ttl) if ttl <= passed => AreaSet::default(),
            ttl => AreaSet { areas: self.set.areas.clone(), ttl_ms: ttl.map(|ttl| ttl - passed) },
        }
    }
}

#[derive(Default)]
pub struct SharedAreas {
    postings: HashMap<ChannelTag, Posting>,
    /// When each that the broker lacks is to be sent.
    due: HashMap<ChannelTag, Instant>,
}

impl SharedAreas {
    pub fn get(&self, channel: ChannelTag, now: Instant) -> Option<AreaSet> {
        self.postings.get(&channel).map(|posting| posting.current(now))
    }

    /// Takes a set that was posted at this node.
    pub fn post(&mut self, channel: ChannelTag, set: AreaSet, stamp: Stamp, now: Instant) {
        let last = self.postings.get(&channel);
        let posted = stamp.after(last.map_or(Stamp::default(), |last| last.posted));
        let sent = last.and_then(|last| last.sent);
        self.postings.insert(channel, Posting { set, posted, since: now, age: Duration::ZERO, sent });
        self.due.insert(channel, sent.map_or(now, |sent| sent + SPACING));
    }

    /// The broker has kept it for `age`. Returns whether it is news.
    pub fn hear(&mut self, areas: Areas, age: Duration, now: Instant, rng: &mut Rng) -> Result<bool, Rejection> {
        let Areas { channel, posted, set } = areas;
        match self.postings.get(&channel) {
            Some(known) if posted < known.posted => {
                self.due.entry(channel).or_insert_with(|| hesitate(now, rng));
                // While posts come fast, our own earlier ones return after the next was made.
                return if now - known.since < HESITATION { Ok(false) } else { Err(Rejection::Stale) };
            }
            Some(known) if posted == known.posted => {
                self.due.remove(&channel);
                return Ok(false);
            }
            None if self.postings.len() >= MOST_CHANNELS => return Err(Rejection::Oversized),
            _ => {}
        }
        self.due.remove(&channel);
        self.postings.insert(channel, Posting { set, posted, since: now, age, sent: None });
        Ok(true)
    }

    /// For a new connection: what the broker does not send in a moment, it has lost.
    pub fn doubt_broker(&mut self, now: Instant, rng: &mut Rng) {
        self.due = self.postings.keys().map(|&channel| (channel, hesitate(now, rng))).collect();
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.due.values().min().copied()
    }

    /// What is to be sent now.
    pub fn take_due(&mut self, now: Instant) -> Vec<Message> {
        let mut messages = Vec::new();
        for (channel, _) in self.due.extract_if(|_, due| *due <= now) {
            let Some(posting) = self.postings.get_mut(&channel) else { continue };
            posting.sent = Some(now);
            messages.push(Message::Areas(Areas { channel, posted: posting.posted, set: posting.current(now) }));
        }
        messages
    }
}

fn hesitate(now: Instant, rng: &mut Rng) -> Instant {
    now + HESITATION.mul_f64(1.0 + 2.0 * rng.f64())
}
