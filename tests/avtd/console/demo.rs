//! The console of `avtd demo`.

use super::node::{DELETE, DOWN, ENTER, RIGHT, SHIFT};
use crate::browser::Browser;
use crate::daemon::Demo;
use crate::machine::eventually;
use serde_json::Value;

const STAGE: &str = "#received-stage";

/// Waits until the demo's viewer has areas with these corners, within a percent, and levels.
#[track_caller]
fn assert_areas(demo: &Demo, expected: &[[f64; 5]]) {
    eventually(&format!("the areas are {expected:?}"), || {
        let viewer = demo.get("/api/v1/demo/link")["viewer"].take();
        let areas = demo.get(&format!("/api/v1/connections/{viewer}/focus"))["areas"].as_array().unwrap().clone();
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
    browser.wait_for_text("Demo viewer on Balloons");
    assert_eq!(browser.value("location.hash"), format!("#viewer/{}", demo.get("/api/v1/demo/link")["viewer"]));
    browser.wait("$('#link-automatic').checked");
    browser.wait("!$('#tools').disabled");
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
    browser.wait_for_text("Demo viewer on Balloons");
    browser.wait("!$('#tools').disabled");
    browser.trace("touch", STAGE, &[[10.0, 20.0], [20.0, 40.0], [50.0, 80.0]], true);
    assert_areas(&demo, &[[10.0, 20.0, 50.0, 80.0, 6.0]]);
    assert_eq!(
        browser.value("[document.documentElement.scrollWidth, getComputedStyle(document.body).backgroundColor].join()"),
        "390,rgb(14, 18, 24)"
    );
    browser.photograph("phone", 1.0);
    assert_eq!(browser.errors(), [Value::Null; 0]);
}
