//! Recordings that are shrunk as they age. The clip's pictures carry their own numbers.

use crate::daemon::{Daemon, channel};
use crate::machine::{Process, eventually, free_port, run};
use crate::store::Disk;
use crate::timeshift::{RECORDING, await_recording, steps, stored};
use crate::versions::serving;
use avtd::{Moment, Store, pieces};
use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;
use tempfile::TempDir;
use test_support::media;

const START: f64 = 1_777_666_500.0;
const OPEN_GOPS: &str =
    "-c:v libx264 -preset veryfast -b:v 500k -g 24 -x264-params open-gop=1:b-adapt=0 -c:a aac -b:a 32k";
const AGEING: &str = "shrink_after = '10s'";

/// A store that has the clip as `tv`, from `START` on.
fn store_of(clip: &[u8]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let recording = store.arrange(None, [("tv", Duration::from_hours(1))].into_iter()).remove("tv").unwrap();
    store.record(&recording, pieces(clip), Moment(START));
    store.close();
    folder
}

fn copy_of(store: &Path) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    run(&format!("cp -r {}/. {}", store.display(), folder.path().display()));
    folder
}

/// Its source is silent.
fn settings(store: &Path, more: &str) -> String {
    let source = channel("tv", &format!("udp://127.0.0.1:{}", free_port()));
    format!("store = {store:?}\ntimeshift = '1h'\n{more}\n{source}")
}

fn node(store: &Path, more: &str) -> Daemon {
    Daemon::with(&settings(store, more), &[], |_| {})
}

/// By their names.
fn files(store: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(store.join("channel-tv")).unwrap().map(|entry| entry.unwrap());
    entries.filter_map(|own| Some((own.file_name().into_string().unwrap(), fs::read(own.path()).ok()?))).collect()
}

fn seconds(daemon: &Daemon, state: &str) -> f64 {
    stored(daemon)["ageing"][format!("{state}_seconds")].as_f64().unwrap()
}

fn await_backlog(daemon: &Daemon) {
    eventually("all has aged", || seconds(daemon, "waiting") == 0.0);
}

fn download(daemon: &Daemon, start: f64, seconds: f64) -> Vec<u8> {
    daemon.watch(&format!("/stream/tv?start={start}&end={}&adapt=false", start + seconds)).until_end()
}

#[test]
fn a_live_channel_ages_once_a_reload_says_so_and_its_viewers_go_on() {
    let daemon = serving(&media::numbered_clip(60.0, OPEN_GOPS), RECORDING);
    let viewer = daemon.watch("/stream/tv");
    let area = r#"{"areas": [{"x0": 0, "y0": 0, "x1": 100, "y1": 22, "level": 6}]}"#;
    assert!(daemon.ask("POST", "/api/v1/channels/tv/focus", area).status < 300);
    let start = await_recording(&daemon, 5.0);
    let has_note = |bytes: &Vec<u8>| bytes.windows(6).any(|window| window == b"avtdAR");
    assert!(files(&daemon.file("store")).values().any(has_note));
    assert_eq!(fs::read(daemon.file("store/avtd.version")).unwrap(), b"1\n");

    daemon.reload(&format!("{RECORDING}\n{}{AGEING}", channel("tv", "file://clip.ts")));
    eventually("a segment has aged", || seconds(&daemon, "shrunk") > 0.0);
    let age = stored(&daemon)["now"].as_f64().unwrap() - start - seconds(&daemon, "shrunk");
    assert!(age >= 10.0, "{age}");
    assert_eq!(fs::read(daemon.file("store/avtd.version")).unwrap(), b"2\n");
    let across_the_join = download(&daemon, start, 12.0);
    media::assert_well_framed(&across_the_join);
    assert_eq!(steps(&media::numbers(&across_the_join)), [1]);
    assert!(!viewer.has_ended() && daemon.metric("avtd_store_errors_total") == 0.0);
}

