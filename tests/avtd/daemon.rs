//! Runs the daemon, feeds it, and talks to it.

use crate::machine::{PATIENCE, Process, eventually, free_port, sleep};
use serde_json::Value;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;
use test_support::media;

pub fn avtd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_avtd"));
    command.env_clear().env("XDG_STATE_HOME", env!("CARGO_TARGET_TMPDIR")).stdin(Stdio::null());
    command
}

/// Four seconds of MPEG-2 and audio, at about 2.2 Mbit/s.
pub fn clip() -> Vec<u8> {
    media::clip(4.0, media::MPEG2)
}

pub fn channel(name: &str, source: &str) -> String {
    format!("[[channel]]\nname = '{name}'\nsource = '{source}'\n")
}

pub fn on_demand(name: &str, source: &str) -> String {
    channel(name, source) + "on_demand = true\n"
}

/// Small H.264 with B pictures and a key picture each second, and AAC.
pub fn small_clip(seconds: f64, options: &str) -> Vec<u8> {
    media::clip(seconds, &format!("-s 176x144 -c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -c:a aac {options}"))
}

pub struct Daemon {
    pub process: Process,
    pub address: SocketAddr,
    pub folder: TempDir,
}

pub struct Answer {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

impl Answer {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.text()))
    }
}

fn read_head(reader: &mut impl BufRead) -> Answer {
    let head = reader
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect::<Vec<_>>()
        .join("\n")
        .to_lowercase();
    Answer { status: head.get(9..12).map_or(0, |code| code.parse().unwrap()), head, body: Vec::new() }
}

/// Sends a request, and reads the answer's head. `headers` ends each with CRLF.
pub fn open(
    address: SocketAddr,
    method: &str,
    path: &str,
    headers: &str,
    body: &[u8],
) -> (Answer, BufReader<TcpStream>) {
    request(TcpStream::connect(address).unwrap(), method, path, headers, body)
}

/// A GET from 127.0.0.`host`, which the daemon takes for another client.
pub fn open_from(host: u8, address: SocketAddr, path: &str) -> (Answer, BufReader<TcpStream>) {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
    socket.connect(&address.into()).unwrap();
    request(socket.into(), "GET", path, "", &[])
}

fn request(
    mut stream: TcpStream,
    method: &str,
    path: &str,
    headers: &str,
    body: &[u8],
) -> (Answer, BufReader<TcpStream>) {
    let address = stream.peer_addr().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let host = if headers.contains("Host:") { String::new() } else { format!("Host: {address}\r\n") };
    let head = format!(
        "{method} {path} HTTP/1.1\r\n{host}{headers}Connection: close\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    _ = stream.write_all(&[head.as_bytes(), body].concat());
    let mut reader = BufReader::new(stream);
    (read_head(&mut reader), reader)
}

pub fn ask(address: SocketAddr, method: &str, path: &str, headers: &str, body: &[u8]) -> Answer {
    let (mut answer, reader) = open(address, method, path, headers, body);
    let stated = answer.head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    _ = reader.take(stated.unwrap_or(8 << 20)).read_to_end(&mut answer.body);
    answer
}

/// Of a list of viewers, oldest first.
pub fn viewer_ids(list: &Value) -> Vec<u64> {
    let mut ids: Vec<_> = list.as_array().unwrap().iter().map(|viewer| viewer["id"].as_u64().unwrap()).collect();
    ids.sort();
    ids
}

fn launch(folder: &Path, prepare: impl FnOnce(&mut Command)) -> Process {
    let mut command = avtd();
    command.args(["serve", "--config"]).arg(folder.join("avtd.toml")).env("XDG_STATE_HOME", folder);
    command.envs([("AVTD_LISTEN", "127.0.0.1:0"), ("AVTD_LOG_FORMAT", "json"), ("AVTD_LOG_LEVEL", "debug")]);
    prepare(command.stderr(std::fs::File::create(folder.join("log")).unwrap()));
    Process::start(&mut command)
}

/// `avtd demo`, as someone has it who has read what it printed.
pub struct Demo {
    _process: Process,
    pub address: SocketAddr,
    pub console_url: String,
}

impl Demo {
    pub fn start() -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let output = tempfile::NamedTempFile::new().unwrap();
        let process =
            Process::start(avtd().args(["demo", "--listen", &address.to_string()]).stdout(output.reopen().unwrap()));
        let printed = || std::fs::read_to_string(&output).unwrap();
        eventually("the demo runs", || printed().contains("Ctrl-C"));
        let console_url = printed().split_whitespace().find(|word| word.contains("#token=")).unwrap().into();
        Self { _process: process, address, console_url }
    }

    /// Of an admin route.
    pub fn get(&self, path: &str) -> Value {
        let (_, token) = self.console_url.split_once("#token=").unwrap();
        ask(self.address, "GET", path, &format!("Authorization: Bearer {token}\r\n"), &[]).json()
    }
}

