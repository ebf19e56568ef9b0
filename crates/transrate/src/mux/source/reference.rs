//! What a programme's packets are timed by: its PCRs, or its timestamps where those are missing or wrong.

use crate::mux::clock_line::seconds_between;
use containers::{PACKET, Packet, PesHeader, Pid, Pts, Times};
use std::ops::RangeInclusive;

/// A decoding time is believed within so many seconds of the clock.
pub const PLAUSIBLE_LEAD: RangeInclusive<f64> = -1.0..=10.0;
/// A clock that is made from decoding times runs so many ticks behind them.
const MADE_LEAD_TICKS: i64 = 45_000;

pub struct Arrival {
    pub bytes: [u8; PACKET],
    /// How many packets its input had before it.
    pub position: u64,
    pub at: f64,
    /// It is of picture or sound, whose timestamps are in order.
    pub is_audiovisual: bool,
}

impl Arrival {
    pub fn packet(&self) -> Packet<'_> {
        Packet(&self.bytes)
    }

    pub fn decoding_time(&self) -> Option<Pts> {
        Times::of(self.packet()).filter(|_| self.is_audiovisual).map(|times| times.dts)
    }
}

#[derive(Clone, Copy)]
pub enum Reference {
    Pcr(Pid),
    DecodingTimes(Pid),
}

impl Reference {
    pub fn read(self, arrival: &Arrival) -> Option<Pts> {
        let packet = arrival.packet();
        match self {
            Self::Pcr(pid) if pid == packet.pid() => packet.pcr().map(Pts),
            Self::DecodingTimes(pid) if pid == packet.pid() => Some(arrival.decoding_time()?.plus(-MADE_LEAD_TICKS)),
            Self::Pcr(_) | Self::DecodingTimes(_) => None,
        }
    }

    /// For a stream that opens with these packets.
    pub fn choose(pcr_pid: Pid, opening: &[Arrival]) -> Option<Self> {
        let pcr = opening.iter().find_map(|arrival| Self::Pcr(pcr_pid).read(arrival));
        let Some(leading) = leading(opening) else { return pcr.map(|_| Self::Pcr(pcr_pid)) };
        let lead = pcr.zip(leading.decoding_time()).map(|(pcr, dts)| seconds_between(pcr, dts));
        let is_sound = lead.is_some_and(|lead| PLAUSIBLE_LEAD.contains(&lead));
        Some(if is_sound { Self::Pcr(pcr_pid) } else { Self::DecodingTimes(leading.packet().pid()) })
    }
}

/// The first with a decoding time: of video, if there is any.
pub fn leading(packets: &[Arrival]) -> Option<&Arrival> {
    let stamped = || packets.iter().filter(|arrival| arrival.decoding_time().is_some());
    stamped().find(|arrival| PesHeader::is_video(arrival.packet().payload())).or_else(|| stamped().next())
}
