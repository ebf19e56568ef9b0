//! Scripted HTTP and RTSP servers, which end with their test.

use crate::machine::sleep;
use std::cell::Cell;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;
use test_support::media;

pub struct Request {
    pub method: String,
    pub target: String,
    /// As it came.
    pub head: String,
    pub connection: TcpStream,
    is_last: Cell<bool>,
}

impl Request {
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut pairs = self.head.lines().filter_map(|line| line.split_once(": "));
        pairs.find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// Returns whether the client is still there.
    pub fn send(&self, bytes: &[u8]) -> bool {
        (&self.connection).write_all(bytes).is_ok()
    }

    /// `headers` ends each with CRLF.
    pub fn reply(&self, status: &str, headers: &str, body: &[u8]) {
        let first = match self.header("CSeq") {
            Some(number) => format!("RTSP/1.0 {status}\r\nCSeq: {number}"),
            None => format!("HTTP/1.1 {status}\r\nConnection: close"),
        };
        self.send(&[format!("{first}\r\n{headers}Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat());
    }

    /// Closes the connection after this request. Another that has come on it meanwhile is lost.
    pub fn hang_up(&self) {
        self.is_last.set(true);
    }

    pub fn begin_stream(&self) {
        self.send(b"HTTP/1.0 200 OK\r\n\r\n");
    }

    /// Plays a stream at its own pace, and then stays silent until the client leaves.
    pub fn play(&self, stream: &[u8]) {
        self.begin_stream();
        pace(stream, 0.0, |bytes| self.send(bytes));
        _ = (&self.connection).read(&mut [0]);
    }
}

/// Hands on a picture at a time, 25 a second, with so many seconds at once to start with, until `send` fails.
pub fn pace(stream: &[u8], head_start: f64, mut send: impl FnMut(&[u8]) -> bool) {
    let began = Instant::now();
    let mut sent = 0;
    for (picture, end) in media::picture_starts(stream).skip(1).chain([stream.len()]).enumerate() {
        sleep((picture as f64 / 25.0 - head_start - began.elapsed().as_secs_f64()).max(0.0));
        if !send(&stream[sent..end]) {
            return;
        }
        sent = end;
    }
}

pub struct Server {
    pub address: SocketAddr,
    heads: Arc<Mutex<Vec<String>>>,
    stopped: Arc<AtomicBool>,
}

impl Server {
    pub fn start(answer: impl Fn(&Request) + Send + Sync + 'static) -> Self {
        Self::on("127.0.0.1", answer)
    }

    /// An HTTP connection is closed after its one request.
    pub fn on(host: &str, answer: impl Fn(&Request) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let server = Self { address: listener.local_addr().unwrap(), heads: Arc::default(), stopped: Arc::default() };
        let (heads, stopped) = (server.heads.clone(), server.stopped.clone());
        let converse = Arc::new(move |connection: TcpStream| {
            let mut reader = BufReader::new(&connection);
            loop {
                let lines = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
                let head = lines.collect::<Vec<_>>().join("\n");
                let [method, target, ..] = head.split(' ').collect::<Vec<_>>()[..] else { return };
                heads.lock().unwrap().push(head.clone());
                let connection = connection.try_clone().unwrap();
                let is_last = Cell::new(false);
                let request =
                    Request { method: method.into(), target: target.into(), head: head.clone(), connection, is_last };
                answer(&request);
                if request.is_last.get() || request.header("CSeq").is_none() {
                    return;
                }
            }
        });
        std::thread::spawn(move || {
            for connection in listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::Relaxed)) {
                let converse = converse.clone();
                std::thread::spawn(move || converse(connection));
            }
        });
        server
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// Of the requests so far.
    pub fn heads(&self) -> Vec<String> {
        self.heads.lock().unwrap().clone()
    }

    pub fn count(&self, start: &str) -> usize {
        self.heads().iter().filter(|head| head.starts_with(start)).count()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        _ = TcpStream::connect(self.address);
    }
}

/// Whether the request answers `Digest realm="r", nonce=…` as `me`, with the password `hush`.
pub fn has_digest(request: &Request, nonce: &str) -> bool {
    let md5 = |text: String| String::from_utf8(media::filter("md5sum", "", text.as_bytes()).0[..32].into()).unwrap();
    let Some(fields) = request.header("Authorization").and_then(|value| value.strip_prefix("Digest ")) else {
        return false;
    };
    let field = |name: &str| {
        fields.split(", ").find_map(|field| Some(field.strip_prefix(name)?.strip_prefix('=')?.trim_matches('"')))
    };
    let counted = field("qop").map(|qop| format!("{}:{}:{qop}:", field("nc").unwrap(), field("cnonce").unwrap()));
    let [secret, asked] = ["me:r:hush".into(), format!("{}:{}", request.method, request.target)].map(md5);
    field("response") == Some(&md5(format!("{secret}:{nonce}:{}{asked}", counted.unwrap_or_default())))
}
