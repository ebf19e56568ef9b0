//! RTMP, both ways: ffmpeg publishes, and MediaMTX takes our pushes.

use crate::daemon::{Daemon, channel, clip, feed, small_clip};
use crate::machine::{PATIENCE, Process, command, eventually, free_port, skip};
use crate::streaming::assert_whole;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;
use tempfile::TempDir;
use test_support::media;

const KEY: &str = "hush-0123456789abcdef";
const HEVC: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=none:open-gop=0:keyint=25";

/// A node whose channel `tv` takes a publisher.
struct Node {
    daemon: Daemon,
    port: u16,
}

impl Node {
    fn start(settings: &str, clip: &[u8]) -> Self {
        let port = free_port();
        let tv = channel("tv", "publish:");
        let settings = format!("rtmp_listen = '127.0.0.1:{port}'\n{settings}\n{tv}publish_key = '{KEY}'\n");
        Self { daemon: Daemon::with(&settings, clip, |_| {}), port }
    }

    fn url(&self, key: &str) -> String {
        format!("rtmp://127.0.0.1:{}/live/tv?key={key}", self.port)
    }

    /// ffmpeg's command line, for sending the clip.
    fn ffmpeg(&self, options: &str, key: &str) -> String {
        format!("ffmpeg -v error -re -i {} {options} -f flv {}", self.daemon.file("clip.ts").display(), self.url(key))
    }

    fn refusals(&self, reason: &str) -> f64 {
        self.daemon.metric(&format!("avtd_refusals_total{{reason=\"{reason}\""))
    }
}

/// What a command that must fail complains of.
#[track_caller]
fn complaint(line: &str) -> String {
    let output = command(line).output().unwrap();
    assert!(!output.status.success(), "{line}");
    String::from_utf8_lossy(&output.stderr).into_owned()
}

fn push(source: &str, url: &str) -> String {
    format!("{}[[channel.push]]\nurl = '{url}'\n", channel("tv", source))
}

fn codecs(stream: &[u8]) -> String {
    let names = media::filter("ffprobe", "-v error -show_entries program_stream=codec_name -of csv=p=0 -", stream).0;
    let names = String::from_utf8(names).unwrap().replace(',', " ");
    let mut names: Vec<_> = names.split_whitespace().collect();
    names.sort();
    names.join(" ")
}

/// The stream shows a run of the clip's own frames, which may go round its end, and has its tone.
#[track_caller]
fn assert_is_of(stream: &[u8], clip: &[u8]) {
    let shown = media::frames(stream);
    let originals = media::frames(clip);
    let first = originals.iter().position(|original| *original == shown[0]).unwrap();
    // The last may lack those that are shown between them.
    let expected = originals.iter().cycle().skip(first);
    assert!(shown.len() > 40 && shown[..shown.len() - 4].iter().zip(expected).all(|(own, original)| own == original));
    assert!(media::loud_seconds(stream) > 1.0);
}

#[test]
fn ffmpeg_publishes_past_the_24_bit_timestamps_and_a_viewer_gets_its_frames_and_its_sound() {
    let clip = small_clip(20.0, "");
    for (options, expected) in
        [("-c copy -output_ts_offset 16776", "aac h264"), ("-c:v copy -c:a pcm_alaw -ar 8000", "h264 mp2")]
    {
        let node = Node::start("", &clip);
        let viewer = node.daemon.watch("/stream/tv?adapt=false");
        let _publisher = Process::quiet(&node.ffmpeg(options, KEY));
        let stream = viewer.pictures(60);
        assert_whole(&stream);
        assert_is_of(&stream, &clip);
        assert!(media::frames(&stream)[0] == media::frames(&clip)[0]);
        assert_eq!(codecs(&stream), expected);
    }
}

