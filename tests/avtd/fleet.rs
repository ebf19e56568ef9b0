//! Three nodes on a real broker.

use crate::broker::{Broker, Gate};
use crate::browser::Browser;
use crate::daemon::{Answer, Daemon, Watcher, ask, avtd, channel, small_clip};
use crate::machine::{eventually, isolate, run};
use crate::watch::assert_plays;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::net::{TcpListener, TcpStream};
use std::time::SystemTime;
use test_support::media;

const AREA: &str = r#"{"areas": [{"x0": 35, "y0": 30, "x1": 65, "y1": 65, "level": 8}]}"#;

fn node(bus: &str, name: &str, more: &str) -> Daemon {
    let settings = format!(
        "{bus}fleet = 'f'\nfleet_secret = 'hush'\nnode_name = '{name}'\n{more}\n{}",
        channel("tv", "file://clip.ts")
    );
    Daemon::with(&settings, &small_clip(4.0, ""), |_| {})
}

fn members(node: &Daemon) -> Vec<Value> {
    node.get("/api/v1/fleet").json().as_array().unwrap().clone()
}

/// One field of each node, in the order of their names.
fn column(node: &Daemon, field: &str) -> Value {
    members(node).iter().map(|member| member[field].clone()).collect()
}

#[track_caller]
fn await_column(node: &Daemon, field: &str, expected: Value) {
    eventually(&format!("{field} is {expected}"), || column(node, field) == expected);
}

/// `a`, `b` and `c`, once each knows the others.
fn trio(broker: &Broker, more: [&str; 3]) -> [Daemon; 3] {
    let nodes = [0, 1, 2].map(|at| node(&broker.setting(), ["a", "b", "c"][at], more[at]));
    nodes.iter().for_each(|node| await_column(node, "name", json!(["a", "b", "c"])));
    nodes
}

/// In lower case.
#[track_caller]
fn location(answer: Answer) -> String {
    assert_eq!(answer.status, 307, "{}", answer.text());
    answer.head.lines().find_map(|line| line.strip_prefix("location: ")).unwrap().into()
}

fn crowd(node: &Daemon, viewers: usize) -> Vec<Watcher> {
    (0..viewers).map(|_| node.watch("/stream/tv")).collect()
}

fn ignored(node: &Daemon, reason: &str) -> f64 {
    node.metric(&format!("avtd_bus_ignored_total{{reason=\"{reason}\"}}"))
}

#[test]
fn without_a_bus_a_node_is_a_fleet_of_one_and_max_viewers_holds() {
    let daemon = Daemon::looping("max_viewers = 1\nviewer_tokens = ['a&b']");
    assert_eq!(location(daemon.get("/t/a%26b/join/tv.ts?x=1")), daemon.url("/stream/tv?x=1&token=a%26b"));
    assert_eq!(daemon.get("/join/tv").status, 401);
    assert_eq!(daemon.get("/join/tv?token=a%26b&as=gif").json()["field"], "as");
    let _viewer = daemon.watch("/stream/tv?token=a%26b");
    assert_eq!(column(&daemon, "state"), json!(["full"]));
    for path in ["/stream/tv?token=a%26b", "/join/tv?token=a%26b", "/readyz"] {
        assert_eq!(daemon.status(path, ""), 503);
    }
    assert!(!daemon.get("/metrics").text().contains("avtd_bus_up"));
}

