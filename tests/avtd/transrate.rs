//! `transrate`, `probe` and `demo`.

use crate::daemon::{Daemon, Watcher, avtd, clip};
use crate::machine::{Process, eventually, free_port, run, skip};
use std::io::Write;
use std::path::Path;
use std::process::Stdio;
use test_support::media::{self, VIDEO};

const AVTD: &str = env!("CARGO_BIN_EXE_avtd");

fn shrink(options: &str, input: &[u8]) -> (Vec<u8>, String) {
    media::filter(AVTD, &format!("transrate - -o - {options}"), input)
}

/// Runs a command that must fail in a folder with `in.ts` and `out.ts`, and leave the folder as it was.
fn failure(arguments: &str, input: &[u8]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let files = [("in.ts", input), ("out.ts", b"precious")];
    files.iter().for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes).unwrap());
    let output = avtd().args(arguments.split(' ')).current_dir(&folder).output().unwrap();
    assert!(!output.status.success() && folder.path().read_dir().unwrap().count() == 2, "{arguments}");
    assert!(
        files.iter().all(|(name, bytes)| std::fs::read(folder.path().join(name)).unwrap() == *bytes),
        "{arguments}"
    );
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_pipe_is_shrunk_with_a_one_line_summary_and_the_plain_kernels_give_the_same_bytes() {
    let (output, summary) = shrink("--ratio 0.5", &clip());
    assert!(summary.starts_with("100 frames") && summary.lines().count() == 1, "{summary}");
    assert!(media::area_psnr(&media::frames(&clip()), &media::frames(&output), [0, 0, 100, 100]) > 36.0);
    assert!(output == media::filter("env", &format!("AVTD_SIMD=off {AVTD} transrate - -o - --ratio 50%"), &clip()).0);
}

#[test]
fn a_second_decoder_takes_every_effort_as_ffmpeg_does() {
    let video = media::clip(1.2, "-c:v mpeg2video -q:v 2 -bf 2 -flags +ildct+ilme -an -f mpeg2video");
    for effort in ["fast", "balanced", "best"] {
        let output = shrink(&format!("--ratio 0.3 --effort {effort}"), &video).0;
        let pages = media::filter("mpeg2dec", "-o pgmpipe", &output).0;
        let (frames, size) = (media::frames(&output), 15 + media::WIDTH * media::HEIGHT * 3 / 2);
        assert!(pages.len() / size >= 28);
        assert!(pages.chunks(size).zip(&frames).all(|(page, frame)| media::psnr(page[15..].iter().zip(&frame[..media::WIDTH * media::HEIGHT])) >= 50.0));
    }
}

#[test]
fn a_failure_names_its_cause_and_touches_no_file() {
    for (arguments, input, cause) in [
        ("transrate in.ts -o ./in.ts --ratio 0.5", &clip()[..], "refusing to overwrite"),
        ("transrate in.ts -o out.ts --ratio 0.5 --stats in.ts", &clip(), "refusing to overwrite"),
        ("transrate in.ts -o new.ts --ratio 0.5 --stats /proc/self/cwd/new.ts", &clip(), "the same file"),
        ("transrate in.ts -o out.ts --ratio 0.5", b"", "empty"),
        ("transrate in.ts -o out.ts --ratio 0.5", b"\0\0\0\x18ftypisom", "MP4"),
        ("transrate in.ts -o out.ts --ratio 0.5", b"\0\0\x01\xB0\x01\0\0\x01\xB5\x89", "bare video"),
        ("transrate gone.ts -o out.ts --ratio 0.5", b"", "gone.ts"),
        ("transrate in.ts -o out.ts --ratio 1.5", b"", "at most 1"),
        ("transrate in.ts -o out.ts --rate fast", b"", "not a rate"),
        ("transrate in.ts -o out.ts --ratio 0.5 --focus 9,9,5,20", b"", "x1 must be greater"),
        ("transrate out.ts -o new.ts --schedule in.ts", b"0 1M\n5", "line 2"),
        ("probe in.ts", b"hello", "text"),
        ("serve --channel tv=file://in.ts", b"hello", "not a transport stream"),
    ] {
        assert!(failure(arguments, input).contains(cause), "{arguments}: {}", failure(arguments, input));
    }
}

#[test]
fn an_interrupt_leaves_no_half_written_output() {
    let folder = tempfile::tempdir().unwrap();
    let mut process = Process::start(
        avtd().args("transrate - -o out.ts --ratio 0.5".split(' ')).current_dir(&folder).stdin(Stdio::piped()),
    );
    process.0.stdin.as_mut().unwrap().write_all(&clip()).unwrap();
    eventually("output is under way", || folder.path().read_dir().unwrap().count() == 1);
    process.signal("SIGINT");
    assert_eq!((process.exit_code(), folder.path().read_dir().unwrap().count()), (Some(130), 0));
}

#[test]
fn other_codecs_pass_untouched_with_one_warning() {
    let input = media::clip(1.0, "-c:v mpeg4");
    let (output, messages) = shrink("--ratio 0.5", &input);
    assert!(
        output == input && messages.matches("warning: ").count() == 1 && messages.contains("another codec"),
        "{messages}"
    );
}

#[test]
fn captions_and_other_user_data_survive() {
    let (video, caption) = (
        media::clip(1.2, "-c:v mpeg2video -q:v 2 -bf 2 -an -f mpeg2video"),
        b"\0\0\x01\xB2GA94\x03\x41\xFF\xFC\x94\x2C\xFF",
    );
    let mut input = Vec::new();
    for (at, &byte) in video.iter().enumerate() {
        input.extend(caption.iter().filter(|_| video[at..].starts_with(&[0, 0, 1, 1])).chain([&byte]));
    }
    for ratio in [0.5, 0.01] {
        assert_eq!(
            shrink(&format!("--ratio {ratio}"), &input)
                .0
                .windows(caption.len())
                .filter(|bytes| bytes == caption)
                .count(),
            30
        );
    }
}

