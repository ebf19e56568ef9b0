//! Viewers over HTTP, on good links and bad.

use crate::daemon::{self, Daemon, Watcher, clip, feed};
use crate::machine::{eventually, isolate, run, sleep};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use test_support::media::{self, AUDIO, VIDEO};

pub const FRUGAL: &str = "avtd_viewers{channel=\"tv\",mode=\"frugal\"}";

/// Every picture and every audio packet from the first on, undamaged.
#[track_caller]
pub fn assert_whole(stream: &[u8]) {
    media::assert_well_framed(stream);
    let mut times = media::times(stream, VIDEO);
    assert!(media::frames(stream).len() + 2 >= times.len());
    times.sort();
    assert!(times[..times.len() - 3].windows(2).all(|pair| pair[1] - pair[0] == 3600));
    assert!(media::packets(stream, AUDIO).count() > times.len());
}

#[test]
fn a_silent_channel_holds_its_viewers_who_then_get_the_sources_bytes_with_nothing_decoded() {
    let (daemon, port) = Daemon::listening("");
    let mut old = BufReader::new(TcpStream::connect(daemon.address).unwrap());
    old.get_mut().write_all(b"GET /stream/tv HTTP/1.0\r\n\r\n").unwrap();
    assert_eq!(
        (&mut old).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect::<Vec<_>>()[0],
        "HTTP/1.0 200 OK"
    );
    let viewers = [Watcher::of(old), daemon.watch("/stream/tv"), daemon.watch("/stream/tv?max_rate=20M")];
    sleep(1.2);
    feed(port, &clip(), 3.0);
    viewers.iter().for_each(|viewer| viewer.assert_gets(&clip()));
    assert_eq!(daemon.metric("avtd_pictures_decoded_total"), 0.0);
    assert_eq!(daemon.metric("avtd_bytes_out_total"), 3.0 * daemon.metric("avtd_bytes_in_total"));
    drop(viewers);
    eventually("they are freed", || daemon.metric("avtd_viewers") == 0.0);
}

#[test]
fn a_late_viewer_starts_from_the_tables_and_the_last_i_picture() {
    let (daemon, port) = Daemon::listening("");
    let (source, starts) = (clip(), media::picture_starts(&clip()).collect::<Vec<_>>());
    let early = daemon.watch("/stream/tv");
    feed(port, &source[..starts[30]], 0.5);
    early.assert_gets(&source[..starts[30]]);
    let stream = daemon.watch("/stream/tv").pictures(7);
    assert!(media::pid(&stream) == 0 && stream[2 * 188..] == source[starts[22]..starts[29]]);
    assert_eq!(media::frames(&stream).len(), 5);
}

#[test]
fn a_cap_holds_for_the_whole_stream_through_the_files_loop() {
    let daemon = Daemon::looping("");
    let viewers = [(9e5, "max_rate=900k"), (4e5, "max_rate=400+kbit/s&adapt=false")]
        .map(|(cap, query)| (cap, daemon.watch(&format!("/stream/tv?{query}"))));
    for (cap, viewer) in &viewers {
        let stream = viewer.pictures(150);
        assert_whole(&stream);
        assert!((0.9..1.04).contains(&(8.0 * stream.len() as f64 / 6.0 / cap)), "{} bytes at {cap}", stream.len());
    }
    assert_eq!(daemon.metric(FRUGAL), 2.0);
}

#[test]
fn a_cap_below_the_smallest_video_keeps_the_audio() {
    let daemon = Daemon::looping("");
    let viewer = daemon.watch("/stream/tv?max_rate=110k");
    eventually("eight seconds of audio come", || media::packets(&viewer.bytes(), AUDIO).count() > 8 * 45);
    media::assert_well_framed(&viewer.bytes());
    assert!(
        viewer.bytes().len() < 9 * 130_000 / 8 && daemon.metric("avtd_pictures_dropped_total") > 0.0,
        "{}",
        viewer.bytes().len()
    );
}

#[test]
fn a_narrow_link_gets_every_picture_and_a_wide_one_the_source_again() {
    if !isolate() {
        return;
    }
    let daemon = Daemon::looping("");
    let viewer = daemon.watch("/stream/tv");
    viewer.pictures(25);
    run("tc qdisc add dev lo root tbf rate 900kbit burst 8k latency 200ms");
    viewer.more_pictures(100);
    // At any one moment, the controller may be probing for more.
    eventually("the target is near the link's rate", || {
        let state = &daemon.get("/api/v1/viewers").json()[0];
        state["mode"] == "frugal" && state["target_rate"].as_u64().is_some_and(|rate| rate < 1_400_000)
    });
    run("tc qdisc del dev lo root");
    eventually("the source is back", || daemon.metric(FRUGAL) == 0.0);
    let stream = viewer.more_pictures(40);
    assert_whole(&stream);
    assert!(media::frames(&clip()).contains(media::frames(&stream).last().unwrap()));
}

