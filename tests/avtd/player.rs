//! What the player says, beside what it shows, in a real browser. The clip's pictures carry their own numbers.

use crate::browser::Browser;
use crate::daemon::{Daemon, channel};
use crate::machine::{eventually, free_port};
use crate::outages::{Relay, Transmitter};
use crate::timeshift::{H264, RECORDING, await_recording, recording, stored};
use crate::versions::serving;
use crate::watch::{assert_plays, await_state, await_timeline, controls};
use std::net::UdpSocket;
use test_support::media;

/// Pictures by which a time of arrival may differ from the recording's own, which is evened out.
const JITTER: i64 = 12;
/// Room for one viewer, and for one playback.
const FULL_NODE: &str = "max_viewers = 1\nmax_playbacks = 1";

/// An expression for the number of the picture that the viewer sees.
pub const READING: &str = "(() => {
    const pen = new OffscreenCanvas(176, 144).getContext('2d');
    pen.drawImage($('#freeze').hidden ? $('video') : $('#freeze'), 0, 0, 176, 144);
    const isSet = (bit) => pen.getImageData(16 * bit + 8, 16, 1, 1).data[0] > 128;
    return [...Array(11).keys()].reduce((sum, bit) => sum + isSet(bit) * 2 ** bit, 0);
})()";

pub fn shown(browser: &Browser) -> i64 {
    browser.value(READING).as_i64().unwrap()
}

/// Once the still picture that was asked for is on show.
#[track_caller]
pub fn paused_at(browser: &Browser) -> i64 {
    browser.wait("document.body.dataset.state == 'paused' && $('#freeze').hidden");
    shown(browser)
}

#[track_caller]
fn assert_near(number: i64, expected: i64) {
    assert!((number - expected).abs() <= JITTER, "picture {number} is on show, and not {expected}");
}

fn choose_speed(browser: &Browser, speed: &str) {
    browser.value(&format!(
        "($('#speed').focus(), $('#speed').value = '{speed}', $('#speed').dispatchEvent(new Event('change', {{bubbles: true}})))"
    ));
}

fn has_area(daemon: &Daemon) -> bool {
    daemon.get("/api/v1/viewers/me/focus").json()["areas"][0].is_object()
}

