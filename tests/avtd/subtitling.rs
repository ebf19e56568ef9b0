//! Adds captions, DVB subtitles and teletext to a clip of `media`. The decoders' unit tests use it too. Pictures are counted in the order shown.

use test_support::media::{self, VIDEO};

const MAP_PID: u16 = 0x1000;
const FRAME_TICKS: u64 = 3600;

/// With its adaptation field, less the length, in the first packet. The counters are left for `counted`.
fn packets(pid: u16, mut field: &[u8], bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    let mut rest = bytes;
    while !rest.is_empty() {
        let room = if field.is_empty() { 184 } else { 183 - field.len() };
        let (payload, after) = rest.split_at(room.min(rest.len()));
        let end = out.len() + 188;
        out.extend([0x47, u8::from(out.is_empty()) << 6 | (pid >> 8) as u8, pid as u8]);
        if payload.len() == 184 {
            out.push(0x10);
        } else {
            out.extend([0x30, 183 - payload.len() as u8]);
            out.extend(if field.is_empty() { &[0] } else { field });
            out.resize(end - payload.len(), 0xFF);
        }
        out.extend(payload);
        rest = after;
        field = &[];
    }
    out
}

fn counted(mut stream: Vec<u8>, pid: u16) -> Vec<u8> {
    let own = stream.chunks_mut(188).filter(|packet| media::pid(packet) == pid);
    own.enumerate().for_each(|(count, packet)| packet[3] = packet[3] & 0xF0 | count as u8 & 15);
    stream
}

/// Gives `edit` each picture's number, its time and its packets, with those of other PIDs up to the next picture.
fn by_picture(clip: &[u8], mut edit: impl FnMut(usize, u64, &[u8]) -> Vec<u8>) -> Vec<u8> {
    let starts: Vec<_> = media::picture_starts(clip).chain([clip.len()]).collect();
    let times = media::times(clip, VIDEO);
    let mut out = clip[..starts[0]].to_vec();
    for (range, &pts) in starts.windows(2).zip(&times) {
        out.extend(edit(((pts - times[0]) / FRAME_TICKS) as usize, pts, &clip[range[0]..range[1]]));
    }
    out
}

fn with_map_entry(map: &[u8], entry: &[u8]) -> Vec<u8> {
    let section = &media::payload(map)[1..];
    let mut section = [&section[..usize::from(section[2]) - 1], entry].concat();
    section[2] += entry.len() as u8;
    let shift = |crc: u32, _| if crc >> 31 == 1 { crc << 1 ^ 0x04C1_1DB7 } else { crc << 1 };
    let crc = section.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, shift));
    let mut packet = [&map[..4], &[0], &section, &crc.to_be_bytes()].concat();
    packet.resize(188, 0xFF);
    packet
}

/// Each payload is shown with the picture of its number.
pub fn with_stream(clip: &[u8], pid: u16, descriptor: &[u8], payloads: &[(usize, Vec<u8>)]) -> Vec<u8> {
    let entry = [&[6, 0xE0 | (pid >> 8) as u8, pid as u8, 0xF0, descriptor.len() as u8], descriptor].concat();
    let relist =
        |packet: &[u8]| if media::pid(packet) == MAP_PID { with_map_entry(packet, &entry) } else { packet.to_vec() };
    let listed: Vec<u8> = clip.chunks(188).flat_map(relist).collect();
    let stream = by_picture(&listed, |number, pts, picture| {
        let mut out = picture.to_vec();
        for (_, payload) in payloads.iter().filter(|(own, _)| *own == number) {
            let mut pes =
                [&[0, 0, 1, 0xBD][..], &(39 + payload.len() as u16).to_be_bytes(), &[0x84, 0x80, 36]].concat();
            pes.extend(
                [0x21 | pts >> 29 & 0x0E, pts >> 22, pts >> 14 | 1, pts >> 7, pts << 1 | 1].map(|bits| bits as u8),
            );
            // Teletext's header is always this long.
            pes.resize(45, 0xFF);
            out.extend(packets(pid, &[], &[&pes[..], payload].concat()));
        }
        out
    });
    counted(stream, pid)
}

/// Each picture gets the triplets of its number. The codec is named as ffmpeg names it.
pub fn with_captions(clip: &[u8], codec: &str, triplets: impl Fn(usize) -> Vec<u8>) -> Vec<u8> {
    let stream = by_picture(clip, |number, _, picture| {
        let triplets = triplets(number);
        let data = [&b"GA94\x03"[..], &[0x40 | (triplets.len() / 3) as u8, 0xFF], &triplets, &[0xFF]].concat();
        let sei =
            |header: &[u8]| [&[0, 0, 1], header, &[4, 3 + data.len() as u8, 0xB5, 0, 0x31], &data, &[0x80]].concat();
        let (unit, is_slice): (_, fn(u8) -> bool) = match codec {
            "mpeg2video" => ([&[0, 0, 1, 0xB2], &data[..]].concat(), |code| code == 1),
            "libx264" => (sei(&[6]), |header| matches!(header & 31, 1 | 5)),
            _ => (sei(&[39 << 1, 1]), |header| header >> 1 < 32),
        };
        let mut pes = media::pes(picture, VIDEO).remove(0);
        let slice = (9..).find(|&at| pes[at..].starts_with(&[0, 0, 1]) && is_slice(pes[at + 3])).unwrap();
        pes.splice(slice..slice, unit);
        pes[4..6].fill(0);
        let has_clock = picture[3] & 0x20 != 0 && picture[4] >= 7 && picture[5] & 0x10 != 0;
        let mut out = packets(VIDEO, if has_clock { &picture[5..12] } else { &[] }, &pes);
        out.extend(picture.chunks(188).filter(|packet| media::pid(packet) != VIDEO).flatten());
        out
    });
    counted(stream, VIDEO)
}

