//! Reads one programme from the channel that has its multiplex, in place of a source of its own.

use super::event::{Event, Events, SourceEvent};
use super::framer::{Batch, Framer};
use super::tap::Tapped;
use crate::channel::Channel;
use crate::channel::follower::Demand;
use crate::channel::origin::Role;
use containers::{Choice, Packet, Pid, Selector};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How often the multiplex's failures are copied to the programme's status.
const STATUS_INTERVAL: Duration = Duration::from_millis(100);

/// Never returns. It keeps the multiplex open.
pub async fn read_programme(channel: &Channel, multiplex: &Arc<Channel>, number: u16, events: Events) {
    let mut tap = multiplex.source.tap.subscribe();
    let _demand = Demand::of(multiplex);
    channel.source.tried.cancel();
    let mut picker = Picker::new(number);
    let mut ticks = tokio::time::interval(STATUS_INTERVAL);
    loop {
        let tapped = tokio::select! {
            tapped = tap.recv() => tapped.unwrap_or(Tapped::Broke { is_clean: false }),
            _ = ticks.tick() => {
                share_status(channel, multiplex);
                continue;
            }
        };
        let event = match tapped {
            Tapped::Packets { packets, has_loss } => picker.pick(&packets, has_loss).map(Event::Read),
            Tapped::Broke { is_clean } => {
                picker = Picker::new(number);
                Some(Event::Broke { is_clean })
            }
        };
        if let Some(event) = event {
            _ = events.send(SourceEvent { role: Role::Primary, event }).await;
        }
    }
}

fn share_status(channel: &Channel, multiplex: &Channel) {
    let failures = multiplex.status.lock().failures.clone();
    channel.status.lock().failures = failures;
    if channel.viewers() > 0 {
        multiplex.source.tap.note_watched(Instant::now());
    }
}

struct Picker {
    selector: Selector,
    framer: Framer,
    /// Since the last batch.
    has_loss: bool,
}

impl Picker {
    fn new(number: u16) -> Self {
        let choice = Choice::Exactly(number);
        Self { selector: Selector::new(choice), framer: Framer::new(Some(choice)), has_loss: false }
    }

    /// None if none of the packets is the programme's.
    fn pick(&mut self, packets: &[u8], has_loss: bool) -> Option<Batch> {
        self.has_loss |= has_loss;
        let mut own = Vec::new();
        for packet in Packet::all(packets) {
            self.selector.push(packet, &mut own);
            // From this the channel can tell why it gets nothing else.
            if packet.pid() == Pid::PAT && self.selector.is_absent() {
                own.extend(packet.0);
            }
        }
        if own.is_empty() {
            return None;
        }
        let has_loss = std::mem::take(&mut self.has_loss);
        Some(Batch { has_loss, ..self.framer.push(&own, Instant::now()) })
    }
}
