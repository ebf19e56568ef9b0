//! Recordings of pictures that carry their own number, played on virtual time and judged by ffmpeg.

use super::*;
use crate::timeshift::store::{Moment, Recording, Span, Store};
use containers::{Packet, Pts, Times, set_pcr, set_times};
use std::sync::Arc;
use std::time::Duration;
use test_support::media::{self, AUDIO, VIDEO};
use transrate::convert::Scale;

const MPEG2: &str = "-c:v mpeg2video -b:v 900k -g 12 -bf 2";
const H264: &str = "-c:v libx264 -preset veryfast -b:v 500k -g 20 -bf 3 -sc_threshold 0";
const H264_OPEN: &str =
    "-c:v libx264 -preset veryfast -b:v 500k -g 20 -bf 3 -sc_threshold 0 -x264-params open-gop=1:b-adapt=0";
const HEVC: &str =
    "-c:v libx265 -preset superfast -b:v 500k -x265-params log-level=none:keyint=20:scenecut=0:b-adapt=0";
const START: Moment = Moment(1_600_000_000.0);

struct Shelf {
    store: Arc<Store>,
    recording: Arc<Recording>,
    folder: tempfile::TempDir,
}

impl Shelf {
    fn of(stream: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let recording = store.arrange(None, [("tv", Duration::from_hours(1))].into_iter()).remove("tv").unwrap();
        store.record(&recording, pieces(stream), START);
        Self { store, recording, folder }
    }

    fn numbered(coding: &str) -> Self {
        Self::of(&media::numbered_clip(12.0, coding))
    }

    fn add_reverse_streams(&self) {
        self.store.close();
        let segments: Vec<_> = self.recording.index().newest_first().copied().collect();
        for segment in segments {
            let mut tape = Tape::new(self.recording.clone());
            tape.load(Missing(segment));
            let mut reverser = Reverser::new(tape.parsed(segment).unwrap());
            while !reverser.is_done() {
                reverser.advance(&tape).unwrap_or_else(|missing| tape.load(missing));
            }
            assert!(self.recording.save_reverse(&segment, &reverser.stream));
        }
    }

    fn player_with(&self, requirements: VideoRequirements, end: Option<Moment>) -> Player {
        Player { playout: Playout::new(Tape::new(self.recording.clone()), requirements, end, &[]), stream: Vec::new() }
    }

    fn player(&self) -> Player {
        self.player_with(VideoRequirements::default(), None)
    }
}

fn time_of(picture: i64) -> Moment {
    START.plus(0.04 * picture as f64)
}

struct Player {
    playout: Playout,
    stream: Vec<u8>,
}

impl Player {
    /// Returns why it stopped, if that was before so many frames' time.
    fn play(&mut self, picture: Option<i64>, speed: f64, frames: usize) -> Option<Progress> {
        self.playout
            .steer(Order { position: picture.map(|picture| Position::At(time_of(picture))), speed: Some(speed) });
        let mut seconds = 0.0;
        while seconds < 0.04 * frames as f64 - 0.01 {
            let step = self.playout.step();
            self.stream.extend(self.playout.take_packets());
            match step {
                Ok(Progress::Made(made)) => seconds += made,
                Ok(other) => return Some(other),
                Err(missing) => self.playout.tape.load(missing),
            }
        }
        None
    }

    /// Of a stream that is well framed, and whose times all rise.
    #[track_caller]
    fn numbers(&self) -> Vec<i64> {
        media::assert_well_framed(&self.stream);
        let steps = |times: Vec<u64>| times.windows(2).map(|pair| Pts(pair[1]).since(Pts(pair[0]))).collect::<Vec<_>>();
        let decoding = steps(media::stamps(&self.stream, VIDEO).iter().map(|stamps| stamps.dts).collect());
        assert!(decoding.iter().all(|step| (1..=14_400).contains(step)), "{decoding:?}");
        assert!(steps(media::times(&self.stream, AUDIO)).iter().all(|&step| step > 0));
        let clock = steps(Packet::all(&self.stream).filter_map(Packet::pcr).collect());
        assert!(clock.iter().all(|step| (1..90_000).contains(step)), "{clock:?}");
        media::numbers(&self.stream)
    }
}

