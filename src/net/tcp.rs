//! Listens for TCP connections, and reads the state of a viewer's for its controller.

use super::system;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use transport::control::DeliverySample;

/// The socket takes no more while this much is unsent, so that a picture's size is chosen late.
const MOST_UNSENT_BYTES: u32 = 32 << 10;
/// An idle connection is dropped after so many keepalives. They divide the timeout evenly, within these bounds.
const KEEPALIVE_RETRIES: u32 = 3;
const SHORTEST_KEEPALIVE: Duration = Duration::from_secs(1);
const LONGEST_KEEPALIVE: Duration = Duration::from_secs(600);
const LISTEN_BACKLOG: u32 = 4096;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// A sample is used again for this long, to spare the system call.
const SAMPLE_LIFETIME: Duration = Duration::from_millis(2);
/// BBR's window while it measures the round trip, and the longest that this takes besides so many round trips.
const PROBE_RTT_SEGMENTS: u64 = 4;
const PROBE_RTT_TIME: Duration = Duration::from_millis(250);
const PROBE_RTT_ROUND_TRIPS: u32 = 4;
/// The loss of a few Ethernet-sized segments is excused as random. More is congestion, and stays overdue.
const MOST_EXCUSED_SEGMENTS: u64 = 3;
const LARGEST_EXCUSED_SEGMENT_BYTES: u64 = 1500;

/// Room for `struct tcp_info` up to the last field that is read.
const TCP_INFO_BYTES: usize = 256;
/// `TCP_CA_Loss`, the state after a retransmission timeout.
const CA_LOSS: u64 = 4;

/// A field of Linux's `struct tcp_info`.
#[derive(Clone, Copy)]
struct Field {
    offset: usize,
    size: usize,
}

const CA_STATE: Field = Field { offset: 1, size: 1 };
const RETRANSMITS: Field = Field { offset: 2, size: 1 };
const PROBES: Field = Field { offset: 3, size: 1 };
const MSS: Field = Field { offset: 16, size: 4 };
const UNACKED: Field = Field { offset: 24, size: 4 };
const SACKED: Field = Field { offset: 28, size: 4 };
const LOST: Field = Field { offset: 32, size: 4 };
const LAST_ACK_MS: Field = Field { offset: 56, size: 4 };
const RTT_US: Field = Field { offset: 68, size: 4 };
const CWND: Field = Field { offset: 80, size: 4 };
const BYTES_ACKED: Field = Field { offset: 120, size: 8 };
const NOT_SENT: Field = Field { offset: 144, size: 4 };
const MIN_RTT_US: Field = Field { offset: 148, size: 4 };
const RWND_LIMITED_US: Field = Field { offset: 176, size: 8 };
const SEND_WINDOW: Field = Field { offset: 228, size: 4 };
/// Since Linux 6.7.
const TOTAL_RTO: Field = Field { offset: 240, size: 2 };

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(LISTEN_BACKLOG)
}

/// Waits out errors, such as a lack of file descriptors.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (stream, SocketAddr::new(peer.ip().to_canonical(), peer.port())),
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_RETRY).await;
            }
        }
    }
}

/// Turns successive readings of `TCP_INFO` into samples.
#[derive(Default)]
pub struct TcpProbe {
    /// The bytes of the connection that came before the stream.
    preamble_bytes: u64,
    sample: DeliverySample,
    sampled_at: Option<Instant>,
    /// The time so far for which the receiver's window has held data back.
    limited_us: u64,
    widest_window: u64,
    /// When the congestion window was last well above its size in ProbeRTT.
    active_at: Option<Instant>,
    /// The kernel's count of timeouts, or on older kernels those of the episode in hand.
    timeouts: u64,
    /// How long the peer has failed to answer, where it had something to answer.
    pub silence: Duration,
}

impl TcpProbe {
    /// Call it before writing the `header` bytes that precede the stream.
    pub fn new(
        stream: &TcpStream,
        header: usize,
        congestion_control: Option<&str>,
        timeout: Duration,
    ) -> io::Result<Self> {
        let socket = SockRef::from(stream);
        socket.set_tcp_nodelay(true)?;
        socket.set_tcp_notsent_lowat(MOST_UNSENT_BYTES)?;
        let interval = (timeout / (KEEPALIVE_RETRIES + 1)).clamp(SHORTEST_KEEPALIVE, LONGEST_KEEPALIVE);
        let keepalive = TcpKeepalive::new().with_time(interval).with_interval(interval).with_retries(KEEPALIVE_RETRIES);
        socket.set_tcp_keepalive(&keepalive)?;
        if let Some(name) = congestion_control {
            socket.set_tcp_congestion(name.as_bytes())?;
        }
        let acked = read(system::tcp_info(stream, &mut [0; TCP_INFO_BYTES])?, BYTES_ACKED).unwrap_or(0);
        Ok(Self { preamble_bytes: acked + header as u64, ..Self::default() })
    }