#[test]
fn a_backlog_ages_once_and_plays_in_every_way() {
    let hevc = "-c:v libx265 -preset ultrafast -b:v 500k -x265-params log-level=none:keyint=24 -b:a 32k";
    for coding in [OPEN_GOPS, hevc, "-c:v mpeg2video -b:v 900k -g 12 -bf 2 -b:a 32k"] {
        let store = store_of(&media::numbered_clip(10.0, coding));
        let bytes = || files(store.path()).values().map(Vec::len).sum::<usize>() as f64;
        let before = bytes();
        let daemon = node(store.path(), &format!("{AGEING}\nshrink_ratio = '40%'\nreverse = true"));
        await_backlog(&daemon);
        eventually("only shrunk segments are left", || {
            files(store.path()).keys().all(|name| name.ends_with("-shrunk.ts"))
        });
        assert!((0.35..0.45).contains(&(bytes() / before)), "{coding}: {}", bytes() / before);
        assert_eq!(daemon.metric("avtd_store_bytes"), bytes());
        assert_eq!(daemon.metric("avtd_ageing_freed_bytes_total"), before - bytes());

        let at = |picture: i32| format!("{:.3}", START + 0.04 * f64::from(picture));
        let play =
            |first, end, speed| daemon.watch(&format!("/stream/tv?start={}&end={}&speed={speed}", at(first), at(end)));
        for (watcher, first, step) in
            [(play(110, 140, 1), 110, 1), (play(140, 90, -2), 140, -2), (play(7, 240, 8), 7, 8)]
        {
            let shown = media::numbers(&watcher.until_end());
            assert!(shown[0] == first && shown.len() >= 25 && steps(&shown) == [step], "{coding}: {shown:?}");
        }
        let clip = daemon.get(&format!("/clip/tv.mp4?start={}&end={}", at(90), at(150))).body;
        assert_eq!(media::numbers(&clip)[..60], (90..150).collect::<Vec<_>>(), "{coding}");
        assert_eq!(media::numbers(&download(&daemon, START, 10.0)), (0..250).collect::<Vec<_>>(), "{coding}");

        drop(daemon);
        let aged = files(store.path());
        await_backlog(&node(store.path(), &format!("{AGEING}\nshrink_ratio = 0.1")));
        assert!(files(store.path()) == aged);
    }
}

#[test]
fn a_clip_that_begins_before_the_first_open_gop_has_its_leading_pictures() {
    let store = store_of(&media::numbered_clip(7.0, &format!("{OPEN_GOPS} -g 112 -sc_threshold 0")));
    let clip = node(store.path(), "").get(&format!("/clip/tv.mp4?start={}&end={}", START + 2.0, START + 6.0)).body;
    assert_eq!(media::numbers(&clip)[..100], (50..150).collect::<Vec<_>>());
    assert!((media::loud_seconds(&clip) - 4.0).abs() < 0.3);
}

/// A node that ages a store under strace, which brings about a fault at one of its system calls.
struct Traced {
    strace: Process,
    folder: TempDir,
}

impl Traced {
    /// Only calls that touch these paths count.
    fn start(store: &Path, paths: &[String], injection: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let settings = settings(store, &format!("{AGEING}\nlisten = '127.0.0.1:0'\nstate = 'state'"));
        fs::write(folder.path().join("avtd.toml"), settings).unwrap();
        let mut command = Command::new("strace");
        command.args(["-f", "-o", "/dev/null", "-e", &format!("inject={injection}")]);
        command.args(paths.iter().flat_map(|path| ["-P".into(), store.join(path)]));
        command.args([env!("CARGO_BIN_EXE_avtd"), "serve", "--config"]).arg(folder.path().join("avtd.toml"));
        command.stdin(Stdio::null()).stderr(fs::File::create(folder.path().join("log")).unwrap()).process_group(0);
        Self { strace: Process::start(&mut command), folder }
    }

    fn has_met_fault(&mut self) -> bool {
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap();
        self.strace.0.try_wait().unwrap().is_some() || log.contains("cannot age a segment")
    }
}

impl Drop for Traced {
    /// The node would outlive strace.
    fn drop(&mut self) {
        _ = nix::sys::signal::killpg(nix::unistd::Pid::from_raw(self.strace.0.id() as i32), nix::sys::signal::SIGKILL);
    }
}

