use super::planes::Scheme;
use super::trial::{SimulatedBroadcast, decibels, errors_on_screen, pictures_of, rebuilt, transmit};
use super::{Restorer, Work};
use codecs::Effort;
use test_support::exotic::{assert_same_frames, planar};
use test_support::media::{self, AUDIO, VIDEO};
use transport::layered::simulation::{Link, Weather, receive};
use transport::layered::{Demand, Gear, Lane, Options, Picture, Receiver};

const H264: &str = "-c:v libx264 -preset veryfast -g 25 -bf 2 -b:v 2M";
const SMALL: &str = "-s 176x144 -c:v libx264 -preset veryfast -g 25 -crf 18";

fn restored(pictures: &[Picture]) -> Vec<u8> {
    let mut restorer = Restorer::default();
    let mut stream = Vec::new();
    pictures.iter().for_each(|picture| _ = restorer.push(picture, Work::Code(Effort::default()), &mut stream));
    stream
}

fn bases(pictures: &[Picture]) -> Vec<u8> {
    pictures.iter().flat_map(|picture| picture.base.iter().copied()).collect()
}

#[test]
fn the_far_end_has_the_sources_codec_times_and_sound_and_its_coding_costs_little() {
    for options in
        [media::MPEG2, &format!("{} -flags +ildct+ilme -top 1", media::MPEG2), H264, &format!("{H264} -s 200x150")]
    {
        let clip = media::clip(2.0, options);
        let pictures = transmit(&clip, &mut Link::new(Options::capped(1.5e6), Weather::random(0.08), 1), &[], |_| {});
        let stream = restored(&pictures);
        media::assert_well_framed(&stream);
        let probe = |stream: &[u8]| {
            let entries = "stream=codec_name,width,height,field_order:frame=interlaced_frame,top_field_first";
            let listing = media::filter(
                "ffprobe",
                &format!("-v error -select_streams v -show_entries {entries} -of csv -"),
                stream,
            )
            .0;
            let lines = String::from_utf8(listing)
                .unwrap()
                .lines()
                .map(|line| line.split(",side").next().unwrap().to_owned())
                .collect();
            let mut lines: std::collections::BTreeSet<_> = lines;
            lines.retain(|line| line.starts_with("frame") || line.starts_with("stream"));
            lines
        };
        assert_eq!(probe(&stream), probe(&clip), "{options}");
        let mut times = media::times(&clip, VIDEO);
        times.sort();
        let shown = media::times(&stream, VIDEO);
        assert!(shown.len() >= 47 && times.starts_with(&shown), "{options}");
        let sound = media::pes(&stream, AUDIO);
        assert!(sound.len() > 3 && media::pes(&clip, AUDIO).starts_with(&sound[..sound.len() - 1]), "{options}");

        let luma =
            |frames: &[Vec<u8>]| frames.iter().flat_map(|own| own[..own.len() * 2 / 3].to_vec()).collect::<Vec<_>>();
        let wanted = luma(&media::frames(&clip));
        let format = pictures_of(&clip)[0].format;
        let before: Vec<_> = rebuilt(&pictures).map(|(_, frame)| planar(&frame, &format)).collect();
        let [before, after, base] = [before, media::frames(&stream), media::frames(&bases(&pictures))]
            .map(|frames| media::psnr(luma(&frames).iter().zip(&wanted)));
        assert!(after > before - 0.3 && after > base && after > 34.0, "{options}: {base} {before} {after}");
    }
}

#[test]
fn ffmpeg_makes_the_same_pictures_of_either_gears_base_as_we_do() {
    let clip = media::clip(2.0, H264);
    let format = pictures_of(&clip)[0].format;
    for (cap, other, gear) in [(4e5, 2e6, Gear::Lower), (9e5, 8e6, Gear::Lower), (2e6, 3e5, Gear::Upper)] {
        let mut link = Link::new(Options::capped(cap), Weather::default(), 1);
        let mut pictures = transmit(&clip, &mut link, &[Demand::plain(other)], |_| {});
        assert!(pictures.iter().filter_map(|picture| picture.label.frame()).all(|frame| frame.gear == gear));
        pictures.iter_mut().for_each(|picture| picture.fragments.clear());
        let ours: Vec<_> = rebuilt(&pictures).map(|(_, frame)| planar(&frame, &format)).collect();
        media::assert_well_framed(&bases(&pictures));
        assert_same_frames(&ours, &media::frames(&bases(&pictures)), &format!("{cap}"));
    }
}

