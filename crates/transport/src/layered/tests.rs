//! The transport, on virtual time and with pictures of random bytes.

use super::simulation::{Link, Weather};
use super::*;
use codecs::Scan;
use containers::{Coding, PACKET, Pid};
use fastrand::Rng;

const SECONDS: f64 = 0.04;

/// Makes what a link asks for.
struct TestEncoder {
    sent: Vec<Picture>,
    received: Vec<Picture>,
    rng: Rng,
}

impl TestEncoder {
    fn new() -> Self {
        Self { sent: Vec::new(), received: Vec::new(), rng: Rng::with_seed(7) }
    }

    fn picture(&mut self, demand: &Demand) -> Picture {
        let base_rate = demand.base_rate().round();
        let packets = (base_rate * SECONDS / 8.0 / PACKET as f64 * (0.5 + self.rng.f64())).round() as usize;
        let mut base = vec![0; packets.max(1) * PACKET];
        self.rng.fill(&mut base);
        base.chunks_mut(PACKET).for_each(|packet| packet[..4].copy_from_slice(&[0x47, 1, 1, 0x10]));
        let frame = FrameLabel {
            is_key: self.sent.is_empty() || demand.wants_key,
            gear: Gear::Upper,
            reference: Gear::Lower,
            derivation: Some(Derivation { qp: 30, reference: Gear::Upper }),
            is_fresh: false,
            is_interlaced: true,
            scan: Scan::BottomFirst,
            error: MeanError(50),
        };
        let label = Label {
            number: self.sent.len() as u16,
            content: Content::Frame(frame),
            is_damaged: false,
            pid: Pid(0x100),
            coding: Coding::H264,
            seconds: SECONDS,
            base_rate,
        };
        let fragment = |index| Fragment {
            index,
            is_reference: index < 2,
            error: MeanError(9),
            bytes: vec![index as u8; 500].into(),
        };
        Picture { label, base: base.into(), fragments: (0..60).map(fragment).collect() }
    }

    fn run(&mut self, link: &mut Link, seconds: f64) {
        for _ in 0..(seconds / SECONDS).round() as usize {
            let demand = link.sender.demand();
            let picture = self.picture(&demand);
            link.sender.push(link.now, &picture, &demand);
            self.sent.push(picture);
            self.received.extend(link.run(SECONDS));
        }
    }

    fn is_whole(&self, picture: &Picture) -> bool {
        let sent = &self.sent[usize::from(picture.label.number)];
        picture.label == sent.label && picture.base == sent.base
    }

    /// Of those sent from this one on, but for the last second's.
    fn bases_missing_from(&self, first: usize) -> usize {
        let wanted = first..self.sent.len() - 25;
        let whole = self.received.iter().filter(|own| self.is_whole(own) && wanted.contains(&own.label.number.into()));
        wanted.len() - whole.count()
    }

    fn fragments(&self) -> usize {
        self.received.iter().map(|picture| picture.fragments.len()).sum()
    }
}

fn rate_over(seconds: f64, encoder: &mut TestEncoder, link: &mut Link) -> f64 {
    let before = link.airs[0].bytes_offered;
    encoder.run(link, seconds);
    8.0 * (link.airs[0].bytes_offered - before) as f64 / seconds
}

#[test]
fn parity_alone_brings_every_base_through_random_loss_within_the_cap() {
    for buffer in [0.08, 1.0] {
        let mut link = Link::new(Options { buffer, ..Options::capped(3e6) }, Weather::random(0.08), 1);
        let mut encoder = TestEncoder::new();
        let rates: Vec<_> = (0..20).map(|_| rate_over(1.0, &mut encoder, &mut link)).collect();
        assert!(rates.iter().all(|&rate| rate < 3.05e6) && rates.iter().sum::<f64>() > 0.92 * 60e6, "{rates:?}");
        assert_eq!(encoder.bases_missing_from(0), 0, "{buffer}");
        assert!(link.receiver.tally.repaired > 100 && link.sender.repairs.repeats == 0);
        assert!(encoder.fragments() > 2 * encoder.received.len(), "{buffer}");
    }
}

#[test]
fn parity_follows_the_loss_and_gives_way_to_repeats_that_come_in_time() {
    let cost = |loss: f64, repeat: bool| {
        let mut link = Link::new(Options { repeat, ..Options::capped(3e6) }, Weather::random(loss), 2);
        let mut encoder = TestEncoder::new();
        encoder.run(&mut link, 30.0);
        // Until it has been measured, the loss is taken to be a tenth.
        assert_eq!(encoder.bases_missing_from(if loss > 0.1 { 50 } else { 0 }), 0, "{loss} {repeat}");
        link.sender.demand().base_cost
    };
    let costs = [cost(0.0, true), cost(0.01, false), cost(0.08, true), cost(0.08, false), cost(0.2, false)];
    assert!(costs[0] < 1.07 && costs[0] < costs[1] && costs[2] < costs[3] && costs[3] < costs[4], "{costs:?}");
}

