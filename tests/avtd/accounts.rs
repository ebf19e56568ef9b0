//! Accounts on every route, in a fleet and across a crash; and the history of visits.

use crate::broker::Broker;
use crate::clips::{Archive, START};
use crate::daemon::{Answer, Daemon, Watcher, avtd, channel, clip, open, small_clip};
use crate::machine::{Process, eventually, free_port};
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::{Instant, SystemTime};

const LASTING_STATE: &str = "state = 'avtd/0'\n";

fn node(settings: &str) -> Daemon {
    let channels = channel("tv", "file://clip.ts") + &channel("other", "file://clip.ts");
    Daemon::with(&format!("{LASTING_STATE}{settings}\n{channels}"), &small_clip(4.0, ""), |_| {})
}

fn try_put(daemon: &Daemon, name: &str, body: Value) -> Answer {
    daemon.ask("PUT", &format!("/api/v1/accounts/{name}"), &body.to_string())
}

#[track_caller]
fn put(daemon: &Daemon, name: &str, body: Value) -> Value {
    let answer = try_put(daemon, name, body);
    assert!([200, 201].contains(&answer.status), "{}", answer.text());
    answer.json()
}

fn column(daemon: &Daemon, path: &str, field: &str) -> Value {
    daemon.get(path).json().as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

/// Waits until that is the newest of the history, and returns its visit.
#[track_caller]
fn await_reason(daemon: &Daemon, reason: &str) -> Value {
    let newest = || daemon.get("/api/v1/sessions?limit=1").json()[0].clone();
    eventually(reason, || newest()["reason"] == reason);
    newest()
}

#[track_caller]
fn assert_ends(daemon: &Daemon, viewer: Watcher, reason: &str) -> Value {
    viewer.until_end();
    await_reason(daemon, reason)
}

/// The path of the last URL in a playlist of `tv`.
#[track_caller]
fn last_in(daemon: &Daemon, playlist: &str) -> String {
    let answer = daemon.get(playlist);
    assert_eq!(answer.status, 200, "{}", answer.text());
    let text = answer.text();
    format!("/hls/tv/{}", text.lines().rfind(|line| !line.starts_with('#')).unwrap())
}

fn rtsp_status(port: u16, path: &str) -> String {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    write!(stream, "DESCRIBE rtsp://127.0.0.1:{port}/{path} RTSP/1.0\r\nCSeq: 1\r\n\r\n").unwrap();
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).into()
}

