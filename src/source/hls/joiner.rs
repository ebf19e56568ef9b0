//! Makes one transport stream of a rendition's samples, and those of its separate audio. No I/O.
//!
//! The two playlists are cut at other moments, and meet their discontinuities apart. So the video leads, a segment at a
//! time, and takes the audio that falls within it.

use containers::{Multiplexer, Pts, Sample};
use std::collections::VecDeque;

/// Audio from this long before the video still goes with it.
const EARLY_TICKS: i64 = 27_000;
/// A segment that begins further than this after the last one ended does not go on from it.
const LONGEST_GAP_TICKS: i64 = 5 * 90_000;
/// Audio that is further than this from the video is on a clock of its own.
const UNRELATED_TICKS: i64 = 120 * 90_000;

/// Samples that are far apart take many PCRs, so a small segment could come to any size.
const MOST_BYTES: usize = 96 << 20;

#[derive(Debug, thiserror::Error)]
#[error("an HLS segment comes to more than {} MiB of MPEG-TS", MOST_BYTES >> 20)]
pub struct SegmentTooLarge;

/// A sample, with the time of the last one that stated any.
struct Timed {
    dts: Pts,
    sample: Sample,
}

#[derive(Clone, Copy)]
struct Span {
    first: Pts,
    last: Pts,
}

/// What is left of a segment of audio.
struct Part {
    samples: VecDeque<Timed>,
    /// It follows a break that the video may still be coming to.
    awaits_break: bool,
}

#[derive(Default)]
pub struct Joiner {
    multiplexer: Multiplexer,
    /// The segment in hand, with the audio that has been taken for it.
    taken: Vec<Timed>,
    span: Option<Span>,
    audio: VecDeque<Part>,
    /// Added to the audio's times.
    audio_offset: i64,
}

fn timed(samples: impl Iterator<Item = Sample>, mut dts: Option<Pts>) -> impl Iterator<Item = Timed> {
    samples.filter_map(move |sample| {
        dts = sample.times.map(|times| times.dts).or(dts);
        Some(Timed { dts: dts?, sample })
    })
}

impl Joiner {
    /// Takes the next segment. Returns whether its times jump.
    pub fn push_main(&mut self, samples: Vec<Sample>, follows_break: bool, has_separate_audio: bool) -> bool {
        let has_video = samples.iter().any(|sample| sample.coding.is_video());
        let (leading, others): (Vec<_>, _) =
            samples.into_iter().partition(|sample| sample.coding.is_video() == has_video);
        let before = self.span.map(|span| span.last);
        self.taken = timed(leading.into_iter(), before).collect();
        let Some((first, last)) = self.taken.first().zip(self.taken.last()) else { return false };
        let span = Span { first: first.dts, last: last.dts };
        if !has_separate_audio {
            self.taken.extend(timed(others.into_iter(), Some(span.first)));
        }
        let jumps = before.is_some_and(|before| !(-EARLY_TICKS..LONGEST_GAP_TICKS).contains(&span.first.since(before)));
        if jumps || follows_break {
            self.multiplexer.break_off();
            let is_left_over = |part: &mut Part| !part.awaits_break && part.samples[0].dts.since(span.last) > 0;
            while self.audio.pop_front_if(is_left_over).is_some() {}
        }
        self.audio.iter_mut().for_each(|part| part.awaits_break = false);
        self.span = Some(span);
        self.take_audio();
        jumps
    }

    pub fn needs_audio(&self) -> bool {
        self.audio.is_empty()
    }

    pub fn push_audio(&mut self, samples: Vec<Sample>, follows_break: bool) {
        let samples = samples.into_iter().filter(|sample| !sample.coding.is_video());
        let mut samples: VecDeque<_> = timed(samples, None).collect();
        shift(&mut samples, self.audio_offset);
        let Some((first, span)) = samples.front().zip(self.span) else { return };
        // The video's own break comes before its segment, so audio for that segment begins with it.
        let awaits_break = follows_break && first.dts.since(span.first).abs() > 2 * EARLY_TICKS;
        self.audio.push_back(Part { samples, awaits_break });
        self.take_audio();
    }

    fn take_audio(&mut self) {
        let Some(span) = self.span else { return };
        while let Some(part) = self.audio.front_mut().filter(|part| !part.awaits_break) {
            let distance = span.first.since(part.samples[0].dts);
            if distance.abs() > UNRELATED_TICKS {
                shift(&mut part.samples, distance);
                self.audio_offset = Pts(0).plus(self.audio_offset + distance).since(Pts(0));
            }
            while let Some(due) = part.samples.pop_front_if(|next| next.dts.since(span.last) <= 0) {
                if due.dts.since(span.first) >= -EARLY_TICKS {
                    self.taken.push(due);
                }
            }
            if !part.samples.is_empty() {
                return;
            }
            self.audio.pop_front();
        }
    }

