//! Viewers who share a rate: `max_egress`, the budgets of networks, and groups.

use crate::browser::Browser;
use crate::daemon::{Daemon, Watcher, channel, clip, on_demand, open_from};
use crate::machine::{eventually, free_port, isolate, run};
use crate::streaming::assert_whole;
use crate::timeshift::{H264, recording};
use serde_json::Value;
use std::io::Read;
use std::time::Instant;
use test_support::media;

/// Each of these channels takes about 2.2 Mbit/s.
fn looping(settings: &str, names: &[&str]) -> Daemon {
    let channels: String = names.iter().map(|name| channel(name, "file://clip.ts")).collect();
    let daemon = Daemon::start(&format!("{settings}\n{channels}"));
    // A channel's first pictures overstate its rate.
    daemon.watch_from(9, &format!("/stream/{}", names[0])).pictures(50);
    eventually("that viewer has gone", || viewers(&daemon).is_empty());
    daemon
}

fn viewers(daemon: &Daemon) -> Vec<Value> {
    daemon.get("/api/v1/viewers").json().as_array().unwrap().clone()
}

/// Zero for a viewer who is not shrunk.
fn targets(daemon: &Daemon) -> Vec<f64> {
    viewers(daemon).iter().map(|viewer| viewer["target_rate"].as_f64().unwrap_or(0.0)).collect()
}

/// The rate of each viewer's stream by its own clock, over its next four seconds: once through the clip.
fn rates<const N: usize>(viewers: &[Watcher; N]) -> [f64; N] {
    let starts = viewers.each_ref().map(|viewer| media::picture_starts(&viewer.bytes()).count());
    let length = |at: usize| viewers[at].pictures(starts[at] + 100).len() - viewers[at].pictures(starts[at]).len();
    std::array::from_fn(|at| 8.0 * length(at) as f64 / 4.0)
}

/// The status and the body of an answer that is no stream.
fn refusal(daemon: &Daemon, host: u8, path: &str) -> (u16, String) {
    let (answer, reader) = open_from(host, daemon.address, path);
    let mut body = Vec::new();
    reader.take(400).read_to_end(&mut body).unwrap();
    (answer.status, String::from_utf8_lossy(&body).into())
}

