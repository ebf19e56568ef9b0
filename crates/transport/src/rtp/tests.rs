//! A sender and a receiver on seeded models of paths, in virtual time.

use super::*;
use fastrand::Rng;
use std::collections::VecDeque;

const SOURCE: f64 = 6e6;
const TICK: f64 = 0.002;
const OPTIONS: Options = Options {
    protocol: Protocol::Rtp,
    paths: 1,
    split: false,
    adapt: true,
    repeat: true,
    fec: Fec::Off,
    buffer: 1.0,
    epoch: 3.9e9,
};

#[derive(Clone, Copy)]
struct Path {
    /// Over the source's rate, by time and path. Zero is an outage.
    rate: fn(f64, usize) -> f64,
    queue: f64,
    rtt: f64,
    loss: f64,
    /// The loss in the last 0.2 s of every two seconds.
    fade: f64,
    /// The receiver's reports that get back: one in this many.
    reports: u32,
}

const CLEAN: Path = Path { rate: |_, _| 9.0, queue: 0.2, rtt: 0.04, loss: 0.0, fade: 0.0, reports: 1 };

#[derive(Default)]
struct Outcome {
    /// For each second: bits that the first path carried, bits of it that it had no room for, and bits of the stream.
    seconds: Vec<[f64; 3]>,
    /// By class: packets of the stream that were sent, and that came out.
    packets: [[usize; 2]; 3],
    timeouts: u64,
    repairs: [u64; 2],
}

impl Outcome {
    /// Over the source's rate.
    fn mean(&self, seconds: std::ops::Range<usize>, column: usize) -> f64 {
        self.seconds[seconds.clone()].iter().map(|second| second[column]).sum::<f64>() / seconds.len() as f64 / SOURCE
    }

    fn missing(&self) -> [f64; 3] {
        self.packets.map(|[sent, received]| 1.0 - received as f64 / sent as f64)
    }
}

/// The stream is as fast as the sender takes it, up to the source's rate. `meddle` may send RTCP of its own.
fn run(
    options: Options,
    path: Path,
    cap: f64,
    seconds: usize,
    mut meddle: impl FnMut(f64, u16, &mut Sender),
) -> Outcome {
    let dice = &mut Rng::with_seed(7);
    let (mut sender, mut receiver) =
        (Sender::new(options, dice), Receiver::new(options.protocol, options.paths, Some(options.buffer), 1));
    let (mut outcome, mut free_at, mut count, mut owed, mut last) = (Outcome::default(), [0.0f64; 2], 0u32, 0.0, 0);
    let (mut forward, mut back, mut out, mut reports) =
        ([VecDeque::new(), VecDeque::new()], VecDeque::new(), Vec::new(), 0);
    outcome.seconds.resize(seconds + 3, [0.0; 3]);
    // The last seconds only push out what came before them.
    for now in (1..((seconds + 3) as f64 / TICK) as u32).map(|tick| f64::from(tick) * TICK) {
        let second = &mut outcome.seconds[now as usize];
        let loss = if now % 2.0 > 1.8 { path.fade.max(path.loss) } else { path.loss };
        owed = (owed + SOURCE * TICK).min(0.04 * SOURCE);
        while owed >= 7.0 * 1504.0 && sender.queued_bits() < 0.1 * sender.rate {
            let class = [Class::Essential, Class::Reference, Class::Reference, Class::Disposable, Class::Disposable]
                [count as usize / 4 % 5];
            let mut packet = [0x47; 188];
            packet[1..7]
                .copy_from_slice(&[&[class as u8, u8::from(now < seconds as f64)][..], &count.to_be_bytes()].concat());
            (0..7).for_each(|_| sender.push(&packet, class));
            (owed, count, second[2]) = (owed - 7.0 * 1504.0, count + 1, second[2] + 7.0 * 1504.0);
            outcome.packets[class as usize][0] += 7 * usize::from(packet[2]);
        }
        sender.poll(now, Budget { source: SOURCE, cap, retraction: 0.25 }, |at, port, datagram| {
            let (bits, rate) = (8.0 * (datagram.len() + 28) as f64, (path.rate)(now, at) * SOURCE);
            let fits = rate > 0.0 && free_at[at] - now <= path.queue;
            second[usize::from(!fits)] += if at == 0 { bits } else { 0.0 };
            last = if port == Port::Media { u16::from_be_bytes([datagram[2], datagram[3]]) } else { last };
            if fits {
                free_at[at] = free_at[at].max(now) + bits / rate;
                forward[at].extend(
                    (dice.f64() >= loss || now < 0.1).then(|| (free_at[at] + path.rtt / 2.0, port, datagram.to_vec())),
                );
            }
        });
        for (at, way) in forward.iter_mut().enumerate() {
            while let Some((_, port, datagram)) = way.pop_front_if(|(due, ..)| *due <= now) {
                match port {
                    Port::Media => assert!(receiver.media(now, &datagram)),
                    Port::Rtcp => assert!(receiver.control(now, at, &datagram)),
                    Port::Columns | Port::Rows => receiver.parity(&datagram),
                    Port::Layers => panic!("RTP has no layers"),
                }
            }
        }
        receiver.drain(now, &mut out);
        receiver.report(now, |at, datagram| {
            reports += 1;
            let arrives = (path.rate)(now, at) > 0.0 && dice.f64() >= loss && reports % path.reports == 0;
            back.extend(arrives.then(|| (now + path.rtt / 2.0, at, datagram.to_vec())));
        });
        while let Some((_, at, datagram)) = back.pop_front_if(|(due, ..)| *due <= now) {
            assert!(sender.control(now, at, &datagram));
        }
        meddle(now, last, &mut sender);
    }
    assert!(out.chunks(188).map(|packet| &packet[3..7]).is_sorted());
    out.chunks(188).for_each(|packet| outcome.packets[usize::from(packet[1])][1] += usize::from(packet[2]));
    Outcome { timeouts: sender.timeouts(), repairs: sender.repairs, ..outcome }
}

