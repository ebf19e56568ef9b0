//! What a viewer can ask of a playback, and what it reports back.

use crate::timeshift::store::Moment;

/// The highest speed, forwards or backwards.
pub const FASTEST: f64 = 64.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Position {
    At(Moment),
    Live,
}

/// What is left out stays as it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Order {
    pub position: Option<Position>,
    pub speed: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct PlayoutState {
    /// Of the last picture that it made.
    pub position: Moment,
    pub speed: f64,
    pub is_live: bool,
    /// False while it shows only key pictures.
    pub is_exact: bool,
    /// The last order's speed cannot be had of this video, so it plays at speed 1.
    pub refuses_speed: bool,
}

impl PlayoutState {
    pub fn live(now: Moment) -> Self {
        Self { position: now, speed: 1.0, is_live: true, is_exact: true, refuses_speed: false }
    }
}
