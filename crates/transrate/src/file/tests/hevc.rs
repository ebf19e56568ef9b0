//! The HEVC engine in the file pipeline, judged by ffmpeg.

use super::*;
use std::time::Duration;

const BARE: &str = "-an -f hevc";
const TEN_BITS: &str = "-pix_fmt yuv420p10le";
/// Types of NAL unit.
const TRAIL_R: u8 = 1;
const RASL: [u8; 2] = [8, 9];
const BLA_W_LP: u8 = 16;
const IDR: [u8; 2] = [19, 20];
const CRA: u8 = 21;
const SPS: u8 = 33;
const PPS: u8 = 34;
const END_OF_SEQUENCE: [u8; 2] = [36 << 1, 1];

/// At 25 frames a second. `parameters` are x265's own, and `options` are ffmpeg's.
fn x265(frames: usize, parameters: &str, options: &str) -> Vec<u8> {
    let parameters = format!("log-level=none:pools=1:frame-threads=1:scenecut=0:qp=22:{parameters}");
    media::clip(
        frames as f64 / 25.0,
        &format!("-s 200x136 -c:v libx265 -preset veryfast -x265-params {parameters} {options}"),
    )
}

fn unit_type(unit: &[u8]) -> u8 {
    unit[0] >> 1
}

fn count(video: &[u8], types: &[u8]) -> usize {
    all_units(video).into_iter().filter(|unit| types.contains(&unit_type(unit))).count()
}

#[test]
fn ffmpeg_decodes_the_source_as_we_do_and_our_output_as_we_expect_with_each_of_x265s_tools() {
    let tools = [
        ("rect=1:amp=1:ref=3:tu-inter-depth=3:tu-intra-depth=3:tskip=1:no-wpp=1", ""),
        ("ctu=16:slices=2:scaling-list=default:signhide=0:cbqpoffs=4:deblock=2,-2", TEN_BITS),
        ("weightb=1:ctu=32:min-cu-size=16:constrained-intra=1", "-vf fade=in:0:12 -s 202x118"),
        ("cu-lossless=1:qp=4:no-sao=1:no-temporal-mvp=1:bframes=0", "-s 72x64"),
        ("intra-refresh=1:keyint=6:bframes=0:ref=1:ctu=16", ""),
    ];
    for (index, (parameters, more)) in tools.into_iter().enumerate() {
        let input = x265(13, parameters, more);
        for (effort, ratio) in [(EFFORTS[index % 3], 0.5), (EFFORTS[(index + 1) % 3], 0.05)] {
            let watched = watch(&input, &options(Goal::Ratio(ratio), effort));
            let context = format!("{parameters}, {effort:?} at {ratio}");
            assert!(ratio < 0.5 || difference(&watched.sources, &input).is_none(), "{context}");
            assert_eq!(difference(&watched.reconstructions, &watched.output), None, "{context}");
            assert!(media::video_bytes(&watched.output) < media::video_bytes(&input) * 6 / 10, "{context}");
            assert!(
                watched.output == run(&input, &options(Goal::Ratio(ratio), effort), None).0,
                "watching changed the bytes"
            );
        }
    }
}

#[test]
fn the_size_is_hit_with_any_number_of_threads_and_all_but_the_video_is_kept() {
    let input = x265(75, "keyint=25", "");
    let outputs =
        [1, 3].map(|threads| run(&input, &Options { threads, ..options(Goal::Ratio(0.4), Effort::Balanced) }, None).0);
    assert!(outputs[0] == outputs[1]);
    let size = media::video_bytes(&outputs[0]) as f64 / media::video_bytes(&input) as f64;
    assert!((size / 0.4 - 1.0).abs() < 0.03, "{size}");
    assert!(media::packets(&outputs[0], AUDIO).eq(media::packets(&input, AUDIO)));
    assert_eq!(media::times(&outputs[0], VIDEO), media::times(&input, VIDEO));
}

