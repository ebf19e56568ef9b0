//! MPEG-2 behind the interface of an engine: it names the two references, and hands the work to the other modules.

use super::continuation::{self, GroupLength};
use super::decode::decode;
use super::encode::{self, Original, encode, without_stuffing};
use super::engine_profile::ENGINE_PROFILE;
use super::macroblock::{BACKWARD, FORWARD};
use super::parse::{ParsedFrame, parse, sample};
use super::syntax::{CodedFrame, HeaderReader, Sequence, Splitter, USER_DATA, sections, sequence_header};
use super::{forecast, inheritance, summary};
use crate::engine::{
    self, BitCurve, Continuation, Description, Encoded, Findings, FrameId, FrameReader, Inheritance, Job, Kind,
    MacroblockCost, NumberShift, OpenGop, Opening, Outline, OutlinedFrame, Pairing, Plan, Reference, References, Scan,
    SetId, SetLedger, SetLevel, Undecodable, UserData,
};
use crate::picture::{Frame, FramePool, Match, MotionField, Shift};
use std::sync::Arc;

/// No frame is larger: the 4:2:2 profile's buffer holds 5.9 MB at High Level.
const LARGEST_FRAME: usize = 6 << 20;
/// Each macroblock is intra at least once in so many predictions (H.262 annex A).
const REFRESH_LIMIT: usize = 132;

/// The last two reference frames. At the start of a stream, these are names for frames that never came.
#[derive(Clone, Copy)]
struct Dpb {
    older: FrameId,
    newer: FrameId,
    /// Reference frames so far.
    count: i64,
}

impl Dpb {
    fn empty() -> Self {
        Self { older: FrameId::fresh(), newer: FrameId::fresh(), count: 0 }
    }

    fn with(self, reference: FrameId) -> Self {
        Self { older: self.newer, newer: reference, count: self.count + 1 }
    }
}

pub struct Reader {
    splitter: Splitter,
    headers: HeaderReader,
    dpb: Dpb,
    /// As it stood before the last frame.
    earlier_dpb: Dpb,
    gop: OpenGop,
    group_length: GroupLength,
    ledger: SetLedger,
}

impl Default for Reader {
    fn default() -> Self {
        let dpb = Dpb::empty();
        Self {
            splitter: Splitter::default(),
            headers: HeaderReader::default(),
            dpb,
            earlier_dpb: dpb,
            gop: OpenGop::default(),
            group_length: GroupLength::default(),
            ledger: SetLedger::default(),
        }
    }
}

impl Reader {
    fn outline(&mut self, frame: &Description, bytes: &[u8]) -> Outline {
        let mut sent = self.ledger.open_frame();
        if frame.has_parameters {
            sent.note_set(SetId { level: SetLevel::Sequence, number: 0 }, sequence_header(bytes));
        }
        sent.note_slice();
        let opening = (frame.kind == Kind::I).then_some(if frame.closed { Opening::Closed } else { Opening::Open });
        self.gop.advance(frame, opening);
        Outline {
            opening,
            is_reference: frame.is_reference,
            is_leading: self.gop.is_leading(),
            pairing: Pairing::Frame,
            size: Some(frame.format.size()),
            seconds: frame.seconds,
            filler_bytes: 0,
            refresh_limit: Some(REFRESH_LIMIT),
            parameters: sent.close(),
        }
    }
}

impl FrameReader for Reader {
    fn push(&mut self, bytes: &[u8]) {
        self.splitter.push(bytes);
    }

    fn pending(&self) -> &[u8] {
        self.splitter.pending()
    }

    fn frame_length(&mut self) -> Option<usize> {
        self.splitter.frame_length()
    }

    fn take(&mut self, length: usize) -> Vec<u8> {
        self.splitter.take(length)
    }

    fn largest_frame(&self) -> usize {
        LARGEST_FRAME
    }

