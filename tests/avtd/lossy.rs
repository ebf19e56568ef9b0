//! RTP, RIST and RTSP, with other people's senders and receivers.

use crate::daemon::{Daemon, channel, clip, feed};
use crate::machine::{PATIENCE, Process, eventually, free_port, sleep};
use crate::players::assert_plays;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use test_support::media;

/// Runs a step on each datagram that comes to some ports, until it is dropped.
pub struct Taps(Arc<AtomicBool>);

impl Taps {
    fn new<F: FnMut(&UdpSocket, &[u8], SocketAddr) + Send + 'static>(
        ports: impl IntoIterator<Item = (u16, F)>,
    ) -> Self {
        let stopped = Arc::new(AtomicBool::new(false));
        for (port, mut step) in ports {
            let (socket, stopped, mut buffer) =
                (UdpSocket::bind(("127.0.0.1", port)).unwrap(), stopped.clone(), [0; 2048]);
            socket
                .set_read_timeout(Some(Duration::from_millis(100)))
                .and_then(|()| socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20))
                .unwrap();
            std::thread::spawn(move || {
                while !stopped.load(Ordering::Relaxed) {
                    socket
                        .recv_from(&mut buffer)
                        .into_iter()
                        .for_each(|(length, from)| step(&socket, &buffer[..length], from));
                }
            });
        }
        Self(stopped)
    }
}

