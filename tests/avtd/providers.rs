//! HTTP servers as they are, and what they may not make the node do.

mod packagers;
mod sample_aes;

use crate::daemon::{Daemon, avtd, channel, on_demand, small_clip};
use crate::machine::{eventually, isolate, run, sleep};
use crate::server::{Request, Server, has_digest, pace};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use test_support::media;

fn clip() -> Vec<u8> {
    small_clip(6.0, "")
}

#[test]
fn digest_capitals_and_cookies_satisfy_a_strict_server() {
    let stream = clip();
    let server = Server::start(move |request| match &*request.target {
        _ if !has_digest(request, "n") || !request.head.contains("\nAuthorization: ") => {
            request.reply(
                "401 Unauthorized",
                "WWW-Authenticate: Digest realm=\"r\", qop=\"auth\", nonce=\"n\"\r\n",
                &[],
            );
        }
        "/gate?a=1" => {
            request.reply("302 Found", "Location: live/1\r\nSet-Cookie: pass=1; Path=/live; HttpOnly\r\n", &[])
        }
        "/live/1" if request.header("Cookie") == Some("own=2; pass=1") => request.play(&stream),
        _ => request.reply("403 Forbidden", "", &[]),
    });
    let source = format!("http://me:hush@{}/gate?a=1", server.address);
    let daemon = Daemon::start(&format!("{}headers = {{ Cookie = 'own=2' }}", on_demand("tv", &source)));
    assert!(clip().starts_with(&daemon.watch("/stream/tv.ts").pictures(10)));
}

#[test]
fn a_password_goes_as_basic_only_to_a_server_that_has_asked_for_that() {
    for (challenge, expected) in [("Basic", "Basic"), ("Digest", "Digest")] {
        let stream = clip();
        let server = Server::start(move |request| match request.header("Authorization") {
            Some(_) => request.play(&stream),
            None => {
                request.reply("401 No", &format!("WWW-Authenticate: {challenge} realm=\"r\", nonce=\"n\"\r\n"), &[])
            }
        });
        let daemon = Daemon::start(&on_demand("tv", &format!("http://me:hush@{}/", server.address)));
        daemon.watch("/stream/tv").pictures(5);
        let scheme = |head: &String| Some(head.split_once("Authorization: ")?.1.split(' ').next()?.to_owned());
        assert_eq!(server.heads().iter().map(scheme).collect::<Vec<_>>(), [None, Some(expected.into())]);
    }
}

#[test]
fn secrets_stay_with_their_origin_and_the_user_agent_goes_everywhere() {
    let stream = clip();
    let other = Server::start(move |request| match &*request.target {
        "/asks" => request.reply("401 Unauthorized", "WWW-Authenticate: Basic realm=\"r\"\r\n", &[]),
        _ => request.play(&stream),
    });
    let elsewhere = other.url("");
    let home = Server::start(move |request| {
        request.reply(
            "302 Found",
            &format!("Location: {elsewhere}{}\r\nSet-Cookie: pass=hush\r\n", request.target),
            &[],
        );
    });
    let source = |path| format!("http://me:hush@{}{path}", home.address);
    let secrets = "user_agent = 'Box/1.0'\nheaders = { X-Key = 'hush', Cookie = 'a=hush' }\n";
    let backup = format!("backup = '{}'\n", other.url("/backup"));
    let channels = channel("tv", &source("/live")) + secrets + &channel("asks", &source("/asks")) + secrets + &backup;
    let daemon = Daemon::start(&format!("backup_after = '300ms'\n{channels}"));
    ["/stream/tv", "/stream/asks"].iter().for_each(|path| _ = daemon.watch(path).pictures(5));
    assert!(home.heads().iter().all(|head| head.contains("X-Key: hush") && !head.contains("Authorization")));
    assert!(["GET /live", "GET /asks", "GET /backup"].iter().all(|start| other.count(start) > 0));
    for head in other.heads() {
        assert!(
            !head.contains("hush") && !head.contains("Authorization") && head.contains("User-Agent: Box/1.0"),
            "{head}"
        );
    }
}

