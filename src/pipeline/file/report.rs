//! What a run came to, and what the user should be warned of.

use super::Work;
use crate::container::Pid;
use crate::pipeline::Coded;
use crate::rate::Treatment;
use crate::video::Unreadable;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default)]
pub struct StreamReport {
    pub frames: u64,
    pub seconds: f64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub allowed_bytes: f64,
    pub repeats: u64,
    pub damaged_slices: u64,
    /// Frames that passed because they could not be read, and the gravest reason.
    pub unreadable: Option<(u64, Unreadable)>,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub streams: BTreeMap<Pid, StreamReport>,
    /// Video streams that were left alone, and what they are.
    pub others: BTreeMap<Pid, &'static str>,
}

impl Report {
    pub(super) fn count(&mut self, work: &Work, coded: &Coded) {
        let stream = self.streams.entry(work.stream.pid).or_default();
        stream.seconds += work.frame.seconds();
        if !work.frame.is_exempt() {
            stream.bytes_in += work.frame.bytes.len() as u64;
            stream.bytes_out += coded.bytes(&work.frame).len() as u64;
            stream.allowed_bytes += f64::from(work.allowance_bits) / 8.0;
        }
        stream.repeats += u64::from(coded.decision.treatment == Treatment::Repeated);
        stream.damaged_slices += coded.damaged_slices as u64;
        match (work.frame.obstacle(), stream.unreadable) {
            (None, _) => stream.frames += 1,
            (Some(Unreadable::NoSequence | Unreadable::Damaged), Some((count, reason))) => {
                stream.unreadable = Some((count + 1, reason));
            }
            (Some(reason), earlier) => stream.unreadable = Some((earlier.map_or(1, |(count, _)| count + 1), reason)),
        }
    }

    /// The streams that had frames to shrink.
    pub fn videos(&self) -> impl Iterator<Item = &StreamReport> {
        self.streams.values().filter(|stream| stream.frames > 0)
    }

    /// One line for each thing amiss.
    pub fn warnings(&self) -> Vec<String> {
        let name = |pid: Pid| if pid == Pid(0) { "the video".into() } else { format!("video {:#x}", pid.0) };
        let other = |(&pid, what): (&Pid, &&str)| match self.streams.get(&pid) {
            Some(stream) if stream.frames > 0 => format!("part of {} is {what}, and passed untouched", name(pid)),
            _ => format!("{} is {what}, so it passed untouched", name(pid)),
        };
        let mut warnings: Vec<_> = self.others.iter().map(other).collect();
        for (&pid, stream) in &self.streams {
            match stream.unreadable.filter(|_| !self.others.contains_key(&pid)) {
                Some((_, Unreadable::NoSequence | Unreadable::Damaged)) if stream.frames == 0 => {
                    warnings.push(format!(
                        "{} passed untouched: it has no whole MPEG-1 or MPEG-2 picture, so it may be of another codec",
                        name(pid)
                    ))
                }
                Some((_, reason)) if stream.frames == 0 => {
                    warnings.push(format!("{} passed untouched: {reason}", name(pid)))
                }
                // A capture that starts or ends amid a GOP is no cause for a warning.
                None | Some((_, Unreadable::NoSequence) | (1, Unreadable::Damaged)) => {}
                Some((count, reason)) => {
                    warnings.push(format!("{count} frames of {} passed untouched: {reason}", name(pid)))
                }
            }
            if stream.damaged_slices > 0 {
                warnings.push(format!("{} has {} damaged slices", name(pid), stream.damaged_slices));
            }
            let excess = stream.bytes_out as f64 / stream.allowed_bytes - 1.0;
            if stream.frames > 0 && excess > 0.05 {
                let (name, percent) = (name(pid), 100.0 * excess);
                warnings
                    .push(format!("the target cannot be met in all or part of {name}, so it is {percent:.0}% over"));
            }
        }
        if self.streams.is_empty() && self.others.is_empty() {
            warnings.push("no MPEG-1 or MPEG-2 video was found, so the output is a copy".into());
        }
        warnings
    }
}
