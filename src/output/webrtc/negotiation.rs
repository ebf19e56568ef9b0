//! Answers an offer: which of its tracks are sent, in which codecs, and at which addresses the viewer finds us. No I/O.

use containers::audio::Pcm;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use str0m::change::SdpOffer;
use str0m::format::Codec;
use str0m::ice::IceCreds;
use str0m::media::{Mid, Pt};
use str0m::rtp::{Extension, Ssrc};
use str0m::{Candidate, Rtc, RtcConfig, RtcError};

/// A viewer needs two, and some add a data channel.
const MOST_SECTIONS: usize = 8;
/// Values of `profile-level-id`, the best first: High, Constrained High, Main, Constrained Baseline and Baseline. Most
/// browsers name fewer profiles than they decode, so the best that is offered carries whatever the source has.
const H264_PROFILES: [u32; 5] = [0x64001F, 0x640C1F, 0x4D001F, 0x42E01F, 0x42001F];
/// Ours only until the offer's replace them.
const PLAYOUT_DELAY_ID: u8 = 12;
const FIRST_PAYLOAD_TYPE: u8 = 96;
/// Packets are kept so long for repeats, and no more than a second of UHD has.
const REPEAT_TIME: Duration = Duration::from_secs(1);
const REPEATABLE_PACKETS: usize = 4096;
/// Of all that is sent. It bounds what a viewer can ask for.
const LARGEST_REPEAT_SHARE: f32 = 0.35;
/// A receiver cannot put sound and picture in step until it has had a report on each.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Browsers keep tracks in step only within one stream (RFC 8830).
const STREAM_NAME: &str = "avtd";

