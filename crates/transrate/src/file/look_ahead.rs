//! The feed-forward half of requantising: parses a GOP ahead, weighs its macroblocks, and forecasts its sizes.

use super::Options;
use super::clock::{Clock, DisplayPosition};
use super::reader::{Event, StreamId};
use super::work::{Item, Work};
use crate::focus::{Area, Layout, Map};
use crate::rate::{Factors, Forecast, weigh};
use crate::stages::{KeyInterval, SourceFrame};
use codecs::{Effort, Inheritance, LookAheadReach, MotionField, ParsedFrame, References, Role};
use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;

const LONGEST_OUTLOOK: usize = 256;

struct Unweighed {
    /// Among all items.
    number: usize,
    inheritance: Option<Inheritance>,
    position: Option<DisplayPosition>,
}

struct Weighed {
    forecast: Forecast,
    position: Option<DisplayPosition>,
}

/// One stream's frames that are still held, the weighed ones being the older.
#[derive(Default)]
struct Window {
    weighed: VecDeque<Weighed>,
    run: Vec<Unweighed>,
    motion: References<MotionField>,
    clock: Clock,
    reach: LookAheadReach,
    /// Of the frame that was last released.
    time: f64,
}

impl Window {
    /// Where the loop is open, a frame is parsed whole only if it comes to recoding it.
    fn parse(&mut self, frame: &SourceFrame, effort: Effort) -> Option<Arc<dyn ParsedFrame>> {
        let coded = frame.coded()?.clone();
        self.reach = coded.description().engine.look_ahead;
        let parsed = if coded.description().is_open_loop(effort) {
            coded.sample(&frame.bytes, &self.motion)
        } else {
            coded.parse(&frame.bytes, &self.motion)
        };
        self.motion.advance(parsed.description(), parsed.motion_field());
        Some(parsed)
    }

    /// Whether the run is long enough, and may end before this frame: not amid frames that are shown out of order.
    fn is_full_before(&self, frame: &SourceFrame) -> bool {
        let is_overtaking =
            |own: DisplayPosition| self.run.iter().flat_map(|each| each.position).any(|other| own.is_before(other));
        self.run.len() >= self.reach.longest_run_frames
            && frame.description().is_none_or(|description| description.is_reference)
            && !DisplayPosition::of(frame).is_some_and(is_overtaking)
    }

    fn ends_before(&self, frame: &SourceFrame) -> bool {
        opens_gop(frame) || self.is_full_before(frame)
    }

    /// Gives the oldest frame what was learnt from those after it.
    fn release(&mut self, work: &mut Work, has_ended: bool) {
        // It ends where the codec changes, since a step means something else from there on.
        let own = self.weighed.front().map(|each| each.forecast).filter(|own| own.role.is_some());
        let is_alike = |later: &Forecast| later.role.is_none() || own.is_none_or(|own| own.engine == later.engine);
        let forecasts = self.weighed.iter().take(LONGEST_OUTLOOK).map(|each| each.forecast);
        work.outlook = forecasts.take_while(is_alike).collect();
        if let Some(last) = work.outlook.get_mut(self.weighed.len() - 1) {
            last.is_last = has_ended;
        }
        self.weighed.pop_front();
        let following = self.weighed.iter().take(LONGEST_OUTLOOK).map(|each| each.position);
        work.time = self.clock.advance(DisplayPosition::of(&work.frame), following);
        self.time = work.time;
    }
}

fn opens_gop(frame: &SourceFrame) -> bool {
    frame.description().is_some_and(|description| description.role() == Role::Intra)
}

/// A frame's own areas are known only once it is released, so its forecast assumes that those in force will stay.
fn with_focus(importance: &Factors, areas: &[Area], parsed: &dyn ParsedFrame) -> Factors {
    if areas.is_empty() {
        return importance.clone();
    }
    let map = Map::new(areas, Layout::of(&parsed.description().format));
    Some(map.factors_with(importance.as_deref(), 1.0).into())
}

/// Changes frames' factors before their sizes are forecast.
pub(super) trait Reweigh: Send {
    /// For each frame in turn, with the readable ones that come after it and were weighed with it.
    fn reweigh(&mut self, work: &mut Work, rest_of_run: &[Arc<dyn ParsedFrame>]);
}

struct Waiting {
    item: Item,
    bytes: usize,
}

pub(super) struct LookAhead<'a, I: Iterator> {
    events: Peekable<I>,
    /// None if the input is only copied, so that nothing need be parsed.
    effort: Option<Effort>,
    options: &'a Options,
    reweigher: Option<Box<dyn Reweigh>>,
    held: VecDeque<Waiting>,
    held_bytes: usize,
    released: usize,
    windows: Vec<Window>,
    ended: bool,
}

impl<'a, I: Iterator<Item = Event>> LookAhead<'a, I> {
    pub fn new(events: I, effort: Option<Effort>, options: &'a Options) -> Self {
        let events = events.peekable();
        Self {
            events,
            effort,
            options,
            reweigher: None,
            held: VecDeque::new(),
            held_bytes: 0,
            released: 0,
            windows: Vec::new(),
            ended: false,
        }
    }

