//! Paces a node's subscriptions to the fleet's accounts. No I/O.
//!
//! A broker sends all the retained messages of a filter at once, and drops those that find its queue full: Mosquitto's holds
//! 1,000. So accounts are spread over shards, and a node asks for the next ones only when the last have come.

use crate::settings::{ChannelTag, Name};
use std::time::{Duration, Instant};

const SHARDS: u64 = 64;
/// With fewer messages than this since the last call, the broker has little more to send.
const FEW: usize = 20;
/// The broker has so long to answer for the last shard.
const ANSWER_TIME: Duration = Duration::from_secs(2);
/// Then one shard after the other is asked for again, in case a message was dropped all the same.
const REVIEW_INTERVAL: Duration = Duration::from_secs(10);

/// Below the fleet's own levels.
pub fn account_topic(name: &Name) -> String {
    let tag = ChannelTag::of(name.as_str());
    format!("account/{}/{}", tag.value() % SHARDS, name.level())
}

pub struct AccountTopics {
    /// How many subscriptions have been asked for.
    asked: u64,
    asked_at: Instant,
    /// Of the shards that are asked for together. It grows while they turn out to be nearly empty.
    batch: u64,
    heard: usize,
    has_full_shards: bool,
}

impl AccountTopics {
    pub fn new(now: Instant) -> Self {
        Self { asked: 0, asked_at: now, batch: 1, heard: 0, has_full_shards: false }
    }

    pub fn note_message(&mut self) {
        self.heard += 1;
    }

    /// The filters to subscribe to now. It wants a call ten times a second.
    pub fn take_filters(&mut self, now: Instant) -> Vec<String> {
        let is_busy = std::mem::take(&mut self.heard) >= FEW;
        self.has_full_shards |= is_busy;
        let count = match SHARDS.checked_sub(self.asked) {
            None | Some(0) => u64::from(now - self.asked_at >= REVIEW_INTERVAL),
            Some(_) if is_busy && now - self.asked_at < ANSWER_TIME => 0,
            Some(_) if self.has_full_shards => 1,
            Some(left) => self.batch.min(left),
        };
        if count > 0 {
            self.asked_at = now;
            self.batch = (2 * self.batch).min(SHARDS);
        }
        let shards = self.asked..self.asked + count;
        self.asked += count;
        shards.map(|shard| format!("account/{}/+", shard % SHARDS)).collect()
    }

    pub fn has_heard_all(&self, now: Instant) -> bool {
        self.asked > SHARDS || (self.asked == SHARDS && now - self.asked_at >= ANSWER_TIME)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn few_accounts_are_asked_for_within_a_second_and_many_a_shard_at_a_time() {
        let began = Instant::now();
        let at = |tick: u64| began + Duration::from_millis(100 * tick);
        let mut few = AccountTopics::new(began);
        assert!((0..9).map(|tick| few.take_filters(at(tick)).len()).eq([1, 2, 4, 8, 16, 32, 1, 0, 0]));
        assert!(!few.has_heard_all(at(25)) && few.has_heard_all(at(26)));
        assert_eq!(few.take_filters(at(106)), ["account/0/+"]);

        let mut many = AccountTopics::new(began);
        let counts = (0..6).map(|tick| {
            let count = many.take_filters(at(tick)).len();
            (0..300 * count).for_each(|_| many.note_message());
            count
        });
        assert!(counts.eq([1, 0, 1, 0, 1, 0]));
    }
}
