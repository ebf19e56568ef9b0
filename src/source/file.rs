//! Plays a transport stream file in a loop, at the pace of its own clock.

use super::{Chunk, Source};
use crate::net::Failure;
use containers::{Format, Framing, PACKET, Piece, Pts, Restamper, Scanner};
use futures_util::future::BoxFuture;
use std::io::{self, SeekFrom};
use std::path::Path;
use std::time::Duration;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio::time::Instant;

/// A file that has this many bytes without a time cannot be paced.
const MOST_UNTIMED: usize = 16 << 20;
/// A shorter loop would only spin.
const SHORTEST_PASS: Duration = Duration::from_millis(40);
/// After the machine has slept, there is no sense in catching up by more.
const LONGEST_CATCH_UP: Duration = Duration::from_secs(1);
const READ_BYTES: usize = 256 << 10;

pub struct FileSource {
    file: File,
    format: Format,
    scanner: Scanner,
    ended: bool,
    restamper: Restamper,
    due: Instant,
    pass_began: Instant,
}

impl FileSource {
    pub async fn open(path: &Path) -> io::Result<Self> {
        if !tokio::fs::metadata(path).await?.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let mut file = File::open(path).await?;
        let mut start = Vec::new();
        (&mut file).take(Format::SAMPLE as u64).read_to_end(&mut start).await?;
        let format = Format::Transport(Framing::detect(&start).map_err(io::Error::other)?);
        let mut scanner = Scanner::new(format);
        let now = Instant::now();
        scanner.push(&start);
        Ok(Self { file, format, scanner, ended: false, restamper: Restamper::default(), due: now, pass_began: now })
    }

    /// Gives the packets up to the next step of the clock, when that is due.
    async fn fill(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let untimed = || io::Error::other("it has no PCR or timestamps to be played by");
        let mut ticks = 0;
        while ticks == 0 {
            match self.scanner.next(self.ended) {
                Some((Piece::Transport(packet), _)) => {
                    let mut packet: [u8; PACKET] = *packet.0;
                    ticks = self.restamper.push(&mut packet);
                    out.extend(packet);
                }
                Some(_) => {}
                None if self.ended => {
                    ticks = self.restamper.rewind().ok_or_else(untimed)?;
                    self.file.seek(SeekFrom::Start(0)).await?;
                    self.due = self.due.max(self.pass_began + SHORTEST_PASS);
                    self.scanner = Scanner::new(self.format);
                    self.ended = false;
                    self.pass_began = self.due;
                }
                None if out.len() > MOST_UNTIMED => return Err(untimed()),
                None => {
                    let mut chunk = Vec::with_capacity(READ_BYTES);
                    self.ended = self.file.read_buf(&mut chunk).await? == 0;
                    self.scanner.push(&chunk);
                }
            }
        }
        self.due = (self.due + Duration::from_secs_f64(ticks as f64 / Pts::TICKS_PER_SECOND))
            .max(Instant::now() - LONGEST_CATCH_UP);
        tokio::time::sleep_until(self.due).await;
        Ok(())
    }
}

impl Source for FileSource {
    fn read(&mut self) -> BoxFuture<'_, Result<Chunk, Failure>> {
        Box::pin(async {
            let mut chunk = Chunk::default();
            self.fill(&mut chunk.bytes).await?;
            Ok(chunk)
        })
    }
}
