//! Accounts: as the settings file has them, and as they are in force, with only a hash of each token.

use super::channel::{LONGEST_NAME, LOWEST_PUSH_RATE as LOWEST_RATE};
use super::expiry::Expiry;
use super::{ChannelSettings, MuxSettings, Name, Secret, Settings, Text};
use containers::Bitrate;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::SystemTime;

pub const MOST_ACCOUNTS: usize = 20_000;
const MOST_STREAMS: u32 = 1_000_000;
/// Of all the names in an account's `channels`. It must fit in one message on the bus.
const MOST_CHANNEL_BYTES: usize = 60_000;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct AccountSettings {
    pub name: Text<Name>,
    pub token: Text<Secret>,
    pub expires: Option<Expiry>,
    pub channels: Option<Vec<Text<String>>>,
    pub max_streams: Option<u32>,
    pub max_rate: Option<Text<Bitrate>>,
}

impl AccountSettings {
    pub fn account(&self) -> Account {
        Account {
            name: self.name.0.clone(),
            token_sha256: TokenHash::of(self.token.reveal()),
            expires: self.expires,
            channels: self.channels.as_ref().map(|names| names.iter().map(|name| name.0.clone()).collect()),
            max_streams: self.max_streams,
            max_rate: self.max_rate,
        }
    }
}

/// In hexadecimal. Tokens are looked up by it, so the time that this takes says nothing of any token.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize, Serialize)]
pub struct TokenHash(String);

impl TokenHash {
    const DIGITS: usize = 64;

    pub fn of(token: &str) -> Self {
        let hash = digest(&SHA256, token.as_bytes());
        Self(hash.as_ref().as_chunks().0.iter().map(|&half| format!("{:032x}", u128::from_be_bytes(half))).collect())
    }
}

/// It is kept in the state folder, and sent on the bus.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Account {
    pub name: Name,
    pub token_sha256: TokenHash,
    pub expires: Option<Expiry>,
    /// None is all.
    pub channels: Option<BTreeSet<String>>,
    pub max_streams: Option<u32>,
    pub max_rate: Option<Text<Bitrate>>,
}

/// The message is about `field`, and does not name it.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum AccountFault {
    #[error("there are two of this name")]
    DuplicateName,
    #[error("there would be more accounts than the limit of {MOST_ACCOUNTS}")]
    TooMany,
    #[error("account {0:?} has the same; each needs its own")]
    SharedToken(String),
    #[error("it is a viewer token or the admin token; an account needs its own")]
    NodesToken,
    #[error("it is no SHA-256 in hexadecimal")]
    Hash,
    #[error("a channel's name is 1 to {LONGEST_NAME} bytes")]
    ChannelName,
    #[error("the names are past the limit of {MOST_CHANNEL_BYTES} bytes; leave it out for all channels")]
    TooManyChannels,
    #[error("must be from 1 to {MOST_STREAMS}; leave it out for no limit")]
    Streams,
    #[error("is {0}, and no picture fits under {LOWEST_RATE}; write it like 2M")]
    LowRate(Bitrate),
}

impl AccountFault {
    pub fn field(&self) -> &'static str {
        match self {
            Self::DuplicateName | Self::TooMany => "name",
            Self::SharedToken(_) | Self::NodesToken | Self::Hash => "token",
            Self::ChannelName | Self::TooManyChannels => "channels",
            Self::Streams => "max_streams",
            Self::LowRate(_) => "max_rate",
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("account {name:?}: {field}: {fault}", field = .fault.field())]
pub struct AccountError {
    name: String,
    fault: AccountFault,
}

impl Account {
    pub fn check(&self) -> Result<(), AccountFault> {
        let channels = || self.channels.iter().flatten();
        if self.token_sha256.0.len() != TokenHash::DIGITS {
            Err(AccountFault::Hash)
        } else if channels().any(|name| !(1..=LONGEST_NAME).contains(&name.len())) {
            Err(AccountFault::ChannelName)
        } else if channels().map(String::len).sum::<usize>() > MOST_CHANNEL_BYTES {
            Err(AccountFault::TooManyChannels)
        } else if self.max_streams.is_some_and(|most| !(1..=MOST_STREAMS).contains(&most)) {
            Err(AccountFault::Streams)
        } else {
            self.cap().filter(|&cap| cap < LOWEST_RATE).map_or(Ok(()), |cap| Err(AccountFault::LowRate(cap)))
        }
    }

