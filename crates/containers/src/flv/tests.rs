//! ffmpeg's tags, as they are and as odd publishers would send them, judged by ffmpeg.

use super::*;
use crate::pes::Pts;
use test_support::media::{self, AUDIO, VIDEO};

const ORIGIN: Pts = Pts(900_000);
const H264: &str = "-s 96x64 -c:v libx264 -g 10";

fn flv(seconds: f64, options: &str) -> Vec<u8> {
    media::clip(seconds, &format!("{options} -f flv"))
}

fn tags(file: &[u8]) -> Vec<Tag> {
    let rest = &mut &file[13..];
    let mut all = Vec::new();
    while let Some(kind) = read_number(rest, 1) {
        let length = read_number(rest, 3).unwrap();
        let milliseconds = read_number(rest, 3).unwrap() as u32;
        let body = rest.split_off(..length + 8).unwrap()[4..][..length].to_vec();
        match kind {
            8 => all.push(Tag { medium: Medium::Audio, milliseconds, body }),
            9 => all.push(Tag { medium: Medium::Video, milliseconds, body }),
            _ => {}
        }
    }
    all
}

fn is_picture(tag: &Tag) -> bool {
    tag.medium == Medium::Video && tag.body[1] == CODED_FRAMES
}

fn contents(tags: &[Tag]) -> Vec<Contents> {
    let mut reader = Reader::new(ORIGIN);
    tags.iter().map(|tag| reader.push(tag).unwrap()).collect()
}

fn stream(tags: &[Tag]) -> Vec<u8> {
    let stream: Vec<u8> = contents(tags).into_iter().flat_map(|contents| contents.packets).collect();
    media::assert_well_framed(&stream);
    stream
}

fn decoding_steps(stream: &[u8]) -> Vec<i64> {
    media::stamps(stream, VIDEO).windows(2).map(|pair| Pts(pair[1].dts).since(Pts(pair[0].dts))).collect()
}

fn sound(stream: &[u8]) -> Vec<u8> {
    media::filter("ffmpeg", "-v error -i - -f s16le -", stream).0
}

#[test]
fn pictures_and_coded_sound_keep_their_bits_and_their_times() {
    for audio in ["-c:a aac", "-c:a libmp3lame -ar 44100"] {
        let file = flv(1.0, &format!("{H264} {audio}"));
        let stream = stream(&tags(&file));
        assert!(media::frames(&stream) == media::frames(&file), "{audio}");
        assert!(sound(&stream) == sound(&file), "{audio}");
        assert_eq!(decoding_steps(&stream), [3600; 24]);
        let mut shown = media::times(&stream, VIDEO);
        shown.sort();
        assert!(shown.windows(2).all(|pair| pair[1] - pair[0] == 3600));
        // Each coder's first frame is before the first picture by its delay.
        assert!((1800..2400).contains(&(shown[0] - media::times(&stream, AUDIO)[0])), "{audio}");
    }
}

#[test]
fn g711_and_linear_sound_become_mp2_and_g711_is_also_kept() {
    for (audio, kept_bytes) in [("pcm_alaw -ar 8000", 8000), ("pcm_mulaw -ar 8000", 8000), ("pcm_s16le -ar 22050", 0)] {
        let tags = tags(&flv(1.0, &format!("-vn -c:a {audio}")));
        assert!((0.85..=1.0).contains(&media::loud_seconds(&stream(&tags))), "{audio}");
        let kept = contents(&tags).into_iter().filter_map(|contents| contents.g711);
        assert_eq!(kept.map(|packet| packet.bytes.len()).sum::<usize>(), kept_bytes, "{audio}");
    }
}

#[test]
fn opus_becomes_mp2_unless_it_has_several_streams() {
    let tags = |channels: u8| {
        let coding = format!("-vn -ac {channels} -c:a libopus -b:a 160k -vbr off");
        let ogg = media::clip(1.0, &format!("{coding} -f ogg"));
        // The first page has only the identification header.
        let header = [b"\x90Opus", &ogg[28..][..usize::from(ogg[27])]].concat();
        let packets = media::clip(1.0, &format!("{coding} -map 1:a -f data"));
        let bodies = [header].into_iter().chain(packets.chunks(400).map(|packet| [b"\x91Opus", packet].concat()));
        let tag = |(index, body): (u32, _)| Tag { medium: Medium::Audio, milliseconds: 20 * index, body };
        (0..).zip(bodies).map(tag).collect::<Vec<_>>()
    };
    assert!((0.95..=1.05).contains(&media::loud_seconds(&stream(&tags(2)))));
    let surround = contents(&tags(6));
    assert!(surround[0].sound_error.is_some() && surround.iter().all(|contents| contents.packets.is_empty()));
}

