//! Keeps callers who are refused again and again from using up the CPU: each try may cost the derivation of a key.

use crate::resources::Client;
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// Of the calls that are being judged or have been refused within a period: from one address, and in all.
const PERIOD: Duration = Duration::from_secs(1);
const MOST_FROM_ADDRESS: u32 = 32;
const MOST_IN_ALL: u32 = 256;
/// Beyond those, an address that has not been refused still gets a try, up to this many in all.
const MOST_WITH_NEWCOMERS: u32 = 512;

pub struct Refusals {
    since: Instant,
    total: u32,
    by_address: HashMap<Client, u32>,
}

impl Refusals {
    pub fn new(now: Instant) -> Self {
        Self { since: now, total: 0, by_address: HashMap::new() }
    }

    /// Whether a call is judged. It counts as refused until it is let in.
    pub fn try_call(&mut self, now: Instant, client: Client) -> bool {
        if now - self.since >= PERIOD {
            *self = Self::new(now);
        }
        let own = self.by_address.get(&client).copied().unwrap_or(0);
        let is_judged =
            own < MOST_FROM_ADDRESS && self.total < if own == 0 { MOST_WITH_NEWCOMERS } else { MOST_IN_ALL };
        if is_judged {
            self.by_address.insert(client, own + 1);
            self.total += 1;
        }
        is_judged
    }

    pub fn note_admitted(&mut self, client: Client) {
        if let Some(own @ 1..) = self.by_address.get_mut(&client) {
            *own -= 1;
            self.total -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_refusals_count_against_an_address_and_a_flood_keeps_no_newcomer_out() {
        let now = Instant::now();
        let mut refusals = Refusals::new(now);
        let client = |last| Client::at([192, 0, 2, last].into());
        for _ in 0..1000 {
            assert!(refusals.try_call(now, client(0)));
            refusals.note_admitted(client(0));
        }
        let mut judged = |now, last| (0..100).filter(|_| refusals.try_call(now, client(last))).count();
        assert_eq!([1, 2, 3, 4, 5, 6, 7, 8, 9].map(|last| judged(now, last)), [32, 32, 32, 32, 32, 32, 32, 32, 1]);
        assert_eq!(judged(now + PERIOD, 1), 32);
    }
}
