//! Running a node from the console alone, over TLS.

use super::node::{ADMIN_TOKEN, admin, assert_fits_phone, column, go};
use crate::browser::Browser;
use crate::daemon::{Daemon, channel, small_clip};
use crate::machine::{eventually, free_port};
use crate::tls::certify;
use serde_json::{Value, json};
use test_support::media;

const CAMERA_SECRET: &str = "hush-hush";

fn add_camera(browser: &Browser, node: &Daemon, camera_port: u16) {
    let source = |port: u16| format!("rtsp://127.0.0.1:{port}/lens?token={CAMERA_SECRET}");
    browser.wait_for_text("There are no channels yet");
    browser.press("#add-channel");
    browser.fill("#channel-form [name=name]", "door");
    browser.fill("#channel-form [name=title]", "Front door");
    browser.fill("#channel-form [name=source]", &source(free_port()));
    browser.press("#channel-save");
    browser.wait_for_texts_in("#channel-form", &["refused", "Save anyway"]);
    assert_eq!(admin(node, "GET", "channels/door", "").status, 404);
    browser.fill("#channel-form [name=source]", &source(camera_port));
    assert!(browser.holds("!$('#channel-form').innerText.includes('refused')"));
    browser.press("#channel-save");
    browser.wait_for_texts_in("#channels tr", &["Front door", "Healthy", "H.264 video · 176×144"]);

    browser.press("#channels button:last-child");
    browser.fill("#channel-form [name=group]", "Cameras");
    assert_eq!(browser.value("$('#channel-form [name=source]').value"), format!("rtsp://127.0.0.1:{camera_port}/..."));
    browser.fill("#channel-form [name=timeshift]", "soon");
    browser.press("#channel-save");
    browser.wait("$('#channel-form [name=timeshift]').ariaInvalid && $('#channel-form .fault').innerText");
    browser.fill("#channel-form [name=timeshift]", "");
    browser.press("#channel-save");
    browser.wait_for_texts_in("#channels tr", &["Front door", "Cameras", "Healthy"]);
}

fn add_programme_of_multiplex(browser: &Browser, node: &Daemon) {
    let programmes = "-map 0:v -map 1:a -map 1:a -program program_num=5:st=0:st=1 -program program_num=9:st=2";
    std::fs::write(
        node.file("mux.ts"),
        media::clip(4.0, &format!("-s 176x144 -c:v mpeg2video -pes_payload_size 0 {programmes}")),
    )
    .unwrap();
    browser.press("#add-channel");
    browser.fill("#channel-form [name=name]", "door");
    browser.fill("#channel-form [name=source]", &format!("file://{}", node.file("mux.ts").display()));
    browser.press("#channel-save");
    browser.wait_for_text("There is a channel of this name already");
    browser.fill("#channel-form [name=name]", "wireless");
    browser.press("#channel-save");
    browser
        .wait_for_texts_in("#channel-form", &["2 programmes", "a channel of each programme", "MPEG-2 video 176×144"]);
    browser.photograph("probe", 0.2);
    browser.press("#probe-programmes [value=\"9\"]");
    browser.press("#channel-save");
    browser.wait_for_texts_in("#channels tr", &["wireless", "Radio", "programme 9"]);
}

/// Returns its token.
fn add_account(browser: &Browser, node: &Daemon) -> String {
    browser.press("#tabs [href=\"#accounts\"]");
    browser.press("#add-account");
    browser.fill("#account-form [name=name]", "Zoë");
    browser.fill("#account-form [name=max_streams]", "2");
    browser.press("#all-channels");
    browser.press("#picker [value=door]");
    browser.photograph("account", 0.2);
    browser.press("#account-save");
    browser.wait_for_text("The token of Zoë");
    browser.photograph("token", 0.2);
    let token = browser.value("$('#links input').value").as_str().unwrap().to_owned();
    let account = admin(node, "GET", "accounts/Zo%C3%AB", "").json();
    assert_eq!([&account["channels"], &account["max_streams"]], [&json!(["door"]), &json!(2)]);
    browser.become_device(360, 740, true);
    assert_fits_phone(browser);
    browser.become_device(1280, 1000, false);
    browser.press("#links-done");
    browser.wait("!$('#links input')");
    token
}

