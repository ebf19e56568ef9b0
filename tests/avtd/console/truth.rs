//! What the console says of channels and viewers in trouble. It runs behind nginx, under a prefix.

use super::node::{ADMIN_TOKEN, ENTER, PAGE_UP, RIGHT, TAB, admin, assert_fits_phone, column, go};
use super::scene::{HOSTILE_TITLE, Scene, VIEWER_TOKEN};
use crate::daemon::open;
use crate::machine::eventually;
use crate::server::Server;
use serde_json::{Value, json};
use std::io::Write;

impl Scene {
    fn sign_in(&self) {
        let browser = &self.browser;
        browser.fill("#token", &format!("sesame{ENTER}"));
        browser.wait_for_text("That is not the token");
        browser.fill("#token", ADMIN_TOKEN);
        assert!(browser.holds("!document.body.innerText.includes('not the token')"));
        browser.type_keys(&ENTER.to_string());
    }

    fn check_channels(&self) {
        let browser = &self.browser;
        for row in [
            &["wrong", "Wrong programme", "no programme 7; it has 1", "clip.ts"][..],
            &["blind", "No picture", "lists video, but no pictures come"],
            &["pay", "Scrambled"],
            &["rude", "No signal", "http://127.0.0.1:", "404"],
            &["spare", "On backup", "the source has failed"],
            &["radio", "Radio", "kbit/s"],
            &["studio", "Awaiting publisher"],
            &["idle100", "On demand", "not tried yet"],
            &[HOSTILE_TITLE, "Healthy", "176×144"],
        ] {
            browser.wait_for_texts_in("#channels tr", row);
        }
        browser.wait_for_texts_in("header", &["79 channels", "4 broken"]);
        browser.wait("$('#channels').querySelectorAll('tr:nth-child(-n+4) .pill.bad').length == 4");
        browser.wait("$('#channels canvas.shown')?.width == 176");
        assert!(browser.holds("!document.body.innerText.includes('hush') && !$('main img')"));
        browser.photograph("channels", 0.5);

        browser.press("#channels-last");
        browser.wait_for_texts_in("#channels-page", &["76 to 79 of 79", "idle169"]);
        for (filter, only) in [("tele", HOSTILE_TITLE), ("number:150", "idle150"), ("scrambled", "pay")] {
            browser.fill("#channels-filter", filter);
            browser.wait_for_texts_in("#channels-page", &["1 to 1 of 1", only]);
        }
        browser.press("#alarms a");
        browser.wait_for_text("1 to 4 of 4");
        browser.press("#channels button:last-child");
        browser.wait_for_text("The settings file or a flag defines this channel");
        assert!(browser.holds("$('#channel-save').hidden && $('#channel-form [name=source]').matches(':disabled')"));
        browser.press("#channel-form .closes");
    }

    fn check_links(&self) {
        let browser = &self.browser;
        browser.fill("#channels-filter", "tele");
        browser.wait_for_text("1 to 1 of 1");
        browser.press("#channels button");
        for (token, fault) in [(ADMIN_TOKEN, "must not go into a link"), ("guess", "does not take that token")] {
            browser.fill("#links-token", token);
            browser.wait_for_text(fault);
            assert!(browser.holds("!$('#links input')"));
        }
        browser.fill("#links-token", VIEWER_TOKEN);
        browser.wait("$('#links input')");
        assert_eq!(
            browser.value("$('#links input').value"),
            format!("{}stream/a%23b?token={VIEWER_TOKEN}", self.base_url)
        );
        browser.press("#links button");
        browser.wait_for_text("Copied");
        browser.press("#links-done");
        browser.press("#playlist");
        browser.wait("$('#links a[href*=playlist]')");
        let playlist = browser.value("fetch($('#links a[href*=playlist]').href).then((answer) => answer.text())");
        assert!(playlist.as_str().unwrap().contains(&format!("/stream/radio?token={VIEWER_TOKEN}")));
        browser.press("#links-done");
    }

