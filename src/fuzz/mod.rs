//! A way in to each parser, for the fuzzers and the mutation test. None may panic, whatever the bytes.

mod bus;
mod link;
mod mux;
mod rtmp;
mod sources;
mod srt;
mod store;
mod subtitles;
mod television;
#[cfg(test)]
mod tests;
mod tracks;

use crate::node::Node;
use crate::output::clip::Assembler;
use crate::output::hls::{Rung, Segmenter};
use crate::output::mp4::Fragmenter;
use crate::settings::{ByteCount, ChannelSettings, Settings};
use crate::source::SourceUrl;
use crate::timeshift::store::Moment;
use crate::viewer::ViewerOptions;
use codecs::{Effort, FramePool};
use containers::{Bitrate, Choice, Codec, Format, Framing, Health, Packet, Pid, Piece, Restamper, Scanner, Selector};
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use transport::rtp::{self, Protocol};
use transrate::convert::Scale;
use transrate::file::{self, Goal, Options, Outputs};
use transrate::focus::AreaSet;
use transrate::live::{Ingest, Progress, Rendered, Rendition, Request, Timeline, units_of};
use transrate::rate::Schedule;

const EFFORTS: [Effort; 3] = [Effort::Fast, Effort::Balanced, Effort::Best];

pub const ALL: [fn(&[u8]); 20] = [
    file,
    channel,
    versions,
    text,
    rtp,
    rtsp,
    sources::camera,
    sources::playlist,
    sources::segment,
    srt::srt,
    sources::reopened,
    link::link,
    bus::bus,
    rtmp::rtmp,
    tracks::tracks,
    store::segment,
    mux::mux,
    television::tables,
    television::discovery,
    subtitles::subtitles,
];

/// Containers and video, as `transrate` and `probe` read them. The length chooses the options.
pub fn file(bytes: &[u8]) {
    let goal = Goal::Ratio([0.6, 0.3, 0.02, 0.9][bytes.len() / 3 % 4]);
    let areas = r#"{"time": 0.2, "areas": [{"x0": 10, "y0": 10, "x1": 60, "y1": 60, "follow": true}]}"#
        .parse()
        .unwrap_or_default();
    let options = Options {
        goal,
        areas,
        auto_focus: Some(4),
        effort: EFFORTS[bytes.len() % 3],
        key_interval: Default::default(),
        threads: 1,
    };
    _ = file::transrate(bytes, Outputs { stream: &mut std::io::sink(), stats: None, observer: None }, &options);
    _ = file::survey(bytes);
}

/// Conversions, and repacking for browsers. The length chooses the options.
pub fn versions(bytes: &[u8]) {
    let options = Options {
        goal: Goal::Ratio(0.4),
        areas: Default::default(),
        auto_focus: Some(4),
        effort: EFFORTS[bytes.len() % 3],
        key_interval: Default::default(),
        threads: 1,
    };
    let scale = [Scale::Half, Scale::Full][bytes.len() / 188 % 2];
    let codec = (scale == Scale::Full).then_some(Codec::H264);
    _ = file::convert(bytes, &mut std::io::sink(), file::Conversion { scale, codec }, &options);
    let audio = Some(Pid(0x101));
    let mut fragmenter = Fragmenter::new(audio);
    let mut segmenter = Segmenter::new(audio, false);
    let mut clip = Assembler::default();
    _ = clip.push(bytes, Vec::new()).and_then(|()| clip.finish()).and_then(|()| clip.head(0.1));
    for unit in units_of(&bytes.repeat(2)) {
        _ = fragmenter.push(&Rendered::untouched(&unit));
        for segment in segmenter.push(&unit).closed {
            let rung = Rung::LOWER[bytes.len() % 3];
            let rate = rung.share() * segment.video_rate();
            segment.mux_authored(0, segment.transcode(rung, rate, Effort::Fast, &mut Default::default()));
        }
    }
}

/// A live channel, with a viewer whose rate keeps changing.
pub fn channel(bytes: &[u8]) {
    let mut scanner = Scanner::new(Format::Transport(Framing::Plain));
    let mut ingest = Ingest::new(0);
    let mut units = Vec::new();
    let mut health = Health::default();
    let mut selector = Selector::new(Choice::Exactly(1));
    let mut restamper = Restamper::default();
    let mut now = Instant::now();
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
    let timeline = Timeline::default();
    let pool = FramePool::default();
    let mut rendition = Rendition::default();
    for (at, unit) in units.into_iter().enumerate() {
        timeline.push(unit, 5.0);
        let Some(unit) = timeline.newest() else { return };
        let choice = at + bytes.len();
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
    _ = crate::guide::read_xmltv(bytes, String::from, |_| Ok(()));
    let Ok(crate::text::GuessedText { text, .. }) = crate::text::decode_guessing(bytes) else { return };
    _ = (
        text.parse::<Schedule>(),
        text.parse::<SourceUrl>(),
        text.parse::<transrate::focus::Area>(),
        ViewerOptions::from_query(&text),
        text.parse::<ByteCount>(),
        Moment::read(&text, Moment(1e9)).map(|time| time.to_string()),
        Moment::read_digits(&text),
    );
    _ = (
        AreaSet::from_json(&text),
        text.parse::<transrate::focus::Script>(),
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
    let mut sender = rtp::Sender::new(options, &mut fastrand::Rng::with_seed(1));
    let mut receiver = rtp::Receiver::new(protocol, 1, None, 1);
    let mut now = 0.0;
    while let Some((&length, rest)) = bytes.split_first() {
        let (datagram, later) = rest.split_at(rest.len().min(length.into()));
        bytes = later;
        now += 0.03;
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
    static NODE: LazyLock<Option<(tokio::runtime::Runtime, Node)>> = LazyLock::new(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
        let channel = ChannelSettings { on_demand: true, ..ChannelSettings::new("tv", SourceUrl::File("/".into())) };
        let node = runtime
            .block_on(Node::start(
                Settings { channels: vec![channel], workers: 1, ..Settings::default() },
                Default::default(),
            ))
            .ok()?;
        Some((runtime, node))
    });
    let Some((runtime, node)) = &*NODE else { return };
    let address = ([127, 0, 0, 1], 1).into();
    let _inside = runtime.enter();
    let mut responder =
        crate::output::rtsp::Responder::new(node.channels.clone(), node.viewers.clone(), address, address);
    _ = bytes.chunks(100).try_for_each(|chunk| responder.push(chunk).map(drop));
}
