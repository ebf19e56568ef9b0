//! HLS sources: ffmpeg's packaging in all its forms, and servers that misbehave.

use crate::daemon::{Daemon, avtd, channel, on_demand, small_clip};
use crate::machine::{Process, command, eventually};
use crate::server::{Request, Server};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use tempfile::TempDir;
use test_support::media::{self, AUDIO, VIDEO};

fn clip() -> Vec<u8> {
    small_clip(3.0, "")
}

/// The folder is at `/files/`, and `/go/` redirects there.
fn serve_file(folder: &Path, request: &Request) {
    if let Some(name) = request.target.strip_prefix("/go/") {
        return request.reply(
            "302 Found",
            &format!("Location: /files/{}\r\n", name.replace("no-suffix", "master.m3u8")),
            &[],
        );
    }
    let file = request.target.strip_prefix("/files/").and_then(|name| std::fs::read(folder.join(name)).ok());
    let range = request.header("Range").and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
    match (file, range) {
        (None, _) => request.reply("404 Not Found", "", &[]),
        (Some(file), None) => request.reply("200 OK", "", &file),
        (Some(file), Some((first, last))) => {
            request.reply("206 Partial Content", "", &file[first.parse().unwrap()..=last.parse().unwrap()]);
        }
    }
}

struct Site {
    folder: TempDir,
    server: Server,
}

impl Site {
    fn new(clip: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("clip.ts"), clip).unwrap();
        let path = folder.path().to_owned();
        Self { folder, server: Server::start(move |request| serve_file(&path, request)) }
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), bytes).unwrap();
    }

    fn ffmpeg(&self, arguments: &str) -> Process {
        let arguments = arguments.split_whitespace().map(|argument| argument.replace("+v:", " v:"));
        Process::start(command("ffmpeg -v error -y").args(arguments).current_dir(&self.folder))
    }

    fn package(&self, options: &str) {
        let arguments =
            format!("-i clip.ts -c copy -hls_time 1 -hls_list_size 0 -master_pl_name master.m3u8 {options}");
        assert_eq!(self.ffmpeg(&arguments).exit_code(), Some(0), "{options}");
    }
}

fn sound(stream: &[u8]) -> Vec<u8> {
    media::filter("ffmpeg", "-v error -i - -map 0:a -c copy -bsf:a aac_adtstoasc -f data -", stream).0
}

/// By how many ticks the sound begins after the first picture.
fn sound_offset(stream: &[u8]) -> i64 {
    media::times(stream, AUDIO)[0] as i64 - media::times(stream, VIDEO)[0] as i64
}

#[test]
fn every_form_of_an_ended_playlist_plays_whole_and_once_after_a_redirect() {
    let fragmented = "-hls_segment_type fmp4 -bsf:a aac_adtstoasc";
    let apart = "-map 0:a -map 0:v -var_stream_map a:0,agroup:sound+v:0,agroup:sound";
    let forms = [
        String::new(),
        "-hls_flags single_file".into(),
        "-hls_enc 1 -hls_enc_key 0123456789abcdef".into(),
        apart.into(),
        fragmented.into(),
        format!("{fragmented} {apart} -hls_flags single_file"),
    ];
    let sites = forms.each_ref().map(|options| {
        let site = Site::new(&clip());
        site.package(&format!("{options} v%v.m3u8"));
        site
    });
    let channels =
        sites.iter().enumerate().map(|(at, site)| on_demand(&at.to_string(), &site.server.url("/go/no-suffix")));
    let daemon = Daemon::start(&channels.collect::<String>());
    let viewers: Vec<_> = (0..forms.len()).map(|at| daemon.watch(&format!("/stream/{at}"))).collect();
    for (viewer, options) in viewers.iter().zip(forms) {
        let stream = viewer.until_end();
        media::assert_well_framed(&stream);
        assert!(media::frames(&stream) == media::frames(&clip()), "{options}");
        let heard = sound(&stream);
        assert!(sound(&clip()).starts_with(&heard) && heard.len() > sound(&clip()).len() * 9 / 10, "{options}");
        assert!((sound_offset(&stream) - sound_offset(&clip())).abs() < 2000, "{options}: {}", sound_offset(&stream));
    }
    daemon.assert_fails("0", "has ended");
    assert_eq!(daemon.metric("avtd_input_errors_total{channel=\"4\",kind=\"pcr_gap\"}"), 0.0);
    daemon.watch("/stream/0").pictures(10);
    let probed = avtd().args(["probe", &sites[5].server.url("/go/no-suffix")]).output().unwrap();
    assert!(String::from_utf8(probed.stdout).unwrap().contains("75 frames"));
}

