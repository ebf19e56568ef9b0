//! The limits on connections: in all, and for each address. A full node keeps a reserve for requests that soon end.

use super::Resources;
use super::quota::Client;
use super::refusal::Refusal;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

#[derive(Clone, Copy)]
struct Limits {
    in_all: usize,
    per_address: usize,
}

const RESERVE: Limits = Limits { in_all: 32, per_address: 8 };

#[derive(Default)]
pub struct Seats {
    ordinary: Count,
    reserve: Count,
}

#[derive(Default)]
struct Count {
    total: usize,
    by_address: HashMap<Client, usize>,
}

impl Count {
    fn take(&mut self, address: Client, limits: Limits) -> Result<(), Refusal> {
        let own = self.by_address.get(&address);
        if self.total >= limits.in_all {
            return Err(Refusal::TooManyConnections(limits.in_all));
        } else if !address.is_loopback() && own.is_some_and(|&own| own >= limits.per_address) {
            return Err(Refusal::TooManyFromAddress(limits.per_address));
        }
        self.total += 1;
        *self.by_address.entry(address).or_default() += 1;
        Ok(())
    }

    fn give_back(&mut self, address: Client) {
        self.total -= 1;
        if let Some(own @ 2..) = self.by_address.remove(&address) {
            self.by_address.insert(address, own - 1);
        }
    }
}

/// A connection's place within the limits, until it is dropped.
pub struct Seat {
    resources: Arc<Resources>,
    address: Client,
    /// It is of the reserve, so it may carry no stream.
    pub is_spare: bool,
}

impl Resources {
    /// `may_be_spare` says that the connection may turn out to want no stream.
    pub fn seat(self: &Arc<Self>, peer: IpAddr, may_be_spare: bool) -> Result<Seat, Refusal> {
        let address = Client::at(peer);
        let settings = self.settings();
        let limits = Limits { in_all: settings.max_connections, per_address: settings.max_connections_per_address };
        let mut seats = self.seats.lock();
        let is_spare = match seats.ordinary.take(address, limits) {
            Ok(()) => false,
            Err(Refusal::TooManyConnections(_)) if may_be_spare => {
                seats.reserve.take(address, RESERVE).map_err(|_| self.refuse_as_full())?;
                true
            }
            Err(refusal) => {
                self.count_refusal(&refusal);
                return Err(refusal);
            }
        };
        self.metrics.connections.inc();
        Ok(Seat { resources: self.clone(), address, is_spare })
    }

    pub fn refuse_as_full(&self) -> Refusal {
        let refusal = Refusal::TooManyConnections(self.settings().max_connections);
        self.count_refusal(&refusal);
        refusal
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let seats = &mut *self.resources.seats.lock();
        let count = if self.is_spare { &mut seats.reserve } else { &mut seats.ordinary };
        count.give_back(self.address);
        self.resources.metrics.connections.dec();
    }
}