    /// Appends the segment in hand.
    pub fn write(&mut self, out: &mut Vec<u8>) -> Result<(), SegmentTooLarge> {
        let Some(span) = self.span else { return Ok(()) };
        let coming = self.audio.front().map(|part| part.samples[0].sample.coding);
        if let Some(coding) = coming.filter(|_| self.taken.iter().all(|timed| timed.sample.coding.is_video())) {
            self.multiplexer.declare(coding);
        }
        // The video comes first, so that a viewer who starts at its key picture misses none of the audio.
        let place = |timed: &Timed| timed.dts.since(span.first).max(0);
        self.taken.iter().rev().for_each(|timed| self.multiplexer.declare(timed.sample.coding));
        let mut latest_video = 0;
        let mut latest_audio = 0;
        let mut ordered: Vec<_> = Vec::new();
        for timed in self.taken.drain(..) {
            // Each stream keeps its own order, whatever its times do.
            let latest = if timed.sample.coding.is_video() { &mut latest_video } else { &mut latest_audio };
            *latest = place(&timed).max(*latest);
            ordered.push((*latest, timed.sample));
        }
        ordered.sort_by_key(|(place, _)| *place);
        for (_, sample) in &ordered {
            self.multiplexer.push(sample, out);
            if out.len() > MOST_BYTES {
                return Err(SegmentTooLarge);
            }
        }
        Ok(())
    }
}

fn shift(samples: &mut VecDeque<Timed>, ticks: i64) {
    for timed in samples {
        timed.dts = timed.dts.plus(ticks);
        timed.sample.times = timed.sample.times.map(|times| times.plus(ticks));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use containers::{Coding, Demultiplexer, Times};
    use std::ops::Range;

    /// Tenths of a second, and whether they follow a break.
    type Segments<'a> = &'a [(Range<i64>, bool)];

    /// The times of the audio that goes out.
    fn heard(video: Segments, audio: Segments) -> Vec<i64> {
        let samples = |coding, tenths: &Range<i64>| {
            let sample = |tenth| Sample {
                coding,
                times: Some(Times::at(Pts(0).plus(9000 * tenth))),
                is_key: false,
                bytes: vec![1],
            };
            tenths.clone().map(sample).collect()
        };
        let mut joiner = Joiner::default();
        let mut audio = audio.iter();
        let mut stream = Vec::new();
        for (tenths, follows_break) in video {
            joiner.push_main(samples(Coding::H264, tenths), *follows_break, true);
            while joiner.needs_audio()
                && let Some((tenths, follows_break)) = audio.next()
            {
                joiner.push_audio(samples(Coding::ADTS, tenths), *follows_break);
            }
            joiner.write(&mut stream).unwrap();
        }
        let read = Demultiplexer::default().segment(&stream);
        let audio = read.iter().filter(|sample| sample.coding == Coding::ADTS);
        audio.map(|sample| sample.times.unwrap().pts.since(Pts(0)) / 9000).collect()
    }

    #[test]
    fn audio_is_cut_to_the_video_and_crosses_a_discontinuity_with_it() {
        let video = [(100..120, false), (120..140, false), (10..30, true), (30..50, false)];
        for end in [138, 140, 142] {
            let audio = [(70..95, false), (95..125, false), (125..end, false), (10..35, true), (35..60, false)];
            assert_eq!(heard(&video, &audio), (97..end.min(140)).chain(10..50).collect::<Vec<_>>(), "{end}");
        }
    }

    #[test]
    fn a_few_bytes_that_span_days_are_refused() {
        let sample = |at: i64| Sample {
            coding: Coding::H264,
            times: Some(Times::at(Pts(890_000 * at as u64))),
            is_key: false,
            bytes: vec![1],
        };
        let mut joiner = Joiner::default();
        joiner.push_main((0..4500).map(sample).collect(), false, false);
        assert!(joiner.write(&mut Vec::new()).unwrap_err().to_string().contains("96 MiB"));
    }

    #[test]
    fn audio_on_a_clock_of_its_own_is_brought_to_the_videos() {
        let heard = heard(&[(100..120, false), (120..140, false)], &[(9000..9030, false), (9030..9060, false)]);
        assert_eq!(heard, (100..140).collect::<Vec<_>>());
    }
}
