//! SSDP's messages (UPnP Device Architecture 1.0, section 1). No I/O.

use crate::television::device::{DEVICE_TYPE, Device};
use std::net::{Ipv4Addr, SocketAddrV4};

pub const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 255, 255, 250), 1900);
/// The least that the standard advises.
const LIFETIME_SECONDS: u32 = 1800;

/// One of the three things that a root device with no services is found as.
struct Target {
    kind: String,
    unique_name: String,
}

fn targets(device: Device) -> [Target; 3] {
    let udn = device.udn();
    let typed = |kind: &str| Target { kind: kind.into(), unique_name: format!("{udn}::{kind}") };
    [typed("upnp:rootdevice"), typed(DEVICE_TYPE), Target { kind: udn.clone(), unique_name: udn.clone() }]
}

fn whereabouts(base_url: &str) -> String {
    let server = concat!("Linux UPnP/1.0 avtd/", env!("CARGO_PKG_VERSION"));
    format!("CACHE-CONTROL: max-age={LIFETIME_SECONDS}\r\nLOCATION: {base_url}/device.xml\r\nSERVER: {server}\r\n")
}

/// None unless it is a search.
fn search_target(datagram: &[u8]) -> Option<&str> {
    let mut lines = str::from_utf8(datagram).ok()?.lines();
    lines.next().filter(|line| line.starts_with("M-SEARCH * "))?;
    let header = |wanted: &str| {
        let mut pairs = lines.clone().filter_map(|line| line.split_once(':'));
        pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim())
    };
    header("MAN").filter(|value| value.trim_matches('"') == "ssdp:discover")?;
    header("ST")
}

/// One for each target that the datagram searches for.
pub fn replies(datagram: &[u8], device: Device, base_url: &str) -> Vec<String> {
    let Some(wanted) = search_target(datagram) else { return Vec::new() };
    let found = targets(device).into_iter().filter(|target| wanted == "ssdp:all" || wanted == target.kind);
    let reply = |Target { kind, unique_name }| {
        format!("HTTP/1.1 200 OK\r\n{}EXT:\r\nST: {kind}\r\nUSN: {unique_name}\r\n\r\n", whereabouts(base_url))
    };
    found.map(reply).collect()
}

fn notifications(device: Device, news: &str) -> [String; 3] {
    targets(device).map(|Target { kind, unique_name }| {
        format!("NOTIFY * HTTP/1.1\r\nHOST: {GROUP}\r\n{news}NT: {kind}\r\nUSN: {unique_name}\r\n\r\n")
    })
}

pub fn announcements(device: Device, base_url: &str) -> [String; 3] {
    notifications(device, &format!("{}NTS: ssdp:alive\r\n", whereabouts(base_url)))
}

pub fn farewells(device: Device) -> [String; 3] {
    notifications(device, "NTS: ssdp:byebye\r\n")
}
