//! A viewer's way through its channel, whatever the output: which unit is next, and what it is sent of that.

use super::cap::Cap;
use super::cursor::{Cursor, Gap};
use super::delivery::Treatment;
use super::meter::{Meter, Progress, ViewerMetrics};
use super::recoder::{Limit, Recoder, Target};
use super::reencoding::{Occasion, Reencoding, Turn};
use super::roll::Listing;
use super::{EndReason, Viewer};
use crate::channel::{Channel, Next, Pressure};
use crate::resources::{Level, Ticket};
use crate::settings::Settings;
use bytes::Bytes;
use codecs::Outline;
use containers::Bitrate;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::watch;
use tracing::debug;
use transport::control::{Load, Window};
use transport::tracks::Urgency;
use transrate::convert::Sizing;
use transrate::live::{Decoding, Packer, Rendition, Request, Sent, Unit};
use transrate::stages::KeyInterval;

/// A viewer who is so many seconds behind has pictures that it shares with nobody.
const LONELY_LAG: f64 = 1.0;
/// A viewer who wants no delay starts at the source's own key picture if that is no more seconds old.
const FRESH_ENTRY: f64 = 0.1;
/// While the past of a GOP is decoded, more pictures come. After so many rounds few are left.
const CATCH_UP_ROUNDS: usize = 3;
/// About what a repeated packet takes.
const REPEAT_BYTES: usize = 1300;

/// What a link allows of the next unit.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    /// None if it carries the source.
    pub rate: Option<Bitrate>,
    /// It is long or changing, so that a burst is risky.
    pub is_restless: bool,
}

pub struct Feed {
    pub viewer: Arc<Viewer>,
    /// As they were when the viewer came.
    pub settings: Arc<Settings>,
    /// The channel that it should be sent.
    route: watch::Receiver<Option<Arc<Channel>>>,
    cursor: Cursor,
    cap: Option<Cap>,
    recoder: Recoder,
    reencoding: Reencoding,
    /// Its receiver has asked for a key picture, and has not had one since.
    owed_key_picture: Option<Urgency>,
    /// Packets that end the part before a gap.
    closing: Bytes,
    meter: Meter,
    /// For the last unit's packets, unless they are the source's.
    packet_memory: Ticket,
    /// The last field, so that the viewer is said to have left only when all else has been let go.
    _listing: Listing,
}

impl Feed {
    pub(super) fn new(listing: Listing, metrics: ViewerMetrics) -> Self {
        let viewer = listing.viewer.clone();
        let channel = viewer.channel.clone();
        let settings = channel.resources().settings();
        // What a source sent before it fell silent is not worth showing.
        let stale =
            channel.timeline.newest().filter(|newest| newest.age(viewer.since) > settings.max_lag.as_secs_f64());
        Self {
            packet_memory: channel.resources().count_memory(0),
            route: viewer.route.subscribe(),
            cursor: Cursor::new(viewer.clone(), channel, stale.map_or(0, |newest| newest.number + 1)),
            cap: None,
            recoder: Recoder::new(viewer.clone(), *settings.effort),
            reencoding: Reencoding::default(),
            owed_key_picture: None,
            closing: Bytes::new(),
            meter: Meter::new(viewer.clone(), metrics),
            _listing: listing,
            viewer,
            settings,
        }
    }

    /// The one that it is being sent.
    pub(super) fn channel(&self) -> &Channel {
        &self.cursor.channel
    }

    /// In place of a transport stream. It must come before the first unit is taken.
    pub fn pack_with(&mut self, packer: Box<dyn Packer>) {
        self.recoder.rendition = Rendition::new(packer);
    }

    /// Begins what takes `start_at_live_edge` longest, while the viewer is still connecting.
    pub async fn decode_to_live_edge(&self) {
        let channel = &self.cursor.channel;
        let is_affordable = channel.resources().level() == Level::Normal && !channel.lacks_time();
        if let Some(newest) =
            self.distant_live_edge().filter(|_| is_affordable && channel.memory_pressure() == Pressure::None)
        {
            channel.decode(Decoding::new(newest)).await;
        }
    }

