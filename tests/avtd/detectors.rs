//! Focal areas from Frigate's events, and from a camera's ONVIF metadata.

use crate::broker::{Broker, Gate};
use crate::daemon::{Daemon, channel, feed, small_clip};
use crate::machine::{eventually, free_port};
use crate::server::{Request, Server, pace};
use serde_json::{Value, json};
use std::io::Write;
use std::net::UdpSocket;
use std::sync::Mutex;
use test_support::media;

fn event(kind: &str, id: &str, label: &str, corners: [i32; 4]) -> Value {
    json!({"type": kind, "after": {"id": id, "camera": "door", "label": label, "false_positive": false, "box": corners}})
}

fn detected(daemon: &Daemon, channel: &str) -> Vec<Value> {
    daemon.get(&format!("/api/v1/channels/{channel}/focus")).json()["detected"].as_array().unwrap().clone()
}

#[track_caller]
fn await_levels(daemon: &Daemon, levels: &[u8]) {
    let now = || detected(daemon, "tv").iter().map(|area| area["level"].clone()).collect::<Vec<_>>();
    eventually(&format!("the levels are {levels:?}"), || now() == levels);
}

/// Whether the area holds the box, with a small margin.
fn surrounds(area: &Value, [x0, y0, x1, y1]: [f64; 4]) -> bool {
    let edge = |name: &str| area[name].as_f64().unwrap();
    [x0 - edge("x0"), y0 - edge("y0"), edge("x1") - x1, edge("y1") - y1]
        .iter()
        .all(|margin| (0.0..8.0).contains(margin))
}

/// Returns once it has subscribed.
fn listening(broker: &Broker, settings: &str, clip: &[u8]) -> Daemon {
    let daemon = Daemon::with(&format!("{}frigate_topic = 'nvr/'\n{settings}", broker.setting()), clip, |_| {});
    eventually("a bad event is counted", || {
        broker.publish("nvr/events", "{}");
        daemon.metric("avtd_bus_ignored_total{reason=\"malformed\"}") > 0.0
    });
    daemon
}

#[test]
fn a_retained_event_is_stale_and_only_a_refusal_of_events_stops_them() {
    let broker = Broker::start();
    broker.retain("frigate/events", &event("new", "old", "car", [0, 0, 9, 9]).to_string());
    let camera = channel("tv", "file://clip.ts") + "frigate_camera = 'door'\nfrigate_labels = { person = 8, car = 3 }";
    let gates = ["available", "events"].map(|topic| Gate::before(&broker, &[topic]));
    let [hearing, deaf] =
        gates.each_ref().map(|gate| Daemon::with(&(gate.setting() + &camera), &small_clip(2.0, ""), |_| {}));
    eventually("the old event is counted", || hearing.metric("avtd_bus_ignored_total{reason=\"stale\"}") == 1.0);
    broker.retain("frigate/events", &event("new", "new", "person", [0, 0, 9, 9]).to_string());
    await_levels(&hearing, &[8]);
    eventually("each refusal is named", || {
        hearing.log().contains("frigate/available") && deaf.log().contains("refuses a subscription to frigate/events")
    });
    assert_eq!(hearing.log().matches("the bus is up").count(), 1);
}

#[test]
fn with_no_size_given_a_box_is_of_the_streams_size_in_any_codec_unless_its_path_shows_another() {
    let broker = Broker::start();
    let settings = channel("tv", "file://clip.ts") + "frigate_camera = 'door'\n";
    for codec in ["libx264", "libx265 -x265-params log-level=none"] {
        let daemon = listening(&broker, &settings, &media::clip(2.0, &format!("-s 200x100 -c:v {codec}")));
        daemon.watch("/stream/tv").pictures(1);
        let lands = |event: &Value| {
            broker.publish("nvr/events", &event.to_string());
            await_levels(&daemon, &[7]);
            assert!(surrounds(&detected(&daemon, "tv")[0], [50.0, 40.0, 70.0, 80.0]), "{codec}: {event}");
            broker.publish("nvr/events", &event.to_string().replace("new", "end"));
            await_levels(&daemon, &[]);
        };
        lands(&event("new", "1", "person", [100, 40, 140, 80]));
        let mut smaller = event("new", "2", "person", [50, 20, 70, 40]);
        smaller["after"]["frame_time"] = 5.into();
        smaller["after"]["path_data"] = json!([[[0.6, 0.8], 5]]);
        lands(&smaller);
        lands(&event("new", "3", "person", [50, 20, 70, 40]));
    }
}

