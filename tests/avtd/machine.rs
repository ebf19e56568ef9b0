//! What tests need of the machine: programs, ports, namespaces and patience.

use std::net::{TcpListener, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};
pub use test_support::media::skip;

/// No test waits longer for anything.
pub const PATIENCE: Duration = Duration::from_secs(40);

pub fn sleep(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds));
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "never true: {what}");
        sleep(0.03);
    }
}

/// An even port with seven free ones after it, below the range that the kernel hands out.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let is_free = |port| UdpSocket::bind(("127.0.0.1", port)).is_ok() && TcpListener::bind(("127.0.0.1", port)).is_ok();
    let next = || 12_000 + (std::process::id() as u16 % 40 * 50 + NEXT.fetch_add(1, Ordering::Relaxed)) * 8;
    std::iter::repeat_with(next).find(|&port| (port..port + 8).all(is_free)).unwrap()
}

pub fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).stdin(Stdio::null());
    command
}

/// Runs a command that must succeed, and returns all that it printed.
#[track_caller]
pub fn run(line: &str) -> String {
    let output =
        command(line).output().unwrap_or_else(|error| panic!("{line}: {error}; scripts/test installs what is needed"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{line}: {text}");
    text
}

/// A process that ends with the test.
pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{command:?}: {error}; scripts/test installs what is needed")),
        )
    }

    pub fn quiet(line: &str) -> Self {
        Self::start(command(line).stdout(Stdio::null()).stderr(Stdio::null()))
    }

    pub fn signal(&self, name: &str) {
        nix::sys::signal::kill(
            nix::unistd::Pid::from_raw(self.0.id() as i32),
            name.parse::<nix::sys::signal::Signal>().unwrap(),
        )
        .unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the process ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// Moves this test's thread, and all that it starts, into a network of its own, which goes when they do.
/// Returns false, having said so, if that is not allowed.
pub fn isolate() -> bool {
    if nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).is_err() {
        skip("it needs root, for a network namespace");
        return false;
    }
    run("ip link set lo up mtu 1500 gso_max_segs 1");
    true
}
