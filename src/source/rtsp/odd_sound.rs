//! Cameras that say untrue things of their sound, in virtual time. ffmpeg judges what we make of it.

use super::Delivery;
use super::odd_cameras::{Sent, camera, play, rtp};
use crate::source::Chunk;
use containers::audio::{FrameHeader, Pcm};
use test_support::media::{self, AUDIO};

/// Of the tone, in Hz.
const PITCH: usize = 440;

/// A tone in packets of one size, which come in real time. `ticks` is the timestamps' step in a second.
fn tone(payload_type: u8, seconds: u32, ticks: u32, options: &str) -> Vec<Sent> {
    let coded = media::clip(seconds.into(), &format!("-vn {options}"));
    let payloads: Vec<Vec<u8>> = match options.contains("adts") {
        true => FrameHeader::all(&coded).map(|(_, frame)| frame.to_vec()).collect(),
        false => coded.chunks(coded.len() / (50 * seconds as usize)).map(Vec::from).collect(),
    };
    let length = if options.contains("adts") { 0.064 } else { 0.02 };
    let packet = |(number, payload): (u16, &Vec<u8>)| {
        let stamp = (f64::from(number) * length * f64::from(ticks)).round() as u32;
        Sent { track: 0, arrival: f64::from(number + 1) * length, bytes: rtp(payload_type, number, stamp, payload) }
    };
    (0..).zip(&payloads).map(packet).collect()
}

/// The stream's last two seconds must be the tone, clean and without a gap.
#[track_caller]
fn assert_ends_in_tone(format: &str, packets: &[Sent]) -> Chunk {
    let chunk = play(camera(&format!("m=audio 0 RTP/AVP {format}")), packets, Delivery::Datagrams).unwrap();
    let times = media::times(&chunk.bytes, AUDIO);
    let count = times.iter().filter(|&&time| time + 180_000 > times[times.len() - 1]).count();
    let steps: Vec<_> = times[times.len() - count..].windows(2).map(|two| two[1] - two[0]).collect();
    assert!(steps.iter().all(|&step| step == steps[0]), "{format}: {steps:?}");
    let last: Vec<u8> =
        media::pes(&chunk.bytes, AUDIO)[times.len() - count..].iter().flat_map(|pes| pes[14..].to_vec()).collect();
    let heard = Pcm::Linear.mono(&media::filter("ffmpeg", "-v error -i - -ar 8000 -f s16be -", &last).0, 1);
    assert!(heard.len().abs_diff(16_000) < 800, "{format}: {} samples", heard.len());
    let second = &heard[4000..12_000];
    let part = |wave: fn(f64) -> f64| {
        let phase = |at: usize| std::f64::consts::TAU * (PITCH * at) as f64 / 8000.0;
        second.iter().enumerate().map(|(at, sample)| sample * wave(phase(at))).sum::<f64>().powi(2) / 4000.0
    };
    let energy: f64 = second.iter().map(|sample| sample * sample).sum();
    let purity = (part(f64::sin) + part(f64::cos)) / energy;
    assert!(purity > 0.98 && (40.0..80.0).contains(&energy), "{format}: {purity:.3} of {energy:.0}");
    chunk
}

const A_LAW: &str = "-c:a pcm_alaw -ar 8000 -f alaw";

#[test]
fn a_static_payload_type_outranks_the_sdp_and_an_unknown_one_does_not() {
    for (format, payload_type) in [("0", 8), ("97\na=rtpmap:97 MPEG4-GENERIC/16000", 8), ("8", 101)] {
        let chunk = assert_ends_in_tone(format, &tone(payload_type, 3, 8000, A_LAW));
        assert!(chunk.g711.len() == 150 && chunk.g711.iter().all(|packet| packet.law == Pcm::ALaw));
    }
}

#[test]
fn comfort_noise_among_the_sound_is_passed_over() {
    let mut packets = tone(8, 3, 8000, A_LAW);
    packets.insert(0, Sent { track: 0, arrival: 0.0, bytes: rtp(13, u16::MAX, 0, &[40]) });
    assert_eq!(assert_ends_in_tone("8 13", &packets).g711.len(), 150);
}

#[test]
fn sound_that_is_stamped_by_another_clock_than_stated_plays_evenly() {
    for ticks in [1000, 16_000, 90_000] {
        assert_ends_in_tone("8", &tone(8, 5, ticks, A_LAW));
    }
    assert_ends_in_tone("8\na=rtpmap:8 PCMA/90000", &tone(8, 5, 8000, A_LAW));
}

#[test]
fn sound_that_is_sampled_at_another_rate_than_stated_gets_its_true_pitch() {
    assert_ends_in_tone("8", &tone(8, 12, 16_000, "-c:a pcm_alaw -ar 16000 -f alaw"));
    assert_ends_in_tone("8\na=rtpmap:8 PCMA/16000", &tone(8, 12, 8000, A_LAW));
}

#[test]
fn aac_plays_under_another_name_at_another_rate_or_without_its_headers() {
    let bare = tone(97, 12, 16_000, "-c:a aac -ar 16000 -f adts");
    let with_headers = |packet: &Sent| {
        let frame = &packet.bytes[12 + 7..];
        let headers = [[0, 16], ((frame.len() as u16) << 3).to_be_bytes()].concat();
        Sent { bytes: [&packet.bytes[..12], &headers, frame].concat(), ..*packet }
    };
    let generic: Vec<_> = bare.iter().map(with_headers).collect();
    assert_ends_in_tone("97\na=rtpmap:97 MPEG4-GENERIC/16000", &bare);
    for name in ["MP4A-LATM/16000", "PCMA/16000", "MPEG4-GENERIC/8000", "MPEG4-GENERIC/16000\na=fmtp:97 config=1188"] {
        assert_ends_in_tone(&format!("97\na=rtpmap:97 {name}"), &generic);
    }
    let mut after_other_sound = generic;
    after_other_sound[0].bytes[12..].fill(0xD5);
    assert_ends_in_tone("97\na=rtpmap:97 PCMA/16000", &after_other_sound);
}

#[test]
fn sound_that_now_and_then_looks_like_aac_stays_what_it_is() {
    let mut packets = tone(8, 3, 8000, A_LAW);
    for at in [5, 10, 15] {
        packets[at].bytes[12..16].copy_from_slice([[0, 16], (156u16 << 3).to_be_bytes()].as_flattened());
    }
    assert_eq!(assert_ends_in_tone("8", &packets).g711.len(), 150);
}

#[test]
fn g726_plays_whatever_rate_and_bit_order_its_name_says_and_is_g711_too() {
    for (name, kbits, format) in [
        ("G726-16", 16, "g726le"),
        ("AAL2-G726-24", 24, "g726"),
        ("G726-32", 32, "g726"),
        ("AAL2-G726-32", 32, "g726le"),
        ("G726-32", 16, "g726le"),
        ("G726", 24, "g726"),
    ] {
        let packets = tone(97, 5, 8000, &format!("-ar 8000 -c:a {format} -b:a {kbits}k -f {format}"));
        let chunk = assert_ends_in_tone(&format!("97\na=rtpmap:97 {name}/8000"), &packets);
        assert!(chunk.g711.len() == 250 && chunk.g711[249].bytes.len() == 160, "{name}");
    }
}
