//! Our two ends on a seeded path, in virtual time.

use super::*;
use bytes::Bytes;
use containers::{Bitrate, PACKET};
use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Instant;

const CALLER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
const TICK: Duration = Duration::from_millis(1);
const PICTURE_INTERVAL: Duration = Duration::from_millis(40);
const STREAM: Bitrate = Bitrate(3e6);
const PICTURE_PACKETS: usize = 80;

fn options(passphrase: Option<&str>) -> Options {
    Options { latency: Duration::from_millis(200), passphrase: passphrase.map(String::from) }
}

/// The caller's side, and the listener's.
fn shake_hands(
    calling: &Options,
    listening: &Options,
    key_bytes: usize,
    now: Instant,
) -> Result<(Connection<Sender>, Connection<Receiver>), Rejection> {
    let mut caller = Caller::new(calling, "publish:é", key_bytes, CALLER.ip(), now);
    let listener = Listener::new(now);
    let Some(Heard::Answer(answer)) = listener.hear(now, &caller.poll(now).unwrap(), CALLER) else { panic!() };
    assert!(caller.hear(now, &answer)?.is_none());
    let conclusion = caller.poll(now).unwrap();
    assert!(listener.hear(now, &conclusion, SocketAddr::new(CALLER.ip(), 2)).is_none(), "a cookie is for one address");
    let Some(Heard::Call(call)) = listener.hear(now, &conclusion, CALLER) else { panic!() };
    assert_eq!(call.stream_id(), "publish:é");
    let verified = call.verify(listening).map_err(|why| caller.hear(now, &call.refusal(why)).err().unwrap())?;
    let mut receiving = Connection::open(call.accept(verified, now), now);
    // The first answer is lost.
    receiving.poll(now, drop).unwrap();
    receiving.hear(now, &conclusion);
    let mut agreement = None;
    receiving.poll(now, |answer| agreement = caller.hear(now, &answer).unwrap()).unwrap();
    Ok((Connection::open(agreement.unwrap(), now), receiving))
}

/// Each function is of the seconds since the start.
#[derive(Clone, Copy)]
struct Scenario {
    seconds: f64,
    one_way: Duration,
    /// In both directions.
    loss: fn(f64) -> f64,
    /// Over the stream's rate. The pictures follow it half a second later.
    link: fn(f64) -> f64,
    queue_seconds: f64,
    loses: fn(&[u8]) -> bool,
    passphrase: Option<&'static str>,
    key_bytes: usize,
    packets_per_key: u64,
    /// How far the clocks have run before the stream begins.
    idle: Duration,
}

const CLEAN: Scenario = Scenario {
    seconds: 10.0,
    one_way: Duration::from_millis(20),
    loss: |_| 0.0,
    link: |_| 10.0,
    queue_seconds: 0.2,
    loses: |_| false,
    passphrase: None,
    key_bytes: 16,
    packets_per_key: encryption::PACKETS_PER_KEY,
    idle: Duration::ZERO,
};

struct InTransit {
    due: Instant,
    datagram: Vec<u8>,
}

#[derive(Default)]
struct Outcome {
    sent: Vec<u8>,
    received: Vec<u8>,
    lost: u64,
    repaired: u64,
    /// Data packets that the path dropped, and those that were sent again.
    dropped: u64,
    repeats: u64,
    timeouts: u64,
    /// From a picture's being pushed to its being given out whole, in seconds.
    delays: Vec<f64>,
}