#[test]
fn frigates_objects_have_areas_by_label_until_they_end_or_park_or_frigate_stops() {
    let mut broker = Broker::start();
    let camera = "frigate_camera = 'door'\nfrigate_size = '640 x 360'\nfrigate_labels = { Person = 8, car = 3 }\n";
    let others = channel("other", "file://clip.ts") + "frigate_camera = 'yard'\n";
    let daemon = listening(&broker, &(channel("tv", "file://clip.ts") + camera + &others), &small_clip(2.0, ""));
    let tell = |broker: &Broker, event: Value| broker.publish("nvr/events", &event.to_string());
    tell(&broker, event("new", "1", "dog", [0, 0, 64, 36]));
    tell(&broker, event("new", "2", "person", [-20, 90, 160, 180]));
    await_levels(&daemon, &[8]);
    assert!(surrounds(&detected(&daemon, "tv")[0], [0.0, 25.0, 25.0, 50.0]) && detected(&daemon, "other").is_empty());
    let mut car = event("new", "3", "car", [320, 180, 480, 270]);
    tell(&broker, car.clone());
    await_levels(&daemon, &[3, 8]);
    let answer = daemon.get("/api/v1/channels/tv/focus");
    assert_eq!(daemon.ask("POST", "/api/v1/channels/tv/focus", &answer.text()).json(), json!({"areas": []}));

    car["after"]["stationary"] = true.into();
    tell(&broker, car);
    await_levels(&daemon, &[8]);
    tell(&broker, event("end", "2", "person", [0, 0, 1, 1]));
    await_levels(&daemon, &[]);
    broker.kill();
    broker.run("");
    eventually("it listens again", || {
        tell(&broker, event("update", "3", "car", [320, 180, 480, 270]));
        !detected(&daemon, "tv").is_empty()
    });
    broker.publish("nvr/available", "offline");
    await_levels(&daemon, &[]);
}

