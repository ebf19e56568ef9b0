//! Every kind of source.

use crate::daemon::{Daemon, Watcher, channel, clip, feed, send};
use crate::machine::{Process, eventually, free_port, isolate, run, sleep};
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use test_support::media::{self, VIDEO};

fn short_clip(options: &str) -> Vec<u8> {
    media::clip(1.0, &format!("-c:v mpeg2video -b:v 500k {options}"))
}

#[test]
fn rtp_with_every_optional_part_is_put_back_in_order() {
    let (daemon, port) = Daemon::listening("");
    let (viewer, source) = (daemon.watch("/stream/tv"), short_clip(""));
    let wrap = |(at, payload): (usize, &[u8])| {
        let head = [
            &[0xB2, 33][..],
            &(at as u16).wrapping_sub(20).to_be_bytes(),
            &[0; 4],
            &[7; 4],
            &[9; 8],
            &[0xBE, 0xDE, 0, 1, 1, 2, 3, 4],
        ]
        .concat();
        [&head, payload, &[0, 0, 3]].concat()
    };
    let mut datagrams: Vec<_> = source.chunks(7 * 188).enumerate().map(wrap).collect();
    datagrams[1..].chunks_mut(3).for_each(<[_]>::reverse);
    datagrams.insert(30, datagrams[25].clone());
    send(&UdpSocket::bind("127.0.0.1:0").unwrap(), ([127, 0, 0, 1], port).into(), &datagrams, 0.3);
    viewer.assert_gets(&source);
}

