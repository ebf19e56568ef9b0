//! What a sender sends again (draft-sharabayko-srt, 4.8): what the receiver asks for, and what it has not been able to.

use super::{BURST, Sender};
use crate::srt::outbox::Outbox;
use crate::srt::packet::{Body, Data, Span};
use std::time::{Duration, Instant};

/// Each new packet earns a repeat, and so many can be saved up. No receiver can then have the stream sent more than twice.
const MOST_SAVED_REPEATS: u32 = 2048;
/// A second repeat is rare, and at the usual latency it is the last that is sure to be in time. So it goes so many times, unless
/// the link's queue is longer than this.
const LAST_COPIES: u32 = 2;
const SHORT_QUEUE: Duration = Duration::from_millis(30);
/// ACKs come every 10 ms, and gosrt's up to 20 ms apart.
const OVERDUE_ACK: Duration = Duration::from_millis(35);
/// A receiver that has said nothing for two round trips and this long may have missed the last packets.
const PROBE_MARGIN: Duration = Duration::from_millis(60);
/// After this long and two round trips without an answer the link is out, which counts as a timeout.
const OUTAGE: Duration = Duration::from_millis(400);
/// A NAK of a few bytes can name thousands of packets. Each that is sent earns so many mentions, and so many can be saved.
const MENTIONS_PER_PACKET: u64 = 32;
const MOST_SAVED_MENTIONS: u64 = 100_000;

impl Sender {
    /// For each new packet.
    pub(super) fn earn_repairs(&mut self) {
        self.saved_repeats = (self.saved_repeats + 1).min(MOST_SAVED_REPEATS);
        self.saved_mentions = (self.saved_mentions + MENTIONS_PER_PACKET).min(MOST_SAVED_MENTIONS);
    }

    fn has_link_room(&self) -> bool {
        self.flight.loss_limit.rate.is_none() && self.flight.round_trip() < self.flight.least_round_trip() + SHORT_QUEUE
    }

    fn repeat(&mut self, now: Instant, index: u64, outbox: &mut Outbox) {
        let Some(sent) = self.flight.get_mut(index) else { return };
        sent.last_at = now;
        sent.repeats += 1;
        outbox.push(sent.first_at, Body::Data(Data { is_repeat: true, ..sent.data.clone() }));
        let bytes = sent.data.payload.len();
        self.spend(now, bytes);
        self.repeats += 1;
    }

    /// A request that was made before the last repeat could arrive is passed over. Where a repeat has failed too, and the
    /// link has room, the next goes in several copies.
    fn answer_request(&mut self, now: Instant, index: u64, outbox: &mut Outbox) {
        let round_trip = self.flight.round_trip();
        let has_room = self.has_link_room();
        let Some(sent) = self.flight.get_mut(index) else { return };
        let copies = match sent.repeats {
            0 => 1,
            _ if now - sent.last_at < round_trip + BURST => 0,
            _ if has_room => LAST_COPIES,
            _ => 1,
        };
        for _ in 0..copies.min(self.saved_repeats) {
            self.saved_repeats -= 1;
            self.repeat(now, index, outbox);
        }
    }

    pub(super) fn hear_nak(&mut self, now: Instant, spans: &[Span], outbox: &mut Outbox) {
        let kept = self.flight.indices();
        let mut has_asked_too_late = false;
        for span in spans {
            let index = |number| self.first_number.index_of(number, kept.end);
            let Some((first, last)) = index(span.first).zip(index(span.last)) else { continue };
            if first < kept.start && !has_asked_too_late {
                has_asked_too_late = true;
                let last = self.first_number.at(last.min(kept.start - 1));
                outbox.push(now, Body::DropRequest(Span { first: span.first, last }));
            }
            let start = first.max(kept.start);
            let missing = start..(last + 1).min(kept.end).min(start + self.saved_mentions);
            if missing.is_empty() {
                continue;
            }
            self.saved_mentions -= missing.end - missing.start;
            self.flight.note_missing(now, missing.clone());
            missing.for_each(|index| self.answer_request(now, index, outbox));
        }
        self.note_answer(now);
    }

    /// Where the ACKs have stopped at a packet on a link with no queue, it or the NAK for it is lost. libsrt takes up to 300 ms
    /// to ask again until it has met some loss, so the packet is sent unasked. Returns when that is next due.
    pub(super) fn repeat_unasked(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        let round_trip = self.flight.round_trip();
        let is_worth_it = self.has_link_room() && !self.is_peer_full() && self.timed_out_at.is_none();
        let oldest = self.flight.oldest().filter(|_| is_worth_it)?;
        let sent_at = oldest.last_at.max(self.repeated_unasked_at);
        let due = (sent_at + round_trip).max(self.flight.acknowledged_at) + OVERDUE_ACK;
        if now < due {
            return Some(due);
        }
        outbox.push(oldest.first_at, Body::Data(Data { is_repeat: true, ..oldest.data.clone() }));
        self.repeated_unasked_at = now;
        self.repeats += 1;
        Some(now + round_trip + OVERDUE_ACK)
    }

    /// A receiver learns of a loss from the packet after it, so the last one is sent again if no answer comes.
    /// Returns when that is next due.
    pub(super) fn prompt(&mut self, now: Instant, outbox: &mut Outbox) -> Option<Instant> {
        let sent_at = self.flight.newest()?.last_at;
        let round_trips = 2 * self.flight.round_trip();
        if now - self.timed_out_at.unwrap_or(self.awaited_since) > OUTAGE + round_trips && !self.is_peer_full() {
            self.timed_out_at = Some(now);
            self.timeouts += 1;
        }
        let due = sent_at.max(self.awaited_since).max(self.probed_at) + round_trips + PROBE_MARGIN;
        if now < due {
            return Some(due);
        }
        self.probed_at = now;
        self.flight.excuse(now);
        self.repeat(now, self.flight.indices().end - 1, outbox);
        Some(now + round_trips + PROBE_MARGIN)
    }
}
