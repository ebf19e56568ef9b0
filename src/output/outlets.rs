//! The sockets of a destination's paths, each of which may come and go.

use crate::net::Outlet;
use futures_util::future::{OptionFuture, join_all};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::sync::watch;
use transport::rtp::Port;

pub struct Outlets {
    paths: Vec<watch::Receiver<Option<Arc<Outlet>>>>,
    has_complained: AtomicBool,
}

impl Outlets {
    /// There is an outlet for each path, while that is open.
    pub fn new(paths: Vec<watch::Receiver<Option<Arc<Outlet>>>>) -> Self {
        Self { paths, has_complained: AtomicBool::new(false) }
    }

    pub fn count(&self) -> usize {
        self.paths.len()
    }

    pub fn is_open(&self, path: usize) -> bool {
        self.paths[path].borrow().is_some()
    }

    /// Only the first failure is logged.
    pub fn send(&self, path: usize, port: Port, datagram: &[u8]) {
        let Some(outlet) = &*self.paths[path].borrow() else { return };
        let Err(error) = outlet.send(port, datagram) else { return };
        let has_complained = self.has_complained.swap(true, Ordering::Relaxed);
        if !has_complained {
            tracing::warn!(to = %outlet.peer(), %error, "a datagram cannot be sent");
        }
    }

    /// Gives each datagram that comes back, with its path, for as long as any path may open.
    pub async fn listen(&self, hear: impl Fn(usize, &[u8])) {
        join_all((0..self.count()).map(|path| self.listen_to(path, &hear))).await;
    }

    async fn listen_to(&self, path: usize, hear: &impl Fn(usize, &[u8])) {
        let mut buffer = vec![0; 2048];
        let mut outlets = self.paths[path].clone();
        loop {
            let outlet = outlets.borrow_and_update().clone();
            let length = tokio::select! {
                Some(length) = OptionFuture::from(outlet.as_ref().map(|outlet| outlet.hear(&mut buffer))) => length,
                Ok(()) = outlets.changed() => continue,
                else => return,
            };
            hear(path, &buffer[..length]);
        }
    }
}
