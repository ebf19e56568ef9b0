//! Channels that are made by the API, and kept in the state folder.

mod probe;
mod routes;
mod secrets;
mod table;

pub use routes::routes;

use crate::configuration::Supplement;
use crate::settings::{ChannelSettings, Settings, SettingsError, check_channels};
use crate::state::{State, StateError};
use parking_lot::RwLock;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use table::{Table, TableError};
use tracing::warn;

const FILE: &str = "channels.json";

/// By their names.
type Tables = BTreeMap<String, Table>;

pub struct StoredChannels {
    state: Arc<State>,
    tables: RwLock<Arc<Tables>>,
    /// Held from the reading of a channel until its change is in force.
    editing: Arc<tokio::sync::Mutex<()>>,
}

/// Why a channel of the API's cannot run.
#[derive(Debug, thiserror::Error)]
enum Unfit {
    #[error(transparent)]
    Table(#[from] TableError),
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

/// Fails for a file that a node would refuse.
pub fn check_folder(folder: &std::path::Path) -> Result<(), StateError> {
    crate::state::read_json::<Tables>(&folder.join(FILE)).map(drop)
}

impl StoredChannels {
    pub fn open(state: Arc<State>) -> Result<Self, StateError> {
        let tables = RwLock::new(Arc::new(state.load(FILE)?));
        Ok(Self { state, tables, editing: Arc::default() })
    }

    fn table(&self, name: &str) -> Option<Table> {
        self.tables.read().get(name).cloned()
    }

    /// None deletes it. It waits for the disk, and changes nothing if that fails.
    fn set(&self, name: &str, table: Option<Table>) -> Result<(), StateError> {
        let mut tables = Tables::clone(&self.tables.read());
        match table {
            Some(table) => tables.insert(name.into(), table),
            None => tables.remove(name),
        };
        self.state.store(FILE, &tables)?;
        *self.tables.write() = Arc::new(tables);
        Ok(())
    }
}

/// Whether it can run beside those that the settings have, but for any of its own name.
fn check_beside(channel: &ChannelSettings, settings: &Settings) -> Result<(), SettingsError> {
    let is_other = |other: &&ChannelSettings| other.name != channel.name;
    check_channels(settings.channels.iter().filter(is_other).chain([channel]))
}

impl Supplement for StoredChannels {
    /// The written settings may have changed since these were stored, and come first.
    fn extend(&self, settings: &mut Settings) {
        let written: HashSet<_> = settings.channels.iter().map(|channel| channel.name.0.clone()).collect();
        let tables = self.tables.read().clone();
        for (name, table) in tables.iter() {
            if written.contains(name) {
                warn!(channel = name, "a channel of the API's does not run, since the settings have one of its name");
            } else if let Err(fault) = add(name, table, settings) {
                warn!(channel = name, %fault, "a channel of the API's does not run");
            }
        }
    }
}

fn add(name: &str, table: &Table, settings: &mut Settings) -> Result<(), Unfit> {
    let channel = table.read(name, settings)?;
    let may_clash = channel.sources().any(|source| source.listens_on().is_some_and(|own| !own.ip().is_multicast()));
    if may_clash || settings.channels.len() >= crate::settings::MOST_CHANNELS {
        check_beside(&channel, settings)?;
    }
    settings.channels.push(channel);
    Ok(())
}