#[test]
fn the_player_tells_a_late_picture_from_a_dead_link_and_a_dead_source_and_recovers_from_each() {
    let source = Transmitter::start(media::numbered_clip(60.0, H264));
    let daemon = Daemon::with(&format!("{RECORDING}\n{FULL_NODE}\n{}", channel("tv", &source.url)), &[], |_| {});
    let link = Relay::to(daemon.address);
    let browser = Browser::start();
    browser.lose_requests(&["v1/lineup"]);
    browser.visit(&link.url("/watch/tv?viewer=me"));
    assert_plays(&browser, 5);
    browser.lose_requests(&["tv/recording"]);
    browser.wait("performance.getEntriesByType('resource').some(({ name }) => name.includes('tv/recording'))");
    assert!(browser.holds("$('#recording').hidden"));
    browser.lose_requests(&[]);
    await_timeline(&browser);

    // The node cannot hear that the stalled stream is given up, so it still holds the only place.
    link.stall_streams();
    browser.wait("/Late by ([4-9]|\\d\\d) s/.test($('#state').innerText)");
    let late = shown(&browser);
    browser.click("#pause");
    assert_near(paused_at(&browser), late);
    link.stall_streams();
    browser.click("#pause");
    await_state(&browser, "past");
    browser.click("#live");
    assert_plays(&browser, 5);
    assert_eq!(daemon.log().matches("a viewer came").count(), 4);

    browser.trace("mouse", "#glass", &[[20.0, 20.0], [60.0, 70.0]], true);
    eventually("the area is in force", || has_area(&daemon));
    link.cut();
    await_state(&browser, "offline");
    browser.wait_for_text("The server cannot be reached");
    browser.click("#clear");
    link.mend();
    assert_plays(&browser, 5);
    eventually("the area is cleared", || !has_area(&daemon));

    await_recording(&daemon, 11.0);
    let viewers = || daemon.get("/api/v1/viewers").json()[0]["id"].clone();
    let viewer = viewers();
    source.switch(false);
    await_state(&browser, "no-signal");
    assert_eq!(viewers(), viewer, "it has waited for the stream to time out");
    browser.wait_for_text("The channel's source is sending nothing");
    browser.photograph("no-signal", 0.0);
    browser.reload();
    await_state(&browser, "no-signal");
    await_timeline(&browser);
    browser.click("#earlier");
    await_state(&browser, "past");
    let first = shown(&browser);
    eventually("the past plays", || shown(&browser) > first + 5);
    browser.click("#live");
    await_state(&browser, "no-signal");
    let end = stored(&daemon)["spans"].as_array().unwrap().last().unwrap()["end"].as_f64().unwrap();
    browser.visit(&link.url(&format!("/watch/tv?start={}&speed=0", end - 0.06)));
    paused_at(&browser);
    await_timeline(&browser);
    browser.click("#pause");
    await_state(&browser, "no-signal");
    source.switch(true);
    assert_plays(&browser, 5);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_timeline_steps_rewinds_and_scrubs_on_a_full_node_and_its_clock_and_menu_keep_up() {
    let (daemon, _) = recording(H264, FULL_NODE, 4.0);
    let browser = Browser::open(&daemon.url("/watch/tv"));
    assert_plays(&browser, 10);
    await_timeline(&browser);
    assert!(browser.holds("$('#later').disabled && $('#next').disabled && $('#speed [value=\"2\"]').disabled"));
    browser.click("#pause");
    let paused = paused_at(&browser);
    for (button, expected) in [("#previous", -1), ("#previous", -2), ("#next", -1)] {
        browser.click(button);
        assert_eq!(paused_at(&browser), paused + expected);
    }
    for (key, expected) in [(",", -11), (".", -1)] {
        browser.type_keys(&key.repeat(10));
        assert_eq!(paused_at(&browser), paused + expected);
    }
    browser.photograph("timeline", 0.3);

    choose_speed(&browser, "-2");
    eventually("it plays backwards", || shown(&browser) < paused - 30);
    browser.click("#pause");
    browser.trace("mouse", "#position", &[[60.0, 50.0], [0.0, 50.0]], true);
    eventually("it is at the start", || shown(&browser) < 5);
    choose_speed(&browser, "16");
    await_state(&browser, "live");
    assert_eq!(browser.value("$('#speed').value"), "1");

    browser.trace("mouse", "#position", &[[99.5, 50.0], [40.0, 50.0], [30.0, 50.0], [100.0, 50.0]], true);
    assert_plays(&browser, 5);
    let clock = browser.value("$('#clock').innerText");
    browser.wait(&format!("$('#clock').innerText != {clock} && !$('#clock').innerText.includes('−')"));
    browser.become_device(390, 800, true);
    browser.photograph("timeline-phone", 0.3);
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 390);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_linked_clip_says_that_it_has_ended_and_its_times_go_no_further() {
    let (daemon, start) = recording(H264, "", 4.0);
    let browser =
        Browser::open(&daemon.url(&format!("/watch/tv?start={}&end={}&max_rate=9M", start + 0.5, start + 2.0)));
    await_state(&browser, "ended");
    browser.wait_for_text("The clip has ended");
    assert_near(shown(&browser), 50);
    assert_eq!(browser.value("$('#back').search"), "?max_rate=9M");
    browser.wait("$('#pause').innerText == 'Replay'");
    browser.click("#pause");
    await_state(&browser, "past");
    browser.click("#live");
    assert_plays(&browser, 10);
    assert!(shown(&browser) > 75);
    assert_eq!(browser.value("location.search"), "?max_rate=9M");

    browser.visit(&daemon.url("/watch/tv?start=-9d"));
    browser.wait_for_text("That time is not in the recording");
    await_timeline(&browser);
    browser.click("#live");
    assert_plays(&browser, 5);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_pause_that_outlasts_the_store_goes_on_with_a_notice() {
    let daemon = serving(&media::numbered_clip(60.0, H264), "store = 'store'\ntimeshift = '3s'");
    await_recording(&daemon, 1.0);
    let browser = Browser::open(&daemon.url("/watch/tv?start=-1h&speed=0"));
    let paused = paused_at(&browser);
    await_timeline(&browser);
    let position = browser.value("$('#position').valueAsNumber").as_f64().unwrap();
    eventually("the store loses it", || stored(&daemon)["spans"][0]["start"].as_f64().unwrap() > position + 2.0);
    assert_eq!(paused_at(&browser), paused);
    browser.click("#pause");
    browser.wait_for_text("is not in the recording, so the picture has moved on");
    eventually("it plays on", || shown(&browser) > paused + 50);
    assert_eq!(browser.errors(), [""; 0]);
}

fn is_webrtc(browser: &Browser) -> bool {
    browser.holds("$('video').srcObject")
}

#[test]
fn a_camera_plays_by_webrtc_and_its_past_by_mse_and_the_player_sees_it_stop() {
    let rtsp = format!("127.0.0.1:{}", free_port());
    let clip = media::numbered_clip(60.0, &H264.replace("-bf 2", "-bf 0"));
    let camera = serving(&clip, &format!("rtsp_listen = '{rtsp}'"));
    let daemon = Daemon::with(&format!("{RECORDING}\n{}", channel("tv", &format!("rtsp://{rtsp}/tv"))), &[], |_| {});
    await_recording(&daemon, 1.0);
    let browser = Browser::open(&daemon.url("/watch/tv?delay=smooth"));
    assert_plays(&browser, 5);
    assert!(!is_webrtc(&browser));
    // A busy machine may be taken for a link that lets no UDP through.
    eventually("it plays by WebRTC", || {
        browser.visit(&daemon.url("/watch/tv"));
        assert_plays(&browser, 25);
        is_webrtc(&browser)
    });
    browser.wait("$('#sound').checkVisibility() && $('#facts').innerText.includes('WebRTC')");
    await_timeline(&browser);

    camera.process.signal("SIGSTOP");
    await_state(&browser, "no-signal");
    let last = shown(&browser);
    browser.click("#pause");
    assert_near(paused_at(&browser), last);
    assert!(!is_webrtc(&browser));
    camera.process.signal("SIGCONT");
    let protocols = || {
        let viewers = daemon.get("/api/v1/viewers").json();
        viewers.as_array().unwrap().iter().map(|viewer| viewer["protocol"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(protocols(), ["mp4"]);
    browser.click("#live");
    eventually("live is WebRTC again", || protocols() == ["webrtc"]);
    assert_plays(&browser, 5);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_player_falls_back_to_mse_where_udp_does_not_get_through_or_webrtc_is_off() {
    let deaf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let blocked = format!("webrtc_addresses = ['{}']", deaf.local_addr().unwrap());
    let browser = Browser::start();
    for (settings, streams) in [(blocked.as_str(), 2), ("webrtc_listen = 'off'", 1)] {
        let daemon = serving(&media::numbered_clip(60.0, H264), settings);
        browser.visit(&daemon.url("/watch/tv?delay=low"));
        assert_plays(&browser, 10);
        assert!(!is_webrtc(&browser));
        assert_eq!(daemon.log().matches("a viewer came").count(), streams);
        assert_eq!(daemon.metric("avtd_viewers"), 1.0);
    }
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_stretch_between_two_pictures_is_saved_as_a_file() {
    let (daemon, start) = recording(H264, "", 3.0);
    let folder = tempfile::tempdir().unwrap();
    let browser = Browser::open(&daemon.url(&format!("/watch/tv?start={}&speed=0&max_rate=9M", start + 1.3)));
    browser.download_into(folder.path());
    await_timeline(&browser);
    let first = paused_at(&browser);
    browser.click("#save");
    browser.click("#cut-start");
    browser.type_keys(&".".repeat(20));
    assert_eq!(paused_at(&browser), first + 20);
    browser.click("#cut-end");
    browser.click("#download");
    let files = || std::fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path());
    let saved = || files().find(|path| path.extension().is_some_and(|ending| ending == "mp4"));
    eventually("it is saved", || saved().is_some());
    let numbers = media::numbers(&std::fs::read(saved().unwrap()).unwrap());
    // It may run on to the end of a group of B pictures.
    assert!(numbers.starts_with(&Vec::from_iter(first..=first + 20)) && numbers.len() <= 24, "{first}: {numbers:?}");
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_radio_channel_starts_at_a_tap_and_pauses_and_offers_no_controls_for_pictures() {
    let daemon = serving(&media::clip(30.0, "-vn -c:a aac"), RECORDING);
    let browser = Browser::open(&daemon.url("/watch/tv"));
    browser.wait_for_text("Tap to play");
    await_timeline(&browser);
    assert_eq!(browser.value("$('#pause').innerText"), "Play");
    browser.photograph("radio-held", 0.0);
    browser.click("#stage");
    await_state(&browser, "live");
    browser.wait("$('video').webkitAudioDecodedByteCount > 5000 && !$('video').muted && $('#radio').checkVisibility()");
    assert_eq!(controls(&browser), "position pause earlier later save sound");

    browser.click("#pause");
    await_state(&browser, "paused");
    let position = || browser.value("$('#position').valueAsNumber").as_f64().unwrap();
    let paused = position();
    eventually("time passes", || stored(&daemon)["now"].as_f64().unwrap() > paused + 3.0);
    assert_eq!(position(), paused);
    browser.click("#pause");
    await_state(&browser, "past");
    eventually("it plays on", || position() > paused + 0.5);
    assert_eq!(browser.errors(), [""; 0]);
}
