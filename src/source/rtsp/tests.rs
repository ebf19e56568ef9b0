//! Cameras as they are, each a scripted stream of RTP packets in virtual time. ffmpeg judges what we make of it.

use super::{Camera, Delivery, Description};
use crate::source::Chunk;
use base64::Engine;
use codecs::nal;
use test_support::media::{self, AUDIO, VIDEO};

const FRAGMENT: usize = 300;
pub const X264: &str = "-c:v libx264 -x264-params keyint=12:slices=2:b-adapt=0:scenecut=0";
pub const X265: &str = "-c:v libx265 -x265-params log-level=none:keyint=12:open-gop=0";

#[derive(Clone)]
pub struct Rtp {
    pub track: usize,
    pub arrival: f64,
    pub stamp: u32,
    is_marked: bool,
    pub payload: Vec<u8>,
}

pub struct Script {
    pub clip: Vec<u8>,
    pub sdp: String,
    pub packets: Vec<Rtp>,
}

fn fragments(unit: &[u8], is_hevc: bool) -> Vec<Vec<u8>> {
    if unit.len() <= FRAGMENT {
        return vec![unit.to_vec()];
    }
    let (header, unit_type, body) = match is_hevc {
        true => (vec![49 << 1, unit[1]], unit[0] >> 1, &unit[2..]),
        false => (vec![unit[0] & 0x60 | 28], unit[0] & 31, &unit[1..]),
    };
    let last = (body.len() - 1) / (FRAGMENT - 3);
    let flags = |at| u8::from(at == 0) << 7 | u8::from(at == last) << 6 | unit_type;
    body.chunks(FRAGMENT - 3).enumerate().map(|(at, part)| [&header[..], &[flags(at)], part].concat()).collect()
}

impl Script {
    /// A camera that keeps the rules, with its parameter sets only in the SDP. `pack` makes payloads of a picture's units.
    fn packed(options: &str, keeps_sets: bool, pack: impl Fn(Vec<Vec<u8>>) -> Vec<Vec<u8>>) -> Self {
        let clip = media::clip(2.0, &format!("-s 176x144 -an {options}"));
        let is_hevc = options == X265;
        let unit_type = |unit: &[u8]| if is_hevc { unit[0] >> 1 } else { (unit[0] & 31) + 26 };
        let mut sets = Vec::new();
        let mut packets = Vec::new();
        for (at, (pes, pts)) in media::pes(&clip, VIDEO).iter().zip(media::times(&clip, VIDEO)).enumerate() {
            let bytes = &pes[9 + usize::from(pes[8])..];
            let mut units: Vec<_> = nal::units(bytes).skip(1).map(|unit| bytes[unit.body].to_vec()).collect();
            let is_set = |unit: &Vec<u8>| (33 - u8::from(is_hevc)..=34).contains(&unit_type(unit));
            if at == 0 {
                sets = units
                    .iter()
                    .filter(|unit| is_set(unit))
                    .map(|set| base64::prelude::BASE64_STANDARD.encode(set))
                    .collect();
            }
            units.retain(|unit| keeps_sets || !is_set(unit));
            let payloads = pack(units);
            let count = payloads.len();
            packets.extend(payloads.into_iter().enumerate().map(|(index, payload)| Rtp {
                track: 0,
                arrival: at as f64 / 25.0,
                stamp: (pts as u32).wrapping_sub(200_000),
                is_marked: index + 1 == count,
                payload,
            }));
        }
        let format = match &sets[..] {
            [vps, sps, pps] => format!("H265/90000\na=fmtp:96 sprop-vps={vps};sprop-sps={sps};sprop-pps={pps}"),
            sets => format!("H264/90000\na=fmtp:96 sprop-parameter-sets={}", sets.join(",")),
        };
        Self { clip, sdp: format!("m=video 0 RTP/AVP 96\na=rtpmap:96 {format}\n"), packets }
    }

    pub fn new(options: &str, keeps_sets: bool) -> Self {
        Self::packed(options, keeps_sets, |units| {
            units.iter().flat_map(|unit| fragments(unit, options == X265)).collect()
        })
    }

    pub fn with_sound(mut self, description: &str, step: u32, seconds: f64, payloads: Vec<Vec<u8>>) -> Self {
        self.sdp += &format!("m=audio 0 RTP/AVP 96\n{description}\n");
        let packet = |(at, payload)| Rtp {
            track: 1,
            arrival: f64::from(at + 1) * seconds,
            stamp: at * step,
            is_marked: true,
            payload,
        };
        self.packets.extend((0..).zip(payloads).map(packet));
        self.packets.sort_by(|one, other| one.arrival.total_cmp(&other.arrival));
        self
    }

    fn edited(mut self, edit: impl Fn(usize, &mut Rtp)) -> Self {
        self.packets.iter_mut().enumerate().for_each(|(at, packet)| edit(at, packet));
        self
    }