    fn check_viewers(&mut self) {
        let Self { browser, daemon, .. } = &*self;
        go(browser, "viewers");
        browser.wait_for_text("Nobody is watching");
        let fetch = |path: &str| daemon.get(&Self::path(&format!("/hls/a%23b/{path}"), "")).text();
        let first_link = |list: String| list.lines().find(|line| !line.starts_with('#')).unwrap().to_owned();
        let variant = first_link(fetch("index.m3u8"));
        let folder =
            variant.split('?').next().unwrap().rsplit_once('/').map_or(String::new(), |(up, _)| format!("{up}/"));
        let segment = first_link(daemon.get(&format!("/hls/a%23b/{variant}")).text());
        eventually("the HLS player is shown with its rate", || {
            assert_eq!(daemon.get(&format!("/hls/a%23b/{folder}{segment}")).status, 200);
            crate::machine::sleep(0.3);
            browser.holds("/Converted[^]*H.264[^]*hls[^]*[1-9][0-9.]* [kM]bit/.test($('#viewers').innerText)")
        });

        let _watchers = [("/stream/pay", "max_rate=300k"), ("/stream/a%23b", "max_rate=400k"), ("/mp4/a%23b", "")]
            .map(|(route, options)| daemon.watch(&Self::path(route, options)));
        let stalled = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
        stalled.set_recv_buffer_size(4096).unwrap();
        stalled.connect(&daemon.address.into()).unwrap();
        write!(&stalled, "GET {} HTTP/1.1\r\nHost: node\r\n\r\n", Self::path("/stream/spare", "")).unwrap();
        for row in [
            &["spare", "Stalled", "nothing has reached it", "\t0 kbit/s"][..],
            &["pay", "Over limit", "should get 300 kbit/s, but this stream cannot be shrunk"],
            &["a#b", "Shrunk", "held to 400 kbit/s", "budget max_egress"],
            &["mp4", "Converted", "coded anew as H.264"],
        ] {
            browser.wait_for_texts_in("#viewers tr", row);
        }
        browser.photograph("viewers", 0.5);

        let _relayed = daemon.watch(&Self::path("/stream/relay", ""));
        let id = self.newest_viewer();
        browser.fill("#viewers-filter", &id.to_string());
        browser.wait_for_texts_in("#viewers-page", &["1 to 1 of 1", "relay", "the source's own bytes"]);
        browser.press("#viewers a");
        browser.wait("$('#source-rate').innerText.includes('bit/s') && $('#received').width == 176");
        self.provider = None;
        let browser = &self.browser;
        browser.wait("$('#viewer-gets').innerText == 'No signal' && $('#source-rate').innerText == ''");
        browser.wait("$('#received-rate').innerText == '0 kbit/s'");
        assert_eq!(column(&admin(&self.daemon, "GET", "channels?name=relay", ""), "rate"), [0]);

        browser.press("#disconnect");
        browser.lose_requests(&["/connections/"]);
        browser.press("#confirm");
        browser.wait_for_text("The viewer was not disconnected");
        browser.lose_requests(&[]);
        browser.press("#disconnect");
        browser.press("#confirm");
        browser.wait_for_text("no longer connected. Why it ended: disconnected");
        browser.wait("$('#notice').innerText == ''");
    }

