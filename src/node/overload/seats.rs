//! The limits on connections: in all, and for each address. A full node keeps a reserve for requests that soon end.

use super::quota::Client;
use crate::node::{Node, Refusal};
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

/// Seats in the reserve: in all, and for each address.
const RESERVE: [usize; 2] = [32, 8];

#[derive(Default)]
pub struct Seats {
    total: usize,
    by_address: HashMap<Client, usize>,
}

impl Seats {
    fn take(&mut self, address: Client, [most, most_own]: [usize; 2]) -> Result<(), Refusal> {
        if self.total >= most {
            return Err(Refusal::TooManyConnections(most));
        } else if !address.is_loopback() && self.by_address.get(&address).is_some_and(|&own| own >= most_own) {
            return Err(Refusal::TooManyFromAddress(most_own));
        }
        self.total += 1;
        *self.by_address.entry(address).or_default() += 1;
        Ok(())
    }
}

/// A connection's place within the limits, until it is dropped.
pub struct Seat {
    node: Arc<Node>,
    address: Client,
    /// It is of the reserve, so it may carry no stream.
    pub is_spare: bool,
}

impl Node {
    /// `may_be_spare` says that the connection may turn out to want no stream.
    pub fn seat(self: &Arc<Self>, peer: IpAddr, may_be_spare: bool) -> Result<Seat, Refusal> {
        let address = Client::at(peer);
        let (settings, [ordinary, reserve]) = (self.settings(), &mut *self.seats.lock());
        let is_spare = match ordinary.take(address, [settings.max_connections, settings.max_connections_per_address]) {
            Ok(()) => false,
            Err(Refusal::TooManyConnections(_)) if may_be_spare && reserve.take(address, RESERVE).is_ok() => true,
            Err(Refusal::TooManyConnections(_)) => return Err(self.refuse_as_full()),
            Err(refusal) => {
                self.metrics.refused("connections_per_address");
                return Err(refusal);
            }
        };
        self.metrics.connections.inc();
        Ok(Seat { node: self.clone(), address, is_spare })
    }

    pub fn refuse_as_full(&self) -> Refusal {
        self.metrics.refused("connections");
        Refusal::TooManyConnections(self.settings().max_connections)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let seats = &mut self.node.seats.lock()[usize::from(self.is_spare)];
        seats.total -= 1;
        if let Some(own @ 2..) = seats.by_address.remove(&self.address) {
            seats.by_address.insert(self.address, own - 1);
        }
        self.node.metrics.connections.dec();
    }
}
