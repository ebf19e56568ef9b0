//! An ffmpeg child that converts what is written to it. It can open nothing but its own pipes.

use bytes::Bytes;
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

/// Writes that may wait for it.
const QUEUE: usize = 1024;
/// So many bytes of its standard error are kept, from the end.
const STDERR_TAIL: usize = 300;
/// The room, in bytes, that a read is given: as much as a pipe holds.
const READ_SIZE: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum FfmpegError {
    #[error("cannot start {}: {error}", program.display())]
    Spawn { program: PathBuf, error: io::Error },
    #[error("ffmpeg has no pipes")]
    NoPipes,
    #[error("ffmpeg does not keep up")]
    InputQueueFull,
    /// With the last line that it wrote to its standard error.
    #[error("ffmpeg ended: {}", last_line.as_deref().unwrap_or("it gave no reason"))]
    Exited { last_line: Option<String> },
}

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
    /// None once it has been closed.
    input: Option<mpsc::Sender<Bytes>>,
    output: ChildStdout,
    stderr_tail: JoinHandle<Vec<u8>>,
}

impl Ffmpeg {
    /// Its options for the input and for the output are words with spaces between.
    pub fn start(program: &Path, reading: &str, writing: &str) -> Result<Self, FfmpegError> {
        let arguments =
            format!("-v error -nostdin -protocol_whitelist pipe {reading} -i pipe:0 {writing} -flush_packets 1 pipe:1");
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).env_clear().kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(|error| FfmpegError::Spawn { program: program.into(), error })?;
        let mut stdin = child.stdin.take().ok_or(FfmpegError::NoPipes)?;
        let output = child.stdout.take().ok_or(FfmpegError::NoPipes)?;
        let mut stderr = child.stderr.take().ok_or(FfmpegError::NoPipes)?;
        let (input, mut queue) = mpsc::channel::<Bytes>(QUEUE);
        tokio::spawn(async move {
            while let Some(bytes) = queue.recv().await {
                stdin.write_all(&bytes).await.ok()?;
            }
            Some(())
        });
        let stderr_tail = tokio::spawn(async move {
            let mut said = Vec::with_capacity(4096);
            while let Ok(1..) = stderr.read_buf(&mut said).await {
                said.drain(..said.len().saturating_sub(STDERR_TAIL));
            }
            said
        });
        Ok(Self { _child: child, input: Some(input), output, stderr_tail })
    }

    pub fn write(&self, bytes: Bytes) -> Result<(), FfmpegError> {
        match self.input.as_ref().map(|input| input.try_send(bytes)) {
            Some(Err(mpsc::error::TrySendError::Full(_))) => Err(FfmpegError::InputQueueFull),
            // Reading will say why it has ended.
            _ => Ok(()),
        }
    }

    /// It puts out what it holds, and ends.
    pub fn close_input(&mut self) {
        self.input = None;
    }

    /// Appends what it has put out. It may be cancelled, but not called again after it has failed.
    pub async fn read(&mut self, into: &mut Vec<u8>) -> Result<(), FfmpegError> {
        into.reserve(READ_SIZE);
        if let Ok(1..) = self.output.read_buf(into).await {
            return Ok(());
        }
        let said = (&mut self.stderr_tail).await.unwrap_or_default();
        let said = String::from_utf8_lossy(&said);
        Err(FfmpegError::Exited { last_line: said.lines().last().map(String::from) })
    }
}
