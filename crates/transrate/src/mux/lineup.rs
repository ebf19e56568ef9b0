//! Makes the tables of a multiplex from those of its inputs.

use super::schedule::{Table, TableName, TableSet};
use super::source::Input;
use containers::Pid;
use containers::directory::{self, CAT_PID, SDT_PID, Service};
use std::collections::BTreeMap;

/// The PIDs leave room for a few more, and one section of the PAT for many.
pub const MOST_INPUTS: usize = 64;

/// A table of our own, as it would be in its first version.
struct Versioned {
    sections: Vec<Vec<u8>>,
    changes: u8,
}

pub struct Lineup {
    pub transport_stream_id: u16,
    written: BTreeMap<TableName, Versioned>,
}

impl Lineup {
    pub fn new(transport_stream_id: u16) -> Self {
        Self { transport_stream_id, written: BTreeMap::new() }
    }

    pub fn tables(&mut self, inputs: &BTreeMap<usize, Input>) -> TableSet {
        let mut tables = TableSet::new();
        let mut services = Vec::new();
        for input in inputs.values() {
            let Some(listing) = &input.listing else { return kept_tables(input) };
            for listed in &input.layout.programmes {
                self.write(TableName::Map(listed.number), listed.map_pid, vec![listed.map.clone()], &mut tables);
                services.push(Service {
                    number: listed.number,
                    map_pid: listed.map_pid,
                    name: &listing.title,
                    service_type: listed.service_type,
                    is_scrambled: listed.has_keys,
                });
            }
        }
        let id = self.transport_stream_id;
        self.write(TableName::Association, Pid::PAT, vec![directory::association(id, &services)], &mut tables);
        self.write(TableName::Services, SDT_PID, directory::descriptions(id, &services), &mut tables);
        if inputs.values().any(|input| input.is_scrambled) {
            self.write(TableName::ConditionalAccess, CAT_PID, vec![directory::conditional_access()], &mut tables);
        }
        tables
    }

    fn write(&mut self, name: TableName, pid: Pid, sections: Vec<Vec<u8>>, tables: &mut TableSet) {
        let known = self.written.entry(name).or_insert_with(|| Versioned { sections: sections.clone(), changes: 0 });
        if known.sections != sections {
            *known = Versioned { sections, changes: known.changes.wrapping_add(1) };
        }
        let versioned = known.sections.iter().map(|section| directory::with_version(section, known.changes));
        tables.insert(name, Table::new(pid, versioned));
    }
}

/// The others pass as they came.
fn kept_tables(input: &Input) -> TableSet {
    let maps =
        input.layout.programmes.iter().map(|own| (TableName::Map(own.number), Table::new(own.map_pid, [&own.map])));
    maps.chain([(TableName::Association, Table::new(Pid::PAT, input.tables.association_sections()))]).collect()
}
