//! The store on a disk that fills or fails.

use crate::daemon::{Daemon, open};
use crate::machine::{eventually, run, skip};
use crate::timeshift::{H264, MPEG2, await_recording, numbers, recording, steps, stored};
use crate::versions::serving;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use test_support::media;

/// A small disk that only this test's thread, and what it starts, can see.
pub struct Disk(TempDir);

impl Disk {
    /// None, having said so, if that is not allowed.
    pub fn mount(size: &str) -> Option<Self> {
        if nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNS).is_err() {
            skip("it needs root, for a disk of its own");
            return None;
        }
        let folder = tempfile::tempdir().unwrap();
        run("mount --make-rprivate /");
        run(&format!("mount -t tmpfs -o size={size} none {}", folder.path().display()));
        Some(Self(folder))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    fn settings(&self) -> String {
        format!("store = {:?}\ntimeshift = '1h'", self.0.path())
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        run(&format!("umount -l {}", self.0.path().display()));
    }
}

#[test]
fn with_no_max_store_a_small_disk_is_recorded_on_without_a_gap_and_said_to_be_short() {
    let Some(disk) = Disk::mount("600k") else { return };
    let daemon = serving(&media::numbered_clip(60.0, MPEG2), &disk.settings());
    let start = await_recording(&daemon, 1.0);
    assert_eq!(daemon.metric("avtd_store_short"), 0.0);
    eventually("it has gone round", || await_recording(&daemon, 1.0) > start + 5.0);
    assert_eq!(stored(&daemon)["spans"].as_array().unwrap().len(), 1);
    let metrics = ["errors_total", "short", "disk_low"].map(|name| daemon.metric(&format!("avtd_store_{name}")));
    assert_eq!(metrics, [0.0, 1.0, 0.0]);
}

#[test]
fn a_program_that_keeps_filling_the_disk_gets_a_tenth_and_stalls_no_viewer_and_the_store_comes_back() {
    const OLD_SEGMENTS: usize = 100;
    let Some(disk) = Disk::mount("12m") else { return };
    let folder = disk.0.path().join("channel-tv");
    fs::create_dir(&folder).unwrap();
    let name = |at: usize| folder.join(format!("avtd1-{}-4000-b.ts", 1_700_000_000_000 + 4000 * at));
    (0..OLD_SEGMENTS).for_each(|at| fs::write(name(at), vec![0x47; 500 * 188]).unwrap());
    let daemon = serving(&media::numbered_clip(60.0, MPEG2), &disk.settings());
    let viewer = daemon.watch("/stream/tv");
    let mut filler = File::create(disk.0.path().join("filler")).unwrap();
    eventually("the store has given up", || {
        while filler.write_all(&[0; 4096]).is_ok() {}
        daemon.metric("avtd_store_errors_total") > 5.0
    });
    assert!(daemon.log().contains("No space left") && daemon.metric("avtd_store_disk_low") == 1.0);
    let kept = daemon.metric("avtd_store_bytes") / (OLD_SEGMENTS * 500 * 188) as f64;
    assert!(kept >= 0.9 && !name(0).exists(), "{kept}");
    filler.set_len(0).unwrap();
    eventually("it records again", || daemon.metric("avtd_store_failing") == 0.0);
    assert_eq!(steps(&numbers(&viewer.more_pictures(5))), [1]);
}

/// Oldest first.
fn segments(daemon: &Daemon) -> Vec<PathBuf> {
    let mut all: Vec<_> =
        daemon.file("store/channel-tv").read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    all.sort();
    all
}

#[test]
fn a_clip_with_a_piece_that_cannot_be_read_does_not_end_as_a_whole_one_does() {
    let (daemon, start) = recording(H264, "", 10.0);
    let ending = |from: f64, to: f64, more: &str| {
        let path = format!("/stream/tv?start={}&end={}{more}", start + from, start + to);
        let (answer, mut reader) = open(daemon.address, "GET", &path, "", &[]);
        (answer.status, reader.read_to_end(&mut Vec::new()).err().map(|error| error.kind()))
    };
    assert_eq!(ending(3.0, 9.0, "&adapt=false"), (200, None));
    File::options().write(true).open(&segments(&daemon)[1]).unwrap().set_len(100 * 188).unwrap();
    for more in ["&adapt=false", ""] {
        assert_eq!(ending(2.0, 9.0, more), (200, Some(ErrorKind::ConnectionReset)), "{more}");
        assert_eq!(ending(5.0, 9.0, more), (416, None), "{more}");
        assert_eq!(ending(3.0, 3.99, more), (200, None), "{more}");
    }
}

#[test]
fn while_the_folder_is_away_the_past_is_refused_and_afterwards_it_is_all_there() {
    let (daemon, start) = recording(H264, "", 5.0);
    let past = format!("/stream/tv?start={start}");
    fs::rename(daemon.file("store"), daemon.file("away")).unwrap();
    assert_eq!(daemon.get(&past).status, 416);
    eventually("it is noticed", || daemon.metric("avtd_store_failing") == 1.0);
    fs::rename(daemon.file("away"), daemon.file("store")).unwrap();
    assert_eq!(await_recording(&daemon, 8.0), start);
    assert_eq!(numbers(&daemon.watch(&past).pictures(20))[0], 0);
}