#[test]
fn a_detected_object_is_sharper_unless_an_area_is_posted() {
    let broker = Broker::start();
    // Where anything moved, the area would follow it out of the box that is judged.
    let still = &media::clip(4.0, &format!("{} -vf loop=-1:1,noise=alls=8:allf=t", media::MPEG2));
    let ports = [(); 3].map(|()| free_port());
    let names = ["tv", "posted", "plain"];
    let source = |at: usize, camera: &str| {
        channel(names[at], &format!("udp://127.0.0.1:{}", ports[at])) + &format!("frigate_camera = '{camera}'\n")
    };
    let daemon = listening(&broker, &(source(0, "door") + &source(1, "door") + &source(2, "yard")), &[]);
    let viewers = names.map(|name| daemon.watch(&format!("/stream/{name}?max_rate=800k")));
    daemon.ask("POST", "/api/v1/channels/posted/focus", r#"{"areas": [{"x0": 0, "y0": 0, "x1": 20, "y1": 20}]}"#);
    broker.publish("nvr/events", &event("new", "1", "person", [448, 216, 832, 468]).to_string());
    await_levels(&daemon, &[7]);
    std::thread::scope(|scope| ports.map(|port| scope.spawn(move || feed(port, still, 4.0))).map(drop));
    let source = media::frames(still);
    let [own, posted, plain] =
        viewers.map(|viewer| media::area_psnr(&source, &media::frames(&viewer.pictures(25)), [35, 30, 65, 65]));
    assert!(own > plain + 6.0 && posted < plain, "{own} {posted} {plain}");
}

#[test]
fn a_detected_area_follows_its_object_from_one_event() {
    let broker = Broker::start();
    // Both have a texture, since an encoder's vectors in a flat part mean nothing.
    let graph = "color=gray:s=352x288:d=4,noise=alls=30[a];testsrc2=s=64x64:d=4,noise=alls=60,loop=-1:1[b];\
                 [a][b]overlay=16+n*2:112:shortest=1";
    let (stream, _) =
        media::filter("ffmpeg", &format!("-v error -lavfi {graph} -c:v libx264 -bf 0 -g 30 -f mpegts -"), &[]);
    let port = free_port();
    let camera = "frigate_camera = 'door'\nfrigate_size = '352x288'\n";
    let daemon = listening(&broker, &(channel("tv", &format!("udp://127.0.0.1:{port}")) + camera), &[]);
    let viewer = daemon.watch("/stream/tv");
    broker.publish("nvr/events", &event("new", "1", "person", [16, 112, 80, 176]).to_string());
    await_levels(&daemon, &[7]);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    pace(&stream, 0.0, |bytes| bytes.chunks(7 * 188).all(|part| socket.send_to(part, ("127.0.0.1", port)).is_ok()));
    viewer.pictures(95);
    let area = &detected(&daemon, "tv")[0];
    let middle = |from: &str, to: &str| (area[from].as_f64().unwrap() + area[to].as_f64().unwrap()) / 2.0;
    assert!((middle("x0", "x1") - 69.0).abs() < 6.0 && (middle("y0", "y1") - 50.0).abs() < 6.0, "{area}");
}

const SDP: &str = "m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=control:video\nm=audio 0 RTP/AVP 8\na=control:audio\n\
                   m=application 0 RTP/AVP 107\na=rtpmap:107 vnd.onvif.metadata/90000\na=control:metadata\n";
const FRAME: &str = r#"<tt:MetadataStream xmlns:tt="http://www.onvif.org/ver10/schema"><tt:VideoAnalytics>
    <tt:Frame UtcTime="2026-01-01T00:00:00Z"><tt:Object ObjectId="12"><tt:Appearance><tt:Shape>
    <tt:BoundingBox left="-0.5" top="0.8" right="0" bottom="0.2"/></tt:Shape></tt:Appearance></tt:Object></tt:Frame>
    </tt:VideoAnalytics></tt:MetadataStream>"#;

/// Returns whether the client is still there.
type Sender = Box<dyn FnMut(&[u8]) -> bool + Send>;

/// Sends a track's packets where its SETUP asked.
fn sender(setup: &Request) -> Sender {
    let transport = setup.header("Transport").unwrap();
    let first = |name: &str| transport.split_once(name)?.1.split('-').next()?.parse::<u16>().ok();
    if let Some(port) = first("client_port=") {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        return Box::new(move |packet| socket.send_to(packet, ("127.0.0.1", port)).is_ok());
    }
    let (channel, mut connection) = (first("interleaved=").unwrap() as u8, setup.connection.try_clone().unwrap());
    Box::new(move |packet| {
        connection.write_all(&[&[b'$', channel][..], &(packet.len() as u16).to_be_bytes(), packet].concat()).is_ok()
    })
}

fn rtp(payload_type: u8, number: u16, picture: u32, payload: &[u8]) -> Vec<u8> {
    [&[0x80, payload_type][..], &number.to_be_bytes(), &(3600 * picture).to_be_bytes(), &[0; 4], payload].concat()
}

/// It refuses its sound, and sees an object for the first four of its ten seconds.
fn onvif_camera(hangs_up_at_metadata: bool) -> Server {
    let senders = Mutex::new(Vec::new());
    Server::start(move |request| match (&*request.method, request.target.rsplit('/').next().unwrap()) {
        ("DESCRIBE", _) => {
            senders.lock().unwrap().clear();
            request.reply("200 OK", "", SDP.as_bytes());
        }
        ("SETUP", "audio") => request.reply("404 Not Found", "", &[]),
        ("SETUP", "metadata") if hangs_up_at_metadata => request.hang_up(),
        ("SETUP", _) => {
            senders.lock().unwrap().push(sender(request));
            request.reply("200 OK", "Session: 1\r\n", &[]);
        }
        ("PLAY", _) => {
            let stream = media::clip(10.0, "-s 64x64 -c:v libx264 -bf 0 -g 25 -an -x264-params aud=1 -f h264");
            request.reply("200 OK", "", &[]);
            let mut senders = std::mem::take(&mut *senders.lock().unwrap());
            std::thread::spawn(move || {
                let starts: Vec<_> = memchr::memmem::find_iter(&stream, &[0, 0, 1]).chain([stream.len()]).collect();
                let mut picture = 0;
                for (number, unit) in (0..).zip(starts.windows(2).map(|pair| &stream[pair[0] + 3..pair[1]])) {
                    if unit[0] & 31 == 9 {
                        picture += 1;
                        crate::machine::sleep(0.04);
                        for send in senders.iter_mut().skip(1).filter(|_| picture < 100) {
                            let (head, tail) = FRAME.as_bytes().split_at(200);
                            send(&rtp(107, 2 * picture as u16, picture, head));
                            send(&rtp(107 | 0x80, 2 * picture as u16 + 1, picture, tail));
                        }
                    }
                    if !senders[0](&rtp(96, number, picture, unit.strip_suffix(&[0]).unwrap_or(unit))) {
                        return;
                    }
                }
            });
        }
        _ => request.reply("200 OK", "", &[]),
    })
}

#[test]
fn a_cameras_metadata_gives_areas_over_tcp_and_udp_and_one_that_chokes_on_it_still_plays() {
    let cameras = [false, false, false, true].map(onvif_camera);
    let source = |at: usize, name: &str, more: &str| channel(name, &format!("rtsp://{}/a", cameras[at].address)) + more;
    let channels = [
        source(0, "tv", ""),
        source(1, "udp", "rtsp_transport = 'udp'\n"),
        source(2, "off", "onvif = false\n"),
        source(3, "choking", ""),
    ];
    let daemon = Daemon::with(&channels.concat(), &[], |_| {});
    for name in ["tv", "udp"] {
        eventually(name, || {
            detected(&daemon, name).iter().any(|area| area["id"] == 12 && surrounds(area, [25.0, 10.0, 50.0, 40.0]))
        });
    }
    for name in ["tv", "off", "choking"] {
        assert!(media::frames(&daemon.watch(&format!("/stream/{name}")).pictures(10)).len() >= 9);
    }
    assert!(cameras[2].heads().iter().all(|head| !head.contains("metadata")));
    await_levels(&daemon, &[]);
}