fn expected(first: i64, speed: f64, count: usize) -> Vec<i64> {
    (0..count).map(|frame| first + (speed * frame as f64) as i64).collect()
}

#[test]
fn every_speed_shows_exactly_its_pictures_in_each_codec_with_b_pictures_and_open_gops() {
    for coding in [MPEG2, H264, H264_OPEN, HEVC] {
        let shelf = Shelf::numbered(coding);
        for has_reverse in [false, true] {
            for (speed, first) in [(-8.0, 281), (-1.0, 125), (0.5, 93), (1.0, 82), (5.0, 31)] {
                let mut player = shelf.player();
                assert_eq!(player.play(Some(first), speed, 35), None);
                assert_eq!(player.numbers()[..30], expected(first, speed, 30), "{coding}, {speed}, {has_reverse}");
                assert_eq!(media::times(&player.stream, AUDIO).is_empty(), speed != 1.0);
                let mut times = media::times(&player.stream, VIDEO);
                times.sort();
                assert!(times[..30].windows(2).all(|pair| pair[1] - pair[0] == 3600), "{coding}, {speed}: {times:?}");
            }
            shelf.add_reverse_streams();
        }
    }
}

#[test]
fn a_seek_lands_on_any_picture_and_the_sources_own_pictures_follow_from_its_next_key() {
    for coding in [MPEG2, &format!("{MPEG2} -flags +cgop -sc_threshold 1000000000"), H264, H264_OPEN, HEVC] {
        let clip = media::numbered_clip(12.0, coding);
        let shelf = Shelf::of(&clip);
        let source = media::frames(&clip);
        for first in [0, 1, 99, 100, 105, 106, 107, 108, 109] {
            let mut player = shelf.player();
            player.play(Some(first), 1.0, 40);
            assert_eq!(player.numbers()[..30], expected(first, 1.0, 30), "{coding}");
            assert!(media::frames(&player.stream)[22..30] == source[first as usize..][22..30], "{coding}, {first}");
        }
    }
}

/// It seeks so many pictures into the recording. From the next key picture on, all must be the source's own.
#[track_caller]
fn assert_returns_to_source(stream: &[u8], first: i64, name: &str) {
    let shelf = Shelf::of(stream);
    let source = media::decode(stream);
    shelf.store.close();
    let mut player = shelf.player();

    player.play(Some(first), 1.0, 1000);
    let ours = media::decode(&player.stream);
    let authored = player.playout.take_picture_counts().shown as usize;
    assert!(ours.complaints.len() <= source.complaints.len(), "{name}: {:?}", ours.complaints);
    assert!(authored > 0 && authored + 8 < ours.frames.len(), "{name}: {authored} of {}", ours.frames.len());
    let own = &ours.frames[authored..ours.frames.len() - 4];
    assert!(source.frames.windows(own.len()).any(|run| run == own), "{name}");
}

#[test]
fn h264_with_no_idr_picture_goes_back_to_the_sources_pixels_through_one_that_is_made() {
    for options in
        ["ref=4:b-pyramid=normal", "ref=3:interlaced=1:slices=2", "ref=16:weightp=2:direct=temporal", "b-pyramid=none"]
    {
        assert_returns_to_source(&media::numbered_clip(12.0, &format!("{H264_OPEN}:{options}")), 45, options);
    }
}

#[test]
fn a_renumbered_stream_goes_on_through_a_real_idr_picture_and_through_video_that_cannot_be_decoded() {
    let open = media::numbered_clip(2.4, H264_OPEN);
    for next in [H264.to_owned(), format!("{H264} -pix_fmt yuv422p")] {
        let mut joined = [open.clone(), shifted(&media::numbered_clip(2.4, &next), 216_000)].concat();
        mend_counters(&mut joined, &[open.len()]);
        let shelf = Shelf::of(&joined);
        let mut player = shelf.player();
        player.play(Some(25), 1.0, 80);
        assert_eq!(player.numbers()[..70], (25..60).chain(0..35).collect::<Vec<_>>(), "{next}");
    }
}

