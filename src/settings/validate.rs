//! Checks what no setting's type does: ranges, and how settings go together.

use super::budget::LOWEST_RATE;
use super::names::{NodeUrl, NodeUrlError};
use super::webrtc::MOST_WEBRTC_ADDRESSES;
use super::{Settings, Text, ports};
use crate::net::mqtt::KeyError;
use crate::net::{SrtUrl, TcpProbe};
use containers::Bitrate;
use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

/// The message is about `key`, and does not name it.
#[derive(Debug, thiserror::Error)]
pub enum InvalidSetting {
    #[error("must be from {least}{unit} to {most}{unit}, not {value}{unit}", least = .range.start(), most = .range.end())]
    OutOfRange { key: &'static str, value: f64, range: RangeInclusive<f64>, unit: &'static str },
    #[error("must be a URL like https://tv.example.net, with no ? or #")]
    PublicUrl,
    #[error("in a fleet it {0}")]
    PublicUrlInFleet(NodeUrlError),
    #[error(
        "needs fleet_secret, the same long random text on every node; \
         without it, any client of the broker could send viewers and their tokens anywhere"
    )]
    FleetWithoutSecret,
    #[error("needs a port of its own; {other} has {address}")]
    PortTaken { key: &'static str, other: &'static str, address: SocketAddr },
    #[error("is {0}, and no picture fits under {LOWEST_RATE}; write it like 20M")]
    LowEgress(Bitrate),
    #[error("is 10 to 79 bytes")]
    SrtPassphrase,
    #[error("needs tls_certificate and tls_key")]
    TlsWithoutFiles,
    #[error("needs an mqtts:// broker in bus")]
    BusCertificateWithoutTls,
    #[error("needs bus_certificate")]
    BusKeyAlone,
    #[error(transparent)]
    BusKey(KeyError),
    #[error("is empty; name a folder, or leave it out")]
    EmptyFolder { key: &'static str },
    #[error("{name:?} cannot be used ({cause}); see sysctl net.ipv4.tcp_allowed_congestion_control")]
    CongestionControl { name: String, cause: io::Error },
}

impl InvalidSetting {
    pub fn key(&self) -> &'static str {
        match self {
            Self::OutOfRange { key, .. } | Self::EmptyFolder { key } | Self::PortTaken { key, .. } => key,
            Self::PublicUrl | Self::PublicUrlInFleet(_) => "public_url",
            Self::FleetWithoutSecret => "fleet",
            Self::BusCertificateWithoutTls => "bus_certificate",
            Self::BusKeyAlone | Self::BusKey(_) => "bus_key",
            Self::LowEgress(_) => "max_egress",
            Self::SrtPassphrase => "srt_passphrase",
            Self::TlsWithoutFiles => "tls_listen",
            Self::CongestionControl { .. } => "congestion_control",
        }
    }
}

pub fn validate(settings: &Settings) -> Result<(), InvalidSetting> {
    check_ranges(settings)?;
    check_public_url_and_fleet(settings)?;
    check_ports(settings)?;
    check_bus_certificate(settings)?;
    if let Some(Text(rate)) = settings.max_egress.filter(|rate| rate.0 < LOWEST_RATE) {
        return Err(InvalidSetting::LowEgress(rate));
    }
    if settings.srt_passphrase.as_ref().is_some_and(|own| !SrtUrl::PASSPHRASE_BYTES.contains(&own.reveal().len())) {
        return Err(InvalidSetting::SrtPassphrase);
    }
    for (key, folder) in [("store", &settings.store), ("state", &settings.state)] {
        if folder.as_ref().is_some_and(|folder| folder.as_os_str().is_empty()) {
            return Err(InvalidSetting::EmptyFolder { key });
        }
    }
    if settings.tls_listen.is_some() && (settings.tls_certificate.is_none() || settings.tls_key.is_none()) {
        return Err(InvalidSetting::TlsWithoutFiles);
    }
    if let Some(Text(name)) = &settings.congestion_control {
        TcpProbe::offers(name).map_err(|cause| InvalidSetting::CongestionControl { name: name.clone(), cause })?;
    }
    Ok(())
}