fn plain(options: Options, path: Path, seconds: usize) -> Outcome {
    run(options, path, f64::MAX, seconds, |_, _, _| {})
}

const STAIRS: [f64; 7] = [1.0, 0.75, 0.5, 0.25, 0.5, 0.75, 1.0];

#[test]
fn each_step_of_a_staircase_is_used_with_next_to_no_congestion_loss() {
    for (queue, rtt, loss) in [(0.2, 0.02, 0.0), (0.05, 0.02, 0.0), (1.0, 0.1, 0.0), (0.2, 0.1, 0.03)] {
        let outcome =
            plain(OPTIONS, Path { rate: |now, _| STAIRS[(now as usize / 24).min(6)], queue, rtt, loss, ..CLEAN }, 168);
        for (step, rate) in STAIRS.into_iter().enumerate() {
            let [used, lost] = [0, 1].map(|column| outcome.mean(24 * step..24 * step + 24, column) / rate);
            assert!(used > 0.95 && lost < 0.015, "queue {queue}, rtt {rtt}, step {step}: {used}, {lost}");
        }
        assert!(outcome.mean(0..168, 1) < 0.01 * outcome.mean(0..168, 0));
    }
}

#[test]
fn a_limit_with_no_queue_and_a_receiver_that_seldom_reports_are_still_followed() {
    for (queue, reports, most_loss) in [(0.006, 1, 0.08), (0.5, 40, 0.08)] {
        let outcome =
            plain(Options { repeat: false, ..OPTIONS }, Path { rate: |_, _| 0.5, queue, reports, ..CLEAN }, 90);
        let [used, lost] = [0, 1].map(|column| outcome.mean(20..90, column) / 0.5);
        assert!(used > 0.75 && lost < most_loss && outcome.timeouts == 0, "queue {queue}: {used}, {lost}");
    }
}

#[test]
fn with_nacks_random_loss_neither_starves_the_stream_nor_costs_a_packet() {
    for protocol in [Protocol::Rtp, Protocol::Rist] {
        // It is long enough for the sequence number to wrap.
        let outcome = plain(Options { protocol, ..OPTIONS }, Path { loss: 0.05, rtt: 0.1, ..CLEAN }, 125);
        assert!(
            outcome.missing() == [0.0; 3] && outcome.mean(0..125, 2) > 0.98,
            "{:?} {}",
            outcome.missing(),
            outcome.mean(0..125, 2)
        );
    }
}

