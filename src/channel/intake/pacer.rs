//! Holds a source that runs ahead to the pace of its own clock. No I/O; times are seconds on any one clock.
//!
//! A burst would make every viewer who reads at playing speed look congested. What comes on time passes at once.

use super::event::Event;
use super::framer::Batch;
use containers::{Clock, PACKET, Packet};
use std::collections::VecDeque;

/// A source may be this far ahead before it is held.
const LEAD: f64 = 0.5;
/// With so much in hand, the source is not read.
const MOST_SECONDS: f64 = 60.0;
const MOST_BYTES: usize = 64 << 20;
const MOST_EVENTS: usize = 1 << 16;
/// A source that is later than this has paused. If it does so again within `MEMORY`, or has been ahead by as much, it
/// comes in bursts, and its clock is put back. Otherwise it may catch up, so that one hiccup leaves no delay.
const PAUSE: f64 = 1.0;
const MEMORY: f64 = 60.0;
/// Lateness that lasts is accepted within about this long.
const FORGIVING: f64 = 2.0;
/// What has stood unused in the buffer for a whole window is played off in the next, up to this much faster.
const WINDOW: f64 = 30.0;
const MOST_HASTE: f64 = 0.1;
/// A source whose lead has changed by less than `LEAD` in this long is smooth.
const CALM: f64 = 3.0;

struct Queued {
    /// On the stream's clock.
    time: f64,
    event: Event,
}

/// How far ahead the source has been since some time.
#[derive(Clone, Copy)]
struct Range {
    since: f64,
    least: f64,
    most: f64,
}

impl Range {
    fn new(since: f64, ahead: f64) -> Self {
        Self { since, least: ahead, most: ahead }
    }

    fn with(self, ahead: f64) -> Self {
        Self { least: self.least.min(ahead), most: self.most.max(ahead), ..self }
    }
}

#[derive(Default)]
pub struct Pacer {
    queue: VecDeque<Queued>,
    bytes: usize,
    clock: Clock,
    /// The stream's time when `clock` began.
    clock_origin: f64,
    /// Our time less the stream's, for what is on time. None until a source has begun.
    offset: Option<f64>,
    pushed_at: f64,
    burst_at: Option<f64>,
    is_catching_up: bool,
    window: Option<Range>,
    calm: Option<Range>,
    /// The head start that the source began with. A player has no room for it, so it is not played off.
    head_start: Option<f64>,
    haste: f64,
}

impl Pacer {
    fn time(&self) -> f64 {
        self.clock_origin + self.clock.seconds()
    }

    fn ahead(&self, now: f64) -> f64 {
        self.offset.map_or(0.0, |offset| self.time() + offset - now)
    }

    pub fn is_full(&self, now: f64) -> bool {
        !self.queue.is_empty()
            && (self.bytes > MOST_BYTES || self.queue.len() > MOST_EVENTS || self.ahead(now) > MOST_SECONDS)
    }

    pub fn push(&mut self, now: f64, event: Event) {
        let batch = match event {
            Event::Read(batch) if !batch.packets.is_empty() => batch,
            other => {
                if matches!(other, Event::Broke { .. }) {
                    self.clock_origin = self.time();
                    self.clock = Clock::default();
                    self.offset.take_if(|_| self.queue.is_empty());
                }
                return self.queue.push_back(Queued { time: self.time(), event: other });
            }
        };
        self.follow(now);
        self.bytes += batch.packets.len();
        self.cut(batch, now);
        if self.ahead(now) > LEAD + PAUSE {
            self.burst_at = Some(now);
        }
        if self.is_full(now) {
            // It is we who hold it back, so its lead says nothing of its clock.
            self.window = None;
            self.haste = 0.0;
        }
    }

    /// Moves the stream's clock against ours, by how early or late the source is.
    fn follow(&mut self, now: f64) {
        let elapsed = now - std::mem::replace(&mut self.pushed_at, now);
        let ahead = self.ahead(now);
        let mut offset = self.offset.unwrap_or(now - self.time());
        let has_paused = -ahead > PAUSE && !self.is_catching_up;
        if has_paused && self.burst_at.is_some_and(|at| now - at < MEMORY) {
            offset -= ahead;
        } else if ahead < 0.0 {
            offset -= ahead * elapsed.min(0.1) / FORGIVING;
        } else {
            offset -= (self.haste * elapsed).min(ahead);
        }
        if has_paused {
            self.burst_at = Some(now);
        }
        self.offset = Some(offset);
        self.is_catching_up = -self.ahead(now) > PAUSE;

        let calm =
            self.calm.map(|calm| calm.with(ahead)).filter(|calm| calm.most - calm.least < LEAD && elapsed < LEAD);
        self.calm = Some(calm.unwrap_or(Range::new(now, ahead)));
        // The first moments are the head start arriving.
        let settled = Range { since: now + CALM, least: f64::MAX, most: 0.0 };
        let window = self.window.get_or_insert(settled);
        if now >= window.since {
            *window = window.with(ahead);
        }
        if now - window.since > WINDOW {
            let standing = window.least.max(LEAD);
            self.haste = ((standing - *self.head_start.get_or_insert(standing)) / WINDOW).clamp(0.0, MOST_HASTE);
            self.window = Some(Range::new(now, ahead));
        }
    }

