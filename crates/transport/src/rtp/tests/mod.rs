//! Scenarios for a sender and a receiver.

mod model;

use super::{Fec, Options, Protocol, Sender, rtcp};
use model::*;

const STAIRS: [f64; 7] = [1.0, 0.75, 0.5, 0.25, 0.5, 0.75, 1.0];

#[test]
fn each_step_of_a_staircase_is_used_with_next_to_no_congestion_loss() {
    for (queue, rtt, loss) in [(0.2, 0.02, 0.0), (0.05, 0.02, 0.0), (1.0, 0.1, 0.0), (0.2, 0.1, 0.03)] {
        let outcome =
            plain(OPTIONS, Path { rate: |now, _| STAIRS[(now as usize / 24).min(6)], queue, rtt, loss, ..CLEAN }, 168);
        for (step, rate) in STAIRS.into_iter().enumerate() {
            let mean = outcome.mean(24 * step..24 * step + 24);
            let used = mean.carried / rate;
            let lost = mean.overflow / rate;
            assert!(used > 0.95 && lost < 0.015, "queue {queue}, rtt {rtt}, step {step}: {used}, {lost}");
        }
        assert!(outcome.mean(0..168).overflow < 0.01 * outcome.mean(0..168).carried);
    }
}

#[test]
fn a_limit_with_no_queue_and_a_receiver_that_seldom_reports_are_still_followed() {
    for (queue, reports, most_loss) in [(0.006, 1, 0.08), (0.5, 40, 0.08)] {
        let outcome =
            plain(Options { repeat: false, ..OPTIONS }, Path { rate: |_, _| 0.5, queue, reports, ..CLEAN }, 90);
        let used = outcome.mean(20..90).carried / 0.5;
        let lost = outcome.mean(20..90).overflow / 0.5;
        assert!(used > 0.75 && lost < most_loss && outcome.timeouts == 0, "queue {queue}: {used}, {lost}");
    }
}

#[test]
fn with_nacks_random_loss_neither_starves_the_stream_nor_costs_a_packet() {
    for protocol in [Protocol::Rtp, Protocol::Rist] {
        // It is long enough for the sequence number to wrap.
        let outcome = plain(Options { protocol, ..OPTIONS }, Path { loss: 0.05, rtt: 0.1, ..CLEAN }, 125);
        assert!(
            outcome.missing() == [0.0; 3] && outcome.mean(0..125).stream > 0.98,
            "{:?} {}",
            outcome.missing(),
            outcome.mean(0..125).stream
        );
    }
}

#[test]
fn parity_grows_with_the_loss_and_mends_nearly_all_of_it() {
    let shares = [0.0, 0.006, 0.025, 0.06].map(|loss| {
        let outcome = plain(Options { repeat: false, fec: Fec::Auto, ..OPTIONS }, Path { loss, ..CLEAN }, 60);
        assert!(outcome.missing().iter().all(|&missing| missing <= loss / 7.0), "{loss}: {:?}", outcome.missing());
        outcome.repairs.parities as f64 / (60.0 * SOURCE / PAYLOAD_BITS)
    });
    assert!(shares[0] == 0.0 && shares.windows(2).all(|pair| pair[1] > pair[0] + 0.05), "{shares:?}");
    assert!(plain(Options { fec: Fec::Auto, ..OPTIONS }, Path { loss: 0.025, ..CLEAN }, 20).repairs.parities == 0);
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
    assert!(outcome.timeouts >= 3 && outcome.mean(6..7).overflow < 0.25 && outcome.mean(14..20).stream > 0.98);
}

#[test]
fn a_flood_of_nacks_cannot_take_the_output_past_the_budget() {
    let flood = |now, last: u16, sender: &mut Sender| {
        let missing: Vec<_> = (0..400).map(|back| last.wrapping_sub(back)).rev().collect();
        sender.control(
            now,
            0,
            &rtcp::receiver_report(1, &rtcp::Reception::default(), &missing, rtcp::NackFormat::Ranges),
        );
    };
    let outcome = run(OPTIONS, CLEAN, 4e6, 6, flood);
    assert!(
        outcome.seconds.iter().all(|second| second.carried < 4.06e6 / SOURCE)
            && outcome.mean(1..6).stream > 0.6 * 4e6 / SOURCE
    );
}

#[test]
fn fades_are_mended_and_not_taken_for_congestion() {
    for rtt in [0.02, 0.1] {
        let outcome = plain(OPTIONS, Path { loss: 0.01, fade: 0.4, rtt, ..CLEAN }, 30);
        assert!(
            outcome.missing() == [0.0; 3] && outcome.mean(0..30).stream > 0.97,
            "{:?}, {}",
            outcome.missing(),
            outcome.mean(0..30).stream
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
    assert!(split.mean(5..20).carried < 0.85 * doubled.mean(5..20).carried);
    for split in [false, true] {
        let outcome = plain(
            Options { split, ..two },
            Path { rate: |now, path| if now > 5.0 && path == 0 { 0.0 } else { 3.0 }, ..CLEAN },
            20,
        );
        assert!(
            outcome.missing()[..2] == [0.0; 2] && outcome.missing()[2] < 0.03 && outcome.mean(0..20).stream > 0.97,
            "{:?}, {}",
            outcome.missing(),
            outcome.mean(0..20).stream
        );
    }
}

#[test]
fn a_picture_loss_indication_asks_for_a_key_picture_and_other_feedback_does_not() {
    let wants_key_picture = |feedback: &[u8]| {
        // RFC 4585 3.1: feedback follows a receiver report, here one without blocks.
        let report = [0x80, 201, 0, 1, 0, 0, 0, 9];
        let mut sender = Sender::new(OPTIONS, &mut fastrand::Rng::with_seed(1));
        assert!(sender.control(0.0, 0, &[&report, feedback].concat()));
        // The request stands until it is taken.
        assert!(sender.control(0.1, 0, &report));
        sender.wants_key_picture
    };
    // RFC 4585 6.1: the version and FMT, the packet type, the length, the receiver's SSRC, the media's, and any FCI.
    let picture_loss = [0x81, 206, 0, 2, 0, 0, 0, 9, 0, 0, 0, 2];
    let slice_loss = [0x82, 206, 0, 3, 0, 0, 0, 9, 0, 0, 0, 2, 0, 8, 0, 0x41];
    let generic_nack = [0x81, 205, 0, 3, 0, 0, 0, 9, 0, 0, 0, 2, 0, 5, 0, 0];
    assert!(wants_key_picture(&picture_loss));
    assert!(!wants_key_picture(&slice_loss));
    assert!(!wants_key_picture(&generic_nack));
    assert!(!wants_key_picture(&[]));
}
