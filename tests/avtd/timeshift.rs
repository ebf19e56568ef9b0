//! Recorded channels, over HTTP. The clip's pictures carry their own numbers.

use crate::daemon::{Daemon, Watcher, avtd, channel, feed, on_demand, open};
use crate::machine::{eventually, free_port, run, sleep};
use crate::versions::{fragments, serving};
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use test_support::media::{self, AUDIO, VIDEO};

pub const H264: &str = "-c:v libx264 -preset veryfast -b:v 400k -g 25 -bf 2 -sc_threshold 0 -c:a aac";
pub const MPEG2: &str = "-c:v mpeg2video -b:v 700k -g 12 -bf 2";
pub const RECORDING: &str = "store = 'store'\ntimeshift = '10min'";

pub fn stored(daemon: &Daemon) -> Value {
    daemon.get("/api/v1/channels/tv/recording").json()
}

/// Returns the time of its first picture, once it has recorded so many seconds.
pub fn await_recording(daemon: &Daemon, seconds: f64) -> f64 {
    let edge = |name: &str| stored(daemon)["spans"][0][name].as_f64().unwrap_or(0.0);
    eventually("it has recorded", || edge("end") - edge("start") >= seconds);
    edge("start")
}

/// One that plays the clip live.
pub fn recording(coding: &str, settings: &str, seconds: f64) -> (Daemon, f64) {
    let daemon = serving(&media::numbered_clip(60.0, coding), &format!("{RECORDING}\n{settings}"));
    let start = await_recording(&daemon, seconds);
    (daemon, start)
}

fn steer(daemon: &Daemon, body: &str) -> Value {
    let answer = daemon.ask("POST", "/api/v1/viewers/me/playback", body);
    assert_eq!(answer.status, 200, "{}", answer.text());
    answer.json()
}

/// From picture to picture, with runs of the same step as one.
pub fn steps(numbers: &[i64]) -> Vec<i64> {
    let mut steps: Vec<_> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.dedup();
    steps
}

/// Returns how many pictures a clip has. Its ends may be a little off, since a live source's times follow the clock.
#[track_caller]
fn assert_runs(clip: &Watcher, first: i64, last: i64, step: i64) -> usize {
    let shown = media::numbers(&clip.until_end());
    let is_near = |ours: i64, expected: i64| (ours - expected).abs() <= 12;
    assert!(steps(&shown) == [step] && is_near(shown[0], first) && is_near(shown[shown.len() - 1], last), "{shown:?}");
    shown.len()
}

/// A stream that is cut off may lack the pictures before its last.
pub fn numbers(stream: &[u8]) -> Vec<i64> {
    media::assert_well_framed(stream);
    let mut numbers = media::numbers(stream);
    numbers.truncate(numbers.len() - 2);
    numbers
}

#[test]
fn clips_play_at_any_speed_and_end_and_a_bad_request_says_what_is_stored() {
    let (daemon, start) = recording(MPEG2, "reverse = true", 5.0);
    let at = |picture: i32| format!("{:.3}", start + 0.04 * f64::from(picture));
    let clip = |first, end, more: &str| daemon.watch(&format!("/stream/tv?start={}&end={}&{more}", at(first), at(end)));
    let [back, fast, raw] = [clip(90, 41, "speed=-1"), clip(7, 100, "speed=5"), clip(50, 94, "adapt=false")];
    let in_browser = daemon.watch(&format!("/mp4/tv?start={}&end={}&speed=-2", at(60), at(20)));
    let authored = assert_runs(&back, 90, 41, -1) + assert_runs(&fast, 7, 97, 5) + assert_runs(&in_browser, 60, 20, -2);
    assert_runs(&raw, 48, 93, 1);
    eventually("a reverse stream is made", || {
        daemon.metric("avtd_store_bytes{channel=\"tv\",kind=\"reverse\"}") > 1000.0
    });
    assert_eq!(daemon.metric("avtd_trick_pictures_total{channel=\"tv\",work=\"shown\"}"), authored as f64);

    for (query, status, words) in [
        ("start=-3d", 416, "the recording is from 20"),
        ("start=-1h&end=-50min", 416, "the recording is from 20"),
        ("utc=4000000000", 416, "the recording is from 20"),
        ("playseek=20200101000000-20200101010000", 416, "the recording is from 20"),
        ("playseek=yesterday", 400, "in UTC"),
        ("start=noon", 400, "-90s"),
        ("start=-2s&end=-3s", 400, "after the start"),
        ("speed=65", 400, "from -64 to 64"),
        ("speed=NaN", 400, "from -64 to 64"),
    ] {
        let answer = daemon.get(&format!("/stream/tv?{query}"));
        assert!(answer.status == status && answer.text().contains(words), "{query}: {}", answer.text());
    }
    let source = format!("catchup-source=\"{}?start={{utc}}\"", daemon.url("/stream/tv"));
    assert!(daemon.get("/playlist.m3u").text().contains(&format!("catchup=\"default\" catchup-days=\"1\" {source}")));
}

