//! The connection to an RTSP server: requests, their authentication, and the session that they belong to.

use super::connection::Connection;
use super::message::{Interleaved, Message, Response};
use super::port_of;
use crate::net::tls_client::{self, ConnectError, Fingerprint};
use crate::net::{Failure, Headers, Login, Reach};
use std::collections::VecDeque;
use std::fmt::Write;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::timeout;
use url::{Host, Url};

/// Packets that may come before the answer to PLAY.
const MOST_EARLY: usize = 256;
/// Of a session whose server states none (RFC 2326 12.37), and the bounds of what one may state.
const DEFAULT_LIFETIME: u64 = 60;
const SHORTEST_LIFETIME: u64 = 1;

/// Who we are to a server.
pub struct Identity {
    pub user_agent: String,
    pub login: Option<Login>,
    pub headers: Headers,
}

/// How an `rtsps://` server must prove itself.
#[derive(Clone)]
struct Tls {
    host: String,
    fingerprint: Option<Fingerprint>,
}

pub struct Control {
    /// None while the server has closed it. A SAT>IP session outlives its connections.
    connection: Option<Connection>,
    pub server: SocketAddr,
    pub local: SocketAddr,
    tls: Option<Tls>,
    early: VecDeque<Interleaved>,
    pub identity: Identity,
    number: u32,
    session: Option<String>,
    pub lifetime: Duration,
    pub patience: Duration,
}

pub fn refusal(response: &Response) -> Failure {
    let known = rtsp_types::StatusCode::from(response.status);
    let reason = Some(known.to_string()).filter(|_| !matches!(known, rtsp_types::StatusCode::Extension(_)));
    Failure::of_status(response.status, reason.as_deref())
}

fn unanswered(patience: Duration) -> Failure {
    Failure::passing(format!("the server does not answer within {} s", patience.as_secs_f64()))
}

async fn begin(socket: TcpStream, tls: Option<&Tls>) -> Result<Connection, Failure> {
    socket.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(Connection::plain(socket, Vec::new())) };
    match tls_client::connect(socket, &tls.host, tls.fingerprint).await {
        Ok(stream) => Ok(Connection::secure(stream)),
        Err(error @ ConnectError::Failed(_)) => Err(Failure::passing(error)),
        Err(untrusted) => Err(Failure::refused(untrusted)),
    }
}

impl Control {
    pub async fn connect(
        url: &Url,
        fingerprint: Option<Fingerprint>,
        reach: Reach,
        identity: Identity,
        patience: Duration,
    ) -> Result<Self, Failure> {
        let port = port_of(url);
        let host = url.host().ok_or(Failure::refused("the URL names no server"))?;
        let tls = (url.scheme() == "rtsps").then(|| Tls { host: host.to_string(), fingerprint });
        let connecting = async {
            let addresses: Vec<_> = match host {
                Host::Ipv4(ip) => vec![(ip, port).into()],
                Host::Ipv6(ip) => vec![(ip, port).into()],
                Host::Domain(name) => tokio::net::lookup_host((name, port)).await?.collect(),
            };
            let socket = TcpStream::connect(&reach.filter(addresses.into_iter())?[..]).await?;
            Ok(Self {
                server: socket.peer_addr()?,
                local: socket.local_addr()?,
                connection: Some(begin(socket, tls.as_ref()).await?),
                tls,
                early: VecDeque::new(),
                identity,
                number: 0,
                session: None,
                lifetime: Duration::from_secs(DEFAULT_LIFETIME),
                patience,
            })
        };
        timeout(patience, connecting).await.map_err(|_| unanswered(patience))?
    }

    pub fn is_open(&self) -> bool {
        self.connection.is_some()
    }

    pub fn is_secure(&self) -> bool {
        self.tls.is_some()
    }

    fn request(&mut self, method: &str, url: &str, own_header: Option<&str>) -> String {
        self.number += 1;
        let mut text = format!("{method} {url} RTSP/1.0\r\nCSeq: {}\r\n", self.number);
        let authorization = self.identity.login.as_mut().and_then(|login| login.answer(method, url));
        let standard = [
            ("User-Agent", Some(self.identity.user_agent.as_str())),
            ("Authorization", authorization.as_deref()),
            ("Session", self.session.as_deref()),
        ];
        let standard = standard.into_iter().filter_map(|(name, value)| Some((name, value?)));
        for (name, value) in standard.chain(self.identity.headers.iter()) {
            _ = write!(text, "{name}: {value}\r\n");
        }
        own_header.inspect(|header| _ = write!(text, "{header}\r\n"));
        text + "\r\n"
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let patience = self.patience;
        let writing = async {
            let connection = match &mut self.connection {
                Some(connection) => connection,
                closed => closed.insert(begin(TcpStream::connect(self.server).await?, self.tls.as_ref()).await?),
            };
            Ok(connection.write(bytes).await?)
        };
        timeout(patience, writing).await.map_err(|_| unanswered(patience))?
    }

