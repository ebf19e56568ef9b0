//! The feed-forward half of requantising: parses a GOP ahead, weighs its macroblocks, and forecasts its sizes.

use super::reader::Event;
use super::{Item, Work};
use crate::codec::mpeg2::{CodedFrame, ParsedFrame};
use crate::rate::{Forecast, Inheritance, LONGEST_RUN, weigh};
use crate::video::Kind;
use std::collections::VecDeque;

/// A frame is released once more than this many are weighed, itself included.
const SHORTEST_OUTLOOK: usize = 14;
/// Past this many bytes held, the outlook shortens.
const MOST_HELD: usize = 40 << 20;

pub(super) type Parser = fn(&CodedFrame, &[u8]) -> ParsedFrame;

#[derive(Default)]
struct Window {
    /// Frames not yet weighed, by their number among all items.
    run: Vec<(usize, Option<Inheritance>)>,
    /// Of the weighed frames that are still held.
    forecasts: VecDeque<Forecast>,
}

pub(super) struct LookAhead<I> {
    events: I,
    parser: Option<Parser>,
    held: VecDeque<(Item, usize)>,
    held_bytes: usize,
    released: usize,
    windows: Vec<Window>,
    ended: bool,
}

impl<I: Iterator<Item = Event>> LookAhead<I> {
    pub fn new(events: I, parser: Option<Parser>) -> Self {
        Self { events, parser, held: VecDeque::new(), held_bytes: 0, released: 0, windows: Vec::new(), ended: false }
    }

    fn take_in(&mut self, event: Event) {
        let (item, bytes) = match event {
            Event::Failed(error) => (Item::Failed(error), 0),
            Event::Batch(batch) => {
                let bytes = batch.footprint();
                (Item::Batch(batch), bytes)
            }
            Event::Frame(stream, frame) => {
                let coded = frame.coded.as_ref().ok();
                let parsed = coded.zip(self.parser).map(|(coded, parse)| parse(coded, &frame.bytes));
                self.windows.resize_with(self.windows.len().max(stream.index + 1), Window::default);
                let is_full = self.windows[stream.index].run.len() >= LONGEST_RUN && frame.kind() != Some(Kind::B);
                if frame.kind() == Some(Kind::I) || is_full {
                    self.weigh(stream.index, frame.kind() != Some(Kind::I));
                }
                let inheritance = coded.zip(parsed.as_ref()).map(|(coded, parsed)| Inheritance::of(coded, parsed));
                self.windows[stream.index].run.push((self.released + self.held.len(), inheritance));
                let bytes = 1024 + frame.bytes.len() + parsed.as_ref().map_or(0, |parsed| parsed.footprint());
                let (factors, outlook, decoded, coded, time, allowance_bits, focus) = Default::default();
                let work = Work {
                    stream,
                    frame: *frame,
                    parsed,
                    factors,
                    outlook,
                    decoded,
                    coded,
                    time,
                    allowance_bits,
                    focus,
                };
                (Item::Frame(Box::new(work)), bytes)
            }
        };
        self.held_bytes += bytes;
        self.held.push_back((item, bytes));
    }

    fn weigh(&mut self, stream: usize, open_ended: bool) {
        let Window { run, forecasts } = &mut self.windows[stream];
        let readable: Vec<_> = run.iter().filter_map(|(_, inheritance)| inheritance.as_ref()).collect();
        let mut factors = weigh(&readable, open_ended).into_iter();
        for (number, _) in run.drain(..) {
            let (Item::Frame(work), _) = &mut self.held[number - self.released] else { continue };
            forecasts.push_back(match (&work.frame.coded, &work.parsed) {
                (Ok(coded), Some(parsed)) => {
                    work.factors = factors.next().flatten();
                    Forecast::of(coded, parsed, work.frame.bytes.len(), &work.factors)
                }
                _ if work.frame.is_exempt() => Forecast::untouchable(0, 0.0),
                _ => Forecast::untouchable(work.frame.bytes.len(), work.frame.seconds()),
            });
        }
    }
}

impl<I: Iterator<Item = Event>> Iterator for LookAhead<I> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            let stream = match self.held.front() {
                Some((Item::Frame(work), _)) => Some(work.stream.index),
                Some(_) => break,
                None if self.ended => return None,
                None => None,
            };
            if let Some(stream) = stream {
                let pressed = self.held_bytes > MOST_HELD;
                if self.ended || (pressed && self.windows[stream].forecasts.is_empty()) {
                    self.weigh(stream, !self.ended);
                }
                if self.ended || pressed || self.windows[stream].forecasts.len() > SHORTEST_OUTLOOK {
                    break;
                }
            }
            match self.events.next() {
                Some(event) => self.take_in(event),
                None => self.ended = true,
            }
        }
        let (mut item, bytes) = self.held.pop_front()?;
        (self.held_bytes, self.released) = (self.held_bytes - bytes, self.released + 1);
        if let Item::Frame(work) = &mut item {
            let forecasts = &mut self.windows[work.stream.index].forecasts;
            work.outlook = forecasts.iter().take(256).copied().collect();
            forecasts.pop_front();
        }
        Some(item)
    }
}
