//! Half size and H.264, judged by ffmpeg.

use crate::convert::Scale;
use crate::file::conversion::{Conversion, convert};
use crate::file::{Error, Goal, Options};
use crate::focus::Script;
use codecs::Effort;
use containers::Codec;
use test_support::exotic::exotic_stream;
use test_support::media;

const H264: &str = "-c:v libx264 -preset veryfast -b:v 2M";
const HALF: Conversion = Conversion { scale: Scale::Half, codec: None };
const TO_H264: Conversion = Conversion { scale: Scale::Full, codec: Some(Codec::H264) };

fn options(ratio: f64) -> Options {
    Options {
        goal: Goal::Ratio(ratio),
        areas: Script::constant(Vec::new()),
        auto_focus: None,
        effort: Effort::Balanced,
        key_interval: Default::default(),
        threads: 1,
    }
}

fn converted(source: &[u8], conversion: Conversion, options: &Options) -> Vec<u8> {
    let mut out = Vec::new();
    convert(source, &mut out, conversion, options).unwrap();
    out
}

fn probe(stream: &[u8], entries: &str) -> String {
    let text =
        media::filter("ffprobe", &format!("-v error -select_streams v -show_entries {entries} -of csv=p=0 -"), stream)
            .0;
    String::from_utf8(text).unwrap()
}

/// Against what ffmpeg makes of the source with this filter.
fn psnr(ours: &[u8], source: &[u8], filter: &str) -> f64 {
    let theirs = media::filter(
        "ffmpeg",
        &format!("-v error -i - -vf {filter} -fps_mode passthrough -pix_fmt yuv420p -f rawvideo -"),
        source,
    )
    .0;
    let ours = media::frames(ours).concat();
    assert_eq!(ours.len(), theirs.len(), "{filter}");
    media::psnr(ours.iter().zip(&theirs))
}

#[test]
fn each_conversion_keeps_the_pictures_their_times_the_aspect_and_the_sound() {
    for (coding, conversion, filter, expected) in [
        (media::MPEG2, TO_H264, "null", "h264,328,200,16:9"),
        (media::MPEG2, HALF, "scale=164:100", "mpeg2video,164,100,16:9"),
        (H264, HALF, "scale=164:100", "h264,164,100,16:9"),
        ("-c:v mpeg2video -b:v 2M -pix_fmt yuv422p", TO_H264, "null", "h264,328,200,16:9"),
    ] {
        let source = media::clip(4.0, &format!("{coding} -s 328x200 -aspect 16:9"));
        let ours = converted(&source, conversion, &options(0.5));
        assert!(
            probe(&ours, "stream=codec_name,width,height,display_aspect_ratio").starts_with(expected),
            "{expected}"
        );
        let psnr = psnr(&ours, &source, filter);
        assert!(psnr > 34.0, "{expected}: {psnr}");
        let ratio = media::video_bytes(&ours) as f64 / media::video_bytes(&source) as f64;
        assert!((0.4..0.56).contains(&ratio), "{expected}: {ratio}");
        let mut times = media::times(&source, media::VIDEO);
        times.sort();
        assert_eq!(media::times(&ours, media::VIDEO), times);
        assert!(media::pes(&ours, media::AUDIO) == media::pes(&source, media::AUDIO));
        media::assert_well_framed(&ours);
    }
}

#[test]
fn interlaced_video_keeps_its_field_rate_in_the_right_order() {
    for (mode, top) in [("interleave_top", 1), ("interleave_bottom", 0)] {
        let scene = "testsrc2=s=192x128:r=50:d=1,gblur=sigma=1.5,scroll=h=0.03";
        let coding =
            format!("-vf tinterlace={mode} -flags +ildct+ilme -top {top} -c:v mpeg2video -q:v 2 -bf 2 -f mpeg2video -");
        let source = media::filter("ffmpeg", &format!("-v error -f lavfi -i {scene} {coding}"), &[]).0;
        let original = media::filter("ffmpeg", &format!("-v error -f lavfi -i {scene} -f yuv4mpegpipe -"), &[]).0;
        let psnr = psnr(&converted(&source, TO_H264, &options(1.0)), &original, "null");
        assert!(psnr > 32.0, "{mode}: {psnr}");
    }
}

#[test]
fn field_pictures_pulldown_and_every_effort_decode_cleanly() {
    for (seed, effort) in (0..6).zip([Effort::Fast, Effort::Balanced, Effort::Best].into_iter().cycle()) {
        let source = exotic_stream(seed, 19);
        let options = Options { effort, ..options(0.5) };
        assert_eq!(media::frames(&converted(&source, HALF, &options)).len(), 19, "{seed}");
        assert!(media::frames(&converted(&source, TO_H264, &options)).len() > 19, "{seed}");
    }
}

#[test]
fn captions_come_through_in_the_order_shown() {
    let caption = |order: u8| [&b"GA94\x03\x41\xFF\xFC"[..], &[0x41 + order, 0x41, 0xFF]].concat();
    let plain = media::clip(0.4, "-s 96x64 -c:v mpeg2video -bf 2 -g 100 -an -f mpeg2video");
    let mut source = Vec::new();
    let mut order = 0;
    for (at, &byte) in plain.iter().enumerate() {
        match plain[at..] {
            [0, 0, 1, 0, high, low, ..] => order = high << 2 | low >> 6,
            [0, 0, 1, 1, ..] => source.extend([&[0, 0, 1, 0xB2][..], &caption(order)].concat()),
            _ => {}
        }
        source.push(byte);
    }
    let h264 = converted(&source, TO_H264, &options(1.0));
    for ours in [converted(&source, HALF, &options(1.0)), converted(&h264, HALF, &options(1.0))] {
        let found: Vec<_> = ours.windows(11).filter(|window| window.starts_with(b"GA94")).collect();
        assert_eq!(found, (0..10).map(caption).collect::<Vec<_>>());
        assert_eq!(probe(&ours, "frame_side_data=side_data_type").matches("Closed Captions").count(), 10);
    }
}

#[test]
fn a_lost_idr_picture_does_not_cost_its_gop_and_times_go_on_rising() {
    let whole = media::clip(3.0, &format!("{H264} -s 96x64 -g 25 -sc_threshold 0 -an"));
    let starts: Vec<_> = media::picture_starts(&whole).collect();
    let source = [&whole[..starts[25]], &whole[starts[26]..]].concat();
    let times = media::times(&converted(&source, HALF, &options(0.5)), media::VIDEO);
    assert!(times.len() >= 72 && times.is_sorted(), "{times:?}");
}

#[test]
fn a_focal_area_is_sharper() {
    let source = media::clip(2.0, media::MPEG2);
    let areas = Script::constant(vec!["0,0,30,30,6".parse().unwrap()]);
    let inside = |options: &Options| {
        media::area_psnr(&media::frames(&converted(&source, TO_H264, options)), &media::frames(&source), [0, 0, 27, 22])
    };
    assert!(inside(&Options { areas, ..options(0.2) }) > inside(&options(0.2)) + 2.0);
}

#[test]
fn what_cannot_be_converted_is_refused() {
    for coding in ["-c:v mpeg2video -f vob", "-vn", "-c:v libx264 -pix_fmt yuv444p"] {
        let source = media::clip(0.5, &format!("-s 96x64 {coding}"));
        assert!(
            matches!(convert(&source[..], &mut Vec::new(), HALF, &options(0.5)), Err(Error::Inconvertible(_))),
            "{coding}"
        );
    }
}
