//! What each reference index means to a macroblock: which picture, how far off, and with what weight.

use super::lists::List;
use super::marking::{Dpb, Marking};
use crate::engine::FrameId;
use crate::h264::syntax::{SliceHeader, Structure, Weighting, Weights};

/// Whether a reference picture was received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Received,
    /// It fell in a gap of `frame_num`. The frame before stands in for it.
    Lost,
    /// Nothing is known of it: it came before the stream's start.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Reference {
    /// The frame, or its stand-in.
    pub id: FrameId,
    pub structure: Structure,
    pub presence: Presence,
    pub is_long_term: bool,
    /// Of the frame's top and bottom field.
    pub field_orders: [i32; 2],
    /// The same for the same picture, in any list of any slice of the current one.
    key: u8,
    /// Explicit ones, if the slice has them.
    pub weights: Option<Weights>,
}

impl Reference {
    pub fn order(&self) -> i32 {
        order_of(self.field_orders, self.structure)
    }

    fn field(&self, structure: Structure) -> Self {
        Self { structure, key: self.key & !3 | structure as u8, ..self.clone() }
    }
}

fn order_of(field_orders: [i32; 2], structure: Structure) -> i32 {
    if structure.is_field() { field_orders[structure.parity()] } else { field_orders[0].min(field_orders[1]) }
}

/// The lists as a picture sees them, or the field macroblocks of one parity in an MBAFF frame.
#[derive(Clone, Debug)]
pub struct View {
    pub structure: Structure,
    /// The current picture's or field's count.
    pub order: i32,
    pub lists: [Vec<Reference>; 2],
    pub weighting: Weighting,
    /// Each entry's key again, where deblocking finds it quickly. The last place is for an unused list.
    keys: [[u8; 64]; 2],
}

impl View {
    /// The picture's view, then for MBAFF those of top and of bottom macroblocks.
    pub fn all(dpb: &Dpb, header: &SliceHeader, lists: &[List; 2], orders: [i32; 2], current: FrameId) -> Vec<Self> {
        let structure = header.opening.identity.structure;
        let unknown = Reference {
            id: dpb.frames.last().map_or(current, |frame| frame.id),
            structure,
            presence: Presence::Unknown,
            is_long_term: false,
            field_orders: orders,
            key: 4 * dpb.frames.len() as u8 + structure as u8,
            weights: None,
        };
        let reference = |list: usize, at: usize| {
            let known = lists[list][at].map(|entry| {
                let frame = &dpb.frames[entry.index];
                Reference {
                    id: frame.id,
                    structure: entry.structure,
                    presence: if frame.is_missing { Presence::Lost } else { Presence::Received },
                    is_long_term: frame.is_marked(entry.structure, Marking::LongTerm),
                    field_orders: frame.orders.map(|order| order.unwrap_or(i32::MAX)),
                    key: 4 * entry.index as u8 + entry.structure as u8,
                    weights: None,
                }
            });
            Reference { weights: header.weights[list].get(at).copied(), ..known.unwrap_or(unknown.clone()) }
        };
        let lists = [0, 1].map(|list| (0..lists[list].len()).map(|at| reference(list, at)).collect());
        let mut views = vec![Self::new(structure, orders, lists, header.weighting)];
        if header.parameters().sps.mbaff && structure == Structure::Frame {
            views.extend(Structure::FIELDS.map(|field| views[0].of_fields(field, orders)));
        }
        views
    }

    /// Each frame becomes its field of the same parity, then the other (8.4.2.1).
    fn of_fields(&self, structure: Structure, orders: [i32; 2]) -> Self {
        let fields = [structure, Structure::FIELDS[1 - structure.parity()]];
        let split =
            |list: &Vec<Reference>| list.iter().flat_map(|frame| fields.map(|field| frame.field(field))).collect();
        Self::new(structure, orders, self.lists.each_ref().map(split), self.weighting)
    }

    fn new(structure: Structure, orders: [i32; 2], lists: [Vec<Reference>; 2], weighting: Weighting) -> Self {
        let keys =
            lists.each_ref().map(|list| std::array::from_fn(|at| list.get(at).map_or(u8::MAX, |entry| entry.key)));
        Self { structure, order: order_of(orders, structure), lists, weighting, keys }
    }

    /// Of the pictures that a block with these indices predicts from.
    #[inline(always)]
    pub fn keys(&self, indices: [i8; 2]) -> [u8; 2] {
        [self.keys[0][indices[0] as usize % 64], self.keys[1][indices[1] as usize % 64]]
    }

    /// `DistScaleFactor` (8.4.1.2.3): how far the current picture is on the way from `first` to `second`, in 256ths.
    pub fn progress(&self, first: &Reference, second: &Reference) -> Option<i32> {
        let since_first = |order: i32| order.saturating_sub(first.order()).clamp(-128, 127);
        let whole = since_first(second.order());
        if whole == 0 || first.is_long_term {
            return None;
        }
        let reciprocal = (16384 + (whole / 2).abs()) / whole;
        Some(((since_first(self.order) * reciprocal + 32) >> 6).clamp(-1024, 1023))
    }

    /// The implicit weight of `second`, in 64ths (8.4.3).
    pub fn implicit_weight(&self, first: &Reference, second: &Reference) -> i16 {
        match self.progress(first, second).map(|progress| progress >> 2) {
            Some(weight @ -64..=128) if !second.is_long_term => weight as i16,
            _ => 32,
        }
    }
}
