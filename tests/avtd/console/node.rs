//! What the console's tests have in common.

use crate::browser::Browser;
use crate::daemon::{Answer, Daemon, ask};
use serde_json::Value;

pub const ADMIN_TOKEN: &str = "open-sesame";
pub const TAB: char = '\u{E004}';
pub const ENTER: char = '\u{E007}';
pub const SHIFT: char = '\u{E008}';
pub const PAGE_UP: char = '\u{E00E}';
pub const RIGHT: char = '\u{E014}';
pub const DOWN: char = '\u{E015}';
pub const DELETE: char = '\u{E017}';

/// Of a route under `/api/v1/`, on a node whose settings have `ADMIN_TOKEN`.
pub fn admin(daemon: &Daemon, method: &str, path: &str, body: &str) -> Answer {
    let authorization = format!("Authorization: Bearer {ADMIN_TOKEN}\r\n");
    ask(daemon.address, method, &format!("/api/v1/{path}"), &authorization, body.as_bytes())
}

/// The values of one field, in a list's order.
pub fn column(list: &Answer, field: &str) -> Vec<Value> {
    list.json().as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

pub fn go(browser: &Browser, page: &str) {
    browser.value(&format!("location.hash = '{page}'"));
}

/// Nothing sticks out of a phone's screen, or out of an open dialog.
#[track_caller]
pub fn assert_fits_phone(browser: &Browser) {
    let dialogs = "[...document.querySelectorAll('dialog[open]')].every((own) => own.scrollWidth <= own.clientWidth)";
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 360, "{}", browser.value("location.hash"));
    assert!(browser.holds(dialogs));
}
