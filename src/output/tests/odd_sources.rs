//! What players of transport streams forgive, and browsers do not.

use super::{AUDIO, H264, fragmented, segments_of, sound};
use crate::output::hls::Segmenter;
use crate::output::mp4::{Fragmenter, FragmenterError};
use codecs::{FramePool, nal};
use containers::{Demultiplexer, Multiplexer, Sample, Times};
use test_support::media::{self, Harm, VIDEO};
use transrate::live::{Rendered, SharedDecoder, Timeline, units_of};

/// The stream's video alone, with each picture changed by its number.
pub fn edited(stream: &[u8], edit: impl Fn(usize, &mut Sample)) -> Vec<u8> {
    let mut multiplexer = Multiplexer::default();
    let mut out = Vec::new();
    let pictures = Demultiplexer::default().segment(stream).into_iter().filter(|sample| sample.coding.is_video());
    for (number, mut picture) in pictures.enumerate() {
        edit(number, &mut picture);
        multiplexer.push(&picture, &mut out);
    }
    out
}

fn as_hls(stream: &[u8]) -> Vec<u8> {
    let segments = segments_of(stream, &mut Segmenter::new(None, false));
    assert!(segments.iter().all(|segment| (segment.seconds - 2.0).abs() < 0.001));
    (0..).zip(&segments).flat_map(|(number, segment)| segment.mux_source(number)).collect()
}

/// From each picture that is shown to the next, in ticks.
fn steps(file: &[u8]) -> Vec<i64> {
    let probing = "-v error -select_streams v -show_entries frame=pts -of default=nw=1:nk=1 -";
    let text = String::from_utf8(media::filter("ffprobe", probing, file).0).unwrap();
    let times: Vec<i64> = text.lines().map(|line| line.parse().unwrap()).collect();
    times.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

#[test]
fn pictures_are_shown_evenly_whatever_is_wrong_with_their_decoding_times() {
    type Edit = fn(usize, Times) -> Option<Times>;
    let stream = media::clip(5.0, &format!("{H264} -bf 3 -b_strategy 0 -an"));
    let faults: [(&str, Edit); 3] = [
        ("late", |_, times| Some(Times { dts: times.dts.plus(7200), ..times })),
        ("missing", |_, times| Some(Times::at(times.pts))),
        ("sparse", |number, times| (number % 5 == 0).then_some(times)),
    ];
    for (name, fault) in faults {
        let source = edited(&stream, |number, picture| picture.times = fault(number, picture.times.unwrap()));
        assert_eq!(steps(&fragmented(&source))[..100], [3600; 100], "{name}");
        let hls = as_hls(&source);
        assert_eq!(steps(&hls), [3600; 99], "{name}");
        let stamps = media::stamps(&hls, VIDEO);
        assert!(stamps.iter().all(|own| own.dts <= own.pts), "{name}");
        assert!(stamps.is_sorted_by(|one, next| one.dts < next.dts), "{name}");
    }
}

#[test]
fn each_segment_plays_alone_though_the_parameter_sets_came_only_once() {
    let source = edited(&media::clip(5.0, H264), |number, picture| {
        let is_kept = |unit: &nal::Nal| number == 0 || !matches!(unit.header & 31, 7 | 8);
        let kept = nal::units(&picture.bytes).filter(is_kept).flat_map(|unit| &picture.bytes[unit.start..unit.end]);
        picture.bytes = kept.copied().collect();
    });
    let segments = segments_of(&source, &mut Segmenter::new(None, false));
    assert_eq!(segments.iter().map(|own| media::strictly_shown(&own.mux_source(0))).collect::<Vec<_>>(), [50, 50]);
}

#[test]
fn a_message_that_is_cut_short_is_left_out() {
    // x264 names itself in a long message before the first picture.
    let source = media::harmed(&media::clip(3.0, &format!("{H264} -an")), 0, Harm::LostPacket(2));
    let mut fragmenter = Fragmenter::new(None);
    let units = units_of(&source);
    let file: Vec<_> = units.iter().flat_map(|unit| fragmenter.push(&Rendered::untouched(unit)).unwrap()).collect();
    assert_eq!([media::strictly_shown(&file), media::strictly_shown(&as_hls(&source))], [74, 50]);
}

#[test]
fn sound_that_begins_late_has_its_track_from_the_start() {
    let stream = media::clip(6.0, &format!("{H264} -c:a aac -ac 2"));
    let begins = media::picture_starts(&stream).nth(75).unwrap();
    let early = stream[..begins].chunks(188).filter(|packet| media::pid(packet) != media::AUDIO);
    let file = fragmented(&[&early.collect::<Vec<_>>().concat(), &stream[begins..]].concat());
    assert_eq!(file.windows(4).filter(|kind| kind == b"moov").count(), 1);
    let (seconds, silent) = sound(&file);
    assert!((5.7..6.2).contains(&seconds) && (0.4..0.55).contains(&silent), "{seconds} {silent}");
}

#[test]
fn a_gop_of_a_minute_can_be_decoded_to_its_end_but_no_mp4_goes_on_from_its_middle() {
    let stream = media::clip(60.0, "-s 64x48 -r 5 -c:v libx264 -preset ultrafast -g 300 -sc_threshold 0 -an");
    let timeline = Timeline::default();
    units_of(&stream).into_iter().for_each(|unit| timeline.push(unit, 0.0));
    let entry = timeline.last_entry().unwrap();
    assert!(entry.number > 250);
    assert!(SharedDecoder::default().decode(&entry, &timeline, &FramePool::default()).is_some());
    let outcome = Fragmenter::new(AUDIO).push(&Rendered::untouched(&entry));
    assert!(matches!(outcome, Err(FragmenterError::NoSyncSample)));
}
