//! A way in to each parser, for the fuzzers and the mutation test. None may panic, whatever the bytes.

use crate::container::{Format, Framing, Health, Packet, Piece, Restamper, Scanner, Selector};
use crate::focus::AreaSet;
use crate::net::Locator;
use crate::net::rtp::{self, Protocol};
use crate::node::{Node, Wishes};
use crate::pipeline::Decoder;
use crate::pipeline::file::{self, Event, Goal, Options, Outputs};
use crate::pipeline::live::{Ingest, Progress, Rendition, Request, Timeline};
use crate::rate::Schedule;
use crate::settings::{ChannelSettings, Settings};
use crate::units::Bitrate;
use crate::video::{Effort, FramePool};
use std::collections::HashMap;
use std::io::Read;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

const EFFORTS: [Effort; 3] = [Effort::Fast, Effort::Balanced, Effort::Best];

pub const ALL: [fn(&[u8]); 5] = [file, channel, text, rtp, rtsp];

/// Containers and video, as `transrate` and `probe` read them. The length chooses the options.
pub fn file(bytes: &[u8]) {
    let goal = Goal::Ratio([0.6, 0.3, 0.02, 0.9][bytes.len() / 3 % 4]);
    let areas = r#"{"time": 0.2, "areas": [{"x0": 10, "y0": 10, "x1": 60, "y1": 60, "follow": true}]}"#
        .parse()
        .unwrap_or_default();
    let options = Options { goal, areas, auto_focus: Some(4), effort: EFFORTS[bytes.len() % 3], threads: 1 };
    _ = file::transrate(bytes, Outputs { stream: &mut std::io::sink(), stats: None, observer: None }, &options);
    _ = file::survey(bytes);
}

/// Decoding alone, for the benchmarks. Returns the number of frames.
pub fn decode(input: impl Read) -> Result<u64, String> {
    let mut decoders = HashMap::<usize, Decoder>::new();
    let pool = FramePool::default();
    let mut frames = 0;
    for event in file::Reader::open(input).map_err(|fault| fault.to_string())? {
        match event {
            Event::Failed(error) => return Err(error.to_string()),
            Event::Batch(_) => {}
            Event::Frame(stream, frame) => {
                let Some(coded) = frame.coded() else { continue };
                let decoder = decoders.entry(stream.index).or_default();
                let parsed = coded.clone().parse(&frame.bytes, &decoder.motion_fields());
                frames += u64::from(decoder.decode(&*parsed, Some(&pool)).pixels.is_some());
            }
        }
    }
    Ok(frames)
}

/// What a live viewer under a cap is sent of a transport stream, in virtual time. It is for the benchmarks.
pub fn capped(stream: &[u8], bits_per_second: f64) -> Vec<u8> {
    let now = Instant::now();
    let mut ingest = Ingest::new(0);
    let mut units = Vec::new();
    Packet::all(stream).for_each(|packet| ingest.push(packet, now, &mut units));
    ingest.flush(now, &mut units);
    let timeline = Timeline::default();
    let pool = FramePool::default();
    let request = Request { rate: Some(Bitrate(bits_per_second)), is_cap: true, ..Request::default() };
    let mut rendition = Rendition::default();
    let mut sent = Vec::new();
    for unit in units.into_iter().skip_while(|unit| unit.entry.is_none()) {
        timeline.push(unit, 5.0);
        let Some(unit) = timeline.newest() else { break };
        sent.extend(match rendition.begin(&unit, &request) {
            Progress::Done(packets) => packets,
            Progress::Needs(_, job) => rendition.finish(&unit, &request, job.run(&timeline, &pool).0),
        });
    }
    sent
}