fn with_parity(byte: u8) -> u8 {
    byte | u8::from(byte.count_ones().is_multiple_of(2)) << 7
}

/// CEA-608's pairs for a script such as `<1420><1470>Hi<142F>`. A control code is sent twice.
pub fn caption_pairs(script: &str) -> Vec<[u8; 2]> {
    let mut pairs = Vec::new();
    for (index, part) in script.split(['<', '>']).enumerate() {
        if index % 2 == 1 {
            pairs.extend([u16::from_str_radix(part, 16).unwrap().to_be_bytes(); 2]);
        } else {
            pairs.extend(part.as_bytes().chunks(2).map(|pair| [pair[0], pair.get(1).copied().unwrap_or(0)]));
        }
    }
    pairs.into_iter().map(|pair| pair.map(with_parity)).collect()
}

/// For `with_captions`: a pair with each picture, in the first field.
pub fn pair_by_pair(pairs: &[[u8; 2]]) -> impl Fn(usize) -> Vec<u8> {
    |number| [&[0xFC], &pairs.get(number).unwrap_or(&[0x80; 2])[..]].concat()
}

/// Of page 1.
pub fn dvb_descriptor(language: &str) -> Vec<u8> {
    [&[0x59, 8], language.as_bytes(), &[0x10, 0, 1, 0, 1]].concat()
}

/// One PES packet's data, with the end of the display set. Each segment begins with its type.
pub fn dvb_display_set(segments: &[Vec<u8>]) -> Vec<u8> {
    let mut data = vec![0x20, 0];
    for segment in segments.iter().chain([&vec![0x80]]) {
        data.extend([&[0x0F, segment[0], 0, 1][..], &(segment.len() as u16 - 1).to_be_bytes(), &segment[1..]].concat());
    }
    data.push(0xFF);
    data
}

/// Of page 888.
pub fn teletext_descriptor(language: &str) -> Vec<u8> {
    [&[0x56, 5], language.as_bytes(), &[2 << 3, 0x88]].concat()
}

fn hamming_8(value: u8) -> u8 {
    let [a, b, c, d] = [0, 1, 2, 3].map(|bit| value >> bit & 1);
    let byte = (1 ^ a ^ c ^ d) | a << 1 | (1 ^ a ^ b ^ d) << 2 | b << 3 | (1 ^ a ^ b ^ c) << 4 | c << 5 | d << 7;
    byte | u8::from(byte.count_ones().is_multiple_of(2)) << 6
}

fn hamming_24(value: u32) -> [u8; 3] {
    let mut word = (value & 1) << 2 | (value & 0x0E) << 3 | (value & 0x7F0) << 4 | (value & 0x3_F800) << 5;
    for test in [1, 2, 4, 8, 16] {
        let ones = (1..=23).filter(|position| position & test != 0 && word >> (position - 1) & 1 == 1).count();
        word |= u32::from(ones.is_multiple_of(2)) << (test - 1);
    }
    let [first, second, third, _] = word.to_le_bytes();
    [first, second, third | u8::from(word.count_ones().is_multiple_of(2)) << 7]
}

/// A data unit of magazine 8.
fn teletext_packet(number: u8, data: &[u8]) -> Vec<u8> {
    let mut packet = [&[hamming_8(number << 3 & 15), hamming_8(number >> 1)], data].concat();
    packet.resize(42, b' ');
    [3, 44, 0xE7, 0xE4].into_iter().chain(packet.into_iter().map(u8::reverse_bits)).collect()
}

/// Packet 26 or 28. The last triplet fills it.
#[allow(dead_code, reason = "only the unit tests need it")]
pub fn teletext_triplets(number: u8, triplets: &[u32]) -> Vec<u8> {
    let all = (0..13).flat_map(|at| hamming_24(triplets[at.min(triplets.len() - 1)]));
    teletext_packet(number, &[hamming_8(0)].into_iter().chain(all).collect::<Vec<_>>())
}

/// In double height, and in a box.
pub fn teletext_row(number: u8, text: &[u8]) -> Vec<u8> {
    teletext_packet(
        number,
        &[b"\x0D\x0B\x0B", text, b"\x0A\x0A"].concat().into_iter().map(with_parity).collect::<Vec<_>>(),
    )
}

/// One PES packet's data: page 888 with this national option, and a header that ends it.
pub fn teletext_page(option: u8, packets: &[Vec<u8>]) -> Vec<u8> {
    let header =
        |digit: u8| teletext_packet(0, &[digit, digit, 0, 8, 0, 8, 1, option.reverse_bits() >> 4].map(hamming_8));
    let mut data = [vec![0x10], header(8), packets.concat(), header(7)].concat();
    while !(45 + data.len()).is_multiple_of(184) {
        data.extend([&[0xFF, 44][..], &[0xFF; 44]].concat());
    }
    data
}
