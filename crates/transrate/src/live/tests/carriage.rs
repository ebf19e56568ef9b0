//! However access units lie in PES packets and parameter sets are sent, whether the channel is recoded or shed.

use super::*;
use codecs::bits::BitWriter;
use codecs::nal::golomb::WriteGolomb;
use codecs::nal::{escape, units as nal_units};
use containers::{PesHeader, Pid, Programme, Pts, Stream, write_packet, write_tables};

const H264: u8 = 0x1B;
const HEVC: u8 = 0x24;

#[derive(Clone)]
struct Pes {
    header: Vec<u8>,
    video: Vec<u8>,
}

/// A source with one access unit in each PES packet.
struct Plain {
    stream_type: u8,
    packets: Vec<Pes>,
}

impl Plain {
    fn of(stream_type: u8, stream: &[u8]) -> Self {
        let part = |mut header: Vec<u8>| Pes { video: header.split_off(9 + usize::from(header[8])), header };
        Self { stream_type, packets: media::pes(stream, VIDEO).into_iter().map(part).collect() }
    }

    /// One that is recoded, and two that are shed.
    fn all() -> [Self; 3] {
        [
            Self::of(H264, &x264(6.0, "b-pyramid=0", "")),
            Self::of(H264, &x264(6.0, "b-pyramid=0", "-pix_fmt yuv422p")),
            Self::of(HEVC, &x265(6.0, "open-gop=0")),
        ]
    }

    fn stream(&self) -> Vec<u8> {
        self.multiplex(&self.packets)
    }

    fn multiplex(&self, packets: &[Pes]) -> Vec<u8> {
        let streams = vec![Stream { pid: Pid(VIDEO), stream_type: self.stream_type }];
        let programme = Programme { map_pid: Pid(0x20), pcr_pid: None, streams, access_pids: Vec::new() };
        let mut out = Vec::new();
        write_tables(&mut out, &programme, 0);
        let mut counter = 0;
        for pes in packets {
            for (at, payload) in [&pes.header[..], &pes.video].concat().chunks(184).enumerate() {
                counter = (counter + 1) % 16;
                write_packet(&mut out, Pid(VIDEO), at == 0, counter, &[], payload);
            }
        }
        out
    }

    fn is_set(&self, header: u8) -> bool {
        if self.stream_type == H264 { matches!(header & 31, 7 | 8) } else { matches!(header >> 1, 32..=34) }
    }

    /// The parameter sets of an access unit, or else all but them.
    fn part(&self, pes: &Pes, wants_sets: bool) -> Vec<u8> {
        let kept = nal_units(&pes.video).filter(|nal| self.is_set(nal.header) == wants_sets);
        kept.flat_map(|nal| pes.video[nal.start..nal.end].to_vec()).collect()
    }

    /// A capped viewer of these packets sees the same as one of the plain ones, give or take a few pictures.
    #[track_caller]
    fn assert_carried(&self, packets: &[Pes], first: u64) {
        let plain = self.stream();
        let cap = 0.6 * rate_of(&plain);
        let [usual, odd] =
            [&plain, &self.multiplex(packets)].map(|source| watch_from(source, first, |_| capped(cap)).received);
        let counts = [&usual, &odd].map(|received| distinct(places_shown(&plain, received)));
        assert!(counts[0] > 20 && counts[0].abs_diff(counts[1]) < 15, "{counts:?}");
        assert!((odd.len() as f64) < 0.7 * plain.len() as f64);
    }
}

#[test]
fn access_units_may_begin_anywhere_in_a_pes_packet() {
    for plain in Plain::all() {
        let mut shifted = plain.packets.clone();
        for at in (1..shifted.len()).rev() {
            let cut = plain.packets[at - 1].video.len() * 2 / 3;
            let tail = shifted[at - 1].video.split_off(cut);
            shifted[at].video.splice(..0, tail);
        }
        plain.assert_carried(&shifted, 30);
    }
}

#[test]
fn several_pictures_may_share_a_pes_packet() {
    for plain in Plain::all() {
        for count in [2, 13] {
            let join = |group: &[Pes]| Pes {
                video: group.iter().flat_map(|pes| pes.video.clone()).collect(),
                ..group[0].clone()
            };
            plain.assert_carried(&plain.packets.chunks(count).map(join).collect::<Vec<_>>(), 30);
        }
    }
}

