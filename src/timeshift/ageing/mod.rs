//! Shrinks the segments that are older than their channel's `shrink_after`, on the CPU that nothing else wants.
//!
//! `schedule` says which is next, `batch` reads it with the neighbours that it needs, `job` has it requantised, and the
//! store puts the result in its place.

mod batch;
mod clock;
mod job;
mod schedule;
mod state;
#[cfg(test)]
mod tests;

pub use clock::AgeingClock;
pub use state::AgeingState;

use super::Timeshift;
use crate::resources::Level;
use job::Job;
use schedule::Schedule;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

const REST: Duration = Duration::from_millis(250);

/// Each channel has one job at most, and they take turns.
pub async fn keep_ageing(timeshift: Arc<Timeshift>) {
    let most_jobs = (timeshift.resources.workers.count / 2).max(1);
    let mut schedules = HashMap::<String, Schedule>::new();
    let mut jobs = JoinSet::new();
    loop {
        while jobs.len() < most_jobs
            && timeshift.resources.level() == Level::Normal
            && let Some(job) = next_job(&timeshift, &mut schedules)
        {
            jobs.spawn(job.run());
        }
        tokio::select! {
            Some(Ok(ending)) = jobs.join_next() => {
                schedules.entry(ending.channel).or_default().end(&ending.starts_ms, ending.setback, Instant::now());
            }
            () = tokio::time::sleep(REST) => {}
        }
    }
}

/// Of the channel that has waited longest for its turn.
fn next_job(timeshift: &Arc<Timeshift>, schedules: &mut HashMap<String, Schedule>) -> Option<Job> {
    let settings = timeshift.resources.settings();
    let now = Instant::now();
    schedules.retain(|name, schedule| schedule.is_busy() || timeshift.recording(name).is_some());
    let jobs = settings.channels.iter().filter_map(|channel| {
        let ageing = settings.ageing_of(channel)?;
        let recording = timeshift.recording(&channel.name)?;
        let schedule = schedules.entry(channel.name.as_str().into()).or_default();
        let due_by = timeshift.due_by(ageing);
        let segment = schedule.next(&recording.index(), due_by, now)?;
        Some((schedule.began_at, channel, ageing, recording, segment, due_by))
    });
    let (_, channel, ageing, recording, segment, due_by) = jobs.min_by_key(|(began_at, ..)| *began_at)?;
    schedules.get_mut(channel.name.as_str())?.begin(now);
    Some(Job {
        timeshift: timeshift.clone(),
        channel: channel.name.as_str().into(),
        recording,
        segment,
        due_by,
        options: job::options(ageing.ratio, channel.auto_focus, *settings.key_interval),
    })
}
