//! Puts a stage on a thread of its own, behind a bounded channel. A full channel holds its sender back.

use super::errand::Errand;
use super::rendition::Studio;
use super::work::Item;
use crossbeam_channel::{Receiver, SendError, Sender, select_biased};
use std::sync::Arc;
use std::thread::Scope;

/// A parcel ends with a frame, or after this many batches.
const PARCEL: usize = 8;

pub(super) type Stage<'a> = Box<dyn Iterator<Item = Item> + Send + 'a>;
type Parcel = Vec<Item>;

/// Errands that the threads on both sides of a channel run, where they would otherwise wait for each other.
#[derive(Clone)]
pub(super) struct SpareWork<'a> {
    pub errands: Receiver<Arc<Errand>>,
    pub studio: Studio<'a>,
}

impl SpareWork<'_> {
    /// With the channel half full, an errand comes before the next parcel.
    fn send(&self, sender: &Sender<Parcel>, parcel: Parcel) -> Result<(), SendError<Parcel>> {
        loop {
            select_biased! {
                send(sender, parcel) -> sent => break sent?,
                recv(self.errands) -> errand => match errand {
                    Ok(errand) => errand.run(self.studio),
                    Err(_) => return sender.send(parcel),
                },
            }
        }
        while 2 * sender.len() >= sender.capacity().unwrap_or(0)
            && let Ok(errand) = self.errands.try_recv()
        {
            errand.run(self.studio);
        }
        Ok(())
    }

    fn receive(&self, receiver: &Receiver<Parcel>) -> Option<Parcel> {
        while receiver.is_empty()
            && let Ok(errand) = self.errands.try_recv()
        {
            errand.run(self.studio);
        }
        receiver.recv().ok()
    }
}

/// `queue` is how many parcels the channel holds.
pub(super) fn apart<'scope>(
    scope: &'scope Scope<'scope, '_>,
    stage: Stage<'scope>,
    queue: usize,
    spare: Option<SpareWork<'scope>>,
) -> Stage<'scope> {
    let (sender, receiver) = crossbeam_channel::bounded(queue);
    let own = spare.clone();
    scope.spawn(move || {
        let send = |parcel| match &own {
            Some(spare) => spare.send(&sender, parcel),
            None => sender.send(parcel),
        };
        let mut parcel = Vec::new();
        for item in stage {
            let is_last = !matches!(item, Item::Batch(_)) || parcel.len() >= PARCEL;
            parcel.push(item);
            if is_last {
                send(std::mem::take(&mut parcel))?;
            }
        }
        send(parcel)?;
        drop(sender);
        if let Some(spare) = own {
            spare.errands.iter().for_each(|errand| errand.run(spare.studio));
        }
        Ok::<_, SendError<Parcel>>(())
    });
    let receive = move || match &spare {
        Some(spare) => spare.receive(&receiver),
        None => receiver.recv().ok(),
    };
    Box::new(std::iter::from_fn(receive).flatten())
}