#[test]
fn a_late_viewer_gets_parameter_sets_that_came_once_or_in_a_pes_packet_of_their_own() {
    for plain in Plain::all() {
        let mut once = plain.packets.clone();
        once[1..].iter_mut().for_each(|pes| pes.video = plain.part(pes, false));
        let parted =
            |pes: &Pes| [true, false].map(|wants_sets| Pes { video: plain.part(pes, wants_sets), ..pes.clone() });
        let mut apart: Vec<_> = plain.packets.iter().flat_map(parted).filter(|pes| !pes.video.is_empty()).collect();
        // A delimiter may not follow the sets of its access unit.
        let is_delimiter = |header: u8| header == if plain.stream_type == H264 { 9 } else { 35 << 1 };
        for pes in &mut apart {
            let delimiter = nal_units(&pes.video).next().filter(|nal| is_delimiter(nal.header));
            pes.video.drain(..delimiter.map_or(0, |nal| nal.end));
        }
        for packets in [once, apart] {
            plain.assert_carried(&packets, 30);
            let uncapped = watch_from(&plain.multiplex(&packets), 30, |_| Request::default()).received;
            assert!(media::frames(&uncapped) == media::frames(&plain.stream())[50..]);
        }
    }
}

#[test]
fn a_parameter_set_is_not_lost_with_the_picture_that_brought_it() {
    for options in ["", "-pix_fmt yuv422p"] {
        // Two encodings of one structure, whose sets differ in the first QP. Each GOP changes over at its first B picture.
        let coarse = Plain::of(H264, &x264(6.0, "b-pyramid=0", options));
        let mut plain = Plain::of(H264, &x264(6.0, "b-pyramid=0:qp=13", options));
        let sets = plain.part(&plain.packets[0], true);
        let pps = nal_units(&sets).last().map(|nal| sets[nal.start..].to_vec()).unwrap();
        for (at, pes) in plain.packets.iter_mut().enumerate() {
            const AFTER_DELIMITER: usize = 6;
            match at % 25 {
                0 | 1 => *pes = coarse.packets[at].clone(),
                2 => drop(pes.video.splice(AFTER_DELIMITER..AFTER_DELIMITER, pps.clone())),
                _ => {}
            }
        }
        let source = plain.stream();
        let received = watch(&source, |_| Request { thin: true, ..capped(0.9 * rate_of(&source)) }).received;
        assert_eq!(distinct(places_shown(&source, &received)), 42);
        // The next reference is a stand-in, which brings the set.
        let received = watch(&source, |_| Request { sheds: true, ..capped(0.25 * rate_of(&source)) }).received;
        assert!(distinct(places_shown(&source, &received)) < 42);
        assert!(nal_units(&media::pes(&received, VIDEO).concat()).all(|nal| nal.header != 0));
    }
}

#[test]
fn filler_goes_before_any_picture() {
    for plain in Plain::all() {
        let header: &[u8] = if plain.stream_type == H264 { &[12] } else { &[38 << 1, 1] };
        let filler = [&[0, 0, 1], header, &[0xFF; 9000], &[0x80]].concat();
        let padded = plain.packets.iter().map(|pes| Pes { video: [&pes.video[..], &filler].concat(), ..pes.clone() });
        let lean = plain.stream();
        let received = watch(&plain.multiplex(&padded.collect::<Vec<_>>()), |_| capped(1.8 * rate_of(&lean))).received;
        assert!(media::frames(&received) == media::frames(&lean));
        assert!(received.len() < lean.len() * 11 / 10, "{} for {}", received.len(), lean.len());
    }
}

/// Writes a NAL unit, with its start code and trailing bits.
fn unit(header: u8, write: impl FnOnce(&mut BitWriter)) -> Vec<u8> {
    let mut bits = BitWriter::default();
    write(&mut bits);
    bits.flag(true);
    let mut unit = vec![0, 0, 0, 1, header];
    escape(&bits.finish(), &mut unit);
    unit
}

/// For 32x32 samples in field pictures, with CAVLC and eight bits each of `frame_num` and picture order.
fn field_parameters(is_422: bool) -> Vec<u8> {
    let sps = unit(0x67, |bits| {
        bits.put(if is_422 { 122 } else { 100 } << 16 | 30, 24);
        [0, 1 + u32::from(is_422), 0, 0].into_iter().for_each(|code| bits.unsigned(code));
        bits.put(0, 2);
        [4, 0, 4, 1].into_iter().for_each(|code| bits.unsigned(code));
        bits.flag(false);
        [1, 0].into_iter().for_each(|code| bits.unsigned(code));
        // Fields with no MBAFF, 8x8 inference, and neither cropping nor VUI.
        bits.put(0b00100, 5);
    });
    // Every code and flag is zero.
    [sps, unit(0x68, |bits| bits.put(0b1100_1110_0011_1000, 16))].concat()
}

