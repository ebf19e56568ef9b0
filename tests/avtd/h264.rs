//! H.264 channels: over each transport, with focal areas and previews, and where time is short.

use crate::daemon::{Daemon, channel, feed};
use crate::machine::{eventually, free_port, isolate, run, sleep};
use crate::streaming::{FRUGAL, assert_whole};
use test_support::media;

const X264: &str = "-c:v libx264 -preset veryfast -sc_threshold 0 -b_strategy 0";
const AREA: &str = r#"{"areas": [{"x0": 35, "y0": 30, "x1": 65, "y1": 65, "level": 8}]}"#;

/// Four seconds at about 2 Mbit/s, in GOPs of so many frames.
fn clip(gop: usize) -> Vec<u8> {
    media::clip(4.0, &format!("{X264} -g {gop} -bf 3 -b:v 2M -maxrate 2400k -bufsize 1200k"))
}

fn looping(clip: &[u8], settings: &str, channel_settings: &str) -> Daemon {
    Daemon::with(&format!("{settings}\n{}{channel_settings}", channel("tv", "file://clip.ts")), clip, |_| {})
}

#[test]
fn a_narrow_link_gets_every_picture_under_both_laws_and_a_wide_one_the_source_again() {
    if !isolate() {
        return;
    }
    let daemons = ["adaptive", "classic"].map(|law| looping(&clip(25), &format!("law = '{law}'\nmax_lag = '20s'"), ""));
    let viewers = daemons.each_ref().map(|daemon| daemon.watch("/stream/tv"));
    viewers[0].pictures(25);
    run("tc qdisc add dev lo root tbf rate 1800kbit burst 8k latency 200ms");
    eventually("it adapts", || daemons[0].metric("avtd_pictures_recoded_total") > 50.0);
    run("tc qdisc del dev lo root");
    // The classic law hears only timeouts.
    media::filter("nft", "-f -", b"table ip outage { chain way { type filter hook input priority 0; drop; }; }");
    sleep(1.2);
    run("nft flush ruleset");
    eventually("it adapts", || daemons[1].metric("avtd_pictures_recoded_total") > 10.0);
    for (daemon, viewer) in daemons.iter().zip(viewers) {
        eventually("the source is back", || daemon.metric(FRUGAL) == 0.0);
        let stream = viewer.more_pictures(60);
        assert_whole(&stream);
        assert!(media::frames(&clip(25)).contains(media::frames(&stream).last().unwrap()));
    }
}

#[test]
fn a_cap_is_kept_with_every_picture_over_rtp_rist_and_rtsp() {
    let ports = [free_port(), free_port()];
    let urls = [format!("rtp://127.0.0.1:{}", ports[0]), format!("rist://127.0.0.1:{}", ports[1])];
    let receiver = Daemon::start(&(channel("rtp", &urls[0]) + &channel("rist", &urls[1])));
    let viewers = ["/stream/rtp", "/stream/rist"].map(|path| receiver.watch(path));
    let pushes = urls.map(|url| format!("[[channel.push]]\nurl = '{url}'\nmax_rate = '1M'\nadapt = false\n")).concat();
    let rtsp = format!("127.0.0.1:{}", free_port());
    let _sender = looping(&clip(25), &format!("rtsp_listen = '{rtsp}'"), &pushes);
    let recording = format!("-v error -rtsp_transport tcp -i rtsp://{rtsp}/tv?max_rate=1M -t 3 -c copy -f mpegts -");
    let by_rtsp = media::filter("ffmpeg", &recording, &[]).0;
    assert!(media::frames(&by_rtsp).len() >= 70 && 8 * by_rtsp.len() / 3 < 1_250_000, "{}", by_rtsp.len());
    for viewer in viewers {
        let stream = viewer.pictures(100);
        assert_whole(&stream);
        assert!((600_000..1_050_000).contains(&(8 * stream.len() / 4)), "{}", stream.len());
    }
}

#[test]
fn an_area_is_sharper_at_the_same_rate() {
    let (daemon, port) = Daemon::listening("");
    let viewers = ["own", "plain"].map(|key| daemon.watch(&format!("/stream/tv?max_rate=500k&viewer={key}")));
    daemon.ask("POST", "/api/v1/viewers/own/focus", AREA);
    feed(port, &clip(25), 4.0);
    let source = media::frames(&clip(25));
    let [own, plain] = viewers.map(|viewer| viewer.pictures(75));
    let sharpness = |stream: &[u8]| media::area_psnr(&source[25..], &media::frames(stream)[25..], [35, 30, 65, 65]);
    assert!(sharpness(&own) > sharpness(&plain) + 2.5, "{} against {}", sharpness(&own), sharpness(&plain));
    // Three seconds at the cap, which pictures may be 0.3 s ahead of.
    for stream in [own, plain] {
        assert!((2.7..3.3).contains(&(8.0 * stream.len() as f64 / 5e5)), "{}", stream.len());
    }
}

