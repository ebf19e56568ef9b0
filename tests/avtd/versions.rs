//! Channels at half size, as H.264, as fragmented MP4 and as HLS.

use crate::daemon::{Daemon, channel, on_demand, open, small_clip};
use crate::machine::{Process, eventually, free_port, run};
use test_support::media;

pub const SMALL_MPEG2: &str = "-s 176x144 -c:v mpeg2video -b:v 600k -g 12 -bf 2";

pub fn serving(clip: &[u8], settings: &str) -> Daemon {
    Daemon::with(&format!("{settings}\n{}", channel("tv", "file://clip.ts")), clip, |_| {})
}

pub fn probe(stream: &[u8]) -> String {
    let text = media::filter(
        "ffprobe",
        "-v fatal -show_entries stream=codec_name,width,channels -of compact=nk=1:p=0 -",
        stream,
    )
    .0;
    let text = String::from_utf8(text).unwrap();
    let mut lines: Vec<_> = text
        .lines()
        .map(|line| line.split('|').take(2).collect::<Vec<_>>().join(" "))
        .filter(|line| line.len() > 3)
        .collect();
    lines.sort();
    lines.dedup();
    lines.join(", ")
}

/// Up to the end of so many fragments.
pub fn fragments(daemon: &Daemon, path: &str, count: usize) -> Vec<u8> {
    let viewer = daemon.watch(path);
    let end =
        || viewer.bytes().windows(4).enumerate().filter(|(_, kind)| kind == b"moof").nth(count).map(|(at, _)| at - 4);
    eventually("the fragments come", || end().is_some());
    viewer.bytes()[..end().unwrap()].to_vec()
}

#[test]
fn viewers_share_a_conversion_which_adapts_is_limited_and_ends_with_them() {
    let daemon = serving(&media::clip(4.0, media::MPEG2), "max_conversions = 2\nlinger = '0s'");
    let viewers = [(1, "codec=h264"), (1, "codec=H264&max_rate=400k"), (2, "size=half")]
        .map(|(host, query)| daemon.watch_from(host, &format!("/stream/tv?{query}")));
    let streams = viewers.each_ref().map(|viewer| viewer.pictures(75));
    assert_eq!(
        streams.each_ref().map(|stream| probe(stream)),
        ["h264 352, mp2 1", "h264 352, mp2 1", "mp2 1, mpeg2video 176"]
    );
    streams.iter().for_each(|stream| assert_eq!(media::frames(stream).len(), 75));
    assert!(2 * streams[1].len() < streams[0].len());
    assert_eq!(daemon.log().matches("a conversion began").count(), 2);
    assert_eq!(daemon.get("/api/v1/channels").json()[0]["viewers"], 3);
    let refusal = daemon.get("/stream/tv?size=half&codec=h264");
    assert!(refusal.status == 503 && refusal.text().contains("max_conversions"));
    for query in ["size=tiny", "codec=av1", "audio=english"] {
        assert_eq!(daemon.get(&format!("/stream/tv?{query}")).status, 400);
    }
    drop(viewers);
    eventually("they end", || daemon.log().matches("a conversion ended").count() == 2);
}

#[test]
fn size_auto_halves_a_picture_that_breaks_down_and_leaves_one_that_has_room() {
    for coding in [
        "-c:v mpeg2video -b:v 5M -g 12 -bf 2",
        "-c:v libx264 -preset ultrafast -bf 0 -b:v 5M -g 25",
        "-c:v libx265 -preset ultrafast -b:v 5M -x265-params log-level=none:bframes=0:keyint=25",
    ] {
        let scene = "nullsrc=s=44x36:r=25:d=4,geq=random(1)*255:128:128,scale=352:288";
        let clip = media::filter("ffmpeg", &format!("-v error -f lavfi -i {scene} {coding} -f mpegts -"), &[]).0;
        let daemon = serving(&clip, "size = 'auto'");
        let [narrow, wide] = ["?max_rate=450k", ""].map(|query| daemon.watch(&format!("/stream/tv{query}")));
        let widths = |stream: &[u8]| {
            assert_eq!(media::decode(stream).complaints, [""; 0]);
            let text = media::filter("ffprobe", "-v error -show_entries frame=width -of csv=p=0 -", stream).0;
            let mut widths: Vec<_> = String::from_utf8(text)
                .unwrap()
                .lines()
                .filter_map(|line| line.get(..3)?.parse::<u32>().ok())
                .collect();
            widths.dedup();
            widths
        };
        let halved = narrow.pictures(150);
        assert_eq!(widths(&halved), [352, 176], "{coding}");
        let reordering = if coding.contains("-bf 2") { 3600 } else { 0 };
        let last = media::stamps(&halved, media::VIDEO).pop().unwrap();
        assert_eq!(last.pts - last.dts, reordering, "{coding}");
        assert_eq!(widths(&wide.pictures(100)), [352], "{coding}");
    }
}