/// A live channel, with a viewer whose rate keeps changing.
pub fn channel(bytes: &[u8]) {
    let (mut scanner, mut ingest, mut units) =
        (Scanner::new(Format::Transport(Framing::Plain)), Ingest::new(0), Vec::new());
    let (mut health, mut selector, mut restamper, mut now) =
        (Health::default(), Selector::new(1), Restamper::default(), Instant::now());
    scanner.push(bytes);
    while let Some((piece, _)) = scanner.next(true) {
        if let Piece::Transport(packet) = piece {
            let mut packet = *packet.0;
            restamper.push(&mut packet);
            health.push(Packet(&packet), 0.0);
            selector.push(Packet(&packet), &mut Vec::new());
            now += Duration::from_millis(1);
            ingest.push(Packet(&packet), now, &mut units);
        }
    }
    restamper.rewind();
    ingest.flush(now, &mut units);
    let (timeline, pool, mut rendition) = (Timeline::default(), FramePool::default(), Rendition::default());
    for (at, unit) in units.into_iter().enumerate() {
        timeline.push(unit, 5.0);
        let (Some(unit), choice) = (timeline.newest(), at + bytes.len()) else { return };
        let request = Request {
            rate: [None, Some(2e4), Some(4e5)][choice / 2 % 3].map(Bitrate),
            effort: EFFORTS[choice / 7 % 3],
            sheds: (choice / 11).is_multiple_of(4),
            ..Request::default()
        };
        if choice.is_multiple_of(23) {
            rendition.interrupt([unit].into_iter());
        } else if let Progress::Needs(_, job) = rendition.begin(&unit, &request) {
            rendition.finish(&unit, &request, job.run(&timeline, &pool).0);
        }
    }
}

/// All that users write.
pub fn text(bytes: &[u8]) {
    let Ok(text) = crate::text::decode(bytes) else { return };
    _ = (
        text.parse::<Schedule>(),
        text.parse::<Locator>(),
        text.parse::<crate::focus::Area>(),
        Wishes::from_query(&text),
    );
    _ = (
        AreaSet::from_json(&text),
        text.parse::<crate::focus::Script>(),
        crate::settings::read_playlist(&text, &[]),
        crate::settings::read_file(&text),
    );
}

/// Datagrams, each after a byte for its length, into every port of a receiver and a sender.
pub fn rtp(mut bytes: &[u8]) {
    let protocol = [Protocol::Rtp, Protocol::Rist][bytes.len() % 2];
    let options = rtp::Options {
        protocol,
        paths: 1,
        split: false,
        adapt: true,
        repeat: true,
        fec: rtp::Fec::Auto,
        buffer: 1.0,
        epoch: 0.0,
    };
    let (mut sender, mut receiver) =
        (rtp::Sender::new(options, &mut fastrand::Rng::with_seed(1)), rtp::Receiver::new(protocol, 1, None, 1));
    let mut now = 0.0;
    while let Some((&length, rest)) = bytes.split_first() {
        let datagram;
        ((datagram, bytes), now) = (rest.split_at(rest.len().min(length.into())), now + 0.03);
        receiver.parity(datagram);
        _ = (receiver.media(now, datagram), receiver.control(now, 0, datagram), sender.control(now, 0, datagram));
        receiver.drain(now, &mut Vec::new());
        receiver.report(now, |_, _| {});
        sender.push(&[0x47; 188], rtp::Class::Reference);
        sender.poll(now, rtp::Budget { source: 1e6, cap: 2e6, retraction: 0.25 }, |_, _, _| {});
    }
}

/// What an RTSP client sends, to a node with one idle channel.
pub fn rtsp(bytes: &[u8]) {
    static NODE: LazyLock<Option<(tokio::runtime::Runtime, Arc<Node>)>> = LazyLock::new(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        let channel = ChannelSettings { on_demand: true, ..ChannelSettings::new("tv", Locator::File("/".into())) };
        let node = runtime
            .block_on(Node::start(Settings { channels: vec![channel], workers: 1, ..Settings::default() }))
            .ok()?;
        Some((runtime, node))
    });
    let (Some((runtime, node)), address) = (&*NODE, ([127, 0, 0, 1], 1).into()) else { return };
    let (_inside, mut dialogue) = (runtime.enter(), crate::rtsp::Dialogue::new(node.clone(), address, address));
    _ = bytes.chunks(100).try_for_each(|chunk| dialogue.push(chunk).map(drop));
}

