//! Takes a clip from the store to a spool, with the workers and ffmpeg.

use super::assembler::Assembler;
use super::error::ClipError;
use super::spool::Spool;
use crate::channel::SoundReader;
use crate::channel::{Channel, ClipSound};
use crate::resources::Reservation;
use crate::timeshift::{Excerpt, Unsteerable};
use crate::viewer::ViewerOptions;
use std::sync::Arc;

/// A whole file: its head, and then all of the spool.
pub struct Clip {
    pub head: Vec<u8>,
    pub spool: Spool,
    /// Why some or all of the sound is left out.
    pub notice: Option<&'static str>,
    _memory: Reservation,
}

/// Returns the assembler once it has done that.
async fn on_worker(
    channel: &Channel,
    mut assembler: Box<Assembler>,
    work: impl FnOnce(&mut Assembler) -> Result<(), ClipError> + Send + 'static,
) -> Result<Box<Assembler>, ClipError> {
    let workers = &channel.resources().workers;
    workers.run_long(move || work(&mut assembler).map(|()| assembler)).await.map_err(|_| Unsteerable::Stuck)?
}

pub async fn make(excerpt: &mut Excerpt, channel: &Arc<Channel>, options: &ViewerOptions) -> Result<Clip, ClipError> {
    let resources = channel.resources();
    excerpt.await_end().await;
    let mut spool = Spool::new(options.client).await?;
    let mut memory = channel.reserve(0, options.client)?;
    let mut reader = SoundReader::in_language(options.player.language.clone());
    let mut sound = ClipSound::new(channel.clone(), options.client);
    let mut assembler = Box::<Assembler>::default();
    while let Some(packets) = excerpt.next().await? {
        let frames = sound.push(reader.push_packets(&packets)).await?;
        if reader.has_unreadable_track() {
            sound.note_unreadable();
        }
        assembler = on_worker(channel, assembler, move |assembler| assembler.push(&packets, frames)).await?;
        spool.append(&assembler.take_data()).await?;
        let frame_bytes = channel.frame_bytes();
        if resources.check_cpu().and_then(|()| memory.resize(resources, assembler.memory(frame_bytes))).is_err() {
            assembler.give_up_flawed_gop();
            let reserved = memory.resize(resources, assembler.memory(frame_bytes));
            reserved.inspect_err(|refusal| resources.count_refusal(refusal))?;
        }
    }
    let frames = sound.finish().await;
    let finish = move |assembler: &mut Assembler| assembler.push(&[], frames).and_then(|()| assembler.finish());
    assembler = on_worker(channel, assembler, finish).await?;
    spool.append(&assembler.take_data()).await?;
    spool.rewind().await?;
    let hidden_seconds = excerpt.lead_up_seconds();
    let head = resources.workers.run(move || assembler.head(hidden_seconds)).await.map_err(|_| Unsteerable::Stuck)?;
    let head = head.map_err(|fault| match (fault, sound.notice) {
        (ClipError::Empty, Some(why)) => ClipError::NoSound(why),
        (fault, _) => fault,
    })?;
    memory.set(head.len() as u64);
    Ok(Clip { head, spool, notice: sound.notice, _memory: memory })
}
