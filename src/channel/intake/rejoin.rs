//! Finds where a source that has been opened again goes on from what it sent before. No I/O.
//!
//! Many servers start each connection some seconds in the past. What has been seen is left out, and if the new bytes
//! meet the old exactly, viewers notice nothing. A source that has restarted is told from that by its content, or where
//! it plays the same recording again, by its coming no faster than it plays.

use containers::{Clock, PACKET, Packet, Pid, Pts, Times};
use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hasher};

/// How far back a source may reopen, in ticks, and how many PES packets are remembered for that.
const FURTHEST_TICKS: i64 = 120 * 90_000;
const MOST_MARKS: usize = 16_384;
/// A source that may be in the past is given so many seconds to show it, by running at least so much faster.
const TRIAL_SECONDS: f64 = 0.5;
const CATCH_UP_SPEED: f64 = 2.0;
/// One that repeats the past at playing speed is waited for only if it is no more than so many ticks behind.
const LONGEST_WAIT_TICKS: i64 = 20 * 90_000;
const MOST_HELD_BYTES: usize = 32 << 20;
/// So much of the start of each TS packet, and of each PES packet, is compared between connections.
const HASHED_PACKET_BYTES: usize = 8;
const HASHED_PES_BYTES: usize = 128;
/// The offset of the byte after `PES_packet_length`.
const PES_LENGTH_END: usize = 6;

/// The start of a PES packet of the leading stream.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Mark {
    pid: Pid,
    dts: Pts,
    digest: u64,
}

/// The packets from the last mark on.
#[derive(Clone, Default)]
struct Tail {
    packets: usize,
    digest: DefaultHasher,
}

impl Tail {
    fn push(&mut self, packet: Packet) {
        self.packets += 1;
        self.digest.write(&packet.0[..HASHED_PACKET_BYTES]);
    }
}

/// A connection's first mark, and when that came.
#[derive(Clone, Copy)]
struct FirstMark {
    mark: Mark,
    arrival_seconds: f64,
}

/// A new connection that has brought nothing new so far.
#[derive(Default)]
struct Search {
    held: Vec<u8>,
    clock: Clock,
    first: Option<FirstMark>,
    /// Some of it has been seen before, for certain.
    is_replay: bool,
    /// From the last mark that was seen before.
    tail: Option<Tail>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Continuity {
    Seamless,
    Broken,
}

#[derive(Default)]
pub struct OverlapFilter {
    marks: VecDeque<Mark>,
    /// They are of video, which leads if there is any.
    has_video: bool,
    tail: Tail,
    /// The first mark of the last connection.
    opening: Option<Mark>,
    search: Option<Search>,
    /// This connection began with the oldest mark, and has brought no new one.
    is_only_repeated: bool,
}

fn mark(packet: Packet) -> Option<Mark> {
    let dts = Times::of(packet)?.dts;
    let mut digest = DefaultHasher::new();
    // The header's length field may differ between connections, and the payload's end with the adaptation field.
    digest.write(packet.payload().get(PES_LENGTH_END..packet.payload().len().min(HASHED_PES_BYTES))?);
    Some(Mark { pid: packet.pid(), dts, digest: digest.finish() })
}

impl OverlapFilter {
    /// The connection has ended. Returns whether the next may go on from it.
    pub fn disconnect(&mut self) -> bool {
        // All that it has ever sent has come again, and no more. It is a recording, and is played in a loop.
        if self.is_only_repeated {
            *self = Self::default();
        }
        self.search = (!self.marks.is_empty()).then(Search::default);
        self.search.is_some()
    }

    pub fn is_searching(&self) -> bool {
        self.search.is_some()
    }

    /// Leaves in `packets` what is to go on. Says so when they are the first of a new connection.
    pub fn filter(&mut self, packets: &mut Vec<u8>, now: f64) -> Option<Continuity> {
        let mut continuity = None;
        if let Some(mut search) = self.search.take() {
            let mut count = 0;
            let mut found = None;
            for packet in Packet::all(packets) {
                count += 1;
                found = self.examine(&mut search, packet, now);
                if found.is_some() {
                    break;
                }
            }
            let Some(found) = found else {
                packets.clear();
                self.search = Some(search);
                return None;
            };
            packets.splice(..count * PACKET, search.held);
            self.opening = search.first.map(|first| first.mark);
            self.is_only_repeated = self.opening == self.marks.front().copied();
            if found == Continuity::Broken && !search.is_replay {
                *self = Self { opening: self.opening, ..Self::default() };
            }
            continuity = Some(found);
        }
        Packet::all(packets).for_each(|packet| self.remember(packet));
        continuity
    }

    fn remember(&mut self, packet: Packet) {
        if let Some(mark) = mark(packet) {
            let is_video = packet.payload()[3] & 0xF0 == 0xE0;
            if is_video && !self.has_video {
                *self = Self {
                    has_video: true,
                    opening: self.opening.filter(|own| own.pid == mark.pid),
                    ..Self::default()
                };
            }
            if self.marks.back().is_none_or(|last| last.pid == mark.pid) {
                self.opening.get_or_insert(mark);
                self.is_only_repeated = false;
                self.marks.push_back(mark);
                let is_full = self.marks.len() > MOST_MARKS;
                self.marks.pop_front_if(|oldest| is_full || mark.dts.since(oldest.dts) > FURTHEST_TICKS);
                self.tail = Tail::default();
            }
        }
        self.tail.push(packet);
    }

