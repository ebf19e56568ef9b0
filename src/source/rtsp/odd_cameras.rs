//! Cameras that say untrue things of their codecs and packets, in virtual time. ffmpeg judges what we make of them.

use super::tests::{Script, X264, X265};
use super::{Camera, Delivery, Description};
use crate::net::Failure;
use crate::source::Chunk;
use test_support::media::{self, AUDIO, VIDEO};

const DELIVERIES: [Delivery; 2] = [Delivery::InOrder, Delivery::Datagrams];

#[derive(Clone)]
pub struct Sent {
    pub track: usize,
    pub arrival: f64,
    pub bytes: Vec<u8>,
}

pub fn rtp(payload_type: u8, number: u16, stamp: u32, payload: &[u8]) -> Vec<u8> {
    [&[0x80, payload_type][..], &number.to_be_bytes(), &stamp.to_be_bytes(), &[7; 4], payload].concat()
}

fn sent(script: &Script) -> Vec<Sent> {
    let packets = script.packets.iter().zip(script.datagrams());
    packets.map(|(packet, bytes)| Sent { track: packet.track, arrival: packet.arrival, bytes }).collect()
}

fn retyped(mut packets: Vec<Sent>, payload_type: u8) -> Vec<Sent> {
    packets.iter_mut().for_each(|packet| packet.bytes[1] = packet.bytes[1] & 0x80 | payload_type);
    packets
}

pub fn camera(sdp: &str) -> Camera {
    Camera::new(&Description::read(sdp.as_bytes()).media).unwrap().0
}

pub fn play(mut camera: Camera, packets: &[Sent], delivery: Delivery) -> Result<Chunk, Failure> {
    let mut chunk = Chunk::default();
    for packet in packets {
        camera.push(packet.track, packet.arrival, &packet.bytes, delivery);
        camera.settle(packet.arrival, &mut chunk)?;
    }
    Ok(chunk)
}

#[track_caller]
fn assert_plays(script: &Script, packets: &[Sent]) {
    for delivery in DELIVERIES {
        let chunk = play(camera(&script.sdp), packets, delivery).unwrap();
        script.assert_shows_all(&chunk.bytes);
        assert_eq!(chunk.losses.lost, 0);
    }
}

#[test]
fn ezviz_calls_h264_h265_and_others_do_the_reverse_or_name_no_codec() {
    for (options, own, other) in [(X264, "H264/", "H265/"), (X265, "H265/", "H264/")] {
        for keeps_sets in [true, false] {
            let mut script = Script::new(options, keeps_sets);
            script.sdp = script.sdp.replace(own, other);
            script.assert_plays_in_time();
        }
        let mut script = Script::new(options, true);
        script.sdp = "m=video 0 RTP/AVP 96".into();
        script.assert_plays_in_time();
    }
}

#[test]
fn video_that_names_its_codec_is_preferred_to_video_that_does_not() {
    let named = "m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\n";
    let sdp = format!("m=video 0 RTP/AVP 107\n{named}{named}");
    assert_eq!(Camera::new(&Description::read(sdp.as_bytes()).media).unwrap().1, [1]);
}

#[test]
fn a_codec_that_is_changed_in_mid_session_is_followed() {
    let (mut script, later) = (Script::new(X264, true), Script::new(X265, true));
    for mut packet in later.packets.clone() {
        packet.arrival += 2.0;
        packet.stamp = packet.stamp.wrapping_add(180_000);
        script.packets.push(packet);
    }
    let stream = script.stream();
    let change = media::picture_starts(&stream).nth(50).unwrap();
    script.assert_shows_all(&stream[..change - 2 * 188]);
    later.assert_shows_all(&stream[change - 2 * 188..]);
}

#[test]
fn video_that_is_neither_codec_is_said_to_be_so() {
    let mut dice = fastrand::Rng::with_seed(1);
    let packet = |number| Sent { track: 0, arrival: 0.0, bytes: rtp(96, number, 0, &dice.u128(..).to_be_bytes()) };
    let packets: Vec<_> = (0..100).map(packet).collect();
    let failure = play(camera("m=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000"), &packets, Delivery::InOrder).err();
    assert!(failure.unwrap().cause.contains("neither H.264 nor H.265"));
}

#[test]
fn mpeg_ts_that_is_called_h264_passes_unchanged() {
    let script = Script::new(X264, true);
    let packet = |(number, payload)| Sent { track: 0, arrival: 0.0, bytes: rtp(96, number, 0, payload) };
    let packets: Vec<_> = (0..).zip(script.clip.chunks(7 * 188)).map(packet).collect();
    assert!(play(camera(&script.sdp), &packets, Delivery::Datagrams).unwrap().bytes == script.clip);
}

#[test]
fn the_second_format_of_a_list_is_played_with_its_own_parameter_sets() {
    for first in ["H265", "JPEG"] {
        let mut script = Script::new(X264, false);
        script.sdp = script.sdp.replace("RTP/AVP 96", &format!("RTP/AVP 98 96\na=rtpmap:98 {first}/90000"));
        script.assert_plays_in_time();
    }
}

/// Before each picture, the first too. `takes_number` gives it one of its own.
fn with_private_packets(packets: Vec<Sent>, takes_number: bool) -> Vec<Sent> {
    let mut all: Vec<Sent> = Vec::new();
    let mut number = 65_000u16;
    for mut packet in packets {
        if all.last().is_none_or(|last| last.arrival < packet.arrival) {
            all.push(Sent { bytes: rtp(50, number, 0, &[0x41; 3]), ..packet });
            number = number.wrapping_add(takes_number.into());
        }
        packet.bytes[2..4].copy_from_slice(&number.to_be_bytes());
        number = number.wrapping_add(1);
        all.push(packet);
    }
    all
}

