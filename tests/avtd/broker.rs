//! Mosquitto, and its own clients.

use crate::machine::{Process, command, eventually, free_port};
use serde_json::Value;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;

pub struct Broker {
    /// Anyone may use this one. The next seven are free for other listeners.
    pub port: u16,
    pub folder: TempDir,
    process: Option<Process>,
}

impl Broker {
    pub fn start() -> Self {
        let mut broker = Self::prepare();
        broker.run("");
        broker
    }

    pub fn prepare() -> Self {
        Self { port: free_port(), folder: tempfile::tempdir().unwrap(), process: None }
    }

    /// It begins with nothing retained.
    pub fn run(&mut self, listeners: &str) {
        let open = format!("listener {} 127.0.0.1\nallow_anonymous true", self.port);
        let settings = format!("user root\nper_listener_settings true\n{listeners}\n{open}\n");
        std::fs::write(self.folder.path().join("mosquitto.conf"), settings).unwrap();
        let mut mosquitto = command("mosquitto -c mosquitto.conf");
        self.process = Some(Process::start(mosquitto.current_dir(&self.folder).stderr(Stdio::null())));
        eventually("Mosquitto listens", || TcpStream::connect(("127.0.0.1", self.port)).is_ok());
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn setting(&self) -> String {
        format!("bus = 'mqtt://127.0.0.1:{}'\n", self.port)
    }

    fn send(&self, topic: &str, payload: &str, options: &str) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, payload).unwrap();
        let mut publisher = command(&format!("mosquitto_pub -h 127.0.0.1 -p {} -q 1 {options}", self.port));
        assert!(publisher.args(["-t", topic, "-f"]).arg(file.path()).status().unwrap().success());
    }

    pub fn publish(&self, topic: &str, payload: &str) {
        self.send(topic, payload, "");
    }

    pub fn retain(&self, topic: &str, payload: &str) {
        self.send(topic, payload, "-r");
    }

    /// Returns once it hears all that is published.
    pub fn listen(&self) -> Listener {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut subscriber = command(&format!("mosquitto_sub -h 127.0.0.1 -p {} -v -t #", self.port));
        let listener = Listener { _process: Process::start(subscriber.stdout(file.reopen().unwrap())), file };
        eventually("the listener hears", || {
            self.publish("test", "1");
            listener.last("test").is_some()
        });
        listener
    }
}

/// Stands before a broker, and refuses some subscriptions with a failure code, which Mosquitto's access lists never do.
pub struct Gate {
    port: u16,
    /// A filter that has any of these in it is refused.
    forbidden: Arc<Mutex<Vec<&'static str>>>,
    is_stopped: Arc<AtomicBool>,
}

/// A packet's first byte and length, and its body.
fn read_packet(mut connection: &TcpStream) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut header = vec![0; 2];
    connection.read_exact(&mut header).ok()?;
    while header[header.len() - 1] >= 128 {
        let mut digit = [0];
        connection.read_exact(&mut digit).ok()?;
        header.extend(digit);
    }
    let length = header[1..].iter().rev().fold(0, |length, digit| length << 7 | usize::from(digit & 127));
    let mut body = vec![0; length];
    connection.read_exact(&mut body).ok()?;
    Some((header, body))
}

impl Gate {
    pub fn before(broker: &Broker, forbidden: &[&'static str]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let gate = Self { port, forbidden: Arc::new(Mutex::new(forbidden.into())), is_stopped: Arc::default() };
        let (forbidden, is_stopped, broker_port) = (gate.forbidden.clone(), gate.is_stopped.clone(), broker.port);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !is_stopped.load(Ordering::Relaxed)) {
                let Ok(broker) = TcpStream::connect(("127.0.0.1", broker_port)) else { return };
                let forbidden = forbidden.clone();
                std::thread::spawn(move || Self::relay(&client, &broker, &forbidden));
            }
        });
        gate
    }

    fn relay(client: &TcpStream, mut broker: &TcpStream, forbidden: &Mutex<Vec<&str>>) {
        const SUBSCRIBE: u8 = 0x82;
        let writer = Mutex::new(client);
        let answer = |packet: &[u8]| _ = writer.lock().unwrap().write_all(packet);
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while let Some((header, body)) = read_packet(broker) {
                    answer(&[header, body].concat());
                }
                _ = client.shutdown(Shutdown::Both);
            });
            while let Some((header, body)) = read_packet(client) {
                let text = String::from_utf8_lossy(&body).into_owned();
                if header[0] == SUBSCRIBE && forbidden.lock().unwrap().iter().any(|part| text.contains(part)) {
                    answer(&[0x90, 3, body[0], body[1], 0x80]);
                } else {
                    _ = broker.write_all(&[header, body].concat());
                }
            }
            _ = broker.shutdown(Shutdown::Write);
        });
    }

    pub fn allow_all(&self) {
        self.forbidden.lock().unwrap().clear();
    }

    pub fn setting(&self) -> String {
        format!("bus = 'mqtt://127.0.0.1:{}'\n", self.port)
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Relaxed);
        _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

pub struct Listener {
    _process: Process,
    file: tempfile::NamedTempFile,
}

#[derive(Clone)]
pub struct Heard {
    pub topic: String,
    /// `(null)` for an empty one.
    pub payload: String,
}

impl Heard {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.payload).unwrap_or_default()
    }
}

impl Listener {
    /// All that it has heard.
    pub fn text(&self) -> String {
        std::fs::read_to_string(&self.file).unwrap()
    }

    pub fn all(&self) -> Vec<Heard> {
        let text = std::fs::read_to_string(&self.file).unwrap();
        let lines = text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n')?.split_once(' '));
        lines.map(|(topic, payload)| Heard { topic: topic.into(), payload: payload.into() }).collect()
    }

    /// On a topic that has this in it.
    pub fn last(&self, part: &str) -> Option<Heard> {
        self.all().into_iter().rfind(|heard| heard.topic.contains(part))
    }
}
