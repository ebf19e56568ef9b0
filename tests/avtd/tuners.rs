//! RTSP servers that send MPEG-TS: SAT>IP tuners, head-ends with their oddities, and another avtd.

use crate::daemon::{Daemon, channel, on_demand, small_clip};
use crate::machine::{eventually, free_port};
use crate::server::{Request, Server, has_digest, pace};
use crate::streaming::assert_whole;
use std::io::Write;
use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use test_support::media;

const SDP: &[u8] = b"o=- broken\nm=video 0 RTP/AVP 33\na=control:track1\n";

fn clip() -> Vec<u8> {
    small_clip(6.0, "")
}

/// Plays the clip in RTP packets, on a thread of its own.
fn play(mut send: impl FnMut(&[u8]) -> bool + Send + 'static) {
    let mut number = 0u16;
    let stream = clip();
    std::thread::spawn(move || {
        pace(&stream, 0.0, |bytes| {
            bytes.chunks(7 * 188).all(|payload| {
                number += 1;
                send(&[&[0x80, 33][..], &number.to_be_bytes(), &[0; 8], payload].concat())
            })
        });
    });
}

fn client_port(request: &Request) -> Option<u16> {
    request.header("Transport")?.split_once("client_port=")?.1.split('-').next()?.parse().ok()
}

fn play_to(port: u16) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    play(move |packet| socket.send_to(packet, ("127.0.0.1", port)).is_ok());
}

/// It has only UDP, describes nothing, and closes the connection after each answer.
fn tuner() -> Server {
    let port = Mutex::new(0);
    Server::start(move |request| {
        let is_own = request.header("Session") == Some("s1") && request.target.ends_with("/stream=7");
        match (&*request.method, client_port(request)) {
            ("SETUP", None) => request.reply("461 Unsupported Transport", "", &[]),
            ("SETUP", Some(own)) if request.target.ends_with("/?src=1&freq=11494&pol=h&msys=dvbs2&pids=0,17") => {
                *port.lock().unwrap() = own;
                request.reply("200 OK", "Session: s1;timeout=2\r\ncom.ses.streamID: 7\r\n", &[]);
            }
            ("PLAY", _) if is_own => {
                request.reply("200 OK", "", &[]);
                play_to(*port.lock().unwrap());
            }
            ("OPTIONS" | "TEARDOWN", _) if is_own => request.reply("200 OK", "", &[]),
            _ => request.reply("404 Not Found", "", &[]),
        }
        request.hang_up();
    })
}

#[test]
fn a_satip_tuner_is_tuned_kept_alive_and_freed_under_either_scheme() {
    let tuners = [tuner(), tuner()];
    let source = |scheme, tuner: &Server| {
        on_demand(scheme, &format!("{scheme}://{}/?src=1&freq=11494&pol=h&msys=dvbs2&pids=0,17", tuner.address))
    };
    let daemon = Daemon::start(&format!("linger = 0\n{}{}", source("satip", &tuners[0]), source("rtsp", &tuners[1])));
    for (viewer, tuner) in ["/stream/satip", "/stream/rtsp"].map(|path| daemon.watch(path)).into_iter().zip(&tuners) {
        assert!(clip().starts_with(&viewer.pictures(75)));
        drop(viewer);
        eventually("the tuner is freed", || tuner.count("TEARDOWN") > 0);
        assert!(tuner.count("OPTIONS") >= 2, "{:?}", tuner.heads());
        assert_eq!([tuner.count("DESCRIBE"), tuner.count("PLAY")], [0, 1], "{:?}", tuner.heads());
    }
}

