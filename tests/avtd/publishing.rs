//! What publishers have in common, whatever their protocol. These come by SRT.

use crate::daemon::{Daemon, channel, small_clip};
use crate::machine::{Process, command, eventually, free_port, sleep};
use std::net::UdpSocket;
use test_support::media;

const KEY: &str = "hush-key";

fn clip() -> Vec<u8> {
    small_clip(60.0, "-bf 0")
}

fn settings(port: u16, key: &str, more: &str) -> String {
    format!(
        "srt_listen = '127.0.0.1:{port}'\nstore = 'store'\n{}publish_key = '{key}'\n{more}",
        channel("door", "publish:")
    )
}

fn publisher(daemon: &Daemon, port: u16, options: &str) -> Process {
    let url = format!("srt://127.0.0.1:{port}?{options}");
    Process::start(
        command("ffmpeg -v fatal -re -i").arg(daemon.file("clip.ts")).args(["-c", "copy", "-f", "mpegts", &url]),
    )
}

fn with_key(daemon: &Daemon, port: u16, key: &str) -> Process {
    publisher(daemon, port, &format!("streamid=publish:door:{key}"))
}

fn refusals(daemon: &Daemon, reason: &str) -> f64 {
    daemon.metric(&format!("avtd_refusals_total{{reason=\"{reason}\"}}"))
}

fn state(daemon: &Daemon) -> String {
    daemon.get("/api/v1/channels").json()[0]["state"].as_str().unwrap().into()
}

#[test]
fn a_publisher_replaces_its_dead_connection_but_not_a_live_one_and_the_viewer_carries_on() {
    let port = free_port();
    let daemon = Daemon::with(&settings(port, KEY, ""), &clip(), |_| {});
    let viewer = daemon.watch("/stream/door");
    let first = with_key(&daemon, port, KEY);
    assert!(media::frames(&viewer.pictures(50)) == media::frames(&clip())[..50]);

    assert_ne!(with_key(&daemon, port, KEY).exit_code(), Some(0));
    assert!(refusals(&daemon, "second_publisher") >= 1.0);

    first.signal("SIGSTOP");
    let _second = publisher(&daemon, port, &format!("streamid=#!::m=publish,r=door,s={KEY}"));
    eventually("it is replaced", || daemon.log().contains("come back on a new connection"));
    let stream = viewer.more_pictures(60);
    media::assert_well_framed(&stream);
    let openings = media::decode(&stream).frames.iter().filter(|frame| **frame == media::frames(&clip())[0]).count();
    assert_eq!(openings, 2, "the second publisher is shown from its first picture");
    assert!(!(daemon.log() + &daemon.get("/api/v1/channels").text()).contains("hush"));
}

#[test]
fn a_wrong_key_is_refused_and_counted_and_a_new_key_ends_only_the_publisher() {
    let port = free_port();
    let daemon = Daemon::with(&settings(port, KEY, ""), &clip(), |_| {});
    for id in ["publish:door", "publish:door:hush-other", "publish:hush-key:door"] {
        assert_ne!(publisher(&daemon, port, &format!("streamid={id}")).exit_code(), Some(0), "{id}");
    }
    assert_eq!(refusals(&daemon, "publish_key"), 3.0);
    daemon.assert_fails("door", "its key is wrong");
    // A later refusal is not mistaken for a stream that has been empty for too long.
    sleep(2.5);
    assert_ne!(with_key(&daemon, port, "hush-other").exit_code(), Some(0));
    daemon.assert_fails("door", "its key is wrong");
    assert_ne!(publisher(&daemon, port, "streamid=publish:door:hush-key&passphrase=0123456789").exit_code(), Some(0));
    assert_eq!(refusals(&daemon, "handshake"), 1.0);

    let viewer = daemon.watch("/stream/door");
    let mut first = with_key(&daemon, port, KEY);
    viewer.pictures(10);
    daemon.reload(&settings(port, "hush-new", ""));
    assert_ne!(first.exit_code(), Some(0));
    let _second = with_key(&daemon, port, "hush-new");
    viewer.more_pictures(30);
    assert!(!daemon.log().contains("hush"));
}

