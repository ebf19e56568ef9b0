//! The one or two paths of a source that others send datagrams to.

use super::path::Path;
use super::{FailedPath, SourceOptions};
use crate::net::Endpoint;
use futures_util::future::{OptionFuture, select_all};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::sync::watch;
use tokio::time::{sleep, sleep_until};
use transport::rtp::Protocol;

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
/// A neighbour that had borrowed a port lets go of it in a moment, so a port in use is tried so often, so far apart.
const HANDOVER_TRIES: usize = 5;
const HANDOVER_PAUSE: Duration = Duration::from_millis(40);

/// It fails only when none of them is open.
pub struct Paths {
    pub all: Vec<Path>,
    taken: watch::Receiver<Vec<SocketAddr>>,
}

impl Paths {
    pub async fn open(protocol: Protocol, first: &Endpoint, options: &SourceOptions) -> io::Result<Self> {
        let endpoints = [first].into_iter().chain(&options.second_path);
        let mut all: Vec<_> = endpoints.map(|endpoint| Path::new(protocol, endpoint.clone())).collect();
        let taken = options.taken.clone().unwrap_or_else(|| watch::channel(Vec::new()).1);
        for path in &mut all {
            for _ in 0..HANDOVER_TRIES {
                path.open(&taken.borrow());
                if path.error.as_ref().is_none_or(|error| error.kind() != io::ErrorKind::AddrInUse) {
                    break;
                }
                sleep(HANDOVER_PAUSE).await;
            }
        }
        let mut paths = Self { all, taken };
        paths.ensure_open().map(|()| paths)
    }

    /// The path that is not open while the other is, and why.
    pub fn failed(&self) -> Option<FailedPath<'_>> {
        self.all.iter().enumerate().find_map(|(index, path)| Some(FailedPath { index, error: path.error.as_ref()? }))
    }

    fn ensure_open(&mut self) -> io::Result<()> {
        let is_open = self.all.iter().any(|path| path.error.is_none());
        self.all[0].error.take_if(|_| !is_open).map_or(Ok(()), Err)
    }

    /// Returns when there may be something to do, or in a moment if its receiver `is_waiting` for time to pass.
    pub async fn gather(&mut self, is_waiting: bool) -> io::Result<()> {
        sleep(GATHERING).await;
        if !is_waiting {
            self.wait().await?;
        }
        if self.taken.has_changed().unwrap_or(false) {
            let taken = self.taken.borrow_and_update();
            self.all.iter_mut().for_each(|path| path.borrow_ports(&taken));
        }
        Ok(())
    }

    async fn wait(&mut self) -> io::Result<()> {
        let inputs = self.all.iter().flat_map(|path| &path.inputs);
        let readable: Vec<_> = inputs.map(|(_, input)| Box::pin(input.readable())).collect();
        let readable = OptionFuture::from((!readable.is_empty()).then(|| select_all(readable)));
        let due = self.all.iter().filter_map(|path| path.due).min();
        tokio::select! {
            Some((readable, ..)) = readable => readable?,
            Some(()) = OptionFuture::from(due.map(|due| sleep_until(due.into()))) => {}
            Ok(()) = self.taken.changed() => self.taken.mark_changed(),
            else => return Err(io::ErrorKind::NotConnected.into()),
        }
        Ok(())
    }

    /// Opens those again whose time has come.
    pub fn mend(&mut self) -> io::Result<()> {
        for path in self.all.iter_mut().filter(|path| path.due.is_some_and(|due| due <= Instant::now())) {
            path.open(&self.taken.borrow());
        }
        self.ensure_open()
    }
}