    fn read(&mut self, bytes: &[u8]) -> Result<Arc<dyn engine::CodedFrame>, Undecodable> {
        let headers = self.headers.read(bytes)?;
        let id = FrameId::fresh();
        self.earlier_dpb = self.dpb;
        if headers.is_reference() {
            self.dpb = self.dpb.with(id);
        }
        let sides = Sides::of(headers.kind(), self.earlier_dpb);
        let first = &headers.pictures[0].header;
        let description = Description {
            is_output: true,
            id,
            kind: headers.kind(),
            is_reference: headers.is_reference(),
            // B frames are shown just before the reference that they follow.
            display_order: 2 * self.dpb.count - i64::from(!headers.is_reference()),
            references: sides.in_directions(headers.directions()),
            retained: vec![self.dpb.older, self.dpb.newer],
            seconds: headers.seconds(),
            has_parameters: headers.has_sequence_header,
            closed: headers.closed,
            field_pictures: if first.is_frame() { 0 } else { 2 },
            repeats_field: first.repeat_first_field,
            scan: match first.is_frame() {
                _ if headers.sequence.progressive || first.progressive_frame => Scan::Progressive,
                true if first.top_field_first => Scan::TopFirst,
                false if first.parity() == 0 => Scan::TopFirst,
                _ => Scan::BottomFirst,
            },
            reorder_depth: Some(usize::from(!headers.sequence.low_delay)),
            engine: &ENGINE_PROFILE,
            format: headers.sequence.format(),
        };
        let outline = self.outline(&description, bytes);
        let ended_group = self.group_length.advance(&headers);
        let continuation = (continuation::is_possible(&headers) && self.earlier_dpb.count > 0)
            .then(|| Continuation { reference: sides.forward, held: vec![sides.forward] });
        Ok(Arc::new(Coded { description, outline, headers, sides, ended_group, continuation }))
    }

    fn withdraw(&mut self) {
        self.dpb = self.earlier_dpb;
    }
}

/// What a frame predicts from. An I frame's second field, and its concealment, look forward.
#[derive(Clone, Copy)]
struct Sides {
    forward: FrameId,
    backward: Option<FrameId>,
    /// The directions that it cannot be decoded in, since their frames never came.
    lacking: u8,
}

impl Sides {
    fn of(kind: Kind, dpb: Dpb) -> Self {
        if kind != Kind::B {
            // A stream that refreshes by intra slices may never have an I frame, so P frames start from grey.
            return Self { forward: dpb.newer, backward: None, lacking: 0 };
        }
        let lacking = match dpb.count {
            0 => FORWARD | BACKWARD,
            1 => FORWARD,
            _ => 0,
        };
        Self { forward: dpb.older, backward: Some(dpb.newer), lacking }
    }

    /// Forward, then backward.
    fn only(self, directions: u8) -> [Option<FrameId>; 2] {
        let forward = Some(self.forward).filter(|_| directions & FORWARD != 0);
        let backward = self.backward.filter(|_| directions & BACKWARD != 0);
        [forward, backward]
    }

    fn in_directions(self, directions: u8) -> Vec<FrameId> {
        self.only(directions).into_iter().flatten().collect()
    }

    fn look_up<T: Copy>(self, directions: u8, references: &References<T>) -> [Option<T>; 2] {
        self.only(directions).map(|id| references.get(id?).copied())
    }
}

const BOTH: u8 = FORWARD | BACKWARD;

#[derive(Clone)]
struct Coded {
    description: Description,
    outline: Outline,
    headers: CodedFrame,
    sides: Sides,
    /// If it has a GOP header: the frames of the GOP before.
    ended_group: Option<u16>,
    continuation: Option<Continuation>,
}

impl OutlinedFrame for Coded {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn without_stuffing(&self, bytes: &[u8]) -> Encoded {
        without_stuffing(&self.headers, bytes)
    }

    fn advance_shift(&self, is_continuation: bool, shift: &mut NumberShift) -> NumberShift {
        if let Some(frames) = self.ended_group {
            shift.order = if is_continuation { shift.order.wrapping_add(frames.into()) } else { 0 };
        }
        *shift
    }

    fn apply_shift(&self, shift: NumberShift, frames: &mut Encoded) {
        continuation::shift_temporal_references(shift.order, &mut frames.bytes);
    }
}

impl engine::CodedFrame for Coded {
    fn description(&self) -> &Description {
        &self.description
    }

    fn parse(self: Arc<Self>, bytes: &[u8], _: &References<MotionField>) -> Arc<dyn engine::ParsedFrame> {
        let slices = parse(&self.headers, bytes);
        Arc::new(Parsed::new(self, slices))
    }

    fn sample(self: Arc<Self>, bytes: &[u8], _: &References<MotionField>) -> Arc<dyn engine::ParsedFrame> {
        let slices = sample(&self.headers, bytes);
        Arc::new(Parsed::new(self, slices))
    }

    fn continuation(&self) -> Option<&Continuation> {
        self.continuation.as_ref()
    }

    fn user_data(&self, bytes: &[u8]) -> Vec<UserData> {
        let headers = &bytes[..self.headers.pictures[0].slices.start];
        let own = sections(headers).filter(|(code, _)| *code == USER_DATA);
        own.filter_map(|(_, range)| UserData::of(headers[range].get(4..)?)).collect()
    }

