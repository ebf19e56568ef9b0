//! Makes a looped file one unbroken stream: each pass's times and continuity counters go on from the last one's.

use super::packet::{PACKET, Packet, Pid};
use super::pes::Pts;
use std::collections::HashMap;

/// A longer step in a clock is a jump, not time passing.
const LONGEST_STEP: i64 = 90_000;

/// How long a clock has run, jumps aside.
#[derive(Clone, Copy)]
struct Run {
    first: Pts,
    last: Pts,
    step: i64,
}

#[derive(Default)]
pub struct Restamper {
    /// Added to every time.
    offset: i64,
    /// For each PID, its last counter, and what this pass adds to the file's.
    counters: HashMap<Pid, (u8, Option<u8>)>,
    /// The first PID with a PCR, and the first video PID or, failing that, any with timestamps.
    clock: Option<(Pid, Run)>,
    pictures: Option<(Pid, bool, Run)>,
}

impl Run {
    fn new(time: Pts) -> Self {
        Self { first: time, last: time, step: 0 }
    }

    /// Returns the ticks that have passed.
    fn advance(&mut self, time: Pts) -> i64 {
        let step = time.since(std::mem::replace(&mut self.last, time));
        if (1..LONGEST_STEP).contains(&step) {
            self.step = step;
        }
        if step == 0 { 0 } else { self.step }
    }
}

impl Restamper {
    /// Returns the ticks by which the packet moves the stream's clock on.
    pub fn push(&mut self, bytes: &mut [u8; PACKET]) -> i64 {
        let (packet, mut ticks) = (Packet(bytes), 0);
        let (pid, counter, pcr, carries) = (packet.pid(), packet.counter(), packet.pcr(), packet.has_payload());
        let (start, readable) = (PACKET - packet.payload().len(), packet.starts() && !packet.is_scrambled());
        if pid == Pid::NULL {
            return 0;
        }
        let (last, shift) = self.counters.entry(pid).or_insert((counter, Some(0)));
        *last = counter.wrapping_add(*shift.get_or_insert((*last + u8::from(carries)).wrapping_sub(counter))) & 15;
        bytes[3] = bytes[3] & 0xF0 | *last;

        if let Some(time) = pcr.map(Pts) {
            let moved = time.plus(self.offset).0 << 7 | u64::from(bytes[10] & 0x7F);
            bytes[6..11].copy_from_slice(&moved.to_be_bytes()[3..]);
            let (clock, run) = self.clock.get_or_insert((pid, Run::new(time)));
            ticks = if *clock == pid { run.advance(time) } else { 0 };
        }
        if let [0, 0, 1, id @ (0xBD | 0xC0..=0xEF | 0xFD), _, _, 0x80..=0xBF, flags @ 0x80..=0xFF, _, times @ ..] =
            &mut bytes[start..]
            && readable
        {
            let mut decoding = None;
            for stamp in times.as_chunks_mut::<5>().0.iter_mut().take(usize::from(*flags >> 6) - 1) {
                decoding = Some(Pts::read(stamp));
                *stamp = Pts::read(stamp).plus(self.offset).bytes(stamp[0] >> 4);
            }
            let is_video = *id & 0xF0 == 0xE0;
            match (&mut self.pictures, decoding) {
                (Some((known, _, run)), Some(time)) if *known == pid => {
                    let passed = run.advance(time);
                    ticks = if self.clock.is_none() { passed } else { ticks };
                }
                (Some((_, was_video, _)), _) if *was_video || !is_video => {}
                (pictures, time) => *pictures = time.map(|time| (pid, is_video, Run::new(time))),
            }
        }
        ticks
    }

    /// Ends a pass. Returns the ticks until the next one's clock begins, or none if the stream has no times.
    pub fn rewind(&mut self) -> Option<i64> {
        let (clock, pictures) = (self.clock.take().map(|(_, run)| run), self.pictures.take().map(|(.., run)| run));
        let (pacing, span) = (clock.or(pictures)?, |run: Run| run.last.since(run.first));
        let length = pictures.map_or(span(pacing) + pacing.step, |run| span(run) + run.step).max(span(pacing) + 1);
        self.offset += length;
        self.counters.values_mut().for_each(|(_, shift)| *shift = None);
        Some((length - span(pacing)).min(LONGEST_STEP))
    }
}
