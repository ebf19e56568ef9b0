//! Pictures dropped: of video that is out of scope, and of video that there is no time to recode.

use super::*;

const OUT_OF_SCOPE: &str = "-pix_fmt yuv422p";

fn shed(rate: f64) -> Request {
    Request { sheds: true, ..capped(rate) }
}

/// In each, picture order soon wraps, or would seem to across a gap.
fn streams() -> [Vec<u8>; 8] {
    [
        x264(8.0, "open-gop=0", ""),
        x264(8.0, "open-gop=1", ""),
        x264(8.0, "open-gop=1:weightp=2:ref=3", OUT_OF_SCOPE),
        x264(8.0, "open-gop=1:interlaced=1", OUT_OF_SCOPE),
        x264(8.0, "open-gop=1:cabac=0:b-pyramid=0:slices=2", OUT_OF_SCOPE),
        x265(8.0, "open-gop=0"),
        x265(8.0, "open-gop=1:log2-max-poc-lsb=5"),
        x265(8.0, "open-gop=1:temporal-layers=1"),
    ]
}

#[test]
fn what_is_left_fits_the_cap_and_is_shown_right_and_in_order_with_all_the_audio() {
    for (at, source) in streams().iter().enumerate() {
        let counts = [0.9, 0.45].map(|share| {
            let received = watch(source, |_| shed(share * rate_of(source))).received;
            assert!(media::packets(&received, AUDIO).eq(media::packets(source, AUDIO)));
            assert!((received.len() as f64) < 1.15 * share * source.len() as f64, "stream {at} at {share}");
            let places = places_shown(source, &received);
            assert_eq!(places.len(), media::times(&received, VIDEO).len(), "stream {at} at {share}");
            distinct(places)
        });
        assert!(200 > counts[0] && counts[0] > counts[1] && counts[1] > 25, "stream {at}: {counts:?}");
    }
}

#[test]
fn after_a_skip_of_any_length_all_that_follows_is_shown() {
    for (at, source) in streams().iter().enumerate() {
        let originals = media::frames(source);
        let mut channel = Channel::default();
        let all: Vec<_> = units(source).into_iter().map(|unit| channel.push(unit)).collect();
        for (end, resumption) in [(10, 20), (14, 40), (30, 70), (11, 95), (35, 120)] {
            let mut viewer = Viewer::default();
            all[..end].iter().for_each(|unit| channel.answer(&mut viewer, unit, &Request::default()));
            viewer.received.extend(viewer.rendition.interrupt(all[end..].iter().cloned()));
            let rest: Vec<_> = all[resumption..].iter().skip_while(|unit| unit.entry.is_none()).take(40).collect();
            rest.iter().for_each(|unit| channel.answer(&mut viewer, unit, &Request::default()));
            media::assert_well_framed(&viewer.received);
            let decoded = media::decode(&viewer.received);
            // As at any start in an open GOP, the next pictures retire references that the viewer never had.
            assert!(decoded.complaints.iter().all(|line| line.contains("unref short")), "{:?}", decoded.complaints);
            let shown = distinct(places(&originals, &decoded.frames));
            let leading =
                rest[..8].iter().filter(|unit| unit.picture.as_ref().unwrap().frame.outline().unwrap().is_leading);
            assert_eq!(shown, end + 40 - leading.count(), "stream {at}, from {end} to {resumption}");
        }
    }
}

#[test]
fn a_channel_may_go_from_recoding_to_shedding_and_back_at_any_picture() {
    for parameters in ["open-gop=0", "open-gop=1"] {
        let source = x264(8.0, parameters, "");
        let cap = 0.6 * rate_of(&source);
        let received = watch(&source, |number| Request { sheds: number / 33 % 2 == 1, ..capped(cap) }).received;
        assert!(distinct(places_shown(&source, &received)) > 80);
    }
}

#[test]
fn a_stream_that_refreshes_gradually_loses_no_reference() {
    for source in [x264(8.0, "intra-refresh=1:bframes=0:ref=1", OUT_OF_SCOPE), x265(8.0, "intra-refresh=1:bframes=0")] {
        let received = watch(&source, |_| shed(0.6 * rate_of(&source))).received;
        assert!(media::frames(&received) == media::frames(&source));
    }
}

#[test]
fn fields_of_hevc_go_in_pairs() {
    let source = x265(8.0, "keyint=24:open-gop=0:interlace=tff");
    let places = places_shown(&source, &watch(&source, |_| shed(0.6 * rate_of(&source))).received);
    assert!((40..180).contains(&places.len()));
    assert!(places.chunks(2).all(|pair| pair[0] % 2 == 0 && pair.get(1) == Some(&(pair[0] + 1))), "{places:?}");
}

#[test]
fn a_broadcast_in_field_pictures_stands_still_between_the_pictures_sent_with_no_new_complaint() {
    let Some(source) = broadcast("dvb-franceinfo-576i.ts") else { return };
    let original = media::decode(&watch(&source, |_| Request::default()).received);
    let cap = 0.5 * rate_of(&source);
    let viewer = watch(&source, |_| shed(cap));
    let mut shown = media::decode(&viewer.received);
    assert!(shown.complaints.len() <= original.complaints.len(), "{:?}", shown.complaints);
    assert!(shown.frames.len() > viewer.sent + 30);
    shown.frames.dedup();
    assert!(
        (viewer.sent - 10..=viewer.sent).contains(&shown.frames.len()),
        "{} of {}",
        shown.frames.len(),
        viewer.sent
    );
}
