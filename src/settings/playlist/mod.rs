//! Reads channels from an M3U playlist.

mod attributes;
mod entry;
mod tails;

use super::{ChannelSettings, GuideUrl, Text, Textual};
use attributes::Attributes;
use entry::Entry;
use std::collections::{HashMap, HashSet};

#[derive(Debug)]
pub struct Playlist {
    pub channels: Vec<ChannelSettings>,
    /// A line for each entry that was left out.
    pub skipped: Vec<String>,
    pub guide_url: Option<GuideUrl>,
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

/// The channels are named apart from the `others`.
pub fn read(text: &str, others: &[ChannelSettings]) -> Result<Playlist, String> {
    let text = text.replace("\r\n", "\n");
    let mut entries = Vec::new();
    let mut skipped = Vec::new();
    let mut header = Attributes::default();
    let mut entry = Entry::default();
    // The line of the `#EXTINF` that awaits its URL.
    let mut opened = None;
    let without_url = |number| format!("line {number} is skipped: no URL follows it");
    // Lists that have been joined have a byte order mark at each joint.
    let lines = text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{FEFF}').trim());
    for (number, line) in (1..).zip(lines) {
        let (tag, rest) = line.split_once([':', ' ', '\t']).unwrap_or((line, ""));
        match &*tag.to_ascii_uppercase() {
            "#EXTM3U" => header.add(Attributes::read(rest)),
            "#EXTINF" => {
                if let Some(earlier) = opened.replace(number) {
                    skipped.push(without_url(earlier));
                    entry = Entry::default();
                }
                entry.describe(Attributes::read(rest));
            }
            "#EXT-X-TARGETDURATION" | "#EXT-X-STREAM-INF" => {
                return Err(format!(
                    "line {number}: this is an HLS playlist, not a list of channels; give its URL as a source"
                ));
            }
            tag if tag.is_empty() || tag.starts_with('#') => entry.hear(tag, rest),
            _ => {
                opened = None;
                match std::mem::take(&mut entry).channel(line, &header) {
                    Ok(channel) => entries.push((channel, line)),
                    Err(fault) => skipped.push(format!("line {number} is skipped: {fault}")),
                }
            }
        }
    }
    skipped.extend(opened.map(without_url));
    name_apart(&mut entries, others);
    let guide_url =
        ["url-tvg", "x-tvg-url", "tvg-url"].into_iter().find_map(|name| GuideUrl::read(header.get(name)?).ok());
    Ok(Playlist { channels: entries.into_iter().map(|(channel, _)| channel).collect(), skipped, guide_url })
}