#[test]
fn a_live_viewer_is_paused_rewound_and_brought_back_to_live_on_one_connection() {
    for coding in [H264, MPEG2] {
        let (daemon, start) = recording(coding, "", 3.0);
        let viewer = daemon.watch("/stream/tv?viewer=me");
        viewer.more_pictures(10);
        assert_eq!(daemon.get("/api/v1/viewers/me/playback").json()["live"], true);
        let state = steer(&daemon, &format!(r#"{{"position": {}, "speed": 0}}"#, start + 2.0));
        assert!((state["position"].as_f64().unwrap() - start - 2.0).abs() < 0.05 && state["live"] == false, "{state}");
        viewer.more_pictures(25);
        steer(&daemon, "\u{feff}{\"speed\": \"-1\"}");
        viewer.more_pictures(10);
        steer(&daemon, r#"{"speed": 4}"#);
        eventually("it is live again", || daemon.get("/api/v1/viewers/me/playback").json()["live"] == true);
        let stream = viewer.more_pictures(50);
        let shown = numbers(&stream);
        let paused = shown.windows(2).position(|pair| pair[0] == pair[1]).unwrap();
        let steps = steps(&shown[paused..]);
        assert!(matches!(steps[..], [0, -1, 4, 1] | [0, -1, 4, _, 1]), "{coding}: {shown:?}");
        assert!(
            media::stamps(&stream, VIDEO).is_sorted_by_key(|stamps| stamps.dts)
                && media::times(&stream, AUDIO).is_sorted()
        );
        assert_eq!(daemon.get("/api/v1/channels").json()[0]["viewers"], 1);
        for (body, status) in
            [("[]", 400), (r#"{"sped": 2}"#, 400), (r#"{"speed": 100}"#, 400), (r#"{"position": "-9h"}"#, 416)]
        {
            assert_eq!(daemon.ask("POST", "/api/v1/viewers/me/playback", body).status, status, "{body}");
        }
    }
}

#[test]
fn a_playback_adapts_is_limited_and_ends_at_an_end_that_was_still_to_come() {
    let (daemon, _) = recording(H264, "max_playbacks = 3", 3.0);
    let [paced, raw, capped] = [(2, "end=2s"), (3, "end=2s&adapt=false"), (4, "max_rate=250k")]
        .map(|(host, more)| daemon.watch_from(host, &format!("/stream/tv?start=-1.5s&{more}")));
    assert_eq!(daemon.status("/stream/tv?start=-1s", ""), 503);
    for (clip, counts) in [(paced, 80..95), (raw, 80..120)] {
        let shown = media::numbers(&clip.until_end());
        assert!(steps(&shown) == [1] && counts.contains(&shown.len()), "{shown:?}");
    }
    let stream = capped.pictures(125);
    assert!(8 * stream.len() < 5 * 300_000, "{}", stream.len());
    drop(capped);
    eventually("there is room again", || daemon.status("/stream/tv?start=-1s", "") == 200);
}

#[test]
fn a_player_that_stops_reading_misses_nothing() {
    let coding = "-c:v mpeg2video -g 12 -b:v 700k -muxrate 8M";
    let daemon = serving(&media::numbered_clip(20.0, coding), &format!("{RECORDING}\nmax_lag = '1s'"));
    await_recording(&daemon, 2.0);
    let (_, reader) = open(daemon.address, "GET", "/stream/tv?start=-1.5s&adapt=false", "", &[]);
    sleep(6.0);
    assert_eq!(steps(&numbers(&Watcher::of(reader).pictures(180))), [1]);
    assert_eq!(daemon.metric("avtd_viewer_skips_total"), 0.0);
}

#[test]
fn a_recording_outlasts_a_kill_and_follows_its_name_and_its_folder_is_not_shared() {
    let folder = tempfile::tempdir().unwrap();
    let settings = format!("store = {:?}\ntimeshift = '1h'", folder.path());
    let (daemon, port) = Daemon::listening(&settings);
    let clip = media::numbered_clip(3.0, H264);
    feed(port, &clip, 3.0);
    let second =
        avtd().args(["serve", "--listen", "127.0.0.1:0", "--config"]).arg(daemon.file("avtd.toml")).output().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("another avtd is using it"));
    let start = await_recording(&daemon, 2.5);
    daemon.process.signal("SIGKILL");
    drop(daemon);

    let daemon =
        Daemon::start(&format!("{settings}\n{}", on_demand("tv", &format!("http://127.0.0.1:{}/", free_port()))));
    let shown = media::numbers(&daemon.watch(&format!("/stream/tv?start={start}&end={}", start + 2.0)).until_end());
    assert_eq!(shown, (0..50).collect::<Vec<_>>());
    assert_eq!(daemon.get("/api/v1/channels").json()[0]["state"], "idle");
    let viewer = daemon.watch(&format!("/stream/tv?start={}&speed=0.25", start + 0.4));
    assert_eq!(numbers(&viewer.pictures(50))[..8], [10, 10, 10, 10, 11, 11, 11, 11]);
}

#[test]
fn a_store_of_version_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store-1");
    run(&format!("cp -r {}/. {}", fixture.display(), folder.path().display()));
    let (daemon, _) = Daemon::listening(&format!("store = {:?}\ntimeshift = '1h'", folder.path()));
    let spans = stored(&daemon)["spans"].clone();
    let [start, end] = ["start", "end"].map(|edge| spans[0][edge].as_f64().unwrap());
    assert!(spans.as_array().unwrap().len() == 1 && (end - start - 6.0).abs() < 0.01, "{spans}");
    let whole = daemon.watch(&format!("/stream/tv?start={start}&end={end}&adapt=false")).until_end();
    assert_eq!(media::numbers(&whole), (0..150).collect::<Vec<_>>());
    let back = daemon.watch(&format!("/stream/tv?start={}&end={start}&speed=-8", start + 5.8)).until_end();
    assert_eq!(media::numbers(&back), (0..=145).rev().step_by(8).collect::<Vec<_>>());
    assert!(daemon.metric("avtd_trick_pictures_total{channel=\"tv\",work=\"decoded\"}") < 19.0 * 4.0);
}

#[test]
fn a_catch_up_time_before_the_oldest_picture_plays_from_that() {
    let (daemon, start) = recording(H264, "", 3.0);
    for path in [format!("/stream/tv?utc={:.0}", start - 3600.0), "/stream/tv?start=-23h&end=-1s&adapt=false".into()] {
        assert_eq!(numbers(&daemon.watch(&path).pictures(20))[..3], [0, 1, 2], "{path}");
    }
}

#[test]
fn no_route_gives_the_present_in_place_of_the_past() {
    let rtsp = format!("127.0.0.1:{}", free_port());
    let (daemon, _) = recording(H264, &format!("rtsp_listen = '{rtsp}'\nudpxy_allow = ['239.0.0.0/8']"), 3.0);
    let routes =
        "/hls/tv/index.m3u8 /hls/tv/source.m3u8 /playlist.m3u /api/v1/lineup/tv/picture.jpg /udp/239.1.1.1:5000";
    for route in routes.split(' ') {
        for query in ["start=-3s", "utc=1700000000", "playseek=20200101000000-", "speed=-1"] {
            let answer = daemon.get(&format!("{route}?{query}"));
            assert!(answer.status == 400 && answer.text().contains("only live"), "{route}?{query}");
        }
    }
    let status = |request: &str, headers: &str| {
        let mut connection = std::net::TcpStream::connect(&rtsp).unwrap();
        write!(connection, "{request} RTSP/1.0\r\nCSeq: 1\r\n{headers}\r\n").unwrap();
        BufReader::new(connection).lines().next().unwrap().unwrap()[9..12].to_owned()
    };
    assert_eq!(status("DESCRIBE rtsp://node/tv", ""), "200");
    assert_eq!(status("DESCRIBE rtsp://node/tv?start=-3s", ""), "457");
    assert_eq!(status("PLAY rtsp://node/tv", "Range: clock=20200101T000000Z-\r\n"), "457");
}

#[test]
fn a_channel_that_is_not_recorded_refuses_the_past() {
    let settings = format!("{RECORDING}\n{}timeshift = 0\n", channel("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &media::numbered_clip(6.0, H264), |_| {});
    for path in ["/stream/tv?start=-90s", "/mp4/tv?utc=1700000000", "/auto/v1?speed=-1", "/stream/tv?end=10s"] {
        assert_eq!([daemon.get(path).status, daemon.ask("HEAD", path, "").status], [409; 2], "{path}");
    }
    let viewer = daemon.watch("/stream/tv?start=now&speed=&viewer=me");
    assert_eq!(steps(&numbers(&viewer.pictures(25))), [1]);
    assert_eq!(daemon.ask("POST", "/api/v1/viewers/me/playback", r#"{"speed": 0}"#).status, 409);
    assert_eq!(daemon.get("/api/v1/channels/tv/recording").status, 404);
    assert!(!daemon.get("/playlist.m3u").text().contains("catchup"));
    assert_eq!(daemon.file("store").read_dir().unwrap().count(), 1);
}

#[test]
fn mp4_has_its_sound_at_speed_1() {
    let (daemon, start) = recording(MPEG2, "", 3.0);
    let stream = fragments(&daemon, &format!("/mp4/tv?start={}", start + 0.2), 120);
    let shown = media::numbers(&stream);
    assert!((4..=5).contains(&shown[0]) && shown.len() > 40 && steps(&shown) == [1], "{shown:?}");
    let (samples, _) = media::filter("ffmpeg", "-v error -i - -map 0:a -ac 1 -f s8 -", &stream);
    assert!(samples.iter().filter(|sample| sample.cast_signed().abs() > 5).count() > 24_000);
}
