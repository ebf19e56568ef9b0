//! Picks one programme out of a multiplex.

use super::packet::{Packet, Pid, write_packet};
use super::sections::{write_association, write_section};
use super::tables::Tables;

/// The CAT, and DVB's programme guide and clock, stay. Tables that list the services would show the others as empty
/// ones.
fn is_shared(pid: Pid) -> bool {
    matches!(pid.0, 0x01 | 0x12 | 0x14)
}

/// Which programme is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    Exactly(u16),
    /// Or the only one that there is, whatever its number.
    Preferably(u16),
}

impl Choice {
    pub fn number(self, tables: &Tables) -> u16 {
        match (self, tables.programmes.first_key_value()) {
            (Self::Preferably(_), Some((&only, _))) if tables.programmes.len() == 1 => only,
            (Self::Exactly(number) | Self::Preferably(number), _) => number,
        }
    }
}

pub struct Selector {
    choice: Choice,
    pub tables: Tables,
    association_counter: u8,
    map_counter: u8,
}

impl Selector {
    pub fn new(choice: Choice) -> Self {
        Self { choice, tables: Tables::default(), association_counter: 0, map_counter: 0 }
    }

    /// Whether the multiplex is known, and has no such programme.
    pub fn is_absent(&self) -> bool {
        !self.tables.programmes.is_empty() && !self.tables.programmes.contains_key(&self.choice.number(&self.tables))
    }

    /// Appends what stands for the packet in the programme's own stream.
    pub fn push(&mut self, packet: Packet, out: &mut Vec<u8>) {
        self.tables.push(packet);
        let pid = packet.pid();
        let number = self.choice.number(&self.tables);
        let Some(programme) = self.tables.programmes.get(&number) else { return };
        let is_own = pid == programme.map_pid
            || Some(pid) == programme.pcr_pid
            || programme.access_pids.contains(&pid)
            || programme.streams.iter().any(|stream| stream.pid == pid);
        let has_other_maps =
            || self.tables.programmes.iter().any(|(&other, its)| other != number && its.map_pid == pid);
        if pid == Pid::PAT && packet.starts() {
            write_association(out, self.tables.identity, number, programme.map_pid, &mut self.association_counter);
        } else if pid == programme.map_pid && has_other_maps() {
            if packet.pcr().is_some() {
                write_packet(out, pid, false, self.map_counter, packet.field(), &[]);
            }
            if let Some(map) = self.tables.map_section(number).filter(|_| self.tables.completed.contains(&number)) {
                write_section(out, pid, &mut self.map_counter, map);
            }
        } else if pid != Pid::NULL && (is_own || is_shared(pid)) {
            out.extend_from_slice(packet.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sections::{CRC, edited_map};
    use test_support::media;

    /// The clip as programme 1, with the map of a programme 2 in the same packets as its own.
    fn with_shared_map_pid(clip: &[u8]) -> Vec<u8> {
        let mut association = vec![0, 0xB0, 17, 0, 1, 0xC1, 0, 0, 0, 1, 0xF0, 0, 0, 2, 0xF0, 0];
        association.extend(CRC.checksum(&association).to_be_bytes());
        let mut tables = Tables::default();
        let mut out = Vec::new();
        for packet in Packet::all(clip) {
            tables.push(packet);
            let counter = &mut packet.counter().wrapping_sub(1);
            match tables.map_section(1).filter(|_| packet.pid() == Pid(0x1000)) {
                Some(map) => {
                    let other = edited_map(map, 2, 0xC1, |pid| Pid(pid.0 + 0x100));
                    write_section(&mut out, packet.pid(), counter, &[&other, map].concat());
                }
                None if packet.pid() == Pid::PAT => write_section(&mut out, Pid::PAT, counter, &association),
                None => out.extend(packet.0),
            }
        }
        out
    }

    fn selected(choice: Choice, stream: &[u8]) -> Vec<u8> {
        let mut selector = Selector::new(choice);
        let mut out = Vec::new();
        Packet::all(stream).for_each(|packet| selector.push(packet, &mut out));
        out
    }

    #[test]
    fn of_maps_that_share_a_pid_only_the_programmes_own_is_kept() {
        let clip = media::clip(0.5, "-s 96x64 -c:v mpeg2video");
        let stream = selected(Choice::Exactly(1), &with_shared_map_pid(&clip));
        let maps = |stream| media::packets(stream, 0x1000).map(media::payload).collect::<Vec<_>>();
        assert_eq!(maps(&stream), maps(&clip));
        media::assert_well_framed(&stream);
    }

    #[test]
    fn a_lone_programme_of_another_number_serves_only_where_the_number_is_a_preference() {
        let clip = media::clip(0.5, "-s 96x64 -c:v mpeg2video");
        assert_eq!(selected(Choice::Preferably(7), &clip), selected(Choice::Exactly(1), &clip));
        assert!(selected(Choice::Exactly(7), &clip).is_empty());
        assert!(selected(Choice::Preferably(7), &with_shared_map_pid(&clip)).is_empty());
    }
}
