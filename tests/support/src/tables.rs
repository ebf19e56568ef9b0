//! Makes the tables of DVB (EN 300 468) and ATSC (A/65), field by field.

/// Of the one multiplex that all these are about.
const TRANSPORT_STREAM_ID: u16 = 1;
const ATSC_BASE_PID: u16 = 0x1FFB;
const ATSC_EIT_PID: u16 = 0x1D00;
const ATSC_ETT_PID: u16 = 0x1E00;

/// One of one section.
#[derive(Clone)]
pub struct Table {
    pub pid: u16,
    pub table_id: u8,
    pub extension: u16,
    pub body: Vec<u8>,
}

impl Table {
    /// Their continuity counters begin at zero.
    pub fn packets(&self) -> Vec<u8> {
        let length = (0xB000 | (self.body.len() + 9) as u16).to_be_bytes();
        let mut section =
            [&[self.table_id][..], &length, &self.extension.to_be_bytes(), &[0xC1, 0, 0], &self.body].concat();
        let shift = |crc: u32, _| crc << 1 ^ if crc >> 31 == 1 { 0x04C1_1DB7 } else { 0 };
        let crc = section.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, shift));
        section.extend(crc.to_be_bytes());
        section.insert(0, 0);
        section.resize(section.len().next_multiple_of(184), 0xFF);
        let [high, low] = self.pid.to_be_bytes();
        let packet = |(at, payload): (usize, &[u8])| {
            [&[0x47, u8::from(at == 0) << 6 | high, low, 0x10 | at as u8 & 15], payload].concat()
        };
        section.chunks(184).enumerate().flat_map(packet).collect()
    }
}

fn short_run(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len() as u8], bytes].concat()
}

fn run(bytes: &[u8]) -> Vec<u8> {
    [&(0xF000 | bytes.len() as u16).to_be_bytes(), bytes].concat()
}

pub fn descriptor(tag: u8, body: &[u8]) -> Vec<u8> {
    [vec![tag], short_run(body)].concat()
}

/// As ffmpeg has it for `-program`: the first map is on PID 0x1000.
pub fn association(programmes: &[u16]) -> Table {
    let entry = |&number: &u16| [number.to_be_bytes(), (0xF000 + number - 1).to_be_bytes()].concat();
    Table { pid: 0, table_id: 0, extension: TRANSPORT_STREAM_ID, body: programmes.iter().flat_map(entry).collect() }
}

/// Of a programme with one stream.
pub fn map(programme: u16, stream_type: u8) -> Table {
    let pid = (0xE100 + programme - 1).to_be_bytes();
    let body = [&pid[..], &run(&[]), &[stream_type], &pid, &run(&[])].concat();
    Table { pid: 0x1000 + programme - 1, table_id: 2, extension: programme, body }
}

/// An SDT. Each service is a programme, a `service_type` and a name.
pub fn descriptions(services: &[(u16, u8, &[u8])]) -> Table {
    let entry = |&(programme, service_type, name): &(u16, u8, &[u8])| {
        let service = descriptor(0x48, &[vec![service_type], short_run(b"Maker"), short_run(name)].concat());
        [&programme.to_be_bytes()[..], &[0xFF], &run(&service)].concat()
    };
    let body = [0, 1, 0xFF].into_iter().chain(services.iter().flat_map(entry)).collect();
    Table { pid: 0x11, table_id: 0x42, extension: TRANSPORT_STREAM_ID, body }
}

/// A NIT that gives each programme its number. Another multiplex's programmes have other numbers.
pub fn network(numbers: &[(u16, u16)]) -> Table {
    let multiplex = |id: u16, shift: u16| {
        let entry =
            |&(programme, number): &(u16, u16)| [programme.to_be_bytes(), (0xFC00 | (number + shift)).to_be_bytes()];
        let list: Vec<u8> = numbers.iter().flat_map(entry).flatten().collect();
        [&id.to_be_bytes()[..], &[0, 1], &run(&[descriptor(0x5F, &[0, 0, 0, 0x28]), descriptor(0x83, &list)].concat())]
            .concat()
    };
    let body = [run(&[]), run(&[multiplex(9, 500), multiplex(TRANSPORT_STREAM_ID, 0)].concat())].concat();
    Table { pid: 0x10, table_id: 0x40, extension: 1, body }
}

