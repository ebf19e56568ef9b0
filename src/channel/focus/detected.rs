//! The areas of the objects that a detector sees in a channel.

use super::Moving;
use super::turns::Turns;
use crate::channel::id::ChannelId;
use crate::settings::ChannelSettings;
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;
use std::time::Instant;
use transrate::focus::{Area, Detection, Labels, Layout, Map, Motions, SeenArea, Tracker};
use transrate::live::Unit;

#[derive(Default)]
pub struct Detected(Mutex<State>);

#[derive(Default)]
struct State {
    tracker: Tracker,
    turns: Turns,
    labels: Labels,
    /// Frigate's name for it.
    camera: Option<String>,
}

impl State {
    fn is_new(&self, channel: ChannelId, unit: &Unit) -> bool {
        self.turns.is_turn_of(channel) && self.turns.is_new(channel, unit)
    }
}

impl Detected {
    /// Objects that were taken under other settings go.
    pub fn configure(&self, settings: &ChannelSettings) {
        let state = &mut *self.0.lock();
        let camera = settings.frigate_camera.as_deref().cloned();
        if state.labels != settings.frigate_labels.0 || state.camera != camera {
            *state = State { labels: settings.frigate_labels.0.clone(), camera, ..State::default() };
        }
    }

    fn current(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.lock();
        state.tracker.expire(Instant::now());
        state
    }

    pub fn hear(&self, detections: &[Detection]) {
        let state = &mut *self.current();
        detections.iter().for_each(|detection| state.tracker.hear(detection, &state.labels, Instant::now()));
    }

    pub fn clear(&self) {
        self.0.lock().tracker.clear();
    }

    pub fn has_frigate(&self) -> bool {
        self.0.lock().camera.is_some()
    }

    pub fn areas(&self) -> Vec<Area> {
        self.current().tracker.areas()
    }

    pub fn sighted(&self) -> Vec<SeenArea> {
        self.current().tracker.sighted(Instant::now())
    }

    /// None without areas.
    pub fn map(&self, layout: Layout) -> Option<Arc<Map>> {
        self.current().tracker.map(layout)
    }
}

impl Moving for Detected {
    /// Frigate tells of an object late, so the motion from before is wanted too.
    fn awaits(&self, channel: ChannelId, unit: &Unit, is_frugal: bool) -> bool {
        let state = self.current();
        state.is_new(channel, unit) && (state.tracker.is_following() || (is_frugal && state.camera.is_some()))
    }

    fn advance(&self, channel: ChannelId, unit: &Unit) {
        if !self.awaits(channel, unit, true) {
            return;
        }
        let Some(parsed) = unit.parsed() else { return };
        let motions = Motions::of(&*parsed);
        let state = &mut *self.0.lock();
        if state.is_new(channel, unit) {
            state.turns.note(channel, unit);
            state.tracker.advance(unit.due, Layout::of(&parsed.description().format), motions);
        }
    }
}
