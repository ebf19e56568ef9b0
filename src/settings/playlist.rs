//! Reads channels from an M3U playlist.

use super::channel::LONGEST_NAME;
use super::{ChannelSettings, Text};
use crate::net::Locator;
use std::collections::{HashMap, HashSet};

/// The attributes of an `#EXTINF` line by their lower-case names, and its title under "".
fn attributes(line: &str) -> HashMap<String, String> {
    let (mut found, mut rest) = (HashMap::new(), line);
    while let Some(at) = rest.find(['=', ',']).filter(|&at| rest[at..].starts_with('=')) {
        let (key, value) = (rest[..at].split_whitespace().last().unwrap_or("?"), rest[at + 1..].trim_start());
        let quoted = ['"', '\''].into_iter().find_map(|quote| value.strip_prefix(quote)?.split_once(quote));
        let (value, after) = quoted.unwrap_or(value.split_at(value.find([' ', ',']).unwrap_or(value.len())));
        found.insert(key.to_lowercase(), value.trim().into());
        rest = after;
    }
    found.insert(String::new(), rest.split_once(',').map_or("", |(_, title)| title.trim()).into());
    found.retain(|_, value: &mut String| !value.is_empty() && value.len() <= 2048);
    found
}

/// A name for URLs, which stays the same however the list is ordered.
fn slug(text: &str) -> String {
    let text = text.to_lowercase().replace('+', " plus ");
    let words =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    words[..words.floor_char_boundary(LONGEST_NAME - 8)].into()
}

/// The channels, named apart from the `others`, and a line for each entry that was skipped.
pub fn read(text: &str, others: &[ChannelSettings]) -> Result<(Vec<ChannelSettings>, Vec<String>), String> {
    let (mut channels, mut skipped, mut info) = (Vec::new(), Vec::new(), HashMap::new());
    let mut taken: HashSet<_> = others.iter().map(|channel| channel.name.0.clone()).collect();
    let mut repeats = HashMap::<String, usize>::new();
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r']).map(str::trim)) {
        let (tag, rest) = line.split_once(':').unwrap_or((line, ""));
        match &*tag.to_ascii_uppercase() {
            "#EXTINF" => info.extend(attributes(rest)),
            "#EXTGRP" => _ = info.entry("group-title".into()).or_insert(rest.trim().into()),
            "#EXT-X-TARGETDURATION" | "#EXT-X-STREAM-INF" => {
                return Err(format!("line {number}: this is an HLS playlist, not a list of channels"));
            }
            tag if tag.is_empty() || tag.starts_with('#') => {}
            _ => {
                let mut info = std::mem::take(&mut info);
                let source = match line.parse::<Locator>() {
                    Ok(source) => source,
                    Err(fault) => {
                        skipped.push(format!("line {number} is skipped: {fault}"));
                        continue;
                    }
                };
                let title = info.remove("").or(info.remove("tvg-name"));
                let base = title.iter().chain(info.get("tvg-id")).map(|text| slug(text)).find(|slug| !slug.is_empty());
                let base = base.unwrap_or(
                    source.endpoint().map_or("channel".into(), |endpoint| slug(&endpoint.address.to_string())),
                );
                let (count, mut name) = (repeats.entry(base.clone()).or_insert(1), base.clone());
                while !taken.insert(name.clone()) {
                    *count += 1;
                    name = format!("{base}-{count}");
                }
                // A unicast sender cannot be asked to start, so its port stays open.
                let on_demand = source.endpoint().is_none_or(|endpoint| endpoint.address.ip().is_multicast());
                let [number, tvg_id, logo, group] =
                    ["tvg-chno", "tvg-id", "tvg-logo", "group-title"].map(|key| info.remove(key).map(Text));
                channels.push(ChannelSettings {
                    on_demand,
                    title: title.map(Text),
                    number,
                    tvg_id,
                    logo,
                    group,
                    ..ChannelSettings::new(&name, source)
                });
            }
        }
    }
    match skipped.first().filter(|_| channels.is_empty()) {
        Some(first) => Err(format!("{first}, and no other gives a channel")),
        None => Ok((channels, skipped)),
    }
}
