//! Pulls a stream over HTTP or HTTPS: a transport stream as it comes, or HLS if the answer is a playlist.

use super::hls::{self, Hls};
use super::{Chunk, Source, SourceOptions};
use crate::net::{Answer, Failure, Web};
use futures_util::future::BoxFuture;
use url::Url;

/// Enough to tell a playlist or a page by, past a byte order mark and some blank lines.
const OPENING: usize = 64;

pub struct HttpSource {
    answer: Answer,
    /// What was read to tell what it is.
    opening: Vec<u8>,
    /// It was a file of a stated length, and has come whole.
    is_complete: bool,
    is_finite: bool,
}

fn is_page(opening: &[u8]) -> bool {
    let text = String::from_utf8_lossy(opening).to_ascii_lowercase();
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    ["<!doctype", "<!--", "<html", "<head", "<body"].iter().any(|tag| text.starts_with(tag))
}

pub async fn open(url: &Url, options: &SourceOptions) -> Result<Box<dyn Source>, Failure> {
    let mut web = Web::new(url, &options.web());
    let mut answer = web.get(&web.home.clone(), None).await?;
    let is_finite = answer.stated_length().is_some();
    let mut opening = Vec::new();
    while opening.len() < OPENING && answer.read(&mut opening).await? {}
    if hls::is_playlist(&opening) {
        let hls = Hls::open(web, answer, opening, options.bookmark.clone()).await?;
        Ok(Box::new(hls))
    } else if is_page(&opening[..opening.len().min(4 * OPENING)]) {
        Err(Failure::refused("the server sent a web page, not a stream"))
    } else {
        Ok(Box::new(HttpSource { answer, opening, is_complete: false, is_finite }))
    }
}

impl HttpSource {
    async fn fill(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        chunk.bytes = std::mem::take(&mut self.opening);
        if !chunk.bytes.is_empty() || self.answer.read(&mut chunk.bytes).await? {
            return Ok(());
        }
        self.is_complete = self.is_finite;
        Err(Failure::passing("the server ended the stream"))
    }
}

impl Source for HttpSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk).await?;
            Ok(chunk)
        })
    }

    fn is_complete_file(&self) -> bool {
        self.is_complete
    }
}
