//! `/clip`: stretches of a recording as plain MP4 files.

use crate::browser::Browser;
use crate::daemon::{Answer, Daemon, channel, open};
use crate::machine::eventually;
use crate::timeshift::{H264, MPEG2, await_recording, steps};
use crate::versions::probe;
use tempfile::TempDir;
use test_support::media;

const HEVC: &str = "-c:v libx265 -preset ultrafast -x265-params log-level=none:keyint=25:scenecut=0 -c:a ac3";

/// A node whose store has this stream as `tv`, from `START` on, and whose source is silent.
pub struct Archive {
    pub daemon: Daemon,
    _store: TempDir,
}

pub const START: f64 = 1_777_666_500.0;

impl Archive {
    /// The stream lasts so many seconds.
    pub fn of(stream: &[u8], seconds: u32, settings: &str) -> Self {
        let mut segment = b"\x47\x1F\xFF\x10avtd\0\0\0\x01\0\0\0\x02".to_vec();
        segment.resize(188, 0xFF);
        segment.extend([0, 0x1000].into_iter().flat_map(|pid| media::packets(stream, pid).next().unwrap()));
        segment.extend(stream);
        let store = tempfile::tempdir().unwrap();
        let folder = store.path().join("channel-tv");
        std::fs::create_dir(&folder).unwrap();
        std::fs::write(folder.join(format!("avtd1-{START}000-{seconds}000-b.ts")), segment).unwrap();
        let daemon = Daemon::listening(&format!("store = {:?}\ntimeshift = '1h'\n{settings}", store.path())).0;
        Self { daemon, _store: store }
    }

    /// From one picture up to another, at 25 a second.
    pub fn clip(&self, first: u32, end: u32, more: &str) -> Answer {
        let at = |picture: u32| format!("{:.3}", START + 0.04 * f64::from(picture));
        self.daemon.get(&format!("/clip/tv.mp4?start={}&end={}&{more}", at(first), at(end)))
    }
}

fn boxes(mut file: &[u8]) -> Vec<String> {
    let mut kinds = Vec::new();
    while let Some(&length) = file.first_chunk() {
        kinds.push(String::from_utf8_lossy(&file[4..8]).into());
        file = &file[u32::from_be_bytes(length) as usize..];
    }
    kinds
}

#[test]
fn a_clip_of_any_codec_has_the_pictures_that_were_asked_for_and_all_their_sound() {
    for (coding, query, expected, entry) in [
        (H264, "", "aac 1, h264 176", b"avc1"),
        (MPEG2, "", "aac 2, h264 176", b"avc1"),
        (HEVC, "size=half", "aac 2, h264 88", b"avc1"),
        (HEVC, "accept=hevc", "aac 2, hevc 176", b"hvc1"),
    ] {
        let answer = Archive::of(&media::numbered_clip(6.0, coding), 6, "").clip(35, 110, query);
        assert_eq!(answer.status, 200, "{}", answer.text());
        assert!(answer.head.contains("attachment; filename=\"tv-2026-05-01-201501z.mp4\""), "{}", answer.head);
        let file = answer.body;
        assert_eq!(boxes(&file), ["ftyp", "moov", "mdat"]);
        assert_eq!(probe(&file), expected);
        assert!(file.windows(4).any(|kind| kind == entry));
        let shown = media::numbers(&file);
        assert!(shown[0] == 35 && steps(&shown) == [1] && (75..80).contains(&shown.len()), "{coding}: {shown:?}");
        let loud = media::loud_seconds(&file);
        assert!((loud - 0.04 * shown.len() as f64).abs() < 0.1, "{coding}: {loud}");
    }
}

#[test]
fn a_clip_has_its_sound_in_step_and_in_one_format_whatever_the_source_does() {
    // A flash and a beep begin together every second.
    let inputs = "-f lavfi -i color=s=176x144:r=25,geq=if(lt(mod(T\\,1)\\,0.3)\\,235\\,16):128:128 \
                  -f lavfi -i aevalsrc=sin(3000*t)*lt(mod(t\\,1)\\,0.3):s=48000 -t 2";
    let part = |sound: &str| media::filter("ffmpeg", &format!("-v error {inputs} {H264} {sound} -f mpegts -"), &[]).0;
    let stream = ["-ac 2", "-ac 1 -ar 32000", "-c:a mp2"].map(part).concat();
    let file = Archive::of(&stream, 6, "").clip(15, 150, "").body;
    assert_eq!(probe(&file), "aac 2, h264 176");
    let log = media::filter("ffmpeg", "-i - -vf blackdetect=d=0.2 -af silencedetect=d=0.2:n=-20dB -f null -", &file).1;
    let times = |mark: &str| -> Vec<f64> {
        log.split(mark).skip(1).map(|rest| rest.split_whitespace().next().unwrap().parse().unwrap()).collect()
    };
    let [dark, silent] = ["black_start:", "silence_start:"].map(times);
    assert_eq!([dark.len(), silent.len()], [6, 6], "{log}");
    assert!(dark.iter().zip(&silent).all(|(dark, silent)| (dark - silent).abs() < 0.06), "{dark:?} {silent:?}");
}