    pub fn datagrams(&self) -> Vec<Vec<u8>> {
        let mut numbers = [65_500u16; 2];
        let datagram = |packet: &Rtp| {
            numbers[packet.track] = numbers[packet.track].wrapping_add(1);
            let first = [0x80, u8::from(packet.is_marked) << 7 | 96];
            [&first[..], &numbers[packet.track].to_be_bytes(), &packet.stamp.to_be_bytes(), &[7; 4], &packet.payload]
                .concat()
        };
        self.packets.iter().map(datagram).collect()
    }

    /// Over a path that delivers these of its packets, in this order.
    fn stream_of(&self, order: impl Iterator<Item = usize>) -> Vec<u8> {
        let (mut camera, _) = Camera::new(&Description::read(self.sdp.as_bytes()).media).unwrap();
        let datagrams = self.datagrams();
        let mut chunk = Chunk::default();
        for at in order {
            let Rtp { track, arrival, .. } = self.packets[at];
            camera.push(track, arrival, &datagrams[at], Delivery::Datagrams);
            camera.settle(arrival, &mut chunk).unwrap();
        }
        media::assert_well_framed(&chunk.bytes);
        chunk.bytes
    }

    pub fn stream(&self) -> Vec<u8> {
        self.stream_of(0..self.packets.len())
    }

    /// The last picture may still be waiting for the next.
    #[track_caller]
    pub fn assert_shows_all(&self, stream: &[u8]) {
        let shown = media::frames(stream);
        assert!(shown.len() >= 49 && shown[..45] == media::frames(&self.clip)[..45], "{} pictures", shown.len());
    }

    #[track_caller]
    pub fn assert_plays_in_time(&self) {
        let stream = self.stream();
        self.assert_shows_all(&stream);
        let steps = |stream| {
            media::times(stream, VIDEO).windows(2).take(48).map(|two| two[1].wrapping_sub(two[0])).collect::<Vec<_>>()
        };
        assert_eq!(steps(&stream), steps(&self.clip));
        assert_eq!(media::filter("ffmpeg", "-v warning -i - -c copy -f null -", &stream).1, "");
    }
}

#[test]
fn b_pictures_and_parameter_sets_that_are_only_in_the_sdp_play_from_any_key_picture() {
    for options in [X264, X265] {
        let script = Script::new(options, false);
        script.assert_plays_in_time();
        let stream = script.stream();
        let second_key = media::picture_starts(&stream).nth(12).unwrap();
        assert_eq!(media::frames(&stream[second_key - 2 * 188..]).len(), 38);
    }
}

#[test]
fn parameter_sets_in_the_sdp_that_are_empty_invalid_or_stale_give_way_to_the_streams() {
    for sets in ["", ",", "AAAA,!!!", "aM48gA==,Zw==", "AAAAAWdCAB6VqCgPZA==,AAAAAWjOPIA"] {
        let mut script = Script::new(X264, true);
        script.sdp = format!("m=video 0 RTP/AVP 35\na=rtpmap:35 H264/90000\na=fmtp:35 sprop-parameter-sets={sets}");
        script.assert_plays_in_time();
    }
}

#[test]
fn marker_bits_that_are_never_set_always_set_or_go_wrong_later_change_no_picture() {
    let markers: [fn(usize, bool) -> bool; 3] = [|_, _| false, |_, _| true, |at, own| own || at > 80];
    for options in [X264, X265] {
        for marker in markers {
            Script::new(options, true)
                .edited(|at, packet| packet.is_marked = marker(at, packet.is_marked))
                .assert_plays_in_time();
        }
    }
}

#[test]
fn timestamps_that_differ_within_a_picture_change_no_picture() {
    let is_later_fragment = |packet: &Rtp| packet.payload[0] & 31 == 28 && packet.payload[1] & 0x80 == 0;
    let is_set = |packet: &Rtp| matches!(packet.payload[0] & 31, 7 | 8);
    let edit = |at, packet: &mut Rtp| {
        if is_later_fragment(packet) || is_set(packet) {
            packet.stamp = at as u32;
        }
    };
    Script::new(X264, true).edited(edit).assert_plays_in_time();
}

#[test]
fn units_that_are_aggregated_run_together_or_never_ended_are_told_apart() {
    let aggregated = |units: Vec<Vec<u8>>| {
        let sized = units.iter().flat_map(|unit| [&(unit.len() as u16).to_be_bytes()[..], unit].concat());
        vec![[24].into_iter().chain(sized).collect()]
    };
    Script::packed(X264, true, aggregated).assert_plays_in_time();
    Script::packed(X264, true, |units| fragments(&units.join(&[0, 0, 0, 1][..]), false)).assert_plays_in_time();
    Script::packed(X264, true, |units| units.iter().map(|unit| [&[0, 0, 0, 1], &unit[..]].concat()).collect())
        .assert_plays_in_time();
    let unended = |_, packet: &mut Rtp| {
        if packet.payload[0] & 31 == 28 {
            packet.payload[1] &= !0x40;
        }
    };
    Script::new(X264, true).edited(unended).assert_plays_in_time();
}