#[test]
fn other_video_is_refused_by_name_and_other_sound_is_left_out_with_one_notice() {
    let refusal = |body: &[u8]| {
        Reader::new(ORIGIN).push(&Tag { medium: Medium::Video, milliseconds: 0, body: body.into() }).err().unwrap()
    };
    assert_eq!(refusal(&[0x12, 0, 0]), VideoError::Codec("Sorenson H.263 (FLV1)".into()));
    assert_eq!(refusal(b"\x90av01\x81"), VideoError::Codec("AV1".into()));
    assert_eq!(refusal(&[0x17, 0, 0, 0, 0, 1, 100]), VideoError::SequenceHeader);
    let file = flv(1.0, &format!("{H264} -c:a nellymoser -ar 8000"));
    let notices: Vec<_> = contents(&tags(&file)).into_iter().filter_map(|contents| contents.sound_error).collect();
    assert_eq!(notices, [SoundError::Codec("Nellymoser".into())]);
    assert!(media::frames(&stream(&tags(&file))) == media::frames(&file));
}

#[test]
fn timestamps_that_wrap_at_any_width_or_start_again_leave_the_tracks_in_step() {
    let original = tags(&flv(4.0, &format!("{H264} -bf 0 -c:a aac")));
    let lead = |stream: &[u8]| {
        let [video, audio] = [VIDEO, AUDIO].map(|pid| Pts(*media::times(stream, pid).last().unwrap()));
        video.since(audio)
    };
    let clocks: [fn(u32) -> u32; 4] = [
        |time| time.wrapping_sub(1000),
        |time| time.wrapping_sub(1000) & 0x7FFF_FFFF,
        |time| time.wrapping_sub(1000) & 0xFF_FFFF,
        |time| time % 3000,
    ];
    for (index, clock) in clocks.into_iter().enumerate() {
        let restamp = |tag: &Tag| Tag { milliseconds: clock(tag.milliseconds), ..tag.clone() };
        let restamped = stream(&original.iter().map(restamp).collect::<Vec<_>>());
        let steps = decoding_steps(&restamped);
        assert!(steps.len() == 99 && steps.iter().all(|step| (3600..=7200).contains(step)), "{index}: {steps:?}");
        assert!((lead(&restamped) - lead(&stream(&original))).abs() <= 5400, "{index}");
        assert!(media::loud_seconds(&restamped) > 3.9, "{index}");
    }
}

#[test]
fn negative_composition_offsets_put_decoding_earlier() {
    let file = flv(1.0, &format!("{H264} -an"));
    let mut tags = tags(&file);
    for tag in tags.iter_mut().filter(|tag| is_picture(tag)) {
        let offset = read_number(&mut &tag.body[2..], 3).unwrap() as i32 - 80;
        tag.body[2..5].copy_from_slice(&offset.to_be_bytes()[1..]);
    }
    let stream = stream(&tags);
    assert!(decoding_steps(&stream).iter().all(|&step| step > 0));
    assert!(media::stamps(&stream, VIDEO)[10..].iter().all(|stamps| stamps.pts >= stamps.dts));
    assert!(media::frames(&stream) == media::frames(&file));
}

#[test]
fn a_viewer_can_start_at_any_key_picture_with_the_latest_sequence_header() {
    let second = flv(1.0, "-s 128x96 -c:v libx264 -profile:v baseline -g 10 -sc_threshold 0 -an");
    let stream = stream(&[tags(&flv(1.0, &format!("{H264} -an"))), tags(&second)].concat());
    let start = media::picture_starts(&stream).nth(35).unwrap() - 2 * 188;
    assert!(media::frames(&stream[start..]) == media::frames(&second)[10..]);
}

#[test]
fn late_sound_joins_the_stream_in_step() {
    let mut tags = tags(&flv(4.0, &format!("{H264} -bf 0 -c:a aac")));
    let header = tags.iter().find(|tag| tag.medium == Medium::Audio).unwrap().clone();
    tags.retain(|tag| tag.medium == Medium::Video || tag.milliseconds >= 2000);
    let first = tags.iter().position(|tag| tag.medium == Medium::Audio).unwrap();
    let stated = tags[first].milliseconds - tags.iter().find(|tag| is_picture(tag)).unwrap().milliseconds;
    tags.insert(first, header);
    let stream = stream(&tags);
    assert_eq!(media::times(&stream, AUDIO)[0] - media::times(&stream, VIDEO)[0], u64::from(stated) * 90);
    assert!(media::loud_seconds(&stream) > 1.9);
}

#[test]
fn units_in_tags_of_their_own_or_behind_start_codes_make_the_same_pictures() {
    let file = flv(1.0, &format!("{H264} -slices 2 -c:a aac"));
    let mut loose = Vec::new();
    for tag in tags(&file) {
        let mut rest = if is_picture(&tag) { &tag.body[5..] } else { &[] };
        loose.extend(Some(tag.clone()).filter(|_| rest.is_empty()));
        while let Some(length) = read_number(&mut rest, 4) {
            let body = [&tag.body[..5], &[0, 0, 0, 1], rest.split_off(..length).unwrap()].concat();
            loose.push(Tag { body, ..tag.clone() });
        }
    }
    assert!(media::frames(&stream(&loose)) == media::frames(&file));
    let ends_pictures = |tags: &[Tag]| contents(tags).iter().any(|contents| contents.ends_picture);
    assert!(ends_pictures(&tags(&file)) && !ends_pictures(&loose));
}

