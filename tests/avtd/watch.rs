//! The viewer's pages, in a real browser.

use crate::browser::Browser;
use crate::daemon::{Daemon, Demo, channel, on_demand, small_clip, viewer_ids};
use crate::machine::{eventually, free_port};
use crate::timeshift::RECORDING;
use crate::versions::{SMALL_MPEG2, serving};
use test_support::media;

const TITLE: &str = "<img src=x onerror=alert(1)> & Co";

#[track_caller]
pub fn await_state(browser: &Browser, state: &str) {
    browser.wait(&format!("document.body.dataset.state == '{state}'"));
}

/// The controls below it move when it comes.
#[track_caller]
pub fn await_timeline(browser: &Browser) {
    browser.wait("$('#recording').checkVisibility()");
}

/// Until so many more pictures have been shown.
#[track_caller]
pub fn assert_plays(browser: &Browser, pictures: u64) {
    await_state(browser, "live");
    let shown = "$('video').getVideoPlaybackQuality().totalVideoFrames";
    browser.wait(&format!("{shown} > {} && !$('video').error", browser.value(shown).as_u64().unwrap() + pictures));
}

#[test]
fn h264_mpeg2_with_ac3_and_a_broadcast_with_no_idr_picture_all_play_with_sound() {
    let open_gop = small_clip(6.0, "-bf 3 -x264-params open-gop=1:b-pyramid=normal:interlaced=1 -c:a mp2");
    let second_gop = media::picture_starts(&open_gop).nth(10).unwrap();
    for (clip, conversions) in [
        (small_clip(4.0, ""), 0),
        (media::clip(4.0, &format!("{SMALL_MPEG2} -c:a ac3 -ac 6")), 2),
        (open_gop[second_gop..].to_vec(), 2),
    ] {
        let daemon = serving(&clip, "viewer_tokens = ['sesame']");
        let browser = Browser::open(&daemon.url("/watch/tv?token=sesame"));
        assert_plays(&browser, 60);
        browser.wait("$('video').webkitAudioDecodedByteCount > 5000");
        assert_eq!(daemon.log().matches("a conversion began").count(), conversions);
        assert_eq!(daemon.log().matches("a viewer came").count(), 1);
        assert_eq!(browser.errors(), [""; 0]);
    }
}

