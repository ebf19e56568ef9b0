//! Fits a frame's new bytes into the places where its old ones were.
//!
//! The output is *in step* while it is the source's own packets. A new frame breaks step. To regain it, a few packets
//! of one zero byte bring the continuity counter round to the source's, so that no later packet needs a change.

use super::carriage::{Carriage, PlacedHeader, Timed};
use super::packing::{PES_PAYLOAD, PesRun, Rewrapped};
use crate::format::Format;
use crate::packet::{COUNTER_MASK, Packet, Pid, write_packet};
use crate::pes::{PesHeader, Times};
use std::ops::Range;

/// H.262 table 6-1.
const PICTURE_START_CODE: [u8; 4] = [0, 0, 1, 0];

#[derive(Clone, Copy)]
pub enum Content<'a> {
    /// The frame as it came.
    Source(&'a [u8]),
    /// Other bytes. Each pair says where a run of slices was, and where it is now.
    New(&'a [u8], &'a [(Range<usize>, Range<usize>)]),
    /// No frame at all.
    Dropped,
}

/// A PES header of the source, and where it goes among some bytes.
#[derive(Clone, Copy)]
struct HeaderAt<'a> {
    offset: usize,
    header: &'a PesHeader,
}

/// The headers, with their offsets counted from `origin`.
fn headers_from(headers: &[PlacedHeader], origin: usize) -> impl Iterator<Item = HeaderAt<'_>> {
    headers.iter().map(move |placed| HeaderAt { offset: placed.offset - origin, header: &placed.header })
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    /// With the continuity counter that the source's packets so far have come to, if any went.
    In(Option<u8>),
    /// The continuity counter of the last packet sent.
    Out(u8),
    /// Nothing has been sent.
    Fresh,
}

#[derive(Clone, PartialEq)]
pub struct Remuxer {
    format: Format,
    pid: Pid,
    step: Step,
    /// What a length that was sent still calls for.
    owed: Option<usize>,
    /// A header whose timestamp belongs to the next frame.
    pending: Option<PesHeader>,
    /// A header of this stream that says nothing.
    bare: PesHeader,
}

impl Remuxer {
    /// For an output that starts where the input does.
    pub fn new(format: Format, pid: Pid) -> Self {
        Self { format, pid, step: Step::In(None), owed: None, pending: None, bare: PesHeader::default() }
    }

    /// For an output that starts at some later frame.
    pub fn joining(format: Format, pid: Pid) -> Self {
        Self { step: Step::Fresh, ..Self::new(format, pid) }
    }

    pub fn pid(&self) -> Pid {
        self.pid
    }

    /// How far this one's continuity counter is ahead of the other's, if that is all that sets them apart.
    pub fn lead_over(&self, other: &Self) -> Option<u8> {
        let (Step::Out(ours), Step::Out(theirs)) = (self.step, other.step) else { return None };
        (other.ahead_by(ours.wrapping_sub(theirs)) == *self).then_some(ours.wrapping_sub(theirs) & COUNTER_MASK)
    }

    pub fn ahead_by(&self, lead: u8) -> Self {
        let step = if let Step::Out(counter) = self.step {
            Step::Out(counter.wrapping_add(lead) & COUNTER_MASK)
        } else {
            self.step
        };
        Self { step, ..self.clone() }
    }

    pub fn rewrap(&mut self, carriage: &Carriage, content: Content) -> Rewrapped {
        if let Some(first) = carriage.headers.first().filter(|first| first.header.stream_id() != 0) {
            self.bare = first.header.bare();
        }
        let content = if carriage.scrambled { Content::Source(&[]) } else { content };
        if let (Step::In(_), Content::Source(_)) = (self.step, content) {
            self.step = Step::In(Some(carriage.counter_after));
            return Rewrapped::untouched();
        }
        let mut runs = vec![PesRun::default()];
        let (lead_headers, own_headers) =
            carriage.headers.split_at(carriage.headers.partition_point(|placed| placed.offset < carriage.lead.len()));
        let own_headers = headers_from(own_headers, carriage.lead.len());
        match self.step {
            Step::In(_) => {
                self.step = Step::Out(carriage.counter_before);
                self.owed = carriage.owed;
                // No access unit begins in a lead, and H.264 has no picture header for this to find.
                self.lay(&mut runs, &carriage.lead, Timed::PictureHeader, headers_from(lead_headers, 0));
            }
            Step::Fresh => self.pending = Some(lead_headers.last().map_or(&self.bare, |last| &last.header).clone()),
            Step::Out(_) => {}
        }
        match content {
            Content::Source(frame) if frame.len() > carriage.tail || carriage.tail == 0 => {
                return self.regain_step(carriage, frame, own_headers.collect(), runs);
            }
            Content::Source(frame) => self.lay(&mut runs, frame, carriage.timed, own_headers),
            Content::Dropped => self.pending = self.pending.take().map(|_| self.bare.clone()),
            Content::New(frame, replaced) => {
                let kept = own_headers.filter_map(|own| Some(HeaderAt { offset: moved(own, replaced)?, ..own }));
                self.lay(&mut runs, frame, carriage.timed, kept);
            }
        }
        self.pack(carriage, &runs, Rewrapped::default())
    }

