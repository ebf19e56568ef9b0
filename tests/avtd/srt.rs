//! SRT sources, with ffmpeg's libsrt at the other end.

use crate::daemon::{Daemon, channel};
use crate::lossy::lossy_path;
use crate::machine::{Process, command, eventually, free_port};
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
