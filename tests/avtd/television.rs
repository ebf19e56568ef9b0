//! `programmes = "all"`: a channel of each programme of a multiplex.

use crate::broadcaster::Broadcaster;
use crate::daemon::{Daemon, avtd, channel, on_demand};
use crate::machine::{eventually, free_port, skip};
use serde_json::{Value, json};
use test_support::media::{self, VIDEO};
use test_support::tables::{Table, association, descriptions, network};

const ALL: &str = "programmes = 'all'\n";
const USUAL: [&str; 3] = ["tv-2 5 Two", "tv-1 12 Één", "tv-3 700 Jazz (radio)"];

/// Programme 4 is a data service.
fn tables(listed: &[u16], second_name: &[u8]) -> Vec<Table> {
    let services = [(1, 1, &b"\xC2E\xC2en"[..]), (2, 1, second_name), (3, 2, b"Jazz"), (4, 0x0C, b"Red button")];
    vec![association(listed), descriptions(&services), network(&[(1, 12), (2, 5), (3, 700)])]
}

fn broadcaster() -> Broadcaster {
    Broadcaster::start(tables(&[1, 2, 3, 4], b"Two"))
}

fn lineup(daemon: &Daemon, query: &str) -> Vec<String> {
    let show = |own: &Value| {
        let [name, number, title] = ["name", "number", "title"].map(|key| own[key].as_str().unwrap());
        format!("{name} {number} {title}{}", if own["is_radio"] == true { " (radio)" } else { "" })
    };
    daemon.get(&format!("/api/v1/lineup{query}")).json().as_array().unwrap().iter().map(show).collect()
}

#[track_caller]
fn await_lineup(daemon: &Daemon, expected: &[&str]) {
    eventually(&expected.join(", "), || lineup(daemon, "") == expected);
}

fn status(daemon: &Daemon, name: &str) -> Value {
    daemon.get("/api/v1/channels").json().as_array().unwrap().iter().find(|own| own["name"] == name).unwrap().clone()
}

#[track_caller]
fn assert_is_first_programme(stream: &[u8]) {
    assert!(media::frames(stream).len() + 2 >= media::picture_starts(stream).count());
    assert_eq!([0x101, 0x102, 0x103].map(|pid| media::packets(stream, pid).count()), [0; 3]);
}

#[test]
fn channels_follow_the_broadcast_on_one_connection_and_disturb_no_other_viewer() {
    let source = Broadcaster::start(tables(&[1, 2], b"Two"));
    let daemon = Daemon::start(&format!("store = 'store'\ntimeshift = '1h'\n{}{ALL}", channel("tv", &source.url())));
    await_lineup(&daemon, &USUAL[..2]);
    let [first, second] = ["/stream/tv-1?adapt=false", "/auto/v5"].map(|path| daemon.watch(path));
    first.pictures(10);

    source.announce(tables(&[1, 3, 4], b"Two"));
    await_lineup(&daemon, &USUAL);
    daemon.assert_fails("tv-2", "no such programme");
    let before = second.bytes().len();
    source.announce(tables(&[1, 2, 3, 4], b"\x15Deux\" \xC2\x8A#EXTINF<b>"));
    await_lineup(&daemon, &["tv-2 5 Deux\" #EXTINF<b>", USUAL[1], USUAL[2]]);
    eventually("its viewer goes on", || media::packets(&second.bytes()[before / 188 * 188..], 0x101).count() > 50);
    let playlist = daemon.get("/playlist.m3u").text();
    assert!(playlist.contains("tvg-chno=\"700\" radio=\"true\"") && playlist.lines().count() == 7, "{playlist}");
    assert_eq!(daemon.get("/lineup.json").json().as_array().unwrap().len(), 3);
    assert_eq!(["tv-2", "tv"].map(|name| daemon.status(&format!("/api/v1/channels/{name}/recording"), "")), [200, 404]);

    source.announce(tables(&[1, 3], b"Two"));
    await_lineup(&daemon, &USUAL[1..]);
    second.until_end();
    let stream = first.more_pictures(5);
    assert_is_first_programme(&stream);
    assert!(media::times(&stream, VIDEO).windows(2).all(|pair| pair[1] - pair[0] == 3600));
    assert_eq!(source.server.count("GET"), 1);
}

#[test]
fn a_multiplex_on_demand_is_scanned_once_and_its_channels_are_there_when_it_is_down() {
    let source = broadcaster();
    let mut daemon = Daemon::start(&format!("linger = '0.2s'\n{}{ALL}", on_demand("tv", &source.url())));
    await_lineup(&daemon, &USUAL);
    eventually("the scan ends", || source.open_connections() == 0);
    let viewers = ["/stream/tv-1", "/stream/tv-3"].map(|path| daemon.watch(path));
    assert_is_first_programme(&viewers[0].pictures(20));
    eventually("the radio plays", || media::packets(&viewers[1].bytes(), 0x102).count() > 10);
    drop(viewers);
    eventually("it closes", || source.open_connections() == 0);
    assert_eq!(source.server.count("GET"), 2);

    source.set_down(true);
    daemon.restart();
    assert_eq!(lineup(&daemon, ""), USUAL);
    let address = daemon.address;
    let waiting = std::thread::spawn(move || crate::daemon::Watcher::start(address, "/stream/tv-1").pictures(10));
    daemon.assert_fails("tv-1", "503");
    source.set_down(false);
    waiting.join().unwrap();
}

