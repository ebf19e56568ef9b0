//! SRT in and out, with libsrt (in ffmpeg and in its own tools) and MediaMTX's gosrt at the other end.

use crate::daemon::{Daemon, channel, on_demand, small_clip};
use crate::lossy::lossy_path;
use crate::machine::{Process, command, eventually, free_port, skip};
use crate::streaming::assert_whole;
use std::io::Read;
use std::process::Stdio;
use test_support::media;

fn clip() -> Vec<u8> {
    media::clip(6.0, "-c:v mpeg2video -g 12 -b:v 1M")
}

/// Its payloads cut across transport packets.
fn sender(daemon: &Daemon, port: u16, options: &str) -> Process {
    let input = daemon.file("clip.ts");
    let url = format!("srt://127.0.0.1:{port}?payload_size=1000&linger=2&{options}");
    Process::start(command("ffmpeg -v fatal -re -i").arg(input).args(["-c", "copy", "-f", "mpegts", &url]))
}

/// One in twenty, at random.
fn loses(count: usize) -> bool {
    fastrand::Rng::with_seed(count as u64).u8(..20) == 0
}

#[test]
fn nothing_is_missing_at_five_percent_loss_as_listener_and_as_caller() {
    let secrets = "passphrase=hush-hush-hush&streamid=#!::r=hush";
    let [ours, theirs] = [free_port(), free_port()];
    let [(to_ours, _first), (to_theirs, _second)] = [ours, theirs].map(|port| lossy_path(port, loses, loses));
    let channels = channel("listener", &format!("srt://127.0.0.1:{ours}?mode=listener&latency=1s&{secrets}"))
        + &channel("caller", &format!("srt://127.0.0.1:{to_theirs}?latency=1000000&{secrets}"));
    let daemon = Daemon::with(&channels, &clip(), |_| {});
    let viewers = ["/stream/listener", "/stream/caller"].map(|path| daemon.watch(path));
    let _senders = [
        sender(&daemon, to_ours, &format!("pbkeylen=32&{secrets}")),
        sender(&daemon, theirs, "mode=listener&passphrase=hush-hush-hush"),
    ];
    for (viewer, name) in viewers.iter().zip(["listener", "caller"]) {
        let stream = viewer.pictures(125);
        media::assert_well_framed(&stream);
        assert!(media::frames(&stream) == media::frames(&clip())[..125], "{name}");
        let count =
            |fate| daemon.metric(&format!("avtd_input_datagrams_total{{channel=\"{name}\",fate=\"rtp_{fate}\"}}"));
        assert!(count("repaired") > 10.0, "{name}");
    }
    assert!(!(daemon.log() + &daemon.get("/api/v1/channels").text()).contains("hush"));
}

#[test]
fn a_listener_says_why_it_refuses_a_caller_and_then_takes_one_after_another() {
    let [locked, open] = [free_port(), free_port()];
    let right = "passphrase=0123456789&streamid=tv";
    let listener = |name, port, options| channel(name, &format!("srt://127.0.0.1:{port}?mode=listener&{options}"));
    let daemon = Daemon::with(&(listener("locked", locked, right) + &listener("open", open, "")), &clip(), |_| {});
    for (name, port, options, words) in [
        ("locked", locked, "passphrase=9876543210&streamid=tv", "passphrase is wrong"),
        ("locked", locked, "passphrase=0123456789&streamid=other", "streamid is not known"),
        ("locked", locked, "streamid=tv", "only one side"),
        ("open", open, right, "only one side"),
    ] {
        assert_ne!(sender(&daemon, port, options).exit_code(), Some(0), "{options}");
        daemon.assert_fails(name, words);
    }
    let viewer = daemon.watch("/stream/locked");
    for _ in 0..2 {
        let mut sender = sender(&daemon, locked, right);
        viewer.more_pictures(30);
        sender.signal("SIGINT");
        sender.exit_code();
        eventually("it has gone", || daemon.get("/api/v1/channels").text().contains("has gone"));
    }
}

/// libsrt's own tool, which writes what it gets from that URL. It ends by itself, so no read of it waits for ever.
fn libsrt_receiver(url: &str) -> Process {
    Process::start(
        command("srt-live-transmit -q -autoreconnect:no -timeout:40").args([url, "file://con"]).stdout(Stdio::piped()),
    )
}

/// So many whole pictures of what a process writes.
#[track_caller]
fn pictures_of(receiver: &mut Process, count: usize) -> Vec<u8> {
    let mut stream = Vec::new();
    loop {
        let read = receiver.0.stdout.as_mut().unwrap().take(100 * 188).read_to_end(&mut stream).unwrap();
        assert!(read > 0, "the stream ended after {} bytes", stream.len());
        if let Some(end) = media::picture_starts(&stream).nth(count) {
            return stream[..end].into();
        }
    }
}

#[track_caller]
fn assert_is_part_of(stream: &[u8], clip: &[u8]) {
    let originals = media::frames(clip);
    let shown = media::frames(stream);
    let first = originals.iter().position(|original| *original == shown[0]).unwrap();
    assert!(
        shown[..shown.len() - 4]
            .iter()
            .zip(originals.iter().cycle().skip(first))
            .all(|(own, original)| own == original)
    );
}