pub fn short_event(language: &str, title: &[u8], summary: &[u8]) -> Vec<u8> {
    descriptor(0x4D, &[language.as_bytes(), &short_run(title), &short_run(summary)].concat())
}

/// `item` is a label and its value.
pub fn extended_event(language: &str, place: u8, item: Option<[&str; 2]>, text: &[u8]) -> Vec<u8> {
    let items: Vec<u8> = item.into_iter().flatten().flat_map(|part| short_run(part.as_bytes())).collect();
    descriptor(0x4E, &[&[place << 4 | 1], language.as_bytes(), &short_run(&items), &short_run(text)].concat())
}

/// An EIT of one event, whose `start` is in Unix seconds.
pub fn dvb_event(table_id: u8, programme: u16, start: i64, seconds: i64, descriptors: &[u8]) -> Table {
    let digits = |time: i64| [time / 3600, time / 60 % 60, time % 60].map(|part| (part / 10 * 16 + part % 10) as u8);
    let date = ((start / 86_400 + 40_587) as u16).to_be_bytes();
    let id = ((start / 60) as u16).to_be_bytes();
    let event = [&id[..], &date, &digits(start % 86_400), &digits(seconds), &run(descriptors)].concat();
    Table { pid: 0x12, table_id, extension: programme, body: [vec![0, 1, 0, 1, 0, table_id], event].concat() }
}

/// A segment of ATSC's multiple string structure.
pub fn segment(compression: u8, mode: u8, bytes: &[u8]) -> Vec<u8> {
    [vec![compression, mode], short_run(bytes)].concat()
}

/// Each string is a language and its segments.
pub fn multiple_strings(strings: &[(&str, &[Vec<u8>])]) -> Vec<u8> {
    let string = |(language, segments): &(&str, &[Vec<u8>])| {
        [language.as_bytes(), &[segments.len() as u8], &segments.concat()].concat()
    };
    [strings.len() as u8].into_iter().chain(strings.iter().flat_map(string)).collect()
}

/// In Latin-1.
pub fn english(text: &str) -> Vec<u8> {
    multiple_strings(&[("eng", &[segment(0, 0, &text.chars().map(|own| own as u8).collect::<Vec<_>>())])])
}

/// An MGT with EIT-0 and ETT-0.
pub fn master_guide() -> Table {
    let entry = |table_type: u16, pid: u16| {
        [&table_type.to_be_bytes()[..], &(0xE000 | pid).to_be_bytes(), &[0xE0, 0, 0, 0, 0], &run(&[])].concat()
    };
    let body =
        [vec![0, 0, 3], entry(0, ATSC_BASE_PID), entry(0x100, ATSC_EIT_PID), entry(0x200, ATSC_ETT_PID), run(&[])]
            .concat();
    Table { pid: ATSC_BASE_PID, table_id: 0xC7, extension: 0, body }
}

fn source_id(programme: u16) -> u16 {
    100 + programme
}

/// A terrestrial VCT. Each channel is a programme, a `service_type`, a name, and its major and minor numbers.
pub fn virtual_channels(channels: &[(u16, u8, &str, [u32; 2])]) -> Table {
    let entry = |&(programme, service_type, name, [major, minor]): &(u16, u8, &str, [u32; 2])| {
        let name: Vec<u8> = name.encode_utf16().chain([0; 7]).take(7).flat_map(u16::to_be_bytes).collect();
        let numbers = (0xF000_0004 | major << 18 | minor << 8).to_be_bytes();
        let ids = [TRANSPORT_STREAM_ID, programme, 0x0DC0 | u16::from(service_type), source_id(programme), 0xFC00];
        [&name[..], &numbers, &[0; 4], ids.map(u16::to_be_bytes).as_flattened()].concat()
    };
    let body = [0, channels.len() as u8].into_iter().chain(channels.iter().flat_map(entry)).chain([0xFC, 0]).collect();
    Table { pid: ATSC_BASE_PID, table_id: 0xC8, extension: TRANSPORT_STREAM_ID, body }
}

