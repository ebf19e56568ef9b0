//! Follows one media playlist, and fetches its segments.

use super::cursor::{Cursor, Next};
use super::fetch::{Downloader, Loaded, off_thread};
use super::joining::Joining;
use super::playlist::{Inheritance, Initialisation, MediaPlaylist, Playlist, Protection};
use super::segment::{Content, Unpacker};
use crate::net::{Failure, FailureKind, Link, Web};
use containers::{Demultiplexer, Sample};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{sleep, sleep_until};

/// A playlist or segment is asked for so often, so far apart. A segment may be listed a moment before it is there.
const ATTEMPTS: u32 = 3;
const RETRY: Duration = Duration::from_millis(250);
/// The source fails when so many segments in a row cannot be had.
const MOST_SKIPPED: u32 = 3;
/// It also fails when its playlist has stood still for so many target durations, and for `source_timeout`.
const STALL: u32 = 3;

fn expect_media(playlist: Playlist) -> Result<MediaPlaylist, Failure> {
    match playlist {
        Playlist::Media(playlist) => Ok(playlist),
        Playlist::Master(_) => Err(Failure::refused("an HLS master playlist is where a media playlist should be")),
    }
}

pub struct Fetched {
    pub content: Content,
    pub follows_break: bool,
}

pub struct Rendition {
    /// Where the playlist is loaded from.
    link: Link,
    inheritance: Arc<Inheritance>,
    playlist: MediaPlaylist,
    reload_at: Instant,
    /// Since when it has had no segment to give.
    waiting_since: Option<Instant>,
    pub cursor: Cursor,
    pub has_played: bool,
    /// An earlier connection has played some of it.
    is_resumed: bool,
    pub joining: Joining,
    skipped: u32,
    /// The next segment that plays does not go on from the last.
    has_break: bool,
    /// Why a segment was last skipped, until that is taken.
    pub notice: Option<String>,
    downloader: Downloader,
    initialisation: Option<Arc<Initialisation>>,
    unpacker: Unpacker,
    demultiplexer: Demultiplexer,
}

impl Rendition {
    pub fn new(
        loaded: Loaded,
        cursor: Cursor,
        joining: impl FnOnce(&MediaPlaylist) -> Joining,
    ) -> Result<Self, Failure> {
        let playlist = expect_media(loaded.playlist)?;
        Ok(Self {
            // Loading it again where it was redirected to keeps a provider's session, as in other players.
            link: loaded.base.clone(),
            inheritance: loaded.inheritance,
            joining: joining(&playlist),
            reload_at: Instant::now() + Duration::from_secs_f64(playlist.target_seconds / 2.0),
            playlist,
            waiting_since: None,
            has_played: false,
            is_resumed: !cursor.is_fresh(),
            cursor,
            skipped: 0,
            has_break: false,
            notice: None,
            downloader: Downloader::new(loaded.base),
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
            match self.cursor.next(&self.playlist, self.joining, Instant::now()) {
                Next::Segment { index, follows_break } => {
                    self.waiting_since = None;
                    if follows_break {
                        self.forget_initialisation();
                    }
                    self.has_break |= follows_break;
                    if let Some(content) = self.take(web, index).await? {
                        let follows_break = std::mem::take(&mut self.has_break);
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

    /// After a discontinuity or a restart, the same name may stand for another initialisation.
    fn forget_initialisation(&mut self) {
        self.unpacker = Unpacker::default();
        self.initialisation = None;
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
        let mut loaded = Loaded::fetch(web, &self.link, &self.inheritance).await;
        for _ in 1..ATTEMPTS {
            if loaded.is_err() {
                sleep(RETRY).await;
                loaded = Loaded::fetch(web, &self.link, &self.inheritance).await;
            }
        }
        let loaded = loaded?;
        self.playlist = expect_media(loaded.playlist)?;
        self.downloader.base = loaded.base;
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
        self.has_break |= content.is_none();
        self.cursor.pass(&self.playlist, index);
        Ok(content)
    }

    async fn fetch(&mut self, web: &mut Web, index: usize) -> Result<Content, Failure> {
        let segment = self.playlist.segments[index].clone();
        let sequence = self.playlist.first_sequence.wrapping_add(index as u64);
        if segment.initialisation != self.initialisation {
            self.forget_initialisation();
            if let Some(map) = &segment.initialisation {
                let download = self.downloader.download(web, &map.place, map.protection.as_deref(), sequence).await?;
                self.unpacker.initialise(&download.bytes).map_err(Failure::refused)?;
            }
            self.initialisation = segment.initialisation;
        }
        let download = self.downloader.download(web, &segment.place, segment.protection.as_deref(), sequence).await?;
        let mut unpacker = std::mem::take(&mut self.unpacker);
        let (content, unpacker) = off_thread(move || (unpacker.unpack(&download), unpacker)).await?;
        self.unpacker = unpacker;
        content.map_err(Failure::refused)
    }
}