#[test]
fn an_outage_brings_timeouts_under_both_laws_and_loses_nothing() {
    if !isolate() {
        return;
    }
    let daemons = ["adaptive", "classic"].map(|law| Daemon::looping(&format!("law = '{law}'\nmax_lag = '20s'")));
    let viewers = daemons.each_ref().map(|daemon| daemon.watch("/stream/tv"));
    viewers[1].pictures(25);
    media::filter("nft", "-f -", b"table ip outage { chain way { type filter hook input priority 0; drop; }; }");
    sleep(1.2);
    run("nft flush ruleset");
    for (daemon, viewer) in daemons.iter().zip(viewers) {
        assert_whole(&viewer.more_pictures(100));
        assert!(
            daemon.metric("avtd_transport_timeouts_total") >= 1.0
                && daemon.metric("avtd_pictures_recoded_total") > 10.0
        );
        eventually("the source is back", || daemon.metric(FRUGAL) == 0.0);
    }
}

#[test]
fn a_peer_that_vanishes_is_dropped() {
    if !isolate() {
        return;
    }
    let daemon = Daemon::looping("peer_timeout = '1s'");
    let (_, viewer) = daemon::open(daemon.address, "GET", "/stream/tv", "", &[]);
    let rule = format!(
        "table ip gone {{ chain way {{ type filter hook input priority 0; tcp dport {} drop; }}; }}",
        viewer.get_ref().local_addr().unwrap().port()
    );
    media::filter("nft", "-f -", rule.as_bytes());
    eventually("it is freed", || daemon.metric("avtd_viewers") == 0.0 && daemon.metric("avtd_connections") == 1.0);
}

/// A viewer whose kernel holds little, so that its reading shows at once.
fn narrow_viewer(daemon: &Daemon) -> BufReader<TcpStream> {
    let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(16 << 10).and_then(|()| socket.connect(&daemon.address.into())).unwrap();
    let mut reader = BufReader::new(TcpStream::from(socket));
    reader.get_mut().write_all(b"GET /stream/tv HTTP/1.0\r\n\r\n").unwrap();
    (&mut reader).lines().find(|line| line.as_ref().unwrap().is_empty());
    reader
}

#[test]
fn a_slow_reader_gets_every_picture_smaller() {
    let daemon = Daemon::looping("");
    let (mut reader, mut stream) = (narrow_viewer(&daemon), vec![0; 188 * 4500]);
    for part in stream.chunks_mut(188 * 15) {
        reader.read_exact(part).unwrap();
        sleep(0.025);
    }
    stream.truncate(media::picture_starts(&stream).last().unwrap());
    assert_whole(&stream);
    assert!(
        media::times(&stream, VIDEO).len() > 130 && daemon.metric(FRUGAL) == 1.0,
        "{}",
        media::times(&stream, VIDEO).len()
    );
}

#[test]
fn a_viewer_who_pauses_past_the_lag_limit_skips_cleanly_and_delays_nobody() {
    let daemon = Daemon::looping("max_lag = '1s'");
    let (paused, other) = (narrow_viewer(&daemon), daemon.watch("/stream/tv"));
    assert_whole(&other.pictures(75));
    let stream = Watcher::of(paused).pictures(50);
    media::assert_well_framed(&stream);
    assert!(media::frames(&stream).len() >= 48 && daemon.metric("avtd_viewer_skips_total") == 1.0);
    eventually("it has the source", || daemon.metric(FRUGAL) == 0.0);
}

#[test]
fn the_admin_sees_viewers_by_id_and_can_end_one() {
    let daemon = Daemon::looping("");
    let viewers = [daemon.watch("/stream/tv?viewer=hush"), daemon.watch("/stream/tv")];
    let listed = daemon.get("/api/v1/viewers");
    let path = format!("/api/v1/connections/{}", listed.json()[0]["id"]);
    assert_eq!(
        (daemon.get(&path).json()["channel"].as_str(), daemon.ask("DELETE", &path, "").status),
        (Some("tv"), 204)
    );
    eventually("it ends", || viewers[0].has_ended() && daemon.get(&path).status == 404);
    viewers[1].more_pictures(5);
    assert!(!(listed.text() + &daemon.log() + &daemon.get("/metrics").text()).contains("hush"));
}