#[test]
fn parity_grows_with_the_loss_and_mends_nearly_all_of_it() {
    let shares = [0.0, 0.006, 0.025, 0.06].map(|loss| {
        let outcome = plain(Options { repeat: false, fec: Fec::Auto, ..OPTIONS }, Path { loss, ..CLEAN }, 60);
        assert!(outcome.missing().iter().all(|&missing| missing <= loss / 7.0), "{loss}: {:?}", outcome.missing());
        outcome.repairs[1] as f64 / (60.0 * SOURCE / 10528.0)
    });
    assert!(shares[0] == 0.0 && shares.windows(2).all(|pair| pair[1] > pair[0] + 0.05), "{shares:?}");
    assert!(plain(Options { fec: Fec::Auto, ..OPTIONS }, Path { loss: 0.025, ..CLEAN }, 20).repairs[1] == 0);
}

#[test]
fn when_repeats_cannot_all_be_sent_the_essentials_go_first() {
    let missing = plain(Options { adapt: false, ..OPTIONS }, Path { loss: 0.47, ..CLEAN }, 20).missing();
    assert!(missing[0] < 0.05 && missing[0] <= missing[1] + 0.01 && missing[2] > 3.0 * missing[1], "{missing:?}");
}

#[test]
fn the_rate_retracts_when_reports_stop_and_comes_back_with_them() {
    let outcome =
        plain(OPTIONS, Path { rate: |now, _| if (5.0..9.0).contains(&now) { 0.0 } else { 3.0 }, ..CLEAN }, 20);
    assert!(outcome.timeouts >= 3 && outcome.mean(6..7, 1) < 0.25 && outcome.mean(14..20, 2) > 0.98);
}

#[test]
fn a_flood_of_nacks_cannot_take_the_output_past_the_budget() {
    let flood = |_, last: u16, sender: &mut Sender| {
        let missing: Vec<_> = (0..400).map(|back| last.wrapping_sub(back)).rev().collect();
        sender.control(sender.polled_at, 0, &rtcp::receiver_report(1, &rtcp::Reception::default(), &missing, true));
    };
    let outcome = run(OPTIONS, CLEAN, 4e6, 6, flood);
    assert!(outcome.seconds.iter().all(|second| second[0] < 4.06e6) && outcome.mean(1..6, 2) > 0.6 * 4e6 / SOURCE);
}

#[test]
fn fades_are_mended_and_not_taken_for_congestion() {
    for rtt in [0.02, 0.1] {
        let outcome = plain(OPTIONS, Path { loss: 0.01, fade: 0.4, rtt, ..CLEAN }, 30);
        assert!(
            outcome.missing() == [0.0; 3] && outcome.mean(0..30, 2) > 0.97,
            "{:?}, {}",
            outcome.missing(),
            outcome.mean(0..30, 2)
        );
    }
}

#[test]
fn on_two_paths_loss_is_squared_and_one_failing_stops_nothing() {
    let two = Options { paths: 2, repeat: false, ..OPTIONS };
    let [doubled, split] = [false, true].map(|split| plain(Options { split, ..two }, Path { loss: 0.1, ..CLEAN }, 20));
    assert!(
        doubled.missing().iter().all(|&missing| missing < 0.02)
            && split.missing()[1] < 0.02
            && split.missing()[2] > 0.05
    );
    assert!(split.mean(5..20, 0) < 0.85 * doubled.mean(5..20, 0));
    for split in [false, true] {
        let outcome = plain(
            Options { split, ..two },
            Path { rate: |now, path| if now > 5.0 && path == 0 { 0.0 } else { 3.0 }, ..CLEAN },
            20,
        );
        assert!(
            outcome.missing()[..2] == [0.0; 2] && outcome.missing()[2] < 0.03 && outcome.mean(0..20, 2) > 0.97,
            "{:?}, {}",
            outcome.missing(),
            outcome.mean(0..20, 2)
        );
    }
}