    /// Once it has an answer, `search.held` is what goes on, up to and with this packet.
    fn examine(&self, search: &mut Search, packet: Packet, now: f64) -> Option<Continuity> {
        let (oldest, last) = self.marks.front().zip(self.marks.back())?;
        search.held.extend(packet.0);
        search.clock.push(packet);
        if let Some(mark) = mark(packet).filter(|mark| mark.pid == last.pid) {
            let first = *search.first.get_or_insert(FirstMark { mark, arrival_seconds: now });
            let elapsed = now - first.arrival_seconds;
            let is_hurrying = elapsed < TRIAL_SECONDS || search.clock.seconds() > CATCH_UP_SPEED * elapsed;
            let is_known = self.marks.iter().rev().any(|known| *known == mark);
            let is_older = oldest.dts.since(mark.dts) > 0 && last.dts.since(mark.dts) <= FURTHEST_TICKS;
            let may_be_restart = Some(first.mark) == self.opening || last.dts.since(mark.dts) > LONGEST_WAIT_TICKS;
            if (is_known && !may_be_restart) || (mark == *last && is_hurrying) {
                search.is_replay = true;
                search.tail = (mark == *last).then(Tail::default);
                search.held.clear();
            } else if !(is_known || is_older) || !is_hurrying {
                if search.is_replay {
                    search.held.drain(..search.held.len() - PACKET);
                }
                return Some(Continuity::Broken);
            }
        }
        if let Some(tail) = &mut search.tail {
            tail.push(packet);
            if tail.packets == self.tail.packets && tail.digest.finish() == self.tail.digest.finish() {
                search.held.clear();
                return Some(Continuity::Seamless);
            }
        }
        let lacks_the_stream = search.first.is_none() && search.clock.seconds() > 2.0 * TRIAL_SECONDS;
        (lacks_the_stream || search.held.len() > MOST_HELD_BYTES).then_some(Continuity::Broken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use containers::Counters;
    use std::ops::Range;
    use test_support::media;
    use test_support::media::VIDEO;

    fn clip(options: &str) -> Vec<u8> {
        media::clip(6.0, &format!("-s 96x64 -c:v mpeg2video {options}"))
    }

    /// From amid one picture to amid another.
    fn part(stream: &[u8], pictures: Range<usize>) -> &[u8] {
        let at = |picture| if picture == 0 { 0 } else { media::picture_starts(stream).nth(picture).unwrap() + PACKET };
        &stream[at(pictures.start)..at(pictures.end)]
    }

    /// What goes on of the second connection, which comes at so many times its playing speed.
    fn rejoined(first: &[u8], second: &[u8], speed: f64) -> (Option<Continuity>, Vec<u8>) {
        let mut rejoin = OverlapFilter::default();
        assert_eq!(rejoin.filter(&mut first.to_vec(), 0.0), None);
        assert!(rejoin.disconnect());
        let mut clock = Clock::default();
        let mut continuity = None;
        let mut out = Vec::new();
        for chunk in second.chunks(7 * PACKET) {
            Packet::all(chunk).for_each(|packet| _ = clock.push(packet));
            let mut packets = chunk.to_vec();
            continuity = continuity.or(rejoin.filter(&mut packets, clock.seconds() / speed));
            out.extend(packets);
        }
        (continuity, out)
    }

    #[test]
    fn a_source_that_reopens_in_the_past_goes_on_with_the_very_next_packet() {
        let stream = clip("");
        for (first, second, speed) in
            [(0..100, 25..140, 50.0), (0..100, 25..140, 1.0), (75..100, 5..140, 50.0), (0..100, 0..140, 50.0)]
        {
            let (continuity, rest) = rejoined(part(&stream, first), part(&stream, second), speed);
            assert!(continuity == Some(Continuity::Seamless) && rest == part(&stream, 100..140));
        }
    }

    #[test]
    fn one_that_counts_its_packets_afresh_goes_on_with_the_next_picture() {
        let stream = clip("");
        let mut second = part(&stream, 25..140).to_vec();
        let mut counters = Counters::default();
        stream[..20 * PACKET].to_vec().as_chunks_mut().0.iter_mut().for_each(|packet| counters.push(packet));
        counters.begin_part();
        second.as_chunks_mut().0.iter_mut().for_each(|packet| counters.push(packet));
        let (continuity, rest) = rejoined(part(&stream, 0..100), &second, 50.0);
        assert_eq!(
            (continuity, media::times(&rest, VIDEO)),
            (Some(Continuity::Broken), media::times(part(&stream, 100..140), VIDEO))
        );
    }

    #[test]
    fn a_recording_that_comes_whole_again_and_again_is_played_again() {
        let stream = clip("");
        let mut rejoin = OverlapFilter::default();
        let lengths = [(); 3].map(|()| {
            let mut packets = stream.clone();
            rejoin.filter(&mut packets, 0.0);
            rejoin.disconnect();
            packets.len()
        });
        assert_eq!(lengths, [stream.len(), 0, stream.len()]);
    }

    #[test]
    fn a_restart_a_gap_and_another_stream_lose_nothing() {
        let stream = clip("");
        for (first, second) in [
            (part(&stream, 0..100), part(&stream, 0..140)),
            (part(&stream, 75..100), part(&clip("-vf hflip"), 0..140)),
            (part(&stream, 0..100), part(&clip("-vf hflip"), 30..140)),
            (part(&stream, 0..100), part(&stream, 120..140)),
            (part(&stream, 0..100), &clip("-mpegts_start_pid 0x200")),
        ] {
            let (continuity, rest) = rejoined(first, second, 1.0);
            assert!(continuity == Some(Continuity::Broken) && rest == second);
        }
    }
}
