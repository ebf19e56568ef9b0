//! The daemon's log. A thread of its own writes it, so a standard error that nobody reads holds nothing else up.
//!
//! tracing-appender would do, but that with a full queue it prints to standard output at exit, often the same pipe.

use crate::settings::{LogFormat, Settings};
use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, Sender, bounded};
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

/// Lines that may wait. Further ones are dropped, and counted.
const MOST_LINES: usize = 8192;
const LONGEST_FLUSH: Duration = Duration::from_secs(1);

enum Message {
    Line(Vec<u8>),
    /// It is dropped once all before it is written.
    Flush(Sender<()>),
}

struct Queue {
    messages: Sender<Message>,
    lost: AtomicU64,
}

/// Each write is one whole line.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.messages.try_send(Message::Line(line.into())).is_err() {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_out(messages: &Receiver<Message>, queue: &Queue) {
    for message in messages {
        match message {
            Message::Line(line) => _ = io::stderr().write_all(&line),
            Message::Flush(done) => drop(done),
        }
        if messages.is_empty()
            && let lines @ 1.. = queue.lost.swap(0, Ordering::Relaxed)
        {
            tracing::warn!(lines, "standard error was not read in time, so the log has a gap");
        }
    }
}

/// Only our own events are logged: a library's might show a source's URL.
fn targets(settings: &Settings) -> Targets {
    Targets::new().with_target("avtd", *settings.log_level)
}

/// Dropping it waits a moment for the last lines.
pub struct Log {
    queue: Arc<Queue>,
    levels: reload::Handle<Targets, Registry>,
}

impl Log {
    pub fn start(settings: &Settings) -> Result<Self> {
        let (filter, levels) = reload::Layer::new(targets(settings));
        let (sender, messages) = bounded(MOST_LINES);
        let queue = Arc::new(Queue { messages: sender, lost: AtomicU64::new(0) });
        let lines = fmt::layer().with_writer(queue.clone()).with_target(false).log_internal_errors(false);
        let lines = match *settings.log_format {
            LogFormat::Json => lines.json().flatten_event(true).boxed(),
            LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
        };
        tracing_subscriber::registry().with(filter).with(lines).try_init()?;
        let own = queue.clone();
        let writer = std::thread::Builder::new().name("log".into()).spawn(move || write_out(&messages, &own));
        writer.map_err(|error| anyhow!("cannot start the log: {error}"))?;
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(panic = panic.to_string(), "a bug was caught; please report it")
        }));
        Ok(Self { queue, levels })
    }

    pub fn set_level(&self, settings: &Settings) {
        _ = self.levels.reload(targets(settings));
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, flushed) = bounded(0);
        let deadline = Instant::now() + LONGEST_FLUSH;
        _ = self.queue.messages.send_deadline(Message::Flush(done), deadline);
        _ = flushed.recv_deadline(deadline);
    }
}
