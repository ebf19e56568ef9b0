//! A slice's reference picture lists (H.264 8.2.4).

use super::marking::{Dpb, DpbPicture, Marking, Numbering, StoredFrame};
use crate::engine::{FrameId, Kind};
use crate::h264::syntax::{Modification, SliceHeader, Structure};

/// None where the stream names a picture that the buffer lacks.
pub type List = Vec<Option<DpbPicture>>;

/// `order` is the current picture's count.
pub fn build(dpb: &Dpb, header: &SliceHeader, order: i32) -> [List; 2] {
    let numbering = Numbering::of(header);
    let mut lists =
        initial(dpb, header.kind, numbering, order).map(|list| list.into_iter().map(Some).collect::<List>());
    for ((list, length), steps) in lists.iter_mut().zip(header.references).zip(&header.modifications) {
        list.resize(length, None);
        modify(dpb, numbering, list, steps);
    }
    lists
}

/// The step that puts the last picture in display order at the head of a list: a frame, or a field of the same parity.
pub fn latest(dpb: &Dpb, numbering: Numbering, current: Option<FrameId>) -> Option<Modification> {
    let structure = numbering.structure;
    let is_held = |frame: &&StoredFrame| {
        Some(frame.id) != current
            && [Marking::ShortTerm, Marking::LongTerm].iter().any(|&mark| frame.is_marked(structure, mark))
    };
    let frame = dpb.frames.iter().filter(is_held).max_by_key(|frame| frame.orders[structure.parity()])?;
    Some(if frame.is_marked(structure, Marking::LongTerm) {
        Modification::LongTerm(numbering.number(frame.long_term_index as i32, structure) as u32)
    } else {
        Modification::ShortTerm(numbering.number(numbering.unwrapped(frame), structure) - numbering.current())
    })
}

fn initial(dpb: &Dpb, kind: Kind, numbering: Numbering, order: i32) -> [Vec<DpbPicture>; 2] {
    let structure = numbering.structure;
    let sorted = |marking: Marking, key: &dyn Fn(&StoredFrame) -> i64| {
        let mut indices: Vec<usize> = (0..dpb.frames.len()).filter(|&at| dpb.frames[at].has(marking)).collect();
        indices.sort_by_key(|&at| key(&dpb.frames[at]));
        entries(dpb, &indices, structure, marking)
    };
    let long_term = sorted(Marking::LongTerm, &|frame| frame.long_term_index.into());
    let list = |key: &dyn Fn(&StoredFrame) -> i64| [sorted(Marking::ShortTerm, key), long_term.clone()].concat();
    match kind {
        Kind::I => Default::default(),
        Kind::P => [list(&|frame| (-numbering.unwrapped(frame)).into()), Vec::new()],
        Kind::B => {
            // The nearest first, and all of one side before any of the other.
            let key = |frame: &StoredFrame, later_first: bool| {
                let own = frame.orders.iter().flatten().min().copied().unwrap_or(0);
                let is_later = own > order;
                i64::from(own.abs_diff(order)) + (i64::from(is_later != later_first) << 32)
            };
            let forward = list(&|frame| key(frame, false));
            let mut backward = list(&|frame| key(frame, true));
            if backward.len() > 1 && backward == forward {
                backward.swap(0, 1);
            }
            [forward, backward]
        }
    }
}

/// Whole frames, or else fields by turns from the current parity on (8.2.4.2.5).
fn entries(dpb: &Dpb, indices: &[usize], current: Structure, marking: Marking) -> Vec<DpbPicture> {
    let marked = |structure: Structure| {
        let indices = indices.iter().filter(move |&&index| dpb.frames[index].is_marked(structure, marking));
        indices.map(move |&index| DpbPicture { index, structure })
    };
    if current == Structure::Frame {
        return marked(current).collect();
    }
    let mut opposite = marked(Structure::FIELDS[1 - current.parity()]);
    let mut fields = Vec::new();
    for same in marked(current) {
        fields.push(same);
        fields.extend(opposite.next());
    }
    fields.extend(opposite);
    fields
}

/// 8.2.4.3.
fn modify(dpb: &Dpb, numbering: Numbering, list: &mut List, steps: &[Modification]) {
    let length = list.len();
    let mut predicted = numbering.current();
    for (at, &step) in steps.iter().enumerate().take(length) {
        let entry = match step {
            Modification::ShortTerm(difference) => {
                predicted = (predicted + difference).rem_euclid(numbering.span());
                let number = if predicted > numbering.current() { predicted - numbering.span() } else { predicted };
                dpb.find(numbering, Marking::ShortTerm, number)
            }
            Modification::LongTerm(number) => dpb.find(numbering, Marking::LongTerm, number as i32),
        };
        let later = list[at..].iter().position(|other| entry.is_some() && *other == entry);
        list.remove(later.map_or(length - 1, |later| at + later));
        list.insert(at, entry);
    }
}