    /// The newest picture that a stream could begin at, unless the last entry is about as new.
    fn distant_live_edge(&self) -> Option<Arc<Unit>> {
        let entry = self.cursor.peek()?.unit;
        let newest = self.cursor.channel.timeline.newest_first().find(|unit| unit.is_anchor())?;
        (entry.age(newest.due) > FRESH_ENTRY).then_some(newest)
    }

    /// For a player that wants no delay, before the first unit is taken. It starts at the newest picture, which is
    /// authored as a key picture. Where the node cannot afford that, it starts at the last entry.
    pub async fn start_at_live_edge(&mut self) {
        let channel = self.cursor.channel.clone();
        let Some(mut newest) = self.distant_live_edge() else { return };
        let request = self.recoder.request(&newest, Target::default());
        let occasion = Occasion {
            viewer: &self.viewer,
            channel: &channel,
            unit: &newest,
            request: &request,
            wants_key_picture: true,
        };
        if !self.reencoding.begin_at_full_size(&occasion) {
            return;
        }
        for _ in 0..CATCH_UP_ROUNDS {
            channel.decode(Decoding::new(newest.clone())).await;
            newest = channel.timeline.newest_first().find(|unit| unit.is_anchor()).unwrap_or(newest);
        }
        self.cursor.skip_to(&newest);
    }

    /// What is left to send once the viewer has been ended. Only a playback is known to end with a whole picture.
    pub fn finish(&mut self) -> Bytes {
        if self.viewer.is_live() { Bytes::new() } else { self.recoder.rendition.end() }
    }

    /// Waits for the next unit. It may be cancelled, and gives the same one until that is taken.
    pub(super) async fn next(&mut self) -> Next {
        loop {
            let route = self.route.borrow_and_update().clone();
            let Some(channel) = route else {
                _ = self.route.changed().await;
                continue;
            };
            if channel.id != self.cursor.channel.id {
                self.break_off();
                self.recoder.move_to(channel.clone());
                self.cursor = Cursor::new(self.viewer.clone(), channel, 0);
            }
            self.cursor.mark_seen();
            self.check_lag(Instant::now());
            if let Some(next) = self.cursor.peek() {
                return next;
            }
            tokio::select! {
                () = self.cursor.changed() => {}
                _ = self.route.changed() => {}
            }
        }
    }

    /// Ends the stream cleanly before the next unit, and seeks an entry from there on.
    fn break_off(&mut self) {
        if let Some(skipped) = self.cursor.seek() {
            self.closing = self.recoder.rendition.interrupt(skipped.into_iter());
            self.reencoding.interrupt();
        }
    }

    /// Gives up on the next unit if it is past the lag limit, or does not go on from the last.
    pub fn check_lag(&mut self, now: Instant) {
        let is_too_old = |age: f64, has_later_entry: bool| {
            let is_lonely = age > LONELY_LAG && self.recoder.rendition.is_recoding();
            (age > self.settings.max_lag.as_secs_f64() && has_later_entry)
                || (is_lonely && self.cursor.channel.memory_pressure() > Pressure::None)
        };
        let Some(gap) = self.cursor.gap(now, is_too_old) else { return };
        self.break_off();
        if gap == Gap::Late {
            self.meter.note_skip();
        }
    }

    /// What the controller needs to know of the next unit.
    pub(super) fn load(&self, unit: &Unit, now: Instant) -> Load {
        // The encoder takes seconds to win back a key picture, and until then every picture would be late.
        let planned_bits = if self.viewer.options.is_real_time { 0.0 } else { self.recoder.rendition.planned_bits() };
        let withheld = self.recoder.rendition.is_withholding() && !self.reencoding.is_running();
        let filler_share = 1.0 - unit.rates.bare.0 / unit.rates.lean.0.max(1.0);
        let is_inherited = unit.description().is_some_and(|frame| frame.engine.inherits_quality);
        let is_shed = unit.coded().is_none() || self.cursor.channel.lacks_time();
        let is_key = unit.picture.as_ref().and_then(|picture| picture.frame.outline()).is_some_and(Outline::is_key);
        Load {
            source: unit.rates.lean,
            age: unit.age(now),
            planned_bits,
            withheld,
            is_inherited,
            filler_share,
            opens_shed_gop: is_shed && is_key,
        }
    }