#[test]
fn multicast_groups_senders_and_interfaces_do_not_mix() {
    if !isolate() {
        return;
    }
    for line in [
        "link add out type veth peer name in",
        "link add other type veth peer name spare",
        "link set out up",
        "link set in up",
        "link set other up",
    ] {
        run(&format!("ip {line}"));
    }
    ["192.0.2.1/24", "192.0.2.2/24", "fd00::1/64 nodad", "fd00::2/64 nodad"]
        .iter()
        .for_each(|address| _ = run(&format!("ip address add {address} dev out")));
    run("ip route add 224.0.0.0/4 dev out");
    let sources = [
        "udp://@239.1.1.1:5000",
        "udp://239.1.1.2:5000?interface=192.0.2.1",
        "udp://192.0.2.1@232.1.1.1:5000?interface=out",
        "udp://192.0.2.2@232.1.1.1:5000",
        "udp://@[ff15::1]:5000?interface=out",
        "udp://[fd00::2]@[ff35::1]:5000?interface=out",
        "udp://@239.1.1.1:5000?interface=other",
    ];
    let channels: String = sources.iter().enumerate().map(|(at, source)| channel(&at.to_string(), source)).collect();
    let daemon = Daemon::start(&format!("udpxy_allow = ['239.1.0.0/16', '232.0.0.0/8']\n{channels}"));
    let paths = (0..7)
        .map(|at| format!("/stream/{at}"))
        .chain(["/udp/239.1.1.2%5000/".into(), "/rtp/192.0.2.2@232.1.1.1^5000".into()]);
    let viewers: Vec<_> = paths.map(|path| daemon.watch(&path)).collect();
    eventually("udpxy's groups are joined", || !daemon.get("/api/v1/channels").text().contains("idle"));
    let senders = [
        ("192.0.2.1", "239.1.1.1"),
        ("192.0.2.1", "239.1.1.2"),
        ("192.0.2.1", "232.1.1.1"),
        ("192.0.2.2", "232.1.1.1"),
        ("fd00::1", "ff15::1"),
        ("fd00::2", "ff35::1"),
        ("fd00::1", "ff35::1"),
    ];
    let streams: Vec<_> = (0..7).map(|at| short_clip(&format!("-s 176x144 -mpegts_service_id {}", at + 1))).collect();
    for ((from, group), stream) in senders.into_iter().zip(&streams) {
        let socket = UdpSocket::bind((from, 0)).unwrap();
        socket2::SockRef::from(&socket).bind_device(Some(b"out")).unwrap();
        send(&socket, SocketAddr::new(group.parse().unwrap(), 5000), &stream.chunks(7 * 188).collect::<Vec<_>>(), 0.1);
    }
    [(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (7, 1), (8, 3)]
        .iter()
        .for_each(|&(viewer, stream)| viewers[viewer].assert_gets(&streams[stream]));
    assert!(viewers[6].bytes().is_empty() && daemon.get("/status").text().contains("Active clients: 2"));
    drop(viewers);
    eventually("udpxy's groups are left", || daemon.get("/api/v1/channels").json().as_array().unwrap().len() == 7);
}

#[test]
fn nodes_chain_through_a_redirect_and_basic_auth_and_open_only_on_demand() {
    let (upstream, gate) = (Daemon::looping(""), TcpListener::bind("127.0.0.1:0").unwrap());
    let source = format!("http://me:p%40ss@{}/tuner", gate.local_addr().unwrap());
    let daemon = Daemon::start(&format!("linger = '200ms'\n{}on_demand = true", channel("tv", &source)));
    assert_eq!(daemon.get("/api/v1/channels").json()[0]["state"], "idle");
    let viewer = daemon.watch("/stream/tv");
    // The first connection fails, the second is ended from upstream, and the viewer sits through both.
    drop(gate.accept());
    for round in 0..2 {
        let mut request = loop {
            let (mut request, _) = gate.accept().unwrap();
            let head = BufReader::new(&request).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
            if head.filter(|line| line == "Authorization: Basic bWU6cEBzcw==").count() == 1 {
                break request;
            }
            let challenge = "401 Unauthorized\r\nWWW-Authenticate: Basic realm=\"tv\"\r\nConnection: close";
            write!(request, "HTTP/1.1 {challenge}\r\nContent-Length: 0\r\n\r\n").unwrap();
        };
        write!(request, "HTTP/1.1 302 Found\r\nLocation: {}\r\nContent-Length: 0\r\n\r\n", upstream.url("/stream/tv"))
            .unwrap();
        media::assert_well_framed(&viewer.more_pictures(30));
        if round == 0 {
            assert_eq!(
                upstream.ask("DELETE", &format!("/api/v1/connections/{}", upstream.newest_viewer()), "").status,
                204
            );
        }
    }
    assert!(media::frames(&viewer.more_pictures(1)).len() > 50);
    drop(viewer);
    eventually("the source is closed", || upstream.metric("avtd_viewers") == 0.0);
}

#[test]
fn https_is_pulled_only_from_a_server_that_is_trusted() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let at = folder.path().display();
    run(&format!(
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout {at}/key -out {at}/cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false"
    ));
    std::fs::write(folder.path().join("clip.ts"), clip()).unwrap();
    let _server =
        Process::quiet(&format!("env -C {at} openssl s_server -accept 127.0.0.1:{port} -cert cert -key key -WWW"));
    let settings = channel("tv", &format!("https://127.0.0.1:{port}/clip.ts"));
    let (trusting, wary) = (
        Daemon::with(&settings, &[], |command| _ = command.env("SSL_CERT_FILE", folder.path().join("cert"))),
        Daemon::start(&settings),
    );
    assert!(media::frames(&trusting.watch("/stream/tv").pictures(10)).len() >= 7);
    eventually("the certificate is refused", || wary.log().contains("certificate"));
    assert_eq!(wary.metric("avtd_bytes_in_total"), 0.0);
}

/// A channel on demand, its viewers, and the connection by which its HTTP source has begun to answer.
fn pulling<const N: usize>(paths: [&str; N]) -> (Daemon, [Watcher; N], TcpStream) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let source = channel("tv", &format!("http://{}/", server.local_addr().unwrap()));
    let daemon = Daemon::start(&format!("source_timeout = '1min'\nmax_lag = '1min'\n{source}on_demand = true"));
    let (viewers, (mut connection, _)) = (paths.map(|path| daemon.watch(path)), server.accept().unwrap());
    BufReader::new(&connection).lines().map(Result::unwrap).find(String::is_empty);
    connection.write_all(b"HTTP/1.0 200 OK\r\n\r\n").unwrap();
    (daemon, viewers, connection)
}

