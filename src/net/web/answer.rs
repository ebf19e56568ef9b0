//! The body of a successful answer, decompressed and within its limits.

use super::clients::explained;
use super::coding::{Decoder, Progress};
use super::link::Link;
use crate::net::Failure;
use reqwest::header::{CONTENT_ENCODING, CONTENT_RANGE};
use reqwest::{Response, StatusCode};
use std::ops::Range;
use std::time::Duration;

/// A successful answer, whose body is still to come.
pub struct Answer {
    response: Response,
    /// None if the body is not compressed.
    decoder: Option<Decoder>,
    /// Where it came from in the end. References in it start there.
    pub base: Link,
}

fn too_large(most_bytes: usize) -> Failure {
    match most_bytes >> 20 {
        0 => Failure::refused(format!("it is past the limit of {most_bytes} bytes")),
        mebibytes => Failure::refused(format!("it is past the limit of {mebibytes} MiB")),
    }
}

async fn within<T>(patience: Duration, reading: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let too_slow = |_| Failure::passing(format!("it did not come within {} s", patience.as_secs()));
    tokio::time::timeout(patience, reading).await.map_err(too_slow)?
}

impl Answer {
    pub(super) fn new(response: Response, base: Link) -> Result<Self, Failure> {
        let codings = response.headers().get_all(CONTENT_ENCODING).iter().filter_map(|value| value.to_str().ok());
        let decoder = Decoder::for_header(codings).map_err(Failure::refused)?;
        Ok(Self { response, decoder, base })
    }

    /// Of the body as it is sent, which may be compressed.
    pub fn stated_length(&self) -> Option<u64> {
        self.response.content_length()
    }

    /// Appends the next bytes. Returns false at the end.
    pub async fn read(&mut self, out: &mut Vec<u8>) -> Result<bool, Failure> {
        let Some(decoder) = &mut self.decoder else {
            let chunk = self.response.chunk().await.map_err(explained)?;
            out.extend_from_slice(chunk.as_deref().unwrap_or_default());
            return Ok(chunk.is_some());
        };
        // A few bytes from the network can be much work, which must not keep the thread from its other tasks.
        tokio::task::yield_now().await;
        loop {
            match decoder.decode(out).map_err(Failure::passing)? {
                Progress::Decoded => return Ok(true),
                Progress::Ended => return Ok(false),
                Progress::NeedsInput => decoder.push(self.response.chunk().await.map_err(explained)?.as_deref()),
            }
        }
    }

    /// Appends the rest, which with what `out` has may come to so many bytes, and take so long.
    pub async fn read_all(&mut self, out: &mut Vec<u8>, most_bytes: usize, patience: Duration) -> Result<(), Failure> {
        if self.stated_length().is_some_and(|length| length > most_bytes as u64) {
            return Err(too_large(most_bytes));
        }
        let reading = async {
            while self.read(out).await? {
                if out.len() > most_bytes {
                    return Err(too_large(most_bytes));
                }
            }
            Ok(())
        };
        within(patience, reading).await
    }

    /// The range that was asked for. Servers also answer with more than that, or with the whole file.
    pub async fn read_range(
        &mut self,
        range: &Range<u64>,
        most_bytes: usize,
        patience: Duration,
    ) -> Result<Vec<u8>, Failure> {
        let length = usize::try_from(range.end - range.start).ok().filter(|&length| length <= most_bytes);
        let length = length.ok_or(too_large(most_bytes))?;
        let is_partial = self.response.status() == StatusCode::PARTIAL_CONTENT;
        let first = if is_partial { self.stated_first_byte().unwrap_or(range.start) } else { 0 };
        let unwanted = range.start.checked_sub(first);
        let mut unwanted = unwanted.ok_or(Failure::passing("the server sent another byte range"))?;
        let mut bytes = Vec::new();
        let reading = async {
            // It reads to the end of an exact answer, so that the connection can be used again.
            while bytes.len() <= length && self.read(&mut bytes).await? {
                let skipped = unwanted.min(bytes.len() as u64);
                bytes.drain(..skipped as usize);
                unwanted -= skipped;
            }
            Ok(())
        };
        within(patience, reading).await?;
        if bytes.len() < length && !is_partial {
            return Err(Failure::passing("its byte range is past the end of its file"));
        }
        bytes.truncate(length);
        Ok(bytes)
    }

    /// From `Content-Range: bytes FIRST-LAST/LENGTH` (RFC 9110 14.4).
    fn stated_first_byte(&self) -> Option<u64> {
        let stated = self.response.headers().get(CONTENT_RANGE)?.to_str().ok()?;
        stated.strip_prefix("bytes ")?.split_once('-')?.0.parse().ok()
    }
}

/// Decodes the bytes as a body of each coding.
#[cfg(any(test, fuzzing))]
impl Answer {
    pub fn decode_for_fuzzing(bytes: &[u8]) {
        for coding in ["gzip", "deflate"] {
            _ = super::coding::decode_in_parts(coding, bytes, 1 + bytes.len() % 97);
        }
    }
}