    fn check_areas(&self) {
        let Self { browser, daemon, broker, .. } = self;
        let posted = || admin(daemon, "GET", "channels/a%23b/focus", "").json();
        let area = |id: u8, left: u8| json!({"id": id, "x0": left, "y0": 10, "x1": left + 20, "y1": 40});
        let set = json!({"areas": [area(1, 10), area(2, 40), area(3, 70)], "ttl_ms": 600_000});
        assert_eq!(admin(daemon, "POST", "channels/a%23b/focus", &set.to_string()).status, 200);
        let person =
            json!({"id": "1", "camera": "door", "label": "person", "false_positive": false, "box": [88, 72, 150, 130]});
        broker.publish("frigate/events", &json!({"type": "new", "after": person}).to_string());

        let (_, _viewer) = open(daemon.address, "GET", &Self::path("/stream/a%23b", ""), "", &[]);
        go(browser, &format!("viewer/{}", self.newest_viewer()));
        browser.wait(
            "$('#received-stage').querySelectorAll('.channel-area').length == 3 && $('#received-stage .detected-area')",
        );
        go(browser, "channel/a%23b");
        browser.wait("$('#channel-stage').querySelectorAll('.area').length == 3 && $('#channel-stage .detected-area')");
        browser.wait("!$('#tools').disabled");
        browser.photograph("areas", 1.0);

        browser.trace("mouse", "#channel-stage", &[[50.0, 25.0]], true);
        browser.type_keys(&format!("{PAGE_UP}"));
        browser.type_keys(&format!("{RIGHT}"));
        eventually("the first area moves", || posted()["areas"][0]["x0"] == 12.0);
        assert!(posted()["ttl_ms"].as_u64().is_some_and(|left| (300_000..600_000).contains(&left)));
        while !browser.holds("document.activeElement.id == 'remove'") {
            browser.type_keys(&TAB.to_string());
            assert!(browser.holds("document.activeElement.closest('#tools')"), "Tab stops at no other area");
        }
        browser.type_keys(&ENTER.to_string());
        eventually("the selected area goes, and no other", || {
            posted()["areas"].as_array().unwrap().iter().map(|area| area["id"].as_u64().unwrap()).eq([2, 3])
        });
    }

    fn check_node(&mut self) {
        let browser = &self.browser;
        go(browser, "node");
        browser.wait_for_texts_in("#parts tr", &["Frigate", "Connected"]);
        browser.wait_for_texts_in("#budgets tr", &["max_egress", "of 200.0 Mbit/s"]);
        browser.wait_for_texts_in("#muxes tr", &["cable", "On air", "1. radio"]);
        self.broker.kill();
        browser.wait_for_texts_in("header", &["No broker"]);
        browser.wait_for_texts_in("#parts tr", &["Frigate", "Not connected", "refused"]);

        // To overload the node would starve the other tests, so here its answer is changed on the way.
        assert!(admin(&self.daemon, "GET", "status", "").json()["overload_level"].is_u64());
        browser.value(
            "((real) => window.fetch = async (url, request) => url.endsWith('/status')
                ? Response.json({...await (await real(url, request)).json(), overload_level: 3}) : real(url, request))(fetch)",
        );
        browser.wait_for_texts_in("header", &["Overloaded, level 3"]);
        browser.wait_for_texts_in("#parts tr", &["Load", "pictures are dropped"]);
    }

    fn check_phone(&self) {
        let browser = &self.browser;
        let _viewer = self.daemon.watch(&Self::path("/stream/pay", "max_rate=300k"));
        browser.become_device(360, 740, true);
        for (page, text) in [
            ("channels/a", "Scrambled"),
            ("viewers/pay", "Over limit"),
            ("history", "Disconnected"),
            ("node", "Multiplexes"),
            ("channel/pay", "Faults so far"),
        ] {
            go(browser, page);
            browser.wait_for_text(text);
            assert_fits_phone(browser);
        }
        browser.become_device(1280, 1000, false);
    }
}

#[test]
fn behind_nginx_it_tells_the_truth_of_channels_viewers_areas_and_the_node() {
    let rude_server = Server::start(|request| request.reply("404 <b>Gone</b>", "", b""));
    let mut scene = Scene::start(&rude_server);
    scene.sign_in();
    scene.check_channels();
    scene.check_links();
    scene.check_viewers();
    scene.check_areas();
    scene.check_node();
    scene.check_phone();

    let browser = &scene.browser;
    assert_eq!(browser.errors(), [Value::Null; 0]);
    browser.press("#sign-out");
    browser.wait("$('#login')?.checkVisibility() && sessionStorage.length == 0 && !$('#channels tr')");
    let requests = std::fs::read_to_string(scene.daemon.file("access")).unwrap();
    assert!(requests.contains("/tv/avtd/api/v1/status") && !requests.contains(ADMIN_TOKEN));
    assert!(!requests.contains("idle100/preview"));
}
