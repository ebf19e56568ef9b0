//! RTSP cameras. MediaMTX stands for one that keeps the rules, with ffmpeg as its encoder, and scripted
//! servers for those that do not.

use crate::daemon::{Daemon, avtd, channel, on_demand, small_clip};
use crate::machine::{Process, command, eventually, free_port, skip};
use crate::server::{Request, Server, pace};
use crate::streaming::assert_whole;
use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use tempfile::TempDir;
use test_support::media::{self, AUDIO, VIDEO};

struct Camera {
    port: u16,
    folder: TempDir,
    processes: Vec<Process>,
}

impl Camera {
    /// Readers must be `me`, by this method. None, having said so, if MediaMTX is not installed.
    fn start(method: &str) -> Option<Self> {
        Self::with_paths(method, "all_others: ", "")
    }

    fn with_paths(method: &str, paths: &str, more: &str) -> Option<Self> {
        if command("mediamtx --version").output().is_err() {
            skip("it needs MediaMTX, which scripts/test gets with micromamba, mamba or conda");
            return None;
        }
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let settings = format!(
            "logLevel: error\nrtmp: no\nhls: no\nwebrtc: no\nsrt: no\nrtspTransports: [udp, tcp]\nrtspAuthMethods: [{method}]\n\
             rtspAddress: 127.0.0.1:{port}\nrtpAddress: 127.0.0.1:{}\nrtcpAddress: 127.0.0.1:{}\nauthInternalUsers:\n\
             - {{user: any, permissions: [action: publish]}}\n- {{user: me, pass: 'hush#1', permissions: [action: read]}}\n\
             paths: {{{paths}}}\n{more}",
            port + 2,
            port + 3
        );
        std::fs::write(folder.path().join("mediamtx.yml"), settings).unwrap();
        let server = Process::start(command("mediamtx").current_dir(&folder));
        eventually("MediaMTX listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Some(Self { port, folder, processes: vec![server] })
    }

    /// Returns the URL to read it by.
    fn publish(&mut self, name: &str, clip: &[u8], options: &str) -> String {
        std::fs::write(self.folder.path().join(name), clip).unwrap();
        let place = format!("127.0.0.1:{}/{name}", self.port);
        let line =
            format!("ffmpeg -v error -re -i {name} -c:v copy {options} -f rtsp -rtsp_transport tcp rtsp://{place}");
        self.processes.push(Process::start(command(&line).current_dir(&self.folder)));
        format!("rtsp://me:hush#1@{place}")
    }
}

/// How far apart the video and the sound are at a stream's end.
fn lead(stream: &[u8]) -> u64 {
    let [video, audio] = [VIDEO, AUDIO].map(|pid| media::times(stream, pid).last().copied().unwrap_or(0));
    video.abs_diff(audio)
}

/// Returns the names of its codecs.
#[track_caller]
pub fn assert_is_of(stream: &[u8], clip: &[u8]) -> String {
    assert_whole(stream);
    let (shown, originals) = (media::frames(stream), media::frames(clip));
    let first = originals.iter().position(|original| *original == shown[0]).unwrap();
    assert!(originals[first..].starts_with(&shown[..shown.len() - 4]));
    assert_eq!(media::filter("ffmpeg", "-v error -i - -f null -", stream).1, "");
    // After a stall one track comes before the other, so any one place may be out of step.
    let mut leads: Vec<_> =
        media::picture_starts(stream).skip(25).step_by(10).map(|end| lead(&stream[..end])).collect();
    leads.sort();
    assert!(leads[leads.len() / 2] < 60_000, "{leads:?}");
    let codecs = media::filter("ffprobe", "-v error -show_entries program_stream=codec_name -of csv=p=0 -", stream).0;
    String::from_utf8(codecs).unwrap().replace(',', " ").split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn h264_and_hevc_with_aac_and_g711_play_over_tcp_and_udp_and_the_password_shows_nowhere() {
    let Some(mut camera) = Camera::start("digest") else { return };
    let hevc = small_clip(30.0, "-c:v libx265 -preset ultrafast -x265-params log-level=none:open-gop=0:keyint=25");
    let h264 = small_clip(30.0, "");
    let urls = [camera.publish("h264", &h264, "-c:a aac"), camera.publish("hevc", &hevc, "-c:a pcm_alaw -ar 8000")];
    let names = ["0-tcp", "0-udp", "1-tcp", "1-udp"];
    let source = |name: &str| {
        format!("{}rtsp_transport = '{}'\n", channel(name, &urls[usize::from(name.starts_with('1'))]), &name[2..])
    };
    let daemon = Daemon::start(&(names.map(source).concat() + &channel("wrong", &urls[0].replace("#1", "#2"))));
    let viewers = names.map(|name| daemon.watch(&format!("/stream/{name}")));
    let capped = daemon.watch("/stream/0-tcp?max_rate=250k");
    for (viewer, (clip, codecs)) in
        viewers.iter().zip([(&h264, "h264 aac"), (&h264, "h264 aac"), (&hevc, "hevc mp2"), (&hevc, "hevc mp2")])
    {
        assert_eq!(assert_is_of(&viewer.pictures(100), clip).replace("mp3", "mp2"), codecs);
    }
    assert_whole(&capped.pictures(100));
    assert!(daemon.metric("avtd_pictures_recoded_total") > 0.0);
    assert_eq!(daemon.metric("avtd_input_errors_total{channel=\"1-tcp\",kind=\"pcr_gap\"}"), 0.0);
    daemon.assert_fails("wrong", "401");
    let mut shown = daemon.log() + &daemon.get("/api/v1/channels").text();
    // On a busy machine, two seconds may bring no key picture.
    eventually("the probe sees the picture", || {
        let probed = avtd().args(["probe", "--duration", "2s", &urls[0]]).output().unwrap();
        shown += &String::from_utf8(probed.stdout).unwrap();
        shown.contains("176x144 progressive")
    });
    assert!(!shown.contains("hush"), "{shown}");
}

#[test]
fn a_viewer_sits_through_a_cameras_restart_and_time_goes_on() {
    let Some(mut camera) = Camera::start("basic") else { return };
    let clip = small_clip(30.0, "");
    let url = camera.publish("cam", &clip, "-c:a pcm_mulaw -ar 8000");
    eventually("it is published", || {
        avtd().args(["probe", "--duration", "100ms", &url]).output().unwrap().status.success()
    });
    let daemon = Daemon::start(&on_demand("tv", &url));
    let viewer = daemon.watch("/stream/tv");
    viewer.pictures(30);
    camera.processes.pop();
    daemon.assert_fails("tv", "");
    camera.publish("cam", &clip, "-c:a pcm_mulaw -ar 8000");
    let stream = viewer.more_pictures(60);
    media::assert_well_framed(&stream);
    assert!(media::frames(&stream).len() > 80 && media::times(&stream, AUDIO).is_sorted());
}

#[test]
fn a_cameras_g711_reaches_a_webrtc_viewer_as_it_came_with_no_ffmpeg() {
    let Some(mut camera) = Camera::start("basic") else { return };
    let clip = media::numbered_clip(60.0, "-c:v libx264 -preset veryfast -bf 0 -g 25 -qp 12");
    let url = camera.publish("cam", &clip, "-af asetnsamples=960 -c:a pcm_alaw -ar 8000");
    let daemon = Daemon::start(&format!("ffmpeg = ''\n{}", channel("tv", &url)));
    daemon.watch("/stream/tv").pictures(1);
    let viewers = crate::webrtc::Viewers::of(&daemon);
    viewers.watch("tv", "/whep/tv");
    assert!(viewers.pictures("tv", 30).is_sorted());
    assert_eq!(viewers.sound("tv"), "audio/PCMA");
}

#[test]
fn mediamtx_as_a_whep_client_gets_the_sources_own_pictures_and_its_tone() {
    let clip = media::numbered_clip(60.0, "-c:v libx264 -preset veryfast -bf 0 -g 25 -qp 12");
    let daemon = Daemon::with(&channel("tv", "file://clip.ts"), &clip, |_| {});
    let paths = format!("tv: {{source: 'whep://{}/whep/tv?adapt=false'}}", daemon.address);
    let Some(server) = Camera::with_paths("basic", &paths, "") else { return };
    let reading = format!("-v error -rtsp_transport tcp -i rtsp://me:hush%231@127.0.0.1:{}/tv", server.port);
    let mut copy = Vec::new();
    eventually("MediaMTX has the stream", || {
        copy = command(&format!("ffmpeg {reading} -t 9 -c:v copy -c:a mp2 -f mpegts -")).output().unwrap().stdout;
        !copy.is_empty()
    });
    let numbers = media::numbers(&copy);
    assert!(numbers.windows(2).all(|pair| pair[1] == pair[0] + 1), "{numbers:?}");
    let originals = media::frames(&clip);
    let shown = media::frames(&copy);
    let places: Vec<_> = shown.iter().map(|own| originals.iter().position(|original| original == own)).collect();
    // It asks for a key picture every two seconds. The first two times, it gets one of our own.
    let is_run = |run: &[Option<usize>]| run.windows(2).all(|pair| pair[0].is_some_and(|own| pair[1] == Some(own + 1)));
    assert!(places.windows(60).any(is_run), "{places:?}");
    assert_has_tone(&copy);
}

/// The clips' tone must fill the stream's second second.
#[track_caller]
pub fn assert_has_tone(stream: &[u8]) {
    let sound = media::filter("ffmpeg", "-v error -i - -ss 1 -t 1 -ac 1 -f s8 -", stream).0;
    let cycles = sound.windows(2).filter(|pair| (pair[0] as i8) < 0 && (pair[1] as i8) >= 0).count();
    assert!((430..450).contains(&cycles), "{cycles} Hz");
}

#[test]
fn rtsps_trusts_an_authority_or_a_fingerprint_and_tells_the_one_that_it_saw() {
    let folder = tempfile::tempdir().unwrap();
    let [key, certificate] = ["key", "pem"].map(|name| folder.path().join(name).display().to_string());
    let names = "-subj /CN=camera -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    media::filter(
        "openssl",
        &format!("req -x509 -newkey rsa:2048 -nodes {names} -keyout {key} -out {certificate}"),
        &[],
    );
    let shown = media::filter("openssl", &format!("x509 -in {certificate} -noout -fingerprint -sha256"), &[]).0;
    let fingerprint = String::from_utf8(shown).unwrap().trim().rsplit('=').next().unwrap().to_owned();
    let port = free_port();
    let tls = format!(
        "rtspEncryption: optional\nrtspsAddress: 127.0.0.1:{port}\nrtspServerKey: {key}\nrtspServerCert: {certificate}\n\
         srtpAddress: 127.0.0.1:{}\nsrtcpAddress: 127.0.0.1:{}\n",
        port + 2,
        port + 3
    );
    let Some(mut camera) = Camera::with_paths("digest", "all_others: ", &tls) else { return };
    let clip = small_clip(30.0, "");
    camera.publish("cam", &clip, "-c:a aac");
    let source = |name, more: &str| channel(name, &format!("rtsps://me:hush#1@127.0.0.1:{port}/cam")) + more;
    let pin = format!("fingerprint = '{fingerprint}'\n");
    let channels = [
        source("pinned", &pin),
        source("unknown", ""),
        source("other", &format!("fingerprint = '{}'\n", "0".repeat(64))),
        source("udp", &(pin.clone() + "rtsp_transport = 'udp'\n")),
    ];
    let daemon = Daemon::start(&channels.concat());
    let trusting = Daemon::with(&source("tv", ""), &[], |command| _ = command.env("SSL_CERT_FILE", &certificate));
    for viewer in [daemon.watch("/stream/pinned"), trusting.watch("/stream/tv")] {
        assert_eq!(assert_is_of(&viewer.pictures(60), &clip), "h264 aac");
    }
    let seen = fingerprint.replace(':', "").to_lowercase();
    daemon.assert_fails("unknown", &format!("set fingerprint = \"{seen}\""));
    daemon.assert_fails("other", &format!("has the fingerprint {seen}"));
    daemon.assert_fails("udp", "inside TLS");
    assert!(!daemon.log().contains("hush"));
}

/// What a scripted camera does with a request, instead of what it should.
enum Oddity {
    Refuses(&'static str),
    HangsUp,
    SaysNothing,
}

/// It lists GET_PARAMETER, has sessions of six seconds, and sends H.264 over TCP. `oddity` is also told whether it plays.
fn odd_camera(oddity: fn(&Request, bool) -> Option<Oddity>) -> Server {
    const SDP: &[u8] =
        b"m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=control:video\nm=audio 0 RTP/AVP 8\na=control:audio\n";
    let clip = Arc::new(small_clip(30.0, ""));
    let writing = Arc::new(Mutex::new(()));
    Server::start(move |request| {
        let _turn = writing.lock().unwrap();
        match oddity(request, request.header("Session").is_some()) {
            Some(Oddity::Refuses(status)) => return request.reply(status, "", &[]),
            Some(Oddity::HangsUp) => return request.connection.shutdown(Shutdown::Both).unwrap_or(()),
            Some(Oddity::SaysNothing) => return,
            None => {}
        }
        let headers =
            "Public: OPTIONS, GET_PARAMETER\r\nSession: 1;timeout=6\r\nTransport: RTP/AVP/TCP;interleaved=0-1\r\n";
        let headers = if request.method == "SETUP" { headers } else { &headers[..headers.find("Session").unwrap()] };
        request.reply("200 OK", headers, if request.method == "DESCRIBE" { SDP } else { &[] });
        if request.method != "PLAY" {
            return;
        }
        let (mut connection, writing, clip) = (request.connection.try_clone().unwrap(), writing.clone(), clip.clone());
        let mut pictures = (0u16..).zip(media::pes(&clip, VIDEO).into_iter().zip(media::times(&clip, VIDEO)));
        // A whole picture in a packet, with its start codes.
        let mut send = move || {
            let (number, (pes, pts)) = pictures.next()?;
            let header = [&[0x80, 0x80 | 96][..], &number.to_be_bytes(), &(pts as u32).to_be_bytes(), &[0; 4]].concat();
            let packet = [&header, &pes[9 + usize::from(pes[8])..]].concat();
            let _turn = writing.lock().unwrap();
            connection.write_all(&[b"$\0", &(packet.len() as u16).to_be_bytes()[..], &packet].concat()).ok()
        };
        std::thread::spawn(move || pace(&clip, 0.0, |_| send().is_some()));
    })
}

#[test]
fn cameras_that_refuse_ignore_or_hang_up_at_requests_play_and_are_not_sent_them_again() {
    let cameras = [
        odd_camera(|request, _| (request.method == "GET_PARAMETER").then_some(Oddity::HangsUp)),
        odd_camera(|request, plays| {
            let is_refused = plays && matches!(&*request.method, "GET_PARAMETER" | "OPTIONS");
            is_refused.then_some(Oddity::Refuses("501 Not Implemented"))
        }),
        odd_camera(|request, _| (request.method == "OPTIONS").then_some(Oddity::HangsUp)),
        odd_camera(|request, _| (request.method == "OPTIONS").then_some(Oddity::SaysNothing)),
        odd_camera(|request, _| request.header("Range").map(|_| Oddity::Refuses("457 Invalid Range"))),
        odd_camera(|request, _| request.target.ends_with("/audio").then_some(Oddity::HangsUp)),
    ];
    let source = |(at, camera): (usize, &Server)| channel(&format!("c{at}"), &format!("rtsp://{}/a", camera.address));
    let channels: String = cameras.iter().enumerate().map(source).collect();
    let daemon = Daemon::start(&format!("source_timeout = '5s'\n{channels}"));
    eventually("OPTIONS has replaced GET_PARAMETER", || {
        cameras[0].heads().iter().filter(|head| head.starts_with("OPTIONS") && head.contains("Session")).count() >= 2
    });
    eventually("SET_PARAMETER has replaced both", || cameras[1].count("SET_PARAMETER") >= 2);
    assert_eq!([&cameras[0], &cameras[1]].map(|camera| camera.count("GET_PARAMETER")), [1, 1]);
    assert_eq!([&cameras[0], &cameras[1]].map(|camera| camera.count("PLAY")), [2, 1]);
    for at in 0..cameras.len() {
        assert!(media::frames(&daemon.watch(&format!("/stream/c{at}")).pictures(30)).len() >= 27, "{at}");
    }
    assert_eq!(cameras[3].count("OPTIONS"), 1);
}
