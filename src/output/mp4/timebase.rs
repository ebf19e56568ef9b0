//! Puts a stream's frames on one time line that starts at zero and never jumps, with the sound in step. Times on it are
//! in ticks of 90 kHz.

use containers::{Pts, Times};

/// A longer step between pictures is a jump of the source's clock. A shorter one leaves the picture standing.
const LONGEST_STEP: i64 = 900_000;
/// No picture is shown longer after it is decoded. A source whose decoding times are wrong may show one before.
const LONGEST_DELAY: i64 = 180_000;
/// Sound may be so far from where its timestamps put it, before a frame is dropped or silence is put in.
const TOLERANCE: i64 = 3000;
/// Sound that would leave a gap is not believed if it is further than this ahead of the picture.
const LONGEST_LEAD: i64 = 180_000;

/// A time of the source's, and where it lies.
#[derive(Clone, Copy)]
struct Anchor {
    source: Pts,
    own: i64,
}

impl Anchor {
    fn place(self, time: Pts) -> i64 {
        self.own + time.since(self.source)
    }
}

/// What a frame's container says of it.
#[derive(Clone, Copy)]
pub struct Stamps {
    pub dts: Option<Pts>,
    pub pts: Option<Pts>,
    pub next_dts: Option<Pts>,
    pub usual_duration: i64,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Slot {
    pub start: i64,
    pub duration: i64,
    /// From its decoding to its showing.
    pub delay: i64,
}

#[derive(Default)]
pub struct Timebase {
    anchor: Option<Anchor>,
    /// From before the last jump, for sound that has not made it yet.
    former: Option<Anchor>,
    /// Where the video so far ends.
    pub end: i64,
    last_delay: i64,
}

impl Timebase {
    /// Each slot begins where the last one ended.
    pub fn place_video(&mut self, stamps: Stamps) -> Slot {
        let start = self.end;
        let mut own = start;
        if let Some(dts) = stamps.dts {
            match self.anchor.filter(|anchor| (1..=LONGEST_STEP).contains(&dts.since(anchor.source))) {
                Some(anchor) => own = anchor.place(dts),
                None => self.former = self.anchor,
            }
            self.anchor = Some(Anchor { source: dts, own });
        }
        let step = stamps.next_dts.zip(stamps.dts).map(|(next, dts)| next.since(dts));
        let step = step.filter(|step| (1..=LONGEST_STEP).contains(step)).unwrap_or(stamps.usual_duration);
        let delay = stamps.pts.zip(stamps.dts).map(|(pts, dts)| pts.since(dts));
        self.last_delay = delay.filter(|delay| delay.abs() <= LONGEST_DELAY).unwrap_or(self.last_delay);
        self.end = (own + step).max(start + 1);
        Slot { start, duration: self.end - start, delay: own + self.last_delay - start }
    }

    /// The source's, of the last picture that had any.
    pub fn last_times(&self) -> Option<Times> {
        self.anchor.map(|anchor| Times { pts: anchor.source.plus(self.last_delay), dts: anchor.source })
    }

    /// Where a time of the source's lies, if its clock has not jumped since.
    pub fn place(&self, pts: Pts) -> Option<i64> {
        self.anchor.map(|anchor| anchor.place(pts))
    }

    /// Whether the pictures so far are shown until after that time.
    pub fn has_passed(&self, pts: Pts) -> bool {
        self.anchor.is_some_and(|anchor| anchor.place(pts) < self.end + self.last_delay.max(0))
    }

    /// The ticks of silence that must go before a frame, if the sound so far ends at `end`. None if it must be dropped.
    pub fn place_audio(&self, pts: Pts, end: i64) -> Option<i64> {
        let places = self.anchor.into_iter().chain(self.former).map(|anchor| anchor.place(pts));
        let place = places.min_by_key(|place| (place - end).abs())?;
        match place - end {
            gap if gap.abs() <= TOLERANCE => Some(0),
            gap => (gap > 0 && place <= self.end + LONGEST_LEAD).then_some(gap),
        }
    }
}
