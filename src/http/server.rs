//! Accepts connections within the limits, speaks HTTP/1 on them, and hands the socket to a route that asks for it.

use super::problem::Problem;
use super::{body, origins};
use crate::net::tls::{self, Connection};
use crate::node::{Client, Node, Refusal, Seat};
use axum::Router;
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use axum::response::IntoResponse;
use axum::response::Response;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::either::Either;

/// Of a request's line and headers.
const LARGEST_HEAD: usize = 32 << 10;
/// What a connection may hold until it is taken over for a stream.
const BUFFER_BYTES: u64 = 2 * LARGEST_HEAD as u64;
/// Refused connections that may wait to be told why. Others are closed without a word.
const MOST_REFUSING: usize = 128;
/// The most time that a seat of the reserve waits for its one request.
const SPARE_PATIENCE: Duration = Duration::from_secs(2);
/// The kernel would else hold megabytes of an answer for each client that does not read it.
const MOST_UNSENT: u32 = 128 << 10;

type Takeover = Box<dyn FnOnce(Connection) -> BoxFuture<'static, ()> + Send>;

/// A viewer token that came as `/t/TOKEN/…`, for clients that append paths to a base URL.
#[derive(Clone)]
pub struct PathToken(pub String);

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
    is_spare: bool,
    takeover: mpsc::Sender<Takeover>,
}

/// For routes that keep their connection: the reserve is not for them.
pub fn ensure_room(node: &Node, request: &Parts) -> Result<(), Refusal> {
    let is_spare = request.extensions.get::<Line>().is_some_and(|line| line.is_spare);
    if is_spare { Err(node.refuse_as_full()) } else { Ok(()) }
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

pub async fn serve(listener: TcpListener, scheme: Scheme, node: Arc<Node>) {
    let (router, refusing) = (super::router(node.clone()), Arc::new(tokio::sync::Semaphore::new(MOST_REFUSING)));
    loop {
        let (stream, peer) = crate::net::accept(&listener).await;
        match (node.seat(peer.ip(), true), refusing.clone().try_acquire_owned()) {
            (Ok(seat), _) => _ = tokio::spawn(converse(stream, peer, scheme, router.clone(), node.clone(), seat)),
            (Err(refusal), Ok(permit)) => {
                let node = node.clone();
                tokio::spawn(async move {
                    let _permit = permit;
                    refuse(open(stream, scheme, &node, SPARE_PATIENCE).await?, refusal.into()).await;
                    Some(())
                });
            }
            (Err(_), Err(_)) => {}
        }
    }
}

/// None if the handshake fails, or takes too long.
async fn open(stream: TcpStream, scheme: Scheme, node: &Node, patience: Duration) -> Option<Connection> {
    if scheme == Scheme::Http {
        return Some(Either::Left(stream));
    }
    let acceptor = tokio_rustls::TlsAcceptor::from(node.tls.read().clone()?);
    Some(Either::Right(Box::new(timeout(patience, acceptor.accept(stream)).await.ok()?.ok()?)))
}

async fn refuse(mut stream: Connection, problem: Problem) {
    let (status, body) = (StatusCode::SERVICE_UNAVAILABLE, problem.json());
    let head = "Content-Type: application/problem+json\r\nRetry-After: 5\r\nConnection: close";
    let answer = format!("HTTP/1.1 {status}\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let saying = async {
        tokio::io::AsyncWriteExt::write_all(&mut stream, answer.as_bytes()).await?;
        // Closing on an unread request would reset the connection, and lose the answer.
        stream.read(&mut [0; 4096]).await
    };
    _ = timeout(Duration::from_millis(250), saying).await;
}

async fn converse(stream: TcpStream, peer: SocketAddr, scheme: Scheme, router: Router, node: Arc<Node>, seat: Seat) {
    let patience = *node.settings().header_timeout;
    let (is_spare, patience) = (seat.is_spare, if seat.is_spare { patience.min(SPARE_PATIENCE) } else { patience });
    let Ok(local) = stream.local_addr().and_then(|local| stream.set_nodelay(true).map(|()| local)) else { return };
    // A client that never reads its answers must not keep its seat.
    _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(3 * patience));
    _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(MOST_UNSENT);
    let Some(mut stream) = open(stream, scheme, &node, patience).await else { return };
    let (takeover, mut taken) = mpsc::channel(1);
    let (line, router) = (Line { peer, local, scheme, is_spare, takeover }, TowerToHyperService::new(router));
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(line.clone());
        normalise(&mut request);
        let sharing = origins::headers(&node, request.uri().path(), request.headers());
        let is_preflight = request.method() == Method::OPTIONS && !sharing.is_empty();
        let answer = router.call(request);
        let node = &node;
        async move {
            let Ok(response) = if is_preflight { Ok(StatusCode::NO_CONTENT.into_response()) } else { answer.await };
            let mut response = body::within_limit(node, Client::at(peer.ip()), response).await;
            response.headers_mut().extend(sharing);
            response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(LARGEST_HEAD).half_close(true);
    http.keep_alive(!is_spare);
    let buffers = node.count_memory(BUFFER_BYTES);
    let then = tokio::select! {
        _ = http.serve_connection(TokioIo::new(&mut stream), service) => None,
        then = taken.recv() => then,
    };
    drop(buffers);
    if let Some(then) = then {
        _ = socket2::SockRef::from(tls::socket(&stream)).set_tcp_user_timeout(None);
        then(stream).await;
    }
}

/// Takes `/t/TOKEN` off the front of the path, and a slash off its end.
fn normalise<B>(request: &mut Request<B>) {
    if request.uri().path().ends_with('/') {
        request.extensions_mut().insert(EndsInSlash);
    }
    let path = request.uri().path();
    let (token, rest) = match path.strip_prefix("/t/").map(|rest| rest.split_at(rest.find('/').unwrap_or(rest.len()))) {
        Some((token, rest)) => {
            (Some(percent_encoding::percent_decode_str(token).decode_utf8_lossy().into_owned()), rest)
        }
        None => (None, path),
    };
    let rest = Some(rest.trim_end_matches('/')).filter(|rest| !rest.is_empty()).unwrap_or("/");
    if rest != path
        && let Ok(uri) = Uri::try_from(request.uri().query().map_or(rest.into(), |query| format!("{rest}?{query}")))
    {
        *request.uri_mut() = uri;
    }
    token.map(|token| request.extensions_mut().insert(PathToken(token)));
}
