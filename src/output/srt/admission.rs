//! Judges a caller by its passphrase and its stream id: as a publisher, as a viewer, or as neither.

use crate::channel::{Channel, Channels};
use crate::resources::{Client, Seat};
use crate::source::publishing::{Credential, Gate, Publication, PublishRefusal, PublishRequest};
use crate::viewer::{Pass, ViewerOptions, Viewers};
use percent_encoding::percent_decode_str;
use std::net::SocketAddr;
use std::sync::Arc;
use transport::srt::{Call, Intent, Options, Rejection, StreamId, Verified};

pub struct Admission {
    pub channels: Arc<Channels>,
    pub viewers: Arc<Viewers>,
    pub gate: Arc<dyn Gate>,
}

#[allow(clippy::large_enum_variant, reason = "it is taken apart at once")]
pub enum Admitted {
    Publisher(Publication),
    Viewer { channel: Arc<Channel>, options: ViewerOptions },
}

pub struct Judged {
    pub verified: Verified,
    pub admitted: Admitted,
    pub seat: Seat,
}

impl Admission {
    /// A refusal has been counted, unless the caller has only named no channel or a bad option.
    pub(super) async fn judge(&self, call: &Call, peer: SocketAddr) -> Result<Judged, Rejection> {
        let resources = &self.viewers.resources;
        let seat = resources.seat(peer.ip(), false).map_err(|_| Rejection::Overloaded)?;
        let settings = resources.settings();
        let passphrase = settings.srt_passphrase.as_ref().map(|passphrase| passphrase.reveal().into());
        let verified = call.verify(&Options { latency: *settings.srt_latency, passphrase });
        let verified = verified.inspect_err(|_| self.gate.count_failed_handshake())?;
        let id = StreamId::read(call.stream_id()).ok_or(Rejection::BadStreamId);
        let id = id.inspect_err(|_| self.gate.count_failed_handshake())?;
        // A name with a colon or a comma in it is written with escapes.
        let name = percent_decode_str(id.name).decode_utf8_lossy();
        let admitted = match id.intent {
            Intent::Publish => self.admit_publisher(&name, &id, peer).await?,
            Intent::Read => self.admit_viewer(&name, &id, peer)?,
        };
        Ok(Judged { verified, admitted, seat })
    }

    async fn admit_publisher(&self, channel: &str, id: &StreamId<'_>, peer: SocketAddr) -> Result<Admitted, Rejection> {
        let credential = Credential::Key(id.secret.unwrap_or_default());
        match self.gate.admit(PublishRequest { channel, credential, peer, protocol: "srt" }).await {
            Ok(publication) => Ok(Admitted::Publisher(publication)),
            Err(PublishRefusal::NameOrKey) => Err(Rejection::Unauthorised),
            Err(PublishRefusal::Occupied) => Err(Rejection::Conflict),
            Err(PublishRefusal::Draining) => Err(Rejection::Overloaded),
        }
    }

    fn admit_viewer(&self, name: &str, id: &StreamId, peer: SocketAddr) -> Result<Admitted, Rejection> {
        let resources = &self.viewers.resources;
        let pass = Pass::Visitor(id.secret.map(String::from));
        if !pass.holds(&resources.settings()) {
            resources.metrics.refused("token");
            return Err(Rejection::Unauthorised);
        }
        let fields = id.fields.iter().map(|field| (field.key, field.value));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let options = ViewerOptions::from_query(&query).ok().filter(|_| !crate::timeshift::asks_for_recording(&query));
        let options = options.ok_or(Rejection::BadStreamId)?;
        let options = options.of_visitor(pass, Some(Client::at(peer.ip())), &resources.settings());
        let channel = self.channels.configured(name).filter(|channel| options.may_watch(channel));
        let channel = channel.ok_or(Rejection::UnknownStreamId)?;
        let room =
            self.viewers.check(&channel, &options).and(self.viewers.check_budgets(&channel, peer.ip(), &options));
        match room.inspect_err(|refusal| resources.count_refusal(refusal)) {
            Ok(()) => Ok(Admitted::Viewer { channel, options }),
            Err(_) => Err(Rejection::Overloaded),
        }
    }
}