impl Daemon {
    /// With these settings, in a folder where `clip.ts` is.
    pub fn start(settings: &str) -> Self {
        Self::with(settings, &clip(), |_| {})
    }

    /// With one channel, `tv`, that loops the clip.
    pub fn looping(settings: &str) -> Self {
        Self::start(&format!("{settings}\n{}", channel("tv", "file://clip.ts")))
    }

    /// With one channel, `tv`, that listens on the port returned.
    pub fn listening(settings: &str) -> (Self, u16) {
        let port = free_port();
        (
            Self::start(&channel("tv", &format!("udp://127.0.0.1:{port}")).replace("[[", &format!("{settings}\n[["))),
            port,
        )
    }

    pub fn with(settings: &str, clip: &[u8], prepare: impl FnOnce(&mut Command)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("clip.ts"), clip).unwrap();
        std::fs::write(folder.path().join("avtd.toml"), settings).unwrap();
        let mut daemon = Self { process: launch(folder.path(), prepare), address: ([0; 4], 0).into(), folder };
        daemon.await_address();
        daemon
    }

    /// Stops it, and starts it again in the same folder.
    pub fn restart(&mut self) {
        self.process.signal("SIGTERM");
        assert_eq!(self.process.exit_code(), Some(0));
        self.relaunch();
    }

    /// Starts it again, once it has been stopped or killed.
    pub fn relaunch(&mut self) {
        self.process.exit_code();
        self.process = launch(self.folder.path(), |_| {});
        self.await_address();
    }

    /// The same with SIGKILL.
    pub fn kill_and_start(&mut self) {
        self.process.signal("SIGKILL");
        self.process.exit_code();
        self.process = launch(self.folder.path(), |_| {});
        self.await_address();
    }

    /// Its id.
    #[track_caller]
    pub fn newest_viewer(&self) -> u64 {
        viewer_ids(&self.get("/api/v1/viewers").json()).pop().unwrap()
    }

    fn await_address(&mut self) {
        eventually("the daemon listens", || {
            assert!(self.process.0.try_wait().unwrap().is_none(), "{}", self.log());
            let address = self
                .log()
                .lines()
                .find_map(|line| serde_json::from_str::<Value>(line).ok()?["address"].as_str()?.parse().ok());
            address.map(|address| self.address = address).is_some()
        });
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.file("log")).unwrap()
    }

    /// Returns once these settings are in force.
    pub fn reload(&self, settings: &str) {
        let count = || self.log().matches("settings were reloaded").count();
        let before = count();
        std::fs::write(self.file("avtd.toml"), settings).unwrap();
        self.process.signal("SIGHUP");
        eventually("it reloads", || count() > before);
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn ask(&self, method: &str, path: &str, body: &str) -> Answer {
        ask(self.address, method, path, &self.authorization(path), body.as_bytes())
    }

    /// The header with the token that it has made, if that is an admin route.
    pub fn authorization(&self, path: &str) -> String {
        let is_for_viewers = ["/api/v1/lineup", "/api/v1/viewers/"].iter().any(|start| path.starts_with(start));
        let is_admin = path.starts_with("/api/v1/") && !is_for_viewers && !path.contains("/recording");
        let token = self.made_token().filter(|_| is_admin);
        token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default()
    }

    pub fn made_token(&self) -> Option<String> {
        Some(std::fs::read_to_string(self.file("avtd/0/admin-token")).ok()?.trim().into())
    }

    pub fn get(&self, path: &str) -> Answer {
        self.ask("GET", path, "")
    }

    /// The status alone, so it suits a stream too. With no headers given, an admin route gets its token.
    pub fn status(&self, path: &str, headers: &str) -> u16 {
        let headers = if headers.is_empty() { &self.authorization(path) } else { headers };
        open(self.address, "GET", path, headers, &[]).0.status
    }

    /// The sum of the series that begin like this.
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.get("/metrics").text();
        let values: Vec<f64> = text
            .lines()
            .filter(|line| line.starts_with(series))
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .collect();
        assert!(!values.is_empty(), "there is no {series}");
        values.iter().sum()
    }

    /// Waits until the channel's error in the API says this.
    #[track_caller]
    pub fn assert_fails(&self, name: &str, words: &str) {
        eventually(words, || {
            let channels = self.get("/api/v1/channels").json();
            let channel = channels.as_array().unwrap().iter().find(|channel| channel["name"] == name).unwrap();
            channel["error"].as_str().is_some_and(|error| error.contains(words))
        });
    }

    pub fn watch(&self, path: &str) -> Watcher {
        Watcher::start(self.address, path)
    }

    /// From 127.0.0.`host`.
    #[track_caller]
    pub fn watch_from(&self, host: u8, path: &str) -> Watcher {
        let (answer, reader) = open_from(host, self.address, path);
        assert_eq!(answer.status, 200, "{path}");
        Watcher::of(reader)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        } else {
            assert!(!self.log().contains("panic"), "{}", self.log());
        }
    }
}