    /// An urgent one is authored. At the latest, the source's next key picture is sent as one, whatever the `key_interval`.
    pub fn ask_for_key_picture(&mut self, urgency: Urgency) {
        self.owed_key_picture = self.owed_key_picture.max(Some(urgency));
    }

    /// The viewer's bytes for the unit that `next` gave.
    pub(super) async fn take(&mut self, unit: &Arc<Unit>, link: Allowance) -> Bytes {
        let target = self.target(unit, link.rate);
        self.recoder.move_focus(unit, target.rate.is_some()).await;
        let mut request = self.recoder.request(unit, target);
        // Viewers of one rendition cannot each have their way.
        request.is_wary = (link.is_restless || self.viewer.options.is_real_time) && !request.is_cap && !request.shared;
        request.shared_rate = match target.limit {
            Limit::Budget if link.rate.is_none() => self.viewer.allotment.narrowest_rate(),
            Limit::Link => self.viewer.group.as_ref().and_then(|group| group.total()),
            Limit::Budget | Limit::Cap => None,
        };
        if self.owed_key_picture.is_some() {
            request.key_interval = KeyInterval::Source;
        }
        let occasion = Occasion {
            viewer: &self.viewer,
            channel: &self.cursor.channel,
            unit,
            request: &request,
            wants_key_picture: self.owed_key_picture == Some(Urgency::Urgent),
        };
        let turn = self.reencoding.take(&occasion, &mut self.recoder.rendition).await;
        self.cursor.pass(unit);
        let (opening, packets) = match turn {
            Turn::Reencoded { packets, has_key_picture } => {
                self.owed_key_picture = self.owed_key_picture.filter(|_| !has_key_picture);
                (Bytes::new(), packets)
            }
            Turn::Rendition(opening) => (opening, self.render(unit, &request).await),
        };
        if self.viewer.options.size == Some(Sizing::Auto) {
            self.reencoding.observe(unit, &self.recoder.rendition);
        }
        let closing = std::mem::take(&mut self.closing);
        let is_alone = closing.is_empty() && opening.is_empty();
        let packets = if is_alone { packets } else { [closing, opening, packets].concat().into() };
        self.note_need(unit, target);
        self.account(unit, request.rate, &packets);
        packets
    }

    fn target(&mut self, unit: &Unit, link: Option<Bitrate>) -> Target {
        let max_rate = self.viewer.max_rate();
        if self.cap.as_ref().map(Cap::rate) != max_rate {
            self.cap = max_rate.map(Cap::new);
        }
        let cap = self.cap.as_mut().and_then(|cap| cap.rate_for(unit.rates.whole, unit.packets.len(), unit.seconds));
        // A group divides its members' shares anew.
        let share = self.viewer.allotment.share_for(unit.number).filter(|_| self.viewer.group.is_none());
        let limits = [(cap, Limit::Cap), (share, Limit::Budget), (link, Limit::Link)];
        let targets = limits.into_iter().filter(|(rate, _)| rate.is_some()).map(|(rate, limit)| Target { rate, limit });
        targets.reduce(|lowest, other| if other.rate < lowest.rate { other } else { lowest }).unwrap_or_default()
    }

    /// Tells the viewer's budgets and its group what the unit has taken at its step.
    fn note_need(&self, unit: &Unit, target: Target) {
        let viewer = &self.viewer;
        let channel = &self.cursor.channel;
        let last = &self.recoder.rendition.last;
        if !last.was_sent {
            return;
        }
        let coded = last.step.as_ref().map(|step| &step.coded).filter(|_| target.rate.is_some());
        if let Some(group) = &viewer.group {
            group.note(viewer, unit, coded);
        }
        if !viewer.allotment.has_share_of(channel.id) {
            return;
        }
        // A viewer's own areas, weight, cap or link must not raise its channel's share.
        let is_typical = match &viewer.group {
            Some(group) => target.limit == Limit::Link && group.is_neutral(),
            None => target.limit == Limit::Budget,
        };
        if target.rate.is_none() || (is_typical && !viewer.focus.has_posted()) {
            channel.recoding.need.note(&channel.timeline, unit, coded);
        }
    }

