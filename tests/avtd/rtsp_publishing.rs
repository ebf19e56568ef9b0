//! Publishers by RTSP: ffmpeg, and scripted ones for what it cannot be made to do.

use crate::cameras::{assert_has_tone, assert_is_of};
use crate::daemon::{Daemon, channel, small_clip};
use crate::machine::{PATIENCE, Process, command, eventually, free_port};
use crate::server::pace;
use base64::Engine;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::Command;
use test_support::media::{self, AUDIO, VIDEO};

const KEY: &str = "hush-hush-hush-hush";
const TRANSPORT_STREAM: &str = "v=0\r\nm=video 0 RTP/AVP 33\r\na=control:ts\r\n";

struct Node {
    daemon: Daemon,
    address: String,
}

impl Node {
    /// Each of these channels takes a publisher with `KEY`.
    fn start(settings: &str, names: &[&str], clip: &[u8]) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let channels: String =
            names.iter().map(|name| format!("{}publish_key = '{KEY}'\n", channel(name, "publish:"))).collect();
        let daemon = Daemon::with(&format!("rtsp_listen = '{address}'\n{settings}\n{channels}"), clip, |_| {});
        Self { daemon, address }
    }

    fn url(&self, name: &str) -> String {
        format!("rtsp://any:{KEY}@{}/{name}", self.address)
    }

    fn ffmpeg(&self, options: &str, url: &str) -> Command {
        let mut ffmpeg = command(&format!("ffmpeg -v error {options} -c:v copy -f rtsp {url}"));
        ffmpeg.current_dir(&self.daemon.folder);
        ffmpeg
    }

    fn publish(&self, name: &str, options: &str) -> Process {
        Process::start(&mut self.ffmpeg(&format!("-re -i clip.ts {options}"), &self.url(name)))
    }

    fn await_refusals(&self, reason: &str, count: usize) {
        let line = format!("avtd_refusals_total{{reason=\"{reason}\"}} {count}\n");
        eventually(&line, || self.daemon.get("/metrics").text().contains(&line));
    }

    fn assert_key_shows_nowhere(&self) {
        let shown =
            self.daemon.log() + &self.daemon.get("/api/v1/channels").text() + &self.daemon.get("/metrics").text();
        assert!(!shown.contains("hush"), "{shown}");
    }
}

struct Client {
    connection: BufReader<TcpStream>,
    url: String,
}

impl Client {
    fn of(node: &Node, name: &str) -> Self {
        let connection = TcpStream::connect(&node.address).unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { connection: BufReader::new(connection), url: format!("rtsp://{}/{name}", node.address) }
    }

    /// Returns the whole answer. `headers` ends each with CRLF.
    fn ask(&mut self, method: &str, headers: &str, body: &str) -> String {
        let (url, length) = (&self.url, body.len());
        write!(
            self.connection.get_mut(),
            "{method} {url} RTSP/1.0\r\nCSeq: 1\r\n{headers}Content-Length: {length}\r\n\r\n{body}"
        )
        .unwrap();
        let lines = (&mut self.connection).lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok()).unwrap_or(0);
        let mut answer = head.join("\n") + "\n";
        (&mut self.connection).take(length).read_to_string(&mut answer).unwrap();
        answer
    }

    /// By Basic authentication.
    fn announce(&mut self, key: &str, sdp: &str) -> String {
        let login = base64::prelude::BASE64_STANDARD.encode(format!("any:{key}"));
        self.ask("ANNOUNCE", &format!("Authorization: Basic {login}\r\n"), sdp)
    }

    /// Returns the answer to SETUP.
    fn record_transport_stream(&mut self, transport: &str) -> String {
        assert!(self.announce(KEY, TRANSPORT_STREAM).contains(" 200 "));
        let answer = self.ask("SETUP", &format!("Transport: {transport};mode=record\r\n"), "");
        assert!(self.ask("RECORD", "", "").contains(" 200 "));
        answer
    }

    #[track_caller]
    fn assert_is_closed(mut self) {
        assert_eq!(self.connection.read(&mut [0]).unwrap(), 0);
    }
}