#[test]
fn the_backup_stands_in_while_there_is_no_publisher_and_both_are_recorded() {
    let port = free_port();
    let more = "backup = 'file://clip.ts'\ntimeshift = '1min'\n";
    let daemon = Daemon::with(&format!("backup_after = '500ms'\n{}", settings(port, KEY, more)), &clip(), |_| {});
    let viewer = daemon.watch("/stream/door");
    eventually("the backup is on", || state(&daemon) == "backup");
    let publisher = with_key(&daemon, port, KEY);
    eventually("the publisher is on", || state(&daemon) == "live");
    viewer.more_pictures(50);
    drop(publisher);
    eventually("the backup is back", || state(&daemon) == "backup");
    media::assert_well_framed(&viewer.more_pictures(25));
    assert!(media::frames(&daemon.watch("/stream/door?start=-3s").pictures(25)).len() >= 24);
}

#[test]
fn libsrts_tool_publishes_with_the_nodes_passphrase() {
    let [port, input] = [free_port(), free_port()];
    let daemon =
        Daemon::with(&format!("srt_passphrase = 'hush-hush-hush'\n{}", settings(port, KEY, "")), &clip(), |_| {});
    let viewer = daemon.watch("/stream/door");
    let url = format!("srt://127.0.0.1:{port}?passphrase=hush-hush-hush&streamid=publish:door:{KEY}");
    let _tool = Process::quiet(&format!("srt-live-transmit udp://127.0.0.1:{input} {url}"));
    eventually("it is admitted", || daemon.log().contains("a publisher came"));
    let clip = daemon.file("clip.ts");
    let _encoder = Process::quiet(&format!(
        "ffmpeg -re -i {} -c copy -f mpegts udp://127.0.0.1:{input}?pkt_size=1316",
        clip.display()
    ));
    let shown = media::frames(&viewer.pictures(50));
    assert!(media::frames(&self::clip()).windows(shown.len()).any(|part| part == shown));
}

#[test]
fn a_latency_beyond_the_source_timeout_is_no_silence() {
    let port = free_port();
    let daemon = Daemon::with(&format!("source_timeout = '2s'\n{}", settings(port, KEY, "")), &clip(), |_| {});
    let viewer = daemon.watch("/stream/door");
    let _publisher = publisher(&daemon, port, &format!("latency=3000000&streamid=publish:door:{KEY}"));
    assert!(media::frames(&viewer.pictures(25)) == media::frames(&clip())[..25]);
}

#[test]
fn a_flood_of_handshakes_is_counted_and_leaves_the_publisher_alone() {
    let port = free_port();
    let daemon = Daemon::with(&settings(port, KEY, ""), &clip(), |_| {});
    let viewer = daemon.watch("/stream/door");
    let _publisher = with_key(&daemon, port, KEY);
    viewer.pictures(5);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(crate::machine::PATIENCE)).unwrap();
    let handshake = |stage: u32, id: u32, cookie: u32| {
        [1 << 31, 0, 0, 0, 4, 2, 7, 1500, 8192, stage, id, cookie, 0, 0, 0, 0].map(u32::to_be_bytes).concat()
    };
    socket.send(&handshake(1, 1, 0)).unwrap();
    let mut answer = [0; 128];
    assert_eq!(socket.recv(&mut answer).unwrap(), 64, "an answer is no longer than its question");
    let cookie = u32::from_be_bytes(*answer[44..].first_chunk().unwrap());
    for hundred in 1..=10 {
        (0..100).for_each(|id| _ = socket.send(&handshake(u32::MAX, 100 * hundred + id, cookie)).unwrap());
        eventually("they are counted", || refusals(&daemon, "handshake") == f64::from(100 * hundred));
    }
    assert_eq!(daemon.metric("avtd_refusals_total{reason=\"connections\"}"), 0.0);
    let stream = viewer.more_pictures(25);
    assert!(media::frames(&clip()).starts_with(&media::frames(&stream)));
}
