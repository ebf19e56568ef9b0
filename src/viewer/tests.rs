//! A feed's way through a channel that the test fills by hand.

use super::{ControlLoop, Feedback, Link, ViewerOptions, Viewers};
use crate::channel::{Channel, Channels, Owner};
use crate::metrics::Metrics;
use crate::resources::{Level, Resources, Usage, Workers};
use crate::settings::ChannelSettings;
use crate::source::SourceUrl;
use containers::Bitrate;
use futures_util::FutureExt;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use test_support::media;
use transrate::live::{Unit, units_of};
use transrate::stages::KeyInterval;

const GOP: usize = 10;

/// It reports what the test has put in it, once.
#[derive(Default)]
struct Scripted(Feedback);

impl Link for Scripted {
    fn feedback(&mut self, _: Instant) -> io::Result<Feedback> {
        Ok(std::mem::take(&mut self.0))
    }
}

struct Bench {
    viewers: Viewers,
    channel: Arc<Channel>,
    source: Vec<u8>,
    /// Those that are yet to come.
    units: std::vec::IntoIter<Unit>,
}

impl Bench {
    async fn new() -> Self {
        let metrics = Metrics::new().unwrap();
        let resources = Arc::new(Resources::new(Workers::start(1).unwrap(), &metrics).unwrap());
        let channels = Channels::new(resources.clone(), &metrics).unwrap();
        let settings = ChannelSettings { on_demand: true, ..ChannelSettings::new("tv", SourceUrl::File("/".into())) };
        let channel = channels.upsert(Owner::Settings, &settings, None).await.channel;
        // Nothing is to open its source.
        channel.stopped.cancel();
        let x264 = format!("-s 176x144 -c:v libx264 -qp 16 -x264-params keyint={GOP}:scenecut=0:bframes=0");
        let source = media::clip(3.0, &x264);
        let units = units_of(&source).into_iter();
        Self { viewers: Viewers::new(resources, &metrics).unwrap(), channel, source, units }
    }

    fn publish(&mut self, count: usize, due: Instant) {
        self.units.by_ref().take(count).for_each(|unit| self.channel.timeline.push(unit.due_at(due), 60.0));
    }

    fn admit(&self, options: ViewerOptions) -> ControlLoop<Scripted> {
        let feed = self.viewers.admit(self.channel.clone(), ([127, 0, 0, 1], 1).into(), "test", options).unwrap();
        ControlLoop::new(feed, Scripted::default())
    }

    /// What a viewer gets of the whole clip, if its link says this before each picture.
    async fn watch(&mut self, options: ViewerOptions, feedback: impl Fn(usize) -> Feedback) -> Vec<u8> {
        let mut control = self.admit(options);
        let mut received = Vec::new();
        for picture in 0..self.units.len() {
            self.publish(1, Instant::now());
            control.link.0 = feedback(picture);
            control.observe(Instant::now()).unwrap();
            if let Some(next) = control.feed.next().now_or_never() {
                received.extend(control.take(&next).await);
            }
        }
        received
    }

    fn share_of_rate(&self, share: f64) -> Option<Bitrate> {
        Some(Bitrate(share * Bitrate::of(self.source.len(), 3.0).0))
    }
}

fn next_number(control: &mut ControlLoop<Scripted>) -> Option<u64> {
    control.feed.next().now_or_never().map(|next| next.unit.number)
}

/// Where ffmpeg finds key pictures.
fn key_pictures(stream: &[u8]) -> Vec<usize> {
    let (flags, _) =
        media::filter("ffprobe", "-v quiet -select_streams v -show_entries packet=flags -of csv -", stream);
    let flags = String::from_utf8(flags).unwrap();
    let packets = flags.lines().filter(|line| line.starts_with("packet")).enumerate();
    packets.filter(|(_, line)| line.contains('K')).map(|(at, _)| at).collect()
}

