//! H.264 recoded.

use super::*;

const GRADUAL: &str = "intra-refresh=1:bframes=0:ref=1";

#[test]
fn switching_at_any_picture_shows_exactly_what_the_encoder_expected() {
    let kinds =
        ["ref=3", "open-gop=1", "interlaced=1:direct=temporal", "cabac=0:slices=3:weightp=2", "keyint=250", GRADUAL];
    for (parameters, seed) in kinds.into_iter().zip(0..) {
        let source = x264(4.0, parameters, "");
        let dice = &mut Rng::with_seed(seed);
        let choices =
            [None, None, Some(0.2), Some(0.5), Some(0.9)].map(|share| share.map(|own| own * rate_of(&source)));
        let mut channel = Channel::default();
        let [mut near, mut far] = <[Viewer; 2]>::default();
        let mut rate = None;
        let mut all = Vec::new();
        for unit in units(&source) {
            let unit = channel.push(unit);
            rate = if dice.u8(..6) == 0 { choices[dice.usize(..5)] } else { rate };
            channel.serve(&mut near, &unit, rate, Effort::Balanced);
            all.push(unit);
        }
        all.iter().for_each(|unit| channel.serve(&mut far, unit, choices[unit.number as usize / 8 % 5], Effort::Fast));

        let originals = media::frames(&source);
        for Viewer { received, expected, .. } in [near, far] {
            assert!(expected.iter().any(Option::is_some));
            let mut expected: Vec<_> =
                all.iter().map(|unit| unit.description().unwrap().display_order).zip(expected).collect();
            expected.sort_by_key(|(order, _)| *order);
            let expected = expected.iter().zip(&originals).map(|((_, own), original)| own.as_ref().unwrap_or(original));
            assert!(media::frames(&received).iter().eq(expected), "{parameters}");
            media::assert_well_framed(&received);
            assert_eq!(media::times(&received, VIDEO), media::times(&source, VIDEO));
            assert!(media::packets(&received, AUDIO).eq(media::packets(&source, AUDIO)));
        }
    }
}

#[test]
fn the_source_costs_no_decoding_and_is_regained_with_or_without_key_pictures() {
    for parameters in ["open-gop=0", "open-gop=1", GRADUAL] {
        let source = x264(8.0, parameters, "");
        let rate = 0.3 * rate_of(&source);
        let mut channel = Channel::default();
        let mut viewer = Viewer::default();
        let mut decoded = Vec::new();
        for unit in units(&source) {
            let unit = channel.push(unit);
            channel.serve(&mut viewer, &unit, Some(rate).filter(|_| (60..80).contains(&unit.number)), Effort::Balanced);
            decoded.push(channel.decoded);
        }
        assert!(decoded[59] == 0 && decoded[60] > 0 && decoded[150] == decoded[199], "{parameters}: {decoded:?}");
        assert!(viewer.received.ends_with(&source[source.len() * 3 / 4..]), "{parameters}");
        assert_eq!(distinct(places_shown(&source, &viewer.received)), 200);
        assert_same_frames(&media::frames(&source)[150..], &media::frames(&viewer.received)[150..], parameters);
    }
}

#[test]
fn a_cap_is_nearly_filled_and_no_picture_is_more_than_half_a_second_ahead_of_it() {
    for parameters in ["keyint=25", "keyint=250:bframes=0"] {
        let source = x264(8.0, parameters, "");
        let cap = 0.4 * rate_of(&source);
        let received = watch(&source, |_| capped(cap)).received;
        let starts: Vec<_> = media::picture_starts(&received).collect();
        let mut queue = 0.0;
        for pair in starts.windows(2) {
            queue = (queue + 8.0 * (pair[1] - pair[0]) as f64 / cap - 0.04).max(0.0);
            assert!(queue < 0.5, "{parameters}: {queue}");
        }
        let share = 8.0 * received.len() as f64 / 8.0 / cap;
        assert!((0.9..1.04).contains(&share), "{parameters}: {share}");
        assert_eq!(distinct(places_shown(&source, &received)), 200);
    }
}

#[test]
fn viewers_at_one_rate_come_to_share_one_encoder_in_open_gops_too() {
    let source = x264(4.0, "open-gop=1:ref=4", "");
    let rate = 0.4 * rate_of(&source);
    let mut channel = Channel::default();
    let mut viewers = <[Viewer; 6]>::default();
    for unit in units(&source) {
        let unit = channel.push(unit);
        let before = channel.recoded;
        for (viewer, at) in viewers.iter_mut().zip(0..) {
            channel.serve(viewer, &unit, Some(rate).filter(|_| unit.number >= 3 * at), Effort::Balanced);
        }
        assert!(unit.number < 30 || channel.recoded - before == 1, "unit {}", unit.number);
    }
    assert_eq!(channel.decoded, 100);
    viewers.iter().for_each(|viewer| assert_eq!(distinct(places_shown(&source, &viewer.received)), 100));
}

