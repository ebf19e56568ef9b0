//! The players that people have, and the lists that they read.

use crate::daemon::{self, Daemon, channel, clip};
use crate::machine::{Process, command, eventually, run};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use test_support::media;

/// Has ffmpeg, mpv and VLC each decode some pictures from a URL.
pub fn assert_plays(url: &str, ffmpeg_url: &str) {
    let frames =
        media::filter("timeout", &format!("30 ffmpeg -v error {ffmpeg_url} -frames:v 20 -s 16x16 -f rawvideo -"), &[])
            .0;
    assert_eq!(frames.len(), 20 * 384, "{ffmpeg_url}");
    let folder = tempfile::tempdir().unwrap();
    let (at, pictures) = (folder.path().display(), || folder.path().read_dir().unwrap().count());
    run(&format!("timeout 30 mpv --no-config --ao=null --vo=image --vo-image-outdir={at} --frames=10 {url}"));
    assert!(pictures() >= 9, "{url}");
    // Debian's VLC has no RTSP client.
    if url.starts_with("http") {
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o777)).unwrap();
        let mut vlc = command(&format!("vlc -I dummy -q --no-dbus --no-audio -V yuv --yuv-file {at}/vlc.yuv {url}"));
        // It refuses to run as root.
        let _vlc = Process::start(
            if nix::unistd::geteuid().is_root() { vlc.uid(65534) } else { &mut vlc }.env("HOME", folder.path()),
        );
        eventually("VLC plays", || {
            folder.path().join("vlc.yuv").metadata().is_ok_and(|file| file.len() > 10 * 352 * 288)
        });
    }
}

#[test]
fn ffmpeg_mpv_and_vlc_play_from_the_playlist_and_the_line_up() {
    let daemon = Daemon::start(&format!("{}number = '5.1'", channel("één & 2", "file://clip.ts")));
    let playlist = daemon.get("/playlist.m3u?max_rate=1M").text();
    assert_plays(&daemon.url("/playlist.m3u?max_rate=1M"), &format!("-i {}", playlist.lines().last().unwrap()));
    let lineup_url = daemon.get("/discover.json").json()["LineupURL"].as_str().unwrap().replace(&daemon.url(""), "");
    let entry = &daemon.get(&lineup_url).json()[0];
    assert_eq!(
        entry,
        &serde_json::json!({"GuideNumber": "5.1", "GuideName": "één & 2", "URL": daemon.url("/auto/v5.1")})
    );
    assert_plays(&daemon.url("/auto/v5.1"), &format!("-i {}", daemon.url("/auto/v5.1")));
    assert_eq!(daemon.get("/lineup_status.json").json()["ScanInProgress"], 0);
}

#[test]
fn players_that_read_at_their_own_pace_stay_on_the_source() {
    let daemon = Daemon::looping("");
    let url = daemon.url("/stream/tv");
    let players = [
        format!("ffmpeg -re -i {url} -t 8 -f null -"),
        format!("mpv --no-config --ao=null --vo=null --cache=no --length=8 {url}"),
    ];
    players.map(|line| Process::quiet(&line)).iter_mut().for_each(|player| assert_eq!(player.exit_code(), Some(0)));
    assert!(
        daemon.metric("avtd_pictures_recoded_total") == 0.0
            && daemon.metric("avtd_bytes_out_total") > 3.0 * clip().len() as f64
    );
}

#[test]
fn users_text_stays_text_in_a_playlist_and_one_nodes_playlist_defines_anothers_channels() {
    let title = r#"title = "A \"B\"\n#EXTINF:1,<i>""#;
    let upstream = Daemon::start(&format!(
        "{}{title}\ntvg_id = 'a.example'\ngroup = 'News, all day'",
        channel("tv", "file://clip.ts")
    ));
    let playlist = upstream.get("/playlist.m3u").text();
    let info = "#EXTINF:-1 tvg-id=\"a.example\" tvg-name=\"A 'B' #EXTINF:1,<i>\" tvg-chno=\"1\" group-title=\"News, all day\",A 'B' #EXTINF:1,<i>";
    let header = format!("#EXTM3U url-tvg=\"{0}\" x-tvg-url=\"{0}\"", upstream.url("/xmltv.xml"));
    assert_eq!(playlist, format!("{header}\n{info}\n{}\n", upstream.url("/stream/tv")));
    assert!(!daemon::ask(upstream.address, "GET", "/playlist.m3u", "Host: a\"b\r\n", &[]).text().contains("a\"b"));

    let daemon = Daemon::with("playlist = 'clip.ts'", playlist.as_bytes(), |_| {});
    assert_eq!(daemon.get("/playlist.m3u").text().lines().nth(1), Some(info));
    assert!(media::frames(&daemon.watch("/stream/a-b-extinf-1-i").pictures(20)).len() >= 17);
}

