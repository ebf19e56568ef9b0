//! Reads channels from an M3U playlist.

use super::channel::LONGEST_NAME;
use super::{ChannelSettings, Text};
use crate::net::Locator;
use std::collections::{HashMap, HashSet};

/// Where an entry's programme is kept among its attributes, none of whose names has a space.
const PROGRAMME: &str = "vlc program";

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

/// A name for URLs.
fn slug(text: &str) -> String {
    let text = text.to_lowercase().replace('+', " plus ");
    let words =
        text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    words[..words.floor_char_boundary(LONGEST_NAME - 8)].into()
}

/// The channel of a URL and the lines before it. Its name may still be another's too.
fn entry(url: &str, mut info: HashMap<String, String>) -> Result<ChannelSettings, String> {
    let source = url.parse::<Locator>()?;
    let programme = info.remove(PROGRAMME).map(|number| number.parse::<u16>()).transpose();
    // To VLC, programme 0 is no choice.
    let programme = programme.map_err(|_| "its program is not a number up to 65535")?.filter(|&number| number > 0);
    let title = info.remove("").or(info.remove("tvg-name"));
    let name = title.iter().chain(info.get("tvg-id")).map(|text| slug(text)).find(|slug| !slug.is_empty());
    let name = name.unwrap_or(source.endpoint().map_or("channel".into(), |own| slug(&own.address.to_string())));
    // A unicast sender cannot be asked to start, so its port stays open.
    let on_demand = source.endpoint().is_none_or(|endpoint| endpoint.address.ip().is_multicast());
    let [number, tvg_id, logo, group] =
        ["tvg-chno", "tvg-id", "tvg-logo", "group-title"].map(|key| info.remove(key).map(Text));
    let (title, plain) = (title.map(Text), ChannelSettings::new(&name, source));
    Ok(ChannelSettings { programme, on_demand, title, number, tvg_id, logo, group, ..plain })
}

/// Numbers the namesakes by what they are, so that no name depends on the order of the list.
fn name_apart(entries: &mut [(ChannelSettings, &str)], others: &[ChannelSettings]) {
    let mut ranked: Vec<_> = entries.iter_mut().collect();
    ranked.sort_by_cached_key(|(channel, url)| {
        let marks = [&channel.tvg_id, &channel.number, &channel.title];
        (marks.map(|mark| (mark.is_none(), mark.as_deref().cloned())), *url, channel.programme)
    });
    let mut taken: HashSet<_> = others.iter().map(|channel| channel.name.0.clone()).collect();
    ranked.retain(|(channel, _)| !taken.insert(channel.name.0.clone()));
    let mut repeats = HashMap::<String, usize>::new();
    for (ChannelSettings { name: Text(name), .. }, _) in ranked {
        let (count, base) = (repeats.entry(name.clone()).or_insert(1), name.clone());
        while !taken.insert(name.clone()) {
            *count += 1;
            *name = format!("{base}-{count}");
        }
    }
}

/// The channels, named apart from the `others`, and a line for each entry that was skipped.
pub fn read(text: &str, others: &[ChannelSettings]) -> Result<(Vec<ChannelSettings>, Vec<String>), String> {
    let (mut entries, mut skipped, mut info) = (Vec::new(), Vec::new(), HashMap::new());
    // The line of the `#EXTINF` that awaits its URL.
    let (text, mut opened) = (text.replace("\r\n", "\n"), None);
    let without_url = |number| format!("line {number} is skipped: no URL follows it");
    for (number, line) in (1..).zip(text.split(['\n', '\r']).map(str::trim)) {
        let (tag, rest) = line.split_once(':').unwrap_or((line, ""));
        match &*tag.to_ascii_uppercase() {
            "#EXTINF" => {
                if let Some(earlier) = opened.replace(number) {
                    skipped.push(without_url(earlier));
                    info.clear();
                }
                info.extend(attributes(rest));
            }
            "#EXTGRP" => _ = info.entry("group-title".into()).or_insert(rest.trim().into()),
            "#EXTVLCOPT" => {
                let option = rest.split_once('=').filter(|(name, _)| name.trim().eq_ignore_ascii_case("program"));
                info.extend(option.map(|(_, number)| (PROGRAMME.into(), number.trim().into())));
            }
            "#EXT-X-TARGETDURATION" | "#EXT-X-STREAM-INF" => {
                return Err(format!("line {number}: this is an HLS playlist, not a list of channels"));
            }
            tag if tag.is_empty() || tag.starts_with('#') => {}
            _ => {
                opened = None;
                match entry(line, std::mem::take(&mut info)) {
                    Ok(channel) => entries.push((channel, line)),
                    Err(fault) => skipped.push(format!("line {number} is skipped: {fault}")),
                }
            }
        }
    }
    skipped.extend(opened.map(without_url));
    name_apart(&mut entries, others);
    Ok((entries.into_iter().map(|(channel, _)| channel).collect(), skipped))
}
