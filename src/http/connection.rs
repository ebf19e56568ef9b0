//! What a route can know of the connection that its request came on, and how it takes that over.

use crate::net::tls::Connection;
use crate::resources::{Refusal, Resources};
use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;
use futures_util::future::BoxFuture;
use std::net::SocketAddr;
use tokio::sync::mpsc;

pub(super) type Takeover = Box<dyn FnOnce(Connection) -> BoxFuture<'static, ()> + Send>;

/// A viewer token that came as `/t/TOKEN/…`, for clients that append paths to a base URL.
#[derive(Clone)]
pub struct PathToken(pub String);

/// What the answer to a request gets, so that a page of another site may read it.
#[derive(Clone)]
pub struct CorsHeaders(pub Vec<(HeaderName, HeaderValue)>);

impl CorsHeaders {
    /// For a route that writes its own answer. Each ends with CRLF.
    pub fn lines(&self) -> String {
        self.0.iter().map(|(name, value)| format!("{name}: {}\r\n", value.to_str().unwrap_or_default())).collect()
    }
}

/// Marks a request whose path had a slash at its end, which moves what its relative links mean.
#[derive(Clone)]
pub struct EndsInSlash;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Http,
    Https,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        if self == Self::Https { "https" } else { "http" }
    }
}

/// The connection that a request came on.
#[derive(Clone)]
pub struct Line {
    pub peer: SocketAddr,
    pub local: SocketAddr,
    pub scheme: Scheme,
    pub(super) is_spare: bool,
    pub(super) takeover: mpsc::Sender<Takeover>,
}

/// For routes that keep their connection: the reserve is not for them.
pub fn ensure_room(resources: &Resources, request: &Parts) -> Result<(), Refusal> {
    let is_spare = request.extensions.get::<Line>().is_some_and(|line| line.is_spare);
    if is_spare { Err(resources.refuse_as_full()) } else { Ok(()) }
}

impl Line {
    /// Takes the socket away from HTTP: `then` must write the response. It never returns, since the request is dropped.
    pub async fn take_over<F: Future<Output = ()> + Send + 'static>(
        &self,
        then: impl FnOnce(Connection) -> F + Send + 'static,
    ) -> Response {
        _ = self.takeover.try_send(Box::new(|stream| Box::pin(then(stream))));
        std::future::pending().await
    }
}