#[test]
fn key_pictures_of_either_kind_become_p_pictures_and_their_leading_pictures_trailing_ones() {
    for parameters in ["open-gop=0", "open-gop=0:radl=2", "open-gop=1"] {
        let input = x265(50, &format!("keyint=10:min-keyint=10:bframes=3:b-adapt=0:{parameters}"), BARE);
        let key_interval = KeyInterval::AtMost(Duration::from_millis(1300));
        let watched = watch(&input, &Options { key_interval, ..options(Goal::Ratio(0.3), Effort::Balanced) });
        assert_eq!(difference(&watched.reconstructions, &watched.output), None, "{parameters}");
        let keys = [CRA, IDR[0], IDR[1]];
        assert_eq!([count(&input, &keys), count(&watched.output, &keys)], [5, 2], "{parameters}");
        assert_eq!(4 * count(&watched.output, &RASL), count(&input, &RASL), "{parameters}");
    }
}

#[test]
fn our_pps_comes_only_where_a_decoder_may_lack_it_and_untrue_hashes_go() {
    let input = x265(24, "keyint=12:open-gop=0:bframes=0:hash=1", BARE);
    let (output, _) = shrink(&input, 0.3);
    assert_eq!(count(&output, &[PPS]), count(&input, &[PPS]) + 2);
    let (_, complaints) = media::filter("ffmpeg", "-v error -err_detect crccheck -f hevc -i - -f null -", &output);
    assert_eq!(complaints, "");
}

#[test]
fn a_broken_link_an_end_of_sequence_and_changes_of_size_and_depth_are_followed() {
    let open = x265(24, "keyint=12:bframes=3:b-adapt=0", BARE);
    let units = all_units(&open);
    let cra = units.iter().position(|unit| unit_type(unit) == CRA).unwrap();
    let bla = [&[BLA_W_LP << 1], &units[cra][1..]].concat();
    let broken = byte_stream(units[..cra].iter().copied().chain([&bla[..]]).chain(units[cra + 1..].iter().copied()));
    let last_slice = units[..cra].iter().rposition(|unit| unit_type(unit) < BLA_W_LP).unwrap();
    let (before, after) = units.split_at(last_slice + 1);
    let ended = byte_stream(before.iter().copied().chain([&END_OF_SEQUENCE[..]]).chain(after.iter().copied()));
    let smaller = x265(8, "ctu=16:signhide=0", &format!("-s 96x80 {BARE}"));
    assert_eq!(shrink_exactly(&broken, 0.4).sources.len(), 24 - count(&open, &RASL));
    // At a CRA picture that begins a sequence, a decoder drops the two pictures that it has yet to show (H.265 C.5.2.2).
    let watched = watch(&ended, &options(Goal::Ratio(0.4), Effort::Balanced));
    let shown = media::decode(&watched.output).frames;
    assert_eq!(shown.len(), 24 - count(&open, &RASL) - 2);
    assert!(shown.iter().all(|frame| watched.reconstructions.contains(frame)));
    assert_eq!(shrink_exactly(&[&open[..], &smaller, &open].concat(), 0.4).sources.len(), 56);
    let deeper = x265(8, "bframes=0", &format!("{TEN_BITS} {BARE}"));
    let watched = watch(&[&open[..], &deeper].concat(), &options(Goal::Ratio(0.4), Effort::Balanced));
    assert_eq!(difference(&watched.sources[24..], &deeper), None);
}

/// Rewrites a NAL unit's payload as a string of bits.
fn with_bits(unit: &[u8], edit: impl Fn(&mut String)) -> Vec<u8> {
    let mut bits: String = codecs::nal::unescape(&unit[2..]).iter().map(|byte| format!("{byte:08b}")).collect();
    edit(&mut bits);
    let byte =
        |start: usize| u8::from_str_radix(&format!("{:0<8}", &bits[start..bits.len().min(start + 8)]), 2).unwrap();
    let raw: Vec<_> = (0..=bits.rfind('1').unwrap()).step_by(8).map(byte).collect();
    let mut edited = unit[..2].to_vec();
    codecs::nal::escape(&raw, &mut edited);
    edited
}