#[test]
fn hevc_in_hlg_plays_with_no_ffmpeg() {
    let colours = "-pix_fmt yuv420p10le -color_primaries bt2020 -colorspace bt2020nc -color_trc arib-std-b67";
    let clip = media::clip(4.0, &format!("-s 176x144 -c:v libx265 -preset ultrafast -g 25 {colours} -c:a aac"));
    let daemon = serving(&clip, "ffmpeg = ''");
    let browser = Browser::open(&daemon.url("/watch/tv"));
    assert_plays(&browser, 60);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_real_broadcast_with_no_idr_picture_plays() {
    let Ok(clip) = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/streams/h264/dvb-franceinfo-576i.ts"))
    else {
        return media::skip("it needs ../shared");
    };
    let daemon = serving(&clip, "");
    let browser = Browser::open(&daemon.url("/watch/tv"));
    assert_plays(&browser, 50);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_viewer_finds_a_channel_sets_an_area_and_is_reconnected_and_titles_stay_text() {
    let lazy = on_demand("lazy", "file://clip.ts") + "group = '<b>Films</b>'\n";
    let settings = format!("viewer_tokens = ['sesame']\n{}title = '{TITLE}'\n{lazy}", channel("tv", "file://clip.ts"));
    let daemon = Daemon::with(&settings, &small_clip(4.0, ""), |_| {});
    let browser = Browser::open(&daemon.url("/watch/?token=sesame"));
    browser.wait_for_text(TITLE);
    browser.wait_for_text("<b>Films</b>");
    browser.wait("$('img.picture')?.naturalWidth > 0");
    assert_eq!(daemon.get("/api/v1/channels").json()[0]["state"], "idle");
    browser.photograph("list", 0.0);
    browser.click(".card");
    assert_plays(&browser, 10);
    browser.wait_for_text(TITLE);

    let first = daemon.newest_viewer();
    let newest = || viewer_ids(&daemon.get("/api/v1/viewers").json()).pop().filter(|&id| id != first);
    let corner = |id: u64| {
        daemon.get(&format!("/api/v1/connections/{id}/focus")).json()["areas"][0]["x0"].as_f64().map(f64::round)
    };
    browser.trace("mouse", "#glass", &[[20.0, 20.0], [60.0, 70.0]], true);
    eventually("the drag sets an area", || corner(first) == Some(20.0));
    browser.type_keys("\u{E014}");
    eventually("a key moves it", || corner(first) == Some(25.0));
    assert_eq!(daemon.ask("DELETE", &format!("/api/v1/connections/{first}"), "").status, 204);
    eventually("it comes back with its area", || newest().and_then(corner) == Some(25.0));
    assert_plays(&browser, 10);

    browser.become_device(390, 800, true);
    browser.trace("touch", "#glass", &[[50.0, 50.0]], true);
    eventually("a tap sets an area", || newest().and_then(corner) == Some(35.0));
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 390);
    daemon.reload(&settings.replace("sesame", "other"));
    browser.wait_for_text("lacks a valid viewer token");
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_demos_slider_narrows_the_players_own_link() {
    let demo = Demo::start();
    let browser = Browser::open(&format!("http://{}/watch/demo", demo.address));
    assert_plays(&browser, 25);
    browser.trace("mouse", "#link", &[[25.0, 50.0]], true);
    let own = viewer_ids(&demo.get("/api/v1/viewers"))[1];
    eventually("it adapts", || demo.get(&format!("/api/v1/connections/{own}"))["mode"] == "frugal");
    assert_plays(&browser, 25);
    browser.trace("mouse", "#glass", &[[35.0, 10.0], [65.0, 65.0]], true);
    browser.photograph("player", 1.0);
    browser.become_device(390, 800, true);
    browser.photograph("player-phone", 1.0);
}

#[test]
fn the_list_outlives_a_lost_request_ignores_accents_and_keeps_its_place_and_the_player_keeps_mute() {
    let films =
        (0..60).map(|at| on_demand(&format!("c{at}"), "file://clip.ts") + &format!("title = 'Télé Łódź {at}'\n"));
    let daemon = serving(&small_clip(4.0, ""), &films.collect::<String>());
    let browser = Browser::start();
    browser.lose_requests(&["v1/lineup"]);
    browser.visit(&daemon.url("/watch"));
    browser.wait_for_text("The server cannot be reached");
    browser.lose_requests(&[]);
    let await_cards = |count: usize| browser.wait(&format!("document.querySelectorAll('.card').length == {count}"));
    await_cards(61);
    browser.click("#search");
    browser.type_keys("TELE lodz");
    await_cards(60);
    browser.click("li:last-child .card");
    assert_plays(&browser, 5);
    browser.wait("$('#sound').checkVisibility() && $('#sound').innerText == 'Mute'");
    browser.click("#sound");
    browser.click("#back");
    await_cards(60);
    assert!(browser.holds("scrollY > 1000 && $('#search').value == 'TELE lodz'"));
    browser.click("li:last-child .card");
    assert_plays(&browser, 5);
    assert!(browser.holds("$('video').muted"));
    assert_eq!(browser.errors(), [""; 0]);
}

/// The ids of the controls on show, each with whether all of it is in the window.
pub fn controls(browser: &Browser) -> String {
    let listing = "[...document.querySelectorAll('#theatre :is(button, select, input, #glass)')]
        .filter((control) => control.checkVisibility())
        .map((control) => {
            const { left, top, right, bottom } = control.getBoundingClientRect();
            const fits = left >= 0 && top >= 0 && right <= innerWidth + 0.5 && bottom <= innerHeight + 0.5;
            return fits ? control.id : `${control.id}(cut off)`;
        })
        .join(' ')";
    browser.value(listing).as_str().unwrap().into()
}

#[test]
fn only_controls_that_work_are_offered_and_they_fit_a_small_frame() {
    let silent = serving(&small_clip(4.0, "-an"), "");
    let daemon = serving(&small_clip(4.0, ""), RECORDING);
    let browser = Browser::open(&silent.url("/watch/tv?adapt=false"));
    assert_plays(&browser, 5);
    assert_eq!(controls(&browser), "full");

    browser.visit(&daemon.url("/watch/tv?controls=0"));
    assert_plays(&browser, 5);
    assert_eq!(browser.value("document.body.innerText.trim()"), "");
    assert_eq!(controls(&browser), "");
    assert!(browser.holds("$('video').clientHeight == innerHeight && $('video').clientWidth == innerWidth"));

    // Any page of the node's own may frame it.
    browser.visit(&daemon.url("/healthz"));
    let frame = "<iframe src=/watch/tv allow=fullscreen width=360 height=260></iframe>";
    browser.value(&format!("document.body.innerHTML = '{frame}'"));
    browser.enter_frame();
    assert_plays(&browser, 5);
    await_timeline(&browser);
    browser.click("#glass");
    browser.click("#pause");
    await_state(&browser, "paused");
    browser.photograph("frame", 0.3);
    assert_eq!(controls(&browser), "glass position pause earlier later previous next speed save live clear sound full");
    assert!(browser.holds("$('video').clientHeight >= 150"));
    assert_eq!(browser.errors(), [""; 0]);
    for query in ["/tv?delay=none", "/tv?controls=few", "?grid=tv&delay="] {
        assert_eq!(daemon.get(&format!("/watch{query}")).status, 400);
    }
}

#[test]
fn a_late_player_catches_up_by_its_rate_but_in_webkit_only_by_a_jump() {
    let daemon = serving(&small_clip(4.0, ""), "");
    let browser = Browser::open(&daemon.url("/watch"));
    let catch_up = |vendor: &str, lead: f64| {
        browser.value(&format!(
            "import('./player/edge.js').then(({{ Edge }}) => {{
                Object.defineProperty(navigator, 'vendor', {{ value: '{vendor}', configurable: true }});
                const buffered = {{ length: 1, start: () => 0, end: () => {lead} }};
                const video = {{ buffered, currentTime: 0, playbackRate: 1, src: '' }};
                Object.assign(new Edge(video, () => {{}}, true), {{ started: -Infinity }}).steer();
                return `rate ${{video.playbackRate}} at ${{video.currentTime}}`;
            }})"
        ))
    };
    assert_eq!(catch_up("Google Inc.", 2.5), "rate 1.1 at 0");
    assert_eq!(catch_up("Apple Computer, Inc.", 2.5), "rate 1 at 1.5");
    assert_eq!(catch_up("Apple Computer, Inc.", 1.5), "rate 1 at 0");
    assert_eq!(catch_up("Apple Computer, Inc.", 0.5), "rate 1 at 0");
}

