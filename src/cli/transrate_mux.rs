//! `avtd transrate --mux-rate`: what it says of its result.

use containers::Bitrate;
use transrate::mux::{FileReport, ProgrammeStatus};

pub fn warnings(report: &FileReport) -> Vec<String> {
    let dropped = |programme: &ProgrammeStatus| {
        let ProgrammeStatus { number, dropped_pictures: count, .. } = *programme;
        (count > 0).then(|| format!("programme {number}: {count} pictures had no room, and were left out"))
    };
    let late = Some(report.status.late_packets).filter(|&count| count > 0);
    let late = late.map(|count| format!("{count} packets come after their decoding time; a higher rate would help"));
    report.status.programmes.iter().filter_map(dropped).chain(late).collect()
}

pub fn summary(report: &FileReport, rate: Bitrate, elapsed: f64) -> String {
    let programmes = &report.status.programmes;
    format!(
        "{} programme{}, {} shrunk, {:.2} MB to {:.2} MB at {rate} with {:.1}% null packets in {elapsed:.2} s, {:.1}x real time",
        programmes.len(),
        if programmes.len() == 1 { "" } else { "s" },
        programmes.iter().filter(|programme| programme.recoded_pictures > 0).count(),
        report.bytes_in as f64 / 1e6,
        report.bytes_out as f64 / 1e6,
        100.0 * report.null_bytes as f64 / report.bytes_out.max(1) as f64,
        8.0 * report.bytes_out as f64 / rate.0 / elapsed,
    )
}