/// An STT.
pub fn system_time(gps_offset: u8) -> Table {
    Table { pid: ATSC_BASE_PID, table_id: 0xCD, extension: 0, body: vec![0, 0, 0, 0, 0, gps_offset, 0x60, 0] }
}

/// An EIT-0 of one event. `start` is in Unix seconds, but by GPS's clock.
pub fn atsc_event(programme: u16, id: u16, start: i64, seconds: u32, title: &[u8]) -> Table {
    let start = ((start - 315_964_800) as u32).to_be_bytes();
    let length = (0xD0_0000 | seconds).to_be_bytes();
    let body = [&[0, 1][..], &(0xC000 | id).to_be_bytes(), &start, &length[1..], &short_run(title), &run(&[])].concat();
    Table { pid: ATSC_EIT_PID, table_id: 0xCB, extension: source_id(programme), body }
}

/// An ETT-0.
pub fn atsc_description(programme: u16, id: u16, text: &[u8]) -> Table {
    let body = [&[0][..], &source_id(programme).to_be_bytes(), &(id << 2 | 2).to_be_bytes(), text].concat();
    Table { pid: ATSC_ETT_PID, table_id: 0xCC, extension: 0, body }
}

/// 1 May 2026, 20:15 UTC.
pub const EVENING: i64 = 1_777_666_500;

/// Television, radio, a data service with video, and one with only private sections.
fn four_programmes() -> Vec<Table> {
    vec![association(&[1, 2, 3, 4]), map(1, 0x02), map(2, 0x03), map(3, 0x1B), map(4, 0x05)]
}

/// One of each table that a multiplex has.
pub fn dvb_sampler() -> Vec<Table> {
    let event = [
        short_event("FRE", b"L'\xC2et\xC2e", b"Un film."),
        short_event("eng", b"Summer", b""),
        extended_event("fre", 1, None, b"\x15\xA9 ici.\xEE\x82\x8AFin."),
        extended_event("fre", 0, Some(["Avec", "Anne"]), b"\x15Tourn\xC3"),
        descriptor(0x54, &[0x10, 0]),
    ];
    let own = [
        descriptions(&[(1, 1, b"\x86One\x87 HD"), (2, 2, b"\x01\xC0\xD0\xD4\xD8\xDE"), (3, 0x0C, b"Red button")]),
        network(&[(1, 101), (2, 700)]),
        dvb_event(0x4E, 1, EVENING, 5400, &event.concat()),
        dvb_event(0x51, 2, EVENING, 600, &short_event("eng", b"News", b"")),
        dvb_event(0x4F, 1, EVENING, 600, &short_event("eng", b"Of another multiplex", b"")),
    ];
    [four_programmes(), own.into()].concat()
}

/// The same for ATSC, in the least handy order.
pub fn atsc_sampler() -> Vec<Table> {
    let title = multiple_strings(&[
        ("eng", &[segment(0, 0, b"Caf\xE9 "), segment(0, 0x04, &[0x1C, 0x38, 0x40]), segment(0x7F, 0xFF, b"?")]),
        ("kor", &[segment(0, 0x3F, &[0xB2, 0x74, 0xC2, 0xA4])]),
    ]);
    let own = [
        master_guide(),
        atsc_description(1, 7, &english("All about it.")),
        atsc_event(1, 7, EVENING + 19, 1800, &title),
        virtual_channels(&[(1, 2, "KAVT-HD", [7, 1]), (2, 3, "Jazz", [1009, 5]), (3, 4, "Data", [7, 9])]),
        system_time(19),
    ];
    [four_programmes(), own.into()].concat()
}
