//! Focal areas on live viewers.

use crate::daemon::{Daemon, channel, clip, feed};
use crate::machine::{PATIENCE, eventually, free_port};
use test_support::media;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

const AREA: &str = r#"{"areas": [{"id": 1, "x0": 35, "y0": 30, "x1": 65, "y1": 65, "level": 8}]}"#;

#[test]
fn a_viewers_area_or_else_its_channels_is_sharper_at_the_same_rate() {
    let (daemon, port) = Daemon::listening("");
    let viewers =
        ["own", "plain", "elsewhere"].map(|key| daemon.watch(&format!("/stream/tv?max_rate=800k&viewer={key}")));
    let (other, other_port) = Daemon::listening("");
    let inheriting = other.watch("/stream/tv?max_rate=800k");
    assert_eq!(daemon.ask("POST", "/api/v1/viewers/own/focus", AREA).status, 200);
    assert_eq!(
        daemon
            .ask("POST", "/api/v1/viewers/elsewhere/focus", r#"{"areas": [{"x0": 0, "y0": 0, "x1": 20, "y1": 20}]}"#)
            .status,
        200
    );
    assert_eq!(other.ask("POST", "/api/v1/channels/tv/focus", AREA).status, 200);
    std::thread::scope(|scope| [port, other_port].map(|port| scope.spawn(move || feed(port, &clip(), 4.0))).map(drop));
    let source = media::frames(&clip());
    let [own, plain, elsewhere, inheriting] = [&viewers[0], &viewers[1], &viewers[2], &inheriting].map(|viewer| {
        let stream = viewer.pictures(94);
        (media::area_psnr(&source, &media::frames(&stream), [35, 30, 65, 65]), stream.len() as f64)
    });
    assert!(
        own.0 > plain.0 + 3.0 && inheriting.0 > plain.0 + 3.0 && elsewhere.0 < plain.0 + 0.3,
        "{own:?} {plain:?} {elsewhere:?} {inheriting:?}"
    );
    // Their buffers, each of 0.3 s or 8% of the whole, need not end equally full.
    assert!((own.1 / plain.1 - 1.0).abs() < 0.05, "{own:?} {plain:?}");
}

#[test]
fn a_bad_body_is_refused_by_field_and_leaves_the_old_areas() {
    let daemon = Daemon::looping("");
    let _viewer = daemon.watch("/stream/tv?viewer=a%2Fb");
    let by_id = format!("/api/v1/connections/{}/focus", daemon.newest_viewer());
    for path in ["/api/v1/viewers/a%2Fb/focus", "/api/v1/channels/tv/focus", &by_id] {
        let posted = daemon.ask("POST", path, &format!("\u{FEFF}{AREA}\r\n")).json();
        let many = format!(r#"{{"areas": [{}]}}"#, [r#"{"x0": 0, "y0": 0, "x1": 1, "y1": 1}"#; 65].join(","));
        for (body, status, cause) in [
            (AREA.replace("65,", "20,"), 422, "areas[0].x1"),
            (AREA.replace(": 8", ": 9"), 422, "areas[0].level"),
            (many, 422, "limit is 64"),
            ("{".into(), 400, "line 1"),
            (" ".repeat(70_000), 413, "limit"),
        ] {
            let answer = daemon.ask("POST", path, &body);
            assert!(
                answer.status == status
                    && answer.head.contains("application/problem+json")
                    && answer.text().contains(cause),
                "{}",
                answer.text()
            );
        }
        assert!(daemon.get(path).json() == posted && posted["areas"][0]["x1"] == 65.0);
        assert_eq!((daemon.ask("DELETE", path, "").status, daemon.get(path).text()), (204, r#"{"areas":[]}"#.into()));
    }
    assert_eq!(daemon.ask("POST", "/api/v1/viewers/nobody/focus", AREA).status, 404);
}

#[test]
fn areas_outlast_a_reconnection_but_not_their_time() {
    let (daemon, path) = (Daemon::looping(""), "/api/v1/viewers/key/focus");
    let viewer = daemon.watch("/stream/tv?viewer=key");
    daemon.ask("POST", path, AREA);
    drop(viewer);
    eventually("it is gone", || daemon.metric("avtd_viewers") == 0.0);
    let _viewer = daemon.watch("/stream/tv?viewer=key");
    assert_eq!(daemon.get("/api/v1/viewers").json()[0]["areas"], 1);
    assert_eq!(daemon.ask("POST", path, &AREA.replace("]}", r#"], "ttl_ms": 300}"#)).status, 200);
    eventually("they expire", || daemon.get(path).json()["areas"] == serde_json::json!([]));
}

#[test]
fn a_websocket_takes_a_flood_of_areas_and_answers_only_a_bad_one() {
    let daemon = Daemon::looping("");
    let viewer = daemon.watch("/stream/tv?viewer=eye&max_rate=900k");
    let url = format!("ws://{}/api/v1/viewers/eye/focus/ws", daemon.address);
    let (mut socket, _) =
        tokio_tungstenite::tungstenite::client(url, std::net::TcpStream::connect(daemon.address).unwrap()).unwrap();
    for at in 0..240 {
        socket.send(AREA.replace("35", &(at % 60).to_string()).into()).unwrap();
        crate::machine::sleep(1.0 / 60.0);
    }
    socket.send(AREA.replace("30", "130").into()).unwrap();
    assert!(socket.read().unwrap().to_text().unwrap().contains("areas[0].y0"));
    assert_eq!(daemon.get("/api/v1/viewers/eye/focus").json()["areas"][0]["x0"], 59.0);
    let stream = viewer.pictures(96);
    assert!(
        media::frames(&stream).len() >= 94 && (0.9..1.05).contains(&(8.0 * stream.len() as f64 / 3.84 / 9e5)),
        "{}",
        stream.len()
    );
}

#[test]
fn live_areas_follow_and_are_found() {
    let daemon = Daemon::start(&format!("{}auto_focus = 5", channel("tv", "file://clip.ts")));
    let _viewers = [daemon.watch("/stream/tv?viewer=key"), daemon.watch("/stream/tv?max_rate=900k")];
    daemon.ask("POST", "/api/v1/viewers/key/focus", &AREA.replace("8}", "8, \"follow\": true}"));
    eventually("it moves", || daemon.get("/api/v1/viewers/key/focus").json()["areas"][0]["x0"] != 35.0);
    let found = || daemon.get("/api/v1/channels").json()[0]["found_areas"].clone();
    eventually("some are found", || found()[0]["level"] == 5);
    daemon.ask("POST", "/api/v1/channels/tv/focus", AREA);
    assert_eq!(found(), serde_json::json!([]));
}

#[test]
fn a_keys_areas_follow_on_each_channel_that_it_opens() {
    let ports = [free_port(), free_port()];
    let [long, short] = ports.map(|port| channel(&port.to_string(), &format!("udp://127.0.0.1:{port}")));
    let (daemon, path, stream) = (Daemon::start(&(long + &short)), "/api/v1/viewers/key/focus", clip());
    // The second channel never comes to as many pictures as the first, whose viewer stays.
    let _viewers = [(ports[0], 90), (ports[1], 30)].map(|(port, pictures)| {
        let viewer = daemon.watch(&format!("/stream/{port}?viewer=key"));
        daemon.ask("POST", path, &AREA.replace("8}", "8, \"follow\": true}"));
        feed(port, &stream[..media::picture_starts(&stream).nth(pictures).unwrap()], 1.5);
        viewer.pictures(pictures - 1);
        eventually("it moves", || daemon.get(path).json()["areas"][0]["x0"] != 35.0);
        viewer
    });
}

#[test]
fn a_channels_websocket_is_closed_when_a_reload_replaces_the_channel() {
    let daemon = Daemon::looping("");
    let mut request = format!("ws://{}/api/v1/channels/tv/focus/ws", daemon.address).into_client_request().unwrap();
    request.headers_mut().insert("authorization", format!("Bearer {}", daemon.made_token().unwrap()).parse().unwrap());
    let stream = std::net::TcpStream::connect(daemon.address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut socket, _) = tokio_tungstenite::tungstenite::client(request, stream).unwrap();
    daemon.reload(&(channel("tv", "file://clip.ts") + "programme = 1"));
    assert!(socket.read().unwrap().is_close());
}

#[test]
fn previews_show_the_source_and_what_the_viewer_gets() {
    let daemon = Daemon::looping("");
    daemon.watch("/stream/tv").pictures(5);
    let _viewer = daemon.watch("/stream/tv?max_rate=300k");
    let id = daemon.newest_viewer();
    let planes = |path: &str| {
        media::filter("ffmpeg", "-v error -f mjpeg -i - -pix_fmt yuv420p -f rawvideo -", &daemon.get(path).body).0
    };
    let nearest = |luma: &[u8]| {
        media::frames(&clip()).iter().map(|frame| media::psnr(frame.iter().zip(luma).step_by(5))).fold(0.0, f64::max)
    };
    assert!(nearest(&planes("/api/v1/channels/tv/preview.jpg")[..352 * 288]) > 36.0);
    let both = planes(&format!("/api/v1/connections/{id}/preview.jpg?view=both"));
    let [source, received] =
        [0, 1].map(|side| nearest(&both.chunks(352).skip(side).step_by(2).take(288).collect::<Vec<_>>().concat()));
    assert!(source > received + 2.0 && received > 25.0, "{source} {received}");
    // In any one picture, the first macroblock may be skipped or fine.
    eventually("a coarse macroblock is seen", || {
        let macroblocks = daemon.get(&format!("/api/v1/connections/{id}/macroblocks")).json();
        assert_eq!(macroblocks["bits"].as_array().unwrap().len(), 22 * 18);
        macroblocks["quantiser"][0].as_u64().unwrap() > 8
    });
}

#[test]
fn the_example_client_turns_a_detectors_boxes_into_posts() {
    let daemon = Daemon::looping("");
    let _viewer = daemon.watch("/stream/tv?viewer=key");
    let client = format!(
        "{}/examples/boxes_to_focus.py --size 640x480 --ttl-ms 60000 {}",
        env!("CARGO_MANIFEST_DIR"),
        daemon.url("/api/v1/viewers/key/focus")
    );
    media::filter("python3", &client, b"[[0, 0, 9, 9]]\n[[320, 120, 700, 240], [900, 0, 950, 9]]\n");
    assert_eq!(
        daemon.get("/api/v1/viewers/key/focus").json()["areas"],
        serde_json::json!([{"x0": 50.0, "y0": 25.0, "x1": 100.0, "y1": 50.0, "level": 6}])
    );
}