#[cfg(test)]
mod tests {
    use crate::testing::{exotic_stream, media};
    use fastrand::Rng;
    use std::time::{Duration, Instant};

    use super::ALL;

    /// For one round, which takes milliseconds unless a damaged header makes the pictures large.
    const PATIENCE: Duration = Duration::from_secs(60);

    /// Whether damage is aimed after a start code of this value.
    type Aim = fn(u8) -> bool;

    /// In MPEG-2 the slices would outnumber the headers.
    const MPEG_HEADERS: Aim = |code| !(2..0xB0).contains(&code);
    const NAL_UNITS: Aim = |_| true;

    fn mutated(original: &[u8], aim: Aim, dice: &mut Rng) -> Vec<u8> {
        let mut bytes = original.to_vec();
        // Headers are a tiny part of a stream, so half the damage is aimed just after a start code.
        let codes: Vec<_> = memchr::memmem::find_iter(original, &[0, 0, 1])
            .filter(|&at| original.get(at + 3).copied().is_some_and(aim))
            .collect();
        for _ in 0..1 << dice.u8(..6) {
            let at = if !codes.is_empty() && dice.bool() {
                codes[dice.usize(..codes.len())] + dice.usize(..14)
            } else {
                dice.usize(..original.len())
            };
            let (at, length) = (at.min(bytes.len() - 1), [188, dice.usize(1..9), dice.usize(1..2000)][dice.usize(..3)]);
            let end = (at + length).min(bytes.len() - 1);
            match dice.u8(..8) {
                0 => drop(bytes.drain(at..end)),
                1 => {
                    drop(bytes.splice(at..at, original.iter().skip(dice.usize(..original.len())).take(length).copied()))
                }
                2 => bytes[at..end].fill([0, 0xFF][dice.usize(..2)]),
                3 | 4 => bytes[at] = dice.u8(..),
                _ => bytes[at] ^= 1 << dice.u8(..8),
            }
        }
        bytes
    }

    fn mutate(seeds: &[Vec<u8>], aim: Aim, rounds: u64, parsers: &[fn(&[u8])]) {
        // For a longer search than each change can afford.
        let rounds = rounds * std::env::var("MUTATION_FACTOR").map_or(1, |factor| factor.parse().unwrap());
        for (original, round) in seeds.iter().flat_map(|original| (0..rounds).map(move |round| (original, round))) {
            let bytes = mutated(original, aim, &mut Rng::with_seed(round));
            let began = Instant::now();
            let outcome = std::panic::catch_unwind(|| parsers.iter().for_each(|parser| parser(&bytes)));
            assert!(outcome.is_ok(), "round {round} on the seed of {} bytes", original.len());
            assert!(began.elapsed() < PATIENCE, "round {round} on the seed of {} bytes is slow", original.len());
        }
    }

    #[test]
    fn no_damage_to_a_stream_panics() {
        let small = |options| media::clip(0.5, &format!("-s 96x64 -g 5 -bf 1 {options}"));
        let others = [
            "-c:v mpeg1video -f mpeg",
            "-c:v mpeg2video -f vob",
            "-c:v mpeg2video -an -f mpeg2video",
            "-c:v libx264",
            "-c:v libx265",
        ];
        let seeds = [exotic_stream(2, 10), exotic_stream(3, 10)].into_iter().chain(others.map(small));
        mutate(&seeds.collect::<Vec<_>>(), MPEG_HEADERS, 150, &ALL[..2]);
    }