#[test]
fn a_grid_plays_sixteen_channels_by_mse_and_a_tap_enlarges_one() {
    let names: Vec<_> = (1..=16).map(|at| format!("c{at}")).collect();
    let channels: String = names.iter().map(|name| channel(name, "file://clip.ts")).collect();
    let dead = channel("dead", &format!("udp://127.0.0.1:{}", free_port()));
    let settings = format!("viewer_tokens = ['sesame']\n{channels}{dead}");
    let daemon = Daemon::with(&settings, &small_clip(4.0, "-s 64x36 -an"), |_| {});
    let browser = Browser::open(&daemon.url(&format!("/watch?token=sesame&grid={},dead", names.join(","))));
    let states = "[...document.querySelectorAll('.cell')].map((cell) => cell.dataset.state).join(' ')";
    browser.wait(&format!("{states} == '{}'", ["live"; 16].join(" ")));
    browser.wait("[...document.querySelectorAll('video')].every((video) => video.currentTime > 1.5)");
    browser.wait_for_text("A grid has at most 16 channels");
    browser.photograph("grid", 0.0);
    let is_large = "$('.cell:nth-child(6)').clientWidth == innerWidth";
    for expected in [true, false] {
        browser.click(".cell:nth-child(6)");
        assert_eq!(browser.holds(is_large), expected);
    }
    assert_eq!(daemon.log().matches("a viewer came").count(), 16);
    let viewers = daemon.get("/api/v1/viewers").json();
    assert!(viewers.as_array().unwrap().iter().all(|viewer| viewer["group"] == 1), "{viewers}");

    browser.become_device(390, 800, true);
    browser.visit(&daemon.url("/watch?token=sesame&grid=c1,dead,%3Cb%3Enone"));
    browser.wait(&format!("{states} == 'live no-signal refused'"));
    browser.wait_for_text("<b>none");
    browser.photograph("grid-phone", 0.0);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_snapshot_has_the_width_that_is_asked_for_and_is_never_enlarged() {
    let daemon = serving(&media::numbered_clip(4.0, "-c:v libx264 -preset veryfast -g 25"), "");
    let picture = |query: &str| daemon.get(&format!("/api/v1/lineup/tv/picture.jpg?{query}"));
    eventually("it has a picture", || picture("").status == 200);
    let size = |query: &str| {
        let arguments = "-v error -f mjpeg -show_entries stream=width,height -of csv=p=0 -";
        String::from_utf8(media::filter("ffprobe", arguments, &picture(query).body).0).unwrap()
    };
    assert_eq!(["width=88", "width=17", "width=8192", ""].map(size), ["88,72\n", "17,14\n", "176,144\n", "176,144\n"]);
    assert!((0..100).contains(&media::numbers(&picture("width=88").body)[0]));
    for query in ["width=15", "width=8193", "width=wide", "width=-1", "width="] {
        assert_eq!(picture(query).json()["field"], "width");
    }
}