#[test]
fn datagrams_are_put_in_order_and_a_lost_one_costs_nothing_past_the_next_key_picture() {
    let script = Script::new(X264, true);
    let count = script.packets.len();
    let swapped = (0..count).map(|at| if at > 1 && at + 2 < count { at ^ 1 } else { at });
    script.assert_shows_all(&script.stream_of(swapped.flat_map(|at| [at, at])));
    let originals = media::frames(&script.clip);
    for lost in (0..count).filter(|&at| (0.04..0.2).contains(&script.packets[at].arrival)).step_by(3) {
        let shown = media::decode(&script.stream_of((0..count).filter(|&at| at != lost))).frames;
        assert!(shown.len() >= 48 && shown.ends_with(&originals[12..]), "{lost}");
    }
}

#[test]
fn a_padding_bit_with_no_padding_loses_no_packet() {
    let (mut camera, _) = Camera::new(&Description::read(b"m=audio 0 RTP/AVP 8").media).unwrap();
    let mut chunk = Chunk::default();
    for number in 0..9u16 {
        let packet =
            [&[0xA0, 8][..], &number.to_be_bytes(), &(160 * u32::from(number)).to_be_bytes(), &[0; 164]].concat();
        camera.push(0, f64::from(number) / 50.0, &packet, Delivery::InOrder);
        camera.settle(f64::from(number) / 50.0, &mut chunk).unwrap();
    }
    assert_eq!(media::pes(&chunk.bytes, AUDIO).len(), 2);
}

#[test]
fn an_access_unit_past_the_limit_is_refused() {
    let (mut camera, _) = Camera::new(&Description::read(Script::new(X264, true).sdp.as_bytes()).media).unwrap();
    let fragment = |number: u16| {
        let flags = if number == 0 { 0x85 } else { 5 };
        [&[0x80, 96][..], &number.to_be_bytes(), &[0; 8], &[28, flags], &[0x55; 60_000]].concat()
    };
    let pushed = (0..300).try_for_each(|number| {
        camera.push(0, 0.0, &fragment(number), Delivery::InOrder);
        camera.settle(0.0, &mut Chunk::default())
    });
    assert!(pushed.unwrap_err().cause.contains("16 MiB"));
}

#[test]
fn aac_keeps_its_bits_in_every_payload_format() {
    let adts = media::clip(2.0, "-vn -c:a aac -ar 16000 -f adts");
    let frames: Vec<_> = containers::audio::FrameHeader::all(&adts).map(|(_, frame)| frame).collect();
    let generic = |frame: &[u8]| [&[0, 16][..], &((frame.len() as u16) << 3).to_be_bytes(), frame].concat();
    let latm = |frame: &[u8]| [&vec![255; frame.len() / 255][..], &[(frame.len() % 255) as u8], frame].concat();
    let all = |pack: &dyn Fn(&[u8]) -> Vec<u8>, header| frames.iter().map(|frame| pack(&frame[header..])).collect();
    let hbr = "a=rtpmap:96 mpeg4-generic/16000\na=fmtp:96 SizeLength=13;IndexLength=3;IndexDeltaLength=3;config=1408";
    for (description, payloads) in [
        (hbr, all(&generic, 7)),
        (hbr, all(&generic, 0)),
        ("a=rtpmap:96 MPEG4-GENERIC/16000/1", all(&generic, 7)),
        ("a=rtpmap:96 MP4A-LATM/16000\na=fmtp:96 cpresent=0;config=400028103fc0", all(&latm, 7)),
    ] {
        let stream = Script::new(X264, true).with_sound(description, 1024, 0.064, payloads).stream();
        let carried: Vec<_> = media::pes(&stream, AUDIO).iter().flat_map(|pes| pes[14..].to_vec()).collect();
        assert!(carried == adts, "{description}");
        assert!(media::times(&stream, AUDIO).windows(2).all(|two| two[1] - two[0] == 5760));
    }
}

#[test]
fn sound_that_is_described_and_never_comes_is_not_listed() {
    let stream = Script::new(X264, true).with_sound("a=rtpmap:96 PCMA/8000", 160, 0.02, Vec::new()).stream();
    let listed = media::filter("ffprobe", "-v error -show_entries stream=codec_type -of csv=p=0 -", &stream).0;
    assert!(listed.starts_with(b"video") && !String::from_utf8(listed).unwrap().contains("audio"));
}

#[test]
fn video_of_another_codec_is_named() {
    let description = Description::read(b"m=video 0 RTP/AVP 26\nm=audio 0 RTP/AVP 0");
    assert!(Camera::new(&description.media).err().unwrap().to_string().contains("JPEG"));
}
