//! Finds the transport packets in what a connection brings, whatever their framing, or says what it brings instead.

use containers::{Choice, Format, Framing, Packet, Pid, Piece, Programme, Scanner, Tables};
use std::time::{Duration, Instant};

/// Ten packets of any framing: enough to tell which it is.
const SHORTEST_SAMPLE: usize = 2048;
/// A sample that has no packets by this size, or this age, is taken to be something else.
const LONGEST_SAMPLE: (usize, Duration) = (64 << 10, Duration::from_secs(1));
/// Packets up to this one are the multiplex's tables (ETSI EN 300 468, 5.1.3).
const LAST_TABLE: Pid = Pid(0x1F);

/// What one read came to.
#[derive(Default)]
pub struct Batch {
    /// Of 188 bytes each.
    pub packets: Vec<u8>,
    /// All that was read, junk and framing too.
    pub bytes: usize,
    pub sync_losses: u64,
    /// Some packets are of the programme's picture or sound: not junk, padding, tables or data.
    pub has_content: bool,
    /// Datagrams were lost for good.
    pub has_loss: bool,
    /// See `Chunk::ends_picture`.
    pub ends_picture: bool,
}

#[derive(Default)]
pub struct Framer {
    programme: Option<Choice>,
    scanner: Option<(Scanner, Framing)>,
    /// The bytes since the last packet, and when they were first looked at.
    sample: Vec<u8>,
    sampled_at: Option<Instant>,
    is_out_of_sync: bool,
    tables: Tables,
    /// What the bytes seem to be, while they are no transport stream.
    pub misfit: Option<String>,
}

impl Framer {
    pub fn new(programme: Option<Choice>) -> Self {
        Self { programme, ..Self::default() }
    }

    pub fn push(&mut self, bytes: &[u8], now: Instant) -> Batch {
        let mut batch = Batch { bytes: bytes.len(), ..Batch::default() };
        match &mut self.scanner {
            Some((scanner, _)) => scanner.push(bytes),
            // A notice alone, such as of a refused caller, must not start the wait for a sample.
            None if bytes.is_empty() => {}
            None => self.detect(bytes, now, &mut batch),
        }
        self.scan(&mut batch);
        for packet in Packet::all(&batch.packets) {
            self.tables.push(packet);
            batch.has_content = batch.has_content || self.is_content(packet);
        }
        batch
    }

    fn detect(&mut self, bytes: &[u8], now: Instant, batch: &mut Batch) {
        self.sample.extend_from_slice(bytes);
        let is_old = now - *self.sampled_at.get_or_insert(now) > LONGEST_SAMPLE.1;
        if self.sample.len() < SHORTEST_SAMPLE && !is_old {
            return;
        }
        match Framing::detect(&self.sample) {
            Ok(framing) => {
                let format = Format::Transport(framing);
                self.scanner.insert((Scanner::new(format), framing)).0.push(&std::mem::take(&mut self.sample));
                self.sampled_at = None;
            }
            // The first sample is the best witness, since a format's signature is at its start.
            Err(misfit) if is_old || self.sample.len() >= LONGEST_SAMPLE.0 => {
                self.misfit.get_or_insert_with(|| misfit.to_string());
                self.sample.drain(..self.sample.len().saturating_sub(SHORTEST_SAMPLE));
                self.sampled_at = None;
                batch.sync_losses += u64::from(!std::mem::replace(&mut self.is_out_of_sync, true));
            }
            _ => {}
        }
    }

    fn scan(&mut self, batch: &mut Batch) {
        let Some((scanner, framing)) = &mut self.scanner else { return };
        while let Some((piece, bytes)) = scanner.next(*framing == Framing::Plain && scanner.is_aligned()) {
            if let Piece::Transport(packet) = piece {
                batch.packets.extend_from_slice(packet.0);
                self.sample.clear();
                (self.is_out_of_sync, self.misfit) = (false, None);
            } else {
                self.sample.extend_from_slice(bytes);
                batch.sync_losses += u64::from(!std::mem::replace(&mut self.is_out_of_sync, true));
            }
        }
        // Another sender may have taken over, with another framing.
        if self.sample.len() >= SHORTEST_SAMPLE {
            while let Some((_, bytes)) = scanner.next(true) {
                self.sample.extend_from_slice(bytes);
            }
            self.scanner = None;
        }
    }

    fn is_content(&self, packet: Packet) -> bool {
        let (pid, programmes) = (packet.pid(), &self.tables.programmes);
        let mut own = programmes
            .iter()
            .filter(|(number, _)| self.programme.is_none_or(|own| own.number(&self.tables) == **number));
        let lists_it = |(&number, programme): (&u16, &Programme)| {
            programme.streams.iter().any(|&stream| stream.pid == pid && self.tables.is_audiovisual(number, stream))
        };
        let is_map = || programmes.values().any(|programme| programme.map_pid == pid);
        // With no map to go by, a whole stream is relayed, but no programme can be picked from it.
        let is_blind = self.programme.is_none() && self.tables.streams().next().is_none();
        packet.has_payload()
            && !packet.has_error()
            && if is_blind { pid > LAST_TABLE && pid != Pid::NULL && !is_map() } else { own.any(lists_it) }
    }

    /// What a connection that has ended brought, if that was no transport stream.
    pub fn finish(self) -> Option<String> {
        let is_judged = self.scanner.is_none() && !self.sample.is_empty();
        self.misfit
            .or_else(|| Framing::detect(&self.sample).err().filter(|_| is_judged).map(|misfit| misfit.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use test_support::media;

    fn clip() -> Vec<u8> {
        media::clip(0.5, "-s 96x64 -c:v mpeg2video")
    }

    #[test]
    fn every_framing_gives_the_same_packets_however_the_reads_fall_and_whatever_came_before() {
        let framed = |[before, after]: [usize; 2]| -> Vec<u8> {
            clip().chunks(188).flat_map(|packet| [&[0; 4][..before], packet, &[0; 16][..after]].concat()).collect()
        };
        let stream = [framed([0, 16]), vec![1; 70_000], framed([4, 0]), vec![1; 3000], clip()].concat();
        for size in [1, 188, 1316, 5000] {
            let (mut framer, now) = (Framer::default(), Instant::now());
            let packets: Vec<_> = stream.chunks(size).flat_map(|bytes| framer.push(bytes, now).packets).collect();
            assert!(packets.starts_with(&clip().repeat(2)) && packets.ends_with(&clip()[188 * 30..]), "{size}");
            assert_eq!(framer.finish(), None);
        }
    }

    #[test]
    fn only_the_programmes_own_streams_are_content() {
        let is_own = |packet: &&[u8]| [media::VIDEO, media::AUDIO].contains(&media::pid(packet));
        let tables = clip().chunks(188).filter(|packet| !is_own(packet)).collect::<Vec<_>>().concat().repeat(4);
        let has_content = |programme: Option<u16>, bytes: &[u8]| {
            Framer::new(programme.map(Choice::Exactly)).push(bytes, Instant::now()).has_content
        };
        assert!(has_content(None, &clip()) && has_content(Some(1), &clip()));
        assert!(!has_content(Some(2), &clip()) && !has_content(None, &tables));
        for lacking in [0, 0x1000] {
            let rest = clip().chunks(188).filter(|packet| media::pid(packet) != lacking).collect::<Vec<_>>().concat();
            assert!(has_content(None, &rest) && !has_content(Some(1), &rest), "without PID {lacking}");
        }
    }
}