/// A viewer that keeps all that it is sent.
pub struct Watcher {
    received: Arc<Mutex<Vec<u8>>>,
    socket: TcpStream,
    reading: std::thread::JoinHandle<()>,
}

impl Watcher {
    pub fn start(address: SocketAddr, path: &str) -> Self {
        let (answer, reader) = open(address, "GET", path, "", &[]);
        assert_eq!(answer.status, 200, "{path}");
        Self::of(reader)
    }

    pub fn of(mut reader: BufReader<TcpStream>) -> Self {
        let (received, socket) = (Arc::<Mutex<Vec<u8>>>::default(), reader.get_ref().try_clone().unwrap());
        let (kept, mut buffer) = (received.clone(), vec![0; 1 << 16]);
        let reading = std::thread::spawn(move || {
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                kept.lock().unwrap().extend(&buffer[..count]);
            }
        });
        Self { received, socket, reading }
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.received.lock().unwrap().clone()
    }

    pub fn has_ended(&self) -> bool {
        self.reading.is_finished()
    }

    /// Waits for this many whole pictures from the start, and returns the stream up to their end.
    #[track_caller]
    pub fn pictures(&self, count: usize) -> Vec<u8> {
        let mut end = None;
        eventually("the pictures come", || {
            end = media::picture_starts(&self.received.lock().unwrap()).nth(count);
            end.is_some()
        });
        self.bytes()[..end.unwrap()].to_vec()
    }

    /// The same, for so many more than have come.
    #[track_caller]
    pub fn more_pictures(&self, count: usize) -> Vec<u8> {
        self.pictures(media::picture_starts(&self.bytes()).count() + count)
    }

    #[track_caller]
    pub fn until_end(&self) -> Vec<u8> {
        eventually("the stream ends", || self.has_ended());
        self.bytes()
    }

    #[track_caller]
    pub fn assert_gets(&self, expected: &[u8]) {
        eventually("all bytes come", || self.received.lock().unwrap().len() >= expected.len());
        assert!(self.bytes() == expected, "the bytes differ");
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        _ = self.socket.shutdown(std::net::Shutdown::Both);
    }
}

/// Sends datagrams at an even pace.
pub fn send<D: AsRef<[u8]>>(socket: &UdpSocket, to: SocketAddr, datagrams: &[D], seconds: f64) {
    let began = std::time::Instant::now();
    for (at, datagram) in datagrams.iter().enumerate() {
        sleep((seconds * at as f64 / datagrams.len() as f64 - began.elapsed().as_secs_f64()).max(0.0));
        socket.send_to(datagram.as_ref(), to).unwrap();
    }
}

/// Sends a stream to a port on loopback, seven packets to a datagram.
pub fn feed(port: u16, stream: &[u8], seconds: f64) {
    send(
        &UdpSocket::bind("127.0.0.1:0").unwrap(),
        ([127, 0, 0, 1], port).into(),
        &stream.chunks(7 * 188).collect::<Vec<_>>(),
        seconds,
    );
}