#[test]
fn the_settings_keep_their_names_and_numbers_and_an_account_may_have_one_programme_or_all() {
    let source = broadcaster();
    let own = on_demand("tv-1", "file://clip.ts") + "number = 5\n";
    let settings = format!("{}{ALL}{own}", channel("tv", &source.url()));
    let daemon = Daemon::start(&settings);
    await_lineup(&daemon, &["tv-2 1 Two", "tv-1_2 12 Één", USUAL[2], "tv-1 5 tv-1"]);

    let account = |name: &str| {
        format!("[[account]]\nname = '{name}'\ntoken = 'long-enough-token-{name}'\nchannels = ['{name}']\n")
    };
    daemon.reload(&[settings, account("tv"), account("tv-3")].concat());
    assert_eq!(lineup(&daemon, "?token=long-enough-token-tv").len(), 3);
    assert_eq!(lineup(&daemon, "?token=long-enough-token-tv-3"), [USUAL[2]]);
    for route in ["/stream/tv", "/api/v1/lineup/tv-2/programmes"] {
        assert!((403..=404).contains(&daemon.status(&format!("{route}?token=long-enough-token-tv-3"), "")));
    }
}

#[test]
fn every_kind_of_source_has_its_programmes_and_a_backup_serves_them_all() {
    let [source, spare] = [broadcaster(), broadcaster()];
    let [udp, rtp, rtsp, srt, publishing] = [(); 5].map(|()| free_port());
    let pushes = [
        format!("udp://127.0.0.1:{udp}"),
        format!("rtp://127.0.0.1:{rtp}"),
        format!("srt://127.0.0.1:{publishing}?streamid=publish:publish:key"),
    ];
    let pushed: String = pushes.iter().map(|url| format!("[[channel.push]]\nurl = '{url}'\nadapt = false\n")).collect();
    let ports = format!("rtsp_listen = '127.0.0.1:{rtsp}'\nsrt_listen = '127.0.0.1:{srt}'\n");
    let head_end = Daemon::start(&format!("{ports}{}{pushed}", channel("tv", &source.url())));
    let kinds = [
        ("udp", pushes[0].clone(), format!("backup = '{}'\n", spare.url())),
        ("rtp", pushes[1].clone(), String::new()),
        ("rtsp", format!("rtsp://127.0.0.1:{rtsp}/tv?format=ts"), String::new()),
        ("srt", format!("srt://127.0.0.1:{srt}?streamid=read:tv"), String::new()),
        ("publish", "publish:".into(), "publish_key = 'key'\n".into()),
    ];
    let channels: String = kinds.iter().map(|(name, url, more)| channel(name, url) + ALL + more).collect();
    let daemon = Daemon::start(&format!("srt_listen = '127.0.0.1:{publishing}'\n{channels}"));
    eventually("each has three", || lineup(&daemon, "").len() == 3 * kinds.len());
    let viewers = kinds.map(|(name, ..)| daemon.watch(&format!("/stream/{name}-1")));
    viewers.iter().for_each(|viewer| assert_is_first_programme(&viewer.pictures(15)));

    drop(head_end);
    eventually("the backup takes over", || status(&daemon, "udp-1")["state"] == "backup");
    viewers[0].more_pictures(15);
    assert_eq!(spare.open_connections(), 1);
}

#[test]
fn what_is_for_one_programme_is_refused_with_its_name() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, channel("tv", "udp://@:5000") + ALL + "programme = 1").unwrap();
    let output = avtd().args(["check", "--config"]).arg(file.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("programme is for one programme"));
}

#[test]
fn probe_names_the_programmes() {
    let source = broadcaster();
    let probe =
        |more: &[&str]| avtd().args(["probe", "--duration", "1s", &source.url()]).args(more).output().unwrap().stdout;
    let text = String::from_utf8(probe(&[])).unwrap();
    assert!(text.contains("programme 3 \"Jazz\" (channel 700, radio, by Maker): PMT on 0x1002"), "{text}");
    let found: Value = serde_json::from_slice(&probe(&["--json"])).unwrap();
    let said = ["number", "name", "provider", "channel_number", "kind"].map(|key| &found["programmes"][0][key]);
    assert_eq!(json!(said), json!([1, "Één", "Maker", "12", "television"]));
}

#[test]
fn real_multiplexes_become_named_channels_that_play() {
    let folder = test_support::in_repository("../shared/streams");
    if !folder.exists() {
        return skip("it needs ../shared");
    }
    let capture = |name, file| on_demand(name, &format!("file://{}", folder.join(file).display())) + ALL;
    let daemon = Daemon::start(
        &(capture("rai", "dvb_mpts_576i.ts") + &capture("sat", "h264/dvb-canalplus-cnews-mpts-1080i.ts")),
    );
    eventually("all are found", || lineup(&daemon, "").len() == 10);
    let found = lineup(&daemon, "");
    for expected in ["rai-3401 1 Rai 1", "rai-3411 48 Rai News 24", "rai-3404 701 Rai Radio1 (radio)", " CNEWS"] {
        assert!(found.iter().any(|own| own.ends_with(expected)), "{found:?}");
    }
    for (name, pid) in [("rai-3411", 520), ("sat-8810", 1010)] {
        let viewer = daemon.watch(&format!("/stream/{name}"));
        eventually("pictures come", || media::times(&viewer.bytes(), pid).len() > 25);
        // A capture has no IDR picture, so ffmpeg shows H.264 only up to where the file loops.
        assert!(!media::decode(&viewer.bytes()).frames.is_empty());
    }
    eventually("the guide comes", || daemon.get("/xmltv.xml").text().contains("Présenté par Mouloud Achour"));
}