#[test]
fn a_capped_viewer_who_joins_late_follows_the_others_at_no_cost_and_goes_on_alone_where_they_left_off() {
    let source = x264(6.0, "keyint=75:ref=3", "");
    let request = Request { shared: true, ..capped(0.4 * rate_of(&source)) };
    for has_left in [false, true] {
        let mut channel = Channel::default();
        let mut early = Some(Viewer::default());
        let mut late = Viewer::default();
        let mut all = Vec::new();
        for unit in units(&source) {
            let unit = channel.push(unit);
            early.take_if(|_| has_left && unit.number == 30);
            early.iter_mut().for_each(|early| channel.answer(early, &unit, &request));
            all.push(unit);
            if all.len() > 60 {
                all[late.expected.len()..].iter().for_each(|unit| channel.answer(&mut late, unit, &request));
            }
        }
        assert_eq!(distinct(places_shown(&source, &late.received)), 150);
        assert_eq!(channel.recoded, 150);
        assert!(early.is_none_or(|early| late.received == early.received && channel.decoded == 150));
    }
}

#[test]
fn a_viewer_a_little_behind_is_not_given_leading_pictures_that_were_decoded_without_their_references() {
    let source = x264(3.0, "open-gop=1", "");
    let request = capped(0.5 * rate_of(&source));
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    let mut all = Vec::new();
    for unit in units(&source) {
        all.push(channel.push(unit));
        if all.len() == 29 {
            Decoding::new(all[28].clone()).run(&channel.timeline, &channel.pool);
        }
        if let Some(unit) = all.iter().nth_back(9) {
            channel.answer(&mut viewer, unit, &request);
        }
    }
    assert_eq!(distinct(places_shown(&source, &viewer.received)), 66);
}

#[test]
fn in_a_long_gop_decoding_goes_on_from_a_checkpoint() {
    let mut channel = Channel::default();
    for unit in units(&x264(8.0, "keyint=250:bframes=0", "")) {
        let unit = channel.push(unit);
        let backlog = Backlog::of(&channel.timeline, &unit).unwrap();
        assert_eq!(backlog.units.len() as u64, if unit.number <= 100 { unit.number } else { unit.number - 101 });
        if unit.number == 100 {
            assert_eq!(Decoding::new(unit).run(&channel.timeline, &channel.pool).decoded, 101);
        }
    }
}

#[test]
fn pictures_after_a_lost_reference_keep_to_the_cap() {
    let whole = x264(4.0, "keyint=50:bframes=0", "");
    let starts: Vec<_> = media::picture_starts(&whole).collect();
    let source = [&whole[..starts[50]], &whole[starts[51]..]].concat();
    let cap = 0.3 * rate_of(&source);
    let received = watch(&source, |_| capped(cap)).received;
    assert!(8.0 * received.len() as f64 / 4.0 < 1.08 * cap);
    assert_eq!(media::times(&received, VIDEO), media::times(&source, VIDEO));
}

#[test]
fn broadcasts_with_no_idr_picture_or_with_fields_keep_every_picture_under_a_cap() {
    for name in ["dvb-franceinfo-576i.ts", "bcast-intra-first-1080i.ts"] {
        let Some(source) = broadcast(name) else { return };
        let plain = watch(&source, |_| Request::default()).received;
        let cap = 0.5 * rate_of(&source);
        let shrunk = watch(&source, |_| capped(cap)).received;
        let [original, shown] = [&plain, &shrunk].map(|received| media::decode(received));
        assert_eq!(shown.frames.len(), original.frames.len(), "{name}");
        assert!(shown.complaints.len() <= original.complaints.len(), "{name}: {:?}", shown.complaints);
        assert!((shrunk.len() as f64) < 0.75 * plain.len() as f64, "{name}: {} of {}", shrunk.len(), plain.len());
    }
}

#[test]
fn a_broadcast_with_no_idr_picture_comes_back_to_the_source_at_a_pair_of_fields() {
    let Some(source) = broadcast("dvb-franceinfo-576i.ts") else { return };
    // Units 47 to 63 are pairs of fields, and 60 is a key frame with a leading one after it.
    let cap = 0.5 * rate_of(&source);
    let received =
        watch(&source, |number| if (35..55).contains(&number) { capped(cap) } else { Request::default() }).received;
    let rest: Vec<u8> = units(&source)[63..].iter().flat_map(|unit| unit.packets.to_vec()).collect();
    let plain = watch(&source, |_| Request::default()).received;
    assert!(received.ends_with(&rest));
    let [original, shown] = [&plain, &received].map(|stream| media::decode(stream).frames);
    // The capture lacks packets, and ffmpeg conceals that from the pictures before.
    let psnr = media::psnr(shown[50..80].iter().flatten().zip(original[50..80].iter().flatten()));
    assert!(shown[20..50] != original[20..50] && psnr > 40.0, "{psnr}");
}
