//! Finds what a route's path names, or says that there is no such thing.

use super::problem::Problem;
use crate::channel::{Channel, Channels, Focus};
use crate::viewer::{Viewer, Viewers};
use std::sync::Arc;

pub fn channel_named(channels: &Channels, name: &str) -> Result<Arc<Channel>, Problem> {
    channels.get(name).ok_or(Problem::missing(&format!("channel {name:?}")))
}

pub fn viewer_with_id(viewers: &Viewers, id: &str) -> Result<Arc<Viewer>, Problem> {
    id.parse().ok().and_then(|id| viewers.get(id)).ok_or(Problem::missing("connection with that id"))
}

pub fn focus_with_key(viewers: &Viewers, key: &str) -> Result<Arc<Focus>, Problem> {
    viewers.focus_of(key).ok_or(Problem::missing("viewer with that key; open /stream/{channel}?viewer=KEY first"))
}

/// Those that are open with that key, oldest first.
pub fn viewers_with_key(viewers: &Viewers, key: &str) -> Result<Vec<Arc<Viewer>>, Problem> {
    let focus = focus_with_key(viewers, key)?;
    Ok(viewers.all().into_iter().filter(|viewer| Arc::ptr_eq(&viewer.focus, &focus)).collect())
}
