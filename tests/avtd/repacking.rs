//! `/mp4`, HLS and clips of sources that are damaged or odd, and with an ffmpeg that lacks something.

use crate::clips::{Archive, START};
use crate::daemon::{Daemon, ask, on_demand, open, small_clip};
use crate::machine::{eventually, run};
use crate::versions::{fragments, probe, serving};
use std::os::unix::fs::PermissionsExt;
use test_support::media::{self, Harm};

#[test]
fn a_strict_decoder_takes_what_is_made_of_a_damaged_recording() {
    let h264 = "-c:v libx264 -preset veryfast -qp 15 -g 25 -sc_threshold 0 -b_strategy 0 -bf";
    let hevc = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:scenecut=0:qp=15:b-adapt=0";
    let harms = [(6, Harm::Garbled(1)), (25, Harm::LostPacket(9)), (56, Harm::Lost), (75, Harm::Lost)];
    std::thread::scope(|scope| {
        for coding in [format!("{h264} 0"), format!("{h264} 3"), hevc.into()] {
            scope.spawn(move || {
                let whole = media::clip(5.0, &format!("-s 176x144 {coding} -an"));
                let stream = harms.iter().rev().fold(whole, |own, &(picture, harm)| media::harmed(&own, picture, harm));
                let archive = Archive::of(&stream, 5, "");
                let path = format!("/mp4/tv?accept=hevc&adapt=false&start={START}&end={}", START + 4.8);
                for file in [archive.daemon.watch(&path).until_end(), archive.clip(0, 120, "accept=hevc").body] {
                    let shown = media::strictly_shown(&file);
                    assert!(shown >= 105, "{coding}: {shown}");
                }
            });
        }
    });
}

#[test]
fn an_ffmpeg_that_lacks_an_encoder_is_named_in_the_answer() {
    let folder = tempfile::tempdir().unwrap();
    let lacking = |word: &str| {
        let program = folder.path().join(word);
        let script = format!(
            "#!/bin/sh\nfor word; do shift; [ \"$word\" = {word} ] && word=unknown; set -- \"$@\" \"$word\"; done\nexec {} \"$@\"\n",
            run("which ffmpeg").trim()
        );
        std::fs::write(&program, script).unwrap();
        std::fs::set_permissions(&program, std::fs::Permissions::from_mode(0o755)).unwrap();
        format!("ffmpeg = {program:?}")
    };
    let no_video = serving(&small_clip(4.0, "-pix_fmt yuv422p"), &lacking("libx264"));
    let no_sound = serving(&small_clip(4.0, "-c:a mp2"), &lacking("aac"));
    // A machine that is slow to start ffmpeg tells only a later viewer.
    let head = |daemon: &Daemon| open(daemon.address, "GET", "/mp4/tv", "", &[]).0;
    eventually("the video is refused", || head(&no_video).status == 409);
    let refusal = no_video.get("/hls/tv/index.m3u8");
    assert!(refusal.status == 409 && refusal.text().contains("libx264"), "{}", refusal.text());
    eventually("the sound is left out", || head(&no_sound).head.contains("ffmpeg cannot convert"));
}

#[test]
fn aac_with_its_layout_in_an_element_is_converted_or_else_the_answer_says_why_not() {
    // Only its first frame has the element.
    let clip = small_clip(8.0, "-af aformat=channel_layouts=5.1(side)");
    let daemon = Daemon::with(&on_demand("tv", "file://clip.ts"), &clip, |_| {});
    let file = fragments(&daemon, "/mp4/tv", 120);
    assert!(probe(&file) == "aac 2, h264 176" && media::loud_seconds(&file) > 1.0);

    let daemon = serving(&clip[media::picture_starts(&clip).nth(25).unwrap()..], "");
    assert!(open(daemon.address, "GET", "/mp4/tv", "", &[]).0.head.contains("cannot be converted"));
}

#[test]
fn playlists_have_what_apple_requires_and_a_segment_is_held_to_its_limit() {
    let daemon = serving(&small_clip(8.0, "-qp 10 -c:a ac3"), "");
    let ladder = daemon.get("/hls/tv/index.m3u8").text();
    for line in ladder.lines().filter(|line| line.starts_with("#EXT-X-STREAM-INF")) {
        let needed = [":BANDWIDTH=", ",AVERAGE-BANDWIDTH=", ",RESOLUTION=", ",FRAME-RATE=25.000", "mp4a.40.2"];
        assert!(needed.iter().all(|attribute| line.contains(attribute)), "{line}");
    }
    let compressed = ask(daemon.address, "GET", "/hls/tv/source.m3u8", "Accept-Encoding: br, gzip\r\n", &[]);
    assert!(compressed.head.contains("content-encoding: gzip") && compressed.head.contains("vary: accept-encoding"));
    let playlist = String::from_utf8(media::filter("gzip", "-d", &compressed.body).0).unwrap();
    assert_eq!(playlist.matches("#EXT-X-PROGRAM-DATE-TIME:20").count(), playlist.matches("#EXTINF").count());

    let name = playlist.lines().last().unwrap();
    let [whole, held] = ["", "?max_rate=400k"].map(|query| daemon.get(&format!("/hls/tv/{name}{query}")).body);
    assert!(whole.len() > 120_000 && held.len() <= 100_000, "{} {}", whole.len(), held.len());
    assert_eq!([&whole, &held].map(|segment| media::strictly_shown(segment)), [50; 2]);
}
