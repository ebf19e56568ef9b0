//! What has come from one run of a sender, by each path.

use super::assembler::PictureAssembler;
use super::pieces::PieceBuffer;
use crate::layered::picture::{Content, Picture};
use crate::layered::wire::{Arrivals, Datagram, Payload, Refusal, Report, nearest};

/// Between reports, in seconds: as a rule, and while pieces are missing.
const REPORT_INTERVAL_SECONDS: f64 = 0.05;
const HURRIED_INTERVAL_SECONDS: f64 = 0.015;
/// A path that is silent for so many seconds is not waited for, and gets no reports.
const SILENCE_SECONDS: f64 = 1.0;
/// A datagram whose numbers leap so far is taken for a stray, unless the one before it leapt about as far.
const LEAP: i64 = Arrivals::SPAN;
/// A picture's planes are waited for at least so many seconds, however short the buffer.
const LEAST_PLANES_TIMEOUT_SECONDS: f64 = 0.08;

#[derive(Clone, Copy)]
struct ReceiverPath {
    highest: i64,
    highest_at: f64,
    arrivals: Arrivals,
    /// The latest picture that something came for.
    picture: i64,
    reported_at: f64,
}

/// How far a path and the base have come.
#[derive(Clone, Copy)]
struct Position {
    sequence: u32,
    piece: u32,
}

/// How far one position is ahead of another.
struct Lead {
    datagrams: i64,
    pieces: i64,
}

impl Position {
    fn lead_over(self, other: Self) -> Lead {
        Lead {
            datagrams: (self.sequence.wrapping_sub(other.sequence) as i32).into(),
            pieces: (self.piece.wrapping_sub(other.piece) as i32).into(),
        }
    }
}

pub struct Session {
    id: u32,
    /// By path: the last that leapt.
    leaps: Vec<Option<Position>>,
    paths: Vec<Option<ReceiverPath>>,
    pub pieces: PieceBuffer,
    assembler: PictureAssembler,
    pub heard_at: f64,
    /// Of the last picture.
    number: Option<u16>,
    /// The piece after which a key picture must come, for the base to be the sender's again.
    broken_at: Option<u32>,
}

/// A session that has ended, with each path's highest sequence number.
pub struct PastSession {
    id: u32,
    highest: Vec<Option<i64>>,
}

impl Payload {
    /// The first piece of its picture or its block.
    fn first(&self) -> u32 {
        match self {
            Self::Piece(piece) => piece.first,
            Self::Parity(shard) => shard.first,
            Self::Fragment { picture, .. } => *picture,
            Self::Greeting { next_piece } => *next_piece,
        }
    }

    /// About the latest piece that it shows to have been sent.
    fn reach(&self) -> u32 {
        if let Self::Piece(piece) = self { piece.number } else { self.first() }
    }
}

impl Session {
    pub fn new(now: f64, datagram: &Datagram, paths: usize) -> Self {
        let first = datagram.payload.first();
        Self {
            id: datagram.session,
            leaps: vec![None; paths],
            paths: vec![None; paths],
            pieces: PieceBuffer::new(first),
            assembler: PictureAssembler::default(),
            heard_at: now,
            number: None,
            broken_at: None,
        }
    }

    /// Whether the datagram cannot go on from those before, as after a long outage.
    pub fn is_foreign(&self, datagram: &Datagram) -> bool {
        datagram.session != self.id || !self.pieces.is_near(datagram.payload.first())
    }

    fn check_leap(&mut self, path: usize, datagram: &Datagram) -> Result<(), Refusal> {
        let position = Position { sequence: datagram.sequence, piece: datagram.payload.reach() };
        let highest = self.paths[path].map_or(datagram.sequence, |own| own.highest as u32);
        let lead = position.lead_over(Position { sequence: highest, piece: self.pieces.latest() });
        if lead.datagrams < LEAP && lead.pieces < LEAP {
            return Ok(());
        }
        let earlier = self.leaps[path].replace(position);
        match earlier.map(|earlier| position.lead_over(earlier)) {
            Some(lead) if (1..LEAP).contains(&lead.datagrams) && lead.pieces.abs() < LEAP => Ok(()),
            _ => Err(Refusal::Malformed),
        }
    }

