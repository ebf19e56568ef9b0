//! Reads channels from an M3U playlist.

mod attributes;
mod entry;
mod tails;

use super::{ChannelSettings, GuideUrls, MOST_CHANNELS, Text, Textual};
use attributes::Attributes;
use entry::Entry;
use std::collections::{HashMap, HashSet};

/// Further entries that are left out are only counted.
const MOST_WARNINGS: usize = 100;
const NO_URL: &str = "no URL follows it";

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
    fn push(&mut self, line: usize, why: &str) {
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
    let mut skipped = Skipped::default();
    let mut own_guides = Vec::new();
    let mut header = Attributes::default();
    let mut entry = Entry::default();
    // The line of the `#EXTINF` that awaits its URL.
    let mut opened = None;
    // Lists that have been joined have a byte order mark at each joint.
    let lines = text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{FEFF}').trim());
    for (number, line) in (1..).zip(lines) {
        let (tag, rest) = line.split_once([':', ' ', '\t']).unwrap_or((line, ""));
        match &*tag.to_ascii_uppercase() {
            "#EXTM3U" => header.add(Attributes::read(rest)),
            "#EXTINF" => {
                if let Some(earlier) = opened.replace(number) {
                    skipped.push(earlier, NO_URL);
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
                own_guides.extend(
                    entry.guide().filter(|url| own_guides.len() < GuideUrls::MOST && !own_guides.contains(url)),
                );
                match std::mem::take(&mut entry).channel(line, &header) {
                    Ok(channel) => entries.push((channel, line)),
                    Err(fault) => skipped.push(number, &fault),
                }
                if others.len() + entries.len() > MOST_CHANNELS {
                    return Err(format!("line {number}: there are more channels than the limit of {MOST_CHANNELS}"));
                }
            }
        }
    }
    if let Some(number) = opened {
        skipped.push(number, NO_URL);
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