    /// Breaks off. If the frame that would have been next is known, returns the packets that finish the one before it.
    pub fn close(&mut self, next: Option<&Carriage>) -> Vec<u8> {
        if let (Step::In(Some(counter)), None) = (self.step, next) {
            self.step = Step::Out(counter);
        }
        next.map_or(Vec::new(), |next| {
            self.rewrap(&Carriage { slots: Vec::new(), ..next.clone() }, Content::Dropped).bytes
        })
    }

    /// Packets for frames that the source does not have, in a PES packet of their own. They can only follow a gap.
    pub fn interject(&mut self, frames: &[u8], times: Option<Times>) -> Vec<u8> {
        if !matches!(self.step, Step::Out(_)) {
            return Vec::new();
        }
        let mut runs = vec![PesRun::default()];
        let header = times.map_or(self.bare.clone(), |times| PesHeader::new(self.bare.stream_id(), Some(times)));
        self.begin(&mut runs, header);
        runs[1].bytes.extend_from_slice(frames);
        self.pending.get_or_insert_with(|| self.bare.clone());
        self.pack(&Carriage::default(), &runs, Rewrapped::default()).bytes
    }

    fn regain_step(
        &mut self,
        carriage: &Carriage,
        frame: &[u8],
        mut headers: Vec<HeaderAt>,
        mut runs: Vec<PesRun>,
    ) -> Rewrapped {
        let length = frame.len() - carriage.tail;
        let opens = headers.first().is_some_and(|first| first.offset == 0 && first.header.pts().is_some());
        let keeps_source = carriage.scrambled || (carriage.lead.is_empty() && (opens || self.pending.is_none()));
        // Settle what is owed, and leave a packet of no stated length open for the fillers.
        let mut settlement = vec![PesRun::default()];
        if self.owed.is_some() {
            self.begin(&mut settlement, self.bare.clone());
        }
        if !keeps_source {
            headers.retain(|own| own.offset < length);
            self.lay(&mut runs, &frame[..length], carriage.timed, headers.into_iter());
        }
        let mut out = Rewrapped::default();
        if let Format::Transport(_) = self.format {
            let counter_due = if keeps_source {
                carriage.counter_before
            } else {
                let trial = self.clone().pack(carriage, &runs, Rewrapped::default());
                let packets = Packet::all(&trial.bytes).filter(|packet| packet.has_payload()).count();
                carriage.counter_after.wrapping_sub(packets as u8)
            };
            out = self.fill_up_to(counter_due & COUNTER_MASK, carriage, &settlement);
        }
        if !keeps_source {
            out = self.pack(carriage, &runs, out);
        }
        self.step = Step::In(Some(carriage.counter_after));
        self.pending = None;
        out.keeps_source = keeps_source;
        out
    }

    /// The settlement's packets, and then fillers until the continuity counter is the one that is due.
    fn fill_up_to(&mut self, counter_due: u8, carriage: &Carriage, settlement: &[PesRun]) -> Rewrapped {
        let mut out = Rewrapped::default();
        if self.step != Step::Fresh {
            let start = Carriage { span: carriage.span.clone(), ..Carriage::default() };
            out = self.pack(&start, settlement, out);
        }
        while let Step::Out(counter) = &mut self.step
            && *counter != counter_due
        {
            *counter = (*counter + 1) & COUNTER_MASK;
            write_packet(&mut out.bytes, self.pid, false, *counter, &[], &[0]);
            out.place(carriage.span.start);
        }
        self.step = Step::Out(counter_due);
        out
    }