/// An I field of two I_PCM macroblocks, in GOPs of ten frames. Every other frame is a reference.
fn field(frame: u32, parity: u32, is_422: bool) -> Pes {
    let at = frame % 10;
    let is_idr = at == 0 && parity == 0;
    let is_reference = at.is_multiple_of(2);
    let slice = unit(0x20 * u8::from(is_reference) + if is_idr { 5 } else { 1 }, |bits| {
        [0, 7, 0].into_iter().for_each(|code| bits.unsigned(code));
        bits.put(at.div_ceil(2) << 2 | 2 | parity, 10);
        if is_idr {
            bits.unsigned(frame / 10);
        }
        bits.put(2 * at + parity, 8);
        // The flags of the marking.
        (0..u32::from(is_reference) + u32::from(is_idr)).for_each(|_| bits.flag(false));
        bits.signed(0);
        for macroblock in 0..2 {
            bits.unsigned(25);
            while !bits.position().is_multiple_of(8) {
                bits.flag(false);
            }
            let level = 20 + 100 * parity + 10 * [frame % 10, frame / 10][macroblock];
            (0..if is_422 { 512 } else { 384 }).for_each(|_| bits.put(level, 8));
        }
    });
    let time = Pts(0).plus(1800 * i64::from(2 * frame + parity));
    let mut header = Vec::new();
    PesHeader::timed(time, time).write(&mut header, None);
    Pes { header, video: if is_idr { [field_parameters(is_422), slice].concat() } else { slice } }
}

#[test]
fn a_pair_of_fields_stays_or_goes_together_though_each_has_a_pes_packet() {
    for is_422 in [false, true] {
        let packets = (0..200).map(|at| field(at / 2, at % 2, is_422)).collect();
        let source = Plain { stream_type: H264, packets }.stream();
        let shown = distinct(places_shown(&source, &watch(&source, |_| capped(0.6 * rate_of(&source))).received));
        assert!(if is_422 { (30..80).contains(&shown) } else { shown == 100 }, "{shown}");
    }
}

#[test]
fn sound_does_not_wait_for_video_that_is_listed_and_absent_and_pictures_that_come_later_are_cut_as_ever() {
    let clip = media::clip(4.0, "-s 96x64 -c:v mpeg2video -g 12 -pes_payload_size 0");
    let began = std::time::Instant::now();
    let mut clock = containers::Clock::default();
    let mut ingest = Ingest::new(0);
    let mut entries = Vec::new();
    for packet in Packet::all(&clip) {
        clock.push(packet);
        let now = began + std::time::Duration::from_secs_f64(clock.seconds());
        let mut units = Vec::new();
        if packet.pid() != Pid(VIDEO) || clock.seconds() > 2.0 {
            ingest.push(packet, now, &mut units);
        } else if packet.pcr().is_some() {
            let mut clock_alone = Vec::new();
            write_packet(&mut clock_alone, Pid(VIDEO), false, 0, packet.field(), &[]);
            Packet::all(&clock_alone).for_each(|packet| ingest.push(packet, now, &mut units));
        }
        ingest.tick(now, &mut units);
        entries.extend(
            units
                .iter()
                .filter(|unit| unit.entry.is_some())
                .map(|unit| (clock.seconds(), unit.description().is_some())),
        );
    }
    assert!(entries[0].0 < 1.2 && entries.iter().filter(|(time, _)| *time < 2.0).count() > 8, "{entries:?}");
    let later: Vec<_> = entries.iter().filter(|(time, _)| *time > 2.3).map(|(_, has_picture)| *has_picture).collect();
    assert_eq!(later, [true; 4]);
}

#[test]
fn a_picture_that_is_known_to_be_whole_does_not_wait_for_the_next_and_lasts_as_its_times_say() {
    // Its headers state 25 pictures a second, as a camera's may, but they come at 10.
    let source = x264(1.0, "bframes=0", "-an -bsf:v setts=ts=TS*2.5");
    let starts: Vec<_> = media::picture_starts(&source).skip(1).chain([source.len()]).collect();
    let mut ingest = Ingest::new(0);
    let mut units = Vec::new();
    let now = Instant::now();
    let mut at = 0;
    for (count, end) in (1..).zip(starts) {
        Packet::all(&source[at..end]).for_each(|packet| ingest.push(packet, now, &mut units));
        ingest.end_picture(now, &mut units);
        at = end;
        // Only the first picture shows that there are no fields.
        assert_eq!(units.iter().filter(|unit| unit.coded().is_some()).count(), if count == 1 { 0 } else { count });
    }
    assert!(units.iter().flat_map(|unit| unit.packets.to_vec()).eq(source.iter().copied()));
    assert!(units[3..].iter().all(|unit| (unit.seconds - 0.1).abs() < 1e-6));
}
