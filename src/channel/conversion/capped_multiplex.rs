//! The conversions that hold a whole multiplex to a cap: all its programmes shrunk together, or one of them picked out.

use super::error::ConversionError;
use super::outlet::Outlet;
use crate::channel::Channel;
use crate::channel::follower::{Follower, Next};
use crate::channel::multiplex::{self, Composition, Member};
use containers::{Bitrate, Choice, Packet, Selector};
use std::convert::Infallible;
use std::sync::Arc;
use tokio::sync::watch;

pub async fn run(parent: &Arc<Channel>, channel: &Arc<Channel>, rate: Bitrate) -> Result<Infallible, ConversionError> {
    let members = vec![Member { channel: parent.clone(), listing: None }];
    let (_sender, composition) =
        watch::channel(Composition { rate, transport_stream_id: 0, keeps_nulls: false, members });
    Ok(multiplex::run(channel, composition).await)
}

/// Gives only the programme whose video adapts, so that the others take nothing of a cap.
pub async fn select(
    parent: &Arc<Channel>,
    outlet: &mut Outlet<'_>,
    number: u16,
) -> Result<Infallible, ConversionError> {
    let mut follower = Follower::new(parent);
    outlet.relays_pictures = true;
    let mut selector = Selector::new(Choice::Exactly(number));
    loop {
        let Next { unit, is_start } = follower.next().await;
        let tables = unit.entry.as_ref().filter(|_| is_start).map_or(&[][..], |entry| &entry.tables);
        if is_start {
            outlet.break_off();
        }
        let mut packets = Vec::new();
        Packet::all(tables).chain(Packet::all(&unit.packets)).for_each(|packet| selector.push(packet, &mut packets));
        outlet.push(&packets);
    }
}