fn h264_clip() -> Vec<u8> {
    media::clip(4.0, "-c:v libx264 -preset faster -b:v 1500k -g 25")
}

#[test]
fn h264_is_shrunk_with_a_one_line_summary_and_the_plain_kernels_give_the_same_bytes() {
    let input = media::clip(1.2, "-c:v libx264 -preset faster -crf 18 -flags +ildct");
    let (output, summary) = shrink("--ratio 0.5", &input);
    assert!(summary.starts_with("30 frames") && summary.lines().count() == 1, "{summary}");
    assert!(output == media::filter("env", &format!("AVTD_SIMD=off {AVTD} transrate - -o - --ratio 0.5"), &input).0);
}

#[test]
fn probe_describes_h264() {
    let found: serde_json::Value =
        serde_json::from_slice(&media::filter(AVTD, "probe --json -", &h264_clip()).0).unwrap();
    let video = &found["videos"][0];
    assert!(video["frames"] == 100 && video["longest_gop"] == 25 && video["types"]["I"] == 4, "{video}");
    let bare = media::clip(0.4, "-c:v libx264 -profile:v main -flags +ildct -s 200x120 -r 30000/1001 -an -f h264");
    let text = String::from_utf8(media::filter(AVTD, "probe -", &bare).0).unwrap();
    assert!(text.contains("H.264 video (Main), 200x120 interlaced 4:2:0, 29.97 frames/s"), "{text}");
    assert!(text.contains("errors: none"), "{text}");
}

#[test]
fn the_stats_agree_with_ffmpeg_and_show_what_a_focus_gains() {
    assert_true_stats(&clip());
}

#[test]
fn the_stats_of_h264_agree_with_ffmpeg_and_show_what_a_focus_gains() {
    assert_true_stats(&h264_clip());
}

fn assert_true_stats(input: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let stats = folder.path().join("stats.csv");
    let (output, _) = shrink(&format!("--rate 500k --focus 25,25,75,75,6 --stats {}", stats.display()), input);
    let text = std::fs::read_to_string(stats).unwrap();
    let column = |name| {
        let at = text.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
        text.lines().skip(1).map(move |row| row.split(',').nth(at).unwrap().parse::<f64>().unwrap())
    };
    let mean = |name| -10.0 * (column(name).map(|psnr| 10f64.powf(-psnr / 10.0)).sum::<f64>() / 100.0).log10();
    assert!(
        (mean("psnr_y") - media::area_psnr(&media::frames(input), &media::frames(&output), [0, 0, 100, 100])).abs()
            < 0.1
    );
    assert_eq!(column("bits_out").sum::<f64>(), 8.0 * media::video_bytes(&output) as f64);
    assert!(mean("psnr_focal") > mean("psnr_rest") + 2.0);
}

#[test]
fn probe_describes_a_file_and_a_live_url() {
    let daemon = Daemon::looping("");
    for input in [daemon.file("clip.ts").display().to_string(), daemon.url("/stream/tv")] {
        let found: serde_json::Value =
            serde_json::from_str(&run(&format!("{AVTD} probe --json --duration 2s {input}"))).unwrap();
        let (video, streams) = (&found["videos"][0], &found["programmes"][0]["streams"]);
        assert_eq!(
            (video["pid"].as_u64(), video["width"].as_u64(), video["gop"].as_str()),
            (Some(VIDEO.into()), Some(352), Some("IBBPBBPBBPBB"))
        );
        assert!(streams[1]["codec"] == "MPEG audio" && found["errors"]["continuity"] == 0, "{found}");
    }
    let damaged = [&clip()[..188 * 500], &clip()[188 * 503 + 7..]].concat();
    let text = String::from_utf8(media::filter(AVTD, "probe -", &damaged).0).unwrap();
    assert!(text.contains("1 continuity") && text.contains("1 sync_loss") && text.contains("352x288"), "{text}");
}

#[test]
fn the_demo_serves_a_playable_stream_and_its_viewer_adapts() {
    let (address, log) = (([127, 0, 0, 1], free_port()).into(), tempfile::NamedTempFile::new().unwrap());
    let mut process =
        Process::start(avtd().args(["demo", "--listen", &format!("{address}")]).stdout(log.reopen().unwrap()));
    let said = |words: &str| std::fs::read_to_string(&log).unwrap().contains(words);
    eventually("it prints the URL", || said(&format!("http://{address}/stream/demo")));
    let stream = Watcher::start(address, "/stream/demo").pictures(50);
    media::assert_well_framed(&stream);
    assert!(media::frames(&stream).len() >= 47);
    eventually("the viewer adapts", || said("normal") && said("frugal"));
    process.signal("SIGINT");
    assert_eq!(process.exit_code(), Some(0));
}

#[test]
fn every_stream_of_the_shared_collection_passes_its_judge() {
    let shared = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let Ok(entries) = shared.join("streams").read_dir() else { return skip("it needs ../shared") };
    let hevc = shared.join("streams/hevc");
    let streams = entries.chain(hevc.read_dir().unwrap()).map(|entry| entry.unwrap().path());
    // This capture ends inside a slice. We conceal the rest of that picture, while ffmpeg decodes noise there and does
    // not complain, so the judge takes the stream for undamaged and expects both to see the same.
    let cut_short = hevc.join("dvb-daserste-1080p50.ts");
    let streams = streams.filter(|path| ![&hevc, &cut_short].contains(&path));
    let mut judge = std::process::Command::new(shared.join("tools/streams"));
    let output = judge.args(["--bin", AVTD, "--hevc"]).args(streams).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}
