//! `transrate --mux-rate`.

use super::{assert_sound, judge, payloads, programme, rate_that_would};
use crate::daemon::avtd;
use test_support::media;

const VIDEOS: [u16; 3] = [0x100, 0x102, 0x104];
const OTHERS: [u16; 4] = [0x101, 0x103, 0x105, 0x11];

/// Five seconds each of MPEG-2, H.264 and HEVC, with sound, at about 3.5 Mbit/s in all.
fn three_programmes() -> Vec<u8> {
    let videos = "-c:v:0 mpeg2video -q:v:0 2 -c:v:1 libx264 -preset:v:1 veryfast -qp:v:1 14 -c:v:2 libx265 -preset:v:2 ultrafast \
                  -x265-params log-level=none:pools=1:frame-threads=1:qp=14";
    let programmes =
        "-program program_num=7:st=0:st=1 -program program_num=3:st=2:st=3 -program program_num=5:st=4:st=5";
    media::clip(5.0, &format!("{} -s 176x144 -g 12 -bf 2 {videos} -c:a:1 aac {programmes}", "-map 0 -map 1 ".repeat(3)))
}

fn remultiplexed(input: &[u8], options: &str) -> Vec<u8> {
    media::filter(env!("CARGO_BIN_EXE_avtd"), &format!("transrate - -o - --mux-rate {options}"), input).0
}

#[test]
fn three_codecs_fill_a_narrow_multiplex_in_time_and_all_else_stays() {
    let source = three_programmes();
    let output = remultiplexed(&source, "1.2M --threads 3");
    let verdict = assert_sound(&output, 1.2e6);
    assert!(verdict.null_share < 0.03, "{verdict:?}");
    for pid in OTHERS {
        assert!(payloads(&output, pid) == payloads(&source, pid), "{pid:#x}");
    }
    let association = |stream| media::packets(stream, 0).map(media::payload).next().unwrap();
    assert_eq!(association(&output), association(&source));
    for (number, pid) in [7, 3, 5].into_iter().zip(VIDEOS) {
        assert_eq!(media::times(&output, pid), media::times(&source, pid));
        assert!(payloads(&output, pid).len() < payloads(&source, pid).len() * 3 / 4, "{number}");
        let [shown, original] = [&output, &source].map(|stream| media::frames(&programme(stream, number)).concat());
        let psnr = media::psnr(shown.iter().zip(&original));
        assert!(shown.len() == original.len() && psnr > 32.0, "{number}: {psnr}");
    }
    assert!(output == remultiplexed(&source, "1.2M --threads 1"));
}

#[test]
fn while_all_fit_all_video_passes_untouched() {
    let source = three_programmes();
    let rate = (1.1 * 8.0 * source.len() as f64 / 5.0).round();
    let output = remultiplexed(&source, &rate.to_string());
    assert_sound(&output, rate);
    for pid in VIDEOS {
        assert!(payloads(&output, pid) == payloads(&source, pid), "{pid:#x}");
    }
}

#[test]
fn a_rate_under_the_floors_is_refused_with_one_that_works_and_nothing_is_written() {
    let source = three_programmes();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in.ts"), &source).unwrap();
    let refusals = ["out.ts", "-"].map(|out| {
        let run =
            avtd().args(["transrate", "in.ts", "-o", out, "--mux-rate", "300k"]).current_dir(&folder).output().unwrap();
        assert!(!run.status.success() && run.stdout.is_empty() && folder.path().read_dir().unwrap().count() == 1);
        String::from_utf8(run.stderr).unwrap()
    });
    let enough = rate_that_would(&refusals[0]);
    assert!((300e3..800e3).contains(&enough), "{enough}");
    let output = remultiplexed(&source, &enough.to_string());
    assert_sound(&output, enough);
    assert!(payloads(&output, 0x101) == payloads(&source, 0x101));
}

#[test]
fn each_judge_can_fail() {
    let output = remultiplexed(&three_programmes(), "8M");
    let damaged = |damage: &dyn Fn(usize, &mut [u8])| {
        let mut stream = output.clone();
        stream.chunks_mut(188).enumerate().for_each(|(place, packet)| damage(place, packet));
        judge(&stream, 8e6)
    };
    let finds = |verdict: super::Verdict, words: &str| {
        assert!(
            verdict.faults.keys().chain(verdict.buffer_faults.keys()).any(|fault| fault.contains(words)),
            "{verdict:?}"
        );
    };
    let shift_pcrs = |ticks: i64| {
        move |_, packet: &mut [u8]| {
            let packet: &mut [u8; 188] = packet.try_into().unwrap();
            if let Some(pcr) = containers::Packet(packet).pcr() {
                containers::set_pcr(packet, containers::Pts(pcr).plus(ticks));
            }
        }
    };
    let blank = |pid: u16| {
        move |place: usize, packet: &mut [u8]| {
            if media::pid(packet) == pid && (8000..14_000).contains(&place) {
                packet[1..3].copy_from_slice(&[0x1F, 0xFF]);
            }
        }
    };
    assert!(judge(&output, 8.001e6).pcr_error_ns > 500.0);
    finds(damaged(&blank(0)), "PAT_error");
    finds(damaged(&blank(0x101)), "0x101 PTS_error");
    finds(damaged(&shift_pcrs(90_000)), "0x100 buffer runs dry");
    finds(damaged(&shift_pcrs(-45_000)), "0x101 buffer overflows");
    finds(judge(&three_programmes(), 8e6), "0x101 transport buffer overflows");
}
