//! A multiplex of live sources that misbehave, on virtual time.

use super::{BUSY_MPEG2, CALM_H264, assert_sound, judge, payloads, programme};
use codecs::Effort;
use containers::{Bitrate, Clock, Packet, Pid, Pts, Restamper};
use std::collections::VecDeque;
use test_support::media;
use transrate::mux::{Delay, Listing, Multiplex, ProgrammeState};

const TICK: f64 = 0.02;

/// Packets, each with the time at which it comes.
#[derive(Default)]
struct Source(VecDeque<(f64, [u8; 188])>);

impl Source {
    /// Then that stream, from that time on, at `speed` times the pace of its clock.
    fn then(mut self, from: f64, stream: &[u8], speed: f64) -> Self {
        let mut clock = Clock::default();
        for packet in Packet::all(stream) {
            clock.push(packet);
            self.0.push_back((from + clock.seconds() / speed, *packet.0));
        }
        self
    }

    fn of(stream: &[u8]) -> Self {
        Self::default().then(0.0, stream, 1.0)
    }
}

struct Rig {
    multiplex: Multiplex,
    sources: Vec<Source>,
    now: f64,
    output: Vec<u8>,
}

impl Rig {
    fn new(rate: f64, sources: Vec<Source>) -> Self {
        let mut rig =
            Self { multiplex: Multiplex::new(Bitrate(rate), Delay::LIVE), sources, now: 0.0, output: Vec::new() };
        (0..rig.sources.len()).for_each(|place| rig.weigh(place, "1"));
        rig
    }

    fn weigh(&mut self, place: usize, weight: &str) {
        self.multiplex.set_input(place, Some(Listing { title: "tv".into(), weight: weight.parse().unwrap() }));
    }

    /// Returns the programmes' states then.
    fn run_until(&mut self, seconds: f64) -> Vec<ProgrammeState> {
        while self.now < seconds {
            self.now += TICK;
            for (place, source) in self.sources.iter_mut().enumerate() {
                while let Some((_, packet)) = source.0.pop_front_if(|(time, _)| *time <= self.now) {
                    self.multiplex.push(place, &packet, self.now);
                }
            }
            self.multiplex.advance(self.now);
            while let Some(job) = self.multiplex.next_job() {
                self.multiplex.finish(job.run(Effort::Balanced));
            }
            self.multiplex.send(&mut self.output);
        }
        self.multiplex.status().programmes.iter().map(|programme| programme.state).collect()
    }

    /// That of the programme in this place has had no picture dropped and no fault, and has all its sound.
    #[track_caller]
    fn assert_undisturbed(&self, place: u16, source: &[u8], rate: f64) {
        let video = 0x101 + 0x40 * place;
        let verdict = judge(&self.output, rate);
        let is_own = |fault: &&String| [video, video + 1].iter().any(|pid| fault.starts_with(&format!("{pid:#x}")));
        assert!(!verdict.faults.keys().any(|fault| is_own(&fault)) && verdict.buffer_faults.is_empty(), "{verdict:?}");
        assert!(verdict.pcr_error_ns < 500.0 && verdict.longest_pcr_interval_ms <= 40.0, "{verdict:?}");
        let times = media::times(&self.output, video);
        assert!(times.len() as f64 > 25.0 * (self.now - 3.0) && media::times(source, media::VIDEO).starts_with(&times));
        assert!(payloads(source, media::AUDIO).starts_with(&payloads(&self.output, video + 1)));
    }
}

/// One unbroken stream of so many passes.
fn looped(clip: &[u8], passes: usize) -> Vec<u8> {
    let mut restamper = Restamper::default();
    let pass = |_| {
        let mut pass = clip.to_vec();
        pass.as_chunks_mut().0.iter_mut().for_each(|packet| _ = restamper.push(packet));
        restamper.rewind();
        pass
    };
    (0..passes).flat_map(pass).collect()
}

fn busy(passes: usize) -> Vec<u8> {
    looped(&media::clip(4.8, BUSY_MPEG2), passes)
}

fn scrambled(mut stream: Vec<u8>) -> Vec<u8> {
    for packet in stream.as_chunks_mut::<188>().0.iter_mut().filter(|packet| media::pid(&packet[..]) == media::VIDEO) {
        let start = 188 - Packet(packet).payload().len();
        packet[3] |= if start < 188 { 0x80 } else { 0 };
        packet[start..].iter_mut().for_each(|byte| *byte ^= 0x5A);
    }
    stream
}

#[test]
fn a_busy_programme_gets_more_than_a_calm_one_and_a_weight_more_still() {
    let calm = looped(&media::clip(4.8, CALM_H264), 2);
    let mut rig = Rig::new(1.4e6, vec![Source::of(&busy(2)), Source::of(&busy(2)), Source::of(&calm)]);
    rig.weigh(1, "4");
    rig.run_until(9.5);
    assert!(assert_sound(&rig.output, 1.4e6).null_share < 0.03);
    let [usual, heavy, calm] = [0x101, 0x141, 0x181].map(|pid| payloads(&rig.output, pid).len() as f64);
    assert!(heavy > 1.3 * usual && usual > 1.5 * calm, "{usual} {heavy} {calm}");
}

