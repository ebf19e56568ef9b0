//! Receives one link, by one path or two, and gives its pictures in order. It does no pixel work.

mod assembler;
mod pieces;
mod session;

use super::picture::Picture;
use super::wire::{Datagram, Lane, Refusal, Report};
use session::{PastSession, Session};
use std::collections::VecDeque;

/// Another session is taken up once the present one has been silent for so many seconds.
const TAKEOVER_SECONDS: f64 = 0.5;
/// So many earlier sessions are remembered, so that a replay of one is known.
const PAST_SESSIONS: usize = 16;

/// What became of the datagrams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Pieces of the base.
    pub lost: u64,
    pub repaired: u64,
    /// By `Refusal`.
    pub refused: [u64; Refusal::NAMES.len()],
}

pub struct Receiver {
    paths: usize,
    buffer: f64,
    session: Option<Session>,
    past: VecDeque<PastSession>,
    /// The highest base rate that the links after this node can take.
    pub ceiling: Option<f64>,
    /// One of those is silent.
    pub feeds_player: bool,
    /// Since it was last taken.
    pub tally: Tally,
}

impl Receiver {
    /// `buffer` is how long a missing piece is waited for.
    pub fn new(paths: usize, buffer: f64) -> Self {
        Self {
            paths,
            buffer,
            session: None,
            past: VecDeque::new(),
            ceiling: None,
            feeds_player: false,
            tally: Tally::default(),
        }
    }

    /// Takes what has come by a path. The lanes have a socket each, so their order is lost. Those that are of no use
    /// are counted, and the places of the others are returned.
    pub fn push<'a>(
        &mut self,
        now: f64,
        path: usize,
        datagrams: impl IntoIterator<Item = (Lane, &'a [u8])>,
    ) -> Vec<usize> {
        let mut parsed = Vec::new();
        for (at, (lane, bytes)) in datagrams.into_iter().enumerate() {
            match Datagram::read(lane, bytes) {
                Ok(datagram) => parsed.push((at, datagram)),
                Err(refusal) => self.tally.refused[refusal as usize] += 1,
            }
        }
        let first = parsed.first().map_or(0, |(_, datagram)| datagram.sequence);
        parsed.sort_by_key(|(_, datagram)| datagram.sequence.wrapping_sub(first) as i32);
        let mut taken = Vec::new();
        for (at, datagram) in parsed {
            match self.take(now, path, datagram) {
                Ok(()) => taken.push(at),
                Err(refusal) => self.tally.refused[refusal as usize] += 1,
            }
        }
        taken
    }

    fn take(&mut self, now: f64, path: usize, datagram: Datagram) -> Result<(), Refusal> {
        if let Some(session) = self.session.as_mut().filter(|session| !session.is_foreign(&datagram)) {
            return session.push(now, path, datagram);
        }
        if self.session.as_ref().is_some_and(|session| now - session.heard_at < TAKEOVER_SECONDS) {
            return Err(Refusal::Replayed);
        }
        let present = self.session.as_ref().map(Session::as_past);
        if self.past.iter().chain(&present).any(|past| past.has_had(path, &datagram)) {
            return Err(Refusal::Replayed);
        }
        self.past.extend(present);
        if self.past.len() > PAST_SESSIONS {
            self.past.pop_front();
        }
        let session = self.session.insert(Session::new(now, &datagram, self.paths));
        session.push(now, path, datagram)
    }

    /// Whether time alone may give it something to do.
    pub fn is_waiting(&self) -> bool {
        self.session.as_ref().is_some_and(Session::is_waiting)
    }

    /// For a decoder that starts now, or a link that this node feeds.
    pub fn ask_for_key(&mut self) {
        self.session.iter_mut().for_each(Session::ask_for_key);
    }

    pub fn drain(&mut self, now: f64, out: &mut Vec<Picture>) {
        let Some(session) = &mut self.session else { return };
        session.drain(now, self.buffer, out);
        self.tally.lost += std::mem::take(&mut session.pieces.lost);
        self.tally.repaired += std::mem::take(&mut session.pieces.repaired);
    }

    /// Gives each report that is due, with its path.
    pub fn report(&mut self, now: f64, mut send: impl FnMut(usize, &[u8])) {
        let Some(session) = &mut self.session else { return };
        session.report(now, |path, report| {
            send(path, &Report { ceiling: self.ceiling, feeds_player: self.feeds_player, ..report }.write());
        });
    }
}
