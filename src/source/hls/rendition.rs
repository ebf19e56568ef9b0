//! Follows one media playlist, and fetches its segments.

use super::cursor::{Cursor, Next};
use super::playlist::{Initialisation, LARGEST_PLAYLIST, MediaPlaylist, Place, Playlist, Protection};
use super::segment::{Cipher, Content, Unpacker};
use crate::net::{Answer, Failure, FailureKind, Link, Web};
use containers::{Demultiplexer, Sample};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};

const LARGEST_SEGMENT: usize = 64 << 20;
const LARGEST_KEY: usize = 1024;
const LONGEST_DOWNLOAD: Duration = Duration::from_secs(60);
/// A playlist or segment is asked for so often, so far apart. A segment may be listed a moment before it is there.
const ATTEMPTS: u32 = 3;
const RETRY: Duration = Duration::from_millis(250);
/// The source fails when so many segments in a row cannot be had.
const MOST_SKIPPED: u32 = 3;
/// It also fails when its playlist has stood still for so many target durations, and for `source_timeout`.
const STALL: u32 = 3;

pub struct Loaded {
    pub playlist: Playlist,
    pub base: Link,
}

impl Loaded {
    /// `bytes` are those that have been read of the answer.
    pub async fn read(mut answer: Answer, mut bytes: Vec<u8>, web: &Web) -> Result<Self, Failure> {
        let reading = async {
            answer.read_all(&mut bytes, LARGEST_PLAYLIST, 2 * web.patience).await?;
            off_thread(move || Playlist::read(&bytes)).await?.map_err(Failure::refused)
        };
        let playlist = reading.await.map_err(|failure| failure.within("the HLS playlist"))?;
        Ok(Self { playlist, base: answer.base })
    }

    pub async fn fetch(web: &mut Web, link: &Link) -> Result<Self, Failure> {
        let answer = web.get(link, None).await.map_err(|failure| failure.within("the HLS playlist"))?;
        Self::read(answer, Vec::new(), web).await
    }
}

fn expect_media(playlist: Playlist) -> Result<MediaPlaylist, Failure> {
    match playlist {
        Playlist::Media(playlist) => Ok(playlist),
        Playlist::Master(_) => Err(Failure::refused("an HLS master playlist is where a media playlist should be")),
    }
}

/// Megabytes take too long for the threads that serve sockets.
async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Failure::refused("it cannot be read"))
}

pub struct Fetched {
    pub content: Content,
    pub follows_break: bool,
}

/// The AES-128 key that was last fetched.
struct CachedKey {
    link: Link,
    key: [u8; 16],
}

pub struct Rendition {
    /// Where the playlist is loaded from, and where its references start.
    link: Link,
    base: Link,
    playlist: MediaPlaylist,
    reload_at: Instant,
    /// Since when it has had no segment to give.
    waiting_since: Option<Instant>,
    pub cursor: Cursor,
    pub has_played: bool,
    /// An earlier connection has played some of it.
    is_resumed: bool,
    lead: usize,
    skipped: u32,
    has_gap: bool,
    /// Why a segment was last skipped, until that is taken.
    pub notice: Option<String>,
    key: Option<CachedKey>,
    initialisation: Option<Arc<Initialisation>>,
    unpacker: Unpacker,
    demultiplexer: Demultiplexer,
}

impl Rendition {
    /// A live playlist is joined `lead` segments from its end.
    pub fn new(loaded: Loaded, cursor: Cursor, lead: impl FnOnce(&MediaPlaylist) -> usize) -> Result<Self, Failure> {
        let playlist = expect_media(loaded.playlist)?;
        let base = loaded.base;
        let lead = lead(&playlist);
        Ok(Self {
            // Loading it again where it was redirected to keeps a provider's session, as in other players.
            link: base.clone(),
            base,
            reload_at: Instant::now() + Duration::from_secs_f64(playlist.target_seconds / 2.0),
            playlist,
            waiting_since: None,
            has_played: false,
            is_resumed: !cursor.is_fresh(),
            cursor,
            lead,
            skipped: 0,
            has_gap: false,
            notice: None,
            key: None,
            initialisation: None,
            unpacker: Unpacker::default(),
            demultiplexer: Demultiplexer::default(),
        })
    }

    pub fn target_duration(&self) -> Duration {
        Duration::from_secs_f64(self.playlist.target_seconds)
    }

    pub fn samples(&mut self, content: Content) -> Vec<Sample> {
        match content {
            Content::Packets(packets) => self.demultiplexer.segment(&packets),
            Content::Samples(samples) => samples,
        }
    }

    /// None if no segment is listed by the deadline.
    pub async fn next(&mut self, web: &mut Web, deadline: Option<Instant>) -> Result<Option<Fetched>, Failure> {
        loop {
            match self.cursor.next(&self.playlist, self.lead, Instant::now()) {
                Next::Segment { index, follows_break } => {
                    self.waiting_since = None;
                    if let Some(content) = self.take(web, index).await? {
                        let follows_break = follows_break || self.has_gap;
                        self.has_gap = false;
                        return Ok(Some(Fetched { content, follows_break }));
                    }
                }
                Next::Ended => {
                    return Err(Failure { kind: FailureKind::Ended, cause: "the HLS playlist has ended".into() });
                }
                Next::NotYet if deadline.is_some_and(|deadline| deadline < self.reload_at) => return Ok(None),
                Next::NotYet => self.reload(web).await?,
            }
        }
    }

