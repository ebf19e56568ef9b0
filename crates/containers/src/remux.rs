//! Fits a frame's new bytes into the places where its old ones were.
//!
//! The output is *in step* while it is the source's own packets. A new frame breaks step. To regain it, a few packets
//! of one zero byte bring the continuity counter round to the source's, so that no later packet needs a change.

use super::format::Format;
use super::packet::{Pid, room, write_packet};
use super::pes::{PesHeader, Times};
use super::track::{Carriage, Timed};
use std::ops::Range;

/// The payload of a program stream's packet: with its headers, about a DVD sector.
const PES_PAYLOAD: usize = 2016;

#[derive(Clone, Copy)]
pub enum Content<'a> {
    /// The frame as it came.
    Source(&'a [u8]),
    /// Other bytes. Each pair says where a run of slices was, and where it is now.
    New(&'a [u8], &'a [(Range<usize>, Range<usize>)]),
    /// No frame at all.
    Dropped,
}

/// What to send for a frame.
#[derive(Debug, Default)]
pub struct Rewrapped {
    /// Whether the source's own packets go out too, after the new ones.
    pub keeps_source: bool,
    bytes: Vec<u8>,
    /// For each new packet, the piece of the input that it goes before, and where it ends in `bytes`.
    places: Vec<(u64, usize)>,
    given: usize,
}

impl Rewrapped {
    pub fn is_untouched(&self) -> bool {
        self.keeps_source && self.places.is_empty()
    }

    /// The next new packet that is due by the `at`th piece of the input.
    pub fn next_due(&mut self, at: u64) -> Option<&[u8]> {
        let &(_, end) = self.places.get(self.given).filter(|place| place.0 <= at)?;
        let start = self.given.checked_sub(1).map_or(0, |last| self.places[last].1);
        self.given += 1;
        Some(&self.bytes[start..end])
    }

    fn place(&mut self, at: u64) {
        self.places.push((at, self.bytes.len()));
    }
}

