//! Picks one programme out of a multiplex.

use super::packet::{Packet, Pid};
use super::tables::{Tables, write_association};

/// The CAT, and DVB's programme guide and clock, stay. Tables that list the services would show the others as empty ones.
fn is_shared(pid: Pid) -> bool {
    matches!(pid.0, 0x01 | 0x12 | 0x14)
}

pub struct Selector {
    number: u16,
    pub tables: Tables,
    counter: u8,
}

impl Selector {
    pub fn new(number: u16) -> Self {
        Self { number, tables: Tables::default(), counter: 0 }
    }

    /// Whether the multiplex is known, and has no such programme.
    pub fn is_absent(&self) -> bool {
        !self.tables.programmes.is_empty() && !self.tables.programmes.contains_key(&self.number)
    }

    /// Appends what stands for the packet in the programme's own stream.
    pub fn push(&mut self, packet: Packet, out: &mut Vec<u8>) {
        self.tables.push(packet);
        let (pid, Some(programme)) = (packet.pid(), self.tables.programmes.get(&self.number)) else { return };
        let is_own = pid == programme.map_pid
            || Some(pid) == programme.pcr_pid
            || programme.access_pids.contains(&pid)
            || programme.streams.iter().any(|stream| stream.pid == pid);
        if pid == Pid::PAT && packet.starts() {
            write_association(out, self.tables.identity, (self.number, programme.map_pid), &mut self.counter);
        } else if pid != Pid::NULL && (is_own || is_shared(pid)) {
            out.extend_from_slice(packet.0);
        }
    }
}
