//! `[[mux]]`, and `max_rate` on a whole multiplex.

use super::{BUSY_MPEG2, judge, programme, rate_that_would};
use crate::daemon::{Daemon, Watcher, avtd, channel, on_demand};
use crate::machine::{PATIENCE, eventually, free_port};
use std::net::UdpSocket;
use test_support::media;

fn mux(rate: &str, channels: &str) -> String {
    format!("[[mux]]\nname = 'all'\nrate = '{rate}'\nchannels = [{channels}]\n")
}

fn serving(settings: &str) -> Daemon {
    Daemon::with(settings, &media::clip(4.8, BUSY_MPEG2), |_| {})
}

fn first_bytes(watcher: &Watcher, count: usize) -> Vec<u8> {
    eventually("the multiplex comes", || watcher.bytes().len() >= count);
    watcher.bytes()[..count / 188 * 188].to_vec()
}

fn state(daemon: &Daemon) -> serde_json::Value {
    daemon.get("/api/v1/muxes").json()[0].clone()
}

#[test]
fn a_multiplex_is_served_and_pushed_with_its_names_and_follows_a_reload() {
    let receiver = UdpSocket::bind("127.0.0.1:0").unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    let push = format!("[[mux.push]]\nurl = 'udp://{}'\n", receiver.local_addr().unwrap());
    let channels = channel("one", "file://clip.ts") + "title = 'Télé Un'\n" + &channel("two", "file://clip.ts");
    let settings = |names| format!("viewer_tokens = ['a-token-for-viewers']\n{}{push}{channels}", mux("1M", names));
    let daemon = serving(&settings("'one', 'two'"));
    assert_eq!(daemon.status("/mux/all", ""), 401);
    for (path, status) in [("none?", 404), ("all?max_rate=500k&", 409), ("all?size=half&", 409), ("all.ts?", 200)] {
        assert_eq!(daemon.status(&format!("/mux/{path}token=a-token-for-viewers"), ""), status, "{path}");
    }
    let watcher = daemon.watch("/mux/all?token=a-token-for-viewers");
    let mut datagram = [0; 2048];
    assert!((0..50).all(|_| receiver.recv(&mut datagram).unwrap() == 1316));

    let stream = first_bytes(&watcher, 400_000);
    let verdict = judge(&stream, 1e6);
    assert!(verdict.pcr_error_ns < 500.0 && verdict.least_lead_ms.is_some(), "{verdict:?}");
    let entries = "-v fatal -show_entries program=program_num,pmt_pid:program_tags=service_name -of csv=p=0 -";
    let listed = String::from_utf8(media::filter("ffprobe", entries, &stream).0).unwrap();
    assert!(listed.contains("1,256,Télé Un") && listed.contains("2,320,two"), "{listed}");
    let programmes = state(&daemon)["programmes"].clone();
    assert_eq!([&programmes[1]["channel"], &programmes[1]["state"]], ["two", "shrinking"]);
    assert_eq!(daemon.metric("avtd_mux_bytes_per_second{mux=\"all\"}"), 125e3);

    daemon.reload(&settings("'one'"));
    eventually("a programme goes", || state(&daemon)["programmes"].as_array().unwrap().len() == 1);
    first_bytes(&watcher, watcher.bytes().len() + 50_000);
    daemon.reload(&format!("viewer_tokens = ['a-token-for-viewers']\n{channels}"));
    watcher.until_end();
    assert!(!daemon.get("/metrics").text().contains("mux=\"all\""));
}

#[test]
fn a_rate_under_the_floors_is_refused_in_the_answer_the_api_and_the_log_until_a_reload_raises_it() {
    let channels = on_demand("one", "file://clip.ts") + &on_demand("two", "file://clip.ts");
    let daemon = serving(&(mux("200k", "'one', 'two'") + &channels));
    assert_eq!(state(&daemon)["state"], "idle");
    let answer = daemon.get("/mux/all");
    assert_eq!(answer.status, 503);
    let enough = rate_that_would(&answer.text());
    assert_eq!(state(&daemon)["state"], "refused");
    assert!(daemon.log().contains("200 kbit/s cannot hold"));
    daemon.reload(&(mux(&(1.2 * enough).to_string(), "'one', 'two'") + &channels));
    eventually("it goes on the air", || daemon.status("/mux/all", "") == 200);
}

#[test]
fn settings_that_cannot_work_say_why() {
    let push = |lines: &str| mux("5M", "'tv'") + "[[mux.push]]\n" + lines + "\n";
    for (settings, words) in [
        (mux("5M", "'tv', 'nil'"), "there is no channel \"nil\""),
        (mux("5M", "'tv', 'tv'"), "twice"),
        (mux("5M", ""), "no channels"),
        (mux("5000", "'tv'"), "write it like 20M"),
        (mux("5M", "'tv'").repeat(2), "two of this name"),
        (mux("5M", "'tv'").replace("'all'", "'a/b'"), "without /"),
        (push("url = 'rtmp://127.0.0.1/live/key'"), "only one programme"),
        (push("url = 'layered://127.0.0.1:7000'"), "layered link"),
        (push("url = 'udp://127.0.0.1:7000'\nmax_rate = '2M'"), "no max_rate"),
        (push("url = 'udp://127.0.0.1:5000'"), "would come back"),
    ] {
        let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
        std::fs::write(&file, settings + &channel("tv", "udp://127.0.0.1:5000")).unwrap();
        let run = avtd().args(["check", "--config"]).arg(file.path()).output().unwrap();
        let said = String::from_utf8_lossy(&run.stderr);
        assert!(!run.status.success() && said.contains(words), "{words}: {said}");
    }
}

#[test]
fn a_cap_on_a_whole_multiplex_holds_with_every_programme_in_it() {
    let both = format!("-map 0 -map 1 -map 0 -map 1 {BUSY_MPEG2} -program st=0:st=1 -program st=2:st=3");
    let rtsp_port = free_port();
    let settings = format!("rtsp_listen = '127.0.0.1:{rtsp_port}'\n{}", on_demand("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &media::clip(4.8, &both), |_| {});
    let refusing = std::thread::scope(|scope| {
        let refusing = scope.spawn(|| daemon.get("/stream/tv?max_rate=150k"));
        let stream = first_bytes(&daemon.watch("/stream/tv?max_rate=900k"), 400_000);
        let pcrs: Vec<_> =
            containers::Packet::all(&stream).filter(|own| own.pid().0 == 0x100).filter_map(|own| own.pcr()).collect();
        let rate = 8.0 * stream.len() as f64 / ((pcrs[pcrs.len() - 1] - pcrs[0]) as f64 / 90e3);
        assert!(rate < 900e3, "{rate}");
        for number in [1, 2] {
            assert!(media::picture_starts(&programme(&stream, number)).count() > 25, "{number}");
        }
        refusing.join().unwrap()
    });
    assert!(refusing.status == 409 && rate_that_would(&refusing.text()) > 150e3, "{}", refusing.text());
    first_bytes(&daemon.watch("/mp4/tv?max_rate=300k"), 20_000);

    let by_rtsp = |format: &str| {
        let url = format!("rtsp://127.0.0.1:{rtsp_port}/tv?max_rate=900k&format={format}");
        media::filter(
            "ffmpeg",
            &format!("-v fatal -rtsp_transport tcp -i {url} -map 0:v -t 2 -c copy -f mpegts -"),
            &[],
        )
        .0
    };
    for stream in ["ts", "tracks"].map(by_rtsp) {
        assert!(media::picture_starts(&stream).count() > 25 && stream.len() < 300_000, "{}", stream.len());
    }
}