#[test]
fn a_source_that_dies_or_never_comes_leaves_its_bits_to_the_others_and_returns_by_itself() {
    let mortal = Source::of(&busy(1)).then(10.0, &busy(2), 1.0);
    let mut rig = Rig::new(1e6, vec![Source::of(&busy(4)), mortal, Source::default()]);
    let [shrinking, silent] = [ProgrammeState::Shrinking, ProgrammeState::Silent];
    assert_eq!(rig.run_until(9.0), [shrinking, silent, silent]);
    assert_eq!(rig.run_until(17.0), [shrinking, shrinking, silent]);
    rig.assert_undisturbed(0, &busy(4), 1e6);
    assert!(judge(&rig.output, 1e6).null_share < 0.03);
    let returned = programme(&rig.output, 2);
    let whole_pictures = &returned[..media::picture_starts(&returned).last().unwrap()];
    assert!(media::frames(whole_pictures).len() > 120 + 100);
}

#[test]
fn clocks_that_jump_or_wrap_or_are_missing_come_out_unbroken() {
    let clip = |options| media::clip(2.4, &format!("{BUSY_MPEG2} {options}"));
    let jumping = [clip(""), clip(""), clip("-output_ts_offset 5000"), clip("-muxdelay 0.1")].concat();
    let wrapping = looped(&clip("-output_ts_offset 95439"), 4);
    let mut without_pcr = busy(2);
    without_pcr.as_chunks_mut().0.iter_mut().for_each(containers::edit::remove_pcr);
    let mut rig = Rig::new(1.5e6, [&jumping, &wrapping, &without_pcr].map(|stream| Source::of(stream)).into());
    rig.run_until(10.5);
    assert!(assert_sound(&rig.output, 1.5e6).null_share < 0.03);
    assert!(!Packet::all(&rig.output).any(Packet::is_discontinuous));
    for video in [0x101, 0x141, 0x181] {
        let stamps = media::times(&rig.output, video);
        let mut times: Vec<_> = stamps.iter().map(|&own| Pts(own).since(Pts(stamps[0]))).collect();
        times.sort();
        let is_even = |pair: &[i64]| (3599..30_000).contains(&(pair[1] - pair[0]));
        assert!(times.len() > 190 && times.windows(2).all(is_even), "{video:#x}: {times:?}");
    }
}

#[test]
fn a_clock_that_drifts_is_followed_for_an_hour_with_nothing_lost() {
    let radio = looped(&media::clip(24.0, "-vn -b:a 32k"), 150);
    let times = media::times(&radio, 0x100);
    let seconds = (times[times.len() - 1] - times[0]) as f64 / 90e3;
    for speed in [1.0004, 0.9996] {
        let mut rig = Rig::new(150e3, vec![Source::default().then(0.0, &radio, speed)]);
        rig.run_until(3630.0);
        assert_eq!(rig.multiplex.status().late_packets, 0);
        assert!(media::times(&rig.output, 0x101) == times, "{speed}");
        // Its last sound goes as long after it came as its first did, give or take what the clock has yet to make up.
        let last =
            Packet::all(&rig.output).enumerate().filter(|(_, own)| own.pid() == Pid(0x101) && own.starts()).last();
        let span = 1504.0 * last.unwrap().0 as f64 / 150e3;
        assert!((span - seconds / speed).abs() < 0.9, "{speed}: {span}");
    }
}

#[test]
fn a_source_that_sends_a_minute_at_once_disturbs_no_other_and_goes_on() {
    let surging = Source::of(&busy(1)).then(4.8, &busy(12), 100.0).then(5.5, &busy(3), 1.0);
    let mut rig = Rig::new(1e6, vec![Source::of(&busy(4)), surging]);
    assert_eq!(rig.run_until(18.0), [ProgrammeState::Shrinking; 2]);
    rig.assert_undisturbed(0, &busy(4), 1e6);
}

#[test]
fn scrambled_video_passes_and_counts_and_is_left_out_while_it_surges() {
    let quiet = scrambled(media::clip(7.2, "-s 176x144 -c:v mpeg2video -q:v 20 -muxrate 600k"));
    let loud = scrambled(media::clip(2.0, &format!("{} -muxrate 3M", media::MPEG2)));
    let surging = Source::of(&quiet).then(7.2, &loud, 1.0).then(9.2, &quiet, 1.0);
    let mut rig = Rig::new(1e6, vec![Source::of(&busy(4)), surging]);
    assert_eq!(rig.run_until(7.0), [ProgrammeState::Shrinking, ProgrammeState::Unshrinkable]);
    assert_sound(&rig.output, 1e6);
    let passed = payloads(&rig.output, 0x141);
    assert!(passed.len() > 20_000 && payloads(&quiet, media::VIDEO).starts_with(&passed));
    assert_eq!(rig.run_until(9.5)[1], ProgrammeState::Suspended);
    assert!(rig.multiplex.status().shortfall.is_some());
    assert_eq!(rig.run_until(16.0)[1], ProgrammeState::Unshrinkable);
    rig.assert_undisturbed(0, &busy(4), 1e6);
}