fn run(scenario: Scenario, seed: u64) -> Outcome {
    let options = options(scenario.passphrase);
    let mut now = Instant::now();
    let (mut sending, mut receiving) = shake_hands(&options, &options, scenario.key_bytes, now).unwrap();
    if let Some(encryption) = &mut sending.flow.encryption {
        encryption.packets_per_key = scenario.packets_per_key;
    }
    for _ in 0..scenario.idle.as_secs() {
        now += Duration::from_secs(1);
        sending.poll(now, |datagram| receiving.hear(now, &datagram)).unwrap();
        receiving.poll(now, |datagram| sending.hear(now, &datagram)).unwrap();
    }
    let began = now;
    let mut dice = fastrand::Rng::with_seed(seed);
    let mut outcome = Outcome::default();
    let mut forth = VecDeque::new();
    let mut back = VecDeque::new();
    let mut link_idle_at = now;
    let mut pictures = VecDeque::new();
    let mut next_picture = now;
    while (now - began).as_secs_f64() < scenario.seconds + 3.0 {
        let time = (now - began).as_secs_f64();
        if now >= next_picture && time < scenario.seconds {
            let share = (0.85 * (scenario.link)(time - 0.5)).min(1.0);
            let picture: Vec<_> =
                (0..(share * PICTURE_PACKETS as f64) as usize * PACKET).map(|_| dice.u8(..)).collect();
            outcome.sent.extend(&picture);
            pictures.push_back((now, outcome.sent.len()));
            sending.flow.media_rate = Bitrate(share * STREAM.0);
            sending.flow.push(Bytes::from(picture));
            next_picture += PICTURE_INTERVAL;
        }
        while let Some(InTransit { datagram, .. }) = forth.pop_front_if(|each: &mut InTransit| each.due <= now) {
            receiving.hear(now, &datagram);
        }
        while let Some(InTransit { datagram, .. }) = back.pop_front_if(|each: &mut InTransit| each.due <= now) {
            sending.hear(now, &datagram);
        }
        let send_forth = |datagram: Vec<u8>| {
            let is_full = (link_idle_at - now).as_secs_f64() > scenario.queue_seconds;
            if is_full || dice.f64() < (scenario.loss)(time) || (scenario.loses)(&datagram) {
                outcome.dropped += u64::from(datagram[0] < 0x80);
                return;
            }
            let seconds = 8.0 * datagram.len() as f64 / ((scenario.link)(time) * STREAM.0);
            link_idle_at = link_idle_at.max(now) + Duration::from_secs_f64(seconds);
            forth.push_back(InTransit { due: link_idle_at + scenario.one_way, datagram });
        };
        sending.poll(now, send_forth).unwrap();
        let send_back = |datagram: Vec<u8>| {
            if dice.f64() >= (scenario.loss)(time) && !(scenario.loses)(&datagram) {
                back.push_back(InTransit { due: now + scenario.one_way, datagram });
            }
        };
        receiving.poll(now, send_back).unwrap();
        let reception = receiving.flow.take(now);
        outcome.received.extend(reception.bytes);
        outcome.lost += reception.lost;
        outcome.repaired += reception.repaired;
        while let Some((pushed_at, _)) = pictures.pop_front_if(|(_, end)| *end <= outcome.received.len()) {
            outcome.delays.push((now - pushed_at).as_secs_f64());
        }
        now += TICK;
    }
    assert!(sending.flow.is_idle());
    assert_eq!(sending.flow.sample().delivered_bytes, outcome.sent.len() as u64);
    Outcome { repeats: sending.flow.repeats, timeouts: sending.flow.sample().timeouts, ..outcome }
}

#[test]
fn a_caller_is_told_why_it_is_refused() {
    let [right, wrong, none] = [Some("0123456789"), Some("9876543210"), None].map(options);
    let refusal = |calling, listening| shake_hands(calling, listening, 16, Instant::now()).err();
    assert_eq!(refusal(&wrong, &right), Some(Rejection::WrongPassphrase));
    assert_eq!(refusal(&none, &right), Some(Rejection::OneSidedPassphrase));
    assert_eq!(refusal(&right, &none), Some(Rejection::OneSidedPassphrase));
}

#[test]
fn on_a_clean_path_each_picture_takes_the_latency_and_nothing_is_repeated_though_the_timestamps_wrap() {
    let outcome = run(Scenario { idle: Duration::from_micros(1 << 32) - Duration::from_secs(5), ..CLEAN }, 1);
    assert!(outcome.received == outcome.sent);
    assert_eq!((outcome.repeats, outcome.timeouts), (0, 0));
    assert!(outcome.delays[5..].iter().all(|delay| (0.22..0.25).contains(delay)), "{:?}", outcome.delays);
}

#[test]
fn at_five_percent_loss_nothing_is_missing_and_little_is_repeated_in_vain() {
    for seed in 0..5 {
        let outcome = run(Scenario { seconds: 30.0, loss: |_| 0.05, ..CLEAN }, seed);
        assert!(outcome.received == outcome.sent, "seed {seed}: {} lost", outcome.lost);
        let Outcome { dropped, repeats, repaired, .. } = outcome;
        assert!(repaired > 350 && (repeats as f64) < 1.25 * dropped as f64, "{repeats} repeats of {dropped}");
        assert!(outcome.delays.iter().all(|&delay| delay < 0.45) && outcome.timeouts == 0);
    }
}

#[test]
fn a_packet_that_never_arrives_costs_only_itself() {
    let is_hundredth_message = |datagram: &[u8]| datagram[0] < 0x80 && datagram[5..8] == [0, 0, 100];
    let outcome = run(Scenario { loses: is_hundredth_message, ..CLEAN }, 1);
    assert_eq!((outcome.lost, outcome.sent.len() - outcome.received.len()), (1, 7 * PACKET));
}