#[test]
fn converted_sound_is_in_the_wanted_language_and_in_step_with_the_picture() {
    // A flash and a beep begin together every second. The first track is silent.
    let inputs = "-f lavfi -i color=s=176x144:r=25,geq=if(lt(mod(T\\,1)\\,0.3)\\,235\\,16):128:128 -f lavfi -i anullsrc=r=48000 \
                  -f lavfi -i aevalsrc=sin(3000*t)*lt(mod(t\\,1)\\,0.3):s=48000 -map 0 -map 1 -map 2 -t 8";
    for audio in ["-c:a mp2", "-c:a ac3 -ac 6", "-c:a eac3 -mpegts_flags system_b"] {
        let languages = "-metadata:s:a:0 language=eng -metadata:s:a:1 language=ger";
        let clip =
            media::filter("ffmpeg", &format!("-v error {inputs} {SMALL_MPEG2} {audio} {languages} -f mpegts -"), &[]).0;
        let file = fragments(&serving(&clip, ""), "/mp4/tv?audio=de", 130);
        assert_eq!(probe(&file), "aac 2, h264 176");
        let log = media::filter(
            "ffmpeg",
            "-copyts -i - -vf blackdetect=d=0.2 -af silencedetect=d=0.2:n=-20dB -f null -",
            &file,
        )
        .1;
        let second = |mark: &str| {
            log.split(mark)
                .nth(2)
                .unwrap_or_else(|| panic!("{log}"))
                .split_whitespace()
                .next()
                .unwrap()
                .parse::<f64>()
                .unwrap()
        };
        let offset = (second("black_start:") - second("silence_start:") + 0.5).rem_euclid(1.0) - 0.5;
        assert!(offset.abs() < 0.06, "{audio}: {offset}");
    }
}

#[test]
fn a_profile_that_no_engine_takes_plays_through_ffmpeg_and_without_it_the_answer_says_why() {
    let hevc = media::clip(
        4.0,
        "-s 176x144 -c:v libx265 -pix_fmt yuv422p -preset ultrafast -x265-params log-level=none:keyint=25",
    );
    let daemon = serving(&hevc, "");
    let file = fragments(&daemon, "/mp4/tv", 60);
    assert_eq!(probe(&file), "aac 2, h264 176");
    assert!(media::frames(&file).len() > 20);
    run(&format!("pkill -KILL -P {}", daemon.process.0.id()));
    let viewer = daemon.watch("/stream/tv?codec=h264");
    eventually("it starts again", || daemon.log().contains("a conversion failed"));
    viewer.more_pictures(40);

    let refusal = serving(&hevc, "ffmpeg = ''").get("/mp4/tv");
    assert!(refusal.status == 409 && refusal.text().contains("needs ffmpeg"), "{}", refusal.text());
}

#[test]
fn hevc_needs_no_ffmpeg_and_stays_hevc_for_a_player_that_accepts_it() {
    let options =
        "-s 176x144 -c:v libx265 -pix_fmt yuv420p10le -preset ultrafast -x265-params log-level=none:keyint=25 -c:a aac";
    let daemon = serving(&media::clip(4.0, options), "ffmpeg = ''");
    for (query, expected) in [
        ("", "aac 1, h264 176"),
        ("?accept=hevc", "aac 1, hevc 176"),
        ("?accept=hevc&max_rate=150k", "aac 1, hevc 176"),
    ] {
        let file = fragments(&daemon, &format!("/mp4/tv{query}"), 60);
        assert_eq!(probe(&file), expected, "{query}");
        assert!(media::frames(&file).len() > 20, "{query}");
    }
    assert_eq!(probe(&daemon.watch("/stream/tv?size=half").pictures(30)), "aac 1, hevc 88");
    assert!(daemon.get("/api/v1/channels/tv/preview.jpg").body.starts_with(&[0xFF, 0xD8]));
}

#[test]
fn sound_that_cannot_be_had_leaves_a_silent_picture_and_a_notice() {
    for (audio, settings, notice) in
        [("-c:a mp2", "ffmpeg = '/nowhere/ffmpeg'", "needs ffmpeg"), ("-c:a libopus", "", "cannot be converted")]
    {
        let daemon = serving(&small_clip(3.0, audio), settings);
        assert!(open(daemon.address, "GET", "/mp4/tv", "", &[]).0.head.contains(notice));
        assert_eq!(probe(&fragments(&daemon, "/mp4/tv.mp4", 10)), "h264 176");
        assert!(!daemon.log().contains("a conversion began"));
    }
}