#[test]
fn a_channel_that_is_not_an_accounts_looks_like_none_on_every_route() {
    let [rtsp, srt] = [free_port(), free_port()];
    let daemon = node(&format!(
        "rtsp_listen = '127.0.0.1:{rtsp}'\nsrt_listen = '127.0.0.1:{srt}'\nudpxy_allow = ['239.0.0.0/8']\n\
         [[account]]\nname = 'anna'\ntoken = 'hers'\nchannels = ['tv']\nexpires = 2200-01-31\n\
         [[mux]]\nname = 'other'\nrate = '4M'\nchannels = ['tv', 'other']\n\
         [[mux]]\nname = 'tv'\nrate = '4M'\nchannels = ['tv']"
    ));
    let routes = "/stream/* /stream/*.ts /mp4/* /hls/*/index.m3u8 /hls/*/source-1.ts /mux/* /clip/*.mp4 /join/* \
                  /api/v1/channels/*/recording /api/v1/lineup/*/picture.jpg /api/v1/lineup/*/nodes";
    for (method, route) in routes.split_whitespace().map(|route| ("GET", route)).chain([("POST", "/whep/*")]) {
        let ask = |name| daemon.ask(method, &format!("{}?token=hers", route.replace('*', name)), "");
        let [hidden, missing] = [ask("other"), ask("nixie")];
        assert_eq!(
            (hidden.status, hidden.text()),
            (missing.status, missing.text().replace("nixie", "other")),
            "{route}"
        );
    }
    let numbers = column(&daemon, &format!("/lineup.json?token={}", daemon.made_token().unwrap()), "GuideNumber");
    let [own, other] = [0, 1].map(|place| format!("/auto/v{}", numbers[place].as_str().unwrap()));
    assert_eq!(daemon.status(&format!("{other}?token=hers"), ""), 404);
    assert_eq!(daemon.status("/udp/239.1.1.1:1234?token=hers", ""), 403);
    for route in ["/stream/tv", "/mp4/tv", &own, "/mux/tv"] {
        assert_eq!([daemon.status(route, ""), daemon.status(&format!("/t/hers{route}"), "")], [401, 200], "{route}");
    }
    for list in ["/playlist.m3u", "/lineup.json", "/api/v1/lineup", "/xmltv.xml"] {
        let text = daemon.get(&format!("{list}?token=hers")).text();
        assert!(text.contains("\"tv\"") && !text.contains("other"), "{text}");
    }
    assert!(daemon.get("/t/hers/playlist.m3u").text().ends_with("/stream/tv?token=hers\n"));
    assert_eq!(["tv", "tv?token=hers", "other?token=hers"].map(|path| rtsp_status(rtsp, path)), ["401", "200", "404"]);
    let probe =
        |name| Process::quiet(&format!("ffprobe -probesize 20k srt://127.0.0.1:{srt}?streamid=read:{name}:hers"));
    assert_eq!(["tv", "other"].map(|name| probe(name).exit_code()), [Some(0), Some(1)]);
    assert_eq!(daemon.status("/api/v1/accounts", "Authorization: Bearer hers\r\n"), 401);

    let anna = daemon.get("/api/v1/accounts/anna").json();
    assert_eq!([&anna["expires"], &anna["defined_by"]], ["2200-01-31T23:59:59Z", "settings"]);
    for answer in [try_put(&daemon, "anna", json!({})), daemon.ask("DELETE", "/api/v1/accounts/anna", "")] {
        assert!(answer.status == 409 && answer.text().contains("defined by the settings file"));
    }
    assert!(daemon.log().contains(r#""account":"anna""#) && !daemon.log().contains("hers\""));
}

#[test]
fn the_api_keeps_only_hashes_outlasts_a_kill_and_leaves_the_node_closed() {
    let mut daemon = node("");
    let anonymous = daemon.watch("/stream/tv");
    let made = try_put(&daemon, "%3Cb%3E%20%C3%A9", json!({"max_rate": "2M", "expires": "2200-01-01 12:00"}));
    let token = made.json()["token"].as_str().unwrap().to_owned();
    assert_eq!((made.status, &made.json()["name"]), (201, &json!("<b> é")));
    let first_id = assert_ends(&daemon, anonymous, "token_revoked")["id"].as_u64().unwrap();
    let path = "/api/v1/accounts/%3Cb%3E%20%C3%A9";
    let shown = daemon.get(path).json();
    assert!(shown.get("token").is_none() && daemon.ask("PUT", path, &shown.to_string()).json() == shown);
    for (body, status, field) in [
        (json!({"token": token}), 409, "token"),
        (json!({"token": daemon.made_token()}), 409, "token"),
        (json!({"max_streams": 0}), 422, "max_streams"),
        (json!({"max_rate": 300}), 422, "max_rate"),
        (json!({"expires": "soon"}), 422, "expires"),
        (json!({"channels": "tv"}), 422, "channels"),
        (json!({"chanels": ["tv"]}), 422, "chanels"),
    ] {
        let answer = try_put(&daemon, "bob", body);
        assert_eq!((answer.status, &answer.json()["field"]), (status, &json!(field)), "{}", answer.text());
    }
    assert!(!std::fs::read_to_string(daemon.file("avtd/0/accounts.json")).unwrap().contains(&token));

    daemon.kill_and_start();
    let viewer = daemon.watch(&format!("/stream/tv?token={token}"));
    assert!((first_id + 1..1 << 53).contains(&daemon.newest_viewer()));
    assert_eq!(daemon.ask("DELETE", path, "").status, 204);
    assert_eq!(assert_ends(&daemon, viewer, "account_ended")["account"], "<b> é");
    let _admin = daemon.watch(&format!("/stream/tv?token={}", daemon.made_token().unwrap()));
    daemon.restart();
    assert_eq!(column(&daemon, "/api/v1/sessions", "reason"), json!(["node_stopping", "account_ended"]));
    assert_eq!([daemon.status("/stream/tv", ""), daemon.status(&format!("/t/{token}/stream/tv"), "")], [401, 401]);
    daemon.reload(&format!("{LASTING_STATE}open_without_accounts = true\n{}", channel("tv", "file://clip.ts")));
    assert_eq!(daemon.status("/stream/tv", ""), 200);
    assert_eq!(try_put(&Daemon::start(""), "anna", json!({})).status, 409);
}

#[test]
fn a_change_reaches_open_streams_and_the_history_says_why_each_ended() {
    let daemon = node("");
    let watch = |name: &str| daemon.watch(&format!("/stream/{name}?token=hers"));
    put(&daemon, "anna", json!({"token": "hers"}));
    let [oldest, dropped, kept] = ["tv", "other", "tv"].map(watch);
    put(&daemon, "anna", json!({"channels": ["tv"], "max_streams": 1}));
    [oldest, dropped].iter().for_each(|viewer| _ = viewer.until_end());
    await_reason(&daemon, "account_changed");
    kept.more_pictures(5);
    assert_eq!(daemon.ask("DELETE", &format!("/api/v1/connections/{}", daemon.newest_viewer()), "").status, 204);
    let visit = assert_ends(&daemon, kept, "disconnected");
    assert!(visit["bytes"].as_u64() > Some(0) && visit["shrunk_share"] == 0.0 && visit["protocol"] == "http");
    drop(watch("tv"));
    await_reason(&daemon, "left");

    put(&daemon, "anna", json!({}));
    let viewer = watch("other");
    daemon.reload(&format!("{LASTING_STATE}{}", channel("tv", "file://clip.ts")));
    assert_ends(&daemon, viewer, "channel_removed");
    let viewer = watch("tv");
    put(&daemon, "anna", json!({"expires": SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 2}));
    assert_ends(&daemon, viewer, "account_expired");
    assert!(daemon.get("/stream/tv?token=hers").text().contains("has expired"));

    let page = daemon.get("/api/v1/sessions?q=ANNA+changed&offset=1");
    assert!(page.head.contains("x-total-count: 2") && page.json().as_array().unwrap().len() == 1);
    assert_eq!(daemon.get("/api/v1/sessions?limit=x").json()["field"], "limit");
}

#[test]
fn one_stream_too_many_replaces_the_oldest_on_a_full_node_and_an_hls_player_stays_replaced() {
    let daemon = node("max_viewers = 1");
    put(&daemon, "anna", json!({"token": "hers", "max_streams": 1}));
    put(&daemon, "bob", json!({"token": "his"}));
    let first = daemon.watch("/stream/tv?token=hers");
    assert_eq!(daemon.status("/stream/tv?token=his", ""), 503);
    let second = daemon.watch("/stream/other?token=hers");
    assert_eq!(assert_ends(&daemon, first, "replaced")["channel"], "tv");

    let playlist = last_in(&daemon, "/hls/tv/index.m3u8?token=hers&adapt=false");
    assert!(!second.has_ended());
    let segment = last_in(&daemon, &playlist);
    second.until_end();
    let bytes = daemon.get(&segment).body.len();
    eventually("it is the only viewer", || column(&daemon, "/api/v1/viewers", "protocol") == json!(["hls"]));
    let player = &daemon.get("/api/v1/viewers").json()[0];
    assert!(player["account"] == "anna" && player["bytes"] == bytes && player["rate"].as_u64() > Some(0), "{player}");

    let third = daemon.watch("/stream/tv?token=hers");
    assert_eq!([&playlist, &segment, &playlist].map(|path| daemon.get(path).status), [403; 3]);
    third.more_pictures(5);
    last_in(&daemon, &last_in(&daemon, "/hls/tv/index.m3u8?token=hers"));
    third.until_end();
}

#[test]
fn max_rate_holds_whatever_the_viewer_asks_and_from_the_moment_that_it_is_set() {
    let daemon = Daemon::with(&format!("{LASTING_STATE}{}", channel("tv", "file://clip.ts")), &clip(), |_| {});
    put(&daemon, "anna", json!({"token": "hers"}));
    let open_before = daemon.watch("/stream/tv?token=hers&adapt=false");
    open_before.pictures(5);
    put(&daemon, "anna", json!({"max_rate": "800k"}));
    let greedy = daemon.watch("/stream/tv?token=hers&adapt=false&max_rate=50M");
    for viewer in [&open_before, &greedy] {
        let before = viewer.more_pictures(12).len();
        let bits_per_second = 8 * (viewer.more_pictures(50).len() - before) / 2;
        assert!((500_000..950_000).contains(&bits_per_second), "{bits_per_second}");
    }
    drop(greedy);
    assert!(await_reason(&daemon, "left")["shrunk_share"].as_f64() > Some(0.9));
    drop(open_before);

    let playlist = "/hls/tv/source.m3u8?token=hers&adapt=false&max_rate=50M";
    daemon.get(playlist);
    let text = daemon.get(playlist).text();
    let (seconds, name) = text.rsplit_once("#EXTINF:").unwrap().1.trim().split_once(",\n").unwrap();
    let segment = daemon.get(&format!("/hls/tv/{name}"));
    assert!(segment.status == 200 && 8.0 * segment.body.len() as f64 <= 800e3 * seconds.parse::<f64>().unwrap());
}

#[test]
fn a_download_keeps_to_max_rate_and_ends_with_its_account() {
    let archive = Archive::of(&small_clip(4.0, ""), 4, LASTING_STATE);
    let daemon = &archive.daemon;
    put(daemon, "anna", json!({"token": "hers", "max_rate": "400k"}));
    let span = format!("start={START}&end={}&adapt=false&token=hers", START + 3.0);
    for (route, protocol) in [("stream", "download"), ("clip", "clip")] {
        let began = Instant::now();
        let bytes = daemon.get(&format!("/{route}/tv?{span}")).body.len();
        assert!(bytes > 30_000 && 8.0 * bytes as f64 <= 400e3 * (began.elapsed().as_secs_f64() + 0.2), "{route}");
        eventually(protocol, || await_reason(daemon, "finished")["protocol"] == protocol);
    }
    put(daemon, "anna", json!({"max_rate": "64k"}));
    let (_, mut reader) = open(daemon.address, "GET", &format!("/stream/tv?{span}"), "", &[]);
    daemon.ask("DELETE", "/api/v1/accounts/anna", "");
    assert!(reader.read_to_end(&mut Vec::new()).is_err());
    await_reason(daemon, "account_ended");
}

#[test]
fn an_account_works_at_every_node_of_a_fleet_and_ends_at_all() {
    let mut broker = Broker::start();
    let bus = broker.listen();
    let setting = broker.setting();
    let member = |name: &str, more: &str| {
        node(&format!("{setting}fleet = 'f'\nfleet_secret = 'hush'\nnode_name = '{name}'\n{more}"))
    };
    let admits = |node: &Daemon, token: &str| node.status(&format!("/playlist.m3u?token={token}"), "") == 200;
    let first = member("a", "[[account]]\nname = 'written'\ntoken = 'in-the-file'");
    put(&first, "anna", json!({"token": "annas-token"}));
    let mut late = member("b", "");
    eventually("it has both", || column(&late, "/api/v1/accounts", "defined_by") == json!(["fleet", "fleet"]));
    assert!(admits(&late, "annas-token") && admits(&late, "in-the-file") && !admits(&late, "guess"));
    eventually("it knows the other", || column(&late, "/api/v1/fleet", "name") == json!(["a", "b"]));
    assert!(bus.text().contains("token_sha256") && !bus.text().contains("annas-token"));

    let viewer = late.watch("/stream/tv?token=annas-token");
    put(&first, "anna", json!({"token": "a-new-token"}));
    assert_ends(&late, viewer, "account_changed");
    assert!(late.ask("DELETE", "/api/v1/accounts/written", "").text().contains("settings file of node"));
    broker.kill();
    late.kill_and_start();
    assert!(admits(&late, "a-new-token") && !admits(&late, "annas-token"));
    assert_eq!(late.ask("DELETE", "/api/v1/accounts/anna", "").status, 204);
    broker.run("");
    eventually("the deletion arrives", || !admits(&first, "a-new-token"));
    assert_eq!(column(&late, "/api/v1/accounts", "name"), json!(["written"]));
}

#[test]
fn the_files_of_state_version_1_open_whole_and_ids_go_on_above_theirs() {
    let mut daemon = node("");
    let fixture = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-1-accounts");
    for name in ["accounts.json", "sessions.json"] {
        std::fs::copy(fixture.join(name), daemon.file("avtd/0").join(name)).unwrap();
    }
    daemon.kill_and_start();
    let expected = json!([{"name": "anna", "expires": "2200-01-31T23:59:59Z", "channels": ["tv"], "max_streams": 2,
        "max_rate": "4 Mbit/s", "defined_by": "api", "streams": 0, "expired": false}]);
    assert_eq!(daemon.get("/api/v1/accounts").json(), expected);
    let _viewer = daemon.watch("/stream/tv?token=hers");
    assert_eq!(column(&daemon, "/api/v1/sessions", "id"), json!([daemon.newest_viewer() - 1]));
}

#[test]
fn a_viewer_who_stops_reading_times_out_and_one_whose_source_fails_is_let_go() {
    let dead = crate::daemon::on_demand("dead", &format!("http://127.0.0.1:{}/", free_port()));
    let daemon = Daemon::looping(&format!("max_pause = '1s'\n{dead}"));
    let _waiting = open(daemon.address, "GET", "/stream/dead", "", &[]);
    await_reason(&daemon, "source_gone");
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    socket.connect(&daemon.address.into()).unwrap();
    write!(&socket, "GET /stream/tv?adapt=false HTTP/1.1\r\nHost: node\r\n\r\n").unwrap();
    await_reason(&daemon, "timed_out");
}

#[test]
fn a_webrtc_viewer_is_replaced_and_ended_like_any_other() {
    let daemon = node("");
    put(&daemon, "anna", json!({"token": "hers", "max_streams": 1}));
    let page = crate::webrtc::Viewers::of(&daemon);
    page.watch("first", "/whep/tv?token=hers");
    page.watch("second", "/whep/tv?token=hers");
    assert_eq!(await_reason(&daemon, "replaced")["protocol"], "webrtc");
    daemon.ask("DELETE", "/api/v1/accounts/anna", "");
    assert_eq!(await_reason(&daemon, "account_ended")["protocol"], "webrtc");
}

#[test]
fn a_damaged_file_of_accounts_fails_the_check_and_never_opens_the_node() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("accounts.json"), "{\"accounts\": [").unwrap();
    for command in ["check", "serve"] {
        let output = avtd().args([command, "--listen", "127.0.0.1:0", "--state"]).arg(folder.path()).output().unwrap();
        assert!(
            !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("accounts.json is damaged")
        );
    }
}