    #[test]
    fn no_damage_to_h264_panics() {
        let small = |options| media::clip(0.5, &format!("-s 96x64 -an -c:v libx264 -g 8 {options}"));
        let seeds = [
            "-profile:v baseline -x264-params slices=3:ref=3:partitions=all -f h264",
            "-x264-params bframes=3:b-adapt=0:ref=4:open-gop=1:cqm=jvt:partitions=all -f h264",
            "-x264-params interlaced=1:direct=temporal:b-adapt=0:slices=2 -f h264",
            "-x264-params interlaced=1:cabac=0:b-adapt=0:constrained-intra=1",
            "-vf fade=in:0:12 -x264-params weightp=2:direct=temporal:nal-hrd=cbr:bitrate=150:vbv-bufsize=30",
            "-x264-params intra-refresh=1:bframes=0:crop-rect=2,2,2,2 -f vob",
        ];
        mutate(&seeds.map(small), NAL_UNITS, 200, &ALL[..2]);
    }

    /// They have what x264 does not make: field pictures, long-term references, and the other kinds of picture order.
    #[test]
    fn no_damage_to_h264_conformance_streams_panics() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/streams/h264-conformance");
        if !folder.exists() {
            return media::skip("it needs ../shared");
        }
        let start = |name| {
            let mut bytes = std::fs::read(folder.join(format!("{name}.264"))).unwrap();
            bytes.truncate(20_000);
            bytes
        };
        let names = ["HCAFF1_HHI", "HCAMFF1_HHI", "CVSEFDFT3_Sony_E", "MR2_TANDBERG_E", "MR3_TANDBERG_B"];
        mutate(&names.map(start), NAL_UNITS, 20, &[super::file]);
    }

    #[test]
    fn no_damage_to_rtp_rtcp_or_rtsp_panics() {
        use crate::net::rtp::*;
        let conversation = |protocol| {
            let options = Options {
                protocol,
                paths: 1,
                split: false,
                adapt: true,
                repeat: true,
                fec: Fec::Matrix(4, 4),
                buffer: 1.0,
                epoch: 0.0,
            };
            let (mut sender, mut receiver, mut all) =
                (Sender::new(options, &mut Rng::with_seed(1)), Receiver::new(protocol, 1, None, 1), Vec::new());
            for now in (1..40).map(|step| 0.03 * f64::from(step)) {
                sender.push(&[0x47; 188], Class::Reference);
                sender.poll(now, Budget { source: 1e6, cap: 2e6, retraction: 0.25 }, |_, _, datagram| {
                    _ = all.len() % 5 == 1 || receiver.media(now, datagram) || receiver.control(now, 0, datagram);
                    all.extend([&[datagram.len() as u8], datagram].concat());
                });
                receiver.report(now, |_, datagram| all.extend([&[datagram.len() as u8], datagram].concat()));
            }
            all
        };
        mutate(&[Protocol::Rtp, Protocol::Rist].map(conversation), MPEG_HEADERS, 1500, &[super::rtp]);
        let requests = ["OPTIONS", "DESCRIBE", "SETUP", "PLAY", "TEARDOWN"].map(|method| {
            format!("{method} rtsp://node/tv?max_rate=2M RTSP/1.0\r\nCSeq: 1\r\nTransport: RTP/AVP/TCP;interleaved=0-1\r\nContent-Length: 2\r\n\r\nab$\x01\0\x02cd")
        });
        mutate(&[requests.concat().into_bytes()], MPEG_HEADERS, 2000, &[super::rtsp]);
    }

    #[test]
    fn no_damage_to_a_text_panics() {
        let texts = [
            include_str!("../conf/avtd.toml").replace("\n# ", "\n"),
            "#EXTM3U\n#EXTINF:-1 tvg-id=\"é\" group-title='a, b',Één\nudp://1.2.3.4@232.1.1.1:5?interface=lo\n".into(),
            r#"{"areas": [{"id": 1, "x0": 35, "y0": 10, "x1": 70, "y1": 60, "level": 6}], "ttl_ms": 2000}"#.into(),
            "time,rate\n0, 2.5 Mbit/s\n1500 ms; 800k\n".into(),
            "rtp://[fd00::1]@[ff35::1]:5000?buffer=200ms&viewer=x&max_rate=2M".into(),
        ];
        mutate(&texts.map(String::into_bytes), MPEG_HEADERS, 400, &[super::text]);
    }
}
