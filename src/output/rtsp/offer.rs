//! Reads the `Transport` header of a SETUP request (RFC 2326, 12.39).

/// Lower ports are the system's services, which a client must not be able to aim media at.
const LOWEST_CLIENT_PORT: u16 = 1024;

/// How a client wants its media.
#[derive(Debug, PartialEq, Eq)]
pub enum Offer {
    Udp {
        rtp_port: u16,
        rtcp_port: u16,
    },
    /// With the number that marks RTP's frames. RTCP's have the next.
    Interleaved(u8),
}

impl Offer {
    /// The first of the offers that we can serve. A `destination` in it is ignored.
    pub fn first_usable(header: &str) -> Option<Self> {
        header.to_ascii_lowercase().split(',').find_map(Self::read)
    }

    fn read(offer: &str) -> Option<Self> {
        let (kind, parameters) = offer.split_once(';').unwrap_or((offer, ""));
        match kind.trim() {
            _ if parameters.contains("multicast") || parameters.contains("record") => None,
            "rtp/avp" | "rtp/avp/udp" => {
                let Pair { rtp, rtcp } = Pair::find(parameters, "client_port=")?;
                (rtp.min(rtcp) >= LOWEST_CLIENT_PORT).then_some(Self::Udp { rtp_port: rtp, rtcp_port: rtcp })
            }
            "rtp/avp/tcp" => {
                let first = Pair::find(parameters, "interleaved=").map_or(0, |pair| pair.rtp);
                u8::try_from(first).ok().filter(|&first| first < u8::MAX).map(Self::Interleaved)
            }
            _ => None,
        }
    }
}

/// Two ports, or two numbers of interleaved channels.
struct Pair {
    rtp: u16,
    rtcp: u16,
}

impl Pair {
    /// Reads `5000-5001` after `name`. If the second is left out, it is the next after the first.
    fn find(parameters: &str, name: &str) -> Option<Self> {
        let value = parameters.split(';').find_map(|parameter| parameter.trim().strip_prefix(name))?;
        if let Some((rtp, rtcp)) = value.split_once('-') {
            return Some(Self { rtp: rtp.parse().ok()?, rtcp: rtcp.parse().ok()? });
        }
        let rtp: u16 = value.parse().ok()?;
        Some(Self { rtp, rtcp: rtp.checked_add(1)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_offer_that_can_be_served_is_taken() {
        for (header, expected) in [
            (
                "RTP/AVP;multicast, RTP/AVP/UDP;unicast;destination=192.0.2.9;client_port=5000-5003",
                Some(Offer::Udp { rtp_port: 5000, rtcp_port: 5003 }),
            ),
            ("RTP/AVP;unicast;client_port=53-54,RTP/AVP/TCP;interleaved=4-5", Some(Offer::Interleaved(4))),
            ("RTP/AVP;client_port=65535", None),
            ("RTP/SAVP;client_port=5000-5001", None),
        ] {
            assert_eq!(Offer::first_usable(header), expected, "{header}");
        }
    }
}
