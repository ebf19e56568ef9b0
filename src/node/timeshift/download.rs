//! Sends a clip's stored packets as fast as the link takes them.

use super::loading::load;
use super::playback::Unsteerable;
use crate::net::tls::Connection;
use crate::node::channel::follower::Demand;
use crate::node::quota::Ticket;
use crate::node::{Channel, Node, Pass};
use crate::pipeline::playback::{Excerpt, Tape};
use crate::store::Span;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;

/// How often the store is looked at while the clip's end is still to come.
const GLANCE: Duration = Duration::from_millis(400);

pub struct Download {
    node: Arc<Node>,
    channel: Arc<Channel>,
    excerpt: Excerpt,
    pass: Pass,
    /// Keeps a source that opens on demand recording, if the end is still to come.
    _demand: Option<Demand>,
    _ticket: Ticket,
}

impl Download {
    pub fn begin(node: &Arc<Node>, channel: Arc<Channel>, span: Span, pass: Pass) -> Result<Self, Unsteerable> {
        let recording = channel.recording().ok_or(Unsteerable::NotRecorded)?;
        Ok(Self {
            _ticket: node.take_playback()?,
            _demand: (span.end > recording.now()).then(|| Demand::of(&channel)),
            node: node.clone(),
            channel,
            excerpt: Excerpt::new(Tape::new(recording), span),
            pass,
        })
    }

    /// A clip that is cut short ends with a reset, so that it is not taken for whole.
    pub async fn send(mut self, mut connection: Connection, header: &[u8]) {
        let stopped = self.channel.stopped.clone();
        let outcome = stopped.run_until_cancelled(self.write(&mut connection, header)).await;
        if !matches!(outcome, Some(Ok(()))) {
            _ = crate::net::tls::socket(&connection).set_zero_linger();
        }
    }

    async fn write(&mut self, connection: &mut Connection, header: &[u8]) -> io::Result<()> {
        let patience = *self.node.settings().max_pause;
        connection.write_all(header).await?;
        while !self.excerpt.has_ended {
            if !self.pass.holds(&self.node.settings()) {
                return Err(io::ErrorKind::PermissionDenied.into());
            }
            match self.excerpt.take() {
                Ok(Some(packets)) => {
                    tokio::time::timeout(patience, connection.write_all(&packets)).await??;
                    self.channel.metrics(&self.node).bytes_out.inc_by(packets.len() as u64);
                }
                Ok(None) if self.excerpt.has_ended => {}
                Ok(None) => {
                    connection.flush().await?;
                    wait_unless_gone(connection).await?;
                }
                Err(missing) => load(&self.node, &mut self.excerpt.tape, missing).await,
            }
        }
        tokio::time::timeout(patience, connection.shutdown()).await?
    }
}

/// While there is nothing to write, a client that has closed its side is taken to have gone.
async fn wait_unless_gone(connection: &Connection) -> io::Result<()> {
    tokio::time::sleep(GLANCE).await;
    match crate::net::tls::socket(connection).try_read(&mut [0; 512]) {
        Ok(0) => Err(io::ErrorKind::ConnectionReset.into()),
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
        _ => Ok(()),
    }
}