#[test]
fn the_referrer_and_the_origin_reach_the_hosts_of_redirects_and_segments_and_no_secret_does() {
    let stream = clip();
    let edge = Server::start(move |request| request.reply("200 OK", "", &stream));
    let segment = edge.url("/a.ts");
    let front = Server::start(move |request| match &*request.target {
        "/moved" => request.reply("302 Found", &format!("Location: {segment}\r\n"), &[]),
        _ => request.reply("200 OK", "", format!("#EXTM3U\n{segment}\n#EXT-X-ENDLIST").as_bytes()),
    });
    let headers = "headers = { Referer = 'http://me:hush@tv.example/@a?b', Origin = 'http://tv.example', \
                   Authorization = 'hush', Cookie = 'a=hush', X-Key = 'hush' }\n";
    let channels = ["moved", "listed"].map(|name| on_demand(name, &front.url(&format!("/{name}"))) + headers);
    let daemon = Daemon::start(&channels.concat());
    ["/stream/moved", "/stream/listed"].iter().for_each(|path| _ = daemon.watch(path).pictures(5));
    for head in edge.heads() {
        let is_from_page =
            head.contains("Referer: http://tv.example/@a?b") && head.contains("Origin: http://tv.example");
        assert!(is_from_page && !head.contains("hush"), "{head}");
    }
}

#[test]
fn a_public_host_leads_to_no_inner_address_unless_that_is_allowed_and_never_to_a_file() {
    if !isolate() {
        return;
    }
    run("ip address add 203.0.113.1/32 dev lo");
    let stream = clip();
    let inner = Server::start(move |request| request.reply("200 OK", "", &stream));
    let port = inner.address.port();
    let public = Server::on("203.0.113.1", move |request| {
        let redirect = |to: &str| request.reply("302 Found", &format!("Location: {to}\r\n"), &[]);
        let list =
            |lines: &str| request.reply("200 OK", "", format!("#EXTM3U\n#EXT-X-VERSION:3\n{lines}\n").as_bytes());
        match request.target.rsplit('/').next().unwrap() {
            _ if request.method == "OPTIONS" => request.reply("200 OK", "", &[]),
            "address" => redirect(&format!("http://127.0.0.1:{port}/")),
            "name" => redirect(&format!("http://localhost:{port}/")),
            "camera" => redirect(&format!("rtsp://127.0.0.1:{port}/")),
            "segment" => list(&format!("http://127.0.0.1:{port}/")),
            "variant" => list(&format!("#EXT-X-STREAM-INF:BANDWIDTH=1\nhttp://[::ffff:127.0.0.1]:{port}/")),
            "key" => list(&format!("#EXT-X-KEY:METHOD=AES-128,URI=\"//localhost:{port}/\"\nsegment")),
            "file" => redirect("file:///etc/passwd"),
            _ => list("file:///etc/passwd"),
        }
    });
    let names = ["address", "name", "segment", "variant", "key", "file", "listed-file"];
    let channels = names.map(|name| channel(name, &public.url(&format!("/{name}")))).concat();
    let daemon = Daemon::start(&(channels + &channel("camera", &format!("rtsp://{}/camera", public.address))));
    names[..5].iter().chain(&["camera"]).for_each(|name| daemon.assert_fails(name, "allow_private_redirects"));
    names[5..].iter().for_each(|name| daemon.assert_fails(name, "not http:// or https://"));
    assert_eq!(inner.heads(), [""; 0]);
    let allowed = Daemon::start(&format!("allow_private_redirects = true\n{}", on_demand("tv", &public.url("/name"))));
    allowed.watch("/stream/tv").pictures(5);
}

#[test]
fn a_viewer_of_a_source_that_has_plainly_failed_is_told_why_or_let_go() {
    let server = Server::start(|request| match &*request.target {
        "/gone" => request.reply("404 Not Found", "", &[]),
        "/page" => request.reply("200 OK", "", b"\r\n<!DOCTYPE html><h1>This account has expired</h1>"),
        _ => request.reply("503 Service Unavailable", "", &[]),
    });
    let channels = ["gone", "page", "busy"].map(|name| on_demand(name, &server.url(&format!("/{name}")))).concat();
    let daemon =
        Daemon::start(&format!("source_timeout = '3s'\n{channels}{}", channel("always", &server.url("/gone"))));
    let patient = daemon.watch("/stream/always");
    for (name, words) in [("gone", "404"), ("page", "web page")] {
        let answer = daemon.get(&format!("/stream/{name}"));
        assert_eq!(answer.status, 502, "{name}");
        assert!(answer.text().contains(words), "{name}: {}", answer.text());
        daemon.assert_fails(name, words);
    }
    // A busy server is tried until `source_timeout`, and the answer has begun by then.
    let answer = daemon.get("/stream/busy");
    assert_eq!((answer.status, answer.body.len()), (200, 0));
    daemon.assert_fails("busy", "503");
    assert!(daemon.log().matches("is let go").count() == 3 && !patient.has_ended());
}