/// Video bytes, after a PES header or after whatever went before.
struct Segment {
    header: Option<PesHeader>,
    bytes: Vec<u8>,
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
        (other.ahead_by(ours.wrapping_sub(theirs)) == *self).then_some(ours.wrapping_sub(theirs) & 15)
    }

    pub fn ahead_by(&self, lead: u8) -> Self {
        let step =
            if let Step::Out(counter) = self.step { Step::Out(counter.wrapping_add(lead) & 15) } else { self.step };
        Self { step, ..self.clone() }
    }

    pub fn rewrap(&mut self, carriage: &Carriage, content: Content) -> Rewrapped {
        if let Some((_, header)) = carriage.headers.first().filter(|(_, header)| header.0[3] != 0) {
            self.bare = header.bare();
        }
        let content = if carriage.scrambled { Content::Source(&[]) } else { content };
        if let (Step::In(_), Content::Source(_)) = (self.step, content) {
            self.step = Step::In(Some(carriage.counters[1]));
            return Rewrapped { keeps_source: true, ..Rewrapped::default() };
        }
        let mut segments = vec![Segment { header: None, bytes: Vec::new() }];
        let (lead_headers, own_headers) =
            carriage.headers.split_at(carriage.headers.partition_point(|(offset, _)| *offset < carriage.lead.len()));
        let own_headers = own_headers.iter().map(|(offset, header)| (offset - carriage.lead.len(), header));
        match self.step {
            Step::In(_) => {
                (self.step, self.owed) = (Step::Out(carriage.counters[0]), carriage.owed);
                let headers = lead_headers.iter().map(|(at, header)| (*at, header));
                // No access unit begins in a lead, and H.264 has no picture header for this to find.
                self.lay(&mut segments, &carriage.lead, Timed::PictureHeader, headers);
            }
            Step::Fresh => self.pending = Some(lead_headers.last().map_or(&self.bare, |(_, header)| header).clone()),
            Step::Out(_) => {}
        }
        match content {
            Content::Source(frame) if frame.len() > carriage.tail || carriage.tail == 0 => {
                return self.regain_step(carriage, frame, own_headers.collect(), segments);
            }
            Content::Source(frame) => self.lay(&mut segments, frame, carriage.timed, own_headers),
            Content::Dropped => self.pending = self.pending.take().map(|_| self.bare.clone()),
            Content::New(frame, replaced) => {
                let kept = own_headers.filter_map(|(offset, header)| Some((moved(offset, header, replaced)?, header)));
                self.lay(&mut segments, frame, carriage.timed, kept);
            }
        }
        self.pack(carriage, &segments, None)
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
        let mut segments = vec![Segment { header: None, bytes: Vec::new() }];
        let header = times.map_or(self.bare.clone(), |times| PesHeader::new(self.bare.0[3], Some(times)));
        self.begin(&mut segments, header);
        segments[1].bytes.extend_from_slice(frames);
        self.pending.get_or_insert_with(|| self.bare.clone());
        self.pack(&Carriage::default(), &segments, None).bytes
    }

    fn regain_step(
        &mut self,
        carriage: &Carriage,
        frame: &[u8],
        mut headers: Vec<(usize, &PesHeader)>,
        mut segments: Vec<Segment>,
    ) -> Rewrapped {
        let (length, mut out) = (frame.len() - carriage.tail, Rewrapped::default());
        let opens = headers.first().is_some_and(|(offset, header)| *offset == 0 && header.pts().is_some());
        let keeps_source = carriage.scrambled || (carriage.lead.is_empty() && (opens || self.pending.is_none()));
        // Settle what is owed, and leave a packet of no stated length open for the fillers.
        let mut settlement = vec![Segment { header: None, bytes: Vec::new() }];
        if self.owed.is_some() {
            self.begin(&mut settlement, self.bare.clone());
        }
        if !keeps_source {
            headers.retain(|(offset, _)| *offset < length);
            self.lay(&mut segments, &frame[..length], carriage.timed, headers.into_iter());
        }
        let body = Some(carriage).filter(|_| !keeps_source);
        if let Format::Transport(_) = self.format {
            let count = |packets: Rewrapped| packets.bytes.chunks(188).filter(|packet| packet[3] & 0x10 != 0).count();
            let packets = body.map_or(0, |body| count(self.clone().pack(body, &segments, None)));
            let due = carriage.counters[usize::from(!keeps_source)].wrapping_sub(packets as u8) & 15;
            let start = Carriage { span: carriage.span.clone(), ..Carriage::default() };
            if self.step != Step::Fresh {
                out = self.pack(&start, &settlement, None);
            }
            while let Step::Out(counter) = &mut self.step
                && *counter != due
            {
                *counter = (*counter + 1) & 15;
                write_packet(&mut out.bytes, self.pid, false, *counter, &[], &[0]);
                out.place(carriage.span.start);
            }
            self.step = Step::Out(due);
        }
        if let Some(body) = body {
            out = self.pack(body, &segments, Some(out));
        }
        (self.step, self.pending) = (Step::In(Some(carriage.counters[1])), None);
        Rewrapped { keeps_source, ..out }
    }

    /// Adds bytes, with headers at the given offsets. A header at the very end waits for the next frame.
    fn lay<'a>(
        &mut self,
        to: &mut Vec<Segment>,
        bytes: &[u8],
        timed: Timed,
        headers: impl Iterator<Item = (usize, &'a PesHeader)>,
    ) {
        let mut done = 0;
        for (offset, header) in headers {
            let offset = self.within_reach(bytes, offset.max(done), timed, header);
            self.append(to, &bytes[done..offset]);
            done = offset;
            if header.pts().is_some() || self.pending.is_none() {
                self.pending = Some(header.clone());
            }
        }
        self.append(to, &bytes[done..]);
    }

    /// Where to put a header that was at `offset`. A timestamp belongs to a picture that begins in its packet, and a program stream's
    /// packet ends after `PES_PAYLOAD` bytes, or with the frame.
    fn within_reach(&self, bytes: &[u8], offset: usize, timed: Timed, header: &PesHeader) -> usize {
        if self.format != Format::Program || header.pts().is_none() {
            return offset;
        }
        let (before, after) = bytes.split_at(offset);
        match timed {
            Timed::PictureHeader => match memchr::memmem::find(after, &[0, 0, 1, 0]) {
                Some(picture) if picture + 4 <= PES_PAYLOAD => offset,
                picture => offset + picture.unwrap_or(after.len()),
            },
            Timed::AccessUnit => {
                let opens_frame = offset <= 1;
                let is_between_fields = has_first_slice(before) && has_first_slice(after);
                if opens_frame || is_between_fields { offset } else { bytes.len() }
            }
        }
    }

    fn append(&mut self, segments: &mut Vec<Segment>, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if let Some(header) = self.pending.take().or_else(|| (self.owed == Some(0)).then(|| self.bare.clone())) {
                self.begin(segments, header);
            }
            let (now, later) = bytes.split_at(bytes.len().min(self.owed.unwrap_or(usize::MAX)));
            (bytes, self.owed) = (later, self.owed.map(|owed| owed - now.len()));
            segments.last_mut().into_iter().for_each(|last| last.bytes.extend_from_slice(now));
        }
    }

    /// Begins a PES packet. Anything still owed is paid in zeros, which may stand before any start code.
    fn begin(&mut self, segments: &mut Vec<Segment>, header: PesHeader) {
        if let (Some(last), Some(owed)) = (segments.last_mut(), self.owed.take()) {
            last.bytes.resize(last.bytes.len() + owed, 0);
        }
        segments.push(Segment { header: Some(header), bytes: Vec::new() });
    }

    fn pack(&mut self, carriage: &Carriage, segments: &[Segment], after: Option<Rewrapped>) -> Rewrapped {
        let mut out = after.unwrap_or_default();
        let total: usize = segments.iter().map(|segment| segment.bytes.len()).sum();
        out.bytes.reserve(total + total / 16 + 1024);
        // Packets are spread over the old ones' places, so none arrives later than its share of the source did.
        let place = |sent: usize| carriage.slots.get(sent * carriage.slots.len() / total.max(1));
        let mut sent = 0;
        match self.format {
            Format::Transport(_) => self.pack_transport(carriage, segments, &mut out),
            Format::Program => {
                for segment in segments {
                    for (index, payload) in segment.bytes.chunks(PES_PAYLOAD).enumerate() {
                        let header = segment.header.as_ref().filter(|_| index == 0).unwrap_or(&self.bare);
                        header.write(&mut out.bytes, Some(payload.len()));
                        out.bytes.extend_from_slice(payload);
                        out.place(place(sent).map_or(carriage.span.start, |slot| slot.at));
                        sent += payload.len();
                    }
                }
            }
            Format::Elementary => {
                segments.iter().for_each(|segment| out.bytes.extend_from_slice(&segment.bytes));
                out.place(carriage.span.start);
            }
        }
        out
    }

    fn pack_transport(&mut self, carriage: &Carriage, segments: &[Segment], out: &mut Rewrapped) {
        let (mut flat, mut starts) = (Vec::new(), Vec::new());
        for segment in segments {
            if let Some(header) = &segment.header {
                starts.push(flat.len());
                header.write(&mut flat, None);
            }
            flat.extend_from_slice(&segment.bytes);
        }
        let mut counter = if let Step::Out(counter) = self.step { counter } else { carriage.counters[0] };
        let mut send = |sent: usize, at: u64, field: &[u8]| {
            let next = starts.partition_point(|&start| start <= sent);
            let end = (sent + room(field)).min(*starts.get(next).unwrap_or(&flat.len()));
            counter = (counter + u8::from(end > sent)) & 15;
            let opens = end > sent && starts[..next].last() == Some(&sent);
            write_packet(&mut out.bytes, self.pid, opens, counter, field, &flat[sent..end]);
            out.place(at);
            end
        };
        let mut sent = 0;
        for (index, slot) in carriage.slots.iter().enumerate() {
            if !slot.field.is_empty() {
                sent = send(sent, slot.at, &slot.field);
            }
            while sent * carriage.slots.len() < flat.len() * (index + 1) {
                sent = send(sent, slot.at, &[]);
            }
        }
        while sent < flat.len() {
            sent = send(sent, carriage.span.start, &[]);
        }
        self.step = Step::Out(counter);
    }
}

/// Where a header goes in the new frame. One amid replaced slices is kept only for its timestamp, which belongs to
/// the picture after them.
fn moved(offset: usize, header: &PesHeader, replaced: &[(Range<usize>, Range<usize>)]) -> Option<usize> {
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
