//! Which key a sender uses, and how it changes to the next (draft-sharabayko-srt, 6.1.6).

use super::crypto::Keys;
use super::handshake::KEY_REQUEST;
use super::outbox::Outbox;
use super::packet::{Body, KeySlot};
use super::sequence::SequenceNumber;
use bytes::Bytes;
use std::time::{Duration, Instant};

/// A key must be changed before the packets' numbers come round, after 2^31. It is changed no sooner than it must, after
/// weeks, because a libsrt 1.5.1 that has called us cannot take a new one, and then decrypts nothing.
pub(super) const PACKETS_PER_KEY: u64 = 1 << 30;
const RETRY: Duration = Duration::from_millis(200);

/// The next key, until the receiver has sent it back.
struct Announcement {
    slot: KeySlot,
    message: Bytes,
    due: Instant,
}

pub struct Encryption {
    keys: Keys,
    pub slot: KeySlot,
    /// The index of the first packet under this key.
    since: u64,
    announcement: Option<Announcement>,
    pub(super) packets_per_key: u64,
}

impl Encryption {
    pub fn new(keys: Keys) -> Self {
        Self { slot: keys.first_slot(), keys, since: 0, announcement: None, packets_per_key: PACKETS_PER_KEY }
    }

    pub fn encrypt(&self, number: SequenceNumber, plain: &[u8]) -> Bytes {
        self.keys.apply(self.slot, number, plain).expect("the slot in use has a key")
    }

    /// `next` is the index of the next packet. Returns when there is more to do.
    pub fn poll(&mut self, now: Instant, next: u64, outbox: &mut Outbox) -> Option<Instant> {
        if self.announcement.is_none() && next - self.since >= self.packets_per_key {
            let slot = if self.slot == KeySlot::Even { KeySlot::Odd } else { KeySlot::Even };
            self.keys.renew(slot);
            self.announcement = Some(Announcement { slot, message: self.keys.message(), due: now });
        }
        let announcement = self.announcement.as_mut()?;
        if announcement.due <= now {
            announcement.due = now + RETRY;
            outbox.push(now, Body::Extension { kind: KEY_REQUEST, contents: announcement.message.clone() });
        }
        Some(announcement.due)
    }

    pub fn hear_echo(&mut self, message: &[u8], next: u64) {
        if let Some(announcement) = self.announcement.take_if(|announcement| announcement.message == message) {
            self.slot = announcement.slot;
            self.since = next;
        }
    }
}