    async fn reload(&mut self, web: &mut Web) -> Result<(), Failure> {
        let waited = self.waiting_since.get_or_insert_with(Instant::now).elapsed();
        if waited > web.patience.max(STALL * self.target_duration()) {
            // Whatever kept it from finding the next segment must not outlast this connection.
            self.cursor = Cursor::default();
            return Err(Failure::passing("the HLS playlist gets no new segments"));
        }
        sleep_until(self.reload_at.into()).await;
        self.reload_at = Instant::now() + self.target_duration() / 2;
        let mut loaded = Loaded::fetch(web, &self.link).await;
        for _ in 1..ATTEMPTS {
            if loaded.is_err() {
                sleep(RETRY).await;
                loaded = Loaded::fetch(web, &self.link).await;
            }
        }
        let loaded = loaded?;
        self.playlist = expect_media(loaded.playlist)?;
        self.base = loaded.base;
        Ok(())
    }

    /// None if the segment is skipped.
    async fn take(&mut self, web: &mut Web, index: usize) -> Result<Option<Content>, Failure> {
        let segment = &self.playlist.segments[index];
        if let Some(Protection::Drm(system)) = segment.protection.as_deref() {
            return Err(Failure::refused(format!(
                "the HLS stream is protected by DRM ({system}), which avtd cannot play"
            )));
        }
        let mut content = None;
        let attempts = if segment.is_gap { 0 } else { ATTEMPTS };
        for attempt in 1..=attempts {
            match self.fetch(web, index).await {
                Ok(fetched) => {
                    self.skipped = 0;
                    self.has_played = true;
                    content = Some(fetched);
                    break;
                }
                Err(_) if attempt < attempts => sleep(RETRY).await,
                Err(failure) => {
                    self.skipped += 1;
                    if self.skipped >= MOST_SKIPPED.min(self.playlist.segments.len() as u32) {
                        // A playlist of which nothing plays must not seem to have ended.
                        if !self.has_played && !self.is_resumed {
                            self.cursor = Cursor::default();
                        }
                        return Err(failure.within("an HLS segment"));
                    }
                    self.notice = Some(failure.within("an HLS segment was skipped").cause);
                }
            }
        }
        self.has_gap |= content.is_none();
        self.cursor.pass(&self.playlist, index);
        Ok(content)
    }

    async fn fetch(&mut self, web: &mut Web, index: usize) -> Result<Content, Failure> {
        let segment = self.playlist.segments[index].clone();
        let sequence = self.playlist.first_sequence.wrapping_add(index as u64);
        // After a discontinuity, the same name may stand for another initialisation.
        if segment.initialisation != self.initialisation || segment.is_discontinuous {
            self.unpacker = Unpacker::default();
            self.initialisation = None;
            if let Some(map) = &segment.initialisation {
                let bytes = self.download(web, &map.place, map.protection.as_deref(), sequence).await?;
                self.unpacker.initialise(&bytes).map_err(Failure::refused)?;
            }
            self.initialisation = segment.initialisation;
        }
        let bytes = self.download(web, &segment.place, segment.protection.as_deref(), sequence).await?;
        let mut unpacker = std::mem::take(&mut self.unpacker);
        let (content, unpacker) = off_thread(move || (unpacker.unpack(&bytes), unpacker)).await?;
        self.unpacker = unpacker;
        content.map_err(Failure::refused)
    }

    async fn download(
        &mut self,
        web: &mut Web,
        place: &Place,
        protection: Option<&Protection>,
        sequence: u64,
    ) -> Result<Vec<u8>, Failure> {
        let mut answer = web.get(&self.base.join(&place.uri)?, place.range.as_ref()).await?;
        let mut bytes = Vec::new();
        answer.read_all(&mut bytes, LARGEST_SEGMENT, LONGEST_DOWNLOAD).await?;
        if let Some(range) = place.range.as_ref().filter(|_| !answer.is_partial()) {
            let part = bytes.get(range.start as usize..range.end as usize);
            bytes = part.ok_or(Failure::passing("its byte range is past the end of its file"))?.to_vec();
        }
        let Some(Protection::Aes128 { key_uri, vector }) = protection else { return Ok(bytes) };
        let key = self.key(web, key_uri).await.map_err(|failure| failure.within("its key"))?;
        let cipher = Cipher { key, vector: vector.unwrap_or(sequence.into()) };
        let clear = off_thread(move || cipher.decrypt(bytes)).await?;
        // The key may have changed under the same name.
        if clear.is_err() {
            self.key = None;
        }
        clear.map_err(Failure::refused)
    }

    async fn key(&mut self, web: &mut Web, uri: &str) -> Result<[u8; 16], Failure> {
        let link = self.base.join(uri)?;
        if let Some(cached) = self.key.as_ref().filter(|cached| cached.link == link) {
            return Ok(cached.key);
        }
        let mut bytes = Vec::new();
        web.get(&link, None).await?.read_all(&mut bytes, LARGEST_KEY, web.patience).await?;
        let key = bytes.split_first_chunk().filter(|(_, rest)| rest.trim_ascii().is_empty());
        let (&key, _) = key.ok_or(Failure::refused("it is not 16 bytes long"))?;
        self.key = Some(CachedKey { link, key });
        Ok(key)
    }
}
