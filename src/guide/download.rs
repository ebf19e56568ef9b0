//! Fetches providers' guides, and makes a `Document` of each.

use super::document::{Document, DocumentWriter, LARGEST, Usage, too_large};
use super::fetch::Resource;
use super::reference::Cipher;
use super::unpack::unpack;
use super::xmltv;
use crate::net::{Clients, Failure};
use crate::settings::Settings;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;
use tokio::io::AsyncWriteExt;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

#[derive(Clone)]
pub struct Downloader {
    pub cipher: Arc<Cipher>,
    pub clients: Clients,
    pub folder: PathBuf,
}

impl Downloader {
    /// `usage` is that of the guides before it.
    pub async fn document(
        &self,
        source: &Resource,
        settings: &Settings,
        usage: Usage,
        deadline: Instant,
    ) -> Result<Document, Failure> {
        let download = timeout_at(deadline, self.download(source, settings)).await;
        let download = download.map_err(|_| Failure::passing("its server is too slow"))??;
        let own = self.clone();
        let source = source.clone();
        Ok(spawn_blocking(move || own.copy(&source, download, usage)).await.map_err(io::Error::from)??)
    }

    async fn download(&self, source: &Resource, settings: &Settings) -> Result<File, Failure> {
        let mut answer = source.request(settings, &self.clients).await?;
        if answer.stated_length().is_some_and(|length| length > LARGEST) {
            return Err(too_large().into());
        }
        let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(&self.folder)?);
        let mut length = 0;
        let mut chunk = Vec::new();
        while answer.read(&mut chunk).await? {
            length += chunk.len() as u64;
            if length > LARGEST {
                return Err(too_large().into());
            }
            file.write_all(&chunk).await?;
            chunk.clear();
        }
        file.flush().await?;
        Ok(file.into_std().await)
    }

    fn copy(&self, source: &Resource, download: File, usage: Usage) -> io::Result<Document> {
        let mut writer = DocumentWriter::new(&self.folder, usage)?;
        let refer = |url: url::Url| {
            let is_trusted = source.is_trusted && url.host() == source.url.host();
            self.cipher.seal(&Resource { url, is_trusted })
        };
        unpack(download, |text| {
            let mut text = text.take(LARGEST);
            let outcome = xmltv::read(&mut text, refer, |entry| writer.push(entry));
            outcome.map_err(|fault| if text.limit() == 0 { too_large() } else { fault })
        })?;
        writer.finish()
    }
}