#[test]
fn areas_follow_and_are_found() {
    let daemon = looping(&clip(25), "", "auto_focus = 5");
    let _viewers = [daemon.watch("/stream/tv?viewer=key"), daemon.watch("/stream/tv?max_rate=900k")];
    daemon.ask("POST", "/api/v1/viewers/key/focus", &AREA.replace("8}", "8, \"follow\": true}"));
    // The scene scrolls to the left.
    let left = || daemon.get("/api/v1/viewers/key/focus").json()["areas"][0]["x0"].as_f64().unwrap();
    eventually("it moves", || left() < 30.0);
    eventually("some are found", || daemon.get("/api/v1/channels").json()[0]["found_areas"][0]["level"] == 5);
}

#[test]
fn previews_need_not_wait_for_a_key_picture() {
    let source = clip(250);
    let port = free_port();
    let daemon = Daemon::start(&channel("tv", &format!("udp://127.0.0.1:{port}")));
    let viewer = daemon.watch("/stream/tv?max_rate=300k");
    let luma = |path: &str| {
        let mut answer = daemon.get(path);
        eventually("there is a picture", || {
            if answer.status != 200 {
                answer = daemon.get(path);
            }
            answer.status == 200
        });
        media::filter("ffmpeg", "-v error -f mjpeg -i - -pix_fmt yuv420p -f rawvideo -", &answer.body).0
    };
    let pictures = std::thread::scope(|scope| {
        scope.spawn(|| feed(port, &source, 8.0));
        viewer.pictures(10);
        let own = format!("connections/{}", daemon.newest_viewer());
        let pictures =
            ["channels/tv/preview.jpg", &format!("{own}/preview.jpg?view=source"), &format!("{own}/preview.jpg")]
                .map(|path| luma(&format!("/api/v1/{path}")));
        let macroblocks = daemon.get(&format!("/api/v1/{own}/macroblocks")).json();
        let scales = macroblocks["quantiser"].as_array().unwrap();
        assert!(scales.len() == 22 * 18 && scales.iter().any(|scale| scale.as_u64().unwrap() > 8));
        pictures
    });
    let originals = media::frames(&source);
    let [channel, sent, received] = pictures.map(|picture| {
        let psnr = |frame: &Vec<u8>| media::psnr(frame.iter().zip(&picture[..352 * 288]).step_by(5));
        originals.iter().map(psnr).fold(0.0, f64::max)
    });
    assert!(channel > 36.0 && sent > received + 1.0 && received > 25.0, "{channel} {sent} {received}");
}

#[test]
fn a_long_gop_is_decoded_only_while_someone_who_may_adapt_watches() {
    let source = media::clip(6.0, "-s 1280x720 -c:v libx264 -preset ultrafast -g 250 -sc_threshold 0 -b:v 8M");
    let daemon = looping(&source, "", "");
    daemon.watch("/stream/tv?adapt=false").pictures(100);
    assert_eq!(daemon.metric("avtd_pictures_decoded_total"), 0.0);
    let _viewer = daemon.watch("/stream/tv");
    eventually("its decoder is kept warm", || daemon.metric("avtd_pictures_decoded_total") > 30.0);
}

#[test]
fn video_that_cannot_be_recoded_in_time_is_shed_and_the_api_says_so() {
    let source = media::clip(1.0, "-s 3840x2160 -r 60 -c:v libx264 -preset ultrafast -g 15 -b:v 20M");
    let daemon = looping(&source, "workers = 1", "");
    let state = || daemon.get("/api/v1/channels").json()[0].clone();
    eventually("it is known", || state()["adaptation"] == "drop_pictures");
    assert!(state()["adaptation_reason"].as_str().unwrap().contains("CPU") && state()["focusable"] == false);
    let stream = daemon.watch("/stream/tv?max_rate=6M").pictures(120);
    media::assert_well_framed(&stream);
    assert_eq!(media::filter("ffmpeg", "-v error -i - -an -f null -", &stream).1, "");
    let times = media::times(&stream, media::VIDEO);
    let rate = 8 * 90_000 * stream.len() as u64 / (times[times.len() - 1] - times[0]);
    assert!(rate < 9_000_000 && daemon.metric("avtd_pictures_dropped_total") > 30.0, "{rate}");
    assert_eq!(daemon.metric("avtd_pictures_decoded_total"), 0.0);
}

#[test]
fn a_shrunk_viewer_gets_few_key_pictures_unless_it_asks_or_may_record() {
    let daemon = looping(&media::clip(8.0, &format!("{X264} -g 10 -b:v 2M")), "", "on_demand = true");
    let paths = ["/stream/tv?", "/stream/tv?key_interval=source&", "/auto/v1?", "/stream/tv?key_interval=1s&"];
    let viewers = paths.map(|path| daemon.watch(&format!("{path}max_rate=700k")));
    let keys = viewers.map(|viewer| {
        let stream = viewer.pictures(80);
        assert!(media::frames(&stream).len() >= 75);
        let is_idr = |pes: &&Vec<u8>| pes.windows(4).any(|code| code == [0, 0, 1, 0x65]);
        media::pes(&stream, media::VIDEO)[..75].iter().filter(is_idr).count()
    });
    assert!(keys[0] <= 2 && keys[1..3] == [8, 8] && (4..=5).contains(&keys[3]), "{keys:?}");
    let refusal = daemon.get("/stream/tv?key_interval=10");
    assert!(refusal.status == 400 && refusal.text().contains("no unit"));
}