#[test]
fn a_server_that_redirects_renews_its_nonce_sends_junk_and_never_answers_a_keep_alive_plays_on() {
    let writing = Arc::new(Mutex::new(()));
    let server = Server::start(move |request| {
        let nonce = if matches!(&*request.method, "OPTIONS" | "DESCRIBE") { "first" } else { "second" };
        let challenge = format!(
            "WWW-Authenticate: Basic realm=\"r\"\r\nWWW-Authenticate: Digest realm=\"r\",nonce=\"{nonce}\"\r\n"
        );
        let is_known = has_digest(request, nonce);
        let _turn = writing.lock().unwrap();
        match &*request.method {
            "GET_PARAMETER" => {}
            "OPTIONS" => request.reply("200 OK", "Public: GET_PARAMETER\r\n", &[]),
            _ if !is_known => request.reply("401 Unauthorized", &challenge, &[]),
            "DESCRIBE" if request.target.ends_with("/old") => request.reply("302 Moved", "Location: /new?a=1\r\n", &[]),
            "DESCRIBE" => request.reply("200 OK", "Content-Base: rtsp://192.0.2.1/base/\r\n", SDP),
            "SETUP" if request.target == "rtsp://192.0.2.1/base/track1" => {
                request.reply("200 OK", "Session: s; timeout=1\r\nTransport: RTP/AVP/TCP;interleaved=6-7\r\n", &[]);
            }
            "PLAY" => {
                request.reply("200 OK", "", &[]);
                let (mut connection, writing) = (request.connection.try_clone().unwrap(), writing.clone());
                play(move |packet| {
                    let _turn = writing.lock().unwrap();
                    connection
                        .write_all(&[&b"\0junk$\x06"[..], &(packet.len() as u16).to_be_bytes(), packet].concat())
                        .is_ok()
                });
            }
            _ => request.reply("404 Not Found", "", &[]),
        }
    });
    let daemon = Daemon::start(&on_demand("tv", &format!("rtsp://me:hush@{}/old", server.address)));
    assert!(clip().starts_with(&daemon.watch("/stream/tv").pictures(75)));
    assert!(
        server.count("GET_PARAMETER") >= 3
            && server.heads().iter().all(|head| !head.contains("Basic") && !head.contains("hush"))
    );
}

#[test]
fn a_server_that_takes_tcp_and_then_sends_nothing_is_asked_for_udp() {
    let port = Mutex::new(None);
    let server = Server::start(move |request| {
        request.reply("200 OK", "Session: s\r\n", if request.method == "DESCRIBE" { SDP } else { &[] });
        match &*request.method {
            "SETUP" => *port.lock().unwrap() = client_port(request),
            "PLAY" => port.lock().unwrap().into_iter().for_each(play_to),
            _ => {}
        }
    });
    let url = format!("rtsp://{}/", server.address);
    let daemon = Daemon::start(&format!("source_timeout = '3s'\n{}", channel("tv", &url)));
    assert_whole(&daemon.watch("/stream/tv").pictures(30));
    assert!(server.count("TEARDOWN") >= 1);
}

#[test]
fn another_avtd_is_a_source_over_both_transports() {
    let address = format!("127.0.0.1:{}", free_port());
    let upstream = Daemon::looping(&format!("rtsp_listen = '{address}'\nviewer_tokens = ['hush']"));
    let source =
        |way| format!("{}rtsp_transport = '{way}'\n", on_demand(way, &format!("rtsp://{address}/tv?token=hush")));
    let daemon = Daemon::start(&format!("linger = 0\n{}", ["tcp", "udp"].map(source).concat()));
    for way in ["tcp", "udp"] {
        let stream = daemon.watch(&format!("/stream/{way}")).pictures(50);
        media::assert_well_framed(&stream);
        assert!(media::frames(&stream).len() >= 47 && upstream.log().contains(&format!("rtsp-{way}")));
    }
    eventually("both sessions end", || upstream.metric("avtd_viewers") == 0.0);
    assert!(!daemon.log().contains("hush"));
}

#[test]
fn a_udpxy_url_may_end_in_a_label_or_a_name() {
    let daemon = Daemon::start("udpxy_allow = ['239.1.0.0/16']");
    for tail in ["$HD", "%24HD", "$4K/50", "/one.ts", "/a/b/", "?fcc=10.0.0.1:8027$HD"] {
        for (group, status) in [("/udp/239.1.1.1:5000", 200), ("/rtp/@239.1.1.1", 200), ("/udp/239.2.1.1:5000", 403)] {
            assert_eq!(daemon.ask("HEAD", &format!("{group}{tail}"), "").status, status, "{group}{tail}");
        }
    }
}
