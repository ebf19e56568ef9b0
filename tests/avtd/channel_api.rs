//! Channels that are made by the API.

use crate::daemon::{Answer, Daemon, ask, channel, feed};
use crate::machine::{eventually, free_port};
use serde_json::{Value, json};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use test_support::media;

const LASTING: &str = "state = 'state'\nadmin_token = 'sesame'\n";
const AUTHORIZATION: &str = "Authorization: Bearer sesame\r\n";

fn call(daemon: &Daemon, method: &str, path: &str, body: &Value) -> Answer {
    ask(daemon.address, method, &format!("/api/v1/{path}"), AUTHORIZATION, body.to_string().as_bytes())
}

fn get(daemon: &Daemon, path: &str) -> Answer {
    ask(daemon.address, "GET", &format!("/api/v1/{path}"), AUTHORIZATION, &[])
}

#[track_caller]
fn assert_refused(answer: &Answer, status: u16, words: &str) {
    assert!(answer.status == status && answer.text().contains(words), "{} {}", answer.status, answer.text());
}

#[test]
fn a_channel_is_probed_made_changed_under_its_viewer_found_after_a_restart_and_deleted() {
    let origin = Daemon::looping("viewer_tokens = ['SECRET']");
    let mut daemon = Daemon::start(LASTING);
    let table = json!({ "source": origin.url("/stream/tv?token=SECRET") });
    assert_eq!(call(&daemon, "POST", "probe", &table).json()["videos"][0]["width"], media::WIDTH);
    assert_refused(&call(&daemon, "POST", "probe", &json!({ "source": origin.url("/stream/tv") })), 502, "401");
    assert_eq!(call(&daemon, "PUT", "channels/t%C3%A9l%C3%A9", &table).status, 201);
    let viewer = daemon.watch("/stream/t%C3%A9l%C3%A9");
    viewer.pictures(5);

    let mut shown = get(&daemon, "channels/t%C3%A9l%C3%A9").json();
    assert_eq!(shown["defined_by"], "api");
    shown["title"] = "One".into();
    let changed = call(&daemon, "PUT", "channels/t%C3%A9l%C3%A9", &shown);
    assert!(changed.status == 200 && !changed.text().contains("SECRET"), "{}", changed.text());
    daemon.reload(LASTING);
    viewer.more_pictures(10);
    assert!(!daemon.log().contains("SECRET"));

    daemon.restart();
    assert!(daemon.get("/playlist.m3u").text().contains(",One\n"));
    let viewer = daemon.watch("/stream/t%C3%A9l%C3%A9");
    viewer.pictures(5);
    assert_eq!(call(&daemon, "DELETE", "channels/t%C3%A9l%C3%A9", &Value::Null).status, 204);
    viewer.until_end();
    daemon.restart();
    assert_eq!(get(&daemon, "channels/t%C3%A9l%C3%A9").status, 404);
}

