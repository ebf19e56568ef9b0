//! Counts what a node may have only so much of at once, and keeps any one address from holding all of it.
//!
//! The limit comes with each request, since a reload may change it.

use parking_lot::Mutex;
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

/// An address that holds some may hold up to this many times what it leaves free: three quarters of what others have left.
const HOLDING_OVER_FREE: u64 = 3;

/// One IPv4 address, or one IPv6 household, which has a whole /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Client(IpAddr);

impl Client {
    pub fn at(address: IpAddr) -> Self {
        Self(match address {
            IpAddr::V6(own) if !own.is_loopback() => Ipv6Addr::from_bits(own.to_bits() >> 64 << 64).into(),
            other => other,
        })
    }

    pub fn is_loopback(self) -> bool {
        self.0.is_loopback()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shortage {
    InAll,
    ForAddress,
}

#[derive(Default)]
struct Ledger {
    total: u64,
    by_client: HashMap<Client, u64>,
}

#[derive(Default)]
pub struct Quota(Arc<Mutex<Ledger>>);

/// It counts until it is dropped.
pub struct Ticket {
    ledger: Arc<Mutex<Ledger>>,
    /// None for the node's own use.
    client: Option<Client>,
    amount: u64,
}

impl Quota {
    pub fn take(&self, amount: u64, most: u64, client: Option<Client>) -> Result<Ticket, Shortage> {
        let mut ticket = Ticket { ledger: self.0.clone(), client, amount: 0 };
        ticket.resize(amount, most).map(|()| ticket)
    }

    /// For the node's own use.
    pub fn empty_ticket(&self) -> Ticket {
        Ticket { ledger: self.0.clone(), client: None, amount: 0 }
    }

    pub fn taken(&self) -> u64 {
        self.0.lock().total
    }
}

impl Ledger {
    fn change(&mut self, client: Option<Client>, before: u64, after: u64) {
        self.total = self.total - before + after;
        let Some(client) = client else { return };
        let held = self.by_client.remove(&client).unwrap_or(0) - before + after;
        if held > 0 {
            self.by_client.insert(client, held);
        }
    }
}

impl Ticket {
    /// The only ticket may be larger than the limit, or else nothing so large could ever be had.
    pub fn resize(&mut self, amount: u64, most: u64) -> Result<(), Shortage> {
        let mut ledger = self.ledger.lock();
        if amount > self.amount {
            let of_others = ledger.total - self.amount;
            let held = self.client.and_then(|own| ledger.by_client.get(&own)).map_or(0, |held| held - self.amount);
            if most == 0 || (of_others > 0 && of_others + amount > most) {
                return Err(Shortage::InAll);
            } else if held > 0 && held + amount > HOLDING_OVER_FREE.saturating_mul(most - of_others - amount) {
                return Err(Shortage::ForAddress);
            }
        }
        ledger.change(self.client, self.amount, amount);
        self.amount = amount;
        Ok(())
    }

    /// For what is in use already, whatever the limit.
    pub fn set(&mut self, amount: u64) {
        self.ledger.lock().change(self.client, self.amount, amount);
        self.amount = amount;
    }

    pub fn amount(&self) -> u64 {
        self.amount
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn client(text: &str) -> Option<Client> {
        Some(Client::at(text.parse().unwrap()))
    }

    #[test]
    fn an_address_gets_three_quarters_of_what_others_have_left_and_a_newcomer_the_last() {
        for (most, expected) in [(32, [24, 6, 1, 1, 0]), (2, [1, 1, 0, 0, 0]), (1, [1, 0, 0, 0, 0]), (0, [0; 5])] {
            let quota = Quota::default();
            let greedy = |address| std::iter::from_fn(|| quota.take(1, most, client(address)).ok()).collect::<Vec<_>>();
            let held = ["127.0.0.1", "192.0.2.1", "192.0.2.2", "2001:db8::1", "192.0.2.3"].map(greedy);
            assert_eq!(held.each_ref().map(Vec::len), expected);
            drop(held);
            assert!(quota.taken() == 0 && quota.0.lock().by_client.is_empty());
        }
    }

    #[test]
    fn a_household_is_one_address_and_a_ticket_grows_only_within_the_limit() {
        let quota = Quota::default();
        let mut first = quota.take(150, 100, client("2001:db8::1")).unwrap();
        assert_eq!(quota.take(1, 100, client("192.0.2.1")).err(), Some(Shortage::InAll));
        assert_eq!(first.resize(70, 100), Ok(()));
        assert_eq!(quota.take(10, 100, client("2001:db8::2")).err(), Some(Shortage::ForAddress));
        let _second = quota.take(10, 100, client("192.0.2.1")).unwrap();
        assert_eq!((first.resize(91, 100), quota.taken()), (Err(Shortage::InAll), 80));
    }
}
