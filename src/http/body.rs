//! Large answers, which must not let a client that reads slowly, or asks often, take the node's memory or its threads.

use super::problem::Problem;
use crate::resources::{Client, Path, Quota, Resources};
use axum::body::{Body, BodyDataStream, HttpBody};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, IntoResponseParts, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use std::io;
use std::ops::Range;
use tokio::sync::Semaphore;

/// A connection holds about so much of an answer at a time. One that is no larger is simply sent.
const CHUNK: usize = 32 << 10;
/// Of all larger answers that wait to be read.
const MOST_UNREAD: u64 = 64 << 20;

/// An answer of `length` bytes, which are fetched as the client takes them. It breaks off where `read` gives none.
pub fn in_chunks(length: usize, read: impl Fn(Range<usize>) -> Option<Bytes> + Send + 'static) -> Response {
    let chunk = move |start: usize| read(start..length.min(start + CHUNK)).ok_or(io::Error::other("it has gone"));
    let body = Body::from_stream(stream::iter((0..length).step_by(CHUNK).map(chunk)));
    ([(header::CONTENT_LENGTH, HeaderValue::from(length))], body).into_response()
}

/// For HEAD, where the body is not made. One of unknown length keeps the answer from claiming that it is empty.
pub fn unmeasured(headers: impl IntoResponseParts) -> Response {
    (headers, Body::from_stream(stream::empty::<io::Result<Bytes>>())).into_response()
}

/// Counts an answer that is whole in memory until it has been read, or refuses it.
pub async fn within_limit(resources: &Resources, unread: &Quota, client: Client, response: Response) -> Response {
    let Some(length) = response.body().size_hint().exact().filter(|&length| length > CHUNK as u64) else {
        return response;
    };
    let Ok(ticket) = unread.take(length, MOST_UNREAD, Some(client)) else {
        resources.metrics.refused("unread_answers");
        let detail = "too many large answers wait to be read; try again soon";
        return Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).into_response();
    };
    let (head, body) = response.into_parts();
    let bytes = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    let read = move |range| {
        let _counted = &ticket;
        Some(Bytes::copy_from_slice(&bytes[range]))
    };
    (head, in_chunks(length as usize, read)).into_response()
}

/// Sends video and pictures in their turns at the client's budgets. Lists, pages and the API never wait.
pub fn within_budgets(mut path: Path, response: Response) -> Response {
    let kind = response.headers().get(header::CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    let is_media = kind.starts_with(b"video/") || kind.starts_with(b"image/jpeg");
    // The answer to HEAD has no body by now.
    if !is_media || response.body().size_hint().exact() == Some(0) || path.is_free() {
        return response;
    }
    let (mut head, body) = response.into_parts();
    head.headers.extend(body.size_hint().exact().map(|length| (header::CONTENT_LENGTH, length.into())));
    let download = PacedBody { chunks: body.into_data_stream(), rest: Bytes::new(), path };
    (head, Body::from_stream(stream::try_unfold(download, PacedBody::next_slice))).into_response()
}

struct PacedBody {
    chunks: BodyDataStream,
    /// Of the last chunk.
    rest: Bytes,
    path: Path,
}

impl PacedBody {
    async fn next_slice(mut self) -> Result<Option<(Bytes, Self)>, axum::Error> {
        if self.rest.is_empty() {
            let Some(chunk) = self.chunks.next().await else { return Ok(None) };
            self.rest = chunk?;
        }
        let slice = self.rest.split_to(self.path.download_slice_bytes().min(self.rest.len()));
        self.path.take_download_turn(slice.len()).await;
        Ok(Some((slice, self)))
    }
}

/// Builds answers that grow with the channels: one at a time, and not on the threads that live viewers need.
pub struct BuildQueue(Semaphore);

impl BuildQueue {
    pub const fn new() -> Self {
        Self(Semaphore::const_new(1))
    }

    pub async fn build<T: IntoResponse>(&'static self, answer: impl FnOnce() -> T + Send + 'static) -> Response {
        let turn = self.0.acquire().await;
        let building = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            answer().into_response()
        });
        let failed =
            |_| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the answer could not be made").into_response();
        building.await.unwrap_or_else(failed)
    }
}

/// For the lists of channels.
pub static LISTS: BuildQueue = BuildQueue::new();
