//! Paging, sorting and searching, at the most channels that a node takes.

use super::node::{ADMIN_TOKEN, admin, column};
use crate::daemon::{Daemon, open, small_clip};
use crate::machine::{eventually, free_port};
use std::fmt::Write;

#[test]
fn twenty_thousand_channels_are_paged_sorted_and_searched_and_one_that_failed_comes_first() {
    let folder = tempfile::tempdir().unwrap();
    let dead = free_port();
    let mut playlist = String::from("#EXTM3U\n");
    for number in 1..=20_000 {
        let title = if number == 12_345 { "Télé Łódź".into() } else { format!("Station {number}") };
        let group = if number % 5000 == 0 { "Küche" } else { "Other" };
        _ = writeln!(playlist, "#EXTINF:-1 tvg-chno=\"{number}\" group-title=\"{group}\",{title}");
        _ = writeln!(playlist, "http://127.0.0.1:{dead}/user/hush/{number}.ts");
    }
    let path = folder.path().join("list.m3u");
    std::fs::write(&path, playlist).unwrap();
    let settings = format!("admin_token = '{ADMIN_TOKEN}'\nplaylist = '{}'", path.display());
    let daemon = Daemon::with(&settings, &small_clip(4.0, ""), |_| {});
    let list = |query: &str| admin(&daemon, "GET", &format!("channels?{query}"), "");

    let page = list("sort=number&offset=8&limit=3");
    assert_eq!(column(&page, "number"), ["9", "10", "11"]);
    assert_eq!(column(&page, "cause"), ["not tried yet"; 3]);
    assert!(page.head.contains("x-total-count: 20000") && !page.text().contains("hush"));
    assert_eq!(column(&list("sort=-title&limit=1"), "number"), ["12345"]);
    assert_eq!(column(&list("q=TELE+lodz"), "number"), ["12345"]);
    assert_eq!(column(&list("q=group:kuche&sort=-number&offset=1"), "number"), ["15000", "10000", "5000"]);
    for (query, field) in [("sort=colour", "sort"), ("limit=-1", "limit"), ("offset=x", "offset")] {
        assert_eq!(list(query).json()["field"], field);
    }

    let tried = list("q=number:777").json()[0].take();
    open(daemon.address, "GET", tried["path"].as_str().unwrap(), "", &[]);
    eventually("it has closed again, and still counts as broken", || {
        let first = list("sort=health&limit=1").json()[0].take();
        first["number"] == "777" && first["state"] == "idle" && first["health"] == "no_signal"
    });
    let cause = column(&list("q=state:broken"), "cause");
    assert!(cause.len() == 1 && cause[0].as_str().unwrap().starts_with("when last tried"), "{cause:?}");
    assert_eq!(admin(&daemon, "GET", "status", "").json()["channels"]["broken"], 1);
}
