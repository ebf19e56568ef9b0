//! The layered link, between real daemons.

use crate::daemon::{Daemon, channel, clip};
use crate::lossy::lossy_path;
use crate::machine::{eventually, free_port, sleep};
use std::net::UdpSocket;
use test_support::media;

const H264: &str = "-c:v libx264 -preset veryfast -g 25 -bf 2";

fn url(port: u16) -> String {
    format!("layered://127.0.0.1:{port}")
}

fn push(port: u16, options: &str) -> String {
    format!("[[channel.push]]\nurl = '{}'\n{options}\n", url(port))
}

fn sender(codec: &str, pushes: &str) -> Daemon {
    Daemon::with(&(channel("tv", "file://clip.ts") + pushes), &media::numbered_clip(30.0, codec), |_| {})
}

fn receiver(port: u16, more: &str) -> Daemon {
    Daemon::start(&(channel("tv", &url(port)) + more))
}

#[track_caller]
fn assert_unbroken(stream: &[u8]) {
    let numbers = media::numbers(stream);
    assert!(numbers.len() >= 45 && numbers.is_sorted_by(|a, b| a + 1 == *b), "{numbers:?}");
}

fn codecs(stream: &[u8]) -> String {
    let listing =
        media::filter("ffprobe", "-v error -show_entries program_stream=codec_name -of default=nk=1:nw=1 -", stream);
    String::from_utf8(listing.0).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn a_channel_crosses_a_lossy_path_in_its_own_codec_by_parity_or_by_repeats() {
    for (codec, name, options, repair) in
        [(media::MPEG2, "mpeg2video mp2", "nack = false", "fec"), (H264, "h264 mp2", "fec = 'off'", "retransmission")]
    {
        let port = free_port();
        let far = receiver(port, "");
        let (way, _taps) = lossy_path(port, |count| count > 20 && count.is_multiple_of(17), |_| false);
        let near = sender(codec, &push(way, &format!("max_rate = '900k'\n{options}")));
        let stream = far.watch("/stream/tv?adapt=false").pictures(100);
        media::assert_well_framed(&stream);
        assert_unbroken(&stream);
        assert_eq!(codecs(&stream), name);
        assert!(far.metric("avtd_input_datagrams_total{channel=\"tv\",fate=\"rtp_repaired\"}") > 3.0);
        assert!(near.metric(&format!("avtd_repair_packets_total{{channel=\"tv\",kind=\"{repair}\"}}")) > 3.0);
        assert_eq!(near.get("/api/v1/viewers").json()[0]["protocol"], "layered");
    }
}

#[test]
fn ffmpeg_plays_the_base_as_plain_rtp() {
    let port = free_port();
    let _near = sender(media::MPEG2, &push(port, "max_rate = '900k'"));
    let arguments = format!("-v fatal  -i rtp://127.0.0.1:{port} -map 0:v -c copy -frames:v 50 -f mpegts -");
    assert_unbroken(&media::filter("ffmpeg", &arguments, &[]).0);
}

#[test]
fn either_end_may_come_late_or_restart_and_strange_datagrams_are_counted() {
    let port = free_port();
    let pushes = push(port, "max_rate = '900k'");
    let near = sender(H264, &pushes);
    sleep(1.0);
    assert_unbroken(&receiver(port, "").watch("/stream/tv").pictures(50));
    let far = receiver(port, "");
    let watcher = far.watch("/stream/tv");
    watcher.pictures(10);
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    for (datagram, reason) in [(&[9; 40][..], "version"), (&[1; 5], "malformed"), (&[1; 1500], "oversized")] {
        stranger.send_to(datagram, ("127.0.0.1", port + 6)).unwrap();
        let series = format!("avtd_layered_refused_total{{channel=\"tv\",reason=\"{reason}\"}}");
        eventually(reason, || far.metric(&series) == 1.0);
    }
    assert_unbroken(&watcher.more_pictures(50));
    drop(near);
    let _near = sender(H264, &pushes);
    let numbers = media::numbers(&watcher.more_pictures(80));
    let restart = numbers.windows(2).position(|pair| pair[1] < pair[0]).expect("the clip begins again") + 1;
    assert!(numbers[restart..].len() > 30 && numbers[restart..].is_sorted_by(|a, b| a + 1 == *b), "{numbers:?}");
}

#[test]
fn a_transit_node_cuts_for_each_hop_and_makes_pixels_only_for_its_own_viewers() {
    let [middle, wide, narrow] = [(); 3].map(|()| free_port());
    let ends = [receiver(wide, ""), receiver(narrow, "")];
    let transit = receiver(middle, &(push(wide, "") + &push(narrow, "max_rate = '400k'")));
    let _near = sender(media::MPEG2, &push(middle, "max_rate = '1500k'"));
    for end in &ends {
        assert_unbroken(&end.watch("/stream/tv?adapt=false").pictures(100));
    }
    let viewers = transit.get("/api/v1/viewers").json();
    let mut bytes: Vec<_> =
        viewers.as_array().unwrap().iter().map(|viewer| viewer["bytes"].as_f64().unwrap()).collect();
    bytes.sort_by(f64::total_cmp);
    assert!(bytes[1] > 1.5 * bytes[0], "{viewers}");
    assert_eq!(transit.metric("avtd_pictures_decoded_total") + transit.metric("avtd_pictures_recoded_total"), 0.0);
    assert_unbroken(&transit.watch("/stream/tv?codec=h264").pictures(50));
}

#[test]
fn a_channels_focal_area_is_sharper_at_the_far_end() {
    let sharpness = |has_area: bool| {
        let port = free_port();
        let far = receiver(port, "");
        let near = Daemon::start(&(channel("tv", "file://clip.ts") + &push(port, "max_rate = '400k'")));
        if has_area {
            let area = r#"{"areas": [{"x0": 0, "y0": 0, "x1": 36, "y1": 44, "level": 6}]}"#;
            assert_eq!(near.ask("POST", "/api/v1/channels/tv/focus", area).status, 200);
        }
        let stream = far.watch("/stream/tv?adapt=false").pictures(75);
        let mut times = media::times(&clip(), media::VIDEO);
        times.sort();
        let first = times.iter().position(|&time| time == media::times(&stream, media::VIDEO)[0]).unwrap();
        let (shown, source) = (media::frames(&stream), media::frames(&clip()));
        media::area_psnr(&shown[30..55], &source[first + 30..first + 55], [0, 0, 32, 39])
    };
    let [plain, focused] = [false, true].map(sharpness);
    assert!(focused > plain + 1.5, "{plain} {focused}");
}

#[test]
fn one_of_two_paths_may_fail() {
    let [first, second] = [(); 2].map(|()| free_port());
    let far = receiver(first, &format!("second_source = '{}'\n", url(second)));
    let (way, taps) = lossy_path(first, |_| false, |_| false);
    let _near = sender(H264, &push(way, &format!("second_url = '{}'\nmax_rate = '600k'", url(second))));
    let watcher = far.watch("/stream/tv?adapt=false");
    watcher.pictures(30);
    drop(taps);
    assert_unbroken(&watcher.more_pictures(75));
}