/// Returns the link to the web player.
fn link_for_account(browser: &Browser) -> String {
    go(browser, "channel/wireless");
    browser.press("#channel-watch");
    browser.wait_for_text("may not watch this channel");
    browser.press("#links-done");
    go(browser, "channel/door");
    browser.wait_for_text("Front door");
    browser.press("#channel-watch");
    browser.wait("$('#links a')");
    let link = browser.value("$('#links a').href").as_str().unwrap().to_owned();
    browser.press("#links-done");
    link
}

/// A panel that is left open over a restart must not take the next viewer for its own.
fn outlive_restart(browser: &Browser, node: &mut Daemon, token: &str) {
    let path = format!("/stream/door?token={token}");
    let ids = |node: &Daemon| column(&admin(node, "GET", "viewers", ""), "id");
    let _before = node.watch(&path);
    let old = ids(node).remove(0);
    go(browser, &format!("viewer/{old}"));
    browser.wait_for_text("Zoë on Front door");
    browser.lose_requests(&["/api/"]);
    browser.wait_for_text("The daemon is unreachable");
    node.restart();
    let _after = node.watch(&path);
    assert!(!ids(node).contains(&old));
    browser.lose_requests(&[]);
    browser.wait_for_text("no longer connected. The node has restarted.");
    browser.wait("$('#trouble').hidden");
    assert!(browser.holds("!$('#disconnect').checkVisibility() && !$('#tools').checkVisibility()"));
}

#[test]
fn over_tls_and_with_no_file_edited_a_camera_is_added_and_watched_by_an_account_that_is_ended_and_found_in_the_history()
{
    let clip = small_clip(4.0, "-bf 0");
    let camera_port = free_port();
    let camera = format!("rtsp_listen = '127.0.0.1:{camera_port}'\nviewer_tokens = ['{CAMERA_SECRET}']\n");
    let _camera = Daemon::with(&(camera + &channel("lens", "file://clip.ts")), &clip, |_| {});
    let folder = tempfile::tempdir().unwrap();
    certify(folder.path(), "own");
    let at = folder.path().display();
    let address = format!("127.0.0.1:{}", free_port());
    let settings = format!(
        "admin_token = '{ADMIN_TOKEN}'\nstate = '{at}/state'\nallow_api_files = true\n\
         tls_listen = '{address}'\ntls_certificate = '{at}/own.pem'\ntls_key = '{at}/own.key'\n"
    );
    let mut node = Daemon::with(&settings, &clip, |_| {});
    let browser = Browser::open(&format!("https://{address}/#token={ADMIN_TOKEN}"));

    add_camera(&browser, &node, camera_port);
    add_programme_of_multiplex(&browser, &node);
    let token = add_account(&browser, &node);
    outlive_restart(&browser, &mut node, &token);
    eventually("those viewers have gone", || column(&admin(&node, "GET", "viewers", ""), "id").is_empty());

    let link = link_for_account(&browser);
    assert_eq!(link, format!("https://{address}/watch/door?token={token}"));
    let console = browser.open_window(&link);
    browser.wait("$('video')?.currentTime > 1");
    browser.enter_window(&console);
    go(&browser, "viewers");
    browser.wait_for_texts_in("#viewers tr", &["Zoë", "door"]);
    go(&browser, "accounts");
    browser.wait_for_texts_in("#accounts tr", &["Zoë", "Watching", "1 of 2"]);
    browser.press("#accounts button:last-child");
    browser.press("#account-delete");
    browser.press("#confirm");
    browser.wait_for_text("There are no accounts");
    browser.wait_for_texts_in("header", &["0 viewers"]);
    browser.press("#tabs [href=\"#history\"]");
    browser.fill("#history-filter", "Zoë");
    browser.wait_for_texts_in("#history tr", &["Zoë", "door", "Account ended"]);
    browser.photograph("history", 0.2);

    go(&browser, "channel/door");
    browser.press("#channel-edit");
    browser.press("#channel-delete");
    browser.press("#confirm");
    browser.wait_for_texts_in("#channels-page", &["1 to 1 of 1", "wireless"]);
    assert_eq!(browser.errors(), [Value::Null; 0]);
}