impl Drop for Taps {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// A path to a port and those for RTCP, parity and layers above it, and back. It loses the media port's datagrams by their count
/// in each direction.
pub fn lossy_path(to: u16, loses: fn(usize) -> bool, loses_back: fn(usize) -> bool) -> (u16, Taps) {
    let port = free_port();
    let relay = |offset: u16| {
        let far = SocketAddr::from(([127, 0, 0, 1], to + offset));
        let mut near = None;
        let mut counts = [0; 2];
        move |socket: &UdpSocket, datagram: &[u8], from| {
            let is_back = from == far;
            let count = &mut counts[usize::from(is_back)];
            *count += 1;
            if !is_back {
                near = Some(from);
            }
            let is_lost = offset == 0 && if is_back { loses_back(*count) } else { loses(*count) };
            if let Some(target) = if is_back { near } else { Some(far) }.filter(|_| !is_lost) {
                _ = socket.send_to(datagram, target);
            }
        }
    };
    (port, Taps::new([0, 1, 2, 4, 6].map(|offset| (port + offset, relay(offset)))))
}

type Kept = Arc<Mutex<Vec<(Instant, Vec<u8>)>>>;

fn sink() -> (u16, Kept, Taps) {
    let (port, kept) = (free_port(), Kept::default());
    let own = kept.clone();
    (
        port,
        kept,
        Taps::new([(port, move |_: &UdpSocket, datagram: &[u8], _| {
            own.lock().unwrap().push((Instant::now(), datagram.into()))
        })]),
    )
}

/// The stream of datagrams, once there is enough of it, from its first picture for this many.
fn gathered(kept: &Kept, pictures: usize) -> Vec<u8> {
    let stream = || kept.lock().unwrap().iter().flat_map(|(_, datagram)| datagram.clone()).collect::<Vec<_>>();
    eventually("the pictures come", || media::picture_starts(&stream()).count() > pictures);
    let stream = stream();
    stream[..media::picture_starts(&stream).nth(pictures).unwrap()].into()
}

fn pushing(url: &str, options: &str) -> Daemon {
    Daemon::start(&format!("{}[[channel.push]]\nurl = '{url}'\n{options}", channel("tv", "file://clip.ts")))
}

/// One in 23, from when the stream is under way.
fn some(count: usize) -> bool {
    count > 150 && count.is_multiple_of(23)
}

#[track_caller]
fn assert_mended(daemon: &Daemon, stream: &[u8]) {
    media::assert_well_framed(stream);
    let count = |fate| daemon.metric(&format!("avtd_input_datagrams_total{{channel=\"tv\",fate=\"rtp_{fate}\"}}"));
    assert!(count("lost") == 0.0 && count("repaired") > 10.0, "{} lost, {} repaired", count("lost"), count("repaired"));
    assert!(media::frames(stream).len() > 70);
}

#[test]
fn a_udp_push_keeps_its_cap_and_an_i_picture_is_no_burst() {
    let (port, kept, _taps) = sink();
    let _daemon = pushing(&format!("udp://127.0.0.1:{port}"), "max_rate = '1M'");
    assert!(media::frames(&gathered(&kept, 100)).len() >= 98);
    let kept = kept.lock().unwrap();
    let rate = 8.0 * kept.iter().map(|(_, datagram)| datagram.len() + 28).sum::<usize>() as f64
        / (kept[kept.len() - 1].0 - kept[0].0).as_secs_f64();
    assert!((0.85e6..1.02e6).contains(&rate), "{rate}");
    // An I picture is 20 datagrams, and they would come at once in each GOP.
    let bursts = kept.windows(10).filter(|run| run[9].0 - run[0].0 < Duration::from_millis(10)).count();
    assert!(bursts < 20 && kept.iter().all(|(_, datagram)| datagram.len() <= 1316), "{bursts}");
}

#[test]
fn one_avtd_feeds_another_across_loss_by_repeats_by_parity_or_by_a_second_path() {
    for (scheme, options, second) in [
        ("rist", "", false),
        ("rtp", "", false),
        ("rtp", "nack = false\nfec = '5x5'", false),
        ("rtp", "nack = false\nfec = 'off'", true),
    ] {
        let ports = [free_port(), free_port()];
        let paths = [lossy_path(ports[0], some, |_| false), lossy_path(ports[1], |count| count > 400, |_| false)];
        let url = |key: &str, port: u16| {
            if second { format!("{key} = '{scheme}://127.0.0.1:{port}'") } else { String::new() }
        };
        let receiver = Daemon::start(
            &(channel("tv", &format!("{scheme}://127.0.0.1:{}", ports[usize::from(second)]))
                + &url("second_source", ports[0])),
        );
        let viewer = receiver.watch("/stream/tv");
        if second {
            // The first path fails for good, and the second loses nothing.
            let _sender = pushing(
                &format!("rtp://127.0.0.1:{}", paths[1].0),
                &format!("{options}\n{}", url("second_url", ports[0])),
            );
            assert!(viewer.pictures(90) == clip()[..viewer.pictures(90).len()]);
        } else {
            let _sender = pushing(&format!("{scheme}://127.0.0.1:{}", paths[0].0), options);
            assert_mended(&receiver, &viewer.pictures(90));
        }
    }
}

#[test]
fn what_cannot_be_mended_is_concealed_and_counted() {
    let port = free_port();
    let (receiver, (path, _taps)) = (
        Daemon::start(&channel("tv", &format!("rtp://127.0.0.1:{port}?buffer=50ms"))),
        lossy_path(port, |count| count > 99 && count % 97 == 5, |_| false),
    );
    let viewer = receiver.watch("/stream/tv");
    let _sender = pushing(&format!("rtp://127.0.0.1:{path}"), "nack = false\nfec = 'off'");
    assert!(media::frames(&viewer.pictures(90)).len() >= 88);
    assert!(receiver.metric("avtd_input_datagrams_total{channel=\"tv\",fate=\"rtp_lost\"}") >= 5.0);
}

#[test]
fn ffmpegs_parity_mends_our_input() {
    let port = free_port();
    let (daemon, (path, _taps)) = (
        Daemon::start(&channel("tv", &format!("rtp://127.0.0.1:{port}"))),
        lossy_path(port, |count| some(count) || some(count - 1), |_| false),
    );
    let viewer = daemon.watch("/stream/tv");
    let input = daemon.file("clip.ts");
    let _ffmpeg = Process::quiet(&format!(
        "ffmpeg -re -i {} -c copy -f rtp_mpegts -fec prompeg=l=5:d=5 rtp://127.0.0.1:{path}",
        input.display()
    ));
    let stream = viewer.pictures(80);
    assert_mended(&daemon, &stream);
}

#[test]
fn our_parity_mends_gstreamers_input() {
    let (port, (out, kept, _sink)) = (free_port(), sink());
    let (path, _taps) = lossy_path(port, |count| some(count) || some(count - 1), |_| false);
    let source = |offset: u16, caps: &str| {
        format!("udpsrc address=127.0.0.1 port={} caps=application/x-rtp,{caps} ! queue", port + offset)
    };
    let _gstreamer = Process::quiet(&format!(
        "gst-launch-1.0 rtpst2022-1-fecdec name=fec ! rtpjitterbuffer latency=900 ! rtpmp2tdepay ! udpsink host=127.0.0.1 port={out} sync=false {} ! fec.sink {} ! fec.fec_0 {} ! fec.fec_1",
        source(0, "media=video,clock-rate=90000,encoding-name=MP2T,payload=33"),
        source(2, "payload=96"),
        source(4, "payload=96")
    ));
    eventually("GStreamer listens", || {
        std::fs::read_to_string("/proc/net/udp").unwrap().contains(&format!(":{:04X} ", port + 4))
    });
    sleep(0.5);
    let _daemon = pushing(&format!("rtp://127.0.0.1:{path}"), "fec = '5x5'");
    let stream = gathered(&kept, 90);
    assert!(stream == clip()[..stream.len()]);
}

#[test]
fn librist_receives_from_us_and_sends_to_us_under_loss() {
    let (port, (out, kept, _sink)) = (free_port(), sink());
    let _receiver =
        Process::quiet(&format!("ristreceiver -p 0 -i rist://@127.0.0.1:{port}?buffer=1000 -o udp://127.0.0.1:{out}"));
    let (path, _taps) = lossy_path(port, some, |_| false);
    let sender = pushing(&format!("rist://127.0.0.1:{path}"), "");
    media::assert_well_framed(&gathered(&kept, 100));
    assert!(sender.metric("avtd_repair_packets_total") > 10.0 && sender.metric("avtd_transport_timeouts_total") == 0.0);
    drop(sender);

    let [port, input] = [free_port(), free_port()];
    let (daemon, (path, _taps)) =
        (Daemon::start(&channel("tv", &format!("rist://127.0.0.1:{port}"))), lossy_path(port, some, |_| false));
    let viewer = daemon.watch("/stream/tv");
    let _sender =
        Process::quiet(&format!("ristsender -p 0 -i udp://127.0.0.1:{input} -o rist://127.0.0.1:{path}?buffer=1000"));
    sleep(1.5);
    feed(input, &clip(), 4.0);
    assert_mended(&daemon, &viewer.pictures(80));
}

fn with_rtsp(settings: &str) -> (Daemon, SocketAddr) {
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    (Daemon::looping(&format!("rtsp_listen = '{address}'\n{settings}")), address)
}

#[test]
fn ffmpeg_and_mpv_play_rtsp_over_both_transports() {
    let (daemon, address) = with_rtsp("viewer_tokens = ['t']");
    for transport in ["udp", "tcp"] {
        let url = format!("rtsp://{address}/tv?token=t&max_rate=1500k");
        assert_plays(&format!("--rtsp-transport={transport} {url}"), &format!("-rtsp_transport {transport} -i {url}"));
        assert_eq!(daemon.log().matches(&format!("rtsp-{transport}")).count(), 2);
    }
    eventually("they are freed", || daemon.metric("avtd_viewers") == 0.0);
}

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Returns the answer, whose head has bare line feeds.
    pub fn ask(&mut self, request: &str, headers: &str) -> String {
        write!(self.0.get_mut(), "{request} RTSP/1.0\r\nCSeq: 7\r\n{headers}\r\n").unwrap();
        let head = (&mut self.0)
            .lines()
            .map(Result::unwrap)
            .take_while(|line| !line.is_empty())
            .collect::<Vec<_>>()
            .join("\n");
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("Content-Length: "))
            .map_or(0, |length| length.parse().unwrap());
        let mut body = vec![0; length];
        self.0.read_exact(&mut body).unwrap();
        format!("{head}\n\n{}", String::from_utf8_lossy(&body))
    }
}

