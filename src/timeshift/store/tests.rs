use super::layout::{VERSION_FILE, folder_name};
use super::*;
use crate::timeshift::playback::pieces;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use test_support::media;

const START: Moment = Moment(1_600_000_000.0);
const HOUR: Duration = Duration::from_hours(1);

/// A key picture each second.
fn clip() -> Vec<u8> {
    media::numbered_clip(20.0, "-c:v libx264 -preset ultrafast -b:v 600k -g 25")
}

fn recording(store: &Store, keep: Duration) -> Arc<Recording> {
    store.arrange(None, [("tv", keep)].into_iter()).remove("tv").unwrap()
}

/// Those of the channel, oldest first.
fn files(root: &Path) -> Vec<PathBuf> {
    let mut all: Vec<_> =
        fs::read_dir(root.join(folder_name("tv"))).unwrap().map(|file| file.unwrap().path()).collect();
    all.sort();
    all
}

/// From `START`, in seconds.
fn spans(recording: &Recording) -> Vec<[f64; 2]> {
    let tenths = |time: Moment| (10.0 * time.since(START)).round() / 10.0;
    recording.index().spans().iter().map(|span| [tenths(span.start), tenths(span.end)]).collect()
}

#[test]
fn it_keeps_its_timeshift_oldest_out_first_and_leaves_other_files_alone() {
    let folder = tempfile::tempdir().unwrap();
    let theirs = folder.path().join(folder_name("tv")).join("a goal.ts");
    fs::create_dir(theirs.parent().unwrap()).and_then(|()| fs::write(&theirs, "mine")).unwrap();
    let store = Store::open(folder.path()).unwrap();
    let recording = recording(&store, Duration::from_secs(7));
    store.record(&recording, pieces(&clip()), START);
    assert_eq!(spans(&recording), [[12.0, 20.0]]);
    let files = files(folder.path());
    assert_eq!((files.len(), &files[0]), (3, &theirs));
    assert_eq!(media::numbers(&fs::read(&files[1]).unwrap()), (300..400).collect::<Vec<_>>());
    assert_eq!(
        recording.usage().forward_bytes,
        files[1..].iter().map(|file| file.metadata().unwrap().len()).sum::<u64>()
    );
}

#[test]
fn max_store_holds_over_all_channels_and_takes_from_the_oldest() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let both = store.arrange(Some(3_000_000), [("old", HOUR), ("new", HOUR)].into_iter());
    let end = store.record(&both["old"], pieces(&clip()), START);
    let whole = both["old"].usage().forward_bytes;
    store.record(&both["new"], pieces(&clip()), end);
    assert!(both["old"].usage().forward_bytes < whole);
    assert_eq!(spans(&both["new"]), [[20.0, 40.0]]);
    assert_eq!(["old", "new"].map(|name| both[name].usage().is_short), [true, false]);
    assert!((2_500_000..=3_000_000).contains(&both.values().map(|own| own.usage().forward_bytes).sum::<u64>()));
}

#[test]
fn times_follow_the_wall_clock_through_drift_gaps_and_small_steps_back() {
    let recorded = |arrival: fn(f64) -> f64| {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = recording(&store, HOUR);
        for (index, piece) in pieces(&clip()).enumerate() {
            let arrival = START.plus(arrival(0.04 * index as f64));
            recording.push(Piece { arrival, ..piece });
            store.keep(Instant::now(), arrival);
        }
        spans(&recording)
    };
    assert_eq!(recorded(|time| time + 0.1 * (50.0 * time).sin()), [[0.0, 20.0]]);
    assert_eq!(recorded(|time| 1.03 * time), [[0.0, 20.4]]);
    assert_eq!(recorded(|time| if time < 9.9 { time } else { time + 3600.0 }), [[0.0, 10.0], [3610.0, 3620.0]]);
    assert_eq!(recorded(|time| if time < 9.9 { time } else { time - 5.0 }), [[0.0, 19.2]]);
}