    /// Whether this machine lets us use the named congestion control.
    pub fn offers(congestion_control: &str) -> io::Result<()> {
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None)?
            .set_tcp_congestion(congestion_control.as_bytes())
    }

    pub fn sample(&mut self, stream: &TcpStream, now: Instant) -> io::Result<DeliverySample> {
        if self.sampled_at.is_none_or(|at| now - at >= SAMPLE_LIFETIME) {
            self.update(system::tcp_info(stream, &mut [0; TCP_INFO_BYTES])?, now);
        }
        Ok(self.sample)
    }

    fn update(&mut self, info: &[u8], now: Instant) {
        let field = |field| read_or_zero(info, field);
        let elapsed = now - self.sampled_at.unwrap_or(now);
        self.sampled_at = Some(now);

        let is_answer_awaited = field(UNACKED) > 0 || field(PROBES) > 1;
        self.silence = if is_answer_awaited {
            (self.silence + elapsed).min(Duration::from_millis(field(LAST_ACK_MS)))
        } else {
            Duration::ZERO
        };
        let new_timeouts = self.count_new_timeouts(info);
        let receiver_limited = self.track_receive_window(info, elapsed);
        let is_probing_rtt = self.track_congestion_window(info, now);
        self.sample = DeliverySample {
            delivered_bytes: (field(BYTES_ACKED) + field(SACKED) * field(MSS)).saturating_sub(self.preamble_bytes),
            lost_bytes: field(LOST).min(MOST_EXCUSED_SEGMENTS) * field(MSS).min(LARGEST_EXCUSED_SEGMENT_BYTES),
            min_rtt: Duration::from_micros(field(MIN_RTT_US).min(field(RTT_US))),
            rtt: Duration::from_micros(field(RTT_US)),
            timeouts: self.sample.timeouts + new_timeouts,
            receiver_limited,
            is_probing_rtt,
        };
    }

    fn count_new_timeouts(&mut self, info: &[u8]) -> u64 {
        let before = self.timeouts;
        if let Some(total) = read(info, TOTAL_RTO) {
            self.timeouts = total;
            return total.wrapping_sub(before) & u64::from(u16::MAX);
        }
        let is_in_loss = read_or_zero(info, CA_STATE) == CA_LOSS;
        self.timeouts = if is_in_loss { read_or_zero(info, RETRANSMITS).max(before).max(1) } else { 0 };
        self.timeouts.saturating_sub(before)
    }

    /// Returns whether the receiver's window has held data back since the last sample.
    fn track_receive_window(&mut self, info: &[u8], elapsed: Duration) -> bool {
        let field = |field| read_or_zero(info, field);
        let limited_us = field(RWND_LIMITED_US).saturating_sub(self.limited_us);
        self.limited_us = field(RWND_LIMITED_US);
        self.widest_window = self.widest_window.max(field(SEND_WINDOW));
        // A window that is still growing limits a long path too, but then it is as wide as it has ever been.
        let has_halved = 2 * field(SEND_WINDOW) <= self.widest_window;
        let was_often_limiting = u128::from(limited_us) > elapsed.as_micros() / 4;
        let is_shut = limited_us > 0 && field(UNACKED) == 0 && field(NOT_SENT) > 0;
        (has_halved && was_often_limiting) || is_shut
    }

    /// Returns whether the window has just dropped without loss, as in BBR's ProbeRTT.
    fn track_congestion_window(&mut self, info: &[u8], now: Instant) -> bool {
        let field = |field| read_or_zero(info, field);
        if field(CWND) > 2 * PROBE_RTT_SEGMENTS {
            self.active_at = Some(now);
        }
        let longest_probe = PROBE_RTT_TIME + PROBE_RTT_ROUND_TRIPS * Duration::from_micros(field(RTT_US));
        let was_active = self.active_at.is_some_and(|at| now - at < longest_probe);
        was_active && field(CWND) <= PROBE_RTT_SEGMENTS && field(CA_STATE) != CA_LOSS
    }
}

fn read_or_zero(info: &[u8], field: Field) -> u64 {
    read(info, field).unwrap_or(0)
}

/// None if this kernel's structure is too short to have the field.
fn read(info: &[u8], field: Field) -> Option<u64> {
    Some(match *info.get(field.offset..field.offset + field.size)? {
        [a] => a.into(),
        [a, b] => u16::from_ne_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_ne_bytes([a, b, c, d]).into(),
        ref bytes => u64::from_ne_bytes(bytes.try_into().ok()?),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_older_kernels_timeouts_are_counted_from_its_state() {
        let mut probe = TcpProbe::default();
        let mut info = [0; 192];
        let now = Instant::now();
        let counts = [(0, 0), (4, 1), (4, 1), (4, 3), (4, 0), (0, 0), (4, 0)].map(|(state, retransmits)| {
            info[CA_STATE.offset] = state;
            info[RETRANSMITS.offset] = retransmits;
            probe.update(&info, now);
            probe.sample.timeouts
        });
        assert_eq!(counts, [0, 1, 1, 3, 3, 3, 4]);
    }
}