    /// Adds bytes, with headers at the given offsets. A header at the very end waits for the next frame.
    fn lay<'a>(
        &mut self,
        to: &mut Vec<PesRun>,
        bytes: &[u8],
        timed: Timed,
        headers: impl Iterator<Item = HeaderAt<'a>>,
    ) {
        let mut done = 0;
        for HeaderAt { offset, header } in headers {
            let offset = self.within_reach(bytes, offset.max(done), timed, header);
            self.append(to, &bytes[done..offset]);
            done = offset;
            if header.pts().is_some() || self.pending.is_none() {
                self.pending = Some(header.clone());
            }
        }
        self.append(to, &bytes[done..]);
    }

    /// Where to put a header that was at `offset`. A timestamp belongs to a picture that begins in its packet, and
    /// a program stream's packet ends after `PES_PAYLOAD` bytes, or with the frame.
    fn within_reach(&self, bytes: &[u8], offset: usize, timed: Timed, header: &PesHeader) -> usize {
        if self.format != Format::Program || header.pts().is_none() {
            return offset;
        }
        let (before, after) = bytes.split_at(offset);
        match timed {
            Timed::PictureHeader => match memchr::memmem::find(after, &PICTURE_START_CODE) {
                Some(picture) if picture + PICTURE_START_CODE.len() <= PES_PAYLOAD => offset,
                picture => offset + picture.unwrap_or(after.len()),
            },
            Timed::AccessUnit => {
                let opens_frame = offset <= 1;
                let is_between_fields = has_first_slice(before) && has_first_slice(after);
                if opens_frame || is_between_fields { offset } else { bytes.len() }
            }
        }
    }

    fn append(&mut self, runs: &mut Vec<PesRun>, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if let Some(header) = self.pending.take().or_else(|| (self.owed == Some(0)).then(|| self.bare.clone())) {
                self.begin(runs, header);
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.owed.unwrap_or(usize::MAX)));
            bytes = later;
            self.owed = self.owed.map(|owed| owed - now.len());
            if let Some(last) = runs.last_mut() {
                last.bytes.extend_from_slice(now);
            }
        }
    }

    /// Begins a PES packet. Anything still owed is paid in zeros, which may stand before any start code.
    fn begin(&mut self, runs: &mut Vec<PesRun>, header: PesHeader) {
        if let (Some(last), Some(owed)) = (runs.last_mut(), self.owed.take()) {
            last.bytes.resize(last.bytes.len() + owed, 0);
        }
        runs.push(PesRun { header: Some(header), bytes: Vec::new() });
    }

    /// Appends the packets for these runs, in the carriage's places.
    fn pack(&mut self, carriage: &Carriage, runs: &[PesRun], mut out: Rewrapped) -> Rewrapped {
        out.reserve_for(runs);
        match self.format {
            Format::Transport(_) => {
                let counter = if let Step::Out(counter) = self.step { counter } else { carriage.counter_before };
                let counter = out.pack_transport(carriage, runs, self.pid, counter);
                self.step = Step::Out(counter);
            }
            Format::Program => out.pack_program(carriage, runs, &self.bare),
            Format::Elementary => out.pack_elementary(carriage, runs),
        }
        out
    }
}

/// Where a header goes in the new frame. One amid replaced slices is kept only for its timestamp, which belongs to
/// the picture after them.
fn moved(HeaderAt { offset, header }: HeaderAt, replaced: &[(Range<usize>, Range<usize>)]) -> Option<usize> {
    match replaced.iter().rfind(|(old, _)| old.start < offset) {
        None => Some(offset),
        Some((old, new)) if offset < old.end => header.pts().map(|_| new.end),
        Some((old, new)) => Some(offset - old.end + new.end),
    }
}

/// Whether some H.264 bytes hold the start of a slice whose `first_mb_in_slice` is zero.
fn has_first_slice(bytes: &[u8]) -> bool {
    memchr::memmem::find_iter(bytes, &[0, 0, 1])
        .any(|at| matches!(bytes[at + 3..], [header, 0x80..=0xFF, ..] if matches!(header & 31, 1 | 5)))
}
