//! An ffmpeg child that converts what is written to it. It can open nothing but its own pipes.

use bytes::Bytes;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

/// Writes that may wait for it.
const QUEUE: usize = 1024;
/// So much of what it says is kept, from the end.
const LAST_WORDS: usize = 300;

/// The program that a setting names: a path, or a name to look for on `PATH`.
pub fn find(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH").unwrap_or("/usr/local/bin:/usr/bin:/bin".into());
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0);
    match name.contains('/') {
        true => Some(PathBuf::from(name)).filter(is_program),
        false => std::env::split_paths(&folders).map(|folder| folder.join(name)).find(is_program),
    }
}

/// It is killed when this is dropped.
pub struct Ffmpeg {
    _child: Child,
    input: mpsc::Sender<Bytes>,
    output: ChildStdout,
    last_words: JoinHandle<Vec<u8>>,
}

impl Ffmpeg {
    /// Its options for the input and for the output are words with spaces between.
    pub fn start(program: &Path, reading: &str, writing: &str) -> Result<Self, String> {
        let arguments =
            format!("-v error -nostdin -protocol_whitelist pipe {reading} -i pipe:0 {writing} -flush_packets 1 pipe:1");
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).env_clear().kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| format!("cannot start {}: {error}", program.display()))?;
        let (Some(mut stdin), Some(output), Some(mut stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err("ffmpeg has no pipes".into());
        };
        let (input, mut queue) = mpsc::channel::<Bytes>(QUEUE);
        tokio::spawn(async move {
            while let Some(bytes) = queue.recv().await {
                stdin.write_all(&bytes).await.ok()?;
            }
            Some(())
        });
        let last_words = tokio::spawn(async move {
            let mut said = Vec::with_capacity(4096);
            while let Ok(1..) = stderr.read_buf(&mut said).await {
                said.drain(..said.len().saturating_sub(LAST_WORDS));
            }
            said
        });
        Ok(Self { _child: child, input, output, last_words })
    }

    pub fn write(&self, bytes: Bytes) -> Result<(), String> {
        match self.input.try_send(bytes) {
            Err(mpsc::error::TrySendError::Full(_)) => Err("ffmpeg does not keep up".into()),
            // Reading will say why it has ended.
            _ => Ok(()),
        }
    }

    /// Appends what it has put out. It may be cancelled, but not called again after it has failed.
    pub async fn read(&mut self, into: &mut Vec<u8>) -> Result<(), String> {
        into.reserve(64 << 10);
        if let Ok(1..) = self.output.read_buf(into).await {
            return Ok(());
        }
        let said = (&mut self.last_words).await.unwrap_or_default();
        let said = String::from_utf8_lossy(&said);
        Err(format!("ffmpeg ended: {}", said.lines().last().unwrap_or("it gave no reason")))
    }
}