#[test]
fn packed_audio_is_placed_by_its_id3_time_and_a_key_without_a_vector_uses_the_sequence_number() {
    let site = Site::new(&clip());
    site.package("-an video.m3u8");
    let video = std::fs::read(site.folder.path().join("video0.ts")).unwrap();
    let time = media::times(&video, VIDEO)[0] + 9000;
    let owner = b"com.apple.streaming.transportStreamTimestamp\0";
    let tag = [&b"ID3\x04\0\0\0\0\0\x3FPRIV\0\0\0\x35\0\0"[..], owner, &time.to_be_bytes()].concat();
    let packed = [tag, media::clip(3.0, "-vn -c:a aac -f adts")].concat();
    let cipher = format!("enc -aes-128-cbc -K {} -iv {:032x}", "61".repeat(16), 7);
    site.write("sound.aac", media::filter("openssl", &cipher, &packed).0);
    site.write("key", "a".repeat(16));
    site.write("sound.m3u8", "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-KEY:METHOD=AES-128,URI=\"key\"\n#EXTINF:3,\nsound.aac\n#EXT-X-ENDLIST");
    site.write(
        "master.m3u8",
        "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",URI=\"sound.m3u8\"\n\
        #EXT-X-STREAM-INF:BANDWIDTH=9\ngone.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO=\"a\"\nvideo.m3u8",
    );
    let urls = ["master", "sound"].map(|name| on_demand(name, &site.server.url(&format!("/files/{name}.m3u8"))));
    let daemon = Daemon::start(&urls.concat());
    let [both, radio] = ["/stream/master", "/stream/sound"].map(|path| daemon.watch(path));
    assert_eq!((sound_offset(&both.until_end()), media::frames(&both.bytes()).len()), (9000, 75));
    assert!(sound(&clip()).ends_with(&sound(&radio.until_end())) && radio.bytes().len() > 20_000);
}

#[test]
fn a_live_playlist_plays_on_when_its_encoder_restarts() {
    let site = Site::new(&small_clip(30.0, ""));
    let encoder = |first| {
        site.ffmpeg(&format!(
            "-re -i clip.ts -c copy -hls_time 1 -hls_flags omit_endlist -start_number {first} live.m3u8"
        ))
    };
    let first = encoder(500);
    eventually("it has three segments", || site.folder.path().join("live503.ts").exists());
    let daemon = Daemon::start(&on_demand("tv", &site.server.url("/files/live.m3u8")));
    let viewer = daemon.watch("/stream/tv");
    crate::streaming::assert_whole(&viewer.pictures(110));
    drop(first);
    let _second = encoder(0);
    eventually("the new segments are fetched", || site.server.count("GET /files/live4.ts") > 0);
    let stream = viewer.more_pictures(50);
    media::assert_well_framed(&stream);
    assert!(media::frames(&stream).len() > 200 && daemon.metric("avtd_source_reconnects_total") == 0.0);
}

#[test]
fn a_discontinuity_a_missing_segment_and_a_window_that_slides_past_are_played_through_on_the_first_pids() {
    let [own, advert] = [small_clip(1.0, ""), small_clip(1.0, "-vf hflip -mpegts_start_pid 0x300")];
    let segment = |second: usize| small_clip(1.0, &format!("-output_ts_offset {second}"));
    let [later, last] = [20, 40].map(segment);
    let loads = AtomicUsize::new(0);
    let server = Server::start(move |request| {
        let body = match &*request.target {
            "/list" if loads.fetch_add(1, Ordering::Relaxed) == 0 => {
                &b"#EXTM3U\n#EXT-X-TARGETDURATION:1\nown\n#EXT-X-DISCONTINUITY\nadvert\nmissing"[..]
            }
            "/list" if loads.load(Ordering::Relaxed) == 2 => b"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:2\nmissing\nlater",
            "/list" => b"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:20\nlast\n#EXT-X-ENDLIST",
            "/own" => &own,
            "/advert" => &advert,
            "/later" => &later,
            "/last" => &last,
            _ => return request.reply("404 Not Found", "", &[]),
        };
        request.reply("200 OK", "", body);
    });
    let stream = Daemon::start(&on_demand("tv", &server.url("/list"))).watch("/stream/tv").until_end();
    media::assert_well_framed(&stream);
    assert_eq!(media::frames(&stream).len(), 100);
}

#[test]
fn drm_and_what_is_past_a_limit_are_refused_by_name() {
    let server = Server::start(|request| {
        let list =
            |lines: &str| request.reply("200 OK", "", format!("#EXTM3U\n#EXT-X-VERSION:3\n{lines}\n").as_bytes());
        match &*request.target {
            "/drm" => {
                list("#EXT-X-KEY:METHOD=SAMPLE-AES,URI=\"skd://a\",KEYFORMAT=\"com.apple.streamingkeydelivery\"\na")
            }
            "/loop" => list("#EXT-X-STREAM-INF:BANDWIDTH=1\nloop"),
            "/segment" => list("huge"),
            "/playlist" => {
                request.begin_stream();
                while request.send("#EXTM3U\n".repeat(9999).as_bytes()) {}
            }
            _ => _ = request.send(b"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n"),
        }
    });
    let cases =
        [("drm", "DRM"), ("loop", "where a media playlist should be"), ("segment", "64 MiB"), ("playlist", "8 MiB")];
    let daemon = Daemon::start(&cases.map(|(name, _)| channel(name, &server.url(&format!("/{name}")))).concat());
    cases.iter().for_each(|(name, words)| daemon.assert_fails(name, words));
}
