//! Accounts that the API makes or the fleet tells of, beside those of the settings file; and the history of visits.
//!
//! This keeps them, and puts them in the settings in force. The guards and the viewers read them there.

mod ledger;
mod request;
mod routes;
mod sessions;
#[cfg(test)]
mod tests;

pub use ledger::{Ledger, Notice, Record};
#[cfg(any(test, fuzzing))]
pub use request::AccountRequest;
pub use routes::routes;
pub use sessions::HistoryFile;

use crate::configuration::{Configuration, Supplement};
use crate::settings::{Account, AccountTable, Name, Settings};
use crate::state::{self, State, StateError};
use crate::viewer::Viewers;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use tokio::sync::Notify;
use tracing::warn;

const FILE: &str = "accounts.json";
/// News from the fleet is put in force at most this often, since it may come by the thousand.
const REFRESH_PAUSE: Duration = Duration::from_millis(200);

pub struct Accounts {
    state: Arc<State>,
    ledger: Mutex<Ledger>,
    /// Held while the file is written, so that an older ledger never replaces a newer.
    saving: Mutex<()>,
    /// Held from the check of a request until its change is in force.
    editing: Arc<tokio::sync::Mutex<()>>,
    /// This node's name in its fleet, once it has reached the broker, and those of all that are there now.
    node: Mutex<Option<Name>>,
    members: Mutex<BTreeSet<Name>>,
    has_news: Notify,
    /// Why each account that is not in force was left out.
    warned: Mutex<BTreeSet<String>>,
}

fn now_micros() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

/// Fails for a state folder whose accounts a node would refuse. It changes nothing.
pub fn check_folder(folder: &std::path::Path) -> Result<(), StateError> {
    state::read_json::<ledger::Saved>(&folder.join(FILE)).map(drop)
}

impl Accounts {
    pub fn open(state: Arc<State>) -> Result<Self, StateError> {
        Ok(Self {
            ledger: Mutex::new(Ledger::restore(state.load(FILE)?)),
            state,
            saving: Mutex::default(),
            editing: Arc::default(),
            node: Mutex::default(),
            members: Mutex::default(),
            has_news: Notify::new(),
            warned: Mutex::default(),
        })
    }

    /// Of those viewers, in the same state folder.
    pub fn open_history(&self, viewers: Arc<Viewers>) -> HistoryFile {
        HistoryFile::open(self.state.clone(), viewers)
    }

    /// None deletes it. It waits for the disk, and changes nothing if that fails.
    fn set(&self, name: &Name, account: Option<Account>) -> Result<(), StateError> {
        let _saving = self.saving.lock();
        let mut changed = self.ledger.lock().clone();
        let record = changed.draft(name, account, now_micros());
        changed.enter(record.clone());
        self.state.store(FILE, &changed.saved())?;
        self.ledger.lock().enter(record);
        Ok(())
    }

    /// Puts in force what the fleet tells of, and never returns.
    pub async fn follow_fleet(self: Arc<Self>, configuration: Arc<Configuration>) {
        loop {
            self.has_news.notified().await;
            if let Err(error) = configuration.refresh().await {
                warn!(%error, "the fleet's accounts cannot be put in force");
            }
            tokio::time::sleep(REFRESH_PAUSE).await;
        }
    }

    /// For a new connection to the broker, under that name.
    pub fn join_fleet(&self, node: &Name) {
        let earlier = self.node.lock().replace(node.clone());
        let mut ledger = self.ledger.lock();
        ledger.doubt_broker();
        if ledger.has_had_accounts && earlier.as_ref() != Some(node) {
            self.has_news.notify_one();
        }
    }

    pub fn add_member(&self, node: Name) {
        self.members.lock().insert(node);
    }

    pub fn set_members(&self, members: BTreeSet<Name>) {
        *self.members.lock() = members;
    }

    pub fn hear(&self, record: Record) {
        let mut ledger = self.ledger.lock();
        // The connection outlasts the fleet by a moment.
        if ledger.is_in_fleet() && ledger.hear(record) {
            self.has_news.notify_one();
        }
    }

    /// See `Ledger::take_notices`.
    pub fn take_notices(&self, most: usize, has_heard_all: bool) -> Vec<Notice> {
        self.ledger.lock().take_notices(most, has_heard_all)
    }

    /// Brings the ledger up to date with the settings file, saves it, and returns a copy.
    fn update_ledger(&self, settings: &Settings, written: &BTreeMap<Name, Arc<Account>>) -> Ledger {
        let _saving = self.saving.lock();
        let node = self.node.lock().clone();
        let mut ledger = self.ledger.lock();
        ledger.has_had_accounts |= !written.is_empty();
        ledger.set_fleet(settings.fleet.as_deref().filter(|_| settings.is_in_fleet()));
        if settings.is_in_fleet() {
            ledger.share_written(written.clone(), node.as_ref(), now_micros());
        } else {
            ledger.give_way_to(written.keys(), now_micros());
        }
        let copy = ledger.clone();
        drop(ledger);
        if copy.has_had_accounts {
            self.state.cache(FILE, &copy.saved());
        }
        copy
    }
}

impl Supplement for Accounts {
    fn extend(&self, settings: &mut Settings) {
        let written = settings.accounts.iter().map(|own| (own.name.0.clone(), Arc::new(own.account())));
        let written: BTreeMap<_, _> = written.collect();
        let ledger = self.update_ledger(settings, &written);
        let made_admin_token = state::location(settings).and_then(|folder| state::stored_admin_token(&folder).ok()?);
        let mut table = AccountTable::beside(settings.node_tokens().chain(&made_admin_token));
        let kept = ledger.accounts().into_iter().filter(|account| !written.contains_key(&account.name));
        let mut faults = BTreeSet::new();
        for account in written.values().cloned().chain(kept.cloned().map(Arc::new)) {
            faults.extend(table.add(account).err().map(|fault| fault.to_string()));
        }
        let mut warned = self.warned.lock();
        faults.difference(&warned).for_each(|fault| warn!(fault, "an account is left out"));
        *warned = faults;
        settings.accounts_in_force = Arc::new(table);
        settings.has_had_accounts = ledger.has_had_accounts;
    }
}
