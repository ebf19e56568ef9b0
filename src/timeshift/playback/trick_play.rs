//! Trick play, at any speed but 1: for each frame of the output, chooses the picture to show and has it authored.

use super::encoder::{Pace, PlaybackEncoder};
use super::picker::{FORWARD_FORESIGHT, Picker, Ways, foresight};
use super::tape::{Address, Missing, Spot, Tape};
use crate::timeshift::store::{Moment, WRITING_DELAY};
use containers::{Pts, Times};
use std::ops::RangeInclusive;
use transrate::convert::{DecodedPicture, reordering_ticks};

/// No frame of the output lasts fewer or more seconds, whatever the source's do.
const SHORTEST_FRAME: f64 = 0.004;
const LONGEST_FRAME: f64 = 0.2;
/// The tables go out after so many seconds.
const TABLE_INTERVAL: f64 = 0.3;
/// Past this speed, only key pictures are shown from the start if decoding the rest would take this much of a core.
const ALWAYS_TRIED: f64 = 8.0;
const AFFORDABLE: f64 = 0.7;
/// While only key pictures are shown, each stands for at least so many seconds, which bounds the reading too.
const SHORTEST_GLIMPSE: f64 = 0.11;
/// At these speeds, showing only key pictures would spare no decoding.
const ALWAYS_EXACT_SPEEDS: RangeInclusive<f64> = -0.5..=1.0;
/// Keeps fractions that add up to a whole picture from being rounded down.
const ROUNDING_SLACK: f64 = 1e-9;

pub enum TrickPlayStep {
    /// A frame of so many seconds has gone out.
    Frame(f64),
    /// The next picture would lie past the end that was asked for, or past that of the recording.
    ClipEnded,
    RanOut,
}

/// How the next picture is chosen.
#[derive(Clone, Copy)]
enum Stepping {
    /// By counting pictures. It holds the fraction of one that has gone by.
    Exact(f64),
    /// The key picture that is nearest to a time, which runs on by itself.
    Keys { time: Moment, held_seconds: f64 },
}

/// A picture to show, and how the one after it is to be chosen.
struct NextPicture {
    spot: Spot,
    stepping: Stepping,
}

pub struct TrickPlay {
    pub spot: Spot,
    speed: f64,
    stepping: Stepping,
    /// False until the first picture has gone out, if that is the spot's own.
    moves: bool,
    last: Option<DecodedPicture>,
    since_tables: f64,
}

fn nearest_key(spot: &Spot) -> Spot {
    let parsed = &spot.parsed;
    let keys = (0..parsed.pictures.len()).filter(|&rank| parsed.units[parsed.pictures[rank].unit].entry.is_some());
    keys.min_by_key(|rank| rank.abs_diff(spot.rank)).and_then(|rank| spot.at(rank)).unwrap_or_else(|| spot.clone())
}

impl TrickPlay {
    /// `is_shown` says that the spot's picture has gone out already.
    pub fn new(spot: Spot, speed: f64, is_shown: bool) -> Self {
        let parsed = &spot.parsed;
        let decoding: f64 =
            parsed.units.iter().flat_map(|unit| &unit.picture).map(|own| own.frame.decoding_seconds()).sum();
        let load = speed.abs() * decoding / parsed.segment.end().since(parsed.segment.start());
        let is_too_fast = speed.abs() > ALWAYS_TRIED && load > AFFORDABLE && parsed.reverse.is_empty();
        let mut trick_play = Self {
            spot,
            speed,
            stepping: Stepping::Exact(0.0),
            moves: is_shown,
            last: None,
            since_tables: f64::INFINITY,
        };
        if is_too_fast {
            trick_play.hurry();
        }
        trick_play
    }

