//! What `avtd check` says of settings that would not do as meant.

use crate::daemon::{avtd, channel};

/// Whether it passes, and what it says is wrong.
fn check(settings: &str, path: &str) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("avtd.toml"), settings).unwrap();
    let output =
        avtd().args(["check", "--config", "avtd.toml"]).env("PATH", path).current_dir(&folder).output().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn it_refuses_what_would_lose_data_let_strangers_in_or_never_work() {
    let push = channel("tv", "udp://@:5000") + "[[channel.push]]\nurl = 'udp://127.0.0.1:6000'\nmax_rate = 4000";
    for (settings, words) in [
        ("timeshift = 24", "timeshift: 24 has no unit"),
        ("timeshift = '2M'", "minutes or months"),
        ("max_lag = 3", "max_lag: 3 has no unit"),
        ("bus = 'mqtt://127.0.0.1'\nfleet = 'tv'", "needs fleet_secret"),
        ("store = '/proc/avtd'\ntimeshift = '2w'", "store: cannot write in /proc/avtd"),
        ("store = 'avtd.toml/store'\ntimeshift = '2w'", "store: cannot write in"),
        ("state = '/proc/avtd'", "state: cannot write in /proc/avtd"),
        ("ffmpeg = '/opt/none/ffmpeg'", "ffmpeg: there is no program"),
        (&push, "max_rate is 4 kbit/s"),
    ] {
        let (passes, said) = check(settings, "/usr/bin");
        assert!(!passes && said.contains(words), "{settings}: {said}");
    }
}

#[test]
fn it_warns_of_what_this_machine_lacks_now_and_of_nothing_else() {
    let sound =
        format!("store = 'new/store'\ntimeshift = '2w'\n{}", channel("tv", "udp://@239.1.1.1:5000?interface=lo"));
    assert_eq!(check(&sound, "/usr/bin"), (true, String::new()));
    assert_eq!(check(&format!("ffmpeg = ''\n{sound}"), "/none"), (true, String::new()));
    for (settings, path, words) in [
        (sound.clone(), "/none", "no program \"ffmpeg\""),
        (sound.replace("=lo", "=eth99"), "/usr/bin", "channel \"tv\": there is no interface \"eth99\""),
        (format!("udpxy_interface = 'eth99'\n{sound}"), "/usr/bin", "udpxy_interface: there is no interface"),
        (channel("tv", "udp://203.0.113.9:5000"), "/usr/bin", "203.0.113.9 is not an address of this machine"),
    ] {
        let (passes, said) = check(&settings, path);
        assert!(passes && said.contains(words), "{settings}: {said}");
    }
}