#[test]
fn long_term_references_in_slice_headers_are_followed_with_and_without_their_high_bits() {
    // Each header grows by whole bytes, so the slice's data stays aligned.
    for [used_high_bits, kept_high_bits] in [["0", "11"], ["11", "0"]] {
        let plain = x265(12, "bframes=0:ref=1:no-wpp=1:log2-max-poc-lsb=7", BARE);
        let trace = media::filter("ffmpeg", "-f hevc -i - -c copy -bsf:v trace_headers -f null -", &plain).1;
        let line = trace.lines().find(|line| line.contains("long_term_ref_pics_present_flag")).unwrap();
        let flag_at = line.split_whitespace().nth(3).unwrap().parse::<usize>().unwrap() - 16;
        // A P slice's header has 5 bits, its order, and then a set of the one or two pictures before it. It uses only the last.
        let make_long_term = |bits: &mut String| {
            let order = u32::from_str_radix(&bits[5..12], 2).unwrap();
            let (short_term, long_term) = match order {
                1 => ("0010111", "011010000000010".into()),
                _ => {
                    ("001111111", format!("011011{:07b}1{used_high_bits}{:07b}0{kept_high_bits}", order - 1, order - 2))
                }
            };
            assert!(bits[12..].starts_with(short_term));
            bits.replace_range(12..12 + short_term.len(), &long_term);
        };
        let edit = |unit: &[u8]| match unit_type(unit) {
            SPS => with_bits(unit, |bits| bits.replace_range(flag_at..=flag_at, "11")),
            TRAIL_R => with_bits(unit, make_long_term),
            _ => unit.to_vec(),
        };
        let units: Vec<_> = all_units(&plain).into_iter().map(edit).collect();
        let input = byte_stream(units.iter().map(Vec::as_slice));
        let watched = shrink_exactly(&input, 0.4);
        assert!(watched.sources == media::frames(&plain) && watched.output.len() < input.len() * 6 / 10);
    }
}

#[test]
fn a_change_of_parameter_sets_that_decoding_ignores_still_keeps_its_key_picture() {
    let parts = ["bt709", "smpte170m"].map(|matrix| x265(10, &format!("bframes=0:colormatrix={matrix}"), BARE));
    let key_interval = KeyInterval::AtMost(Duration::from_secs(10));
    let watched = watch(&parts.concat(), &Options { key_interval, ..options(Goal::Ratio(0.3), Effort::Balanced) });
    assert_eq!(count(&watched.output, &IDR), 2);
}

#[test]
fn a_lost_slice_and_a_lost_picture_are_concealed_and_the_rest_shrinks() {
    let input = x265(24, "keyint=12:bframes=0:slices=3:ctu=16", BARE);
    let mut units = all_units(&input);
    let slices: Vec<_> = (0..units.len()).filter(|&at| unit_type(units[at]) == TRAIL_R).collect();
    units.drain(slices[15]..=slices[17]);
    units.remove(slices[7]);
    let damaged = byte_stream(units);
    let watched = watch(&damaged, &options(Goal::Ratio(0.4), Effort::Balanced));
    assert!(watched.output.len() < damaged.len() * 6 / 10);
    let shown = media::decode(&watched.output).frames;
    assert_eq!(shown.len(), 23);
    assert!(shown[..6] == watched.reconstructions[..6] && shown.last() == watched.reconstructions.last());
}

#[test]
fn another_profile_passes_with_one_warning() {
    let input = x265(5, "bframes=0", "-pix_fmt yuv422p10le");
    let (output, report) = shrink(&input, 0.5);
    assert!(
        output == input && matches!(&report.warnings()[..], [only] if only.contains("4:2:0")),
        "{:?}",
        report.warnings()
    );
}

#[test]
fn our_decoder_and_our_reconstruction_are_exact_with_the_reference_encoders_tools() {
    let Ok(entries) = test_support::in_repository("../shared/hevc/coding-tools").read_dir() else {
        return media::skip("it needs ../shared");
    };
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().starts_with("hm_"));
    paths.sort();
    assert!(paths.len() > 50);
    // Streams of one depth are joined, since ffmpeg is slow to start.
    let (deep, shallow): (Vec<_>, Vec<_>) = paths.iter().partition(|path| path.to_string_lossy().contains("_10."));
    for paths in [deep, shallow] {
        shrink_exactly(&paths.iter().flat_map(|path| std::fs::read(path).unwrap()).collect::<Vec<_>>(), 0.4);
    }
}
