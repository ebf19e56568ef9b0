//! Key pictures that become P pictures.

use super::*;
use crate::stages::KeyInterval;

fn sparing(rate: Option<f64>) -> Request {
    let key_interval = KeyInterval::AtMost(Duration::from_secs(3));
    Request { rate: rate.map(Bitrate), key_interval, always_reconstruct: true, ..Request::default() }
}

/// Where ffmpeg finds key pictures, in coding order.
fn keys(stream: &[u8]) -> Vec<usize> {
    let (flags, _) =
        media::filter("ffprobe", "-v quiet -select_streams v -show_entries packet=flags -of csv -", stream);
    let packets = String::from_utf8(flags).unwrap();
    let packets = packets.lines().filter(|line| line.starts_with("packet")).enumerate();
    packets.filter(|(_, line)| line.contains('K')).map(|(at, _)| at).collect()
}

fn random_access_points(stream: &[u8]) -> usize {
    media::packets(stream, VIDEO)
        .filter(|packet| packet[3] & 0x20 != 0 && packet[4] > 0 && packet[5] & 0x40 != 0)
        .count()
}

#[test]
fn only_those_at_the_interval_stay_and_a_decoder_shows_what_the_encoder_expected() {
    for parameters in [
        "bframes=0:ref=3",
        "ref=4:direct=temporal:weightb=1",
        "open-gop=1:direct=temporal",
        "interlaced=1",
        "cabac=0:slices=3:weightp=2",
    ] {
        let source = x264(7.0, parameters, "");
        let rate = 0.3 * rate_of(&source);
        let viewer = watch(&source, |_| sparing(Some(rate)));
        assert_as_expected(&source, &viewer, parameters);
        let kept = keys(&viewer.received);
        let expected: Vec<_> = keys(&source).into_iter().step_by(3).collect();
        assert_eq!(kept, expected, "{parameters}");
        assert_eq!(random_access_points(&viewer.received), kept.len(), "{parameters}");
    }
}

#[test]
fn the_picture_of_a_still_scene_is_the_better_for_it() {
    let source = x264(6.0, "bframes=0", "-vf loop=-1:1");
    let rate = 0.55 * rate_of(&source);
    let originals = media::frames(&source).concat();
    let psnr = |request: Request| {
        let shown = media::frames(&watch(&source, |_| request.clone()).received).concat();
        media::psnr(originals.iter().zip(&shown))
    };
    let spared = psnr(sparing(Some(rate)));
    let kept = psnr(capped(rate));
    assert!(spared > kept + 1.0, "{spared} {kept}");
}

#[test]
fn a_viewer_may_change_its_rate_at_any_picture_and_gets_the_sources_bytes_again() {
    for (parameters, seed) in ["ref=3", "open-gop=1", "bframes=0"].into_iter().zip(0..) {
        let source = x264(8.0, parameters, "");
        let dice = &mut Rng::with_seed(seed);
        let choices = [None, Some(0.15), Some(0.2), Some(0.3), Some(0.5), Some(0.9)];
        let shares: Vec<_> = (0..12).map(|_| choices[dice.usize(..choices.len())]).collect();
        let rate = rate_of(&source);
        let viewer =
            watch(&source, |number| sparing(shares.get(number as usize / 11).and_then(|share| Some((*share)? * rate))));
        assert_as_expected(&source, &viewer, parameters);
        assert!(keys(&viewer.received).len() < keys(&source).len(), "{parameters}");
        assert!(viewer.received.ends_with(&source[source.len() * 9 / 10..]), "{parameters}");
    }
}

#[test]
fn pictures_that_are_shed_after_one_keep_their_order() {
    let source = x264(5.0, "ref=3", "");
    let rate = 0.5 * rate_of(&source);
    let viewer = watch(&source, |number| Request { sheds: number > 60, is_cap: true, ..sparing(Some(rate)) });
    assert!(*places_shown(&source, &viewer.received).last().unwrap() >= 100);
}

#[test]
fn one_stays_where_that_lets_viewers_share_an_encoder() {
    let source = x264(6.0, "ref=2", "");
    let request = Request { shared: true, ..sparing(Some(0.3 * rate_of(&source))) };
    let mut channel = Channel::default();
    let [mut early, mut late] = <[Viewer; 2]>::default();
    for unit in units(&source) {
        let unit = channel.push(unit);
        let before = channel.recoded;
        channel.answer(&mut early, &unit, &request);
        if unit.number >= 25 {
            channel.answer(&mut late, &unit, &request);
        }
        assert_eq!(channel.recoded - before, if (25..50).contains(&unit.number) { 2 } else { 1 }, "{}", unit.number);
    }
    assert_eq!([keys(&early.received), keys(&late.received)], [[0, 50, 125], [0, 25, 100]]);
    assert_eq!(distinct(places_shown(&source, &late.received)), 125);
}

#[test]
fn one_stays_after_a_loss() {
    let mut source = x264(3.0, "bframes=0", "");
    let lost = media::picture_starts(&source).nth(10).unwrap() + 188;
    source.drain(lost..lost + 2 * 188);
    let rate = 0.3 * rate_of(&source);
    assert_eq!(keys(&watch(&source, |_| sparing(Some(rate))).received), [0, 25]);
}

/// Of each picture, in coding order.
fn temporal_references(stream: &[u8]) -> Vec<u16> {
    let (video, _) = media::filter("ffmpeg", "-v error -i - -map 0:v -c copy -f mpeg2video -", stream);
    let headers = memchr::memmem::find_iter(&video, &[0, 0, 1, 0]);
    headers.map(|at| u16::from_be_bytes([video[at + 4], video[at + 5]]) >> 6).collect()
}

#[test]
fn mpeg2_keeps_a_key_picture_within_132_predictions_and_counts_its_pictures_on() {
    for options in ["-bf 0", "", "-flags +ilme+ildct+cgop -sc_threshold 1000000000"] {
        let source = media::clip(7.0, &format!("{MPEG2} {options}"));
        let rate = Some(0.33 * rate_of(&source));
        let viewer = watch(&source, |_| Request { key_interval: KeyInterval::USUAL, ..sparing(rate) });
        assert_nearly_as_expected(&source, &viewer, options);
        let kept = keys(&viewer.received);
        // The length of an open GOP is not known at the second key picture, so that stays too.
        let ([0, to] | [0, _, to]) = kept[..] else { panic!("{options}: {kept:?}") };
        let from = kept[kept.len() - 2];
        assert!(from <= 12 && (110..=132).contains(&(to - from)), "{options}: {kept:?}");
        let mut long_gop = temporal_references(&viewer.received)[from..to].to_vec();
        long_gop.sort_unstable();
        assert!(long_gop.iter().copied().eq(0..(to - from) as u16), "{options}: {long_gop:?}");
    }
}

#[test]
fn one_that_a_passing_low_rate_left_coarse_is_mended() {
    const SOUND_RATE: f64 = 64e3;
    let still_scene = "-s 352x288 -vf loop=-1:1,noise=alls=3:allf=t -qp 22";
    let source = x264(3.0, "cabac=0:bframes=0:keyint=100:8x8dct=0", still_scene);
    let rate = rate_of(&source);
    let viewer = watch(&source, |number| sparing(Some(SOUND_RATE + rate * if number < 3 { 0.01 } else { 0.15 })));
    let [originals, shown] = [&source, &viewer.received].map(|stream| media::frames(stream));
    let [key, later] = [0, 50].map(|frame| media::psnr(originals[frame].iter().zip(&shown[frame])));
    assert!(key > 22.0 && later > key + 3.0, "{key} {later}");
}
