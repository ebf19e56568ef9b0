//! HLS sources (RFC 8216). Segments of MPEG-TS pass as they are; all else is multiplexed afresh.

mod cursor;
mod joiner;
mod playlist;
mod rendition;
mod segment;

pub use playlist::is_playlist;
#[cfg(any(test, feature = "internals"))]
pub use {cursor::Cursor, cursor::Next, joiner::Joiner, playlist::Playlist, segment::Unpacker};

use super::web::{Answer, Web};
use super::{Chunk, Failure, Prospect};
use crate::container::Counters;
use playlist::Variant;
use rendition::{Loaded, Rendition};
pub use segment::Content;
use std::time::Instant;

/// So many of a master playlist's variants are tried, the best first.
const MOST_TRIED: usize = 4;
/// Of separate audio, so many segments are fetched at most for one of video.
const MOST_AUDIO_SEGMENTS: usize = 16;
/// A live playlist is joined so many segments from its end (6.3.3). Audio starts earlier, and is cut to the video.
const VIDEO_LEAD: usize = 3;
const AUDIO_LEAD: usize = 4;

/// The last segments that were played.
#[derive(Clone, Default)]
pub struct Bookmark {
    main: cursor::Cursor,
    audio: cursor::Cursor,
}

pub struct Hls {
    web: Web,
    main: Rendition,
    audio: Option<Rendition>,
    joiner: joiner::Joiner,
    /// Many packagers start them afresh in each segment.
    counters: Counters,
}

impl Hls {
    /// `opening` is what has been read of the answer.
    pub async fn open(mut web: Web, answer: Answer, opening: Vec<u8>, bookmark: Bookmark) -> Result<Self, Failure> {
        let loaded = Loaded::read(answer, opening, &web).await?;
        let (main, audio) = match &loaded.playlist {
            playlist::Playlist::Media(_) => (Rendition::new(loaded, bookmark.main, VIDEO_LEAD)?, None),
            playlist::Playlist::Master(variants) => {
                let mut first_failure = None;
                let mut opened = None;
                for variant in variants.iter().take(MOST_TRIED) {
                    match open_variant(&mut web, &loaded, variant, bookmark.clone()).await {
                        Ok(renditions) => {
                            opened = Some(renditions);
                            break;
                        }
                        Err(failure) => _ = first_failure.get_or_insert(failure),
                    }
                }
                opened.ok_or(first_failure.unwrap_or(Failure::refused("the HLS master playlist has no variant")))?
            }
        };
        Ok(Self { web, main, audio, joiner: joiner::Joiner::default(), counters: Counters::default() })
    }

    pub fn bookmark(&self) -> Bookmark {
        let audio = self.audio.as_ref().map(|audio| audio.cursor.clone()).unwrap_or_default();
        Bookmark { main: self.main.cursor.clone(), audio }
    }

    /// Gives one segment's worth.
    pub async fn read(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        let segment = loop {
            if let Some(segment) = self.main.next(&mut self.web, None).await? {
                break segment;
            }
        };
        chunk.follows_break = segment.follows_break;
        match segment.content {
            Content::Packets(packets) if self.audio.is_none() => chunk.bytes = packets,
            content => {
                let samples = self.main.samples(content);
                chunk.follows_break |= self.joiner.push_main(samples, segment.follows_break, self.audio.is_some());
                self.fetch_audio().await?;
                self.joiner.write(&mut chunk.bytes);
            }
        }
        self.counters.begin_part();
        chunk.bytes.as_chunks_mut().0.iter_mut().for_each(|packet| self.counters.push(packet));
        Ok(())
    }

    /// Until it covers the video in hand. The video does not wait long for it.
    async fn fetch_audio(&mut self) -> Result<(), Failure> {
        let Some(audio) = &mut self.audio else { return Ok(()) };
        let deadline = Instant::now() + self.main.target_duration();
        for _ in 0..MOST_AUDIO_SEGMENTS {
            if !self.joiner.needs_audio() {
                break;
            }
            match audio.next(&mut self.web, Some(deadline)).await {
                Ok(Some(segment)) => self.joiner.push_audio(audio.samples(segment.content), segment.follows_break),
                Ok(None) | Err(Failure { prospect: Prospect::Ended, .. }) => break,
                Err(failure) => return Err(failure.within("the audio")),
            }
        }
        Ok(())
    }
}

async fn open_variant(
    web: &mut Web,
    master: &Loaded,
    variant: &Variant,
    bookmark: Bookmark,
) -> Result<(Rendition, Option<Rendition>), Failure> {
    let main = Rendition::open(web, &master.base, &variant.uri, bookmark.main, VIDEO_LEAD).await?;
    let Some(uri) = &variant.audio_uri else { return Ok((main, None)) };
    let audio = Rendition::open(web, &master.base, uri, bookmark.audio, AUDIO_LEAD).await;
    Ok((main, Some(audio.map_err(|failure| failure.within("the audio"))?)))
}