#[tokio::test]
async fn a_viewer_starts_at_the_last_key_picture_and_gets_the_channels_own_buffers() {
    let mut bench = Bench::new().await;
    bench.publish(2 * GOP + 3, Instant::now());
    let mut control = bench.admit(ViewerOptions::default());
    for number in 20..23 {
        let next = control.feed.next().await;
        assert_eq!((next.unit.number, next.is_start), (number, number == 20));
        let bytes = control.take(&next).await;
        // The first comes after the tables.
        assert_eq!(bytes.as_ptr() == next.unit.packets.as_ptr(), !next.is_start);
    }
    assert_eq!(next_number(&mut control), None);
}

#[tokio::test]
async fn a_viewer_skips_to_a_key_picture_only_once_it_is_past_the_lag_limit() {
    let mut bench = Bench::new().await;
    let mut control = bench.admit(ViewerOptions::default());
    let began = Instant::now();
    bench.publish(1, began);
    let first = control.feed.next().await;
    control.take(&first).await;
    bench.publish(2 * GOP + 3, began);
    let limit = began + *control.feed.settings.max_lag;
    control.feed.check_lag(limit - Duration::from_millis(1));
    assert_eq!((next_number(&mut control), control.feed.viewer.status().skips), (Some(1), 0));
    control.feed.check_lag(limit + Duration::from_millis(1));
    assert_eq!((next_number(&mut control), control.feed.viewer.status().skips), (Some(20), 1));
}

#[tokio::test]
async fn a_links_own_estimate_sets_the_rate_and_the_source_returns_when_it_rises() {
    let mut bench = Bench::new().await;
    let [narrow, wide] = [0.5, 4.0].map(|share| bench.share_of_rate(share));
    let feedback = |picture| Feedback { estimate: if picture < 50 { narrow } else { wide }, ..Feedback::default() };
    let received = bench.watch(ViewerOptions::default(), feedback).await;
    assert_eq!(media::frames(&received).len(), 75);
    let share = received.len() as f64 / bench.source.len() as f64;
    assert!((0.6..0.75).contains(&share), "{share}");
    assert!(received.ends_with(&bench.source[bench.source.len() * 9 / 10..]));
}

#[tokio::test]
async fn a_receiver_that_asks_for_a_key_picture_gets_the_sources_next_one() {
    let mut bench = Bench::new().await;
    let estimate = bench.share_of_rate(0.4);
    let options = ViewerOptions { key_interval: Some(KeyInterval::USUAL), ..ViewerOptions::default() };
    let feedback = |picture| Feedback { estimate, wants_key_picture: picture == 34, ..Feedback::default() };
    assert_eq!(key_pictures(&bench.watch(options, feedback).await), [0, 40]);
}

#[tokio::test]
async fn a_viewer_counts_until_its_feed_is_dropped() {
    let bench = Bench::new().await;
    let control = bench.admit(ViewerOptions::default());
    let viewer = control.feed.viewer.clone();
    assert_eq!((bench.viewers.all().len(), bench.channel.viewers(), viewer.left.is_cancelled()), (1, 1, false));
    drop(control);
    assert_eq!((bench.viewers.all().len(), bench.channel.viewers(), viewer.left.is_cancelled()), (0, 0, true));
}

#[tokio::test]
async fn overload_refuses_only_viewers_who_need_recoding() {
    let mut bench = Bench::new().await;
    bench.publish(25, Instant::now());
    let resources = &bench.viewers.resources;
    while resources.level() < Level::Refusing {
        resources.observe_load(&Usage { seconds: 1.0, busy: 1.0, mean_wait: 1.0, queued: 9 });
    }
    let is_taken = |cap: Option<f64>| {
        let options = ViewerOptions { max_rate: cap.map(Bitrate), ..ViewerOptions::default() };
        bench.viewers.check(&bench.channel, &options).is_ok()
    };
    assert_eq!([None, Some(50e6), Some(50e3)].map(is_taken), [true, true, false]);
}