    async fn render(&mut self, unit: &Arc<Unit>, request: &Request) -> Bytes {
        if let Some(packets) = self.recoder.render(unit, request).await {
            return packets;
        }
        self.cursor.seek();
        self.recoder.rendition.interrupt([unit.clone()].into_iter())
    }

    fn account(&mut self, unit: &Arc<Unit>, target: Option<Bitrate>, packets: &Bytes) {
        let own_bytes = if is_untouched(unit, packets) { 0 } else { packets.len() as u64 };
        if own_bytes != self.packet_memory.amount() {
            self.packet_memory.set(own_bytes);
        }
        let last = &self.recoder.rendition.last;
        if last.was_sent {
            self.viewer
                .tap
                .show(|| Sent { unit: unit.clone(), coded: last.step.as_ref().map(|step| step.coded.lent()) });
            self.owed_key_picture = self.owed_key_picture.filter(|_| unit.entry.is_none());
        } else if unit.picture.is_some() && !self.reencoding.is_running() {
            self.viewer.channel.metrics().dropped.inc();
        }
        self.viewer.note_treatment(Treatment::of(unit, &self.recoder.rendition, self.reencoding.is_running()));
        if let Some(cap) = &mut self.cap {
            cap.note_sent(packets.len(), unit.seconds);
        }
        self.meter.note_sent(packets.len() as u64, unit.rates.lean, target);
        let may_shrink = unit.picture.as_ref().is_some_and(|picture| !picture.frame.carriage.scrambled);
        self.meter.note_time(unit.seconds, target.is_some() && may_shrink && !is_untouched(unit, packets));
    }

    /// Whether these packets are the source's, and their rest could be recoded.
    pub fn may_cut(&self, unit: &Unit, packets: &Bytes) -> bool {
        unit.is_reference() && is_untouched(unit, packets)
    }

    /// The link has fallen to this rate under a unit that `may_cut`. Returns what to send for the rest of its packets.
    pub async fn cut(&mut self, unit: &Arc<Unit>, rest: Bytes, link: Bitrate) -> Bytes {
        if !self.cursor.has_just_passed(unit) || !Window::is_worth_cutting(rest.len(), link) {
            return rest;
        }
        let whole_bytes = unit.packets.len();
        let sent_bytes = whole_bytes - rest.len();
        let rate = self.viewer.max_rate().map_or(link, |cap| cap.min(link));
        let Some(packets) = self.recoder.recode_rest(unit, sent_bytes, rate).await else { return rest };
        debug!(viewer = self.viewer.id, sent_bytes, whole_bytes, rest_bytes = packets.len(), "a picture was cut short");
        packets
    }

    pub fn report(&mut self, progress: Progress) {
        self.meter.report(progress, &self.cursor);
    }

    /// For an output that sends sound beside the units.
    pub fn count_sound(&self, bytes: u64) {
        self.meter.note_bytes(bytes);
        self.viewer.allotment.charge(bytes as usize);
    }

    /// For an output that has sent so many packets again.
    pub fn count_repeats(&self, packets: u64) {
        let [repeats, _] = &self.viewer.channel.metrics().repairs;
        repeats.inc_by(packets);
        self.viewer.allotment.charge_extra(packets as usize * REPEAT_BYTES);
    }

    /// For a layered link, which takes no units from here: its bytes so far, and its rate.
    pub fn report_own_coding(&self, bytes: u64, target: Bitrate) {
        let source = self.cursor.channel.timeline.newest().map(|unit| unit.rates.lean);
        self.meter.note_sent(bytes - self.viewer.status().bytes, source.unwrap_or_default(), Some(target));
    }
}

fn is_untouched(unit: &Unit, packets: &Bytes) -> bool {
    packets.as_ptr() == unit.packets.as_ptr()
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.viewer.end(EndReason::Left);
        if let Some(group) = &self.viewer.group {
            group.leave(&self.viewer);
        }
    }
}
