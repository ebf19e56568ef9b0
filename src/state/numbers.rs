//! Gives each channel a guide number, and remembers it. Clients such as Jellyfin know a channel by its number alone, so
//! one that shifts points their guide, favourites and scheduled recordings at another channel.

use crate::settings::{ChannelSettings, MOST_CHANNELS, Text};
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};
use std::hash::Hash;
use tracing::warn;

/// The numbers of channels that have gone are held for them, up to so many in all. The longest gone are forgotten first.
const MOST_REMEMBERED: usize = 3 * MOST_CHANNELS;

#[derive(Clone, Deserialize, Serialize)]
struct Holder {
    number: String,
    name: String,
    fingerprint: String,
}

/// Those of the last settings come first.
#[derive(Default, Deserialize, Serialize)]
pub struct GuideNumbers(Vec<Holder>);

/// Of its title and source. It knows a channel again whose name has moved on, as namesakes' do when a playlist gains one.
fn fingerprint(channel: &ChannelSettings) -> String {
    let source = channel.source.with_secrets();
    let text = format!("{}\n{source}\n{}", channel.title(), channel.programme.unwrap_or(0));
    format!("{:08x}", crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(text.as_bytes()))
}

/// Finds channels among those who held a number before. Each of those is found once.
struct Matching<'a> {
    earlier: Vec<Option<&'a Holder>>,
    /// By channel.
    found: Vec<Option<&'a Holder>>,
}

impl<'a> Matching<'a> {
    fn by<K: Hash + Eq>(&mut self, channels: &'a [Holder], key: impl Fn(&'a Holder) -> K) {
        let places = self.earlier.iter().enumerate().rev().filter_map(|(at, holder)| Some((key((*holder)?), at)));
        let places: HashMap<K, usize> = places.collect();
        for (found, channel) in self.found.iter_mut().zip(channels).filter(|(found, _)| found.is_none()) {
            *found = places.get(&key(channel)).and_then(|&at| self.earlier[at].take());
        }
    }
}

impl GuideNumbers {
    /// A number that the settings state comes first, then one that the channel had, and then the lowest free one. Channels
    /// choose in the order of their names, so the order of the settings does not matter.
    pub fn assign(&mut self, channels: &mut [ChannelSettings]) {
        let mut channels: Vec<_> = channels.iter_mut().filter(|own| own.is_in_lineup()).collect();
        // The length puts tv2 before tv10.
        channels.sort_by_cached_key(|ChannelSettings { name: Text(name), .. }| {
            (name.trim_end_matches(|c: char| c.is_ascii_digit()).to_owned(), name.len(), name.clone())
        });
        let unnumbered = |own: &&mut ChannelSettings| Holder {
            number: String::new(),
            name: own.name.0.clone(),
            fingerprint: fingerprint(own),
        };
        let present: Vec<_> = channels.iter().map(unnumbered).collect();
        let mut matching = Matching { earlier: self.0.iter().map(Some).collect(), found: vec![None; present.len()] };
        matching.by(&present, |holder| (&holder.name, &holder.fingerprint));
        matching.by(&present, |holder| &holder.fingerprint);
        matching.by(&present, |holder| &holder.name);
        let stated: Vec<_> = channels.iter().map(|channel| channel.number.as_deref()).collect();
        let held: Vec<_> = matching.found.iter().map(|holder| holder.map(|holder| &holder.number)).collect();
        let mut absent: Vec<Holder> = matching.earlier.into_iter().flatten().cloned().collect();
        let numbers = choose(&stated, &held, &absent);

        for ((channel, number), held) in channels.iter_mut().zip(&numbers).zip(held) {
            if let Some(old) = held.filter(|&old| old != number) {
                warn!(channel = *channel.name, old, new = number, "a guide number changes, as the settings require");
            }
            channel.number = Some(Text(number.clone()));
        }
        let taken: HashSet<_> = numbers.iter().collect();
        absent.retain(|holder| !taken.contains(&holder.number));
        let present = present.into_iter().zip(numbers).map(|(holder, number)| Holder { number, ..holder });
        self.0 = present.chain(absent).take(MOST_REMEMBERED).collect();
    }
}

/// All but `absent` are by channel.
fn choose(stated: &[Option<&String>], held: &[Option<&String>], absent: &[Holder]) -> Vec<String> {
    // Of two that state one number, the one that has it keeps it.
    let confirmed: Vec<_> = stated.iter().zip(held).map(|(stated, held)| stated.filter(|_| stated == held)).collect();
    let mut chosen = vec![None; stated.len()];
    let mut taken = HashSet::new();
    for claims in [&confirmed[..], stated, held] {
        for (own, claim) in chosen.iter_mut().zip(claims).filter(|(own, _)| own.is_none()) {
            *own = claim.filter(|number| !taken.contains(number));
            taken.extend(*own);
        }
    }
    taken.extend(absent.iter().map(|holder| &holder.number));
    let mut free = (1..).map(|number: usize| number.to_string()).filter(|number| !taken.contains(number));
    chosen.into_iter().map(|own| own.cloned().or_else(|| free.next()).unwrap_or_default()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each channel is a title, a slash and its source's path, and may have `=` and a stated number.
    fn assigned(numbers: &mut GuideNumbers, list: &str) -> String {
        let entry = |text: &str| {
            let (place, number) = text.split_once('=').unwrap_or((text, ""));
            format!("#EXTINF:-1 tvg-chno=\"{number}\",{}\nhttp://tv/{place}\n", place.split('/').next().unwrap())
        };
        let text: String = list.split(' ').map(entry).collect();
        let mut channels = crate::settings::read_playlist(&text, &[]).unwrap().channels;
        numbers.assign(&mut channels);
        channels.iter().map(|channel| channel.number.as_ref().unwrap().as_str()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn at_first_the_lowest_free_numbers_go_in_the_order_of_names() {
        assert_eq!(assigned(&mut GuideNumbers::default(), "tv10 tv2 b=1 a=1 c=3"), "5 4 2 1 3");
    }

    #[test]
    fn a_number_stays_with_its_channel_while_others_come_and_go_and_is_held_while_it_is_gone() {
        let numbers = &mut GuideNumbers::default();
        assert_eq!(assigned(numbers, "films news sport"), "1 2 3");
        assert_eq!(assigned(numbers, "arts films sport"), "4 1 3");
        assert_eq!(assigned(numbers, "news/moved arts zoo"), "2 4 5");
    }

    #[test]
    fn a_namesake_that_takes_a_channels_name_does_not_take_its_number() {
        let numbers = &mut GuideNumbers::default();
        assert_eq!(assigned(numbers, "one/b one/c"), "1 2");
        assert_eq!(assigned(numbers, "one/a one/b one/c"), "3 1 2");
    }

    #[test]
    fn a_stated_number_wins_but_not_over_a_channel_that_stated_it_first() {
        let numbers = &mut GuideNumbers::default();
        assert_eq!(assigned(numbers, "b=7 c"), "7 1");
        assert_eq!(assigned(numbers, "a=7 b=7 c d=1"), "2 7 3 1");
    }
}
