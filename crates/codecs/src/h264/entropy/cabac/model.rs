//! A slice's probability models (H.264 9.3.1.1).

use super::tables::{CONTEXTS, INITIAL};
use crate::cabac::Model;
use crate::engine::Kind;

/// By `ctxIdx`. The length is a power of two, so that no index needs a check.
#[derive(Clone)]
pub struct Models([Model; 512]);

impl Models {
    pub fn new(kind: Kind, cabac_init_idc: u8, qp: u8) -> Self {
        let initial = &INITIAL[if kind == Kind::I { 0 } else { 1 + usize::from(cabac_init_idc) }];
        let mut models = [Model::EVEN; 512];
        for (model, &[slope, offset]) in models[..CONTEXTS].iter_mut().zip(initial) {
            *model = Model::initial(slope.into(), offset.into(), qp.into());
        }
        Self(models)
    }

    #[inline(always)]
    pub fn at(&mut self, context: usize) -> &mut Model {
        &mut self.0[context % 512]
    }

    /// The bits that a zero and a one would take now.
    #[inline(always)]
    pub fn bits(&self, context: usize) -> [f32; 2] {
        self.0[context % 512].bits()
    }
}
