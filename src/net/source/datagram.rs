//! Receives a transport stream in UDP datagrams, bare or in RTP. Each datagram shows which it is.

use super::Trouble;
use crate::net::Endpoint;
use crate::net::rtp::Reorderer;
use crate::net::udp::Inbox;
use rtp_types::RtpPacket;
use std::io;
use std::time::{Duration, Instant};

/// Datagrams are gathered for this long, which spares most wake-ups.
const GATHERING: Duration = Duration::from_millis(3);
const MOST_AT_ONCE: usize = 512;

pub struct Listener {
    inbox: Inbox,
    buffer: Vec<u8>,
    reorderer: Reorderer,
    opened: Instant,
}

impl Listener {
    pub fn open(endpoint: &Endpoint) -> io::Result<Self> {
        let reorderer = Reorderer::new(endpoint.buffer.map_or(0.1, |time| time.as_secs_f64()));
        Ok(Self { inbox: Inbox::open(endpoint, 0)?, buffer: vec![0; 1 << 16], reorderer, opened: Instant::now() })
    }

    pub async fn read(&mut self, out: &mut Vec<u8>, trouble: &mut Trouble) -> io::Result<()> {
        while out.is_empty() {
            tokio::time::sleep(GATHERING).await;
            if !self.reorderer.is_waiting() {
                self.inbox.socket.readable().await?;
            }
            let now = self.opened.elapsed().as_secs_f64();
            for _ in 0..MOST_AT_ONCE {
                let Some((datagram, _)) = self.inbox.take(&mut self.buffer) else { break };
                match RtpPacket::parse(datagram)
                    .ok()
                    .filter(|packet| packet.payload().first() == Some(&0x47) || packet.payload_type() == 33)
                {
                    Some(packet) => self.reorderer.push(now, packet.ssrc(), packet.sequence_number(), packet.payload()),
                    None => out.extend_from_slice(datagram),
                }
            }
            trouble.rtp_lost += self.reorderer.drain(now, out);
            trouble.kernel_drops += self.inbox.drops();
        }
        Ok(())
    }
}
