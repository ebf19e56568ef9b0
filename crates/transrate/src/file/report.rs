//! What a run came to, and what the user should be warned of.

use super::Work;
use super::reader::Exemption;
use crate::rate::Treatment;
use crate::stages::Coded;
use codecs::{Description, Kind, Unreadable};
use containers::Pid;
use std::collections::BTreeMap;

/// Without a closed GOP, pictures may predict from before the start of a capture until this many I frames have come.
const INTRA_FRAMES_TO_SETTLE: u32 = 3;

/// The start of a capture, where pictures lack their references through no fault of the stream.
#[derive(Clone, Debug, Default)]
struct Start {
    intra_frames: u32,
    /// The display order of the first of those.
    first_intra: Option<i64>,
    is_over: bool,
}

impl Start {
    fn advance(&mut self, frame: &Description, lacks_references: bool) {
        if self.is_over {
            return;
        }
        if frame.kind == Kind::I {
            self.intra_frames += 1;
            self.first_intra.get_or_insert(frame.display_order);
        }
        let is_refreshed_gradually = self.intra_frames == 0 && !lacks_references;
        self.is_over = frame.closed || is_refreshed_gradually || self.intra_frames >= INTRA_FRAMES_TO_SETTLE;
    }

    /// What is shown before the first I frame belongs to the start, even if the GOP claims to be closed.
    fn includes(&self, frame: Option<&Description>) -> bool {
        !self.is_over || frame.zip(self.first_intra).is_some_and(|(frame, first)| frame.display_order < first)
    }
}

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
    /// Of `frames`, those that passed because their references were never received.
    pub lacking_references: u64,
    /// Of those, the ones after the start.
    lacking_later: u64,
    start: Start,
}

#[derive(Clone, Debug, Default)]
pub struct Report {
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub streams: BTreeMap<Pid, StreamReport>,
    /// Video streams that were left alone, and why.
    pub others: BTreeMap<Pid, Exemption>,
}

impl StreamReport {
    fn count(&mut self, work: &Work, coded: &Coded) {
        let frame = &work.frame;
        let lacks_references = work.parsed.as_ref().is_some_and(|parsed| parsed.findings().lacks_references);
        if let Some(description) = frame.description() {
            self.start.advance(description, lacks_references);
        }
        let cannot_be_decoded = lacks_references || frame.obstacle() == Some(Unreadable::NoSequence);
        let is_leading = cannot_be_decoded && self.start.includes(frame.description());

        self.seconds += frame.seconds();
        if !frame.is_exempt() {
            let bytes_out = coded.bytes(frame).len();
            self.bytes_in += frame.bytes.len() as u64;
            self.bytes_out += bytes_out as u64;
            self.allowed_bytes += if is_leading { bytes_out as f64 } else { f64::from(work.allowance_bits) / 8.0 };
        }
        self.repeats += u64::from(coded.decision.treatment == Treatment::Repeated);
        self.lacking_references += u64::from(lacks_references);
        if !is_leading {
            self.lacking_later += u64::from(lacks_references);
            self.damaged_slices += coded.damaged_slices as u64;
        }
        match (frame.obstacle(), self.unreadable) {
            (None, _) => self.frames += 1,
            (Some(Unreadable::NoSequence | Unreadable::Damaged), Some((count, reason))) => {
                self.unreadable = Some((count + 1, reason));
            }
            (Some(reason), earlier) => self.unreadable = Some((earlier.map_or(1, |(count, _)| count + 1), reason)),
        }
    }

    /// The gravest reason why frames passed untouched. Those that predict from such frames need no word of their own.
    fn passing(&self, name: &str) -> Option<String> {
        const UNRECEIVED: &str = "their references were never received";
        match self.unreadable {
            Some((_, Unreadable::NoSequence | Unreadable::Damaged)) if self.frames == 0 => Some(format!(
                "{name} passed untouched: it has no whole MPEG-1, MPEG-2, H.264 or HEVC picture with the headers that it \
                 needs, so it may be of another codec"
            )),
            Some((_, reason)) if self.frames == 0 => Some(format!("{name} passed untouched: {reason}")),
            // A capture that starts or ends amid a GOP is no cause for a warning.
            None | Some((_, Unreadable::NoSequence) | (1, Unreadable::Damaged)) => {
                let never_began = self.lacking_references == self.frames;
                (self.lacking_later > 0 || never_began)
                    .then(|| format!("{} frames of {name} passed untouched: {UNRECEIVED}", self.lacking_references))
            }
            Some((count, reason)) => Some(format!("{count} frames of {name} passed untouched: {reason}")),
        }
    }
}

impl Report {
    pub(super) fn count(&mut self, work: &Work, coded: &Coded) {
        self.streams.entry(work.stream.pid).or_default().count(work, coded);
    }

    /// The streams that had frames to shrink.
    pub fn videos(&self) -> impl Iterator<Item = &StreamReport> {
        self.streams.values().filter(|stream| stream.frames > 0)
    }

    /// One line for each thing amiss.
    pub fn warnings(&self) -> Vec<String> {
        let name = |pid: Pid| if pid == Pid(0) { "the video".into() } else { format!("video {:#x}", pid.0) };
        let other = |(&pid, exemption): (&Pid, &Exemption)| {
            let what = exemption.description()?;
            Some(match self.streams.get(&pid) {
                Some(stream) if stream.frames > 0 => format!("part of {} is {what}, and passed untouched", name(pid)),
                _ => format!("{} is {what}, so it passed untouched", name(pid)),
            })
        };
        let mut warnings: Vec<_> = self.others.iter().filter_map(other).collect();
        for (&pid, stream) in &self.streams {
            if !self.others.contains_key(&pid) {
                warnings.extend(stream.passing(&name(pid)));
            }
            if stream.damaged_slices > 0 {
                warnings.push(format!("{} has {} damaged slices", name(pid), stream.damaged_slices));
            }
            let excess = stream.bytes_out as f64 / stream.allowed_bytes - 1.0;
            if stream.frames > 0 && excess > 0.05 {
                let name = name(pid);
                let percent = 100.0 * excess;
                warnings
                    .push(format!("the target cannot be met in all or part of {name}, so it is {percent:.0}% over"));
            }
        }
        if self.streams.is_empty() && self.others.is_empty() {
            warnings.push("no MPEG-1, MPEG-2, H.264 or HEVC video was found, so the output is a copy".into());
        }
        warnings
    }
}
