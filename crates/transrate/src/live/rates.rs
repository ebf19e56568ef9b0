//! What a live channel has taken lately, in bits and in work.

use super::picture::Picture;
use containers::{Bitrate, PACKET, PAYLOAD, Packet, Pid};
use std::collections::VecDeque;

const WINDOW_SECONDS: f64 = 2.0;
const MOST_UNITS: usize = 512;
/// A stream opens with an I picture, which alone would give several times its rate.
const SHORTEST_SECONDS: f64 = 0.2;

/// Over the last two seconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rates {
    pub whole: Bitrate,
    /// Without null packets.
    pub lean: Bitrate,
    /// Without the video's filler too.
    pub bare: Bitrate,
    /// With neither null packets nor video.
    pub others: Bitrate,
    /// The mean length of a unit.
    pub interval: f64,
    /// The share of a core that decoding would take, by the engine's estimate.
    pub decoding: f64,
}

/// One unit's part in those, with sizes in bytes.
#[derive(Clone, Copy)]
pub struct UnitSizes {
    pub seconds: f64,
    pub whole: usize,
    pub lean: usize,
    pub filler: usize,
    pub others: usize,
    pub decoding: f64,
}

#[derive(Default)]
pub struct Meter(VecDeque<UnitSizes>);

impl Meter {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, tally: UnitSizes) -> Rates {
        let recent = &mut self.0;
        recent.push_back(tally);
        let mut seconds: f64 = recent.iter().map(|unit| unit.seconds).sum();
        while let Some(oldest) = recent.front()
            && (seconds - oldest.seconds >= WINDOW_SECONDS || recent.len() > MOST_UNITS)
        {
            seconds -= oldest.seconds;
            recent.pop_front();
        }
        let span = seconds.max(SHORTEST_SECONDS);
        let rate = |bytes: fn(&UnitSizes) -> usize| Bitrate::of(recent.iter().map(bytes).sum(), span);
        Rates {
            whole: rate(|unit| unit.whole),
            lean: rate(|unit| unit.lean),
            bare: Bitrate(rate(|unit| unit.lean).0 - rate(|unit| unit.filler).0),
            others: rate(|unit| unit.others),
            interval: (seconds / recent.len() as f64).max(1e-3),
            decoding: recent.iter().map(|unit| unit.decoding).sum::<f64>() / span,
        }
    }
}

impl UnitSizes {
    /// Of a unit with these packets.
    pub fn of(packets: &[u8], seconds: f64, video: Option<Pid>, picture: Option<&Picture>) -> Self {
        let pids = || Packet::all(packets).map(|packet| packet.pid()).filter(|&pid| pid != Pid::NULL);
        let filler = picture.and_then(|picture| picture.frame.outline()).map_or(0, |outline| outline.filler_bytes);
        Self {
            seconds,
            whole: packets.len(),
            lean: PACKET * pids().count(),
            filler: filler * PACKET / PAYLOAD,
            others: PACKET * pids().filter(|&pid| Some(pid) != video).count(),
            decoding: picture.map_or(0.0, |picture| picture.frame.decoding_seconds()),
        }
    }
}
