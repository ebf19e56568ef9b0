//! Makes pictures of pieces that come in order, and of whatever fragments came for them.

use crate::layered::picture::{Content, Fragment, Label, Picture};
use crate::layered::wire::Piece;
use containers::Packet;
use std::collections::{BTreeMap, VecDeque};

/// No more fragments than this wait for their pictures, and no more pictures for their fragments.
const MOST_FRAGMENTS: usize = 16_384;
const MOST_PICTURES: usize = 1024;
/// A fragment that was overtaken is waited for so many seconds.
const REORDERING_SECONDS: f64 = 0.015;

struct PartialPicture {
    first: i64,
    end: i64,
    /// The piece that should come next.
    next: i64,
    label: Label,
    base: Vec<u8>,
    /// When something last came for it, and when every path had gone on to later pictures.
    heard_at: f64,
    passed_at: Option<f64>,
}

#[derive(Default)]
pub struct PictureAssembler {
    partials: VecDeque<PartialPicture>,
    /// By picture and index.
    fragments: BTreeMap<(i64, u16), Fragment>,
    /// Of the last picture that had one.
    label: Option<Label>,
}

impl PartialPicture {
    /// The base is one slice, so its video is of no use after a gap.
    fn append(&mut self, number: i64, piece: &Piece) {
        self.label.is_damaged |= number != self.next;
        let is_cut_off = self.label.content != Content::Untouched && number != self.next;
        if !is_cut_off {
            self.next = number + 1;
        }
        for packet in Packet::all(&piece.packets).filter(|packet| !is_cut_off || packet.pid() != self.label.pid) {
            self.base.extend_from_slice(packet.0);
        }
    }
}

impl PictureAssembler {
    pub fn push_piece(&mut self, now: f64, number: i64, piece: &Piece) {
        let first = number - i64::from(piece.number.wrapping_sub(piece.first));
        if self.partials.back().is_none_or(|partial| partial.first != first) {
            // A picture that has lost its label is taken to be the next, and like the last, but its video is gone.
            let guess = self.label.map(|label| Label {
                number: label.number.wrapping_add(1),
                content: if label.content == Content::Untouched { label.content } else { Content::NoFrame },
                ..label
            });
            let Some(label) = piece.label.or(guess) else { return };
            self.label = Some(label);
            let end = first + i64::from(piece.count);
            self.partials.push_back(PartialPicture {
                first,
                end,
                next: first,
                label,
                base: Vec::new(),
                heard_at: now,
                passed_at: None,
            });
        }
        if let Some(partial) = self.partials.back_mut() {
            partial.append(number, piece);
            partial.heard_at = now;
        }
    }

    pub fn push_fragment(&mut self, now: f64, picture: i64, fragment: Fragment) {
        self.fragments.entry((picture, fragment.index)).or_insert(fragment);
        if self.fragments.len() > MOST_FRAGMENTS {
            self.fragments.pop_last();
        }
        if let Some(partial) = self.partials.back_mut().filter(|partial| partial.first == picture) {
            partial.heard_at = now;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.partials.is_empty()
    }

    /// The next picture, with its first piece's number. The pieces before `settled` have come or are given up, and
    /// every path has reached the picture `reached`.
    pub fn pop(&mut self, now: f64, settled: i64, reached: i64, planes_timeout: f64) -> Option<(i64, Picture)> {
        for partial in self.partials.iter_mut().take_while(|partial| partial.first < reached) {
            partial.passed_at.get_or_insert(now);
        }
        let is_crowded = self.partials.len() > MOST_PICTURES;
        let has_successor = self.partials.len() > 1;
        let is_ready = |partial: &mut PartialPicture| {
            let is_passed = partial.passed_at.is_some_and(|at| now - at > REORDERING_SECONDS);
            let has_planes = partial.label.frame().is_some();
            (has_successor || partial.end <= settled)
                && (!has_planes || is_passed || now - partial.heard_at > planes_timeout)
        };
        let partial = self.partials.pop_front_if(|partial| is_crowded || is_ready(partial))?;
        let later = self.fragments.split_off(&(partial.first + 1, 0));
        let own = std::mem::replace(&mut self.fragments, later).into_iter();
        let fragments =
            own.filter(|((picture, _), _)| *picture == partial.first).map(|(_, fragment)| fragment).collect();
        let label = Label { is_damaged: partial.label.is_damaged || partial.next != partial.end, ..partial.label };
        Some((partial.first, Picture { label, base: partial.base.into(), fragments }))
    }
}
