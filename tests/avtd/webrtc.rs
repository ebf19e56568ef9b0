//! WebRTC, with Chromium as the viewer.

use crate::browser::Browser;
use crate::daemon::{Daemon, ask, channel};
use crate::machine::{eventually, free_port};
use serde_json::{Value, json};
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;
use test_support::media;

/// As a camera sends it, but with only one key picture in its 60 s.
const ONE_GOP: &str = "-c:v libx264 -preset veryfast -bf 0 -g 9999 -sc_threshold 0 -qp 18";

/// A page of the node's with a WHEP client in it.
pub struct Viewers(pub Browser);

impl Viewers {
    pub fn of(daemon: &Daemon) -> Self {
        let browser = Browser::open(&daemon.url("/watch"));
        browser.value(&format!("(() => {{ {} }})()", include_str!("whep_client.js")));
        Self(browser)
    }

    /// Returns the answer's status.
    fn offer(&self, name: &str, path: &str) -> Value {
        self.0.value(&format!("watch({}, {})", json!(name), json!(path)))
    }

    #[track_caller]
    pub fn watch(&self, name: &str, path: &str) {
        assert_eq!(self.offer(name, path), 201);
    }

    /// Returns the numbers of so many more pictures that it shows.
    #[track_caller]
    pub fn pictures(&self, name: &str, count: usize) -> Vec<i64> {
        self.0.value(&format!("viewers.{name}.numbers = []"));
        self.0.wait(&format!("viewers.{name}.numbers.length >= {count}"));
        serde_json::from_value(self.0.value(&format!("viewers.{name}.numbers"))).unwrap()
    }

    #[track_caller]
    fn assert_plays(&self, name: &str) {
        let numbers = self.pictures(name, 30);
        assert!(numbers.is_sorted() && numbers[0] + 20 < numbers[29], "{name}: {numbers:?}");
    }

    /// Returns its codec, once two seconds of it have come.
    #[track_caller]
    pub fn sound(&self, name: &str) -> Value {
        self.0.wait(&format!("viewers.{name}.audio.packetsReceived >= 100"));
        self.0.value(&format!("viewers.{name}.audio.codec"))
    }

    fn video(&self, name: &str, counter: &str) -> u64 {
        self.0.value(&format!("viewers.{name}.video.{counter}")).as_u64().unwrap()
    }
}

fn start(settings: &str, clip: &[u8]) -> Daemon {
    Daemon::with(&format!("{settings}\n{}", channel("tv", "file://clip.ts")), clip, |_| {})
}

/// Stands where a NAT would, for one viewer, and loses a share of what the node sends.
struct Relay {
    port: u16,
    loss_percent: Arc<AtomicU8>,
}

impl Relay {
    fn to(node_port: u16) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        let relay = Self { port: socket.local_addr().unwrap().port(), loss_percent: Arc::default() };
        let loss_percent = Arc::downgrade(&relay.loss_percent);
        std::thread::spawn(move || {
            let mut dice = fastrand::Rng::with_seed(1);
            let mut buffer = [0; 2000];
            let mut viewer = None;
            while let Some(loss_percent) = loss_percent.upgrade() {
                let Ok((length, from)) = socket.recv_from(&mut buffer) else { continue };
                if from.port() != node_port {
                    viewer = Some(from);
                    _ = socket.send_to(&buffer[..length], ("127.0.0.1", node_port));
                } else if let Some(viewer) = viewer.filter(|_| dice.u8(..100) >= loss_percent.load(Ordering::Relaxed)) {
                    _ = socket.send_to(&buffer[..length], viewer);
                }
            }
        });
        relay
    }

    fn lose(&self, percent: u8) {
        self.loss_percent.store(percent, Ordering::Relaxed);
    }
}

#[test]
fn a_viewer_joins_amid_a_gop_has_its_losses_repeated_and_gets_a_key_picture_when_it_asks() {
    let port = free_port();
    let relay = Relay::to(port);
    let settings = format!("webrtc_listen = '127.0.0.1:{port}'\nwebrtc_addresses = ['127.0.0.1:{}']", relay.port);
    let daemon = start(&settings, &media::numbered_clip(60.0, ONE_GOP));
    daemon.watch("/stream/tv").pictures(25);
    let viewers = Viewers::of(&daemon);
    viewers.watch("tv", "/whep/tv?key_interval=source");
    let first = viewers.pictures("tv", 10);
    assert!(first[0] >= 25, "{first:?}");
    viewers.assert_plays("tv");
    assert_eq!(viewers.sound("tv"), "audio/opus");
    assert_eq!(viewers.0.value("viewers.tv.streams.size"), 1);

    relay.lose(5);
    viewers.0.wait("viewers.tv.video.retransmittedPacketsReceived >= 3");
    viewers.assert_plays("tv");
    assert!(daemon.metric("avtd_repair_packets_total") >= 3.0);

    // For longer than packets are kept.
    let key_pictures = viewers.video("tv", "keyFramesDecoded");
    relay.lose(100);
    viewers.0.wait("viewers.tv.video.pliCount > 0");
    relay.lose(0);
    viewers.0.wait(&format!("viewers.tv.video.keyFramesDecoded > {key_pictures}"));
    viewers.assert_plays("tv");
    assert!(viewers.pictures("tv", 1)[0] > 100, "that was the source's own key picture");
}

