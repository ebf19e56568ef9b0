mod clip;
mod hls;
mod odd_sources;

use super::hls::{Rung, Segment, Segmenter};
use super::mp4::{Fragmenter, Stamps, Timebase};
use codecs::Effort;
use containers::{Pid, Pts};
use test_support::media;
use transrate::live::{Rendered, units_of};
use transrate::rate::OnePassRateControl;

const H264: &str = "-s 176x144 -c:v libx264 -preset veryfast -g 25 -sc_threshold 0";
const AUDIO: Option<Pid> = Some(Pid(media::AUDIO));

fn fragmented(stream: &[u8]) -> Vec<u8> {
    let mut fragmenter = Fragmenter::new(AUDIO);
    units_of(stream).iter().flat_map(|unit| fragmenter.push(&Rendered::untouched(unit)).unwrap()).collect()
}

fn segments_of(stream: &[u8], segmenter: &mut Segmenter) -> Vec<Segment> {
    units_of(stream).iter().flat_map(|unit| segmenter.push(unit).closed).collect()
}

fn render(segment: &Segment, number: u64, rung: Rung, rate_control: &mut OnePassRateControl) -> Vec<u8> {
    if rung == Rung::Source {
        segment.mux_source(number)
    } else {
        segment.mux_authored(
            number,
            segment.transcode(rung, rung.share() * segment.video_rate(), Effort::Fast, rate_control),
        )
    }
}

/// The seconds of sound, and the share of it that is silent. It must decode without complaint.
fn sound(file: &[u8]) -> (f64, f64) {
    let (samples, complaints) = media::filter("ffmpeg", "-v error -i - -vn -ac 1 -ar 8000 -f s16le -", file);
    assert_eq!(complaints, "");
    let silent = samples.chunks(160).filter(|part| part.iter().all(|&byte| byte == 0)).count();
    (samples.len() as f64 / 16e3, 160.0 * silent as f64 / samples.len() as f64)
}

#[test]
fn pictures_and_aac_in_either_framing_are_repacked_untouched() {
    for audio in ["-c:a aac", "-c:a aac -ac 6 -ar 44100 -mpegts_flags latm"] {
        let stream = media::clip(3.0, &format!("{H264} {audio}"));
        let file = fragmented(&stream);
        assert!(media::frames(&file)[..70] == media::frames(&stream)[..70], "{audio}");
        let (seconds, silent) = sound(&file);
        assert!((2.7..3.2).contains(&seconds) && silent < 0.05, "{audio}: {seconds} {silent}");
    }
}

#[test]
fn a_new_size_and_a_jump_in_time_play_on_and_sound_that_stops_becomes_silence() {
    for channels in [1, 2, 6] {
        let options = format!("{H264} -c:a aac -ac {channels}");
        let mute = media::clip(4.0, &format!("{options} -s 96x64"));
        let mute = mute.chunks(188).filter(|packet| media::pid(packet) != media::AUDIO).collect::<Vec<_>>().concat();
        let file = fragmented(&[media::clip(2.0, &options), mute].concat());
        assert_eq!(file.windows(4).filter(|kind| kind == b"moov").count(), 2);
        // ffmpeg reads only the first initialisation, and finds the parameter sets in the samples.
        assert_eq!(media::frames(&file).len(), 149);
        let (seconds, silent) = sound(&file);
        assert!((5.7..6.1).contains(&seconds) && silent > 0.6, "{seconds} {silent}");
    }
}

#[test]
fn sound_stays_in_step_for_an_hour_of_a_fast_audio_clock_with_wrap_and_jumps() {
    const FRAME: i64 = 1920;
    let source_time = |ticks: i64| {
        Pts(0).plus(ticks - 9_000_000 + ticks / 27_000_000 * if ticks > 108e6 as i64 { -450_000 } else { 5_000_000 })
    };
    let mut timebase = Timebase::default();
    let mut audio_time = 0;
    let mut audio_end = 0;
    let mut kept = 0;
    for time in (0..324_000_000).step_by(3600) {
        let stamp = Some(source_time(time));
        let next_dts = Some(source_time(time + 3600));
        assert_eq!(timebase.place_video(Stamps { dts: stamp, pts: stamp, next_dts, usual_duration: 3600 }).start, time);
        // It is multiplexed half a second behind the picture.
        while audio_time < time - 45_000 {
            if let Some(silence) = timebase.place_audio(source_time(audio_time), audio_end) {
                audio_end += (silence + FRAME / 2) / FRAME * FRAME;
                assert!((audio_end - audio_time).abs() <= 3000, "{time}");
                audio_end += FRAME;
                kept += 1;
            }
            audio_time += FRAME - 1;
        }
    }
    assert!(kept > 168_600, "{kept}");
}

#[test]
fn every_rung_has_the_same_times_and_about_the_rate_that_it_states() {
    let stream = media::clip(7.0, "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 -b:v 2M -c:a ac3");
    let segments = segments_of(&stream, &mut Segmenter::new(AUDIO, false));
    assert_eq!(segments.iter().map(|segment| (100.0 * segment.seconds).round()).collect::<Vec<_>>(), [200.0; 3]);
    let mut all_times = Vec::new();
    for rung in Rung::ALL {
        let mut rate_control = OnePassRateControl::default();
        let rendered: Vec<_> =
            (0..).zip(&segments).map(|(number, segment)| render(segment, number, rung, &mut rate_control)).collect();
        media::assert_well_framed(&rendered.concat());
        let rate = 4.0 * rendered[2].len() as f64;
        assert!((0.7..1.2).contains(&(rate / segments[2].rate(rung))), "{rung:?}: {rate} {}", segments[2].rate(rung));
        assert_eq!(media::frames(&rendered[1]).len(), 50);
        let probing = "-v warning -show_entries frame=pts,media_type -of csv -";
        let (times, complaints) = media::filter("ffprobe", probing, &rendered.concat());
        assert_eq!(complaints, "");
        let line = |line: &str| line.split(',').take(3).collect::<String>();
        let mut times: Vec<_> =
            String::from_utf8(times).unwrap().lines().filter(|own| own.starts_with("frame")).map(line).collect();
        times.sort();
        all_times.push(times);
        assert!(segments[0].codecs(rung).ends_with(",ac-3"));
    }
    assert!(all_times.iter().all(|times| *times == all_times[0]));
}

#[test]
fn a_gop_past_the_target_duration_is_cut_short_between_its_groups() {
    let mut segmenter = Segmenter::new(None, false);
    let stream = media::clip(6.0, &format!("{H264} -g 125"));
    let segments = segments_of(&stream, &mut segmenter);
    assert!(segments.len() == 1 && (4.1..4.5).contains(&segments[0].seconds) && segmenter.has_overrun);
    let shown = media::frames(&segments[0].mux_source(0));
    assert!(shown.len() > 100 && media::frames(&stream).starts_with(&shown));
}
