//! Accepts connections within the limits, speaks HTTP/1 on them, and hands the socket to a route that asks for it.

use super::connection::{CorsHeaders, EndsInSlash, Line, PathToken, Scheme};
use super::problem::Problem;
use super::{body, origins};
use crate::net::tls::{self, Connection};
use crate::resources::{Client, Quota, Resources, Seat};
use axum::Router;
use axum::http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::RwLock;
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

/// Says whether pages of an origin are served by a node of the fleet.
pub type FleetOrigins = Box<dyn Fn(&str) -> bool + Send + Sync>;

pub struct Server {
    resources: Arc<Resources>,
    router: Router,
    is_fleet_origin: FleetOrigins,
    /// For new connections to `tls_listen`.
    pub tls: RwLock<Option<Arc<rustls::ServerConfig>>>,
    /// The bytes of large answers that their clients have yet to read.
    unread_answers: Quota,
}

impl Server {
    pub fn new(resources: Arc<Resources>, router: Router, is_fleet_origin: FleetOrigins) -> Self {
        Self { resources, router, is_fleet_origin, tls: RwLock::default(), unread_answers: Quota::default() }
    }

    pub async fn serve(self: Arc<Self>, listener: TcpListener, scheme: Scheme) {
        let refusing = Arc::new(tokio::sync::Semaphore::new(MOST_REFUSING));
        loop {
            let (stream, peer) = crate::net::accept(&listener).await;
            let server = self.clone();
            match self.resources.seat(peer.ip(), true) {
                Ok(seat) => _ = tokio::spawn(converse(stream, peer, scheme, server, seat)),
                Err(refusal) => {
                    let Ok(permit) = refusing.clone().try_acquire_owned() else { continue };
                    tokio::spawn(async move {
                        let _permit = permit;
                        if let Some(connection) = open(stream, scheme, &server, SPARE_PATIENCE).await {
                            refuse(connection, refusal.into()).await;
                        }
                    });
                }
            }
        }
    }
}

/// None if the handshake fails, or takes too long.
async fn open(stream: TcpStream, scheme: Scheme, server: &Server, patience: Duration) -> Option<Connection> {
    if scheme == Scheme::Http {
        return Some(Either::Left(stream));
    }
    let acceptor = tokio_rustls::TlsAcceptor::from(server.tls.read().clone()?);
    Some(Either::Right(Box::new(timeout(patience, acceptor.accept(stream)).await.ok()?.ok()?)))
}

async fn refuse(mut stream: Connection, problem: Problem) {
    let status = StatusCode::SERVICE_UNAVAILABLE;
    let body = problem.json();
    let head = "Content-Type: application/problem+json\r\nRetry-After: 5\r\nConnection: close";
    let answer = format!("HTTP/1.1 {status}\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let saying = async {
        tokio::io::AsyncWriteExt::write_all(&mut stream, answer.as_bytes()).await?;
        // Closing on an unread request would reset the connection, and lose the answer.
        stream.read(&mut [0; 4096]).await
    };
    _ = timeout(Duration::from_millis(250), saying).await;
}

async fn converse(stream: TcpStream, peer: SocketAddr, scheme: Scheme, server: Arc<Server>, seat: Seat) {
    let patience = *server.resources.settings().header_timeout;
    let is_spare = seat.is_spare;
    let patience = if is_spare { patience.min(SPARE_PATIENCE) } else { patience };
    let Ok(local) = stream.local_addr().and_then(|local| stream.set_nodelay(true).map(|()| local)) else { return };
    // A client that never reads its answers must not keep its seat.
    _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(3 * patience));
    _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(MOST_UNSENT);
    let Some(mut stream) = open(stream, scheme, &server, patience).await else { return };
    let (takeover, mut taken) = mpsc::channel(1);
    let line = Line { peer, local, scheme, is_spare, takeover };
    let router = TowerToHyperService::new(server.router.clone());
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(line.clone());
        normalise(&mut request);
        let sharing = origins::headers(
            &server.resources.settings(),
            &server.is_fleet_origin,
            request.uri().path(),
            request.headers(),
        );
        request.extensions_mut().insert(CorsHeaders(sharing.clone()));
        let is_preflight = request.method() == Method::OPTIONS && !sharing.is_empty();
        let answer = router.call(request);
        let server = &server;
        async move {
            let Ok(response) = if is_preflight { Ok(StatusCode::NO_CONTENT.into_response()) } else { answer.await };
            let mut response =
                body::within_limit(&server.resources, &server.unread_answers, Client::at(peer.ip()), response).await;
            response = body::within_budgets(server.resources.budgets.path_to(peer.ip()), response);
            for (name, value) in sharing {
                response.headers_mut().append(name, value);
            }
            response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(patience).max_buf_size(LARGEST_HEAD).half_close(true);
    http.keep_alive(!is_spare);
    let buffers = server.resources.count_memory(BUFFER_BYTES);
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