#[test]
fn a_join_leads_to_a_node_that_has_the_channel_and_room_and_a_burst_spreads() {
    let broker = Broker::start();
    let only_here = format!("public_url = 'https://c.example/tv/'\n{}", channel("é &", "file://clip.ts"));
    let [a, b, c] =
        trio(&broker, ["max_viewers = 100", "max_viewers = 100", &format!("max_viewers = 100\n{only_here}")]);
    let stranger = Daemon::looping(&format!("{}fleet = 'other'\nfleet_secret = 'hush'", broker.setting()));
    for (route, path) in
        [("", "stream/*"), ("as=mp4&", "mp4/*"), ("AS=HLS&", "hls/*/index.m3u8"), ("as=watch&", "watch/*")]
    {
        let expected = format!("https://c.example/tv/{}?max_rate=1m&viewer=%2b", path.replace('*', "%c3%a9%20%26"));
        assert_eq!(location(a.get(&format!("/join/%C3%A9%20%26?{route}max_rate=1m&viewer=%2b"))), expected);
    }
    assert_eq!(a.get("/join/none").status, 404);
    assert!(a.get("/playlist.m3u?join=true&max_rate=1M").text().contains(&a.url("/join/tv?max_rate=1M")));

    let _viewers = [crowd(&a, 12), crowd(&c, 12)];
    await_column(&c, "viewers", json!([12, 0, 12]));
    assert_eq!(location(c.get("/join/tv")), b.url("/stream/tv"));
    let mut burst = HashMap::<_, usize>::new();
    (0..90).for_each(|_| *burst.entry(location(c.get("/join/tv"))).or_default() += 1);
    assert!(burst.len() == 3 && burst.values().all(|&joins| joins >= 12), "{burst:?}");
    let played = run(&format!("ffprobe -v error -show_streams {}", stranger.url("/join/tv")));
    assert!(played.contains("mpeg2video") && members(&stranger).len() == 1);
}

#[test]
fn of_nodes_that_are_about_as_loaded_the_one_with_the_renditions_is_preferred_until_it_is_full() {
    let broker = Broker::start();
    let [a, b, c] = trio(&broker, ["max_viewers = 31"; 3]);
    let mut viewers = vec![crowd(&a, 30), crowd(&b, 29), crowd(&c, 30), vec![b.watch("/stream/tv?max_rate=200k")]];
    let listener = broker.listen();
    eventually("b makes renditions", || {
        listener.last("node/b").is_some_and(|heard| heard.json()["message"]["rendering"] != json!([]))
    });
    for door in [&a, &b, &c] {
        await_column(door, "viewers", json!([30, 30, 30]));
        assert_eq!(location(door.get("/join/tv")), b.url("/stream/tv"));
    }
    viewers.extend([crowd(&a, 1), crowd(&b, 1)]);
    await_column(&a, "state", json!(["full", "full", "ready"]));
    assert_eq!(location(a.get("/join/tv")), c.url("/stream/tv"));
    viewers.push(crowd(&c, 1));
    eventually("no node has room", || a.get("/join/tv").status == 503);
}

