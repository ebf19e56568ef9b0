//! `avtd probe`.

use super::serve::in_runtime;
use crate::broadcast::{Service, ServiceKind};
use crate::net::tls_client::Fingerprint;
use crate::settings::Textual;
use crate::source::rtsp::Transport;
use crate::source::{SourceOptions, SourceUrl, sample};
use crate::television::{Survey, survey};
use anyhow::{Context, Result, anyhow};
use containers::Bitrate;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;
use transrate::duration::parse_seconds;

/// Of a live source, no more is read.
const MOST_BYTES: usize = 256 << 20;
const LONGEST_DURATION: Duration = Duration::from_hours(1);

#[derive(clap::Args)]
pub struct Arguments {
    /// A file, - for standard input, or a source's URL
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// How long to listen to a live source
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = |text: &str| parse_seconds(text).map(|time| time.min(LONGEST_DURATION)))]
    duration: Duration,
    /// A header for the source's server, like 'User-Agent: Box/1.0'. May be repeated
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// How an RTSP source's media comes: auto, tcp or udp
    #[arg(long, value_name = "WAY", default_value = "auto", value_parser = Transport::read)]
    rtsp_transport: Transport,
    /// The SHA-256 of an rtsps:// camera's certificate, to trust that one
    #[arg(long, value_name = "HEX")]
    fingerprint: Option<Fingerprint>,
    /// Let a public host lead to loopback, link-local and private addresses
    #[arg(long)]
    allow_private_redirects: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let of_file =
        |path: &Path| survey(super::transrate::open(path)?).map_err(|fault| anyhow!("{}: {fault}", path.display()));
    let found = match arguments.input.to_str().filter(|text| text.contains("://")).map(str::parse).transpose()? {
        None => of_file(&arguments.input)?,
        Some(SourceUrl::File(path)) => of_file(&path)?,
        Some(live) => {
            let bytes = in_runtime(listen(&live, &arguments));
            bytes.and_then(|bytes| Ok(survey(&bytes[..])?)).map_err(|fault| anyhow!("{live}: {fault}"))?
        }
    };
    let text = if arguments.json { serde_json::to_string_pretty(&found)? + "\n" } else { describe(&found) };
    super::print(text.as_bytes())
}

async fn listen(url: &SourceUrl, arguments: &Arguments) -> Result<Vec<u8>> {
    let mut options = SourceOptions {
        patience: sample::PATIENCE,
        rtsp_transport: arguments.rtsp_transport,
        fingerprint: arguments.fingerprint,
        allows_private_redirects: arguments.allow_private_redirects,
        ..SourceOptions::default()
    };
    for header in &arguments.header {
        let (name, value) = header.split_once(':').context("--header takes 'NAME: VALUE'")?;
        options.headers.insert(name, value)?;
    }
    Ok(sample::sample(url, &options, arguments.duration, MOST_BYTES).await?)
}

/// What the broadcast says of a programme, to follow its number.
fn label(named: &Service) -> String {
    let kind = named.kind.filter(|&kind| kind != ServiceKind::Television).map(|kind| kind.name().to_owned());
    let number = named.number.as_ref().map(|number| format!("channel {number}"));
    let provider = named.provider.as_ref().map(|provider| format!("by {provider}"));
    let notes: Vec<_> = [number, kind, provider].into_iter().flatten().collect();
    let notes = if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) };
    named.name.as_ref().map(|name| format!(" \"{name}\"")).unwrap_or_default() + &notes
}

fn describe(Survey { stream: found, services }: &Survey) -> String {
    let rate = |rate: u64| Bitrate(rate as f64);
    let mut text = format!("{}: {} bytes, {:.2} s, {}", found.format, found.bytes, found.seconds, rate(found.rate));
    text += &if found.null_packets > 0 { format!(", with {} null packets\n", found.null_packets) } else { "\n".into() };
    for (programme, named) in found.programmes.iter().zip(services) {
        let clock = programme.pcr_pid.map_or("its map never came".into(), |pid| format!("PCR on {pid:#x}"));
        _ = writeln!(text, "programme {}{}: PMT on {:#x}, {clock}", programme.number, label(named), programme.pmt_pid);
        for stream in &programme.streams {
            let scrambled = if stream.scrambled { ", scrambled" } else { "" };
            _ = writeln!(
                text,
                "  {:#06x}  {} (type {:#04x}){scrambled}, {}",
                stream.pid,
                stream.codec,
                stream.stream_type,
                rate(stream.rate)
            );
        }
    }
    for video in &found.videos {
        _ = write!(text, "video {:#x}: ", video.pid);
        if video.frames > 0 {
            let scan = if video.interlaced { "interlaced" } else { "progressive" };
            let profile = video.profile.map(|profile| format!(" ({profile})")).unwrap_or_default();
            let types: Vec<_> = video.types.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
            _ = writeln!(
                text,
                "{}{profile}, {}x{} {scan} {}, {} frames/s, {}",
                video.codec,
                video.width,
                video.height,
                video.chroma,
                video.frame_rate,
                rate(video.rate)
            );
            _ = writeln!(
                text,
                "  {} frames ({}); {} field pictures, {} repeated fields",
                video.frames,
                types.join(", "),
                video.field_pictures,
                video.repeated_fields
            );
            _ = writeln!(text, "  GOP {} in coding order; the longest has {} frames", video.gop, video.longest_gop);
        }
        if let Some(reason) = &video.unreadable_because {
            _ = writeln!(text, "  {} frames cannot be read: {reason}", video.unreadable_frames);
        }
    }
    let errors: Vec<_> =
        found.errors.iter().filter(|(_, count)| **count > 0).map(|(kind, count)| format!("{count} {kind}")).collect();
    text + &format!("errors: {}\n", if errors.is_empty() { "none".into() } else { errors.join(", ") })
}
