//! The threads that do all pixel work.
//!
//! A viewer has at most one job waiting, so the queue is bounded by the viewers. If it is full even so, the caller waits.

use crate::net::system;
use crossbeam_channel::{Sender, TrySendError};
use parking_lot::Mutex;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

const QUEUE: usize = 4096;

type Job = (Instant, Box<dyn FnOnce() + Send>);

#[derive(Debug)]
pub struct Panicked;

pub struct Workers {
    queue: Sender<Job>,
    pub count: usize,
    /// A job of many pictures takes one of these first, so that half the workers stay free for live viewers.
    long_jobs: Arc<tokio::sync::Semaphore>,
    /// Since when it has been counting.
    tally: Arc<Mutex<(Instant, Tally)>>,
}

#[derive(Default)]
struct Tally {
    jobs: u32,
    waited: Duration,
    worked: Duration,
}

/// Over a span of time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub seconds: f64,
    /// The share of the workers' time that went on jobs.
    pub busy: f64,
    pub mean_wait: f64,
    pub queued: usize,
}

impl Workers {
    /// Zero means one for each core.
    pub fn start(count: usize) -> std::io::Result<Self> {
        let count = if count == 0 { std::thread::available_parallelism().map_or(1, usize::from) } else { count };
        let ((queue, jobs), tally) =
            (crossbeam_channel::bounded::<Job>(QUEUE), Arc::new(Mutex::new((Instant::now(), Tally::default()))));
        for _ in 0..count {
            let (jobs, tally) = (jobs.clone(), tally.clone());
            std::thread::Builder::new().name("avtd-worker".into()).spawn(move || {
                // Viewers on the source need only the sockets' threads, and must never wait for us.
                system::lower_thread_priority();
                for (queued, job) in jobs {
                    let began = Instant::now();
                    _ = catch_unwind(AssertUnwindSafe(job));
                    let (_, tally) = &mut *tally.lock();
                    *tally = Tally {
                        jobs: tally.jobs + 1,
                        waited: tally.waited + (began - queued),
                        worked: tally.worked + began.elapsed(),
                    };
                }
            })?;
        }
        Ok(Self { queue, count, long_jobs: Arc::new(tokio::sync::Semaphore::new((count / 2).max(1))), tally })
    }

    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Panicked> {
        let (sender, result) = tokio::sync::oneshot::channel();
        let mut job: Job = (Instant::now(), Box::new(move || _ = (!sender.is_closed()).then(|| sender.send(work()))));
        while let Err(TrySendError::Full(back)) = self.queue.try_send(job) {
            job = back;
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        result.await.map_err(|_| Panicked)
    }

    /// For a job of many pictures. Its turn lasts until it is done, even if its caller has gone.
    pub async fn run_long<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Panicked> {
        let turn = self.long_jobs.clone().acquire_owned().await;
        let working = move || {
            let _turn = turn;
            work()
        };
        self.run(working).await
    }

    /// Since the last call.
    pub fn usage(&self) -> Usage {
        let (since, tally) = std::mem::replace(&mut *self.tally.lock(), (Instant::now(), Tally::default()));
        let seconds = since.elapsed().as_secs_f64();
        let busy = (tally.worked.as_secs_f64() / seconds / self.count as f64).min(1.0);
        Usage { seconds, busy, mean_wait: (tally.waited / tally.jobs.max(1)).as_secs_f64(), queued: self.queue.len() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_long_job_keeps_its_turn_when_its_caller_goes() {
        let workers = Workers::start(2).unwrap();
        let (begin, has_begun) = tokio::sync::oneshot::channel();
        let (end, may_end) = std::sync::mpsc::channel::<()>();
        let job = move || {
            _ = begin.send(());
            _ = may_end.recv();
        };
        tokio::select! {
            _ = workers.run_long(job) => panic!("it cannot end yet"),
            _ = has_begun => {}
        }
        assert_eq!(workers.long_jobs.available_permits(), 0);
        drop(end);
        assert!(workers.run_long(|| ()).await.is_ok());
    }
}
