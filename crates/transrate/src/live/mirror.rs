//! Makes the units of a channel that differs from another only in its sound. They have the other's numbers and its very
//! pictures, so the two channels share their decoding.

use super::rates::{Meter, UnitSizes};
use super::unit::{EntryPoint, Unit};
use containers::{Packet, Tables};
use parking_lot::Mutex;

#[derive(Default)]
pub struct Mirror {
    tables: Tables,
    meter: Meter,
}

impl Mirror {
    /// For tables that hold from the next unit on, and are not among its packets.
    pub fn announce(&mut self, tables: &[u8]) {
        Packet::all(tables).for_each(|packet| _ = self.tables.push(packet));
    }

    /// Wants every unit of the original, from an entry on, with the packets that it is to have.
    pub fn reflect(&mut self, original: &Unit, packets: Vec<u8>) -> Unit {
        let entry = original.entry.as_ref().map(|_| EntryPoint { tables: self.tables.packets().into() });
        let picture = original.picture.as_deref();
        let tally = UnitSizes::of(&packets, original.seconds, picture.map(|picture| picture.pid), picture);
        self.announce(&packets);
        Unit {
            number: original.number,
            first: original.first,
            has_nulls: tally.lean < packets.len(),
            packets: packets.into(),
            due: original.due,
            seconds: original.seconds,
            picture: original.picture.clone(),
            entry,
            is_resumption: original.is_resumption,
            is_stub: original.is_stub,
            rates: self.meter.push(tally),
            cache: Mutex::new(Some(original.cache.lock().clone().unwrap_or_default())),
            steps: Mutex::default(),
            sketch: Default::default(),
        }
    }
}
