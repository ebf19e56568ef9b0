use super::subtitling::{dvb_descriptor, dvb_display_set, with_stream};
use super::{clip, decode};
use crate::subtitles::screen::Screen;
use test_support::media;

const REGION_WIDTH: u16 = 700;
const REGION_HEIGHT: u16 = 12;

/// A run, in the code that the standard has for its length. There must be one.
fn coded_run(depth: usize, length: usize, colour: usize) -> String {
    let code = format!("{colour:0depth$b}");
    let escaped = match (depth, length, colour) {
        (_, 1, 1..) => return code,
        (2, 1, 0) => "01".into(),
        (2, 2, 0) => "0001".into(),
        (2, 3..=10, _) => format!("1{:03b}{code}", length - 3),
        (2, 12..=27, _) => format!("0010{:04b}{code}", length - 12),
        (2, _, _) => format!("0011{:08b}{code}", length - 29),
        (4, 1..=2, 0) => format!("110{}", length - 1),
        (4, 3..=8, 0) => format!("0{:03b}", length - 2),
        (4, 4..=7, _) => format!("10{:02b}{code}", length - 4),
        (4, 9..=24, _) => format!("1110{:04b}{code}", length - 9),
        (4, _, _) => format!("1111{:08b}{code}", length - 25),
        (_, _, 0) => format!("0{length:07b}"),
        _ => format!("1{length:07b}{code}"),
    };
    "0".repeat(depth) + &escaped
}

/// Five lines of random runs.
fn field(depth: usize, dice: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = Vec::new();
    for _ in 0..5 {
        let mut bits = coded_run(depth, 1, 0) + &coded_run(depth, 2, 0) + &coded_run(depth, 5, 0);
        for length in [1, 1, 4, 7, 13, 24, 29, dice.usize(30..128)].repeat(2) {
            bits += &coded_run(depth, length, dice.usize(..1 << depth));
        }
        bits += &"0".repeat(if depth == 2 { 6 } else { 2 * depth });
        bytes.push(0x0F + depth.ilog2() as u8);
        let byte = |bits: &[u8]| (0..).zip(bits).map(|(at, bit)| (bit - b'0') << (7 - at)).sum::<u8>();
        bytes.extend(bits.as_bytes().chunks(8).map(byte));
        bytes.push(0xF0);
    }
    bytes
}

/// A region with one object, of these depths. Only the first entries of its table are defined, one of them briefly.
fn region(id: u8, region_depth: usize, object_depth: usize) -> [Vec<u8>; 3] {
    let mut dice = fastrand::Rng::with_seed(id.into());
    let level = region_depth.ilog2() as u8;
    let size = [REGION_WIDTH.to_be_bytes(), REGION_HEIGHT.to_be_bytes()].concat();
    let composition =
        [&[0x11, id, 0x0F], &size[..], &[level << 5 | level << 2, id, 1, 0x14, 0, id, 0, 9, 0, 2]].concat();
    let flag = 0x100_u16.unbounded_shr(level.into()) as u8;
    let clut = vec![0x12, id, 0, 2, flag, 0x9A, 0x55, 1, flag | 1, 150, 90, 170, 0];
    let [top, bottom] = [(); 2].map(|()| field(object_depth, &mut dice));
    let lengths = [(top.len() as u16).to_be_bytes(), (bottom.len() as u16).to_be_bytes()].concat();
    [composition, clut, [&[0x13, 0, id, 0], &lengths[..], &top, &bottom].concat()]
}

/// From picture 2 on, for 3 s at most, and cleared at picture 6. `first` are segments to begin with.
fn subtitled(first: &[Vec<u8>]) -> Vec<u8> {
    let depths = [(2, 2), (4, 4), (8, 8), (4, 2), (8, 2), (8, 4)];
    let places = (0..6).flat_map(|id| [id, 0, 0, 10, 1, 20 * id]);
    let mut segments = first.to_vec();
    segments.push([0x10, 3, 2 << 2].into_iter().chain(places).collect());
    segments.extend((0..).zip(depths).flat_map(|(id, (own, object))| region(id, own, object)));
    let sets = [(2, dvb_display_set(&segments)), (6, dvb_display_set(&[vec![0x10, 3, 1 << 4]]))];
    with_stream(&clip(0.6, "mpeg2video"), 300, &dvb_descriptor("eng"), &sets)
}

pub fn seed() -> Vec<u8> {
    subtitled(&[vec![0x14, 0, 2, 0xCF, 2, 0x3F]])
}

fn painted(screen: &Screen, width: usize, height: usize) -> Vec<[u8; 4]> {
    let mut canvas = vec![[0; 4]; width * height];
    for image in &screen.images {
        let left = (image.placement.left * width as f32).round() as usize;
        let top = (image.placement.top * height as f32).round() as usize;
        for (at, &entry) in image.pixels.iter().enumerate() {
            canvas[(top + at / image.width) * width + left + at % image.width] = image.palette[usize::from(entry)];
        }
    }
    canvas
}