#[test]
fn no_shift_leaves_a_mismatch_and_none_down_costs_a_bit() {
    let source = pictures_of(&media::clip(6.0, SMALL));
    let mut broadcast = SimulatedBroadcast::new([6e4, 6e5, 6e5].map(Demand::plain), Scheme::default());
    let mut gears = Vec::new();
    for (at, shown) in source.iter().enumerate() {
        match at {
            7 => broadcast.receivers[1].demand = Demand::plain(6e4),
            50 => broadcast.receivers[1].demand = Demand::plain(6e5),
            // The lower gear stops, and starts again.
            90 => broadcast.receivers[0].demand = Demand::plain(6e5),
            120 => broadcast.receivers[2].demand = Demand::plain(6e4),
            _ => {}
        }
        let (shift, received) = broadcast.push(shown).unwrap();
        assert!(received.iter().all(|reception| reception.is_exact) && shift.is_key == (at == 0), "{at}");
        if (7..50).contains(&at) {
            assert!(
                received[1].base_bytes == received[0].base_bytes
                    && received[1].base.luma_error(&received[0].base, 1) == 0.0
            );
        }
        gears.push(
            received.iter().map(|reception| if reception.gear == Gear::Upper { 'U' } else { 'L' }).collect::<String>(),
        );
    }
    assert_eq!(
        [6, 7, 49, 50, 89, 90, 119, 120].map(|at| &*gears[at]),
        ["LUU", "LLU", "LLU", "LUU", "LUU", "UUU", "UUU", "UUL"]
    );
}

#[test]
fn one_encode_gives_each_faster_link_a_better_picture() {
    let source = pictures_of(&media::clip(2.0, H264));
    let rates = [2e5, 3e5, 5e5, 1e6, 1.4e6, 2e6];
    let mut broadcast = SimulatedBroadcast::new(rates.map(Demand::plain), Scheme::default());
    let mut errors = rates.map(|_| Vec::new());
    for shown in &source {
        for (errors, reception) in errors.iter_mut().zip(broadcast.push(shown).unwrap().1) {
            errors.push(reception.shown.luma_error(&shown.pixels, 1));
        }
    }
    let figures = errors.map(|errors| decibels(&errors));
    assert!(figures.is_sorted_by(|a, b| a < b), "{figures:?}");
    assert!(broadcast.receivers.iter().zip(rates).all(|(receiver, rate)| receiver.bits < 1.2 * 2.0 * rate));
}

#[test]
fn drift_from_lost_planes_dies_out() {
    let clip = media::clip(6.0, SMALL);
    let source = pictures_of(&clip);
    let slow_base = |link: &mut Link| link.receiver.ceiling = Some(1.5e5);
    // With repeats no piece of the base stays lost, so no key picture is asked for, which would end the drift at once.
    let mut link = Link::new(Options { repeat: true, ..Options::capped(7e5) }, Weather::random(0.05), 1);
    let whole = transmit(&clip, &mut link, &[], slow_base);
    let mut lacking = whole.clone();
    lacking[40..50].iter_mut().for_each(|picture| picture.fragments.clear());
    assert!(whole[40..].iter().all(|picture| !picture.label.is_key()));
    let [whole, lacking] = [whole, lacking].map(|pictures| errors_on_screen(&source, rebuilt(&pictures)));
    let cost = |span: std::ops::Range<usize>| decibels(&whole[span.clone()]) - decibels(&lacking[span]);
    assert!(cost(50..55) > 0.3 && cost(130..145) < cost(50..55) / 5.0, "{} {}", cost(50..55), cost(130..145));
}

