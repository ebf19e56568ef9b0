//! The last word on each account, from the API or from the fleet, and which of those the broker is yet to be told. No I/O.
//!
//! The latest change of a name wins, wherever it was made. A deletion is kept too, or a node that was away would bring the
//! account back.

use crate::settings::{Account, MOST_ACCOUNTS, Name};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Accounts and deletions together. Past it, the oldest deletions are forgotten.
const MOST_RECORDS: usize = 2 * MOST_ACCOUNTS;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Record {
    pub name: Name,
    /// In microseconds of Unix time.
    pub changed: u64,
    /// The node whose settings file defines it, if any does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub written_at: Option<Name>,
    /// None once it is deleted.
    pub account: Option<Account>,
}

impl Record {
    pub fn is_sound(&self) -> bool {
        self.account.as_ref().is_none_or(|account| account.name == self.name && account.check().is_ok())
    }

    /// All nodes must choose the same of two changes at one moment.
    fn precedence(&self) -> impl Ord {
        (self.changed, self.account.is_none(), self.account.as_ref().map(|account| &account.token_sha256))
    }
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub record: Record,
    /// It was heard from the fleet.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_foreign: bool,
}

/// What the state folder keeps.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Saved {
    pub has_had_accounts: bool,
    fleet: Option<Name>,
    accounts: Vec<Entry>,
    written: Vec<Account>,
}

/// What is to be sent to the broker.
#[derive(Debug, PartialEq)]
pub enum Notice {
    Publish(Record),
    /// The deletion of that name has been forgotten.
    Erase(Name),
}

#[derive(Clone, Default)]
pub struct Ledger {
    pub has_had_accounts: bool,
    /// The one that the foreign entries are of.
    fleet: Option<Name>,
    entries: BTreeMap<Name, Arc<Entry>>,
    /// The accounts of this node's settings file, as the fleet was last told them.
    written: BTreeMap<Name, Arc<Account>>,
    /// Changed here, and not sent yet.
    unsent: BTreeSet<Name>,
    /// The broker may lack these.
    doubted: BTreeSet<Name>,
}

impl Ledger {
    pub fn restore(saved: Saved) -> Self {
        Self {
            has_had_accounts: saved.has_had_accounts || !saved.accounts.is_empty(),
            fleet: saved.fleet,
            entries: saved.accounts.into_iter().map(|entry| (entry.record.name.clone(), Arc::new(entry))).collect(),
            written: saved.written.into_iter().map(|account| (account.name.clone(), Arc::new(account))).collect(),
            ..Self::default()
        }
    }

    pub fn saved(&self) -> Saved {
        Saved {
            has_had_accounts: self.has_had_accounts,
            fleet: self.fleet.clone(),
            accounts: self.entries.values().map(|entry| Entry::clone(entry)).collect(),
            written: self.written.values().map(|account| Account::clone(account)).collect(),
        }
    }

    pub fn entry(&self, name: &Name) -> Option<&Arc<Entry>> {
        self.entries.get(name)
    }

    /// Oldest change first.
    pub fn accounts(&self) -> Vec<&Account> {
        let mut records: Vec<_> = self.entries.values().map(|entry| &entry.record).collect();
        records.sort_by_key(|record| record.changed);
        records.into_iter().filter_map(|record| record.account.as_ref()).collect()
    }

    /// A change that wins over all that are known, whatever the clocks say.
    pub fn draft(&self, name: &Name, account: Option<Account>, now_micros: u64) -> Record {
        let changed = self.entry(name).map_or(0, |entry| entry.record.changed.saturating_add(1)).max(now_micros);
        Record { name: name.clone(), changed, written_at: None, account }
    }

    /// Takes a change that was made here.
    pub fn enter(&mut self, record: Record) {
        self.unsent.insert(record.name.clone());
        self.merge(Entry { record, is_foreign: false });
    }