#[test]
fn a_start_at_a_key_picture_gives_the_stored_packets_as_they_are() {
    let clip = media::numbered_clip(12.0, H264);
    let shelf = Shelf::of(&clip);
    let mut player = shelf.player();
    player.play(Some(80), 1.0, 60);
    let stored = media::pes(&clip, VIDEO);
    assert!(media::pes(&player.stream, VIDEO)[..55] == stored[80..135]);
    assert_eq!(player.playout.take_picture_counts().decoded, 0);
}

#[test]
fn steering_leaves_out_no_picture_and_makes_one_clean_stream() {
    for coding in [MPEG2, H264, H264_OPEN, HEVC] {
        let shelf = Shelf::numbered(coding);
        let mut player = shelf.player();
        player.play(Some(60), 1.0, 37);
        player.play(None, 0.0, 5);
        player.play(None, -2.0, 10);
        player.play(None, 1.0, 45);
        player.play(Some(7), 3.0, 10);
        let numbers = player.numbers();
        let mut steps: Vec<_> = numbers.windows(2).map(|pair| pair[1] - pair[0]).map(|step| step.max(-9)).collect();
        steps.dedup();
        assert_eq!(steps, [1, 0, -2, 1, -9, 3], "{coding}: {numbers:?}");
        assert_eq!(numbers.iter().min(), Some(&7));
    }
}

#[test]
fn interlaced_video_keeps_its_fields_in_the_order_that_it_is_played_and_a_still_is_progressive() {
    for coding in [MPEG2, H264] {
        let clip = media::clip(
            2.0,
            &format!("{coding} -b:v 4M -vf tinterlace=interleave_top,setpts=N/25/TB -r 25 -flags +ildct+ilme -top 1"),
        );
        let shelf = Shelf::of(&clip);
        let source = media::frames(&clip);
        for (speed, flags) in [(2.0, "1,1"), (-1.0, "1,0"), (0.0, "0,")] {
            let mut player = shelf.player();
            player.play(Some(20), speed, 10);
            let asking =
                "-v error -select_streams v -show_entries frame=interlaced_frame,top_field_first -of csv=p=0 -";
            let text = String::from_utf8(media::filter("ffprobe", asking, &player.stream).0).unwrap();
            assert_eq!(text.lines().filter(|line| line.starts_with(flags)).count(), 10, "{coding}, {speed}: {text}");
            let shown = media::frames(&player.stream).into_iter().zip(expected(20, speed, 10));
            let mut decibels = shown.map(|(frame, number)| media::psnr(frame.iter().zip(&source[number as usize])));
            assert!(speed == 0.0 || decibels.all(|own| own > 35.0), "{coding}, {speed}");
        }
    }
}

#[test]
fn a_clip_ends_at_its_end_at_any_speed_and_both_edges_of_the_recording_lead_to_speed_1() {
    let shelf = Shelf::numbered(H264);
    for (speed, first, end, count) in [(1.0, 45, 120, 75), (4.0, 50, 90, 10), (-1.0, 110, 90, 21)] {
        let mut player = shelf.player_with(VideoRequirements::default(), Some(time_of(end)));
        assert_eq!(player.play(Some(first), speed, 500), Some(Progress::Ended));
        assert_eq!(player.numbers(), expected(first, speed, count));
    }
    let mut player = shelf.player();
    player.play(Some(10), -4.0, 12);
    assert_eq!(player.numbers()[..7], [10, 6, 2, 0, 1, 2, 3]);
    assert_eq!(player.play(Some(250), 8.0, 500), Some(Progress::AwaitsLive(Some(300))));
    assert_eq!(player.playout.state().speed, 1.0);
}

#[test]
fn a_hurried_playout_shows_the_nearest_key_pictures_and_keeps_the_speed() {
    let shelf = Shelf::numbered(H264);
    for (speed, first) in [(6.0, 20), (-6.0, 260)] {
        let mut player = shelf.player();
        player.play(Some(first), speed, 1);
        player.playout.hurry();
        player.play(None, speed, 30);
        let strays = player.numbers().into_iter().zip(expected(first, speed, 31));
        assert!(strays.into_iter().all(|(shown, due)| shown % 20 == 0 && (shown - due).abs() <= 20 + 2 * 6));
        assert!(!player.playout.state().is_exact && player.playout.take_picture_counts().decoded <= 11);
    }
}

