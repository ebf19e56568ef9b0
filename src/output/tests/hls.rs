//! Where segments are cut, and what the ladder promises of them.

use super::odd_sources::edited;
use super::{AUDIO, H264, render, segments_of};
use crate::output::hls::{Bounds, Rung, Segment, Segmenter, variants};
use codecs::Effort;
use containers::{Bitrate, Coding, Demultiplexer, Multiplexer};
use test_support::media::{self, Harm, VIDEO};
use transrate::live::units_of;
use transrate::rate::OnePassRateControl;

fn lengths(segments: &[Segment]) -> Vec<i64> {
    segments.iter().map(|segment| (25.0 * segment.seconds).round() as i64).collect()
}

fn breaks(segments: &[Segment]) -> Vec<bool> {
    segments.iter().map(|segment| segment.follows_break).collect()
}

fn pictures(segments: &[Segment]) -> Vec<i64> {
    segments.iter().map(|segment| media::strictly_shown(&segment.mux_source(0)) as i64).collect()
}

#[test]
fn a_short_gop_before_a_whole_one_is_a_segment_of_its_own() {
    let stream = media::clip(11.0, &format!("{H264} -g 75 -force_key_frames 4.6 -c:a aac"));
    let mut segmenter = Segmenter::new(AUDIO, false);
    let segments = segments_of(&stream, &mut segmenter);
    assert_eq!([lengths(&segments), pictures(&segments)], [[75, 40, 75, 75]; 2]);
    assert!(breaks(&segments) == [true, false, false, false] && !segmenter.has_overrun);
}

#[test]
fn a_pause_or_a_jump_within_a_gop_loses_no_picture() {
    let stream = media::clip(7.0, &format!("{H264} -bf 0 -g 50"));
    for (ticks, length, is_break) in [(72_000, 70, false), (9_000_000, 50, true), (-90_000, 50, true)] {
        let source = edited(&stream, |number, picture| {
            picture.times = picture.times.map(|times| times.plus(if number >= 60 { ticks } else { 0 }));
        });
        let segments = segments_of(&source, &mut Segmenter::new(None, false));
        assert_eq!([lengths(&segments), pictures(&segments)], [[50, length, 50], [50; 3]], "{ticks}");
        assert_eq!(breaks(&segments), [true, false, is_break], "{ticks}");
        assert!(media::times(&segments[1].mux_source(0), VIDEO).is_sorted());
    }
}

#[test]
fn a_new_size_or_a_new_layout_of_the_sound_is_a_discontinuity() {
    let part = |second: u32, options: &str| {
        media::clip(4.0, &format!("{H264} -bf 0 -c:a aac -output_ts_offset {second} {options}"))
    };
    let stream = [part(10, ""), part(14, "-s 96x64"), part(18, "-s 96x64 -ac 2")].concat();
    let segments = segments_of(&stream, &mut Segmenter::new(AUDIO, false));
    let marked: Vec<_> = (0..).zip(breaks(&segments)).filter_map(|(at, is_break)| is_break.then_some(at)).collect();
    assert!(matches!(marked[..], [0, 2, 4 | 5]), "{marked:?}");
}

#[test]
fn sound_never_goes_back_and_a_segment_without_any_still_has_its_track() {
    let mut multiplexer = Multiplexer::default();
    multiplexer.declare(Coding::ADTS);
    let mut source = Vec::new();
    let mut samples = Demultiplexer::default().segment(&media::clip(7.0, &format!("{H264} -c:a aac")));
    samples.sort_by_key(|sample| sample.times.unwrap().dts.0);
    let start = samples[0].times.unwrap().dts;
    for mut sample in samples {
        let second = sample.times.unwrap().dts.since(start) / 90_000;
        if !sample.coding.is_video() && second >= 5 {
            sample.times = sample.times.map(|times| times.plus(-9000));
        }
        if sample.coding.is_video() || second >= 3 {
            multiplexer.push(&sample, &mut source);
        }
    }
    let segments = segments_of(&source, &mut Segmenter::new(AUDIO, false));
    assert_eq!(media::loud_seconds(&segments[0].mux_source(0)), 0.0);
    assert_eq!(media::packets(&segments[0].mux_source(0), media::AUDIO).count(), 16);
    let times = media::times(&segments[2].mux_source(2), media::AUDIO);
    assert!(times.len() > 80 && times.is_sorted_by(|one, next| one + 960 <= *next), "{times:?}");
}

#[test]
fn a_segment_with_a_flaw_is_known_and_plays_once_it_is_coded_anew() {
    let stream = media::clip(5.0, &format!("{H264} -qp 15 -bf 3 -b_strategy 0 -an"));
    for (picture, harm, shown) in [(55, Harm::Garbled(1), 50), (50, Harm::LostPacket(9), 49), (56, Harm::Lost, 49)] {
        let mut segmenter = Segmenter::new(None, false);
        let mut segments = Vec::new();
        for unit in units_of(&media::harmed(&stream, picture, harm)) {
            unit.picture.iter().for_each(|picture| _ = picture.inspection.set_blocking(unit.find_flaw()));
            segments.extend(segmenter.push(&unit).closed);
        }
        assert_eq!(segments.iter().map(|segment| segment.has_flaw).collect::<Vec<_>>(), [false, true], "{harm:?}");
        let flawed = &segments[1];
        let frames = flawed.transcode(Rung::Source, flawed.video_rate(), Effort::Fast, &mut Default::default());
        let both = [segments[0].mux_source(0), flawed.mux_authored(1, frames)].concat();
        assert!(media::strictly_shown(&both) >= 50 + shown, "{harm:?}: {}", media::strictly_shown(&both));
    }
}

#[test]
fn variants_that_were_offered_in_a_still_scene_hold_in_a_busy_one() {
    let scene = "-vf drawbox=t=fill:enable=lt(t\\,4) -s 352x288 -crf 18 -c:a aac -b:a 32k";
    let segments = segments_of(&media::clip(6.5, &format!("{H264} {scene}")), &mut Segmenter::new(AUDIO, false));
    let [first, second, busy] = &segments[..] else { panic!("{} segments", segments.len()) };
    for cap in [None, Some(Bitrate(300e3))] {
        let offered = variants(&[first, second], Bounds { cap, ..Bounds::default() });
        assert_eq!(offered.iter().map(|variant| variant.rung).collect::<Vec<_>>(), Rung::ALL);
        for variant in offered {
            let limit = variant.limit.unwrap();
            assert!(limit.0 < 1.25 * variant.peak.0 && cap.is_none_or(|cap| limit <= cap), "{variant:?}");
            let still = render(second, 0, variant.rung, &mut OnePassRateControl::default());
            assert!(still.len() <= second.bytes_within(limit), "{variant:?}");
            assert!(busy.rate(variant.rung) > limit.0, "{variant:?}");
            let held = busy.mux_within(0, variant.rung, limit, Effort::Fast);
            assert!((0.4..=1.0).contains(&(4.0 * held.len() as f64 / limit.0)), "{variant:?}: {}", held.len());
            assert_eq!(media::strictly_shown(&held), 50);
        }
    }
    let untouched = variants(&[first, second], Bounds { is_fixed: true, ..Bounds::default() });
    assert!(matches!(&untouched[..], [only] if only.rung == Rung::Source && only.limit.is_none()));
}
