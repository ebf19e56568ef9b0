//! Puts a message in its envelope, with a version, a time and a signature, and checks one that has come.

use super::message::{Message, ViewerTag};
use super::stamp::Stamp;
use crate::bus::{ROOT, Rejection};
use crate::net::mqtt::Publication;
use crate::settings::Name;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ring::hmac;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::time::Duration;

const VERSION: u64 = 1;
/// Of any message but a line-up or an account.
const LARGEST: usize = 32 << 10;

/// All that an envelope of any version has.
#[derive(Deserialize)]
struct AnyEnvelope {
    version: u64,
}

#[derive(Deserialize, Serialize)]
struct Envelope<'a> {
    version: u64,
    sent: Stamp,
    #[serde(borrow)]
    message: &'a RawValue,
    /// One without it is forged.
    signature: Option<String>,
}

/// A message that has passed the checks.
#[derive(Debug, PartialEq)]
pub struct VerifiedMessage {
    pub message: Message,
    pub sent: Stamp,
    /// How long the broker has kept it. Zero for one that was passed straight on, whatever the clocks say.
    pub age: Duration,
}

pub struct Signer {
    /// The fleet's own levels of a topic, with a slash at the end.
    prefix: String,
    secret: hmac::Key,
    last_sent: Stamp,
}

fn signed_text(topic: &str, envelope: &Envelope) -> String {
    format!("{topic}\n{}\n{}\n{}", envelope.version, envelope.sent.0, envelope.message.get())
}

impl Signer {
    pub fn new(fleet: &Name, secret: &str) -> Self {
        Self {
            prefix: format!("{ROOT}/fleet/{}/", fleet.level()),
            secret: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
            last_sent: Stamp::default(),
        }
    }

    pub fn topic(&self, below: &str) -> String {
        format!("{}{below}", self.prefix)
    }

    /// No signed text begins with a line break, so a client who chooses a key gets no signature by it.
    pub fn tag(&self, key: &str) -> ViewerTag {
        let hash = hmac::sign(&self.secret, format!("\n{}\n{key}", self.prefix).as_bytes());
        let words = hash.as_ref().as_chunks().0;
        ViewerTag(std::array::from_fn(|at| u32::from_be_bytes(words[at])))
    }

    /// Each is stamped later than the one before.
    pub fn sign(&mut self, message: &Message, now: Stamp) -> Publication {
        self.last_sent = now.after(self.last_sent);
        let topic = self.topic(&message.topic());
        let body = serde_json::value::to_raw_value(message).unwrap_or_default();
        let envelope = Envelope { version: VERSION, sent: self.last_sent, message: &body, signature: None };
        let payload = self.signed(&topic, envelope).into();
        Publication { topic, payload, is_retained: message.is_retained() }
    }

    fn signed(&self, topic: &str, envelope: Envelope) -> Vec<u8> {
        let signature = hmac::sign(&self.secret, signed_text(topic, &envelope).as_bytes());
        let envelope = Envelope { signature: Some(BASE64_STANDARD.encode(signature)), ..envelope };
        serde_json::to_vec(&envelope).unwrap_or_default()
    }

    /// An envelope that has been edited, as a node with the secret would have sent it.
    #[cfg(any(test, fuzzing))]
    pub fn signed_anew(&self, publication: &Publication) -> Publication {
        let Ok(envelope) = serde_json::from_slice(&publication.payload) else { return publication.clone() };
        Publication { payload: self.signed(&publication.topic, envelope).into(), ..publication.clone() }
    }

    /// Takes a message of ours off the broker.
    pub fn erasing(&self, message: &Message) -> Publication {
        Publication::erasing(self.topic(&message.topic()))
    }

    pub fn open(&self, publication: &Publication, now: Stamp) -> Result<VerifiedMessage, Rejection> {
        let Publication { topic, payload, is_retained } = publication;
        let below = topic.strip_prefix(&self.prefix).ok_or(Rejection::Malformed)?;
        if payload.len() > LARGEST && !below.starts_with("lineup/") && !below.starts_with("account/") {
            return Err(Rejection::Oversized);
        }
        let any: AnyEnvelope = serde_json::from_slice(payload).map_err(|_| Rejection::Malformed)?;
        if any.version != VERSION {
            return Err(Rejection::Version);
        }
        let envelope: Envelope = serde_json::from_slice(payload).map_err(|_| Rejection::Malformed)?;
        self.verify(topic, &envelope)?;
        let message: Message = serde_json::from_str(envelope.message.get()).map_err(|_| Rejection::Malformed)?;
        let sent = envelope.sent;
        let is_old = now.since(sent) > Stamp::TOLERANCE;
        let is_untimely = match &message {
            Message::Lineup(_) | Message::Departure(_) => false,
            Message::Areas(areas) => areas.posted.since(now) > Stamp::TOLERANCE,
            Message::Account(record) => Stamp(record.changed).since(now) > Stamp::TOLERANCE,
            _ => is_old || sent.since(now) > Stamp::TOLERANCE,
        };
        if message == Message::Unknown {
            Err(Rejection::Version)
        } else if message.topic() != below || !message.is_sound() {
            Err(Rejection::Malformed)
        } else if is_untimely || (*is_retained && !message.is_retained()) {
            Err(Rejection::Stale)
        } else {
            Ok(VerifiedMessage {
                message,
                sent,
                age: if *is_retained || is_old { now.since(sent) } else { Duration::ZERO },
            })
        }
    }

    fn verify(&self, topic: &str, envelope: &Envelope) -> Result<(), Rejection> {
        let signature = envelope.signature.as_ref().and_then(|signature| BASE64_STANDARD.decode(signature).ok());
        let signature = signature.ok_or(Rejection::Forged)?;
        hmac::verify(&self.secret, signed_text(topic, envelope).as_bytes(), &signature).map_err(|_| Rejection::Forged)
    }
}
