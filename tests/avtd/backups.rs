//! When a backup source takes over, and when it gives way.

use crate::daemon::{Daemon, channel, clip, feed, on_demand, send, small_clip};
use crate::machine::{Process, eventually, free_port};
use crate::server::Server;
use std::net::UdpSocket;
use test_support::media;

#[test]
fn a_backup_takes_over_from_a_silent_source_and_gives_way_again() {
    let port = free_port();
    let settings = format!(
        "backup_after = '400ms'\n{}backup = 'file://clip.ts'",
        channel("tv", &format!("udp://127.0.0.1:{port}"))
    );
    let daemon = Daemon::start(&settings);
    let (viewer, state) = (daemon.watch("/stream/tv"), || daemon.get("/api/v1/channels").json()[0].clone());
    viewer.pictures(20);
    assert_eq!((state()["state"].as_str(), state()["width"].as_u64()), (Some("backup"), Some(352)));
    std::thread::scope(|scope| {
        scope.spawn(|| feed(port, &media::clip(3.0, "-c:v mpeg2video -s 176x144"), 3.0));
        eventually("the source is back", || state()["state"] == "live" && state()["width"] == 176);
    });
    eventually("the backup is back", || state()["width"] == 352);
    media::assert_well_framed(&viewer.more_pictures(10));
}

#[test]
fn a_backup_takes_over_from_junk_and_from_padding() {
    let null = [&[0x47, 0x1F, 0xFF, 0x10][..], &[0xFF; 184]].concat();
    for datagram in [null.repeat(7), vec![7; 1316]] {
        let port = free_port();
        let source = channel("tv", &format!("udp://127.0.0.1:{port}"));
        let daemon = Daemon::start(&format!("{source}backup = 'file://clip.ts'"));
        let (viewer, socket) = (daemon.watch("/stream/tv"), UdpSocket::bind("127.0.0.1:0").unwrap());
        eventually("the backup plays", || {
            send(&socket, ([127, 0, 0, 1], port).into(), &[&datagram; 4], 0.0);
            media::picture_starts(&viewer.bytes()).count() > 75
        });
        assert_eq!(daemon.log().matches("switching").count(), 1);
    }
}

#[test]
fn a_backup_gives_way_without_a_damaged_picture() {
    let port = free_port();
    let source = channel("tv", &format!("udp://127.0.0.1:{port}"));
    let daemon = Daemon::start(&format!("backup_after = '1s'\n{source}backup = 'file://clip.ts'"));
    let (viewers, stream) = (["/stream/tv", "/stream/tv?max_rate=1M"].map(|path| daemon.watch(path)), clip());
    viewers[0].pictures(5);
    feed(port, &stream[..media::picture_starts(&stream).nth(75).unwrap()], 3.0);
    assert!(daemon.log().contains("switching to the primary"));
    for stream in viewers.map(|viewer| viewer.more_pictures(1)) {
        media::assert_well_framed(&stream);
        assert!(media::frames(&stream).len() > 40);
    }
}

#[test]
fn a_picture_in_which_the_source_died_is_left_out() {
    let (port, stream) = (free_port(), clip());
    let source = channel("tv", &format!("udp://127.0.0.1:{port}"));
    let daemon = Daemon::start(&format!("{source}backup = 'file://clip.ts'"));
    let viewer = daemon.watch("/stream/tv");
    feed(port, &stream[..media::picture_starts(&stream).nth(22).unwrap() + 30 * 188], 0.5);
    assert!(media::frames(&viewer.pictures(50)).len() > 40);
}

#[test]
fn ffmpeg_and_mpv_play_through_the_switch_to_a_backup_of_other_pids_and_another_programme_number() {
    let first = small_clip(2.0, "");
    let server = Server::start(move |request| request.play(&first));
    let backup = small_clip(6.0, "-mpegts_start_pid 0x200 -mpegts_pmt_start_pid 0x100 -mpegts_service_id 7");
    let source = |name, more| format!("{}backup = 'file://clip.ts'\n{more}\n", on_demand(name, &server.url("/")));
    let settings = format!(
        "backup_after = '1s'\nsource_timeout = '1min'\n{}{}",
        source("whole", ""),
        source("chosen", "programme = 1")
    );
    let daemon = Daemon::with(&settings, &backup, |_| {});
    let folder = tempfile::tempdir().unwrap();
    let images = format!("--vo=image --vo-image-outdir={}", folder.path().display());
    let mut mpv =
        Process::quiet(&format!("mpv --no-config --ao=null {images} --frames=120 {}", daemon.url("/stream/whole")));
    let decoding = format!(
        "30 ffmpeg -v error -analyzeduration 500000 -i {} -fps_mode passthrough -frames:v 120 -s 16x16 -f rawvideo -",
        daemon.url("/stream/chosen")
    );
    assert_eq!(media::filter("timeout", &decoding, &[]).0.len(), 120 * 384);
    assert!(mpv.exit_code() == Some(0) && folder.path().read_dir().unwrap().count() > 100);
}