    /// From here on it shows only key pictures, unless that would spare nothing.
    pub fn hurry(&mut self) {
        if matches!(self.stepping, Stepping::Exact(_)) && !ALWAYS_EXACT_SPEEDS.contains(&self.speed) {
            self.stepping = Stepping::Keys { time: self.spot.time(), held_seconds: SHORTEST_GLIMPSE };
        }
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.stepping, Stepping::Exact(_))
    }

    pub fn position(&self) -> Moment {
        if let Stepping::Keys { time, .. } = self.stepping { time } else { self.spot.time() }
    }

    fn frame_seconds(&self) -> f64 {
        self.spot.unit().seconds.clamp(SHORTEST_FRAME, LONGEST_FRAME)
    }

    /// None past either end of the recording.
    fn choose(&self, tape: &Tape, end: Option<Moment>) -> Result<Option<NextPicture>, Missing> {
        match self.stepping {
            _ if !self.moves => Ok(Some(NextPicture { spot: self.spot.clone(), stepping: self.stepping })),
            Stepping::Exact(fraction) => {
                let share = self.frame_seconds() / self.spot.unit().seconds.max(self.frame_seconds());
                let travel = fraction + share * self.speed.abs();
                let pictures = (travel + ROUNDING_SLACK).floor();
                let next = tape.step(&self.spot, pictures.copysign(self.speed) as i64)?;
                // Slow motion waits at the present, unless all of its clip should have come by now.
                let is_awaited = end.is_none_or(|end| tape.recording.now().since(end) < WRITING_DELAY);
                let waiting = ((0.0..1.0).contains(&self.speed) && is_awaited).then(|| self.spot.clone());
                Ok(next.or(waiting).map(|spot| NextPicture { spot, stepping: Stepping::Exact(travel - pictures) }))
            }
            Stepping::Keys { time, held_seconds } => {
                let time = time.plus(self.speed * self.frame_seconds());
                if held_seconds < SHORTEST_GLIMPSE {
                    let held_seconds = held_seconds + self.frame_seconds();
                    return Ok(Some(NextPicture {
                        spot: self.spot.clone(),
                        stepping: Stepping::Keys { time, held_seconds },
                    }));
                }
                let found = if self.speed > 0.0 { tape.spot_from(time)? } else { tape.spot_by(time)? };
                let found = found.filter(|spot| self.speed > 0.0 || spot.parsed.segment.start_ms <= time.millis());
                Ok(found.map(|spot| {
                    // A gap takes no time.
                    let segment = spot.parsed.segment;
                    let time = Moment(time.0.clamp(segment.start().0, segment.end().0));
                    NextPicture {
                        spot: nearest_key(&spot),
                        stepping: Stepping::Keys { time, held_seconds: self.frame_seconds() },
                    }
                }))
            }
        }
    }

    /// The pictures after this one, as far as they are in its segment.
    fn upcoming(&self, spot: &Spot, stepping: Stepping) -> Vec<Address> {
        let Stepping::Exact(fraction) = stepping else { return Vec::new() };
        let Some(frame) = spot.unit().description() else { return Vec::new() };
        let most = match self.speed {
            0.0 => 0,
            0.0.. => foresight(&frame.format).min(FORWARD_FORESIGHT),
            _ => foresight(&frame.format),
        };
        let stride = self.speed.abs().max(1.0);
        let distance =
            |count: usize| (fraction + stride * count as f64 + ROUNDING_SLACK).floor().copysign(self.speed) as isize;
        let spots = (1..=most).map_while(|count| spot.at(spot.rank.checked_add_signed(distance(count))?));
        spots.map(|spot| spot.place().address()).collect()
    }

    pub fn advance(
        &mut self,
        tape: &Tape,
        picker: &mut Picker,
        end: Option<Moment>,
        encoder: &mut PlaybackEncoder,
    ) -> Result<TrickPlayStep, Missing> {
        let Some(NextPicture { spot, stepping }) = self.choose(tape, end)? else { return Ok(TrickPlayStep::RanOut) };
        let time = if let Stepping::Keys { time, .. } = stepping { time } else { spot.time() };
        if end.is_some_and(|end| self.speed != 0.0 && time.has_reached(end) == (self.speed > 0.0)) {
            return Ok(TrickPlayStep::ClipEnded);
        }
        let is_new = self.last.is_none() || spot.place().address() != self.spot.place().address();
        if is_new {
            self.fetch(tape, picker, &spot, stepping, encoder)?;
        }
        self.spot = spot;
        self.stepping = stepping;
        self.moves = true;
        self.send(encoder);
        Ok(TrickPlayStep::Frame(self.frame_seconds()))
    }

    /// If the picture cannot be decoded, the last one stays.
    fn fetch(
        &mut self,
        tape: &Tape,
        picker: &mut Picker,
        spot: &Spot,
        stepping: Stepping,
        encoder: &mut PlaybackEncoder,
    ) -> Result<(), Missing> {
        let Some(frame) = spot.unit().description() else { return Ok(()) };
        // In slow motion forwards, every picture will be decoded anyway.
        let ways = if self.speed > 0.0 && self.speed <= 1.0 { Ways::Forward } else { Ways::Either };
        let Some(picked) = picker.fetch(tape, spot, &self.upcoming(spot, stepping), ways)? else { return Ok(()) };
        let codec = |spot: &Spot| spot.unit().picture.as_ref().map(|picture| (picture.pid, picture.frame.codec));
        if codec(spot) != codec(&self.spot) || self.last.is_none() {
            self.since_tables = f64::INFINITY;
        }
        let stride = self.speed.abs().max(1.0).copysign(self.speed) as f32;
        self.last = Some(DecodedPicture {
            pixels: picked.pixels,
            format: frame.format.in_sdr(),
            scan: if self.speed < 0.0 { frame.scan.reversed() } else { frame.scan },
            pts: Pts(0),
            seconds: 0.0,
            reordering_ticks: reordering_ticks(frame, spot.unit().seconds.min(LONGEST_FRAME)),
            drift: picked.drift.iter().map(|shift| shift.map(|own| own * stride)).collect(),
            user_data: Vec::new(),
            source_bits: 0.0,
            source_rate: spot.parsed.video_rate,
            parsed: None,
        });
        encoder.picture_counts.shown += 1;
        Ok(())
    }

    fn send(&mut self, encoder: &mut PlaybackEncoder) {
        let seconds = self.frame_seconds();
        let place = self.spot.place();
        if self.since_tables >= TABLE_INTERVAL {
            let entry = place.parsed.units[..=place.index].iter().rfind(|unit| unit.entry.is_some());
            encoder.take_over(&entry.unwrap_or(place.unit()).tables(), place.unit());
            self.since_tables = 0.0;
        }
        self.since_tables += seconds;
        let stored = place.unit().picture.as_ref().and_then(|picture| picture.frame.carriage.pts());
        let pts = encoder.output.next_pts().or(stored).unwrap_or(Pts(0));
        let dts = pts.plus(-self.last.as_ref().map_or(0, |last| last.reordering_ticks));
        encoder.output.tick(dts, Pts::ticks(seconds));
        let pace = if self.speed.abs() >= 1.0 && self.is_exact() { Pace::Moving } else { Pace::Lingering };
        match self.last.as_mut().filter(|_| place.unit().coded().is_some()) {
            Some(last) => {
                last.pts = pts;
                last.seconds = seconds;
                encoder.author(last, pace);
                // Nothing has moved if it is shown again.
                last.drift = Default::default();
            }
            None => encoder.output.idle(Times { pts, dts }, Pts::ticks(seconds)),
        }
    }
}