#[test]
fn a_packet_is_repeated_in_time_though_no_nak_arrives() {
    let loses = |datagram: &[u8]| datagram.starts_with(&[0x80, 3]) || datagram[4..8] == [0xC0, 0, 0, 200];
    let outcome = run(Scenario { loses, ..CLEAN }, 1);
    assert!(outcome.received == outcome.sent && outcome.delays[5..].iter().all(|&delay| delay < 0.25));
    assert_eq!((outcome.dropped, outcome.repeats), (1, 1));
}

#[test]
fn a_link_that_falls_to_a_quarter_loses_nothing() {
    let link = |time| if (3.0..7.0).contains(&time) { 0.25 } else { 2.0 };
    let outcome = run(Scenario { link, one_way: TICK, queue_seconds: 0.3, ..CLEAN }, 1);
    assert!(outcome.received == outcome.sent && outcome.dropped == 0, "{} dropped", outcome.dropped);
}

#[test]
fn a_link_that_drops_with_no_queue_slows_the_sender() {
    let outcome = run(Scenario { link: |_| 0.5, queue_seconds: 0.01, ..CLEAN }, 1);
    let packets = (outcome.sent.len() / (7 * PACKET)) as u64;
    assert!(outcome.lost < packets / 100 && outcome.dropped < packets / 4, "{} {}", outcome.lost, outcome.dropped);
}

#[test]
fn an_outage_is_a_timeout_and_the_stream_goes_on_after_it() {
    let outcome = run(Scenario { loss: |time| f64::from((3.0..5.0).contains(&time)), ..CLEAN }, 1);
    let tail = outcome.sent.len() / 2;
    assert!(outcome.timeouts > 0 && outcome.received.ends_with(&outcome.sent[tail..]));
}

#[test]
fn a_dropout_does_not_slow_the_sender_afterwards() {
    for loss in [|time| f64::from((3.0..3.1).contains(&time)), |time| f64::from((3.0..3.6).contains(&time))]
        as [fn(f64) -> f64; 2]
    {
        let outcome = run(Scenario { loss, ..CLEAN }, 1);
        assert!(outcome.delays[110..].iter().all(|&delay| delay < 0.25), "{:?}", outcome.delays);
    }
}

#[test]
fn a_receiver_that_is_not_read_holds_the_sender_back_and_loses_nothing() {
    let mut now = Instant::now();
    let (mut sending, mut receiving) = shake_hands(&options(None), &options(None), 16, now).unwrap();
    let packets = handshake::RECEIVE_WINDOW as usize + 1000;
    sending.flow.media_rate = Bitrate(10e6);
    (0..packets).for_each(|_| sending.flow.push(Bytes::from_static(&[0x47; PACKET])));
    let mut received = 0;
    for tick in 0..10_000 {
        now += TICK;
        sending.poll(now, |datagram| receiving.hear(now, &datagram)).unwrap();
        receiving.poll(now, |datagram| sending.hear(now, &datagram)).unwrap();
        match tick {
            ..8000 => {}
            8000 => assert!(sending.flow.sample().receiver_limited && sending.flow.sample().timeouts == 0),
            _ => received += receiving.flow.take(now).bytes.len(),
        }
    }
    assert_eq!(received, packets * PACKET);
}

#[test]
fn keys_of_each_size_are_renewed_under_loss() {
    for key_bytes in [16, 24, 32] {
        let passphrase = Some("0123456789");
        let scenario = Scenario { seconds: 3.0, loss: |_| 0.05, passphrase, key_bytes, packets_per_key: 200, ..CLEAN };
        let outcome = run(scenario, 1);
        assert!(outcome.received == outcome.sent);
        let has_odd_key = |datagram: &[u8]| datagram[0] < 0x80 && datagram[4] & 0x10 != 0;
        assert!(run(Scenario { loses: has_odd_key, loss: |_| 0.0, seconds: 1.0, ..scenario }, 1).dropped > 0);
    }
}

#[test]
fn a_silent_peer_and_one_that_says_goodbye_end_the_connection() {
    let now = Instant::now();
    let (mut sending, mut receiving) = shake_hands(&options(None), &options(None), 16, now).unwrap();
    assert_eq!(sending.poll(now + Duration::from_secs(5), drop), Err(Ending::Silent));
    sending.close(now, |datagram| receiving.hear(now, &datagram));
    assert_eq!(receiving.poll(now, drop), Err(Ending::Closed));
}
