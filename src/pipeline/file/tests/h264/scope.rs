//! What is out of scope passes untouched, with one warning that says why.

use super::*;
use crate::codec::h264::syntax::golomb::WriteGolomb;
use crate::video::bits::BitWriter;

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
    let reasons = [("BA3", "Extended"), ("MVC", "MVC"), ("PPH10", "more than 8 bits"), ("fmo", "slice groups")];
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
    let mut bits = BitWriter::with_capacity(32);
    bits.put(0x42_C0_1E, 24);
    // Its number, the bits of `frame_num`, the kind of picture order, and the references.
    [0, 0, 2, 1].into_iter().for_each(|value| bits.unsigned(value));
    bits.flag(false);
    bits.unsigned(columns - 1);
    bits.unsigned(rows - 1);
    // Only frames, 8x8 inference, no cropping, no VUI, and the stop bit.
    bits.put(0b11001, 5);
    let mut unit = vec![0, 0, 0, 1, 0x67];
    nal::escape(&bits.finish(), &mut unit);
    unit
}

#[test]
fn a_picture_past_the_size_limit_passes() {
    let video = x264(5, "ref=1", &format!("-s 96x64 -profile:v baseline {BARE}"));
    let after_sps = &video[nal::units(&video).next().unwrap().end..];
    assert_passes(&[&sps(257, 100), after_sps].concat(), "4112x1600 is past the limit");
    assert_passes(&[&sps(65_536, 65_536), after_sps].concat(), "1048576x1048576 is past the limit");
}

#[test]
fn bare_hevc_is_refused_wherever_it_starts() {
    let video = media::clip(1.0, "-s 96x64 -c:v libx265 -preset ultrafast -x265-params log-level=none -an -f hevc");
    let refusal = |input: &[u8]| Reader::open(input).err().unwrap().to_string();
    assert!(refusal(&video).contains("HEVC"));
    assert!(refusal(&video[video.len() / 2..]).contains("not an MPEG stream"));
}