#[test]
fn a_publisher_who_comes_back_replaces_its_dead_connection_and_the_viewer_carries_on() {
    let clip = small_clip(60.0, "");
    let node = Node::start("source_timeout = '60s'", &clip);
    let viewer = node.daemon.watch("/stream/tv?adapt=false");
    let first = Process::quiet(&node.ffmpeg("-c copy", KEY));
    viewer.pictures(20);
    first.signal("SIGSTOP");
    let _second = Process::quiet(&node.ffmpeg("-c copy", KEY));
    eventually("it is admitted", || node.daemon.log().matches("a publisher came").count() == 2);
    let stream = viewer.more_pictures(30);
    media::assert_well_framed(&stream);
    let opening = &media::frames(&small_clip(60.0, ""))[0];
    assert_eq!(media::frames(&stream).iter().filter(|&frame| frame == opening).count(), 2);
}

#[test]
fn refusals_are_told_and_counted_and_no_key_is_logged() {
    let node = Node::start("header_timeout = '2s'", &small_clip(20.0, ""));
    let open = |bytes: &[u8]| {
        let mut socket = TcpStream::connect(("127.0.0.1", node.port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        _ = socket.write_all(bytes);
        socket
    };
    let empty_sound = [4, 0, 0, 0, 0, 0, 0, 8, 1, 0, 0, 0];
    let flood = [&[3; 3073][..], &empty_sound.repeat(6000)].concat();
    for mut socket in [&[3, 0, 0][..], b"GET / HTTP/1.0\r\n\r\n", &flood].map(open) {
        _ = socket.read_to_end(&mut Vec::new());
    }
    assert_eq!(node.refusals("handshake"), 3.0);
    assert!(node.daemon.log().contains("more than 65536 bytes before it published"));

    assert!(complaint(&node.ffmpeg("-c copy", "hush-wrong")).contains("takes a publisher with that key"));
    assert_eq!(node.refusals("publish_key"), 1.0);
    // A player checks the digests of our handshake before it asks.
    assert!(complaint(&format!("ffprobe -v error {}", node.url(KEY))).contains("only takes publishers"));
    complaint(&node.ffmpeg("-c:v flv1 -an", KEY));
    node.daemon.assert_fails("tv", "video is Sorenson H.263");
    eventually("every seat is free", || node.daemon.metric("avtd_connections") <= 1.0);

    let pusher = Daemon::with(&push("file://clip.ts", &node.url("hush-wrong")), &small_clip(4.0, ""), |_| {});
    eventually("the push is refused", || pusher.log().contains("refused the stream (NetStream.Publish.BadName)"));
    for daemon in [&node.daemon, &pusher] {
        assert!(!daemon.log().contains("hush") && !daemon.get("/api/v1/channels").text().contains("hush"));
    }
}

#[test]
fn hevc_stays_hevc_between_two_nodes_unless_the_push_asks_for_h264() {
    let clip = small_clip(20.0, HEVC);
    for (setting, expected) in [("", "aac hevc"), ("codec = 'h264'", "aac h264")] {
        let node = Node::start("", &clip);
        let viewer = node.daemon.watch("/stream/tv?adapt=false");
        let settings = format!("{}adapt = false\n{setting}", push("file://clip.ts", &node.url(KEY)));
        let _pusher = Daemon::with(&settings, &clip, |_| {});
        let stream = viewer.pictures(50);
        assert_eq!(codecs(&stream), expected);
        assert_whole(&stream);
        if setting.is_empty() {
            assert_is_of(&stream, &clip);
        }
    }
}

#[test]
fn a_push_stays_connected_with_rising_times_when_a_backup_of_another_codec_takes_over() {
    let port = free_port();
    let source_port = free_port();
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("copy.flv");
    let url = format!("rtmp://127.0.0.1:{port}/live/tv");
    let line = format!("ffmpeg -v error -listen 1 -i {url} -c copy -flush_packets 1 {}", copy.display());
    let mut server = Process::start(command(&line).stderr(Stdio::piped()));
    let source = channel("tv", &format!("udp://127.0.0.1:{source_port}"));
    let settings = format!("backup_after = '1s'\n{source}backup = 'file://clip.ts'\n[[channel.push]]\nurl = '{url}'");
    let daemon = Daemon::with(&settings, &small_clip(4.0, ""), |_| {});
    let viewers_so_far = || daemon.log().matches("a viewer came").count();
    let sent_bytes = || daemon.metric("avtd_bytes_out_total");
    eventually("the backup is pushed", || sent_bytes() > 20_000.0);
    let mpeg2 = media::clip(4.0, "-s 176x144 -c:v mpeg2video -g 12 -an");
    eventually("the source is pushed", || {
        feed(source_port, &mpeg2, 4.0);
        viewers_so_far() >= 2
    });
    eventually("the backup is pushed again", || viewers_so_far() >= 3);
    let before = sent_bytes();
    eventually("it goes on", || sent_bytes() > before + 20_000.0);
    assert!(server.0.try_wait().unwrap().is_none());
    drop(daemon);
    server.exit_code();
    let copy = std::fs::read(copy).unwrap();
    assert!(media::frames(&copy).len() > 75);
    for track in ["v", "a"] {
        let asking = format!("-v error -select_streams {track} -show_entries packet=dts -of csv=p=0 -");
        let times = String::from_utf8(media::filter("ffprobe", &asking, &copy).0).unwrap();
        let times: Vec<i64> = times.split([',', '\n']).filter_map(|time| time.parse().ok()).collect();
        assert!(
            times.len() > 75 && times.windows(2).all(|pair| (1..10_000).contains(&(pair[1] - pair[0]))),
            "{times:?}"
        );
    }
}

#[test]
fn sound_that_a_channel_gains_takes_the_place_of_a_pushs_silence() {
    let clip = small_clip(30.0, "");
    let far = Node::start("source_timeout = '60s'", &clip);
    let port = free_port();
    let near = push("publish:", &far.url(KEY))
        .replace("[[channel.push]]", &format!("publish_key = '{KEY}'\n[[channel.push]]"));
    let near = Node { daemon: Daemon::with(&format!("rtmp_listen = '127.0.0.1:{port}'\n{near}"), &clip, |_| {}), port };
    let viewer = far.daemon.watch("/stream/tv?adapt=false");
    // A frame of silence has less than 30 bytes.
    let loud_frames = || media::pes(&viewer.bytes(), media::AUDIO).iter().filter(|pes| pes.len() > 100).count();
    let mute = Process::quiet(&near.ffmpeg("-c copy -an", KEY));
    viewer.pictures(10);
    assert_eq!(loud_frames(), 0);
    drop(mute);
    let _publisher = Process::quiet(&near.ffmpeg("-c:v copy -c:a aac -ac 2", KEY));
    eventually("the sound is pushed", || loud_frames() > 20);
    assert_eq!(far.daemon.log().matches("a publisher came").count(), 1);
}

#[test]
fn sound_that_starts_late_and_needs_converting_is_pushed() {
    let clip = small_clip(30.0, "");
    let far = Node::start("", &clip);
    let port = free_port();
    let near = push("publish:", &far.url(KEY))
        .replace("[[channel.push]]", &format!("publish_key = '{KEY}'\n[[channel.push]]"));
    let near = Node { daemon: Daemon::with(&format!("rtmp_listen = '127.0.0.1:{port}'\n{near}"), &clip, |_| {}), port };
    let viewer = far.daemon.watch("/stream/tv?adapt=false");
    let late = "-c:v copy -af atrim=start=3 -c:a libmp3lame -ar 44100 -max_interleave_delta 100000";
    let _publisher = Process::quiet(&near.ffmpeg(late, KEY));
    eventually("the sound is pushed", || {
        media::pes(&viewer.bytes(), media::AUDIO).iter().filter(|pes| pes.len() > 100).count() > 20
    });
}

#[test]
fn a_push_keeps_to_its_max_rate_with_the_sources_key_pictures() {
    let clip = media::clip(8.0, "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -b:v 1500k -c:a aac");
    let node = Node::start("", &clip);
    let viewer = node.daemon.watch("/stream/tv?adapt=false");
    let _pusher = Daemon::with(&(push("file://clip.ts", &node.url(KEY)) + "max_rate = '600k'"), &clip, |_| {});
    let stream = viewer.pictures(100);
    assert!(media::frames(&stream).len() >= 98);
    let bits_per_second = 8 * media::video_bytes(&stream) / 4;
    assert!(bits_per_second < 650_000, "{bits_per_second}");
    let flags =
        media::filter("ffprobe", "-v error -select_streams v -show_entries packet=flags -of csv=p=0 -", &stream).0;
    assert!(flags.iter().filter(|&&flag| flag == b'K').count() >= 4);
}

#[test]
fn a_channels_focal_area_is_sharper_at_the_far_end() {
    let clip = media::clip(8.0, "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -b:v 1500k -c:a aac");
    let sharpness = |has_area: bool| {
        let node = Node::start("", &clip);
        let viewer = node.daemon.watch("/stream/tv?adapt=false");
        let settings = push("file://clip.ts", &node.url(KEY)) + "max_rate = '500k'";
        let pusher = Daemon::with(&settings, &clip, |_| {});
        if has_area {
            let area = r#"{"areas": [{"x0": 0, "y0": 0, "x1": 36, "y1": 44, "level": 6}]}"#;
            assert_eq!(pusher.ask("POST", "/api/v1/channels/tv/focus", area).status, 200);
        }
        let shown = media::frames(&viewer.pictures(60));
        // The push may have begun at any key picture.
        let source = media::frames(&clip);
        let run_from = |first: usize| source.iter().cycle().skip(first + 25).take(25).cloned().collect::<Vec<_>>();
        let runs = (0..source.len()).step_by(25).map(run_from);
        runs.map(|run| media::area_psnr(&shown[25..50], &run, [0, 0, 32, 39])).fold(0.0, f64::max)
    };
    let [plain, focused] = [false, true].map(sharpness);
    assert!(focused > plain + 1.5, "{plain} {focused}");
}

#[test]
fn a_push_of_a_channel_with_no_sound_has_silence_that_keeps_up_with_its_pictures() {
    let clip = small_clip(4.0, "-an");
    let node = Node::start("", &clip);
    let viewer = node.daemon.watch("/stream/tv?adapt=false");
    let _pusher = Daemon::with(&push("file://clip.ts", &node.url(KEY)), &clip, |_| {});
    let stream = viewer.pictures(50);
    assert_eq!((&*codecs(&stream), media::loud_seconds(&stream)), ("aac h264", 0.0));
    let sound = media::times(&stream, media::AUDIO);
    assert!(sound.windows(2).all(|pair| pair[1] - pair[0] == 1920), "{sound:?}");
    let last_picture = media::stamps(&stream, media::VIDEO).last().unwrap().dts;
    assert!(sound.last().unwrap().abs_diff(last_picture) < 9000);
}

#[test]
fn a_push_gives_up_on_a_server_that_has_hung() {
    let clip = media::clip(2.0, "-c:v libx264 -preset ultrafast -qp 1 -g 25 -c:a aac");
    let node = Node::start("", &clip);
    let viewer = node.daemon.watch("/stream/tv?adapt=false");
    let settings = format!("peer_timeout = '2s'\n{}adapt = false", push("file://clip.ts", &node.url(KEY)));
    let pusher = Daemon::with(&settings, &clip, |_| {});
    viewer.pictures(5);
    node.daemon.process.signal("SIGSTOP");
    eventually("it notices", || pusher.log().contains("the server stopped reading"));
    node.daemon.process.signal("SIGCONT");
    eventually("it is back", || node.daemon.log().matches("a publisher came").count() >= 2);
}

struct MediaMtx {
    /// For RTMP. The next is for RTMPS, and the one after that for RTSP.
    port: u16,
    folder: TempDir,
    process: Option<Process>,
}

impl MediaMtx {
    /// None, having said so, if it is not installed.
    fn start() -> Option<Self> {
        if command("mediamtx --version").output().is_err() {
            skip("it needs MediaMTX, which scripts/test gets with micromamba, mamba or conda");
            return None;
        }
        let mut server = Self { port: free_port(), folder: tempfile::tempdir().unwrap(), process: None };
        let files = format!("-keyout {0}/server.key -out {0}/server.crt", server.folder.path().display());
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=server";
        media::filter("openssl", &format!("{request} {files}"), &[]);
        let [plain, tls, rtsp] = [0, 1, 2].map(|offset| format!("127.0.0.1:{}", server.port + offset));
        let settings = format!(
            "logLevel: error\nhls: no\nwebrtc: no\nsrt: no\nrtspTransports: [tcp]\nrtspAddress: {rtsp}\n\
             rtmpEncryption: optional\nrtmpAddress: {plain}\nrtmpsAddress: {tls}\npaths: {{all_others: }}\n"
        );
        std::fs::write(server.folder.path().join("mediamtx.yml"), settings).unwrap();
        server.restart();
        Some(server)
    }

    fn restart(&mut self) {
        self.process = None;
        self.process = Some(Process::start(command("mediamtx").current_dir(&self.folder)));
        eventually("MediaMTX listens", || TcpStream::connect(("127.0.0.1", self.port + 1)).is_ok());
    }

    fn fingerprint(&self) -> String {
        let certificate = std::fs::read(self.folder.path().join("server.crt")).unwrap();
        let line = media::filter("openssl", "x509 -noout -fingerprint -sha256", &certificate).0;
        String::from_utf8(line).unwrap().split_once('=').unwrap().1.trim().into()
    }

    /// Sixty pictures of what it serves by RTSP, with their sound.
    fn read(&self, path: &str) -> Vec<u8> {
        let reading = format!("-v fatal -analyzeduration 1500000 -i rtsp://127.0.0.1:{}/{path}", self.port + 2);
        let line = format!("ffmpeg -rtsp_transport tcp -timeout 20000000 {reading} -frames:v 60 -c copy -f mpegts -");
        let mut copy = Vec::new();
        eventually("MediaMTX has the stream", || {
            // ffmpeg also fails if it happens to join at a key picture, which it then has no time for.
            let output = command(&line).output().unwrap();
            copy = output.stdout;
            output.status.success()
        });
        copy
    }
}

#[test]
fn mediamtx_takes_a_push_plain_and_in_tls_and_again_after_it_has_restarted() {
    let Some(mut server) = MediaMtx::start() else { return };
    let clip = small_clip(20.0, "");
    let plain = push("file://clip.ts", &format!("rtmp://127.0.0.1:{}/live/plain?word=hush", server.port));
    let tls = |name| format!("[[channel.push]]\nurl = 'rtmps://127.0.0.1:{}/{name}'\n", server.port + 1);
    let pinned = format!("{}fingerprint = '{}'\n", tls("pinned"), server.fingerprint());
    let daemon = Daemon::with(&format!("{plain}adapt = false\n{pinned}adapt = false\n{}", tls("hush")), &clip, |_| {});
    assert_is_of(&server.read("pinned"), &clip);
    assert!(daemon.log().contains("certificate is not trusted"));
    eventually("both are viewers", || daemon.metric("avtd_viewers") == 2.0);
    server.restart();
    assert_is_of(&server.read("live/plain"), &clip);
    assert!(daemon.log().contains("the server closed the connection") && !daemon.log().contains("hush"));
}

#[test]
fn mediamtx_gets_mpeg2_as_h264_and_aac_and_hevc_as_it_is_if_the_push_says_so() {
    let Some(server) = MediaMtx::start() else { return };
    let url = |name| format!("rtmp://127.0.0.1:{}/live/{name}", server.port);
    let daemon = Daemon::with(&push("file://clip.ts", &url("mpeg2")), &clip(), |_| {});
    let converted = server.read("live/mpeg2");
    drop(daemon);
    assert_eq!(codecs(&converted), "aac h264");
    assert!(media::frames(&converted).len() > 40 && media::loud_seconds(&converted) > 1.0);

    let clip = small_clip(20.0, HEVC);
    let settings = push("file://clip.ts", &url("hevc")) + "codec = 'hevc'\nadapt = false";
    let _daemon = Daemon::with(&settings, &clip, |_| {});
    let copy = server.read("live/hevc");
    assert_eq!(codecs(&copy), "aac hevc");
    assert_is_of(&copy, &clip);
}