#[test]
fn an_account_that_the_settings_took_over_does_not_come_back_and_no_account_reads_the_metrics() {
    if !crate::machine::isolate() {
        return;
    }
    crate::machine::run("ip address add 192.0.2.1/32 dev lo");
    let settings = "state = 'own'\nadmin_token = 'sesame'\nviewer_tokens = ['for-prometheus']\n";
    let daemon = Daemon::with(settings, &[], |command| _ = command.env("AVTD_LISTEN", "192.0.2.1:0"));
    let opens = |path: &str, token: &str| daemon.status(&format!("{path}?token={token}"), "") == 200;
    assert!(opens("/metrics", "none"));
    let body = br#"{"token": "the-token-that-leaked"}"#;
    crate::daemon::ask(daemon.address, "PUT", "/api/v1/accounts/anna", "Authorization: Bearer sesame\r\n", body);
    assert!(opens("/playlist.m3u", "the-token-that-leaked"));
    assert_eq!(
        ["none", "the-token-that-leaked", "for-prometheus"].map(|own| opens("/metrics", own)),
        [false, false, true]
    );

    daemon.reload(&format!("{settings}[[account]]\nname = 'anna'\ntoken = 'her-new-token-instead'"));
    daemon.reload(settings);
    assert_eq!(["the-token-that-leaked", "her-new-token-instead"].map(|own| opens("/playlist.m3u", own)), [false; 2]);
}
