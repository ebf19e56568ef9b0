//! The limits on connections: in all, and for each address.

use super::{Node, Refusal};
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

#[derive(Default)]
pub struct Seats {
    total: usize,
    by_address: HashMap<IpAddr, usize>,
}

/// A connection's place within the limits, until it is dropped.
pub struct Seat(Arc<Node>, IpAddr);

impl Node {
    pub fn seat(self: &Arc<Self>, peer: IpAddr) -> Result<Seat, Refusal> {
        // One IPv6 household has a whole /64.
        let address = match peer {
            IpAddr::V6(peer) if !peer.is_loopback() => Ipv6Addr::from_bits(peer.to_bits() >> 64 << 64).into(),
            peer => peer,
        };
        let (settings, seats) = (self.settings(), &mut *self.seats.lock());
        if seats.total >= settings.max_connections {
            self.metrics.refused("connections");
            return Err(Refusal::TooManyConnections(settings.max_connections));
        } else if !peer.is_loopback()
            && seats.by_address.get(&address).is_some_and(|&own| own >= settings.max_connections_per_address)
        {
            self.metrics.refused("connections_per_address");
            return Err(Refusal::TooManyFromAddress(settings.max_connections_per_address));
        }
        seats.total += 1;
        *seats.by_address.entry(address).or_default() += 1;
        self.metrics.connections.inc();
        Ok(Seat(self.clone(), address))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let seats = &mut *self.0.seats.lock();
        seats.total -= 1;
        if let Some(own @ 2..) = seats.by_address.remove(&self.1) {
            seats.by_address.insert(self.1, own - 1);
        }
        self.0.metrics.connections.dec();
    }
}
