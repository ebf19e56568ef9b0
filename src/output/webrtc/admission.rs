//! Makes a session of an offer: finds the version of the channel that it can play, its sound, and room for its viewer.

use super::connection::Connection;
use super::endpoint::Endpoint;
use super::negotiation::{Agreement, Offer, OfferError, Supply, negotiate};
use super::port::PortShare;
use super::session::Session;
use super::sound::SoundSource;
use super::tracks::Tracks;
use crate::channel::Channel;
use crate::http::{Line, Problem};
use crate::settings::Settings;
use crate::viewer::{ViewerOptions, Viewers};
use axum::http::StatusCode;
use ring::rand::SystemRandom;
use std::net::SocketAddr;
use std::sync::Arc;
use str0m::format::Codec;
use str0m::ice::IceCreds;

impl From<OfferError> for Problem {
    fn from(fault: OfferError) -> Self {
        let status = match fault {
            OfferError::Unreadable(_) | OfferError::TooManySections | OfferError::Refused(_) => StatusCode::BAD_REQUEST,
            OfferError::NoH264 | OfferError::NothingToSend => StatusCode::NOT_ACCEPTABLE,
            OfferError::Address(_) => StatusCode::NOT_IMPLEMENTED,
        };
        Self::new(status, fault.to_string())
    }
}

/// 128 bits, in characters that both ICE and a URL take.
pub fn secret() -> Result<String, Problem> {
    let unavailable = |_| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the system gives no random numbers");
    let random = ring::rand::generate(&SystemRandom::new()).map_err(unavailable)?;
    Ok(format!("{:032x}", u128::from_be_bytes(random.expose())))
}

/// No other address of the machine is given away.
fn offered_addresses(settings: &Settings, port: SocketAddr, line: &Line) -> Vec<SocketAddr> {
    if !settings.webrtc_addresses.is_empty() {
        return settings.webrtc_addresses.iter().map(|address| address.with_default_port(port.port())).collect();
    }
    let ip = if port.ip().is_unspecified() { line.local.ip() } else { port.ip() };
    vec![SocketAddr::new(ip.to_canonical(), port.port())]
}

pub struct Admitted {
    pub session: Session,
    pub answer: String,
    /// Why there is no sound.
    pub notice: Option<&'static str>,
}

pub async fn admit(
    endpoint: &Endpoint,
    viewers: &Viewers,
    line: &Line,
    channel: Arc<Channel>,
    mut options: ViewerOptions,
    offer: Offer,
) -> Result<Admitted, Problem> {
    options.player.only_listens = !offer.has_video;
    let settings = viewers.resources.settings();
    viewers.check(&channel, &options).inspect_err(|refusal| viewers.resources.count_refusal(refusal))?;
    let seat = viewers.resources.seat(line.peer.ip(), false)?;
    let client = options.client;
    let version = channel.version_for(&options.player(), client).await?;
    let g711 = channel.g711.listen();
    let supply = Supply {
        has_video: !version.is_radio,
        has_opus: version.audio.is_some(),
        g711: g711.as_ref().map(|listener| listener.law),
    };
    let addresses = offered_addresses(&settings, endpoint.port.address, line);
    let credentials = IceCreds { ufrag: secret()?, pass: secret()? };
    let (share, datagrams) = PortShare::new(endpoint.port.clone(), credentials.ufrag.clone());
    let mut agreement = negotiate(endpoint.identity.rtc_config(), credentials, &addresses, supply, offer)?;

    let channel = version.channel;
    let sound = match agreement.audio.map(|track| track.codec) {
        None => Ok(None),
        Some(Codec::Opus) => version.audio.map(|pid| channel.opus(pid, client).map(SoundSource::Opus)).transpose(),
        Some(_) => Ok(g711.map(|listener| SoundSource::G711(listener.packets))),
    };
    let (sound, notice) = match sound {
        Ok(None) => (None, version.notice),
        Ok(sound) => (sound, None),
        Err(_) if agreement.video.is_some() => {
            (None, Some("The node has no room to convert this channel's sound now."))
        }
        Err(refusal) => return Err(refusal.into()),
    };
    agreement.audio = agreement.audio.filter(|_| sound.is_some());
    let answer = agreement.answer();
    let Agreement { rtc, video, audio, .. } = agreement;
    let feed = viewers.admit(channel, line.peer, "webrtc", options)?;
    let mut tracks = Tracks::new(feed.viewer.since, video);
    if let Some((track, sound)) = audio.zip(sound.as_ref()) {
        tracks.add_sound(track, sound.sample_rate());
    }
    let connection = Connection::new(rtc, share, addresses, *settings.peer_timeout);
    let session = Session { feed, connection, datagrams, tracks, sound, source_watch: version.source_watch, seat };
    Ok(Admitted { session, answer, notice })
}