#[test]
fn ffmpeg_plays_every_rung_of_the_hls_whatever_the_sources_gop() {
    for clip in [small_clip(6.0, ""), small_clip(12.0, "-g 300 -c:a mp2")] {
        let daemon =
            Daemon::with(&format!("viewer_tokens = ['a&b']\n{}", on_demand("tv", "file://clip.ts")), &clip, |_| {});
        let ladder = daemon.get("/hls/tv/index.m3u8?token=a%26b&audio=en").text();
        let rungs: Vec<_> = ladder.lines().filter(|line| !line.starts_with('#')).collect();
        assert_eq!(rungs.len(), 4, "{ladder}");
        for (rung, line) in rungs.iter().zip(ladder.lines().filter(|line| line.contains("CODECS"))) {
            assert!(rung.contains("?max_rate=") && rung.ends_with("&audio=en&token=a%26b"));
            let playlist = daemon.get(&format!("/hls/tv/{rung}")).text();
            let mut lengths = playlist
                .lines()
                .filter_map(|line| line.strip_prefix("#EXTINF:")?.strip_suffix(',')?.parse::<f64>().ok());
            assert!(lengths.all(|seconds| (1.9..4.5).contains(&seconds)), "{playlist}");
            let segment = daemon.get(&format!("/hls/tv/{}", playlist.lines().last().unwrap())).body;
            let sps = media::pes(&segment, media::VIDEO)[0]
                .windows(7)
                .find(|bytes| bytes[..4] == [0, 0, 1, 0x67])
                .unwrap()
                .to_vec();
            assert!(line.contains(&format!("avc1.{:02x}{:02x}{:02x},mp4a.40.2", sps[4], sps[5], sps[6])), "{line}");
        }
        let playing = format!("-v error -i {} -map 0 -t 3 -f null -", daemon.url("/hls/tv/index.m3u8?token=a%26b"));
        assert_eq!(media::filter("ffmpeg", &playing, &[]).1, "");
        assert_eq!(daemon.get("/hls/tv/low-1.ts?token=a%26b").status, 404);
        assert_eq!(daemon.get("/hls/tv/index.m3u8?token=a%26b&size=half").text().matches("88x72").count(), 2);
    }
}

#[test]
fn a_backup_in_another_codec_ends_an_mp4_stream_and_hls_goes_on() {
    let port = free_port();
    let settings = format!(
        "backup_after = '300ms'\n{}backup = 'file://clip.ts'",
        channel("tv", &format!("udp://127.0.0.1:{port}"))
    );
    let daemon = Daemon::with(&settings, &media::clip(4.0, SMALL_MPEG2), |_| {});
    std::fs::write(daemon.file("primary.ts"), small_clip(4.0, "")).unwrap();
    let sending = format!(
        "ffmpeg -v error -re -stream_loop -1 -i {} -c copy -f mpegts udp://127.0.0.1:{port}?pkt_size=1316",
        daemon.file("primary.ts").display()
    );
    let primary = Process::quiet(&sending);
    eventually("the primary is on", || daemon.get("/api/v1/channels").json()[0]["state"] == "live");
    let playlist = || daemon.get("/hls/tv/source.m3u8").text();
    let breaks = playlist().matches("#EXT-X-DISCONTINUITY\n").count();
    let viewer = daemon.watch("/mp4/tv");
    drop(primary);
    viewer.until_end();
    eventually("HLS goes on", || playlist().matches("#EXT-X-DISCONTINUITY\n").count() > breaks);
    assert_eq!(probe(&fragments(&daemon, "/mp4/tv", 30)), "aac 2, h264 176");
}

#[test]
fn each_picture_is_decoded_once_for_every_rung_and_for_viewers_of_either_size() {
    const SEGMENT_PICTURES: f64 = 50.0;
    // Browsers get this sound converted, so they and `/stream` read two channels.
    let daemon = serving(&small_clip(8.0, "-qp 14 -c:a mp2"), "");
    let _viewers = ["/stream/tv?size=auto&max_rate=200k", "/mp4/tv?size=auto&max_rate=300k", "/stream/tv?size=half"]
        .map(|path| daemon.watch(path));
    let newest = || -> u64 {
        let playlist = daemon.get("/hls/tv/source.m3u8").text();
        playlist.lines().last().unwrap().trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
    };
    // The first segments began before their rungs were asked for. A rung that is starved of CPU decodes for itself too, so
    // this waits for two segments in a row that were kept up with.
    let first = newest();
    let mut decoded = Vec::new();
    for number in first..first + 20 {
        eventually("the segment is whole", || newest() >= number);
        let rungs =
            ["source", "high", "medium", "low"].map(|rung| daemon.get(&format!("/hls/tv/{rung}-{number}.ts")).body);
        decoded.push(daemon.metric("avtd_pictures_decoded_total"));
        if let [_, _, .., before, _, now] = decoded[..]
            && (0.8..1.2).contains(&((now - before) / (2.0 * SEGMENT_PICTURES)))
        {
            assert_eq!(rungs.each_ref().map(|rung| media::frames(rung).len() as f64), [SEGMENT_PICTURES; 4]);
            assert!(rungs.is_sorted_by(|larger, smaller| larger.len() > smaller.len()));
            return;
        }
    }
    panic!("pictures decoded by the end of each segment: {decoded:?}");
}