    /// Deletes those that the settings file now defines. Taking one out of the file would else bring its old token back.
    pub fn give_way_to<'a>(&mut self, written: impl Iterator<Item = &'a Name>, now_micros: u64) {
        for name in written {
            if self.entry(name).is_some_and(|entry| entry.record.account.is_some()) {
                self.enter(self.draft(name, None, now_micros));
            }
        }
    }

    /// Takes what the broker has. Returns whether it is news.
    pub fn hear(&mut self, record: Record) -> bool {
        if self.entry(&record.name).is_some_and(|own| own.record.precedence() > record.precedence()) {
            self.doubted.insert(record.name);
            return false;
        }
        self.doubted.remove(&record.name);
        self.merge(Entry { record, is_foreign: true })
    }

    fn merge(&mut self, entry: Entry) -> bool {
        let name = entry.record.name.clone();
        if self.entry(&name).is_some_and(|own| own.record.precedence() >= entry.record.precedence()) {
            return false;
        }
        self.has_had_accounts = true;
        self.entries.insert(name.clone(), Arc::new(entry));
        if self.entries.len() > MOST_RECORDS {
            let deletions = self.entries.values().map(|own| &own.record).filter(|record| record.account.is_none());
            match deletions.min_by_key(|record| record.changed).map(|record| record.name.clone()) {
                Some(oldest) => {
                    self.entries.remove(&oldest);
                    self.unsent.insert(oldest);
                }
                None => _ = self.entries.remove(&name),
            }
        }
        true
    }

    pub fn is_in_fleet(&self) -> bool {
        self.fleet.is_some()
    }

    /// A node that leaves its fleet keeps only what its own API has made.
    pub fn set_fleet(&mut self, fleet: Option<&Name>) {
        if self.fleet.as_ref() != fleet {
            self.fleet = fleet.cloned();
            self.entries.retain(|_, entry| !entry.is_foreign && entry.record.written_at.is_none());
            self.written.clear();
            self.unsent.clear();
        }
    }

    /// Tells the fleet how this node's settings file has changed. Until the node knows its name, only of what has gone.
    pub fn share_written(&mut self, written: BTreeMap<Name, Arc<Account>>, node: Option<&Name>, now_micros: u64) {
        let is_withdrawn = |record: &&Record| {
            let was_own = self.written.contains_key(&record.name) || record.written_at.as_ref() == node;
            record.written_at.is_some() && was_own && !written.contains_key(&record.name)
        };
        let withdrawn = self.entries.values().map(|entry| &entry.record).filter(is_withdrawn);
        let mut changes: Vec<_> = withdrawn.map(|record| self.draft(&record.name, None, now_micros)).collect();
        self.written.retain(|name, _| written.contains_key(name));
        if node.is_some() {
            for (name, account) in &written {
                // Another node's file may define it otherwise. If each answered the other, they would never stop.
                let is_known = self.entry(name).is_some_and(|entry| entry.record.written_at.is_some());
                if !is_known || self.written.get(name) != Some(account) {
                    let record = self.draft(name, Some(Account::clone(account)), now_micros);
                    changes.push(Record { written_at: node.cloned(), ..record });
                }
            }
            self.written = written;
        }
        changes.into_iter().for_each(|record| self.enter(record));
    }

    /// For a new connection. Each entry is sent again unless the broker shows that it has it, since it may also have a later one.
    pub fn doubt_broker(&mut self) {
        self.doubted = self.entries.keys().cloned().collect();
        self.unsent.retain(|name| !self.entries.contains_key(name));
    }

    /// Up to `most` of them. `has_heard_all` says that the broker has had the time to show what it has.
    pub fn take_notices(&mut self, most: usize, has_heard_all: bool) -> Vec<Notice> {
        let next = || self.unsent.pop_first().or_else(|| if has_heard_all { self.doubted.pop_first() } else { None });
        let names: Vec<_> = std::iter::from_fn(next).take(most).collect();
        let notice =
            |name| self.entry(&name).map_or(Notice::Erase(name), |entry| Notice::Publish(entry.record.clone()));
        names.into_iter().map(notice).collect()
    }
}
