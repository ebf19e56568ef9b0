//! Streams that are damaged, that change midway, or that come in other containers.

use super::*;

#[test]
fn lost_packets_are_counted_and_gone_by_the_next_i_frame() {
    let whole = media::clip(4.0, MPEG2);
    let hole = media::picture_starts(&whole).nth(13).unwrap() + 3 * 188;
    let source = media::frames(&whole);
    let halved = options(Goal::Ratio(0.5), Effort::Balanced);
    let (output, report) = run(&[&whole[..hole], &whole[hole + 9 * 188..]].concat(), &halved, None);
    assert!(report.warnings()[0].contains("damaged slices"));
    let [damaged, sound] = [output, run(&whole, &halved, None).0].map(|output| {
        let shown = media::decode(&output).frames;
        source.iter().zip(&shown).map(|(source, shown)| media::psnr(source.iter().zip(shown))).collect::<Vec<_>>()
    });
    let floor = sound.into_iter().fold(f64::INFINITY, f64::min) - 1.5;
    assert!(damaged.len() == 100 && damaged[15] < floor, "{floor} {damaged:.1?}");
    assert!(damaged[24..].iter().all(|&psnr| psnr > floor), "{floor} {damaged:.1?}");
}

#[test]
fn a_picture_past_the_size_limit_passes_untouched() {
    let mut input = media::clip(0.5, "-c:v mpeg2video -an -f mpeg2video -g 100");
    input[4..7].fill(0xFF);
    let (output, report) = run(&input, &options(Goal::Ratio(0.5), Effort::Balanced), None);
    assert!(output == input && report.warnings()[0].contains("4095x4095 is past the limit"));
}

#[test]
fn another_codec_that_takes_over_the_pid_passes_untouched_whether_or_not_the_tables_say_so() {
    let first = media::clip(2.0, MPEG2);
    let halved = options(Goal::Ratio(0.5), Effort::Balanced);
    let alone = media::pes(&run(&first, &halved, None).0, VIDEO);
    for (codec, is_announced) in [
        ("libx265 -preset ultrafast -pix_fmt yuv444p -x265-params log-level=none", true),
        ("libx264 -preset ultrafast", false),
        ("libx265 -preset ultrafast -x265-params log-level=none", false),
        ("mpeg4", true),
    ] {
        let other = media::clip(1.0, &format!("-c:v {codec}"));
        let kept = other.chunks(188).filter(|packet| is_announced || media::pid(packet) == VIDEO);
        let (output, report) = run(&[&first[..], &kept.collect::<Vec<_>>().concat(), &first].concat(), &halved, None);
        let pes = media::pes(&output, VIDEO);
        assert!(pes[50..74] == media::pes(&other, VIDEO)[..24], "{codec}");
        let size = |pes: &[Vec<u8>]| pes.concat().len() as f64 / alone.concat().len() as f64;
        assert!([&pes[..50], &pes[75..]].iter().all(|part| (size(part) - 1.0).abs() < 0.1), "{codec}");
        assert!(matches!(&report.warnings()[..], [only] if only.contains("untouched")), "{:?}", report.warnings());
    }
}

#[test]
fn a_frame_that_is_long_in_coming_passes_whole() {
    let whole = media::clip(2.0, MPEG2);
    let (before, after) = whole.split_at(media::picture_starts(&whole).nth(13).unwrap() + 9 * 188);
    let nulls = [&[0x47, 0x1F, 0xFF, 0x10][..], &[0xFF; 184]].concat().repeat(50_000);
    let (output, _) = run(&[before, &nulls, after].concat(), &options(Goal::Ratio(0.5), Effort::Balanced), None);
    let [source, shrunk] = [&whole, &output].map(|stream| media::pes(stream, VIDEO));
    assert!(media::frames(&output).len() == 50 && shrunk[13] == source[13] && shrunk[12].len() < source[12].len());
}

#[test]
fn a_program_streams_pictures_keep_their_timestamps() {
    let times = |stream: &[u8]| {
        let arguments = "-v error -fflags +nofillin -select_streams v -show_entries packet=pts -of csv -";
        String::from_utf8(media::filter("ffprobe", arguments, stream).0).unwrap()
    };
    for format in ["-c:v mpeg2video -f dvd", "-c:v mpeg1video -f mpeg"] {
        let input = media::clip(3.0, &format!("-q:v 2 -bf 2 {format}"));
        for (ratio, effort) in [(0.5, Effort::Fast), (0.9, Effort::Balanced), (0.3, Effort::Balanced)] {
            assert_eq!(times(&run(&input, &options(Goal::Ratio(ratio), effort), None).0), times(&input), "{format}");
        }
    }
}

#[test]
fn the_bytes_of_a_multiplex_do_not_depend_on_how_it_is_read() {
    struct Trickle<'a>(&'a [u8]);
    impl Read for Trickle<'_> {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            (&mut self.0).take(1316).read(out)
        }
    }
    let input = media::clip(3.0, "-map 0 -map 0 -map 0 -c:v mpeg2video -q:v 4 -bf 2 -g:v:1 7 -g:v:2 20 -s:v:1 176x144");
    let options = options(Goal::Ratio(0.4), Effort::Balanced);
    let mut stream = Vec::new();
    transrate(Trickle(&input), Outputs { stream: &mut stream, stats: None, observer: None }, &options).unwrap();
    assert!(stream == run(&input, &options, None).0);
}