/// Sends a transport stream in RTP packets, at its own pace.
fn play(stream: &[u8], mut send: impl FnMut(&[u8])) {
    let mut numbers = 0u16..;
    pace(stream, 0.0, |bytes| {
        for (payload, number) in bytes.chunks(7 * 188).zip(&mut numbers) {
            send(&[&[0x80, 33][..], &number.to_be_bytes(), &[0; 8], payload].concat());
        }
        true
    });
}

#[test]
fn ffmpeg_publishes_h264_and_hevc_over_tcp_and_udp_with_either_form_of_key() {
    let h264 = small_clip(30.0, "");
    let hevc = small_clip(30.0, "-c:v libx265 -preset ultrafast -x265-params log-level=none:open-gop=0:keyint=25");
    let node = Node::start("", &["tcp", "udp", "file"], &h264);
    std::fs::write(node.daemon.file("hevc.ts"), &hevc).unwrap();
    let viewers = ["tcp", "udp", "file"].map(|name| node.daemon.watch(&format!("/stream/{name}")));
    let in_query = format!("rtsp://{}/udp?key={KEY}", node.address);
    let _publishers = [
        node.publish("tcp", "-map 0:a -map 0:v -map 0:a -c:a aac -rtsp_transport tcp"),
        Process::start(&mut node.ffmpeg("-re -i hevc.ts -c:a pcm_alaw -ar 8000 -rtsp_transport udp", &in_query)),
        Process::start(&mut node.ffmpeg("-i clip.ts -c:a mp2 -rtsp_transport tcp", &node.url("file"))),
    ];
    for (viewer, (clip, codecs)) in viewers.iter().zip([(&h264, "h264 aac"), (&hevc, "hevc mp2"), (&h264, "h264 mp2")])
    {
        let stream = viewer.pictures(125);
        let stream = &stream[..media::picture_starts(&stream).nth(120).unwrap()];
        assert_eq!(assert_is_of(stream, clip).replace("mp3", "mp2"), codecs);
        assert_has_tone(stream);
    }
    node.assert_key_shows_nowhere();
}

#[test]
fn opus_g726_and_linear_sound_are_heard_and_g726_reaches_webrtc_with_no_ffmpeg() {
    let sounds = [
        ("opus", "-c:a libopus -ac 2"),
        ("g726", "-c:a g726le -ar 8000 -b:a 32k"),
        ("aal2", "-c:a g726 -ar 8000 -b:a 40k"),
        ("l16", "-c:a pcm_s16be -ar 16000"),
    ];
    let clip = media::numbered_clip(60.0, "-c:v libx264 -preset veryfast -bf 0 -g 25 -qp 12");
    let node = Node::start("ffmpeg = ''", &sounds.map(|(name, _)| name), &clip);
    let viewers = sounds.map(|(name, _)| node.daemon.watch(&format!("/stream/{name}")));
    let _publishers = sounds.map(|(name, options)| node.publish(name, &format!("{options} -rtsp_transport tcp")));
    viewers.iter().for_each(|viewer| assert_has_tone(&viewer.pictures(75)));
    let browser = crate::webrtc::Viewers::of(&node.daemon);
    browser.watch("g726", "/whep/g726");
    assert_eq!(browser.sound("g726"), "audio/PCMU");
}

#[test]
fn a_viewer_sits_through_a_publishers_return_and_a_second_one_is_refused() {
    let node = Node::start("", &["tv"], &small_clip(30.0, ""));
    let viewer = node.daemon.watch("/stream/tv");
    let first = node.publish("tv", "-c:a aac -rtsp_transport tcp");
    viewer.pictures(30);
    let answer = Client::of(&node, "tv").announce(KEY, TRANSPORT_STREAM);
    assert!(answer.contains(" 403 ") && answer.contains("still sending"), "{answer}");
    // Its connection stays open, as when its network has gone.
    first.signal("SIGSTOP");
    let _second = node.publish("tv", "-c:a aac -rtsp_transport udp");
    let stream = viewer.more_pictures(60);
    media::assert_well_framed(&stream);
    assert!(media::decode(&stream).frames.len() > 80);
    let [last_picture, last_sound] = [VIDEO, AUDIO].map(|pid| *media::times(&stream, pid).last().unwrap());
    assert!(last_picture.abs_diff(last_sound) < 90_000, "{last_picture} {last_sound}");
}