/// Plays what `stream` gives for a path, to one client at a time.
fn with_one_connection(stream: impl Fn(&str) -> Vec<u8> + Send + Sync + 'static) -> Server {
    let is_taken = AtomicBool::new(false);
    Server::start(move |request| {
        if is_taken.swap(true, Ordering::Relaxed) {
            return request.reply("503 Service Unavailable", "", &[]);
        }
        request.play(&stream(&request.target));
        is_taken.store(false, Ordering::Relaxed);
    })
}

#[test]
fn a_channel_that_only_lingers_gives_its_servers_one_connection_to_one_that_is_watched() {
    let stream = clip();
    let server = with_one_connection(move |_| stream.clone());
    let channels = on_demand("a", &server.url("/a")) + &on_demand("b", &server.url("/b"));
    let daemon = Daemon::start(&format!("linger = '10min'\nsource_timeout = '10min'\n{channels}"));
    for path in ["/stream/a", "/stream/b", "/stream/a"] {
        daemon.watch(path).pictures(5);
    }
}

#[test]
fn a_stalled_source_gives_its_servers_one_connection_to_its_backup() {
    let streams = [small_clip(0.4, ""), clip()];
    let server = with_one_connection(move |path| streams[usize::from(path == "/spare")].clone());
    let source = format!("{}backup = '{}'", on_demand("tv", &server.url("/main")), server.url("/spare"));
    let daemon = Daemon::start(&format!("source_timeout = '10min'\nbackup_after = '1s'\n{source}"));
    daemon.watch("/stream/tv").pictures(50);
}

#[test]
fn a_source_that_sends_all_at_once_is_no_congestion_to_a_player_that_reads_at_playing_speed() {
    let stream = media::clip(12.0, "-c:v mpeg2video -g 12 -q:v 2");
    let server = Server::start(move |request| {
        request.begin_stream();
        request.send(&stream);
        sleep(15.0);
    });
    let daemon = Daemon::start(&on_demand("tv", &server.url("/")));
    run(&format!(
        "ffmpeg -v error -re -analyzeduration 100000 -i {}?recv_buffer_size=65536 -t 8 -c copy -f null -",
        daemon.url("/stream/tv")
    ));
    assert_eq!(daemon.metric("avtd_pictures_recoded_total") + daemon.metric("avtd_pictures_dropped_total"), 0.0);
}

#[test]
fn a_source_that_closes_amid_a_picture_and_reopens_in_the_past_reaches_its_viewer_byte_for_byte() {
    let (stream, round) = (clip(), AtomicUsize::new(0));
    let server = Server::start(move |request: &Request| {
        let at = |picture| media::picture_starts(&stream).nth(picture).unwrap();
        request.begin_stream();
        match round.fetch_add(1, Ordering::Relaxed) {
            0 => pace(&stream[..at(50) + 2 * 188], 0.0, |bytes| request.send(bytes)),
            1 => pace(&stream[at(10)..at(100) + 188], 1.6, |bytes| request.send(bytes)),
            _ => pace(&stream[at(70)..], 1.2, |bytes| request.send(bytes)),
        }
    });
    let daemon = Daemon::start(&on_demand("tv", &server.url("/")));
    daemon.watch("/stream/tv").assert_gets(&clip());
    eventually("it has been sent again", || server.count("GET") > 3);
}

#[test]
fn probe_takes_headers() {
    let stream = clip();
    let server = Server::start(move |request| match request.header("User-Agent") {
        Some("Box") => request.reply("200 OK", "", &stream),
        _ => request.reply("403 Forbidden", "", &[]),
    });
    let probe = |options: &[&str]| avtd().args(["probe", &server.url("/")]).args(options).output().unwrap();
    assert!(String::from_utf8(probe(&[]).stderr).unwrap().contains("403"));
    assert!(String::from_utf8(probe(&["--header", "User-Agent: Box"]).stdout).unwrap().contains("176x144"));
}