#[test]
fn posts_for_a_viewer_work_at_any_node_and_its_key_stays_off_the_bus() {
    let broker = Broker::start();
    let listener = broker.listen();
    let settings = "store = 'store'\ntimeshift = '1min'\nviewer_tokens = ['sesame']";
    let [a, b, c] = trio(&broker, [settings; 3]);
    let (focus, playback) = ("/api/v1/viewers/my-key/focus", "/api/v1/viewers/my-key/playback");
    assert_eq!(a.ask("POST", focus, AREA).status, 404);
    let viewer = b.watch("/stream/tv?viewer=my-key&token=sesame");
    viewer.pictures(60);
    assert_eq!(a.ask("POST", focus, AREA).json()["areas"][0]["x0"], 35.0);
    assert_eq!([b.get(focus).json(), c.get(focus).json()].map(|set| set["areas"][0]["level"].clone()), [8, 8]);
    assert_eq!(a.ask("POST", focus, &AREA.replace("35", "135")).json()["field"], "areas[0].x0");
    assert_eq!(c.ask("DELETE", focus, "").status, 204);
    assert_eq!(b.get(focus).json(), json!({"areas": []}));

    let url = format!("ws://{}{focus}/ws", c.address);
    let (mut socket, _) = tokio_tungstenite::tungstenite::client(url, TcpStream::connect(c.address).unwrap()).unwrap();
    (0..50).for_each(|x0| socket.send(AREA.replace("35", &x0.to_string()).into()).unwrap());
    eventually("the last set is in force", || b.get(focus).json()["areas"][0]["x0"] == 49.0);

    assert_eq!(a.ask("POST", playback, r#"{"position": "-1s", "speed": 0}"#).json()["speed"], 0.0);
    assert_eq!([b.get(playback).json(), c.get(playback).json()].map(|state| state["live"].clone()), [false, false]);
    let refused = c.ask("POST", playback, r#"{"position": "-1h"}"#);
    assert_eq!((refused.status, refused.json()["field"].as_str()), (416, Some("position")));

    // The node that it has left still knows the key.
    drop(viewer);
    let moved = c.watch("/stream/tv?viewer=my-key&token=sesame");
    moved.pictures(10);
    await_column(&b, "viewers", json!([0, 0, 1]));
    assert_eq!([a.get(playback).json(), b.get(playback).json()].map(|state| state["live"].clone()), [true, true]);
    b.ask("POST", focus, AREA);
    eventually("the post follows it", || c.get(focus).json()["areas"][0]["x0"] == 35.0);
    assert!(listener.last("viewer/").is_some());
    for heard in listener.all() {
        let text = heard.topic + &heard.payload;
        assert!(["my-key", "sesame", "hush"].iter().all(|secret| !text.contains(secret)), "{text}");
    }
}

#[test]
fn streams_and_a_channels_areas_outlast_the_broker_and_the_fleet_forms_again() {
    let mut broker = Broker::start();
    let [a, b, c] = trio(&broker, [""; 3]);
    let focus = "/api/v1/channels/tv/focus";
    let await_area =
        |node: &Daemon, x0: Value| eventually("it is shared", || node.get(focus).json()["areas"][0]["x0"] == x0);
    let viewer = b.watch("/stream/tv?max_rate=200k");
    a.ask("POST", focus, AREA);
    await_area(&b, json!(35.0));
    await_area(&c, json!(35.0));
    broker.kill();
    await_column(&a, "name", json!(["a"]));
    assert_eq!((a.metric("avtd_bus_up"), location(a.get("/join/tv"))), (0.0, a.url("/stream/tv")));
    c.ask("POST", focus, &AREA.replace("35", "36"));
    viewer.more_pictures(25);

    broker.run("");
    let late = node(&broker.setting(), "d", "");
    for node in [&a, &b, &c, &late] {
        await_column(node, "name", json!(["a", "b", "c", "d"]));
        await_area(node, json!(36.0));
    }
    late.ask("DELETE", focus, "");
    await_area(&a, Value::Null);
    let stream = viewer.more_pictures(10);
    assert!(media::frames(&stream).len() + 4 >= media::picture_starts(&stream).count());
    assert_eq!(b.metric("avtd_viewer_skips_total"), 0.0);
    a.reload(&channel("tv", "file://clip.ts"));
    await_column(&b, "name", json!(["b", "c", "d"]));
}

#[test]
fn a_node_that_is_killed_or_stopped_says_so_by_the_broker() {
    let broker = Broker::start();
    let listener = broker.listen();
    let [a, b, mut c] = trio(&broker, [""; 3]);
    b.process.signal("SIGKILL");
    c.process.signal("SIGTERM");
    assert_eq!(c.process.exit_code(), Some(0));
    eventually("the will is published", || listener.last("node/b").unwrap().json()["message"]["type"] == "departure");
    eventually("c leaves nothing behind", || listener.last("lineup/c").unwrap().payload == "(null)");
    // Silence would take several of a's heartbeats to tell.
    let beats = || listener.all().iter().filter(|heard| heard.topic.ends_with("node/a")).count();
    let before = beats();
    await_column(&a, "name", json!(["a"]));
    assert!(beats() <= before + 1);
    assert_eq!(location(a.get("/join/tv")), a.url("/stream/tv"));
}

#[test]
fn a_node_that_is_cut_off_goes_and_comes_back() {
    if !isolate() {
        return;
    }
    let mut broker = Broker::prepare();
    let own_port = broker.port + 1;
    broker.run(&format!("listener {own_port} 127.0.0.1\nallow_anonymous true"));
    let [a, _b] = ["a", "b"].map(|name| node(&broker.setting(), name, ""));
    let c = node(&format!("bus = 'mqtt://127.0.0.1:{own_port}'\n"), "c", "");
    await_column(&a, "name", json!(["a", "b", "c"]));
    let rules = format!("tcp dport {own_port} drop; tcp sport {own_port} drop;");
    let table = format!("table ip cut {{ chain way {{ type filter hook input priority 0; {rules} }}; }}");
    media::filter("nft", "-f -", table.as_bytes());
    await_column(&a, "name", json!(["a", "b"]));
    await_column(&c, "name", json!(["c"]));
    run("nft delete table ip cut");
    await_column(&a, "name", json!(["a", "b", "c"]));
}

/// Of a node `x` that has `tv`, as docs/bus-format.md describes it.
fn strangers_status(url: &str, state: &str, seconds_ago: u64) -> Value {
    let sent = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64 - 1_000_000 * seconds_ago;
    json!({"version": 1, "sent": sent, "message": {
        "type": "status", "node": "x", "session": 1, "url": url, "release": "9", "state": state, "viewers": 0,
        "max_viewers": null, "capacity": 100_000, "cpu": 0, "joins": 0, "rendering": [], "silent": [],
    }})
}

fn signed(topic: &str, mut envelope: Value, secret: &str) -> String {
    let text = format!("{topic}\n1\n{}\n{}", envelope["sent"], envelope["message"]);
    let hash = media::filter("openssl", &format!("dgst -sha256 -binary -hmac {secret}"), text.as_bytes()).0;
    envelope["signature"] = String::from_utf8(media::filter("base64", "", &hash).0).unwrap().trim().into();
    envelope.to_string()
}

#[test]
fn bad_messages_are_counted_and_no_forged_or_replayed_one_redirects_or_steers() {
    let broker = Broker::start();
    broker.retain("avtd/fleet/f/node/huge", &"x".repeat(3 << 20));
    let [a, b, _c] = trio(&broker, [""; 3]);
    let listener = broker.listen();
    let trap = TcpListener::bind("127.0.0.1:0").unwrap();
    trap.set_nonblocking(true).unwrap();
    let (topic, url) = ("avtd/fleet/f/node/x", format!("http://{}", trap.local_addr().unwrap()));
    for (payload, reason) in [
        ("{\"version\": 1".into(), "malformed"),
        (json!({"version": 2}).to_string(), "version"),
        (strangers_status(&url, "ready", 0).to_string(), "forged"),
        (signed(topic, strangers_status(&url, "ready", 0), "guess"), "forged"),
        (signed(topic, strangers_status(&url, "ready", 600), "hush"), "stale"),
        (signed(topic, strangers_status("javascript:alert(1)", "ready", 0), "hush"), "malformed"),
        ("x".repeat(100_000), "oversized"),
    ] {
        let before = ignored(&a, reason);
        broker.publish(topic, &payload);
        eventually(reason, || ignored(&a, reason) > before);
    }
    assert_eq!((ignored(&a, "oversized"), members(&a).len()), (2.0, 3));
    assert!(!a.log().contains("the bus is down"));

    let focus = "/api/v1/viewers/key/focus";
    let viewer = b.watch("/stream/tv?viewer=key");
    viewer.pictures(10);
    assert_eq!(a.ask("POST", focus, AREA).status, 200);
    b.ask("DELETE", focus, "");
    eventually("the call is overheard", || listener.last("viewer/").is_some());
    let call = listener.last("viewer/").unwrap();
    for (payload, reason) in
        [(call.payload.clone(), "stale"), (call.payload.replace("\"sent\":1", "\"sent\":2"), "forged")]
    {
        let before = ignored(&b, reason);
        broker.publish(&call.topic, &payload);
        eventually(reason, || ignored(&b, reason) > before);
    }
    assert_eq!(b.get(focus).json(), json!({"areas": []}));

    broker.retain("avtd/fleet/f/lineup/b", "junk");
    eventually("b tells its channels again", || {
        let mut told = listener.all().into_iter().filter(|heard| heard.topic.ends_with("lineup/b"));
        told.any(|heard| heard.payload == "junk") && told.next().is_some()
    });

    // With the secret, the same stranger is a member. Its line-up has a channel `abc`.
    let lineup = json!({"version": 1, "sent": 1, "message": {"type": "lineup", "node": "x", "channels": [0xba78_16bf_8f01_u64]}});
    broker.publish("avtd/fleet/f/lineup/x", &signed("avtd/fleet/f/lineup/x", lineup, "hush"));
    for (state, status) in [("full", 503), ("overloaded", 307), ("ready", 307), ("draining", 503)] {
        broker.publish(topic, &signed(topic, strangers_status(&url, state, 0), "hush"));
        eventually(state, || column(&a, "state")[3] == state);
        assert_eq!(a.get("/join/abc").status, status);
    }
    assert!(trap.accept().is_err());
}

#[test]
fn a_broker_with_tls_and_a_password_works_and_each_refusal_is_named() {
    let mut broker = Broker::prepare();
    let (port, at) = (broker.port + 1, broker.folder.path().display().to_string());
    let subject = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false";
    run(&format!("openssl req -x509 -newkey rsa:2048 -nodes -keyout {at}/key -out {at}/cert {subject}"));
    run(&format!("mosquitto_passwd -c -b {at}/passwords me hush#1"));
    broker.run(&format!("listener {port} 127.0.0.1\ncertfile cert\nkeyfile key\npassword_file passwords"));
    let bus = |password: &str| format!("bus = 'mqtts://me:{password}@127.0.0.1:{port}'\n");
    let trust = format!("bus_ca = '{at}/cert'");
    let [a, _b] = ["a", "b"].map(|name| node(&bus("hush#1"), name, &trust));
    let (wrong, wary) = (node(&bus("hush#2"), "wrong", &trust), node(&bus("hush#1"), "wary", ""));
    eventually("the password is refused", || wrong.log().contains("refuses the user and password"));
    eventually("the certificate is refused", || wary.log().contains("certificate"));
    await_column(&a, "name", json!(["a", "b"]));
    let checked = avtd().args(["check", "--config"]).arg(a.file("avtd.toml")).output().unwrap().stdout;
    let shown = a.log() + &wrong.log() + &String::from_utf8(checked).unwrap();
    assert!(shown.contains("bus = \"mqtts://127.0.0.1") && !shown.contains("hush"), "{shown}");
}

#[test]
fn a_broker_that_wants_client_certificates_takes_each_form_of_one_and_each_refusal_is_named() {
    let mut broker = Broker::prepare();
    let (port, at) = (broker.port + 1, broker.folder.path().display().to_string());
    let openssl = |arguments: &str| run(&format!("env -C {at} openssl {arguments}"));
    let new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let leaf = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false";
    openssl(&format!("req -x509 {new_key} -keyout ca.key -out ca -subj /CN=ca"));
    openssl(&format!("req -x509 {new_key} -keyout stranger.key -out stranger -subj /CN=stranger"));
    for name in ["broker", "a"] {
        openssl(&format!(
            "req -x509 {new_key} -keyout {name}.key -out {name} -subj /CN={name} -CA ca -CAkey ca.key {leaf}"
        ));
    }
    // As Mosquitto's manual does it, which gives X.509 version 1 before OpenSSL 3.2. One file has it and its key.
    openssl("req -newkey rsa:2048 -nodes -keyout b.key -out b.csr -subj /CN=b");
    let both = openssl("x509 -req -in b.csr -CA ca -CAkey ca.key") + &openssl("rsa -in b.key -traditional");
    std::fs::write(format!("{at}/b"), both).unwrap();
    broker.run(&format!(
        "listener {port} 127.0.0.1\ncafile ca\ncertfile broker\nkeyfile broker.key\n\
         require_certificate true\nuse_identity_as_username true"
    ));
    let bus = format!("bus = 'mqtts://127.0.0.1:{port}'\nbus_ca = '{at}/ca'\n");
    let files =
        |certificate: &str, key: &str| format!("bus_certificate = '{at}/{certificate}'\nbus_key = '{at}/{key}'");
    let (a, _b) = (node(&bus, "a", &files("a", "a.key")), node(&bus, "b", &format!("bus_certificate = '{at}/b'")));
    let (bare, stranger) = (node(&bus, "bare", ""), node(&bus, "stranger", &files("stranger", "stranger.key")));
    eventually("a certificate is asked for", || bare.log().contains("set bus_certificate"));
    eventually("the stranger's is refused", || stranger.log().contains("refuses the certificate"));
    await_column(&a, "name", json!(["a", "b"]));

    for (settings, words) in [
        (bus.clone() + &files("a", "b.key"), "b.key is not the key of"),
        (bus.clone() + &files("a", "a"), "has no private key"),
        (bus.clone() + &files("a.key", "a.key"), "has no certificate"),
        (bus.clone() + "bus_key = 'a.key'", "needs bus_certificate"),
        (broker.setting() + &files("a", "a.key"), "needs an mqtts://"),
    ] {
        std::fs::write(format!("{at}/bad.toml"), settings).unwrap();
        let checked = avtd().args(["check", "--config", &format!("{at}/bad.toml")]).output().unwrap();
        let complaint = String::from_utf8(checked.stderr).unwrap();
        assert!(!checked.status.success() && complaint.contains(words), "{complaint}");
    }
}

#[test]
fn a_node_that_may_not_read_areas_stays_in_the_fleet_and_gets_them_once_it_may() {
    let broker = Broker::start();
    let gate = Gate::before(&broker, &["/areas/"]);
    let (a, b) = (node(&broker.setting(), "a", ""), node(&gate.setting(), "b", ""));
    eventually("the refusal is told", || b.log().contains("avtd/fleet/f/areas/+"));
    [&a, &b].iter().for_each(|node| await_column(node, "name", json!(["a", "b"])));
    assert!(a.ask("POST", "/api/v1/channels/tv/focus", AREA).status < 300);
    assert_eq!(b.metric("avtd_bus_refused_subscriptions"), 1.0);
    gate.allow_all();
    eventually("the retained areas apply", || b.get("/api/v1/channels/tv/focus").json()["areas"][0]["level"] == 8);
    assert_eq!((b.metric("avtd_bus_refused_subscriptions"), b.log().matches("the bus is up").count()), (0.0, 1));
}

#[test]
fn the_console_shows_the_nodes_and_the_player_moves_to_another_when_its_own_dies() {
    let broker = Broker::start();
    let [a, b, c] = trio(&broker, ["viewer_tokens = ['sesame']"; 3]);
    let allows = |node: &Daemon, path: &str, origin: &str| {
        let answer = ask(node.address, "GET", path, &format!("Origin: {origin}\r\n"), &[]);
        answer.head.contains("access-control-allow-origin")
    };
    assert!(allows(&b, "/api/v1/lineup", &a.url("")) && !allows(&b, "/api/v1/lineup", "http://other.example"));
    assert!(!allows(&b, "/api/v1/fleet", &a.url("")));
    assert_eq!(a.get("/api/v1/lineup/tv/nodes").status, 401);

    let player = Browser::open(&a.url("/watch/tv?token=sesame&viewer=key"));
    assert_plays(&player, 10);
    player.trace("mouse", "#glass", &[[20.0, 20.0], [60.0, 60.0]], true);
    drop(a);
    let has_viewer = |node: &Daemon| node.metric("avtd_viewers") == 1.0;
    eventually("it moves", || has_viewer(&b) || has_viewer(&c));
    let (refuge, last) = if has_viewer(&b) { (b, c) } else { (c, b) };
    assert_plays(&player, 10);
    eventually("its area moves too", || refuge.get("/api/v1/viewers").json()[0]["areas"] == 1);
    let console = Browser::open(&last.url(&format!("/#token={}", last.made_token().unwrap())));
    console.press(r##"#tabs a[href="#node"]"##);
    console.wait("$('#fleet').children.length == 2 && $('#fleet').innerText.includes('Ready')");
    console.photograph("fleet", 0.0);
    refuge.process.signal("SIGTERM");
    eventually("it moves again", || has_viewer(&last));
    assert_plays(&player, 10);
    console.wait("$('#fleet').children.length == 1");
}
