//! A node with a channel in each state, behind nginx under a prefix, and a browser on its console.

use super::node::{ADMIN_TOKEN, admin, column};
use crate::broker::Broker;
use crate::browser::Browser;
use crate::daemon::{Daemon, channel, on_demand};
use crate::machine::{Process, eventually, free_port};
use crate::server::Server;
use serde_json::Value;
use std::net::TcpStream;
use test_support::media::{self, AUDIO, VIDEO};

pub const VIEWER_TOKEN: &str = "let-me-watch";
pub const HOSTILE_TITLE: &str = "<img src=x> & Télé";
/// More than two pages of them.
const IDLE_CHANNELS: usize = 70;

fn clip() -> Vec<u8> {
    media::clip(4.0, "-s 176x144 -c:v mpeg2video -g 12 -b:v 900k")
}

fn scrambled() -> Vec<u8> {
    let mut stream = clip();
    for packet in stream.chunks_mut(188).filter(|packet| [VIDEO, AUDIO].contains(&media::pid(packet))) {
        packet[3] |= 0x80;
    }
    stream
}

/// Its tables list video, of which only the clock is left.
fn without_pictures() -> Vec<u8> {
    let has_clock = |packet: &[u8]| packet[3] & 0x20 != 0 && packet[4] >= 7 && packet[5] & 0x10 != 0;
    let keep = |packet: &[u8]| match media::pid(packet) {
        VIDEO if has_clock(packet) => [&[0x47, 1, 0, 0x20, 183, 0x10], &packet[6..12], &[0xFF; 176]].concat(),
        VIDEO => Vec::new(),
        _ => packet.to_vec(),
    };
    clip().chunks(188).flat_map(keep).collect()
}

pub struct Scene {
    pub browser: Browser,
    pub daemon: Daemon,
    pub broker: Broker,
    /// The source of the channel `relay`.
    pub provider: Option<Daemon>,
    pub base_url: String,
    _nginx: Process,
    _files: tempfile::TempDir,
}

fn start_nginx(daemon: &Daemon, port: u16) -> Process {
    let at = daemon.folder.path().display();
    let paths =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {at};")).concat();
    let proxy = format!("proxy_pass http://{}/; proxy_buffering off;", daemon.address);
    let site = format!("server {{ listen 127.0.0.1:{port}; location /tv/avtd/ {{ {proxy} }} }}");
    let settings = format!(
        "daemon off; master_process off; pid {at}/pid; events {{}} http {{ access_log {at}/access; {paths} {site} }}"
    );
    std::fs::write(daemon.file("nginx.conf"), settings).unwrap();
    let nginx = Process::quiet(&format!("nginx -e stderr -c {at}/nginx.conf"));
    eventually("nginx listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    nginx
}

impl Scene {
    pub fn start(rude_server: &Server) -> Self {
        let files = tempfile::tempdir().unwrap();
        let file = |name: &str, stream: &[u8]| {
            std::fs::write(files.path().join(name), stream).unwrap();
            channel(name, &format!("file://{}/{name}", files.path().display()))
        };
        let broker = Broker::start();
        let provider = Daemon::with(&channel("tv", "file://clip.ts"), &clip(), |_| {});
        let mut settings = [
            format!("admin_token = '{ADMIN_TOKEN}'\nviewer_tokens = ['{VIEWER_TOKEN}']\n{}", broker.setting()),
            "max_egress = '200M'\n[[mux]]\nname = 'cable'\nrate = '3M'\nchannels = ['radio']\n".into(),
            channel("a#b", "file://clip.ts") + &format!("title = '{HOSTILE_TITLE}'\nnumber = '1'\n"),
            "frigate_camera = 'door'\n".into(),
            channel("wrong", "file://clip.ts") + "programme = 7\n",
            file("blind", &without_pictures()),
            file("pay", &scrambled()),
            file("radio", &media::clip(4.0, "-vn -pes_payload_size 0")),
            channel("rude", &rude_server.url("/user/hush.ts")),
            channel("spare", &format!("udp://127.0.0.1:{}", free_port())) + "backup = 'file://clip.ts'\n",
            channel("studio", "publish:") + "publish_key = 'hush-hush-hush-hush'\n",
            channel("relay", &provider.url("/stream/tv")),
        ]
        .concat();
        for number in 100..100 + IDLE_CHANNELS {
            settings += &(on_demand(&format!("idle{number}"), "file://clip.ts") + &format!("number = '{number}'\n"));
        }
        let daemon = Daemon::with(&settings, &clip(), |_| {});
        let port = free_port();
        let base_url = format!("http://127.0.0.1:{port}/tv/avtd/");
        let _nginx = start_nginx(&daemon, port);
        Self {
            browser: Browser::open(&base_url),
            daemon,
            broker,
            provider: Some(provider),
            base_url,
            _nginx,
            _files: files,
        }
    }

    pub fn path(route: &str, options: &str) -> String {
        format!("{route}?token={VIEWER_TOKEN}&{options}")
    }

    pub fn newest_viewer(&self) -> Value {
        column(&admin(&self.daemon, "GET", "viewers?sort=-id&limit=1", ""), "id").remove(0)
    }
}
