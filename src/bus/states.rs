//! Whether each client of the bus has its broker, and why not.

use parking_lot::Mutex;
use std::collections::BTreeMap;

#[derive(Clone, serde::Serialize, utoipa::ToSchema)]
pub struct ClientState {
    /// `fleet`, `frigate` or `home_assistant`.
    client: &'static str,
    is_up: bool,
    /// Why it is down. None during its first attempt.
    error: Option<String>,
}

#[derive(Default)]
pub struct ClientStates(Mutex<BTreeMap<&'static str, ClientState>>);

impl ClientStates {
    pub fn set_up(&self, client: &'static str) {
        self.0.lock().insert(client, ClientState { client, is_up: true, error: None });
    }

    pub fn set_down(&self, client: &'static str, error: Option<String>) {
        self.0.lock().insert(client, ClientState { client, is_up: false, error });
    }

    pub fn forget(&self, client: &str) {
        self.0.lock().remove(client);
    }

    pub fn all(&self) -> Vec<ClientState> {
        self.0.lock().values().cloned().collect()
    }
}
