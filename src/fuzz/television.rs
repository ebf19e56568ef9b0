//! A broadcast's tables, and the requests of those who look for a tuner.

use crate::broadcast::{Reader, Scope, sealed};
use crate::television::{Device, hdhomerun_reply, ssdp_replies};
use containers::{Packet, Pid, Tables, write_section};

/// Sections, each as a PID, a `table_id`, an extension, a length of two bytes and a body. They are given CRCs here, or no
/// damage would get past that check.
pub fn tables(mut bytes: &[u8]) {
    const LONGEST_BODY: u16 = 0x7FF;
    let mut packets = Vec::new();
    while let Some((&[pid_high, pid_low, table_id, a, b, c, d], rest)) = bytes.split_first_chunk() {
        let (body, later) = rest.split_at(rest.len().min((u16::from_be_bytes([c, d]) & LONGEST_BODY).into()));
        let section = sealed(table_id, u16::from_be_bytes([a, b]), body);
        write_section(&mut packets, Pid::from_bytes(pid_high, pid_low), &mut 0, &section);
        bytes = later;
    }
    let mut tables = Tables::default();
    let mut reader = Reader::new(Scope::AllProgrammes);
    for packet in Packet::all(&packets) {
        tables.push(packet);
        reader.push(packet, &tables);
    }
    reader.services(&tables);
    reader.take_events(&tables);
}

pub fn discovery(bytes: &[u8]) {
    let device = Device { id: 1 };
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(bytes);
    hdhomerun_reply(&[bytes, &checksum.to_le_bytes()].concat(), device, "http://node");
    ssdp_replies(bytes, device, "http://node");
}

#[cfg(test)]
mod tests {
    use crate::fuzz::tests::mutate;
    use test_support::tables::{self, Table};

    #[test]
    fn no_damage_to_a_broadcasts_tables_panics() {
        let framed = |own: Table| {
            let length = (own.body.len() as u16).to_be_bytes();
            [&own.pid.to_be_bytes()[..], &[own.table_id], &own.extension.to_be_bytes(), &length, &own.body].concat()
        };
        let seeds =
            [tables::dvb_sampler(), tables::atsc_sampler()].map(|all| all.into_iter().flat_map(framed).collect());
        mutate(&seeds, |_| true, 1000, &[super::tables]);
    }

    #[test]
    fn no_damage_to_a_search_for_tuners_panics() {
        let of_hdhomerun = vec![0, 2, 0, 12, 1, 4, 0, 0, 0, 1, 2, 4, 0xFF, 0xFF, 0xFF, 0xFF];
        let of_ssdp = b"M-SEARCH * HTTP/1.1\r\nMAN: \"ssdp:discover\"\r\nST: ssdp:all\r\n\r\n".to_vec();
        mutate(&[of_hdhomerun, of_ssdp], |_| true, 300, &[super::discovery]);
    }
}