fn check_ranges(settings: &Settings) -> Result<(), InvalidSetting> {
    let check = |key, value, range: RangeInclusive<f64>, unit| {
        if range.contains(&value) { Ok(()) } else { Err(InvalidSetting::OutOfRange { key, value, range, unit }) }
    };
    let number = |key, value, range| check(key, value, range, "");
    let seconds = |key, time: Text<Duration>, range| check(key, time.as_secs_f64(), range, "s");
    number("retraction", settings.retraction, 0.01..=0.99)?;
    number("workers", settings.workers as f64, 0.0..=1024.0)?;
    number("max_conversions", settings.max_conversions as f64, 0.0..=1e4)?;
    number("max_playbacks", settings.max_playbacks as f64, 0.0..=1e4)?;
    number("max_viewers", settings.max_viewers.unwrap_or(0) as f64, 0.0..=1e6)?;
    number("max_connections", settings.max_connections as f64, 1.0..=1e6)?;
    number("max_connections_per_address", settings.max_connections_per_address as f64, 1.0..=1e6)?;
    number("max_posts_per_second", settings.max_posts_per_second.into(), 1.0..=1e6)?;
    check(
        "webrtc_addresses",
        settings.webrtc_addresses.len() as f64,
        0.0..=MOST_WEBRTC_ADDRESSES as f64,
        " addresses",
    )?;
    seconds("srt_latency", settings.srt_latency, 0.02..=10.0)?;
    seconds("max_lag", settings.max_lag, 0.5..=60.0)?;
    seconds("max_pause", settings.max_pause, 1.0..=86400.0)?;
    seconds("peer_timeout", settings.peer_timeout, 1.0..=3600.0)?;
    seconds("header_timeout", settings.header_timeout, 0.1..=300.0)?;
    seconds("source_timeout", settings.source_timeout, 0.1..=3600.0)?;
    seconds("backup_after", settings.backup_after, 0.1..=3600.0)?;
    seconds("drain", settings.drain, 0.0..=30.0)
}

fn check_public_url_and_fleet(settings: &Settings) -> Result<(), InvalidSetting> {
    let is_base =
        |url: url::Url| matches!(url.scheme(), "http" | "https") && url.query().is_none() && url.fragment().is_none();
    if settings.public_url.as_ref().is_some_and(|url| !url::Url::parse(url).is_ok_and(is_base)) {
        return Err(InvalidSetting::PublicUrl);
    }
    if settings.fleet.is_some() && settings.fleet_secret.is_none() {
        return Err(InvalidSetting::FleetWithoutSecret);
    }
    if let Some(url) = settings.public_url.as_ref().filter(|_| settings.is_in_fleet()) {
        NodeUrl::try_from(url.0.clone()).map_err(InvalidSetting::PublicUrlInFleet)?;
    }
    Ok(())
}

fn check_bus_certificate(settings: &Settings) -> Result<(), InvalidSetting> {
    let has_certificate = settings.bus_certificate.is_some();
    if has_certificate && settings.bus.as_ref().is_some_and(|broker| !broker.is_tls) {
        Err(InvalidSetting::BusCertificateWithoutTls)
    } else if settings.bus_key.is_some() && !has_certificate {
        Err(InvalidSetting::BusKeyAlone)
    } else {
        Ok(())
    }
}

fn check_ports(settings: &Settings) -> Result<(), InvalidSetting> {
    let tcp = [
        ("listen", Some(*settings.listen)),
        ("rtsp_listen", settings.rtsp_listen.as_deref().copied()),
        ("rtmp_listen", settings.rtmp_listen.as_deref().copied()),
        ("tls_listen", settings.tls_listen.as_deref().copied()),
    ];
    let udp = [
        ("webrtc_listen", settings.webrtc_listen.and_then(|listen| listen.address())),
        ("srt_listen", settings.srt_listen.as_deref().copied()),
    ];
    for listeners in [&tcp[..], &udp] {
        let mut earlier = Vec::new();
        for (key, own) in listeners.iter().filter_map(|&(key, address)| Some((key, address?))) {
            if let Some(&(other, address)) =
                earlier.iter().find(|(_, taken)| own.port() != 0 && ports::overlap(own, *taken))
            {
                return Err(InvalidSetting::PortTaken { key, other, address });
            }
            earlier.push((key, own));
        }
    }
    Ok(())
}