#[test]
fn hevc_is_read_under_each_of_its_headers() {
    let mp4 = media::clip(1.0, "-s 96x64 -an -c:v libx265 -x265-params bframes=0 -movflags empty_moov -f mp4");
    let body_of = |kind: &[u8]| {
        let start = memchr::memmem::find(&mp4, kind).unwrap() - 4;
        &mp4[start + 8..start + read_number(&mut &mp4[start..], 4).unwrap()]
    };
    let mut frames = Vec::new();
    let mut rest = body_of(b"mdat");
    while let Some(length) = read_number(&mut &rest[..], 4) {
        frames.push(rest.split_off(..4 + length).unwrap());
    }
    let headers: [[&[u8]; 2]; 5] = [
        [&[0x1C, 0, 0, 0, 0], &[0x2C, 1, 0, 0, 0]],
        [b"\x90hvc1", b"\xA1hvc1\0\0\0"],
        [b"\x90hvc1", b"\xA3hvc1"],
        // With a modifier, and as one track of several.
        [b"\x97\x02abc\x00hvc1", b"\xA7\x02abc\x03hvc1"],
        [b"\x96\x00hvc1\0", b"\xA6\x03hvc1\0"],
    ];
    for [sequence_header, frame_header] in headers {
        let other_track = b"\xA6\x03av01\x01abc".to_vec();
        let bodies = [[sequence_header, body_of(b"hvcC")].concat(), other_track];
        let bodies = bodies.into_iter().chain(frames.iter().map(|&frame| [frame_header, frame].concat()));
        let tag = |(index, body): (u32, _)| Tag { medium: Medium::Video, milliseconds: 40 * index, body };
        let tags: Vec<_> = (0..).zip(bodies).map(tag).collect();
        assert!(media::frames(&stream(&tags)) == media::frames(&mp4), "{frame_header:?}");
    }
}

/// A tag of H.264 with these NAL units.
fn tag_of(units: &[&[u8]]) -> Tag {
    let units = units.iter().flat_map(|unit| [&(unit.len() as u32).to_be_bytes(), *unit].concat());
    Tag {
        medium: Medium::Video,
        milliseconds: 0,
        body: [0x27, CODED_FRAMES, 0, 0, 0].into_iter().chain(units).collect(),
    }
}

#[test]
fn a_key_picture_carries_the_newest_picture_parameter_set_of_each_id() {
    const KEY: &[u8] = &[0x65, 0x88];
    const OTHER: &[u8] = &[0x41, 0x9A];
    let [zero, new_zero, newest_zero, one]: [&[u8]; 4] = [&[0x68, 0xC1], &[0x68, 0xC2], &[0x68, 0xC3], &[0x68, 0x51]];
    let mut reader = access_units::AccessUnits::new(crate::Coding::H264);
    let mut assert_makes = |sent: &[&[u8]], made: &[&[u8]]| {
        let tag = tag_of(sent);
        let unit = reader.push(&video::VideoPacket::read(&tag.body).unwrap().unwrap()).unwrap().unwrap();
        let after_delimiter = codecs::nal::units(&unit.bytes).skip(1).map(|own| &unit.bytes[own.body]);
        assert_eq!(after_delimiter.collect::<Vec<_>>(), made);
    };
    assert_makes(&[zero, one, KEY], &[zero, one, KEY]);
    assert_makes(&[zero, KEY], &[zero, one, KEY]);
    assert_makes(&[new_zero, OTHER], &[new_zero, OTHER]);
    // Two fields, with a set between them.
    assert_makes(&[KEY, newest_zero, OTHER], &[new_zero, one, KEY, newest_zero, OTHER]);
    assert_makes(&[KEY], &[newest_zero, one, KEY]);
}

#[test]
fn units_and_headers_are_taken_up_to_their_limits() {
    let refusal = |tags: &[Tag]| {
        let mut reader = Reader::new(ORIGIN);
        tags.iter().find_map(|tag| reader.push(tag).err())
    };
    let slices = |count| [tag_of(&vec![&[0x41, 0x9A][..]; count])];
    assert_eq!(refusal(&slices(16_384)), None);
    assert_eq!(refusal(&slices(16_385)), Some(VideoError::TooManyUnits));
    // Each has 1 KiB with its start code. Those of an SEI wait, and those of a PPS have ids from 127 on.
    for header in [0x06, 0x68] {
        let tag = |index: u8| tag_of(&[&[&[header, 0x01, index << 1][..], &[0xFF; 1017]].concat()]);
        let tags: Vec<_> = (0..65).map(tag).collect();
        assert_eq!(refusal(&tags[..64]), None);
        assert_eq!(refusal(&tags), Some(VideoError::TooManyHeaders));
    }
}