    /// Its answer, if any, comes by `take`.
    pub async fn send(&mut self, method: &str, url: &str) -> Result<(), Failure> {
        let request = self.request(method, url, None);
        self.write(request.as_bytes()).await
    }

    /// Waits for the answer. A challenge is met, and a connection that has been closed is opened again, once each.
    pub async fn ask(&mut self, method: &str, url: &str, header: Option<&str>) -> Result<Response, Failure> {
        let mut may_reconnect = true;
        let mut may_authenticate = true;
        loop {
            let request = self.request(method, url, header);
            let patience = self.patience;
            let exchange = async {
                self.write(request.as_bytes()).await?;
                self.response().await
            };
            match timeout(patience, exchange).await.map_err(|_| unanswered(patience))? {
                Ok(response) if may_authenticate && self.meets_challenge(&response) => may_authenticate = false,
                Ok(response) => {
                    self.note_session(&response);
                    return Ok(response);
                }
                Err(_) if may_reconnect && !self.is_open() => may_reconnect = false,
                Err(failure) => return Err(failure),
            }
        }
    }

    /// Numbers are not compared, since some cameras get them wrong, and only one request is ever out.
    async fn response(&mut self) -> Result<Response, Failure> {
        loop {
            match self.next_message()? {
                Some(Message::Response(response)) => return Ok(response),
                Some(Message::Interleaved(data)) if self.early.len() < MOST_EARLY => self.early.push_back(data),
                Some(_) => {}
                None => {
                    self.readable().await;
                    self.fill()?;
                }
            }
        }
    }

    pub fn meets_challenge(&mut self, response: &Response) -> bool {
        let challenges = response.head.all("www-authenticate");
        response.status == 401 && self.identity.login.as_mut().is_some_and(|login| login.hear(challenges))
    }

    /// The first id holds: some cameras give another with each SETUP.
    fn note_session(&mut self, response: &Response) {
        let Some(header) = response.head.get("session").filter(|_| self.session.is_none() && response.status < 300)
        else {
            return;
        };
        let mut parts = header.split(';').map(str::trim);
        self.session = parts.next().filter(|id| !id.is_empty() && Headers::check_value(id).is_ok()).map(String::from);
        let stated = parts.find_map(|part| part.to_ascii_lowercase().strip_prefix("timeout=")?.trim().parse().ok());
        let seconds = stated.filter(|&seconds| seconds > 0).unwrap_or(DEFAULT_LIFETIME);
        self.lifetime = Duration::from_secs(seconds.clamp(SHORTEST_LIFETIME, DEFAULT_LIFETIME));
    }

    /// Never returns while the connection is closed.
    pub async fn readable(&mut self) {
        match &mut self.connection {
            Some(connection) => connection.readable().await,
            None => std::future::pending().await,
        }
    }

    /// Reads what has come, without waiting. It fails once, when the connection has ended and all has been taken.
    pub fn fill(&mut self) -> Result<(), Failure> {
        let Some(Err(ending)) = self.connection.as_mut().map(Connection::fill) else { return Ok(()) };
        self.connection = None;
        Err(ending.failure("the server closed the connection"))
    }

    /// The next message of those that have been read. A server's requests are answered on the way.
    pub fn take(&mut self) -> Result<Option<Message>, Failure> {
        match self.early.pop_front() {
            Some(data) => Ok(Some(Message::Interleaved(data))),
            None => self.next_message(),
        }
    }

    fn next_message(&mut self) -> Result<Option<Message>, Failure> {
        let Some(connection) = &mut self.connection else { return Ok(None) };
        let message = connection.take().map_err(Failure::refused)?;
        if let Some(Message::Request(request)) = &message {
            connection.try_write(format!("RTSP/1.0 200 OK\r\nCSeq: {}\r\n\r\n", request.number()).as_bytes());
        }
        Ok(message)
    }

    /// Ends the session, so that a tuner is free at once. The future needs nothing of `self`.
    pub fn tear_down(&mut self, url: &str) -> impl Future<Output = ()> + use<> {
        const FAREWELL: Duration = Duration::from_millis(300);
        let request = self.session.is_some().then(|| self.request("TEARDOWN", url, None));
        let connection = self.connection.take();
        let server = self.server;
        let tls = self.tls.clone();
        self.session = None;
        let saying = async move {
            let request = request?;
            let mut connection = match connection {
                Some(connection) => connection,
                None => begin(TcpStream::connect(server).await.ok()?, tls.as_ref()).await.ok()?,
            };
            connection.write(request.as_bytes()).await.ok()?;
            // Closing on unread packets would reset the connection, and might lose the request.
            while !matches!(connection.next().await.ok()?, Message::Response(_)) {}
            Some(())
        };
        async move { _ = timeout(FAREWELL, saying).await }
    }
}
