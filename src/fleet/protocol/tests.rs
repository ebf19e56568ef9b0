use super::heartbeat::interval;
use super::message::Areas;
use super::*;
use crate::bus::Rejection;
use crate::net::mqtt::Publication;
use crate::settings::{ChannelTag, NodeUrl};
use fastrand::Rng;
use std::time::{Duration, Instant};
use transrate::focus::AreaSet;

const NOW: Stamp = Stamp(1_000_000_000);
const FRESH: Duration = Duration::ZERO;

fn tv() -> ChannelTag {
    ChannelTag::of("tv")
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

fn status(node: &str, viewers: u32) -> Status {
    Status {
        node: node.parse().unwrap(),
        session: 1,
        url: NodeUrl::try_from(format!("http://{node}.example")).unwrap(),
        release: "0.1.0".into(),
        state: NodeState::Ready,
        viewers,
        max_viewers: None,
        capacity: 1000,
        cpu: 0.0,
        joins: 0.0,
        rendering: Vec::new(),
        silent: Vec::new(),
    }
}

fn set(x1: u32, ttl: &str) -> AreaSet {
    AreaSet::from_json(&format!(r#"{{"areas": [{{"x0": 0, "y0": 0, "x1": {x1}, "y1": 9}}], "ttl_ms": {ttl}}}"#))
        .unwrap()
}

fn signer(secret: &str) -> Signer {
    Signer::new(&"f".parse().unwrap(), secret)
}

fn departure(session: u32) -> Departure {
    let Status { node, url, .. } = status("b", 0);
    Departure { node, session, url }
}

/// One of each kind.
fn messages() -> Vec<Message> {
    let node = status("b", 0).node;
    let call =
        |order| Message::Call(Call { viewer: signer("hush").tag("key"), from: node.clone(), id: Some(1), order });
    vec![
        Message::Lineup(Lineup { node: node.clone(), channels: vec![tv()] }),
        Message::Status(Status { rendering: vec![tv()], cpu: 0.25, ..status("b", 7) }),
        Message::Areas(Areas { channel: tv(), posted: Stamp(5), set: set(9, "2000") }),
        call(Order::SetFocus(set(9, "null"))),
        call(Order::Steer(Steering { position: Some("-5s".into()), speed: None })),
        Message::Reply(Reply { to: node.clone(), id: 1, answer: Some(Answer { status: 204, body: ().into() }) }),
        Message::Departure(departure(1)),
    ]
}

/// Those, each as its topic, a space and its payload.
pub fn transcript() -> Vec<u8> {
    let mut signer = signer("hush");
    let sealed = messages().into_iter().map(|message| signer.sign(&message, Stamp(1_000_000)));
    sealed.flat_map(|sealed| [sealed.topic.as_bytes(), b" ", &sealed.payload, b"\n"].concat()).collect()
}

fn live(publication: Publication) -> Publication {
    Publication { is_retained: false, ..publication }
}

fn edited(publication: &Publication, from: &str, to: &str) -> Publication {
    let text = String::from_utf8_lossy(&publication.payload);
    assert!(text.contains(from));
    Publication { payload: text.replace(from, to).into(), ..publication.clone() }
}

#[test]
fn a_message_opens_only_with_the_secret_and_as_it_was_sent() {
    let mut own = signer("hush");
    for message in messages() {
        let sealed = live(own.sign(&message, NOW));
        assert_eq!(own.open(&sealed, NOW).unwrap().message, message);
        let moved = Publication { topic: format!("{}x", sealed.topic), ..sealed.clone() };
        let unsigned = edited(&sealed, "signature", "unknown");
        let wrong = live(signer("other").sign(&message, NOW));
        for forged in [unsigned, wrong, moved, edited(&sealed, "1000000", "1000001"), edited(&sealed, "type", "typo")] {
            assert_eq!(own.open(&forged, NOW), Err(Rejection::Forged));
        }
    }
    assert_ne!(own.tag("key"), signer("other").tag("key"));
}

#[test]
fn a_later_release_may_add_fields_and_states_but_another_version_is_set_aside() {
    let mut own = signer("hush");
    let sealed = live(own.sign(&Message::Status(status("b", 7)), NOW));
    let opened =
        |from, to: &str| own.open(&own.signed_anew(&edited(&sealed, from, to)), NOW).map(|verified| verified.message);
    assert_eq!(opened("\"cpu\"", "\"new\":[],\"cpu\""), Ok(Message::Status(status("b", 7))));
    assert_eq!(opened("ready", "asleep"), Ok(Message::Status(Status { state: NodeState::Draining, ..status("b", 7) })));
    for (from, to, rejection) in [
        ("\"version\":1,\"sent\"", "\"version\":2,\"other\"", Rejection::Version),
        ("status", "gossip", Rejection::Version),
        ("\"b\"", "\"c\"", Rejection::Malformed),
        ("http:", "file:", Rejection::Malformed),
        ("\"capacity\":1000", "\"capacity\":0", Rejection::Malformed),
        ("\"cpu\":0.0", "\"cpu\":-1", Rejection::Malformed),
        ("0.1.0", &"9".repeat(40_000), Rejection::Oversized),
        ("1000000000", "969000000", Rejection::Stale),
        ("1000000000", "1031000000", Rejection::Stale),
    ] {
        assert_eq!(opened(from, to), Err(rejection), "{from}");
    }
}

/// As the first of them knows the fleet. All have the channel.
fn roster(statuses: &[Status], now: Instant) -> Roster {
    let mut roster = Roster::default();
    roster.set_own(statuses[0].clone(), [tv()].into(), now);
    for status in &statuses[1..] {
        roster.hear_lineup(Lineup { node: status.node.clone(), channels: vec![tv()] }).unwrap();
        roster.hear_status(status.clone(), NOW, FRESH, now).unwrap();
    }
    roster
}

/// The names of the nodes that a first viewer may be sent to.
fn choices(statuses: &[Status]) -> String {
    let now = Instant::now();
    let place = |seed| roster(statuses, now).place(tv(), now, &mut Rng::with_seed(seed)).unwrap().node.to_string();
    (0..100).map(place).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

#[test]
fn a_viewer_goes_to_the_least_loaded_node_or_to_one_within_a_fifth_that_makes_the_renditions() {
    let rendering = |status| Status { rendering: vec![tv()], ..status };
    assert_eq!(choices(&[status("a", 4), status("b", 0), status("c", 4)]), "b");
    assert_eq!(choices(&[status("a", 0), status("b", 0), status("c", 4)]), "ab");
    assert_eq!(choices(&[status("a", 100), Status { cpu: 0.2, ..status("b", 0) }]), "a");
    assert_eq!(choices(&[status("a", 100), Status { capacity: 4000, ..status("b", 300) }]), "b");
    assert_eq!(choices(&[status("a", 100), rendering(status("b", 119)), status("c", 100)]), "b");
    assert_eq!(choices(&[status("a", 100), rendering(status("b", 121)), status("c", 100)]), "ac");
    assert_eq!(choices(&[status("a", 100), Status { silent: vec![tv()], ..status("b", 0) }]), "a");
    let overloaded = |name| Status { state: NodeState::Overloaded, ..status(name, 0) };
    assert_eq!(choices(&[status("a", 100), overloaded("b")]), "a");
    assert_eq!(choices(&[Status { max_viewers: Some(0), ..overloaded("a") }, overloaded("b")]), "b");
    for state in [NodeState::Full, NodeState::Draining] {
        assert_eq!(choices(&[status("a", 100), Status { state, ..status("b", 0) }]), "a");
        let mut alone = roster(&[Status { state, ..status("a", 0) }], Instant::now());
        assert_eq!(alone.place(tv(), Instant::now(), &mut Rng::new()), Err(NoNode::HasRoom));
        assert_eq!(alone.place(ChannelTag::of("other"), Instant::now(), &mut Rng::new()), Err(NoNode::HasChannel));
    }
}

#[test]
fn viewers_who_are_under_way_count_against_a_nodes_room() {
    let now = Instant::now();
    let rng = &mut Rng::with_seed(1);
    let mut roster = roster(&[status("a", 900), Status { max_viewers: Some(3), ..status("b", 0) }], now);
    let placed: String = (0..5).map(|_| roster.place(tv(), now, rng).unwrap().node.to_string()).collect();
    assert_eq!(placed, "bbbaa");
}

#[test]
fn a_retained_will_that_comes_again_does_not_keep_a_dead_nodes_origin_allowed() {
    let now = Instant::now();
    let hours = |count| now + Duration::from_hours(count);
    let mut roster = roster(&[status("a", 0)], now);
    roster.hear_departure(&departure(1), now);
    roster.hear_departure(&departure(1), hours(23));
    assert!(roster.knows_origin("http://b.example", hours(23)) && !roster.knows_origin("http://b.example", hours(25)));
}

#[test]
fn a_member_goes_by_its_own_will_or_by_silence_and_no_replay_brings_it_back() {
    let now = Instant::now();
    let pair = || roster(&[status("a", 0), status("b", 0)], now);
    let mut roster = pair();
    roster.hear_departure(&departure(2), now);
    assert_eq!(roster.members().count(), 2);
    roster.hear_departure(&departure(1), now);
    assert_eq!(roster.hear_status(status("b", 0), NOW, FRESH, now), Err(Rejection::Stale));
    assert_eq!(roster.members().count(), 1);
    assert!(roster.knows_origin("http://b.example", now) && !roster.knows_origin("http://c.example", now));
    for (silence, members) in [(13.0, 2), (15.0, 1)] {
        let mut roster = pair();
        roster.set_own(status("a", 0), [].into(), now + seconds(silence));
        roster.expire(now + seconds(silence));
        assert_eq!(roster.members().count(), members);
    }
    let mut roster = pair();
    roster.isolate();
    assert_eq!(roster.members().count(), 1);
    assert_eq!(roster.hear_status(status("b", 0), NOW, seconds(20.0), now), Err(Rejection::Stale));
    assert_eq!(roster.hear_status(status("b", 0), NOW, seconds(2.0), now), Ok(()));
}

/// The viewers of each node after so many joins at any of them, 170 a second. Nodes hear of each other by heartbeat.
fn simulate(mut statuses: Vec<Status>, joins: u32) -> Vec<u32> {
    let began = Instant::now();
    let rng = &mut Rng::with_seed(7);
    let nodes = statuses.len();
    let own_first = |own: usize| [&statuses[own..], &statuses[..own]].concat();
    let mut rosters: Vec<_> = (0..nodes).map(|own| roster(&own_first(own), began)).collect();
    let mut hearts: Vec<_> = statuses.iter().map(|_| Heartbeat::default()).collect();
    for (heart, status) in hearts.iter_mut().zip(&statuses) {
        heart.note_sent(status.clone(), began);
    }
    let first = began + interval(nodes);
    for join in 0..joins {
        let now = first + seconds(f64::from(join) / 170.0);
        let door = rng.usize(..nodes);
        rosters[door].set_own(statuses[door].clone(), [tv()].into(), now);
        let chosen = rosters[door].place(tv(), now, rng).unwrap().node.clone();
        statuses.iter_mut().find(|status| status.node == chosen).unwrap().viewers += 1;
        let teller = rng.usize(..nodes);
        statuses[teller].joins = rosters[teller].join_rate();
        if hearts[teller].is_due(&statuses[teller], nodes, now) {
            hearts[teller].note_sent(statuses[teller].clone(), now);
            for (_, roster) in rosters.iter_mut().enumerate().filter(|(own, _)| *own != teller) {
                roster.hear_status(statuses[teller].clone(), Stamp(NOW.0 + 1 + u64::from(join)), FRESH, now).unwrap();
            }
        }
    }
    statuses.iter().map(|status| status.viewers).collect()
}

#[test]
fn a_burst_at_every_node_swamps_neither_the_idle_one_nor_the_one_that_makes_the_renditions() {
    let mut statuses: Vec<_> = (0..50).map(|number| status(&format!("n{number}"), 60)).collect();
    statuses[0].viewers = 0;
    statuses[1].rendering = vec![tv()];
    let viewers = simulate(statuses, 2000);
    let least = viewers.iter().min().unwrap();
    let most = viewers.iter().max().unwrap();
    assert!(*least >= 85 && *most <= 119, "{viewers:?}");
}

#[test]
fn the_latest_post_wins_and_a_broker_that_lacks_it_is_sent_it_again() {
    let now = Instant::now();
    let rng = &mut Rng::with_seed(1);
    let areas = |posted, x1| Areas { channel: tv(), posted: Stamp(posted), set: set(x1, "null") };
    let mut shared_areas = SharedAreas::default();
    shared_areas.post(tv(), set(10, "null"), Stamp(100), now);
    assert_eq!(shared_areas.take_due(now), [Message::Areas(areas(100, 10))]);
    assert_eq!(shared_areas.hear(areas(200, 20), FRESH, now, rng), Ok(true));
    let later = now + seconds(5.0);
    assert_eq!(shared_areas.hear(areas(100, 10), FRESH, later, rng), Err(Rejection::Stale));
    assert_eq!(shared_areas.take_due(later + seconds(2.0)), [Message::Areas(areas(200, 20))]);
    shared_areas.doubt_broker(later, rng);
    assert_eq!(shared_areas.hear(areas(200, 20), FRESH, later, rng), Ok(false));
    assert_eq!(shared_areas.next_due(), None);
    // This node's clock is behind.
    shared_areas.post(tv(), set(30, "null"), Stamp(150), later + seconds(3.0));
    assert_eq!(shared_areas.take_due(later + seconds(3.0)), [Message::Areas(areas(201, 30))]);
}

#[test]
fn a_sets_lifetime_runs_while_the_broker_keeps_it() {
    let now = Instant::now();
    let mut shared_areas = SharedAreas::default();
    let areas = Areas { channel: tv(), posted: NOW, set: set(10, "5000") };
    shared_areas.hear(areas, seconds(2.0), now, &mut Rng::new()).unwrap();
    assert_eq!(shared_areas.get(tv(), now + seconds(1.0)), Some(set(10, "2000")));
    assert_eq!(shared_areas.get(tv(), now + seconds(3.0)), Some(AreaSet::default()));
}
