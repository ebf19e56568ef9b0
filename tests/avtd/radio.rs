//! Channels of sound alone, in the formats that browsers take.

use crate::browser::Browser;
use crate::clips::{Archive, START};
use crate::versions::{fragments, probe, serving};
use test_support::media;

fn radio(coding: &str) -> Vec<u8> {
    media::clip(30.0, &format!("-vn {coding}"))
}

#[test]
fn radio_plays_as_mp4_and_hls_in_a_browser() {
    let nodes = [("-c:a aac", "aac 1"), ("-c:a mp2", "aac 2")]
        .map(|(coding, expected)| (serving(&radio(coding), ""), expected));
    for (daemon, expected) in &nodes {
        let ladder = daemon.get("/hls/tv/index.m3u8").text();
        let variants: Vec<_> = ladder.lines().filter(|line| line.starts_with("#EXT-X-STREAM-INF")).collect();
        assert!(matches!(variants[..], [only] if only.ends_with("CODECS=\"mp4a.40.2\"")), "{ladder}");
        let playlist = daemon.get("/hls/tv/source.m3u8").text();
        let segment = daemon.get(&format!("/hls/tv/{}", playlist.lines().last().unwrap())).body;
        assert_eq!(probe(&segment), *expected);
        assert!((1.9..2.2).contains(&media::loud_seconds(&segment)));

        let live = fragments(daemon, "/mp4/tv", 4);
        assert_eq!(probe(&live), *expected);
        assert!(media::loud_seconds(&live) > 0.05);
    }
    let browser = Browser::open(&nodes[1].0.url("/healthz"));
    let by_mse = "const source = new MediaSource(); sound.src = URL.createObjectURL(source);
        source.onsourceopen = async () => {
            const buffer = source.addSourceBuffer('audio/mp4; codecs=mp4a.40.2');
            for await (const bytes of (await fetch('/mp4/tv')).body) {
                buffer.appendBuffer(bytes);
                await new Promise((resolve) => (buffer.onupdateend = resolve));
            }
        }";
    browser.click("body");
    for feeding in [by_mse, "sound.src = '/hls/tv/index.m3u8'"] {
        browser.value(&format!("(() => {{ window.sound = new Audio(); {feeding}; sound.play() }})()"));
        browser.wait("sound.played.length > 0 && sound.played.end(0) - sound.played.start(0) > 1 && !sound.error");
    }
}

#[test]
fn recorded_radio_plays_as_mp4_up_to_its_end() {
    for coding in ["-c:a aac", "-c:a mp2"] {
        let archive = Archive::of(&radio(coding), 30, "");
        let past = archive.daemon.watch(&format!("/mp4/tv?start={}&end={}", START + 5.0, START + 7.0)).until_end();
        // It starts and ends with a whole PES packet, and ffmpeg's last 0.36 s.
        let loud = media::loud_seconds(&past);
        assert!((1.5..2.8).contains(&loud), "{coding}: {loud}");
    }
}

#[test]
fn a_clip_of_radio_is_sound_alone() {
    let file = Archive::of(&radio("-c:a mp2"), 30, "").clip(50, 550, "").body;
    assert_eq!(probe(&file), "aac 2");
    let loud = media::loud_seconds(&file);
    assert!((19.5..20.6).contains(&loud), "{loud}");
}

#[test]
fn radio_that_cannot_be_converted_is_refused_with_the_reason() {
    let daemon = serving(&radio("-c:a mp2"), "ffmpeg = ''");
    let clip = Archive::of(&radio("-c:a mp2"), 30, "ffmpeg = ''").clip(0, 50, "");
    for answer in [daemon.get("/mp4/tv"), daemon.get("/hls/tv/index.m3u8"), clip] {
        assert!(answer.status == 409 && answer.text().contains("needs ffmpeg"), "{}", answer.text());
    }
}
