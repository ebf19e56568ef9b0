//! Which viewers and which new work a node takes, and why it refuses the rest.

use super::overload::quota::Shortage;
use super::{Channel, Feed, Level, MOST_GROUPS, Node, Pass, Viewer, Wishes};
use crate::pipeline::live::Handling;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the node is out of CPU, and this would need some; try again soon")]
    Overloaded,
    #[error("the node is shutting down")]
    Draining,
    #[error("the node has {0} viewers, which is its limit")]
    Full(usize),
    #[error("{MOST_GROUPS} multicast groups are open, which is the limit")]
    TooManyGroups,
    #[error("the node has {0} connections, which is its limit")]
    TooManyConnections(usize),
    #[error("your address has {0} connections, which is the limit")]
    TooManyFromAddress(usize),
    /// With the setting's name.
    #[error("{who} {0}", who = match .1 {
        Shortage::InAll => "the node has reached its",
        Shortage::ForAddress => "your address has its share of the node's",
    })]
    Limit(&'static str, Shortage),
    #[error(
        "max_rate cannot be held on a whole multiplex, since only one programme would shrink; \
         give each programme a channel of its own"
    )]
    CappedMultiplex,
}

fn count_visitors(viewers: &BTreeMap<u64, Arc<Viewer>>) -> usize {
    viewers.values().filter(|viewer| matches!(viewer.wishes.pass, Pass::Visitor(_))).count()
}

impl Wishes {
    /// Whether a viewer would be requantised from the start, however wide its link.
    fn needs_recoding(&self, channel: &Channel) -> bool {
        let can_recode = channel.root().status.lock().video.is_none_or(|video| video.handling == Handling::Recode);
        let exceeds = |cap| channel.timeline.newest().is_some_and(|unit| unit.rates.lean > cap);
        can_recode && self.max_rate.is_some_and(exceeds)
    }

    /// Fails if they cannot be met on that channel.
    pub fn check(&self, channel: &Channel) -> Result<(), Refusal> {
        if self.max_rate.is_some() && channel.is_multiplex() == Some(true) {
            Err(Refusal::CappedMultiplex)
        } else {
            Ok(())
        }
    }
}

impl Node {
    /// The viewers, without the destinations that channels are pushed to.
    pub(super) fn visitors(&self) -> usize {
        count_visitors(&self.viewers.lock())
    }

    fn check_room(&self, viewers: &BTreeMap<u64, Arc<Viewer>>) -> Result<(), Refusal> {
        let reached = self.settings().max_viewers.filter(|&most| count_visitors(viewers) >= most);
        reached.map_or(Ok(()), |most| Err(Refusal::Full(most)))
    }

    /// Whether a new viewer who needs no recoding would be taken.
    pub fn vacancy(&self) -> Result<(), Refusal> {
        self.check_running()?;
        self.check_room(&self.viewers.lock())
    }

    pub(super) fn check_running(&self) -> Result<(), Refusal> {
        if self.stopping.is_cancelled() { Err(Refusal::Draining) } else { Ok(()) }
    }

    /// Whether new pixel work would be taken.
    pub fn check_cpu(&self) -> Result<(), Refusal> {
        self.check_running()?;
        if self.level() == Level::Refusing { Err(Refusal::Overloaded) } else { Ok(()) }
    }

    /// Whether this viewer would be taken now. It is asked before any work is begun for one.
    pub fn check_viewer(&self, channel: &Channel, wishes: &Wishes) -> Result<(), Refusal> {
        self.check_running()?;
        wishes.check(channel)?;
        if wishes.needs_recoding(channel) {
            self.check_cpu()?;
        }
        if matches!(wishes.pass, Pass::Visitor(_)) { self.vacancy() } else { Ok(()) }
    }

    /// For the metrics, where a viewer is told of it.
    pub fn count_refusal(&self, refusal: &Refusal) {
        self.metrics.refused(match refusal {
            Refusal::Overloaded | Refusal::Draining => "overload",
            Refusal::Full(_) => "viewers",
            Refusal::TooManyConnections(_) | Refusal::TooManyGroups => "connections",
            Refusal::TooManyFromAddress(_) => "connections_per_address",
            Refusal::Limit(setting, _) => setting.trim_start_matches("max_"),
            Refusal::CappedMultiplex => return,
        });
    }

    /// The viewer is listed until its feed is dropped.
    pub fn admit(
        self: &Arc<Self>,
        channel: Arc<Channel>,
        peer: SocketAddr,
        protocol: &'static str,
        wishes: Wishes,
    ) -> Result<Feed, Refusal> {
        self.check_viewer(&channel, &wishes).inspect_err(|refusal| self.count_refusal(refusal))?;
        let copy = self.reserve_copy(&channel, wishes.packing.held_seconds(), wishes.client);
        let copy = copy.inspect_err(|refusal| self.count_refusal(refusal))?;
        let mut viewers = self.viewers.lock();
        if matches!(wishes.pass, Pass::Visitor(_)) {
            self.check_room(&viewers).inspect_err(|refusal| self.count_refusal(refusal))?;
        }
        let focus = wishes.key.clone().map_or_else(Arc::default, |key| {
            let mut keys = self.keys.lock();
            if keys.len() >= 2 * self.settings().max_connections {
                keys.retain(|_, (focus, _)| Arc::strong_count(focus) > 1);
            }
            keys.entry(key).or_insert((Arc::default(), Instant::now())).0.clone()
        });
        let viewer = Arc::new(Viewer::new(
            self.last_id.fetch_add(1, Ordering::Relaxed) + 1,
            channel,
            peer,
            protocol,
            &wishes,
            focus,
        ));
        viewers.insert(viewer.id, viewer.clone());
        drop(viewers);
        self.fleet.note_arrival(wishes.key.as_deref());
        // A reload may have taken its token away since that was checked.
        if !viewer.wishes.pass.holds(&self.settings()) {
            viewer.ended.cancel();
        }
        Ok(Feed::new(self.clone(), viewer, copy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::node::overload::workers::Usage;
    use crate::pipeline::live::units_of;
    use crate::settings::{Settings, read_playlist};
    use crate::state::State;
    use crate::testing::media;
    use crate::units::Bitrate;

    #[tokio::test]
    async fn overload_refuses_only_viewers_who_need_recoding() {
        let node = Node::start(Settings::default(), &State::default()).await.unwrap();
        let settings = read_playlist("http://127.0.0.1:1/", &[]).unwrap().channels.remove(0);
        let channel = Channel::new(settings, false, node.stopping.child_token());
        let clip = media::clip(1.0, "-s 96x64 -c:v mpeg2video -b:v 500k");
        units_of(&clip).into_iter().for_each(|unit| channel.timeline.push(unit, 5.0));
        while node.governor.steer(&Usage { seconds: 1.0, busy: 1.0, mean_wait: 1.0, queued: 9 }) < Level::Refusing {}
        let is_taken = |cap: Option<f64>| {
            node.check_viewer(&channel, &Wishes { max_rate: cap.map(Bitrate), ..Wishes::default() }).is_ok()
        };
        assert_eq!([None, Some(50e6), Some(50e3)].map(is_taken), [true, true, false]);
    }
}