#[test]
fn after_a_crash_it_opens_whole_with_torn_segments_mended() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store.record(&recording(&store, HOUR), pieces(&clip()), START);
    drop(store);
    let before = files(folder.path());
    let tear = |file: &Path, change: i64| {
        let file = fs::File::options().write(true).open(file).unwrap();
        file.set_len(file.metadata().unwrap().len().saturating_add_signed(change)).unwrap();
    };
    tear(&before[1], -150_001);
    tear(&before[2], i64::MIN);
    // A power cut may leave zeroes.
    tear(&before[4], 4096);
    fs::remove_file(folder.path().join(VERSION_FILE)).unwrap();

    let store = Store::open(folder.path()).unwrap();
    let [[0.0, torn], [12.0, end]] = spans(&recording(&store, HOUR))[..] else {
        panic!("{:?}", spans(&recording(&store, HOUR)))
    };
    assert!((5.5..6.5).contains(&torn) && end >= 19.8, "{torn}, {end}");
    let counts: Vec<_> =
        files(folder.path()).iter().map(|file| media::numbers(&fs::read(file).unwrap()).len()).collect();
    assert!(matches!(counts[..], [100, 50..70, 100, 99]), "{counts:?}");
}

#[test]
fn a_folder_in_use_or_of_a_newer_version_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store.record(&recording(&store, HOUR), pieces(&clip()).take(30), START);
    assert!(Store::open(folder.path()).err().unwrap().to_string().ends_with("another avtd is using it"));
    drop(store);
    let before = files(folder.path());
    fs::write(folder.path().join(VERSION_FILE), "3\n").unwrap();
    assert!(Store::open(folder.path()).err().unwrap().to_string().contains("it is of version 3"));
    assert_eq!(fs::read(folder.path().join(VERSION_FILE)).unwrap(), b"3\n");
    assert_eq!(files(folder.path()), before);
}

#[test]
fn a_disk_that_fails_or_lags_is_noticed_and_recording_goes_on_after_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let recording = recording(&store, HOUR);
    let obstacle = folder.path().join(folder_name("tv"));
    fs::write(&obstacle, "").unwrap();
    let mut pieces = pieces(&clip());
    let time = store.record(&recording, pieces.by_ref().take(30), START);
    assert!(recording.usage().is_failing);
    fs::remove_file(obstacle).unwrap();
    let time = store.record(&recording, pieces.by_ref().take(70), time);
    assert!(!recording.usage().is_failing);
    assert_eq!(spans(&recording), [[2.0, 4.0]]);
    (0..)
        .zip(pieces)
        .for_each(|(at, piece)| recording.push(Piece { arrival: time.plus(0.04 * f64::from(at)), ..piece }));
    assert!(recording.usage().is_failing);
    store.keep(Instant::now(), time.plus(16.0));
    assert_eq!(spans(&recording), [[2.0, 14.0]]);
}

/// A round in which folders in doubt are read again. Each needs a higher `count` than the last.
fn inspect(store: &Store, count: u32, wall_time: Moment) {
    store.keep(Instant::now() + count * Duration::from_secs(3), wall_time);
}

#[test]
fn a_folder_that_is_away_for_a_moment_loses_nothing_even_if_it_is_read_then() {
    let parent = tempfile::tempdir().unwrap();
    let [folder, away] = ["store", "away"].map(|name| parent.path().join(name));
    let store = Store::open(&folder).unwrap();
    let recording = recording(&store, HOUR);
    let mut pieces = pieces(&clip());
    let time = store.record(&recording, pieces.by_ref().take(250), START);
    fs::rename(&folder, &away).unwrap();
    let time = store.record(&recording, pieces.by_ref().take(125), time);
    let oldest = recording.index().oldest().unwrap();
    assert!(recording.read(&oldest).is_none() && recording.usage().is_failing && !folder.exists());
    fs::rename(&away, &folder).unwrap();
    inspect(&store, 1, store.record(&recording, pieces, time));
    assert_eq!(spans(&recording), [[0.0, 20.0]]);
    assert!(recording.read(&oldest).is_some() && !recording.usage().is_failing);
}