#[test]
fn rtsp_media_goes_only_to_who_asked_and_only_while_they_keep_alive() {
    let ((daemon, address), (port, kept, _sink)) = (with_rtsp("peer_timeout = '1s'\nviewer_tokens = ['t']"), sink());
    let (elsewhere, mut client) = (UdpSocket::bind(("127.0.0.2", port)).unwrap(), Client::new(address));
    let transport = format!("Transport: RTP/AVP;unicast;destination=127.0.0.2;client_port={port}-{}\r\n", port + 1);
    for (request, headers, status) in [
        ("DESCRIBE rtsp://n/tv", "", "401"),
        ("SETUP rtsp://n/tv?token=x", &*transport, "401"),
        ("DESCRIBE rtsp://n/no?token=t", "", "404"),
        ("PLAY rtsp://n/tv?token=t", "", "455"),
        ("SETUP rtsp://n/tv?token=t", "Transport: RTP/AVP;multicast\r\n", "461"),
        ("SETUP rtsp://n/tv?token=t", &transport, "200"),
        ("PLAY rtsp://n/tv", "Session: other\r\n", "454"),
        ("PLAY rtsp://n/tv", "", "200"),
    ] {
        let answer = client.ask(request, headers);
        assert!(answer.starts_with(&format!("RTSP/1.0 {status}")), "{request}");
        assert!(headers != transport || status != "200" || answer.contains("timeout=2"), "{answer}");
    }
    for _ in 0..6 {
        sleep(0.5);
        assert!(client.ask("GET_PARAMETER rtsp://n/tv", "").starts_with("RTSP/1.0 200"));
    }
    assert!(daemon.metric("avtd_viewers") == 1.0 && kept.lock().unwrap().len() > 100);
    assert!(elsewhere.set_nonblocking(true).and_then(|()| elsewhere.recv(&mut [0; 9])).is_err());
    eventually("the session ends", || daemon.metric("avtd_viewers") == 0.0);

    for rubbish in
        [b"\x16\x03\x01 hello\r\n\r\n".to_vec(), [&b"OPTIONS * RTSP/1.0\r\nA: "[..], &[b'a'; 20_000]].concat()]
    {
        let mut client = Client::new(address);
        client.0.get_mut().write_all(&rubbish).unwrap();
        let mut answer = Vec::new();
        _ = client.0.read_to_end(&mut answer);
        assert!(answer.starts_with(b"RTSP/1.0 400"));
    }
    assert!(Client::new(address).ask("OPTIONS *", "").contains("DESCRIBE"));
}