#[derive(Debug, thiserror::Error)]
pub enum OfferError {
    #[error("the body is no SDP offer: {0}")]
    Unreadable(String),
    #[error("the offer has more than {MOST_SECTIONS} media sections")]
    TooManySections,
    #[error("the offer cannot be answered: {0}")]
    Refused(#[from] RtcError),
    #[error("the offer's video must take H.264 with packetization-mode=1")]
    NoH264,
    #[error("the offer receives nothing that this channel has: H.264 video, or Opus sound")]
    NothingToSend,
    #[error("WebRTC cannot be offered at {0}; set webrtc_addresses")]
    Address(SocketAddr),
}

pub struct Offer {
    sdp: SdpOffer,
    pub ice_name: Option<String>,
    pub has_video: bool,
}

/// The sender's half of the ICE user name, in an offer or a fragment of one.
pub fn ice_name(sdp: &str) -> Option<&str> {
    sdp.lines().find_map(|line| line.trim().strip_prefix("a=ice-ufrag:"))
}

impl Offer {
    pub fn read(body: &[u8]) -> Result<Self, OfferError> {
        let (text, _) = encoding_rs::UTF_8.decode_with_bom_removal(body);
        let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        if lines.iter().filter(|line| line.starts_with("m=")).count() > MOST_SECTIONS {
            return Err(OfferError::TooManySections);
        }
        let offer = SdpOffer::from_sdp_string(&(lines.join("\r\n") + "\r\n"));
        let sdp = offer.map_err(|error| OfferError::Unreadable(error.to_string()))?;
        Ok(Self {
            sdp,
            ice_name: ice_name(&text).map(String::from),
            has_video: lines.iter().any(|line| line.starts_with("m=video")),
        })
    }
}

/// What the channel has to send.
#[derive(Clone, Copy)]
pub struct Supply {
    pub has_video: bool,
    pub has_opus: bool,
    pub g711: Option<Pcm>,
}

/// One that is sent.
#[derive(Clone, Copy)]
pub struct Track {
    pub mid: Mid,
    pub payload_type: Pt,
    pub codec: Codec,
    pub ssrc: Ssrc,
}

pub struct Agreement {
    pub rtc: Rtc,
    draft: String,
    pub video: Option<Track>,
    pub audio: Option<Track>,
}

impl Agreement {
    pub fn answer(&self) -> String {
        let sent: Vec<_> = self.video.iter().chain(&self.audio).map(|track| track.mid).collect();
        amend(&self.draft, &sent)
    }
}

fn g711_codec(law: Pcm) -> Codec {
    if law == Pcm::ALaw { Codec::PCMA } else { Codec::PCMU }
}

fn build_rtc(config: RtcConfig, credentials: IceCreds, supply: Supply, now: Instant) -> Rtc {
    let g711 = supply.g711.map(g711_codec);
    let mut config = config
        .set_ice_lite(true)
        .set_local_ice_credentials(credentials)
        .set_rtp_mode(true)
        .enable_raw_packets(true)
        .set_rtcp_report_interval_audio(REPORT_INTERVAL)
        .set_rtcp_report_interval_video(REPORT_INTERVAL)
        .set_extension(PLAYOUT_DELAY_ID, Extension::PlayoutDelay)
        .clear_codecs()
        .enable_opus(true, false)
        .enable_pcmu(g711 == Some(Codec::PCMU), false)
        .enable_pcma(g711 == Some(Codec::PCMA), false);
    for (profile, payload_type) in H264_PROFILES.into_iter().zip((FIRST_PAYLOAD_TYPE..).step_by(2)) {
        config.codec_config().add_h264(payload_type.into(), Some((payload_type + 1).into()), true, profile);
    }
    config.build(now)
}

/// `config` has the node's certificate.
pub fn negotiate(
    config: RtcConfig,
    credentials: IceCreds,
    addresses: &[SocketAddr],
    supply: Supply,
    offer: Offer,
) -> Result<Agreement, OfferError> {
    let mut rtc = build_rtc(config, credentials, supply, Instant::now());
    for &address in addresses {
        rtc.add_local_candidate(Candidate::host(address, "udp").map_err(|_| OfferError::Address(address))?);
    }
    let draft = rtc.sdp_api().accept_offer(offer.sdp)?.to_sdp_string();
    let mids: Vec<_> = draft.lines().filter_map(|line| line.strip_prefix("a=mid:")).map(Mid::from).collect();
    let mut first_track = |codec| mids.iter().find_map(|&mid| open_track(&mut rtc, mid, codec));
    let video = if supply.has_video { first_track(Codec::H264) } else { None };
    let audio_codecs = [supply.g711.map(g711_codec), supply.has_opus.then_some(Codec::Opus)];
    let audio = audio_codecs.into_iter().flatten().find_map(first_track);
    if supply.has_video && offer.has_video && video.is_none() {
        return Err(OfferError::NoH264);
    }
    if video.is_none() && audio.is_none() {
        return Err(OfferError::NothingToSend);
    }
    Ok(Agreement { rtc, draft, video, audio })
}

/// None unless the viewer receives that codec in that section.
fn open_track(rtc: &mut Rtc, mid: Mid, codec: Codec) -> Option<Track> {
    let media = rtc.media(mid).filter(|media| media.direction().is_sending() && !media.disabled())?;
    // They are still in the order in which they were added.
    let mut ours = rtc.codec_config().iter();
    let payload_type = ours.find(|own| own.spec().codec == codec && media.remote_pts().contains(&own.pt()))?.pt();
    let mut api = rtc.direct_api();
    let stream = api.stream_tx_by_mid(mid, None)?;
    stream.set_rtx_cache(REPEATABLE_PACKETS, REPEAT_TIME, Some(LARGEST_REPEAT_SHARE));
    Some(Track { mid, payload_type, codec, ssrc: stream.ssrc() })
}

/// str0m mirrors each section's direction, and gives each track a stream of its own. But we receive nothing, a player waits
/// for any track that is said to be sent, and the tracks belong together.
fn amend(answer: &str, sent: &[Mid]) -> String {
    let mut amended = String::new();
    let mut is_sent = false;
    for line in answer.lines() {
        if let Some(mid) = line.strip_prefix("a=mid:") {
            is_sent = sent.contains(&Mid::from(mid));
        }
        let words: Vec<_> = line.split(' ').collect();
        let line = match words[..] {
            ["a=sendrecv" | "a=sendonly" | "a=recvonly"] => (if is_sent { "a=sendonly" } else { "a=inactive" }).into(),
            [stream, track] if stream.starts_with("a=msid:") => format!("a=msid:{STREAM_NAME} {track}"),
            [ssrc, stream, track] if stream.starts_with("msid:") => format!("{ssrc} msid:{STREAM_NAME} {track}"),
            _ => line.to_owned(),
        };
        amended += &line;
        amended += "\r\n";
    }
    amended
}

#[cfg(test)]
mod tests {
    use super::super::crypto::Identity;
    use super::*;

