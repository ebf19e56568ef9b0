//! Tells a multiplex from a single programme by the streams that really come. Tables alone cannot: a tuner that filters
//! one programme's PIDs still passes a PAT that lists them all.

use containers::{Packet, Pid, Programme, Tables};
use std::collections::BTreeSet;
use std::time::Duration;

/// Every programme's map comes within 0.5 s (ETSI TR 101 290, 5.2.1), and its streams soon after.
const PATIENCE: Duration = Duration::from_millis(700);

#[derive(Default)]
pub struct MultiplexDetector {
    /// The PIDs that have carried something.
    heard: BTreeSet<Pid>,
}

impl MultiplexDetector {
    pub fn push(&mut self, packets: &[u8], tables: &Tables) {
        if tables.programmes.len() > 1 {
            self.heard.extend(Packet::all(packets).filter(|packet| packet.has_payload()).map(Packet::pid));
        }
    }

    /// Whether no one programme has all the picture and sound. None if it is too early to say, `age` after the first packet.
    pub fn is_multiplex(&self, tables: &Tables, age: Duration) -> Option<bool> {
        if tables.programmes.len() == 1 {
            return Some(false);
        }
        let flowing = |(&number, programme): (&u16, &Programme)| {
            let own = programme.streams.iter().filter(|stream| self.heard.contains(&stream.pid));
            own.filter(|&&stream| tables.is_audiovisual(number, stream)).map(|stream| stream.pid).collect()
        };
        let by_programme: Vec<BTreeSet<Pid>> = tables.programmes.iter().map(flowing).collect();
        let all: BTreeSet<Pid> = by_programme.iter().flatten().copied().collect();
        let is_multiplex = !all.is_empty() && !by_programme.contains(&all);
        (is_multiplex || age > PATIENCE).then_some(is_multiplex)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    #[test]
    fn a_stream_is_a_multiplex_only_if_a_second_programme_really_comes() {
        let both = media::clip(0.5, "-s 96x64 -c:v mpeg2video -program st=0 -program st=1");
        let verdicts = |is_passed: fn(u16) -> bool| {
            let stream = both.chunks(188).filter(|packet| is_passed(media::pid(packet))).collect::<Vec<_>>().concat();
            let mut tables = Tables::default();
            Packet::all(&stream).for_each(|packet| _ = tables.push(packet));
            let mut multiplex_detector = MultiplexDetector::default();
            multiplex_detector.push(&stream, &tables);
            [Duration::ZERO, 2 * PATIENCE].map(|age| multiplex_detector.is_multiplex(&tables, age))
        };
        assert_eq!(verdicts(|_| true), [Some(true); 2]);
        assert_eq!(verdicts(|pid| pid != media::AUDIO), [None, Some(false)]);
    }
}
