//! Gets what a playlist names, from a server or out of a `data:` URI: further playlists, segments and keys.

use super::cipher::{BLOCK, Cipher};
use super::playlist::{Inheritance, Key, LARGEST_PLAYLIST, Place, Playlist, Protection};
use super::segment::Download;
use crate::net::{Answer, Failure, Link, Web};
use data_url::{DataUrl, DataUrlError};
use std::sync::Arc;
use std::time::Duration;

const LARGEST_SEGMENT: usize = 64 << 20;
const LARGEST_KEY: usize = 1024;
/// ffmpeg encrypts with the first 16 bytes of a key file, and people give it hexadecimal digits. A longer answer is a page.
const LONGEST_KEY_FILE: usize = 64;
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(60);

/// Megabytes take too long for the threads that serve sockets.
pub async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Failure::refused("it cannot be read"))
}

/// What a URI stands for.
#[derive(Clone, PartialEq, Eq)]
pub enum Target {
    Remote(Link),
    /// What a `data:` URI holds (RFC 2397).
    Inline(Vec<u8>),
}

impl Target {
    pub fn of(base: &Link, uri: &str) -> Result<Self, Failure> {
        let bytes = match DataUrl::process(uri) {
            Err(DataUrlError::NotADataUrl) => return base.join(uri).map(Self::Remote),
            Err(DataUrlError::NoComma) => None,
            Ok(data) => data.decode_to_vec().ok().map(|(bytes, _fragment)| bytes),
        };
        bytes.map(Self::Inline).ok_or(Failure::refused("it names a bad data: URI"))
    }
}

/// A playlist that a master playlist names.
pub struct PlaylistReference {
    /// Where the master came from.
    pub base: Link,
    pub uri: String,
    pub inheritance: Arc<Inheritance>,
}

pub struct Loaded {
    pub playlist: Playlist,
    pub base: Link,
    /// What it was read with, and will be again.
    pub inheritance: Arc<Inheritance>,
}

fn in_playlist(failure: Failure) -> Failure {
    failure.within("the HLS playlist")
}

impl Loaded {
    async fn parse(bytes: Vec<u8>, base: Link, inheritance: Arc<Inheritance>) -> Result<Self, Failure> {
        let parsing = off_thread(move || {
            let playlist = Playlist::read(&bytes, base.url.query().unwrap_or_default(), &inheritance);
            Ok(Self { playlist: playlist.map_err(Failure::refused)?, base, inheritance })
        });
        parsing.await.flatten().map_err(in_playlist)
    }

    /// `bytes` are those that have been read of the answer.
    pub async fn read(
        web: &Web,
        mut answer: Answer,
        mut bytes: Vec<u8>,
        inheritance: Arc<Inheritance>,
    ) -> Result<Self, Failure> {
        answer.read_all(&mut bytes, LARGEST_PLAYLIST, 2 * web.patience).await.map_err(in_playlist)?;
        Self::parse(bytes, answer.base, inheritance).await
    }

    pub async fn fetch(web: &mut Web, link: &Link, inheritance: &Arc<Inheritance>) -> Result<Self, Failure> {
        let answer = web.get_text(link).await.map_err(in_playlist)?;
        Self::read(web, answer, Vec::new(), inheritance.clone()).await
    }

    pub async fn follow(web: &mut Web, reference: &PlaylistReference) -> Result<Self, Failure> {
        let PlaylistReference { base, uri, inheritance } = reference;
        let bytes = match Target::of(base, uri).map_err(in_playlist)? {
            Target::Remote(link) => return Self::fetch(web, &link, inheritance).await,
            Target::Inline(bytes) => bytes,
        };
        let mut loaded = Self::parse(bytes, base.clone(), inheritance.clone()).await?;
        if let Playlist::Media(playlist) = &mut loaded.playlist {
            // It cannot change.
            playlist.has_ended = true;
        }
        Ok(loaded)
    }
}

struct CachedKey {
    target: Target,
    key: [u8; BLOCK],
}

/// Fetches one rendition's segments, and remembers its last key.
pub struct Downloader {
    /// Where the playlist's references start.
    pub base: Link,
    key: Option<CachedKey>,
}

impl Downloader {
    pub fn new(base: Link) -> Self {
        Self { base, key: None }
    }

    /// A segment that is encrypted whole comes decrypted.
    pub async fn download(
        &mut self,
        web: &mut Web,
        place: &Place,
        protection: Option<&Protection>,
        sequence: u64,
    ) -> Result<Download, Failure> {
        let bytes = self.stored_bytes(web, place).await?;
        let file_offset = place.range.as_ref().map_or(0, |range| range.start);
        match protection {
            Some(Protection::Segments(key)) => {
                let cipher = self.cipher(web, key, sequence).await?;
                let clear = off_thread(move || cipher.decrypt_segment(bytes)).await?;
                // The key may have changed under the same name.
                if clear.is_err() {
                    self.key = None;
                }
                Ok(Download { bytes: clear.map_err(Failure::refused)?, file_offset, cipher: None })
            }
            Some(Protection::Samples(key)) => {
                Ok(Download { bytes, file_offset, cipher: Some(self.cipher(web, key, sequence).await?) })
            }
            Some(Protection::Drm(_)) | None => Ok(Download { bytes, file_offset, cipher: None }),
        }
    }

    async fn stored_bytes(&self, web: &mut Web, place: &Place) -> Result<Vec<u8>, Failure> {
        match (Target::of(&self.base, &place.uri)?, &place.range) {
            (Target::Remote(link), Some(range)) => {
                web.get(&link, Some(range)).await?.read_range(range, LARGEST_SEGMENT, LONGEST_DOWNLOAD).await
            }
            (Target::Remote(link), None) => {
                let mut bytes = Vec::new();
                web.get(&link, None).await?.read_all(&mut bytes, LARGEST_SEGMENT, LONGEST_DOWNLOAD).await?;
                Ok(bytes)
            }
            (Target::Inline(bytes), Some(range)) => {
                let part = bytes.get(range.start as usize..range.end as usize);
                Ok(part.ok_or(Failure::refused("its byte range is past the end of its data"))?.to_vec())
            }
            (Target::Inline(bytes), None) => Ok(bytes),
        }
    }

    async fn cipher(&mut self, web: &mut Web, key: &Key, sequence: u64) -> Result<Cipher, Failure> {
        let vector = key.vector.unwrap_or(sequence.into()).to_be_bytes();
        let key = self.key(web, &key.uri).await.map_err(|failure| failure.within("its key"))?;
        Ok(Cipher { key, vector })
    }

    async fn key(&mut self, web: &mut Web, uri: &str) -> Result<[u8; BLOCK], Failure> {
        let target = Target::of(&self.base, uri)?;
        if let Some(cached) = self.key.as_ref().filter(|cached| cached.target == target) {
            return Ok(cached.key);
        }
        let mut bytes = Vec::new();
        match &target {
            Target::Remote(link) => web.get(link, None).await?.read_all(&mut bytes, LARGEST_KEY, web.patience).await?,
            Target::Inline(inline) => bytes.clone_from(inline),
        }
        let key = bytes.first_chunk().filter(|_| bytes.trim_ascii().len() <= LONGEST_KEY_FILE);
        let key = *key.ok_or(Failure::refused("it is not 16 bytes long"))?;
        self.key = Some(CachedKey { target, key });
        Ok(key)
    }
}
