//! The console, in a real browser.

use crate::browser::Browser;
use crate::daemon::{Daemon, Demo, channel, clip};
use crate::machine::{eventually, free_port};
use serde_json::Value;

const STAGE: &str = "#received-stage";
const SHIFT: char = '\u{E008}';
const ENTER: char = '\u{E007}';
const RIGHT: char = '\u{E014}';
const DOWN: char = '\u{E015}';
const DELETE: char = '\u{E017}';

/// Waits until the demo's viewer has areas with these corners, within a percent, and levels.
#[track_caller]
fn assert_areas(demo: &Demo, expected: &[[f64; 5]]) {
    eventually(&format!("the areas are {expected:?}"), || {
        let areas =
            demo.get(&format!("/api/v1/connections/{}/focus", demo.get("/api/v1/demo/link")["viewer"]))["areas"]
                .as_array()
                .unwrap()
                .clone();
        let matches = |(area, wanted): (&Value, &[f64; 5])| {
            ["x0", "y0", "x1", "y1", "level"]
                .iter()
                .zip(wanted)
                .all(|(key, wanted)| (area[key].as_f64().unwrap() - wanted).abs() < 0.9)
        };
        areas.len() == expected.len() && areas.iter().zip(expected).all(matches)
    });
}

/// The mean difference between the two pictures, in a square of them given in percent.
fn difference(left: u32, top: u32) -> String {
    let samples = |id| format!("$('#{id}').getContext('2d').getImageData(7.68 * {left}, 4.32 * {top}, 90, 90).data");
    format!(
        "((a, b) => a.reduce((sum, value, at) => sum + Math.abs(value - b[at]), 0) / a.length)({}, {})",
        samples("source"),
        samples("received")
    )
}

#[test]
fn a_newcomer_narrows_the_demos_link_and_keeps_a_box_sharp_by_mouse_keyboard_or_touch() {
    let demo = Demo::start();
    let browser = Browser::open(&demo.console_url);
    browser.wait_for_text("Viewer 1 on Balloons");
    assert_eq!(browser.value("location.hash"), "#1");
    browser.wait("$('#link-automatic').checked");
    browser.photograph("start", 12.0);
    browser.trace("mouse", "#link", &[[12.0, 50.0]], true);
    eventually("the link is narrow", || demo.get("/api/v1/demo/link")["rate"].as_u64().unwrap() < 800_000);
    browser.trace("mouse", STAGE, &[[30.0, 52.0], [40.0, 60.0], [58.0, 96.0]], true);
    browser.type_keys("8");
    assert_areas(&demo, &[[30.0, 52.0, 58.0, 96.0, 8.0]]);
    browser.wait(&format!("1.5 * {} < Math.min({}, {})", difference(38, 70), difference(5, 70), difference(80, 70)));
    browser.photograph("focus", 10.0);
    let first = browser.value("$('#source').toDataURL().length");
    browser.wait(&format!("$('#source').toDataURL().length != {first}"));
    browser.value("$('#overlay').value = 'quantiser'");
    browser.wait_for_text("coarse");
    browser.photograph("overlay", 1.0);

    browser.trace("mouse", STAGE, &[[40.0, 70.0], [30.0, 50.0]], true);
    assert_areas(&demo, &[[20.0, 32.0, 48.0, 76.0, 8.0]]);
    browser.trace("mouse", STAGE, &[[48.0, 76.0], [60.0, 50.0]], true);
    assert_areas(&demo, &[[20.0, 32.0, 60.0, 50.0, 8.0]]);
    browser.type_keys(&format!("{RIGHT}3{SHIFT}{DOWN}"));
    assert_areas(&demo, &[[22.0, 32.0, 62.0, 52.0, 3.0]]);
    browser.type_keys(&DELETE.to_string());
    assert_areas(&demo, &[]);
    browser.type_keys(&ENTER.to_string());
    assert_areas(&demo, &[[35.0, 30.0, 65.0, 70.0, 3.0]]);
    browser.click("#pointer");
    browser.trace("mouse", STAGE, &[[50.0, 50.0], [70.0, 30.0]], false);
    assert_areas(&demo, &[[55.0, 10.0, 85.0, 50.0, 3.0]]);
    browser.click("#remove");

    browser.become_device(390, 1100, true);
    browser.reload();
    browser.wait_for_text("Viewer 1 on Balloons");
    browser.trace("touch", STAGE, &[[10.0, 20.0], [20.0, 40.0], [50.0, 80.0]], true);
    assert_areas(&demo, &[[10.0, 20.0, 50.0, 80.0, 6.0]]);
    assert_eq!(
        browser.value("[document.documentElement.scrollWidth, getComputedStyle(document.body).backgroundColor].join()"),
        "390,rgb(14, 18, 24)"
    );
    browser.photograph("phone", 1.0);
    assert_eq!(browser.errors(), [Value::Null; 0]);
}

#[test]
fn it_asks_for_the_token_shows_names_as_text_and_says_when_the_daemon_is_gone() {
    let silent = channel("silent", &format!("udp://127.0.0.1:{}", free_port()));
    let daemon = Daemon::with(
        &format!("admin_token = 'sesame'\n{}title = '<img src=x> & co'\n{silent}", channel("a#b", "file://clip.ts")),
        &clip(),
        |_| {},
    );
    let _viewer = daemon.watch("/stream/a%23b?max_rate=900k");
    let browser = Browser::open(&daemon.url("/"));
    browser.wait_for_text("Sign in");
    browser.type_keys(&format!("sesam{ENTER}"));
    browser.wait_for_text("That is not the token");
    browser.type_keys(&format!("e{ENTER}"));
    ["<img src=x> & co", "352×288", "No signal", "Frugal"].into_iter().for_each(|text| browser.wait_for_text(text));
    browser.wait("$('#channels canvas').width == 352");
    assert_eq!(browser.value("$('#channels input').value"), daemon.url("/stream/a%23b"));
    browser.photograph("lists", 0.5);
    browser.click("#viewers a");
    browser.wait("$('#received').width == 352");
    daemon.process.signal("SIGKILL");
    browser.wait_for_text("The daemon is unreachable");
    assert_eq!(browser.errors(), [Value::Null; 0]);
}

#[test]
fn the_apis_description_has_every_route_and_only_those() {
    let daemon = Daemon::looping("");
    let api = daemon.get("/api/v1/openapi.json").json();
    let paths = api["paths"].as_object().unwrap();
    assert!(
        ["/", "/stream/{channel}", "/api/v1/viewers/{key}/focus", "/metrics", "/udp/{group}", "/lineup.json"]
            .iter()
            .all(|path| paths.contains_key(*path))
    );
    for (path, item) in paths {
        for method in ["get", "post", "delete", "put"] {
            let answer = daemon.ask(&method.to_uppercase(), &path.replace(['{', '}'], ""), "");
            assert!(
                (answer.status == 405) == item[method].is_null() && !answer.text().contains("no such route"),
                "{method} {path}"
            );
        }
    }
    for reference in api.to_string().split("#/components/schemas/").skip(1) {
        assert!(api["components"]["schemas"][reference.split('"').next().unwrap()].is_object(), "{}", &reference[..20]);
    }
}
