//! Streams that are joined midway, or that lose packets.

use super::*;
use containers::Pid;

fn from_picture(stream: &[u8], picture: usize) -> Vec<u8> {
    [&tables(&[0x1B, 0x03]), &without_tables(&stream[media::picture_starts(stream).nth(picture).unwrap()..])[..]]
        .concat()
}

#[test]
fn a_capture_that_starts_amid_a_gop_draws_no_warning_and_its_first_pictures_pass() {
    for parameters in ["keyint=15", "keyint=16:open-gop=1:bframes=3:b-adapt=0", "keyint=15:intra-refresh=1:bframes=0"] {
        let input = from_picture(&x264(75, parameters, SMALL), 4);
        let video = elementary(&input, VIDEO);
        let (output, report) = shrink(&input, 0.5);
        assert_no_warning(&report);
        assert_eq!(media::pes(&output, VIDEO)[..8], media::pes(&input, VIDEO)[..8], "{parameters}");
        assert!(size_ratio(&output, &input, VIDEO) < 0.7, "{parameters}");
        assert_eq!(media::decode(&output).frames.len(), media::decode(&input).frames.len(), "{parameters}");
        let lacks_references = report.streams[&Pid(VIDEO)].lacking_references > 0;
        assert_eq!(lacks_references, parameters != "keyint=15", "{parameters}");

        let (output, report) = shrink(&video[99..], 0.5);
        assert!(output.len() < video.len() * 7 / 10, "{parameters}");
        assert_no_warning(&report);
    }
}

#[test]
fn under_a_rate_the_first_pictures_do_not_pay_for_those_before_the_first_sps() {
    let whole = x264(100, "keyint=50", SMALL);
    let [early, at_idr] = [2, 50].map(|picture| from_picture(&whole, picture));
    let rate = Bitrate(0.5 * 8.0 * media::video_bytes(&at_idr) as f64 / 2.0);
    let options = options(Goal::Rates(Schedule::constant(rate)), Effort::Balanced);
    let (output, report) = run(&early, &options, None);
    assert_no_warning(&report);
    assert!(elementary(&output, VIDEO).ends_with(&elementary(&run(&at_idr, &options, None).0, VIDEO)));
}

#[test]
fn bare_video_is_taken_though_its_first_sps_is_far_in() {
    let video = usual(BARE);
    let later_slices = byte_stream(units(&video, &[1]));
    let lead = later_slices.repeat(Format::SAMPLE / later_slices.len() + 2).split_off(50);
    let (output, report) = shrink(&[&lead[..], &video].concat(), 0.5);
    assert!(output.starts_with(&lead) && output.len() - lead.len() < video.len() * 6 / 10);
    assert_eq!(media::frames(&output[lead.len()..]).len(), 60);
    assert_no_warning(&report);
}

#[test]
fn lost_packets_are_concealed_counted_and_gone_by_the_next_idr_picture() {
    let whole = x264(50, "keyint=25:bframes=0:slices=6", "-an");
    let hole = media::picture_starts(&whole).nth(10).unwrap() + 3 * 188;
    let input = [&whole[..hole], &whole[hole + 2 * 188..]].concat();
    let watched = watch(&input, &options(Goal::Ratio(0.5), Effort::Balanced));
    assert_one_warning(&watched.report, "damaged slices");
    assert_eq!(difference(&watched.reconstructions, &watched.output), None);
    let psnrs = psnrs(&whole, &watched.output);
    assert!(psnrs.len() == 50 && least(&psnrs) > 22.0 && least(&psnrs[25..]) > 35.0, "{psnrs:.1?}");
}

#[test]
fn the_pictures_that_need_a_lost_one_pass_and_are_warned_of() {
    let whole = x264(60, "keyint=20:bframes=0:ref=1", &format!("{SMALL} -an"));
    let starts: Vec<_> = media::picture_starts(&whole).collect();
    let input = [&whole[..starts[25]], &whole[starts[26]..]].concat();
    let (output, report) = shrink(&input, 0.5);
    assert_one_warning(&report, "references were never received");
    assert!((1..=14).contains(&report.streams[&Pid(VIDEO)].lacking_references));
    assert_eq!(media::pes(&output, VIDEO)[25], media::pes(&input, VIDEO)[25]);
    assert_eq!(media::decode(&output).frames.len(), 59);
}

#[test]
fn a_stream_that_refreshes_gradually_can_still_be_joined_once_shrunk() {
    let input = x264(80, "keyint=15:intra-refresh=1:bframes=0:ref=1", "-an");
    let converges = |stream: &[u8]| {
        let whole = media::frames(stream);
        let joined = media::decode(&from_picture(stream, 20)).frames;
        joined.len() >= 25 && joined[joined.len() - 25..] == whole[55..]
    };
    assert!(converges(&input));
    for (effort, ratio) in EFFORTS.into_iter().zip([0.5, 0.15, 0.3]) {
        assert!(converges(&run(&input, &options(Goal::Ratio(ratio), effort), None).0), "{effort:?} at {ratio}");
    }
}