#[test]
fn while_all_fit_they_pass_untouched_and_a_reload_shrinks_them_and_lets_them_go_again() {
    let settings = |egress: &str| format!("{egress}\n{}", channel("tv", "file://clip.ts"));
    let daemon = looping("max_egress = '6M'", &["tv"]);
    let both = [(); 2].map(|()| daemon.watch("/stream/tv"));
    let source = media::frames(&clip());
    assert!(media::frames(&both[1].pictures(40))[..38].iter().all(|frame| source.contains(frame)));
    assert_eq!(daemon.metric("avtd_pictures_recoded_total"), 0.0);

    daemon.reload(&settings("max_egress = '2M'"));
    both[0].more_pictures(50);
    let recoded_before = daemon.metric("avtd_pictures_recoded_total");
    let total: f64 = rates(&both).iter().sum();
    assert!((1.7e6..2.1e6).contains(&total), "{total}");
    let recoded = daemon.metric("avtd_pictures_recoded_total") - recoded_before;
    assert!(recoded < 150.0, "they share no rendition: {recoded} pictures");
    assert_eq!(daemon.metric("avtd_budget_shrunk_streams{budget=\"max_egress\"}"), 2.0);
    let browser = Browser::open(&daemon.url(&format!("/#token={}", daemon.made_token().unwrap())));
    browser.press(r##"#tabs a[href="#node"]"##);
    browser.wait_for_text("Shrinks 2");
    browser.photograph("budgets", 0.0);

    daemon.reload(&settings(""));
    eventually("they are back on the source", || targets(&daemon) == [0.0; 2]);
    both.iter().for_each(|viewer| assert_whole(&viewer.more_pictures(20)));
    assert!(!daemon.get("/metrics").text().contains("budget=\"max_egress\""));
}

#[test]
fn a_channels_weight_counts_and_a_viewers_only_within_its_group() {
    let heavy = channel("heavy", "file://clip.ts") + "weight = 4.0\n";
    let daemon = looping(&format!("max_egress = '4M'\n{heavy}"), &["a", "b"]);
    let paths = ["heavy", "a", "b?weight=100", "a?group=g&weight=9", "b?group=g&weight=0.1"];
    let all = paths.map(|path| daemon.watch(&format!("/stream/{path}")));
    all[4].pictures(60);
    let [heavy, plain, greedy, favoured, slighted] = rates(&all);
    assert!(heavy > 1.3 * plain && favoured > 2.0 * slighted, "{heavy} {plain} {favoured} {slighted}");
    assert!(greedy < 1.15 * plain && favoured + slighted < 2.3 * plain, "{plain} {greedy} {favoured} {slighted}");

    let _stranger = daemon.watch_from(2, "/stream/a?group=g");
    let groups: Vec<_> = viewers(&daemon).iter().map(|viewer| viewer["group"].as_u64()).collect();
    assert_eq!(groups, [None, None, None, Some(1), Some(1), Some(2)]);
    assert_eq!(daemon.get("/stream/a?weight=0").json()["field"], "weight");
}

#[test]
fn a_networks_budget_holds_its_viewers_and_pushes_and_refuses_those_whose_floors_do_not_fit() {
    let ship = "[[budget]]\nname = 'ship'\nrate = '3M'\nnetworks = ['127.0.0.2/31']\n";
    let pushed =
        channel("pushed", "file://clip.ts") + &format!("[[channel.push]]\nurl = 'udp://127.0.0.3:{}'\n", free_port());
    let channels = channel("tv", "file://clip.ts") + &pushed;
    let daemon = Daemon::start(&format!("{ship}{channels}"));
    let ashore = daemon.watch("/stream/tv");
    ashore.pictures(75);
    let recorder = daemon.watch_from(2, "/stream/tv?adapt=false");
    eventually(
        "only the push is shrunk, to what the recorder leaves",
        || matches!(targets(&daemon)[..], [push, 0.0, 0.0] if push > 0.0 && push < 1e6),
    );
    assert_whole(&recorder.pictures(30));
    assert_eq!(viewers(&daemon)[2]["budgets"][0], "ship");

    let (status, problem) = refusal(&daemon, 3, "/stream/tv?adapt=false");
    assert!(status == 503 && problem.contains("the budget of your network is full"), "{status} {problem}");
    let admitted = |_| Some(open_from(3, daemon.address, "/stream/tv")).filter(|(answer, _)| answer.status == 200);
    let others: Vec<_> = (0..20).map_while(admitted).collect();
    assert!((1..6).contains(&others.len()), "{}", others.len());
    assert_eq!(daemon.metric("avtd_refusals_total{reason=\"budget\"}"), 2.0);
    assert_eq!(daemon.status("/stream/tv", ""), 200);
}

#[test]
fn a_recorder_that_stops_reading_leaves_its_rate_to_the_others() {
    let daemon = looping("max_egress = '3M'", &["tv"]);
    let _stuck = open_from(2, daemon.address, "/stream/tv?adapt=false");
    let _viewer = daemon.watch("/stream/tv");
    eventually("the viewer gives way", || targets(&daemon)[1] > 0.0);
    eventually("it is back on the source", || targets(&daemon)[1] == 0.0);
}

#[test]
fn a_viewer_whose_channel_opens_only_to_prove_too_large_is_let_go_and_then_told_why() {
    let daemon = Daemon::start(&format!("max_egress = '1M'\nlinger = '0s'\n{}", on_demand("tv", "file://clip.ts")));
    daemon.watch("/stream/tv?adapt=false").until_end();
    eventually("the source closes", || daemon.get("/api/v1/channels").json()[0]["state"] == "idle");
    let (status, problem) = refusal(&daemon, 1, "/stream/tv?adapt=false");
    assert!(status == 503 && problem.contains("max_egress"), "{status} {problem}");
}

#[test]
fn segments_and_clips_wait_for_their_turns() {
    const RATE: f64 = 1e6;
    let (daemon, start) = recording(H264, "max_egress = '1M'", 4.0);
    daemon.get("/hls/tv/index.m3u8");
    let playlist = daemon.get("/hls/tv/source.m3u8").text();
    let segment = playlist.lines().find(|line| line.ends_with(".ts")).unwrap();
    let head = daemon.ask("HEAD", &format!("/hls/tv/{segment}"), "").head;
    assert!(head.contains("200 ok") && !head.contains("content-length: 0"), "{head}");
    let span = format!("start={start}&end={}", start + 2.0);
    for path in [format!("/hls/tv/{segment}"), format!("/clip/tv.mp4?{span}"), format!("/stream/tv?{span}&adapt=false")]
    {
        let counted_before = daemon.metric("avtd_budget_sent_bytes_total");
        let began = Instant::now();
        let answer = daemon.get(&path);
        let bytes = answer.body.len() as f64;
        assert!(answer.status == 200 && bytes > 3e4, "{path}");
        assert!(8.0 * bytes / began.elapsed().as_secs_f64() < 1.15 * RATE, "{path}");
        eventually("it is counted", || daemon.metric("avtd_budget_sent_bytes_total") >= counted_before + bytes);
    }
}

#[test]
fn a_group_divides_a_narrow_link_by_weight_and_loses_no_picture() {
    if !isolate() {
        return;
    }
    let daemon = looping("", &["a", "b"]);
    let both = ["a?group=g&weight=9", "b?group=g"].map(|path| daemon.watch(&format!("/stream/{path}")));
    both[1].pictures(25);
    run("tc qdisc add dev lo root tbf rate 2000kbit burst 8k latency 200ms");
    both[1].more_pictures(50);
    let [heavy, light] = rates(&both);
    assert!(heavy > 1.6 * light && heavy + light < 2.1e6, "{heavy} {light}");
    run("tc qdisc del dev lo root");
    eventually("the sources are back", || targets(&daemon) == [0.0; 2]);
    both.iter().for_each(|viewer| assert_whole(&viewer.more_pictures(20)));
}
