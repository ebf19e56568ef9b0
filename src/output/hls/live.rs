//! Codes the lower rungs that players are fetching while their segment is still open, from the channel's shared decoding.
//!
//! So a picture is decoded once, however many rungs and viewers there are. A segment that is not coded here, since nobody
//! had asked for its rung or the CPU fell behind, is transcoded when it is fetched.

use super::rung::Rung;
use crate::channel::{Channel, Lateness};
use codecs::Effort;
use containers::{PACKET, PAYLOAD, Sample};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::{mpsc, oneshot};
use transrate::convert::{Budget, Converter, Input, Transcoder};
use transrate::live::{SharedDecoder, Unit};
use transrate::rate::OnePassRateControl;

/// A rung of the segment that begins, and where its frames go when that has ended.
pub struct Order {
    pub rung: Rung,
    /// What is known of the rung's cost, for one that was not coded here in the last segment.
    pub rate_control: OnePassRateControl,
    pub frames: oneshot::Sender<Vec<Sample>>,
}

pub enum Event {
    Open(Vec<Order>),
    Unit(Arc<Unit>),
    Close,
}

struct LiveRung {
    rung: Rung,
    transcoder: Transcoder,
    frames: Vec<Sample>,
    done: oneshot::Sender<Vec<Sample>>,
}

#[derive(Default)]
struct Encoders {
    decoder: SharedDecoder,
    rungs: Vec<LiveRung>,
    /// As the last segment left them, by rung.
    rate_controls: [Option<OnePassRateControl>; Rung::ALL.len()],
    /// Of the source's video, in bits a second.
    source_rate: f64,
}

impl Encoders {
    fn open(&mut self, orders: Vec<Order>) {
        let mut rate_controls = std::mem::take(&mut self.rate_controls);
        let begin = |Order { rung, rate_control, frames }| {
            let mut converter = Converter::new(rung.recipe(Effort::default()));
            converter.rate_control = rate_controls[rung as usize].take().unwrap_or(rate_control);
            LiveRung { rung, transcoder: Transcoder::new(converter), frames: Vec::new(), done: frames }
        };
        self.rungs = orders.into_iter().map(begin).collect();
        self.decoder = SharedDecoder::default();
    }

    fn code(&mut self, input: &Input) {
        for live in &mut self.rungs {
            let budget =
                Budget { bits_per_second: live.rung.share() * self.source_rate, finest_step: 0.0, focus: None };
            live.frames.extend(live.transcoder.push(input.clone(), |_, _| Some(budget.clone())));
        }
    }

    fn push(&mut self, unit: &Unit, channel: &Channel) {
        let lateness = Lateness::of(unit.age(Instant::now()));
        if lateness == Lateness::Overdue {
            *self = Self::default();
            return;
        }
        let effort = channel.resources().effort(lateness == Lateness::Hurried);
        self.rungs.iter_mut().for_each(|live| live.transcoder.converter.recipe.effort = effort);
        self.source_rate = (unit.rates.lean.0 - unit.rates.others.0) * PAYLOAD as f64 / PACKET as f64;
        if let Some(input) = self.decoder.decode(unit, &channel.timeline, &channel.pool) {
            self.code(&input);
        }
    }

    fn close(&mut self) {
        self.code(&Input::End);
        for live in self.rungs.drain(..) {
            self.rate_controls[live.rung as usize] = Some(live.transcoder.converter.rate_control);
            _ = live.done.send(live.frames);
        }
    }
}

/// Returns when there are no more events.
pub async fn run(channel: &Arc<Channel>, mut events: mpsc::UnboundedReceiver<Event>) {
    let mut encoders = Encoders::default();
    while let Some(event) = events.recv().await {
        let unit = match event {
            Event::Open(orders) => {
                encoders.open(orders);
                continue;
            }
            _ if encoders.rungs.is_empty() => continue,
            Event::Unit(unit) => Some(unit),
            Event::Close => None,
        };
        let work = move |channel: &Channel| {
            match unit {
                Some(unit) => encoders.push(&unit, channel),
                None => encoders.close(),
            }
            let spent = encoders.decoder.take_spent();
            (encoders, spent)
        };
        encoders = channel.transcode(work).await.unwrap_or_default();
    }
}
