//! What is out of scope passes untouched, with one warning that says why.

use super::*;

#[track_caller]
fn assert_passes(input: &[u8], reason: &str) {
    let (output, report) = shrink(input, 0.5);
    assert_one_warning(&report, reason);
    assert!(output == input, "{reason}");
}

#[test]
fn other_chroma_formats_deeper_samples_and_lossless_coding_pass() {
    for (options, reason) in [
        ("-pix_fmt yuv422p", "4:2:2"),
        ("-pix_fmt yuv444p", "4:4:4"),
        ("-pix_fmt gray", "4:0:0"),
        ("-pix_fmt yuv420p10le", "more than 8 bits"),
        ("-crf 0", "lossless"),
    ] {
        let input = x264(12, "keyint=5", &format!("-s 96x64 {options}"));
        assert_passes(&input, reason);
        let video = elementary(&input, VIDEO);
        assert_passes(&video, reason);
        assert_passes(&video[video.len() / 4..], reason);
    }
}

#[test]
fn the_conformance_streams_of_other_profiles_pass() {
    let Some(streams) = conformance(false) else { return };
    let reasons = [("MVC", "MVC"), ("PPH10", "more than 8 bits"), ("fmo", "slice groups")];
    for stream in streams {
        let reason = reasons.iter().find(|(name, _)| stream.name.contains(name));
        assert_passes(&stream.bytes, reason.map_or("untouched", |(_, reason)| reason));
    }
}

#[test]
fn the_base_of_a_layer_or_a_view_on_another_pid_passes_even_before_the_tables() {
    let packets = without_tables(&x264(30, "keyint=10", &format!("-map 0 -map 0 {SMALL}")));
    for stream_type in [0x1F, 0x20] {
        for picture in [0, 12] {
            let (early, late) = packets.split_at(media::picture_starts(&packets).nth(picture).unwrap());
            let input = [early, &tables(&[0x1B, stream_type]), late].concat();
            let (output, report) = shrink(&input, 0.5);
            assert_one_warning(&report, "video 0x100 is the base of further layers or views");
            assert!(output == input, "tables before picture {picture}");
        }
    }
}

/// Of the Baseline profile, with a size in macroblocks.
fn sps(columns: u32, rows: u32) -> Vec<u8> {
    let golomb = |value: u32| format!("{:0width$b}", value + 1, width = 2 * (value + 1).ilog2() as usize + 1);
    // Its number, the bits of `frame_num`, the kind of picture order, and the references.
    let opening = [0, 0, 2, 1].map(golomb).concat();
    // No gaps, and after the size: only frames, 8x8 inference, no cropping, no VUI, and the stop bit.
    let bits = format!("{opening}0{}{}11001", golomb(columns - 1), golomb(rows - 1));
    let mut unit = vec![0x67, 66, 0xC0, 30];
    for digits in bits.as_bytes().chunks(8) {
        let byte = digits.iter().enumerate().map(|(at, digit)| (digit - b'0') << (7 - at)).sum();
        if byte <= 3 && unit.ends_with(&[0, 0]) {
            unit.push(3);
        }
        unit.push(byte);
    }
    byte_stream([&unit[..]])
}

#[test]
fn a_picture_past_the_size_limit_passes() {
    let video = x264(5, "ref=1", &format!("-s 96x64 -profile:v baseline {BARE}"));
    let after_sps = byte_stream(all_units(&video).split_off(1));
    assert_passes(&[sps(257, 100), after_sps.clone()].concat(), "4112x1600 is past the limit");
    assert_passes(&[sps(65_536, 65_536), after_sps].concat(), "1048576x1048576 is past the limit");
}