#[test]
fn mpeg_ts_passes_unchanged_and_datagrams_count_only_from_the_publishers_address() {
    let clip = small_clip(4.0, "");
    let node = Node::start("", &["tcp", "udp"], &[]);
    let viewers = ["tcp", "udp"].map(|name| node.daemon.watch(&format!("/stream/{name}")));
    let [mut tcp, mut udp] = ["tcp", "udp"].map(|name| Client::of(&node, name));
    assert!(tcp.record_transport_stream("RTP/AVP/TCP;unicast;interleaved=4-5").contains("interleaved=4-5"));
    let [own, strangers] = ["127.0.0.1:0", "127.0.0.2:0"].map(|address| UdpSocket::bind(address).unwrap());
    let own_port = own.local_addr().unwrap().port();
    let answer =
        udp.record_transport_stream(&format!("RTP/AVP;unicast;client_port={own_port}-{own_port};source=127.0.0.2"));
    let port: u16 = answer.split_once("server_port=").unwrap().1.split('-').next().unwrap().parse().unwrap();
    play(&clip, |packet| {
        let frame = [&[b'$', 4][..], &(packet.len() as u16).to_be_bytes(), packet].concat();
        tcp.connection.get_mut().write_all(&frame).unwrap();
        strangers.send_to(&packet[..12 + 188], ("127.0.0.1", port)).unwrap();
        own.send_to(packet, ("127.0.0.1", port)).unwrap();
    });
    viewers.iter().for_each(|viewer| assert!(clip.starts_with(&viewer.pictures(75))));
    assert!(tcp.ask("TEARDOWN", "", "").contains(" 200 "));
    tcp.assert_is_closed();
    node.daemon.assert_fails("tcp", "the publisher has gone");
}

#[test]
fn wrong_keys_are_refused_and_counted_and_show_nowhere() {
    let node = Node::start("", &["tv"], &small_clip(4.0, ""));
    let address = &node.address;
    let urls = [
        format!("rtsp://any:hush-wrong@{address}/tv"),
        format!("rtsp://{address}/tv?key=hush-wrong"),
        format!("rtsp://{address}/tv"),
        node.url("hush"),
    ];
    for (count, url) in (1..).zip(&urls) {
        let refused = node.ffmpeg("-i clip.ts -an", url).output().unwrap();
        assert!(String::from_utf8_lossy(&refused.stderr).contains("401"), "{url}");
        node.await_refusals("publish_key", count);
    }
    let mut client = Client::of(&node, "tv");
    assert!(client.announce("hush-wrong", TRANSPORT_STREAM).contains(" 401 "));
    client.assert_is_closed();
    eventually("the operator is told", || node.daemon.log().contains("its key is wrong"));
    node.assert_key_shows_nowhere();
}

#[test]
fn stalled_handshakes_are_closed_and_counted_and_what_cannot_be_played_is_named() {
    let node = Node::start("header_timeout = '2s'", &["tv", "jpeg", "many"], &[]);
    let [mut unfinished, mut challenged, mut admitted] = [(); 3].map(|()| Client::of(&node, "tv"));
    unfinished.connection.get_mut().write_all(b"ANNOUNCE rtsp://node/tv RTSP/1.0\r\n").unwrap();
    let challenge = challenged.ask("ANNOUNCE", "", TRANSPORT_STREAM);
    assert!(challenge.contains("Digest realm") && challenge.contains("Basic realm"), "{challenge}");
    assert!(challenged.ask("SETUP", "Transport: RTP/AVP/TCP\r\n", "").contains(" 455 "));
    assert!(admitted.announce(KEY, TRANSPORT_STREAM).contains(" 200 "));
    assert!(admitted.ask("RECORD", "", "").contains(" 455 "));
    assert!(admitted.ask("SETUP", "Transport: RTP/AVP;multicast\r\n", "").contains(" 461 "));
    [unfinished, challenged, admitted].into_iter().for_each(Client::assert_is_closed);
    node.await_refusals("handshake", 3);
    for (name, sdp, said) in
        [("jpeg", "m=video 0 RTP/AVP 26\r\n".into(), "JPEG"), ("many", TRANSPORT_STREAM.repeat(9), "8 tracks")]
    {
        let answer = Client::of(&node, name).announce(KEY, &sdp);
        assert!(answer.contains(" 415 ") && answer.contains(said), "{answer}");
        node.daemon.assert_fails(name, said);
    }
}