#[test]
fn a_browser_plays_a_clip_from_its_first_picture_and_seeks_in_it() {
    let archive = Archive::of(&media::numbered_clip(6.0, H264), 6, "");
    std::fs::write(archive.daemon.file("saved.mp4"), archive.clip(35, 110, "").body).unwrap();
    std::fs::write(archive.daemon.file("page.html"), "<video src=saved.mp4 muted></video>").unwrap();
    let browser = Browser::open(&format!("file://{}", archive.daemon.file("page.html").display()));
    browser.wait("$('video').readyState >= 2");
    let duration = browser.value("$('video').duration").as_f64().unwrap();
    assert!((2.99..3.2).contains(&duration), "{duration}");
    browser.value("$('video').currentTime = 2");
    browser.wait("!$('video').seeking && $('video').currentTime == 2");
    browser.value("$('video').play()");
    browser.wait("$('video').ended && !$('video').error && $('video').webkitAudioDecodedByteCount > 5000");
}

#[test]
fn a_clip_that_cannot_be_had_is_refused_with_the_reason() {
    let stream = media::numbered_clip(6.0, MPEG2);
    let archive = Archive::of(&stream, 6, "viewer_tokens = ['sesame']\nffmpeg = ''");
    assert_eq!(archive.clip(0, 25, "").status, 401);
    let silent = archive.clip(0, 25, "token=sesame");
    assert!(silent.head.contains("avtd-notice: this channel's sound needs ffmpeg"), "{}", silent.head);
    assert_eq!(probe(&silent.body), "h264 176");
    for (query, status, words) in [
        (String::new(), 400, "needs a start"),
        (format!("start={START}"), 400, "needs an end"),
        (format!("start={START}&end={}", START + 1801.0), 400, "30 minutes"),
        (format!("start={START}&end={}&speed=2", START + 1.0), 400, "speed 1"),
        ("start=now&end=%2B2min".into(), 400, "within 60 s"),
        ("start=1000&end=1010".into(), 416, "the recording is from 20"),
    ] {
        let answer = archive.daemon.get(&format!("/clip/tv.mp4?token=sesame&{query}"));
        assert!(answer.status == status && answer.text().contains(words), "{query}: {}", answer.text());
    }
    let foreign = Archive::of(&media::numbered_clip(2.0, "-c:v libx264 -pix_fmt yuv422p"), 2, "").clip(0, 25, "");
    assert!(foreign.status == 409 && foreign.text().contains("cannot decode"), "{}", foreign.text());
    assert_eq!(Daemon::looping("").get("/clip/tv.mp4?start=-2s&end=-1s").status, 409);
}

#[test]
fn a_clip_waits_for_its_end_and_holds_a_place_until_its_client_goes() {
    let settings = format!("store = 'store'\ntimeshift = '1h'\nmax_playbacks = 1\n{}", channel("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &media::numbered_clip(60.0, H264), |_| {});
    await_recording(&daemon, 1.5);
    let shown = media::numbers(&daemon.get("/clip/tv?start=-1s&end=%2B1s").body);
    assert!(steps(&shown) == [1] && (40..65).contains(&shown.len()), "{shown:?}");

    let other = || open(daemon.address, "GET", "/stream/tv?start=-1s&end=-0.5s&adapt=false", "", &[]).0.status;
    let mut waiting = None;
    eventually("a clip that waits has the place", || {
        let mut connection = std::net::TcpStream::connect(daemon.address).unwrap();
        std::io::Write::write_all(&mut connection, b"GET /clip/tv?start=-1s&end=59s HTTP/1.0\r\n\r\n").unwrap();
        waiting.get_or_insert_with(Vec::new).push(connection);
        other() == 503
    });
    drop(waiting);
    eventually("it gives the place back", || other() == 200);
}
