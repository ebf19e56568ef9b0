//! Listens for TCP connections, and reads the state of a viewer's for its controller.

use super::system;
use socket2::{SockRef, TcpKeepalive};
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use transport::control::Sample;

/// The socket takes no more while this much is unsent, so that a picture's size is chosen late.
const MOST_UNSENT: u32 = 32 << 10;
const STATE_LOSS: u64 = 4;
/// BBR's window while it measures the round trip, in packets, and the longest that this takes besides a few of those.
const RESTING_WINDOW: u64 = 4;
const REST: Duration = Duration::from_millis(250);

/// Where a field of `struct tcp_info` is, and its size.
type Field = (usize, usize);
const CA_STATE: Field = (1, 1);
const RETRANSMITS: Field = (2, 1);
const PROBES: Field = (3, 1);
const MSS: Field = (16, 4);
const UNACKED: Field = (24, 4);
const SACKED: Field = (28, 4);
const LOST: Field = (32, 4);
const LAST_ACK_MS: Field = (56, 4);
const RTT_US: Field = (68, 4);
const CWND: Field = (80, 4);
const BYTES_ACKED: Field = (120, 8);
const NOT_SENT: Field = (144, 4);
const MIN_RTT_US: Field = (148, 4);
const RWND_LIMITED_US: Field = (176, 8);
const SEND_WINDOW: Field = (228, 4);
/// Since Linux 6.7.
const TOTAL_RTO: Field = (240, 2);

pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Waits out errors, such as a lack of file descriptors.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (stream, SocketAddr::new(peer.ip().to_canonical(), peer.port())),
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Turns successive readings of `TCP_INFO` into samples.
#[derive(Default)]
pub struct TcpProbe {
    /// The bytes of the connection that came before the stream.
    preamble: u64,
    last: Option<(Instant, Sample)>,
    limited_us: u64,
    widest_window: u64,
    /// When the congestion window was last well above its resting size.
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
        patience: Duration,
    ) -> io::Result<Self> {
        let socket = SockRef::from(stream);
        socket.set_tcp_nodelay(true)?;
        socket.set_tcp_notsent_lowat(MOST_UNSENT)?;
        let interval = (patience / 4).clamp(Duration::from_secs(1), Duration::from_secs(600));
        socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(interval).with_interval(interval).with_retries(3))?;
        congestion_control.map_or(Ok(()), |name| socket.set_tcp_congestion(name.as_bytes()))?;
        let acked = read(system::tcp_info(stream, &mut [0; 256])?, BYTES_ACKED).unwrap_or(0);
        Ok(Self { preamble: acked + header as u64, ..Self::default() })
    }

    /// Whether this machine lets us use the named congestion control.
    pub fn offers(congestion_control: &str) -> io::Result<()> {
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None)?
            .set_tcp_congestion(congestion_control.as_bytes())
    }

    pub fn sample(&mut self, stream: &TcpStream, now: Instant) -> io::Result<Sample> {
        match self.last {
            Some((at, sample)) if now - at < Duration::from_millis(2) => Ok(sample),
            _ => Ok(self.interpret(system::tcp_info(stream, &mut [0; 256])?, now)),
        }
    }

    fn interpret(&mut self, info: &[u8], now: Instant) -> Sample {
        let (field, (before, last)) =
            (|field| read(info, field).unwrap_or(0), self.last.unwrap_or((now, Sample::default())));
        let new_timeouts = match read(info, TOTAL_RTO) {
            Some(total) => total.wrapping_sub(std::mem::replace(&mut self.timeouts, total)) & 0xFFFF,
            None => {
                let episode =
                    if field(CA_STATE) == STATE_LOSS { field(RETRANSMITS).max(self.timeouts).max(1) } else { 0 };
                episode.saturating_sub(std::mem::replace(&mut self.timeouts, episode))
            }
        };
        // A window that is still growing limits a long path too, but then it is as wide as it has ever been.
        let limited_us =
            field(RWND_LIMITED_US).saturating_sub(std::mem::replace(&mut self.limited_us, field(RWND_LIMITED_US)));
        self.widest_window = self.widest_window.max(field(SEND_WINDOW));
        let is_closing =
            2 * field(SEND_WINDOW) <= self.widest_window && u128::from(limited_us) > (now - before).as_micros() / 4;
        let is_awaited = field(UNACKED) > 0 || field(PROBES) > 1;
        self.silence = if is_awaited {
            (self.silence + (now - before)).min(Duration::from_millis(field(LAST_ACK_MS)))
        } else {
            Duration::ZERO
        };
        self.active_at = if field(CWND) > 2 * RESTING_WINDOW { Some(now) } else { self.active_at };
        let was_active = self.active_at.is_some_and(|at| now - at < REST + 4 * Duration::from_micros(field(RTT_US)));
        let sample = Sample {
            is_resting: was_active && field(CWND) <= RESTING_WINDOW && field(CA_STATE) != STATE_LOSS,
            delivered: (field(BYTES_ACKED) + field(SACKED) * field(MSS)).saturating_sub(self.preamble),
            lost: field(LOST).min(3) * field(MSS).min(1500),
            least_rtt: field(MIN_RTT_US).min(field(RTT_US)) as f64 * 1e-6,
            rtt: field(RTT_US) as f64 * 1e-6,
            timeouts: last.timeouts + new_timeouts,
            receiver_limited: is_closing || (limited_us > 0 && field(UNACKED) == 0 && field(NOT_SENT) > 0),
        };
        self.last = Some((now, sample));
        sample
    }
}

/// None if this kernel's structure is too short to have the field.
fn read(info: &[u8], (at, size): Field) -> Option<u64> {
    Some(match *info.get(at..at + size)? {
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
        let (mut probe, mut info, now) = (TcpProbe::default(), [0; 192], Instant::now());
        let counts = [(0, 0), (4, 1), (4, 1), (4, 3), (4, 0), (0, 0), (4, 0)].map(|state| {
            (info[CA_STATE.0], info[RETRANSMITS.0]) = state;
            probe.interpret(&info, now).timeouts
        });
        assert_eq!(counts, [0, 1, 1, 3, 3, 3, 4]);
    }
}
