//! Sound tracks, subtitles and the guide in the player, in a real browser. The clips' pictures carry their own numbers.

use crate::browser::Browser;
use crate::daemon::{Daemon, Watcher, channel};
use crate::machine::eventually;
use crate::outages::Relay;
use crate::player::{paused_at, shown};
use crate::server::Server;
use crate::subtitling::*;
use crate::timeshift::{H264, MPEG2, RECORDING, await_recording};
use crate::versions::serving;
use crate::watch::{assert_plays, await_state, await_timeline};
use serde_json::json;
use test_support::media;

const TEXT: &str = "$('#subtitles').textContent";
const ARROW_DOWN: &str = "\u{E015}";
/// Pictures from one subtitle to the next.
const PERIOD: usize = 50;

/// Every 2 s, teletext and captions say which period has begun. A DVB subtitle is a red bar from then on, for one second.
fn subtitled(options: &str, codec: &str) -> Vec<u8> {
    let periods = (0..30).map(|period| (period * PERIOD, period));
    let page = |period| teletext_page(1, &[teletext_row(22, format!("<b>Gr}}~e {period}").as_bytes())]);
    let bar = dvb_display_set(&[
        vec![0x10, 1, 2 << 2, 0, 0, 0, 180, 1, 176],
        vec![0x11, 0, 0x0F, 1, 104, 0, 72, 0x48, 0, 0, 0x10, 0, 0, 0, 0, 0, 0],
        vec![0x13, 0, 0, 0, 0, 4, 0, 0, 0x11, 0x10, 0, 0xF0],
    ]);
    let pages: Vec<_> = periods.clone().map(|(picture, period)| (picture, page(period))).collect();
    let bars: Vec<_> = periods.map(|(picture, _)| (picture, bar.clone())).collect();
    let clip = with_captions(&media::numbered_clip(60.0, options), codec, |number| {
        let mut pairs = caption_pairs("<142F>");
        pairs.extend(caption_pairs(&format!("<1420><142E><1470>Caption {}", number / PERIOD + 1)));
        pair_by_pair(&pairs)(number % PERIOD)
    });
    with_stream(&with_stream(&clip, 300, &teletext_descriptor("ger"), &pages), 301, &dvb_descriptor("fra"), &bars)
}

fn choices(browser: &Browser, menu: &str) -> serde_json::Value {
    browser.value(&format!("[...$('{menu}').options].map((choice) => choice.text)"))
}

/// Waits for the text to change to another period's, which it must do with that period's first picture.
#[track_caller]
fn assert_in_step(browser: &Browser, words: &str) {
    /// By which the video that a script reads may differ from the page's clock.
    const SLACK: i64 = 3;
    let watch = format!(
        "(window.changes = [], window.observer?.disconnect(), window.observer = new MutationObserver(() => \
         changes.push([{TEXT}, {}])), observer.observe($('#subtitles'), {{childList: true}}))",
        crate::player::READING
    );
    browser.wait(&format!("{TEXT}.startsWith('{words}')"));
    browser.value(&watch);
    // A loaded machine may paint late, so one change that is on time will do.
    let is_on_time = format!(
        "changes.some(([text, picture]) => text.startsWith('{words}') && Math.abs(picture - {PERIOD} * text.slice({})) <= {SLACK})",
        words.chars().count()
    );
    browser.wait(&is_on_time);
}

