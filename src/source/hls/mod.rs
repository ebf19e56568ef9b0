//! HLS sources (RFC 8216bis). Clear segments of MPEG-TS pass as they are; all else is multiplexed afresh.

mod cipher;
mod cursor;
mod fetch;
mod joiner;
mod joining;
mod playlist;
mod rendition;
mod sample_aes;
mod segment;

pub use joining::Joining;
pub use playlist::is_playlist;
pub use segment::Content;
#[cfg(any(test, fuzzing))]
pub use {
    cipher::Cipher,
    cursor::{Cursor, Next},
    fetch::Target,
    joiner::Joiner,
    playlist::{Inheritance, Playlist},
    segment::{Download, Unpacker},
};

use super::{Chunk, Source};
use crate::net::{Answer, Failure, FailureKind, Link, Web};
use containers::Counters;
use fetch::{Loaded, PlaylistReference};
use futures_util::future::BoxFuture;
use playlist::MasterPlaylist;
use rendition::Rendition;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Lists wrap a provider's master playlist in one of their own.
const MOST_NESTED: usize = 3;
/// Of separate audio, so many segments are fetched at most for one of video.
const MOST_AUDIO_SEGMENTS: usize = 64;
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
    reference: PlaylistReference,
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
    /// Whether the last segment went through the joiner, whose PIDs and counters are its own.
    was_remuxed: Option<bool>,
    /// Many packagers start them afresh in each segment.
    counters: Counters,
}

/// A media playlist, and where its audio is if that is apart.
struct Choice {
    /// Its index in the master playlist.
    variant: usize,
    loaded: Loaded,
    audio: Option<PlaylistReference>,
}

/// Loads the variant's playlist, and nothing that this names.
async fn load_variant(web: &mut Web, base: &Link, master: &MasterPlaylist, index: usize) -> Result<Choice, Failure> {
    let variant = &master.variants[index];
    let reference = |uri: &String| PlaylistReference {
        base: base.clone(),
        uri: uri.clone(),
        inheritance: master.inheritance.clone(),
    };
    let loaded = Loaded::follow(web, &reference(&variant.uri)).await?;
    Ok(Choice { variant: index, loaded, audio: variant.audio_uri.as_ref().map(reference) })
}

/// Loads the variant's playlist, through any further master playlists.
async fn follow(web: &mut Web, base: &Link, master: &MasterPlaylist, index: usize) -> Result<Choice, Failure> {
    let mut choice = load_variant(web, base, master, index).await?;
    for _ in 1..MOST_NESTED {
        let nested = match &choice.loaded.playlist {
            playlist::Playlist::Master(nested) if !nested.variants.is_empty() => nested,
            _ => break,
        };
        let best = load_variant(web, &choice.loaded.base, nested, 0).await?;
        choice = Choice { variant: index, loaded: best.loaded, audio: best.audio.or(choice.audio) };
    }
    Ok(choice)
}

async fn choose(web: &mut Web, loaded: Loaded, first: usize) -> Result<Choice, Failure> {
    let playlist::Playlist::Master(master) = &loaded.playlist else {
        return Ok(Choice { variant: 0, loaded, audio: None });
    };
    let count = master.variants.len();
    let mut first_failure = None;
    for variant in (first..first + count).map(|variant| variant % count) {
        match follow(web, &loaded.base, master, variant).await {
            Ok(choice) => return Ok(choice),
            Err(failure) => _ = first_failure.get_or_insert(failure),
        }
    }
    Err(first_failure.unwrap_or(Failure::refused("the HLS master playlist has no variant")))
}

impl Hls {
    /// `opening` is what has been read of the answer.
    pub async fn open(mut web: Web, answer: Answer, opening: Vec<u8>, bookmark: Bookmark) -> Result<Self, Failure> {
        let loaded = Loaded::read(&web, answer, opening, Arc::default()).await?;
        let choice = choose(&mut web, loaded, bookmark.variant).await?;
        Ok(Self {
            web,
            variant: choice.variant,
            main: Rendition::new(choice.loaded, bookmark.main, Joining::of)?,
            audio: choice.audio.map(|reference| SeparateAudio {
                reference,
                rendition: None,
                cursor: bookmark.audio,
                open_at: Instant::now(),
            }),
            joiner: joiner::Joiner::default(),
            was_remuxed: None,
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
        // An encrypted programme may have clear parts.
        let is_remuxed = self.audio.is_some() || matches!(segment.content, Content::Samples(_));
        let follows_break = segment.follows_break || self.was_remuxed == Some(!is_remuxed);
        self.was_remuxed = Some(is_remuxed);
        chunk.follows_break = follows_break;
        chunk.notice = self.main.notice.take();
        match segment.content {
            Content::Packets(packets) if !is_remuxed => chunk.bytes = packets,
            content => {
                let samples = self.main.samples(content);
                chunk.follows_break |= self.joiner.push_main(samples, follows_break, self.audio.is_some());
                if let Some(audio) = &mut self.audio
                    && let Err(failure) = audio.fetch(&mut self.web, &mut self.joiner, &self.main).await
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
    /// Until it covers the video in hand. The video waits no longer than one of its segments lasts.
    async fn fetch(&mut self, web: &mut Web, joiner: &mut joiner::Joiner, video: &Rendition) -> Result<(), Failure> {
        let video_segment = video.target_duration();
        let rendition = match &mut self.rendition {
            Some(rendition) => rendition,
            None if Instant::now() < self.open_at => return Ok(()),
            closed => {
                let loaded = Loaded::follow(web, &self.reference).await?;
                let joining = |own: &playlist::MediaPlaylist| video.joining.for_audio(video_segment.as_secs_f64(), own);
                closed.insert(Rendition::new(loaded, std::mem::take(&mut self.cursor), joining)?)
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