#[test]
fn what_the_api_may_not_do_is_refused_with_its_cause_and_changes_nothing() {
    let port = free_port();
    let written = channel("tv", &format!("udp://127.0.0.1:{port}"));
    let daemon = Daemon::start(&format!("{LASTING}{written}"));
    let put = |name: &str, table: Value| call(&daemon, "PUT", &format!("channels/{name}"), &table);
    let film = format!("file://{}", daemon.file("clip.ts").display());
    assert_eq!(get(&daemon, "channels/tv").json()["defined_by"], "settings");
    assert_refused(&put("tv", json!({ "source": "publish:" })), 409, "defined by the settings file");
    assert_refused(&call(&daemon, "DELETE", "channels/tv", &Value::Null), 409, "defined by the settings file");
    assert_refused(&put("a", json!({ "source": film })), 403, "allow_api_files");
    assert_refused(&put("a", json!({ "source": "http://a/", "backup": "FILE:///none" })), 403, "allow_api_files");
    assert_refused(&call(&daemon, "POST", "probe", &json!({ "source": film })), 403, "allow_api_files");
    assert_refused(&put("a", json!({ "source": format!("udp://0.0.0.0:{port}") })), 409, "cannot share port");
    assert_refused(&put("a", json!({ "source": "publish:" })), 422, "publish_key");
    assert_refused(&put("a", json!({ "source": "http://a/", "on_demand": "yes" })), 422, "on_demand: it is text");
    assert_refused(&put("a", json!({ "sauce": "http://a/" })), 422, "sauce");
    assert_refused(&put("a", json!({ "name": "b", "source": "http://a/" })), 422, "name");
    assert_refused(&put("a%2Fb", json!({ "source": "http://a/" })), 422, "a name is");
    assert_refused(&put("a", json!([])), 400, "JSON object");
    assert_eq!(ask(daemon.address, "PUT", "/api/v1/channels/a", "", b"{}").status, 401);
    assert!(!daemon.file("state/channels.json").exists());

    daemon.reload(&format!("allow_api_files = true\n{LASTING}{written}"));
    assert_eq!(put("film", json!({ "source": film })).status, 201);
    let viewer = daemon.watch("/stream/film");
    viewer.pictures(5);
    daemon.reload(&format!("{LASTING}{written}"));
    viewer.until_end();

    std::fs::remove_dir_all(daemon.file("state")).unwrap();
    assert_refused(&put("a", json!({ "source": "http://127.0.0.1:1/" })), 507, "channels.json");
    assert_eq!(daemon.status("/stream/a", ""), 404);
    let homely = Daemon::start("");
    assert_refused(&homely.ask("PUT", "/api/v1/channels/a", r#"{"source": "http://127.0.0.1:1/"}"#), 409, "set state");
}

#[test]
fn a_listening_source_is_open_when_its_channel_is_answered_for() {
    let daemon = Daemon::start(LASTING);
    let port = free_port();
    call(&daemon, "PUT", "channels/tv", &json!({ "source": format!("udp://127.0.0.1:{port}") }));
    let viewer = daemon.watch("/stream/tv");
    feed(port, &media::clip(1.0, media::MPEG2), 1.0);
    viewer.pictures(20);
}

/// Whether the node said that it has made it.
fn try_put(address: SocketAddr, name: usize) -> bool {
    let body = json!({ "source": "http://127.0.0.1:1/", "on_demand": true }).to_string();
    let head = format!("PUT /api/v1/channels/{name} HTTP/1.0\r\n{AUTHORIZATION}Content-Length: {}\r\n\r\n", body.len());
    let mut answer = String::new();
    let asking = TcpStream::connect(address).and_then(|mut node| {
        node.write_all((head + &body).as_bytes())?;
        node.read_to_string(&mut answer)
    });
    asking.is_ok() && answer.contains(" 201 ")
}

#[test]
fn after_a_kill_amid_changes_every_channel_that_was_answered_for_is_there() {
    let mut daemon = Daemon::start(LASTING);
    let next = AtomicUsize::new(0);
    let mut made = Vec::new();
    for round in 1..=6 {
        let address = daemon.address;
        let putting = || {
            let names = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            names.take_while(|&name| try_put(address, name)).collect::<Vec<_>>()
        };
        std::thread::scope(|scope| {
            let clients = [scope.spawn(putting), scope.spawn(putting)];
            eventually("some are made", || next.load(Ordering::Relaxed) > 12 * round);
            daemon.process.signal("SIGKILL");
            made.extend(clients.into_iter().flat_map(|client| client.join().unwrap()));
        });
        daemon.relaunch();
        let lineup = daemon.get("/api/v1/lineup").text();
        assert!(made.iter().all(|name| lineup.contains(&format!("\"name\":\"{name}\""))), "{made:?} {lineup}");
    }
    let names = std::fs::read_dir(daemon.file("state")).unwrap().map(|file| file.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().starts_with('.')).count(), 0);
    assert!(made.len() > 40, "{made:?}");
}