#[test]
fn a_node_that_is_killed_or_finds_the_disk_full_at_any_step_leaves_all_old_or_all_new_and_every_picture_plays() {
    // One GOP in two segments, which must change together.
    let original = store_of(&media::numbered_clip(12.0, "-an -c:v libx264 -preset ultrafast -b:v 200k -g 400"));
    let old = files(original.path());
    let undisturbed = copy_of(original.path());
    await_backlog(&node(undisturbed.path(), AGEING));
    drop(node(undisturbed.path(), ""));
    let new = files(undisturbed.path());
    assert!(old.len() == 2 && new.keys().all(|name| name.ends_with("-shrunk.ts")), "{:?}", new.keys());
    let drafts = old.keys().map(|name| format!("{}.draft", &name[.."avtd1-1777666500000".len()]));
    let names = old.keys().chain(new.keys()).cloned().chain(drafts).map(|name| format!("channel-tv/{name}"));
    let paths: Vec<_> = names.chain(["channel-tv".into(), "avtd.version".into()]).collect();

    // The version file and each draft are written and synchronised, and the folder is before each further step.
    let kills = [("write", 3), ("fsync", 6), ("/^rename", 2), ("/^unlink", 2)].map(|step| (step, "signal=KILL"));
    let refusals = [("write", 3), ("fsync", 5), ("/^rename", 2)].map(|step| (step, "error=ENOSPC"));
    let mut outcomes = String::new();
    for ((call, count), fault) in kills.into_iter().chain(refusals) {
        for number in 1..=count {
            let injection = format!("{call}:{fault}:when={number}");
            let store = copy_of(original.path());
            let mut traced = Traced::start(store.path(), &paths, &injection);
            eventually(&injection, || traced.has_met_fault());
            drop(traced);
            eventually("the store is free", || fs::File::open(store.path()).unwrap().try_lock().is_ok());

            let daemon = node(store.path(), "");
            let left = files(store.path());
            assert!(left == old || left == new, "{injection}: {:?}", left.keys());
            assert_eq!(media::numbers(&download(&daemon, START, 12.0)), (0..300).collect::<Vec<_>>(), "{injection}");
            outcomes.push(if left == old { 'o' } else { 'N' });
        }
        outcomes.push(' ');
    }
    assert_eq!(outcomes, "ooo ooooNN oo NN ooo ooooo oo ");
}

#[test]
fn on_a_disk_that_another_program_has_filled_to_the_last_byte_ageing_deletes_nothing_and_goes_on_with_a_little_room() {
    const SEGMENTS: u64 = 40;
    let Some(disk) = Disk::mount("16m") else { return };
    let sample = store_of(&media::numbered_clip(1.0, "-an -c:v mpeg2video -q:v 1 -g 1"));
    let segment = files(sample.path()).into_values().next().unwrap();
    let folder = disk.path().join("channel-tv");
    fs::create_dir(&folder).unwrap();
    for at in 0..SEGMENTS {
        fs::write(folder.join(format!("avtd1-{}000-1000-b.ts", START as u64 + at)), &segment).unwrap();
    }
    let daemon = node(disk.path(), "");
    let mut filler = fs::File::create(disk.path().join("filler")).unwrap();
    eventually("the store has given up all that it will", || {
        let has_given_up = files(disk.path()).len() as u64 <= SEGMENTS * 9 / 10;
        while filler.write_all(&[0; 4096]).is_ok() {}
        has_given_up
    });
    daemon.reload(&settings(disk.path(), AGEING));
    eventually("it finds no room", || daemon.log().contains("age a segment"));
    filler.set_len(filler.metadata().unwrap().len() - segment.len() as u64).unwrap();
    await_backlog(&daemon);
    assert_eq!(seconds(&daemon, "shrunk"), (SEGMENTS * 9 / 10) as f64);
    filler.write_all(&vec![0; 10 * segment.len()]).unwrap();
}

#[test]
fn stores_of_both_versions_open_and_age_on() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    for (name, shrunk, whole, pictures) in [("store-1", 0.0, 0.0, 150), ("store-2", 4.0, 4.0, 300)] {
        let store = copy_of(&fixtures.join(name));
        let daemon = node(store.path(), "");
        assert_eq!(["shrunk", "whole"].map(|state| seconds(&daemon, state)), [shrunk, whole]);
        let start = await_recording(&daemon, 5.0);
        let all = || media::numbers(&download(&daemon, start, 0.04 * pictures as f64));
        assert_eq!(all(), (0..pictures).collect::<Vec<_>>(), "{name}");
        daemon.reload(&settings(store.path(), AGEING));
        await_backlog(&daemon);
        assert_eq!(seconds(&daemon, "shrunk") + seconds(&daemon, "whole"), (pictures / 25) as f64, "{name}");
        assert_eq!(all(), (0..pictures).collect::<Vec<_>>(), "{name}");
    }
}