#[test]
fn a_short_gap_is_concealed_and_after_a_long_one_nothing_is_shown_until_a_key_picture() {
    let mut link = Link::new(Options::capped(5e5), Weather::default(), 1);
    let silent = Demand { is_silent: true, ..Demand::plain(5e5) };
    let pictures = transmit(&media::clip(3.0, SMALL), &mut link, &[silent], |_| {});
    let key = pictures.iter().rposition(|picture| picture.label.is_key()).unwrap();
    let shown = |gap: usize| media::frames(&restored(&[&pictures[..10], &pictures[10 + gap..]].concat())).len();
    assert_eq!([shown(2), shown(12)], [shown(0) - 2, shown(0) - (key - 10)]);
}

#[test]
fn hevc_of_either_depth_arrives_as_h264() {
    for pixels in ["yuv420p", "yuv420p10le"] {
        let clip = media::clip(2.0, &format!("-c:v libx265 -preset ultrafast -pix_fmt {pixels}"));
        let stream =
            restored(&transmit(&clip, &mut Link::new(Options::capped(1.5e6), Weather::default(), 1), &[], |_| {}));
        media::assert_well_framed(&stream);
        let asking = "-v error -select_streams v -show_entries stream=codec_name -of csv=p=0 -";
        assert!(media::filter("ffprobe", asking, &stream).0.starts_with(b"h264"));
        let wanted = media::filter("ffmpeg", "-v error -i - -pix_fmt yuv420p -f rawvideo -", &clip).0;
        let shown = media::frames(&stream);
        assert!(shown.len() >= 45 && media::psnr(shown.concat().iter().zip(&wanted)) > 34.0, "{pixels}");
    }
}

#[test]
fn video_that_cannot_be_decoded_and_radio_pass_untouched() {
    for options in ["-s 176x144 -c:v libx265 -pix_fmt yuv422p -g 12", "-vn"] {
        let clip = media::clip(2.0, options);
        let stream =
            restored(&transmit(&clip, &mut Link::new(Options::capped(2e6), Weather::random(0.05), 1), &[], |_| {}));
        assert!([VIDEO, AUDIO].iter().all(|&pid| media::pes(&stream, pid) == media::pes(&clip, pid)), "{options}");
    }
}

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/layered-1.capture");

/// It has parity at work, a shift down into a derived gear, and a switching frame.
#[test]
fn a_capture_of_version_1_gives_the_samples_that_it_always_gave() {
    let mut receiver = Receiver::new(1, 1.0);
    let pictures = receive(&std::fs::read(FIXTURE).unwrap(), &mut receiver);
    assert!(receiver.tally.repaired > 0 && receiver.tally.lost == 0 && receiver.tally.refused == [0; 4]);
    let labels = || pictures.iter().filter_map(|picture| picture.label.frame()).filter(|frame| !frame.is_key);
    assert!(labels().any(|frame| frame.gear == Gear::Lower));
    assert!(labels().any(|frame| frame.gear == Gear::Upper && frame.reference == Gear::Lower));
    let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    let mut digest = crc.digest();
    rebuilt(&pictures).for_each(|(_, frame)| digest.update(frame.samples()));
    assert_eq!((pictures.len(), digest.finalize()), (58, 464_818_343));
}

#[test]
#[ignore = "it makes the capture for a new version"]
fn make_capture() {
    let clip = media::clip(2.4, "-s 96x64 -c:v libx264 -crf 14 -b:a 32k -pat_period 1 -sdt_period 9");
    let mut link = Link::new(Options::capped(4e5), Weather::random(0.05), 1);
    link.capture = Some(Vec::new());
    let shifting = |link: &mut Link| link.receiver.ceiling = (0.6..1.4).contains(&link.now).then_some(1e5);
    transmit(&clip, &mut link, &[Demand::plain(1.3e5), Demand::plain(3e5)], shifting);
    let mut capture = Vec::new();
    for flight in link.capture.unwrap() {
        capture.push(u8::from(flight.lane == Lane::Layers));
        capture.extend((flight.bytes.len() as u16).to_be_bytes());
        capture.extend(flight.bytes);
    }
    std::fs::write(FIXTURE, capture).unwrap();
}
