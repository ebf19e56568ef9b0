//! Takes a stretch's frames through the stages of a file, and puts them back among its other packets.

use super::Unshrunk;
use super::emphasis::Emphasis;
use super::join::{check_motion, check_numbers, meet_counter};
use super::part::CutPart;
use crate::file::look_ahead::LookAhead;
use crate::file::reader::{Event, StreamId};
use crate::file::rendition::{CodingContext, Rendition};
use crate::file::work::{Item, Work};
use crate::file::{Goal, Options};
use crate::focus::{RecordedFocus, Script};
use crate::live::reassembly::{mux, without_nulls};
use crate::rate::Forecast;
use crate::stages::{Decoder, KeyInterval, Renumbering, SourceFrame};
use codecs::{Description, Effort, FramePool, Kind};
use containers::{Format, Framing, Pid, Remuxer};

/// As the look-ahead gives in the midst of a stream.
const SHORTEST_OUTLOOK_FRAMES: usize = 15;

pub(super) struct Requantiser {
    stream: StreamId,
    options: Options,
    pool: FramePool,
    decoder: Decoder,
    rendition: Rendition,
    renumbering: Renumbering,
    /// Of the frames so far.
    past: Vec<Forecast>,
}

/// Those that later frames may predict from, from the last place where decoding can surely start.
fn references(parts: Vec<CutPart>) -> Vec<SourceFrame> {
    let mut frames: Vec<_> = parts.into_iter().flat_map(|part| part.frames).collect();
    frames.retain(|frame| frame.description().is_some_and(|description| description.is_reference));
    let start = frames.iter().rposition(|frame| frame.outline().is_some_and(|own| own.is_random_access_point()));
    frames.split_off(start.unwrap_or(0))
}

/// Most of what is seen of a still background comes from the source's I frames, so those are worth more trouble. An open
/// loop would let errors add up for good.
fn effort_for(frame: &SourceFrame) -> Effort {
    let is_worth_it = |own: &Description| own.kind == Kind::I || own.engine.has_open_loop;
    if frame.description().is_some_and(is_worth_it) { Effort::Balanced } else { Effort::Fast }
}

impl Requantiser {
    pub fn new(pid: Pid, ratio: f64, key_interval: KeyInterval) -> Self {
        let options = Options {
            goal: Goal::Ratio(ratio.min(1.0)),
            areas: Script::default(),
            auto_focus: None,
            effort: Effort::Balanced,
            key_interval,
            threads: 1,
        };
        Self {
            stream: StreamId { index: 0, pid },
            options,
            pool: FramePool::default(),
            decoder: Decoder::default(),
            rendition: Rendition::default(),
            renumbering: Renumbering::default(),
            past: Vec::new(),
        }
    }

    /// Returns the new packets of each of the `own` parts.
    pub fn run(
        &mut self,
        before: Vec<CutPart>,
        mut own: Vec<CutPart>,
        focus: RecordedFocus,
        may_go_on: &mut dyn FnMut() -> bool,
    ) -> Result<Vec<Vec<u8>>, Unshrunk> {
        let mut frames = references(before);
        let earlier_frames = frames.len();
        own.iter_mut().for_each(|part| frames.append(&mut part.frames));

        let emphasis = Emphasis::new(focus, earlier_frames, &frames[earlier_frames..]);
        let options = self.options.clone();
        let stream = self.stream;
        let events = frames.into_iter().map(|frame| Event::Frame(stream, Box::new(frame)));
        let look_ahead = LookAhead::new(events, Some(options.effort), &options).reweighed_by(emphasis);
        let mut works = look_ahead.filter_map(|item| match item {
            Item::Frame(work) => Some(work),
            Item::Batch(_) | Item::Failed(_) => None,
        });
        for mut work in works.by_ref().take(earlier_frames) {
            if !may_go_on() {
                return Err(Unshrunk::Interrupted);
            }
            self.decode(&mut work);
        }

        let mut aged = Vec::new();
        for part in &own {
            let mut remuxer = Remuxer::new(Format::Transport(Framing::Plain), stream.pid);
            let mut packets = Vec::new();
            let mut is_first = true;
            for shell in &part.shells {
                if !shell.had_frame {
                    packets.extend_from_slice(&without_nulls(&shell.unit));
                    continue;
                }
                if !may_go_on() {
                    return Err(Unshrunk::Interrupted);
                }
                let mut work = works.next().ok_or(Unshrunk::NoVideo)?;
                self.recode(&mut work, is_first);
                is_first = false;
                let video = work.rewrap(&mut remuxer).ok_or(Unshrunk::NoVideo)?;
                packets.extend_from_slice(&mux(&shell.unit, stream.pid, video, false));
            }
            meet_counter(&mut packets, &part.source.packets, stream.pid);
            aged.push(packets);
        }
        Ok(aged)
    }

    /// Whether the frames that follow can stay as they are.
    pub fn check_join(mut self, following: Vec<SourceFrame>) -> Result<(), Unshrunk> {
        check_numbers(&following, &mut self.renumbering)?;
        check_motion(&following, self.decoder, &self.rendition.coder, &self.pool)
    }

    fn decode(&mut self, work: &mut Work) {
        let Some(parsed) = work.parsed.as_deref() else { return };
        let pool = Some(&self.pool).filter(|_| parsed.description().is_reference);
        // A repeat would save bits by freezing what happened.
        let mut decoded = self.decoder.decode(parsed, pool);
        decoded.can_repeat = false;
        work.decoded = Some(decoded);
    }

    /// A part's first frame stays a place to start.
    fn recode(&mut self, work: &mut Work, is_first: bool) {
        self.decode(work);
        if is_first {
            self.rendition.keep_key();
        } else {
            self.rendition.spare_intra(work, &self.options);
        }
        self.prolong_outlook(work);
        self.rendition.aim(work, &self.options.goal);
        let options = Options { effort: effort_for(&work.frame), ..self.options.clone() };
        let context = CodingContext { options: &options, always_reconstruct: false, pool: &self.pool };
        context.code(&mut self.rendition.coder, work);
        work.renumber(&mut self.renumbering);
    }

    /// A file's last frames pay all its debt, and may be ruined by that. A recording goes on, so the frames before stand in
    /// for those to come, and the size is met less exactly.
    fn prolong_outlook(&mut self, work: &mut Work) {
        work.outlook.iter_mut().for_each(|forecast| forecast.is_last = false);
        let lacking = SHORTEST_OUTLOOK_FRAMES.saturating_sub(work.outlook.len());
        work.outlook.extend(self.past.iter().rev().take(lacking));
        self.past.extend(work.outlook.first());
    }
}