#[test]
fn an_http_source_that_pauses_within_a_picture_goes_on_intact() {
    let ((_daemon, [plain, capped], mut connection), stream) =
        (pulling(["/stream/tv", "/stream/tv?max_rate=1M"]), clip());
    let (before, after) = stream.split_at(media::picture_starts(&stream).nth(25).unwrap() + 1000);
    connection.write_all(before).unwrap();
    plain.pictures(24);
    sleep(4.0);
    connection.write_all(after).unwrap();
    plain.assert_gets(&stream);
    assert!(media::frames(&capped.pictures(90)).len() >= 90);
}

#[test]
fn live_packets_of_192_and_204_bytes_are_found() {
    let (daemon, port) = Daemon::listening("");
    let (source, socket) = (short_clip(""), UdpSocket::bind("127.0.0.1:0").unwrap());
    let viewer = daemon.watch("/stream/tv");
    for (round, [before, after]) in [(1, [4, 0]), (2, [0, 16])] {
        let frame = |packet| [&[0; 4][..before], packet, &[0; 16][..after]].concat();
        let framed: Vec<_> = source.chunks(188).flat_map(frame).collect();
        let datagrams: Vec<_> = framed.chunks(7 * (188 + before + after)).collect();
        send(&socket, ([127, 0, 0, 1], port).into(), &datagrams, 0.3);
        assert!(viewer.pictures(25 * round - 2).starts_with(&source[..source.len() / 2]));
    }
}

#[test]
fn a_live_source_that_is_no_transport_stream_is_named_for_what_it_seems_once() {
    for (stream, seeming) in [(short_clip("-f vob"), "program stream"), (b"no signal\n".repeat(9000), "to be text")] {
        let ((pulled, _viewer, mut connection), (sent, port)) = (pulling(["/stream/tv"]), Daemon::listening(""));
        connection.write_all(&stream.repeat(3)).unwrap();
        feed(port, &stream.repeat(3), 1.0);
        let error = |daemon: &Daemon| daemon.get("/api/v1/channels").json()[0]["error"].to_string();
        for daemon in [&pulled, &sent] {
            eventually(seeming, || error(daemon).contains(seeming) && daemon.log().contains(seeming));
            assert_eq!(daemon.log().matches("WARN").count(), 1);
        }
        feed(port, &short_clip(""), 0.3);
        eventually("it is forgotten", || error(&sent) == "null");
    }
}

#[test]
fn a_silent_udpxy_group_is_no_source_that_is_down() {
    if !isolate() {
        return;
    }
    let daemon = Daemon::start("udpxy_allow = ['239.0.0.0/8']\nudpxy_interface = 'lo'");
    let _viewer = daemon.watch("/udp/239.1.1.1:5000");
    eventually("it is joined", || daemon.get("/api/v1/channels").json()[0]["state"] == "silent");
    assert_eq!(daemon.metric("avtd_source_up{channel=\"udp/*\"}"), 1.0);
}

#[test]
fn a_channel_can_be_one_programme_of_a_multiplex() {
    let multiplex = media::clip(
        2.0,
        "-map 0 -map 1 -map 0 -map 1 -c:v mpeg2video -s:v:1 176x144 -program program_num=5:st=2:st=3 -program program_num=9:st=0:st=1",
    );
    let settings = format!(
        "{}programme = 9\n{}programme = 3",
        channel("tv", "file://clip.ts"),
        channel("absent", "file://clip.ts")
    );
    let daemon = Daemon::with(&settings, &multiplex, |_| {});
    let stream = daemon.watch("/stream/tv?max_rate=300k").pictures(30);
    media::assert_well_framed(&stream);
    let found =
        media::filter("ffprobe", "-v error -show_entries program=program_num:stream=width -of flat -", &stream).0;
    let found = String::from_utf8(found).unwrap();
    assert!(
        found.matches("program_num").count() == 1
            && found.contains("num=9")
            && found.contains("352")
            && !found.contains("176"),
        "{found}"
    );
    assert!(daemon.get("/api/v1/channels").json()[0]["error"].as_str().unwrap().contains("[5, 9]"));
}

