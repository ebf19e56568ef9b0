//! Live HEVC: switching at any picture, key pictures made P pictures, and pictures cut short.

use super::cut::{assert_whole_and_back_on_the_source, second_key, watch_with_fall};
use super::*;
use crate::stages::KeyInterval;

#[test]
fn a_viewer_may_change_its_rate_at_any_picture_and_gets_the_sources_bytes_again() {
    for (seed, parameters) in ["open-gop=0", "open-gop=1", "open-gop=1:temporal-layers=1"].into_iter().enumerate() {
        let source = x265(8.0, parameters);
        let rate = rate_of(&source);
        let request = |number: u64| {
            let share =
                [None, Some(0.5), Some(0.2), Some(0.05)][Rng::with_seed(number / 7 + 100 * seed as u64).usize(..4)];
            Request {
                rate: share.filter(|_| number < 130).map(|share| Bitrate(share * rate)),
                key_interval: KeyInterval::AtMost(Duration::from_secs(3)),
                always_reconstruct: true,
                ..Request::default()
            }
        };
        let viewer = watch(&source, request);
        assert_as_expected(&source, &viewer, parameters);
        assert_whole_and_back_on_the_source(&source, &viewer.received);
    }
}

#[test]
fn a_zero_byte_at_the_end_of_each_pes_packet_costs_no_transport_packet() {
    let source = media::filter("ffmpeg", "-v error -i - -c copy -f mpegts -", &x265(4.0, "open-gop=0")).0;
    let cap = 0.4 * rate_of(&source);
    let received = watch(&source, |_| capped(cap)).received;
    assert!(media::packets(&received, VIDEO).filter(|packet| packet[3] & 0x20 != 0 && packet[4] == 182).count() < 10);
    assert_eq!(distinct(places_shown(&source, &received)), 100);
}

#[test]
fn a_cap_is_kept_with_every_picture() {
    let source = x265(8.0, "open-gop=1");
    let key_interval = KeyInterval::USUAL;
    let received = watch(&source, |_| Request { key_interval, ..capped(0.4 * rate_of(&source)) }).received;
    assert_eq!(media::frames(&received).len(), 200);
    let share = received.len() as f64 / source.len() as f64;
    assert!((0.36..0.42).contains(&share), "{share}");
}

#[test]
fn a_picture_with_no_entry_points_ends_coarsely_and_a_decoder_shows_what_the_encoder_expected() {
    for parameters in ["no-wpp=1:bframes=0:ctu=16:sao=1", "no-wpp=1:ctu=16:aq-mode=0:no-cutree=1"] {
        let source = x265(3.0, parameters);
        for sent_share in [0.1, 0.5] {
            let viewer = watch_with_fall(&source, second_key(&source), sent_share);
            assert_as_expected(&source, &viewer, &format!("{parameters} at {sent_share}"));
            assert_whole_and_back_on_the_source(&source, &viewer.received);
        }
    }
}