#[test]
fn each_kind_of_subtitles_shows_in_step_when_converted_shrunk_or_reconnected_and_the_choice_is_kept() {
    let daemon = serving(&subtitled(MPEG2, "mpeg2video"), "");
    let link = Relay::to(daemon.address);
    let browser = Browser::open(&link.url("/watch/tv?max_rate=300k&subtitles=cc1"));
    assert_in_step(&browser, "Caption ");
    let names = ["Subtitles off", "German teletext 888", "French subtitles", "Captions, CC1"];
    assert_eq!(choices(&browser, "#subtitle-tracks"), json!(names));
    assert!(browser.holds("$('#sound-tracks').hidden"));

    browser.type_keys("c");
    browser.wait(&format!("$('#subtitle-tracks').value == 'off' && {TEXT} == ''"));
    browser.value("$('#subtitle-tracks').focus()");
    browser.type_keys(ARROW_DOWN);
    assert_in_step(&browser, "<b>Grüße ");
    link.cut();
    await_state(&browser, "offline");
    link.mend();
    await_state(&browser, "live");
    assert_in_step(&browser, "<b>Grüße ");

    browser.become_device(360, 640, true);
    browser.reload();
    browser.wait(&format!("{TEXT}.startsWith('<b>Grüße')"));
    assert!(browser.holds("document.documentElement.scrollWidth <= 360"));
    browser.photograph("teletext-on-a-phone", 0.0);
    browser.become_device(1280, 1000, false);
    browser.type_keys("cf");
    let bar = "(() => {
        const [bar, picture] = [$('#subtitles canvas'), $('#glass')].map((own) => own?.getBoundingClientRect());
        const isPlaced = bar && Math.abs((bar.left - picture.left) / picture.width - 0.25) + Math.abs((bar.top - picture.top) / picture.height - 0.75) < 0.01;
        return isPlaced && $('#subtitles canvas').getContext('2d').getImageData(9, 9, 1, 1).data.join() == '255,0,0,255';
    })()";
    browser.wait(&format!("document.fullscreenElement?.contains($('#subtitle-tracks')) && {bar}"));
    browser.wait("!$('#subtitles canvas')");
    browser.wait(bar);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_recording_has_the_subtitle_that_began_before_a_seek_or_a_pause() {
    let daemon = serving(&subtitled(H264, "libx264"), RECORDING);
    let start = await_recording(&daemon, 7.0);
    let browser = Browser::start();
    for (track, words) in [("de", "<b>Grüße"), ("cc1", "Caption")] {
        browser.visit(&daemon.url(&format!("/watch/tv?subtitles={track}&speed=0&start={}", start + 3.4)));
        let period = paused_at(&browser) / PERIOD as i64;
        browser.wait(&format!("{TEXT} == '{words} {period}'"));
    }
    await_timeline(&browser);
    browser.click("#pause");
    assert_in_step(&browser, "Caption ");
    browser.click("#pause");
    let period = paused_at(&browser) / PERIOD as i64;
    browser.wait(&format!("{TEXT} == 'Caption {period}'"));
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn webrtc_gives_way_to_mse_while_subtitles_are_on() {
    let daemon = serving(&subtitled(H264, "libx264"), "");
    let browser = Browser::open(&daemon.url("/watch/tv?delay=low"));
    browser.wait("$('video').srcObject && $('#subtitle-tracks').options.length == 4");
    browser.type_keys("c");
    browser.wait(&format!("!$('video').srcObject && {TEXT}.startsWith('<b>Grüße')"));
    browser.reload();
    browser.wait(&format!("!$('video').srcObject && {TEXT}.startsWith('<b>Grüße')"));
    browser.type_keys("ccc");
    browser.wait(&format!("$('video').srcObject && {TEXT} == ''"));
}

#[test]
fn other_players_ignore_the_cues_which_pass_through_ffmpegs_conversion_too() {
    let daemon = serving(&subtitled(&format!("{MPEG2} -pix_fmt yuv422p"), "mpeg2video"), "");
    let has = |watcher: &Watcher, words: &str| memchr::memmem::find(&watcher.bytes(), words.as_bytes()).is_some();
    let [plain, teletext, captions] =
        ["", "?subtitles=888", "?subtitles=cc1"].map(|query| daemon.watch(&format!("/mp4/tv{query}")));
    eventually("the cues come", || has(&teletext, "Grüße") && has(&captions, "Caption "));
    assert!(!has(&plain, "emsg"));
    let stream = teletext.bytes();
    let last_fragment = memchr::memmem::rfind(&stream, b"moof").unwrap() - 4;
    assert!(media::strictly_shown(&stream[..last_fragment]) > 0);
    for (query, field) in [("subtitles=english", "subtitles"), ("audio_pid=9000", "audio_pid")] {
        let answer = daemon.get(&format!("/mp4/tv?{query}"));
        assert!(answer.status == 400 && answer.text().contains(field), "{}", answer.text());
    }
}

#[test]
fn sound_tracks_of_one_language_are_told_apart_and_the_chosen_one_is_heard() {
    let tracks = "-map 0:v -map 1:a -map 1:a -map 1:a -filter:a:0 volume=0 -filter:a:2 volume=0 -metadata:s:a language=eng \
                  -disposition:a:2 visual_impaired";
    let daemon = serving(&media::numbered_clip(10.0, &format!("{tracks} {H264}")), "");
    let browser = Browser::open(&daemon.url("/watch/tv"));
    assert_plays(&browser, 5);
    assert_eq!(choices(&browser, "#sound-tracks"), json!(["English 1", "English 2", "English, audio description"]));
    let loud_seconds = |query: &str| {
        let watcher = daemon.watch(&format!("/mp4/tv?{query}"));
        eventually("it has played", || memchr::memmem::find_iter(&watcher.bytes(), b"moof").count() > 60);
        let stream = watcher.bytes();
        media::loud_seconds(&stream[..memchr::memmem::rfind(&stream, b"moof").unwrap() - 4])
    };
    assert!(loud_seconds("audio=en") == 0.0 && loud_seconds("audio=en&audio_pid=258") > 0.5);
    browser.type_keys("a");
    browser.reload();
    // The menu shows what the node says that it sends.
    browser.wait("$('#sound-tracks').value == '258'");
}

#[test]
fn the_pages_show_now_and_next_and_a_recorded_programme_plays_from_its_start() {
    let clip = media::numbered_clip(60.0, H264);
    let began = time::OffsetDateTime::now_utc();
    let stamp = |seconds: i64| {
        let time = began + time::Duration::seconds(seconds);
        let date = time.date().to_string().replace('-', "");
        format!("{date}{:02}{:02}{:02} +0000", time.hour(), time.minute(), time.second())
    };
    let programme = |(start, stop, title): (i64, i64, &str)| {
        let times = format!("start='{}' stop='{}'", stamp(start), stamp(stop));
        format!("<programme channel='tv' {times}><title>{title}</title><desc>About {title}</desc></programme>")
    };
    let programmes = [(-600, 6, "Early"), (6, 600, "&lt;i&gt;News"), (600, 900, "Late")].map(programme).concat();
    let guide = format!("<tv><channel id='tv'/>{programmes}</tv>");
    let provider = Server::start(move |request| request.reply("200 OK", "", guide.as_bytes()));
    let settings = format!(
        "{RECORDING}\nguide_url = 'http://{}/guide.xml'\n{}\ntvg_id = 'tv'",
        provider.address,
        channel("tv", "file://clip.ts")
    );
    let daemon = Daemon::with(&settings, &clip, |_| {});
    let first = await_recording(&daemon, 12.0);

    let browser = Browser::open(&daemon.url("/watch"));
    browser.wait("$('.now')?.innerText == '<i>News' && $('.next').innerText.endsWith('Late')");
    browser.photograph("now-and-next", 0.5);
    browser.click(".card");
    browser.wait("$('#programme-title')?.innerText == '<i>News' && $('#restart').checkVisibility()");
    browser.wait_for_text("About <i>News");
    browser.photograph("programme", 1.0);
    browser.click("#restart");
    await_state(&browser, "past");
    browser.click("#pause");
    let expected = (25.0 * ((began.unix_timestamp() + 6) as f64 - first)) as i64;
    assert!((expected - 12..expected + 100).contains(&paused_at(&browser)), "{} for {expected}", shown(&browser));

    browser.value("$('#programmes').focus()");
    browser.type_keys(&ARROW_DOWN.repeat(2));
    browser.wait("$('#programme-title').innerText == 'Early' && $('#restart').hidden");
    assert!(choices(&browser, "#programmes")[2].as_str().unwrap().ends_with("Early (start not recorded)"));
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_replaced_page_leaves_its_account_to_the_other_device_until_it_is_asked_and_says_when_that_has_ended() {
    let account = |more: &str| {
        let account = "[[account]]\nname = 'ann'\ntoken = 'a-token-of-anns-own'\nmax_streams = 1";
        format!("{account}\n{more}\n{}", channel("tv", "file://clip.ts"))
    };
    let daemon = Daemon::with(&account(""), &media::numbered_clip(60.0, H264), |_| {});
    let browser = Browser::start();
    for delay in ["smooth", "low"] {
        browser.visit(&daemon.url(&format!("/watch/tv?token=a-token-of-anns-own&delay={delay}")));
        assert_plays(&browser, 5);
        let other = daemon.watch("/stream/tv?token=a-token-of-anns-own");
        browser.wait_for_text("Your account is watching elsewhere");
        other.more_pictures(10);
        assert!(!other.has_ended());
        browser.photograph("replaced", 0.0);
        browser.click("#retry");
        assert_plays(&browser, 5);
        other.until_end();
    }
    daemon.reload(&account("expires = '2020-01-01T00:00:00Z'"));
    browser.wait_for_text("Your account has expired");
}
