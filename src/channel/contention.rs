//! The servers that some channel is waiting to get into. A provider may allow one connection, so a channel that only
//! lingers on such a server closes at once.

use crate::source::Server;
use parking_lot::Mutex;
use std::collections::HashMap;

#[derive(Default)]
pub struct Contention(Mutex<HashMap<Server, usize>>);

/// One channel's wait. It ends when this is dropped.
pub struct Waiting<'a> {
    contention: &'a Contention,
    pub server: Server,
}

impl Contention {
    pub fn wait_for(&self, server: Server) -> Waiting<'_> {
        *self.0.lock().entry(server.clone()).or_default() += 1;
        Waiting { contention: self, server }
    }

    pub fn is_awaited(&self, server: &Server) -> bool {
        self.0.lock().contains_key(server)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let mut all = self.contention.0.lock();
        if let Some(count) = all.get_mut(&self.server) {
            *count -= 1;
        }
        all.retain(|_, count| *count > 0);
    }
}