    pub fn push(&mut self, now: f64, path: usize, datagram: Datagram) -> Result<(), Refusal> {
        self.check_leap(path, &datagram)?;
        let picture = self.pieces.extend_number(datagram.payload.first());
        let own = self.paths[path].get_or_insert(ReceiverPath {
            highest: i64::from(datagram.sequence) - 1,
            highest_at: now,
            arrivals: Arrivals::ALL,
            picture,
            reported_at: f64::MIN,
        });
        let sequence = nearest(own.highest, datagram.sequence);
        if sequence > own.highest {
            own.arrivals.advance(sequence - own.highest);
            own.highest = sequence;
            own.highest_at = now;
        }
        let distance = own.highest - sequence;
        if distance >= Arrivals::SPAN || own.arrivals.has(distance) {
            return Err(Refusal::Replayed);
        }
        own.arrivals.set(distance);
        self.heard_at = now;
        match datagram.payload {
            Payload::Greeting { .. } => self.pieces.expect(now, picture),
            Payload::Parity(shard) => self.pieces.push_shard(now, shard),
            Payload::Piece(piece) => {
                own.picture = own.picture.max(picture);
                self.pieces.push(now, piece);
            }
            Payload::Fragment { fragment, .. } => {
                own.picture = own.picture.max(picture);
                self.pieces.expect(now, picture + 1);
                self.assembler.push_fragment(now, picture, fragment);
            }
        }
        Ok(())
    }

    fn follow(&mut self, first: i64, picture: &Picture) {
        let label = &picture.label;
        let is_next = self.number == Some(label.number.wrapping_sub(1));
        self.number = Some(label.number);
        if label.content == Content::Untouched || (label.is_key() && !label.is_damaged) {
            self.broken_at.take_if(|broken_at| first > self.pieces.extend_number(*broken_at));
        } else if label.is_damaged || !is_next {
            self.broken_at = Some(first as u32);
        }
    }

    pub fn as_past(&self) -> PastSession {
        PastSession { id: self.id, highest: self.paths.iter().map(|path| path.map(|path| path.highest)).collect() }
    }

    pub fn is_waiting(&self) -> bool {
        self.pieces.has_gaps() || !self.assembler.is_empty()
    }

    pub fn ask_for_key(&mut self) {
        self.broken_at.get_or_insert(self.pieces.latest());
    }

    pub fn drain(&mut self, now: f64, buffer: f64, out: &mut Vec<Picture>) {
        while let Some((number, piece)) = self.pieces.pop(now, buffer) {
            self.assembler.push_piece(now, number, &piece);
        }
        let heard = self.paths.iter().flatten().filter(|path| now - path.highest_at < SILENCE_SECONDS);
        let reached = heard.map(|path| path.picture).min().unwrap_or(i64::MAX);
        let planes_timeout = buffer.max(LEAST_PLANES_TIMEOUT_SECONDS);
        while let Some((first, picture)) = self.assembler.pop(now, self.pieces.settled(), reached, planes_timeout) {
            self.follow(first, &picture);
            out.push(picture);
        }
    }

    /// Gives each report that is due, with its path. It says nothing of later hops.
    pub fn report(&mut self, now: f64, mut send: impl FnMut(usize, Report)) {
        let missing = self.pieces.wanted(now);
        let interval = if missing.is_empty() { REPORT_INTERVAL_SECONDS } else { HURRIED_INTERVAL_SECONDS };
        for (at, path) in self.paths.iter_mut().enumerate() {
            let is_due = |path: &&mut ReceiverPath| {
                now - path.reported_at >= interval && now - path.highest_at < SILENCE_SECONDS
            };
            let Some(path) = path.as_mut().filter(is_due) else { continue };
            path.reported_at = now;
            let report = Report {
                session: self.id,
                highest: path.highest as u32,
                held: now - path.highest_at,
                arrivals: path.arrivals,
                broken_at: self.broken_at,
                ceiling: None,
                feeds_player: false,
                missing: missing.clone(),
            };
            send(at, report);
        }
    }
}

impl PastSession {
    pub fn has_had(&self, path: usize, datagram: &Datagram) -> bool {
        self.id == datagram.session
            && self.highest[path].is_some_and(|highest| nearest(highest, datagram.sequence) <= highest)
    }
}