#[test]
fn no_guide_number_depends_on_the_order_of_the_channels() {
    let mut channels = [("tv10", ""), ("tv2", ""), ("b", "number = 1"), ("a", "number = 1")]
        .map(|(name, number)| format!("{}on_demand = true\n{number}\n", channel(name, "file://clip.ts")));
    for _ in 0..2 {
        channels.reverse();
        let daemon = Daemon::start(&channels.concat());
        let lineup = daemon.get("/lineup.json").json();
        let mut entries = lineup.as_array().unwrap().clone();
        entries.sort_by_key(|entry| entry["GuideNumber"].to_string());
        assert_eq!(entries.iter().map(|entry| &entry["GuideName"]).collect::<Vec<_>>(), ["a", "b", "tv2", "tv10"]);
    }
}

#[test]
fn a_playlist_takes_the_options_that_a_stream_does() {
    let daemon = Daemon::looping("");
    for (asked, given) in [("MaxRate=2M&Adapt=off", "max_rate=2M&adapt=false"), ("max-rate=2.5M&x=y", "max_rate=2500k")]
    {
        let playlist = daemon.get(&format!("/playlist.m3u?{asked}")).text();
        assert!(playlist.ends_with(&format!("/stream/tv?{given}\n")), "{playlist}");
    }
    let answer = daemon.get("/playlist.m3u?max_rate=bad");
    assert!(answer.status == 400 && answer.json()["field"] == "max_rate");
}

#[test]
fn head_answers_as_get_would_and_opens_nothing() {
    let daemon =
        Daemon::start(&format!("udpxy_allow = ['239.0.0.0/8']\n{}on_demand = true", channel("tv", "file://clip.ts")));
    for (path, status, kind) in [
        ("/stream/tv", 200, "video/mp2t"),
        ("/auto/v1", 200, "video/mp2t"),
        ("/udp/239.1.1.1:5000", 200, "video/mp2t"),
        ("/playlist.m3u", 200, "mpegurl"),
        ("/stream/no", 404, "problem"),
    ] {
        let answer = daemon.ask("HEAD", path, "");
        assert!(
            answer.status == status
                && answer.head.contains(kind)
                && answer.body.is_empty()
                && !answer.head.contains("length: 0"),
            "{}",
            answer.head
        );
    }
    assert_eq!(daemon.get("/api/v1/channels").text().matches("\"state\":\"idle\"").count(), 1);
}

#[test]
fn what_a_playlist_says_for_the_guide_comes_through_in_any_encoding() {
    let playlist = b"#EXTM3U x-tvg-url=\"http://guide/all.xml\" tvg-shift=2\n\
        #EXTINF:-1 tvg-name=\"Deux\" radio=\"true\" catchup-source=\"http://tv/?secret\",T\xE9l\xE9 Deux\nhttp://127.0.0.1:1/\n";
    let daemon = Daemon::with("playlist = 'clip.ts'", playlist, |_| {});
    let lines = || daemon.get("/playlist.m3u").text().lines().take(2).collect::<Vec<_>>().join("\n");
    assert_eq!(
        lines(),
        format!(
            "#EXTM3U url-tvg=\"{0}\" x-tvg-url=\"{0}\"\n\
             #EXTINF:-1 tvg-id=\"télé-deux\" tvg-name=\"Deux\" tvg-chno=\"1\" radio=\"true\" tvg-shift=\"2\",Télé Deux",
            daemon.url("/xmltv.xml")
        )
    );
    daemon.reload("playlist = 'clip.ts'\nguide_url = ''");
    assert!(lines().contains(&daemon.url("/xmltv.xml")), "the node always has a guide of its own: {}", lines());
}

#[test]
fn an_hdhomerun_scan_succeeds_and_no_two_operations_have_one_id() {
    let daemon = Daemon::start("");
    assert_eq!(daemon.ask("POST", "/lineup.post?scan=start&source=Cable", "").status, 200);
    let api = daemon.get("/api/v1/openapi.json").json();
    let operations = api["paths"].as_object().unwrap().values().flat_map(|item| item.as_object().unwrap().values());
    let mut ids: Vec<_> = operations.map(|operation| operation["operationId"].as_str().unwrap()).collect();
    ids.sort_unstable();
    assert!(ids.len() > 30 && ids.windows(2).all(|two| two[0] != two[1]), "{ids:?}");
}
