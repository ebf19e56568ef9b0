//! What requests may make a node hold or start.

use crate::daemon::{Daemon, Watcher, ask, on_demand, open, open_from};
use crate::machine::{eventually, run};
use crate::timeshift::{H264, numbers, recording};
use crate::versions::{SMALL_MPEG2, serving};
use std::io::Read;
use test_support::media;

/// A viewer from 127.0.0.`host`, or why it is refused.
fn try_watch(daemon: &Daemon, host: u8, path: &str) -> Result<Watcher, String> {
    let (answer, mut reader) = open_from(host, daemon.address, path);
    if answer.status == 200 {
        return Ok(Watcher::of(reader));
    }
    let mut problem = String::new();
    reader.read_to_string(&mut problem).unwrap();
    Err(format!("{} {problem}", answer.status))
}

fn children(daemon: &Daemon) -> usize {
    run("ps -e -o ppid=").lines().filter(|parent| parent.trim() == daemon.process.0.id().to_string()).count()
}

#[test]
fn one_address_cannot_hold_all_playbacks() {
    let (daemon, _) = recording(H264, "max_playbacks = 4", 3.0);
    let past = |host| try_watch(&daemon, host, "/stream/tv?start=-2.5s");
    let _own = [(); 3].map(|()| past(1).unwrap());
    assert!(past(1).err().unwrap().contains("your address has its share of the node's max_playbacks"));
    let _other = past(2).unwrap();
    assert!(past(3).err().unwrap().contains("the node has reached its max_playbacks"));
    assert_eq!(daemon.metric("avtd_refusals_total{reason=\"playbacks\"}"), 2.0);
}

#[test]
fn without_the_memory_to_decode_a_playback_starts_at_a_key_picture_and_other_speeds_are_refused() {
    let source = "-s 704x576 -c:v libx264 -preset ultrafast -b:v 300k -g 25 -sc_threshold 0";
    let (daemon, start) = recording(source, "max_channel_memory = '5MB'", 3.0);
    let at = format!("/stream/tv?start={}", start + 1.5);
    let _first = daemon.watch_from(1, &format!("/stream/tv?start={start}&adapt=false"));
    eventually("it only passes packets", || daemon.metric("avtd_memory_reserved_bytes") < 2e6);
    let second = daemon.watch_from(2, &at);
    assert!(media::frames(&second.pictures(10)).len() >= 9);
    assert_eq!(daemon.metric("avtd_trick_pictures_total"), 0.0);
    for path in [format!("{at}&speed=-1"), format!("{at}&size=half"), "/stream/tv?size=half".into()] {
        let refusal = try_watch(&daemon, 3, &path).err().unwrap();
        assert!(refusal.starts_with("503") && refusal.contains("max_channel_memory"), "{path}: {refusal}");
    }
    drop((_first, second));
    eventually("all is given back", || daemon.metric("avtd_memory_reserved_bytes") < 2e5);
}

#[test]
fn without_the_memory_to_requantise_a_live_viewer_sheds_pictures_and_one_on_the_source_loses_none() {
    let daemon = Daemon::looping("max_memory = '1MB'");
    let [capped, plain] = ["?max_rate=600k", ""].map(|query| daemon.watch(&format!("/stream/tv{query}")));
    assert!(media::frames(&plain.pictures(60)).len() >= 59);
    media::assert_well_framed(&capped.pictures(5));
    assert!(daemon.metric("avtd_pictures_dropped_total") > 0.0);
    assert!(daemon.metric("avtd_memory_reserved_bytes") < 3e6);
}

#[test]
fn a_playback_that_has_the_memory_starts_at_the_picture_asked_for() {
    let (daemon, start) = recording(H264, "", 3.0);
    assert_eq!(numbers(&daemon.watch(&format!("/stream/tv?start={}", start + 1.5)).pictures(10))[0], 37);
}

#[test]
fn ffmpeg_children_are_limited_and_neither_head_nor_a_request_that_fails_starts_any_work() {
    let names = ["a", "b", "c", "d"];
    let channels = names.map(|name| on_demand(name, "file://clip.ts")).concat();
    let settings = |more: &str| format!("max_conversions = 2\nlinger = '0s'\n{more}\n{channels}");
    let clip = media::clip(4.0, "-s 176x144 -c:v libx264 -preset veryfast -g 25 -c:a mp2");
    let daemon = Daemon::with(&settings("max_viewers = 0"), &clip, |_| {});
    for (method, path, status) in [
        ("HEAD", "/hls/a/index.m3u8", 200),
        ("HEAD", "/hls/a/low.m3u8", 200),
        ("HEAD", "/hls/a/source-0.ts", 404),
        ("GET", "/hls/a/low-0.ts", 404),
        ("GET", "/mp4/a", 503),
        ("GET", "/stream/a?size=half", 503),
    ] {
        assert_eq!(daemon.ask(method, path, "").status, status, "{method} {path}");
    }
    assert_eq!(daemon.get("/api/v1/channels").text().matches("\"state\":\"idle\"").count(), names.len());
    assert!(!daemon.log().contains("a conversion"));

    daemon.reload(&settings(""));
    let _first = try_watch(&daemon, 1, "/mp4/a").unwrap();
    assert!(try_watch(&daemon, 1, "/mp4/b").err().unwrap().contains("your address has its share"));
    let _second = try_watch(&daemon, 2, "/mp4/b").unwrap();
    for path in ["/mp4/c", "/hls/d/index.m3u8"] {
        assert!(try_watch(&daemon, 3, path).err().unwrap().contains("max_conversions"), "{path}");
    }
    let _sharing = try_watch(&daemon, 3, "/mp4/a").unwrap();
    eventually("two children run", || children(&daemon) == 2);
}

#[test]
fn a_list_does_not_grow_with_the_host_and_those_that_are_not_read_are_limited() {
    let entry = |at| format!("#EXTINF:-1 group-title=\"{}\",{at}\nhttp://127.0.0.1:1/{at}\n", "g".repeat(1500));
    let daemon = Daemon::with("playlist = 'clip.ts'", (0..6000).map(entry).collect::<String>().as_bytes(), |_| {});
    let host = format!("Host: {}\r\n", "a".repeat(30_000));
    for path in ["/playlist.m3u", "/lineup.json"] {
        assert!(ask(daemon.address, "GET", path, &host, &[]).body == daemon.get(path).body, "{path}");
    }
    let unread = [(); 8].map(|()| open(daemon.address, "GET", "/playlist.m3u", "", &[]));
    assert_eq!(unread.each_ref().map(|(answer, _)| answer.status), [200, 200, 200, 200, 200, 503, 503, 503]);
    assert_eq!(open_from(2, daemon.address, "/playlist.m3u").0.status, 200);
}

#[test]
fn a_channel_without_its_programme_is_not_live() {
    let multiplex = media::clip(4.0, &format!("{SMALL_MPEG2} -program st=0 -program st=1"));
    let chosen =
        |name, number| on_demand(name, "file://clip.ts").replace("on_demand = true", &format!("programme = {number}"));
    let daemon = serving(&multiplex, &(chosen("one", 1) + &chosen("absent", 9)));
    daemon.watch("/stream/one?max_rate=300k").pictures(5);
    daemon.assert_fails("absent", "no such programme");
    let up = ["one", "absent"].map(|name| daemon.metric(&format!("avtd_source_up{{channel=\"{name}\"}}")));
    assert_eq!((up, &daemon.get("/api/v1/channels").json()[0]["state"]), ([1.0, 0.0], &"silent".into()));
}
