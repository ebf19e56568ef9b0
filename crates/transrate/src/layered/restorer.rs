//! Makes an ordinary transport stream of a link's pictures, in the source's codec and with its times.

use super::rebuilder::{Rebuilder, Rebuilt};
use crate::convert::{Budget, Converter, DecodedPicture, Recipe, Scale};
use crate::stages::engines;
use codecs::{Effort, Format, MacroblockOrigin};
use containers::{Codec, Coding, Packet, Pid, Pts, Substitute, video_sample};
use std::sync::Arc;
use transport::layered::{Content, FrameLabel, Label, Picture};

/// Coding may add this share to the error that the link has left, which is 0.24 dB.
const ADDED_ERROR: f32 = 0.056;
/// No smaller error is aimed at, and no more than this share of the rate that the codec's level allows.
const LEAST_ERROR: f32 = 0.08;
const LEVEL_SHARE: f64 = 0.9;
/// The error of coding over the square of its step: at first, and how fast that is learnt.
const USUAL_YIELD: f32 = 0.15;
const LEARNING: f32 = 0.15;
/// With more pictures missed, the reference is too far from the sender's to conceal anything, so nothing is shown until a
/// key picture.
const MOST_MISSED: u16 = 5;

/// How much is done with a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// Its video is passed over.
    None,
    /// It is only decoded, for those after it.
    Decode,
    Code(Effort),
}

struct RestoredVideo {
    pid: Pid,
    coding: Coding,
    substitute: Substitute,
    converter: Converter,
}

pub struct Restorer {
    video: Option<RestoredVideo>,
    rebuilder: Rebuilder,
    error_yield: f32,
    /// The last label's number, and the pictures that were missed since the last key picture.
    number: u16,
    missed: u16,
}

impl Default for Restorer {
    fn default() -> Self {
        Self { video: None, rebuilder: Rebuilder::default(), error_yield: USUAL_YIELD, number: 0, missed: 0 }
    }
}

impl RestoredVideo {
    fn new(pid: Pid, coding: Coding) -> Self {
        let codec = if coding == Coding::H264 { Codec::H264 } else { Codec::Mpeg };
        let recipe = Recipe { codec, scale: Scale::Full, keeps_field_rate: false, effort: Effort::default() };
        let converter = Converter::near_lossless(recipe);
        Self { pid, coding, substitute: Substitute::new(pid, recipe.coding()), converter }
    }
}

impl Restorer {
    /// Appends the picture's packets. Returns whether they have a frame.
    pub fn push(&mut self, picture: &Picture, work: Work, out: &mut Vec<u8>) -> bool {
        let label = &picture.label;
        self.count_missed(label);
        if label.content == Content::Untouched {
            self.video = None;
            out.extend_from_slice(&picture.base);
            return false;
        }
        self.video.take_if(|video| video.pid != label.pid || video.coding != label.coding);
        let video = self.video.get_or_insert_with(|| RestoredVideo::new(label.pid, label.coding));
        Packet::all(&picture.base).for_each(|packet| video.substitute.pass(packet, out));
        if work == Work::None {
            self.rebuilder = Rebuilder::default();
            video.converter = Converter::near_lossless(video.converter.recipe);
            return false;
        }
        label.frame().and_then(|frame| self.restore(picture, frame, work, out)).is_some()
    }

    fn count_missed(&mut self, label: &Label) {
        let gap = label.number.wrapping_sub(self.number).wrapping_sub(1);
        let has_lost_frame = label.is_damaged && label.frame().is_none();
        self.number = label.number;
        self.missed =
            if label.is_key() { 0 } else { self.missed.saturating_add(gap).saturating_add(has_lost_frame.into()) };
        if self.missed > MOST_MISSED {
            self.rebuilder = Rebuilder::default();
        }
    }

    fn restore(&mut self, picture: &Picture, frame: &FrameLabel, work: Work, out: &mut Vec<u8>) -> Option<()> {
        let sample = video_sample(&picture.base, picture.label.pid)?;
        let pts = sample.times?.pts;
        let rebuilt = self.rebuilder.push(frame, sample.bytes, &picture.fragments)?;
        let Work::Code(effort) = work else { return None };
        let shown = shown(rebuilt, frame, pts, picture.label.seconds);
        let link_error = picture.fragments.last().map_or(frame.error, |fragment| fragment.error).value();
        let step = ((ADDED_ERROR * link_error).max(LEAST_ERROR) / self.error_yield).sqrt();
        let video = self.video.as_mut()?;
        let recipe = video.converter.recipe;
        let bits_per_second = LEVEL_SHARE * engines::highest_rate(recipe.codec, &recipe.canvas(&shown.format));
        let budget = Budget { bits_per_second, finest_step: step, focus: None };
        video.converter.recipe.effort = effort;
        let mut frames = Vec::new();
        video.converter.push(&shown, &budget, &mut frames);
        if let Some(error) = video.converter.last_error() {
            self.error_yield += LEARNING * ((error / (step * step)).clamp(0.02, 0.4) - self.error_yield);
        }
        video.substitute.write(frames.first()?, out);
        Some(())
    }
}

fn shown(rebuilt: Rebuilt, frame: &FrameLabel, pts: Pts, seconds: f64) -> DecodedPicture {
    let shift = |lineage: &MacroblockOrigin| {
        lineage.offset.map_or([0.0; 2], |own| [own.x, own.y].map(|part| part as f32 / -64.0))
    };
    DecodedPicture {
        pixels: Arc::new(rebuilt.shown),
        format: Format { interlaced: frame.is_interlaced, ..rebuilt.base.format() },
        scan: frame.scan,
        pts,
        seconds: seconds.max(1e-3),
        reordering_ticks: 0,
        drift: rebuilt.lineages.iter().map(shift).collect(),
        user_data: rebuilt.base.user_data(),
        source_bits: 0.0,
        source_rate: 0.0,
        parsed: None,
    }
}
