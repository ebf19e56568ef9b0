//! Repeats the tables at their intervals.

use containers::{Bitrate, PACKET, Packet, Pid, write_section};
use std::collections::{BTreeMap, VecDeque};

/// A table that has changed goes early, but no sooner after its last version, or one that kept changing would crowd out the rest.
const SHORTEST_INTERVAL_SECONDS: f64 = 0.09;

/// In the order in which a receiver needs them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TableName {
    Association,
    /// With the programme's number.
    Map(u16),
    ConditionalAccess,
    Services,
}

impl TableName {
    /// TR 101 290 allows 0.5 s for the PAT and a PMT, and 2 s for the SDT. ATSC's limits are 0.1 s and 0.4 s.
    fn interval_seconds(self) -> f64 {
        match self {
            Self::Association => 0.09,
            Self::Map(_) | Self::ConditionalAccess => 0.25,
            Self::Services => 1.0,
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct Table {
    packets: Vec<u8>,
}

impl Table {
    pub fn new(pid: Pid, sections: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let mut packets = Vec::new();
        sections.into_iter().for_each(|section| write_section(&mut packets, pid, &mut 0, section.as_ref()));
        Self { packets }
    }
}

pub type TableSet = BTreeMap<TableName, Table>;

#[derive(Default)]
pub struct Carousel {
    tables: TableSet,
    /// Those that will replace them, each from its time on.
    coming: VecDeque<(f64, TableSet)>,
    /// A table that is not here is due at once.
    due: BTreeMap<TableName, f64>,
    sent_at: BTreeMap<TableName, f64>,
    /// The rest of the table in hand.
    packets: VecDeque<[u8; PACKET]>,
}

impl Carousel {
    pub fn announce(&mut self, from: f64, tables: TableSet) {
        self.coming.push_back((from, tables));
    }

    pub fn rate(&self) -> Bitrate {
        let newest = self.coming.back().map_or(&self.tables, |(_, tables)| tables);
        Bitrate(newest.iter().map(|(name, table)| Bitrate::of(table.packets.len(), name.interval_seconds()).0).sum())
    }

    pub fn advance(&mut self, time: f64) {
        while let Some((_, tables)) = self.coming.pop_front_if(|(from, _)| *from <= time) {
            self.due.retain(|name, _| tables.contains_key(name));
            for (name, due) in self.due.iter_mut().filter(|(name, _)| tables.get(name) != self.tables.get(name)) {
                *due = due.min(self.sent_at[name] + SHORTEST_INTERVAL_SECONDS);
            }
            self.tables = tables;
        }
    }

    /// Whether each table has gone out whole.
    pub fn has_come_round(&self) -> bool {
        self.packets.is_empty() && self.due.len() == self.tables.len()
    }

    pub fn next(&mut self, time: f64) -> Option<[u8; PACKET]> {
        if self.packets.is_empty() {
            let due = |name: &TableName| self.due.get(name).copied().unwrap_or(f64::MIN);
            let (&name, table) = self.tables.iter().min_by(|a, b| due(a.0).total_cmp(&due(b.0)))?;
            if due(&name) > time {
                return None;
            }
            self.packets.extend(Packet::all(&table.packets).map(|packet| *packet.0));
            self.due.insert(name, time + name.interval_seconds());
            self.sent_at.insert(name, time);
        }
        self.packets.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_that_keeps_changing_leaves_the_others_their_turns() {
        let mut carousel = Carousel::default();
        let mut associations = 0;
        for tick in 0..1000 {
            let time = f64::from(tick) / 100.0;
            let association = (TableName::Association, Table::new(Pid(0), [[0; 20]]));
            let map = (TableName::Map(1), Table::new(Pid(0x100), [[tick as u8; 500]]));
            carousel.announce(time, TableSet::from([association, map]));
            carousel.advance(time);
            associations += usize::from(carousel.next(time).is_some_and(|packet| Packet(&packet).pid() == Pid(0)));
        }
        assert!(associations > 80, "{associations}");
    }
}