#[test]
fn every_kind_of_channel_is_relayed_and_says_how_it_adapts() {
    let mut scrambled = short_clip("");
    scrambled.chunks_mut(188).filter(|packet| media::pid(packet) == VIDEO).for_each(|packet| packet[3] |= 0x80);
    let [h264, hevc] = ["libx264", "libx265"].map(|codec| media::clip(1.0, &format!("-c:v {codec} -preset ultrafast")));
    for (stream, adaptation) in [
        (short_clip(""), "requantise"),
        (h264, "requantise"),
        (media::clip(1.0, "-c:v libx264 -preset ultrafast -pix_fmt yuv422p"), "drop_pictures"),
        (hevc, "requantise"),
        (media::clip(1.0, "-vn"), "none"),
        (scrambled, "none"),
    ] {
        let (daemon, port) = Daemon::listening("");
        let viewer = daemon.watch("/stream/tv");
        feed(port, &stream, 0.4);
        viewer.assert_gets(&stream);
        let state = &daemon.get("/api/v1/channels").json()[0];
        assert_eq!(state["adaptation_reason"].is_string(), adaptation == "drop_pictures");
        assert!(state["adaptation"] == adaptation && state["focusable"] == (adaptation == "requantise"), "{state}");
    }
}

#[test]
fn video_that_cannot_be_read_passes_whole_under_a_cap_and_the_api_says_why() {
    let mut scrambled = short_clip("");
    scrambled.chunks_mut(188).filter(|packet| media::pid(packet) == VIDEO).for_each(|packet| packet[3] |= 0x80);
    let oversize = media::clip(1.0, "-c:v mpeg2video -s 2560x32");
    for (stream, error) in [(scrambled, None), (oversize, Some("2560x32 is past the limit"))] {
        let (daemon, port) = Daemon::listening("");
        let viewer = daemon.watch("/stream/tv?max_rate=100k");
        feed(port, &stream, 0.4);
        viewer.assert_gets(&stream);
        let state = &daemon.get("/api/v1/channels").json()[0];
        assert!(state["adaptation"] == "none" && state["focusable"] == false, "{state}");
        assert!(error.is_none_or(|error| state["error"].as_str().unwrap().contains(error)), "{state}");
    }
}

#[test]
fn rubbish_on_one_channel_is_counted_and_hurts_no_other() {
    let port = free_port();
    let daemon = Daemon::looping(&channel("bad", &format!("udp://127.0.0.1:{port}")));
    let (good, _bad, mut damaged) = (daemon.watch("/stream/tv"), daemon.watch("/stream/bad?max_rate=300k"), clip());
    let mut dice = fastrand::Rng::with_seed(5);
    (0..9000).for_each(|_| damaged[dice.usize(2000..1_000_000)] = dice.u8(..));
    feed(port, &damaged, 1.5);
    assert!(media::frames(&good.more_pictures(5)).len() > 30);
    for kind in ["sync_loss", "continuity", "transport", "crc"] {
        let count = |name| daemon.metric(&format!("avtd_input_errors_total{{channel=\"{name}\",kind=\"{kind}\"}}"));
        assert!(count("bad") > 0.0 && count("tv") == 0.0, "{kind}");
    }
}

#[test]
fn datagrams_that_are_cut_anywhere_are_not_taken_for_rtp() {
    let (daemon, port) = Daemon::listening("");
    let (viewer, mut source) = (daemon.watch("/stream/tv"), short_clip(""));
    source[3 * 1472..][..2].copy_from_slice(&[0x80, 33]);
    let datagrams: Vec<_> = source.chunks(1472).collect();
    send(&UdpSocket::bind("127.0.0.1:0").unwrap(), ([127, 0, 0, 1], port).into(), &datagrams, 0.3);
    viewer.assert_gets(&source);
}

#[test]
fn a_source_with_tables_but_neither_picture_nor_sound_is_not_live() {
    let (daemon, port) = Daemon::listening("");
    let clip = crate::daemon::clip();
    let is_table = |packet: &&[u8]| ![media::VIDEO, media::AUDIO].contains(&media::pid(packet));
    crate::daemon::feed(port, &clip.chunks(188).filter(is_table).collect::<Vec<_>>().concat(), 2.0);
    daemon.assert_fails("tv", "neither picture nor sound");
    assert!(daemon.metric("avtd_source_up") == 0.0 && !daemon.log().contains("\"Live\""));
    crate::daemon::feed(port, &clip, 1.0);
    assert!(daemon.log().contains("\"Live\""));
}
