//! Keeps a clip's samples in a file with no name, which goes when it is closed.

use super::error::ClipError;
use crate::resources::{Client, Quota, Ticket};
use std::io;
use std::sync::LazyLock;
use tokio::fs::File;
use tokio::io::{AsyncSeekExt, AsyncWriteExt};

/// Of one clip, and of all together.
const MOST_BYTES: u64 = 2 << 30;
const MOST_BYTES_IN_ALL: u64 = 4 << 30;

static SPACE: LazyLock<Quota> = LazyLock::new(Quota::default);

pub struct Spool {
    file: File,
    space: Ticket,
}

/// `/tmp` is often in memory, so it is the last choice.
fn create() -> io::Result<std::fs::File> {
    if std::env::var_os("TMPDIR").is_some() {
        return tempfile::tempfile();
    }
    tempfile::tempfile_in("/var/tmp").or_else(|_| tempfile::tempfile())
}

impl Spool {
    pub async fn new(client: Option<Client>) -> Result<Self, ClipError> {
        let space = SPACE.take(0, MOST_BYTES_IN_ALL, client).map_err(|_| ClipError::NoSpace)?;
        let file = tokio::task::spawn_blocking(create).await.map_err(io::Error::other)??;
        Ok(Self { file: File::from_std(file), space })
    }

    pub fn length(&self) -> u64 {
        self.space.amount()
    }

    pub async fn append(&mut self, bytes: &[u8]) -> Result<(), ClipError> {
        let length = self.length() + bytes.len() as u64;
        if length > MOST_BYTES {
            return Err(ClipError::TooLarge("2 GiB"));
        }
        self.space.resize(length, MOST_BYTES_IN_ALL).map_err(|_| ClipError::NoSpace)?;
        Ok(self.file.write_all(bytes).await?)
    }

    /// It is read from its start after this.
    pub async fn rewind(&mut self) -> io::Result<()> {
        self.file.flush().await?;
        self.file.rewind().await.map(drop)
    }

    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }
}
