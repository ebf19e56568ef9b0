//! Sends a clip's stored packets as fast as the link takes them.

use super::Timeshift;
use super::footprint::Footprint;
use super::loading::{Unreadable, load};
use super::playback::{ClipReader, Tape};
use super::steering::PlaybackPermit;
use super::store::{Moment, Span};
use super::unsteerable::Unsteerable;
use crate::channel::{Channel, Demand};
use crate::net::tls::Connection;
use crate::resources::Client;
use crate::viewer::{EndReason, Fetcher};
use bytes::Bytes;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncWriteExt;

/// How often the store is looked at while the clip's end is still to come.
const POLL_INTERVAL: Duration = Duration::from_millis(400);

pub struct Download {
    timeshift: Arc<Timeshift>,
    channel: Arc<Channel>,
    clip_reader: ClipReader,
    end: Moment,
    /// Its first packets, which show before the answer begins that it can be read.
    opening: Option<Bytes>,
    /// Keeps a source that opens on demand recording, if the end is still to come.
    _demand: Option<Demand>,
    _permit: PlaybackPermit,
}

impl Download {
    pub async fn begin(
        timeshift: &Arc<Timeshift>,
        channel: Arc<Channel>,
        span: Span,
        client: Option<Client>,
    ) -> Result<Self, Unsteerable> {
        let recording = timeshift.recording_of(&channel).ok_or(Unsteerable::NotRecorded)?;
        let mut download = Self {
            _permit: timeshift.permit_playback(&channel, Footprint::of(&channel, &recording), client)?,
            _demand: (span.end > recording.now()).then(|| Demand::of(&channel)),
            timeshift: timeshift.clone(),
            channel,
            clip_reader: ClipReader::new(Tape::new(recording), span),
            end: span.end,
            opening: None,
        };
        download.opening = download.take().await?;
        Ok(download)
    }

    /// None if there are no packets, or none yet.
    async fn take(&mut self) -> Result<Option<Bytes>, Unreadable> {
        if let Some(opening) = self.opening.take() {
            return Ok(Some(opening));
        }
        loop {
            match self.clip_reader.take() {
                _ if self.clip_reader.is_overtaken => return Err(Unreadable),
                Ok(packets) => return Ok(packets),
                Err(missing) => {
                    let is_in_clip = missing.0.start() < self.end;
                    let outcome = load(&self.timeshift, &mut self.clip_reader.tape, missing).await;
                    if is_in_clip {
                        outcome?;
                    } else if outcome.is_err() {
                        self.clip_reader.has_ended = true;
                        return Ok(None);
                    }
                }
            }
        }
    }

    /// A clip that is cut short ends with a reset, so that it is not taken for whole.
    pub async fn send(mut self, fetcher: &Fetcher, mut connection: Connection, header: &[u8]) {
        if !fetcher.run(self.write(fetcher, &mut connection, header)).await {
            _ = crate::net::tls::socket(&connection).set_zero_linger();
        }
    }

    async fn write(&mut self, fetcher: &Fetcher, connection: &mut Connection, header: &[u8]) -> io::Result<()> {
        let patience = *self.channel.resources().settings().max_pause;
        let mut path = self.channel.resources().budgets.path_to(crate::net::tls::socket(connection).peer_addr()?.ip());
        connection.write_all(header).await?;
        while !self.clip_reader.has_ended {
            let taken = self.take().await.inspect_err(|_| fetcher.viewer.end(EndReason::Failed));
            match taken.map_err(io::Error::other)? {
                Some(packets) => fetcher.write(&packets, &mut path, connection, patience).await?,
                None if self.clip_reader.has_ended => {}
                None => {
                    connection.flush().await?;
                    wait_unless_gone(connection).await?;
                }
            }
        }
        tokio::time::timeout(patience, connection.shutdown()).await?
    }
}

/// While there is nothing to write, a client that has closed its side is taken to have gone.
async fn wait_unless_gone(connection: &Connection) -> io::Result<()> {
    tokio::time::sleep(POLL_INTERVAL).await;
    match crate::net::tls::socket(connection).try_read(&mut [0; 512]) {
        Ok(0) => Err(io::ErrorKind::ConnectionReset.into()),
        Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
        _ => Ok(()),
    }
}
