//! A link's one or two paths: which are alive, and which way each datagram goes.

use super::Options;
use super::loss::{Loss, LossMeter};
use super::path::SenderPath;
use super::repair::block_span;
use crate::layered::picture::Fragment;
use crate::layered::wire::Payload;

/// Of each path's planes, the share that both carry. A lost top plane costs many times what the last plane gains, so it
/// grows with the loss.
const LEAST_SHARING: f64 = 0.1;
const SHARING_PER_LOSS: f64 = 1.5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    All,
    Only(usize),
}

impl Route {
    pub fn takes(self, path: usize) -> bool {
        self == Self::All || self == Self::Only(path)
    }
}

pub struct Paths {
    pub all: Vec<SenderPath>,
    has_descriptions: bool,
    /// The bytes of a datagram's UDP and IP headers.
    overhead: usize,
}

impl Paths {
    pub fn new(options: &Options) -> Self {
        let path = |_| SenderPath::new(LossMeter::new(block_span(options.buffer), options.paths));
        let all = (0..options.paths).map(path).collect();
        Self { all, has_descriptions: options.has_descriptions, overhead: options.overhead }
    }

    pub fn is_heard(&self) -> bool {
        self.all.iter().any(SenderPath::is_reporting)
    }

    /// Those to rely on: those that report, or else all that are open.
    pub fn live(&self) -> impl Iterator<Item = usize> {
        let is_heard = self.is_heard();
        (0..self.all.len()).filter(move |&at| self.all[at].is_reporting() || (self.all[at].is_open && !is_heard))
    }

    fn losses(&self) -> impl Iterator<Item = Loss> {
        self.live().map(|at| self.all[at].meter.loss())
    }

    /// Of what goes by all.
    pub fn joint_loss(&self) -> Loss {
        self.losses().reduce(Loss::with).unwrap_or(Loss { mean: 0.0, burst: 0.0 })
    }

    pub fn loss_of_top_planes(&self) -> f64 {
        let lone = self.losses().next().filter(|_| self.shared_planes().is_none());
        lone.unwrap_or(self.joint_loss()).mean
    }

    pub fn rtt(&self) -> f64 {
        self.live().map(|at| self.all[at].control.rtt).fold(0.0, f64::max)
    }

    /// None unless the planes go by two paths.
    pub fn shared_planes(&self) -> Option<f64> {
        let worst = self.losses().map(|loss| loss.mean).fold(0.0, f64::max);
        let has_two = self.has_descriptions && self.live().count() == 2;
        has_two.then_some((LEAST_SHARING + SHARING_PER_LOSS * worst).min(1.0))
    }

    /// For a picture's fragments, where each path has room for so many bytes. The first go by both, and the others by
    /// the path that has had less: those are the two descriptions.
    pub fn routes(&self, fragments: &[Fragment], room: f64) -> Vec<Route> {
        let Some(shared) = self.shared_planes() else {
            return vec![Route::Only(self.live().next().unwrap_or(0)); fragments.len()];
        };
        let mut bytes_by_path = [0, 0];
        let mut routes = Vec::new();
        for fragment in fragments {
            let length = Fragment::OVERHEAD + fragment.bytes.len();
            let is_shared = fragment.index == 0 || ((bytes_by_path[0] + length / 2) as f64) < shared * room;
            let route =
                if is_shared { Route::All } else { Route::Only(usize::from(bytes_by_path[1] < bytes_by_path[0])) };
            (0..2).filter(|&path| route.takes(path)).for_each(|path| bytes_by_path[path] += length);
            routes.push(route);
        }
        routes
    }

    /// What a datagram takes of each path's rate, in bytes.
    pub fn cost_bytes(&self, payload: &Payload, route: Route) -> usize {
        let length = payload.length() + self.overhead;
        if route == Route::All || self.shared_planes().is_none() { length } else { length / 2 }
    }

    pub fn may_send(&self, route: Route) -> bool {
        self.all.iter().enumerate().all(|(at, path)| path.allowed_bytes > 0.0 || !route.takes(at))
    }
}
