//! What is kept beside the slices, and what goes: parameter sets, SEI and filler.

use super::*;

const SLICES: [u8; 2] = [1, 5];
const SEI: u8 = 6;
const FILLER: u8 = 12;
/// An SEI unit's first message type.
const BUFFERING_PERIOD: u8 = 0;
const PICTURE_TIMING: u8 = 1;

/// ATSC A/53 captions, as registered user data.
const CAPTION: &[u8] = b"\x06\x04\x0E\xB5\x00\x31GA94\x03\x41\xFF\xFC\x94\x2C\xFF\x80";

/// x264 gives each message a unit of its own.
fn messages(video: &[u8], kind: u8) -> Vec<&[u8]> {
    units(video, &[SEI]).into_iter().filter(|unit| unit[1] == kind).collect()
}

fn constant_rate() -> Vec<u8> {
    x264(
        50,
        "keyint=25:nal-hrd=cbr:bitrate=4000:vbv-maxrate=4000:vbv-bufsize=1000:qpmin=20",
        &format!("{SMALL} {BARE}"),
    )
}

#[test]
fn parameter_sets_captions_pic_struct_and_other_messages_are_kept_in_their_places() {
    let parameters = "keyint=10:open-gop=1:interlaced=1:pic-struct=1:aud=1:nal-hrd=vbr:vbv-maxrate=900:vbv-bufsize=900";
    let video = x264(30, parameters, &format!("{SMALL} {BARE}"));
    let is_slice = |unit: &[u8]| SLICES.contains(&(unit[0] & 31));
    let captioned = |unit| if is_slice(unit) { vec![CAPTION, unit] } else { vec![unit] };
    let input = byte_stream(all_units(&video).into_iter().flat_map(captioned));
    assert_eq!(messages(&input, PICTURE_TIMING).len(), 30);
    let outline = |video: &[u8]| {
        byte_stream(all_units(video).into_iter().map(|unit| if is_slice(unit) { &unit[..1] } else { unit }))
    };
    for ratio in [0.5, 0.01] {
        let (output, _) = shrink(&input, ratio);
        assert!(output.len() < input.len() * 6 / 10);
        assert_eq!(outline(&output), outline(&input));
    }
}

#[test]
fn filler_goes_before_any_picture_is_touched() {
    let input = constant_rate();
    let filler = units(&input, &[FILLER]).concat().len() as f64 / input.len() as f64;
    assert!(filler > 0.6, "{filler}");
    let (output, report) = shrink(&input, 0.5);
    assert!(output.len() <= input.len() / 2);
    assert!(units(&output, &SLICES) == units(&input, &SLICES));
    assert!(media::frames(&output) == media::frames(&input));
    assert_no_warning(&report);
}

#[test]
fn a_stream_at_a_constant_rate_loses_its_filler_and_buffering_periods_but_not_its_picture_timing() {
    let input = constant_rate();
    assert_eq!(messages(&input, BUFFERING_PERIOD).len(), 2);
    let lean = input.len() - units(&input, &[FILLER]).concat().len();
    let output = shrink_exactly(&input, 0.5 * lean as f64 / input.len() as f64).output;
    assert_near(output.len() as f64, 0.5 * lean as f64, 0.05);
    assert!(units(&output, &[FILLER]).is_empty());
    assert!(messages(&output, BUFFERING_PERIOD).is_empty());
    assert_eq!(messages(&output, PICTURE_TIMING), messages(&input, PICTURE_TIMING));
}
