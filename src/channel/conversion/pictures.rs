//! Authors a channel's pictures anew, on the workers.

use super::outlet::Outlet;
use crate::channel::follower::{Follower, Next};
use crate::resources::{Level, Resources};
use codecs::Effort;
use containers::Codec;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;
use transrate::convert::{Budget, Recipe, Scale, Translator};
use transrate::live::Unit;

/// Pictures that are more seconds old are only decoded: at the start, and later, when the CPU does not keep up.
const OLDEST_AT_START: f64 = 0.6;
const OLDEST: f64 = 1.5;
/// Finer steps would only keep the source's coding noise.
const FINEST_STEP: f32 = 3.0;

struct Session {
    translator: Translator,
    source: Codec,
    /// They go before the first picture.
    tables: Option<Vec<u8>>,
}

impl Session {
    /// None if the unit has no picture that can be decoded.
    fn begin(unit: &Unit, codec: Option<Codec>, scale: Scale) -> Option<Self> {
        let (picture, _) = unit.coded()?;
        let source = picture.frame.codec;
        let recipe =
            Recipe { codec: codec.unwrap_or(source), scale, keeps_field_rate: true, effort: Effort::default() };
        let mut translator = Translator::new(picture.pid, recipe);
        let mut own_tables = Vec::new();
        translator.pass(&unit.tables().packets(), &mut own_tables);
        Some(Self { translator, source, tables: Some(own_tables) })
    }

    fn convert(&mut self, unit: &Unit, resources: &Resources) -> Vec<u8> {
        let age = unit.age(Instant::now());
        let shown = self.translator.decode(Some(unit));
        let mut packets = Vec::new();
        if self.tables.is_some() && age > OLDEST_AT_START {
            return packets;
        }
        packets.extend(self.tables.take().unwrap_or_default());
        self.translator.pass(&unit.packets, &mut packets);
        let converter = &mut self.translator.converter;
        let is_pressed = age > (OLDEST_AT_START + OLDEST) / 2.0 || resources.level() >= Level::Hurrying;
        converter.recipe.effort = resources.effort(is_pressed);
        let mut frames = Vec::new();
        for shown in shown.iter().filter(|_| age <= OLDEST) {
            // Fields of HD would take more than a core.
            converter.recipe.keeps_field_rate &= !is_pressed && shown.format.height <= 576;
            let bits_per_second = converter.recipe.share_of_rate(self.source) * shown.source_rate;
            converter.push(shown, &Budget { bits_per_second, finest_step: FINEST_STEP, focus: None }, &mut frames);
        }
        self.translator.write(&frames, &mut packets);
        packets
    }
}

pub async fn run(
    mut follower: Follower,
    outlet: &mut Outlet<'_>,
    codec: Option<Codec>,
    scale: Scale,
) -> Result<Infallible, String> {
    let mut session: Option<Session> = None;

    loop {
        let Next { unit, is_start } = follower.next().await;
        let has_changed =
            session.as_ref().zip(unit.coded()).is_some_and(|(own, (picture, _))| own.source != picture.frame.codec);
        if is_start || has_changed {
            session = None;
        }
        if session.is_none() && unit.entry.is_some() {
            session = Session::begin(&unit, codec, scale);
            outlet.break_off();
        }
        let Some(mut own) = session.take() else { continue };
        outlet.channel.metrics().decoded.inc_by(unit.coded().is_some().into());
        let resources = outlet.channel.resources().clone();
        // It is no recoding, so it must not count toward the channel's headroom.
        let work = move || {
            let packets = own.convert(&unit, &resources);
            (own, packets)
        };
        let (own, packets) = outlet.channel.resources().workers.run(work).await.map_err(|_| "it panicked")?;
        session = Some(own);
        outlet.push(&packets);
    }
}
