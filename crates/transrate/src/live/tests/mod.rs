//! Live renditions in virtual time, judged by ffmpeg.

mod carriage;
mod cut;
mod h264;
mod hevc;
mod keys;
mod mpeg2;
mod shedding;

use super::*;
use crate::stages::Held;
use codecs::{Effort, FramePool};
use containers::{Bitrate, Packet};
use fastrand::Rng;
use std::sync::Arc;
use std::time::{Duration, Instant};
use test_support::exotic::{assert_same_frames, planar};
use test_support::media::{self, AUDIO, MPEG2, VIDEO};

fn units(stream: &[u8]) -> Vec<Unit> {
    let mut ingest = Ingest::new(0);
    let mut units = Vec::new();
    let now = Instant::now();
    Packet::all(stream).for_each(|packet| ingest.push(packet, now, &mut units));
    ingest.flush(now, &mut units);
    units
}

#[derive(Default)]
struct Channel {
    timeline: Timeline,
    pool: FramePool,
    decoded: u64,
    recoded: u64,
}

#[derive(Default)]
struct Viewer {
    rendition: Rendition,
    received: Vec<u8>,
    /// Pictures, less stand-ins.
    sent: usize,
    /// For each unit, what it should show unless that is the source's frame.
    expected: Vec<Option<Vec<u8>>>,
}

impl Channel {
    fn push(&mut self, unit: Unit) -> Arc<Unit> {
        self.timeline.push(unit, 60.0);
        self.timeline.newest().unwrap()
    }

    fn serve(&mut self, viewer: &mut Viewer, unit: &Arc<Unit>, rate: Option<f64>, effort: Effort) {
        let request =
            Request { rate: rate.map(Bitrate), effort, shared: true, always_reconstruct: true, ..Request::default() };
        self.answer(viewer, unit, &request);
    }

    fn answer(&mut self, viewer: &mut Viewer, unit: &Arc<Unit>, request: &Request) {
        if let Some(decoding) = viewer.rendition.preparation(unit, request).filter(|own| own.queue().is_some()) {
            self.decoded += decoding.run(&self.timeline, &self.pool).decoded;
        }
        viewer.received.extend(match viewer.rendition.begin(unit, request) {
            Progress::Done(packets) => packets,
            Progress::Needs(shared, job) => {
                if !shared.is_initialized() {
                    let (step, spent) = job.run(&self.timeline, &self.pool);
                    self.decoded += spent.decoded;
                    self.recoded += 1;
                    _ = shared.set_blocking(step);
                }
                viewer.rendition.finish(unit, request, shared.get().unwrap().clone())
            }
        });
        viewer.sent += usize::from(viewer.rendition.last.was_sent);
        viewer.expected.push(
            match (viewer.rendition.last.step.as_ref().map(|step| &step.coded.shown), unit.description()) {
                (Some(Held::Own(own)), Some(description)) => Some(planar(&own.frame, &description.format)),
                _ => None,
            },
        );
    }
}

fn capped(rate: f64) -> Request {
    Request { rate: Some(Bitrate(rate)), is_cap: true, ..Request::default() }
}

/// A viewer from the first entry on, who asks for each unit by its number.
fn watch(source: &[u8], request: impl Fn(u64) -> Request) -> Viewer {
    watch_from(source, 0, request)
}

fn watch_from(source: &[u8], first: u64, request: impl Fn(u64) -> Request) -> Viewer {
    let mut channel = Channel::default();
    let mut viewer = Viewer::default();
    for unit in units(source) {
        let unit = channel.push(unit);
        if !viewer.received.is_empty() || (unit.number >= first && unit.entry.is_some()) {
            channel.answer(&mut viewer, &unit, &request(unit.number));
        }
    }
    viewer
}

/// Small pictures at 25 a second, with a key picture in each. `parameters` are x264's own, and `options` are ffmpeg's.
fn x264(seconds: f64, parameters: &str, options: &str) -> Vec<u8> {
    let parameters = format!("scenecut=0:keyint=25:bframes=3:b-adapt=0:{parameters}");
    media::clip(
        seconds,
        &format!("-s 176x144 -c:v libx264 -preset veryfast -qp 16 -x264-params {parameters} {options}"),
    )
}

fn x265(seconds: f64, parameters: &str) -> Vec<u8> {
    let parameters = format!("log-level=none:pools=1:frame-threads=1:scenecut=0:keyint=25:{parameters}");
    media::clip(seconds, &format!("-s 176x144 -c:v libx265 -preset ultrafast -b:v 600k -x265-params {parameters}"))
}

fn rate_of(stream: &[u8]) -> f64 {
    8.0 * stream.len() as f64 / units(stream).iter().map(|unit| unit.seconds).sum::<f64>()
}

/// Where in the source each picture that a player shows is. Panics at a complaint, a wrong picture or a step back.
#[track_caller]
fn places_shown(source: &[u8], received: &[u8]) -> Vec<usize> {
    media::assert_well_framed(received);
    places(&media::frames(source), &media::frames(received))
}

#[track_caller]
fn places(originals: &[Vec<u8>], shown: &[Vec<u8>]) -> Vec<usize> {
    let nearest = |frame: &Vec<u8>| {
        let likeness = |place: &usize| media::psnr(originals[*place].iter().step_by(67).zip(frame.iter().step_by(67)));
        let place = (0..originals.len()).max_by_key(|place| (100.0 * likeness(place)) as u32).unwrap();
        let psnr = media::psnr(originals[place].iter().zip(frame));
        assert!(psnr > 32.0, "a picture like number {place} has {psnr:.1} dB");
        place
    };
    let place = |frame| originals.iter().position(|original| original == frame).unwrap_or_else(|| nearest(frame));
    let places: Vec<_> = shown.iter().map(place).collect();
    assert!(places.is_sorted(), "{places:?}");
    places
}

/// What a viewer who was sent every picture should see, in display order.
fn expected_frames(source: &[u8], viewer: &Viewer) -> Vec<Vec<u8>> {
    let orders = units(source).into_iter().map(|unit| unit.description().unwrap().display_order);
    let mut expected: Vec<_> = orders.zip(&viewer.expected).collect();
    expected.sort_by_key(|(order, _)| *order);
    let pairs = expected.into_iter().zip(media::frames(source));
    pairs.map(|((_, own), original)| own.clone().unwrap_or(original)).collect()
}

#[track_caller]
fn assert_as_expected(source: &[u8], viewer: &Viewer, context: &str) {
    assert!(media::frames(&viewer.received) == expected_frames(source, viewer), "{context}");
    media::assert_well_framed(&viewer.received);
}

/// MPEG-2's decoders may differ in their last bit.
#[track_caller]
fn assert_nearly_as_expected(source: &[u8], viewer: &Viewer, context: &str) {
    assert_same_frames(&media::frames(&viewer.received), &expected_frames(source, viewer), context);
    media::assert_well_framed(&viewer.received);
}

fn distinct(mut places: Vec<usize>) -> usize {
    places.dedup();
    places.len()
}

/// One of the shared H.264 streams, or none if the test must be skipped.
fn broadcast(name: &str) -> Option<Vec<u8>> {
    let folder = test_support::in_repository("../shared/streams/h264");
    if !folder.exists() {
        media::skip("it needs ../shared");
        return None;
    }
    Some(std::fs::read(folder.join(name)).unwrap())
}