#[test]
fn an_rtsp_session_waits_for_play_as_long_as_it_says_and_takes_bare_line_feeds() {
    let (_daemon, address) = with_rtsp("header_timeout = '2s'");
    let mut client = Client::new(address);
    assert!(client.ask("SETUP rtsp://n/tv", "Transport: RTP/AVP/TCP\n").contains("timeout=60"));
    sleep(3.0);
    assert!(client.ask("PLAY rtsp://n/tv", "").starts_with("RTSP/1.0 200"));
    let answer = Client::new(address).ask("DESCRIBE no url", "");
    assert!(answer.starts_with("RTSP/1.0 400") && answer.contains("CSeq: 7"), "{answer}");
}

#[test]
fn an_rtsp_client_may_pause_and_fall_back_from_udp_to_tcp_on_one_connection() {
    let (daemon, address) = with_rtsp("");
    let (port, _kept, _sink) = sink();
    let mut client = Client::new(address);
    let udp = format!("Transport: RTP/AVP;unicast;client_port={port}-{}\r\n", port + 1);
    for (method, headers, viewers) in [
        ("SETUP", &*udp, 0.0),
        ("PLAY", "", 1.0),
        ("PAUSE", "", 0.0),
        ("PLAY", "", 1.0),
        ("PAUSE", "", 0.0),
        ("TEARDOWN", "", 0.0),
        ("SETUP", "Transport: RTP/AVP/TCP;interleaved=0-1\r\n", 0.0),
        ("PLAY", "", 1.0),
    ] {
        assert!(client.ask(&format!("{method} rtsp://n/tv"), headers).starts_with("RTSP/1.0 200"), "{method}");
        eventually(method, || daemon.metric("avtd_viewers") == viewers);
    }
    let mut frame = [0; 17];
    client.0.read_exact(&mut frame).unwrap();
    assert_eq!((frame[0], frame[16]), (b'$', 0x47));
}

#[test]
fn a_revoked_token_ends_its_streams_of_every_kind_and_no_others() {
    let (daemon, address) = with_rtsp("viewer_tokens = ['kept', 'revoked']");
    let [kept, revoked] = ["/stream/tv?token=kept", "/t/revoked/auto/v1"].map(|path| daemon.watch(path));
    let (port, _kept, _sink) = sink();
    let [mut playing, mut ready] = [Client::new(address), Client::new(address)];
    for client in [&mut playing, &mut ready] {
        client.ask("SETUP rtsp://n/tv?token=revoked", &format!("Transport: RTP/AVP;client_port={port}\r\n"));
    }
    assert!(playing.ask("PLAY rtsp://n/tv", "").starts_with("RTSP/1.0 200"));
    daemon.reload(&format!("rtsp_listen = '{address}'\nviewer_tokens = ['kept']\n{}", channel("tv", "file://clip.ts")));
    revoked.until_end();
    for mut client in [playing, ready] {
        assert_eq!(client.0.read(&mut [0]).unwrap(), 0);
    }
    kept.more_pictures(5);
    assert_eq!(daemon.metric("avtd_viewers"), 1.0);
}

#[test]
fn a_reload_that_changes_only_a_backup_or_a_destination_keeps_the_viewers_and_the_other_destinations() {
    let sinks = [sink(), sink(), sink()];
    let push = |at: usize| format!("[[channel.push]]\nurl = 'udp://127.0.0.1:{}'\n", sinks[at].0);
    let source = channel("tv", &format!("udp://127.0.0.1:{}", free_port()));
    let daemon = Daemon::start(&format!("backup_after = '200ms'\n{source}{}{}", push(0), push(1)));
    let viewer = daemon.watch("/stream/tv");
    daemon.reload(&format!("backup_after = '200ms'\n{source}backup = 'file://clip.ts'\n{}{}", push(1), push(2)));
    viewer.pictures(10);
    sinks[1..].iter().for_each(|(_, kept, _)| _ = gathered(kept, 10));
    assert!(daemon.metric("avtd_viewers") == 3.0 && daemon.log().matches("a viewer came").count() == 4);
}