    /// Of each of its streams.
    pub fn cap(&self) -> Option<Bitrate> {
        self.max_rate.map(|rate| rate.0)
    }

    pub fn has_expired(&self, now: SystemTime) -> bool {
        self.expires.is_some_and(|expiry| expiry.has_passed(now))
    }

    pub fn lists(&self, channel: &str) -> bool {
        self.channels.as_ref().is_none_or(|names| names.contains(channel))
    }

    /// The name of a channel with `programmes = "all"` grants each of its programmes.
    pub fn grants(&self, channel: &ChannelSettings) -> bool {
        self.lists(&channel.name) || channel.parent.as_ref().is_some_and(|parent| self.lists(parent))
    }

    /// For a channel that this node may not have.
    pub fn grants_name(&self, name: &str, settings: &Settings) -> bool {
        self.lists(name) || settings.channels.iter().any(|channel| *channel.name == name && self.grants(channel))
    }

    /// A multiplex shows all its channels, so it needs them all.
    pub fn grants_mux(&self, mux: &MuxSettings, settings: &Settings) -> bool {
        mux.channels.iter().all(|name| self.grants_name(name, settings))
    }
}

/// The accounts in force.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AccountTable {
    by_name: BTreeMap<Name, Arc<Account>>,
    by_token: HashMap<TokenHash, Arc<Account>>,
    /// The node's other tokens.
    reserved: BTreeSet<TokenHash>,
}

impl AccountTable {
    /// An empty one, for a node that has these other tokens.
    pub fn beside<'a>(tokens: impl Iterator<Item = &'a Secret>) -> Self {
        Self { reserved: tokens.map(|token| TokenHash::of(token.reveal())).collect(), ..Self::default() }
    }

    /// Whether it could be added, or take the place of the one of its name.
    pub fn check(&self, account: &Account) -> Result<(), AccountFault> {
        account.check()?;
        if let Some(other) = self.by_token.get(&account.token_sha256).filter(|other| other.name != account.name) {
            Err(AccountFault::SharedToken(other.name.to_string()))
        } else if self.reserved.contains(&account.token_sha256) {
            Err(AccountFault::NodesToken)
        } else if self.by_name.len() >= MOST_ACCOUNTS && !self.by_name.contains_key(&account.name) {
            Err(AccountFault::TooMany)
        } else {
            Ok(())
        }
    }

    pub fn add(&mut self, account: Arc<Account>) -> Result<(), AccountError> {
        let checked = if self.named(&account.name).is_some() { Err(AccountFault::DuplicateName) } else { Ok(()) };
        let checked = checked.and_then(|()| self.check(&account));
        checked.map_err(|fault| AccountError { name: account.name.to_string(), fault })?;
        self.by_token.insert(account.token_sha256.clone(), account.clone());
        self.by_name.insert(account.name.clone(), account);
        Ok(())
    }

    pub fn named(&self, name: &Name) -> Option<&Arc<Account>> {
        self.by_name.get(name)
    }

    /// It may have expired.
    pub fn with_token(&self, token: &str) -> Option<&Arc<Account>> {
        self.by_token.get(&TokenHash::of(token))
    }

    /// In the order of their names.
    pub fn all(&self) -> impl ExactSizeIterator<Item = &Arc<Account>> {
        self.by_name.values()
    }
}

pub(super) fn check(settings: &Settings) -> Result<(), AccountError> {
    let mut table = AccountTable::beside(settings.node_tokens());
    settings.accounts.iter().try_for_each(|written| table.add(Arc::new(written.account())))
}
