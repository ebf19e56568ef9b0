//! The viewer's pages, in a real browser.

use crate::browser::Browser;
use crate::daemon::{Daemon, Demo, channel, on_demand, small_clip};
use crate::machine::eventually;
use crate::versions::{SMALL_MPEG2, serving};
use test_support::media;

const TITLE: &str = "<img src=x onerror=alert(1)> & Co";

/// Until so many more pictures have been shown.
#[track_caller]
pub fn assert_plays(browser: &Browser, pictures: u64) {
    browser.wait("$('#live.on')");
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

    let corner = |id: u64| {
        daemon.get(&format!("/api/v1/connections/{id}/focus")).json()["areas"][0]["x0"].as_f64().map(f64::round)
    };
    browser.trace("mouse", "#glass", &[[20.0, 20.0], [60.0, 70.0]], true);
    eventually("the drag sets an area", || corner(1) == Some(20.0));
    browser.type_keys("\u{E014}");
    eventually("a key moves it", || corner(1) == Some(25.0));
    assert_eq!(daemon.ask("DELETE", "/api/v1/connections/1", "").status, 204);
    eventually("it comes back with its area", || corner(2) == Some(25.0));
    assert_plays(&browser, 10);

    browser.become_device(390, 800, true);
    browser.trace("touch", "#glass", &[[50.0, 50.0]], true);
    eventually("a tap sets an area", || corner(2) == Some(35.0));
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
    eventually("it adapts", || demo.get("/api/v1/connections/2")["mode"] == "frugal");
    assert_plays(&browser, 25);
    browser.trace("mouse", "#glass", &[[35.0, 10.0], [65.0, 65.0]], true);
    browser.photograph("player", 1.0);
    browser.become_device(390, 800, true);
    browser.photograph("player-phone", 1.0);
}