#[test]
fn the_rate_follows_a_bottleneck_down_and_up() {
    let mut link = Link::new(Options { repeat: true, ..Options::capped(4e6) }, Weather::default(), 3);
    let mut encoder = TestEncoder::new();
    for capacity in [3e6, 1e6, 2.5e6] {
        link.airs[0].capacity = capacity;
        encoder.run(&mut link, 8.0);
        let first = encoder.sent.len();
        let rate = rate_over(6.0, &mut encoder, &mut link);
        assert!((0.85..1.03).contains(&(rate / capacity)), "{rate} of {capacity}");
        assert_eq!(encoder.bases_missing_from(first), 0);
    }
}

#[test]
fn two_paths_bring_more_planes_than_one_and_either_may_fail() {
    let fragments = |paths| {
        let mut encoder = TestEncoder::new();
        encoder.run(&mut Link::new(Options { paths, ..Options::capped(2e6) }, Weather::random(0.02), 4), 10.0);
        encoder.fragments() as f64
    };
    assert!(fragments(2) > 1.4 * fragments(1));
    for failing in 0..2 {
        let mut link = Link::new(Options { paths: 2, ..Options::capped(2e6) }, Weather::default(), 5);
        let mut encoder = TestEncoder::new();
        encoder.run(&mut link, 3.0);
        link.airs[failing].weather = Weather::random(1.0);
        encoder.run(&mut link, 5.0);
        assert_eq!(encoder.bases_missing_from(0), 0);
        let last = &encoder.received[encoder.received.len() - 1].fragments;
        assert!(last.len() > 1 && last.iter().map(|fragment| fragment.index).eq(0..last.len() as u16), "{last:?}");
        link.airs[failing].weather = Weather::default();
        for _ in 0..20 {
            encoder.run(&mut link, 0.2);
            assert!(link.sender.rate > 1.8e6, "{}", link.sender.rate);
        }
    }
}

#[test]
fn after_an_outage_or_a_restart_of_either_end_one_key_picture_mends_the_link() {
    let options = Options { repeat: true, ..Options::capped(2e6) };
    let mishaps: [fn(&mut Link, &mut TestEncoder, Options); 3] = [
        |link, _, options| link.receiver = Receiver::new(1, options.buffer),
        |link, _, options| {
            link.sender = Sender::new(options, &mut Rng::with_seed(99));
            link.sender.set_source_rate(link.now, options.cap);
        },
        |link, encoder, _| {
            link.airs[0].weather = Weather::random(1.0);
            encoder.run(link, 4.0);
            link.airs[0].weather = Weather::default();
        },
    ];
    for (case, mishap) in mishaps.into_iter().enumerate() {
        let mut link = Link::new(options, Weather::default(), 6);
        let mut encoder = TestEncoder::new();
        encoder.run(&mut link, 2.0);
        mishap(&mut link, &mut encoder, options);
        let first = encoder.sent.len();
        encoder.run(&mut link, 6.0);
        let keys: Vec<_> = encoder.sent[first..].iter().filter(|picture| picture.label.is_key()).collect();
        assert_eq!(keys.len(), 1, "{case}");
        assert_eq!(encoder.bases_missing_from(keys[0].label.number.into()), 0, "{case}");
    }
}

#[test]
fn a_base_that_cannot_be_mended_is_marked_and_keeps_its_sound() {
    let mut link = Link::new(Options { parity: Parity::Off, ..Options::capped(3e6) }, Weather::random(0.03), 7);
    let mut encoder = TestEncoder::new();
    encoder.run(&mut link, 6.0);
    assert!(encoder.received.iter().all(|picture| picture.label.is_damaged != encoder.is_whole(picture)));
    assert!(encoder.received.iter().map(|picture| picture.label.number).is_sorted_by(|a, b| a < b));
    let bytes = |pictures: &[Picture]| pictures.iter().map(|picture| picture.base.len()).sum::<usize>() as f64;
    let share = bytes(&encoder.received) / bytes(&encoder.sent[..encoder.received.len()]);
    assert!((0.94..0.99).contains(&share) && link.receiver.tally.lost > 10, "{share}");
}

