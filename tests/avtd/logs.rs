//! What the daemon writes to standard error, and what it does when it cannot.

use crate::daemon::{self, Daemon, avtd, channel};
use crate::machine::{Process, eventually, free_port};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpStream};

#[test]
fn a_log_that_nobody_reads_stops_nothing_and_its_gap_is_owned_up_to() {
    // Each unknown variable is a warning, and they are more than a pipe and the queue hold.
    let unknown = || (0..20_000).map(|number| (format!("AVTD_X{number}"), "1"));
    for is_read_later in [false, true] {
        let (address, (log, pipe)) = (SocketAddr::from(([127, 0, 0, 1], free_port())), std::io::pipe().unwrap());
        let mut process = Process::start(
            avtd()
                .args(["serve", "--listen", &address.to_string()])
                .envs(unknown())
                .stdout(pipe.try_clone().unwrap())
                .stderr(pipe),
        );
        eventually("it listens", || TcpStream::connect(address).is_ok());
        assert_eq!(daemon::ask(address, "GET", "/healthz", "", &[]).status, 200);
        let mut lines = BufReader::new(log).lines().map(Result::unwrap);
        let reading = is_read_later.then(|| std::thread::spawn(move || lines.any(|line| line.contains("has a gap"))));
        eventually("the gap is logged", || reading.as_ref().is_none_or(|reading| reading.is_finished()));
        process.signal("SIGTERM");
        assert_eq!(process.exit_code(), Some(0));
        assert!(reading.is_none_or(|reading| reading.join().unwrap()));
    }
}

#[test]
fn fields_are_plain_strings_in_json_and_the_last_line_is_written() {
    let source = format!("http://127.0.0.1:{}", free_port());
    let mut daemon = Daemon::start(&channel("a \"b\"", &source));
    let _viewer = daemon.watch("/stream/a%20%22b%22");
    eventually("the source fails", || daemon.log().contains("failed"));
    daemon.process.signal("SIGTERM");
    assert_eq!(daemon.process.exit_code(), Some(0));
    let lines: Vec<Value> = daemon.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let values = |key| lines.iter().filter_map(|line| line[key].as_str()).collect::<Vec<_>>();
    assert!(values("channel").len() >= 2 && values("channel").iter().all(|name| *name == "a \"b\""), "{lines:?}");
    assert!(values("source")[0] == source + "/..." && !values("error")[0].starts_with('"'), "{lines:?}");
    assert!(values("message").contains(&"stopping"));
}

#[test]
fn users_text_cannot_break_a_line_of_a_text_log() {
    let folder = tempfile::tempdir().unwrap();
    let [settings, log] = ["a\nb\x1B.toml", "log"].map(|name| folder.path().join(name));
    std::fs::write(&settings, "listen = '127.0.0.1:0'").unwrap();
    let (file, text) = (std::fs::File::create(&log).unwrap(), || std::fs::read_to_string(&log).unwrap());
    let process = Process::start(avtd().args(["serve", "--config"]).arg(&settings).env("AVTD_C\nD", "1").stderr(file));
    eventually("it listens", || text().contains("listening"));
    std::fs::write(&settings, "?").unwrap();
    process.signal("SIGHUP");
    eventually("the reload fails", || text().contains("not reloaded"));
    assert!(text().contains(r"a\nb\u{1b}.toml") && text().contains(r"AVTD_C\nD"), "{}", text());
}