    const CAMERA: Supply = Supply { has_video: true, has_opus: true, g711: Some(Pcm::ALaw) };
    const VIDEO: &str = "m=video 9 UDP/TLS/RTP/SAVPF 100 102 104\na=rtpmap:100 VP8/90000\n\
        a=rtpmap:102 H264/90000\na=fmtp:102 packetization-mode=1;profile-level-id=42e01f\n\
        a=rtpmap:104 H264/90000\na=fmtp:104 packetization-mode=1;profile-level-id=640032\n";
    const OPUS: &str = "m=audio 9 UDP/TLS/RTP/SAVPF 111\na=rtpmap:111 opus/48000/2\n";
    const OPUS_OR_G711: &str = "m=audio 9 UDP/TLS/RTP/SAVPF 111 8\na=rtpmap:111 opus/48000/2\na=rtpmap:8 PCMA/8000\n";

    /// As someone might type it: with a BOM, and no CR.
    fn agree(sections: &[&str], supply: Supply) -> Result<Agreement, OfferError> {
        let mids: Vec<_> = (0..sections.len()).map(|mid| mid.to_string()).collect();
        let mut offer = format!("\u{feff}v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nt=0 0\na=group:BUNDLE {}\n", mids.join(" "));
        for (section, mid) in sections.iter().zip(mids) {
            let (first, rest) = section.split_once('\n').unwrap();
            offer += &format!(
                "{first}\nc=IN IP4 0.0.0.0\na=mid:{mid}\na=sendrecv \na=rtcp-mux\na=setup:actpass\na=ice-ufrag:abcd\n\
                 a=ice-pwd:abcdefghijklmnopqrstuvwx\na=fingerprint:sha-256 {}\n{rest}",
                ["AB"; 32].join(":")
            );
        }
        let config = Identity::generate().unwrap().rtc_config();
        negotiate(config, IceCreds::new(), &[([192, 0, 2, 1], 8040).into()], supply, Offer::read(offer.as_bytes())?)
    }

    fn lines_with<'a>(answer: &'a str, starts: &[&str]) -> Vec<&'a str> {
        answer.lines().filter(|line| starts.iter().any(|start| line.starts_with(start))).collect()
    }

    #[test]
    fn the_best_profile_is_chosen_and_g711_goes_as_it_is_to_those_who_take_it() {
        let payload_types = |audio| {
            let agreement = agree(&[VIDEO, audio], CAMERA).unwrap();
            [agreement.video, agreement.audio].map(|track| *track.unwrap().payload_type)
        };
        assert_eq!([OPUS_OR_G711, OPUS].map(payload_types), [[104, 8], [104, 111]]);
    }

    #[test]
    fn only_the_tracks_that_the_channel_has_are_said_to_be_sent_and_in_one_stream() {
        let directions = |supply| {
            let answer = agree(&[VIDEO, OPUS], supply).unwrap().answer();
            assert!(lines_with(&answer, &["a=msid:"]).iter().all(|line| line.starts_with("a=msid:avtd ")));
            lines_with(&answer, &["a=send", "a=recv", "a=inactive"]).join(" ")
        };
        assert_eq!(directions(CAMERA), "a=sendonly a=sendonly");
        assert_eq!(directions(Supply { has_video: false, ..CAMERA }), "a=inactive a=sendonly");
        assert_eq!(directions(Supply { has_opus: false, ..CAMERA }), "a=sendonly a=inactive");
    }

    #[test]
    fn an_offer_that_cannot_be_served_is_told_why() {
        let vp8 = "m=video 9 UDP/TLS/RTP/SAVPF 100\na=rtpmap:100 VP8/90000\n";
        assert!(matches!(agree(&[vp8, OPUS], CAMERA), Err(OfferError::NoH264)));
        assert!(matches!(agree(&[OPUS], Supply { has_opus: false, ..CAMERA }), Err(OfferError::NothingToSend)));
        assert!(matches!(agree(&[VIDEO; 9], CAMERA), Err(OfferError::TooManySections)));
        assert!(matches!(Offer::read(b"{}"), Err(OfferError::Unreadable(_))));
    }
}