#[test]
fn every_codec_plays_with_its_b_pictures_as_does_sound_alone_and_a_capped_viewer_is_shrunk() {
    let clips = [
        ("mpeg2", "-c:v mpeg2video -g 12 -bf 2 -q:v 3"),
        ("h264", "-c:v libx264 -preset veryfast -g 25 -bf 2 -b_strategy 0 -c:a aac"),
        ("hevc", "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25 -c:a ac3"),
    ];
    let folder = tempfile::tempdir().unwrap();
    let mut settings = String::new();
    for (name, options) in clips {
        let path = folder.path().join(name);
        std::fs::write(&path, media::numbered_clip(60.0, options)).unwrap();
        settings += &channel(name, &format!("file://{}", path.display()));
    }
    std::fs::write(folder.path().join("radio"), media::clip(4.0, "-vn")).unwrap();
    settings += &channel("radio", &format!("file://{}/radio", folder.path().display()));
    let daemon = start(&settings, &media::numbered_clip(60.0, "-c:v libx264 -preset veryfast -bf 0 -g 25 -qp 12"));
    let viewers = Viewers::of(&daemon);
    viewers.watch("radio", "/join/radio?as=whep");
    assert_eq!(viewers.0.value("watch('listener', '/whep/hevc', ['audio'])"), 201);
    assert_eq!(["radio", "listener"].map(|name| viewers.sound(name)), ["audio/opus"; 2]);
    assert!(!daemon.log().contains("a conversion began"));
    clips.iter().for_each(|(name, _)| viewers.watch(name, &format!("/whep/{name}")));
    viewers.watch("capped", "/whep/tv?max_rate=300k");
    for name in ["mpeg2", "h264", "hevc", "capped"] {
        viewers.assert_plays(name);
        assert_eq!(viewers.sound(name), "audio/opus");
        // Chromium decodes few of a stream with B pictures.
        viewers.0.wait(&format!("viewers.{name}.video.framesDecoded > 0.7 * viewers.{name}.video.framesReceived"));
    }
    viewers.0.wait("viewers.capped.video.framesReceived > 100");
    let rate = 8 * 25 * viewers.video("capped", "bytesReceived") / viewers.video("capped", "framesReceived");
    assert!((100_000..300_000).contains(&rate), "{rate}");
}

#[test]
fn viewers_are_listed_limited_ended_and_revoked_like_any_others() {
    let settings = |token| format!("viewer_tokens = ['{token}']\nmax_viewers = 2\nffmpeg = ''\n");
    let [first, second] =
        ["a token of the first kind", "a token of the second kind"].map(|words| words.replace(' ', "-"));
    let daemon =
        start(&settings(&first), &media::numbered_clip(60.0, "-c:v libx264 -preset veryfast -bf 0 -g 25 -qp 12"));
    let viewers = Viewers::of(&daemon);
    let path = format!("/whep/tv?token={first}");
    assert_eq!(viewers.offer("stranger", "/whep/tv"), 401);
    assert_eq!(viewers.offer("past", &format!("{path}&start=-10s")), 400);
    viewers.watch("leaving", &format!("/t/{first}/whep/tv/"));
    viewers.watch("revoked", &path);
    assert_eq!(viewers.offer("third", &path), 503);
    viewers.assert_plays("leaving");
    assert_eq!(viewers.0.value("viewers.revoked.notice"), "This channel's sound needs ffmpeg on the node.");
    let candidates = viewers
        .0
        .value("viewers.revoked.answer.match(/a=candidate:.*/g).map((line) => line.split(' ').slice(4, 6).join(':'))");
    assert_eq!(candidates, json!([daemon.address.to_string()]));
    let protocols = || {
        let listed = daemon.get("/api/v1/viewers").json();
        listed.as_array().unwrap().iter().map(|viewer| viewer["protocol"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(protocols(), ["webrtc", "webrtc"]);

    let session = viewers.0.value("viewers.leaving.session");
    let patch =
        |fragment: &str| ask(daemon.address, "PATCH", session.as_str().unwrap(), "", fragment.as_bytes()).status;
    assert_eq!(["a=end-of-candidates", "a=ice-ufrag:another"].map(patch), [204, 422]);
    let delete = || ask(daemon.address, "DELETE", session.as_str().unwrap(), "", &[]).status;
    assert_eq!([delete(), delete()], [200, 404]);
    viewers.0.wait("viewers.leaving.isClosed()");
    viewers.assert_plays("revoked");
    daemon.reload(&(settings(&second) + &channel("tv", "file://clip.ts")));
    viewers.0.wait("viewers.revoked.isClosed()");
    eventually("both have left", || protocols().is_empty());
}

#[test]
fn what_is_no_offer_is_refused_and_a_node_without_the_port_says_so() {
    let post = |daemon: &Daemon, kind: &str, body: &str| {
        let answer = ask(daemon.address, "POST", "/whep/tv", &format!("Content-Type: {kind}\r\n"), body.as_bytes());
        (answer.status, answer.json()["detail"].as_str().unwrap().to_owned())
    };
    let daemon = Daemon::looping("");
    assert_eq!(post(&daemon, "text/plain", "v=0"), (415, "the body must be application/sdp".into()));
    let (status, detail) = post(&daemon, "Application/SDP; charset=utf-8", "hello");
    assert!(status == 400 && detail.starts_with("the body is no SDP offer"), "{detail}");
    assert_eq!(post(&Daemon::looping("webrtc_listen = 'off'"), "application/sdp", "").0, 501);

    // A source had that port before there was WebRTC.
    let port = free_port();
    let sharing = Daemon::with(&channel("tv", &format!("udp://127.0.0.1:{port}")), &[], |command| {
        command.env("AVTD_LISTEN", format!("127.0.0.1:{port}"));
    });
    assert_eq!(post(&sharing, "application/sdp", "").0, 501);
    assert!(sharing.log().contains("WebRTC is off"));
}
