//! HLS sources (RFC 8216). Segments of MPEG-TS pass as they are; all else is multiplexed afresh.

mod cursor;
mod joiner;
mod m3u;
mod playlist;
mod rendition;
mod segment;

#[cfg(any(test, fuzzing))]
pub use cursor::{Cursor, Next};
#[cfg(any(test, fuzzing))]
pub use joiner::Joiner;
pub use m3u::is_playlist;
#[cfg(any(test, fuzzing))]
pub use playlist::Playlist;
pub use segment::Content;
#[cfg(any(test, fuzzing))]
pub use segment::Unpacker;

use super::{Chunk, Source};
use crate::net::{Answer, Failure, FailureKind, Link, Web};
use containers::Counters;
use futures_util::future::BoxFuture;
use playlist::Variant;
use rendition::{Loaded, Rendition};
use std::time::{Duration, Instant};

/// So many of a master playlist's variants are tried, the best first.
const MOST_TRIED: usize = 4;
/// Lists wrap a provider's master playlist in one of their own.
const MOST_NESTED: usize = 3;
/// Of separate audio, so many segments are fetched at most for one of video.
const MOST_AUDIO_SEGMENTS: usize = 64;
/// A live playlist is joined so many segments from its end (6.3.3).
const LEAD: usize = 3;
/// The picture goes on without audio that has failed, which is tried again after this long.
const AUDIO_RETRY: Duration = Duration::from_secs(15);

/// Where a connection left off.
#[derive(Clone, Default)]
pub struct Bookmark {
    /// The variant to try first.
    variant: usize,
    main: cursor::Cursor,
    audio: cursor::Cursor,
}

struct SeparateAudio {
    link: Link,
    /// None while it is not open.
    rendition: Option<Rendition>,
    cursor: cursor::Cursor,
    open_at: Instant,
}

pub struct Hls {
    web: Web,
    variant: usize,
    main: Rendition,
    audio: Option<SeparateAudio>,
    joiner: joiner::Joiner,
    /// Many packagers start them afresh in each segment.
    counters: Counters,
}

/// A media playlist, and where its audio is if that is apart.
struct Choice {
    /// Its index in the master playlist.
    variant: usize,
    loaded: Loaded,
    audio: Option<Link>,
}

/// Loads the variant's playlist, through any further master playlists.
async fn follow(web: &mut Web, master: &Link, variants: &[Variant], index: usize) -> Result<Choice, Failure> {
    let variant = &variants[index];
    let join = |base: &Link, uri: &str| base.join(uri).map_err(|failure| failure.within("the HLS playlist"));
    let mut audio = variant.audio_uri.as_ref().map(|uri| join(master, uri)).transpose()?;
    let mut loaded = Loaded::fetch(web, &join(master, &variant.uri)?).await?;
    for _ in 1..MOST_NESTED {
        let playlist::Playlist::Master(variants) = &loaded.playlist else { break };
        let Some(best) = variants.first() else { break };
        audio = best.audio_uri.as_ref().map(|uri| join(&loaded.base, uri)).transpose()?.or(audio);
        loaded = Loaded::fetch(web, &join(&loaded.base, &best.uri)?).await?;
    }
    Ok(Choice { variant: index, loaded, audio })
}

async fn choose(web: &mut Web, loaded: Loaded, first: usize) -> Result<Choice, Failure> {
    let playlist::Playlist::Master(variants) = &loaded.playlist else {
        return Ok(Choice { variant: 0, loaded, audio: None });
    };
    let count = variants.len().min(MOST_TRIED);
    let mut first_failure = None;
    for variant in (first..first + count).map(|variant| variant % count) {
        match follow(web, &loaded.base, variants, variant).await {
            Ok(choice) => return Ok(choice),
            Err(failure) => _ = first_failure.get_or_insert(failure),
        }
    }
    Err(first_failure.unwrap_or(Failure::refused("the HLS master playlist has no variant")))
}

impl Hls {
    /// `opening` is what has been read of the answer.
    pub async fn open(mut web: Web, answer: Answer, opening: Vec<u8>, bookmark: Bookmark) -> Result<Self, Failure> {
        let loaded = Loaded::read(answer, opening, &web).await?;
        let choice = choose(&mut web, loaded, bookmark.variant).await?;
        Ok(Self {
            web,
            variant: choice.variant,
            main: Rendition::new(choice.loaded, bookmark.main, |_| LEAD)?,
            audio: choice.audio.map(|link| SeparateAudio {
                link,
                rendition: None,
                cursor: bookmark.audio,
                open_at: Instant::now(),
            }),
            joiner: joiner::Joiner::default(),
            counters: Counters::default(),
        })
    }

    /// Gives one segment's worth.
    async fn fill(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        let segment = loop {
            if let Some(segment) = self.main.next(&mut self.web, None).await? {
                break segment;
            }
        };
        chunk.follows_break = segment.follows_break;
        chunk.notice = self.main.notice.take();
        match segment.content {
            Content::Packets(packets) if self.audio.is_none() => chunk.bytes = packets,
            content => {
                let samples = self.main.samples(content);
                chunk.follows_break |= self.joiner.push_main(samples, segment.follows_break, self.audio.is_some());
                if let Some(audio) = &mut self.audio
                    && let Err(failure) =
                        audio.fetch(&mut self.web, &mut self.joiner, self.main.target_duration()).await
                {
                    chunk.notice = Some(failure.within("the audio").cause);
                    audio.rendition = None;
                    audio.open_at = Instant::now() + AUDIO_RETRY;
                }
                self.joiner.write(&mut chunk.bytes).map_err(Failure::refused)?;
            }
        }
        self.counters.begin_part();
        chunk.bytes.as_chunks_mut().0.iter_mut().for_each(|packet| self.counters.push(packet));
        Ok(())
    }
}

impl SeparateAudio {
    /// Until it covers the video in hand, whose segments last so long. The video waits no longer than that.
    async fn fetch(
        &mut self,
        web: &mut Web,
        joiner: &mut joiner::Joiner,
        video_segment: Duration,
    ) -> Result<(), Failure> {
        let rendition = match &mut self.rendition {
            Some(rendition) => rendition,
            None if Instant::now() < self.open_at => return Ok(()),
            closed => {
                // It starts earlier than the video, and is cut to that.
                let seconds = LEAD as f64 * video_segment.as_secs_f64();
                let lead = |own: &playlist::MediaPlaylist| 1 + (seconds / own.target_seconds).ceil() as usize;
                closed.insert(Rendition::new(
                    Loaded::fetch(web, &self.link).await?,
                    std::mem::take(&mut self.cursor),
                    lead,
                )?)
            }
        };
        let deadline = Instant::now() + video_segment;
        for _ in 0..MOST_AUDIO_SEGMENTS {
            if !joiner.needs_audio() {
                break;
            }
            match rendition.next(web, Some(deadline)).await {
                Ok(Some(segment)) => joiner.push_audio(rendition.samples(segment.content), segment.follows_break),
                Ok(None) | Err(Failure { kind: FailureKind::Ended, .. }) => break,
                Err(failure) => return Err(failure),
            }
        }
        Ok(())
    }
}

impl Source for Hls {
    fn is_segmented(&self) -> bool {
        true
    }

    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk).await?;
            Ok(chunk)
        })
    }

    fn bookmark(&self) -> Bookmark {
        let audio = self.audio.as_ref().and_then(|audio| audio.rendition.as_ref());
        Bookmark {
            variant: self.variant + usize::from(!self.main.has_played),
            main: self.main.cursor.clone(),
            audio: audio.map(|audio| audio.cursor.clone()).unwrap_or_default(),
        }
    }
}