/// Makes continuity counters go on where parts were joined, at these bytes.
fn mend_counters(stream: &mut [u8], joins: &[usize]) {
    let mut counters = containers::Counters::default();
    for (index, packet) in stream.as_chunks_mut().0.iter_mut().enumerate() {
        if joins.contains(&(188 * index)) {
            counters.begin_part();
        }
        counters.push(packet);
    }
}

/// With all its times moved.
fn shifted(stream: &[u8], ticks: i64) -> Vec<u8> {
    let mut stream = stream.to_vec();
    for bytes in stream.as_chunks_mut().0 {
        let pcr = Packet(bytes).pcr();
        let times = Times::of(Packet(bytes));
        pcr.into_iter().for_each(|pcr| set_pcr(bytes, Pts(pcr).plus(ticks)));
        times.into_iter().for_each(|times| set_times(bytes, times.plus(ticks)));
    }
    stream
}

#[test]
fn gaps_clock_jumps_a_wrap_and_a_change_of_size_play_through_both_ways() {
    let clip = media::numbered_clip(2.4, H264);
    let mut jumping = [shifted(&clip, -200_000), shifted(&clip, 900_000_000), clip.clone()].concat();
    mend_counters(&mut jumping, &[clip.len(), 2 * clip.len()]);
    let shelf = Shelf::of(&jumping);
    let larger = media::numbered_clip(2.4, &format!("{H264} -s 352x288"));
    let end = shelf.store.record(&shelf.recording, pieces(&larger), START.plus(100.0));
    shelf.store.close();
    assert_eq!(shelf.recording.index().spans().len(), 2);
    let all: Vec<_> = (0..240).map(|picture| picture % 60).collect();

    let mut player = shelf.player_with(VideoRequirements::default(), Some(end));
    assert_eq!(player.play(Some(0), 1.0, 500), Some(Progress::Ended));
    assert_eq!(player.numbers(), all);
    let mut player = shelf.player_with(VideoRequirements::default(), Some(START));
    assert_eq!(player.play(Some(2559), -1.0, 500), Some(Progress::Ended));
    assert_eq!(player.numbers(), all.into_iter().rev().collect::<Vec<_>>());
}

#[test]
fn a_browser_gets_h264_whatever_was_recorded_and_half_size_is_kept_to() {
    let shelf = Shelf::of(&media::numbered_clip(2.4, MPEG2));
    shelf.store.record(&shelf.recording, pieces(&media::numbered_clip(2.4, H264)), START.plus(2.4));
    shelf.store.close();
    for scale in [Scale::Full, Scale::Half] {
        let mut player = shelf
            .player_with(VideoRequirements { needs_h264: true, accepts_hevc: false, needs_idr: true, scale }, None);
        player.play(Some(40), 1.0, 50);
        assert_eq!(player.numbers()[..45], (40..60).chain(0..25).collect::<Vec<_>>());
        let (text, _) = media::filter(
            "ffprobe",
            "-v error -select_streams v -show_entries stream=codec_name,width -of csv=p=0 -",
            &player.stream,
        );
        assert!(text.starts_with(if scale == Scale::Half { b"h264,88" } else { b"h264,17" }));
    }
}

#[test]
fn a_player_that_needs_idr_pictures_loses_none_at_the_first_open_gop() {
    let shelf = Shelf::of(&media::numbered_clip(6.0, &format!("{H264_OPEN} -g 112")));
    shelf.store.close();
    let mut player = shelf.player_with(VideoRequirements { needs_idr: true, ..VideoRequirements::default() }, None);
    player.play(Some(0), 1.0, 140);
    assert_eq!(player.numbers()[..130], expected(0, 1.0, 130));
}

