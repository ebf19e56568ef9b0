//! Puts a derived channel's packets on its timeline.

use crate::channel::{Channel, Kind};
use containers::Packet;
use std::sync::Arc;
use std::time::Instant;
use transrate::live::{Ingest, Unit};

pub struct Outlet<'a> {
    pub channel: &'a Arc<Channel>,
    ingest: Ingest,
    /// They are a source's own, and may have flaws.
    pub relays_pictures: bool,
}

impl<'a> Outlet<'a> {
    pub fn new(channel: &'a Arc<Channel>) -> Self {
        Self { channel, ingest: Ingest::new(0), relays_pictures: false }
    }

    /// What comes next does not go on from what came before.
    pub fn break_off(&mut self) {
        self.ingest = Ingest::new(self.ingest.next_number());
    }

    pub fn push(&mut self, packets: &[u8]) {
        let now = Instant::now();
        let mut units = Vec::new();
        Packet::all(packets).for_each(|packet| self.ingest.push(packet, now, &mut units));
        if !self.ingest.is_mid_picture() {
            self.ingest.tick(now, &mut units);
        }
        self.publish(units, now);
    }

    /// Nothing more will come.
    pub fn flush(&mut self) {
        let mut units = Vec::new();
        self.ingest.flush(Instant::now(), &mut units);
        self.publish(units, Instant::now());
    }

    /// The source has been paced already. What comes in a burst here is its past, and is due.
    fn publish(&self, units: Vec<Unit>, now: Instant) {
        if matches!(self.channel.kind, Kind::Conversion(_)) && !self.relays_pictures {
            // These pictures have just been made, so nobody need inspect them.
            for picture in units.iter().filter_map(|unit| unit.picture.as_ref()) {
                _ = picture.inspection.set_blocking(None);
                self.channel.conversions.health.note_output();
            }
        }
        self.channel.publish(units.into_iter().map(|unit| unit.due_at(now)));
    }
}
