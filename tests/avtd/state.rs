//! What a node keeps across restarts: its admin token and its guide numbers.

use crate::daemon::{Daemon, avtd, on_demand};
use crate::machine::{run, skip};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

fn printed(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim().to_owned();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn channels(names: &str) -> String {
    names.split(' ').map(|name| on_demand(name, &format!("http://127.0.0.1:1/{name}"))).collect()
}

fn numbers(daemon: &Daemon) -> String {
    let lineup = daemon.get("/lineup.json").json();
    lineup.as_array().unwrap().iter().map(|entry| entry["GuideNumber"].as_str().unwrap()).collect()
}

#[test]
fn the_token_is_made_once_for_its_user_alone_and_the_command_prints_it_and_never_makes_one() {
    let mut daemon = Daemon::start("");
    let token = daemon.made_token().unwrap();
    let command = |port: &str| {
        printed(avtd().args(["token", "--listen", &format!(":{port}")]).env("XDG_STATE_HOME", daemon.folder.path()))
    };
    assert_eq!(command("0"), Ok(token.clone()));
    assert!(command("9").unwrap_err().contains("no node has made one") && !daemon.file("avtd/9").exists());
    let mode = |name| daemon.file(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode("avtd/0"), mode("avtd/0/admin-token"), token.len() as u32], [0o700, 0o600, 32]);
    daemon.restart();
    assert_eq!(daemon.made_token(), Some(token.clone()));

    let admits = |token: &str| daemon.status("/api/v1/channels", &format!("Authorization: Bearer {token}\r\n")) == 200;
    daemon.reload("admin_token = 'sesame'");
    assert!(admits("sesame") && !admits(&token));
    assert_eq!(printed(avtd().args(["token", "--config"]).arg(daemon.file("avtd.toml"))), Ok("sesame".into()));
    fs::remove_file(daemon.file("avtd/0/admin-token")).unwrap();
    daemon.reload("");
    assert!(admits(&daemon.made_token().unwrap()) && !admits(&token) && !admits("sesame"));
}

#[test]
fn the_command_finds_the_services_token_with_no_flags() {
    if nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNS).is_err() {
        return skip("it needs root, to stand in for the service's folders");
    }
    run("mount --make-rprivate /");
    ["/var/lib", "/etc"].iter().for_each(|folder| _ = run(&format!("mount -t tmpfs none {folder}")));
    fs::create_dir("/etc/avtd").and_then(|()| fs::write("/etc/avtd/avtd.toml", "")).unwrap();
    let _service = Daemon::with("", &[], |command| _ = command.env("STATE_DIRECTORY", "/var/lib/avtd"));
    let made = fs::read_to_string("/var/lib/avtd/state/admin-token").unwrap();
    assert_eq!(printed(avtd().arg("token")), Ok(made.trim().into()));
    fs::write("/etc/avtd/environment", "AVTD_ADMIN_TOKEN='sesame'\n").unwrap();
    assert_eq!(printed(avtd().args(["token", "--config", "/etc/avtd/avtd.toml"])), Ok("sesame".into()));
}

#[test]
fn guide_numbers_outlast_reloads_and_restarts() {
    let mut daemon = Daemon::start(&channels("films news sport"));
    daemon.reload(&channels("arts films sport"));
    assert_eq!(numbers(&daemon), "413");
    fs::write(daemon.file("avtd.toml"), channels("arts bowls films news")).unwrap();
    daemon.restart();
    assert_eq!(numbers(&daemon), "4512");
}

#[test]
fn a_state_folder_of_version_1_opens_whole_and_a_newer_one_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-1");
    run(&format!("cp -r {}/. {}", fixture.display(), folder.path().display()));
    let settings =
        format!("state = {:?}\n{}logo = 'http://127.0.0.1:1/a.png'", folder.path(), channels("arts bowls news"));
    let daemon = Daemon::start(&settings);
    assert_eq!(numbers(&daemon), "4529");
    assert_eq!(daemon.status("/api/v1/channels", "Authorization: Bearer 000102030405060708090a0b0c0d0e0f\r\n"), 200);
    let logo = include_str!("../fixtures/state-1.logo").trim();
    assert_eq!(daemon.get("/api/v1/lineup?name=news").json()[0]["logo"], daemon.url(logo));
    assert_eq!(folder.path().join("admin-token").metadata().unwrap().permissions().mode() & 0o777, 0o600);

    fs::write(folder.path().join("state.version"), "2\n").unwrap();
    let before = fs::read(folder.path().join("guide-numbers.json")).unwrap();
    for command in ["check", "serve"] {
        let refusal = printed(avtd().args([command, "--listen", "127.0.0.1:0", "--state"]).arg(folder.path()));
        assert!(refusal.unwrap_err().contains("is of version 2"));
    }
    assert_eq!(fs::read(folder.path().join("guide-numbers.json")).unwrap(), before);
}

#[test]
fn without_a_usable_default_folder_it_serves_and_lets_nobody_in() {
    let daemon = Daemon::with(&channels("tv"), &[], |command| _ = command.env("XDG_STATE_HOME", "/dev/null"));
    assert_eq!((numbers(&daemon).as_str(), daemon.status("/api/v1/channels", "")), ("1", 401));
    assert!(daemon.log().contains("set state"));
}
