//! Has a viewer's pictures coded anew for a while: at half size for `size=auto`, or to give it a key picture at once. It goes
//! back to its rendition at a key picture of the source's.

use super::Viewer;
use crate::channel::{Channel, Permit};
use crate::resources::Level;
use bytes::Bytes;
use containers::Sample;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tracing::debug;
use transrate::convert::{Scale, Sizing};
use transrate::live::{Backlog, Reencoder, Rendition, Request, Sizer, Unit, allows_return};

/// Halving begins only where the frames that are yet to be decoded take no more seconds than this.
const LONGEST_CATCH_UP: f64 = 0.25;
/// A viewer gets an authored key picture no more often, however often it asks.
const KEY_PICTURE_SPACING: Duration = Duration::from_secs(1);

pub enum Turn {
    /// The unit's packets.
    Reencoded { packets: Bytes, has_key_picture: bool },
    /// The unit is the rendition's to make. These packets go before it.
    Rendition(Bytes),
}

/// The unit that a viewer has come to, and what it wants of that.
pub struct Occasion<'a> {
    pub viewer: &'a Viewer,
    pub channel: &'a Arc<Channel>,
    pub unit: &'a Arc<Unit>,
    pub request: &'a Request,
    /// It is to have one now, whether or not the source has.
    pub wants_key_picture: bool,
}

impl Occasion<'_> {
    fn is_affordable(&self) -> bool {
        self.channel.resources().level() < Level::Merging && !self.request.sheds
    }
}

struct Running {
    reencoder: Reencoder,
    _permit: Permit,
}

#[derive(Default)]
pub struct Reencoding {
    sizer: Sizer,
    running: Option<Box<Running>>,
    is_halving: bool,
    key_picture_at: Option<Instant>,
}

impl Reencoding {
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// The next unit is an entry, and comes from the rendition.
    pub fn interrupt(&mut self) {
        self.running = None;
        if std::mem::take(&mut self.is_halving) {
            self.sizer.restore();
        }
    }

    /// For each unit of a viewer who lets us choose the size.
    pub fn observe(&mut self, unit: &Unit, rendition: &Rendition) {
        if let Some(losses) = rendition.last.step.as_ref().and_then(|step| step.losses(unit.description()?)) {
            self.sizer.note_full(losses);
        }
    }

    /// Begins with a key picture, at this unit or any later one. Returns false if the node cannot afford that.
    pub fn begin_at_full_size(&mut self, occasion: &Occasion) -> bool {
        self.running = begin(occasion, Scale::Full);
        self.is_running()
    }

    pub async fn take(&mut self, occasion: &Occasion<'_>, rendition: &mut Rendition) -> Turn {
        let Occasion { viewer, channel, unit, request, .. } = *occasion;
        let owes_key_picture =
            occasion.wants_key_picture && self.key_picture_at.is_none_or(|last| last.elapsed() >= KEY_PICTURE_SPACING);
        if !self.is_running() {
            self.consider_halving(occasion);
        }
        if !self.is_running() && owes_key_picture && !allows_return(unit) {
            self.begin_at_full_size(occasion);
        }
        let Some(mut running) = self.running.take() else { return Turn::Rendition(Bytes::new()) };
        let wants_rendition = !self.is_halving
            || self.sizer.wants_full(unit.seconds, request.rate, running.reencoder.halving_loss)
            || !occasion.is_affordable();
        if wants_rendition && allows_return(unit) {
            debug!(viewer = viewer.id, "the pictures are the source's again");
            let frames = self.work(channel, running, |reencoder, _| reencoder.finish()).await;
            self.interrupt();
            return Turn::Rendition(rendition.interject(&frames));
        }
        if owes_key_picture {
            running.reencoder.restart();
        }
        let layout = running.reencoder.layout(unit);
        let focus = layout.and_then(|layout| viewer.focus.map(layout).or_else(|| channel.focus_map(layout)));
        let own_unit = unit.clone();
        let rate = request.rate;
        let reencode = move |reencoder: &mut Reencoder, channel: &Channel| {
            let input = reencoder.decoder.decode(&own_unit, &channel.timeline, &channel.pool);
            input.map(|input| reencoder.push(&own_unit, input, rate, focus)).unwrap_or_default()
        };
        let frames = self.work(channel, running, reencode).await;
        let has_key_picture = frames.iter().any(|frame| frame.is_key);
        if has_key_picture && owes_key_picture {
            self.key_picture_at = Some(Instant::now());
        }
        Turn::Reencoded { packets: rendition.replace(unit, &frames), has_key_picture }
    }

    fn consider_halving(&mut self, occasion: &Occasion) {
        let Occasion { viewer, channel, unit, request, .. } = *occasion;
        let is_wanted = viewer.options.size == Some(Sizing::Auto)
            && self.sizer.wants_half(unit.seconds, request.rate, unit.rates.lean);
        let Some(rate) = request.rate.filter(|_| is_wanted) else { return };
        if Backlog::of(&channel.timeline, unit).is_some_and(|backlog| backlog.decoding_seconds() <= LONGEST_CATCH_UP) {
            self.running = begin(occasion, Scale::Half);
        }
        if self.is_running() {
            self.is_halving = true;
            self.sizer.halve(rate);
        }
    }

    /// After a panic nothing runs, and pictures are withheld until the next entry.
    async fn work(
        &mut self,
        channel: &Arc<Channel>,
        mut running: Box<Running>,
        work: impl FnOnce(&mut Reencoder, &Channel) -> Vec<Sample> + Send + 'static,
    ) -> Vec<Sample> {
        let working = move |channel: &Channel| {
            let frames = work(&mut running.reencoder, channel);
            let spent = running.reencoder.decoder.take_spent();
            ((running, frames), spent)
        };
        let Ok((running, frames)) = channel.transcode(working).await else {
            self.interrupt();
            return Vec::new();
        };
        self.running = Some(running);
        frames
    }
}

fn begin(occasion: &Occasion, scale: Scale) -> Option<Box<Running>> {
    let Occasion { viewer, channel, unit, request, .. } = *occasion;
    if !occasion.is_affordable() {
        return None;
    }
    let permit = Permit::for_own_reencoding(channel, scale, viewer.options.client)?;
    let reencoder = Reencoder::begin(&channel.timeline, unit, request, scale)?;
    debug!(viewer = viewer.id, ?scale, "the pictures are coded anew");
    Some(Box::new(Running { reencoder, _permit: permit }))
}
