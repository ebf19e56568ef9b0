//! Focal areas on live viewers.

use crate::daemon::{Daemon, clip, feed};
use crate::machine::eventually;
use crate::media;

const AREA: &str = r#"{"areas": [{"id": 1, "x0": 35, "y0": 30, "x1": 65, "y1": 65, "level": 8}]}"#;

#[test]
fn a_viewers_area_or_else_its_channels_is_sharper_at_the_same_rate() {
    let (daemon, port) = Daemon::listening("");
    let viewers =
        ["own", "plain", "elsewhere"].map(|key| daemon.watch(&format!("/stream/tv?max_rate=500k&viewer={key}")));
    let (other, other_port) = Daemon::listening("");
    let inheriting = other.watch("/stream/tv?max_rate=500k");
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
    assert!((own.1 / plain.1 - 1.0).abs() < 0.03);
}

#[test]
fn a_bad_body_is_refused_by_field_and_leaves_the_old_areas() {
    let daemon = Daemon::looping("");
    let _viewer = daemon.watch("/stream/tv?viewer=a%2Fb");
    for path in ["/api/v1/viewers/a%2Fb/focus", "/api/v1/channels/tv/focus", "/api/v1/connections/1/focus"] {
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
