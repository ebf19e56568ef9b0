//! H.264 that is bare, unlisted, in a program stream, beside MPEG-2, or cut into PES packets anyhow.

use super::*;
use containers::{PesHeader, Pid, Pts, write_packet};

/// The time that ffmpeg finds for each access unit, where it has one.
fn stamps(stream: &[u8]) -> String {
    let arguments = "-v error -fflags +nofillin -select_streams v -show_entries packet=pts -of csv -";
    String::from_utf8(media::filter("ffprobe", arguments, stream).0).unwrap()
}

#[test]
fn bare_video_and_a_program_stream_get_the_slices_that_a_transport_stream_does() {
    let transport = usual("");
    let expected = elementary(&shrink(&transport, 0.5).0, VIDEO);
    let (output, report) = shrink(&elementary(&transport, VIDEO), 0.5);
    assert!(output == expected);
    assert_no_warning(&report);

    let program = media::filter("ffmpeg", "-v error -i - -c copy -f vob -", &transport).0;
    let (output, report) = shrink(&program, 0.5);
    assert!(media::frames(&output) == media::frames(&expected));
    assert_no_warning(&report);
}

#[test]
fn a_last_picture_of_a_few_bytes_is_a_frame_of_its_own() {
    let input = x264(12, "bframes=0", &format!("{SMALL} -vf trim=end_frame=6,tpad=stop=6 {BARE}"));
    assert!(all_units(&input).last().unwrap().len() < 20);
    let watched = shrink_exactly(&input, 0.5);
    assert_eq!(watched.sources.len(), 12);
    assert_no_warning(&watched.report);
}

#[test]
fn a_program_streams_access_units_keep_their_timestamps() {
    let input = x264(50, "keyint=25", "-f vob");
    for ratio in [0.9, 0.3] {
        assert_eq!(stamps(&shrink(&input, ratio).0), stamps(&input));
    }
}

#[test]
fn video_before_its_tables_or_with_none_is_shrunk_from_its_first_picture() {
    for codec in ["-c:v libx264 -preset faster -g 15", "-c:v mpeg2video -q:v 3"] {
        let whole = media::clip(2.0, &format!("{SMALL} {codec}"));
        let expected = elementary(&shrink(&whole, 0.5).0, VIDEO);
        let (early, late) = whole.split_at(media::picture_starts(&whole).nth(20).unwrap() + 188);
        for input in [[&without_tables(early), late].concat(), without_tables(&whole)] {
            let (output, report) = shrink(&input, 0.5);
            assert!(elementary(&output, VIDEO) == expected, "{codec}");
            assert_no_warning(&report);
        }
    }
}

#[test]
fn a_multiplex_has_both_its_codecs_shrunk() {
    let codecs = "-c:v:0 libx264 -preset faster -crf 18 -c:v:1 mpeg2video -q:v:1 3 -g 15";
    let input = media::clip(3.0, &format!("-map 0 -map 0 {SMALL} {codecs}"));
    let (output, report) = shrink(&input, 0.5);
    assert_no_warning(&report);
    for (index, pid) in [VIDEO, VIDEO + 1].into_iter().enumerate() {
        assert_near(size_ratio(&output, &input, pid), 0.5, 0.03);
        assert_eq!(media::times(&output, pid), media::times(&input, pid));
        assert_eq!(media::frames(&elementary(&output, pid)).len(), 75, "stream {index}");
    }
}

#[test]
fn a_pid_may_change_between_the_codecs() {
    let mpeg2 = media::clip(2.0, &format!("{SMALL} -c:v mpeg2video -q:v 3"));
    let input = [&mpeg2[..], &usual(""), &mpeg2].concat();
    let (output, report) = shrink(&input, 0.5);
    assert_no_warning(&report);
    let [before, after] = [&input, &output].map(|stream| media::pes(stream, VIDEO));
    for part in [0..50, 50..110, 110..160] {
        assert_near(after[part.clone()].concat().len() as f64 / before[part].concat().len() as f64, 0.5, 0.15);
    }
}

/// The same video in PES packets that end anywhere. Each has the times of the first access unit that begins in it.
fn ragged(stream: &[u8], dice: &mut fastrand::Rng) -> Vec<u8> {
    let mut video = Vec::<u8>::new();
    let mut starts = Vec::<(usize, Pts, Pts)>::new();
    for pes in media::pes(stream, VIDEO) {
        let (header, payload) = pes.split_at(9 + usize::from(pes[8]));
        let header = PesHeader(header.to_vec());
        starts.push((video.len(), header.pts().unwrap(), header.dts().unwrap()));
        video.extend(payload);
    }
    let mut out = tables(&[0x1B]);
    let mut counter = 0u8;
    let mut done = 0;
    while done < video.len() {
        let end = video.len().min(done + dice.usize(20..1500));
        let first = starts.iter().find(|(start, ..)| (done..end).contains(start));
        let header = first.map_or_else(PesHeader::default, |&(_, pts, dts)| PesHeader::timed(pts, dts));
        let mut pes = Vec::new();
        header.write(&mut pes, Some(end - done));
        pes.extend(&video[done..end]);
        for (index, payload) in pes.chunks(184).enumerate() {
            counter = counter.wrapping_add(1);
            write_packet(&mut out, Pid(VIDEO), index == 0, counter, &[], payload);
        }
        done = end;
    }
    out
}

#[test]
fn pes_packets_need_not_line_up_with_access_units() {
    for seed in 0..3 {
        let input = ragged(&usual(""), &mut fastrand::Rng::with_seed(seed));
        let watched = shrink_exactly(&input, [0.9, 0.5, 0.2][seed as usize]);
        assert_eq!(watched.sources.len(), 60);
        assert_no_warning(&watched.report);
        assert_near(watched.report.streams[&Pid(VIDEO)].seconds, 2.4, 0.001);
        media::assert_well_framed(&watched.output);
        assert_eq!(stamps(&watched.output), stamps(&input));
    }
}
