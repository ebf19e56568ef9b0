//! TLS, and other sites' pages.

use crate::browser::Browser;
use crate::daemon::{Daemon, ask, avtd, channel, open, small_clip};
use crate::machine::{command, eventually, free_port, isolate};
use std::path::Path;
use test_support::media;

pub fn certify(folder: &Path, name: &str) {
    let files = format!("-keyout {0}/{name}.key -out {0}/{name}.pem", folder.display());
    let subject = "-subj /CN=node -addext subjectAltName=IP:127.0.0.1";
    media::filter(
        "openssl",
        &format!("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 {subject} {files}"),
        &[],
    );
}

fn settings(folder: &Path, address: &str, certificate: &str, key: &str) -> String {
    let folder = folder.display();
    let tv = channel("tv", "file://clip.ts");
    format!(
        "tls_listen = '{address}'\ntls_certificate = '{folder}/{certificate}.pem'\ntls_key = '{folder}/{key}.key'\n{tv}"
    )
}

fn fetch(folder: &Path, trusted: &str, port: u16, path: &str) -> Vec<u8> {
    let line =
        format!("curl -s -m 3 --noproxy * --cacert {}/{trusted}.pem https://127.0.0.1:{port}{path}", folder.display());
    command(&line).output().unwrap().stdout
}

#[test]
fn streams_and_lists_come_over_tls_and_a_reload_takes_only_a_sound_certificate() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, port) = (folder.path(), free_port());
    let address = format!("127.0.0.1:{port}");
    ["old", "new"].into_iter().for_each(|name| certify(folder, name));
    let daemon = Daemon::with(&settings(folder, &address, "old", "old"), &small_clip(4.0, ""), |_| {});
    let stream = fetch(folder, "old", port, "/stream/tv");
    assert_eq!(media::frames(&stream[..media::picture_starts(&stream).nth(25).unwrap()]).len(), 25);
    let playlist = String::from_utf8(fetch(folder, "old", port, "/playlist.m3u")).unwrap();
    assert!(playlist.contains(&format!("https://{address}/stream/tv")));

    std::fs::write(daemon.file("avtd.toml"), settings(folder, &address, "new", "old")).unwrap();
    let checked = avtd().args(["check", "--config"]).arg(daemon.file("avtd.toml")).output().unwrap();
    assert!(String::from_utf8_lossy(&checked.stderr).contains("cannot be used with the certificate"));
    daemon.reload(&settings(folder, &address, "new", "new"));
    assert_eq!(["old", "new"].map(|trusted| fetch(folder, trusted, port, "/healthz").is_empty()), [true, false]);
}

#[test]
fn a_grids_websockets_work_over_tls() {
    let folder = tempfile::tempdir().unwrap();
    let address = format!("127.0.0.1:{}", free_port());
    certify(folder.path(), "own");
    let daemon = Daemon::with(&settings(folder.path(), &address, "own", "own"), &small_clip(4.0, ""), |_| {});
    let browser = Browser::open(&format!("https://{address}/watch?grid=tv"));
    browser.wait("$('.cell').dataset.state == 'live' && $('video').currentTime > 1");
    browser.visit("about:blank");
    eventually("the node hears it close", || daemon.metric("avtd_viewers") == 0.0);
}

#[test]
fn admin_routes_need_the_token_on_a_tls_port_too() {
    if !isolate() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    certify(folder.path(), "own");
    let daemon = Daemon::with(&settings(folder.path(), "0.0.0.0:8443", "own", "own"), &small_clip(4.0, ""), |_| {});
    assert_eq!(daemon.get("/api/v1/channels").status, 200);
    assert!(
        String::from_utf8(fetch(folder.path(), "own", 8443, "/api/v1/channels")).unwrap().contains("\"status\":401")
    );
}

#[test]
fn allowed_sites_may_use_viewers_routes_and_no_admin_route() {
    let settings = format!("allow_origins = ['HTTPS://Friend.example:443/']\n{}", channel("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &small_clip(4.0, ""), |_| {});
    let is_shared = |method: &str, path: &str, origin: &str| {
        let answer = open(daemon.address, method, path, &format!("Origin: {origin}\r\n"), &[]).0;
        let is_shared = answer.head.contains(&format!("access-control-allow-origin: {origin}"));
        assert!(!is_shared || answer.status == if method == "OPTIONS" { 204 } else { 200 }, "{path}");
        is_shared
    };
    for (method, path) in [("GET", "/mp4/tv"), ("GET", "/api/v1/lineup"), ("OPTIONS", "/api/v1/viewers/key/focus")] {
        assert!(
            is_shared(method, path, "https://friend.example") && !is_shared(method, path, "https://other.example"),
            "{path}"
        );
    }
    for (method, path) in [("GET", "/api/v1/viewers"), ("GET", "/metrics"), ("OPTIONS", "/api/v1/channels/tv/focus")] {
        assert!(!is_shared(method, path, "https://friend.example"), "{path}");
    }
    assert!(
        ask(daemon.address, "GET", "/watch/tv", "", &[]).head.contains("frame-ancestors 'self' https://friend.example")
    );
}
