//! Pulls a stream over HTTP or HTTPS: a transport stream as it comes, or HLS if the answer is a playlist.

use super::{Chunk, Connection, Surroundings};
use crate::net::Failure;
use crate::net::hls::{self, Hls};
use crate::net::web::{Answer, Web};
use url::Url;

/// Enough to tell a playlist or a page by, past a byte order mark and some blank lines.
const OPENING: usize = 64;

pub struct Pull {
    answer: Answer,
    /// What was read to tell what it is.
    opening: Vec<u8>,
    /// It was a file of a stated length, and has come whole.
    pub is_complete: bool,
    is_finite: bool,
}

fn is_page(opening: &[u8]) -> bool {
    let text = String::from_utf8_lossy(opening).to_ascii_lowercase();
    let text = text.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    ["<!doctype", "<!--", "<html", "<head", "<body"].iter().any(|tag| text.starts_with(tag))
}

pub async fn open(url: &Url, surroundings: &Surroundings) -> Result<Connection, Failure> {
    let mut web = Web::new(url, surroundings);
    let mut answer = web.get(&web.home.clone(), None).await?;
    let is_finite = answer.stated_length().is_some();
    let mut opening = Vec::new();
    while opening.len() < OPENING && answer.read(&mut opening).await? {}
    if hls::is_playlist(&opening) {
        let hls = Hls::open(web, answer, opening, surroundings.bookmark.clone()).await?;
        Ok(Connection::Hls(Box::new(hls)))
    } else if is_page(&opening[..opening.len().min(4 * OPENING)]) {
        Err(Failure::refused("the server sent a web page, not a stream"))
    } else {
        Ok(Connection::Http(Box::new(Pull { answer, opening, is_complete: false, is_finite })))
    }
}

impl Pull {
    pub async fn read(&mut self, chunk: &mut Chunk) -> Result<(), Failure> {
        chunk.bytes = std::mem::take(&mut self.opening);
        if !chunk.bytes.is_empty() || self.answer.read(&mut chunk.bytes).await? {
            return Ok(());
        }
        self.is_complete = self.is_finite;
        Err(Failure::passing("the server ended the stream"))
    }
}