#[test]
fn files_that_are_taken_away_are_forgotten_and_found_again_when_the_folder_is_next_in_doubt() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let recording = recording(&store, HOUR);
    let end = store.record(&recording, pieces(&clip()), START);
    let segments: Vec<_> = recording.index().newest_first().copied().collect();
    let aside = folder.path().join("aside");
    fs::rename(recording.path(&segments[3]), &aside).unwrap();
    assert!(recording.read(&segments[3]).is_none());
    inspect(&store, 1, end);
    assert_eq!(spans(&recording), [[0.0, 4.0], [8.0, 20.0]]);
    fs::rename(&aside, recording.path(&segments[3])).unwrap();
    fs::remove_file(recording.path(&segments[4])).unwrap();
    assert!(recording.read(&segments[4]).is_none());
    inspect(&store, 2, end);
    assert_eq!(spans(&recording), [[4.0, 20.0]]);
}

#[test]
fn a_folder_that_is_deleted_is_made_and_locked_anew_unless_another_node_was_quicker() {
    let parent = tempfile::tempdir().unwrap();
    let folder = parent.path().join("store");
    let store = Store::open(&folder).unwrap();
    let recording = recording(&store, HOUR);
    let mut pieces = pieces(&clip());
    let time = store.record(&recording, pieces.by_ref().take(100), START);
    fs::remove_dir_all(&folder).unwrap();
    let time = store.record(&recording, pieces.by_ref().take(100), time);
    assert_eq!(spans(&recording), [[4.0, 8.0]]);
    assert!(Store::open(&folder).err().unwrap().to_string().ends_with("another avtd is using it"));

    fs::remove_dir_all(&folder).unwrap();
    let _other = Store::open(&folder).unwrap();
    store.record(&recording, pieces.take(100), time);
    assert!(recording.usage().is_failing && !folder.join(folder_name("tv")).exists());
}

#[test]
fn after_a_clock_that_was_ahead_recording_follows_the_right_one_and_keeps_what_was_misdated() {
    for ahead in [30.0, 3600.0, 365.0 * 86_400.0] {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = recording(&store, HOUR);
        store.record(&recording, pieces(&clip()), START.plus(ahead));
        store.keep(Instant::now(), START.plus(25.0));
        store.record(&recording, pieces(&clip()), START.plus(25.0));
        let end = store.record(&recording, pieces(&clip()), START.plus(45.0));
        inspect(&store, 1, end);
        assert_eq!(spans(&recording), [[4.0, 24.0], [25.0, 65.0]], "{ahead}");

        store.close();
        drop(store);
        let store = Store::open(folder.path()).unwrap();
        let reopened = self::recording(&store, HOUR);
        store.keep(Instant::now(), end);
        assert_eq!(spans(&reopened), [[4.0, 24.0], [25.0, 65.0]], "{ahead}");
        let oldest = reopened.index().oldest().unwrap();
        assert_eq!(media::numbers(&reopened.read(&oldest).unwrap())[0], 0);
    }
}

#[test]
fn a_clock_that_is_behind_at_the_start_changes_no_date_for_good() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    let recording = recording(&store, HOUR);
    store.record(&recording, pieces(&clip()), START);
    store.keep(Instant::now(), START.plus(-3600.0));
    store.record(&recording, pieces(&clip()), START.plus(-3600.0));
    inspect(&store, 1, START.plus(100.0));
    assert_eq!(spans(&recording), [[-3600.0, -3580.0], [0.0, 20.0]]);
}

#[test]
fn a_torn_shrunk_file_does_not_take_the_place_of_the_old_one() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store.record(&recording(&store, HOUR), pieces(&clip()).take(50), START);
    store.close();
    drop(store);
    let old = files(folder.path());
    for length in [0, 1000] {
        fs::write(old[0].to_str().unwrap().replace(".ts", "-shrunk.ts"), &fs::read(&old[0]).unwrap()[..length])
            .unwrap();
        drop(Store::open(folder.path()).unwrap());
        assert_eq!(files(folder.path()), old);
    }
}
