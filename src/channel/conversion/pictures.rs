//! Authors a channel's pictures anew, on the workers.

use super::error::ConversionError;
use super::outlet::Outlet;
use crate::channel::Channel;
use crate::channel::follower::{Follower, Next};
use crate::channel::lateness::{CatchUp, Lateness};
use crate::resources::Level;
use codecs::Effort;
use containers::{Codec, Packet, Substitute};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;
use transrate::convert::{Budget, Converter, Recipe, Scale, Transcoder};
use transrate::live::{SharedDecoder, Unit};

/// Finer steps would only keep the source's coding noise.
const FINEST_STEP: f32 = 3.0;
/// The fields of taller pictures would take more than a core.
const MOST_LINES_AT_FIELD_RATE: usize = 576;

struct VideoConversion {
    source: Codec,
    decoder: SharedDecoder,
    transcoder: Transcoder,
    substitute: Substitute,
    catch_up: CatchUp,
    /// They go before the first picture.
    tables: Vec<u8>,
}

impl VideoConversion {
    /// None if the unit has no picture that can be decoded.
    fn begin(unit: &Unit, codec: Option<Codec>, scale: Scale) -> Option<Self> {
        let (picture, _) = unit.coded()?;
        let source = picture.frame.codec;
        let recipe =
            Recipe { codec: codec.unwrap_or(source), scale, keeps_field_rate: true, effort: Effort::default() };
        let mut substitute = Substitute::new(picture.pid, recipe.coding());
        let mut tables = Vec::new();
        Packet::all(&unit.tables().packets()).for_each(|packet| substitute.pass(packet, &mut tables));
        Some(Self {
            source,
            decoder: SharedDecoder::default(),
            transcoder: Transcoder::new(Converter::new(recipe)),
            substitute,
            catch_up: CatchUp::default(),
            tables,
        })
    }

    /// The unit is `parent`'s.
    fn convert(&mut self, unit: &Unit, parent: &Channel) -> Vec<u8> {
        let lateness = self.catch_up.lateness(unit.age(Instant::now()));
        let mut packets = Vec::new();
        if self.catch_up.is_done {
            packets.append(&mut self.tables);
            Packet::all(&unit.packets).for_each(|packet| self.substitute.pass(packet, &mut packets));
        }
        let Some(input) = self.decoder.decode(unit, &parent.timeline, &parent.pool) else { return packets };
        if lateness < Lateness::Overdue {
            let is_pressed = lateness == Lateness::Hurried || parent.resources().level() >= Level::Hurrying;
            let is_tall = unit.description().is_some_and(|frame| frame.format.height > MOST_LINES_AT_FIELD_RATE);
            let recipe = &mut self.transcoder.converter.recipe;
            recipe.effort = parent.resources().effort(is_pressed);
            recipe.keeps_field_rate &= !is_pressed && !is_tall;
        }
        let frames = self.transcoder.push(input, |picture, recipe| {
            let bits_per_second = recipe.share_of_rate(self.source) * picture.source_rate;
            (lateness < Lateness::Overdue).then_some(Budget { bits_per_second, finest_step: FINEST_STEP, focus: None })
        });
        frames.iter().for_each(|frame| self.substitute.write(frame, &mut packets));
        packets
    }
}

pub async fn run(
    parent: &Arc<Channel>,
    outlet: &mut Outlet<'_>,
    codec: Option<Codec>,
    scale: Scale,
) -> Result<Infallible, ConversionError> {
    let mut follower = Follower::new(parent);
    let mut session: Option<VideoConversion> = None;
    loop {
        let Next { unit, is_start } = follower.next().await;
        let has_changed =
            session.as_ref().zip(unit.coded()).is_some_and(|(own, (picture, _))| own.source != picture.frame.codec);
        if is_start || has_changed {
            session = None;
        }
        if session.is_none() && unit.entry.is_some() {
            session = VideoConversion::begin(&unit, codec, scale);
            outlet.break_off();
        }
        let Some(mut own) = session.take() else { continue };
        let work = move |parent: &Channel| {
            let packets = own.convert(&unit, parent);
            let spent = own.decoder.take_spent();
            ((own, packets), spent)
        };
        let (own, packets) = parent.transcode(work).await.map_err(|_| ConversionError::Panicked)?;
        session = Some(own);
        outlet.push(&packets);
    }
}