    /// Queues a batch in pieces, each from one step of the clock to the next. What is due stays in one.
    fn cut(&mut self, mut batch: Batch, now: f64) {
        let mut starts = vec![(0, self.time())];
        for (index, packet) in Packet::all(&batch.packets).enumerate() {
            if self.clock.push(packet) > 0 && self.ahead(now) > LEAD {
                starts.push((index * PACKET, self.time()));
            }
        }
        let later = starts[1..].iter().rev().map(|&(at, time)| {
            let piece =
                Batch { packets: batch.packets.split_off(at), has_content: batch.has_content, ..Batch::default() };
            Queued { time, event: Event::Read(piece) }
        });
        let later: Vec<_> = later.collect();
        if !later.is_empty() {
            batch.packets.shrink_to_fit();
        }
        self.queue.push_back(Queued { time: starts[0].1, event: Event::Read(batch) });
        self.queue.extend(later.into_iter().rev());
    }

    /// For while nobody watches: a smooth source's head start would only delay those who come later.
    pub fn drop_head_start(&mut self, now: f64) {
        let calm = self.calm.filter(|calm| now - calm.since > CALM && now - self.pushed_at < LEAD && calm.least > LEAD);
        if let Some((calm, offset)) = calm.zip(self.offset).filter(|_| self.window.is_some()) {
            *self = Self {
                offset: Some(offset - calm.least),
                window: None,
                calm: None,
                head_start: None,
                ..std::mem::take(self)
            };
        }
    }

    /// When the next event is due.
    pub fn due(&self) -> Option<f64> {
        let time = self.queue.front()?.time;
        Some(self.offset.map_or(0.0, |offset| time + offset - LEAD))
    }

    pub fn pop(&mut self, now: f64) -> Option<Event> {
        self.due().filter(|&due| due <= now)?;
        let event = self.queue.pop_front()?.event;
        if let Event::Read(batch) = &event {
            self.bytes -= batch.packets.len();
        }
        Some(event)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use containers::{Pid, write_packet};

    const STEP: f64 = 0.04;

    /// Sends a packet for each step of the stream's time, when `arrival` says. Returns when each came and went.
    fn run(seconds: f64, is_watched: bool, arrival: impl Fn(f64) -> f64) -> Vec<[f64; 2]> {
        let count = (seconds / STEP) as usize;
        let mut pacer = Pacer::default();
        let mut came = Vec::new();
        let mut went = Vec::new();
        for now in (0..).map(|tick| f64::from(tick) / 100.0) {
            while came.len() < count && arrival(came.len() as f64 * STEP) <= now && !pacer.is_full(now) {
                let mut batch = Batch::default();
                let pcr = [&[0x10][..], &((3600 * came.len() as u64) << 15).to_be_bytes()[2..]].concat();
                write_packet(&mut batch.packets, Pid(0x100), false, 0, &pcr, &[]);
                pacer.push(now, Event::Read(batch));
                came.push(now);
            }
            if !is_watched {
                pacer.drop_head_start(now);
            }
            while let Some(Event::Read(batch)) = pacer.pop(now) {
                went.extend(Packet::all(&batch.packets).map(|_| now));
            }
            assert!(came.len() - went.len() < (1.01 * (MOST_SECONDS / STEP)) as usize);
            if went.len() == count {
                break;
            }
        }
        came.into_iter().zip(went).map(Into::into).collect()
    }

    /// The most of the stream that went within one second, in seconds.
    fn largest_burst(times: &[[f64; 2]]) -> f64 {
        let within = |at: usize| times[at..].iter().take_while(|[_, went]| *went < times[at][1] + 1.0).count();
        (0..times.len()).map(within).max().unwrap() as f64 * STEP
    }

    fn delay([came, went]: [f64; 2]) -> f64 {
        went - came
    }

    #[test]
    fn a_smooth_source_is_not_delayed_by_its_jitter_nor_after_a_hiccup() {
        let jitter = |time: f64| time + 0.3 * (1.0 - time % 1.0);
        let hiccup = |time: f64| if (20.0..25.0).contains(&time) { 25.0 + (time - 20.0) / 100.0 } else { time };
        assert!(run(200.0, true, jitter).into_iter().all(|times| delay(times) == 0.0));
        assert!(run(200.0, true, hiccup).into_iter().all(|times| delay(times) == 0.0));
    }

    #[test]
    fn bursts_a_head_start_and_a_whole_file_go_at_playing_speed() {
        let sources: [fn(f64) -> f64; 3] = [|time| (time / 8.0).floor() * 8.0, |time| (time - 12.0).max(0.0), |_| 0.0];
        for arrival in sources {
            let times = run(300.0, true, arrival);
            assert!(largest_burst(&times) < 1.0 + LEAD + 0.1);
            assert!((times[times.len() - 1][1] - (300.0 - LEAD)).abs() < 0.2);
        }
    }

    #[test]
    fn bursts_that_come_late_are_smooth_from_the_third() {
        let times = run(200.0, true, |time| ((time + 7.0) / 8.0).floor() * 8.0);
        assert!(largest_burst(&times[(18.0 / STEP) as usize..]) < 1.0 + LEAD + 0.1);
    }

    #[test]
    fn a_clock_that_runs_fast_does_not_fill_the_buffer() {
        let times = run(3000.0, true, |time| time * 0.98);
        assert!(times.into_iter().all(|times| delay(times) < 3.0));
    }

    #[test]
    fn a_smooth_sources_head_start_goes_while_nobody_watches_and_a_bursty_ones_stays() {
        assert_eq!(delay(run(30.0, false, |time| (time - 6.0).max(0.0))[700]), 0.0);
        assert!(largest_burst(&run(60.0, false, |time| ((time - 6.0) / 2.0).floor().max(0.0) * 2.0)) < 1.7);
    }
}
