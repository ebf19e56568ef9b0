//! Puts a stage on a thread of its own, behind a bounded channel. A full channel holds its sender back.

use super::rendition::CodingContext;
use super::task::CodingTask;
use super::work::Item;
use crossbeam_channel::{Receiver, SendError, Sender, select_biased};
use std::sync::Arc;
use std::thread::Scope;

/// A chunk ends with a frame, or after this many batches.
const CHUNK_BATCHES: usize = 8;

pub(super) type Stage<'a> = Box<dyn Iterator<Item = Item> + Send + 'a>;
type Chunk = Vec<Item>;

/// Tasks that the threads on both sides of a channel run, where they would otherwise wait for each other.
#[derive(Clone)]
pub(super) struct SpareWork<'a> {
    pub tasks: Receiver<Arc<CodingTask>>,
    pub context: CodingContext<'a>,
}

impl SpareWork<'_> {
    /// With the channel half full, a task comes before the next chunk.
    fn send(&self, sender: &Sender<Chunk>, chunk: Chunk) -> Result<(), SendError<Chunk>> {
        loop {
            select_biased! {
                send(sender, chunk) -> sent => break sent?,
                recv(self.tasks) -> task => match task {
                    Ok(task) => task.run(self.context),
                    Err(_) => return sender.send(chunk),
                },
            }
        }
        while 2 * sender.len() >= sender.capacity().unwrap_or(0)
            && let Ok(task) = self.tasks.try_recv()
        {
            task.run(self.context);
        }
        Ok(())
    }

    fn receive(&self, receiver: &Receiver<Chunk>) -> Option<Chunk> {
        while receiver.is_empty()
            && let Ok(task) = self.tasks.try_recv()
        {
            task.run(self.context);
        }
        receiver.recv().ok()
    }
}

/// `queue` is how many chunks the channel holds.
pub(super) fn apart<'scope>(
    scope: &'scope Scope<'scope, '_>,
    stage: Stage<'scope>,
    queue: usize,
    spare: Option<SpareWork<'scope>>,
) -> Stage<'scope> {
    let (sender, receiver) = crossbeam_channel::bounded(queue);
    let own = spare.clone();
    scope.spawn(move || {
        let send = |chunk| match &own {
            Some(spare) => spare.send(&sender, chunk),
            None => sender.send(chunk),
        };
        let mut chunk = Vec::new();
        for item in stage {
            let is_last = !matches!(item, Item::Batch(_)) || chunk.len() >= CHUNK_BATCHES;
            chunk.push(item);
            if is_last {
                send(std::mem::take(&mut chunk))?;
            }
        }
        send(chunk)?;
        drop(sender);
        if let Some(spare) = own {
            spare.tasks.iter().for_each(|task| task.run(spare.context));
        }
        Ok::<_, SendError<Chunk>>(())
    });
    let receive = move || match &spare {
        Some(spare) => spare.receive(&receiver),
        None => receiver.recv().ok(),
    };
    Box::new(std::iter::from_fn(receive).flatten())
}