    pub fn reweighed_by(self, reweigher: impl Reweigh + 'static) -> Self {
        Self { reweigher: Some(Box::new(reweigher)), ..self }
    }

    fn take_in(&mut self, event: Event) {
        let waiting = match event {
            Event::Failed(error) => Waiting { bytes: 0, item: Item::Failed(error) },
            Event::Batch(batch) => Waiting { bytes: batch.footprint(), item: Item::Batch(batch) },
            Event::Frame(stream, frame) => self.take_frame(stream, *frame),
        };
        self.held_bytes += waiting.bytes;
        self.held.push_back(waiting);
    }

    fn take_frame(&mut self, stream: StreamId, frame: SourceFrame) -> Waiting {
        self.windows.resize_with(self.windows.len().max(stream.index + 1), Window::default);
        if self.windows[stream.index].ends_before(&frame) {
            let may_continue = frame.coded().is_some_and(|coded| coded.continuation().is_some());
            let is_key = frame.outline().is_some_and(|outline| outline.is_key());
            let continues = may_continue && (!is_key || self.options.key_interval != KeyInterval::Source);
            self.weigh(stream.index, !opens_gop(&frame) || continues);
        }
        let window = &mut self.windows[stream.index];
        let parsed = match self.effort {
            Some(effort) => window.parse(&frame, effort),
            None => None,
        };
        window.run.push(Unweighed {
            number: self.released + self.held.len(),
            inheritance: parsed.as_ref().map(|parsed| parsed.inheritance()),
            position: DisplayPosition::of(&frame),
        });
        let bytes = 1024 + frame.bytes.len() + parsed.as_ref().map_or(0, |parsed| parsed.footprint());
        Waiting { bytes, item: Item::Frame(Box::new(Work::new(stream, frame, parsed))) }
    }

    /// Parses one more frame of the run in hand. A long run that was parsed all at once would leave later stages idle.
    fn keep_pace(&mut self, stream: usize) {
        let reach = self.windows[stream].reach;
        while reach.is_paced && self.held_bytes < reach.most_held_bytes {
            let goes_on = |event: &Event| match event {
                Event::Frame(id, frame) => id.index == stream && !self.windows[stream].ends_before(frame),
                Event::Batch(_) | Event::Failed(_) => true,
            };
            let Some(event) = self.events.next_if(goes_on) else { return };
            let is_frame = matches!(event, Event::Frame(..));
            self.take_in(event);
            if is_frame {
                return;
            }
        }
    }

    fn weigh(&mut self, stream: usize, open_ended: bool) {
        let Window { run, weighed, time, .. } = &mut self.windows[stream];
        let areas = self.options.areas.at(*time);
        let readable: Vec<_> = run.iter().filter_map(|each| each.inheritance.as_ref()).collect();
        let mut factors = weigh(&readable, open_ended).into_iter();
        let parsed_of = |each: &Unweighed| match &self.held[each.number - self.released].item {
            Item::Frame(work) => work.parsed.clone(),
            Item::Batch(_) | Item::Failed(_) => None,
        };
        let parsed_run: Vec<_> = run.iter().filter_map(parsed_of).collect();
        let mut rest_of_run = &parsed_run[..];
        for Unweighed { number, position, .. } in run.drain(..) {
            let Item::Frame(work) = &mut self.held[number - self.released].item else { continue };
            if work.parsed.is_some() {
                work.factors = factors.next().flatten();
                rest_of_run = &rest_of_run[1..];
            }
            if let Some(reweigher) = &mut self.reweigher {
                reweigher.reweigh(work, rest_of_run);
            }
            let forecast = match &work.parsed {
                Some(parsed) => {
                    let factors = with_focus(&work.factors, areas, &**parsed);
                    Forecast::of(&**parsed, work.frame.bytes.len(), work.frame.seconds(), &factors)
                }
                None if work.frame.is_exempt() => Forecast::untouchable(0, 0.0),
                None => Forecast::untouchable(work.frame.bytes.len(), work.frame.seconds()),
            };
            weighed.push_back(Weighed { forecast, position });
        }
    }
}

impl<I: Iterator<Item = Event>> Iterator for LookAhead<'_, I> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            let stream = match self.held.front().map(|waiting| &waiting.item) {
                Some(Item::Frame(work)) => Some(work.stream.index),
                Some(_) => break,
                None if self.ended => return None,
                None => None,
            };
            if let Some(stream) = stream {
                let reach = self.windows[stream].reach;
                let pressed = self.held_bytes > reach.most_held_bytes;
                if self.ended || (pressed && self.windows[stream].weighed.is_empty()) {
                    self.weigh(stream, !self.ended);
                }
                if self.ended || pressed || self.windows[stream].weighed.len() > reach.shortest_outlook_frames {
                    break;
                }
            }
            match self.events.next() {
                Some(event) => self.take_in(event),
                None => self.ended = true,
            }
        }
        let Waiting { mut item, bytes } = self.held.pop_front()?;
        self.held_bytes -= bytes;
        self.released += 1;
        if let Item::Frame(work) = &mut item {
            self.windows[work.stream.index].release(work, self.ended);
            self.keep_pace(work.stream.index);
        }
        Some(item)
    }
}
