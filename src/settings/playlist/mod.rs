//! Reads channels from an M3U playlist.

mod attributes;
mod entry;
mod tails;
#[cfg(test)]
mod tests;

use super::{ChannelSettings, GuideUrls, MOST_CHANNELS, Text, Textual};
use attributes::Attributes;
use entry::{EntryError, PlaylistEntry};
use std::collections::{HashMap, HashSet};

/// Further entries that are left out are only counted.
const MOST_WARNINGS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum PlaylistError {
    #[error("line {line}: this is an HLS playlist, not a list of channels; give its URL as a source")]
    Hls { line: usize },
    #[error("line {line}: there are more channels than the limit of {MOST_CHANNELS}")]
    TooManyChannels { line: usize },
}

#[derive(Debug)]
pub struct Playlist {
    pub channels: Vec<ChannelSettings>,
    /// A line for each entry that was left out.
    pub skipped: Vec<String>,
    pub guides: GuideUrls,
}

#[derive(Default)]
struct Skipped {
    warnings: Vec<String>,
    further: usize,
}

impl Skipped {
    fn push(&mut self, line: usize, why: &EntryError) {
        if self.warnings.len() < MOST_WARNINGS {
            self.warnings.push(format!("line {line} is skipped: {why}"));
        } else {
            self.further += 1;
        }
    }

    fn finish(mut self) -> Vec<String> {
        self.warnings.extend((self.further > 0).then(|| format!("{} more entries are skipped", self.further)));
        self.warnings
    }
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
        let base = name.clone();
        let count = repeats.entry(base.clone()).or_insert(1);
        while !taken.insert(name.clone()) {
            *count += 1;
            *name = format!("{base}-{count}");
        }
    }
}

/// Parts a line's tag from the rest. Kodi also takes VLC's options as on its command line: `#EXTVLCOPT--name=value`.
fn split_tag(line: &str) -> (&str, &str) {
    const VLC_OPTION: &str = "#EXTVLCOPT";
    match line.split_at_checked(VLC_OPTION.len()) {
        Some((tag, rest)) if tag.eq_ignore_ascii_case(VLC_OPTION) && rest.starts_with("--") => (tag, rest),
        _ => line.split_once([':', ' ', '\t']).unwrap_or((line, "")),
    }
}

/// The channels are named apart from the `others`.
pub fn read(text: &str, others: &[ChannelSettings]) -> Result<Playlist, PlaylistError> {
    let text = text.replace("\r\n", "\n");
    let mut entries = Vec::new();
    let mut skipped = Skipped::default();
    let mut own_guides = Vec::new();
    let mut header = Attributes::default();
    let mut entry = PlaylistEntry::default();
    // The line of the `#EXTINF` that awaits its URL.
    let mut opened = None;
    // That of an `#EXTGRP` which stands before an entry. As in Kodi, it lasts until an entry names its own.
    let mut running_group = None;
    // Lists that have been joined have a byte order mark at each joint.
    let lines = text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{FEFF}').trim());
    for (number, line) in (1..).zip(lines) {
        let (tag, rest) = split_tag(line);
        match &*tag.to_ascii_uppercase() {
            "#EXTM3U" => {
                header.add(Attributes::read(rest));
                running_group = None;
            }
            "#EXTGRP" if opened.is_none() => running_group = Some(rest.trim()),
            "#EXTINF" => {
                if let Some(earlier) = opened.replace(number) {
                    skipped.push(earlier, &EntryError::NoUrl);
                    entry = PlaylistEntry::default();
                }
                entry.describe(Attributes::read(rest));
            }
            "#EXT-X-TARGETDURATION" | "#EXT-X-STREAM-INF" => {
                return Err(PlaylistError::Hls { line: number });
            }
            tag if tag.is_empty() || tag.starts_with('#') => entry.add_line(tag, rest),
            _ => {
                opened = None;
                if entry.has_group() {
                    running_group = None;
                } else if let Some(group) = running_group {
                    entry.add_line("#EXTGRP", group);
                }
                own_guides.extend(
                    entry.guide().filter(|url| own_guides.len() < GuideUrls::MOST && !own_guides.contains(url)),
                );
                match std::mem::take(&mut entry).channel(line, &header) {
                    Ok(channel) => entries.push((channel, line)),
                    Err(fault) => skipped.push(number, &fault),
                }
                if others.len() + entries.len() > MOST_CHANNELS {
                    return Err(PlaylistError::TooManyChannels { line: number });
                }
            }
        }
    }
    if let Some(number) = opened {
        skipped.push(number, &EntryError::NoUrl);
    }
    name_apart(&mut entries, others);
    let mut skipped = skipped.finish();
    let named = ["url-tvg", "x-tvg-url", "tvg-url"].into_iter().find_map(|name| header.get(name));
    let mut guides = GuideUrls::read(named.unwrap_or_default()).unwrap_or_else(|fault| {
        skipped.push(format!("the guide is skipped: {fault}"));
        GuideUrls::default()
    });
    own_guides.retain(|url| !guides.0.contains(url));
    guides.0.extend(own_guides);
    guides.0.truncate(GuideUrls::MOST);
    Ok(Playlist { channels: entries.into_iter().map(|(channel, _)| channel).collect(), skipped, guides })
}