#[test]
fn video_that_cannot_be_decoded_plays_at_speed_1_from_its_key_picture() {
    let shelf = Shelf::of(&media::numbered_clip(
        6.0,
        "-c:v libx265 -pix_fmt yuv422p -preset ultrafast -x265-params log-level=none:keyint=25:scenecut=0:open-gop=0",
    ));
    let mut player = shelf.player();
    player.play(Some(60), -2.0, 60);
    assert!(player.playout.state().refuses_speed);
    assert_eq!(player.numbers()[..50], expected(50, 1.0, 50));
}

#[test]
fn the_reverse_stream_brings_a_gop_of_14_under_2_8_decodings_a_picture_and_keeps_the_picture() {
    let clip = media::numbered_clip(12.0, "-c:v mpeg2video -b:v 900k -g 14 -bf 0 -sc_threshold 1000000000");
    let shelf = Shelf::of(&clip);
    let source = media::frames(&clip);
    let decodings_of_seeks = || {
        let seek = |picture| {
            let mut player = shelf.player();
            player.play(Some(picture), 0.0, 1);
            player.playout.take_picture_counts().decoded
        };
        (28..42).map(seek).sum::<u64>() as f64 / 14.0
    };
    assert_eq!(decodings_of_seeks(), 7.5);
    shelf.add_reverse_streams();
    assert!(decodings_of_seeks() < 2.8);
    for (speed, first) in [(5.0, 3), (-8.0, 290)] {
        let mut player = shelf.player();
        player.play(Some(first), speed, 35);
        let work = player.playout.take_picture_counts();
        assert!(work.shown == 35 && work.decoded as f64 <= 2.8 * 35.0, "{work:?}");
        for (frame, number) in media::frames(&player.stream).iter().zip(expected(first, speed, 35)) {
            assert!(media::psnr(frame.iter().zip(&source[number as usize])) > 36.0, "{number}");
        }
    }
}

#[test]
fn a_clip_as_stored_is_the_sources_own_packets_across_segments() {
    let clip = media::numbered_clip(12.0, H264);
    let shelf = Shelf::of(&clip);
    let mut clip_reader =
        ClipReader::new(Tape::new(shelf.recording.clone()), Span { start: time_of(85), end: time_of(220) });
    let mut parts = Vec::new();
    while !clip_reader.has_ended {
        match clip_reader.take() {
            Ok(packets) => parts.extend(packets),
            Err(missing) => clip_reader.tape.load(missing),
        }
    }
    assert_eq!(media::numbers(&parts.concat()), expected(80, 1.0, 140));
    assert!(memchr::memmem::find(&clip, &parts[1..].concat()).is_some());
}

#[test]
fn parameter_sets_that_came_only_once_are_in_every_segment() {
    let clip = media::numbered_clip(12.0, H264);
    let mut stream = clip.clone();
    let second_picture = media::picture_starts(&clip).nth(1).unwrap();
    // Later sets become units of a reserved type, which decoders pass over.
    for header in [0x67, 0x68] {
        for at in memchr::memmem::find_iter(&clip[second_picture..], &[0, 0, 1, header]) {
            stream[second_picture + at + 3] = 0x1F;
        }
    }
    let shelf = Shelf::of(&stream);
    for (speed, first) in [(1.0, 200), (1.0, 205), (-3.0, 250)] {
        let mut player = shelf.player();
        player.play(Some(first), speed, 35);
        assert_eq!(player.numbers()[..30], expected(first, speed, 30));
    }
    let newest = shelf.recording.index().newest().unwrap();
    assert_eq!(media::numbers(&shelf.recording.read(&newest).unwrap()), expected(200, 1.0, 100));
}

#[test]
fn a_gop_that_is_longer_than_several_segments_is_decoded_from_its_key_picture() {
    let shelf =
        Shelf::of(&media::numbered_clip(40.0, "-c:v libx264 -preset ultrafast -b:v 200k -g 2000 -sc_threshold 0"));
    assert!(shelf.recording.index().newest_first().count() > 6);
    for speed in [1.0, -1.0] {
        let mut player = shelf.player();
        player.play(Some(950), speed, 12);
        assert_eq!(player.numbers()[..10], expected(950, speed, 10));
    }
}