#[test]
fn uniview_and_geovision_send_private_packets_that_share_or_take_numbers() {
    let script = Script::new(X264, true);
    for takes_number in [false, true] {
        for payload_type in [96, 105] {
            assert_plays(&script, &with_private_packets(retyped(sent(&script), payload_type), takes_number));
        }
    }
}

#[test]
fn a_loss_beside_a_private_packet_is_still_a_loss() {
    let script = Script::new(X264, true);
    for takes_number in [false, true] {
        let mut packets = with_private_packets(sent(&script), takes_number);
        let private = packets.iter().position(|packet| packet.arrival > 1.0).unwrap();
        packets.remove(private + 1);
        assert_eq!(play(camera(&script.sdp), &packets, Delivery::Datagrams).unwrap().losses.lost, 1);
    }
}

#[test]
fn uniview_changes_its_ssrc_as_it_goes() {
    let script = Script::new(X264, true);
    for run in [1, 3, 40] {
        let mut packets = sent(&script);
        packets.iter_mut().enumerate().for_each(|(at, packet)| packet.bytes[11] = (at / run) as u8);
        assert_plays(&script, &packets);
    }
}

#[test]
fn reports_and_sound_that_come_where_the_video_does_are_told_from_it() {
    let script = Script::new(X264, true).with_sound("a=rtpmap:96 PCMA/8000", 160, 0.02, vec![vec![0x20; 160]; 100]);
    let sdp = script.sdp.replace("audio 0 RTP/AVP 96\na=rtpmap:96", "audio 0 RTP/AVP 8\na=rtpmap:8");
    let mut packets = Vec::new();
    for mut packet in sent(&script) {
        if packet.track == 1 {
            packet.bytes[1] = 8;
            packets.push(Sent { track: 0, bytes: [&[0x80, 200, 0, 6][..], &[0; 24]].concat(), ..packet });
        }
        packets.push(Sent { track: 0, ..packet });
    }
    let chunk = play(camera(&sdp), &packets, Delivery::Datagrams).unwrap();
    script.assert_shows_all(&chunk.bytes);
    assert_eq!((chunk.g711.len(), chunk.losses.lost), (100, 0));
}

#[test]
fn a_publisher_that_runs_ahead_falls_behind_or_stalls_keeps_its_timestamps() {
    let script = Script::new(X264, true).with_sound("a=rtpmap:96 PCMA/8000", 160, 0.02, vec![vec![0x20; 160]; 100]);
    let paces: [fn(f64) -> f64; 3] = [
        |time| time / 20.0,
        |time| if time < 8.0 { 1.5 * time } else { time.max(12.0) },
        |time| if time % 7.0 < 4.0 { time } else { time - time % 7.0 + 7.0 },
    ];
    for pace in paces {
        let mut numbers = [0; 2];
        let mut packets = Vec::new();
        for (lap, mut packet) in (0..10).flat_map(|lap| sent(&script).into_iter().map(move |packet| (lap, packet))) {
            let stamp = u32::from_be_bytes(packet.bytes[4..8].try_into().unwrap());
            let stamp = stamp.wrapping_add([180_000, 16_000][packet.track] * lap);
            numbers[packet.track] += 1;
            packet.bytes[2..8].copy_from_slice(&rtp(96, numbers[packet.track], stamp, &[])[2..8]);
            packets.push(Sent { arrival: pace(packet.arrival + 2.0 * f64::from(lap)), ..packet });
        }
        let mut camera = camera(&script.sdp);
        camera.trust_timestamps();
        let stream = play(camera, &packets, Delivery::InOrder).unwrap().bytes;
        for (pid, step) in [(VIDEO, 3600), (AUDIO, 6480)] {
            let mut times = media::times(&stream, pid);
            times.sort();
            assert!(times.len() as u64 * step > 19 * 90_000 && times.windows(2).all(|two| two[1] - two[0] == step));
        }
    }
}

#[test]
fn a_publishers_sound_is_where_its_reports_put_it_from_the_first_packet() {
    const LATE: f64 = 0.9;
    let script = Script::new("-c:v libx264 -bf 0", true);
    let script = script.with_sound("a=rtpmap:96 PCMA/8000", 160, 0.02, vec![vec![0x20; 160]; 100]);
    let report = |track, stamp: u32| {
        let bytes = [&[0x80, 200, 0, 6][..], &[9; 12], &stamp.to_be_bytes()].concat();
        Sent { track, arrival: 0.0, bytes }
    };
    for late_track in [0, 1] {
        let mut packets = sent(&script);
        packets
            .iter_mut()
            .filter(|own| own.track == late_track)
            .for_each(|own| own.arrival += LATE / [2.0, 1.0][late_track]);
        packets.sort_by(|one, other| one.arrival.total_cmp(&other.arrival));
        packets.splice(..0, [report(0, script.packets[0].stamp), report(1, 0)]);
        let mut camera = camera(&script.sdp);
        camera.trust_timestamps();
        let chunk = play(camera, &packets, Delivery::InOrder).unwrap();
        let first_picture = media::times(&chunk.bytes, VIDEO)[0];
        assert!((0..).zip(&chunk.g711).all(|(at, packet)| packet.pts.0.abs_diff(first_picture + 1800 * at) <= 1));
    }
}
