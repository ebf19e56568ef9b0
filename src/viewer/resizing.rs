//! Takes a viewer with `size=auto` to half size and back.

use super::Viewer;
use crate::channel::{Channel, Permit};
use crate::resources::Level;
use bytes::Bytes;
use containers::Sample;
use std::sync::Arc;
use tracing::debug;
use transrate::live::{Halver, Rendition, Request, Sizer, Unit, allows_return};

pub enum Turn {
    /// The unit's packets.
    Halved(Bytes),
    /// The unit is the rendition's to make. These packets go before it.
    Full(Bytes),
}

struct Halving {
    halver: Halver,
    _permit: Permit,
}

#[derive(Default)]
pub struct Resizing {
    sizer: Sizer,
    halving: Option<Box<Halving>>,
}

impl Resizing {
    pub fn is_halving(&self) -> bool {
        self.halving.is_some()
    }

    /// The next unit is an entry, and comes at full size.
    pub fn interrupt(&mut self) {
        if self.halving.take().is_some() {
            self.sizer.restore();
        }
    }

    pub fn observe(&mut self, unit: &Unit, rendition: &Rendition) {
        if let Some(losses) = rendition.last.step.as_ref().and_then(|step| step.losses(unit.description()?)) {
            self.sizer.note_full(losses);
        }
    }

    pub async fn take(
        &mut self,
        viewer: &Viewer,
        channel: &Arc<Channel>,
        rendition: &mut Rendition,
        unit: &Arc<Unit>,
        request: &Request,
    ) -> Turn {
        let is_affordable = channel.resources().level() < Level::Merging && !request.sheds;
        let Some(halving) = self.halving.take().or_else(|| self.begin(viewer, channel, unit, request, is_affordable))
        else {
            return Turn::Full(Bytes::new());
        };
        let wants_full =
            self.sizer.wants_full(unit.seconds, request.rate, halving.halver.halving_loss) || !is_affordable;
        if wants_full && allows_return(unit) {
            debug!(viewer = viewer.id, "the picture is at full size again");
            let frames = self.work(channel, halving, |halver, _| halver.finish()).await;
            self.interrupt();
            return Turn::Full(rendition.interject(&frames));
        }
        let focus = halving
            .halver
            .layout(unit)
            .and_then(|layout| viewer.focus.map(layout).or_else(|| channel.focus_map(layout)));
        let own_unit = unit.clone();
        let rate = request.rate;
        let halve = move |halver: &mut Halver, channel: &Channel| {
            let input = halver.decoder.decode(&own_unit, &channel.timeline, &channel.pool);
            input.map(|input| halver.push(&own_unit, input, rate, focus)).unwrap_or_default()
        };
        let frames = self.work(channel, halving, halve).await;
        Turn::Halved(rendition.replace(unit, &frames))
    }

    fn begin(
        &mut self,
        viewer: &Viewer,
        channel: &Channel,
        unit: &Unit,
        request: &Request,
        is_affordable: bool,
    ) -> Option<Box<Halving>> {
        let is_wanted = self.sizer.wants_half(unit.seconds, request.rate, unit.rates.lean);
        let rate = request.rate.filter(|_| is_wanted && is_affordable)?;
        let permit = Permit::for_own_halving(channel, viewer.options.client)?;
        let halving = Halving { halver: Halver::begin(&channel.timeline, unit, request)?, _permit: permit };
        debug!(viewer = viewer.id, "the picture is at half size");
        self.sizer.halve(rate);
        Some(Box::new(halving))
    }

    /// After a panic there is no halver, and pictures are withheld until the next entry.
    async fn work(
        &mut self,
        channel: &Arc<Channel>,
        mut halving: Box<Halving>,
        work: impl FnOnce(&mut Halver, &Channel) -> Vec<Sample> + Send + 'static,
    ) -> Vec<Sample> {
        let working = move |channel: &Channel| {
            let frames = work(&mut halving.halver, channel);
            let spent = halving.halver.decoder.take_spent();
            ((halving, frames), spent)
        };
        let Ok((halving, frames)) = channel.transcode(working).await else { return Vec::new() };
        self.halving = Some(halving);
        frames
    }
}