#[test]
fn slow_motion_ends_where_the_source_did_and_lost_segments_are_played_past() {
    let shelf = Shelf::numbered(MPEG2);
    shelf.store.close();
    let mut player = shelf.player_with(VideoRequirements::default(), Some(time_of(500)));
    assert_eq!(player.play(Some(295), 0.5, 100), Some(Progress::Ended));
    assert_eq!(player.numbers(), expected(295, 0.5, 10));

    let files = std::fs::read_dir(shelf.folder.path().join("channel-tv")).unwrap().map(|file| file.unwrap().path());
    let mut files: Vec<_> = files.collect();
    files.sort();
    std::fs::remove_file(&files[1]).unwrap();
    let mut player = shelf.player();
    player.play(Some(96), 1.0, 40);
    assert_eq!(player.numbers()[..30], (96..106).chain(216..236).collect::<Vec<_>>());
}

#[test]
fn sound_alone_an_off_air_video_and_a_scrambled_stream_all_play_while_they_are_written() {
    let clip = media::numbered_clip(12.0, H264);
    let mut scrambled = clip.clone();
    let packets = scrambled.as_chunks_mut::<188>().0.iter_mut();
    packets.filter(|packet| [VIDEO, AUDIO].contains(&media::pid(*packet))).for_each(|packet| packet[3] |= 0x80);
    let off_air = clip.chunks(188).filter(|packet| media::pid(packet) != VIDEO).flatten().copied().collect();
    for stream in [media::clip(12.0, "-vn"), off_air, scrambled] {
        let sound = if media::packets(&stream, AUDIO).next().is_some() { AUDIO } else { VIDEO };
        let shelf = Shelf::of(&[]);
        let mut all = pieces(&stream).collect::<Vec<_>>().into_iter();
        let mut end = shelf.store.record(&shelf.recording, all.by_ref().take(8), START);
        let mut player = shelf.player();
        player.play(Some(0), 1.0, 5);
        while all.len() > 0 {
            end = shelf.store.record(&shelf.recording, all.by_ref().take(7), end);
            player.play(None, 1.0, 1);
        }
        assert!(matches!(player.play(None, 1.0, 500), Some(Progress::AwaitsLive(_))));
        let ours = media::pes(&player.stream, sound);
        let theirs = media::pes(&stream, sound);
        assert!(ours.len() > 25 && theirs.ends_with(&ours), "{} of {}", ours.len(), theirs.len());
    }
}

#[test]
fn a_stream_with_no_tables_plays_whole() {
    let clip = media::numbered_clip(12.0, H264);
    let bare: Vec<u8> =
        clip.chunks(188).filter(|packet| media::pid(packet) >> 4 == VIDEO >> 4).flatten().copied().collect();
    let shelf = Shelf::of(&bare);
    let mut player = shelf.player();
    player.play(Some(100), 1.0, 500);
    let ours = media::pes(&player.stream, VIDEO);
    assert!(ours.len() > 150 && media::pes(&bare, VIDEO).ends_with(&ours), "{}", ours.len());
}

#[test]
fn damaged_segments_and_any_orders_never_panic_or_hang() {
    for (seed, coding) in (0..12).zip([MPEG2, H264, H264_OPEN].into_iter().cycle()) {
        let mut dice = fastrand::Rng::with_seed(seed);
        let mut stream = media::numbered_clip(12.0, coding);
        for _ in 0..300 {
            let at = dice.usize(..stream.len());
            stream[at] = if at.is_multiple_of(188) { 0x47 } else { dice.u8(..) };
        }
        let shelf = Shelf::of(&stream);
        let mut player = shelf.player();
        for _ in 0..12 {
            let speed = dice.choice([-64.0, -3.0, -0.3, 0.0, 0.7, 1.0, 1.0, 9.0, 64.0]).unwrap();
            player.play(dice.bool().then(|| dice.i64(-20..330)), speed, dice.usize(1..12));
        }
        assert!(media::picture_starts(&player.stream).count() > 0);
    }
}