    fn decoding_seconds(&self, bytes: usize) -> f64 {
        25e-9 * bytes as f64 + 100e-9 * self.description.format.geometry.macroblocks() as f64
    }
}

struct Parsed {
    coded: Arc<Coded>,
    slices: ParsedFrame,
    findings: Findings,
    /// The directions that a recoded frame may predict in.
    usable: u8,
}

impl Parsed {
    fn new(coded: Arc<Coded>, slices: ParsedFrame) -> Self {
        let sides = coded.sides;
        // A B frame that does without a side may belong to a closed GOP.
        let usable = if coded.headers.is_reference() { FORWARD } else { slices.directions };
        let findings = Findings {
            follows_loss: false,
            damaged_slices: slices.damaged_slices,
            lost_macroblocks: slices.lost_macroblocks,
            stuffing_bytes: slices.stuffing_bytes,
            used: sides.in_directions(slices.directions),
            repeatable: Some(sides.forward).filter(|_| usable & FORWARD != 0),
            may_use: if coded.description.kind == Kind::I { Vec::new() } else { coded.description.references.clone() },
            is_sample: slices.is_sample,
            is_concealable: false,
            lacks_references: slices.directions & sides.lacking != 0,
        };
        Self { coded, slices, findings, usable }
    }

    fn sequence(&self) -> &Sequence {
        &self.coded.headers.sequence
    }
}

impl engine::ParsedFrame for Parsed {
    fn description(&self) -> &Description {
        &self.coded.description
    }

    fn findings(&self) -> &Findings {
        &self.findings
    }

    fn footprint(&self) -> usize {
        self.slices.footprint()
    }

    fn motion_field(&self) -> Option<MotionField> {
        None
    }

    fn inheritance(&self) -> Inheritance {
        let description = &self.coded.description;
        let links = inheritance::links(&self.coded.headers, &self.slices);
        let references = if links.is_empty() { Vec::new() } else { description.references.clone() };
        Inheritance::new(description, references, links)
    }

    fn bit_curve(&self, bytes: usize, factors: Option<&[f32]>) -> BitCurve {
        forecast::bit_curve(&self.coded.headers, &self.slices, bytes, factors)
    }

    fn shifts(&self) -> Option<Vec<Option<Shift>>> {
        summary::shifts(&self.coded.headers, &self.slices)
    }

    fn macroblock_costs(&self) -> Vec<MacroblockCost> {
        summary::costs(self.sequence().geometry(), &self.slices)
    }

    fn decode(&self, references: &References<&Frame>, pool: &FramePool) -> Frame {
        decode(&self.coded.headers, &self.slices, self.coded.sides.look_up(BOTH, references), pool)
    }

    fn predicted(&self, matches: &[Match]) -> Option<Arc<dyn engine::ParsedFrame>> {
        let reference = self.coded.continuation.as_ref()?.reference;
        let headers = continuation::headers(&self.coded.headers, matches);
        let modes = continuation::modes(&self.slices, &headers.pictures[0].header, matches);
        let description =
            Description { kind: Kind::P, closed: false, references: vec![reference], ..self.coded.description.clone() };
        let coded = Coded { description, headers, ..Coded::clone(&self.coded) };
        Some(Arc::new(Self::new(Arc::new(coded), modes)))
    }

    fn recode(&self, job: &Job, plan: &Plan) -> Encoded {
        let sides = self.coded.sides;
        let source = Original { pixels: job.pixels, references: frames(sides.look_up(BOTH, job.source_references)) };
        let own_job = encode::Job {
            coded: &self.coded.headers,
            bytes: job.bytes,
            parsed: &self.slices,
            source: Some(source).filter(|_| !self.coded.description.is_open_loop(job.effort)),
            references: frames(sides.look_up(self.usable, job.viewer_references)),
            reference_steps: sides
                .look_up(BOTH, job.viewer_references)
                .map(|held| held.map_or(&[][..], |held| held.steps)),
            effort: job.effort,
            free_modes: job.free_modes,
            always_reconstruct: job.always_reconstruct,
            pool: job.pool,
        };
        let mut encoded = encode(&own_job, plan);
        let header = &self.coded.headers.pictures[0].header;
        if self.coded.continuation.is_some() && header.kind == Kind::P {
            continuation::rewrite_headers(header, &mut encoded);
        }
        encoded
    }
}

fn frames(references: [Option<Reference<'_>>; 2]) -> [Option<&Frame>; 2] {
    references.map(|reference| Some(reference?.frame))
}