#[test]
fn libsrts_tool_gets_every_picture_through_loss_as_a_viewer_and_as_the_listener_of_a_push() {
    let [ours, theirs] = [free_port(), free_port()];
    let [(to_ours, _first), (to_theirs, _second)] = [ours, theirs].map(|port| lossy_path(port, loses, loses));
    let secret = "passphrase=hush-hush-hush&latency=1000";
    let mut listener = libsrt_receiver(&format!("srt://127.0.0.1:{theirs}?mode=listener&{secret}"));
    let settings = format!(
        "srt_listen = '127.0.0.1:{ours}'\nsrt_passphrase = 'hush-hush-hush'\nviewer_tokens = ['hush-token']\n{}\
         [[channel.push]]\nurl = 'srt://127.0.0.1:{to_theirs}?pbkeylen=24&{secret}'\nadapt = false",
        channel("tv", "file://clip.ts")
    );
    let clip = small_clip(4.0, "-qp 14");
    let daemon = Daemon::with(&settings, &clip, |_| {});
    let id = "#!::r=tv,s=hush-token,adapt=false";
    let mut viewer = libsrt_receiver(&format!("srt://127.0.0.1:{to_ours}?pbkeylen=32&{secret}&streamid={id}"));
    let streams = std::thread::scope(|scope| {
        [&mut listener, &mut viewer].map(|own| scope.spawn(|| pictures_of(own, 100))).map(|own| own.join().unwrap())
    });
    for stream in streams {
        assert_whole(&stream);
        assert_is_part_of(&stream, &clip);
    }
    assert!(daemon.metric("avtd_repair_packets_total{channel=\"tv\",kind=\"retransmission\"}") > 10.0);
    let connections = daemon.get("/api/v1/viewers").text();
    assert_eq!(connections.matches("\"srt\"").count(), 2, "{connections}");
    assert!(!(daemon.log() + &connections).contains("hush"));
}

#[test]
fn a_viewer_needs_its_token_keeps_to_its_cap_and_gets_its_areas_and_its_codec() {
    let port = free_port();
    let daemon = Daemon::looping(&format!("srt_listen = '127.0.0.1:{port}'\nviewer_tokens = ['token']"));
    let watch = |id: &str| libsrt_receiver(&format!("srt://127.0.0.1:{port}?streamid={id}"));
    for id in ["read:tv", "read:tv:other", "read:other:token", "#!::r=tv,s=token,max_rate=fast"] {
        let mut refused = Process::quiet(&format!("ffprobe srt://127.0.0.1:{port}?streamid={id}"));
        assert_ne!(refused.exit_code(), Some(0), "{id}");
    }
    assert_eq!(daemon.metric("avtd_refusals_total{reason=\"token\"}"), 2.0);

    let stream = pictures_of(&mut watch("#!::r=tv,s=token,max_rate=800k,viewer=mine,codec=h264"), 75);
    assert!(8 * stream.len() / 3 < 950_000, "{}", stream.len());
    let codecs = media::filter("ffprobe", "-v error -show_entries stream=codec_name -of csv=p=0 -", &stream).0;
    assert!(codecs.starts_with(b"h264") && media::frames(&stream).len() > 70);
    let area = r#"{"areas": [{"x0": 10, "y0": 10, "x1": 60, "y1": 60}]}"#;
    assert!((200..300).contains(&daemon.ask("POST", "/api/v1/viewers/mine/focus?token=token", area).status));

    let mut plain = watch("read:tv:token");
    pictures_of(&mut plain, 5);
    daemon.reload(&format!(
        "srt_listen = '127.0.0.1:{port}'\nviewer_tokens = ['new']\n{}",
        channel("tv", "file://clip.ts")
    ));
    plain.0.stdout.as_mut().unwrap().take(50 << 20).read_to_end(&mut Vec::new()).unwrap();
    plain.exit_code();
}

#[test]
fn mediamtx_takes_an_encrypted_push_again_after_a_restart_and_serves_it_back_and_is_a_viewer_too() {
    if command("mediamtx --version").output().is_err() {
        return skip("it needs MediaMTX, which scripts/test gets with micromamba, mamba or conda");
    }
    let [port, ours] = [free_port(), free_port()];
    let folder = tempfile::tempdir().unwrap();
    let settings = format!(
        "logLevel: error\nrtsp: no\nrtmp: no\nhls: no\nwebrtc: no\nsrtAddress: 127.0.0.1:{port}\n\
         paths: {{tv: {{srtPublishPassphrase: going-going-in, srtReadPassphrase: coming-out-again}},\n\
         pulled: {{source: 'srt://127.0.0.1:{ours}?streamid=read:tv&passphrase=of-the-node', sourceOnDemand: yes}}}}\n"
    );
    std::fs::write(folder.path().join("mediamtx.yml"), settings).unwrap();
    let server = || Process::start(command("mediamtx").current_dir(&folder));
    let first = server();
    let url = format!("srt://127.0.0.1:{port}?streamid=");
    let settings = format!(
        "srt_listen = '127.0.0.1:{ours}'\nsrt_passphrase = 'of-the-node'\n\
         {}[[channel.push]]\nurl = '{url}publish:tv&passphrase=going-going-in'\nadapt = false\n{}{}",
        channel("tv", "file://clip.ts"),
        channel("back", &format!("{url}read:tv&passphrase=coming-out-again")),
        on_demand("pulled", &format!("{url}read:pulled"))
    );
    let clip = small_clip(4.0, "-bf 0");
    let daemon = Daemon::with(&settings, &clip, |_| {});
    let viewer = daemon.watch("/stream/back");
    assert_is_part_of(&viewer.pictures(50), &clip);
    assert!(media::frames(&daemon.watch("/stream/pulled").pictures(25)).len() >= 24);
    first.signal("SIGINT");
    eventually("the push has ended", || daemon.log().contains("cannot push"));
    drop(first);
    let _second = server();
    viewer.more_pictures(50);
}
