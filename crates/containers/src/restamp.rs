//! Makes a looped file one unbroken stream: each pass's times and continuity counters go on from the last one's.

use super::clock::{Clock, LONGEST_STEP_TICKS};
use super::counters::Counters;
use super::packet::{PACKET, Packet, Pid};
use super::pes::{PesHeader, Pts, Times};

/// Of a packet that has one. Its extension stays.
pub fn set_pcr(bytes: &mut [u8; PACKET], pcr: Pts) {
    let field = pcr.0 << 7 | u64::from(bytes[10] & 0x7F);
    bytes[6..11].copy_from_slice(&field.to_be_bytes()[3..]);
}

/// Of a packet that has `Times`. A decoding time is written only where there is room for one.
pub fn set_times(bytes: &mut [u8; PACKET], times: Times) {
    let pes_at = PACKET - Packet(bytes).payload().len();
    let [_, _, _, _, _, _, _, flags, _, stamps @ ..] = &mut bytes[pes_at..] else { return };
    let count = usize::from(*flags >> 6).saturating_sub(1);
    for (stamp, time) in stamps.as_chunks_mut::<5>().0.iter_mut().zip([times.pts, times.dts]).take(count) {
        *stamp = time.bytes(stamp[0] >> 4);
    }
}

/// A series of times within one pass.
#[derive(Clone, Copy)]
struct TimeSeries {
    /// None once the clock has moved: the next PID with such times goes on with the series.
    pid: Option<Pid>,
    first: Pts,
    last: Pts,
    step: i64,
}

impl TimeSeries {
    fn note(series: &mut Option<Self>, pid: Pid, time: Pts) {
        let series = series.get_or_insert(Self { pid: None, first: time, last: time, step: 0 });
        if *series.pid.get_or_insert(pid) == pid {
            let step = time.since(series.last);
            series.last = time;
            if (1..LONGEST_STEP_TICKS).contains(&step) {
                series.step = step;
            }
        }
    }

    fn ticks(self) -> i64 {
        self.last.since(self.first)
    }
}

/// What one pass over the file has shown.
#[derive(Default)]
struct Pass {
    clock: Clock,
    pcr: Option<TimeSeries>,
    video: Option<TimeSeries>,
    audio: Option<TimeSeries>,
}

#[derive(Default)]
pub struct Restamper {
    /// Added to every time.
    offset: i64,
    counters: Counters,
    pass: Pass,
}

impl Restamper {
    /// Returns the ticks by which the packet moves the stream's clock on.
    pub fn push(&mut self, bytes: &mut [u8; PACKET]) -> i64 {
        self.counters.push(bytes);
        let packet = Packet(bytes);
        let pid = packet.pid();
        if pid == Pid::NULL {
            return 0;
        }
        let pass = &mut self.pass;
        let moves = pass.clock.moves;
        let ticks = pass.clock.push(packet);
        if pass.clock.moves != moves {
            [&mut pass.pcr, &mut pass.video, &mut pass.audio]
                .into_iter()
                .flatten()
                .for_each(|series| series.pid = None);
        }
        let times = Times::of(packet);
        let is_video = PesHeader::is_video(packet.payload());
        if let Some(time) = packet.pcr().map(Pts) {
            TimeSeries::note(&mut pass.pcr, pid, time);
            set_pcr(bytes, time.plus(self.offset));
        }
        if let Some(times) = times {
            TimeSeries::note(if is_video { &mut pass.video } else { &mut pass.audio }, pid, times.dts);
            set_times(bytes, times.plus(self.offset));
        }
        ticks
    }

    /// Ends a pass. Returns the ticks until the next one's clock begins, or none if the stream has no times.
    pub fn rewind(&mut self) -> Option<i64> {
        let pass = std::mem::take(&mut self.pass);
        let frames = pass.video.or(pass.audio);
        let pacing = pass.pcr.or(frames)?;
        let frames = frames.unwrap_or(pacing);
        let length = (frames.ticks() + frames.step).max(pacing.ticks() + 1);
        self.offset += length;
        self.counters.begin_part();
        Some((length - pacing.ticks()).min(LONGEST_STEP_TICKS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    #[test]
    fn a_file_whose_clock_moves_to_another_pid_keeps_its_pace_and_its_next_pass_goes_on_from_its_end() {
        let clip = |seconds, options| media::clip(seconds, &format!("-s 96x64 -c:v mpeg2video {options}"));
        let file = [clip(1.0, ""), clip(3.0, "-mpegts_start_pid 0x200")].concat();
        let mut restamper = Restamper::default();
        let passes = [(); 2].map(|()| {
            let mut pass = file.clone();
            let ticks: i64 = pass.as_chunks_mut().0.iter_mut().map(|packet| restamper.push(packet)).sum();
            let seconds = (ticks + restamper.rewind().unwrap()) as f64 / Pts::TICKS_PER_SECOND;
            assert!((3.8..4.1).contains(&seconds), "{seconds}");
            pass
        });
        assert_eq!(media::times(&passes[1], media::VIDEO)[0] - media::times(&passes[0], 0x200).last().unwrap(), 3600);
    }
}
