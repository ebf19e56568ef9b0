use super::dvb_text::decode;
use super::*;
use containers::{Choice, Packet, Tables};
use test_support::tables::{self, EVENING, Table};

struct Heard {
    services: Vec<Service>,
    events: Vec<ProgrammeEvent>,
}

fn hear_packets(scope: Scope, packets: &[u8]) -> Heard {
    let mut tables = Tables::default();
    let mut reader = Reader::new(scope);
    for packet in Packet::all(packets) {
        tables.push(packet);
        reader.push(packet, &tables);
    }
    Heard { services: reader.services(&tables), events: reader.take_events(&tables) }
}

/// The tables go round twice.
fn hear(scope: Scope, all: &[Table]) -> Heard {
    hear_packets(scope, &all.iter().flat_map(Table::packets).collect::<Vec<_>>().repeat(2))
}

fn listed(heard: &Heard) -> Vec<String> {
    let show = |own: &Service| {
        let parts = [own.number.as_deref(), own.name.as_deref(), own.kind.map(ServiceKind::name)];
        parts.into_iter().flatten().collect::<Vec<_>>().join("|")
    };
    heard.services.iter().map(show).collect()
}

fn said(wordings: &[Wording]) -> Vec<String> {
    wordings.iter().map(|own| format!("{}: {}", own.language.as_ref().unwrap(), own.text)).collect()
}

#[test]
fn dvbs_tables_give_names_numbers_and_each_event_once() {
    let heard = hear(Scope::AllProgrammes, &tables::dvb_sampler());
    assert_eq!(listed(&heard), ["101|One HD|television", "700|Радио|radio", "Red button|data", ""]);
    let [film, news] = &heard.events[..] else { panic!("{:?}", heard.events) };
    assert_eq!((film.programme, film.event.start, film.event.stop), (1, EVENING, EVENING + 5400));
    assert_eq!(said(&film.event.titles), ["fre: L'été", "eng: Summer"]);
    assert_eq!(said(&film.event.descriptions), ["fre: Un film.\nTourné ici.\nFin.\nAvec: Anne"]);
    assert_eq!(film.event.category.as_deref(), Some("Movie / Drama"));
    assert_eq!((news.programme, film.event.is_running_order, news.event.is_running_order), (2, true, false));
}

#[test]
fn atscs_tables_do_so_in_any_order_and_by_their_own_clock() {
    let heard = hear(Scope::AllProgrammes, &tables::atsc_sampler());
    assert_eq!(listed(&heard), ["7.1|KAVT-HD|television", "1029|Jazz|radio", "7.9|Data|data", ""]);
    let [ProgrammeEvent { programme: 1, event }] = &heard.events[..] else { panic!("{:?}", heard.events) };
    assert_eq!((event.start, event.stop), (EVENING, EVENING + 1800));
    assert_eq!(said(&event.titles), ["eng: Café Мир", "kor: 뉴스"]);
    assert_eq!(said(&event.descriptions), ["eng: All about it."]);
}

#[test]
fn a_channel_hears_only_its_own_programmes_events() {
    let programmes = |scope, all: &[Table]| hear(scope, all).events.iter().map(|own| own.programme).collect::<Vec<_>>();
    for (mut all, of_second) in [(tables::dvb_sampler(), vec![2]), (tables::atsc_sampler(), vec![])] {
        assert_eq!(programmes(Scope::Chosen(Choice::Exactly(2)), &all), of_second);
        assert_eq!(programmes(Scope::OnlyProgramme, &all), [0; 0]);
        all.retain(|table| table.table_id != 2 || table.extension == 1);
        assert_eq!(programmes(Scope::OnlyProgramme, &all), [1]);
    }
}

#[test]
fn a_damaged_section_says_nothing() {
    let mut packets: Vec<u8> = tables::dvb_sampler().iter().flat_map(Table::packets).collect();
    for word in [&b" HD"[..], b"Summer"] {
        let at = memchr::memmem::find(&packets, word).unwrap();
        packets[at] ^= 1;
    }
    let heard = hear_packets(Scope::AllProgrammes, &packets);
    assert_eq!((&heard.services[0].name, heard.events.len()), (&None, 1));
}

#[test]
fn dates_go_on_past_2038() {
    let start = 2_200_000_000;
    let event = tables::dvb_event(0x50, 1, start, 60, &tables::short_event("eng", b"Later", b""));
    assert_eq!(hear(Scope::AllProgrammes, &[tables::association(&[1]), event]).events[0].event.start, start);
}

#[test]
fn each_of_dvbs_character_tables_reads_with_its_control_codes() {
    for (bytes, meant) in [
        (&b"\xE8\xC2od\xC2z \xCFSkoda Gr\xC8u\xFBe \xE9re \xA45\x8A\x86x\x87"[..], "Łódź Škoda Grüße Øre €5\nx"),
        (b"Pr\xE9sent\xE9", "Présenté"),
        (b"\xC9cole", "École"),
        (b"Midi \xE0 Paris", "Midi à Paris"),
        (b"\x03\xC5\xD1\xD4", "ΕΡΤ"),
        (b"\x05\x86\xDDzmir\x87\x8A\xFE", "İzmir\nş"),
        (b"\x07\xE4\xB7\xC2", "ไทย"),
        (b"\x0B\xA4", "€"),
        (b"\x10\x00\x02\xC8T", "ČT"),
        (b"\x11\xE0\x86\x04\x16\xE0\x8A\x00a", "Ж\na"),
        (b"\x12\xC7\xD1\xE0\x8Aa", "한\na"),
        (b"\x13\xD6\xD0\xE0\x86", "中"),
        (b"\x14\x81\xFA", "臺"),
        (b"\x15\xC2\x86\xC3\xA9\xC2\x8A", "é\n"),
        (b"\x1F\x01packed", ""),
    ] {
        assert_eq!(decode(bytes), meant);
    }
}

/// libucsi's decoder reads the last two the same.
#[test]
fn atscs_huffman_codes_are_read() {
    for (compression, bytes, meant) in [
        (1, &b"\x43\x28\xDC\x84\xD4"[..], "The next"),
        (1, b"\x68\x8C\xDC\x5B\xE1\xF7\xD8\x48", "Quiz Night Live"),
        (2, b"\x70\xAE\xFD\x24\x04\xA7\x3A\x40\x00", "Café olé"),
    ] {
        let structure = tables::multiple_strings(&[("eng", &[tables::segment(compression, 0xFF, bytes)])]);
        assert_eq!(atsc_text::strings(&structure, text::line)[0].text, meant);
    }
    let mut dice = fastrand::Rng::with_seed(1);
    for table in [&huffman_tables::TITLES[..], &huffman_tables::DESCRIPTIONS].repeat(500) {
        let noise: Vec<_> = (0..64).map(|_| dice.u8(..)).collect();
        assert!(huffman::decode(table, &noise).chars().count() <= 8 * noise.len());
    }
}

#[test]
fn a_name_is_one_short_line_that_cannot_turn_the_page_around() {
    assert_eq!(text::line(" A\r\n#EXT\0\u{1B}[0m\u{202E}\u{FFFF}\u{2028}B ").unwrap(), "A #EXT[0m B");
    assert_eq!(text::line(&"€".repeat(1000)).unwrap().len(), 510);
    assert_eq!(text::line("\u{1} "), None);
}
