//! What sessions with a server have shown of it, for the next. It outlasts a channel's closing and a reload.

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::time::Duration;

/// Past so many, one is forgotten for each that is added. Servers that keep the rules take no place.
const MOST_URLS: usize = 4096;

/// By the URL of the DESCRIBE.
static KNOWN: Mutex<BTreeMap<String, Habits>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Habits {
    /// It does not bear OPTIONS before DESCRIBE.
    pub skips_options: bool,
    /// The place, among the kinds of keep-alive, of the one to use.
    pub keep_alive: usize,
    /// Between keep-alives, where its sessions run out sooner than it says.
    pub interval: Option<Duration>,
    /// How old its last session was when it ended, if nothing was learnt from that.
    pub last_age: Option<Duration>,
}

impl Habits {
    pub fn of(url: &str) -> Self {
        KNOWN.lock().get(url).copied().unwrap_or_default()
    }

    pub fn change(url: &str, change: impl FnOnce(&mut Self)) {
        let mut known = KNOWN.lock();
        let mut habits = known.remove(url).unwrap_or_default();
        change(&mut habits);
        if habits != Self::default() {
            if known.len() >= MOST_URLS {
                known.pop_first();
            }
            known.insert(url.into(), habits);
        }
    }
}