#[test]
fn strange_datagrams_are_counted_and_change_nothing() {
    let mut link = Link::new(Options::capped(2e6), Weather::default(), 8);
    link.capture = Some(Vec::new());
    let mut encoder = TestEncoder::new();
    encoder.run(&mut link, 3.0);
    let flights = link.capture.take().unwrap();
    let mut expected = [0; 4];
    for flight in &flights {
        let version_at = if flight.lane == Lane::Base { 16 } else { 0 };
        let mut newer = flight.bytes.clone();
        newer[version_at] = 2;
        let mut foreign = flight.bytes.clone();
        foreign[if flight.lane == Lane::Base { 8 } else { 2 }] ^= 1;
        for (datagram, refusal) in [
            (&newer[..], Refusal::Version),
            (&flight.bytes[..11], Refusal::Malformed),
            (&flight.bytes[..], Refusal::Replayed),
            (&foreign[..], Refusal::Replayed),
            (&[&flight.bytes[..], &[0; 1400]].concat(), Refusal::Oversized),
        ] {
            assert!(link.receiver.push(link.now, 0, [(flight.lane, datagram)]).is_empty());
            expected[refusal as usize] += 1;
        }
    }
    assert_eq!(link.receiver.tally.refused, expected);
    encoder.run(&mut link, 2.0);
    assert!(
        encoder.bases_missing_from(0) == 0
            && encoder.received.iter().map(|own| own.label.number).is_sorted_by(|a, b| a < b)
    );

    // Nor does a replay take the place of a sender that has fallen silent.
    let replay = flights.iter().map(|flight| (flight.lane, &flight.bytes[..]));
    assert!(link.receiver.push(link.now + 5.0, 0, replay).is_empty());
}

#[test]
fn one_stray_with_numbers_far_ahead_does_not_stop_the_link() {
    for (sequence_leap, piece_leap) in [(5000, 0), (1, 9000), (u32::MAX / 3, 0)] {
        let mut link = Link::new(Options::capped(2e6), Weather::default(), 8);
        link.capture = Some(Vec::new());
        let mut encoder = TestEncoder::new();
        encoder.run(&mut link, 1.0);
        let mut stray =
            link.capture.take().unwrap().into_iter().rfind(|flight| flight.lane == Lane::Layers).unwrap().bytes;
        for (at, leap) in [(6, sequence_leap), (10, piece_leap)] {
            let number: &mut [u8; 4] = stray[at..].first_chunk_mut().unwrap();
            *number = u32::from_be_bytes(*number).wrapping_add(leap + 20).to_be_bytes();
        }
        assert!(link.receiver.push(link.now, 0, [(Lane::Layers, &stray[..])]).is_empty());
        encoder.run(&mut link, 3.0);
        assert_eq!(encoder.bases_missing_from(0), 0);
    }
}

#[test]
fn a_backlog_in_both_sockets_is_no_loss() {
    let mut link = Link::new(Options::capped(4e6), Weather::default(), 8);
    link.capture = Some(Vec::new());
    TestEncoder::new().run(&mut link, 3.0);
    let mut flights = link.capture.take().unwrap();
    flights.sort_by_key(|flight| flight.lane == Lane::Layers);
    let taken = Receiver::new(1, 1.0).push(0.0, 0, flights.iter().map(|flight| (flight.lane, &flight.bytes[..])));
    assert!(taken.len() > 1000 && taken.len() == flights.len());
}

#[test]
fn a_link_that_waited_for_its_source_starts_at_its_full_rate() {
    let mut link = Link::new(Options::capped(2e6), Weather::default(), 8);
    link.sender.set_source_rate(0.0, 0.0);
    link.run(3.0);
    link.sender.set_source_rate(link.now, 2e6);
    assert!(rate_over(1.0, &mut TestEncoder::new(), &mut link) > 1.7e6);
}

#[test]
fn a_pause_in_the_source_is_no_outage() {
    let mut link = Link::new(Options::capped(2e6), Weather::default(), 8);
    TestEncoder::new().run(&mut link, 2.0);
    link.run(5.0);
    assert!(link.sender.timeouts() == 0 && link.sender.rate == 2e6);
}

#[test]
fn a_report_that_is_replayed_or_of_another_version_is_refused() {
    let mut link = Link::new(Options::capped(2e6), Weather::default(), 9);
    let mut encoder = TestEncoder::new();
    encoder.run(&mut link, 1.0);
    let mut report = Vec::new();
    link.receiver.report(link.now + 0.06, |_, bytes| report = bytes.into());
    assert_eq!(link.sender.report(link.now + 0.06, 0, &report), Ok(()));
    encoder.run(&mut link, 1.0);
    assert_eq!(link.sender.report(link.now, 0, &report), Err(Refusal::Replayed));
    report[0] = 2;
    assert_eq!(link.sender.report(link.now, 0, &report), Err(Refusal::Version));
}
