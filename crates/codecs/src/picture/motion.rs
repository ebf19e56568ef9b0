//! A frame's motion, as its engine keeps it and as others see it.

use std::any::Any;
use std::sync::Arc;

/// How far a macroblock's content has come, across and down, in macroblocks.
pub type Shift = [f32; 2];

/// What an engine must remember of a reference frame in order to parse or write later ones, such as the co-located
/// vectors of H.264's direct modes. Only that engine knows what is inside.
#[derive(Clone)]
pub struct MotionField(Arc<dyn Any + Send + Sync>);

impl MotionField {
    pub fn new<T: Any + Send + Sync>(field: T) -> Self {
        Self(Arc::new(field))
    }

    /// None if it is another engine's.
    pub fn get<T: Any>(&self) -> Option<&T> {
        self.0.downcast_ref()
    }
}