/// Every different screen that ffmpeg shows, but for blank ones.
fn judged_screens(stream: &[u8], width: usize, height: usize) -> Vec<Vec<[u8; 4]>> {
    let arguments = format!(
        "-v error -compute_clut 0 -canvas_size {width}x{height} -i - -filter_complex [0:s:0]format=rgba -fps_mode passthrough -f rawvideo -"
    );
    let frames = media::filter("ffmpeg", &arguments, stream).0;
    let mut screens: Vec<_> = frames.chunks(4 * width * height).collect();
    screens.dedup();
    screens
        .into_iter()
        .map(|frame| frame.as_chunks().0.to_vec())
        .filter(|own| own.iter().any(|pixel| pixel[3] > 0))
        .collect()
}

#[track_caller]
fn assert_alike(ours: &[[u8; 4]], theirs: &[[u8; 4]]) {
    let differs = |(ours, theirs): (&[u8; 4], &[u8; 4])| {
        ours != theirs && ours[3].max(theirs[3]) > 0 && ours.iter().zip(theirs).any(|(a, b)| a.abs_diff(*b) > 1)
    };
    let first = ours.iter().zip(theirs).position(differs);
    assert_eq!(first.map(|at| (at, ours[at], theirs[at])), None);
}

#[test]
fn objects_of_each_depth_are_ffmpegs_pixel_for_pixel_on_each_display() {
    let windowed = vec![0x14, 8, 0x04, 0xFF, 0x02, 0xCF, 0, 100, 0x04, 0, 0, 50, 0x02, 0x80];
    for (first, width, height) in [(vec![], 720, 576), (vec![windowed], 1280, 720)] {
        let stream = subtitled(&first);
        let shown = decode(&stream, "en");
        let outline: Vec<_> =
            shown.iter().map(|own| (own.picture, own.screen.images.len(), own.screen.timeout_seconds)).collect();
        assert_eq!(outline, [(2, 6, 3.0), (6, 0, 3.0)]);
        assert_alike(&painted(&shown[0].screen, width, height), &judged_screens(&stream, width, height)[0]);
    }
}

#[test]
fn what_ffmpeg_encodes_comes_out_the_same_and_makes_a_sound_png() {
    let recoded =
        media::filter("ffmpeg", "-v error -compute_clut 0 -i - -map 0 -c:v copy -c:s dvbsub -f mpegts -", &seed()).0;
    let shown = decode(&recoded, "on");
    assert_alike(&painted(&shown[0].screen, 720, 576), &judged_screens(&recoded, 720, 576)[0]);
    let image = &shown[0].screen.images[2];
    let png = crate::subtitles::png(image).unwrap();
    let pixels =
        media::filter("ffmpeg", "-v error -err_detect crccheck+explode -i - -pix_fmt rgba -f rawvideo -", &png).0;
    assert!(pixels.into_iter().eq(image.pixels.iter().flat_map(|&entry| image.palette[usize::from(entry)])));
}

#[test]
fn a_region_that_is_larger_than_any_picture_is_left_out() {
    let page = vec![0x10, 3, 2 << 2, 0, 0, 0, 0, 0, 0];
    let sets = [(1, dvb_display_set(&[page, vec![0x11, 0, 8, 0xFF, 0xFF, 0xFF, 0xFF, 0x48, 0, 1, 0x14]]))];
    let stream = with_stream(&clip(0.6, "mpeg2video"), 300, &dvb_descriptor("eng"), &sets);
    assert_eq!(decode(&stream, "on")[0].screen.images, []);
}

#[test]
fn a_real_broadcast_is_ffmpegs_pixel_for_pixel() {
    let Ok(stream) = std::fs::read(test_support::in_repository("../shared/streams/dvb_704x576i_dvbsub.ts")) else {
        return media::skip("it needs ../shared");
    };
    let mut reader = crate::subtitles::SubtitleReader::new("en".parse().unwrap());
    reader.push(&stream);
    let end = containers::Pts(*media::times(&stream, 0x1F9).last().unwrap());
    let screens = std::iter::from_fn(|| reader.next_cue(end)).map(|cue| cue.screen);
    let mut ours: Vec<_> = screens.filter(|own| !own.images.is_empty()).map(|own| painted(&own, 720, 576)).collect();
    ours.dedup();
    let theirs = judged_screens(&stream, 720, 576);
    assert!(theirs.len() >= 10 && ours.len() >= theirs.len(), "{} and {}", ours.len(), theirs.len());
    ours.iter().zip(&theirs).for_each(|(ours, theirs)| assert_alike(ours, theirs));
}
